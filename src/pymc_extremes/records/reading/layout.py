"""Find the table in a grid of cells: its column names, its units and its rows of data."""

import re
from typing import NamedTuple

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.reading.cells import UNIT, is_blank, is_datum
from pymc_extremes.records.wording import counted, listed

_SAMPLE = 400
_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}|units?|-|[ymdh:/. -]{{4,}}", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(rf".*[(\[]({UNIT})[)\]]", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count)\b.{0,20}",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """A table whose cells are still text."""

    cells: pd.DataFrame
    units: dict[str, str]


def _is_units(row: list[str]) -> bool:
    # USGS files follow the names with widths and types, such as 10d.
    widths = sum(re.fullmatch(r"\d+[sdn]", cell) is not None for cell in row)
    return widths > len(row) / 2 or all(_UNIT_CELL.fullmatch(cell) for cell in row if cell)


def _data_columns(rows: list[list[str]]) -> list[int]:
    """Return the columns of numbers or dates, judged by the rows that are mostly so."""
    with_data = [row for row in rows if any(map(is_datum, row))]
    columns = []
    for number, cells in enumerate(zip(*with_data[len(with_data) // 2 :], strict=True)):
        given = [cell for cell in cells if not is_blank(cell)]
        if given and sum(map(is_datum, given)) >= len(given) / 2:
            columns.append(number)
    return columns


def _find_header(rows: list[list[str]], columns: list[int]) -> int | None:
    def is_data(row: list[str]) -> bool:
        given = [row[c] for c in columns if not is_blank(row[c])]
        return bool(given) and all(map(is_datum, given))

    def merit(number: int) -> tuple[int, bool, bool, bool, int]:
        row = rows[number]
        words = [row[c] for c in columns if not is_blank(row[c]) and not is_datum(row[c])]
        timed = any(map(names.is_time, row))
        # "about 4.1" under a heading is a spoiled value and not a better heading.
        clean = not any(re.search(r"(^|[\s<>~])\d[\d.,]*\W?$", cell) for cell in words)
        return len(words) + timed, not _is_units(row), clean, timed, number

    data = [is_data(row) for row in rows]
    # A lone number among the titles does not start the table.
    start = next((n for n in range(len(rows)) if all(data[n : n + 3])), len(rows))
    above = [
        n
        for n in range(start)
        if not data[n] and (not is_datum(rows[n][columns[0]]) or merit(n)[3])
    ]
    # Files that were joined repeat their heading, and the first is the one to take.
    best = max((n for n in above if rows[n] not in rows[:n]), key=merit, default=None)
    # A title fills one cell, where names would fill the row.
    if best is None or (len(columns) > 2 and sum(map(bool, rows[best])) == 1):
        return None
    return best


def _column_names(row: list[str]) -> list[str]:
    result: list[str] = []
    for number, cell in enumerate(row, start=1):
        name = " ".join(cell.split()) or ("index" if number == 1 else f"column_{number}")
        if name in result:
            warn(f"A second column named {name!r} is now '{name}_{number}'.", DataWarning)
            name = f"{name}_{number}"
        result.append(name)
    return result


def _ends_in_total(body: pd.DataFrame) -> bool:
    """Whether the last row lacks a label that all others have, and holds a column's sum."""
    if len(body) < 4 or not ((body.iloc[-1] == "") & (body.iloc[:-1] != "").all()).any():
        return False
    numbers = body.apply(lambda cells: pd.to_numeric(cells.str.replace(",", "."), errors="coerce"))
    last, above = numbers.iloc[-1], numbers.iloc[:-1]
    return bool((((last - above.sum()).abs() < 1e-4 * last) & (last > above.max())).any())


def _without_extras(
    body: pd.DataFrame, heading: list[str] | None, columns: list[int]
) -> pd.DataFrame:
    """Leave out repeated headings, and the totals and notes under the table."""
    extra = list(body.index[(body == heading).all(axis=1)]) if heading else []
    for line, *row in body.iloc[:-31:-1].itertuples(name=None):
        words = [cell for cell in row if not is_blank(cell) and not is_datum(cell)]
        # Where a time or number belongs, a word such as "Total" marks a summary.
        summary = any(_SUMMARY.fullmatch(row[c]) for c in columns) or (
            _SUMMARY.fullmatch(row[0]) and (body.iloc[:, 0] == row[0]).sum() == 1
        )
        note = not any(map(is_datum, row)) and any(re.search(r"[^\W\d]{3}", w) for w in words)
        if len(row) == 1:
            note = note and not re.search(r"^\W?\d|\d\W?$", row[0])
        if not (summary or note or (line == body.index[-1] and _ends_in_total(body))):
            break
        extra.append(line)
    if extra := sorted(set(extra)):
        shown = (f"{line} ({' '.join(filter(None, body.loc[line]))[:40]!r})" for line in extra)
        warn(
            f"Left out {counted(len(extra), 'line')} of totals, notes or repeated headings: "
            f"{listed(shown, 4)}.",
            DataWarning,
        )
    return body.drop(index=extra)


def find_table(grid: pd.DataFrame, header: int | bool | None) -> Layout:
    """Return the rows of data under their column names. ``header`` is a line number, or False."""
    filled = grid != ""
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    rows = grid.iloc[:_SAMPLE].to_numpy().tolist()
    columns = _data_columns(rows)
    if not columns:
        raise ValueError(
            "The file has no rows of numbers or dates. Check the export that made it, or pass "
            "sep= if its separator is unusual."
        )
    if header is None:
        top = _find_header(rows, columns)
        if top is None:
            warn(
                "Found no column names, so the columns are column_1, column_2 and so on. If a "
                "line holds the names, pass its number as header=.",
                DataWarning,
            )
    elif header is False:
        top = None
    elif header in grid.index[:_SAMPLE]:
        top = grid.index.get_loc(int(header))
    else:
        raise ValueError(f"header={header!r} is not a line with text in it. Lines count from 1.")

    units: dict[str, str] = {}
    if top is None:
        start = next(n for n, row in enumerate(rows) if any(is_datum(row[c]) for c in columns))
        heading, labels = None, [f"column_{n + 1}" for n in range(grid.shape[1])]
    else:
        start, heading, labels = top + 1, rows[top], _column_names(rows[top])
        units = {name: unit[1] for name in labels if (unit := _UNIT_IN_NAME.fullmatch(name))}
        # In a file of one column, a lone dash is as likely a missing first value.
        while start < len(rows) and _is_units(rows[start]) and rows[start] != ["-"]:
            for name, cell in zip(labels, rows[start], strict=True):
                if not names.is_time(name) and not re.fullmatch(r"\W*|\d+[sdn]", cell):
                    units[name] = cell.strip("()[] ")
            start += 1
    skipped = [
        line
        for line, row in zip(grid.index, rows[: top or 0], strict=False)
        if all(is_datum(row[c]) for c in columns)
    ]
    if skipped:
        warn(
            f"Left out the numbers above the column names, on line {listed(skipped)}. If the "
            "names are on another line, pass its number as header=.",
            DataWarning,
        )
    body = _without_extras(grid.iloc[start:], heading, columns).set_axis(labels, axis=1)
    if body.empty:
        raise ValueError("The file has column names but no rows. Check the export that made it.")
    if heading is None:
        return Layout(body.loc[:, (body != "").any()], units)

    used = (body != "").any().to_numpy()
    last_named = max(n for n, cell in enumerate(heading) if cell)
    if used[last_named + 1 :].any():
        line = body.index[(body.iloc[:, last_named + 1 :] != "").any(axis=1)][0]
        raise ValueError(
            f"Line {line} has more cells than line {grid.index[top]} has column names: "
            f"{listed(map(repr, filter(None, body.loc[line])))}. Name every column, put numbers "
            "that hold the separator in quotes, or pass sep= or header=."
        )
    return Layout(body.loc[:, used | [bool(cell) for cell in heading]], units)
