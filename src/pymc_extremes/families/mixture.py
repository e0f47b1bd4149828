"""A mixture of laws and of point masses."""

import ast
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from pymc_extremes.families import FAMILIES
from pymc_extremes.families.base import Family, sharpen
from pymc_extremes.families.composite import KINDS, Composite, draw, is_valid
from pymc_extremes.families.ordinary import ORDINARY, PREFIX, Ordinary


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
type Component = Family | Composite | PointMass


def just_below(value: np.ndarray) -> np.ndarray:
    """The next smaller number: only a point mass has any probability in between."""
    return np.nextafter(value, -np.inf)


class Mixture(Composite):
    """One of several components, picked by weights."""

    kind = "mixture"

    @property
    def own(self) -> tuple[str, ...]:
        return tuple(f"weight_{k}" for k in range(len(self.components)))

    @property
    def label(self) -> str:
        return " + ".join(component.label for component in self.components) + " mixture"

    @property
    def requirements(self) -> str:
        needs = dict.fromkeys(c.requirements for c in self.components if c is not point_mass)
        return f"{', '.join(needs)} and weights between 0 and 1 that add up to 1"

    def parts(self, values: Sequence[Any]) -> Iterator[tuple[Component, Any, Sequence[Any]]]:
        """Each component, its weight and its own parameters."""
        weights = values[-len(self.components) :]
        for (component, own), weight in zip(self.split(values), weights, strict=True):
            yield component, weight, own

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
            drawn = own[0] if component is point_mass else draw(component, source, own)
            result = np.where(left > 0, drawn, result)
            left = left - weight
        return result


def _named(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return KINDS[node.func.id](tuple(map(_named, node.args)))
    ordinary = {PREFIX + key: Ordinary(key=key) for key in ORDINARY}
    return {**FAMILIES, **ordinary, point_mass.name: point_mass}[getattr(node, "id", "")]


def law_named(name: str) -> Family | Composite:
    """The law that has this `name`, such as "gev" or "mixture(exp(gev), point)"."""
    if name.startswith("mixture of "):  # as format 2 has it
        name = f"mixture({', '.join(name.split()[2:])})"
    try:
        return _named(ast.parse(name, mode="eval").body)
    except SyntaxError as error:
        raise ValueError(f"{name!r} names no law") from error
