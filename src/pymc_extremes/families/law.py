"""A family with arrays of parameter values: what posterior calculations work with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_extremes.families.base import Family
from pymc_extremes.families.composite import Composite, draw
from pymc_extremes.families.mixture import Component, Mixture
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.response import PLAIN, ResponseScale


@dataclass(frozen=True)
class RandomSource:
    """NumPy's random numbers, in the form that `Family.draw_z` asks for."""

    rng: np.random.Generator
    size: tuple[int, ...]

    def uniform(self) -> np.ndarray:
        # Half a step off the generator's lattice, so never 0 or 1.
        return (self.rng.integers(2**52, size=self.size) + 0.5) * 2.0**-52

    def normal(self) -> np.ndarray:
        return self.rng.standard_normal(self.size)

    def gamma(self, shape: Array) -> np.ndarray:
        return self.rng.gamma(shape, size=self.size)


@dataclass(frozen=True)
class Law:
    """A family or a law made of others, and its parameters in the order of `family.parameters`.

    The parameters are on the law's own `scale`. The methods take and give the data's units.
    """

    family: Family | Composite
    values: tuple[Any, ...]
    scale: ResponseScale = PLAIN
    # What its scheme needs at the same rows: a GPD's rate, or a point process's threshold.
    beside: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.values))

    def at(self, rows: Array) -> "Law":
        """The law at some rows, for parameters that are one value or one for each row."""
        return replace(self, values=tuple(v[rows] if v.ndim else v for v in self.values))

    def of_rows(self, chosen: np.ndarray) -> "Law":
        """The law at some rows, for parameters that broadcast to (draw, row)."""
        varies = [np.shape(v)[-1:] not in ((), (1,)) for v in self.values]
        values = (v[..., chosen] if own else v for v, own in zip(self.values, varies, strict=True))
        return replace(self, values=tuple(values))

    def _call(self, method: Callable[..., Array], *arguments: Array) -> np.ndarray:
        # The formulas compute every branch and keep one, so a discarded one may overflow.
        with np.errstate(all="ignore"):
            return method(*map(m.as_array, (*arguments, *self.values)))

    def _at_values(self, method: Callable[..., Array], *values: Array) -> np.ndarray:
        """Call a method; under one law, only once for a run of equal rows, such as quiet years."""
        ends = np.array(np.broadcast_arrays(*map(self.scale.forward, values)))
        if ends.ndim == 2 and ends.size and self.shape[-1:] in ((), (1,)):
            new = np.r_[True, (ends[:, 1:] != ends[:, :-1]).any(axis=0)]
            if not new.all():
                return self._call(method, *ends[:, new])[..., new.cumsum() - 1]
        return self._call(method, *ends)

    def logpdf(self, y: Array) -> np.ndarray:
        density = self._at_values(self.family.logpdf, y)
        return density if self.scale.is_plain else density + self.scale.log_slope(y)

    def logcdf(self, y: Array) -> np.ndarray:
        return self._at_values(self.family.logcdf, y)

    def logsf(self, y: Array) -> np.ndarray:
        return self._at_values(self.family.logsf, y)

    def logprob_between(self, lower: Array, upper: Array) -> np.ndarray:
        if np.isneginf(lower).all() and np.shape(lower) == np.shape(upper):
            return self.logcdf(upper)
        return self._at_values(self.family.logprob_between, lower, upper)

    def quantile(self, p: Array, q: Array) -> np.ndarray:
        return self.scale.backward(self._call(self.family.quantile, p, q))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.scale.backward(draw(self.family, RandomSource(rng, size), self.values))

    def components(self) -> list[tuple[Component, Sequence[Any]]]:
        """Each law that is mixed here, with its own parameters; a family is its only one."""
        if isinstance(self.family, Mixture):
            return [(component, own) for component, _, own in self.family.parts(self.values)]
        return [(self.family, self.values)]
