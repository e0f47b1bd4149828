"""A key for a graph that is the same in every process, and differs if its values could."""

from collections.abc import Sequence
from hashlib import sha256
from types import FunctionType

import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.graph import Constant, Op, Variable

from pymc_extremes import internals
from pymc_extremes.ops.scalar import Kernel, Shortcut

# Their versions are a part of the key. Anyone else's op may change without notice.
_VERSIONED = ("builtins", "pytensor", "pymc", "pymc_extremes")


class _Unknown(Exception):
    """Something in the graph cannot be described in full."""


def _named(thing: type | FunctionType) -> str:
    if thing.__module__.partition(".")[0] not in _VERSIONED or "<" in thing.__qualname__:
        raise _Unknown
    return f"{thing.__module__}.{thing.__qualname__}"


def _text(thing: object) -> str:
    if thing is None or isinstance(
        thing, str | int | float | np.generic | np.dtype | ps.ScalarType
    ):
        return repr(thing)
    if isinstance(thing, tuple | list):
        return f"({', '.join(map(_text, thing))})"
    if isinstance(thing, slice):
        return f"slice{_text((thing.start, thing.stop, thing.step))}"
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return f"{thing.dtype}{thing.shape}{sha256(thing.tobytes()).hexdigest()}"
    if isinstance(thing, type | FunctionType):
        return _named(thing)
    if not isinstance(thing, Op):
        raise _Unknown
    name = _named(type(thing))
    if isinstance(thing, Kernel | Shortcut):
        return name + thing.name
    if isinstance(thing, pytensor.OpFromGraph):
        # A gradient that is given by hand is no part of the inner graph.
        if any(value for name, value in vars(thing).items() if "overrides" in name):
            raise _Unknown
        return name + _describe(thing.inner_inputs, thing.inner_outputs)
    if isinstance(thing, internals.HasInnerGraph):
        raise _Unknown
    if isinstance(thing, internals.Elemwise):
        return name + _text(thing.scalar_op)
    if hasattr(thing, "__props__"):
        return name + _text([getattr(thing, prop) for prop in thing.__props__])
    if isinstance(thing, ps.ScalarOp):  # with the types of its node, its class says all
        return name
    raise _Unknown


def _describe(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str:
    names = {variable: f"in{i}" for i, variable in enumerate(inputs)}
    lines = [repr(variable.type) for variable in inputs]

    def name(variable: Variable) -> str:
        if variable in names:
            return names[variable]
        if not isinstance(variable, Constant):
            raise _Unknown
        return f"{variable.type}:{_text(variable.data)}"

    for i, node in enumerate(internals.toposort(outputs, blockers=inputs)):
        names |= {out: f"v{i}.{j}" for j, out in enumerate(node.outputs)}
        types = [str(out.type) for out in node.outputs]
        lines.append(f"{_text(node.op)}{[*map(name, node.inputs)]}{types}")
    return "\n".join([*lines, *map(name, outputs)])


def fingerprint(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str | None:
    """The key, or None for a graph with an op whose meaning cannot be pinned down."""
    try:
        return sha256(_describe(inputs, outputs).encode()).hexdigest()
    except _Unknown:
        return None
