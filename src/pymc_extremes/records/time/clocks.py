"""Calendars as whole numbers ("ticks"), so that extraction is written once for all of them.

A month is numbered ``12 * year + month - 1``.
"""

from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.records.columns import is_cftime

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR


class Clock:
    """The ticks of a series' rows, and where its calendar's months begin."""

    ticks: np.ndarray
    per_year: float
    years: tuple[int, int]  # from the first up to the last, these span every block of the record
    has_months = True
    # Whether a tick is a microsecond, so that lengths such as "3D" have a meaning.
    timed = True

    def month_at(self, ticks: np.ndarray) -> np.ndarray:
        """Return the month in which each tick falls."""
        span = np.arange(12 * self.years[0], 12 * self.years[1] + 1, 1 if self.has_months else 12)
        return span[np.searchsorted(self.month_start(span), ticks, side="right") - 1]

    def month_start(self, months: np.ndarray) -> np.ndarray:
        """Return the first tick of each month."""
        raise NotImplementedError

    def label(self, ticks: np.ndarray) -> Any:
        """Return ticks as the user's kind of time."""
        raise NotImplementedError

    def label_before(self, ticks: np.ndarray) -> Any:
        """Return the last moment before each tick, as the user's kind of time."""
        return self.label(ticks - (SECOND if self.timed else 1))

    def year_length(self, edges: np.ndarray) -> np.ndarray:
        """Return the ticks that make a whole year, for the years between these edges."""
        return np.diff(edges)


def _microseconds(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("us").asi8


def _without_clock_changes(ticks: np.ndarray) -> np.ndarray:
    """Move readings that follow summer time, as seen from another zone, to standard time."""
    gaps = np.diff(np.unique(ticks[:1000]))
    period = min(DAY, int(np.quantile(gaps, 0.5, method="lower"))) if len(gaps) else 0
    if period <= 2 * HOUR or DAY % period:
        return ticks
    phase = (ticks - ticks[0] + period // 2) % period
    if np.ptp(phase) not in (HOUR // 2, HOUR) or len(np.unique(phase)) > 2:
        return ticks
    moved = ticks + (phase.max() - phase)
    return moved if len(np.unique(moved)) == len(np.unique(ticks)) else ticks


class Gregorian(Clock):
    """pandas dates. Months begin at midnight in the series' own time zone."""

    per_year = 365.2425 * DAY

    def __init__(self, times: pd.DatetimeIndex) -> None:
        self.zone, self.ticks = times.tz, _microseconds(times)
        self.elapsed = self.zone is not None
        if self.zone is not None:
            # A daily reading at a fixed local hour is one step apart even on a 23-hour day.
            wall = _microseconds(times.tz_localize(None))
            if np.all((wall - wall[0]) % DAY == 0):
                self.ticks, self.elapsed = wall, False
        self.ticks = _without_clock_changes(self.ticks)
        self.years = (times.min().year - 1, times.max().year + 2)

    def _local(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        earlier = np.ones(len(wall), dtype=bool)
        return wall.tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward")

    def month_start(self, months: np.ndarray) -> np.ndarray:
        wall = (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[us]")
        if self.elapsed:
            return _microseconds(self._local(pd.DatetimeIndex(wall)))
        return wall.view(np.int64)

    def label(self, ticks: np.ndarray) -> Any:
        times = pd.DatetimeIndex(ticks.astype("datetime64[us]"))
        if self.elapsed:
            return times.tz_localize("UTC").tz_convert(self.zone)
        return times if self.zone is None else self._local(times)


class ModelCalendar(Clock):
    """cftime dates, whose years may have 360 or always 365 days."""

    def __init__(self, times: pd.Index) -> None:
        dates = times.to_numpy()
        self.origin = dates[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        self.ticks = self._since_origin(dates)
        self.years = (dates[self.ticks.argmin()].year, dates[self.ticks.argmax()].year + 2)
        days = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
        self.per_year = days.get(self.origin.calendar, 365.2425) * DAY

    def _since_origin(self, dates: np.ndarray) -> np.ndarray:
        return (dates - self.origin).astype("timedelta64[us]").view(np.int64)

    def month_start(self, months: np.ndarray) -> np.ndarray:
        # Some calendars have no year 0, which a first winter or water year would start in.
        early = (months < 12) & (not self.origin.has_year_zero)
        dates = [self.origin.replace(year=m // 12, month=m % 12 + 1) for m in months + 48 * early]
        return self._since_origin(np.array(dates)) - 1461 * DAY * early

    def label(self, ticks: np.ndarray) -> Any:
        return self.origin + ticks.astype("timedelta64[us]").astype(object)


class Monthly(Clock):
    """Dates a month or more apart, counted in months because months differ in length."""

    per_year = 12
    timed = False

    def __init__(self, dates: Clock) -> None:
        self.dates, self.years, self.ticks = dates, dates.years, dates.month_at(dates.ticks)

    def month_start(self, months: np.ndarray) -> np.ndarray:
        return months

    def label(self, ticks: np.ndarray) -> Any:
        return self.dates.label(self.dates.month_start(ticks))

    def label_before(self, ticks: np.ndarray) -> Any:
        return self.dates.label_before(self.dates.month_start(ticks))


class Counted(Clock):
    """Positions in an undated series. Year 1 begins at the first."""

    has_months = timed = False

    def __init__(self, positions: np.ndarray, per_year: float) -> None:
        self.ticks, self.per_year, self.origin = positions, per_year, int(positions.min())
        self.years = (1, int((positions.max() - self.origin) / per_year) + 3)

    def month_start(self, months: np.ndarray) -> np.ndarray:
        return self.origin + np.ceil((months // 12 - 1) * self.per_year - 1e-6).astype(np.int64)

    def label(self, ticks: np.ndarray) -> Any:
        return ticks

    def year_length(self, edges: np.ndarray) -> np.ndarray:
        return np.full(len(edges) - 1, self.per_year)


class YearNumbers(Clock):
    """Rows that carry only their year, and are in order within it."""

    has_months = timed = False

    def __init__(self, times: np.ndarray, per_year: float | None) -> None:
        years = np.floor(times).astype(np.int64)
        self.years = (int(years.min()), int(years.max()) + 2)
        if self.years[1] - self.years[0] > 1_000_000:
            raise ValueError(
                f"The times run from {years.min()} to {years.max()}, so they are not years. "
                "Index the series by dates, or by position with per_year=."
            )
        years -= self.years[0]
        counts = np.bincount(years, minlength=self.years[1] - self.years[0])
        most = int(counts.max())
        if per_year is None:
            common = most // 366 * 365
            per_year = common if most % 366 == 0 and common in counts else most
        elif most > np.ceil(per_year * 366 / 365):
            raise ValueError(
                f"Year {self.years[0] + counts.argmax()} has {most} rows, more than "
                f"per_year={per_year:g}. Correct per_year, or select one site."
            )
        self.per_year = per_year
        self.starts = np.append(0, np.maximum(counts, max(1, int(per_year))).cumsum())
        order = np.argsort(times, kind="stable")
        absent_before = self.starts[:-1] - (counts.cumsum() - counts)
        self.ticks = np.empty(len(years), dtype=np.int64)
        self.ticks[order] = np.arange(len(years)) + absent_before[years[order]]

    def month_start(self, months: np.ndarray) -> np.ndarray:
        return self.starts[months // 12 - self.years[0]]

    def label(self, ticks: np.ndarray) -> Any:
        return self.month_at(ticks) // 12


def date_clock(times: pd.Index) -> Clock | None:
    """Return the clock of dated times, or None if they are not dates."""
    if isinstance(times, pd.DatetimeIndex):
        return Gregorian(times)
    return ModelCalendar(times) if is_cftime(times) else None
