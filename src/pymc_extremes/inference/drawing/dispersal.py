"""Where each NUTS chain starts, so that R-hat can show what the chains disagree about."""

from collections.abc import Sequence

import numpy as np

from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat
from pymc_extremes.inference.search.ellipse import Ellipse
from pymc_extremes.inference.search.mixture import Mixture
from pymc_extremes.inference.target import Density

SIZEABLE = 0.01  # the share of the posterior from which a mode gets a chain
_MIN_MODE_ESS = 100.0  # gives a mode's share to within 0.05
_MIN_VISITED = 1 / 3  # of the share that importance sampling gives a mode
_REACH = 2.0  # prior widths, or units of a transformed variable
_SHRINKING = np.r_[0.5 ** np.arange(12), 0]
_ALLOWED_DROP = 10.0  # in log-density: well outside the posterior, but a short climb back


def near(mode: Ellipse, rng: np.random.Generator) -> np.ndarray:
    """A start on a mode's own hill."""
    return mode.centre + mode.root @ rng.uniform(-0.5, 0.5, mode.centre.size)


def in_turn(modes: Mixture, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Starts at one mode after another, the largest first."""
    order = np.argsort(-modes.masses)
    return np.array([near(modes.parts[i], rng) for i in np.resize(order, chains)])


def spread(
    density: Density, sizes: Sequence[int], chains: int, rng: np.random.Generator
) -> np.ndarray:
    """Starts as far apart as the priors, where no mode is known; `sizes` are the variables'.

    In each coordinate the chains take different parts of the range. A variable's step is halved
    until it costs little density, since a vague prior reaches places that a chain cannot leave.
    """
    size = density.start.size
    strata = rng.permuted(np.tile(np.arange(chains), (size, 1)), axis=1).T
    steps = _REACH * density.scales * (2 * (strata + rng.random(strata.shape)) / chains - 1)
    starts, owner = np.tile(density.start, (chains, 1)), np.repeat(np.arange(len(sizes)), sizes)
    for variable, count in enumerate(sizes):
        # Each variable is judged from the common start, where the others' steps cannot pin it.
        own = np.where(owner == variable, steps, 0.0)
        starts += _affordable(density, own, _ALLOWED_DROP + count)
    total = _affordable(density, starts - density.start, _ALLOWED_DROP * len(sizes) + size)
    return density.start + total


def _affordable(density: Density, steps: np.ndarray, drop: float) -> np.ndarray:
    """Rows of steps from the start, each shrunk until the log-density falls by less than `drop`."""
    trials = density.start + _SHRINKING[:, None, None] * steps
    values = density.logp(trials.reshape(-1, steps.shape[1])).reshape(trials.shape[:2])
    return _SHRINKING[(values >= values[-1] - drop).argmax(axis=0), None] * steps


def unweighed(modes: Mixture, x: np.ndarray) -> str:
    """What to say of draws of (chain, draw, coordinate) that seldom moved between the modes."""
    if len(modes.parts) == 1:
        return ""
    # Hills may overlap, so a draw is shared among them and not given to the nearest.
    shares = np.exp(modes.log_shares(x.reshape(-1, x.shape[-1]))).reshape(-1, *x.shape[:2])
    visited = shares.mean(axis=(1, 2)) > _MIN_VISITED * modes.masses
    if (visited & (ess_and_r_hat(shares)[0] >= _MIN_MODE_ESS)).all():
        return ""
    return (
        f"the posterior has {len(modes.parts)} modes, and the chains moved between them too "
        "seldom to weigh them"
    )
