"""From the law of one block to what happens in a year."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from pymc_extremes.families.law import Law
from pymc_extremes.numerics import EXACT, averaged_root, falling_root
from pymc_extremes.ops.math import Array


def as_periods(periods: ArrayLike, shortest: float = 1.0) -> np.ndarray:
    """Return periods as a vector, each a finite number of years above the `shortest`."""
    values = np.atleast_1d(np.asarray(periods))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError("Give the periods in years, as a number or a list such as [10, 100].")
    for bad in values[~((values > shortest) & np.isfinite(values))]:
        if not shortest:
            raise ValueError(f"A return period must be finite and positive, but one is {bad:g}.")
        raise ValueError(
            f"A return period must be finite and greater than 1 year, but one is {bad:g}. A yearly "
            'probability p is the period 1/p. Only family="gpd" counts the time between peaks, '
            "which can be shorter."
        )
    return values


class Year(ABC):
    """The law of a year's most extreme value. Large is extreme.

    Everything goes through the exceedance probability, never through 1 - p.
    """

    @property
    def lowest(self) -> Array:
        """The least level that the law speaks of."""
        return -np.inf

    @abstractmethod
    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        """The level that a whole year stays below with a log-probability; NaN short of `lowest`."""

    @abstractmethod
    def log_staying_below(self, level: Array) -> np.ndarray:
        """The log-probability that a whole year stays below a level."""

    def log_safe(self, period: Array) -> Array:
        """The log-probability that a year stays below the level with a given return period."""
        return np.log1p(-1 / period)

    def frequency_of(self, log_safe: Array) -> Array:
        """One over the period: the inverse of `log_safe`."""
        return np.abs(np.expm1(log_safe))

    def level(self, period: Array) -> np.ndarray:
        """The level with a given return period."""
        return self.level_staying_below(self.log_safe(period))

    def frequency(self, level: Array) -> np.ndarray:
        """One over the return period of a level."""
        return self.frequency_of(self.log_staying_below(level))

    def predictive_level(
        self, period: float, levels: np.ndarray, tolerance: float = EXACT
    ) -> np.ndarray:
        """The level whose mean frequency is 1/period; `levels` are the draws' own."""
        if not (short := np.isnan(levels)).any():
            return averaged_root(lambda x: period * self.frequency(x), levels, tolerance)
        least = np.atleast_2d(self.lowest).max(axis=0)
        known = np.where(short, least, levels)
        root = averaged_root(lambda x: period * self.frequency(x), known, tolerance)
        return np.where(period * self.frequency(least).mean(axis=0) >= 1, root, np.nan)


@dataclass(frozen=True)
class Annual(Year):
    """Blocks at so many a year."""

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
        log_p = log_probability / self.per_year
        return self.law.quantile(np.exp(log_p), -np.expm1(log_p))

    def log_staying_below(self, level: Array) -> np.ndarray:
        return self.per_year * self.law.logcdf(level)


@dataclass(frozen=True)
class ByProbability(Year):
    """The same year, with a period that is 1/AEP even if it is usually the time between peaks."""

    year: Year

    @property
    def lowest(self) -> Array:
        return self.year.lowest

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        return self.year.level_staying_below(log_probability)

    def log_staying_below(self, level: Array) -> np.ndarray:
        return self.year.log_staying_below(level)


def level_between(
    log_staying_below: Callable[[np.ndarray], np.ndarray], aim: Array, low: Array, high: Array
) -> np.ndarray:
    """The level at which a log-probability reaches `aim`, given levels on either side of it."""
    with np.errstate(invalid="ignore"):  # both ends may be infinite
        middle, width = (low + high) / 2, high - low
    return falling_root(lambda x: np.log(log_staying_below(x) / aim), (low, high), middle, width)


@dataclass(frozen=True)
class Seasons(Year):
    """A year in parts. Each has the law of a year that is all like it, and a share of the year."""

    parts: Sequence[Annual]
    shares: Sequence[np.ndarray]  # 0 at the entries that lack the part

    def log_safe(self, period: Array) -> Array:
        return self.parts[0].log_safe(period)

    def frequency_of(self, log_safe: Array) -> Array:
        return self.parts[0].frequency_of(log_safe)

    def log_staying_below(self, level: Array) -> np.ndarray:
        pairs = zip(self.parts, self.shares, strict=True)
        terms = (share * np.where(share, part.log_staying_below(level), 0) for part, share in pairs)
        return reduce(np.add, terms)

    @cached_property
    def lowest(self) -> Array:
        pairs = zip(self.parts, self.shares, strict=True)
        return reduce(np.maximum, (np.where(share, part.lowest, -np.inf) for part, share in pairs))

    def bracket(self, log_probability: Array) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest level that a part would give, if all parts were like it."""
        each = log_probability / np.sum(self.shares, axis=0)
        low, high = np.inf, -np.inf
        for part in self.parts:
            alone = np.fmax(part.level_staying_below(each), self.lowest)
            low, high = np.minimum(low, alone), np.maximum(high, alone)
        return np.asarray(low), np.asarray(high)

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        return _level_within(self, log_probability, *self.bracket(log_probability))


@dataclass(frozen=True)
class Years(Year):
    """A year that turns out like one of several, such as those of a record."""

    years: Sequence[Seasons]
    chances: np.ndarray  # as (year, entry)

    @property
    def lowest(self) -> Array:
        return reduce(np.maximum, (year.lowest for year in self.years))

    def log_safe(self, period: Array) -> Array:
        return self.years[0].log_safe(period)

    def frequency_of(self, log_safe: Array) -> Array:
        return self.years[0].frequency_of(log_safe)

    def log_staying_below(self, level: Array) -> np.ndarray:
        if len(self.years) == 1:
            return self.years[0].log_staying_below(level)
        pairs = zip(self.years, self.chances, strict=True)
        passed = sum(-chance * np.expm1(year.log_staying_below(level)) for year, chance in pairs)
        with np.errstate(divide="ignore"):
            return np.log1p(-np.minimum(passed, 1))

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        ends = np.broadcast_arrays(*(e for y in self.years for e in y.bracket(log_probability)))
        return _level_within(self, log_probability, np.min(ends, axis=0), np.max(ends, axis=0))


def _level_within(year: Year, aim: Array, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The root within a bracket, whose lower end may have been raised to the year's `lowest`."""
    short = (low == year.lowest) & np.isfinite(low)
    if short.any():
        short &= year.log_staying_below(low) > aim
    high = np.where(short, low, high)
    root = level_between(year.log_staying_below, aim, low, high)
    return np.where(short, np.nan, np.where((low == high) | (aim == 0), high, root))
