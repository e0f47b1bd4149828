"""Find a model's normal effects, and write its density with their prior set apart.

Any vector of independent normal variables counts, whether it is written as Normal(mean, sd) or as
sd * Normal(0, 1). Its coordinates here are the effects themselves, less their prior mean. Then the
variables that set the sds, the hyperparameters, reach the data only through the effects' prior.

The change of coordinates is exact for any model. One that merely looks like this is sampled slowly,
and never wrongly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import ancestors, graph_replace

from pymc_extremes import internals
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.target import Target
from pymc_extremes.model.latent.coordinates import PartlyCentred
from pymc_extremes.ops.math import Array

MOST_EFFECTS = 1500  # their Hessian is dense, and its eigenvectors take a second at this size
_MOST_HYPERPARAMETERS = 12  # one Student-t has to describe them all

type Function = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]


def _free_behind(model: Any, graph: Array) -> set[Any]:
    return set(ancestors([graph], blockers=model.free_RVs)).intersection(model.free_RVs)


def _is_effects(model: Any, rv: Any) -> bool:
    plain = isinstance(model.rvs_to_transforms[rv], PartlyCentred | None)
    return rv.ndim > 0 and plain and isinstance(rv.owner.op, pm.Normal)


def _multiplier(model: Any, rv: Any) -> Array:
    """What scales standard effects on their way to the data, if anything does."""
    if _free_behind(model, rv.owner.inputs[-1]):
        return pt.constant(1.0, dtype="float64")
    for node in internals.toposort([*model.observed_RVs, *model.potentials]):
        if isinstance(getattr(node.op, "scalar_op", None), ps.Mul) and len(node.inputs) == 2:
            for effects, scale in (node.inputs, node.inputs[::-1]):
                behind = _free_behind(model, scale)
                if not behind or any(v.ndim for v in behind):
                    continue
                if all(scale.type.broadcastable) and _free_behind(model, effects) == {rv}:
                    return abs(scale).sum()
                if effects is rv and scale.ndim == rv.ndim:
                    return abs(scale)
    return pt.constant(1.0, dtype="float64")


@dataclass(frozen=True)
class Layered:
    """A density with its data. Each function takes rows of hyperparameters h, and of the rest w.

    w holds the effects, then the model's other variables. The log-density is the hyperparameters'
    prior, the normal density of the effects, and `likelihood`, which has the other priors in it.
    """

    _prior: Function
    _likelihood: Function
    _slope: Function
    h: np.ndarray  # the start
    w: np.ndarray
    steps: np.ndarray  # rough scales of the other variables
    terms: list[slice]  # where each vector of effects lies in w

    @property
    def effects(self) -> int:
        return self.terms[-1].stop

    def prior(self, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hyperparameters' log-density, and the precision that they give each entry of w."""
        precision = np.zeros((len(h), self.w.size))
        logp, sds = self._prior(h, precision)  # which reads no w
        with np.errstate(all="ignore"):
            precision[:, : self.effects] = sds**-2.0
            logp = logp - np.log(sds).sum(axis=1)
        possible = np.isfinite(logp) & np.isfinite(precision).all(axis=1)
        precision[~possible] = 1.0
        return np.where(possible, logp, -np.inf), precision

    def likelihood(self, h: np.ndarray, w: np.ndarray) -> np.ndarray:
        values = self._likelihood(h, w)[0]
        return np.where(values < np.inf, values, -np.inf)

    def slope(self, h: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The gradient of `likelihood` in w."""
        return np.column_stack(self._slope(h, w))


class Layers:
    """A target's variables as hyperparameters, effects and the rest, which are all scalars."""

    def __init__(self, target: Target, multipliers: Mapping[Any, Array], hyper: list[Any]) -> None:
        model, self._target = target.model, target
        others = [rv for rv in model.free_RVs if not rv.ndim and rv not in hyper]
        shapes = dict(zip(model.free_RVs, target.shapes, strict=True))
        edges = [0, *accumulate(int(np.prod(shapes[rv])) for rv in multipliers)]
        self._terms = list(map(slice, edges, edges[1:]))
        self._hyper, self._others, self._multipliers = hyper, others, multipliers
        self._transforms = {**model.rvs_to_transforms, **dict.fromkeys(multipliers)}
        # An input for each variable, since the gradient of a slice is slow to put together.
        self._h, scalars = ([pt.dscalar() for _ in rvs] for rvs in (hyper, others))
        vectors = [pt.tensor(shape=(t.stop - t.start,), dtype="float64") for t in self._terms]
        self._w = [*vectors, *scalars]
        self._values = {
            model.rvs_to_values[rv]: own
            for rv, own in zip([*hyper, *others], [*self._h, *scalars], strict=True)
        }
        sds = []
        # In the model's order, so that a mean may hold earlier effects.
        for (rv, multiplier), flat in zip(multipliers.items(), vectors, strict=True):
            mean, sd, multiplier = self._express([*rv.owner.inputs[-2:], multiplier])
            effects = flat.reshape(shapes[rv]) if rv.ndim > 1 else flat
            value = model.rvs_to_values[rv]
            self._values[value] = value.type.filter_variable(mean + effects / multiplier)
            sds.append((np.ones(shapes[rv]) * sd * multiplier).ravel())
        self._sds = pt.concatenate(sds)

    @classmethod
    def of(cls, target: Target) -> "Layers | None":
        """The layers, if every variable is a scalar or a vector of normal effects."""
        model = target.model
        vectors = [rv for rv in model.free_RVs if rv.ndim]
        usable = all(rv.dtype == "float64" for rv in model.free_RVs) and all(target.sizes)
        if not vectors or not usable or not all(_is_effects(model, rv) for rv in vectors):
            return None
        multipliers = {rv: _multiplier(model, rv) for rv in vectors}
        sds = [sd for rv in vectors for sd in (rv.owner.inputs[-1], multipliers[rv])]
        behind = set(ancestors(sds))
        hyper = [rv for rv in model.free_RVs if rv in behind]
        few = len(hyper) <= _MOST_HYPERPARAMETERS and target.size <= MOST_EFFECTS
        return cls(target, multipliers, hyper) if few and behind.isdisjoint(vectors) else None

    def _replaced(self, graphs: list[Array]) -> list[Array]:
        return graph_replace(graphs, self._values, strict=False)

    def _express(self, graphs: list[Array]) -> list[Array]:
        known = {"rvs_to_values": self._target.model.rvs_to_values}
        return self._replaced(
            internals.replace_rvs_by_values(graphs, **known, rvs_to_transforms=self._transforms)
        )

    @cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        model, inputs = self._target.model, [*self._h, *self._w]
        rvs = [*self._hyper, *self._others, *model.observed_RVs]
        terms = internals.transformed_conditional_logp(
            model.basic_RVs, rvs_to_values=model.rvs_to_values, rvs_to_transforms=self._transforms
        )
        by_rv = dict(zip(model.basic_RVs, terms, strict=True))
        terms = self._replaced([by_rv[rv] for rv in rvs])
        terms += self._express(model.potentials) if model.potentials else []
        sums, count = [term.sum() for term in terms], len(self._hyper)
        prior, likelihood = (sum(part, pt.zeros(())) for part in (sums[:count], sums[count:]))
        slopes = pt.grad(likelihood, self._w, disconnected_inputs="ignore")
        return (
            Program(inputs, [prior, self._sds], batched=True),
            Program(inputs, [likelihood], batched=True),
            Program(inputs, slopes, batched=True, gradients=True),
        )

    @cached_property
    def _variables(self) -> Program:
        """The free variables, then the log-Jacobian from PyMC's coordinates to these."""
        model, gain = self._target.model, pt.zeros(())
        for rv, multiplier in self._multipliers.items():
            gain += (pt.log(multiplier) + pt.zeros_like(rv)).sum()
            if (how := model.rvs_to_transforms[rv]) is not None:
                gain += how.log_jac_det(rv, *rv.owner.inputs).sum()
        return Program([*self._h, *self._w], self._express([*model.free_RVs, gain]), batched=True)

    def _bound(self, program: Program, data: Mapping[str, Any] | None) -> Function:
        function, terms = program.bind(data), self._terms
        return lambda h, w: function(*h.T, *(w[:, t] for t in terms), *w[:, terms[-1].stop :].T)

    def bind(self, data: Mapping[str, Any] | None = None) -> Layered:
        """The density for the model's data, or for other values of its `pm.Data`."""
        target, effects = self._target, np.zeros(self._terms[-1].stop)
        start, scales = target.start(data)
        start = target.unclipped(start[None], data)[0]
        position = dict(zip(target.model.free_RVs, [0, *accumulate(target.sizes)], strict=False))
        hyper, others = ([position[rv] for rv in rvs] for rvs in (self._hyper, self._others))
        prior, likelihood, slope = (self._bound(program, data) for program in self._programs)
        return Layered(
            prior,
            likelihood,
            slope,
            h=start[hyper],
            w=np.r_[effects, start[others]],
            steps=scales[others],
            terms=self._terms,
        )

    def points(
        self, h: np.ndarray, w: np.ndarray, data: Mapping[str, Any] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of h and w in the target's coordinates, and what makes their density PyMC's own."""
        *values, gain = self._bound(self._variables, data)(h, w)
        names = [rv.name for rv in self._target.model.free_RVs]
        return self._target.coordinates(dict(zip(names, values, strict=True)), data), gain
