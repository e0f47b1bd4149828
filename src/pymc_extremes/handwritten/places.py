"""Where each row of a table stands on a model's axes, and so what it takes from each leaf."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_extremes.handwritten.axes import Axis, Leaf, OneRow
from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.tables import column


def covariates_of(row: OneRow) -> dict[str, Leaf]:
    """The `pm.Data` that a new row can give a value of, in the order of the model."""
    leaves = dict.fromkeys([*row.leaves, *(axis.index for axis in row.axes if axis.index)])
    found = {}
    for name, data in row.graph.data.items():
        uses = [leaf for leaf in leaves if leaf.whole is data]
        # A use along fewer axes, such as each station's mean over the years, keeps its value.
        most = max((len(leaf.axes) for leaf in uses), default=0)
        if len(widest := [leaf for leaf in uses if len(leaf.axes) == most]) == 1:
            found[name] = widest[0]
    return found


def cells(values: np.ndarray, leaf: Leaf) -> np.ndarray:
    """A leaf's values with the axes that rows run along first."""
    along = [i for i, axis in enumerate(leaf.marks) if axis]
    return np.moveaxis(values, along, range(len(along)))


class Places:
    """The rows that a table asks for, or else the fitted ones.

    Arrays here lie on a grid. Its first axis is the table's, and the others are the observations':
    a row that leaves one of those open is repeated along it.
    """

    def __init__(self, row: OneRow, table: pd.DataFrame | None) -> None:
        self._row = row
        self._asked = table is not None
        self._table = pd.DataFrame(index=[0]) if table is None else table
        self._own = [axis for axis in row.axes if axis.index is None]
        self._covariates = covariates_of(row)
        self._columns = {*self._table.columns, *filter(None, self._table.index.names)}
        self._given = {leaf: k for k, leaf in self._covariates.items() if k in self._columns}
        self._labelled = [axis for axis in row.axes if axis.name in self._columns]
        self._positions: dict[Axis, np.ndarray] = {}
        self._taken_as_fitted = False
        if table is None:
            for axis in (axis for axis in row.axes if axis.roots.isdisjoint(row.apart)):
                self.position(axis)
            return
        self._refuse_fixed_data()
        self.data = {leaf: self._values(leaf) for leaf in row.leaves if not leaf.random}
        for axis in (axis for leaf in row.leaves if leaf.random for axis in leaf.axes):
            self.position(axis)
        self._check_agreement()
        self._mention_unused()

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), *[1] * len(self._own), *values.shape[1:])

    def _refuse_fixed_data(self) -> None:
        graph = self._row.graph
        for name in sorted(self._columns & graph.data_behind(*graph.outputs)):
            leaf = self._covariates.get(name)
            tied = leaf is None or any(
                other.whole is not leaf.whole
                and not set(other.axes).isdisjoint(leaf.axes)
                and name in graph.data_behind(other.whole)
                for other in self._row.leaves
            )
            if tied:
                raise ValueError(
                    f"newdata cannot change {name}: the model does not use that pm.Data row by row "
                    "alone, but as a setting, in a prior, or in a step that makes a row depend on "
                    "the other rows. Leave the column out, or rewrite that step."
                )

    def _column(self, name: str, leaf: Leaf) -> np.ndarray:
        fitted = cells(leaf.whole.get_value(), leaf)
        shape = fitted.shape[len(leaf.axes) :]
        values = np.array(column(self._table, name).tolist())
        usable = values.dtype.kind in "iufb" and bool(np.isfinite(values).all())
        dtype = fitted.dtype
        if usable and dtype.kind != "f" and not np.array_equal(values, values.astype(dtype)):
            # A height that was recorded in whole metres can still be 152.4, but an index cannot.
            usable = all(axis.index is not leaf for axis in self._row.axes)
            dtype = np.dtype(float)
        if not usable or values.shape[1:] != shape:
            raise ValueError(
                f"newdata's {name} must hold finite {fitted.dtype} values of shape {shape}, as "
                "its pm.Data does."
            )
        return self._on_grid(values.astype(dtype))

    def _values(self, leaf: Leaf) -> np.ndarray:
        """What each row takes from a leaf that is not random."""
        if leaf in self._given:
            return self._column(self._given[leaf], leaf)
        if named := [axis for axis in self._labelled if axis.index is leaf]:
            return self.position(named[0])
        self._taken_as_fitted |= all(axis.index is not leaf for axis in self._row.axes)
        fitted = cells(self._row.graph.example(leaf.whole), leaf)
        sizes = zip(leaf.axes, fitted.shape, strict=False)
        return fitted[tuple(self.position(axis) % size for axis, size in sizes)]

    def position(self, axis: Axis) -> np.ndarray:
        """Each row's index on an axis."""
        if axis not in self._positions:
            self._positions[axis] = self._find(axis)
        return self._positions[axis]

    def _find(self, axis: Axis) -> np.ndarray:
        if axis in self._labelled:
            return self._by_label(axis)
        if axis.index is not None:
            return self._by_index(axis, axis.index)
        named = [leaf.roots for leaf in self._given] + [other.roots for other in self._labelled]
        if {axis} in named or (self._asked and not named):
            raise self._left_open(axis)
        shape = [axis.size if other is axis else 1 for other in self._own]
        return np.arange(axis.size).reshape(1, *shape)

    def _by_index(self, axis: Axis, index: Leaf) -> np.ndarray:
        found = self._values(index).astype("int64")
        found = found.reshape(found.shape[: 1 + len(self._own)])
        if index in self._given and ((found < 0) | (found >= axis.size)).any():
            raise ValueError(
                f"newdata's {self._given[index]} picks one of {axis.size} entries, so it must lie "
                f"between 0 and {axis.size - 1}."
            )
        return found % axis.size

    def _by_label(self, axis: Axis) -> np.ndarray:
        assert axis.name is not None and axis.labels is not None
        wanted = column(self._table, axis.name)
        if not axis.labels.is_unique:
            raise ValueError(
                f"The coordinates of {axis.name} repeat, so they cannot pick a row. Give the "
                "covariates as pm.Data, and their values in newdata."
            )
        found = axis.labels.get_indexer(pd.Index(wanted))
        if (found < 0).any():
            raise ValueError(
                f"{axis.name} = {wanted[found < 0].iloc[0]} is not among the fitted ones, and the "
                f"model has something of its own for each {axis.name}. {self._cure(axis)}"
            )
        return self._on_grid(found)

    def _absent(self, axis: Axis) -> list[str]:
        """The covariates along an axis that the table leaves out."""
        along = {k: leaf for k, leaf in self._covariates.items() if axis in leaf.axes}
        return [k for k, leaf in along.items() if leaf not in self._given]

    def _cure(self, axis: Axis) -> str:
        if absent := self._absent(axis):
            return f"Give {' and '.join(absent)} in newdata."
        return (
            "New rows need every covariate in a pm.Data variable that the model uses row by row, "
            "and no random variable with an entry for each row."
        )

    def _left_open(self, axis: Axis) -> ValueError:
        names = [a.name for a in self._row.axes if a.name and a.roots == {axis}]
        others = f" A fitted row's values can be picked by {' or '.join(names)}." if names else ""
        if absent := self._absent(axis):
            return ValueError(f"{unknown('column', absent[0], sorted(self._columns))}{others}")
        return ValueError(f"{self._cure(axis)}{others}")

    def _check_agreement(self) -> None:
        for axis in self._labelled:
            if axis.index is None or axis.index not in self._given:
                continue
            if (self.position(axis) != self._by_index(axis, axis.index)).any():
                raise ValueError(
                    f"newdata's {axis.name} and {self._given[axis.index]} disagree. They say the "
                    "same thing, so give one of them."
                )

    def _mention_unused(self) -> None:
        used = {*self._given.values(), *(axis.name for axis in self._labelled)}
        unused = [name for name in self._table.columns if name not in used]
        if unused and self._taken_as_fitted:
            warn(
                f"The model has no pm.Data or dimension called {', '.join(unused)}, so that part "
                "of newdata is not used, and what newdata does not give keeps its fitted value.",
                DataWarning,
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape."""
        table = (len(self._table), *[1] * len(self._own))
        return np.broadcast_shapes(table, *(found.shape for found in self._positions.values()))

    def flat(self, values: np.ndarray) -> np.ndarray:
        """An array on the grid, with one entry for each row."""
        cell = values.shape[len(self.shape) :]
        return np.broadcast_to(values, self.shape + cell).reshape(-1, *cell)

    def _is_placed(self, axis: Axis) -> bool:
        """Whether the table says where its rows are on an axis, needed or not."""
        if axis in self._positions or axis.index is None:
            return axis in self._positions
        return axis.index in self._given

    def _covariate_columns(self) -> Mapping[str, np.ndarray]:
        found = {}
        for name, leaf in self._covariates.items():
            # What belongs to a station goes with it, unless the table says otherwise.
            own = all(axis.index is None for axis in leaf.axes)
            picked = any(axis.index is leaf and axis in self._positions for axis in self._labelled)
            known = own and all(axis in self._positions for axis in leaf.axes)
            if len(leaf.axes) == leaf.whole.ndim and (leaf in self._given or picked or known):
                found[name] = self.flat(self._values(leaf))
        return found

    def frame(self) -> pd.DataFrame:
        """Each row's covariates, and its label on each named axis."""
        repeat = self.flat(self._on_grid(np.arange(len(self._table))))
        columns: dict[str, object] = dict(self._covariate_columns())
        levels = [self._table.index.to_flat_index()[repeat]]
        for axis in self._row.axes:
            if axis in self._labelled and axis.name is not None:
                columns.setdefault(axis.name, column(self._table, axis.name).array[repeat])
            elif self._is_placed(axis):
                found = self.flat(self.position(axis))
                labels = pd.Index(found) if axis.labels is None else axis.labels[found]
                if axis.name is not None:
                    columns.setdefault(axis.name, labels.array)
                if axis.index is None:
                    levels.append(labels)
        if len(levels) == 1:
            return pd.DataFrame(columns, self._table.index)
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(levels, names=[None] * len(levels)))
