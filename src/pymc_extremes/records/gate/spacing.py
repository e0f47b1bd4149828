"""Rules on the times of rows that are said to be block maxima."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.clocks import DAY, date_clock
from pymc_extremes.records.gate.findings import Finding, Schedule
from pymc_extremes.records.timeline import is_regular, median_step


def too_dense(schedule: Schedule) -> Iterator[Finding]:
    """Dates that are much too close together belong to a raw series, or to shorter blocks."""
    dates, blocks_per_year = schedule.times.dropna(), schedule.blocks_per_year
    if len(dates) < 5 or (clock := date_clock(dates)) is None:
        return
    ticks, repeats = np.unique(clock.ticks, return_counts=True)
    if len(ticks) < 5:
        return
    gaps = np.diff(ticks)
    step = median_step(gaps)
    per_year = clock.per_year / step
    excess = per_year / blocks_per_year
    # The peak dates of many sites can fill the calendar too, but not with equal numbers each day.
    if is_regular(gaps, step) and np.mean(repeats[1:] == repeats[:-1]) > 0.8:
        raw, doubtful = excess > 3 and step < 27 * DAY, excess > 1.5
    else:
        once = np.mean(repeats > 1) < 0.01
        raw = bool(once and excess > 100 and len(ticks) > 100)
        doubtful = bool(once and schedule.one_site and excess > 3 and len(ticks) > 20)
    interval = f"{step / DAY:.3g} days" if step > DAY else f"{24 * step / DAY:.3g} hours"
    if raw:
        yield Finding(
            "raw series",
            f"The values are about {interval} apart, so they are a raw series and not "
            f"{blocks_per_year:g} maxima a year. Take its extremes first with pe.block_maxima or "
            "pe.peaks_over_threshold, or set blocks_per_year= if they really are maxima.",
            fatal=True,
        )
    elif doubtful:
        yield Finding(
            "not one a block",
            f"The values are about {interval} apart, but blocks_per_year={blocks_per_year:g}, so "
            "return periods will not be in years. If they are the maxima of shorter blocks, pass "
            f"blocks_per_year={round(per_year)}; otherwise use pe.block_maxima first.",
        )
