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
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Op

from pymc_extremes import internals
from pymc_extremes.engine.scalars import Scope, literal, numba_type
from pymc_extremes.ops import formulas
from pymc_extremes.ops.scalar import Kernel

_BLOCK = 256


class VectorLoop(Op):
    """An Elemwise of a Composite, with some outputs summed over all axes."""

    __props__ = ("body", "summed")

    def __init__(self, body: ps.Composite, summed: tuple[bool, ...]) -> None:
        self.body, self.summed = body, summed

    def make_node(self, *inputs: Any) -> Apply:
        full = internals.Elemwise(self.body).make_node(*inputs).outputs
        outputs = [
            pt.dscalar() if s else out.type() for out, s in zip(full, self.summed, strict=True)
        ]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        plain = internals.Elemwise(self.body).make_node(*node.inputs)
        plain.op.perform(plain, inputs, storage)
        for cell, summed in zip(storage, self.summed, strict=True):
            cell[0] = np.asarray(cell[0].sum()) if summed else cell[0]


class _Body:
    """The statements for one value, in passes that each end with the kernels that are ready.

    A chain of kernels in one loop is longer than a processor can look ahead, so it would wait on
    each step. Shorter loops over a block of values overlap. Only the kernels' results are kept
    between passes, and the cheap steps are done again.
    """

    def __init__(self, graph: Any, scope: Scope, split: bool) -> None:
        self._names = {variable: f"x{i}" for i, variable in enumerate(graph.inputs)}
        self._lines, self._outputs = {}, graph.outputs
        self._depth = dict.fromkeys(graph.inputs, 0)
        self.kept: list[Any] = []
        for node in graph.toposort():
            expression = scope.expression(node, [self.name(v) for v in node.inputs])
            self._names |= {out: f"v{len(self._names) + i}" for i, out in enumerate(node.outputs)}
            self._lines[node] = f"{', '.join(map(self.name, node.outputs))} = {expression}"
            ends_pass = split and isinstance(node.op, Kernel) and node.op.function != "hold"
            depth = max(self._depth.get(v, 0) for v in node.inputs) + ends_pass
            self._depth |= dict.fromkeys(node.outputs, depth)
            self.kept += node.outputs if ends_pass else []

    def name(self, variable: Any) -> str:
        return literal(variable) if isinstance(variable, Constant) else self._names[variable]

    def _cell(self, variable: Any) -> str:
        return f"kept[{_BLOCK * self.kept.index(variable)} + lane]"

    def _towards(self, wanted: list[Any], known: list[Any]) -> list[str]:
        nodes = internals.toposort(wanted, blockers=known)
        lines = [f"{self.name(v)} = {self._cell(v)}" for v in known]
        return lines + [self._lines[node] for node in nodes if node in self._lines]

    def passes(self) -> list[list[str]]:
        """The last one computes the outputs."""
        passes, known = [], list[Any]()
        for depth in sorted({self._depth[v] for v in self.kept}):
            ready = [v for v in self.kept if self._depth[v] == depth]
            stores = [f"{self._cell(v)} = {self.name(v)}" for v in ready]
            passes.append(self._towards(ready, known) + stores)
            known += ready
        return [*passes, self._towards(self._outputs, known)]


def _loops(passes: list[list[str]], axes: range) -> list[str]:
    """The passes inside loops over the axes; several go block by block along the only axis."""
    if len(passes) == 1:
        heads = ["    " * k + f"for i{k} in range(n{k}):" for k in axes]
        return heads + ["    " * len(axes) + line for line in passes[0]]
    lines = [f"for start in range(0, n0, {_BLOCK}):"]
    for statements in passes:
        lines.append(f"    for lane in range(min({_BLOCK}, n0 - start)):")
        lines += [f"        {line}" for line in ("i0 = np.uint64(start + lane)", *statements)]
    return lines


@internals.register_funcify_and_cache_key(VectorLoop)
def _funcify(op: VectorLoop, node: Apply, **kwargs: Any) -> tuple[Any, str | None]:
    axes, patterns = range(node.inputs[0].ndim), [v.type.broadcastable for v in node.inputs]
    scope, arguments = Scope(), [f"a{i}" for i in range(len(patterns))]
    body = _Body(op.body.fgraph, scope, split=len(axes) == 1)

    head = [f"{a} = np.ascontiguousarray({a})" for a in arguments]
    head.append(f"kept = np.empty({_BLOCK * len(body.kept)})")
    for k in axes:
        sizes = [f"a{i}.shape[{k}]" for i, flat in enumerate(patterns) if not flat[k]] or ["1"]
        head.append(f"n{k} = {sizes[0]}")
        head += [
            f"if {size} != n{k}: raise ValueError('Shapes do not match')" for size in sizes[1:]
        ]
    reads: list[str] = []
    for i, flat in enumerate(patterns):
        read = f"x{i} = a{i}[{', '.join('0' if flat[k] else f'i{k}' for k in axes)}]"
        (head if all(flat) else reads).append(read)
    passes, returned = [reads + statements for statements in body.passes()], []
    shape, index = (", ".join(f"{letter}{k}" for k in axes) for letter in "ni")
    for j, (output, summed) in enumerate(zip(op.body.fgraph.outputs, op.summed, strict=True)):
        dtype, result = numba_type(node.outputs[j].dtype), body.name(output)
        head.append(f"o{j} = 0.0" if summed else f"o{j} = np.empty(({shape},), {dtype})")
        passes[-1].append(f"o{j} += {result}" if summed else f"o{j}[{index}] = {result}")
        returned.append(f"np.array(o{j})" if summed else f"o{j}")
    lines = [*head, *_loops(passes, axes), f"return {', '.join(returned)}"]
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
