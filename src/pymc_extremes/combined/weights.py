"""Weights for rival models, from each one's leave-one-out score of each observation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.messages import unknown

# How far a model's score may fall short of the best: at no cost, and before it has no weight.
# These are odds of 7 and 150 to 1. `benchmarks/averaging.py` sets them beside other rules.
_AS_GOOD, _REJECTED = 2.0, 5.0
_REWEIGHTINGS = 1000


def _behind(scores: np.ndarray) -> np.ndarray:
    totals = scores.sum(axis=1)
    return totals.max() - totals


def rejected(scores: np.ndarray) -> np.ndarray:
    """Which models the data plainly reject."""
    return _behind(scores) >= _REJECTED


def plausible(scores: np.ndarray) -> np.ndarray:
    """The bootstrap's weights, tapering to 0 for the models that are far behind.

    The bootstrap alone keeps a model that misses one great flood, since some reweightings all but
    leave that flood out. Yet that is the miss that matters most.
    """
    return _bootstrap(scores) * np.interp(_behind(scores), [_AS_GOOD, _REJECTED], [1.0, 0.0])


def _bootstrap(scores: np.ndarray) -> np.ndarray:
    rng, rows = np.random.default_rng(0), scores.shape[1]
    possible = np.isfinite(scores).all(axis=1)
    totals = [scores[possible] @ rng.dirichlet(np.ones(rows)) for _ in range(_REWEIGHTINGS)]
    weights = np.zeros(len(scores))
    weights[possible] = special.softmax(rows * np.array(totals), axis=1).mean(axis=0)
    return weights


def _stacking(scores: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    density, start = np.exp(scores - scores.max(axis=0)), np.full(len(scores), 1 / len(scores))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The last term is least where the weights add up to 1, so they need only bounds.
        mixed = weights @ density + 1e-12
        return weights.sum() - np.log(mixed).mean(), 1 - (density / mixed).mean(axis=1)

    options = {"ftol": 1e-14, "gtol": 1e-9}
    return minimize(loss, start, jac=True, bounds=[(0, None)] * len(start), options=options).x


# From scores as (model, observation) to weights in any units.
RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "plausible": plausible,
    "equal": lambda scores: np.ones(len(scores)),
    "loo": lambda scores: np.exp(-_behind(scores)),
    "bootstrap": _bootstrap,
    "stacking": _stacking,
}


def by_rule(rule: str, scores: np.ndarray) -> np.ndarray:
    """Weights that add up to 1."""
    weights = RULES[rule](scores)
    return weights / weights.sum()


def as_given(given: Any, names: Sequence[str]) -> np.ndarray:
    """The user's numbers in the order of `names`, scaled to add up to 1."""
    if isinstance(given, Mapping | pd.Series):
        for name in (name for name in given.keys() if name not in names):  # noqa: SIM118
            raise unknown("name in weights", name, names)
        if lacking := [name for name in names if name not in given]:
            raise ValueError(f"weights has no number for {lacking[0]!r}. Give one, which may be 0.")
        given = [given[name] for name in names]
    weights = np.asarray(given)
    usable = weights.dtype.kind in "iuf" and weights.shape == (len(names),)
    if not (usable and (weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise ValueError(
            f"weights must be a rule ({', '.join(RULES)}), or a number for each of the "
            f"{len(names)} fits: none negative, and not all 0."
        )
    return weights / weights.sum()
