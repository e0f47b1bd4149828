"""From models and their data to draws: along a site axis where that works, and else one by one."""

import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pymc_extremes.batch import importance
from pymc_extremes.engine.program import OverSites, Program
from pymc_extremes.inference.drawing.metropolis import MAX_SIZE, USUAL_ESS_SHARE
from pymc_extremes.inference.reporting.diagnostics import Health
from pymc_extremes.inference.sampler import Sampler, kept_sampler
from pymc_extremes.model.assembly import Assembled
from pymc_extremes.model.build import Built, data_of
from pymc_extremes.model.reuse import KEPT
from pymc_extremes.model.structure import Structure
from pymc_extremes.posterior.draws import Posterior

AT_ONCE = 256  # records: enough to hide Python's overhead, few enough to keep memory small
# Work on one record runs in Python, and may set warning filters, so threads take turns at it.
one_at_a_time = threading.RLock()

type Stack = Mapping[str, np.ndarray]  # the data of equally long records, along the first axis


@dataclass(frozen=True)
class Plan:
    """How to sample. `compiled` says that the whole job repays some seconds of compiling."""

    draws: int = 600
    chains: int = 4
    sampler: str = "auto"
    min_ess: float | None = None
    compiled: bool = False

    @property
    def least_ess(self) -> float:
        usual = min(1000, USUAL_ESS_SHARE * self.chains * self.draws)
        return usual if self.min_ess is None else self.min_ess


@dataclass(frozen=True)
class Draws:
    """Each variable as (record, draw, ...), with what is known of each record's run."""

    variables: dict[str, np.ndarray]
    sampler: np.ndarray  # "none" where sampling failed
    ess: np.ndarray
    r_hat: np.ndarray
    sound: np.ndarray

    def __getitem__(self, records: Any) -> "Draws":
        variables = {name: values[records] for name, values in self.variables.items()}
        runs = self.sampler, self.ess, self.r_hat, self.sound
        return Draws(variables, *(values[records] for values in runs))

    def shuffle(self, rngs: Sequence[np.random.Generator], chains: int) -> None:
        """Put weighted draws in an order of each record's own, with repeats still side by side.

        As they come, all records' draws follow one table, and would seem to depend on each other.
        """
        for i in np.flatnonzero(self.sampler == "importance").tolist():
            values = np.array([variable[i] for variable in self.variables.values()])
            runs = np.r_[0, np.diff(values).any(axis=0).cumsum()]
            places = rngs[i].random(runs[-1] + 1)[runs].reshape(chains, -1)
            order = places.argsort(kind="stable") + places.shape[1] * np.arange(chains)[:, None]
            for variable, own in zip(self.variables.values(), values, strict=True):
                variable[i] = own[order.ravel()]


@dataclass(frozen=True, eq=False)
class _Engine:
    """What is set up once for a model."""

    general: Sampler
    names: list[str] = field(default_factory=list)
    program: Program | None = None  # if the model is small enough for a single t law


@lru_cache(KEPT)
def _engine(model: Any, compiled: bool, general_only: bool) -> _Engine:
    # As a fallback the general sampler sees too few records to repay its compiling.
    general = kept_sampler(model, compiled and general_only)
    target, variables = general.target, model.unobserved_RVs
    if general_only or target.size > MAX_SIZE or any(variable.ndim for variable in variables):
        return _Engine(general)
    outputs = [target.logp, *target.express(variables)]
    program = Program([target.x], outputs, batched=True, compiled=compiled)
    return _Engine(general, [variable.name for variable in variables], program)


def _length(stack: Stack) -> int:
    return len(next(iter(stack.values())))


def joined(functions: Sequence[OverSites], lengths: Sequence[int]) -> OverSites:
    """One function for the sites of several, numbered on from each to the next and in order."""
    if len(functions) == 1:
        return functions[0]
    firsts = np.cumsum([0, *lengths])

    def function(points: np.ndarray, sites: np.ndarray) -> np.ndarray:
        cuts = sites.searchsorted(firsts)
        parts = zip(functions, firsts, cuts, cuts[1:], strict=False)
        values = [own(points[a:b], sites[a:b] - first) for own, first, a, b in parts if a < b]
        return np.concatenate(values, axis=1)

    return function


def _posteriors(engine: _Engine, stacks: Sequence[Stack], compiled: bool) -> importance.Posteriors:
    program, lengths = engine.program, list(map(_length, stacks))
    assert program is not None

    def bound(real: str) -> OverSites:
        return joined([program.bind_sites(s, _length(s), real) for s in stacks], lengths)

    starts = [engine.general.target.starts(stack, _length(stack)) for stack in stacks]
    start, scales = (np.vstack(part) for part in zip(*starts, strict=True))
    exact = bound("float64")
    return importance.Posteriors(bound("float32") if compiled else exact, exact, start, scales)


def _draw_alone(
    engine: _Engine, data: Mapping[str, Any], rng: np.random.Generator, plan: Plan
) -> tuple[dict[str, np.ndarray], str, Health]:
    """By the sampler of `pe.fit`."""
    options = {"draws": plan.draws, "chains": plan.chains}
    with one_at_a_time:
        groups, record, health = engine.general.draw(
            plan.sampler, rng, options, data, plan.least_ess, quick=True
        )
        x, divergences = groups["posterior"], int(groups["sample_stats"]["diverging"].sum())
        variables = engine.general.target.variables(x.reshape(-1, x.shape[-1]), data)
    return variables, record["sampler"], health or Health.of({"x": x}, divergences)


def draw_stacks(
    model: Built, stacks: Sequence[Stack], rngs: Sequence[np.random.Generator], plan: Plan
) -> Draws:
    """Sample one model for each record of some stacks, in their order."""
    with one_at_a_time:
        engine = _engine(model.pymc, plan.compiled, plan.sampler != "auto")
    count, total = len(rngs), plan.draws * plan.chains
    fixed = {name: np.full((count, total), value) for name, value in model.fixed.items()}
    ess, r_hat = np.full((2, count), np.nan)
    found = Draws(fixed, np.full(count, "none", "U10"), ess, r_hat, np.zeros(count, bool))
    if engine.program is not None:
        run = importance.sample(
            _posteriors(engine, stacks, plan.compiled),
            rngs,
            variables=len(engine.names),
            draws=plan.draws,
            chains=plan.chains,
            min_ess=plan.least_ess,
        )
        found.variables.update(zip(engine.names, run.values, strict=True))
        found.sampler[run.vouched], found.sound[:] = "importance", run.vouched
        found.ess[run.vouched], found.r_hat[run.vouched] = (
            run.ess[run.vouched],
            run.r_hat[run.vouched],
        )
    places = [(stack, i) for stack in stacks for i in range(_length(stack))]
    for i in np.flatnonzero(~found.sound).tolist():
        stack, place = places[i]
        data = {name: values[place] for name, values in stack.items()}
        try:
            variables, found.sampler[i], health = _draw_alone(engine, data, rngs[i], plan)
        except (ArithmeticError, RuntimeError, ValueError):
            continue  # one record must not stop the others; its sampler stays "none"
        for name, values in variables.items():
            if name not in found.variables:
                found.variables[name] = np.full((count, *values.shape), np.nan)
            found.variables[name][i] = values
        found.ess[i], found.r_hat[i] = health.ess, health.r_hat
        found.sound[i] = not health.problems and health.ess >= plan.least_ess
    return found


def draw_models(
    models: Sequence[Assembled], rngs: Sequence[np.random.Generator], plan: Plan
) -> list[Draws]:
    """Sample each model, together with those that share its graph. Each result has one record."""
    data = [model.data or data_of(model.structure) for model in models]
    groups: dict[int, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, model in enumerate(models):
        groups[id(model.like)][tuple(map(np.shape, data[i].values()))].append(i)
    results: dict[int, Draws] = {}
    for by_shape in groups.values():
        order = [i for alike in by_shape.values() for i in alike]
        stacks = [
            {name: np.array([data[i][name] for i in alike]) for name in data[alike[0]]}
            for alike in by_shape.values()
        ]
        found = draw_stacks(models[order[0]].like, stacks, [rngs[i] for i in order], plan)
        results |= {i: found[place : place + 1] for place, i in enumerate(order)}
    return [results[i] for i in range(len(models))]


@dataclass(frozen=True)
class Drawn:
    """One record's draws, as (draw, ...) with chain after chain. None if sampling failed."""

    model: Assembled
    variables: dict[str, np.ndarray] | None
    sampler: str
    ess: float
    r_hat: float
    sound: bool

    @property
    def posterior(self) -> Posterior:
        if self.variables is None:
            raise ValueError("A record could not be sampled. Fit it with pe.fit to see why.")
        return Posterior.of(self.model.structure, self.variables)


def draw_records(
    structures: Sequence[Structure],
    priors: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None,
    seeds: Sequence[Any],
    **plan: Any,
) -> list[Drawn]:
    """Sample admitted records, under shared priors or their own. `plan` makes a `Plan`."""
    each = priors if isinstance(priors, Sequence) else [priors] * len(structures)
    how, results = Plan(**plan), []
    for start in range(0, len(structures), AT_ONCE):
        some = slice(start, start + AT_ONCE)
        models = list(map(Assembled.of, structures[some], each[some]))
        rngs = list(map(np.random.default_rng, seeds[some]))
        for model, rng, found in zip(models, rngs, draw_models(models, rngs, how), strict=True):
            found.shuffle([rng], how.chains)
            variables = {name: values[0] for name, values in found.variables.items()}
            run = (part.item() for part in (found.sampler, found.ess, found.r_hat, found.sound))
            results.append(Drawn(model, None if found.sampler == "none" else variables, *run))
    return results
