"""Fit one site after another with one model, swapping only the data."""

import threading
import warnings
from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.api.model import Model
from pymc_extremes.inference.diagnostics import Health
from pymc_extremes.inference.sampling import Sampler
from pymc_extremes.messages import ModelWarning
from pymc_extremes.model.data import model_data
from pymc_extremes.model.prepare.rows import MIN_VALUES, is_constant, is_very_short, missing_code
from pymc_extremes.posterior.draws import FormulaSource, Posterior
from pymc_extremes.posterior.levels import level_draws
from pymc_extremes.posterior.numerics import interval
from pymc_extremes.posterior.predictive import gumbel_scale

STATUS = (
    "ok",
    "masked",
    "too few values",
    "constant",
    "infinite values",
    "missing-value code",
    "poor convergence",
    "failed",
    "very short record",
)
SAMPLER = ("none", "metropolis", "nuts")
HEAD = ("status", "sampler", "n", "ess", "r_hat")


@dataclass(frozen=True)
class Job:
    """All that a process needs to fit any of the sites."""

    token: str
    model: dict[str, Any]  # the keywords of `Model`
    covariates: pd.DataFrame  # a row for each block; no column without a covariate
    at: pd.DataFrame | None
    periods: np.ndarray
    prob: float
    seed: int
    sampler: str
    chains: int
    draws: int
    min_ess: float
    keep_draws: bool


class Worker:
    """A job's model and sampler. Each site's result is one row of numbers."""

    def __init__(self, job: Job) -> None:
        self.job = job
        # The model is built on stand-in values, a well-mixed Gumbel sample, and never sampled with
        # them.
        uniform = (0.5 + np.arange(len(job.covariates)) * (np.sqrt(5) - 1) / 2) % 1
        sign = -1 if job.model["minima"] else 1
        model = Model(
            job.covariates.assign(y=sign * gumbel_scale(uniform, 1 - uniform)), **job.model
        )
        self.structure, self.built = model._structure, model._built
        self.engine = Sampler(model.pymc)
        if not job.model["priors"]:
            self.engine.learn_from_own_data()
        self.designs = {
            k: p.design.centred() for k, p in self.structure.predictors.items() if p.slopes
        }
        self.quantities = len(self.built.reported) + len(job.periods) * (
            1 if job.at is None else len(job.at)
        )
        self.width = len(HEAD) + self.quantities * (3 + job.keep_draws * job.chains * job.draws)

    def _fit(self, y: np.ndarray, present: np.ndarray, rng: np.random.Generator) -> list[Any]:
        job, structure, oriented = self.job, self.structure, self.structure.observations.sign * y
        observations = replace(structure.observations, lower=oriented, upper=oriented)
        data = model_data(
            observations, {role: matrix[present] for role, matrix in self.designs.items()}
        )
        options = {"draws": job.draws, "chains": job.chains}
        groups, record, health = self.engine.draw(job.sampler, rng, options, data, job.min_ess)
        x = groups["posterior"]
        health = health or Health.of({"x": x}, int(groups["sample_stats"]["diverging"].sum()))

        count = job.chains * job.draws
        draws = {name: np.full(count, value) for name, value in self.built.fixed.items()}
        draws |= self.engine.target.variables(x.reshape(count, -1), data)
        posterior = Posterior(
            structure.spec.family, observations, FormulaSource(structure, draws), x.shape[:2]
        )
        levels = level_draws(posterior, posterior.rows(job.at), job.periods).reshape(count, -1)
        values = np.vstack([*(draws[name] for name in self.built.reported), levels.T])
        poor = health.problems or health.ess < job.min_ess
        short = is_very_short(y.size, observations.duration)
        status = "poor convergence" if poor else "very short record" if short else "ok"
        head = [STATUS.index(status), SAMPLER.index(record["sampler"])]
        summary = interval(values.T, job.prob).T.ravel()
        return [
            head,
            [y.size, health.ess, health.r_hat],
            summary,
            *[values.ravel()] * job.keep_draws,
        ]

    def fit(self, series: np.ndarray, site: int, out: np.ndarray) -> None:
        """Fill `out`, which starts as NaN. The draws depend only on the seed and on `site`."""
        present = ~np.isnan(series)
        y = series[present]
        if np.isinf(y).any():
            status = "infinite values"
        elif y.size < MIN_VALUES:
            status = "too few values"
        elif is_constant(y):
            status = "constant"
        elif missing_code(y) is not None:
            status = "missing-value code"
        else:
            try:
                out[:] = np.concatenate(
                    self._fit(y, present, np.random.default_rng([self.job.seed, site]))
                )
                return
            except (ArithmeticError, RuntimeError, ValueError):
                status = "failed"
        out[:3] = STATUS.index(status), 0, y.size


_workers: OrderedDict[str, Worker] = OrderedDict()
_lock = threading.Lock()


def worker_for(job: Job, first: bool = False) -> Worker:
    """This process's worker for a job, set up on first use."""
    with _lock:
        if job.token not in _workers:
            with warnings.catch_warnings():
                if not first:  # the user's own process has said it already
                    warnings.simplefilter("ignore", ModelWarning)
                _workers[job.token] = Worker(job)
            while len(_workers) > 4:
                _workers.popitem(last=False)
        return _workers[job.token]


def fit_block(series: np.ndarray, sites: np.ndarray, job: Job, width: int) -> np.ndarray:
    """Fit each series on the last axis."""
    flat = series.reshape(-1, series.shape[-1]).astype(float)
    numbers = np.broadcast_to(sites, series.shape[:-1]).ravel()
    results = np.full((len(flat), width), np.nan)
    masked = np.isnan(flat).all(axis=1)
    results[masked, :3] = STATUS.index("masked"), 0, 0
    for i in np.flatnonzero(~masked):
        worker_for(job).fit(flat[i], int(numbers[i]), results[i])
    return results.reshape(*series.shape[:-1], width)
