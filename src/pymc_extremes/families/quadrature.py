"""Integration over probability, for moments that have no stable closed form."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import special

# The tanh-sinh rule, with each node's distance from both ends kept to full relative accuracy.
_STEP = 1 / 32
_GRID = np.arange(-160, 161) * _STEP
_LEFT, _RIGHT = special.expit(np.pi * np.sinh(_GRID)), special.expit(-np.pi * np.sinh(_GRID))
_WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * _LEFT * _RIGHT


def expectation(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], knots: Sequence[float]
) -> float:
    """Integrate ``function(p, 1 - p)`` between knots, at which it may be singular."""
    total = 0.0
    for low, high in pairwise(knots):
        width = high - low
        if width > 0:
            total += width * _WEIGHTS @ function(low + width * _LEFT, 1 - high + width * _RIGHT)
    return float(total)
