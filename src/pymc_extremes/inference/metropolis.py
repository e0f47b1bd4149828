"""Independence Metropolis: exact MCMC whose proposals are all evaluated in one array call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.inference.approximate import Ellipse, refit
from pymc_extremes.inference.diagnostics import MAX_R_HAT, Health, pareto_k
from pymc_extremes.inference.target import Density

MAX_SIZE = 12  # parameters; beyond this a single Student-t seldom fits well enough
_WARMUP, _MAX_THIN = 25, 12
_MIN_ACCEPTANCE, _MIN_ESS_SHARE = 0.2, 0.25
# A heavy tail of weights means that the proposal misses a region. Its shape says little when even
# the largest weight is modest, and then a chain leaves any point within a few kept draws.
_MAX_PARETO_K, _MODEST_WEIGHT, _LARGEST_WEIGHT = 0.5, 8.0, 25.0


@dataclass(frozen=True)
class Run:
    """Draws of (chain, draw, coordinate), with the checks made on them."""

    x: np.ndarray
    stats: dict[str, np.ndarray]
    checks: dict[str, Any]
    health: Health
    failures: list[str]


def _walk(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The index of the proposal that each chain holds at each step."""
    tests = log_weights + rng.standard_exponential(log_weights.shape)
    states = []
    for weights, chain_tests in zip(log_weights.tolist(), tests.tolist(), strict=True):
        now = -np.inf
        states.append(
            [now := w if test > now else now for w, test in zip(weights, chain_tests, strict=True)]
        )
    accepted = (np.array(states) == log_weights) & (log_weights > -np.inf)
    index = np.arange(log_weights.size).reshape(log_weights.shape)
    return np.maximum.accumulate(np.where(accepted, index, index[:, :1]), axis=1)


def _attempt(
    density: Density,
    ellipse: Ellipse,
    rng: np.random.Generator,
    shape: tuple[int, int, int, int],
    min_ess: float,
) -> tuple[Run, Ellipse | None]:
    chains, warmup, draws, thin = shape
    points, log_proposal = ellipse.propose(rng, chains * (warmup + draws) * thin)
    logp = density.logp(points)
    log_weights = logp - log_proposal
    held = _walk(log_weights.reshape(chains, -1), rng)
    moved = (np.diff(held, prepend=-1) != 0).reshape(chains, -1, thin)[:, warmup:].mean(axis=-1)
    kept = held[:, thin - 1 :: thin][:, warmup:]

    x = points.T[:, kept]
    health = Health.of({"x": np.moveaxis(x, 0, -1)})
    largest = 1 / np.exp(log_weights - log_weights.max()).mean()
    checks = {
        "acceptance": float(moved.mean()),
        "pareto_k": pareto_k(log_weights),
        "largest_weight": float(largest),
        "thin": thin,
    }
    # Short runs are judged by their length: the caller is told separately that they are short.
    count = chains * draws
    failed = {
        "low acceptance": checks["acceptance"] < _MIN_ACCEPTANCE,
        "high R-hat": health.r_hat > max(MAX_R_HAT, 1 + 5 / draws),
        "low effective sample size": health.ess < max(_MIN_ESS_SHARE * count - 25, min_ess),
        "heavy-tailed weights": not np.isfinite(logp[kept]).all()
        or largest > _LARGEST_WEIGHT * thin
        or (checks["pareto_k"] > _MAX_PARETO_K and largest > _MODEST_WEIGHT * thin),
    }
    stats = {"lp": logp[kept], "acceptance_rate": moved, "diverging": np.zeros(kept.shape, bool)}
    run = Run(np.moveaxis(x, 0, -1), stats, checks, health, [k for k, bad in failed.items() if bad])
    return run, refit(ellipse, points, log_weights) if run.failures else None


def sample(
    density: Density,
    ellipse: Ellipse,
    rng: np.random.Generator,
    *,
    draws: int,
    chains: int,
    tune: int | None = None,
    min_ess: float = 0,
) -> Run:
    """Run the chains; if a check fails, start afresh with a better proposal and more thinning."""
    thin = int(min(np.ceil(0.5 / max(ellipse.efficiency, 1e-3)), _MAX_THIN))
    while True:
        shape = (chains, max(tune or 0, _WARMUP), draws, thin)
        run, better = _attempt(density, ellipse, rng, shape, min_ess)
        if better is None or thin == _MAX_THIN:
            return run
        ellipse, thin = better, min(3 * thin, _MAX_THIN)
