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
    ps.Sqrt: "np.sqrt(np.float64({0}))",
    ps.Reciprocal: "1.0 / {0}",
    ps.Cast: "np.float64({0})",
    ps.Switch: "select({0} != 0, {1}, {2})",
    Guard: "select({0} != 0, {1}, {2})",
    ps.Exp: "exp({0})",
    ps.Expm1: "expm1({0})",
    ps.Log: "log({0})",
    ps.Log1p: "log1p({0})",
    internals.Sigmoid: "1.0 / (1.0 + exp(-{0}))",
    ps.Softplus: "select({0} > 0, {0}, 0.0) + log1p(exp(-abs({0})))",
}


def numba_type(dtype: str) -> str:
    """The source of a dtype's constructor."""
    return f"np.{dtype.replace('bool', 'bool_')}"


def literal(constant: Constant) -> str:
    """The source of a constant that has one value."""
    return f"{numba_type(constant.dtype)}({constant.data.item()!r})"


class Scope:
    """The functions that some source calls, and their identities for the cache on disk."""

    def __init__(self) -> None:
        self.names: dict[str, Any] = {"np": np, "inf": np.inf, "nan": np.nan}
        self.names |= {name: _numba.compiled(name) for name in ("exp", "expm1", "log", "log1p")}
        # Numba loads cached code into the module of this name.
        self.names |= {"select": _numba.select, "__name__": __name__}
        self.keys: list[str | None] = []  # None for a function that cannot be cached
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
            function, key = _numba.compiled(node.op.function, node.op.order), node.op.name
        else:
            function, key = internals.numba_funcify_ensure_cache(node.op, node=node)
        # Equal calls get equal source. PyTensor's key leaves out how many arguments there are.
        call = key or node, *(variable.dtype for variable in node.inputs)
        if call not in self._calls:
            self._calls[call] = f"f{len(self.keys)}"
            self.names[self._calls[call]] = function
            self.keys.append(key)
        return f"{self._calls[call]}({', '.join(arguments)})"
