"""Tables that spread their times across the page: a column for each month, or for each day."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.time.dates import assemble, month_number

_DAYS = 31
_ABOUT_VALUES = re.compile(r"flag|status|qual|code|symbol", re.IGNORECASE)
_FILLER = -99  # this or less


def month_columns(table: pd.DataFrame) -> dict[Hashable, int]:
    """Return the month of each column that is named after one, if the table is laid out so."""
    months = {
        name: month
        for name, cells in table.items()
        if (month := month_number(str(name))) and cells.dtype.kind in "iuf"
    }
    distinct = len(set(months.values())) == len(months)
    return months if len(months) >= 3 and distinct and any(map(names.is_year, table)) else {}


def _months_of_rows(table: pd.DataFrame) -> tuple[pd.Series, pd.Series] | None:
    """The year and month of each row, from columns of their own or from a date."""
    parts = names.date_parts(table.columns)
    if {"year", "month"} <= set(parts) and table[parts["year"]].dtype.kind in "iuf":
        month = table[parts["month"]]
        if month.dtype.kind not in "iuf":
            month = month.astype(str).map(month_number)
        return table[parts["year"]].astype(float), month.astype(float)
    dated = [cells for _, cells in table.items() if cells.dtype.kind == "M"]
    if len(dated) == 1 and (dated[0].dt.day == 1).all():
        return dated[0].dt.year, dated[0].dt.month
    return None


def day_columns(table: pd.DataFrame) -> dict[Hashable, int]:
    """Return the day of each column of a run such as VALUE1 to VALUE31, if each row is a month."""
    runs: dict[str, dict[Hashable, int]] = {}
    for name, cells in table.items() if table.shape[1] > _DAYS else ():
        if (match := re.fullmatch(r"(\D*)(\d\d?)", str(name))) and cells.dtype.kind in "iuf":
            runs.setdefault(match[1], {})[name] = int(match[2])
    whole = [
        run
        for stem, run in runs.items()
        if sorted(run.values()) == list(range(1, _DAYS + 1)) and not _ABOUT_VALUES.search(stem)
    ]
    return whole[0] if len(whole) == 1 and _months_of_rows(table) is not None else {}


def _stacked(table: pd.DataFrame, columns: list[Hashable], *parts: np.ndarray) -> pd.DataFrame:
    """Put the cells in one column. The year, month and day each broadcast to (row, column)."""
    values = table[columns].to_numpy(float, na_value=np.nan)
    year, month, day = (pd.Series(np.broadcast_to(part, values.shape).ravel()) for part in parts)
    time, value = assemble(year, month, day, 0 * month), pd.Series(values.ravel())
    # Files fill the days that a month lacks with their code for no value.
    if (impossible := time.isna() & value.notna() & (value > _FILLER)).any():
        row, column = divmod(int(impossible.argmax()), len(columns))
        raise ValueError(
            f"Column {columns[column]!r} has a value in row {table.index[row]}, where there "
            "is no such date. Correct it, or mark it as missing."
        )
    about = describe(table)
    keys = [name for name in table if names.is_key(name) and table[name].nunique() > 1]
    labels = {name: np.repeat(table[name].to_numpy(), len(columns)) for name in keys}
    stacked = pd.DataFrame({**labels, "time": time, "value": value}).dropna(subset="time")
    stacked = stacked.sort_values("time", kind="stable", ignore_index=True)
    stated = set(map(about.unit, columns))
    units = {"value": unit} if len(stated) == 1 and (unit := stated.pop()) else None
    return described(stacked, about, units=units, time_column="time", value_column="value")


def stack_months(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a column for each month or day as ``time`` and ``value``.

    Any other is returned as it is.
    """
    if (days := day_columns(table)) and (rows := _months_of_rows(table)):
        year, month = (part.to_numpy(float)[:, None] for part in rows)
        return _stacked(table, list(days), year, month, np.array(list(days.values())))
    if not (months := month_columns(table)):
        return table
    parts, month = names.date_parts(table.columns), np.array(list(months.values()))
    year = table[[parts["year"]]].to_numpy(float)
    day = table[[parts["day"]]].to_numpy(float) if "day" in parts else np.ones(1)
    if (np.diff(month) % 12 == 1).all() and month[0] > month[-1]:
        year = year - (month >= month[0])
        warn(
            f"The columns run from {next(iter(months))!r} into the next year, so each row was "
            f"taken to end in its {parts['year']!r}. Add 1 to that column if it names the start.",
            DataWarning,
        )
    return _stacked(table, list(months), year, month, day)
