"""Split text into a grid of cells, indexed by line number."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice

import pandas as pd

from pymc_extremes.limits import MOST_SPARSE_CELLS
from pymc_extremes.records import names
from pymc_extremes.records.reading.cells import SPACES, Grid, is_datum, is_units, split_line
from pymc_extremes.records.reading.comments import find_comments, rows_among, uncommented

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_HEAD = 2000
_MOST_CELLS = 200_000_000


def _usual_width(lines: Iterable[str], sep: str) -> int:
    return Counter(len(split_line(line, sep)) for line in lines).most_common(1)[0][0]


def _data_lines(lines: list[str]) -> list[str]:
    """Return lines from well inside the table, since titles and footnotes can hold anything."""
    numbered = [line for line in lines if re.search(r"\d", line)] or lines
    opening = [line for line in numbered if re.match(r'[\s",;|]*[+-]?\.?\d', line)]
    data = opening if len(opening) >= len(numbered) / 4 else numbered
    return data[len(data) // 2 :]


def _runs_together(cell: str) -> bool:
    """Whether a cell is several values with spaces between them."""
    parts = cell.split()
    several = len(parts) > 1 and all(is_datum(part) and ":" not in part for part in parts)
    return several and not _THOUSANDS.fullmatch(cell)


def _mixes_spaces_with_tabs(data: list[str], heading: str) -> bool:
    """Whether spaces separate the columns too, and do not merely occur within cells."""
    rows = [split_line(line, "\t") for line in data]
    if any("" in row for row in rows):
        return False
    widths, spaced = {len(row) for row in rows}, _usual_width(data, SPACES)
    words = split_line(heading, SPACES)
    named = len(words) == spaced and any(map(names.is_time, words))
    crowded = any(_runs_together(cell) for row in rows for cell in row)
    if widths == {len(split_line(heading, "\t"))}:
        return named and crowded
    return named or crowded


def _separator(lines: list[str]) -> str:
    data = _data_lines(lines)
    # The last of these is the line of names, if there is one.
    words = [
        line
        for line in lines[: len(lines) - lines[::-1].index(data[-1])]
        if re.search(r"[^\W\de]", line, re.IGNORECASE)
    ]

    def frees_numbers(sep: str) -> bool:
        return any(is_datum(cell) for line in data for cell in split_line(line, sep))

    for sep in "\t;|":
        splits = sum(len(split_line(line, sep)) > 1 for line in data) > len(data) / 2
        # A sign within the names of stations leaves the numbers between the true separators.
        if splits and (frees_numbers(sep) or not any(map(frees_numbers, ";|,"))):
            texts = (line for line in reversed(words) if not any(map(is_datum, line.split())))
            heading = next((line for line in texts if not is_units(line.split())), "")
            return SPACES if sep == "\t" and _mixes_spaces_with_tabs(data, heading) else sep
    # Under a heading without a comma, 4,03 is one number and not two.
    lone = all(re.fullmatch(r"\s*[+-]?[\d.]+(,\d+)?\s*", line) for line in data)
    if lone and not (words and "," in words[-1]) and any("," in line for line in data):
        dated = all(re.match(r"\s*(1[89]|20)\d\d,", line) for line in data)
        if dated == bool(words):
            raise ValueError(
                f"{data[-1].strip()!r} could be two columns or one number with a decimal comma. "
                'Pass sep="," for two columns or sep=";" for one.'
            )
        return "," if dated else ";"
    spaced = [split_line(line, SPACES) for line in data]
    columns = sum(len(row) > 1 and sum(map(is_datum, row)) > 1 for row in spaced) > len(data) / 2
    commas = sum("," in line for line in data) > len(data) / 2
    # A comma before a space or a quotation mark is no decimal mark.
    listed = sum(bool(re.search(r',[ "]', line)) for line in data) > len(data) / 2
    if columns and not listed and (not commas or (words and "," not in words[-1])):
        return SPACES
    return ","


def _first_row(filled: dict[int, str], sep: str) -> int | None:
    """Return the number of the first line that is shaped like the rows of data."""

    def outline(line: str) -> tuple[int, int | None]:
        cells = split_line(line, sep)
        return len(cells), next((n for n, cell in enumerate(cells) if is_datum(cell)), None)

    usual = Counter(map(outline, _data_lines(list(filled.values()))[:50])).most_common(1)[0][0]
    alike = (number for number, line in filled.items() if outline(line) == usual)
    return None if usual[1] is None else next(alike)


def _commented_heading(comments: dict[int, str], filled: dict[int, str], sep: str) -> list[int]:
    """Return the comments that hold the names of the columns, and perhaps their units."""
    if not comments or (top := _first_row(filled, sep)) is None:
        return []
    width = len(split_line(filled[top], sep))
    previous = max((number for number in filled if number < top), default=0)
    rows = {
        number: split_line(uncommented(line), sep)
        for number, line in comments.items()
        if previous < number < top and re.search(r"[^\W_]", line) and "```" not in line
    }

    def fits(row: list[str]) -> bool:
        return len(row) == width and not is_datum(row[0])

    def timed(row: list[str]) -> bool:
        return any(map(names.is_time, row))

    if not rows or not fits(rows[last := max(rows)]):
        return []
    plain = split_line(filled.get(previous, ""), sep)
    above = rows.get(last - 1, [])
    if fits(plain) and (timed(plain) or not timed(above + rows[last])):
        # The names are not commented out, but their units may be.
        return [last] if is_units(rows[last]) and any(rows[last]) else []
    if fits(above) and (is_units(rows[last]) or (timed(above) and not timed(rows[last]))):
        return [last - 1, last]
    # A sentence splits at its spaces or its comma, so one that stands off needs more to show.
    prose = sep == SPACES or width < 3
    return [last] if timed(rows[last]) or not prose or (last == top - 1 and not previous) else []


def _check_quotes(grid: pd.DataFrame, sep: str) -> None:
    """Two stray quotation marks would swallow the rows between them."""
    for _, cells in grid.items():
        swallowed = cells[cells.str.contains(rf"\n[\d./: -]+{re.escape(sep)}")]
        if len(swallowed):
            raise ValueError(
                f"A quotation mark near line {swallowed.index[0]} encloses the rows after it. "
                "Remove or close it."
            )


def _cells(lines: list[str], sep: str) -> pd.DataFrame:
    if sep == SPACES:
        lines = ["\t".join(split_line(line, sep)) for line in lines]
        sep = "\t"
    widths = [line.count(sep) + 1 for line in lines]
    width = max(widths)
    if width * len(lines) > max(MOST_SPARSE_CELLS, 1000 * sum(widths)):
        raise ValueError(
            f"Line {widths.index(width) + 1} has {width:,} cells, so the table would be nearly "
            f"empty. The limit for such a table is {MOST_SPARSE_CELLS:,} cells. Remove that line."
        )
    if width * len(lines) > _MOST_CELLS or width > 20_000:
        raise ValueError(f"{len(lines):,} lines of up to {width:,} cells are too many. Split them.")
    body = "\n".join([sep * (width - 1) or '""', *lines, ""]).encode(errors="replace")
    try:
        grid = pd.read_csv(
            io.BytesIO(body),
            sep=sep,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise ValueError(f"A quotation mark is never closed; remove it ({error}).") from None
    if len(grid) != len(lines):
        _check_quotes(grid, sep)
    return grid.fillna("").apply(lambda cells: cells.str.strip())


def _head(lines: list[str], skip: int, without: Collection[int]) -> dict[int, str]:
    """The first lines that hold anything, by their numbers."""
    numbered = enumerate(lines[skip:], start=skip + 1)
    return dict(
        islice(((n, line) for n, line in numbered if line.strip() and n not in without), _HEAD)
    )


def _is_markup(filled: list[str]) -> bool:
    opening = re.match(
        r'\s*(<[?!]|<(html|head|body|table)\b|(\[\s*)?\{\s*")', "\n".join(filled), re.IGNORECASE
    )
    tagged = sum(line.rstrip().endswith(">") for line in filled) > len(filled) / 2
    return bool(opening) or (tagged and filled[0].lstrip().startswith("<"))


def split_text(text: str, sep: str | None, skip: int, header: int | None) -> Grid:
    """Return the cells of delimited text. Comments and skipped lines become empty rows."""
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or hint[1], text[hint.end() :]
    lines = text.removesuffix("\n").split("\n")
    skipped = [line for line in lines[:skip] if line.strip()]
    lines[:skip] = [""] * min(skip, len(lines))
    comments = find_comments(lines)
    filled = sample = _head(lines, skip, comments)
    if not any(re.search(r"\d", line) for line in list(filled.values())[1:] or filled.values()):
        sample = _head(lines, skip, ())  # each row may open with a label such as #1
    if not sample and skip:
        raise ValueError(f"The file has no data after line {skip}. Pass a smaller skip=.")
    if sample and _is_markup(list(sample.values())):
        raise ValueError("The file is HTML, XML or JSON, not a table. Export it as CSV or Excel.")
    if sample:
        sep = SPACES if sep == " " else sep or _separator(list(sample.values()))
        if sep != SPACES and (len(sep) != 1 or not sep.isascii() or sep in '"\n\r\0'):
            raise ValueError(f'sep must be one character, or " " for runs of spaces, not {sep!r}.')
        if comments:
            rows = rows_among(comments, lines, _data_lines(list(sample.values())), sep)
            comments = {n: line for n, line in comments.items() if n not in rows}
            filled = _head(lines, skip, comments)
    if not filled or sep is None:
        raise ValueError("The file has no data. Check the export or download that made it.")

    heading = _commented_heading(comments, filled, sep)
    if header in comments and header not in heading:
        heading = [header]
    for number, line in comments.items():
        lines[number - 1] = uncommented(line) if number in heading else ""
    notes = {n: line for n, line in comments.items() if n not in heading}
    return Grid(_cells(lines, sep), sep, skipped, notes)
