"""Find our distributions among a model's observed variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.truncated import TruncatedRV
from pytensor.tensor.elemwise import DimShuffle

from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.distributions.rlargest import RLargestRV
from pymc_extremes.distributions.within import WithinRV
from pymc_extremes.families import Family, gev
from pymc_extremes.ops.math import Array


@dataclass(frozen=True)
class Observed:
    """An observed variable: each value lies in [lower, upper], one tensor if it is exact."""

    name: str
    kind: str  # "plain", "censored", "truncated" or "rlargest"
    family: Family
    parameters: tuple[Array, ...]
    lower: Array
    upper: Array


def _describe(name: str, rv: Any, y: Array) -> Observed | None:
    op, inputs = rv.owner.op, rv.owner.inputs
    if isinstance(op, FamilyRV):
        return Observed(name, "plain", op.family, tuple(inputs[2:]), y, y)
    if isinstance(op, RLargestRV):
        return Observed(name, "rlargest", gev, tuple(p[..., None] for p in inputs[2:5]), y, y)
    if isinstance(op, WithinRV):
        lower, upper = pt.where(y, inputs[2], -np.inf), pt.where(y, inputs[3], np.inf)
        return Observed(name, "censored", op.family, tuple(inputs[4:]), lower, upper)
    if isinstance(op, TruncatedRV) and isinstance(op.base_rv_op, FamilyRV):
        return Observed(name, "truncated", op.base_rv_op.family, tuple(inputs[2:-2]), y, y)
    if isinstance(op, CensoredRV) and inputs[0].owner and isinstance(inputs[0].owner.op, FamilyRV):
        base = inputs[0].owner
        lower, upper = pt.where(y <= inputs[1], -np.inf, y), pt.where(y >= inputs[2], np.inf, y)
        return Observed(name, "censored", base.op.family, tuple(base.inputs[2:]), lower, upper)
    return None


def find_observed(model: Any) -> list[Observed]:
    """Describe each observed variable that follows one of our laws."""
    found = (_describe(rv.name, rv, model.rvs_to_values[rv]) for rv in model.observed_RVs)
    return [observed for observed in found if observed is not None]


def as_scalar(tensor: Array) -> Array | None:
    """The tensor without its axes, if it can only hold one value."""
    while tensor.owner and isinstance(tensor.owner.op, DimShuffle):
        tensor = tensor.owner.inputs[0]
    return tensor.dimshuffle([]) if all(tensor.type.broadcastable) else None
