"""Find where the rows of data start, and which line above them holds their names."""

import re
from dataclasses import dataclass

from pymc_extremes.records import names
from pymc_extremes.records.reading.cells import is_blank, is_datum, is_units
from pymc_extremes.records.time.dates import looks_like_date

Row = list[str]
_YEAR_OR_PACKED = re.compile(r"(1[5-9]|2[01])\d\d([01]\d[0-3]\d(\d\d){0,3})?")


def _is_word(cell: str) -> bool:
    return not is_blank(cell) and not is_datum(cell)


def _width(row: Row) -> int:
    return sum(map(bool, row))


def _is_keyed(row: Row) -> bool:
    """Whether the row opens as "Station:" does."""
    return next(filter(None, row), "").endswith((":", "="))


def _data_columns(rows: list[Row]) -> list[int]:
    """Return the columns of numbers or dates, judged by the rows that are mostly so."""
    counts = [sum(map(is_datum, row)) for row in rows]
    some = [row for row, count in zip(rows, counts, strict=True) if count]
    mostly = [row for row, count in zip(rows, counts, strict=True) if 2 * count >= _width(row)]
    with_data = mostly if len(mostly) >= len(some) / 3 else some
    columns = []
    for number, cells in enumerate(zip(*with_data[len(with_data) // 2 :], strict=True)):
        given = [cell for cell in cells if not is_blank(cell)]
        if given and sum(map(is_datum, given)) >= len(given) / 2:
            columns.append(number)
    return columns


def _is_lone(row: Row, columns: list[int]) -> bool:
    """Whether the row is a single number, such as a latitude, above a wider table."""
    return len(columns) > 2 and _width(row) == 1 and not any(map(looks_like_date, row))


def _is_data(row: Row, columns: list[int]) -> bool:
    given = [row[c] for c in columns if not is_blank(row[c])]
    return bool(given) and all(map(is_datum, given)) and not _is_lone(row, columns)


def _first_run(rows: list[Row], columns: list[int]) -> int:
    """Return the position of the first of several rows of data in a row."""
    data = [_is_data(row, columns) for row in rows]
    runs = [n for n in range(len(rows)) if all(data[n : n + 3])]
    if not runs:
        return data.index(True) if any(data) else len(rows)
    # Details may hold a small table of their own, such as the past heights of the gauge's zero.
    if runs[0] and _is_keyed(rows[runs[0] - 1]):
        for n in reversed(runs):
            if _is_keyed(rows[n - 1]) and sum(data[n:]) > sum(data[:n]):
                return n
    return runs[0]


@dataclass(frozen=True)
class Shape:
    """The first rows of a file, and where its data lie among them."""

    rows: list[Row]
    columns: list[int]  # of numbers or dates
    run: int  # the first of several sound rows
    clock: int | None  # the first column of dates or years
    spaced: bool

    def first_row(self) -> int:
        """Return where a table without names starts, counting spoiled rows as its own."""
        key = self.columns[0] if self.clock is None else self.clock
        first = self.run
        while first and self._belongs(self.rows[first - 1], key):
            first -= 1
        return first

    def _belongs(self, row: Row, key: int) -> bool:
        if _is_lone(row, self.columns):
            return False
        return is_datum(row[key]) or _is_data(row, self.columns)

    def is_aside(self, row: Row) -> bool:
        """Whether a row has words where the time belongs, so that it cannot be data."""
        if self.clock is None:
            return False
        if is_blank(row[self.clock]):
            return not any(map(is_datum, row)) and any(_is_word(row[c]) for c in self.columns)
        return not re.search(r"\d", row[self.clock])

    def _names_the_time(self, row: Row) -> bool:
        timed = any(names.is_time(row[c]) for c in self.columns)
        dated = any(map(looks_like_date, row))
        return timed and _width(row) > 1 and not dated and not self._is_detail(row)

    def _is_detail(self, row: Row) -> bool:
        """Whether the row is one of a list such as "Station: Mill" and "Datum: sea level"."""
        if len(self.columns) == 1 or not _is_keyed(row) or row[self.columns[-1]].endswith(":"):
            return False
        return sum(map(_is_keyed, self.rows[: self.run])) > 1

    def _is_description(self, number: int) -> bool:
        """Whether the likeliest line of names is only a title, or one of a list of details."""
        row, below = self.rows[number], self.rows[number + 1 : self.run]
        if self._names_the_time(row):
            return False
        # A title fills one cell, where names would fill the row.
        if _width(row) == 1 and len(self.columns) > 2:
            return True
        if self._is_detail(row):
            return True
        if self.clock is None or len(self.columns) == 1:
            return False
        if self.spaced and _width(row) != _width(self.rows[self.run]):
            return True
        paired = [
            len(cells := list(filter(None, line))) == 2 and is_datum(cells[1])
            for line in self.rows[max(0, number - 1) : number + 1]
        ]
        return (
            (_width(row) == 1 and bool(row[self.clock]))
            or paired == [True, True]
            or any(map(looks_like_date, row))
            or bool(re.fullmatch(r"units?", row[self.clock], re.IGNORECASE))
            or any(self.is_aside(line) and not is_units(line) for line in below)
        )

    def _merit(self, number: int) -> tuple[int, bool, bool, bool, int]:
        row = self.rows[number]
        words = [row[c] for c in self.columns if _is_word(row[c])]
        timed = any(map(names.is_time, row))
        # "about 4.1" under a heading is a spoiled value and not a better heading.
        clean = not any(re.search(r"(^|[\s<>~])\d[\d.,]*\W?$", cell) for cell in words)
        return len(words) + timed, not is_units(row), clean, timed, number

    def _lists_years(self, row: Row) -> bool:
        """Whether the row's numbers are successive years, which name columns and are no data."""
        cells = [row[c] for c in self.columns if is_datum(row[c])]
        if len(cells) < 3 or not re.fullmatch(r"(1[5-9]|2[01])\d\d", cells[0]):
            return False
        return cells == [str(int(cells[0]) + n) for n in range(len(cells))]

    def header(self) -> int | None:
        """Return the position of the line of names, if there is one."""
        # With a word among them, as in "2001, 2002, 2003, Mean", the years lie above the run.
        for n in (self.run, self.run - 1)[: self.run + 1]:
            if list(map(self._lists_years, self.rows[n : n + 2])) == [True, False]:
                return n
        above = [
            n
            for n, row in enumerate(self.rows[: self.run])
            if not _is_data(row, self.columns)
            and (not is_datum(row[self.columns[0]]) or any(map(names.is_time, row)))
            # Files that were joined repeat their heading, and the first is the one to take.
            and row not in self.rows[:n]
        ]
        if self.spaced and self.run < len(self.rows):
            # A line such as "yyyy mm dd hh mi" has more words than there are columns to name.
            width = _width(self.rows[self.run])
            if any(
                _width(self.rows[n]) == width and self._names_the_time(self.rows[n]) for n in above
            ):
                above = [n for n in above if _width(self.rows[n]) <= width]
        best = max(above, key=self._merit, default=None)
        if best is None or not self._is_description(best):
            return best
        nearest = [n for n in above if not is_units(self.rows[n])][-1:]
        return next((n for n in nearest if self._names_the_time(self.rows[n])), None)


def find_shape(rows: list[Row], spaced: bool) -> Shape:
    """Tell the data from what surrounds them."""
    columns = _data_columns(rows)
    if not columns:
        raise ValueError(
            "The file has no rows of numbers or dates. Check the export that made it, or pass "
            "sep= if its separator is unusual, or skip= if a long text comes first."
        )
    run = _first_run(rows, columns)

    def tells_time(column: int) -> bool:
        cells = [row[column] for row in rows[run : run + 3]]
        return all(looks_like_date(cell) or _YEAR_OR_PACKED.fullmatch(cell) for cell in cells)

    clock = next(filter(tells_time, columns), None) if run < len(rows) else None
    return Shape(rows, columns, run, clock, spaced)
