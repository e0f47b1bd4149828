"""Find the values and the times in whatever the user hands over."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records import names
from pymc_extremes.records.description import Description, describe, described
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.extraction.bounds import marked_times
from pymc_extremes.records.months import stack_months
from pymc_extremes.records.time.dates import assemble, looks_like_date, parse_dates
from pymc_extremes.records.time.parts import YEAR_DAY, date_parts
from pymc_extremes.records.wording import counted, listed


def _first(values: pd.Series | pd.Index) -> Any:
    head = values.array[:1000].dropna()
    return head[0] if len(head) else None


def is_cftime(values: pd.Series | pd.Index) -> bool:
    """Whether these are dates in a climate model's calendar."""
    if isinstance(values, pd.MultiIndex):
        return False
    return values.dtype == object and hasattr(_first(values), "calendar")


def is_dated(values: pd.Series | pd.Index) -> bool:
    """Whether these are dates of any kind, including dates still held as text."""
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    if values.dtype.kind != "O" or isinstance(values, pd.MultiIndex):
        return False
    first = _first(values)
    if isinstance(first, str):
        return looks_like_date(first.strip())
    return isinstance(first, datetime.date) or is_cftime(values)


def as_times(values: pd.Series | pd.Index) -> pd.Index:
    """Return dates as a DatetimeIndex, and cftime dates and numbers as they are."""
    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) or is_cftime(index) or not is_dated(index):
        return index
    if not isinstance(_first(index), str):
        return pd.DatetimeIndex(index)
    text = pd.Series(index.astype(object), index=range(1, len(index) + 1), name=index.name)
    try:
        dates = parse_dates(text.fillna("").astype(str).str.strip())
    except ValueError as error:
        raise ValueError(
            f"The times are text; convert them with pe.read_table or pd.to_datetime. {error}"
        ) from None
    return pd.Index(dates, name=index.name if dates.dtype.kind == "M" else "year")


def _named(table: pd.DataFrame, name: Hashable) -> Hashable:
    matches = [c for c in table.columns if c == name] or [
        c for c in table.columns if str(c).strip().lower() == str(name).strip().lower()
    ]
    if not matches:
        raise unknown("column", name, table.columns)
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are named {name!r}. Rename all but one.")
    return matches[0]


def _from_parts(table: pd.DataFrame, parts: dict[str, Hashable]) -> pd.Index:
    def part(name: str, default: int) -> pd.Series:
        if name in parts:
            return table[parts[name]].astype(float)
        return pd.Series(float(default), index=table.index)

    seconds = part("hour", 0) * 3600 + part("minute", 0) * 60
    dates = assemble(part("year", 0), part("month", 1), part("day", 1), seconds)
    dates += pd.to_timedelta(part(YEAR_DAY, 1) - 1, unit="D")
    if dates.isna().any():
        row = table[list(parts.values())][dates.isna()].iloc[0].to_dict()
        raise ValueError(
            f"There is no such date as {row}. Correct it, or pass time={parts['year']!r} to go "
            "by the years alone."
        )
    return pd.DatetimeIndex(dates, name="time")


def _with_clock(table: pd.DataFrame, dates: pd.Index) -> pd.Index:
    """Add the time of day, where it has columns of its own."""
    if not isinstance(dates, pd.DatetimeIndex) or not dates.equals(dates.normalize()):
        return dates
    for name, cells in table.items():
        named = names.is_counter(name) or names.is_unnamed(name)
        if cells.dtype.kind == "O" and named and ":" in str(_first(cells)):
            clock = cells.astype(str).str.extract(r"^(\d\d?):(\d\d)(?::(\d\d))?$").astype(float)
            if clock[0].notna().all():
                seconds = clock.fillna(0).to_numpy() @ [3600, 60, 1]
                return (dates + pd.to_timedelta(seconds, unit="s")).rename(dates.name)
    parts = date_parts(table)
    if "hour" in parts and table[parts["hour"]].between(0, 24).all() and not dates.is_unique:
        minutes = table[parts["hour"]].to_numpy(float) * 60
        if "minute" in parts and table[parts["minute"]].between(0, 59).all():
            minutes += table[parts["minute"]].to_numpy(float)
        return (dates + pd.to_timedelta(minutes, unit="min")).rename(dates.name)
    return dates


def find_times(table: pd.DataFrame, time: Hashable = None) -> tuple[pd.Index, list[Hashable]]:
    """Return the times of a table's rows, and the columns that they came from."""
    if time is None and (usual := describe(table).time_column) in table.columns:
        time = usual
    if time is not None and time == table.index.name and time not in table.columns:
        return as_times(table.index), []
    if time is None and is_dated(table.index):
        return as_times(table.index), []
    found = [_named(table, time)] if time is not None else []
    found = found or [name for name, cells in table.items() if is_dated(cells)]
    if not found:
        numeric = [name for name, cells in table.items() if cells.dtype.kind in "iuf"]
        whole = [name for name in numeric if (table[name].dropna() % 1 == 0).all()]
        parts = date_parts(table)
        found = [name for name in numeric if names.is_year(name)]
        if "date" in parts:
            packed = parse_dates(table[parts["date"]].astype(str))
            return _with_clock(table, pd.DatetimeIndex(packed, name="time")), [parts["date"]]
        finer = "year" in parts and ("month" in parts or YEAR_DAY in parts)
        if not found and "year" in parts:
            found = [parts["year"]]
            if not finer:
                return pd.Index(table[parts["year"]], name="year"), found
        # A water year with a month does not spell a calendar date.
        if len(found) == 1 and finer and not names.is_water_year(*found):
            return _from_parts(table, parts), list(parts.values())
        found = found or [
            name for name in whole if names.is_counter(name) and table[name].is_unique
        ]
    if len(found) > 1:
        raise ValueError(
            f"Several columns could be the time: {listed(map(repr, found))}. Choose one with time=."
        )
    if not found:
        return table.index, []
    return _with_clock(table, as_times(table[found[0]])), found


def measured_columns(table: pd.DataFrame) -> list[Hashable]:
    """Return the columns whose numbers measure something, and do not date or label the rows."""
    parts = date_parts(table).values()

    def is_whole(name: Hashable) -> bool:
        return bool((table[name].dropna() % 1 == 0).all())

    def is_code(name: Hashable) -> bool:
        # A column named "gauge" may hold its readings, but those would seldom repeat.
        if names.is_key(name) or names.is_about(name, table.columns):
            return is_whole(name) and table[name].nunique() <= max(3, len(table) / 10)
        return names.is_unnamed(name) and is_whole(name) and table[name].nunique() == 1

    found = [
        name
        for name, cells in table.items()
        if cells.dtype.kind in "iuf"
        and not names.is_label(name)
        and not ((names.is_time(name) or name in parts) and (cells.dropna() % 1 == 0).all())
        and cells.notna().any()
    ]
    if table.columns.has_duplicates:
        return found
    return [name for name in found if not is_code(name)] or found


def _value_column(table: pd.DataFrame, used: list[Hashable]) -> Hashable:
    if (usual := describe(table).value_column) in table.columns:
        return usual
    found = [name for name in measured_columns(table) if name not in used]
    if not found:
        raise ValueError(
            f"No column holds measured numbers; the table has {listed(map(repr, table.columns))}. "
            "If one of them does, name it with column=."
        )
    if len(found) > 1:
        raise ValueError(
            f"Several columns could be the values: {listed(map(repr, found), 30)}. "
            "Choose one with column=."
        )
    return found[0]


def _counted_by(table: pd.DataFrame, used: list[Hashable]) -> str | None:
    """What else the rows can go by, if their dates were only inferred from plain numbers."""
    if not used or any(table[name].dtype.kind not in "iuf" for name in used):
        return None
    parts = date_parts(table)
    if YEAR_DAY in parts:
        return "year"
    return "position" if names.is_unnamed(used[0]) and {"month", "date"} & set(parts) else None


def choose_series(table: pd.DataFrame, column: Hashable = None, time: Hashable = None) -> pd.Series:
    """Take one column of a table as a series indexed by time.

    Parameters
    ----------
    table : pandas.DataFrame
        Such as `read_table` returns.
    column : str, optional
        The values. By default, the format's usual column or the only measured one. A table with
        a column for each month gives all of them, as one dated series.
    time : str, optional
        The times. By default, the first there is of: a dated index, a column of dates, columns of
        year, month and day, a column of years, a step counter such as ``day``, the index.

    Returns
    -------
    pandas.Series
        Every row, in the table's order, with the column's unit in ``attrs["units"]`` if known.

    Raises
    ------
    ValueError
        If several columns fit, naming them and the argument that chooses.
    """
    table = as_pandas(table)
    if column is not None:
        column = _named(table, column)
    elif time is None and describe(table).value_column is None:
        table = stack_months(table)
    # Unnamed columns show their parts of a date only beside the values.
    whole = column is None or (
        names.is_unnamed(column) and column not in date_parts(table).values()
    )
    times, used = find_times(table if whole else table.drop(columns=[column]), time)
    series = table[_value_column(table, used) if column is None else column].set_axis(times)
    bounds = [f"{series.name}_{side}" for side in ("lower", "upper")]
    if censored := int(table.filter(items=bounds).notna().any(axis=1).sum()):
        warn(
            f"The series leaves out the bounds on {counted(censored, 'value')} of {series.name!r}. "
            "Give pe.Model the whole table to use them.",
            DataWarning,
        )
    about = describe(table)
    # What a file says of its peaks does not hold for its other columns.
    own = about if about.lists_peaks and about.value_column == series.name else Description()
    return described(
        series,
        own,
        units=about.unit(series.name),
        missing=about.missing,
        annual_maxima=about.annual_maxima,
        counted_by=_counted_by(table, used) if time is None else None,
        marked_bounds=marked_times(table, series),
    )


def as_series(data: Any, column: Hashable = None, time: Hashable = None) -> pd.Series:
    """Return a Series, array, DataArray or table as a series of floats indexed by its times."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        data = choose_series(data, column, time)
    elif column is not None or time is not None:
        raise ValueError("column= and time= choose from a DataFrame, and the data are not one.")
    if np.ndim(data) != 1:
        raise ValueError(
            f"Expected one series, but the {type(data).__name__} has shape {np.shape(data)}. "
            "Select one site or column first; read a file with pe.read_table."
        )
    about = describe(data)
    if hasattr(data, "dims"):
        data = data.to_series()
    series = as_pandas(data if isinstance(data, pd.Series) else pd.Series(data))
    if isinstance(series.index, pd.MultiIndex):
        raise ValueError("The series has a MultiIndex. Select one site and index it by time alone.")
    try:
        if series.dtype.kind in "Mmc":
            raise TypeError(f"they are {series.dtype}")
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The values must be numbers ({error}). Convert them, with NaN for gaps."
        ) from None
    result = pd.Series(values, index=as_times(series.index), name=series.name, copy=False)
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"The value at {result.index[infinite.argmax()]} is infinite. Correct it, or mark it "
            "as missing with NaN."
        )
    if np.isnan(values).all():
        raise ValueError("The series has no values. Check the column and any selection of rows.")
    return described(result, about)
