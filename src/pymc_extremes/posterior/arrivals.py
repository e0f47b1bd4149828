"""When peaks arrive: how many each stretch of time should have, and how likely their times are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.clusters import as_text
from pymc_extremes.records.admitted.exposure import Exposure
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes.base import Counts


@dataclass(frozen=True)
class Arrivals:
    """Draws of the rate of a record's peaks."""

    record: Observations
    time: Exposure
    rates: Callable[[slice | np.ndarray], np.ndarray]  # noticed in a year, as (draw, cell)
    pieces: Callable[[int], Iterator[slice]]

    def expected(self, groups: np.ndarray, weighted: bool = True) -> np.ndarray:
        """The mean number of peaks in each group of the observed stretches, as (draw, group)."""
        years = self.time.time_in(groups, weighted)
        parts = (self.rates(cells) @ years[cells] for cells in self.pieces(years.shape[0]))
        return sum(parts, np.zeros((1, years.shape[1])))

    @cached_property
    def counts(self) -> Counts:
        """The number of peaks in each year."""
        return Counts(self.record.counts, self.expected(self.time.span))

    def log_rates(self, peaks: slice) -> np.ndarray:
        """The logarithm of the rate at some of the peaks."""
        return np.log(self.rates(self.time.cell_of_peak[peaks]))

    def log_timing(self, peaks: slice, at_mean: bool = False) -> np.ndarray:
        """The log-density of some peaks' times and sites within their years, over an even one.

        With the yearly counts it makes the Poisson likelihood, whatever cells a model has.
        """
        assert self.record.span is not None and self.record.years is not None
        if self.time.is_yearly:
            return np.zeros((1, 1))
        span, cells = self.record.span[peaks], self.time.cell_of_peak[peaks]
        own, even = self.rates(cells), self.counts.expected[:, span] / self.record.years[span]
        return np.log(own.mean(axis=0) / even.mean(axis=0) if at_mean else own / even)

    def by_cluster(self) -> np.ndarray:
        """The likelihood's term for the observed time, as (draw, cluster).

        Clusters without peaks follow the record's own. A cluster that owns no time, such as a
        storm, comes at random itself: the scores of its peaks are then all that it adds.
        """
        labels, name, gauged = self.record.clusters()[1], self.record.cluster_name, self.time.gauged
        if name not in self.time.frame:
            return np.zeros((1, len(labels)))
        own = as_text(self.time.frame[name][gauged].to_numpy())
        labels = pd.Index(labels).union(np.unique(own), sort=False)
        groups = np.full(len(gauged), len(labels))
        groups[gauged] = labels.get_indexer(own)
        expected = self.expected(groups)[:, : len(labels)]
        return -np.pad(expected, ((0, 0), (0, len(labels) - expected.shape[1])))
