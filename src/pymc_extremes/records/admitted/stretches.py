"""The observed time of some peaks as one table, with every covariate that is known throughout."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.records import tables
from pymc_extremes.records.admitted.exposure import LEVEL, Thresholds
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.extraction.cuts import BY_ROW
from pymc_extremes.records.groups import ROUNDING, distinct, grouped
from pymc_extremes.records.results import Peaks
from pymc_extremes.records.time.watch import TIME_OF_YEAR

# What a threshold that is given by row may turn out to follow, the simplest first.
_KEYS = [
    ["season"],
    ["month"],
    ["day_of_year"],
    ["year"],
    ["year", "month"],
    ["year", "day_of_year"],
]
_BY_MONTH = 0.75  # the share of a covariate's variance; that of a third harmonic is 0.81


class Covariates:
    """The user's ``covariates=``, by any of year, month, season, day of the year, date and site."""

    def __init__(self, given: Any, sites: Sequence[str]) -> None:
        self.table, self.keys, self._unit = None, list[str](), ""
        if given is None:
            return
        table = as_pandas(pd.DataFrame(as_pandas(given))).rename(columns=str)
        if isinstance(table.index, pd.DatetimeIndex):
            table = table.rename_axis("time")
        table = table.reset_index() if any(table.index.names) else table
        self.keys = [k for k in table if k in ("year", "water_year", *TIME_OF_YEAR, *sites)]
        dated = [k for k in ("time", "date") if k in table and table[k].dtype.kind == "M"]
        if dated:
            # A value that is dated by its day or its month holds throughout that.
            times = self._wall(table[dated[0]])
            self._unit = next(
                u for u in ("M", "D", "us") if (times == times.astype(f"M8[{u}]")).all()
            )
            table = table.drop(columns=dated).assign(time=times)
            self.keys = [*(k for k in self.keys if k in sites), "time"]
        self.table = table

    @staticmethod
    def _wall(times: Any) -> np.ndarray:
        return pd.DatetimeIndex(times).tz_localize(None).as_unit("us").to_numpy()

    def joined(self, rows: pd.DataFrame, required: bool = False) -> pd.DataFrame:
        """Add them to some rows, if those have the keys."""
        if self.table is None:
            return rows
        own, keys = rows, [key for key in self.keys if key in rows]
        if self._unit and (times := tables.times_of(rows)).dtype.kind == "M":
            floored = self._wall(times).astype(f"M8[{self._unit}]").astype("M8[us]")
            own, keys = rows.assign(time=floored), list(dict.fromkeys([*keys, "time"]))
        if not keys or self.table.duplicated(keys).any():
            return tables.join(rows, self.table) if required else rows
        found = own[keys].merge(self.table, on=keys, how="left").set_axis(rows.index)
        added = found.drop(columns=keys).items()
        return rows.assign(**{k: rows[k].fillna(v) if k in rows else v for k, v in added})


def stretches(peaks: Peaks, columns: Collection[str]) -> pd.DataFrame:
    """The table of `Watch.table` for all sites. Each year has the time that ``exposure`` gives."""
    sites, parts = list(peaks.sites), []
    for label, own in (
        peaks.exposure.groupby(sites, sort=False) if sites else [((), peaks.exposure)]
    ):
        if (watch := peaks._watches.get(label)) is None:
            years = own["years"].to_numpy(float)
            table = own.filter(["year"]).assign(_month=0, _years=years, _weighted=years)
            table["_share"] = years / years.sum()
        else:
            table = watch.table(columns)
            table = table[table["year"].isin(own["year"])]
            stated = table["year"].map(own.set_index("year")["years"])
            factor = stated / table.groupby("year")["_years"].transform("sum")
            table = table.assign(**{k: table[k] * factor for k in ("_years", "_weighted")})
            table["_share"] /= table["_share"].sum()
        parts.append(table.assign(**dict(zip(sites, label, strict=True))))
    return pd.concat(parts, ignore_index=True)


def months_of_peaks(table: pd.DataFrame) -> np.ndarray:
    """Each peak's month by its date, whatever the user has made of the column of that name."""
    times = pd.Index(table["time"]) if "time" in table else tables.times_of(table)
    if isinstance(times, pd.DatetimeIndex):
        return times.month.to_numpy(int)
    return (
        np.array([time.month for time in times]) if is_dated(times) else np.zeros(len(times), int)
    )


def thresholds_of(peaks: Peaks, times: pd.DataFrame) -> Thresholds | None:
    """What settles a threshold that varies. One by row may only follow the calendar."""
    if not isinstance(given := peaks.threshold, pd.Series):
        return None
    name, sites = str(given.name), [k for k in peaks.sites if k in given.index.names]
    if "time" not in given.index.names:
        table = given.rename(LEVEL).reset_index()
        return Thresholds(name, table, peaks.threshold_formula, tuple(sites))
    if BY_ROW in times and not times[BY_ROW].hasnans:
        values = times[BY_ROW].to_numpy()
        for keys in ([*sites, *keys] for keys in _KEYS if set(keys) <= set(times)):
            first, group = grouped(times, keys)
            if np.abs(values - values[first][group]).max() <= ROUNDING * np.ptp(values):
                table = times.iloc[first][keys].assign(**{LEVEL: values[first]})
                return Thresholds(name, table.reset_index(drop=True))
    return Thresholds(name)


def explained(values: pd.Series, groups: np.ndarray) -> float:
    """The share of a covariate's variance that lies between some groups of its rows."""
    if values.dtype.kind in "iuf":
        left = values - values.groupby(groups).transform("mean")
        return 1 - left.var() / values.var() if values.var() > 0 else 1.0
    # For labels, the chance that two rows differ is the variance.
    codes = pd.Series(distinct(values)[0])
    overall = 1 - (codes.value_counts(normalize=True) ** 2).sum()
    alike = codes.groupby([groups, codes]).transform("size") / codes.groupby(groups).transform(
        "size"
    )
    return 1 - (1 - alike.mean()) / overall if overall > 0 else 1.0


def tells_time_of_year(name: str, times: pd.DataFrame, sites: Sequence[str]) -> bool:
    """Whether a covariate runs through much the same values in every year."""
    if name in sites or name == "year":
        return False
    values, months = times[name], grouped(times, [*sites, "_month"])[1]
    within_sites = 1 - explained(values, grouped(times, sites)[1])
    left = 1 - explained(values, months)
    return name in TIME_OF_YEAR or (
        within_sites > ROUNDING and left < (1 - _BY_MONTH) * within_sites
    )
