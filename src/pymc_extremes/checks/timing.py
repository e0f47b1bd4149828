"""Which values of a record belong to one year, and in which order the years came."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.tables import named_years

_FEWEST_STEPS = 10
_SORTED = 0.9  # the share of steps in one direction


@dataclass(frozen=True)
class Timing:
    """The gauged values, in groups that follow each other in time."""

    rows: np.ndarray  # in order of time
    starts: np.ndarray  # of each group, among those
    times: np.ndarray  # of each group
    dated: bool  # if not, the order is that of the rows
    in_order: bool  # whether there is a course of time to test
    allowed_for: bool  # whether the intervals allow for dependence within a group

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts, append=len(self.rows))

    def course(self, scores: np.ndarray) -> np.ndarray:
        """One value for each group, with mean 0 and length 1 over the groups."""
        sums = np.add.reduceat(scores[:, self.rows], self.starts, axis=1) / np.sqrt(self.counts)
        return unit(sums)


def unit(values: np.ndarray) -> np.ndarray:
    """Centred and scaled along the last axis, so that a dot product is a correlation."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)


def _is_sorted(values: np.ndarray) -> bool:
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return bool(abs(steps.sum()) >= (2 * _SORTED - 1) * np.abs(steps).sum())


def timing_of(posterior: Posterior) -> Timing:
    """Group by year where the data say, or else by cluster, or else take each row alone."""
    record = posterior.observations
    years = record.year
    if years is None and (named := named_years(record.frame)) is not None:
        years = named[posterior.scheme.rows_of(record, slice(None))]
    dated = years is not None and bool(np.isfinite(years).any())
    if years is None or not dated:
        alone = np.arange(len(record.lower))
        years = alone if record.cluster is None else pd.factorize(record.cluster)[0]
    rows = np.flatnonzero(record.gauged & np.isfinite(years))
    rows = rows[np.argsort(years[rows], kind="stable")]
    times, starts = np.unique(years[rows], return_index=True)
    in_order = len(times) >= _FEWEST_STEPS and (dated or not _is_sorted(record.middle[rows]))
    allowed_for = record.cluster is not None and bool(
        (pd.Series(record.cluster[rows]).groupby(years[rows]).nunique() == 1).all()
    )
    return Timing(rows, starts, times.astype(float), dated, in_order, allowed_for)
