"""Rewrite a graph as plain tensor operations that NumPy can run for many points at once."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable, ancestors, rewrite_graph

from pymc_extremes import internals


def is_dense(variable: Variable) -> bool:
    """Tell whether a variable is an ordinary tensor; a sparse matrix is a `TensorType` too."""
    return isinstance(variable.type, internals.DenseTensorType)


def _has_dims(variable: Variable) -> bool:
    # Asked this way, a model without pymc.dims does not wait for the import of pytensor.xtensor.
    return hasattr(variable.type, "dims")


def adds_booleans(node: Apply | None) -> bool:
    """Tell whether a node is a sum of booleans, which PyTensor types as a boolean."""
    if node is None or not isinstance(node.op, internals.Elemwise):
        return False
    return isinstance(node.op.scalar_op, ps.Add) and node.outputs[0].dtype == "bool"


def _as_count(variable: Variable) -> Variable:
    """A sum of booleans as the number that are true; anything else as it is."""
    node = variable.owner
    if adds_booleans(node):
        return pt.add(*(_as_count(v).astype("int64") for v in node.inputs))
    if node and isinstance(node.op, internals.DimShuffle) and variable.dtype == "bool":
        count = _as_count(node.inputs[0])
        return variable if count is node.inputs[0] else node.op(count)
    return variable


def _copy(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """Apply a node's op to other inputs.

    Where arithmetic reads True + True, PyTensor's default backend fuses the two and finds 2.
    """
    op = node.op
    if isinstance(op, internals.Elemwise | internals.Sum) and len(node.outputs) == 1:
        dtype = node.outputs[0].dtype
        if dtype != "bool" or isinstance(op.scalar_op, ps.LogicalComparison):
            counts = [_as_count(v) for v in inputs]
            if counts != inputs:
                return [op(*counts).astype(dtype)]
    return Apply(op, inputs, [out.type() for out in node.outputs]).outputs


def _flatten(outputs: Sequence[Variable], given: Mapping[Variable, Variable]) -> list[Variable]:
    """Copy a graph, opening nested ones, with -inf or NaN in place of a check that would raise."""
    new = dict(given)
    for node in internals.toposort(outputs, blockers=list(given)):
        op, inputs = node.op, [new.get(v, v) for v in node.inputs]
        if isinstance(op, pytensor.OpFromGraph):
            results = _flatten(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        elif (
            isinstance(op, internals.CheckAndRaise)
            and is_dense(inputs[0])
            and "float" in inputs[0].dtype
        ):
            failed = -np.inf if isinstance(op, internals.CheckParameterValue) else np.nan
            valid = reduce(pt.and_, map(pt.as_tensor, inputs[1:]))
            results = [pt.switch(valid, inputs[0], np.array(failed, inputs[0].dtype))]
        elif isinstance(op, internals.ViewOp):
            results = inputs
        elif isinstance(op, internals.CAReduce) and inputs[0].ndim == 0:
            # PyTensor lets a number be summed over its last axis, as pm.CAR does. NumPy does not.
            results = [inputs[0].astype(node.outputs[0].dtype)]
        else:
            results = _copy(node, inputs)
        for out, result in zip(node.outputs, results, strict=True):
            new.setdefault(out, result)
    return [new.get(out, out) for out in outputs]


def lower(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """Return the inputs and outputs of an equivalent graph, which shares only its data.

    A variable with named dimensions becomes a tensor with its axes in the same order.
    """
    own, given = [], {}
    for variable in inputs:
        if _has_dims(variable):
            from pymc_extremes import internals

            own.append(pt.tensor(dtype=variable.dtype, shape=variable.type.shape))
            given[variable] = internals.as_xtensor(own[-1], dims=variable.type.dims)
        else:
            own.append(variable.type())
            given[variable] = own[-1]
    flat = _flatten(outputs, given)
    if any(map(_has_dims, ancestors(flat))):
        tensors = [out.values if _has_dims(out) else out for out in flat]
        flat = _flatten(rewrite_graph(tensors, include=("lower_xtensor",), clone=False), {})
    return own, flat
