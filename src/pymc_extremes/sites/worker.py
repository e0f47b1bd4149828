"""Fit one site after another with one model, swapping only the data."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.inference.reporting.diagnostics import Health
from pymc_extremes.inference.sampler import Sampler
from pymc_extremes.levels.cautions import NOTABLE, could_be_floored
from pymc_extremes.levels.results import level_draws
from pymc_extremes.messages import ModelWarning
from pymc_extremes.model.assembly import assemble
from pymc_extremes.model.build import Built, build
from pymc_extremes.model.data import model_data
from pymc_extremes.model.spec import Spec
from pymc_extremes.model.structure import Structure
from pymc_extremes.numerics import interval
from pymc_extremes.posterior.draws import FormulaSource, Posterior, Rows
from pymc_extremes.posterior.predictive import gumbel_scale
from pymc_extremes.records.admitted.low_values import censor_low_values, check_logarithm, with_floor
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Course, Extremes, Gate
from pymc_extremes.response import ResponseScale

_ABOUT = [("status", "U24"), ("sampler", "U10"), ("n", int), ("ess", float), ("r_hat", float)]


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a process needs to fit any of the sites."""

    token: str
    spec: Spec
    request: Request
    priors: Mapping[str, Any] | None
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
    compiled: bool


class Worker:
    """A job's model and sampler. Each site's result is one record of `dtype`."""

    def __init__(self, job: Job) -> None:
        self.job = job
        # The model is built on a well-mixed Gumbel sample, and never sampled with it.
        uniform = (0.5 + np.arange(len(job.covariates)) * (np.sqrt(5) - 1) / 2) % 1
        request = replace(job.request, low_outliers=None, floor=None)
        scale = ResponseScale(request.logarithm, sign=request.sign)
        y = request.sign * scale.backward(0.1 * gumbel_scale(uniform, 1 - uniform))
        self.built = assemble(job.covariates.assign(y=y), job.spec, request, job.priors).own
        self.engine = self._engine_for(self.built)
        self.designs = self.built.structure.slope_matrices()

        self.at = self.built.structure.lay_out(job.at)

        levels = {"period": len(job.periods)}
        if job.at is not None and len(job.at) > 1:
            levels["at"] = len(job.at)
        quantities = {**{name: {} for name in self.built.reported}, "return_level": levels}
        self.sizes = {name: sizes | {"stat": 3} for name, sizes in quantities.items()}
        if job.keep_draws:
            chains = {"chain": job.chains, "draw": job.draws}
            self.sizes |= {f"{name}_draws": sizes | chains for name, sizes in quantities.items()}
        self.censors = request != job.request
        if self.censors:
            self.sizes |= {"censored": {}, "low_threshold": {}}
        fields = [(name, float, tuple(sizes.values())) for name, sizes in self.sizes.items()]
        self.dtype = np.dtype([*_ABOUT, *fields])

    def _engine_for(self, built: Built) -> Sampler:
        engine = Sampler(built.pymc, compiled=self.job.compiled)
        if not self.job.priors:
            engine.learn_from_own_data()
        return engine

    @cached_property
    def _censored_engine(self) -> Sampler:
        """For sites whose lowest values are censored, which gives the model a further term."""
        record = self.built.structure.observations
        bound = np.sort(record.sign * record.lower)[0]
        structure = Structure(self.job.spec, with_floor(record, bound))
        return self._engine_for(build(structure, self.job.priors))

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        """Results for sites with no values."""
        results = np.zeros(shape, self.dtype)
        for name in ("ess", "r_hat", *self.sizes):
            results[name] = np.nan
        results["status"], results["sampler"] = "masked", "none"
        return results

    def _admit(self, y: np.ndarray, present: np.ndarray, gate: Gate) -> Observations:
        """A site's values as a record, with what is wrong with them left in the gate."""
        record, request = self.built.structure.observations, self.job.request
        frame = record.frame if present.all() else record.frame[present]
        values = request.sign * y
        record = replace(record, lower=values, upper=values, labels=frame.index, frame=frame)
        record = censor_low_values(record, request, gate)
        check_logarithm(record, gate)
        gate.inspect(Extremes(y[record.exact], y.size, y.size / request.blocks_per_year))
        gate.inspect(Course(y))
        return record

    def _fit(self, observations: Observations, present: np.ndarray, site: int) -> dict[str, Any]:
        job, structure = self.job, self.built.structure
        engine = self.engine if observations.exact.all() else self._censored_engine
        designs = {role: matrix[present] for role, matrix in self.designs.items()}
        data = model_data(structure.scheme, observations, designs)
        for role, matrix in designs.items():
            data[f"{role}_centres"] = centres = structure.predictors[role].design.centres
            data[f"{role}_design"] = matrix - centres
        options = {"draws": job.draws, "chains": job.chains}
        rng = np.random.default_rng([job.seed, site])
        groups, record, health = engine.draw(
            job.sampler, rng, options, data, job.min_ess, quick=True
        )
        x = groups["posterior"]
        health = health or Health.of({"x": x}, int(groups["sample_stats"]["diverging"].sum()))

        count = job.chains * job.draws
        draws = {name: np.full(count, value) for name, value in self.built.fixed.items()}
        draws |= engine.target.variables(x.reshape(count, -1), data)
        source = FormulaSource(structure, draws)
        posterior = Posterior(structure.scheme, structure.family, observations, source, (1, count))
        frame = None if job.at is None else self.at.frame
        rows = Rows(frame, structure.family, source.selector(self.at), observations.scale)
        draws["return_level"] = level_draws(posterior, rows, job.periods)
        found = {"sampler": record["sampler"], "ess": health.ess, "r_hat": health.r_hat}
        names = [*self.built.reported, "return_level"]
        columns = [draws[name].reshape(count, -1) for name in names]
        ends = np.cumsum([values.shape[1] for values in columns])
        bands = np.split(interval(np.hstack(columns), job.prob).T, ends[:-1])
        for name, values, band in zip(names, columns, bands, strict=True):
            found[name] = band.reshape(self.dtype[name].shape)
            if job.keep_draws:
                found[f"{name}_draws"] = values.T.reshape(self.dtype[f"{name}_draws"].shape)
        if could_be_floored(observations) and (draws["return_level"] < 0).mean(0).max() > NOTABLE:
            found["status"] = "level below zero"
        if health.problems or health.ess < job.min_ess:
            found["status"] = "poor convergence"
        return found

    def fit(self, series: np.ndarray, site: int) -> dict[str, Any]:
        """The fields of a site's result. The draws depend only on the seed and on `site`."""
        gate = Gate(self.job.request.missing)
        series = gate.numbers(series, "The site")
        present = ~np.isnan(series)
        y = series[present]
        if np.isinf(y).any():
            return {"n": y.size, "status": "infinite values"}
        record = self._admit(y, present, gate)
        found = {"n": y.size, "status": gate.status}
        if self.censors and not gate.refusal:
            threshold = np.nan if record.low_threshold is None else record.low_threshold
            found |= {"censored": np.sum(~record.exact), "low_threshold": threshold}
        try:
            return found if gate.refusal else found | self._fit(record, present, site)
        except (ArithmeticError, RuntimeError, ValueError):
            return found | {"status": "failed"}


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


def fit_block(series: np.ndarray, sites: np.ndarray, job: Job) -> np.ndarray:
    """Fit each series on the last axis."""
    worker = worker_for(job)
    results = worker.blank(series.shape[:-1])
    sites = np.broadcast_to(sites, results.shape)
    for place in map(tuple, np.argwhere(~np.isnan(series).all(axis=-1))):
        for name, value in worker.fit(series[place].astype(float), int(sites[place])).items():
            results[name][place] = value
    return results
