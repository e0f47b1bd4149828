"""Rules on the few values that stand orders of magnitude from the rest.

benchmarks/gate.py measures how often these limits flag a sound record.
"""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Extremes, Finding, Readings
from pymc_extremes.records.wording import listed

_FEWEST_OTHERS = 8  # two to a quartile
MOST_LONE = 3  # more are a population of their own, and no slip
# A lone value is so many times as far from the median as the next one: more where the next is
# itself many interquartile ranges out, but never more than a slip of two decimal places.
_STRIDE_PER_RANGE, _SHORTEST_STRIDE, _LONGEST_STRIDE = 8, 15, 100
# Next to nothing is this share of the least other value, if that is such a share of their median.
_VANISHING, _WELL_AWAY = 1 / 20, 1 / 4
# A series is judged by so many distinct values, from among so many of its most extreme.
_DISTINCT, _MOST_EXTREME = 100, 2000
_LONG, _THINNING = 100_000, 20  # for speed alone


def _far_out(value: float, rest: np.ndarray) -> bool:
    """Whether a value lies far above the rest, which are sorted."""
    low, middle, high = rest[[len(rest) // 4, len(rest) // 2, 3 * len(rest) // 4]]
    reach = rest[-1] - middle
    if reach <= 0 or high <= low:
        return bool(0 < _LONGEST_STRIDE * np.ptp(rest) < value - middle)
    # A heavy tail takes long strides, and the rest show how heavy this one is.
    stride = np.clip(_STRIDE_PER_RANGE * reach / (high - low), _SHORTEST_STRIDE, _LONGEST_STRIDE)
    return bool(value - middle > stride * reach)


def _vanishing(value: float, rest: np.ndarray) -> bool:
    """Whether a value is next to nothing, beside others that keep well away from zero."""
    if np.ptp(np.sign(rest)) or rest[-1] > 0:
        return False
    least, median = abs(rest[-1]), abs(rest[len(rest) // 2])
    return bool(abs(value) < _VANISHING * least and least > _WELL_AWAY * median)


def _at_one_end(values: np.ndarray, sign: int) -> Iterator[Finding]:
    ordered = np.sort(sign * values)
    for count in range(min(MOST_LONE, len(ordered) - _FEWEST_OTHERS), 0, -1):
        rest, lone = ordered[:-count], ordered[-count:]
        # Several zeros are a pile, which has its own rule and cure.
        if np.count_nonzero(lone == 0) > 1:
            return
        if _far_out(lone[0], rest) or all(_vanishing(value, rest) for value in lone):
            shown = listed(f"{value:.10g}" for value in np.unique(sign * lone) + 0.0)
            yield Finding(
                "lone value",
                f"The record holds {shown}, orders of magnitude from the rest: the nearest is "
                f"{sign * rest[-1]:g}. One such value can steer the whole fit. Check its units and "
                f"decimal point, or pass missing=[{shown}] if it is no measurement.",
            )
            return


def among_extremes(record: Extremes) -> Iterator[Finding]:
    """A slip of units or of the decimal point, or a code that we do not know, at either end."""
    for sign in (1, -1):
        yield from _at_one_end(record.values, sign)


def in_series(series: Readings) -> Iterator[Finding]:
    """The same, among the most extreme of a raw series."""
    values = series.values
    if len(values) > _LONG:
        # The most extreme of a thinned series tell where the most extreme of all begin.
        thinned = series.sign * values[::_THINNING]
        thinned = np.sort(thinned[~np.isnan(thinned)])[-_MOST_EXTREME:]
        if len(thinned) == _MOST_EXTREME:
            least = series.sign * thinned[0]
            values = values[values >= least if series.sign > 0 else values <= least]
    values = series.sign * values[~np.isnan(values)]
    if len(values) > _MOST_EXTREME:
        values = np.partition(values, -_MOST_EXTREME)[-_MOST_EXTREME:]
    yield from _at_one_end(series.sign * np.unique(values)[-_DISTINCT:], series.sign)
