"""Peaks over a threshold, and the time in which they were observed."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import describe, described, once_removed
from pymc_extremes.records.dtypes import as_written, is_beyond
from pymc_extremes.records.extraction.bounds import warn_of_bounds
from pymc_extremes.records.extraction.windows import window_of
from pymc_extremes.records.gate import Missing, admit_course, admit_series
from pymc_extremes.records.listed import listing_of
from pymc_extremes.records.results import Peaks
from pymc_extremes.records.time.timeline import (
    Length,
    Timeline,
    ending_year,
    is_bare,
    positive,
    timeline,
)


def _intervals_index(beyond: np.ndarray) -> float:
    """Ferro and Segers' estimate, from the numbers of observations between exceedances."""
    gaps = np.diff(beyond).astype(float)
    if not len(gaps):
        return np.nan
    if gaps.max() <= 2:
        return min(1.0, 2 * gaps.mean() ** 2 / np.mean(gaps**2))
    return min(1.0, 2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2)))


def _warn_if_clustered(line: Timeline, beyond: np.ndarray) -> None:
    following = np.count_nonzero(np.diff(beyond) == 1) / len(beyond)
    by_chance = len(beyond) / len(line.values)
    if len(beyond) >= 20 and following > by_chance + 0.4:
        warn(
            f"{following:.0%} of the exceedances directly follow another, so one event counts "
            "several times and intervals will be too narrow. Decluster with run=, such as run=3.",
            DataWarning,
        )


def _warn_if_gappy(line: Timeline, observed: float, years: float) -> None:
    missing = 1 - observed / (line.span[1] - line.span[0] + (line.step or 0))
    if missing > 0.01:
        warn(
            f"{missing:.0%} of the record is missing, so the rate is per {years:.4g} observed "
            "years. If the gaps held no peaks (dry days or an off season left out), pass the full "
            "length as years_observed=.",
            DataWarning,
        )


def peaks_over_threshold(
    series: Any,
    threshold: float,
    run: Length | None = None,
    *,
    minima: bool = False,
    rate: float | None = None,
    years_observed: float | None = None,
    start_month: int = 1,
    duration: Length | None = None,
    statistic: str = "sum",
    per_year: float | None = None,
    step: Length | None = None,
    duplicates: str = "error",
    column: Hashable = None,
    time: Hashable = None,
    units: str | None = None,
    missing: Missing = None,
) -> Peaks:
    """Take the peaks of a series that lie strictly beyond a threshold.

    The rate is per observed year: NaN and absent rows both count as gaps.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
        Indexed by dates (pandas or cftime), by years, or by position.
    threshold : float
        In the units and sign of the data.
    run : int or str, optional
        Exceedances more than this far apart, in steps or as a time such as ``"3D"``, belong to
        different clusters, and each cluster gives one peak. So ``run=3`` ends a cluster after
        three steps without an exceedance. By default every exceedance is a peak.
    minima : bool
        Take troughs below the threshold. They keep their sign.
    rate, years_observed : float, optional
        State one of them, in peaks a year or in years, to override what the times show. The other
        and ``exposure`` follow. A list of peaks needs one, unless its file gave the years, as
        the NRFA's .PT files do.
    start_month : int
        The first month of the years in ``table`` and ``exposure``.
    duration, statistic, per_year, step, duplicates, column, time, units, missing
        As in `block_maxima`.

    Returns
    -------
    Peaks
        Pass it to `fit` or `Model` as it is.

    Examples
    --------
    >>> peaks = pe.peaks_over_threshold(pe.datasets.load("rain"), 30, per_year=365)
    >>> len(peaks.table), round(peaks.years_observed)
    (152, 48)
    """
    if rate is not None and years_observed is not None:
        raise ValueError("Give rate= or years_observed=, not both: each fixes the other.")
    if not isinstance(threshold, int | float | np.number | np.ndarray) or not (
        np.ndim(threshold) == 0 and np.isfinite(threshold)
    ):
        raise ValueError(f"threshold must be one finite number, not {threshold!r}.")
    threshold = as_written(float(threshold))
    stated = rate is not None or years_observed is not None
    given, series = series, admit_series(series, column, time, minima, missing)
    if listing := listing_of(given, series):
        listing.check(threshold, minima, stated)
        if not stated:
            years_observed, stated = listing.years_observed, True
    if stated and per_year is None and is_bare(series.index):
        # Nothing says which year a peak fell in, so the record stays one period.
        series, per_year = series.reset_index(drop=True), len(series)
    line = timeline(
        series, per_year=per_year, step=step, duplicates=duplicates, units=units, events=stated
    )
    line.check_start_month(start_month)
    if not stated:  # a list of peaks may have been sorted by size
        admit_course(line.values)
    window = window_of(line, duration, statistic, minima)
    line = window.over_record(line)

    sign = -1 if minima else 1
    beyond = np.flatnonzero(is_beyond(line.values, threshold, sign))
    if not len(beyond):
        side, end, cure = ("below", "minimum", "Raise") if minima else ("above", "maximum", "Lower")
        raise ValueError(
            f"No value is {side} the threshold {threshold:g}: the {end} is "
            f"{sign * (sign * line.values).max():g}. {cure} the threshold, and check its units."
        )
    if run is None:
        _warn_if_clustered(line, beyond)
    apart = -1 if run is None else line.length(run, "run")
    opens = np.append(True, np.diff(line.ticks[beyond]) > apart)
    firsts, cluster, heights = np.flatnonzero(opens), opens.cumsum() - 1, sign * line.values[beyond]
    sizes = np.diff(firsts, append=len(beyond))
    tops = np.flatnonzero(heights == np.maximum.reduceat(heights, firsts)[cluster])
    peaks = beyond[tops[np.diff(cluster[tops], prepend=-1) > 0]]

    months = line.months(start_month, 12)
    edges, labels = line.clock.month_start(months), ending_year(months[1:])
    observed = line.observed(edges)
    years = observed / line.clock.year_length(edges)
    total = float(years.sum())
    if rate is not None:
        total = len(peaks) / positive(rate, "rate")
    elif years_observed is not None:
        total = positive(years_observed, "years_observed")
    else:
        _warn_if_gappy(line, observed.sum(), total)
        if len(beyond) == len(line.values):
            warn(
                "Every value is beyond the threshold. If the series lists only peaks, pass the "
                "length of the record as years_observed=.",
                DataWarning,
            )
    which = edges.searchsorted(line.ticks[peaks], side="right") - 1
    if listing and listing.periods and isinstance(line.times, pd.DatetimeIndex):
        year, shares = listing.exposure(line.time_of(peaks), start_month)
        labels, years = shares.index.to_numpy(), shares.to_numpy()
        which = labels.searchsorted(year)
    exposure = pd.DataFrame(
        {
            "year": labels,
            "years": years * (total / years.sum()),
            "count": np.bincount(which, minlength=len(labels)),
        }
    )
    table = pd.DataFrame(
        {
            "time": line.time_of(peaks),
            "year": labels[which],
            "value": line.values[peaks],
            "start": line.time_of(beyond[firsts]),
            "end": line.time_of(beyond[firsts + sizes - 1]),
            "exceedances": sizes,
        }
    )
    described(table, missing=once_removed(describe(given).codes(missing)))
    warn_of_bounds(series, table)
    return Peaks(
        table=table,
        threshold=threshold,
        years_observed=total,
        exposure=exposure[years > 0].reset_index(drop=True),
        extremal_index=len(peaks) / len(beyond),
        intervals_index=float(_intervals_index(beyond)),
        minima=bool(minima),
        name=line.name,
        units=window.units,
        window=window.label,
    )
