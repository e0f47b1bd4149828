"""The largest of independent values, each with a law of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pymc_extremes.families.base import sharpen
from pymc_extremes.families.composite import Composite, draw
from pymc_extremes.numerics import falling_root
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


def _log_sum(terms: Sequence[Array]) -> Array:
    """log Σ exp, with a gradient of 0 in the terms that are impossible, even if all are."""
    top = m.no_gradient(reduce(lambda a, b: m.where(a > b, a, b), terms))
    possible = top > -np.inf
    top = m.where(possible, top, 0.0)
    total = sum(m.exp(term - top) for term in terms)
    return m.where(possible, top + m.log(m.guard(possible, total, 1.0)), -np.inf)


def log_density(densities: Sequence[Array], below: Sequence[Array]) -> Array:
    """From each law's log-density and log F: one of them makes the value, and the rest are less."""
    return _log_sum([sum([*below[:k], *below[k + 1 :]], own) for k, own in enumerate(densities)])


def log_above(above: Sequence[Array], below: Sequence[Array]) -> Array:
    """From each law's log(1 - F) and log F, by the first that is beyond, so nothing cancels."""
    return _log_sum([sum(below[:k], own) for k, own in enumerate(above)])


@dataclass(frozen=True)
class LargestOf(Composite):
    """The law whose distribution function is the product of its components'."""

    kind = "largest"

    def _each(self, method: str, y: np.ndarray, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [getattr(law, method)(y, *own) for law, own in self.split(values)]

    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return log_density(self._each("logpdf", y, values), self._each("logcdf", y, values))

    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return reduce(np.add, self._each("logcdf", y, values))

    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        below = self._each("logcdf", y, values)
        return sharpen(log_above(self._each("logsf", y, values), below), sum(below))

    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        def highest(log_p: np.ndarray) -> np.ndarray:
            each = (law.quantile(np.exp(log_p), -np.expm1(log_p), *own) for law, own in parts)
            return reduce(np.maximum, each)

        aim, parts = m.log_probability(p, q), self.split(values)
        low, high = highest(aim), highest(aim / len(parts))
        root = product_root(lambda y: self.logcdf(y, *values), aim, low, high)
        return np.where((p == 0) | (q == 0), low, root)

    def draw(self, source: object, *values: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, (draw(law, source, own) for law, own in self.split(values)))


def product_root(logcdf: Callable[[Array], Array], aim: Array, low: Array, high: Array) -> Array:
    """Where a product of k distribution functions reaches exp(aim).

    `low` is the highest of their own quantiles at `aim`, and `high` the highest at `aim`/k.
    """
    with np.errstate(all="ignore"):
        guess = np.where(low > -np.inf, low, high)
        root = falling_root(lambda y: np.log(logcdf(y) / aim), (low, high), guess, high - low)
        return np.where(logcdf(low) >= aim, low, root)
