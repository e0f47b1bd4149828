"""Tables of maxima over several durations, in the one long form that a fit takes."""

import datetime
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.records import names, tables
from pymc_extremes.records.columns import measured_columns
from pymc_extremes.records.description import Description, describe, described
from pymc_extremes.records.gate import Gate, Missing
from pymc_extremes.records.results import BlockMaxima
from pymc_extremes.records.time.clocks import HOUR
from pymc_extremes.records.time.timeline import ticks_in
from pymc_extremes.records.units import as_rate, hours_in, per_hour


def _hours(duration: Any) -> float:
    is_time = isinstance(duration, str | datetime.timedelta | np.timedelta64)
    if not is_time or str(duration).strip().replace(".", "").isdigit():
        raise ValueError(f'The duration {duration!r} has no unit. Write it as "10min" or "1D".')
    return ticks_in(duration, "duration") / HOUR


def _hours_of_rows(cells: pd.Series, unit: str | None) -> np.ndarray:
    if cells.dtype.kind not in "iuf":
        return np.array([_hours(cell) for cell in cells])
    last_word = re.split(r"[\W_]+", str(cells.name).strip(" )]"))[-1]
    if (hours := hours_in(unit or last_word)) is None:
        raise ValueError(
            f'The unit of {cells.name!r} is not clear. Pass duration_unit="min", "h" or "day".'
        )
    if not (cells > 0).all():
        raise ValueError(f"Each row needs a positive {cells.name!r}. Correct or remove the others.")
    return tables.numbers(cells) * hours


def _units(table: pd.DataFrame, name: str) -> str | None:
    """The column's own units, or those that end its name, as in day_mm or intensity_mm_h."""
    if units := tables.units_of(table, name):
        return units
    match = re.search(r"_(mm|cm|in)(?:_(?:per_)?(h|hr))?$", name)
    return match and (per_hour(match[1]) if match[2] else match[1])


def _converted(
    values: np.ndarray, hours: np.ndarray | float, units: str | None, intensity: bool
) -> tuple[np.ndarray, str | None]:
    if rate := as_rate(units):
        values, units = values / rate.hours * (1 if intensity else hours), rate.amount
    elif intensity:
        values = values / hours
    return values, per_hour(units) if intensity else units


def stack_durations(
    table: Any,
    durations: Mapping[str, str | datetime.timedelta] | str,
    *,
    intensity: bool = False,
    column: Hashable = None,
    duration_unit: str | None = None,
    units: str | None = None,
    missing: Missing = None,
) -> BlockMaxima:
    """Bring a table of annual maxima over several durations to the form that a fit takes.

    Parameters
    ----------
    table : DataFrame
        With a column of maxima for each duration, or with a column that gives each row's duration.
        Other columns, such as the year and the station, are kept.
    durations : mapping or str
        From each column of maxima to its duration, such as ``{"day_mm": "1D"}``; or the name of
        the column of durations.
    intensity : bool
        Return intensities per hour, and not depths.
    column : str, optional
        The maxima, if `durations` names a column and more than one other could be meant.
    duration_unit : {"min", "h", "day"}, optional
        Of a column of durations that holds numbers. By default, the last word of its name.
    units : str, optional
        Of the table's values. A rate such as "mm/h" says that they are intensities, and anything
        else that they are depths. By default from ``table.attrs["units"]``, or from a name that
        ends as ``day_mm`` or ``intensity_mm_h`` does.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.

    Returns
    -------
    BlockMaxima
        Its table has a row for each year and ``duration``, which is in hours.

    Examples
    --------
    >>> uccle = pe.datasets.load("uccle")
    >>> maxima = pe.stack_durations(uccle, {"hour_mm": "1h", "day_mm": "1D"}, intensity=True)
    """
    gate = Gate(describe(table).codes(missing))
    table = tables.as_table(table)[0]
    table = table.reset_index(drop=not any(table.index.names))
    hours: dict[str, Any]
    if isinstance(durations, str):
        of_rows = _hours_of_rows(tables.column(table, durations), duration_unit)
        table = table.drop(columns=durations)
        found = measured_columns(table) if column is None else [column]
        if len(found) != 1:
            raise ValueError(f"Name the maxima with column=, from: {', '.join(table.columns)}.")
        hours = {str(found[0]): of_rows}
    else:
        hours = {str(name): _hours(duration) for name, duration in durations.items()}
        if not hours or len(set(hours.values())) < len(hours):
            raise ValueError("durations needs one column for each duration, and no duration twice.")
    for name in (name for name in hours if name not in table):
        raise unknown("column", name, table.columns)
    others = table.drop(columns=list(hours))
    for name in (name for name in ("duration", "value") if name in others):
        raise ValueError(f"The table has another column named {name!r}. Rename or drop it.")
    if (years := tables.years_of(others)) is not None and "year" not in others:
        others["year"] = pd.to_numeric(years, downcast="integer")

    parts, result_units = [], set()
    for name, length in hours.items():
        given = units or _units(table, name)
        if "intens" in name.lower() and not as_rate(given):
            raise ValueError(f'{name!r} seems to hold intensities. State units=, such as "mm/h".')
        values, unit = _converted(gate.column(table[name]), length, given, intensity)
        parts.append(others.assign(duration=length, value=values))
        result_units.add(unit)
    if len(result_units) > 1:
        raise ValueError("The columns' units differ. Convert them to one, and state it in units=.")
    long = pd.concat(parts)
    blocks = long.get("year", long.index)
    long = long.assign(block=pd.factorize(blocks, sort=True)[0]).reset_index(drop=True)
    keys = ["duration", *filter(names.is_key, others.columns)]
    described(long, Description(missing=(), separated_by=keys))
    gate.timing(long, "value", keys, 1)
    gate.report()
    kind = "intensity" if intensity else "depth"
    return BlockMaxima(long, name=kind, units=result_units.pop(), durations=kind)
