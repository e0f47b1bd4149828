"""Cut a model's parameters down to a graph for one row.

Starting from the parameters, each operation says which axes of its inputs run along the rows of its
output. The walk stops where an operation mixes rows, or is not known not to. What it stops at is a
leaf, which is computed once from the fitted data: a mean or a minimum is then a fixed number, and a
cumulative sum has a value at the fitted rows alone. No value is ever probed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatchmethod

import numpy as np
import pandas as pd
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Op

from pymc_extremes import internals
from pymc_extremes.handwritten.isolated import Isolated
from pymc_extremes.ops.math import Array

_ALL = slice(None)


@dataclass(eq=False)
class Axis:
    """An axis of the observations, or one that each row looks up, as `k` does in ``mu[k]``."""

    size: int
    index: "Leaf | None" = None  # what does the looking up
    name: str | None = None
    labels: pd.Index | None = None

    @property
    def roots(self) -> "set[Axis]":
        """The axes of the observations that decide a row's place on this one."""
        return {self} if self.index is None else self.index.roots


type Marks = tuple[Axis | None, ...]  # for each axis of a tensor, the one that it runs along


@dataclass(frozen=True, eq=False)
class Leaf:
    """A tensor of the whole model, and the input that stands for one row's share of it."""

    whole: Array
    marks: Marks
    part: Array
    random: bool

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in self.marks if axis is not None]

    @property
    def roots(self) -> set[Axis]:
        return {root for axis in self.axes for root in axis.roots}


def _aligned(marks: Marks, tensor: Array) -> Marks:
    """The marks of a tensor that is broadcast against these axes."""
    return marks[len(marks) - tensor.ndim :]


def _before_shuffle(op: internals.DimShuffle, marks: Marks) -> Marks:
    moved = dict(zip(op.new_order, marks, strict=True))
    return tuple(moved.get(i) for i in range(op.input_ndim))


class OneRow:
    """The parameters at a single row, as a function of leaves.

    Attributes
    ----------
    outputs : list of tensors
    leaves : list of Leaf
        The inputs of `outputs`.
    axes : list of Axis
        Those of the observations, and then those that are looked up.
    apart : list of Axis
        Those among them that only a further output runs along, so that no fitted row is on them.
    """

    def __init__(
        self,
        graph: Isolated,
        axes: Sequence[Axis],
        dims: Mapping[str, Sequence[str | None]],
        coords: Mapping[str, pd.Index],
        count: int | None = None,
    ) -> None:
        self.graph, self.axes = graph, list(axes)
        self.leaves: list[Leaf] = []
        self._dims, self._coords = dims, coords
        self._done: dict[tuple[Array, Marks], Array] = {}
        self._known: dict[tuple[Array, Marks], Leaf] = {}
        self._lookups: dict[object, Axis] = {}
        self.apart: list[Axis] = []
        self.outputs = [self.cut(out, _aligned(tuple(axes), out)) for out in graph.outputs[:count]]

    def add(self, tensor: Array, marks: Marks, dims: Sequence[str | None]) -> None:
        """Cut one of the graph's outputs after the first `count`, along axes that may be new."""
        self.apart = [axis for axis in marks if axis and axis not in self.axes]
        self.axes += self.apart
        self._name_axes(tensor, marks, dims)
        self.outputs.append(self.cut(tensor, marks))

    def cut(self, tensor: Array, marks: Marks = ()) -> Array:
        """A tensor with length 1 on its marked axes; without marks, its fitted value."""
        if not isinstance(tensor.type, pt.TensorType):
            node = tensor.owner
            return node.op(*map(self.cut, node.inputs)) if self.graph.is_random(tensor) else tensor
        marks = self._effective(tensor, marks)
        if (tensor, marks) not in self._done:
            self._name_axes(tensor, marks)
            self._done[tensor, marks] = self._first_cut(tensor, marks)
        return self._done[tensor, marks]

    @staticmethod
    def _effective(tensor: Array, marks: Marks) -> Marks:
        shared = tensor.type.broadcastable
        return tuple(marks[i] if marks and not shared[i] else None for i in range(tensor.ndim))

    def _name_axes(self, tensor: Array, marks: Marks, dims: Sequence[str | None] = ()) -> None:
        for axis, dim in zip(marks, dims or self._dims.get(tensor.name, ()), strict=False):
            taken = dim in (other.name for other in self.axes)
            if axis and dim and not axis.name and not taken and dim in self._coords:
                labels = self._coords[dim]
                if len(labels) == axis.size:
                    axis.name, axis.labels = dim, labels

    def _first_cut(self, tensor: Array, marks: Marks) -> Array:
        if not any(marks) and not self.graph.is_random(tensor):
            return tensor
        if isinstance(tensor, Constant):
            first = tensor.data[tuple(slice(1) if axis else _ALL for axis in marks)]
            if (tensor.data == first).all():
                return pt.constant(first, dtype=tensor.dtype)
        if any(marks) and (node := tensor.owner) and len(node.outputs) == 1:
            result = self._through(node.op, node, marks)
            if result is not None:
                return result
        self.leaves.append(self._leaf(tensor, marks))
        return self.leaves[-1].part

    def _leaf(self, tensor: Array, marks: Marks) -> Leaf:
        if (tensor, marks) not in self._known:
            name, random = f"leaf/{len(self._known)}", self.graph.is_random(tensor)
            shape = tuple(1 if m else n for m, n in zip(marks, tensor.type.shape, strict=True))
            if random:
                part = pt.tensor(name, dtype=tensor.dtype, shape=shape)
            else:
                first = self.graph.example(tensor)[tuple(slice(1) if m else _ALL for m in marks)]
                part = pytensor.shared(np.array(first), name, shape=shape)
            self._known[tensor, marks] = Leaf(tensor, marks, part, random)
        return self._known[tensor, marks]

    @singledispatchmethod
    def _through(self, op: Op, node: Apply, marks: Marks) -> Array | None:
        """The operation on one row of its inputs, or None if a row needs more than that."""
        return None

    @_through.register
    def _elementwise(self, op: internals.Elemwise, node: Apply, marks: Marks) -> Array:
        return op(*(self.cut(x, marks) for x in node.inputs))

    @_through.register
    def _unchanged(
        self,
        op: internals.ViewOp | internals.SpecifyShape | internals.CheckAndRaise,
        node: Apply,
        marks: Marks,
    ) -> Array:
        return self.cut(node.inputs[0], marks)

    @_through.register
    def _shuffle(self, op: internals.DimShuffle, node: Apply, marks: Marks) -> Array:
        return op(self.cut(node.inputs[0], _before_shuffle(op, marks)))

    @_through.register
    def _reduce(self, op: internals.CAReduce, node: Apply, marks: Marks) -> Array:
        (x,), kept = node.inputs, iter(marks)
        reduced = [axis % x.ndim for axis in op.axis]
        return op(self.cut(x, tuple(None if i in reduced else next(kept) for i in range(x.ndim))))

    @_through.register
    def _along_another_axis(
        self, op: internals.Join | internals.CumOp, node: Apply, marks: Marks
    ) -> Array | None:
        if marks[op.axis]:
            return None
        return op(*(self.cut(x, marks) for x in node.inputs))

    @_through.register
    def _product(self, op: internals.Dot, node: Apply, marks: Marks) -> Array:
        (left, right), (*batch, row, column) = node.inputs, marks
        return self.cut(left, (*batch, row, None)) @ self.cut(right, (*batch, None, column))

    @_through.register
    def _blockwise(self, op: internals.Blockwise, node: Apply, marks: Marks) -> Array | None:
        if isinstance(op.core_op, internals.Dot):
            return self._product(op.core_op, node, marks)
        batch = op.batch_ndim(node)
        if any(marks[batch:]):
            return None
        return op(*(self.cut(x, marks[:batch] + (None,) * (x.ndim - batch)) for x in node.inputs))

    @_through.register
    def _search(self, op: internals.SearchsortedOp, node: Apply, marks: Marks) -> Array:
        knots, values, *order = node.inputs
        return op(self.cut(knots), self.cut(values, marks), *map(self.cut, order))

    @_through.register
    def _broadcast(self, op: internals.Alloc, node: Apply, marks: Marks) -> Array:
        value, shape = node.inputs[0], self.graph.example(node.outputs[0]).shape
        lengths = [1 if axis else n for axis, n in zip(marks, shape, strict=True)]
        return pt.alloc(self.cut(value, _aligned(marks, value)), *lengths)

    @_through.register
    def _reshape(self, op: internals.Reshape, node: Apply, marks: Marks) -> Array | None:
        old, new = (self.graph.example(v).shape for v in (node.inputs[0], node.outputs[0]))
        if [n for n in old if n != 1] != [n for n in new if n != 1]:
            return None
        long = iter(axis for axis, n in zip(marks, new, strict=True) if n != 1)
        part = self.cut(node.inputs[0], tuple(None if n == 1 else next(long) for n in old))
        return part.reshape([1 if axis else n for axis, n in zip(marks, new, strict=True)])

    @_through.register
    def _slice(self, op: internals.Subtensor, node: Apply, marks: Marks) -> Array | None:
        x, kept = node.inputs[0], iter(marks)
        keys = [*op.idx_list, *[_ALL] * (x.ndim - len(op.idx_list))]
        before = tuple(next(kept) if isinstance(key, slice) else None for key in keys)
        if any(axis and key != _ALL for axis, key in zip(before, keys, strict=True)):
            return None
        return op(self.cut(x, before), *map(self.cut, node.inputs[1:]))

    @_through.register
    def _gather(self, op: internals.AdvancedSubtensor, node: Apply, marks: Marks) -> Array | None:
        x, keys = node.inputs[0], internals.get_idx_list(node.inputs, op.idx_list)
        taken = [i for i, key in enumerate(keys) if not isinstance(key, slice)]
        start, stop = taken[0], taken[-1] + 1
        whole_otherwise = all(key == _ALL for key in keys if isinstance(key, slice))
        masked = any(keys[i].dtype == "bool" for i in taken)
        if masked or not whole_otherwise or len(taken) != stop - start:
            return None
        end = start + max(keys[i].ndim for i in taken)
        sizes, looked_up, indices = self.graph.example(x).shape, [], []
        for i in taken:
            key_marks = _aligned(marks[start:end], keys[i])
            looked_up.append(self._lookup(keys[i], key_marks, sizes[i]))
            first = pt.constant(np.zeros((1,) * keys[i].ndim, dtype="int64"))
            indices.append(first if looked_up[-1] else self._index(keys[i], key_marks, sizes[i]))
        part = self.cut(x, (*marks[:start], *looked_up, *marks[end:]))
        return part[(*[_ALL] * start, *indices)]

    def _index(self, key: Array, marks: Marks, size: int) -> Array:
        part = self.cut(key, marks)
        if self.graph.is_random(key) or (self.graph.example(key) < 0).any():
            return part
        # A new row before the first entry must fail, and not be counted from the end.
        return pt.where(part < 0, np.int64(size), part)

    def _lookup(self, key: Array, marks: Marks, size: int) -> Axis | None:
        """The axis on which an index puts each row, if it is one `pm.Data` or a fixed array."""
        while node := key.owner:
            if isinstance(node.op, internals.DimShuffle):
                marks = _before_shuffle(node.op, marks)
            elif not isinstance(getattr(node.op, "scalar_op", None), ps.Cast):
                return None
            key = node.inputs[0]
        marks = self._effective(key, marks)
        one_each = all(m or shared for m, shared in zip(marks, key.type.broadcastable, strict=True))
        if not any(marks) or not one_each or self.graph.is_random(key):
            return None
        # Each use of a NumPy array as an index makes a constant of its own.
        same = (key.signature() if isinstance(key, Constant) else key, marks, size)
        if same not in self._lookups:
            self._name_axes(key, marks)
            self._lookups[same] = Axis(size, self._leaf(key, marks))
            self.axes.append(self._lookups[same])
        return self._lookups[same]
