"""Which columns of a table spell a date between them, by their names or else by their values."""

import re
from collections.abc import Hashable

import pandas as pd

from pymc_extremes.records import names
from pymc_extremes.records.time.dates import looks_packed

_RANGES = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
_YEARS = (1500, 2300)
YEAR_DAY = "day of the year"
_YEAR_DAY = re.compile(
    r"doy|ddd|(y|j|jul|julian|year)[ _.]?day|day[ _.]?of[ _.]?(the[ _.]?)?year", re.I
)


def _holds(cells: pd.Series, limits: tuple[int, int]) -> bool:
    return cells.dtype.kind in "iu" and bool(cells.between(*limits).all())


def _holds_packed_dates(cells: pd.Series) -> bool:
    """Whether the numbers are rising dates such as 19500131, or 1950013107 with the hour."""
    if not any(_holds(cells // 10**digits, _YEARS) for digits in (4, 6, 8)):
        return False
    sample = cells.iloc[:: max(1, len(cells) // 200)].astype(str)
    return cells.is_monotonic_increasing and cells.is_unique and all(map(looks_packed, sample))


def _counts_days(table: pd.DataFrame, parts: dict[str, Hashable], name: Hashable) -> bool:
    """Whether a column runs through the days of the calendar's years, once for each time."""
    day, year = table[name], table[parts["year"]]
    if day.dtype.kind not in "iuf" or not ((day % 1 == 0) & (day >= 1)).all() or year.hasnans:
        return False
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    # Days that stop short of 365 may count a season, or a model's year of 360.
    if not (day.max() >= 365 and (day <= 365 + leap).all()) or names.is_water_year(year.name):
        return False
    clock = [parts[part] for part in ("hour", "minute") if part in parts]
    repeats = table.duplicated([parts["year"], name, *clock]).mean()
    return bool(repeats < 0.1 and len(table) > 2 * year.nunique())


def _unnamed_parts(table: pd.DataFrame) -> dict[str, Hashable]:
    """Find a packed date, or years in order with their month, day, hour and minute after them."""
    numeric = [name for name, cells in table.items() if cells.dtype.kind in "iuf"]
    if len(table) < 3 or any(cells.dtype.kind == "M" for _, cells in table.items()):
        return {}
    # The last numbers of a row are its value, however much they look like part of a date.
    for position, year in enumerate(numeric[:-1]):
        if _holds_packed_dates(table[year]):
            return {"date": year}
        steps = table[year].diff().dropna()
        ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
        if not (_holds(table[year], _YEARS) and ordered):
            continue
        parts: dict[str, Hashable] = {"year": year}
        for (part, limits), name in zip(_RANGES.items(), numeric[position + 1 : -1], strict=False):
            needed = part in ("month", "day") or table.duplicated(list(parts.values())).any()
            if not (needed and _holds(table[name], limits)):
                break
            parts[part] = name
        following = numeric[position + 1]
        if len(parts) == 1 and following != numeric[-1] and _counts_days(table, parts, following):
            return parts | {YEAR_DAY: following}
        # Beside years that do not repeat, one column of small numbers may be anything.
        if len(parts) == 2 and table[year].is_unique:
            return {"year": year}
        if len(parts) > 1 or table[year].nunique() > 1:
            return parts
    return {}


def date_parts(table: pd.DataFrame) -> dict[str, Hashable]:
    """Return the column of each part of the date that has one, such as ``{"year": "YY"}``."""
    # A name that two columns share does not say which of them is meant.
    table = table.loc[:, ~table.columns.duplicated()] if table.columns.has_duplicates else table
    if all(map(names.is_unnamed, table.columns)):
        return _unnamed_parts(table)
    parts = {
        part: name
        for part, name in names.date_parts(table.columns).items()
        if table[name].dtype.kind in "iuf" and (table[name].dropna() % 1 == 0).all()
    }
    if "year" in parts and "month" not in parts:
        named = [
            name for name in table if name == parts.get("day") or _YEAR_DAY.fullmatch(str(name))
        ]
        if found := [name for name in named if _counts_days(table, parts, name)]:
            return {k: v for k, v in parts.items() if k != "day"} | {YEAR_DAY: found[0]}
    return parts
