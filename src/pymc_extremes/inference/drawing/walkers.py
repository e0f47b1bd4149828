"""Exact draws for a model with normal effects, from many chains that run in one array.

Each chain, or walker, holds the hyperparameters h and the rest in the standard coordinates u of
Laplace's approximation given h. There the posterior is nearly a standard normal, whatever h is. A
sweep makes two Metropolis moves on the model's own density, so a poor approximation costs time
and never accuracy:

1. A new h with u held, which carries the effects along to where that h expects them.
2. A Hamiltonian move of u. The normal part of the motion is a rotation, known exactly, and only
   what the approximation misses is integrated, so a few gradients reach an independent point.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_extremes.inference.reporting.diagnostics import Health, ess_and_r_hat
from pymc_extremes.inference.search.effects import Layered
from pymc_extremes.inference.search.ellipse import DEGREES, find_mode
from pymc_extremes.inference.search.laplace import (
    Factors,
    Laplace,
    Unsuited,
    approximate,
    curvature_at,
    ellipse_of,
)
from pymc_extremes.inference.search.modes import find_modes
from pymc_extremes.inference.target import Density

_WALKERS = 32  # enough to hide Python's overhead; each more has to be warmed up
_ROUNDS = (6, 10, 14, 20)  # sweeps of warm-up, after each of which everything is tuned again
_FEWEST_SWEEPS = 100  # a shorter run cannot show that it has mixed, so few draws are thinned
# Beyond so many times the usual length, or so many gradients a move, NUTS is the better hope.
_LONGEST, _MOST_STEPS = 8, 16
_ACCEPTANCE = (0.7, 0.92)  # of Hamiltonian moves, which the number of steps keeps within
# How much of the old h a proposal keeps. Most are independent; the rest work along a long tail.
_MEMORY = np.array([0, 0, 0, 0.6, 0.9])
# Angles of a Hamiltonian move, in right angles. The short ones get in and out of stiff corners.
_ANGLES = np.array([0.25, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3])
_TAIL = 0.02  # of the draws: about 80, so that a rate is known to 0.05
_LEAST_TAIL_ACCEPTANCE = 0.3  # sound fits show 0.5 to 0.8
_FEWEST_PER_WALKER = 15  # effective draws; with fewer, a walker may remember where it began
# With these the reported chains stay well clear of the limits at which a fit is warned of.
_ESS_SHARE, _R_HAT_EXCESS = 0.2, 0.008
_SEARCHED_IN_FULL, _MOST_SEARCHED = 8, 40  # scalars; a search costs their number squared

type Sweeps = dict[str, np.ndarray]  # each as (walker, sweep, ...)


@dataclass(frozen=True)
class Run:
    """Draws as (chain, draw, coordinate), with the checks made on them."""

    h: np.ndarray
    w: np.ndarray
    lp: np.ndarray  # the log-density of h and w
    acceptance: np.ndarray  # the chance that the Hamiltonian move to each draw had
    checks: dict[str, Any]


class _Walkers:
    """The chains' state, and the moves that leave the posterior as it is."""

    def __init__(self, model: Layered, count: int, rng: np.random.Generator) -> None:
        self.model, self.rng, self.steps = model, rng, 1
        self.laplace, self.hyper, self.centre = approximate(model, rng)
        self.factors = self.laplace.given(np.tile(self.hyper.centre, (count, 1)))
        mode = self.laplace.standardise(self.factors, np.tile(self.centre, (count, 1)))
        # Draws of the approximation, each drawn in toward the mode until it is inside the support.
        away = rng.standard_normal(mode.shape)
        for share in (0.7, 0.5, 0.3, 0.1, 0.0, 0.0):
            self.u = mode + away
            self.w, self.logp = self._at(self.factors, self.u)
            if (possible := np.isfinite(self.logp)).all():
                return
            away[~possible] *= share
        raise Unsuited("no start inside the support")

    def _at(self, factors: Factors, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points w, and the log-density of h and u."""
        w = self.laplace.place(factors, u)
        logp = self.model.likelihood(factors.h, w) - (factors.precision * w**2).sum(axis=1) / 2
        logp += factors.log_prior + factors.log_volume
        return w, np.where(logp < np.inf, logp, -np.inf)

    def _accept(self, log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))
        return self.rng.random(len(chance)) < chance, chance

    def _move_hyperparameters(self) -> np.ndarray:
        """A proposal that is reversible for the ellipse's Student-t, as a mixture of normals."""
        rng, hyper, h = self.rng, self.hyper, self.factors.h
        width = (DEGREES + hyper.squared_distance(h)) / rng.chisquare(DEGREES + h.shape[1], len(h))
        memory = rng.choice(_MEMORY, (len(h), 1))
        fresh = np.sqrt(width[:, None] * (1 - memory**2)) * rng.standard_normal(h.shape)
        new = self.laplace.given(hyper.centre + memory * (h - hyper.centre) + fresh @ hyper.root.T)
        w, logp = self._at(new, self.u)
        moved, chance = self._accept(
            logp - self.logp + hyper.log_density(h) - hyper.log_density(new.h)
        )
        self.factors.update(new, moved)
        self.w[moved], self.logp[moved] = w[moved], logp[moved]
        return chance

    def _force(self, u: np.ndarray) -> np.ndarray:
        """The gradient of what the approximation misses. A path coasts where there is none."""
        factors = self.factors
        w = self.laplace.place(factors, u)
        slope = self.model.slope(factors.h, w) - factors.precision * w
        force = self.laplace.pull(factors, slope) + u
        return np.where(np.isfinite(force).all(axis=1, keepdims=True), force, 0.0)

    def _move_effects(self) -> np.ndarray:
        speed = self.rng.standard_normal(self.u.shape)
        step = self.rng.choice(_ANGLES, (len(speed), 1)) * np.pi / 2 / self.steps
        # Position and speed as one complex number, which a product rotates.
        state, half_turn = self.u + 1j * speed, np.exp(-0.5j * step)
        for _ in range(self.steps):
            state = state * half_turn
            state = (state + 1j * step * self._force(state.real)) * half_turn
        w, logp = self._at(self.factors, state.real)
        moved, chance = self._accept(logp - self.logp + (speed**2 - state.imag**2).sum(axis=1) / 2)
        self.u[moved], self.w[moved], self.logp[moved] = state.real[moved], w[moved], logp[moved]
        return chance

    def run(self, sweeps: int) -> Sweeps:
        """The state after each sweep, and the chances that its two moves had."""
        rows = []
        for _ in range(sweeps):
            jumped = self._move_hyperparameters() if self.model.h.size else np.ones(len(self.u))
            moved, lp = self._move_effects(), self.logp - self.factors.log_volume
            rows.append((self.factors.h.copy(), self.w.copy(), lp, moved, jumped))
        columns = (np.stack(column, axis=1) for column in zip(*rows, strict=True))
        return dict(zip(("h", "w", "lp", "moved", "jumped"), columns, strict=True))

    def tune(self, past: Sweeps, refit: bool) -> None:
        """Fit the proposals to the later half of some sweeps."""
        late = {name: v[:, v.shape[1] // 2 :] for name, v in past.items()}
        h, w = (np.concatenate(late[name]) for name in "hw")
        self.hyper, accepted = ellipse_of(h), late["moved"].mean()
        if accepted < _ACCEPTANCE[0]:
            self.steps = min(int(np.ceil(self.steps * (1.3 if accepted > 0.5 else 2))), _MOST_STEPS)
        elif accepted > _ACCEPTANCE[1] and self.steps > 2:  # from two to one is too long a leap
            self.steps = self.steps * 2 // 3
        if refit:
            self._refit(h, w)

    def _refit(self, h: np.ndarray, w: np.ndarray) -> None:
        """Take the quadratic from the posterior's mean and its average slope.

        With many effects the mode is a poor centre: there a scale is too small, as it is by
        maximum likelihood.
        """
        model, centre, middle = self.model, w.mean(axis=0), self.hyper.centre
        if not np.isfinite(model.likelihood(middle[None], centre[None])[0]):
            return
        some = self.rng.permutation(len(w))[: 4 * len(self.u)]
        precisions, slope = model.prior(h[some])[1], model.slope(h[some], w[some]).mean(axis=0)
        curvature = curvature_at(model, middle, centre, w.std(axis=0))
        self.laplace = Laplace(model, w[some].mean(axis=0), slope, curvature, precisions)
        self.centre, self.factors = centre, self.laplace.given(self.factors.h)
        self.u = self.laplace.standardise(self.factors, self.w)
        self.w, self.logp = self._at(self.factors, self.u)
        if not np.isfinite(self.logp).all():
            raise Unsuited("no clear mode")


def _tail_acceptance(sweeps: Sweeps, effects: int) -> float:
    """The least rate of moves from the far end of any scalar, or of the density.

    Chains that move freely in the bulk and stall toward a tail have seen too little of it. This is
    what a divergence tells of NUTS.
    """
    scalars = np.dstack([sweeps["h"], sweeps["w"][..., effects:], sweeps["lp"]])
    order = np.concatenate(scalars[:, :-1]).argsort(axis=0)
    onward, count = sweeps["moved"][:, 1:].ravel()[order], int(_TAIL * len(order))
    return float(min(onward[:count].mean(axis=0).min(), onward[-count:].mean(axis=0).min()))


def _as_chains(values: np.ndarray, chains: int, draws: int) -> np.ndarray:
    """Walkers end to end, so that a chain's autocorrelation shows any that stood still."""
    rows = values.reshape(chains, len(values) // chains * values.shape[1], *values.shape[2:])
    return rows[:, np.arange(draws) * rows.shape[1] // draws]


def _has_other_modes(
    model: Layered, h: np.ndarray, w: np.ndarray, rng: np.random.Generator
) -> bool:
    """Search among the scalars, with the effects held. The walkers would never find a far mode."""
    count = model.effects

    def logp(points: np.ndarray) -> np.ndarray:
        whole = np.hstack([np.tile(w[:count], (len(points), 1)), points])
        return model.likelihood(np.tile(h, (len(points), 1)), whole)

    if not 0 < w.size - count <= _MOST_SEARCHED:
        return False
    density = Density(logp, model.w[count:], model.steps)
    first = find_mode(replace(density, start=w[count:]))
    found = find_modes(density, first, rng, quick=w.size - count > _SEARCHED_IN_FULL)
    return len(found.modes) > 1


def _shortfall(past: Sweeps, chains: int, draws: int) -> float:
    """How many times as long the run must be; 1 or less if it will do."""
    x = np.dstack([past["h"], past["w"]])
    # The walkers are the true chains, so their own disagreement counts in this.
    ess = np.nan_to_num(ess_and_r_hat(np.moveaxis(x, -1, 0))[0]).min()
    wanted = max(_FEWEST_PER_WALKER * len(x), _ESS_SHARE * chains * draws)
    if ess < wanted:
        return wanted / max(ess, 1.0)
    # A short run is judged by its length: the caller is told separately that it is short.
    r_hat = Health.of({"x": _as_chains(x, chains, draws)}).r_hat
    return 1.5 if draws >= _FEWEST_SWEEPS and r_hat > 1 + max(_R_HAT_EXCESS, 8 / draws) else 1.0


def _sweep_until_sound(walkers: _Walkers, chains: int, draws: int) -> tuple[Sweeps, str]:
    """The sweeps, and the reason not to trust them if there is one."""
    usual = max(-(-draws * chains // len(walkers.u)), _FEWEST_SWEEPS)
    past = walkers.run(usual)
    while _tail_acceptance(past, walkers.model.effects) < _LEAST_TAIL_ACCEPTANCE:
        if walkers.steps == _MOST_STEPS:
            return past, "the chains stall in a tail"
        walkers.steps = min(2 * walkers.steps, _MOST_STEPS)
        past = walkers.run(usual)
    while (shortfall := _shortfall(past, chains, draws)) > 1:
        done = past["lp"].shape[1]
        if shortfall * done > _LONGEST * usual:
            return past, "the chains mix too slowly"
        more = walkers.run(int(done * np.clip(1.3 * shortfall - 1, 0.5, 2)))
        past = {name: np.concatenate([past[name], more[name]], axis=1) for name in past}
    if _tail_acceptance(past, walkers.model.effects) < _LEAST_TAIL_ACCEPTANCE:
        return past, "the chains stall in a tail"
    return past, ""


def sample(
    model: Layered, rng: np.random.Generator, *, draws: int, chains: int, tune: int | None = None
) -> Run:
    """Warm up, then sweep until the checks pass. Raises `Unsuited` if they will not."""
    each = -(-_WALKERS // chains)
    with np.errstate(all="ignore"):
        walkers = _Walkers(model, each * chains, rng)
        for sweeps in _ROUNDS:
            walkers.tune(walkers.run(sweeps), refit=sweeps != _ROUNDS[-1])
        if _has_other_modes(model, walkers.hyper.centre, walkers.centre, rng):
            raise Unsuited("several modes")
        if (more := (tune or 0) // each - sum(_ROUNDS)) > 0:
            walkers.run(more)
        past, failure = _sweep_until_sound(walkers, chains, draws)
    if failure:
        raise Unsuited(failure)
    checks = {
        "walkers": each * chains,
        "sweeps": past["lp"].shape[1],
        "steps": walkers.steps,
        "acceptance": float(past["moved"].mean()),
        "hyperparameter_acceptance": float(past["jumped"].mean()),
        "tail_acceptance": _tail_acceptance(past, model.effects),
    }
    h, w, lp, moved = (_as_chains(past[name], chains, draws) for name in ("h", "w", "lp", "moved"))
    return Run(h, w, lp, moved, checks)
