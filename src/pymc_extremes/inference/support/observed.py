"""Find our distributions among a model's observed variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.distributions.gaps import at_rows
from pymc_extremes.distributions.rlargest import RLargestRV
from pymc_extremes.distributions.tally import TallyRV
from pymc_extremes.distributions.within import IntervalRV
from pymc_extremes.families import Family, gev
from pymc_extremes.internals import DimShuffle, PartialObservedRV
from pymc_extremes.ops.math import Array


@dataclass(frozen=True)
class Observed:
    """An observed variable: each value lies in [lower, upper], one tensor if it is exact.

    Where the data have gaps, it holds the rows that were seen.
    """

    name: str
    kind: str  # "plain", "censored", "truncated" or "rlargest"
    family: Family
    parameters: tuple[Array, ...]  # with the xi of the wall as the third
    lower: Array
    upper: Array
    imputed: Array | None = None  # the free variable that fills the gaps


@dataclass(frozen=True)
class Record:
    """What was seen of a variable with any law, once censoring and gaps are unwrapped."""

    name: str  # as the user wrote it
    kind: str
    dist: Array  # the variable before it was censored or truncated
    lower: Array
    upper: Array
    seen: np.ndarray | None = None  # with gaps: where in `dist` the bounds belong
    imputed: Array | None = None

    @property
    def is_ranked(self) -> bool:
        """Whether each row holds a block's several largest values."""
        return isinstance(self.dist.owner.op, RLargestRV)


def read_record(model: Any, rv: Array) -> Record:
    """Unwrap one of a model's observed variables."""
    name, y, seen, imputed = rv.name, model.rvs_to_values[rv], None, None
    if isinstance(rv.owner.op, PartialObservedRV):
        name, imputed = name.removesuffix("_observed"), rv.owner.outputs[1]
        rv, missing = rv.owner.inputs
        seen = ~missing.data
    op, inputs = rv.owner.op, rv.owner.inputs
    kind, lower, upper = "plain", y, y
    if isinstance(op, pm.Censored):
        kind, rv = "censored", inputs[0]
        floor, ceiling = (end if seen is None else at_rows(end, seen) for end in inputs[1:])
        lower, upper = pt.where(y <= floor, -np.inf, y), pt.where(y >= ceiling, np.inf, y)
    elif isinstance(op, IntervalRV):
        kind, rv = "censored", inputs[0]
        lower, upper = pt.where(y, inputs[1], -np.inf), pt.where(y, inputs[2], np.inf)
    elif isinstance(op, TallyRV):
        kind, rv = "censored", inputs[-3]
        lower, upper = pt.where(y, inputs[-2], -np.inf), pt.where(y, inputs[-1], np.inf)
    elif isinstance(op, RLargestRV):
        kind = "rlargest"
    if isinstance(rv.owner.op, pm.Truncated):
        kind = "truncated"
    return Record(name, kind, rv, lower, upper, seen, imputed)


def family_of(dist: Array) -> tuple[Family, tuple[Array, ...]] | None:
    """The family and parameters of a variable that follows one of our laws."""
    op, inputs = dist.owner.op, dist.owner.inputs
    if isinstance(op, FamilyRV):
        return op.family, tuple(inputs[2:])
    if isinstance(op, RLargestRV):
        return gev, tuple(inputs[2:5])
    if isinstance(op, pm.Truncated) and isinstance(op.base_rv_op, FamilyRV):
        return op.base_rv_op.family, tuple(inputs[2:-2])
    return None


def _describe(model: Any, rv: Array) -> Observed | None:
    record = read_record(model, rv)
    if (law := family_of(record.dist)) is None:
        return None
    family, (mu, sigma, shape, *rest) = law
    parameters = (mu, sigma, family.wall_xi(shape), *rest)
    if record.kind == "rlargest":
        parameters = tuple(parameter[..., None] for parameter in parameters)
    if record.seen is not None:
        parameters = tuple(at_rows(parameter, record.seen) for parameter in parameters)
    return Observed(
        rv.name, record.kind, family, parameters, record.lower, record.upper, record.imputed
    )


def find_observed(model: Any) -> list[Observed]:
    """Describe each observed variable that follows one of our laws; a mixture has no one wall."""
    found = (_describe(model, rv) for rv in model.observed_RVs)
    return [observed for observed in found if observed is not None]


def as_scalar(tensor: Array) -> Array | None:
    """The tensor without its axes, if it can only hold one value."""
    while tensor.owner and isinstance(tensor.owner.op, DimShuffle):
        tensor = tensor.owner.inputs[0]
    return tensor.dimshuffle([]) if all(tensor.type.broadcastable) else None
