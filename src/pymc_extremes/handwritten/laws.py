"""Read a law from the graph of a PyMC variable.

There is one reader for each kind of operation. A reader calls `read_law` on the laws within, so
they combine freely, as in a mixture of a truncated lognormal and the exponential of a GPD.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Op, ancestors

from pymc_extremes import internals
from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.distributions.largest import LargestRV
from pymc_extremes.distributions.rlargest import RLargestRV
from pymc_extremes.families import gev
from pymc_extremes.families.composite import Composite, leaves
from pymc_extremes.families.derived import Exp, Linear, Log, Truncated
from pymc_extremes.families.largest import LargestOf
from pymc_extremes.families.mixture import Mixture, point_mass
from pymc_extremes.families.ordinary import ORDINARY, Ordinary
from pymc_extremes.handwritten.isolated import rebuilt
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

type Given = Collection[Array]  # the model's own variables, on which a law is conditional


class Reading(NamedTuple):
    """A law, and its parameters as tensors."""

    law: Any
    parameters: tuple[Array, ...]


class Unreadable(Exception):
    """A graph is no law that we know. The message completes "y ..."."""


def _floats(tensors: Sequence[Any]) -> tuple[Array, ...]:
    return tuple(pt.as_tensor(tensor).astype("float64") for tensor in tensors)


def joined(kind: type[Composite], parts: Sequence[Reading], *own: Any) -> Reading:
    """A law that is made of others, and has some parameters of its own."""
    if kind is not Mixture and any(point_mass in leaves(part.law) for part in parts):
        raise Unreadable("has a pm.DiracDelta that is not in the outermost mixture")
    inner = [tensor for part in parts for tensor in part.parameters]
    return Reading(kind(tuple(part.law for part in parts)), (*inner, *_floats(own)))


def is_drawn(tensor: Array, given: Given) -> bool:
    """Whether a tensor is still random once the model's variables are known."""
    behind = (v for v in ancestors([tensor], blockers=given) if v not in given)
    return any(isinstance(v.type, internals.RandomType) for v in behind)


def read_law(dist: Array, given: Given) -> Reading:
    """The law of a random tensor."""
    if not isinstance(dist.type, pt.TensorType):
        raise Unreadable("is a pymc.dims variable")
    reading = read(dist.owner.op, dist, given)
    if any(is_drawn(parameter, given) for parameter in reading.parameters):
        raise Unreadable("has a random parameter that is no named variable of the model")
    return reading


@singledispatch
def read(op: Op, dist: Array, given: Given) -> Reading:
    """The table of readers. Without one of its own, an operation may be an ordinary law."""
    name = getattr(op, "name", None) or type(op).__name__
    if name == "truncated_normal":
        *inner, lower, upper = op.dist_params(dist.owner)
        return joined(Truncated, [Reading(Ordinary(key="normal"), _floats(inner))], lower, upper)
    if name not in ORDINARY:
        raise Unreadable(f"is made with {name}, whose quantiles are not known here")
    return Reading(Ordinary(key=name), _floats(op.dist_params(dist.owner)))


@read.register
def _family(op: FamilyRV, dist: Array, given: Given) -> Reading:
    return Reading(op.family, tuple(dist.owner.inputs[2:]))


@read.register
def _ranked(op: RLargestRV, dist: Array, given: Given) -> Reading:
    return Reading(gev, tuple(dist.owner.inputs[2:5]))


@read.register(pm.DiracDelta.rv_type)
def _point(op: Op, dist: Array, given: Given) -> Reading:
    return Reading(point_mass, _floats(dist.owner.inputs[-1:]))


@read.register(pm.Truncated.rv_type)
def _truncated(op: Op, dist: Array, given: Given) -> Reading:
    *inputs, lower, upper = dist.owner.inputs
    whole = op.base_rv_op.make_node(*inputs).default_output()
    return joined(Truncated, [read_law(whole, given)], lower, upper)


@read.register
def _largest(op: LargestRV, dist: Array, given: Given) -> Reading:
    laws, parameters = zip(*(read_law(part, given) for part in dist.owner.inputs), strict=True)
    # A cause may be absent in some years, as a mixture with a point mass, if another never is.
    if all(point_mass in leaves(law) for law in laws):
        raise Unreadable("has a pm.DiracDelta in every law. Put one around the pe.LargestOf")
    return Reading(LargestOf(laws), sum(parameters, ()))


def _entry(tensor: Array, k: int) -> Array:
    """One component's share of a tensor whose last axis runs over the components."""
    if not tensor.ndim:
        return tensor
    return tensor[..., 0 if tensor.type.broadcastable[-1] else k]


def _weighted(part: Reading, weight: Array) -> Iterator[tuple[Reading, Array]]:
    """A component of a mixture; or its own components, if it is a mixture too."""
    if not isinstance(part.law, Mixture):
        yield part, weight
        return
    for law, share, own in part.law.parts(part.parameters):
        yield Reading(law, tuple(own)), weight * share


@read.register
def _mixture(op: internals._BaseMixtureRV, dist: Array, given: Given) -> Reading:
    weights, *components = dist.owner.inputs[1:]
    parts = [read_law(component, given) for component in components]
    if len(parts) == 1:
        ((law, parameters),), count = parts, int(weights.shape[-1].eval(mode="FAST_COMPILE"))
        parts = [Reading(law, tuple(_entry(p, k) for p in parameters)) for k in range(count)]
    flat = [pair for k, part in enumerate(parts) for pair in _weighted(part, _entry(weights, k))]
    # Point masses go last, so that the parameters begin with a family's mu, sigma and xi.
    flat.sort(key=lambda pair: pair[0].law is point_mass)
    return joined(Mixture, [part for part, _ in flat], *(weight for _, weight in flat))


@read.register
def _custom(op: internals.CustomSymbolicDistRV, dist: Array, given: Given) -> Reading:
    outer = dict(zip(op.inner_inputs, dist.owner.inputs, strict=True))
    return read_law(rebuilt([op.inner_outputs[dist.index]], outer)[0], given)


@read.register
def _broadcast(op: internals.DimShuffle, dist: Array, given: Given) -> Reading:
    law, parameters = read_law(dist.owner.inputs[0], given)
    return Reading(law, tuple(op(pt.atleast_Nd(p, n=op.input_ndim)) for p in parameters))


def _linear(part: Reading, shift: Any = 0.0, factor: Any = 1.0) -> Reading:
    if isinstance(known := m.constant(pt.as_tensor(factor)), float) and known <= 0:
        raise Unreadable(
            "is the negative of a law. For minima, observe the negated values with the law itself, "
            "and pass minima=True"
        )
    return joined(Linear, [part], shift, factor)


def _power(x: Reading, exponent: Any) -> Reading:
    return joined(Exp, [_linear(joined(Log, [x]), factor=exponent)])


# Rising functions of a value x, which is operand number `at`, with the other operands.
_FUNCTIONS: dict[type, Callable[..., Reading | None]] = {
    ps.Add: lambda x, at, *others: _linear(x, pt.add(*others)),
    ps.Sub: lambda x, at, other: _linear(x, other, -1.0) if at else _linear(x, -other),
    ps.Neg: lambda x, at: _linear(x, factor=-1.0),
    ps.Mul: lambda x, at, *others: _linear(x, factor=pt.mul(*others) if others[1:] else others[0]),
    ps.TrueDiv: lambda x, at, other: None if at else _linear(x, factor=1 / other),
    ps.Exp: lambda x, at: joined(Exp, [x]),
    ps.Expm1: lambda x, at: _linear(joined(Exp, [x]), -1.0),
    ps.Log: lambda x, at: joined(Log, [x]),
    ps.Sqrt: lambda x, at: _power(x, 0.5),
    ps.Sqr: lambda x, at: _power(x, 2.0),
    ps.Pow: lambda x, at, other: (
        joined(Exp, [_linear(x, factor=pt.log(other.astype(float)))]) if at else _power(x, other)
    ),
}


@read.register
def _function(op: internals.Elemwise, dist: Array, given: Given) -> Reading:
    operands, function = list(dist.owner.inputs), _FUNCTIONS.get(type(op.scalar_op))
    drawn = np.flatnonzero([is_drawn(operand, given) for operand in operands])
    if function is not None and len(drawn) == 1:
        value = read_law(operands.pop(drawn[0]), given)
        if (reading := function(value, drawn[0], *operands)) is not None:
            return reading
    raise Unreadable(f"is made with {op.scalar_op}, which is no rising function of one value")
