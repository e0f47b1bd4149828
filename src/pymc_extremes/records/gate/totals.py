"""Rules on values that are running totals, and not what happened at each time."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Course, Finding

_FEWEST_RISES = 12


def accumulating(course: Course) -> Iterator[Finding]:
    """A running total never falls, or only when its counter is set back."""
    values = course.values
    falling = values[1:] < values[:-1]
    rises, falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(falling)
    if rises < _FEWEST_RISES or falls > rises / 10:
        return
    resets = np.count_nonzero(values[1:][falling] < values[:-1][falling] / 2)
    if falls - resets > rises / 200:
        return
    how = f"fall only {falls} times in {len(values):,}" if falls else "never fall"
    yield Finding(
        "running total",
        f"The values {how}, so they look like a running total. If they are one, take the "
        "differences of the series first. To count what came just after the counter was set back, "
        "use series.diff().mask(series.diff() < 0, series).",
    )
