"""Peaks over a threshold, of one series or of many."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.columns import as_series
from pymc_extremes.records.description import describe, described, once_removed
from pymc_extremes.records.extraction.cuts import BY_ROW
from pymc_extremes.records.extraction.grids import is_grid
from pymc_extremes.records.extraction.sites import Findings, Splitter
from pymc_extremes.records.extraction.storms import Found, Storms
from pymc_extremes.records.extraction.windows import window_of
from pymc_extremes.records.gate import Missing
from pymc_extremes.records.listed import listing_of, lists_peaks
from pymc_extremes.records.results import Peaks, threshold_in_words
from pymc_extremes.records.time.timeline import Length, Timeline, is_bare, timeline
from pymc_extremes.records.wording import counted, listed

type Sites = Mapping[tuple[Any, ...], Found]


def _stacked(found: Sites, sites: Sequence[str], part: str) -> pd.DataFrame:
    """One of each site's tables, under each other and with the site's label in front."""
    tables = [pd.DataFrame(getattr(own, part)) for own in found.values()]
    table = pd.concat([own for own in tables if len(own)] or tables[:1], ignore_index=True)
    labels = pd.DataFrame(list(found), columns=list(sites))
    labels = labels.iloc[np.repeat(np.arange(len(found)), list(map(len, tables)))]
    return pd.concat([labels.reset_index(drop=True), table], axis=1) if sites else table


def _threshold(found: Sites, sites: Sequence[str]) -> float | pd.Series:
    """One number or curve if all sites share it, and else each site's under its label."""
    each: dict[Any, Any] = {label: own.threshold for label, own in found.items()}
    first, curves = next(iter(each.values())), [v for v in each.values() if np.ndim(v)]
    if not curves:
        if len(set(each.values())) == 1:
            return first
        index = pd.DataFrame(list(each), columns=list(sites)).set_index(list(sites)).index
        return pd.Series(list(each.values()), index)
    if len(curves) == len(each) and all(curve.equals(first) for curve in curves):
        return first
    like = curves[0]
    return pd.concat({k: v if np.ndim(v) else like * 0 + v for k, v in each.items()}, names=sites)


def _warn_of_bounds(table: pd.DataFrame) -> None:
    for side in ("lower", "upper"):
        if f"value_{side}" in table and len(rows := table.dropna(subset=f"value_{side}")):
            shown = (f"{row.value:g} in {row.year}" for row in rows.itertuples())
            warn(
                f"The file gives only the {side} bound of {counted(len(rows), 'extreme')}: "
                f"{listed(shown)}. A fit takes them as censored, by the column 'value_{side}' of "
                "the result's table.",
                DataWarning,
            )


def _none_beyond(found: Sites, threshold: Any, minima: bool) -> ValueError:
    side, end, cure = ("below", "minimum", "Raise") if minima else ("above", "maximum", "Lower")
    most = (min if minima else max)(own.most_extreme for own in found.values())
    named = threshold_in_words(threshold)
    return ValueError(
        f"No value is {side} {named if np.ndim(threshold) else f'the threshold {named}'}: the "
        f"{end} is {most:g}. {cure} the threshold, and check its units."
    )


def peaks_over_threshold(
    series: Any,
    threshold: Any,
    run: Length | None = None,
    *,
    minima: bool = False,
    rate: float | None = None,
    years_observed: float | Mapping[Any, float] | None = None,
    start_month: int = 1,
    season: str | Sequence[int] | None = None,
    site: Hashable = None,
    cap: float | None = None,
    duration: Length | None = None,
    statistic: str = "sum",
    per_year: float | None = None,
    step: Length | None = None,
    duplicates: str = "error",
    column: Hashable | list[Hashable] = None,
    time: Hashable = None,
    units: str | None = None,
    missing: Missing = None,
) -> Peaks:
    """Take the peaks of a series that lie strictly beyond a threshold.

    The rate is per observed year: NaN and absent rows both count as gaps. Where the peaks and the
    gaps both follow the season, each month is weighed by its own rate.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
        Indexed by dates (pandas or cftime), by years, or by position. A DataArray may have further
        dimensions, and be backed by Dask. The other columns of a DataFrame are carried to each
        peak, and the fit's formulas can use them.
    threshold : float, str, Quantile, array_like, Series, mapping or DataArray
        In the units and sign of the data. To vary, it is a column's name, a value for each row,
        or labelled values: by time, by site, or by ``month``, ``day_of_year`` or ``year``. A
        `Quantile`, or text such as ``"98%"``, is found for each series. ``"auto"`` takes the
        choice of `choose_threshold`, for one series.
    run : int or str, optional
        Exceedances more than this far apart, in steps or as a time such as ``"3D"``, belong to
        different clusters, and each cluster gives the value that is furthest beyond its threshold.
        So ``run=3`` ends a cluster after three steps without an exceedance. By default every
        exceedance is a peak.
    minima : bool
        Take troughs below the threshold. They keep their sign.
    rate : float, optional
        Peaks a year at every site, to override what the times show. ``exposure`` follows.
    years_observed : float or mapping, optional
        The length of the record, for every site or by site, in place of `rate`. A list of peaks
        needs one of the two, unless its file gave the years, as the NRFA's .PT files do.
    start_month : int
        The first month of the years in ``table`` and ``exposure``.
    season : str or sequence of int, optional
        One run of months a year, such as ``"JJA"`` or ``[11, 12, 1, 2]``. Each such season counts
        as one year, so rates and levels are those of these months alone.
    site : str, optional
        The column that tells stations apart. One with a name such as ``station`` is found unasked.
        For a table with a column for each station, give a list of them as `column`.
    cap : float, optional
        The most that the gauge can read. A storm that reaches it is known only to be that large.
    duration, statistic, per_year, step, duplicates, column, time, units, missing
        As in `block_maxima`.

    Returns
    -------
    Peaks
        Pass it to `fit` or `Model` as it is; or with several sites, to `fit_sites`.

    Examples
    --------
    >>> peaks = pe.peaks_over_threshold(pe.datasets.load("rain"), 30, per_year=365)
    >>> len(peaks.table), round(peaks.years_observed)
    (152, 48)
    """
    if rate is not None and years_observed is not None:
        raise ValueError("Give rate= or years_observed=, not both: each fixes the other.")
    if cap is not None and not (isinstance(cap, int | float | np.number) and np.isfinite(cap)):
        raise ValueError(f"cap is {cap!r}, but it must be one finite number.")
    if cap is not None and duration is not None:
        raise ValueError("cap= bounds single readings, so it cannot go with duration=.")
    stated = rate is not None or years_observed is not None
    one = column[0] if isinstance(column, list) else column
    listing = listing_of(series, as_series(series, one, time)) if lists_peaks(series) else None
    if listing and not stated and listing.intact:
        years_observed = listing.years_observed
    elif listing:
        listing.check(None if not stated else listing.threshold, minima, stated)
    stated = stated or listing is not None

    def to_line(values: pd.Series) -> Timeline:
        count = per_year
        if stated and per_year is None and is_bare(values.index):
            # Nothing says which year a peak fell in, so the record stays one period.
            values, count = values.reset_index(drop=True), len(values)
        return timeline(
            values, per_year=count, step=step, duplicates=duplicates, units=units, events=stated
        )

    sign, findings = -1 if minima else 1, Findings()
    storms = Storms(threshold, run, sign, rate, years_observed, start_month, season, cap, listing)
    found: dict[tuple[Any, ...], Found] = {}
    splitter = Splitter(column, time, site, minima, missing, threshold, to_line, findings)
    for own in splitter.sites(series):
        if not found:
            sites, name = tuple(own.label), own.line.name
            window = window_of(own.line, duration, statistic, minima)
        elif own.shared is None:  # stations may have different steps
            window = window_of(own.line, duration, statistic, minima)
        found[tuple(own.label.values())] = taken = storms.of(own, window)
        findings.add(own.label, taken.findings)
    if not found:
        raise ValueError("The data have no values. Check the column and any selection of rows.")

    table, cut = _stacked(found, sites, "table"), _threshold(found, sites)
    if listing:
        listing.check(float(np.min(cut)), minima, True)
    if not len(table):
        raise _none_beyond(found, cut, minima)
    findings.report()
    if isinstance(cut, pd.Series):
        is_column = isinstance(threshold, str) and threshold in table
        cut = cut.rename(threshold if is_column else BY_ROW)
        own_number = [np.nan if np.ndim(v.threshold) else v.threshold for v in found.values()]
        constant = np.repeat(own_number, [len(v.table["value"]) for v in found.values()])
        table[BY_ROW] = np.where(np.isnan(constant), table.get(BY_ROW, np.nan), constant)
    exposure = _stacked(found, sites, "exposure").astype({"count": int})
    if all(own.watch.weights is None for own in found.values()):
        del exposure["weighted_years"]
    if cap is None:
        _warn_of_bounds(table)
    described(table, missing=once_removed(describe(series).codes(missing)))
    coords = {}
    if is_grid(series):  # an axis without labels gets numbers, which keep the grid's shape
        coords = series.assign_coords({dim: series[dim] for dim in sites}).coords
    total = exposure["years"].sum()
    if isinstance(years_observed, int | float | np.number):  # as stated, without the sum's rounding
        total = years_observed * len(found)
    return Peaks(
        table=table,
        threshold=cut,
        years_observed=float(total),
        exposure=exposure,
        extremal_index=len(table) / sum(own.exceedances for own in found.values()),
        intervals_index=float(pd.Series([own.intervals_index for own in found.values()]).mean()),
        minima=bool(minima),
        name=name,
        units=window.units,
        window=window.label,
        sites=sites,
        threshold_formula=next(iter(found.values())).formula,
        _watches={label: own.watch for label, own in found.items()},
        _coords={k: v.variable for k, v in coords.items() if set(v.dims) <= set(sites)},
    )
