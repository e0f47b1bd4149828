"""The peaks of one series, and the time in which they were observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.records.description import describe
from pymc_extremes.records.dtypes import is_beyond
from pymc_extremes.records.extraction.bounds import ABOVE, BELOW
from pymc_extremes.records.extraction.cuts import BY_ROW, Cut, as_probability, cut_of
from pymc_extremes.records.extraction.sites import Site
from pymc_extremes.records.extraction.windows import Window
from pymc_extremes.records.gate import Course, Finding, Gate
from pymc_extremes.records.listed import Listing
from pymc_extremes.records.time.clocks import DAY, YearNumbers
from pymc_extremes.records.time.timeline import Length, Timeline, positive
from pymc_extremes.records.time.watch import Months, Watch
from pymc_extremes.records.wording import counted, listed

# Columns of the data that are not carried to the peaks, whose table has its own.
_OWN = ("time", "year", "value", "start", "end", "exceedances")
_GAPPY = 0.01  # the missing share of a record that is worth a word
_MOVED = 0.1  # the change in the rate, from weighing the months, that is worth one without gaps


class Found(NamedTuple):
    """What one series gives."""

    table: dict[str, Any]
    threshold: float | pd.Series
    formula: str | None
    watch: Watch
    exposure: dict[str, np.ndarray]
    exceedances: int
    intervals_index: float
    most_extreme: float
    findings: list[Finding]


def _intervals_index(beyond: np.ndarray) -> float:
    """Ferro and Segers' estimate, from the numbers of observations between exceedances."""
    gaps = np.diff(beyond).astype(float)
    if not len(gaps):
        return np.nan
    if gaps.max() <= 2:
        return min(1.0, 2 * gaps.mean() ** 2 / np.mean(gaps**2))
    return min(1.0, 2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2)))


def _clustered(beyond: np.ndarray, count: int) -> list[Finding]:
    following = np.count_nonzero(np.diff(beyond) == 1) / max(len(beyond), 1)
    if len(beyond) < 20 or following <= len(beyond) / count + 0.4:
        return []
    message = (
        f"{following:.0%} of the exceedances directly follow another, so one event counts "
        "several times and intervals will be too narrow. Decluster with run=, such as run=3."
    )
    return [Finding("clustered", message)]


def _gaps(watch: Watch, spanned: np.ndarray, peaks: int) -> list[Finding]:
    """What the missing time does to the rate; `spanned` is each month's time without gaps."""
    years, weighted, months = watch.years.sum(), watch.weighted_years.sum(), watch.months
    missing = 1 - years / spanned.sum()
    if missing <= _GAPPY and abs(weighted / years - 1) <= _MOVED:
        return []
    message = f"{missing:.0%} of the record is missing, so the rate is per {years:.4g} observed "
    message += "years."
    if missing <= _GAPPY:
        message = "The record holds some months more often than others."
    never = np.unique(months.month[(months.by_month(watch.years) == 0) & (spanned > 0)])
    if watch.weights is not None:
        message += (
            " The peaks follow the season, so each month is weighed by its own rate: that makes "
            f"{peaks / weighted:.3g} peaks in a whole year, where the plain count is "
            f"{peaks / years:.3g}. For intervals that allow for the season, fit with "
            'rate="~ s(day_of_year, period=365.25)".'
        )
    if len(never):
        message += (
            f" Month {listed(never, 11)} is never observed, and is taken to be like the others. "
            "For the levels of the observed months alone, name those in season=."
        )
    elif watch.weights is None:
        message += (
            " If the gaps held no peaks (dry days or an off season left out), pass the full "
            "length as years_observed=."
        )
    return [Finding("gaps", message)]


def _threshold(cut: Cut, line: Timeline) -> float | pd.Series:
    if cut.curve is not None:
        return cut.curve
    if not np.ndim(cut.values):
        return float(cut.values)
    return pd.Series(cut.values, line.times[line.rows].rename("time"))


def _only(line: Timeline, keep: np.ndarray) -> Timeline:
    return replace(line, values=line.values[keep], ticks=line.ticks[keep], rows=line.rows[keep])


def _without_gaps(line: Timeline, months: Months) -> np.ndarray:
    """Each month's time between the first row and the last."""
    if isinstance(line.clock, YearNumbers):  # whose rows do not say when in the year they came
        first, last = months.place(np.array(line.span))
        return np.isin(np.arange(len(months.year)), np.arange(first, last + 1)).astype(float)
    last = line.span[1] + (line.step or 1) - 1
    return months.observed(replace(line, step=None, span=(line.span[0], last)))


def _meant_as_quantile(threshold: Any, sign: int, share: float) -> list[Finding]:
    """A number such as 0.95 that a large `share` of the values pass, and far more than 5%."""
    if not isinstance(threshold, float | np.floating):
        return []
    tail = 1 - threshold if sign > 0 else threshold
    if not (0 < tail < 0.21 and share > max(0.25, 2 * tail)):
        return []
    message = (
        f"The threshold {threshold:g} is taken in the data's units, and {share:.0%} of the values "
        f'pass it. For a quantile, write "{100 * threshold:g}%".'
    )
    return [Finding("threshold too mild", message, advisory=True)]


@dataclass(frozen=True)
class Storms:
    """The arguments of an extraction that say what to take from each series."""

    threshold: Any
    run: Length | None
    sign: int
    rate: float | None
    years_observed: Any
    start_month: int
    season: str | Sequence[int] | None
    cap: float | None
    listing: Listing | None

    def _peaks(self, line: Timeline, excess: np.ndarray, beyond: np.ndarray) -> list[np.ndarray]:
        """The place of each cluster's peak in the line, and its first and size among `beyond`."""
        if not len(beyond):
            return [beyond] * 3
        apart = -1 if self.run is None else line.length(self.run, "run")
        opens = np.append(True, np.diff(line.ticks[beyond]) > apart)
        firsts, cluster = np.flatnonzero(opens), opens.cumsum() - 1
        tops = np.flatnonzero(excess == np.maximum.reduceat(excess, firsts)[cluster])
        peaks = beyond[tops[np.diff(cluster[tops], prepend=-1) > 0]]
        return [peaks, firsts, np.diff(firsts, append=len(beyond))]

    def _stated_years(self, site: Site, peaks: int) -> float | None:
        if self.rate is not None:
            return max(peaks, 1) / positive(self.rate, "rate")
        given = self.years_observed
        if site.label and hasattr(given, "keys"):
            given = given.get(next(iter(site.label.values())))
        elif given is None:
            return None
        return positive(given, "years_observed")

    def _as_stated(self, watch: Watch, line: Timeline, total: float, times: pd.Index) -> Watch:
        """The time of a record whose length is stated; `times` are those of its peaks."""
        if self.listing and self.listing.periods and isinstance(times, pd.DatetimeIndex):
            if self.season is not None:
                raise ValueError("season= needs the series itself, and the file lists only peaks.")
            return self.listing.watch(times, total, self.start_month)
        months = watch.months
        if line.step is None or total > (1 + _GAPPY) * watch.years.sum():
            # The time between the rows was watched too, though nothing else is known of it.
            step = DAY if line.clock.timed else 1
            ticks = np.arange(line.span[0] // step, line.span[1] // step + 1) * step
            ticks = np.union1d(ticks.clip(min=line.span[0]), line.ticks)
            watch = Watch(
                months, _without_gaps(line, months), ticks[months.place(ticks) >= 0], step
            )
        return replace(watch, years=watch.years * total / watch.years.sum())

    def _bounds(
        self, site: Site, line: Timeline, beyond: np.ndarray, peaks: np.ndarray, firsts: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The values of the peaks that are only bounds, because of a cap or an agency's mark."""
        marked, values = describe(site.series).marked_bounds, line.values[peaks]
        if not len(peaks) or (self.cap is None and not marked):
            return {}
        further, milder = ((ABOVE, "lower"), (BELOW, "upper"))[:: self.sign]
        marks = np.asarray(pd.Series(line.time_of(beyond)).map(marked), dtype=object)
        capped = marks == further[0]
        if self.cap is not None:
            capped |= self.sign * line.values[beyond] >= self.sign * self.cap
        # Any value of a storm that went off the scale may have been its peak.
        capped = np.logical_or.reduceat(capped, firsts)
        short = (marks[beyond.searchsorted(peaks)] == milder[0]) & ~capped
        sides = {f"value_{further[1]}": capped, f"value_{milder[1]}": short}
        return {k: np.where(rows, values, np.nan) for k, rows in sides.items() if rows.any()}

    def of(self, site: Site, window: Window) -> Found:
        """Take the peaks of one series."""
        line, gate = site.line, Gate()
        if self.rate is None and self.years_observed is None:  # a list may be sorted by size
            gate.inspect(Course(line.values))
        line = window.over_record(line)
        months = Months.of(line, self.start_month, self.season)
        years, spanned = months.observed(line), _without_gaps(line, months)
        if self.season is not None:
            line = _only(line, months.place(line.ticks) >= 0)
            if not len(line.values):
                raise ValueError(f"The record has no values in season={self.season!r}.")

        carried: dict[str, Any] = {}
        if site.beside is not None:
            others = (k for k, v in site.beside.items() if k not in _OWN and v.dtype.kind != "M")
            carried = {k: site.beside[k].array.take(line.rows) for k in others}
        plain = isinstance(self.threshold, int | float | np.number) or as_probability(
            self.threshold
        )
        known = {} if plain else months.at(line.ticks) | carried
        cut = cut_of(self.threshold, site, line, known, self.sign)
        beyond = np.flatnonzero(is_beyond(line.values, cut.values, self.sign))
        start = np.broadcast_to(cut.values, line.values.shape)
        excess = self.sign * (line.values[beyond] - start[beyond])
        peaks, firsts, sizes = self._peaks(line, excess, beyond)
        findings = gate.findings + (_clustered(beyond, len(start)) if self.run is None else [])
        if np.ndim(cut.values):
            carried[BY_ROW] = start
            mildest = self.sign * (self.sign * line.values).min()
            if (count := int(np.sum(line.values[beyond] == mildest))) > 1:
                message = (
                    f"The threshold passes {mildest:g}, the mildest value of the series, so "
                    f"{counted(count, 'such value')} count as exceedances. Use a more extreme one."
                )
                findings.append(Finding("threshold too mild", message))

        watch = Watch(months, years, line.ticks, line.step)
        if site.shared is not None:
            seen = np.zeros(len(site.shared), dtype=bool)
            seen[site.shared.searchsorted(line.ticks)] = True
            watch = replace(watch, ticks=site.shared, seen=np.packbits(seen))
        # A curve is looked up by its covariates, so it need not be kept at every step.
        kept = {k: v for k, v in carried.items() if k != BY_ROW or cut.curve is None}
        watch = replace(watch, carried=pd.DataFrame(kept) if kept else None)
        times, ticks = line.time_of(peaks), line.ticks[peaks]
        if (total := self._stated_years(site, len(peaks))) is not None:
            watch = self._as_stated(watch, line, total, times)
            if watch.months is not months:  # which knows only the days of the peaks
                ticks = times.tz_localize(None).as_unit("us").asi8
        counts = np.bincount(watch.months.place(ticks), minlength=len(watch.years))
        if total is None:
            watch = watch.weighted(counts)
            findings += _gaps(watch, spanned, len(peaks))
            if len(beyond) == len(line.values):
                message = (
                    "Every value is beyond the threshold. If the series lists only peaks, pass the "
                    "length of the record as years_observed=."
                )
                findings.append(Finding("all beyond", message))
            else:
                findings += _meant_as_quantile(self.threshold, self.sign, len(beyond) / len(start))

        calendar = watch.months.at(ticks)
        bounds = self._bounds(site, line, beyond, peaks, firsts)
        table = {
            "time": times,
            "year": calendar["year"],
            "value": line.values[peaks],
            "start": line.time_of(beyond[firsts]),
            "end": line.time_of(beyond[firsts + sizes - 1]),
            "exceedances": sizes,
            **calendar,
            **{name: cells[peaks] for name, cells in carried.items()},
            **bounds,
        }
        labels, year = np.unique(watch.months.year, return_inverse=True)
        by_month = {"years": watch.years, "count": counts, "weighted_years": watch.weighted_years}
        exposure = {"year": labels} | {k: np.bincount(year, v) for k, v in by_month.items()}
        exposure["years"] = exposure["years"].round(14)  # twelve months make exactly one year
        return Found(
            table,
            _threshold(cut, line),
            cut.formula,
            watch,
            {name: values[exposure["years"] > 0] for name, values in exposure.items()},
            len(beyond),
            _intervals_index(beyond),
            self.sign * (self.sign * line.values).max(),
            findings,
        )
