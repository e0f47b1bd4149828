"""One node of a graph as a function of NumPy arrays."""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant
from scipy import sparse

from pymc_extremes import internals
from pymc_extremes.engine.lowering import is_dense
from pymc_extremes.ops import formulas
from pymc_extremes.ops.scalar import NUMPY, Kernel

# A step returns its node's value, or a sequence of them if the node has several.
type Step = Callable[..., Any]

_REDUCERS = {
    ps.Add: np.add,
    ps.Mul: np.multiply,
    ps.Maximum: np.maximum,
    ps.Minimum: np.minimum,
    ps.AND: np.bitwise_and,
    ps.OR: np.bitwise_or,
}


def _switch(dtype: np.dtype, condition: Any, a: Any, b: Any) -> Any:
    # Nearly every switch guards against a case that does not arise, and can pass one side through.
    count = np.count_nonzero(condition)
    if count in (0, condition.size):
        kept, other = (a, b) if count else (b, a)
        if kept.dtype == dtype:
            same = condition.shape == kept.shape and other.size == 1
            if same or kept.shape == np.broadcast(condition, a, b).shape:
                return kept
    return np.where(condition, a, b).astype(dtype, copy=False)


def _softplus(dtype: str, a: Any) -> Any:
    a = a.astype(dtype, copy=False)
    return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a)))


def _clip(dtype: str, a: Any, lower: Any, upper: Any) -> Any:
    # np.clip differs where the bounds are crossed or NaN.
    return np.where(a < lower, lower, np.where(a > upper, upper, a)).astype(dtype, copy=False)


def _elemwise(node: Apply) -> Step | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    mixed = any(v.dtype != dtype for v in node.inputs)
    if isinstance(scalar, ps.Switch):
        return partial(_switch, np.dtype(dtype))
    if isinstance(scalar, Kernel) and not mixed:
        return formulas.build(NUMPY, scalar.function, scalar.order)
    if isinstance(scalar, ps.Second):
        return lambda a, b: b if a.shape == b.shape else np.broadcast_arrays(a, b)[1]
    if isinstance(scalar, ps.Cast | ps.Identity):
        return lambda a: a.astype(dtype, copy=False)
    if isinstance(scalar, ps.Softplus):
        return partial(_softplus, dtype)
    if isinstance(scalar, ps.Clip):
        return partial(_clip, dtype)
    name, arity, _ = getattr(scalar, "nfunc_spec", None) or (None, 0, 0)
    if name is None or len(node.outputs) > 1:
        return None
    function = getattr(np, name, None) or internals.import_func_from_string(name)
    if not isinstance(function, np.ufunc):
        return lambda *args: np.asarray(function(*args), dtype=dtype)
    options: dict[str, Any] = {}
    if node.outputs[0].ndim > 1 and len({v.type.broadcastable for v in node.inputs}) > 1:
        # With the batch axis innermost, broadcasting runs a few long loops, not many short ones.
        options["order"] = "F"
    if mixed and dtype != "bool":
        # Work in the result's type. NumPy would take the log of a small integer in half precision,
        # and begin True + True + 0.5 with a logical "or".
        options.update(dtype=dtype, casting="unsafe")
    step = partial(function, **options) if options else function
    return step if len(node.inputs) == arity else lambda *args: reduce(step, args)


def _dimshuffle(op: internals.DimShuffle) -> Step:
    order = [*op.shuffle, *op.drop]
    kept = [None if k == "x" else slice(None) for k in op.new_order]
    index = (*kept, *[0] * len(op.drop), Ellipsis)
    if order == sorted(order):
        return lambda a: a[index]
    return lambda a: a.transpose(order)[index]


def _reduction(node: Apply) -> Step:
    op, dtype = node.op, node.outputs[0].dtype
    working = op.acc_dtype or dtype
    step = partial(_REDUCERS[type(op.scalar_op)].reduce, axis=op.axis, dtype=working)
    return step if working == dtype else lambda a: step(a).astype(dtype)


def _if_else(condition: Any, *branches: Any) -> Any:
    half = len(branches) // 2
    taken = branches[:half] if condition else branches[half:]
    return taken[0] if half == 1 else taken


def _as_declared(value: Any, dtype: str) -> np.ndarray:
    # Some ops return wider integers than they declare, and narrowing those would lose the count.
    return np.asarray(value, dtype=dtype if dtype.startswith("float") else None)


class _ByPyTensor:
    """An op's own Python code or, where it has none, PyTensor's default backend."""

    def __init__(self, node: Apply, repeated: bool) -> None:
        self._node, self._dense = node, [is_dense(v) for v in node.inputs]
        # A scan in Python takes milliseconds, which is too slow for every point of a chain.
        self._compile = repeated and isinstance(node.op, internals.HasInnerGraph)

    def __call__(self, *inputs: Any) -> Any:
        values = [np.asarray(x) if d else x for d, x in zip(self._dense, inputs, strict=True)]
        if not self._compile:
            try:
                results = self._perform(values)
            except (NotImplementedError, internals.MethodNotDefined):
                self._compile = True
        if self._compile:
            results = self._compiled(*values)
        return results[0] if len(results) == 1 else results

    def _perform(self, values: list[Any]) -> list[Any]:
        node = self._node
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        if isinstance(node.op, internals.HasInnerGraph):
            # A loop compiles its body when it is first asked for a thunk.
            storage = dict(
                zip([*node.inputs, *node.outputs], [[x] for x in values] + cells, strict=True)
            )
            node.op.make_thunk(node, storage, {v: [True] for v in storage}, [], impl="py")()
        else:
            node.op.perform(node, values, cells)
        return [
            _as_declared(cell[0], out.dtype) if is_dense(out) else cell[0]
            for cell, out in zip(cells, node.outputs, strict=True)
        ]

    @cached_property
    def _compiled(self) -> Step:
        node = self._node
        inputs = [v.type() for v in node.inputs]
        # Constants stay in the graph, since some ops compile only for a known axis or order.
        reads = [
            old if isinstance(old, Constant) else new
            for old, new in zip(node.inputs, inputs, strict=True)
        ]
        outputs = Apply(node.op, reads, [out.type() for out in node.outputs]).outputs
        return pytensor.function(inputs, outputs, on_unused_input="ignore")


def _blockwise(node: Apply, repeated: bool) -> Step:
    """Run the core op's step for each index of the leading axes."""
    depth = node.op.batch_ndim(node)

    def core(variable: Any) -> Any:
        return pt.TensorType(variable.dtype, variable.type.shape[depth:])()

    core_node = node.op.core_op.make_node(*map(core, node.inputs))
    step = step_for(core_node, repeated)

    def looped(*inputs: Any) -> Any:
        shape = np.broadcast_shapes(*(x.shape[:depth] for x in inputs))
        full = [np.broadcast_to(x, shape + x.shape[depth:]) for x in inputs]
        rows = [step(*(x[index] for x in full)) for index in np.ndindex(shape)]
        columns = [rows] if len(node.outputs) == 1 else zip(*rows, strict=True)
        results = [np.array(column).reshape(shape + np.shape(column[0])) for column in columns]
        return results[0] if len(results) == 1 else results

    return looped


def product(a: Any, b: Any) -> Any:
    """Stacked matrix products. A stack of vectors by one matrix is a single, far faster one."""
    if a.ndim == b.ndim == 3:
        if len(a) == 1 and b.shape[2] == 1:
            return (a[0] @ b[..., 0].T).T[..., None]
        if len(b) == 1 and a.shape[1] == 1:
            return (b[0].T @ a[:, 0].T).T[:, None]
    return np.matmul(a, b)


def _sums_by_group(node: Apply) -> bool:
    """Whether a node adds a stack of vectors into others, at indices that they all share."""
    core = node.op.core_op
    if not isinstance(core, internals.AdvancedIncSubtensor) or len(node.inputs) != 3:
        return False
    into, values, index = node.inputs
    return (
        not (core.set_instead_of_inc or core.ignore_duplicates)
        and into.ndim == values.ndim == index.ndim == 2
        and into.dtype == values.dtype == "float64"
        and index.type.broadcastable[0]
        and "int" in index.dtype
    )


def _sum_by_group(into: Any, values: Any, index: Any) -> Any:
    count, size = index.shape[1], into.shape[1]
    groups = np.arange(size)[index[0]]
    members = sparse.csc_array((np.ones(count), groups, np.arange(count + 1)), (size, count))
    return into + (members @ np.broadcast_to(values, (len(values), count)).T).T


def step_for(node: Apply, repeated: bool) -> Step:
    """Return the function that computes a node; `repeated` says that it will run many times."""
    op = node.op
    if isinstance(op, internals.Elemwise) and (function := _elemwise(node)):
        return function
    if isinstance(op, internals.DimShuffle) and is_dense(node.inputs[0]):
        return _dimshuffle(op)
    if isinstance(op, internals.CAReduce) and type(op.scalar_op) in _REDUCERS:
        return _reduction(node)
    if isinstance(op, internals.Alloc):
        return lambda a, *shape: a if a.shape == shape else np.broadcast_to(a, shape)
    if isinstance(op, internals.Shape):
        return lambda a: np.array(a.shape, dtype=np.int64)
    if isinstance(op, internals.Subtensor) and all(
        isinstance(v, Constant) for v in node.inputs[1:]
    ):
        key = tuple(
            internals.get_idx_list([getattr(v, "data", None) for v in node.inputs], op.idx_list)
        )
        return lambda a, *_: a[key]
    if isinstance(op, internals.SpecifyShape | internals.TypeCastingOp):
        return lambda a, *shape: a
    if isinstance(op, internals.CumOp) and op.mode == "add":
        # PyTensor declares a running sum of booleans boolean, but counts in it all the same.
        return partial(np.cumsum, axis=op.axis)
    if isinstance(op, internals.IfElse):
        return _if_else
    if isinstance(op, internals.Blockwise) and isinstance(op.core_op, internals.Dot):
        return product
    if isinstance(op, internals.Blockwise) and _sums_by_group(node):
        return _sum_by_group
    if isinstance(op, internals.Blockwise) and not (
        op.gufunc_spec or hasattr(op.core_op, "gufunc_spec")
    ):
        return _blockwise(node, repeated)
    return _ByPyTensor(node, repeated)
