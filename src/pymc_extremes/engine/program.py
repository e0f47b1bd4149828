"""Evaluate a PyTensor graph with NumPy, for many inputs at once and with no compiler.

This is how the mode search and the Metropolis sampler use the very graph that NUTS compiles.
PyTensor's own Python linker does the same job, but its rewrites and per-node checks cost more than
a whole small fit.

A model may hold any op, so there are three ways to a value, each tried where the one before fails:
NumPy on all the points at once, NumPy on one point, and PyTensor on one point.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Variable, clone_replace, graph_inputs, vectorize_graph
from scipy import sparse

from pymc_extremes.engine.lowering import lower
from pymc_extremes.engine.tape import BoundTape, Tape
from pymc_extremes.internals import ParameterValueError, SharedVariable

# Values in one array at a time: enough to hide Python's overhead, few enough to stay in cache.
_CHUNK = 160_000

_compiling = threading.Lock()

# These errors say that the model is invalid at a point.
_INVALID = (np.linalg.LinAlgError, ArithmeticError, ParameterValueError)
# These may instead be about shapes or data. They count only if another point has had a value.
_PERHAPS_INVALID = (ValueError, IndexError, AssertionError)

type Values = list[Any]
type Data = Mapping[Variable, Any]
# From points as (site, coordinate, point), and which sites those are, to (output, site, point).
type OverSites = Callable[[np.ndarray, np.ndarray], np.ndarray]


@cache
def _keep_temporaries() -> None:
    # Once glibc has seen a block this large freed, it stops handing our temporaries back to the
    # system after every call, which would cost more in page faults than the arithmetic does.
    np.empty(20 * _CHUNK)


class _Graph:
    """A lowered graph, and its forms for each way of running it, built when first needed."""

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], gradients: bool
    ) -> None:
        self.inputs, self.outputs = lower(inputs, outputs)
        self._gradients = gradients
        self._lanes: dict[str, Any] = {}

    @cached_property
    def for_many(self) -> Tape | None:
        wide = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in self.inputs}
        with suppress(Exception):
            return Tape(list(wide.values()), vectorize_graph(self.outputs, wide), self._gradients)
        return None

    @cached_property
    def for_one(self) -> Tape | None:
        with suppress(Exception):
            return Tape(self.inputs, self.outputs, self._gradients)
        return None

    def in_lanes(self, real: str = "float64") -> Any:
        """The compiled form, with what computes its data, or None if the graph has none."""
        from pymc_extremes.engine.lanes import Lanes, Unsupported  # which loads Numba

        with _compiling:
            if real not in self._lanes:
                self._lanes[real] = None
                with suppress(Unsupported):
                    if len(self.inputs) == 1:
                        lanes = Lanes(self.inputs[0], self.outputs, real)
                        self._lanes[real] = lanes, at_sites(lanes.reads)
        return self._lanes[real]

    @cached_property
    def shared(self) -> list[Variable]:
        return [v for v in graph_inputs(self.outputs) if isinstance(v, SharedVariable)]

    @cached_property
    def by_pytensor(self) -> Callable[..., Values]:
        """A function of the inputs and the shared variables, which skips a branch not taken."""
        data = {v: v.type() for v in self.shared}
        return pytensor.function(
            [*self.inputs, *data.values()],
            clone_replace(self.outputs, data),
            mode="FAST_COMPILE",
            on_unused_input="ignore",
            allow_input_downcast=True,
        )


def _value_of(shared: SharedVariable, data: Mapping[Any, Any]) -> Any:
    if shared.name in data:
        value = data[shared.name]
        return value if sparse.issparse(value) else np.asarray(value, dtype=shared.dtype)
    # A random generator is copied, so that the model's own does not advance.
    return shared.get_value(borrow=hasattr(shared.type, "dtype"))


def _bind(tape: Tape | None, data: Data) -> BoundTape | None:
    with suppress(Exception):
        return tape.bind(data) if tape else None
    return None


class _OnePoint:
    """The graph with its data, as a function of one point."""

    def __init__(self, graph: _Graph, data: Data) -> None:
        self._graph, self._data = graph, data
        self._last_valid: tuple[Sequence[Any], Values] | None = None

    @cached_property
    def _tape(self) -> BoundTape | None:
        return _bind(self._graph.for_one, self._data)

    def __call__(self, *point: Any) -> Values:
        result = self.attempt(point)
        return self.impossible(point, result) if isinstance(result, Exception) else result

    def attempt(self, point: Sequence[Any]) -> Values | Exception:
        """Return the values, or the error if PyTensor has none either."""
        first_error = None
        if self._tape:
            try:
                return self.note(point, self._tape(*point))
            except Exception as error:
                first_error = error
        try:
            with np.errstate(all="ignore"):
                return self.note(point, self._graph.by_pytensor(*point, *self._data.values()))
        except Exception as error:
            # NumPy's message is the shorter, without a description of the graph.
            return first_error if isinstance(first_error, type(error)) else error

    def note(self, point: Sequence[Any], values: Values) -> Values:
        """Record that a point had these values."""
        self._last_valid = point, values
        return values

    def impossible(self, point: Sequence[Any], error: Exception) -> Values:
        """Return NaN for every output if the error is the point's fault, and otherwise raise it."""
        if self._last_valid and isinstance(error, _INVALID + _PERHAPS_INVALID):
            other, values = self._last_valid
            if list(map(np.shape, other)) == list(map(np.shape, point)):
                return [np.full(np.shape(value), np.nan) for value in values]
        if len(point) and isinstance(error, _INVALID):
            shapes = [out.type.shape for out in self._graph.outputs]
            return [np.full([1 if n is None else n for n in shape], np.nan) for shape in shapes]
        raise error


class _ManyPoints:
    """The graph with its data, as a function of points along the first axis of each input."""

    def __init__(self, graph: _Graph, data: Data) -> None:
        _keep_temporaries()
        self._one, self._tape = _OnePoint(graph, data), _bind(graph.for_many, data)
        self._ndims = [out.ndim for out in graph.outputs]
        self._most = max(8, _CHUNK // self._tape.width) if self._tape else _CHUNK
        self._last_valid: tuple[Sequence[Any], Values] | None = None

    def __call__(self, *points: Any) -> Values:
        count = len(points[0])
        pieces = -(-count // self._most)
        step = -(-count // pieces)
        attempts = []
        for start in range(0, count, step):
            attempts += self._attempt([x[start : start + step] for x in points])
        parts = [
            self._impossible(points, part) if isinstance(part, Exception) else part
            for part in attempts
        ]
        if len(parts) == 1:
            return parts[0]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _attempt(self, points: Sequence[Any]) -> list[Values | Exception]:
        """Return the values of runs of points, in order, and an error for each point with none."""
        count = len(points[0])
        if self._tape:
            try:
                results = zip(self._tape(*points), self._ndims, strict=True)
                values = [_with_batch(value, ndim, count) for value, ndim in results]
            except Exception:
                pass  # The points are tried alone below, which finds out whose fault it is.
            else:
                self._last_valid = points, values
                return [values]
        if count > 1:
            # Halving keeps most of the speed where only a few points are at fault.
            halves = slice(count // 2), slice(count // 2, None)
            return [part for half in halves for part in self._attempt([x[half] for x in points])]
        result = self._one.attempt([x[0] for x in points])
        if isinstance(result, Exception):
            return [result]
        self._tape = None  # The point is sound, so it is the batching that fails.
        return [[np.asarray(value)[None] for value in result]]

    def _impossible(self, points: Sequence[Any], error: Exception) -> Values:
        if self._last_valid:
            others, values = self._last_valid
            self._one.note([x[0] for x in others], [value[0] for value in values])
        return [value[None] for value in self._one.impossible([x[0] for x in points], error)]


def _with_batch(value: Any, ndim: int, size: int) -> Any:
    if value.ndim > ndim and len(value) == size:
        return value
    return np.broadcast_to(value, (size, *value.shape[value.ndim - ndim :]))


class Program:
    """A graph as a function of NumPy arrays.

    At a point where the model is invalid, as with a singular matrix, the outputs are NaN.

    Parameters
    ----------
    inputs, outputs : sequence of tensors
    batched : bool
        Give every input and output a leading axis.
    gradients : bool
        Whether the outputs hold derivatives, whose guards cannot be skipped.
    compiled : bool
        The batched work is large enough to repay some seconds of compiling, if the graph allows.
    """

    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        *,
        batched: bool = False,
        gradients: bool = False,
        compiled: bool = False,
    ) -> None:
        self._graph = _Graph(inputs, outputs, gradients)
        self.batched, self._compiled = batched, compiled and batched and not gradients

    def bind(self, data: Mapping[Any, Any] | None = None) -> Callable[..., Values]:
        """Fix the data, and return the function of the inputs.

        `data` gives shared variables other values for this function only, by name.
        """
        values = {leaf: _value_of(leaf, data or {}) for leaf in self._graph.shared}
        if self._compiled:
            one_site = {name: np.asarray(value)[None] for name, value in (data or {}).items()}
            if function := self._bound_lanes(one_site, 1, "float64"):
                return lambda points: [
                    row[0].astype(out.dtype, copy=False)
                    for row, out in zip(
                        function(points.T[None], np.arange(1)), self._graph.outputs, strict=True
                    )
                ]
        return (_ManyPoints if self.batched else _OnePoint)(self._graph, values)

    def _bound_lanes(self, data: Mapping[str, Any], count: int, real: str) -> OverSites | None:
        if (found := self._graph.in_lanes(real)) is None:
            return None
        lanes, reads = found
        return lanes.bind(reads(data, count))

    @property
    def is_compiled(self) -> bool:
        """Whether compiling was asked for, and the graph allows it."""
        return self._compiled and self._graph.in_lanes() is not None

    @cached_property
    def at_sites(self) -> Callable[[Mapping[str, Any], int], Values]:
        """For a graph without inputs: its values, from so many sites' data."""
        return at_sites(self._graph.outputs)

    def bind_sites(self, data: Mapping[str, Any], count: int, real: str = "float64") -> OverSites:
        """The same for `count` sites, which lie along the first axis of each array in `data`.

        The graph takes one vector, and gives numbers. Compiled code works in the precision `real`.
        """
        if self._compiled and (function := self._bound_lanes(data, count, real)):
            return function
        one = cache(lambda site: self.bind({name: value[site] for name, value in data.items()}))
        return lambda points, sites: np.stack(
            [one(site)(x.T.astype(float)) for site, x in zip(sites, points, strict=True)], axis=1
        )


def at_sites(outputs: Sequence[Variable]) -> Callable[[Mapping[str, Any], int], Values]:
    """Tensors that depend on data alone, as a function of so many sites' data."""
    shared = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
    # A further input carries the site axis where there are no data.
    program = Program([pt.lscalar(), *shared], outputs, batched=True)

    def call(data: Mapping[str, Any], count: int) -> Values:
        arrays = [
            np.asarray(data[v.name], v.dtype)
            if v.name in data
            else _with_batch(np.asarray(_value_of(v, {})), v.ndim, count)
            for v in shared
        ]
        return program.bind()(np.arange(count), *arrays)

    return call


def evaluate(outputs: Sequence[Variable]) -> Values:
    """Return the values of tensors that depend only on constants and data."""
    return Program([], outputs).bind()()
