"""Under Numba, run a fused expression that holds our ops as one vectorised loop.

PyTensor calls a long fused body once for each value, and the call stops LLVM from vectorising. Here
the same body is written out inside the loop, with its sums. No formula is restated: the source is
generated from whatever graph PyTensor has fused.
"""

from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant, Op

from pymc_extremes import internals
from pymc_extremes.engine.scalars import Scope, literal, numba_type
from pymc_extremes.ops import formulas
from pymc_extremes.ops.scalar import Kernel


class VectorLoop(Op):
    """An Elemwise of a Composite, with some outputs summed over all axes."""

    __props__ = ("body", "summed")

    def __init__(self, body: ps.Composite, summed: tuple[bool, ...]) -> None:
        self.body, self.summed = body, summed

    def make_node(self, *inputs: Any) -> Apply:
        full = internals.Elemwise(self.body).make_node(*inputs).outputs
        outputs = [
            internals.dscalar() if s else out.type()
            for out, s in zip(full, self.summed, strict=True)
        ]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        plain = internals.Elemwise(self.body).make_node(*node.inputs)
        plain.op.perform(plain, inputs, storage)
        for cell, summed in zip(storage, self.summed, strict=True):
            cell[0] = np.asarray(cell[0].sum()) if summed else cell[0]


def _body(graph: Any, scope: Scope) -> tuple[list[str], list[str]]:
    """Return the statements for one value, and the names of their results."""
    names = {variable: f"x{i}" for i, variable in enumerate(graph.inputs)}

    def name(variable: Any) -> str:
        return literal(variable) if isinstance(variable, Constant) else names[variable]

    lines = []
    for node in graph.toposort():
        expression = scope.expression(node, [name(v) for v in node.inputs])
        names.update({out: f"v{len(names) + i}" for i, out in enumerate(node.outputs)})
        lines.append(f"{', '.join(map(name, node.outputs))} = {expression}")
    return lines, [name(out) for out in graph.outputs]


@internals.register_funcify_and_cache_key(VectorLoop)
def _funcify(op: VectorLoop, node: Apply, **kwargs: Any) -> tuple[Any, str | None]:
    scope = Scope()
    statements, results = _body(op.body.fgraph, scope)
    axes, patterns = range(node.inputs[0].ndim), [v.type.broadcastable for v in node.inputs]
    arguments = [f"a{i}" for i in range(len(patterns))]

    head = [f"{a} = np.ascontiguousarray({a})" for a in arguments]
    for k in axes:
        sizes = [f"a{i}.shape[{k}]" for i, flat in enumerate(patterns) if not flat[k]] or ["1"]
        head.append(f"n{k} = {sizes[0]}")
        head += [
            f"if {size} != n{k}: raise ValueError('Shapes do not match')" for size in sizes[1:]
        ]
    inner: list[str] = []
    returned = []
    for i, flat in enumerate(patterns):
        read = f"x{i} = a{i}[{', '.join('0' if flat[k] else f'i{k}' for k in axes)}]"
        (head if all(flat) else inner).append(read)
    inner += statements
    shape, index = (", ".join(f"{letter}{k}" for k in axes) for letter in "ni")
    for j, (result, summed) in enumerate(zip(results, op.summed, strict=True)):
        dtype = numba_type(node.outputs[j].dtype)
        head.append(f"o{j} = 0.0" if summed else f"o{j} = np.empty(({shape},), {dtype})")
        inner.append(f"o{j} += {result}" if summed else f"o{j}[{index}] = {result}")
        returned.append(f"np.array(o{j})" if summed else f"o{j}")
    lines = [
        *head,
        *("    " * k + f"for i{k} in range(n{k}):" for k in axes),
        *("    " * len(axes) + line for line in inner),
        f"return {', '.join(returned)}",
    ]
    source = "\n    ".join([f"def vector_loop({', '.join(arguments)}):", *lines])
    function = internals.compile_numba_function_src(source, "vector_loop", scope.names)
    # A sum vectorises only if it may be reordered.
    jit = numba.njit(fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")
    key = sha256(str((formulas.VERSION, source, scope.keys)).encode()).hexdigest()
    return jit(function), None if None in scope.keys else key


def _total(fgraph: Any, variable: Any) -> Any:
    """The sum over all axes, if that is the variable's only use."""
    (client, _), *others = fgraph.clients[variable] or [(None, None)]
    if others or client is None or not isinstance(client.op, internals.CAReduce):
        return None
    (total,) = client.outputs
    is_sum = isinstance(client.op.scalar_op, ps.Add) and variable.dtype == total.dtype == "float64"
    return total if is_sum and total.ndim == 0 else None


def use_vector_loops(fgraph: Any) -> None:
    """Replace each fused expression that holds our ops."""
    for node in fgraph.toposort():
        body = node.op.scalar_op if type(node.op) is internals.Elemwise else None
        if (
            not isinstance(body, ps.Composite)
            or node.op.inplace_pattern
            or all(node.outputs[0].type.broadcastable)
            or not any(isinstance(inner.op, Kernel) for inner in body.fgraph.apply_nodes)
        ):
            continue
        totals = [_total(fgraph, out) for out in node.outputs]
        loop = VectorLoop(body, tuple(total is not None for total in totals))
        old = [out if t is None else t for out, t in zip(node.outputs, totals, strict=True)]
        new = loop.make_node(*node.inputs).outputs
        fgraph.replace_all(list(zip(old, new, strict=True)), reason="vector_loop")
