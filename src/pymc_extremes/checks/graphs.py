"""What only its PyMC model knows of a fit: the priors, and any terms beside the record's own."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors

from pymc_extremes import internals
from pymc_extremes.engine.program import Program
from pymc_extremes.idata.densities import top_level
from pymc_extremes.inference.without_dims import as_plain
from pymc_extremes.model.level_priors import level_potentials, other_potentials

type Draws = Mapping[str, np.ndarray]
type Data = Mapping[str, Any] | None

_JACOBIAN, _POTENTIALS = " jacobian", " potentials"  # names of terms, which no variable has


class Graphs:
    """A model's density without the observed variables that are `covered` by a `Posterior`.

    A point is a vector of PyMC's unconstrained values, except that a variable between two bounds
    stands as it is. It can then pass them when its prior is taken away.
    """

    def __init__(
        self, model: pm.Model, covered: tuple[str, ...], declared: tuple[str, ...]
    ) -> None:
        self.model = model = as_plain(model)
        self._declared, self._priors = declared, dict[str, Program]()
        self._others = [rv for rv in model.observed_RVs if rv.name not in covered]
        self.covers_record = len(self._others) < len(model.observed_RVs)
        # An imputed value that nothing else reads would only be one more thing to sample.
        behind = set(ancestors([*model.observed_RVs, *model.potentials]))
        self.free = [rv for rv in model.free_RVs if rv in behind]
        self._transforms = dict(model.rvs_to_transforms)
        for rv in self.free:
            if isinstance(
                self._transforms[rv], internals.IntervalTransform | internals.LogOddsTransform
            ) and internals._default_transform(rv.owner.op, rv):
                self._transforms[rv] = None

    @cached_property
    def with_priors(self) -> list[str]:
        """The continuous variables whose priors someone chose, and the levels that have one."""
        chosen = top_level(self.model, self._declared)
        plain = [rv for rv in self.free if rv in chosen and not rv.owner.op.ndim_supp]
        names = [rv.name for rv in plain if rv.dtype.startswith("float")]
        return [*names, *level_potentials(self.model)]

    @property
    def likelihood_terms(self) -> list[str]:
        """The terms that may hold data."""
        return [*(rv.name for rv in self._others), _POTENTIALS]

    def limits(self, name: str) -> tuple[float, float] | None:
        """The range of a formula's parameter. That of a hand-written one is not known."""
        return getattr(self.model[name].tag, "limits", None)

    def keeps_positive(self, name: str) -> bool:
        """Whether a point holds the variable's logarithm."""
        return isinstance(self._transforms.get(self.model[name]), internals.LogTransform)

    def log_prior(self, name: str, data: Data) -> Callable[[np.ndarray], np.ndarray]:
        """One of those priors as a function of its variable's draws, element by element."""
        if name not in self._priors:
            value = self.model[name]
            if (density := level_potentials(self.model).get(name)) is None:
                value = value.type()
                density = pm.logp(self.model[name], value)
            self._priors[name] = Program([value], [density], batched=True)
        function = self._priors[name].bind(data)
        return lambda values: np.broadcast_to(function(values)[0], values.shape)

    @cached_property
    def _forward(self) -> Program:
        values = [
            rv if (how := self._transforms[rv]) is None else how.forward(rv, *rv.owner.inputs)
            for rv in self.free
        ]
        return Program(self.free, values, batched=True)

    def coordinates(self, draws: Draws, data: Data) -> list[np.ndarray]:
        """Each free variable's part of the points that give some draws."""
        return self._forward.bind(data)(*(draws[rv.name].astype(rv.dtype) for rv in self.free))

    @cached_property
    def _evaluation(self) -> tuple[list[str], list[str], Program]:
        model, values = self.model, self.model.rvs_to_values
        mapping = {"rvs_to_values": values, "rvs_to_transforms": self._transforms}
        rvs = [*self.free, *self._others]
        terms = internals.transformed_conditional_logp(rvs, jacobian=False, **mapping)
        slopes = [
            how.log_jac_det(values[rv], *rv.owner.inputs).sum()
            for rv in self.free
            if (how := self._transforms[rv]) is not None
        ]
        unneeded = set(model.free_RVs) - set(self.free)
        derived = [v for v in model.deterministics if unneeded.isdisjoint(ancestors([v]))]
        variables, levels = [*self.free, *derived], level_potentials(model)
        potentials = [potential.sum() for potential in other_potentials(model)]
        rest = [sum(parts, pt.zeros(())) for parts in (slopes, potentials)]
        outputs = internals.replace_rvs_by_values([*levels.values(), *rest, *variables], **mapping)
        program = Program([values[rv] for rv in self.free], [*terms, *outputs], batched=True)
        names = [*(rv.name for rv in rvs), *levels, _JACOBIAN, _POTENTIALS]
        return names, [v.name for v in variables], program

    def evaluate(self, parts: list[np.ndarray], data: Data) -> tuple[Draws, Draws]:
        """At some points: the terms of the log-density, and the variables, both by name."""
        terms, variables, program = self._evaluation
        results = [
            np.broadcast_to(v, (len(parts[0]), *v.shape[1:])) for v in program.bind(data)(*parts)
        ]
        return (
            dict(zip(terms, results, strict=False)),
            dict(zip(variables, results[len(terms) :], strict=True)),
        )
