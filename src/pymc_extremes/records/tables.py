"""Turn whatever the user passed as data into a table with a numeric response."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.records.columns import as_times, find_times, is_dated
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.names import is_year

_TIME_COLUMNS = {"year", "water_year", "date", "time"}


def as_table(data: Any) -> tuple[pd.DataFrame, str | None]:
    """Return a DataFrame, and its response column if the data's form settles that."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError("data is text, not values. Read a file first, with pe.read_table(path).")
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        if data.columns.has_duplicates:
            twice = data.columns[data.columns.duplicated()][0]
            raise ValueError(f"Two columns are named {twice!r}. Rename one.")
        table = data.rename(columns=str)
        values = [name for name in table if name.lower() not in _TIME_COLUMNS]
        if (usual := describe(data).value_column) is not None and str(usual) in table:
            return table, str(usual)
        return table, values[0] if len(values) == 1 else None
    about = describe(data)
    if hasattr(data, "dims") and data.ndim == 1:
        data = data.to_series()
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data if data.dtype.kind == "f" else data.astype(float), np.nan)
    if not isinstance(data, pd.Series):
        array = np.asarray(data)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(
                f"data has shape {array.shape}, but a record has one value a block. For many sites "
                'use pe.fit_sites; for the r largest of each block, family="rlargest".'
            )
        data = pd.Series(array)
    name = "y" if data.name is None else str(data.name)
    return described(as_pandas(data).to_frame(name), about), name


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """A column, or a named level of the index."""
    if name in table:
        return table[name]
    if name in table.index.names:
        return pd.Series(table.index.get_level_values(name), index=table.index, name=name)
    raise unknown("column", name, [*table.columns, *filter(None, table.index.names)])


def with_index(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its index as columns too."""
    levels = [name for name in table.index.names if isinstance(name, str) and name not in table]
    return table.assign(**{name: table.index.get_level_values(name) for name in levels})


def numbers(values: pd.Series, allow_infinite: bool = False) -> np.ndarray:
    """A column as floats with NaN for missing values; text and infinities are refused."""
    values = as_pandas(values)
    if values.dtype.kind in "mMbc":
        raise TypeError(f"{values.name} holds {values.dtype} values, but it must hold numbers.")
    if values.dtype.kind not in "iuf":
        for text in (v for v in values.dropna() if type(v) is bool or not isinstance(v, Real)):
            raise ValueError(
                f"{values.name} holds text, such as {text!r}, but it must hold numbers. Convert "
                "it with pd.to_numeric, or read the file with pe.read_table."
            )
    array = values.to_numpy(dtype=float, na_value=np.nan)
    if not allow_infinite and np.isinf(array).any():
        raise ValueError(
            f"{values.name} is infinite at row {values.index[np.isinf(array)][0]}. Every value "
            "must be finite: correct it, or set it to NaN to leave it out."
        )
    return array


def units_of(table: pd.DataFrame, name: str) -> str | None:
    """The units that came with a column, if any."""
    return describe(table).unit(name)


def join(table: pd.DataFrame, covariates: Any) -> pd.DataFrame:
    """Add covariates to each row, matched on the columns that the two tables share."""
    if covariates is None:
        return table
    extra = as_pandas(pd.DataFrame(as_pandas(covariates)))
    extra = extra.reset_index() if any(extra.index.names) else extra
    keys = [k for k in extra if k in table and k in _TIME_COLUMNS | {"month", "season", "block"}]
    if not keys or extra.duplicated(keys).any():
        raise ValueError(
            "covariates needs one row for each year (or block), in a column that the data also "
            f"have, such as 'year'. The data have: {', '.join(table.columns)}."
        )
    matched = table[keys].merge(extra, on=keys, how="left").set_axis(table.index)
    added = {
        k: table[k].fillna(v) if k in table else v for k, v in matched.drop(columns=keys).items()
    }
    return table.assign(**added)


def label_by_year(table: pd.DataFrame) -> pd.DataFrame:
    """Label rows by their year, where that tells them apart."""
    by_year = isinstance(table.index, pd.RangeIndex) or "rank" in table
    if by_year and "year" in table and table["year"].is_unique and not table["year"].hasnans:
        return table.set_axis(pd.Index(table["year"].to_numpy()))
    return table


def times_of(table: pd.DataFrame) -> pd.Index:
    """The rows' dates if they have any, or else their years, or else their labels."""
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    dated = next(filter(is_dated, [*levels, *(cells for _, cells in table.items())]), None)
    try:
        return find_times(table)[0] if dated is None else as_times(dated)
    except ValueError:
        # Times that cannot be read show nothing, and a fit to maxima does not need them.
        return pd.RangeIndex(len(table))


def _as_years(times: pd.Index) -> np.ndarray:
    years = pd.to_numeric(pd.Series(getattr(times, "year", times), dtype=object), errors="coerce")
    return years.to_numpy(dtype=float, na_value=np.nan)


def named_years(table: pd.DataFrame) -> np.ndarray | None:
    """The year of each row, if a column or a level of the index is named for it."""
    named = [name for name in (*table.columns, *table.index.names) if is_year(name)]
    return _as_years(pd.Index(column(table, named[0]))) if named else None


def years_of(table: pd.DataFrame) -> np.ndarray | None:
    """The year of each row, if the table says."""
    if (years := named_years(table)) is not None:
        return years
    times = times_of(table)
    return _as_years(times) if hasattr(times, "year") else None
