"""Evaluate a PyTensor graph with NumPy, for many inputs at once and with no compiler.

This is how the mode search and the Metropolis sampler use the very graph that NUTS compiles.
PyTensor's own Python linker does the same job, but its rewrites and per-node checks cost more than
a whole small fit.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Shape, SpecifyShape
from pytensor.tensor.subtensor import Subtensor, get_idx_list
from pytensor.tensor.utils import import_func_from_string

from pymc_extremes.ops import formulas
from pymc_extremes.ops.scalar import NUMPY, Guard, Kernel

# Values in one array at a time: enough to hide Python's overhead, few enough to stay in cache.
_CHUNK = 160_000
# Once glibc has seen a block this large freed, it stops handing our temporaries back to the system
# after every call, which would cost more in page faults than the arithmetic does.
np.empty(20 * _CHUNK)
_REDUCERS = {
    ps.Add: np.add,
    ps.Maximum: np.maximum,
    ps.Minimum: np.minimum,
    ps.AND: np.logical_and,
    ps.OR: np.logical_or,
}


def _flatten(outputs: Sequence[Variable], given: Mapping[Variable, Variable]) -> list[Variable]:
    """Open up nested graphs, and turn checks that would raise into -inf or NaN for that input."""
    new = dict(given)
    for node in toposort(outputs, blockers=list(given)):
        op, inputs = node.op, [new.get(v, v) for v in node.inputs]
        if isinstance(op, OpFromGraph):
            results = _flatten(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        elif isinstance(op, CheckAndRaise) and inputs[0].dtype.startswith("float"):
            failed = -np.inf if isinstance(op, CheckParameterValue) else np.nan
            valid = reduce(pt.and_, map(pt.as_tensor, inputs[1:]))
            results = [pt.switch(valid, inputs[0], failed)]
        elif isinstance(op, ViewOp):
            results = inputs
        elif any(a is not b for a, b in zip(inputs, node.inputs, strict=True)):
            results = Apply(op, inputs, [out.type() for out in node.outputs]).outputs
        else:
            continue
        new.update(zip(node.outputs, results, strict=True))
    return [new.get(out, out) for out in outputs]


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


def _elemwise(node: Apply) -> Callable[..., Any] | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    if isinstance(scalar, ps.Switch):
        return partial(_switch, np.dtype(dtype))
    if isinstance(scalar, Kernel) and all(v.dtype == dtype for v in node.inputs):
        return formulas.build(NUMPY, scalar.function, scalar.order)
    if isinstance(scalar, ps.Second):
        return lambda a, b: np.broadcast_arrays(a, b)[1]
    if isinstance(scalar, ps.Cast | ps.Identity):
        return lambda a: a.astype(dtype, copy=False)
    if isinstance(scalar, ps.Softplus):
        return lambda a: np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a, dtype=dtype)))
    name, arity, _ = getattr(scalar, "nfunc_spec", None) or (None, 0, 0)
    if name is None:
        return None
    function = getattr(np, name, None) or import_func_from_string(name)
    if isinstance(function, np.ufunc) and len({v.type.broadcastable for v in node.inputs}) > 1:
        # With the batch axis innermost, broadcasting runs a few long loops, not many short ones.
        function = partial(function, order="F") if node.outputs[0].ndim > 1 else function
    if isinstance(getattr(function, "func", function), np.ufunc) and all(
        v.dtype != dtype for v in node.inputs
    ):
        # NumPy would take the log of a small integer in half precision.
        function = function if dtype == "bool" else partial(function, dtype=dtype)
    return function if len(node.inputs) == arity else lambda *args: reduce(function, args)


def _implementation(node: Apply) -> Callable[..., Any]:
    op = node.op
    if isinstance(op, Elemwise) and (function := _elemwise(node)):
        return function
    if isinstance(op, DimShuffle):
        order, kept = (
            [*op.shuffle, *op.drop],
            [None if k == "x" else slice(None) for k in op.new_order],
        )
        index = (*kept, *[0] * len(op.drop), Ellipsis)
        if order == sorted(order):
            return lambda a: a[index]
        return lambda a: a.transpose(order)[index]
    if isinstance(op, CAReduce) and type(op.scalar_op) in _REDUCERS:
        ufunc, dtype = _REDUCERS[type(op.scalar_op)], node.outputs[0].dtype
        return partial(ufunc.reduce, axis=op.axis, dtype=dtype)
    if isinstance(op, Alloc):
        return lambda a, *shape: a if a.shape == shape else np.broadcast_to(a, shape)
    if isinstance(op, Shape):
        return lambda a: np.array(a.shape, dtype=np.int64)
    if isinstance(op, Subtensor) and all(isinstance(v, Constant) for v in node.inputs[1:]):
        key = tuple(get_idx_list([getattr(v, "data", None) for v in node.inputs], op.idx_list))
        return lambda a, *_: a[key]
    if isinstance(op, SpecifyShape):
        return lambda a, *shape: a

    return partial(_perform, node)


def _perform(node: Apply, *inputs: Any) -> Any:
    """Run an op's own Python code."""
    values = [
        np.asarray(x) if isinstance(v.type, pt.TensorType) else x
        for v, x in zip(node.inputs, inputs, strict=True)
    ]
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, HasInnerGraph):
        # A loop compiles its body when it is first asked for a thunk.
        storage = dict(
            zip([*node.inputs, *node.outputs], [[x] for x in values] + cells, strict=True)
        )
        node.op.make_thunk(node, storage, {v: [True] for v in storage}, [], impl="py")()
    else:
        node.op.perform(node, values, cells)
    return cells[0][0] if len(cells) == 1 else [cell[0] for cell in cells]


def identity(leaf: Variable) -> Any:
    """A key that equal constants share."""
    if not isinstance(leaf, Constant):
        return leaf
    data = leaf.data
    return leaf.type, data.tobytes() if isinstance(data, np.ndarray) else repr(data)


class Program:
    """A graph as a list of NumPy calls.

    Parameters
    ----------
    inputs, outputs : sequence of tensors
    batched : bool
        Give every input and output a leading axis.
    gradients : bool
        Whether the outputs hold derivatives, whose guards cannot be skipped.
    """

    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        *,
        batched: bool = False,
        gradients: bool = False,
    ) -> None:
        own = [v.type() for v in inputs]
        outputs, self.batched = _flatten(outputs, dict(zip(inputs, own, strict=True))), batched
        self._ndims = [out.ndim for out in outputs]
        if batched and own:
            wide = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in own]
            outputs, own = vectorize_graph(outputs, dict(zip(own, wide, strict=True))), wide
        self._slots = {v: i for i, v in enumerate(own)}
        self._size, self._varying = len(own), set(range(len(own)))
        self._leaves: dict[int, Variable] = {}
        self._seen: dict[Any, Any] = {}
        self._fixed_steps: list[Any] = []
        self._steps: list[Any] = []
        for node in toposort(outputs, blockers=own):
            self._add(node, gradients)
        self._outputs = [self._slot(out) for out in outputs]
        needed = set(self._outputs)
        self._steps, self._fixed_steps = (
            _prune(s, needed) for s in (self._steps, self._fixed_steps)
        )
        last_use = {slot: i for i, (_, reads, _, _) in enumerate(self._steps) for slot in reads}
        for slot, i in last_use.items():
            if slot not in self._outputs:
                self._steps[i][3].append(slot)
        del self._slots, self._seen

    def _new_slot(self) -> int:
        self._size += 1
        return self._size - 1

    def _slot(self, variable: Variable) -> int:
        if variable not in self._slots:
            key = identity(variable)
            if key not in self._seen:
                self._seen[key] = self._new_slot()
                self._leaves[self._seen[key]] = variable
            self._slots[variable] = self._seen[key]
        return self._slots[variable]

    def _add(self, node: Apply, gradients: bool) -> None:
        reads = tuple(self._slot(v) for v in node.inputs)
        scalar = getattr(node.op, "scalar_op", None)
        if scalar == Kernel("hold") or (isinstance(scalar, Guard) and not gradients):
            self._slots[node.outputs[0]] = reads[isinstance(scalar, Guard)]
            return
        key = (node.op, reads, node.outputs[0].type)
        if key not in self._seen:
            writes = self._seen[key] = [self._new_slot() for _ in node.outputs]
            varying = not self._varying.isdisjoint(reads)
            self._varying.update(writes if varying else ())
            step: Any = (_implementation(node), reads, writes, [])
            (self._steps if varying else self._fixed_steps).append(step)
        self._slots.update(zip(node.outputs, self._seen[key], strict=True))

    def bind(self, data: Mapping[Any, Any] | None = None) -> Callable[..., list[Any]]:
        """Do the work that depends on data alone, and return the function of the inputs.

        `data` gives shared variables other values for this function only, by name.
        """
        fixed: list[Any] = [None] * self._size
        for slot, leaf in self._leaves.items():
            if isinstance(leaf, Constant):
                fixed[slot] = leaf.data
            elif data and leaf.name in data:
                fixed[slot] = np.asarray(data[leaf.name], dtype=leaf.dtype)
            else:
                fixed[slot] = leaf.get_value(borrow=isinstance(leaf.type, pt.TensorType))
        _run(self._fixed_steps, fixed)
        width = max([1, *(v.size for v in fixed if isinstance(v, np.ndarray) and v.ndim < 3)])

        def once(*inputs: Any) -> list[Any]:
            values = [*map(np.asarray, inputs), *fixed[len(inputs) :]]
            _run(self._steps, values)
            return [values[slot] for slot in self._outputs]

        def in_chunks(*inputs: Any) -> list[Any]:
            count = len(inputs[0])
            pieces = -(-count // max(8, _CHUNK // width))
            step, parts = -(-count // pieces), []
            for start in range(0, count, step):
                size = min(step, count - start)
                results = once(*(x[start : start + step] for x in inputs))
                parts.append(
                    [_with_batch(r, n, size) for r, n in zip(results, self._ndims, strict=True)]
                )
            return (
                parts[0] if pieces == 1 else [np.concatenate(p) for p in zip(*parts, strict=True)]
            )

        return in_chunks if self.batched else once


def _prune(steps: list[Any], needed: set[int]) -> list[Any]:
    """Drop the steps that fed only a skipped guard; `needed` grows by what the rest read."""
    kept = []
    for step in reversed(steps):
        if not needed.isdisjoint(step[2]):
            needed.update(step[1])
            kept.append(step)
    return kept[::-1]


def _with_batch(value: Any, ndim: int, size: int) -> Any:
    if value.ndim > ndim and len(value) == size:
        return value
    return np.broadcast_to(value, (size, *value.shape[value.ndim - ndim :]))


def _run(steps: list[Any], values: list[Any]) -> None:
    # A search or a proposal may land where the model overflows; callers treat that as density 0.
    with np.errstate(all="ignore"):
        for function, reads, writes, spent in steps:
            # Spelled out for the common cases, since this loop is most of a small call's cost.
            if len(reads) == 2:
                result = function(values[reads[0]], values[reads[1]])
            elif len(reads) == 1:
                result = function(values[reads[0]])
            else:
                result = function(*[values[slot] for slot in reads])
            if len(writes) == 1:
                values[writes[0]] = result
            else:
                for slot, value in zip(writes, result, strict=True):
                    values[slot] = value
            for slot in spent:
                values[slot] = None


def evaluate(outputs: Sequence[Variable]) -> list[Any]:
    """Return the values of tensors that depend only on constants and data."""
    return Program([], outputs).bind()()
