"""A mixture of our families and of point masses, with the methods of a family."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from pymc_extremes.families import FAMILIES
from pymc_extremes.families.base import Family, sharpen


class PointMass:
    """The law of a value that is always the same, such as the zero of a dry year."""

    name, label, parameters = "point", "point mass", ("at",)
    requirements = "a finite point mass"
    starts_at_location = True

    def is_valid(self, at: np.ndarray) -> np.ndarray:
        return np.isfinite(at)

    def logpdf(self, y: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.log(1.0 * (y == at))

    def logcdf(self, y: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.log(np.heaviside(y - at, 1.0))

    def logsf(self, y: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.log(np.heaviside(at - y, 0.0))

    def logprob_between(self, lower: np.ndarray, upper: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.log(1.0 * ((lower < at) & (at <= upper)))

    def quantile(self, p: np.ndarray, q: np.ndarray, at: np.ndarray) -> np.ndarray:
        return at + 0 * p


point_mass = PointMass()
type Component = Family | PointMass


def is_valid(family: "Component | Mixture", values: Sequence[np.ndarray]) -> np.ndarray:
    """Where parameters define a law."""
    if not isinstance(family, Family):
        return family.is_valid(*values)
    return reduce(np.logical_and, [*map(np.isfinite, values), *family.conditions(*values[1:])])


def just_below(value: np.ndarray) -> np.ndarray:
    """The next smaller number: only a point mass has any probability in between."""
    return np.nextafter(value, -np.inf)


@dataclass(frozen=True)
class Mixture:
    """One of several components, picked by weights. `Law` takes it in the place of a family.

    The parameters are arrays: those of each component in turn, and then the weights.
    """

    components: tuple[Component, ...]

    @property
    def name(self) -> str:
        return "mixture of " + " ".join(component.name for component in self.components)

    @property
    def shape_note(self) -> str:
        return next(c.shape_note for c in self.components if isinstance(c, Family))

    @property
    def label(self) -> str:
        return " + ".join(component.label for component in self.components) + " mixture"

    @property
    def parameters(self) -> tuple[str, ...]:
        own = [f"{name}_{k}" for k, c in enumerate(self.components) for name in c.parameters]
        return (*own, *(f"weight_{k}" for k in range(len(self.components))))

    @property
    def requirements(self) -> str:
        needs = dict.fromkeys(c.requirements for c in self.components if c is not point_mass)
        return f"{', '.join(needs)} and weights between 0 and 1 that add up to 1"

    def parts(self, values: Sequence[Any]) -> Iterator[tuple[Component, Any, Sequence[Any]]]:
        """Each component, its weight and its own parameters."""
        start, weights = 0, values[-len(self.components) :]
        for component, weight in zip(self.components, weights, strict=True):
            yield component, weight, values[start : start + len(component.parameters)]
            start += len(component.parameters)

    def is_valid(self, *values: np.ndarray) -> np.ndarray:
        parts = list(self.parts(values))
        each = [is_valid(component, own) & (weight >= 0) for component, weight, own in parts]
        return reduce(np.logical_and, each) & np.isclose(sum(w for _, w, _ in parts), 1)

    def _log_sum(
        self, method: Callable[[Component], Callable[..., np.ndarray]], values: Sequence[np.ndarray]
    ) -> np.ndarray:
        terms = (np.log(weight) + method(c)(*own) for c, weight, own in self.parts(values))
        return reduce(np.logaddexp, terms)

    def _below(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self._log_sum(lambda c: partial(c.logcdf, y), values)

    def _above(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self._log_sum(lambda c: partial(c.logsf, y), values)

    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """The log-density; at a point mass, the log of that mass, since no density adds to it."""
        masses = [w * (y == own[0]) for c, w, own in self.parts(values) if c is point_mass]
        density = self._log_sum(lambda c: partial(c.logpdf, y), values)
        return np.where(sum(masses) > 0, np.log(sum(masses)), density)

    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return sharpen(self._below(y, *values), self._above(y, *values))

    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return sharpen(self._above(y, *values), self._below(y, *values))

    def logprob_between(
        self, lower: np.ndarray, upper: np.ndarray, *values: np.ndarray
    ) -> np.ndarray:
        return self._log_sum(lambda c: partial(c.logprob_between, lower, upper), values)

    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """The least value with probability p at or below it, and q = 1 - p above."""
        p, q, *arrays = np.broadcast_arrays(p, q, *values)
        result = np.full(p.shape, np.nan)
        # Each side is solved in the tail whose probability is the exact one.
        for side, tail, sign, aim in ((p < q, self._below, 1, p), (p >= q, self._above, -1, q)):
            own = [array[side] for array in arrays]
            alone = np.array([c.quantile(p[side], q[side], *v) for c, _, v in self.parts(own)])
            result[side] = self._solve(tail, sign, np.log(aim[side]), alone, own)
        return result

    def _solve(
        self,
        tail: Callable[..., np.ndarray],
        sign: int,
        log_aim: np.ndarray,
        alone: np.ndarray,
        values: list[np.ndarray],
    ) -> np.ndarray:
        """Where a tail has a given probability: between the places where each component's has."""
        from scipy.optimize.elementwise import find_root

        def excess(y: np.ndarray, log_aim: np.ndarray, *values: np.ndarray) -> np.ndarray:
            return np.clip(sign * (tail(y, *values) - log_aim), -1e3, 1e3)

        low, high, given = alone.min(axis=0), alone.max(axis=0), (log_aim, *values)
        at_low, at_high = excess(low, *given), excess(high, *given)
        result = np.where(at_low >= 0, low, np.where(at_high <= 0, high, np.nan))
        for component, _, own in self.parts(values):
            if component is point_mass:
                jumps = (excess(just_below(own[0]), *given) < 0) & (excess(own[0], *given) >= 0)
                result = np.where(jumps, own[0], result)
        result = np.where(log_aim == -np.inf, low if sign > 0 else high, result)
        if (left := np.isnan(result)).any():
            result[left] = find_root(
                excess,
                (low[left], high[left]),
                args=tuple(array[left] for array in given),
                tolerances={"fatol": 1e-12},
            ).x
        return result

    def draw(self, source: Any, *values: np.ndarray) -> np.ndarray:
        """Draws, from a source with ``uniform()`` and ``gamma(shape)``."""
        left = source.uniform()
        result = np.full(left.shape, np.nan)
        for component, weight, own in self.parts(values):
            drawn = draw(component, source, own) if isinstance(component, Family) else own[0]
            result = np.where(left > 0, drawn, result)
            left = left - weight
        return result


def draw(family: Family | Mixture, source: Any, values: Sequence[np.ndarray]) -> np.ndarray:
    """Draws from a family or from a mixture."""
    if isinstance(family, Mixture):
        return family.draw(source, *values)
    mu, sigma, *rest = values
    return mu + sigma * family.draw_z(source, *rest)


def law_named(name: str) -> Family | Mixture:
    """The family or the mixture that has this `name`."""
    known: dict[str, Component] = {**FAMILIES, point_mass.name: point_mass}
    return FAMILIES.get(name) or Mixture(tuple(known[word] for word in name.split()[2:]))
