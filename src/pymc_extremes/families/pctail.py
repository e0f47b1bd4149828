"""The penalised-complexity prior on a tail index: its distance d(xi) is a truncated Laplace."""

import numpy as np

from pymc_extremes.families.base import sharpen
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

REQUIREMENTS = "lam > 0, -inf < lower < upper <= 1"
_FAR = 1e30  # stands for the infinite distance of xi = 1
_ROOT_2 = float(np.sqrt(2))


def conditions(lam: Array, lower: Array, upper: Array) -> list[Array]:
    """What valid parameters satisfy."""
    return [lam > 0, lower > -np.inf, lower < upper, upper <= 1]


def _distance(xi: Array) -> Array:
    return m.where(xi < 1, _ROOT_2 * xi / m.sqrt(1 - m.guard(xi < 1, xi, 0.0)), _FAR)


def _split(d: Array) -> tuple[Array, Array]:
    return m.where(d < 0, d, 0.0), m.where(d < 0, 0.0, d)


def _log_mass(lam: Array, lower: Array, upper: Array) -> Array:
    """Log of the integral of lam·exp(-lam·|d|) between two values of xi."""
    (a_minus, a_plus), (b_minus, b_plus) = _split(_distance(lower)), _split(_distance(upper))
    sides = -m.expm1(lam * (a_minus - b_minus)) - m.expm1(lam * (a_plus - b_plus))
    return m.log(sides) - lam * (a_plus - b_minus)


def logpdf(xi: Array, lam: Array, lower: Array, upper: Array) -> Array:
    """Log-density."""
    inside = (xi >= lower) & (xi <= upper) & (xi < 1)
    xi = m.guard(inside, xi, 0.0)
    d = _distance(xi)
    # At 0 a one-sided prior has a one-sided slope, which abs() would report as 0.
    size = m.where((xi > 0) | (lower >= 0), d, -d)
    log_slope = m.log((2 - xi) / _ROOT_2) - 1.5 * m.log1p(-xi)
    return m.where(
        inside, log_slope - lam * size + (m.log(lam) - _log_mass(lam, lower, upper)), -np.inf
    )


def log_tails(xi: Array, lam: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Log distribution function and log survival function."""
    inside = (xi > lower) & (xi < upper)
    safe, total = m.guard(inside, xi, (lower + upper) / 2), _log_mass(lam, lower, upper)
    below, above = _log_mass(lam, lower, safe) - total, _log_mass(lam, safe, upper) - total
    return (
        m.where(inside, sharpen(below, above), m.where(xi > lower, 0.0, -np.inf)),
        m.where(inside, sharpen(above, below), m.where(xi > lower, -np.inf, 0.0)),
    )


def quantile(p: Array, q: Array, lam: Array, lower: Array, upper: Array) -> Array:
    """The value with probability p below it and q = 1 - p above."""
    (a_minus, a_plus), (b_minus, b_plus) = _split(_distance(lower)), _split(_distance(upper))
    left, right = lam * (a_minus - b_minus), lam * (a_plus - b_plus)
    total = -m.expm1(left) - m.expm1(right)
    negative = (p * total < -m.expm1(left)) | (upper <= 0)
    interior = (p > 0) & (q > 0)
    tail = m.where(negative, m.exp(left) + p * total, m.exp(right) + q * total)
    depth = m.log(m.guard(interior, tail, 1.0)) / lam
    d = m.where(negative, b_minus + depth, a_plus - depth)
    root = m.sqrt(d * d + 8)
    xi = m.where(negative, d * (root - d) / 4, 2 * d / (root + d))
    return m.where(interior, m.clip(xi, lower, upper), m.where(p > 0, upper, lower))


def rate_for(threshold: float, prob: float, lower: float, upper: float) -> float:
    """Return the largest lam with P(xi > threshold) = prob."""
    from scipy.optimize import brentq

    if not lower < threshold < upper <= 1:
        raise ValueError(
            f"PCTail needs lower < threshold < upper <= 1, but they are {lower}, {threshold} and "
            f"{upper}. Widen the bounds with lower= and upper=."
        )

    def exceedance(log_lam: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(log_tails(np.float64(threshold), np.exp(log_lam), lower, upper)[1])

    grid = np.linspace(-12, 12, 97)
    reached = exceedance(grid)
    crossings = np.flatnonzero(np.diff(reached > prob))
    if not 0 < prob < 1 or not crossings.size:
        raise ValueError(
            f"No PCTail on [{lower}, {upper}] has P(xi > {threshold}) = {prob}: it can only lie "
            f"between {reached.min():.3g} and {reached.max():.3g}. Change prob or the bounds."
        )
    bracket = grid[crossings[-1] : crossings[-1] + 2]
    return float(np.exp(brentq(lambda x: exceedance(x) - prob, *bracket, xtol=1e-14)))
