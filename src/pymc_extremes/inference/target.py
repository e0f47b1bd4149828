"""A model's posterior as a function of one unbounded vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors, graph_replace

from pymc_extremes import internals
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.support.margins import Margin, find_margins
from pymc_extremes.inference.support.observed import find_observed
from pymc_extremes.inference.support.wall import find_clip, has_moving_wall
from pymc_extremes.ops.math import Array


@dataclass(frozen=True)
class Density:
    """A target with its data: the log-density of rows of points, a start, and rough step sizes."""

    logp: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray
    scales: np.ndarray


def finite_or_impossible(function: Callable[..., list[Any]]) -> Callable[[np.ndarray], np.ndarray]:
    """A bound program's first output, with -inf wherever the arithmetic broke down."""

    def logp(points: np.ndarray) -> np.ndarray:
        values = function(points)[0]
        return np.where(values < np.inf, values, -np.inf)

    return logp


class Target:
    """The coordinates in which a model is sampled, and the way back to its own variables.

    They are PyMC's own unconstrained values, with one variable clipped where that removes the wall.
    The model is only read. With `compiled`, its density runs as compiled code where it can.
    """

    def __init__(
        self, model: Any, initvals: Any = None, clip: bool = True, compiled: bool = False
    ) -> None:
        self.model, self.observed, self.compiled = model, find_observed(model), compiled
        self.walls = [observed for observed in self.observed if has_moving_wall(model, observed)]
        self.clip = find_clip(model, self.walls) if self.walls and clip else None
        self.recognised = bool(self.observed) and (self.clip is not None or not self.walls)
        self._transforms = dict(model.rvs_to_transforms)
        if self.clip:
            self._transforms[self.clip.rv] = None
        self._start = self._start_program(initvals)
        self.shapes = [value.shape for value in self._start.bind()()[: len(model.free_RVs)]]
        self.sizes = [prod(shape) for shape in self.shapes]
        self.size = sum(self.sizes)

        self.x = pt.tensor("x", shape=(self.size,), dtype="float64")
        self._values, position = {}, 0
        for rv, shape in zip(model.free_RVs, self.shapes, strict=True):
            part = self.x[position : position + prod(shape)] if shape else self.x[position]
            value = model.rvs_to_values[rv]
            part = part.reshape(shape) if len(shape) > 1 else part
            self._values[value] = value.type.filter_variable(part.astype(value.dtype))
            position += prod(shape)
        self.log_jacobian, self._before_clip = 0.0, dict(self._values)
        if self.clip:
            value = model.rvs_to_values[self.clip.rv]
            self._values[value], self.log_jacobian = graph_replace(
                [self.clip.value, self.clip.log_jacobian],
                {**self._values, self.clip.coordinate: self._values[value]},
                strict=False,
            )

    def _start_program(self, initvals: Any) -> Program:
        model = self.model
        starts = internals.make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=self._transforms,
            initval_strategies={
                **model.rvs_to_initial_values,
                **internals.convert_str_to_rv_dict(model, initvals or {}),
            },
            return_transformed=True,
        )
        scales = []
        for i, rv in enumerate(model.free_RVs):
            clipped = self.clip is not None and rv is self.clip.rv
            if clipped and self.clip and self.clip.logarithmic:
                starts[i] = pt.log(starts[i])
            # A normal prior's width carries the data's units, so that the search is free of them.
            width = rv.owner.inputs[-1] if isinstance(rv.owner.op, pm.Normal) else pt.constant(1.0)
            usable = self._transforms[rv] is None and set(ancestors([width])).isdisjoint(
                model.basic_RVs
            )
            scales.append(width if usable else pt.constant(1.0))
        return Program([], [*starts, *scales])

    @property
    def clipped_position(self) -> int | None:
        """The index in `x` of the clipped variable."""
        if self.clip is None:
            return None
        return sum(self.sizes[: self.model.free_RVs.index(self.clip.rv)])

    def position_read_by(self, node: Any) -> int | None:
        """The index, if a node takes one element of `x`."""
        takes_one = (
            isinstance(node.op, internals.Subtensor)
            and node.inputs[0] is self.x
            and not node.outputs[0].ndim
        )
        return int(node.inputs[1].data) if takes_one else None

    def _in_values(self, graphs: list[Array]) -> list[Array]:
        return internals.replace_rvs_by_values(
            graphs, rvs_to_values=self.model.rvs_to_values, rvs_to_transforms=self._transforms
        )

    def express(self, graphs: list[Array]) -> list[Array]:
        """Rewrite functions of the model's variables as functions of `x`."""
        return graph_replace(self._in_values(graphs), self._values, strict=False)

    def log_terms(self, rvs: list[Any], jacobian: bool = True) -> Array:
        """The summed log-density of some of the model's variables, as a function of `x`."""
        terms = internals.transformed_conditional_logp(
            rvs,
            rvs_to_values=self.model.rvs_to_values,
            rvs_to_transforms=self._transforms,
            jacobian=jacobian,
        )
        total = pt.add(*(pt.as_tensor(t, allow_xtensor_conversion=True).sum() for t in terms))
        return graph_replace(total, self._values, strict=False)

    @cached_property
    def _potentials(self) -> list[Array]:
        potentials = self.express(self.model.potentials) if self.model.potentials else []
        return [potential.sum() for potential in potentials]

    @cached_property
    def logp(self) -> Array:
        """The log-posterior of `x`, up to a constant."""
        return pt.add(self.log_terms(self.model.basic_RVs), self.log_jacobian, *self._potentials)

    @cached_property
    def other_margins(self) -> list[Margin]:
        """Our laws in the likelihood that `observed` does not describe, in terms of `x`."""
        known = {observed.name for observed in self.observed}
        others = [rv for rv in self.model.observed_RVs if rv.name not in known]
        return find_margins([*self._potentials, *([self.log_terms(others)] if others else [])])

    @cached_property
    def _logp_program(self) -> Program:
        return Program([self.x], [self.logp], batched=True, compiled=self.compiled)

    @cached_property
    def _variables_program(self) -> Program:
        variables = self.express(self.model.unobserved_RVs)
        return Program([self.x], variables, batched=True, compiled=self.compiled)

    def start(self, data: Mapping[str, Any] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """PyMC's initial point in these coordinates, and a rough scale for each."""
        return self._split(self._start.bind(data)())

    def starts(self, data: Mapping[str, Any], count: int) -> tuple[np.ndarray, np.ndarray]:
        """The same as rows, for a model of scalars and the data of so many sites."""
        values = np.column_stack(self._start.at_sites(data, count)).astype(float)
        return values[:, : self.size], values[:, self.size :]

    def position(self, initvals: Any) -> np.ndarray:
        """The start that other `initvals` would give."""
        return self._split(self._start_program(initvals).bind()())[0]

    def _split(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        flat = np.concatenate(
            [np.broadcast_to(v, s).ravel() for v, s in zip(values, self.shapes * 2, strict=True)]
        ).astype(float)
        return flat[: self.size], flat[self.size :]

    def density(self, data: Mapping[str, Any] | None = None) -> Density:
        """Bind the model's data, or other values for its `pm.Data` variables."""
        return Density(finite_or_impossible(self._logp_program.bind(data)), *self.start(data))

    def variables(self, x: np.ndarray, data: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The model's free and deterministic variables, at points on the last axis of `x`."""
        names = [variable.name for variable in self.model.unobserved_RVs]
        return self._by_name(names, self._variables_program.bind(data), x)

    def coordinates(
        self, draws: Mapping[str, np.ndarray], data: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """The points that give some draws of the free variables."""
        x = self._forward(self._transforms, draws, data)
        if self.clip:
            inverse = graph_replace([self.clip.inverse], self._before_clip, strict=False)
            x[:, self.clipped_position] = Program([self.x], inverse, batched=True).bind(data)(x)[0]
        return x

    def unclipped(self, x: np.ndarray, data: Mapping[str, Any] | None = None) -> np.ndarray:
        """Rows of points, in PyMC's own unconstrained values."""
        return self._forward(self.model.rvs_to_transforms, self.variables(x, data), data)

    def _forward(
        self, transforms: Any, draws: Mapping[str, np.ndarray], data: Mapping[str, Any] | None
    ) -> np.ndarray:
        rvs = self.model.free_RVs
        forward = [
            rv if (how := transforms[rv]) is None else how.forward(rv, *rv.owner.inputs)
            for rv in rvs
        ]
        values = Program(rvs, forward, batched=True).bind(data)(*(draws[rv.name] for rv in rvs))
        return np.hstack([value.reshape(len(value), -1) for value in values])

    def transformed(self, x: np.ndarray) -> dict[str, Any]:
        """The variables that PyMC itself would transform, under its names such as sigma_log__."""
        graphs = {
            self.model.rvs_to_values[rv].name: transform.forward(rv, *rv.owner.inputs)
            for rv in self.model.free_RVs
            if (transform := self.model.rvs_to_transforms[rv]) is not None
        }
        if not graphs:
            return {}
        program = Program([self.x], self.express(list(graphs.values())), batched=True)
        return self._by_name(list(graphs), program.bind(), x)

    def _by_name(
        self, names: list[str], function: Callable[..., list[Any]], x: np.ndarray
    ) -> dict[str, Any]:
        return {
            name: np.array(value).reshape(x.shape[:-1] + value.shape[1:])
            for name, value in zip(names, function(x.reshape(-1, self.size)), strict=True)
        }
