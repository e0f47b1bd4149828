"""The time in which peaks were watched for, and the threshold that they had to pass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_extremes.records.groups import distinct, grouped

LEVEL = "_level"  # the column of a table of thresholds that holds them


@dataclass(frozen=True, eq=False)
class Thresholds:
    """A threshold that varies, in the user's sign."""

    name: str  # of the column that states it outright
    table: pd.DataFrame | None = None  # by the covariates that settle it, if any do
    formula: str | None = None  # of a curve, which continues to other values of them
    sites: tuple[str, ...] = ()  # each of which has a curve of its own

    @property
    def columns(self) -> list[str]:
        """The covariates that it takes."""
        return [self.name] if self.table is None else list(self.table.columns.drop(LEVEL))


@dataclass(frozen=True, eq=False)
class Exposure:
    """The observed time, in stretches within which nothing that the model uses changes.

    The stretches of a year make a *span*, whose peaks are counted together for checks and scores.
    Those that have the same rate make a *cell*, which is one term of the likelihood.
    """

    frame: pd.DataFrame  # the covariates that are known at all times, by stretch
    years: np.ndarray  # weighted by the month's rate, if the model's own rate knows no seasons
    span: np.ndarray
    cell: np.ndarray
    cells: pd.DataFrame  # the covariates of the rate
    cell_of_peak: np.ndarray
    observed: float  # the gauged years, unweighted
    share: np.ndarray  # of its site's year without gaps, averaged over the years; 0 for history
    month: np.ndarray | None = None  # of each stretch and each peak; 0 for history
    month_of_peak: np.ndarray | None = None
    worth: np.ndarray | None = None  # of each peak, if gaps make some months rarer than others
    seasonal: tuple[str, ...] = ()  # the covariates that only tell the time of year
    sites: tuple[str, ...] = ()
    unweighted: np.ndarray | None = None  # `years`, if those are weighted
    # With history, for each cell: the level that a peak had to pass to be noticed, with large as
    # extreme and -inf for gauged time; and the row of the record's frame that has its law.
    perceived: np.ndarray | None = None
    law_rows: np.ndarray | None = None

    @cached_property
    def cell_years(self) -> np.ndarray:
        return np.bincount(self.cell, self.years)

    @cached_property
    def cell_counts(self) -> np.ndarray:
        return np.bincount(self.cell_of_peak, minlength=len(self.cells))

    @cached_property
    def is_yearly(self) -> bool:
        """Whether the rate is the same throughout each span."""
        return self.time_in(self.span).nnz == self.span.max() + 1

    @cached_property
    def lasting(self) -> list[str]:
        """The covariates that hold at each site for whole years."""
        years = grouped(self.frame.assign(_span=self.span), ["_span", *self.sites])
        codes = {str(name): distinct(values)[0] for name, values in self.frame.items()}
        return [name for name, code in codes.items() if (code == code[years[0]][years[1]]).all()]

    @property
    def gauged(self) -> np.ndarray:
        """Which stretches are not from a historical period."""
        if self.perceived is None:
            return np.ones(len(self.years), dtype=bool)
        return np.isneginf(self.perceived)[self.cell]

    def time_in(self, groups: np.ndarray, weighted: bool = True) -> sparse.csr_array:
        """The years of each cell in each of some groups of the stretches, as (cell, group)."""
        years = self.years if weighted or self.unweighted is None else self.unweighted
        return sparse.csr_array((years, (self.cell, groups)))
