"""The scalar ops, with their derivatives and their NumPy and C forms."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import graph_rewriter

from pymc_extremes import internals
from pymc_extremes.internals import DisconnectedType, optdb
from pymc_extremes.ops import formulas


def _where(condition: Any, rare: Any, usual: Any) -> Any:
    return np.where(condition, rare, usual) if np.count_nonzero(condition) else usual


NUMPY = formulas.Backend(_where, np.exp, np.expm1, np.log, np.log1p)
_SYMBOLIC = formulas.Backend(ps.switch, ps.exp, ps.expm1, ps.log, ps.log1p)


@cache
def numpy_kernel(function: str, order: int = 0) -> formulas.Unary:
    """Return a function, or one of its derivatives, for NumPy arrays."""
    formula = formulas.build(NUMPY, function, order)

    def kernel(x: Any) -> Any:
        # Both branches are computed everywhere; the one that is 0/0 is never the one returned.
        with np.errstate(all="ignore"):
            return formula(np.asarray(x, dtype=np.float64))

    return kernel


def __getattr__(name: str) -> formulas.Unary:
    # PyTensor's Python linker finds an op's array function by its dotted name.
    if not name.startswith("kernel_"):
        raise AttributeError(name)
    _, function, order = name.split("_")
    return numpy_kernel(function, int(order))


class _DoubleOp(ps.ScalarOp):
    """An op of ours, whose result is in double precision."""

    # Before 3.4, PyTensor's rewrites read this from every scalar op.
    output_types_preference = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An unpickled function is linked again without passing through the rewrites below.
        _teach_numba()
        self.__dict__.update(state)

    def output_types(self, types: Any) -> list[Any]:
        # What `resolve_dtypes` is called in PyTensor before 3.4.
        return [ps.float64]

    def c_code_cache_version(self) -> tuple[int, ...]:
        return (formulas.VERSION,)


class Kernel(_DoubleOp, ps.UnaryScalarOp):
    """One derivative of a function in `formulas`, or exp, expm1, log or log1p, in float64.

    The four elementary functions are here because Numba's own are calls into the C library, which
    stop a loop from being vectorised. "hold" is the identity with no gradient: PyMC's rewrites
    remove PyTensor's own such op before gradients are taken.
    """

    __props__ = ("function", "order")

    def __init__(self, function: str, order: int = 0) -> None:
        if order > formulas.MAX_ORDER:
            raise NotImplementedError(
                f"{function} has derivatives up to order {formulas.MAX_ORDER}."
            )
        self.function, self.order = function, order
        self.name = function + "'" * order
        self.nfunc_spec = (f"{__name__}.kernel_{function}_{order}", 1, 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and other.name == self.name

    def __hash__(self) -> int:
        return hash((Kernel, self.name))

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str], tuple[str]]:
        return ("float64",), ("float64",)

    def impl(self, x: float) -> float:
        return float(numpy_kernel(self.function, self.order)(x))

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[self.function != "hold"]]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        (x,), (value,), (gradient,) = inputs, outputs, gradients
        match self.function:
            case "hold":
                return [DisconnectedType()()]
            case "exp":
                return [gradient * value]
            case "expm1":
                return [gradient * Kernel("exp")(x)]
            case "log":
                return [gradient / x]
            case "log1p":
                return [gradient / (1 + x)]
        return [gradient * Kernel(self.function, self.order + 1)(x)]

    def c_code(self, node: Any, name: str, inputs: Any, outputs: Any, sub: Any) -> str:
        x = ps.float64()
        inner = ps.Composite([x], [formulas.build(_SYMBOLIC, self.function, self.order)(x)])
        return inner.c_code(inner.make_node(x), name, inputs, outputs, sub)


class Guard(ps.Switch):
    """A switch that matters only to gradients: where it acts, the value is equal or is discarded.

    Code that needs no gradient may skip it.
    """


def first(value: Any, *others: Any) -> Any:
    """What a `Shortcut` computes on every backend."""
    return value


class Shortcut(_DoubleOp):
    """The identity on its first input, which also equals `numeric` of its three others.

    A graph that every backend can differentiate may be slow in NumPy. Code that needs no gradient
    may call `numeric` and skip that graph.
    """

    __props__ = ("numeric",)
    nin = 4
    nfunc_spec = (f"{__name__}.first", 4, 1)

    def __init__(self, numeric: Callable[..., Any]) -> None:
        self.numeric, self.name = numeric, f"shortcut{numeric.__name__}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shortcut) and other.numeric == self.numeric

    def __hash__(self) -> int:
        return hash((Shortcut, self.numeric))

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str]]:
        return tuple(np.dtype(dtype).name for dtype in input_dtypes), ("float64",)

    def impl(self, *inputs: float) -> float:
        return first(*inputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        return [gradients[0], *(DisconnectedType()() for _ in inputs[1:])]

    def c_code(self, node: Any, name: str, inputs: Any, outputs: Any, sub: Any) -> str:
        return f"{outputs[0]} = {inputs[0]};"


# Each backend's code is loaded when a graph is first bound for it: JAX is optional, and a fit that
# compiles nothing should not wait for Numba's import.
@cache
def _teach_numba() -> None:
    from pymc_extremes.ops import _numba

    internals.register_funcify_and_cache_key(Kernel)(_numba.funcify)
    internals.register_funcify_and_cache_key(Shortcut)(_numba.funcify_shortcut)


@cache
def _teach_jax() -> None:
    from pymc_extremes.ops import _jax

    internals.jax_funcify.register(Kernel)(_jax.funcify)
    internals.jax_funcify.register(Shortcut)(lambda op, **_: first)


optdb.register("pymc_extremes_jax", graph_rewriter(lambda _: _teach_jax()), "jax", position=0)
optdb.register("pymc_extremes_numba", graph_rewriter(lambda _: _teach_numba()), "numba", position=0)
