"""Draws of a law's parameters, at the fitted rows or at new ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.families import Family
from pymc_extremes.families.composite import Composite
from pymc_extremes.families.law import Law
from pymc_extremes.model.structure import Designs, Structure
from pymc_extremes.posterior.arrivals import Arrivals
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.response import PLAIN, ResponseScale
from pymc_extremes.schemes import Scheme
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.base import Counts

_VALUES_AT_ONCE = 200_000
_AFFORDABLE = 5_000_000  # draws times observations

# From a selection of rows to the law's parameters, each of which broadcasts to (draw, row).
# One more may follow them, which is `Law.beside`.
type Selector = Callable[[Any], tuple[np.ndarray, ...]]


class Source(Protocol):
    """Where the parameters come from: formulas, a PyMC graph, or a file."""

    varies: bool  # from row to row
    rate: np.ndarray | None  # of a GPD's peaks in a year, as (draw, 1), if no selector gives it
    categories: Sequence[str]  # columns whose numbers are mere labels

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        """Return the covariates in use and the parameters, at new rows or else the fitted ones."""
        ...

    def at_draws(self, index: np.ndarray) -> "Source":
        """The same for some of the draws, at the fitted rows."""
        ...


class FormulaSource:
    """Parameters from the coefficients of a `Model`."""

    def __init__(
        self, structure: Structure, draws: Mapping[str, np.ndarray], seed: int = 0
    ) -> None:
        self.structure, self.draws, self.seed = structure, draws, seed
        self.varies = bool(structure.columns)
        self.categories: Sequence[str] = structure.categories()
        self.rate: np.ndarray | None = None

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        designs = self.structure.lay_out(table)
        return designs.frame, self.selector(designs)

    def selector(self, designs: Designs) -> Selector:
        """The parameters at rows that are already laid out."""
        structure, extra = self.structure, self.structure.family.extra
        roles = {
            role: p.predict(self.draws, designs.frame, designs.matrices[role], self.seed)
            for role, p in structure.predictors.items()
        }

        def selector(rows: Any) -> tuple[np.ndarray, ...]:
            with np.errstate(all="ignore"):
                values = {role: predict(rows) for role, predict in roles.items()}
                if designs.threshold is not None:
                    values["threshold"] = designs.threshold[None, rows]
                law = structure.law(values, self.draws[extra.name][:, None] if extra else None)
            beside = values.get("rate", values.get("threshold"))
            return law if beside is None else (*law, beside)

        return selector

    def cell_rates(self) -> Callable[[Any], np.ndarray] | None:
        """The rate in some cells of the observed time, if it has a predictor of its own."""
        rate, time = self.structure.predictors.get("rate"), self.structure.observations.exposure
        if rate is None or time is None:
            return None
        return rate.predict(self.draws, time.cells, rate.design.centred(), self.seed)

    def at_draws(self, index: np.ndarray) -> "FormulaSource":
        draws = {name: values[index] for name, values in self.draws.items()}
        return FormulaSource(self.structure, draws, self.seed)


class StoredSource:
    """Parameters at the fitted rows alone, each as (draw, row) or (draw, 1)."""

    categories: Sequence[str] = ()

    def __init__(
        self, values: list[np.ndarray], frame: pd.DataFrame, rate: np.ndarray | None
    ) -> None:
        self.values, self.frame, self.rate = values, frame, rate
        self._all = values if rate is None or rate.shape[1] == 1 else [*values, rate]
        self.varies = any(value.shape[1] > 1 for value in self._all)

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is not None and self.varies:
            raise ValueError(
                "A saved hand-written model holds its parameters at the fitted rows only. For new "
                "rows, rebuild the model and call pe.Fit.from_pymc(model, fit.idata)."
            )
        return self.frame, lambda rows: tuple(
            v[:, rows] if v.shape[1] > 1 else v for v in self._all
        )

    def at_draws(self, index: np.ndarray) -> "StoredSource":
        rate = None if self.rate is None else self.rate[index]
        some = StoredSource([values[index] for values in self.values], self.frame, rate)
        some.varies = self.varies
        return some


def flatten(group: Any, fixed: Mapping[str, float]) -> dict[str, np.ndarray]:
    """A group's variables with chain and draw as one axis, and fixed values repeated along it."""
    count = group.sizes["chain"] * group.sizes["draw"]
    draws = {name: np.broadcast_to(np.float64(value), count) for name, value in fixed.items()}
    for name, variable in group.data_vars.items():
        values = variable.transpose("chain", "draw", ...).values
        draws[str(name)] = values.reshape(count, *values.shape[2:])
    return draws


def slices(rows: int, draws: int) -> Iterator[slice]:
    """Cover the rows in pieces that keep memory flat."""
    step = max(1, _VALUES_AT_ONCE // draws)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


@dataclass(frozen=True)
class Rows:
    """Some rows of covariates, and the law at each. Without covariates there is one, unlabelled."""

    frame: pd.DataFrame | None
    family: Family | Composite
    selector: Selector
    scale: ResponseScale = PLAIN

    def __len__(self) -> int:
        return 1 if self.frame is None else len(self.frame)

    def law(self, rows: Any = slice(None)) -> Law:
        """The law, with parameters that broadcast to (draw, row)."""
        values, count = self.selector(rows), len(self.family.parameters)
        return Law(self.family, values[:count], self.scale, *values[count:])

    def take(self, index: np.ndarray, frame: pd.DataFrame | None) -> "Rows":
        """Some of the rows, under new labels."""
        return replace(self, frame=frame, selector=lambda some: self.selector(index[some]))


def as_new_table(newdata: Any) -> pd.DataFrame:
    """New covariates as a table: a DataFrame, a mapping of columns, a grid, or one row."""
    if isinstance(newdata, xr.DataArray) and newdata.name is not None:
        newdata = newdata.to_dataset()
    if isinstance(newdata, xr.Dataset) and newdata.dims:
        newdata = newdata.to_dataframe().reset_index()
    newdata = as_pandas(newdata)
    if isinstance(newdata, pd.Series):
        is_row = newdata.index.inferred_type == "string"
        newdata = newdata.to_frame().T.infer_objects() if is_row else newdata.to_frame()
    elif isinstance(newdata, Mapping):
        newdata = pd.DataFrame(newdata, index=None if any(map(np.ndim, newdata.values())) else [0])
    if not isinstance(newdata, pd.DataFrame):
        raise TypeError('newdata must be a DataFrame or a mapping, such as {"year": [2000, 2050]}.')
    if not len(newdata):
        raise ValueError("newdata has no rows.")
    return newdata.rename(columns=str)


@dataclass(frozen=True)
class Posterior:
    """Draws of a fitted law, with the data that it was fitted to."""

    scheme: Scheme
    family: Family | Composite
    observations: Observations
    source: Source
    shape: tuple[int, int]  # chains and draws
    latent: np.ndarray | None = None  # values that were not observed, as (draw, row)
    # With clusters: the sampler's own draws, which alone are sure to have the data in support.
    sampled: Source | None = None

    @classmethod
    def of(cls, structure: Structure, draws: Mapping[str, np.ndarray]) -> "Posterior":
        """Read values of a `Model`'s variables as one chain."""
        shape, source = (1, len(next(iter(draws.values())))), FormulaSource(structure, draws)
        return cls(structure.scheme, structure.family, structure.observations, source, shape)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def at_draws(self, index: np.ndarray) -> "Posterior":
        """Some of the draws, as one chain."""
        return replace(
            self,
            source=self.source.at_draws(index),
            shape=(1, len(index)),
            latent=None if self.latent is None else self.latent[index],
            sampled=self.sampled and self.sampled.at_draws(index),
        )

    def in_pieces(self) -> Iterator[tuple[slice, "Posterior"]]:
        """A few draws at a time, for work that needs all the rows at once."""
        for piece in slices(self.size, len(self.observations.lower)):
            yield piece, self if piece == slice(0, self.size) else self.at_draws(np.r_[piece])

    def thinned(self, fewest: int) -> "Posterior":
        """Evenly spaced draws, if the record is so long that all would be slow to go through."""
        count = max(fewest, _AFFORDABLE // len(self.observations.lower))
        if count >= self.size:
            return self
        return self.at_draws(np.arange(count) * self.size // count)

    def rows(self, newdata: Any = None) -> Rows:
        """The law at new covariates, or at the fitted ones."""
        table = None if newdata is None else as_new_table(newdata)
        frame, selector = self.source.select(table)
        shown = frame if self.source.varies else None
        return Rows(shown, self.family, selector, self.observations.scale)

    def annual(self, law: Law) -> Annual:
        """What happens in a year, under the law of some rows."""
        beside = self.source.rate if law.beside is None else law.beside
        return self.scheme.annual(law, self.observations, beside)

    @property
    def shortest_period(self) -> float:
        """What every return period must exceed."""
        return self.scheme.shortest_period

    def observed_laws(self) -> Iterator[tuple[slice, Law]]:
        """The law of each observation (of the largest, in a block of several), piece by piece."""
        rows = replace(self, source=self.sampled or self.source).rows()
        observations = self.observations
        for piece in slices(len(observations.lower), self.size):
            law = self.annual(rows.law(self.scheme.rows_of(observations, piece))).single
            yield piece, self.scheme.of_values(law, observations, piece)

    @property
    def alike(self) -> bool:
        """Whether all values were observed under one law."""
        return not self.source.varies and self.observations.starts is None

    def log_likelihood(self, law: Law, piece: slice) -> np.ndarray:
        """That of some of `observed_laws`. A peak's includes when in its year it came."""
        terms = self.scheme.log_likelihood(law, self.observations, piece)
        return terms if self.arrivals is None else terms + self.arrivals.log_timing(piece)

    @cached_property
    def arrivals(self) -> Arrivals | None:
        """The rate of peaks through the observed time, if the fit knows that time."""
        record, source = self.observations, self.sampled or self.source
        if (time := record.exposure) is None or not isinstance(source, FormulaSource):
            return None
        of_cells, rows = source.cell_rates(), replace(self, source=source).rows()

        def rates(cells: Any) -> np.ndarray:
            with np.errstate(over="ignore"):
                if time.perceived is None or time.law_rows is None:
                    rate = of_cells(cells) if of_cells else self.annual(rows.law(cells)).rate
                else:
                    year = self.annual(rows.law(time.law_rows[cells]))
                    year = replace(year, per_year=of_cells(cells)) if of_cells else year
                    least = np.maximum(time.perceived[cells], record.threshold)
                    rate = -year.log_staying_below(least)
            return np.broadcast_to(rate, (self.size, len(time.cell_years[cells])))

        return Arrivals(record, time, rates, lambda count: slices(count, self.size))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "arrivals"}

    def counts(self) -> Counts | None:
        """The number of values in each span of time, if the scheme makes it random."""
        return None if self.arrivals is None else self.arrivals.counts
