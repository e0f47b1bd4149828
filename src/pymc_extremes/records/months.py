"""Tables with a row for each year, or each day of the month, and a column for each month."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.description import Description, describe, described
from pymc_extremes.records.time.dates import assemble, month_number


def month_columns(table: pd.DataFrame) -> dict[Hashable, int]:
    """Return the month of each column that is named after one, if the table is laid out so."""
    months = {
        name: month
        for name, cells in table.items()
        if (month := month_number(str(name))) and cells.dtype.kind in "iuf"
    }
    distinct = len(set(months.values())) == len(months)
    return months if len(months) >= 3 and distinct and any(map(names.is_year, table)) else {}


def stack_months(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a column for each month as ``time`` and ``value``; any other as it is."""
    months = month_columns(table)
    if not months:
        return table
    parts = names.date_parts(table.columns)
    order = np.array(list(months.values()))
    month = pd.Series(np.tile(order, len(table)))

    def repeated(part: str) -> pd.Series:
        cells = table[parts[part]].to_numpy(float) if part in parts else np.ones(len(table))
        return pd.Series(np.repeat(cells, len(order)))

    year = repeated("year")
    if (np.diff(order) % 12 == 1).all() and order[0] > order[-1]:
        year -= month >= order[0]
        warn(
            f"The columns run from {next(iter(months))!r} into the next year, so each row was "
            f"taken to end in its {parts['year']!r}. Add 1 to that column if it names the start.",
            DataWarning,
        )
    time = assemble(year, month, repeated("day"), 0 * month)
    value = pd.Series(table[list(months)].to_numpy(float, na_value=np.nan).ravel())
    if (impossible := time.isna() & value.notna()).any():
        row, column = divmod(int(impossible.argmax()), len(order))
        raise ValueError(
            f"Column {list(months)[column]!r} has a value in row {table.index[row]}, where there "
            "is no such date. Correct it, or mark it as missing."
        )
    stacked = pd.DataFrame({"time": time, "value": value}).dropna(subset="time")
    stacked = stacked.sort_values("time", kind="stable", ignore_index=True)
    stated = set(map(describe(table).unit, months))
    units = {"value": stated.pop()} if len(stated) == 1 and None not in stated else None
    about = Description(units=units, time_column="time", value_column="value")
    return described(stacked, about, missing=describe(table).missing)
