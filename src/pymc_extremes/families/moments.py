"""Mean, variance, skewness and kurtosis."""

from collections.abc import Callable, Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from pymc_extremes.families.base import Family
from pymc_extremes.families.quadrature import expectation
from pymc_extremes.ops.math import Array


class Moments(NamedTuple):
    """A law's moments. `kurtosis` is the excess over the normal's 3, as in SciPy.

    A moment whose integral diverges is ``inf``. Skewness and kurtosis are ``nan`` where the
    variance that scales them is infinite.
    """

    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array


def _standardise(about: Callable[[int, float], float], finite: int) -> tuple[float, ...]:
    """Moments from ``about(k, c)`` = E[(z - c)^k], of which the first `finite` exist."""
    mean = about(1, 0.0) if finite else np.inf
    variance, third, fourth = (about(k, mean) if k <= finite else np.inf for k in (2, 3, 4))
    if finite < 2:
        return mean, variance, np.nan, np.nan
    return mean, variance, third / variance**1.5, fourth / variance**2 - 3


def by_quadrature(quantile: Callable[..., Array], knots: Sequence[float]) -> tuple[float, ...]:
    """Moments of a law with a light tail, from ``quantile(p, 1 - p)``."""
    return _standardise(lambda k, c: expectation(lambda p, q: (quantile(p, q) - c) ** k, knots), 4)


def _standard_moments(family: Family, xi: float, *shapes: float) -> tuple[float, ...]:
    if known := family.known_moments(xi, *shapes):
        return known
    if family.w_is_symmetric and xi < 0:
        mean, variance, skewness, kurtosis = _standard_moments(family, -xi, *shapes)
        return -mean, variance, -skewness, kurtosis
    quartiles = family.quantile_w(np.array([0.25, 0.75]), np.array([0.75, 0.25]), *shapes)
    # The closed form loses digits as the fourth power of xi times the width of w. Quadrature
    # needs a light tail, which narrow quartiles alone do not promise.
    if abs(xi) * max(float(np.ptp(quartiles)), 1 / family.mgf_pole(*shapes)) < 0.1:
        knots = [0.0, *family.kinks(*shapes), 1.0]
        return by_quadrature(lambda p, q: family.quantile_z(p, q, xi, *shapes), knots)

    def about(k: int, centre: float) -> float:
        shift = -1 - xi * centre
        terms = (
            comb(k, j) * family.mgf_w(j * xi, *shapes) * shift ** (k - j) for j in range(k + 1)
        )
        return sum(terms) / xi**k + family.moment_correction(k, centre, xi, *shapes)

    return _standardise(about, sum(k * xi < family.mgf_pole(*shapes) for k in (1, 2, 3, 4)))


def moments(family: Family, mu: Array, sigma: Array, xi: Array, *shapes: Array) -> Moments:
    """Moments for arrays of parameters."""
    each = np.vectorize(lambda *values: _standard_moments(family, *values), otypes="dddd")
    with np.errstate(all="ignore"):
        mean, variance, skewness, kurtosis = each(xi, *shapes)
    values = np.broadcast_arrays(mu + sigma * mean, sigma**2 * variance, skewness, kurtosis)
    return Moments(*(value[()] for value in values))
