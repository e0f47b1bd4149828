"""Fit a block of sites, and write each one's result as a record."""

import warnings
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.batch.draws import AT_ONCE, Draws, draw_models, draw_stacks, one_at_a_time
from pymc_extremes.levels.cautions import NOTABLE, is_far
from pymc_extremes.messages import ExtremesWarning
from pymc_extremes.model.assembly import Assembled, assemble, has_own_graph
from pymc_extremes.model.structure import Structure
from pymc_extremes.numerics import interval, marks_of, quantiles
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import gumbel_scale
from pymc_extremes.records.gate import Course, Gate
from pymc_extremes.records.gate.codes import without_codes
from pymc_extremes.schemes.annual import Year
from pymc_extremes.sites.job import BOUNDS, Block, Job, table_of
from pymc_extremes.sites.priors import SharedPriors
from pymc_extremes.sites.stacks import Plain, Stacker
from pymc_extremes.sites.years import Years

_ABOUT = [("status", "U24"), ("sampler", "U10"), ("n", int), ("ess", float), ("r_hat", float)]
# In the logarithm of the predictive frequency, before a last step that leaves at most a tenth.
# Sampling error is about as large as the whole.
_PREDICTIVE_TOLERANCE = 0.03
_VENTILES = np.linspace(0, 1, 21)  # of a level's draws, which stand for them in that search
_JOBS_KEPT = 4


class SiteGate(Gate):
    """Keeps a site's findings for its status. Its times are those of all, and were inspected."""

    def report(self, strict: bool = False) -> None:
        if self.refusal:
            raise ValueError(self.refusal.message)

    def timing(self, table: pd.DataFrame, name: str, *_: Any, **__: Any) -> None:
        self.inspect(Course(table[name].to_numpy()))


class Worker:
    """A job, set up in one process. Each site's result is one record of `dtype`.

    A lazy result needs its names before any value is read. They come from an example with made-up
    values, which also shows up a bad prior or formula at once. No number of it reaches a site.
    """

    def __init__(self, job: Job) -> None:
        self.job, request = job, replace(job.request, low_outliers=None, floor=None)
        uniform = (0.5 + np.arange(len(job.covariates)) * (np.sqrt(5) - 1) / 2) % 1
        self._values = np.exp(request.sign * 0.1 * gumbel_scale(uniform, 1 - uniform))
        table = job.covariates.assign(**{str(request.response): self._values})
        self.example = assemble(table, job.spec, request, job.priors, self._gate())
        self._priors = SharedPriors(self.example)
        if not job.own_covariates:
            self.example.structure.lay_out(job.at)

        levels = {"period": len(job.periods)} | ({"at": len(job.at)} if len(job.at) > 1 else {})
        quantities = {**{name: {} for name in self.example.like.reported}, "return_level": levels}
        self.sizes = {name: sizes | {"stat": 3} for name, sizes in quantities.items()}
        self.sizes["predictive_level"] = levels
        if job.keep_draws:
            chains = {"chain": job.plan.chains, "draw": job.plan.draws}
            self.sizes |= {f"{name}_draws": sizes | chains for name, sizes in quantities.items()}
        self._censors = job.request.low_outliers is not None or job.request.floor is not None
        if self._censors:
            self.sizes |= {"censored": {}, "low_threshold": {}}
        fields = [(name, float, tuple(sizes.values())) for name, sizes in self.sizes.items()]
        self.dtype = np.dtype([*_ABOUT, *fields])

    def _gate(self) -> Gate:
        return SiteGate(self.job.request.missing, self.job.extracted)

    @cached_property
    def stacker(self) -> Stacker | None:
        """What takes in plain sites together, if it can be trusted with this job."""
        job, structure = self.job, self.example.structure
        if self._censors or has_own_graph(structure):
            return None
        stacker, values = Stacker(job, structure), self._values.copy()
        values[1] = np.nan  # so that this site's rows are not the example's
        own = {name: job.covariates[name].to_numpy()[None] for name in job.own_covariates}
        site = Block(values[None], np.zeros(1, int), own, {})
        try:
            return stacker if stacker.agrees(site, self._admit(site, self._gate())) else None
        except ValueError:
            return None

    @cached_property
    def _years(self) -> Years:
        return Years(self.example.structure, self.job.plan.compiled)

    def blank(self, count: int) -> np.ndarray:
        """Results for sites with no values."""
        results = np.zeros(count, self.dtype)
        for name in ("ess", "r_hat", *self.sizes):
            results[name] = np.nan
        results["status"], results["sampler"] = "masked", "none"
        return results

    def _admit(self, site: Block, gate: Gate) -> Structure:
        """One site's record with its formulas, as `pe.fit` has them. Its gaps are no news."""
        job, values = self.job, site.values[0]
        table = table_of(job.covariates, site.covariates)
        table = table.assign(**{str(job.request.response): values})
        request, censored = job.request, site.censored[0]
        if censored.any():
            bounds = {k: np.where(censored, v[0], np.nan) for k, v in site.bounds.items()}
            table, request = table.assign(**bounds), replace(request, bounds=BOUNDS)
        rows = table[censored | ~np.isnan(values)]
        record = self.example.structure.scheme.admit(rows, request, gate)
        return Structure(job.spec, record)

    def _rngs(self, block: Block) -> list[np.random.Generator]:
        return [np.random.default_rng([self.job.seed, number]) for number in block.numbers.tolist()]

    def _summarise(
        self, results: np.ndarray, found: Draws, years: Sequence[Year], unfloored: np.ndarray
    ) -> None:
        """Fill in some sites' records; `years` has one for each row of newdata."""
        job, scale = self.job, self.example.structure.observations.scale
        fields = {}
        for name in found.variables.keys() & self.sizes.keys():
            draws = fields[f"{name}_draws"] = found.variables[name]
            fields[name] = interval(draws.T, job.prob).T
        shape, marks = (len(results), len(job.periods), len(years)), marks_of(job.prob)
        bands, predictive, kept = np.empty((*shape, 3)), np.empty(shape), []
        for (i, period), (j, year) in product(enumerate(job.periods), enumerate(years)):
            levels = year.level(period)
            own = scale.to_user(levels)
            found_at = quantiles(own, [*marks, NOTABLE, *_VENTILES])
            bands[:, i, j], negative, ventiles = found_at[:3].T, found_at[3] < 0, found_at[4:]
            results["status"][unfloored & negative] = "level below zero"
            root = year.predictive_level(period, scale.orient(ventiles), _PREDICTIVE_TOLERANCE)
            predictive[:, i, j] = scale.to_user(root)
            kept += [own.T] if job.keep_draws else []
        fields |= {"return_level": bands, "predictive_level": predictive}
        if kept:
            fields["return_level_draws"] = np.stack(kept, axis=1)
        for name in fields.keys() & self.sizes.keys():
            results[name] = fields[name].reshape(results[name].shape)
        results["sampler"], results["ess"], results["r_hat"] = found.sampler, found.ess, found.r_hat
        results["status"][~found.sound] = "poor convergence"

    def _fit_plain(self, block: Block, stacks: Sequence[Plain], results: np.ndarray) -> None:
        job, places = self.job, np.concatenate([stack.places for stack in stacks])
        rngs = self._rngs(block[places])
        found = draw_stacks(self.example.like, [stack.data for stack in stacks], rngs, job.plan)
        if job.keep_draws:
            found.shuffle(rngs, job.plan.chains)
        at = {role: np.concatenate([stack.at[role] for stack in stacks]) for role in stacks[0].at}
        if (failed := found.sampler == "none").any():
            results["status"][places[failed]] = "failed"
            places, found, at = places[~failed], found[~failed], {k: at[k][~failed] for k in at}
        if places.size:
            with one_at_a_time:
                make = self._years

            def years_at(sites: Any) -> list[Year]:
                rows = ({role: at[role][sites, i] for role in at} for i in range(len(job.at)))
                return [make.at(found[sites].variables, row) for row in rows]

            unfloored = ~(block.values[places] < 0).any(axis=1) & job.request.scale.is_plain
            own = results[places]
            self._priors.mark(own["status"], found.variables, years_at)
            self._summarise(own, found, years_at(slice(None)), unfloored)
            results[places] = own

    def _model(self, site: Block, result: np.ndarray) -> Assembled | None:
        """Admit a site alone, and note in its record what the gate found."""
        gate, model = self._gate(), None
        try:
            structure = self._admit(site, gate)
            structure.lay_out(table_of(self.job.at, site.at))
            model = Assembled.of(structure, self.job.priors)
        except (TypeError, ValueError):
            result["status"] = gate.status if gate.refusal else "unusable covariates"
            if site.censored.any() and not gate.refusal:
                result["status"] = "failed"  # the fault may lie with the bounds
            if np.isinf(site.values).any():
                result["status"] = "infinite values"
            return None
        record = structure.observations
        result["status"], result["n"] = gate.status, len(record.lower)
        if self._censors:
            threshold = np.nan if record.low_threshold is None else record.low_threshold
            result["censored"], result["low_threshold"] = np.sum(~record.exact), threshold
        return model

    def _fit_others(self, block: Block, places: np.ndarray, results: np.ndarray) -> None:
        sites, job = [slice(place, place + 1) for place in places], self.job
        models = [self._model(block[site], results[site]) for site in sites]
        admitted = [(site, model) for site, model in zip(sites, models, strict=True) if model]
        rngs = [self._rngs(block[site])[0] for site, _ in admitted]
        drawn = draw_models([model for _, model in admitted], rngs, job.plan)
        for (site, model), rng, found in zip(admitted, rngs, drawn, strict=True):
            if found.sampler == "none":
                results["status"][site] = "failed"
                continue
            if job.keep_draws:
                found.shuffle([rng], job.plan.chains)
            posterior = Posterior.of(model.structure, {k: v[0] for k, v in found.variables.items()})
            rows = posterior.rows(table_of(job.at, block[site].at))
            years = [posterior.annual(rows.law([i])) for i in range(len(job.at))]
            if model.like.reported != self.example.like.reported:
                # Without one of its categories, a site's other coefficients mean something else.
                names = [p.name for p in model.structure.predictors.values()]
                found = replace(
                    found, variables={k: found.variables[k] for k in names if k in found.variables}
                )
                results["status"][site] = "category absent"
            unfloored = (
                ~(block.values[site] < 0).any(axis=1) & posterior.observations.scale.is_plain
            )
            self._priors.mark(results["status"][site], found.variables, lambda _: years)  # noqa: B023
            self._summarise(results[site], found, years, unfloored)

    def _extrapolated(self, block: Block) -> np.ndarray:
        """The sites whose levels are wanted far from a covariate of their own."""
        job, far = self.job, np.zeros(len(block.values), bool)
        numeric = job.covariates.select_dtypes("number").columns
        for name in numeric.difference(self.example.structure.categories()):
            if name in block.covariates | block.at:
                fitted = block.covariates.get(name, job.covariates[name].to_numpy(float))
                fitted = np.where(np.isnan(block.values), np.nan, fitted)
                far |= is_far(fitted, block.at.get(name, job.at[name].to_numpy(float))).any(axis=1)
        return far

    def fit(self, block: Block) -> np.ndarray:
        """The sites' records. A site's draws depend only on its data, its number and the seed."""
        missing = self.job.request.missing
        own = {
            k: without_codes(v, missing) if v.dtype.kind in "iuf" else v
            for k, v in block.covariates.items()
        }
        block = replace(block, values=without_codes(block.values, missing), covariates=own)
        block = replace(
            block, bounds={k: without_codes(v, missing) for k, v in block.bounds.items()}
        )
        results = self.blank(len(block.values))
        results["n"] = (~np.isnan(block.values)).sum(axis=1)
        others = results["n"] > 0
        results["status"][others] = "ok"
        with one_at_a_time:
            stacks = list(self.stacker.plain(block)) if self.stacker else []
        if stacks:
            self._fit_plain(block, stacks, results)
            others[np.concatenate([stack.places for stack in stacks])] = False
        with one_at_a_time:
            self._fit_others(block, np.flatnonzero(others), results)
        sound = np.isin(results["status"], ["ok", "level below zero"])
        results["status"][sound & self._extrapolated(block)] = "extrapolated"
        return results


_workers: OrderedDict[str, Worker] = OrderedDict()


def worker_for(job: Job, first: bool = False) -> Worker:
    """This process's worker for a job, set up on first use."""
    with one_at_a_time:
        if job.token not in _workers:
            with warnings.catch_warnings():
                if not first:  # the user's own process has said it already
                    warnings.simplefilter("ignore", ExtremesWarning)
                _workers[job.token] = Worker(job)
            while len(_workers) > _JOBS_KEPT:
                _workers.popitem(last=False)
        return _workers[job.token]


def fit_piece(block: Block, job: Job) -> np.ndarray:
    """Fit a few sites at a time, so that memory does not grow with their number."""
    worker = worker_for(job)
    starts = range(0, len(block.values), AT_ONCE)
    return np.concatenate([worker.blank(0), *(worker.fit(block[i : i + AT_ONCE]) for i in starts)])


def fit_block(values: np.ndarray, *others: np.ndarray, job: Job) -> np.ndarray:
    """Fit each series on the last axis of a chunk."""
    return fit_piece(Block.of(job, values, *others), job).reshape(values.shape[:-1])
