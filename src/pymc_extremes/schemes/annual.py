"""From the law of one block to what happens in a year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pymc_extremes.families.law import Law
from pymc_extremes.numerics import averaged_root
from pymc_extremes.ops.math import Array


def as_periods(periods: ArrayLike) -> np.ndarray:
    """Return periods as a vector, each a finite number of years above 1."""
    values = np.atleast_1d(np.asarray(periods))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError("Give the periods in years, as a number or a list such as [10, 100].")
    for bad in values[~((values > 1) & np.isfinite(values))]:
        raise ValueError(
            f"A return period must be finite and greater than 1 year, but one is {bad:g}. A yearly "
            "probability p is the period 1/p."
        )
    return values


@dataclass(frozen=True)
class Annual:
    """Blocks at so many a year. Large is extreme.

    Everything goes through the exceedance probability, never through 1 - p.
    """

    law: Law
    per_year: Array

    @property
    def single(self) -> Law:
        """The law of one observation."""
        return self.law

    @property
    def rate(self) -> Array:
        """How many observations a year has."""
        return self.per_year

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        """The level that a whole year stays below, with the given log-probability."""
        log_p = log_probability / self.per_year
        return self.law.quantile(np.exp(log_p), -np.expm1(log_p))

    def level(self, period: Array) -> np.ndarray:
        """The level with a given return period."""
        return self.level_staying_below(np.log1p(-1 / period))

    def log_staying_below(self, level: Array) -> np.ndarray:
        """The log-probability that a whole year stays below a level."""
        return self.per_year * self.law.logcdf(level)

    def frequency(self, level: Array) -> np.ndarray:
        """One over the return period of a level."""
        return np.abs(np.expm1(self.log_staying_below(level)))

    def predictive_level(self, period: float, levels: np.ndarray) -> np.ndarray:
        """The level whose mean frequency is 1/period; `levels` are the draws' own."""
        return averaged_root(lambda x: period * self.frequency(x), levels)
