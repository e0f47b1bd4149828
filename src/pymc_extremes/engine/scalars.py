"""One scalar op as Numba source that LLVM can vectorise."""

from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant

from pymc_extremes import internals
from pymc_extremes.ops import _numba
from pymc_extremes.ops.scalar import Guard, Kernel

_INFIX = {
    **{ps.Add: "+", ps.Sub: "-", ps.Mul: "*", ps.TrueDiv: "/", ps.AND: "&", ps.OR: "|"},
    **{ps.LT: "<", ps.LE: "<=", ps.GT: ">", ps.GE: ">=", ps.EQ: "==", ps.NEQ: "!="},
}
_TEMPLATES = {
    ps.Neg: "-{0}",
    ps.Abs: "abs({0})",
    ps.Sqr: "{0} * {0}",
    ps.Sqrt: "np.sqrt(real({0}))",
    ps.Reciprocal: "real(1) / {0}",
    ps.Cast: "real({0})",
    ps.Switch: "select({0} != 0, {1}, {2})",
    Guard: "select({0} != 0, {1}, {2})",
    ps.Exp: "exp({0})",
    ps.Expm1: "expm1({0})",
    ps.Log: "log({0})",
    ps.Log1p: "log1p({0})",
    ps.Sigmoid: "real(1) / (real(1) + exp(-{0}))",
    ps.Softplus: "select({0} > 0, {0}, 0.0) + log1p(exp(-abs({0})))",
}


def numba_type(dtype: str) -> str:
    """The source of a dtype's constructor."""
    return f"np.{dtype.replace('bool', 'bool_')}"


def literal(constant: Constant) -> str:
    """The source of a constant that has one value."""
    return f"{numba_type(constant.dtype)}({constant.data.item()!r})"


class Scope:
    """The functions that some source calls, and their identities for the cache on disk.

    The graph's doubles are computed in the precision `real`.
    """

    def __init__(self, real: str = "float64") -> None:
        self.real = real
        self.names: dict[str, Any] = {"np": np, "inf": np.inf, "nan": np.nan}
        self.names |= {k: _numba.compiled(k, 0, real) for k in ("exp", "expm1", "log", "log1p")}
        self.names |= {"select": _numba.backend(real).where, "real": np.dtype(real).type}
        self.names["__name__"] = __name__  # Numba loads cached code into the module of this name
        self.keys: list[str | None] = [real]  # None for a function that cannot be cached
        self._calls: dict[tuple[Any, ...], str] = {}

    def expression(self, node: Apply, arguments: list[str]) -> str:
        """Source for one scalar op."""
        kind, dtype = type(node.op), node.outputs[0].dtype
        logical = dtype == "bool" and _INFIX.get(kind, "+") not in "+-*"
        if kind in _INFIX and (dtype == "float64" or logical):
            return f" {_INFIX[kind]} ".join(arguments)
        if dtype == "float64" and kind in _TEMPLATES:
            return _TEMPLATES[kind].format(*arguments)
        if kind is Kernel:
            function = _numba.compiled(node.op.function, node.op.order, self.real)
            key = node.op.name
        else:
            function, key = internals.numba_funcify_ensure_cache(node.op, node=node)
            typed = zip(node.inputs, arguments, strict=True)
            arguments = [f"{numba_type(v.dtype)}({argument})" for v, argument in typed]
        # Equal calls get equal source. PyTensor's key leaves out how many arguments there are.
        call = key or node, *(variable.dtype for variable in node.inputs)
        if call not in self._calls:
            self._calls[call] = f"f{len(self.keys)}"
            self.names[self._calls[call]] = function
            self.keys.append(key)
        return f"{self._calls[call]}({', '.join(arguments)})"
