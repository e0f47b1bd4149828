"""Long files, which stack the rows of several stations or quantities."""

from collections.abc import Hashable, Mapping

import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records import names
from pymc_extremes.records.columns import find_times, measured_columns
from pymc_extremes.records.description import described
from pymc_extremes.records.wording import listed

Selection = Mapping[str, str | float]
# The columns that the agency formats return as "site".
_SITE = ("site_no", "monitoring_location_id", "stations_id", "station")
_WITHIN_A_YEAR = {"season", "quarter", "rank", "order", "r"}


def _column(cells: pd.DataFrame, name: str) -> str:
    spellings = [name.strip().lower(), *(_SITE if name == "site" else ())]
    found = [c for spelling in spellings for c in cells if c.lower() == spelling]
    if name not in cells and not found:
        raise unknown("column", name, cells.columns)
    return name if name in cells else found[0]


def select_rows(cells: pd.DataFrame, select: Selection) -> pd.DataFrame:
    """Keep the rows whose cells hold the given values. As numbers, 60 and 00060 are the same."""
    for name, wanted in select.items():
        column, text = cells[_column(cells, name)], str(wanted).strip()
        bare = column.str.removeprefix("USGS-")
        keep = (column == text) | (bare == text)
        if not keep.any():
            keep = pd.to_numeric(bare, errors="coerce") == pd.to_numeric(text, errors="coerce")
        if not keep.any():
            raise ValueError(
                f"No row has {text!r} in column {column.name!r}, which holds "
                f"{listed(column.unique(), 20)}. Choose one of those."
            )
        cells = cells[keep]
    return cells


def _times(table: pd.DataFrame) -> tuple[pd.Index, list[Hashable]]:
    try:
        return find_times(table)
    except ValueError:
        # The doubt is raised, with its cure, when the times are needed.
        return table.index, []


def _separates(column: pd.Series, times: pd.Index) -> bool:
    """Whether times repeat, and hardly ever among rows that share this column's value."""
    repeats = times.duplicated().sum()
    within = pd.MultiIndex.from_arrays([times, column]).duplicated().sum()
    return bool(repeats >= 3 and within <= repeats / 20)


def _holds_labels(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return names.is_key(column.name) and bool((column.dropna() % 1 == 0).all())
    return column.dtype.kind in "iO"


def _separating_columns(table: pd.DataFrame) -> tuple[list[Hashable], bool]:
    """Return the columns that tell series apart, and whether they cannot be one record."""
    times, used = _times(table)
    measured = measured_columns(table)
    candidates = [
        name
        for name, column in table.items()
        if name not in used
        and measured != [name]
        and _holds_labels(column)
        and not (names.is_time(name) or str(name).lower() in _WITHIN_A_YEAR)
        and 1 < column.nunique() <= len(column) / 2
    ]
    keys = [name for name in candidates if names.is_key(name)]
    if keys:
        # A gauge that was moved has two numbers and one record, but its times do not overlap.
        overlap = any(_separates(table[name], times) for name in keys)
        return keys, overlap or any(map(names.is_quantity, keys)) or times.duplicated().mean() > 0.2
    for name in sorted(candidates, key=lambda name: table[name].nunique()):
        if table[name].value_counts().min() >= 5 and _separates(table[name], times):
            return [name], True
    return [], False


def note_several_series(table: pd.DataFrame) -> None:
    """Warn of a long table, and note in its description what must be chosen."""
    columns, distinct = _separating_columns(table)
    if not columns:
        return
    if distinct:
        described(table, separated_by=[str(name) for name in columns])
    kind = "sites" if columns == ["site"] else "series"
    shown = (f"column {name!r} ({listed(table[name].dropna().unique(), 5)})" for name in columns)
    warn(
        f"The file holds several {kind}, told apart by {' and '.join(shown)}. To fit one, choose "
        "its rows with select=.",
        DataWarning,
    )
