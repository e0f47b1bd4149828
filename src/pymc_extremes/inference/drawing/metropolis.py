"""Independence Metropolis with many proposals a move, all evaluated in one array call.

A chain's state and its proposals lie around a circle, each on an arc as long as its importance
weight. If the state is a posterior draw, a uniform point on its arc is uniform on the whole circle,
given the pool. So is that point after any turn, and whatever it then rests on is again a posterior
draw, exactly, for a pool of any size. Equal turns repeat a point only if its arc is longer than a
turn, which wastes far fewer proposals than accepting or rejecting them one at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.inference.reporting.diagnostics import MAX_R_HAT, Health, pareto_k
from pymc_extremes.inference.search.ellipse import Ellipse
from pymc_extremes.inference.search.mixture import Mixture
from pymc_extremes.inference.target import Density

MAX_SIZE = 12  # parameters; beyond this a single Student-t seldom fits well enough
_WARMUP = 25  # draws' worth of proposals, among which a chain's first state is chosen by weight
_FEWEST, _USUAL, _MOST = 0.8, 1.5, 12.0  # proposals for each draw; beyond the most, NUTS is quicker
_USUAL_EFFICIENCY = 0.5  # of a proposal for which the usual number will do
_RETRY = 3  # times as many proposals, so that the most is reached in two more tries
# Below either of these the proposal fits so badly that its other checks say little.
_MIN_ACCEPTANCE, MIN_ESS_SHARE = 0.2, 0.25
USUAL_ESS_SHARE = 5 / 12  # of the draws, which nearly every ordinary record reaches
# A heavy tail of weights means that the proposal misses a region. Its shape says little when even
# the largest weight is modest, and then a chain leaves any point within a few draws.
_MAX_PARETO_K, MODEST_WEIGHT, LARGEST_WEIGHT = 0.5, 8.0, 25.0
MAX_UNREACHED = 1e-3  # of the mass, which is a small part of a 95% interval's tail
# Short runs are judged by their length, and the caller is told separately that they are short:
# R-hat may be this many times 1/draws above 1, and the effective size so many draws too low.
_R_HAT_NOISE, _ESS_NOISE = 5, 25
_SCAN = np.outer([-1, 1], 2.0 ** np.arange(-3, 11)).ravel()  # standard deviations


@dataclass(frozen=True)
class Run:
    """Draws of (chain, draw, coordinate), with the checks made on them."""

    x: np.ndarray
    stats: dict[str, np.ndarray]
    checks: dict[str, Any]
    health: Health
    failures: list[str]


def _weights(log_weights: np.ndarray) -> np.ndarray:
    """Relative to the largest on the last axis; equal if every point is impossible."""
    finite = np.maximum(log_weights, np.finfo(float).min)
    return np.exp(finite - finite.max(axis=-1, keepdims=True))


def circuit(log_weights: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of the draws from each row's pool, whose first point is the chain's state."""
    turns, held = np.arange(draws) / draws, []
    for ends in _weights(log_weights).cumsum(axis=1):
        places = rng.random() * ends[0] / ends[-1] + turns
        places -= places >= 1
        held.append((ends / ends[-1]).searchsorted(places, side="right"))
    return np.array(held)


def _walk(log_weights: np.ndarray, warmup: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of each chain's draws, from a state chosen by weight among its first proposals."""
    early = log_weights[:, :warmup]
    pools = np.arange(log_weights.size).reshape(log_weights.shape)[:, warmup - 1 :]
    pools[:, 0] += (early + rng.gumbel(size=early.shape)).argmax(axis=1) - (warmup - 1)
    return np.take_along_axis(pools, circuit(log_weights.ravel()[pools], draws, rng), axis=1)


def acceptance(weights: np.ndarray) -> float:
    """The chance that one proposal alone would be accepted, from a posterior draw."""
    # That is E min(w, w') / E w, and a weight is the smaller in its pair with each larger one.
    return float(np.sort(weights) @ np.linspace(2, 0, weights.size) / weights.sum())


def scan_steps(root: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Standard columns on lines: each coordinate alone, and with the others following."""
    lines = np.concatenate([np.linalg.inv(root), root.mT], axis=-1)
    steps = (lines / np.linalg.norm(lines, axis=-2, keepdims=True))[..., None] * lengths
    return steps.reshape(*root.shape[:-1], -1)


def unreached(logp: np.ndarray, beyond: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The largest share of the posterior, on a scanned line, whose weights are beyond the limit.

    A run that passes has met no such weight, perhaps by luck, so its own draws cannot show a
    tail that it has missed. The arrays are (ellipse, line, length).
    """
    mass = _weights(logp) * np.abs(lengths)
    return ((mass * beyond).sum(axis=-1) / mass.sum(axis=-1)).max(axis=-1)


def _attempt(
    density: Density,
    proposal: Mixture,
    rng: np.random.Generator,
    shape: tuple[int, int, int],
    per_draw: float,
    min_ess: float,
) -> tuple[Run, Mixture | None]:
    chains, tune, draws = shape
    warmup = max(int(tune * per_draw), 1)  # with no tuning, a chain starts at its first proposal
    points, log_proposal = proposal.propose(rng, chains * (warmup + int(draws * per_draw)))
    scan = np.vstack([part.place(scan_steps(part.root, _SCAN))[0] for part in proposal.parts])
    logp, scan_logp = np.split(density.logp(np.hstack([points.T, scan.T]).T), [len(points)])
    log_weights = logp - log_proposal
    kept = _walk(log_weights.reshape(chains, -1), warmup, draws, rng)

    x, weights = np.moveaxis(points.T.take(kept, axis=1), 0, -1), _weights(log_weights)
    health, largest = Health.of({"x": x}), float(1 / weights.mean())
    log_limit = log_weights.max() + np.log(LARGEST_WEIGHT * per_draw / largest)
    beyond = scan_logp - proposal.log_density(scan) > log_limit
    lines = len(proposal.parts), -1, _SCAN.size
    shares = unreached(scan_logp.reshape(lines), beyond.reshape(lines), _SCAN)
    checks = {
        "acceptance": acceptance(weights),
        "pareto_k": pareto_k(log_weights),
        "largest_weight": largest,
        "unreached": float(proposal.masses @ shares),
        "proposals_per_draw": per_draw,
    }
    stats = {"lp": logp[kept], "diverging": np.zeros(kept.shape, bool)}
    least_ess = max(MIN_ESS_SHARE * kept.size - _ESS_NOISE, min_ess)
    failed = {
        "low acceptance": checks["acceptance"] < _MIN_ACCEPTANCE,
        "high R-hat": health.r_hat > max(MAX_R_HAT, 1 + _R_HAT_NOISE / draws),
        "low effective sample size": health.ess < least_ess,
        "heavy-tailed weights": not np.isfinite(stats["lp"]).all()
        or largest > LARGEST_WEIGHT * per_draw
        or (checks["pareto_k"] > _MAX_PARETO_K and largest > MODEST_WEIGHT * per_draw),
        "a tail beyond the proposal's reach": checks["unreached"] > MAX_UNREACHED,
    }
    run = Run(x, stats, checks, health, [name for name, bad in failed.items() if bad])
    return run, proposal.refit(points, log_weights) if run.failures else None


def sample(
    density: Density,
    proposal: Ellipse | Mixture,
    rng: np.random.Generator,
    *,
    draws: int,
    chains: int,
    tune: int | None = None,
    min_ess: float = 0,
) -> Run:
    """Run the chains; if a check fails, start afresh with a better proposal and more points."""
    if isinstance(proposal, Ellipse):
        proposal = Mixture.of(proposal)
    shape = (chains, _WARMUP if tune is None else tune, draws)
    # Twice as many proposals as the effective draws wanted nearly always give them.
    fewest = min(max(2 * min_ess / (chains * draws), _FEWEST), _USUAL) if min_ess else _USUAL
    needed = fewest * _USUAL_EFFICIENCY / proposal.efficiency if proposal.efficiency else _MOST
    per_draw = float(np.clip(needed, fewest, _MOST))
    while True:
        run, better = _attempt(density, proposal, rng, shape, per_draw, min_ess)
        if better is None or per_draw == _MOST:
            return run
        proposal, per_draw = better, min(_RETRY * per_draw, _MOST)
