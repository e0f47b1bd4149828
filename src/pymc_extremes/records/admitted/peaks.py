"""Peaks, their covariates and their observed time, as the record of a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_extremes.records import tables
from pymc_extremes.records.admitted.censoring import read_bounds
from pymc_extremes.records.admitted.exposure import Exposure, Thresholds
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.peak_history import with_history
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.admitted.stretches import (
    Covariates,
    explained,
    months_of_peaks,
    stretches,
    tells_time_of_year,
    thresholds_of,
)
from pymc_extremes.records.extraction.cuts import BY_ROW
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.groups import grouped, matched
from pymc_extremes.records.results import Peaks

_AGREEING = 0.99  # of the peaks, with the calendar; a change of clocks may move a few
_LEAST_YEARS = 1e-9  # of a month without peaks, once weighted: a Poisson mean cannot be 0
_BETWEEN_YEARS = 0.5  # the share of a threshold's variance above which it is a trend


def _bounds(table: pd.DataFrame, request: Request, gate: Gate) -> np.ndarray:
    """Each peak's bounds, with large as extreme."""
    if "_lower" in table:  # of a list, which has been read
        return table[["_lower", "_upper"]].to_numpy().T
    # Extraction leaves a capped value in its place, and repeats it as the one bound.
    ends = table.filter(["value_lower", "value_upper"])
    one_sided = (ends.notna().sum(axis=1) == 1) & ends.eq(table["value"], axis=0).any(axis=1)
    announced = (
        ("value_lower" if "value_lower" in ends else None),
        ("value_upper" if "value_upper" in ends else None),
    )
    if one_sided.any() and request.bounds is None:
        request = replace(request, bounds=announced)
    return read_bounds(table.assign(value=table["value"].mask(one_sided)), "value", request, gate)


def _beyond(bounds: np.ndarray, starts: np.ndarray | float, labels: pd.Index) -> np.ndarray:
    """A peak is beyond its threshold, so a bound that says only that is no bound."""
    lower, upper = bounds
    if (unsure := (np.isfinite(lower) & (lower < starts)) | (upper <= starts)).any():
        raise ValueError(
            f"The value at {labels[unsure][0]} may be short of the threshold, so it is not known "
            "to be a peak. Use a threshold outside its bounds, or narrow them."
        )
    return np.array([np.where((lower == starts) & (upper < np.inf), -np.inf, lower), upper])


def _is_known(name: str, table: pd.DataFrame, times: pd.DataFrame, sites: list[str]) -> bool:
    """Whether a covariate has a value at all times, and the peaks' values are those."""
    if name not in times or times[name].hasnans or (name not in table):
        return False
    keys = dict.fromkeys([*sites, *times.columns.intersection(["year", "_month"]), name])
    return bool(np.mean(matched(table, times, keys) >= 0) >= _AGREEING)


def _unknown(name: str, times: pd.DataFrame, request: Request) -> ValueError:
    if name in times and times[name].hasnans:
        row = times[times[name].isna()].iloc[0]
        when = f"{row['year']:.0f}" if "year" in row else "some time"
        return ValueError(
            f"A peak or a covariate is missing at {when}: {name} moves the rate, so it needs a "
            "value at every observed time. Supply it, or cut that time from the series."
        )
    who = (
        "A point process with covariates needs them"
        if request.family == "pp"
        else "A rate needs its covariates"
    )
    return ValueError(
        f"{who} for the times without peaks too, and {name} is not known then. Give "
        "pe.peaks_over_threshold a table that has it as a column, or pass covariates= by year, "
        "month or date. For stations in a list of peaks, give years_observed={station: years}."
    )


def _worth(table: pd.DataFrame, times: pd.DataFrame, sites: list[str]) -> np.ndarray | None:
    """Each peak's weight in a year without gaps, if its month's coverage matters."""
    if np.array_equal(times["_years"], times["_weighted"]):
        return None
    sums = times.groupby([*sites, "_month"], observed=True)[["_share", "_years"]].transform("sum")
    worth = (sums["_share"] / sums["_years"]).to_numpy()
    return worth[matched(table, times, [*sites, "_month"])]


def _exposure(
    table: pd.DataFrame,
    times: pd.DataFrame,
    known: list[str],
    rated: list[str],
    seasonal: list[str],
    sites: list[str],
) -> tuple[Exposure, np.ndarray]:
    """Merge the stretches, and find the cells and spans; `rated` are the covariates of the rate."""
    by_year = ["year"] if "year" in times else []
    worth, observed = _worth(table, times, sites), float(times["_years"].sum())
    time = times["_years" if set(rated) & set(seasonal) else "_weighted"]
    kept = list(dict.fromkeys([*by_year, *sites, *known]))
    first, group = grouped(times, [*kept, "_month"])
    years, share = np.bincount(group, time).clip(_LEAST_YEARS), np.bincount(group, times["_share"])
    frame, month = times.iloc[first][kept].reset_index(drop=True), times["_month"].to_numpy()[first]
    span, rows = grouped(frame, by_year)[1], matched(table, frame, by_year)
    # Where the rate holds for whole years, each is a row of the model.
    yearly = len(grouped(frame, [*by_year, *rated])[0]) == span.max() + 1
    keys = list(dict.fromkeys([*by_year, *rated])) if yearly else rated
    (first, cell), of_peak = grouped(frame, keys), matched(table, frame, keys)
    if (lost := (rows < 0) | (of_peak < 0)).any():
        raise ValueError(
            f"The peak at {table.index[lost][0]} falls outside the observed time, going by its "
            f"{' and '.join(keys)}. Leave those columns as the extraction made them."
        )
    cells = tables.label_by_year(frame.iloc[first][keys].reset_index(drop=True))[rated]
    dated = bool(month.max() > 1 and table["_month"].all())
    exposure = Exposure(
        frame,
        years,
        span,
        cell,
        cells,
        cell[of_peak],
        observed,
        share,
        month if dated else None,
        table["_month"].to_numpy() if dated else None,
        worth,
        tuple(seasonal),
        tuple(sites),
        None if worth is None else np.bincount(group, times["_years"]),
    )
    return exposure, span[rows]


def _with_every_category(frame: pd.DataFrame, exposure: Exposure, names: list[str]) -> pd.DataFrame:
    """Add a row for each season or site without peaks, whose law the whole year needs too."""
    for name in names:
        if frame[name].dtype.kind not in "iuf" or name in ("month", *exposure.sites):
            rows = exposure.frame.drop_duplicates(name)
            rows = rows[~rows[name].isin(frame[name])]
            filled = frame.iloc[np.zeros(len(rows), int)].set_axis(rows.index)
            filled = filled.assign(**{key: rows[key] for key in rows if key in frame})
            labels = [f"{name} {label}" for label in rows[name]]
            frame = pd.concat([frame, filled.set_axis(labels)]) if len(rows) else frame
    return frame


def _rate_columns(request: Request, peaks: Peaks, columns: list[str], by_time: bool) -> list[str]:
    if by_time:
        return [k for k in columns if k != request.cluster or k in (request.rate_columns or ())]
    if request.rate_columns is not None:
        return list(request.rate_columns)
    # Stations that the model tells apart do not share one rate, unless the user says so.
    return [name for name in peaks.sites if name in columns and len(peaks.sites) == 1]


def read_peaks(peaks: Peaks, request: Request, gate: Gate, by_time: bool) -> Observations:
    """The record of some peaks. With `by_time` its rows are cells of time, and else the peaks."""
    sites, covariates = list(peaks.sites), Covariates(request.covariates, peaks.sites)
    given = peaks.threshold
    by_row = isinstance(given, pd.Series) and "time" in given.index.names
    wanted = [*request.columns, *covariates.keys, *getattr(given, "index", pd.Index([])).names]
    times = stretches(peaks, [k for k in wanted if k != "time" or not by_row] + [BY_ROW] * by_row)
    thresholds: Thresholds | None = thresholds_of(peaks, times)
    table = covariates.joined(tables.with_index(peaks.table), required=True)
    if thresholds and thresholds.table is None:
        table[thresholds.name] = table[BY_ROW]
        times = times.assign(**{thresholds.name: times[BY_ROW]}) if BY_ROW in times else times
    times, dated = covariates.joined(times), bool(times["_month"].any())
    table = table.assign(_month=months_of_peaks(table) if dated else 0)
    if dated and not table["_month"].any():  # the steps of an undated year
        table["_month"] = -1
    if "year" in times and "time" in table:
        table = table.set_index("time", drop=False)

    of_threshold = thresholds.columns if thresholds else []
    clustered_only = [request.cluster] if request.cluster not in request.modelled else []
    columns = list(dict.fromkeys([*request.modelled, *of_threshold]))
    everything = list(dict.fromkeys([*columns, *filter(None, clustered_only)]))
    rated = columns if by_time else _rate_columns(request, peaks, columns, by_time)
    frame = gate.covariates(table, everything)
    table = table.assign(**frame)
    comparable = times if (table["_month"] >= 0).all() else times.drop(columns="_month")
    known = [name for name in everything if _is_known(name, table, comparable, sites)]
    for name in (name for name in rated if name not in known):
        raise _unknown(name, times, request)
    seasonal = [k for k in known if k in columns and tells_time_of_year(k, times, sites)]
    # Of other things that change within the year, such as a direction, the peaks are a sample.
    needed, year = {*rated, *of_threshold, *seasonal, request.cluster}, tables.years_of(table)
    lasting = grouped(times, times.columns.intersection([*sites, "year"]))[1]
    known = [k for k in known if k in needed or explained(times[k], lasting) > _AGREEING]
    if thresholds and thresholds.table is None and thresholds.name not in seasonal:
        lasts = year is not None and explained(frame[thresholds.name], year) > _BETWEEN_YEARS
        seasonal += [] if lasts or year is None else [thresholds.name]

    lower, upper = _bounds(table, request, gate)
    if (lacking := (np.isinf(lower) & np.isinf(upper)) | frame.isna().any(axis=1)).any():
        raise ValueError(
            f"A peak or a covariate is missing at {table.index[lacking][0]}, and dropping peaks "
            "would distort their rate. Supply it, or cut that time from the series."
        )
    starts = request.sign * table[BY_ROW].to_numpy(float) if thresholds else None
    least = float(np.min(request.sign * given))
    lower, upper = _beyond(
        np.array([lower, upper]), least if starts is None else starts, table.index
    )
    table["_month"] = table["_month"].clip(lower=0)
    exposure, span = _exposure(table, times, known, rated, seasonal, sites)
    cluster = None if request.cluster is None else frame[request.cluster].to_numpy()
    frame, rows = exposure.cells, exposure.cell_of_peak
    if not by_time:
        timed = [name for name in (*rated, *of_threshold, *seasonal) if name in known]
        frame = _with_every_category(table[columns], exposure, timed if rated or thresholds else [])
        rows = np.arange(len(table))
    record = Observations(
        lower=lower,
        upper=upper,
        labels=table.index,
        frame=frame,
        name=peaks.name,
        units=peaks.units,
        threshold=least,
        years=np.bincount(exposure.span, exposure.years),
        span=span,
        rows=rows if by_time or len(frame) > len(table) else None,
        year=year,
        cluster=cluster,
        exposure=exposure,
        thresholds=thresholds,
        starts=starts,
    )
    return (
        with_history(record, request, covariates, gate, by_time) if request.historical else record
    )
