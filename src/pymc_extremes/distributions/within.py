"""Censored observations: the event that a value fell between two bounds."""

from functools import cache
from typing import Any, ClassVar

import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete, DistributionMeta

from pymc_extremes.distributions.base import checked
from pymc_extremes.distributions.random import ScalarParameterRV, SymbolicSource, signature
from pymc_extremes.families import FAMILIES, Family
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class WithinRV(ScalarParameterRV):
    """1 if a draw from the family lies in (lower, upper], which come before its parameters."""

    family: ClassVar[Family]

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        return (m.log(source.uniform()) < cls.family.logprob_between(*parameters)).astype("int64")


@cache
def within(family: Family) -> Any:
    """Return the distribution of that event, as ``within(gev)(name, lower, upper, mu, ...)``."""
    body = {
        "family": family,
        "name": f"within_{family.name}",
        "extended_signature": signature(2 + len(family.parameters)),
        "_print_name": (f"Within{family.label}", rf"\operatorname{{Within{family.label}}}"),
        "__module__": __name__,
    }
    rv_type: Any = type(f"{family.name}_RV", (WithinRV,), body)

    def dist(cls: Any, *parameters: Array, **kwargs: Any) -> Array:
        return super(made, cls).dist(list(parameters), **kwargs)

    def logp(value: Array, *parameters: Array) -> Array:
        inside, happened = family.logprob_between(*parameters), pt.eq(value, 1)
        outside = m.log1mexp(m.guard(~happened, inside, -1.0))
        return checked(family, m.where(happened, inside, outside), parameters[2:])

    members = {"rv_type": rv_type, "rv_op": rv_type.rv_op, "dist": classmethod(dist), "logp": logp}
    made = DistributionMeta(f"Within{family.label}", (Discrete,), members)
    return made


def __getattr__(name: str) -> type:
    # Pickle finds the generated classes by name, in a process that has not made them yet.
    if name.endswith("_RV") and name.removesuffix("_RV") in FAMILIES:
        return within(FAMILIES[name.removesuffix("_RV")]).rv_type
    raise AttributeError(name)
