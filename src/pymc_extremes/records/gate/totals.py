"""Rules on values that are running totals, and not what happened at each time."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Course, Finding

_FEWEST_RISES = 12  # independent values almost never rise so often without falling
_RISES_PER_FALL = 10  # a counter that is set back more often is an ordinary series
_RISES_PER_SLIP = 200  # a fall that is no reset is a gauge's correction, and is rare


def accumulating(course: Course) -> Iterator[Finding]:
    """A running total never falls, or only when its counter is set back."""
    values = course.values
    falling = values[1:] < values[:-1]
    rises, falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(falling)
    if rises < _FEWEST_RISES or falls > rises / _RISES_PER_FALL:
        return
    resets = np.count_nonzero(values[1:][falling] < values[:-1][falling] / 2)
    if falls - resets > rises / _RISES_PER_SLIP:
        return
    how = f"fall only {falls} times in {len(values):,}" if falls else "never fall"
    yield Finding(
        "running total",
        f"The values {how}, so they look like a running total. If they are one, take the "
        "differences of the series first. To count what came just after the counter was set back, "
        "use series.diff().mask(series.diff() < 0, series).",
    )
