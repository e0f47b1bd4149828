"""A plain list of peaks, with the threshold and the years that the user states."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.records import names, tables
from pymc_extremes.records.admitted.censoring import read_bounds
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.dtypes import as_written, is_beyond
from pymc_extremes.records.extraction.cuts import BY_ROW, cut_of_rows
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.listed import Listing, listing_of
from pymc_extremes.records.results import Peaks, threshold_in_words
from pymc_extremes.records.time.watch import TIME_OF_YEAR, Watch

_DAYS = 365.2425
_UNLIKE = 0.1  # how far the stated years may be from those that the peaks span, without a word
_SUMMED = 1.5  # times the longest span: stated years beyond it are those of all sites together


def _site(table: pd.DataFrame, request: Request) -> str | None:
    """The column that tells stations apart, if the model or a keyword cares."""
    for given in (request.years_observed, request.threshold):
        if isinstance(given, Mapping) or (isinstance(given, pd.Series) and len(given) < len(table)):
            labels = set(given.keys())
            fitting = (k for k in table if not names.is_time(k) and set(table[k]) <= labels)
            if (found := next(fitting, None)) or given is request.years_observed:
                if found is None:
                    raise ValueError(
                        "years_observed is given by site, but no column of the data holds just "
                        "those labels. Give the years of every site."
                    )
                return found
    used = [name for name in request.columns if name in table and names.is_place(name)]
    return used[0] if used else None


def _years_by_site(table: pd.DataFrame, site: str, given: Any) -> pd.Series:
    if not isinstance(given, Real):
        return pd.Series(given, dtype=float)
    sites = pd.Series(float(given), table[site].unique())
    if (year := tables.years_of(table)) is None:
        return sites
    spans = pd.Series(year).groupby(table[site].to_numpy()).agg(np.ptp) + 1
    return sites if given <= _SUMMED * spans.max() else given * spans / spans.sum()


def _dates(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    times = tables.times_of(table)
    dated = isinstance(times, pd.DatetimeIndex) and not times.hasnans
    return times.tz_localize(None) if dated else None


def _days_around(dates: pd.DatetimeIndex, years: float) -> pd.DatetimeIndex:
    """The likeliest days of a record that is so long and has these peaks."""
    first, last = dates.min().normalize(), dates.max().normalize()
    spare = pd.Timedelta(days=max(0, round((years * _DAYS - (last - first).days) / 2)))
    start, end = first - spare, last + spare
    # A few days of a further year would need covariates that the user has no cause to have.
    if years <= last.year - first.year + 1:
        least, most = first.replace(month=1, day=1), last.replace(month=12, day=31)
        shift = max(least, start) - start + min(most, end) - end
        start, end = max(least, start + shift), min(most, end + shift)
    return pd.date_range(start, end)


def _spread(
    table: pd.DataFrame, years: float, listing: Listing | None, needed: bool, gate: Gate
) -> tuple[pd.DataFrame, pd.DataFrame, Watch | None]:
    """One site's peaks and its time by year, as far as the model needs it and the list shows it."""
    dates, year = _dates(table), tables.named_years(table)
    known, watch = listing is not None and bool(listing.periods), None
    if dates is not None and (known or needed):
        if known and listing:
            watch = listing.watch(dates, years, start_month=10)
        else:
            watch = Watch.of_days(_days_around(dates, years), years)
        calendar = watch.months.at(dates.as_unit("us").asi8)
        if year is not None and (year != calendar["year"]).any():  # the user counts other years
            watch = None
        else:
            year = calendar["year"]
            table = table.assign(**{k: v for k, v in calendar.items() if k not in table})
    if watch is None and not (needed and year is not None and np.isfinite(year).all()):
        return table, pd.DataFrame({"years": [years]}), None
    assert year is not None
    if not known and abs(np.ptp(year) + 1 - years) > max(_UNLIKE * years, 2):
        message = (
            f"The peaks run from {year.min():.0f} to {year.max():.0f}, but years_observed is "
            f"{years:.4g}. A list does not show when the gauge ran, so the time is spread evenly. "
            "To say when it did, pass the whole series to pe.peaks_over_threshold."
        )
        gate.findings.append(Finding("unknown gaps", message))
    if watch is None:
        labels = np.arange(int(year.min()), int(year.max()) + 1)
        exposure = pd.DataFrame({"year": labels, "years": years / len(labels)})
        return table.assign(year=np.floor(year).astype(int)), exposure, None
    by_year = pd.Series(watch.years).groupby(watch.months.year).sum()
    return table, by_year[by_year > 0].rename_axis("year").reset_index(name="years"), watch


def listed_peaks(data: Any, request: Request, gate: Gate) -> Peaks:
    """Take the values that are beyond the threshold, with their bounds as ``_lower, _upper``."""
    table, default = tables.as_table(data)
    name, sign = request.response_in(table, default), request.sign
    years, listing = request.years_observed, listing_of(table, table[name])
    stated = pd.Series(years if hasattr(years, "keys") else [years], dtype=float)
    no_number = isinstance(request.threshold, Real) and not np.isfinite(float(request.threshold))
    if request.threshold is None or no_number or not ((stated > 0) & (stated < np.inf)).all():
        raise ValueError(
            f'family="{request.family}" needs to know the threshold and how long it was '
            "watched. Pass pe.peaks_over_threshold(series, threshold), or for a list of peaks "
            "give threshold= and a positive years_observed=."
        )
    table = tables.with_index(table) if table.index.nlevels > 1 else table
    site = _site(table, request)
    if isinstance(request.threshold, Real):
        threshold: Any = as_written(float(request.threshold))
    else:
        table = table.assign(**{BY_ROW: cut_of_rows(request.threshold, table, name, site, sign)})
        threshold = table[BY_ROW].to_numpy()
        if listing:
            listing.check(threshold.min(), request.minima, True)
    if listing and "rejected" in table:  # the reader has said so, and taken off their time
        table = table[~table["rejected"] | table[name].notna()]
    lower, upper = read_bounds(table, name, request, gate)
    keep = gate.complete_rows(table[[]], np.isinf(lower) & np.isinf(upper), name)
    beyond = keep & is_beyond(
        upper, sign * (table[BY_ROW].to_numpy() if np.ndim(threshold) else threshold), 1
    )
    if keep.any() and not beyond.any():
        named = threshold_in_words(threshold)
        raise ValueError(
            f"No value is beyond {named if np.ndim(threshold) else f'the threshold {named}'}: the "
            f"most extreme is {sign * upper[keep].max():g}. Choose another threshold."
        )
    if short := keep.sum() - beyond.sum():
        message = f"Left out {short} values not beyond the threshold."
        gate.findings.append(Finding("short of the threshold", message))
    table = table.assign(value=table[name], _lower=lower, _upper=upper)
    peaks = Peaks(table[beyond], threshold, np.nan, table, name=name)
    return _with_time(
        replace(peaks, units=describe(table).unit(name)), site, request, listing, gate
    )


def _with_time(
    peaks: Peaks, site: str | None, request: Request, listing: Listing | None, gate: Gate
) -> Peaks:
    """Give the peaks their observed time, and a threshold by what it varies with."""
    table, threshold, sites = peaks.table, peaks.threshold, (site,) if site else ()
    lacking = {"year", *TIME_OF_YEAR} & set(request.columns) - set(table) - set(table.index.names)
    timed = set(request.rate_columns or ()) - set(sites)
    needed = bool(len(table) and (timed or lacking or request.historical or request.cluster))
    if site is None:
        table, exposure, watch = _spread(table, request.years_observed, listing, needed, gate)
        watches: dict[tuple[Any, ...], Watch] = {(): watch} if watch else {}
    else:
        parts, watches = [], {}
        rows = table.assign(_row=np.arange(len(table)))
        for label, years in _years_by_site(peaks.exposure, site, request.years_observed).items():
            own = rows[rows[site] == label]
            # A site without peaks is taken to have run when the others did.
            found, time, watch = _spread(own if len(own) else rows, years, None, needed, gate)
            parts.append((found[: len(own)], time.assign(**{site: label})))
            watches |= {(label,): watch} if watch else {}
        table, exposure = (pd.concat(tables) for tables in zip(*parts, strict=True))
        table = table.sort_values("_row")
    if np.ndim(threshold):
        name = request.threshold if isinstance(request.threshold, str) else BY_ROW
        threshold = table[BY_ROW].rename(name if name in table else BY_ROW).rename_axis(None)
        if site and threshold.groupby(table[site].to_numpy()).nunique().max() == 1:
            by_site = peaks.exposure.groupby(site, observed=True)[BY_ROW].first()
            threshold = by_site.rename(threshold.name)
        else:
            threshold = threshold.reset_index(drop=True).rename_axis("time")
        threshold = threshold if threshold.nunique() > 1 else float(threshold.iloc[0])
    exposure = exposure.reset_index(drop=True)
    return replace(
        peaks,
        table=table,
        threshold=threshold,
        years_observed=float(exposure["years"].sum()),
        exposure=exposure,
        sites=sites,
        _watches=watches,
    )
