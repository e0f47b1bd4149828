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
    if len(dates) < 5 or (clock := date_clock(dates)) is None:
        return None
    ticks, repeats = np.unique(clock.ticks, return_counts=True)
    if len(ticks) < 5:
        return None
    gaps = np.diff(ticks)
    step = median_step(gaps)
    regular = is_series(gaps, repeats)
    return Pace(step, clock.per_year / step, regular, bool(np.mean(repeats > 1) < 0.01), len(ticks))


def too_dense(schedule: Schedule) -> Iterator[Finding]:
    """Dates that are much too close together belong to a raw series."""
    if (pace := pace_of(schedule.times)) is None:
        return
    excess = pace.per_year / schedule.blocks_per_year
    if pace.regular:
        raw = excess > 3 and pace.step < 27 * DAY
    else:
        raw = pace.single and excess > 100 and pace.dates > 100
    if raw:
        yield Finding(
            "raw series",
            f"{pace.in_words}, so they are a raw series and not {schedule.blocks_per_year:g} "
            "maxima a year. Take its extremes first with pe.block_maxima or "
            "pe.peaks_over_threshold, or set blocks_per_year= if they really are maxima.",
            fatal=True,
        )


def numbered_within_years(schedule: Schedule) -> Iterator[Finding]:
    """Rows that are counted in days or hours are not years."""
    times, part = schedule.times, names.date_part(schedule.times.name)
    counted = times.dtype.kind in "iuf" and times.is_monotonic_increasing
    if counted and part not in (None, "year") and schedule.blocks_per_year == 1:
        yield Finding(
            "not one a block",
            f"The rows are numbered by {part}, so this does not look like one maximum a year. Take "
            "its extremes first with pe.block_maxima or pe.peaks_over_threshold, or set "
            "blocks_per_year= if the rows really are maxima.",
        )


def unlabelled(schedule: Schedule) -> Iterator[Finding]:
    """Very many rows without dates or years are a raw series."""
    times = schedule.times
    timed = schedule.years is not None or names.is_year(times.name) or is_dated(times)
    if schedule.presumed and not timed and len(times) > _MOST_UNDATED_YEARS:
        yield Finding(
            "raw series",
            f"There are {len(times):,} rows, so this does not look like one maximum a year. Take "
            "its extremes first with pe.block_maxima or pe.peaks_over_threshold, or set "
            "blocks_per_year= if the rows really are maxima.",
        )
