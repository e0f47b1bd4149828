"""Compile a graph for many points at once, with a point in each lane of the vector unit.

It takes the graphs whose every step is one number for each point, or one for each point and row
of the data on the way to a sum or a maximum. Nothing the size of the data is then stored, and
NumPy's cost for each call is gone. An outer loop runs over sites, which differ only in their data.
The source is generated from the graph; no formula is restated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant, Variable

from pymc_extremes import internals
from pymc_extremes.engine.scalars import Scope, literal, numba_type
from pymc_extremes.ops import formulas
from pymc_extremes.ops.scalar import Guard, Kernel

_LANES = 128
_VECTOR = 16  # points come in multiples of the widest vector, so that none is left to scalar code
_LARGER = "select(({1} > {0}) | ({1} != {1}), {1}, {0})"
_SMALLER = "select(({1} < {0}) | ({1} != {1}), {1}, {0})"
# Each reduction's start and its step.
_REDUCTIONS = {
    ps.Add: ("0.0", "{0} + {1}"),
    ps.Maximum: ("-inf", _LARGER),
    ps.Minimum: ("inf", _SMALLER),
    ps.AND: ("1.0", _SMALLER),
    ps.OR: ("0.0", _LARGER),
}
_SLOW = (Kernel, ps.TrueDiv)
_RELABELLING = (
    internals.DimShuffle,
    internals.SpecifyShape,
    internals.ScalarFromTensor,
    internals.TensorFromScalar,
)


class Unsupported(Exception):
    """The graph has a step that is not of those two kinds."""


@dataclass(frozen=True, eq=False)
class _Value:
    """A name in the source, and what has to be known before it."""

    name: str
    dtype: str
    source: str = ""  # empty for data, and for what a loop leaves in the lanes
    inputs: tuple["_Value", ...] = ()
    stage: int = 0  # how many loops over rows come before it
    vectors: frozenset[str] = frozenset()  # the data along whose rows it varies
    varies: bool = True  # from point to point
    slow: bool = False  # a kernel or a division, whose result is long in coming
    depth: int = 0  # how many slow steps of its own loop lead up to it, itself included


class _Writer:
    """Turns a graph of one vector into the source of a function of many."""

    def __init__(self, x: Variable, outputs: Sequence[Variable], real: str) -> None:
        self.x, self.scope = x, Scope(real)
        self.numbers: list[Variable] = []
        self.vectors: list[Variable] = []
        self._known: dict[Any, Any] = {}
        self._made: dict[Any, _Value] = {}
        self._loops: dict[tuple[int, frozenset[str]], list[tuple[_Value, _Value, type]]] = {}
        self._slots: dict[_Value, int] = {}
        self._coordinates: dict[int, _Value] = {}
        self._varying = {x}
        for node in internals.toposort(outputs, blockers=[x]):
            if not self._varying.isdisjoint(node.inputs):
                self._varying.update(node.outputs)
        if any(out.ndim for out in outputs):
            raise Unsupported
        self.outputs = [self._value(out) for out in outputs]

    def _new(
        self, key: Any, dtype: str, source: str, inputs: Sequence[_Value], slow: bool = False
    ) -> _Value:
        if key not in self._made:
            stage = max([0, *(value.stage for value in inputs)])
            vectors = frozenset[str]().union(*(value.vectors for value in inputs))
            # A loop over rows works out again whatever varies by row, also that of earlier stages.
            alike = (v for v in inputs if (v.vectors if vectors else v.stage == stage))
            depth = slow + max([0, *(value.depth for value in alike)])
            name, inputs = f"v{len(self._made)}", tuple(inputs)
            self._made[key] = _Value(name, dtype, source, inputs, stage, vectors, True, slow, depth)
        return self._made[key]

    @staticmethod
    def _typed(dtype: str, source: str) -> str:
        return f"{'real' if 'float' in dtype else numba_type(dtype)}({source})"

    def _data(self, variable: Variable) -> _Value:
        if not isinstance(variable.type, internals.DenseTensorType) or variable.ndim > 1:
            raise Unsupported
        if variable.type.shape not in ((), (1,)):
            self.vectors.append(variable)
            name = f"a{len(self.vectors) - 1}"
            return _Value(f"{name}_row", variable.dtype, vectors=frozenset([name]), varies=False)
        inner = variable
        while inner.owner and isinstance(inner.owner.op, internals.DimShuffle):
            inner = inner.owner.inputs[0]
        # Small whole numbers belong to the formula. Others may change with the data.
        if isinstance(inner, Constant) and inner.data.item() in (0, 1, 2):
            return _Value(self._typed(variable.dtype, literal(inner)), variable.dtype, varies=False)
        self.numbers.append(variable)
        return _Value(f"c{len(self.numbers) - 1}", variable.dtype, varies=False)

    def _value(self, variable: Variable) -> Any:
        if variable not in self._known:
            if variable is self.x or getattr(variable, "ndim", 0) > 1:
                raise Unsupported
            varies = variable in self._varying
            self._known[variable] = self._step(variable.owner) if varies else self._data(variable)
        return self._known[variable]

    def _step(self, node: Apply) -> _Value | list[_Value]:
        op, (out, *others), first = node.op, node.outputs, node.inputs[0]
        scalar = getattr(op, "scalar_op", None)
        if others:
            raise Unsupported
        if isinstance(op, internals.Subtensor) and first is self.x and not out.ndim:
            if not isinstance(node.inputs[1], Constant):
                raise Unsupported
            index = int(node.inputs[1].data)
            self._coordinates[index] = self._new(index, out.dtype, "", ())
            return self._coordinates[index]
        if isinstance(op, _RELABELLING) or scalar == Kernel("hold"):
            return self._value(first)
        if isinstance(scalar, Guard):
            return self._value(node.inputs[1])
        if isinstance(op, internals.MakeVector):
            return [self._value(v) for v in node.inputs]
        if isinstance(op, internals.CAReduce) and type(scalar) in _REDUCTIONS:
            return self._reduced(self._value(first), type(scalar), out.dtype, first.type.shape)
        if isinstance(op, internals.Alloc) and first.type.broadcastable == out.type.broadcastable:
            return self._value(first)
        if not isinstance(op, internals.Elemwise):
            raise Unsupported
        inputs = [self._value(v) for v in node.inputs]
        if not all(isinstance(value, _Value) for value in inputs):
            raise Unsupported
        if isinstance(scalar, ps.Second):
            return self._new((scalar, *inputs), out.dtype, inputs[1].name, inputs)
        if isinstance(scalar, ps.Pow) and inputs[1].name.endswith(("(2))", "(2.0))")):
            scalar, inputs = ps.sqr, inputs[:1]  # a call of pow would not be vectorised
        inner = scalar.make_node(*(ps.get_scalar_type(v.dtype)() for v in inputs))  # type: ignore[union-attr]
        # A whole number would widen the arithmetic that it meets.
        names = [
            f"real({v.name})" if "float" in out.dtype and "int" in v.dtype else v.name
            for v in inputs
        ]
        source = self._typed(out.dtype, self.scope.expression(inner, names))
        return self._new(source, out.dtype, source, inputs, isinstance(scalar, _SLOW))

    def _reduced(self, value: Any, kind: type, dtype: str, shape: tuple[Any, ...]) -> _Value:
        if kind in (ps.AND, ps.OR) and dtype != "bool":
            raise Unsupported
        if isinstance(value, _Value) and value.vectors:
            key = kind, value
            if key not in self._made:
                self._made[key] = _Value(f"v{len(self._made)}", dtype, stage=value.stage + 1)
                loop = self._loops.setdefault((value.stage, value.vectors), [])
                loop.append((self._made[key], value, kind))
            return self._made[key]
        if isinstance(value, _Value) and shape != (1,):
            raise Unsupported
        total, *rest = value if isinstance(value, list) else [value]
        for term in rest:
            source = _REDUCTIONS[kind][1].format(*(f"real({v.name})" for v in (total, term)))
            total = self._new(source, dtype, self._typed(dtype, source), (total, term))
        return total

    def _cell(self, value: _Value) -> str:
        """Where a number for each point is kept between loops."""
        return f"lanes[{_LANES * self._slots.setdefault(value, len(self._slots))} + lane]"

    @staticmethod
    def _steps(wanted: Sequence[_Value], own: Callable[[_Value], bool]) -> list[_Value]:
        """Some values, after what they need, as far back as this loop's `own` go."""
        steps: dict[_Value, None] = {}

        def add(value: _Value) -> None:
            if value.varies and value not in steps:
                for other in value.inputs if own(value) else ():
                    add(other)
                steps[value] = None

        for value in wanted:
            add(value)
        return list(steps)

    def _lines(self, wanted: Sequence[_Value], own: Callable[[_Value], bool]) -> list[str]:
        """Statements that compute some values, and fetch those that are not this loop's `own`."""
        return [
            f"{v.name} = {v.source if v.source and own(v) else self._typed(v.dtype, self._cell(v))}"
            for v in self._steps(wanted, own)
        ]

    def _in_passes(
        self, wanted: Sequence[_Value], own: Callable[[_Value], bool], ending: Sequence[str]
    ) -> list[str]:
        """Loops that compute some values for `ending`. `vector_loop` says why there are several."""
        slow = [value for value in self._steps(wanted, own) if value.slow and own(value)]
        loops = []
        for depth in sorted({value.depth for value in slow}):
            ready = [value for value in slow if value.depth == depth]
            lines = self._lines(ready, lambda v, now=ready: own(v) and (v in now or not v.slow))  # type: ignore[misc]
            loops += _each_lane([*lines, *self._stores(ready)])
        return loops + _each_lane([*self._lines(wanted, lambda v: own(v) and not v.slow), *ending])

    def _stores(self, values: Sequence[_Value]) -> list[str]:
        return [f"{self._cell(value)} = {value.name}" for value in values]

    def _over_rows(self, vectors: frozenset[str], terms: list[Any]) -> list[str]:
        names, starts, steps = sorted(vectors), [], []
        for total, term, kind in terms:
            start, step = _REDUCTIONS[kind]
            cell = self._cell(total)
            starts.append(f"{cell} = {start}")
            steps.append(f"{cell} = {step.format(cell, f'real({term.name})')}")
        rows = [f"{name}_row = {name}[site, row]" for name in names]
        rows += self._in_passes([term for _, term, _ in terms], lambda v: bool(v.vectors), steps)
        return [*_each_lane(starts), f"for row in range({names[0]}.shape[1]):", *_indented(rows)]

    def source(self) -> str:
        """The function. Stages are written last first, so that each knows what to keep."""
        last = max(value.stage for value in self.outputs)
        body = self._lines(self.outputs, lambda value: False)
        body += [
            f"out[{i}, place, np.uint64(start + lane)] = {out.name}"
            for i, out in enumerate(self.outputs)
        ]
        body = _each_lane(body)
        for stage in range(last, -1, -1):
            for (before, vectors), terms in self._loops.items():
                if before == stage:
                    body = self._over_rows(vectors, terms) + body
            kept = [
                value
                for value in self._slots
                if value.source and value.stage == stage and not value.vectors
            ]
            body = self._in_passes(kept, lambda v, s=stage: v.stage == s, self._stores(kept)) + body  # type: ignore[misc]
        # Copying the points in first leaves the other loops with nothing but lanes to read.
        read = [
            f"{self._cell(value)} = points[place, {index}, np.uint64(start + lane)]"
            for index, value in self._coordinates.items()
        ]
        body = _each_lane(read) + body
        arguments = [
            "points",
            "out",
            "sites",
            "numbers",
            *(f"a{i}" for i in range(len(self.vectors))),
        ]
        lines = [
            "site = sites[place]",
            *(
                f"c{i} = {self._typed(v.dtype, f'numbers[site, {i}]')}"
                for i, v in enumerate(self.numbers)
            ),
            f"for start in range(0, points.shape[2], {_LANES}):",
            *_indented([f"width = min({_LANES}, points.shape[2] - start)", *body]),
        ]
        lines = [
            f"lanes = np.empty({_LANES * len(self._slots)}, real)",
            "for place in range(len(sites)):",
            *_indented(lines),
        ]
        return "\n".join([f"def in_lanes({', '.join(arguments)}):", *_indented(lines)])

    @property
    def groups(self) -> list[list[int]]:
        """The vectors that one loop reads, which must be equally long."""
        return [[int(name[1:]) for name in vectors] for _, vectors in self._loops]


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _each_lane(lines: Sequence[str]) -> list[str]:
    # A loop whose length LLVM knew might be unrolled in place of being vectorised.
    return ["for lane in range(width):", *_indented(lines)] if lines else []


class Lanes:
    """A lowered graph of one vector, whose outputs are numbers, as code in the precision `real`."""

    def __init__(self, x: Variable, outputs: Sequence[Variable], real: str) -> None:
        writer = _Writer(x, outputs, real)
        source, scope = writer.source(), writer.scope
        self._count, self._groups, self._real = len(writer.numbers), writer.groups, real
        self._outputs = len(outputs)
        self.reads = [*writer.numbers, *writer.vectors]  # what depends on the data alone
        key = sha256(str((formulas.VERSION, source, scope.keys)).encode()).hexdigest()
        function = internals.compile_numba_function_src(
            source, "in_lanes", scope.names, cache_key=key
        )
        options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
        cache = None not in scope.keys and pytensor.config.numba__cache
        self._function = numba.njit(function, cache=cache, **options)

    def bind(self, values: Sequence[np.ndarray]) -> Callable[..., np.ndarray] | None:
        """The function, given each site's values of `reads`, unless their lengths do not agree."""
        with np.errstate(over="ignore"):
            arrays = [
                np.array(value, self._real if value.dtype.kind == "f" else None, order="C")
                for value in values
            ]
        numbers = np.empty((len(values[0]) if values else 1, self._count), self._real)
        for column, value in zip(numbers.T, arrays, strict=False):
            column[:] = value.ravel()
        vectors = arrays[self._count :]
        if any(len({vectors[i].shape for i in group}) > 1 for group in self._groups):
            return None

        def call(points: np.ndarray, sites: np.ndarray) -> np.ndarray:
            count = points.shape[-1]
            if count % _VECTOR:
                points = points.take(np.arange(count + -count % _VECTOR), axis=-1, mode="clip")
            out = np.empty((self._outputs, len(sites), points.shape[-1]), self._real)
            with np.errstate(over="ignore"):
                points = np.require(points, self._real, ("C", "W"))
            self._function(points, out, sites, numbers, *vectors)
            return out[..., :count]

        return call
