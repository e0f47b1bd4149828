"""Split text into a grid of cells, indexed by line number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from pymc_extremes.records import names
from pymc_extremes.records.reading.cells import SPACES, Grid, is_datum, is_units

# A spreadsheet error such as #N/A starts with the comment sign but is a cell.
_COMMENT = re.compile(r'^[ \t]*(?:"?#(?!N/A|NV\b|[A-Z/0]+[!?])|```|//).*$', re.MULTILINE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_HEAD = 2000
_MOST_CELLS = 200_000_000


def _split(line: str, sep: str) -> list[str]:
    if sep == SPACES:
        return re.findall(r'"[^"]*"|\S+', line)
    fields = next(csv.reader([line[:100_000]], delimiter=sep, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _usual_width(lines: Iterable[str], sep: str) -> int:
    return Counter(len(_split(line, sep)) for line in lines).most_common(1)[0][0]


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
    rows = [_split(line, "\t") for line in data]
    if any("" in row for row in rows):
        return False
    widths, spaced = {len(row) for row in rows}, _usual_width(data, SPACES)
    words = _split(heading, SPACES)
    named = len(words) == spaced and any(map(names.is_time, words))
    crowded = any(_runs_together(cell) for row in rows for cell in row)
    if widths == {len(_split(heading, "\t"))}:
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
    for sep in "\t;|":
        if sum(len(_split(line, sep)) > 1 for line in data) > len(data) / 2:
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
    spaced = [_split(line, SPACES) for line in data]
    columns = sum(len(row) > 1 and sum(map(is_datum, row)) > 1 for row in spaced) > len(data) / 2
    commas = sum("," in line for line in data) > len(data) / 2
    # A comma before a space or a quotation mark is no decimal mark.
    listed = sum(bool(re.search(r',[ "]', line)) for line in data) > len(data) / 2
    if columns and not listed and (not commas or (words and "," not in words[-1])):
        return SPACES
    return ","


def _uncommented(line: str) -> str:
    return re.sub(r'^\s*("?)[#/]+ *', r"\1", line)


def _first_row(filled: dict[int, str], sep: str) -> int | None:
    """Return the number of the first line that is shaped like the rows of data."""

    def outline(line: str) -> tuple[int, int | None]:
        cells = _split(line, sep)
        return len(cells), next((n for n, cell in enumerate(cells) if is_datum(cell)), None)

    usual = Counter(map(outline, _data_lines(list(filled.values()))[:50])).most_common(1)[0][0]
    alike = (number for number, line in filled.items() if outline(line) == usual)
    return None if usual[1] is None else next(alike)


def _commented_heading(comments: dict[int, str], filled: dict[int, str], sep: str) -> list[int]:
    """Return the comments that hold the names of the columns, and perhaps their units."""
    if not comments or (top := _first_row(filled, sep)) is None:
        return []
    width = len(_split(filled[top], sep))
    previous = max((number for number in filled if number < top), default=0)
    rows = {
        number: _split(_uncommented(line), sep)
        for number, line in comments.items()
        if previous < number < top and re.search(r"[^\W_]", line) and "```" not in line
    }

    def fits(row: list[str]) -> bool:
        return len(row) == width and not is_datum(row[0])

    def timed(row: list[str]) -> bool:
        return any(map(names.is_time, row))

    if not rows or not fits(rows[last := max(rows)]):
        return []
    plain = _split(filled.get(previous, ""), sep)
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
        lines = ["\t".join(_split(line, sep)) for line in lines]
        sep = "\t"
    width = max(line.count(sep) for line in lines) + 1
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


def split_text(text: str, sep: str | None, skip: int, header: int | None) -> Grid:
    """Return the cells of delimited text. Comments and skipped lines become empty rows."""
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or hint[1], text[hint.end() :]
    original = dict(enumerate(text.split("\n", skip + _HEAD)[: skip + _HEAD], start=1))
    lines = _COMMENT.sub("", text).removesuffix("\n").split("\n")
    lines[:skip] = [""] * min(skip, len(lines))
    aside = {n: line for n, line in original.items() if line.strip() and not any(lines[n - 1 : n])}
    filled = {n: line for n, line in enumerate(lines[: skip + _HEAD], start=1) if line.strip()}
    if not filled and skip:
        raise ValueError(f"The file has no data after line {skip}. Pass a smaller skip=.")
    if not filled:
        raise ValueError("The file has no data. Check the export or download that made it.")
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*")', "\n".join(filled.values())):
        raise ValueError("The file is HTML, XML or JSON, not a table. Export it as CSV or Excel.")
    sep = SPACES if sep == " " else sep or _separator(list(filled.values()))
    if sep != SPACES and (len(sep) != 1 or not sep.isascii() or sep in '"\n\r\0'):
        raise ValueError(f'sep must be one character, or " " for runs of spaces, not {sep!r}.')

    comments = {n: line for n, line in aside.items() if skip < n <= len(lines)}
    heading = _commented_heading(comments, filled, sep)
    if header in comments and header not in heading:
        heading = [header]
    for number in heading:
        lines[number - 1] = _uncommented(aside.pop(number))
    return Grid(_cells(lines, sep), sep, list(aside.values()))
