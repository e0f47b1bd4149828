"""A series as sorted values on a clock, with the time that each of them covers."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records import names
from pymc_extremes.records.description import describe
from pymc_extremes.records.time.clocks import (
    DAY,
    HOUR,
    Clock,
    Counted,
    Monthly,
    YearNumbers,
    date_clock,
)
from pymc_extremes.records.wording import counted, listed

Length = int | str | datetime.timedelta | np.timedelta64

_DUPLICATE_RULES = ["error", "max", "min", "mean", "first", "last"]
# So many long intervals in a row are a coarser logging step and not a run of gaps.
_COARSE_RUN = 30
# Values that keep one slower rhythm so many times in a row were sampled in it, and not lost.
_CYCLES = 100
_MOST_IN_A_CYCLE = 3


@dataclass(frozen=True)
class Timeline:
    """The observed values of a series, in order of time."""

    values: np.ndarray
    ticks: np.ndarray
    rows: np.ndarray  # of each value in ``times``
    times: pd.Index
    clock: Clock
    step: int | None  # None for events at irregular times
    span: tuple[int, int]  # the ticks of the first and last rows, missing or not
    name: str
    units: str | None

    @property
    def step_hours(self) -> float | None:
        """The step in hours, if the times or a year of 365 values tell it."""
        if self.step is None:
            return None
        if self.clock.timed:
            return self.step / HOUR
        return 24.0 if 365 <= self.clock.per_year / self.step <= 366 else None

    def time_of(self, positions: np.ndarray) -> pd.Index:
        """Return the user's own times of these values."""
        return self.times[self.rows[positions]]

    def length(self, given: Length, argument: str) -> int:
        """Return a number of steps, or a length of time such as "3D", in ticks."""
        if isinstance(given, str) and given.strip().isdigit():
            given = int(given)
        if not isinstance(given, str | datetime.timedelta | np.timedelta64):
            if self.step is None:
                raise ValueError(f'The times are irregular, so give {argument}= as, say, "3D".')
            return whole_number(given, argument) * self.step
        if not self.clock.timed:
            raise ValueError(f"This series has no days or hours, so give {argument}= in steps.")
        return ticks_in(given, argument)

    def observed(self, edges: np.ndarray) -> np.ndarray:
        """Return the observed ticks between each pair of neighbouring edges."""
        if self.step is None:
            return np.diff(edges.clip(self.span[0], self.span[1] + 1))
        # A value stands for the time up to the next, unless a whole step is missing in between.
        ticks, gaps = self.ticks, np.diff(self.ticks)
        holes = np.flatnonzero(gaps >= 1.5 * self.step)
        lost = np.append(0, (gaps[holes] - self.step).cumsum())
        end = ticks[-1] + (min(gaps[-1], self.step) if len(gaps) else self.step)
        before = ticks.searchsorted(edges)
        reached = np.where(before < len(ticks), ticks.take(before, mode="clip"), end)
        return np.diff(reached - lost[holes.searchsorted(before)])

    def months(self, start_month: int, every: int) -> np.ndarray:
        """Return the first months of the blocks that span the record, and of the one after."""
        first, last = (self.clock.month_at(np.array(self.span)) - (start_month - 1)) // every
        return np.arange(first, last + 2) * every + start_month - 1

    def check_start_month(self, start_month: int) -> None:
        """Refuse a first month that does not exist here."""
        if whole_number(start_month, "start_month") > 12:
            raise ValueError(f"start_month must be from 1 to 12, not {start_month}.")
        if start_month != 1 and not self.clock.has_months:
            raise ValueError("start_month= needs dates, and the series has none. Index it by date.")

    def running(self, width: int, statistic: str) -> "Timeline":
        """Return the sum or mean of every `width` steps in a row, dated by the last of them."""
        assert self.step is not None
        gaps = np.diff(self.ticks)
        breaks = np.append(0, (gaps >= 1.5 * self.step).cumsum())
        ends = np.flatnonzero(breaks[width - 1 :] == breaks[: max(0, len(breaks) - width + 1)])
        ends += width - 1
        totals = pd.Series(self.values).rolling(width).agg(statistic).to_numpy()[ends]
        # Rounding error must not lift a total of exactly 30 over a threshold of 30.
        totals = totals.round(13 - int(np.ceil(np.log10(np.abs(totals).max(initial=0) or 1))))
        return replace(self, values=totals, ticks=self.ticks[ends], rows=self.rows[ends])


def ending_year(next_months: Any) -> Any:
    """Label blocks by the calendar year in which they end, given the month after each."""
    return (next_months - 1) // 12


def water_year(year: pd.Series, month: pd.Series, start_month: int) -> pd.Series:
    """Return the label of the year from ``start_month`` that each month falls in."""
    first = (year - (month < start_month)) * 12 + start_month - 1
    return ending_year(first + 12)


def whole_number(given: Any, argument: str) -> int:
    """Return an argument that must count something."""
    numeric = isinstance(given, int | float | np.number) and not isinstance(given, bool)
    if not numeric or not 1 <= given < np.inf or given % 1:
        raise ValueError(f"{argument} must be a whole number of at least 1, not {given!r}.")
    return int(given)


def positive(given: Any, argument: str) -> float:
    """Return an argument that must be a positive number."""
    if not isinstance(given, int | float | np.number) or not 0 < given < np.inf:
        raise ValueError(f"{argument} must be a positive number, not {given!r}.")
    return float(given)


def ticks_in(given: Any, argument: str) -> int:
    """Return a length of time, such as "3D", in the ticks of a dated series."""
    try:
        ticks = int(pd.Timedelta(given) // pd.Timedelta(microseconds=1))
    except ValueError:
        ticks = 0
    if ticks <= 0:
        raise ValueError(f'{argument}={given!r} is not a length of time such as "3D" or "6h".')
    return ticks


def holds_years(times: pd.Index) -> bool:
    """Whether an undated index gives each row's year and not its position."""
    if times.dtype.kind not in "iuf":
        return False
    return names.is_year(times.name) or (times.is_monotonic_increasing and not times.is_unique)


def is_bare(times: pd.Index) -> bool:
    """Whether the times that `as_series` gives say nothing about the length of a year."""
    return not holds_years(times) and date_clock(times.dropna()[:1]) is None


def median_step(gaps: np.ndarray) -> int:
    """Return the typical interval, as one that does occur."""
    if 2 * np.count_nonzero(gaps == gaps[0]) > len(gaps):  # as in nearly every long series
        return int(gaps[0])
    return int(np.quantile(gaps, 0.5, method="lower"))


def is_regular(gaps: np.ndarray, step: int) -> bool:
    """Whether most intervals are about one step long."""
    return bool(np.mean((gaps > 0.85 * step) & (gaps < 1.15 * step)) > 0.5)


def is_series(gaps: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether distinct times, each with so many rows, are readings and not a list of events."""
    # Events can fill the calendar too, but not with equal numbers each day.
    return is_regular(gaps, median_step(gaps)) and bool(np.mean(repeats[1:] == repeats[:-1]) > 0.8)


def _are_events(values: np.ndarray, ticks: np.ndarray, first: np.ndarray) -> bool:
    """Whether rows that share a time are separate events, as two claims on one day are."""
    repeats = np.diff(np.flatnonzero(first), append=len(first))
    differ = np.abs(np.diff(values))[~first[1:]] > 0
    return bool(differ.any()) and not (
        first[1:].any() and is_series(np.diff(ticks[first]), repeats)
    )


def _clock(times: pd.Index, per_year: float | None) -> Clock:
    if per_year is not None:
        per_year = positive(per_year, "per_year")
    if (clock := date_clock(times)) is not None:
        if per_year is not None:
            raise ValueError("per_year= is for undated series, and this one has dates. Omit it.")
        return clock
    if holds_years(times):
        return YearNumbers(times.to_numpy(float), per_year)
    if per_year is None:
        raise ValueError(
            "The series has no dates, so the length of a year is unknown. Index it by date, or "
            "state how many values make a year, such as per_year=365. If its file has dates in an "
            "unusual spelling, read it with date_format=."
        )
    # Whole numbers are positions, so rows that were removed still count as gaps.
    numbered = times.dtype.kind in "iu" and times.is_unique
    positions = times.to_numpy(np.int64) if numbered else np.arange(len(times))
    stride = max(1, int(np.gcd.reduce(positions - positions.min())))
    return Counted(positions, per_year * stride)


def _merge_duplicates(
    values: np.ndarray, first: np.ndarray, times: pd.Index, rule: str
) -> np.ndarray:
    groups = pd.Series(values).groupby(first.cumsum())
    clash = (groups.max() > groups.min()).to_numpy()
    if clash.any() and rule == "error":
        raise ValueError(
            f"The series has different values for the same time at {listed(times[first][clash], 3)}"
            ". If it holds several sites, select one; otherwise say which value counts with "
            f"duplicates= ({listed(map(repr, _DUPLICATE_RULES[1:]))})."
        )
    how = f"by duplicates={rule!r}" if clash.any() else "and whose values agree"
    warn(f"Merged {counted(int((~first).sum()), 'row')} whose time repeats, {how}.", DataWarning)
    return groups.agg("first" if rule == "error" else rule).to_numpy()


def _step(gaps: np.ndarray, clock: Clock, events: bool) -> int | None:
    if not clock.has_months:
        return max(1, int(np.gcd.reduce(gaps))) if isinstance(clock, Counted) else 1
    if len(gaps):
        step = median_step(gaps)
        long = np.flatnonzero(gaps >= 1.5 * step)
        coarse = long[_COARSE_RUN - 1 :] - long[: 1 - _COARSE_RUN] == _COARSE_RUN - 1
        if is_regular(gaps, step) and not coarse.any():
            return step
    if events:
        return None
    raise ValueError(
        "The times have no single regular step, so gaps cannot be told from sparse readings. Pass "
        'the longest interval that is not a gap, such as step="1D". For a list of peaks, give '
        "peaks_over_threshold years_observed= instead."
    )


def _own_step(ticks: np.ndarray, step: int) -> int:
    """The step of values that come less often than their rows, as hourly waves in a buoy's log."""
    if len(ticks) < _CYCLES or ticks[-1] - ticks[0] < 1.1 * step * len(ticks):
        return step
    for count in range(1, _MOST_IN_A_CYCLE + 1):
        spans = ticks[count:] - ticks[:-count]
        # With fewer than half its rows empty, a cycle is one of gaps, as weekends are.
        if not len(slow := spans[spans >= 2 * count * step]):
            continue
        lengths, counts = np.unique(slow, return_counts=True)
        cycle = int(lengths[counts.argmax()])
        if counts.max() > 0.8 * len(spans):
            return cycle
        steady = np.flatnonzero(spans == cycle)
        if (steady[_CYCLES:] - steady[:-_CYCLES] == _CYCLES).any():
            length = f"{cycle // HOUR}h" if cycle % HOUR == 0 else f"{cycle / HOUR * 60:g}min"
            warn(
                f"Part of the series has values only every {length}, less often than the rest, "
                f'and the time between them counts as missing. If it is not, pass step="{length}".',
                DataWarning,
            )
            break
    return step


def timeline(
    series: pd.Series,
    *,
    per_year: float | None,
    step: Length | None,
    duplicates: str,
    units: str | None,
    events: bool = False,
) -> Timeline:
    """Put what `as_series` returns in order. With ``events``, irregular times are accepted."""
    if duplicates not in _DUPLICATE_RULES:
        raise unknown("rule for duplicates", duplicates, _DUPLICATE_RULES)
    if describe(series).annual_maxima:
        raise ValueError("These are annual maxima already. Pass them to pe.fit as they are.")
    values, times = series.to_numpy(), series.index
    if per_year is not None and (basis := describe(series).counted_by) and hasattr(times, "year"):
        # The user's own count of a year outranks dates that were inferred from plain numbers.
        times = times.year.rename("year") if basis == "year" else pd.RangeIndex(len(times))
    if times.hasnans:
        undated = times.isna()
        if np.isnan(values[~undated]).all():
            raise ValueError("No value has a time. Check the time column.")
        # What is left would pass for a whole record with a longer step.
        if not events and undated[~np.isnan(values)].mean() > 0.5:
            raise ValueError(
                "Most values have no time. If a year or date is written once for the rows below "
                "it, fill its column down with .ffill(). Otherwise remove those rows."
            )
        warn(f"Left out {counted(int(undated.sum()), 'row')} with no time.", DataWarning)
        values, times = values[~undated], times[~undated]

    clock = _clock(times, per_year)
    ticks, rows = clock.ticks, np.arange(len(values))
    if (ticks[1:] < ticks[:-1]).any():
        rows = np.argsort(ticks, kind="stable")
        ticks, values = ticks[rows], values[rows]
    repeated = not (first := np.append(True, ticks[1:] > ticks[:-1])).all()
    listing = repeated and events and duplicates == "error" and _are_events(values, ticks, first)
    if repeated and not listing:
        values = _merge_duplicates(values, first, times[rows], duplicates)
        ticks, rows = ticks[first], rows[first]

    if step is not None:
        if not clock.timed or isinstance(step, int | float | np.integer):
            raise ValueError('step= takes a length of time such as "1D", for a dated series.')
        interval: int | None = ticks_in(step, "step")
    elif listing:
        interval = None
    else:
        if clock.timed and len(ticks) > 1 and median_step(np.diff(ticks)) >= 28 * DAY:
            monthly = Monthly(clock)
            if np.diff(monthly.ticks[rows]).all():
                clock, ticks = monthly, monthly.ticks[rows]
        interval = _step(np.diff(ticks), clock, events)

    span = (int(ticks[0]), int(ticks[-1]))
    if not (seen := ~np.isnan(values)).all():
        values, ticks, rows = values[seen], ticks[seen], rows[seen]
    if step is None and interval is not None and clock.timed:
        interval = _own_step(ticks, interval)
    name = "value" if series.name is None else str(series.name)
    units = units or describe(series).unit(series.name)
    return Timeline(values, ticks, rows, times, clock, interval, span, name, units)
