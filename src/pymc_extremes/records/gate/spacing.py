"""Rules on the times of rows that are said to be block maxima."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.records import names
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.gate.findings import Finding, Schedule
from pymc_extremes.records.time.clocks import DAY, date_clock
from pymc_extremes.records.time.timeline import is_series, median_step

# No gauge has run for so many years, though a simulated record may have.
_MOST_UNDATED_YEARS = 1000
_FEWEST_DATES = 5  # to tell a step from
_RARELY = 0.01  # the share of dates that may repeat in one series, as clocks that are set back do
# Regular dates are a raw series if so many times too dense, and closer than the shortest month.
_REGULAR_EXCESS, _UNDER_A_MONTH = 3, 27 * DAY
# Irregular ones may be a list of peaks, which does not have so many a year.
_IRREGULAR_EXCESS = 100
_EXTRACT_FIRST = (
    "Take its extremes first with pe.block_maxima or pe.peaks_over_threshold, or set "
    "blocks_per_year= if the rows really are maxima."
)


class Pace(NamedTuple):
    """How closely dates follow each other."""

    step: int
    per_year: float
    regular: bool
    single: bool  # whether hardly any date repeats
    dates: int

    @property
    def in_words(self) -> str:
        days = self.step / DAY
        interval = f"{days:.3g} days" if days > 1 else f"{24 * days:.3g} hours"
        return f"The values are about {interval} apart"


def pace_of(times: pd.Index) -> Pace | None:
    """Return the pace of times, if they are dates and enough of them."""
    dates = times.dropna()
    if len(dates) < _FEWEST_DATES or (clock := date_clock(dates)) is None:
        return None
    ticks, repeats = np.unique(clock.ticks, return_counts=True)
    if len(ticks) < _FEWEST_DATES:
        return None
    gaps = np.diff(ticks)
    step = median_step(gaps)
    regular, single = is_series(gaps, repeats), bool(np.mean(repeats > 1) < _RARELY)
    return Pace(step, clock.per_year / step, regular, single, len(ticks))


def too_dense(schedule: Schedule) -> Iterator[Finding]:
    """Dates that are much too close together belong to a raw series."""
    if (pace := pace_of(schedule.times)) is None:
        return
    excess = pace.per_year / schedule.blocks_per_year
    if pace.regular:
        raw = excess > _REGULAR_EXCESS and pace.step < _UNDER_A_MONTH
    else:
        raw = pace.single and min(excess, pace.dates) > _IRREGULAR_EXCESS
    if raw:
        yield Finding(
            "raw series",
            f"{pace.in_words}, so they are a raw series and not {schedule.blocks_per_year:g} "
            f"maxima a year. {_EXTRACT_FIRST}",
            fatal=True,
        )


def numbered_within_years(schedule: Schedule) -> Iterator[Finding]:
    """Rows that are counted in days or hours are not years."""
    times, part = schedule.times, names.date_part(schedule.times.name)
    counted = times.dtype.kind in "iuf" and times.is_monotonic_increasing
    if counted and part not in (None, "year") and schedule.blocks_per_year == 1:
        yield Finding(
            "not one a block",
            f"The rows are numbered by {part}, so this does not look like one maximum a year. "
            + _EXTRACT_FIRST,
        )


def unlabelled(schedule: Schedule) -> Iterator[Finding]:
    """Very many rows without dates or years are a raw series."""
    times = schedule.times
    timed = schedule.years is not None or names.is_year(times.name) or is_dated(times)
    if schedule.presumed and not timed and len(times) > _MOST_UNDATED_YEARS:
        yield Finding(
            "raw series",
            f"There are {len(times):,} rows, so this does not look like one maximum a year. "
            + _EXTRACT_FIRST,
        )
