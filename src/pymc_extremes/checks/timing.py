"""Which values of a record belong to one year, and in which order the years came."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.checks.refit import Fitted
from pymc_extremes.checks.times import FEWEST_STEPS, times_of

_SORTED = 0.9  # the share of steps in one direction


@dataclass(frozen=True)
class Timing:
    """The gauged values, in groups that follow each other in time."""

    rows: np.ndarray  # in order of time
    starts: np.ndarray  # of each group, among those
    times: np.ndarray  # of each group
    name: str | None  # of the times; without one they are unknown, and the order is the rows'
    is_column: bool  # whether a formula can use that name
    in_order: bool  # whether there is a course of time to test
    allowed_for: bool  # whether the intervals allow for dependence within a group

    @property
    def dated(self) -> bool:
        return self.name is not None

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


def timing_of(fitted: Fitted, time: Any = None) -> Timing:
    """Group by time where it is known, or else by cluster, or else take each row alone."""
    record = fitted.posterior.observations
    years, name, is_column = times_of(fitted, time) or (np.arange(len(record.lower)), None, False)
    if name is None and record.cluster is not None:
        years = pd.factorize(record.cluster)[0]
    rows = np.flatnonzero(record.gauged & np.isfinite(years))
    rows = rows[np.argsort(years[rows], kind="stable")]
    times, starts = np.unique(years[rows], return_index=True)
    in_order = len(times) >= FEWEST_STEPS and (
        name is not None or not _is_sorted(record.middle[rows])
    )
    allowed_for = record.cluster is not None and bool(
        (pd.Series(record.cluster[rows]).groupby(years[rows]).nunique() == 1).all()
    )
    return Timing(rows, starts, times.astype(float), name, is_column, in_order, allowed_for)
