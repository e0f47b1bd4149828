"""A lowered graph as a list of NumPy calls, with the work on data alone done once."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant, Variable
from scipy import sparse

from pymc_extremes.engine.steps import product, step_for
from pymc_extremes.internals import toposort
from pymc_extremes.ops.scalar import Guard, Kernel, Shortcut


def identity(leaf: Variable) -> Hashable:
    """A key that equal constants share, and unequal ones never do."""
    if not isinstance(leaf, Constant):
        return leaf
    data = leaf.data
    if isinstance(data, np.ndarray | np.generic):
        return leaf.type, data.shape, data.tobytes()
    if sparse.issparse(data):
        cells = data.tocoo()
        return leaf.type, data.shape, cells.row.tobytes(), cells.col.tobytes(), cells.data.tobytes()
    return (leaf.type, repr(data)) if data is None or isinstance(data, slice) else leaf


@dataclass(frozen=True)
class BoundTape:
    """The calls that depend on the inputs, and the values that do not."""

    steps: list[Any]
    fixed: list[Any]
    outputs: list[int]

    @property
    def width(self) -> int:
        """About how many values an array holds for each point."""
        sizes = [1]
        for function, reads, _, _ in self.steps:
            for value in (self.fixed[slot] for slot in reads):
                if isinstance(value, np.ndarray):
                    # A product has a value for each row or column of a matrix, not for each entry.
                    sizes.append(max(value.shape) if function is product else value.size)
        return max(sizes)

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*map(np.asarray, inputs), *self.fixed[len(inputs) :]]
        _run(self.steps, values)
        return [values[slot] for slot in self.outputs]


class Tape:
    """The calls that compute `outputs`, each done once. Only `gradients` need guards."""

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], gradients: bool
    ) -> None:
        self._slots = {v: i for i, v in enumerate(inputs)}
        self._size, self._varying = len(inputs), set(range(len(inputs)))
        self._leaves: dict[int, Variable] = {}
        self._seen: dict[Any, Any] = {}
        self._fixed_steps: list[Any] = []
        self._steps: list[Any] = []
        for node in toposort(outputs, blockers=inputs):
            self._add(node, gradients)
        self._outputs = [self._slot(out) for out in outputs]
        needed = set(self._outputs)
        self._steps, self._fixed_steps = (
            _prune(s, needed) for s in (self._steps, self._fixed_steps)
        )
        self._constants = self._fold_constants()
        last_use = {slot: i for i, (_, reads, _, _) in enumerate(self._steps) for slot in reads}
        for slot, i in last_use.items():
            if slot not in self._outputs:
                self._steps[i][3].append(slot)
        del self._slots, self._seen

    def _fold_constants(self) -> list[Any]:
        """Do once, for all data, the steps that read constants alone."""
        values: list[Any] = [None] * self._size
        known = {slot for slot, leaf in self._leaves.items() if isinstance(leaf, Constant)}
        for slot in known:
            values[slot] = self._leaves.pop(slot).data
        on_constants, on_data = [], []
        for step in self._fixed_steps:
            if known.issuperset(step[1]):
                known.update(step[2])
                on_constants.append(step)
            else:
                on_data.append(step)
        _run(on_constants, values)
        self._fixed_steps = on_data
        return values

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
        shortcut = scalar.numeric if isinstance(scalar, Shortcut) and not gradients else None
        if shortcut:
            reads = reads[1:]
        key = (node.op, reads, node.outputs[0].type)
        if key not in self._seen:
            writes = self._seen[key] = [self._new_slot() for _ in node.outputs]
            varying = not self._varying.isdisjoint(reads)
            self._varying.update(writes if varying else ())
            step: Any = (shortcut or step_for(node, varying), reads, writes, [])
            (self._steps if varying else self._fixed_steps).append(step)
        self._slots.update(zip(node.outputs, self._seen[key], strict=True))

    def bind(self, data: Mapping[Variable, Any]) -> BoundTape:
        """Do the work that depends on data alone, given each shared variable's value."""
        fixed = list(self._constants)
        for slot, leaf in self._leaves.items():
            fixed[slot] = data[leaf]
        _run(self._fixed_steps, fixed)
        return BoundTape(self._steps, fixed, self._outputs)


def _prune(steps: list[Any], needed: set[int]) -> list[Any]:
    """Drop the steps that fed only a guard or a shortcut; `needed` grows by what the rest read."""
    kept = []
    for step in reversed(steps):
        if not needed.isdisjoint(step[2]):
            needed.update(step[1])
            kept.append(step)
    return kept[::-1]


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
