"""Read the ends of our laws' supports from a log-density's graph, however it was written.

Every law with an end point computes ``log1prel(xi * (y - mu) / sigma)``, with y guarded where it is
outside. That finds the law in a Potential, a mixture or a custom distribution alike. It does not
prove that the posterior is zero outside, so it guides the start and never changes coordinates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import ancestors

from pymc_extremes.internals import DimShuffle
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.ops.scalar import Guard, Kernel


@dataclass(frozen=True)
class Margin:
    """Values that a law is asked about, which are inside where sigma + xi·(y - mu) > 0."""

    y: Array
    mu: Array
    sigma: Array
    xi: Array
    has_wall: bool = True
    above_mu: bool = False  # the support also ends at mu
    density: bool = True  # if not, y is a bound in a probability, and may well lie outside


def _operands(variable: Array, kind: type) -> list[Array]:
    """The inputs of an elementwise operation, seen through broadcasting; none for another kind."""
    while variable.owner and isinstance(variable.owner.op, DimShuffle):
        variable = variable.owner.inputs[0]
    is_kind = variable.owner and type(getattr(variable.owner.op, "scalar_op", None)) is kind
    return variable.owner.inputs if is_kind else []


def _conjuncts(condition: Array) -> Iterator[Array]:
    yield condition
    for part in _operands(condition, ps.AND):
        yield from _conjuncts(part)


def _read(argument: Array, masks: Sequence[set[Array]]) -> Margin | None:
    try:
        xi, z = _operands(argument, ps.Mul)
        difference, sigma = _operands(z, ps.TrueDiv)
        guarded, mu = _operands(difference, ps.Sub)
        inside, y, _ = _operands(guarded, Guard)
    except ValueError:  # a use of log1prel that has no wall, such as the blended GEV's
        return None
    if isinstance(shape := m.constant(xi), float) and shape == 0:
        return Margin(y, mu, sigma, xi, has_wall=False)
    conditions = [part for mask in masks if inside in mask for part in mask]
    # A law's own lower end is the only comparison of this kind that it makes of its values.
    above_mu = any(y in _operands(part, ps.GE)[:1] for part in conditions)
    return Margin(y, mu, sigma, xi, above_mu=above_mu, density=bool(conditions))


def find_margins(terms: Sequence[Array]) -> list[Margin]:
    """Each use of one of our laws in terms of a log-density."""
    arguments, masks = [], []
    for variable in ancestors(terms):
        scalar = getattr(variable.owner and variable.owner.op, "scalar_op", None)
        if isinstance(scalar, Kernel) and scalar == Kernel("log1prel"):
            arguments.append(variable.owner.inputs[0])
        elif type(scalar) is ps.Switch:
            condition, _, otherwise = variable.owner.inputs
            if isinstance(value := m.constant(otherwise), float) and value == -np.inf:
                masks.append(set(_conjuncts(condition)))
    found = (_read(argument, masks) for argument in arguments)
    return [margin for margin in found if margin is not None]
