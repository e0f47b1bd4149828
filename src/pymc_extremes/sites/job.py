"""What `fit_sites` hands to each process, and the sites of one piece of work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.batch.draws import Plan
from pymc_extremes.model.spec import Spec
from pymc_extremes.records.admitted.request import Request

BOUNDS = "_lower bound", "_upper bound"  # in a site's table, beside its covariates


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a process needs to fit any of the sites."""

    token: str
    spec: Spec
    request: Request
    extracted: bool  # as the record's description says
    priors: Mapping[str, Any]
    # A row for each block, and for each level wanted. A column that differs by site holds examples.
    covariates: pd.DataFrame
    at: pd.DataFrame
    own_covariates: Sequence[str]  # those that differ by site
    own_at: Sequence[str]
    periods: np.ndarray
    prob: float
    seed: int
    plan: Plan
    keep_draws: bool


@dataclass(frozen=True)
class Block:
    """Some sites, along the first axis of each array."""

    values: np.ndarray
    numbers: np.ndarray  # their places among all the sites
    covariates: dict[str, np.ndarray]
    at: dict[str, np.ndarray]
    bounds: dict[str, np.ndarray] = field(default_factory=dict)  # of censored values, if any

    @classmethod
    def of(cls, job: Job, values: np.ndarray, numbers: np.ndarray, *own: np.ndarray) -> "Block":
        """From arrays whose leading axes broadcast to those of `values`."""
        lead = values.shape[:-1]
        flat = [np.broadcast_to(a, (*lead, a.shape[-1])).reshape(-1, a.shape[-1]) for a in own]
        names = job.own_covariates, job.own_at, BOUNDS
        rest = iter(flat)
        return cls(
            np.array(values, float, order="C").reshape(-1, values.shape[-1]),
            np.broadcast_to(numbers, lead).ravel(),
            *(dict(zip(part, rest, strict=False)) for part in names),
        )

    @property
    def censored(self) -> np.ndarray:
        """Where there is no value, but a bound on it."""
        return np.isnan(self.values) & np.isfinite([*self.bounds.values()]).any(axis=0)

    def __getitem__(self, sites: Any) -> "Block":
        parts = self.covariates, self.at, self.bounds
        own = ({k: v[sites] for k, v in part.items()} for part in parts)
        return Block(self.values[sites], self.numbers[sites], *own)


def table_of(shared: pd.DataFrame, own: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The rows of site after site, with each one's own columns; the shared rows if it has none."""
    if not own:
        return shared
    count = len(next(iter(own.values())))
    rows = shared.iloc[np.tile(np.arange(len(shared)), count)].reset_index(drop=True)
    return rows.assign(**{name: values.ravel() for name, values in own.items()})
