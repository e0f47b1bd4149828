"""Draws of a hand-written model's parameters, at the fitted rows and at new ones."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph import ancestors

from pymc_extremes.engine.program import Program
from pymc_extremes.families import Family
from pymc_extremes.families.composite import Composite, is_valid
from pymc_extremes.handwritten.axes import Leaf, OneRow
from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.places import Places
from pymc_extremes.limits import check_size
from pymc_extremes.messages import unknown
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


class GraphSource(StoredSource):
    """Parameters at the fitted rows, and at new values of the model's `pm.Data` variables."""

    def __init__(self, law: LawGraph, draws: Draws, frame: pd.DataFrame) -> None:
        self._law, self._draws, graph = law, draws, law.row.graph
        if any(leaf.axes for leaf in law.row.leaves):
            size = len(next(iter(draws.values()))) * len(frame)
            cure = "Thin the draws with idata.isel(draw=slice(None, None, 10)), or use a formula."
            check_size(size, "Each parameter of this model", cure)
        values = [_by_row(value, law.shape) for value in graph.evaluate(graph.outputs, draws)]
        super().__init__(values, frame, _rate(law.rate, draws, len(values[0])))
        # Rows that happen to be equal are still a model with covariates.
        along_rows = (leaf.whole for leaf in law.row.leaves if leaf.axes)
        self.varies = self.varies or bool(graph.data_behind(*along_rows))

    @cached_property
    def _random(self) -> dict[Leaf, np.ndarray]:
        row = self._law.row
        leaves = [leaf for leaf in row.leaves if leaf.random]
        values = row.graph.evaluate([leaf.whole for leaf in leaves], self._draws)
        return dict(zip(leaves, values, strict=True))

    @cached_property
    def _program(self) -> Program:
        return Program([leaf.part for leaf in self._random], self._law.row.outputs, batched=True)

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is None:
            return super().select(None)
        if self._law.with_data and (named := self._law.observed & set(table)):
            return GraphSource(self._law.with_data(named), self._draws, self.frame).select(table)
        places = Places(self._law.row, table)
        if not self.varies:
            return super().select(None)
        frame = places.frame()
        data = {leaf: places.flat(values) for leaf, values in places.data.items()}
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
            return self._one_row(given, inputs, frame.index[i])

        def selector(rows: Any) -> tuple[np.ndarray, ...]:
            columns = [at(i) for i in np.arange(len(frame))[rows]]
            return tuple(map(_narrowed, np.stack(columns, axis=-1)))

        return frame, selector

    def _one_row(
        self, data: Mapping[str, np.ndarray], inputs: list[np.ndarray], label: object
    ) -> np.ndarray:
        """The parameters as (parameter, draw), if they make a law in every draw."""
        try:
            results = self._program.bind(data)(*inputs)
        except IndexError as error:
            raise ValueError(
                f"At row {label} of newdata, the model looks up an entry that it does not have. "
                "Keep the columns that serve as indices within their fitted range."
            ) from error
        values, family = np.array([v.reshape(len(v)) for v in results], float), self._law.family
        if (invalid := ~is_valid(family, list(values))).any():
            raise ValueError(
                f"At row {label} of newdata, {100 * invalid.mean():.3g}% of the draws are invalid: "
                f"the {family.label} needs finite parameters with {family.requirements}. Stay "
                "closer to the fitted rows, or write the model so that this always holds, as "
                "sigma = exp(a + b * x) does."
            )
        return values


def _rate(rate: float | str | None, draws: Draws, count: int) -> np.ndarray | None:
    if rate is None:
        return None
    if isinstance(rate, str) and rate not in draws:
        raise unknown("rate variable", rate, draws)
    values = np.asarray(draws[rate] if isinstance(rate, str) else np.full(count, float(rate)))
    if values.size != count or not np.all(values > 0):
        raise ValueError(
            "rate must be one positive number of peaks a year, or name a scalar variable."
        )
    return values.reshape(count, 1)
