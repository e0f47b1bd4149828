"""Levels by duration and period, for a model with a duration term."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_extremes.levels.results import return_level_table
from pymc_extremes.messages import unknown
from pymc_extremes.model.duration import Duration
from pymc_extremes.model.structure import Structure
from pymc_extremes.posterior.draws import Posterior


def duration_term(structure: Structure | None) -> Duration:
    """The model's duration term."""
    if not (structure and structure.factor and structure.factor.duration):
        raise ValueError(
            "IDF curves need a model with a duration term, as in "
            'pe.fit(data, "intensity ~ duration(hours)", multiplicative=True).'
        )
    return structure.factor.duration


def by_duration(
    posterior: Posterior,
    term: Duration,
    periods: ArrayLike,
    durations: ArrayLike,
    at: Mapping[str, Any] | None,
    prob: float,
) -> pd.DataFrame:
    """The table of levels, indexed by period and duration; `at` holds the other covariates."""
    at, others = dict(at or {}), posterior.observations.frame.columns.drop(term.column)
    if at and others.empty:
        raise ValueError("The model has no covariate but the duration. Leave out at=.")
    for name in (name for name in at if name not in others):
        raise unknown("covariate", name, others)
    if lacking := [name for name in others if name not in at or np.ndim(at[name])]:
        raise ValueError(
            f"The curves depend on {' and '.join(lacking)}. Give one value of each, as in "
            f"at={{{lacking[0]!r}: ...}}."
        )
    grid = pd.DataFrame({term.column: np.unique(np.asarray(durations)), **at})
    table = return_level_table(posterior, periods, grid, prob)
    labels = grid[term.column].to_numpy()[table.index.get_level_values("row")]
    index = [table.index.get_level_values("period"), pd.Index(labels, name="duration")]
    return table.set_axis(pd.MultiIndex.from_arrays(index))


def design_table(levels: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """One statistic of `by_duration`, with a row for each duration and a column for each period."""
    if statistic not in levels:
        raise unknown("statistic", statistic, levels.columns)
    table = levels[statistic].unstack("period")
    table.attrs = levels.attrs
    return table
