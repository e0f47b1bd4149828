"""From the law of one block or one peak to what happens in a year."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.families.law import Law
from pymc_extremes.posterior.numerics import averaged_root


def as_periods(periods: Any) -> np.ndarray:
    """Return periods as a vector, each a finite number of years above 1."""
    values = np.atleast_1d(np.asarray(periods))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError("Give the periods in years, as a number or a list such as [10, 100].")
    if not np.all((values > 1) & np.isfinite(values)):
        bad = values[~((values > 1) & np.isfinite(values))][0]
        raise ValueError(
            f"A return period must be finite and greater than 1 year, but one is {bad:g}. A yearly "
            "probability p is the period 1/p."
        )
    return values


def _below_threshold(period: float) -> ValueError:
    return ValueError(
        "That level lies below the threshold in some draws, where the model says nothing. Use "
        f"periods above {period:.3g} years, or a lower threshold."
    )


@dataclass(frozen=True)
class Annual:
    """Blocks at so many a year, or peaks at a Poisson rate. Large is extreme.

    Everything goes through the exceedance probability, never through 1 - p.
    """

    law: Law
    blocks_per_year: float = 1.0
    rate: np.ndarray | None = None
    threshold: float | None = None  # of a point process, whose law is that of the annual maximum

    def _peak_level(self, frequency: Any) -> np.ndarray:
        assert self.rate is not None
        q = frequency / self.rate
        if np.any(q > 1):
            raise _below_threshold(1 / self.rate.min())
        return self.law.quantile(1 - q, q)

    def level_staying_below(self, log_probability: Any) -> np.ndarray:
        """The level that a whole year stays below, with the given log-probability."""
        if self.rate is not None:
            return self._peak_level(-log_probability)
        log_p = log_probability / self.blocks_per_year
        level = self.law.quantile(np.exp(log_p), -np.expm1(log_p))
        if self.threshold is not None and np.any(level < self.threshold):
            with np.errstate(divide="ignore"):
                raise _below_threshold(1 / self.frequency(self.threshold).min())
        return level

    def level(self, period: Any) -> np.ndarray:
        """The level with a given return period."""
        if self.rate is not None:
            return self._peak_level(1 / period)
        return self.level_staying_below(np.log1p(-1 / period))

    def log_staying_below(self, level: Any) -> np.ndarray:
        """The log-probability that a whole year stays below a level."""
        if self.rate is not None:
            return -self.frequency(level)
        return self.blocks_per_year * self.law.logcdf(level)

    def frequency(self, level: Any) -> np.ndarray:
        """One over the return period of a level."""
        if self.rate is not None:
            return self.rate * np.exp(self.law.logsf(level))
        return np.abs(np.expm1(self.log_staying_below(level)))

    def predictive_level(self, period: float, levels: np.ndarray) -> np.ndarray:
        """The level whose mean frequency is 1/period; `levels` are the draws' own."""
        return averaged_root(lambda x: period * self.frequency(x), levels)
