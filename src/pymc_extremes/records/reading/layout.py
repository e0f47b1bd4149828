"""Cut the table out of a grid of cells: its column names, its units and its rows of data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.reading.cells import (
    SCALE,
    SPACES,
    STATED_UNIT,
    Grid,
    as_text,
    is_blank,
    is_datum,
    is_units,
)
from pymc_extremes.records.reading.comments import report_rows
from pymc_extremes.records.reading.heading import Row, Shape, find_shape
from pymc_extremes.records.time.dates import looks_like_date
from pymc_extremes.records.wording import counted, listed

_SAMPLE = 400
_MOST_FOOTNOTES = 200
_MOST_NOTES = 2000
_UNIT_IN_NAME = re.compile(rf".*[(\[]((?:(?:{SCALE}) ?)?{STATED_UNIT})[)\]]", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count)\b.{0,20}",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """A table whose cells are still text."""

    cells: pd.DataFrame
    units: dict[str, str]
    notes: list[str]  # the lines above and below the table
    nameless: bool  # whether names were looked for and not found


def _column_names(row: Row) -> list[str]:
    result: list[str] = []
    for number, cell in enumerate(row, start=1):
        name = " ".join(cell.split()) or ("index" if number == 1 else names.unnamed(number))
        if name in result:
            first = name
            while name in result:
                name = f"{name}_{number}"
            warn(f"A second column named {first!r} is now {name!r}.", DataWarning)
        result.append(name)
    return result


def _ends_in_total(body: pd.DataFrame) -> bool:
    """Whether the last row lacks a label that all others have, and holds a column's sum."""
    if len(body) < 4 or not ((body.iloc[-1] == "") & (body.iloc[:-1] != "").all()).any():
        return False
    numbers = body.apply(lambda cells: pd.to_numeric(cells.str.replace(",", "."), errors="coerce"))
    last, above = numbers.iloc[-1], numbers.iloc[:-1]
    return bool((((last - above.sum()).abs() < 1e-4 * last) & (last > above.max())).any())


def _is_footnote(row: Row, shape: Shape) -> bool:
    def words(cells: Row) -> list[str]:
        text = " ".join(cell for cell in cells if not is_blank(cell) and not is_datum(cell))
        return re.findall(r"[^\W\d]{2,}", text)

    if not any(len(word) > 2 for word in words(row)):
        return False
    if len(row) == 1:
        return len(words(row)) > 2 or not re.search(r"^\W?\d|\d\W?$", row[0])
    if not any(map(is_datum, row)):
        return True
    # A sentence may cite a number, but it has more words than numbers where numbers belong.
    cells = [row[c] for c in shape.columns]
    usual = shape.rows[min(shape.run, len(shape.rows) - 1)]
    filled = list(filter(None, row))
    if shape.spaced and len(filled) > sum(map(bool, usual)):
        # A name with spaces in it pushes a row's numbers to the right, but leaves them together.
        pushed = all(map(is_datum, filled[-len(cells) :]))
        spare = len(words(row)) - len(words(usual))
        return not pushed and spare > max(1, sum(map(is_datum, cells)))
    opens = cells[0] if shape.clock is None else row[shape.clock]
    spoiled = len(cells) > 1 and sum(map(is_datum, cells)) == len(cells) - 1
    return not (is_datum(opens) or spoiled) and len(words(cells)) > sum(map(is_datum, cells))


def _extra_lines(body: pd.DataFrame, heading: list[Row], shape: Shape) -> list[int]:
    """Return the lines of repeated headings, and of totals and notes at the table's ends."""
    extra = [line for row in heading for line in body.index[(body == row).all(axis=1)]]
    for line, *row in body.iloc[:_SAMPLE].itertuples(name=None):
        if not shape.is_aside(row) or any(is_datum(row[c]) for c in shape.columns):
            break
        extra.append(line)
    for line, *row in body.iloc[: -_MOST_FOOTNOTES - 1 : -1].itertuples(name=None):
        # Where a time or number belongs, a word such as "Total" marks a summary.
        summary = any(_SUMMARY.fullmatch(row[c]) for c in shape.columns) or (
            _SUMMARY.fullmatch(row[0]) and (body.iloc[:, 0] == row[0]).sum() == 1
        )
        ruler = re.fullmatch(r"[-=_*]{8,}", "".join(row)) and not all(map(is_blank, row))
        total = line == body.index[-1] and _ends_in_total(body)
        if not (summary or ruler or total or line in extra or _is_footnote(row, shape)):
            break
        extra.append(line)
    if extra := sorted(set(extra)):
        # Footnotes say more than repeated headings do, so they are the ones to quote.
        quoted = sorted(extra, key=lambda line: body.loc[line].tolist() in heading)
        shown = (f"{line} ({' '.join(filter(None, body.loc[line]))[:40]!r})" for line in quoted)
        warn(
            f"Left out {counted(len(extra), 'line')} of totals, notes or repeated headings: "
            f"{listed(shown, 4)}.",
            DataWarning,
        )
    return extra


def _check_aligned(body: pd.DataFrame) -> None:
    """Between spaces, an empty cell would move its neighbours into the wrong columns."""
    widths = (body != "").sum(axis=1)
    usual = widths.mode().max()
    if usual > 2 and len(odd := widths[widths != usual]):
        raise ValueError(
            f"Line {odd.index[0]} has {odd.iloc[0]} cells between spaces where most have {usual}. "
            "Write NA in empty cells, or pass the right sep=."
        )


def _with_clock_joined(body: pd.DataFrame, heading: Row) -> pd.DataFrame:
    """Rejoin "2020-01-31 07:00", which spaces have split under a single name."""
    first = [cell for cell in body.iloc[0] if cell]
    if len(first) == sum(map(bool, heading)) + 1:
        for n in range(len(first) - 1):
            if looks_like_date(first[n]) and looks_like_date(f"{first[n]} {first[n + 1]}"):
                date, clock = body.columns[n : n + 2]
                joined = body.drop(columns=clock)
                joined[date] = body[date] + " " + body[clock]
                return joined.assign(spare="").set_axis(body.columns, axis=1)
    return body


def _units(heading: list[Row], labels: list[str]) -> dict[str, str]:
    """Return the units in the line of names and in the lines under it."""
    units = {}
    parts = names.date_parts(labels).values()
    for label, name, *below in zip(labels, *heading, strict=True):
        if unit := _UNIT_IN_NAME.fullmatch(as_text(label)) or _UNIT_IN_NAME.fullmatch(
            as_text(name)
        ):
            units[label] = unit[1]
        timed = names.is_time(label) or label in parts
        for cell in below:
            if not timed and not re.fullmatch(r"\W*|\d+[sdn]|RN", cell):
                units[label] = as_text(cell).strip("()[] ")
    return units


def _given_names(body: pd.DataFrame, given: Sequence[str]) -> list[str]:
    """Return a label for every column, from names for those with values or for all."""
    used = body.columns[(body != "").any()]
    if len(given) == len(used):
        by_position = dict(zip(used, given, strict=True))
    elif len(given) > used[-1]:
        by_position = dict(enumerate(given))
    else:
        raise ValueError(
            f"names= has {counted(len(given), 'name')}, but the table has "
            f"{counted(len(used), 'column')}: line {body.index[0]} holds "
            f"{listed(map(repr, body[used].iloc[0]))}. Give one name for each."
        )
    return [by_position.get(position, "") for position in body.columns]


def _check_named(body: pd.DataFrame, heading: Row, line: int) -> None:
    last_named = max(n for n, cell in enumerate(heading) if cell)
    if (beyond := (body.iloc[:, last_named + 1 :] != "").any(axis=1)).any():
        first = body.index[beyond][0]
        raise ValueError(
            f"Line {first} has more cells than line {line} has column names: "
            f"{listed(map(repr, filter(None, body.loc[first])))}. Name every column, put numbers "
            f"that hold the separator in quotes, or pass sep= or header=. If line {line} holds no "
            f"names, pass skip={line} and names=."
        )


def _warn_of_numbers_above(above: pd.DataFrame, shape: Shape, nameless: bool) -> None:
    data = above.iloc[:, shape.columns].map(is_datum).astype(bool)
    lines = set(above.index[data.all(axis=1)]) if not nameless else set()
    # Without names, nothing marks the table's start, and the line above may be a spoiled row.
    if nameless and len(above) and data.iloc[-1].any():
        lines.add(above.index[-1])
    if lines:
        warn(
            f"Left out the numbers above the table, on line {listed(sorted(lines))}. Say where it "
            "starts with skip=, or pass the number of the line of names as header=.",
            DataWarning,
        )


def _heading(cells: pd.DataFrame, shape: Shape, header: int | bool | None) -> tuple[int, list[Row]]:
    """Return the position at which the table starts, and its lines of names and units."""
    if header is None or header is False:
        top = shape.header() if header is None else None
    elif header in cells.index[:_SAMPLE]:
        top = cells.index.get_loc(int(header))
    else:
        raise ValueError(f"header={header!r} is not a line with text in it. Lines count from 1.")
    if top is None:
        return shape.first_row(), []
    heading = [shape.rows[top]]
    for row in shape.rows[top + 1 :]:
        # In a file of one column, a lone dash is as likely a missing first value.
        if not is_units(row) or row == ["-"]:
            break
        heading.append(row)
    return top, heading


def find_table(grid: Grid, header: int | bool | None, given: Sequence[str] | None) -> Layout:
    """Return the rows of data under their names. ``header`` is a line number, or False."""
    filled = grid.cells != ""
    cells = grid.cells.loc[filled.any(axis=1), filled.any(axis=0)]
    shape = find_shape(cells.iloc[:_SAMPLE].to_numpy().tolist(), grid.sep == SPACES)
    top, heading = _heading(cells, shape, header)
    body = cells.iloc[top + len(heading) :]
    extra = _extra_lines(body, heading, shape)
    body = body.drop(index=extra)
    if body.empty:
        raise ValueError("The file has column names but no rows. Check the export that made it.")
    if shape.spaced:
        _check_aligned(body)
        if heading or given:
            body = _with_clock_joined(body, list(given or heading[0]))
    # A line of names that the user's own replace may have been a row.
    replaced = given is not None and header is None and bool(heading)
    _warn_of_numbers_above(cells.iloc[: top + replaced], shape, replaced or not heading)

    report_rows(grid.comments, grid.sep, cells.index[top] if heading else None, body.index[0])

    keep = (body != "").any().to_numpy()
    if given is not None:
        labels = _given_names(body, given)
        keep = keep | [bool(label) for label in labels]
    elif heading:
        _check_named(body, heading[0], cells.index[top])
        labels = _column_names(heading[0])
        keep = keep | [bool(cell) for cell in heading[0]]
    else:
        labels = [names.unnamed(n + 1) for n in range(cells.shape[1])]
    around = pd.concat([cells.iloc[:top], cells.loc[extra[-_MOST_FOOTNOTES:]]])
    between = " " if grid.sep in (SPACES, "") else grid.sep
    notes = [between.join(filter(None, row)) for row in around.to_numpy()]
    comments = list(grid.comments.values())[:_MOST_NOTES]
    return Layout(
        cells=body.set_axis(labels, axis=1).loc[:, keep],
        units=_units(heading or [labels], labels),
        notes=list(map(as_text, [*grid.skipped, *comments, *notes])),
        nameless=not heading and header is None and given is None,
    )
