"""Draws of a hand-written model's parameters, at the fitted rows and at new ones."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor
from pytensor.graph import ancestors, clone_replace

from pymc_extremes.engine.program import Program
from pymc_extremes.families import Family
from pymc_extremes.families.composite import Composite, is_valid
from pymc_extremes.handwritten import rates
from pymc_extremes.handwritten.axes import Leaf, Marks, OneRow
from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.places import Places
from pymc_extremes.limits import check_size
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import Selector, StoredSource


@dataclass(frozen=True)
class LawGraph:
    """How a law follows from the draws of a hand-written model."""

    family: Family | Composite
    row: OneRow
    shape: tuple[int, ...]  # of the rows
    rate: float | str | None
    # Covariates that the model observes as random variables, perhaps to impute their gaps, and the
    # same law with some of them as data, which new rows can set.
    observed: frozenset[str] = frozenset()
    with_data: Callable[[frozenset[str]], "LawGraph"] | None = None
    rate_axes: Marks | None = None  # if the rate has many values, and is the last output of `row`
    behind_rate: frozenset[str] = frozenset()  # the data that a single rate is made from

    def summarised(self, names: Iterable[str]) -> list[str]:
        """Those data that enter a row as a whole, as through their mean."""
        row, data = self.row, self.row.graph.data
        whole = set(ancestors([*row.outputs, *(k.whole for k in row.leaves if not k.axes)]))
        return [name for name in names if data.get(name) in whole and data[name].ndim]


def _narrowed(values: np.ndarray) -> np.ndarray:
    """An array of (draw, row), as (draw, 1) if its rows are all alike."""
    return values[:, :1].copy() if (values == values[:, :1]).all() else values


def _by_row(value: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    count = len(value)
    value = value.reshape(count, *(1,) * (len(shape) + 1 - value.ndim), *value.shape[1:])
    flat = np.broadcast_to(value, (count, *shape)) if value[0].size > 1 else value
    return _narrowed(flat.reshape(count, -1).astype(float, copy=False))


def _rate_by_row(row: OneRow, axes: Marks, values: np.ndarray) -> np.ndarray | None:
    """Each fitted row's rate, unless the model does not say which is whose."""
    if not np.all(values > 0):
        raise ValueError(rates.POSITIVE)
    if row.apart:
        return None
    places = Places(row, None)
    found = values[:, *(places.position(axis) if axis else 0 for axis in axes)]
    return _by_row(found, places.shape)


class GraphSource(StoredSource):
    """Parameters at the fitted rows, and at new values of the model's `pm.Data` variables."""

    def __init__(self, law: LawGraph, draws: Draws, frame: pd.DataFrame) -> None:
        self._law, self._draws, graph = law, draws, law.row.graph
        if any(leaf.axes for leaf in law.row.leaves):
            size = len(next(iter(draws.values()))) * len(frame)
            cure = "Thin the draws with idata.isel(draw=slice(None, None, 10)), or use a formula."
            check_size(size, "Each parameter of this model", cure)
        values = list(graph.evaluate(graph.outputs, draws))
        if law.rate_axes is None:
            rate = rates.constant(law.rate, draws, len(values[0]))
        else:
            rate = _rate_by_row(law.row, law.rate_axes, values.pop())
        super().__init__([_by_row(value, law.shape) for value in values], frame, rate)
        # Rows that happen to be equal are still a model with covariates.
        along_rows = (leaf.whole for leaf in law.row.leaves if leaf.axes)
        self.varies = self.varies or bool(law.row.apart or graph.data_behind(*along_rows))

    @cached_property
    def _random(self) -> dict[Leaf, np.ndarray]:
        row = self._law.row
        leaves = [leaf for leaf in row.leaves if leaf.random]
        values = row.graph.evaluate([leaf.whole for leaf in leaves], self._draws)
        return dict(zip(leaves, values, strict=True))

    @cached_property
    def _program(self) -> Program:
        return Program([leaf.part for leaf in self._random], self._law.row.outputs, batched=True)

    def _program_for(self, data: Mapping[Leaf, np.ndarray]) -> Program:
        """The graph of one row, made anew if data that were whole numbers now have fractions."""
        wider = {
            leaf.part: pytensor.shared(
                leaf.part.get_value().astype(float), leaf.part.name, shape=leaf.part.type.shape
            )
            for leaf, values in data.items()
            if values.dtype.kind == "f" and not leaf.part.dtype.startswith("float")
        }
        if not wider:
            return self._program
        try:
            outputs = clone_replace(self._law.row.outputs, wider, rebuild_strict=False)
        except (TypeError, IndexError) as error:
            names = " and ".join(str(leaf.whole.name) for leaf in data if leaf.part in wider)
            raise ValueError(
                f"newdata's {names} must hold whole numbers, which the model counts or indexes by."
            ) from error
        return Program([leaf.part for leaf in self._random], outputs, batched=True)

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is None:
            return super().select(None)
        if self._law.with_data and (named := self._law.observed & set(table)):
            return GraphSource(self._law.with_data(named), self._draws, self.frame).select(table)
        places = Places(self._law.row, table)
        if ignored := sorted(self._law.behind_rate & set(table)):
            warn(
                f"The rate, {self._law.rate}, is one number for all rows, so newdata's "
                f"{' and '.join(ignored)} does not move it, and the levels miss that change. Name "
                "in rate= the variable that has a value for each year, site or peak.",
                ModelWarning,
            )
        if not self.varies:
            return super().select(None)
        frame = places.frame()
        data = {leaf: places.flat(values) for leaf, values in places.data.items()}
        program = self._program_for(data)
        axes = {axis for leaf in self._random for axis in leaf.axes}
        positions = {axis: places.flat(places.position(axis)) for axis in axes}

        def at(i: int) -> np.ndarray:
            given = {
                leaf.part.name: values[i].reshape(leaf.part.get_value().shape)
                for leaf, values in data.items()
            }
            inputs = []
            for leaf, values in self._random.items():
                for k, axis in enumerate(leaf.marks, start=1):
                    if axis is not None and values.shape[k] > 1:
                        values = values.take([positions[axis][i]], axis=k)
                inputs.append(values)
            return self._one_row(program, given, inputs, frame.index[i])

        def selector(rows: Any) -> tuple[np.ndarray, ...]:
            columns = [at(i) for i in np.arange(len(frame))[rows]]
            return tuple(map(_narrowed, np.stack(columns, axis=-1)))

        return frame, selector

    def _one_row(
        self,
        program: Program,
        data: Mapping[str, np.ndarray],
        inputs: list[np.ndarray],
        label: object,
    ) -> np.ndarray:
        """The parameters as (parameter, draw), if they make a law in every draw."""
        try:
            results = program.bind(data)(*inputs)
        except IndexError as error:
            raise ValueError(
                f"At row {label} of newdata, the model looks up an entry that it does not have. "
                "Keep the columns that serve as indices within their fitted range."
            ) from error
        values, family = np.array([v.reshape(len(v)) for v in results], float), self._law.family
        count = len(family.parameters)
        if not np.all(values[count:] > 0):
            raise ValueError(
                f"At row {label} of newdata, the rate is not positive in some draws. Stay closer "
                "to the fitted rows, or model its logarithm."
            )
        if (invalid := ~is_valid(family, list(values[:count]))).any():
            raise ValueError(
                f"At row {label} of newdata, {100 * invalid.mean():.3g}% of the draws are invalid: "
                f"the {family.label} needs finite parameters with {family.requirements}. Stay "
                "closer to the fitted rows, or write the model so that this always holds, as "
                "sigma = exp(a + b * x) does."
            )
        return values
