"""Tell comments from rows that only start with the comment sign, such as "#2 Weir,1990,104"."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.reading.cells import SPACES, is_blank, is_datum, split_line
from pymc_extremes.records.wording import counted, listed

# A spreadsheet error such as #N/A starts with the comment sign but is a cell.
_COMMENT = re.compile(
    r'[ \t]*(?:"?#(?!N/A|NV\b|(?:DIV/0|VALUE|REF|NUM|NAME|NULL|WERT)[!?])|```|//)'
)
_SAMPLE = 200


def find_comments(lines: list[str]) -> dict[int, str]:
    """Return the lines that open as comments do, by their numbers."""
    return {n: line for n, line in enumerate(lines, start=1) if _COMMENT.match(line)}


def uncommented(line: str) -> str:
    """Return a line without its comment sign."""
    return re.sub(r'^\s*("?)[#/]+ *', r"\1", line)


def _within_quotes(lines: list[str], comments: dict[int, str], sep: str) -> set[int]:
    """The lines among the comments that continue a quoted cell."""
    found: set[int] = set()
    between_rows = True

    def feed() -> Iterator[str]:
        nonlocal between_rows
        for number, line in enumerate(lines, start=1):
            if number in comments and between_rows:
                continue
            found.update({number} & comments.keys())
            between_rows = False
            yield line

    with suppress(csv.Error):  # a quote that is never closed is reported later
        for _ in csv.reader(feed(), delimiter=sep, skipinitialspace=True):
            between_rows = True
    return found


def rows_among(comments: dict[int, str], lines: list[str], data: list[str], sep: str) -> set[int]:
    """Return the comments that are rows of the table, which the lines `data` show the shape of."""
    rows = [split_line(line, sep) for line in data[:_SAMPLE]]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    numeric = [n for n, cells in enumerate(columns) if 2 * sum(map(is_datum, cells)) > len(cells)]
    found = {}
    for number, line in comments.items():
        row = split_line(line, sep)
        if len(row) == width and row[0] != "#" and numeric and numeric[0]:
            cells = [row[n] for n in numeric if not is_blank(row[n])]
            # "#2" is a label whatever follows it, be that a gap or a spoiled number.
            if re.match(r"#\d", row[0]) or (cells and all(map(is_datum, cells))):
                found[number] = line
    if found:
        # "#Mill" among rows of "Mill" has been commented out, unless quotes say that it is a name.
        labels = {split_line(line, sep)[0] for line in lines if line.strip()}
        found = {
            number: line
            for number, line in found.items()
            if line.lstrip().startswith('"') or split_line(uncommented(line), sep)[0] not in labels
        }
    quoted = sep != SPACES and any(
        line.count('"') % 2 for n, line in enumerate(lines, start=1) if n not in comments
    )
    return set(found) | (_within_quotes(lines, comments, sep) if quoted else set())


def report_rows(comments: dict[int, str], sep: str, names: int | None, first_row: int) -> None:
    """Name the comments with numbers that stand below the line of names, or among the rows."""
    start = first_row if names is None else names
    while names is None and start - 1 in comments and _is_row(comments[start - 1], sep):
        start -= 1
    lost = [
        f"{number} ({line.strip()[:40]!r})"
        for number, line in comments.items()
        if number >= start and any(map(is_datum, split_line(uncommented(line), sep)))
        if number > first_row or _is_row(line, sep)
    ]
    if lost:
        warn(
            f"Left out {counted(len(lost), 'line')} with numbers, as comments: {listed(lost, 4)}. "
            "To read one as a row, remove its comment sign.",
            DataWarning,
        )


def _is_row(line: str, sep: str) -> bool:
    cells = [cell for cell in split_line(uncommented(line), sep) if not is_blank(cell)]
    return bool(cells) and 2 * sum(map(is_datum, cells)) >= len(cells)
