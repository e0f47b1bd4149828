"""Outside knowledge of a return level, which multiplies the other priors (Viglione et al. 2013).

It acts as one more observation, with no Jacobian, so it is a potential of the PyMC model.
"""

import re
from dataclasses import replace
from numbers import Real

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from pymc_extremes import internals
from pymc_extremes.families.law import Law
from pymc_extremes.model.priors import PriorBook
from pymc_extremes.model.structure import Structure
from pymc_extremes.ops.math import Array
from pymc_extremes.schemes.annual import as_periods

_NAME = re.compile(r"level_(\d+(?:\.\d+)?)")


def add_level_priors(structure: Structure, book: PriorBook, law: Law, rate: Array) -> list[str]:
    """Add each level that has a prior to the model in context, and return their names."""
    periods = {name: float(m[1]) for name in book.given if (m := _NAME.fullmatch(str(name)))}
    record = structure.observations
    # A floor would hide from the sampler which way a level that is too low has to move.
    law = replace(law, scale=record.scale.without_floor())
    for name, period in periods.items():
        if structure.columns:
            raise ValueError(
                f"With covariates each row has its own {period:g}-year level, so {name} can have "
                "no prior. Remove the covariates, or put priors on the parameters."
            )
        prior = book.given[name]
        if isinstance(prior, Real):
            raise ValueError(
                f"{name} cannot be fixed. Say how well it is known, as in "
                f"pm.Normal.dist({prior:g}, {abs(float(prior)) / 10:g})."
            )
        level = structure.scheme.annual(law, record, rate).level(as_periods(period)[0])
        level = pm.Deterministic(name, record.scale.to_user(level))
        pm.Potential(f"{name}_prior", pm.logp(prior, level)).tag.prior_of = name
        book.has(name)
        book.note(name, prior)
    return sorted(periods, key=periods.__getitem__)


def level_potentials(model: pm.Model) -> dict[str, Array]:
    """The potentials of a model that are priors on levels, by the level's name."""
    return {p.tag.prior_of: p for p in model.potentials if hasattr(p.tag, "prior_of")}


def other_potentials(model: pm.Model) -> list[Array]:
    """The potentials that could belong to the prior or to the likelihood."""
    return [p for p in model.potentials if p not in level_potentials(model).values()]


def potentials_with_data(model: pm.Model, rows: int) -> list[str]:
    """The potentials that read the observations or an array as large, as a copula does."""

    def holds_data(variable: Array) -> bool:
        shared = isinstance(variable, internals.SharedVariable)
        value = variable.get_value(borrow=True) if shared else getattr(variable, "data", None)
        # A table of pairs may come as two columns.
        is_long = isinstance(value, np.ndarray) and 2 * value.size >= rows
        return is_long or variable in model.observed_RVs

    potentials = other_potentials(model)
    return [p.name for p in potentials if any(map(holds_data, ancestors([p], model.basic_RVs)))]
