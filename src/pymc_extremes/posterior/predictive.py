"""Each observation under each draw: its likelihood, its residual, and replicates of it."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.families import gev
from pymc_extremes.families.law import Law
from pymc_extremes.limits import check_size
from pymc_extremes.ops.math import Array
from pymc_extremes.posterior.draws import Posterior

_CURE = "fit.check() and pe.compare work without it. For ArviZ, fit again with fewer draws."


def log_likelihood_pieces(posterior: Posterior) -> Iterator[tuple[slice, np.ndarray]]:
    """The log-likelihood of a few values or blocks at a time, as (draw, row)."""
    for piece, law in posterior.observed_laws():
        yield piece, posterior.log_likelihood(law, piece)


def log_likelihood(posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each value or block, as (draw, row)."""
    check_size(posterior.size * len(posterior.observations.lower), "The log-likelihood", _CURE)
    return np.hstack([terms for _, terms in log_likelihood_pieces(posterior)])


def replicate(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """A new record for each draw, at the fitted rows and in the user's sign."""
    like = posterior.observations.lower
    check_size(posterior.size * like.size, "The predictive group", _CURE)
    values = np.empty((posterior.size, *like.shape))
    for piece, law in posterior.observed_laws():
        values[:, piece] = posterior.scheme.replicate(law, like[piece], posterior.size, rng)
    return posterior.observations.sign * values


def tail_probabilities_at(
    posterior: Posterior, law: Law, piece: slice, place: Array
) -> tuple[np.ndarray, np.ndarray]:
    """F and 1 - F at some values (a block's largest) under their law, as (draw, row).

    A censored value is taken at a `place` from 0 to 1 within its bounds, and a latent one at its
    own draws.
    """
    observations, rows = posterior.observations, len(posterior.observations.lower)
    lower, upper = (
        ends.reshape(rows, -1)[piece, 0] for ends in (observations.lower, observations.upper)
    )
    if posterior.latent is not None:
        lower = upper = posterior.latent[:, piece]
    log_p = np.broadcast_to(law.logcdf(lower), (posterior.size, piece.stop - piece.start))
    p, q = np.exp(log_p), -np.expm1(log_p)
    if (censored := ~observations.exact[piece]).any():
        log_p = law.of_rows(censored).logcdf(upper[..., censored])
        share = np.broadcast_to(place, (posterior.size, rows))[:, piece][:, censored]
        p[:, censored] += share * (np.exp(log_p) - p[:, censored])
        q[:, censored] += share * (-np.expm1(log_p) - q[:, censored])
    return p, q


def tail_probabilities(posterior: Posterior, place: Array = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The same at every value."""
    p, q = np.empty((2, posterior.size, len(posterior.observations.lower)))
    for piece, law in posterior.observed_laws():
        p[:, piece], q[:, piece] = tail_probabilities_at(posterior, law, piece, place)
    return p, q


def gumbel_scale(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The standard Gumbel value with probability p below it and q above."""
    with np.errstate(all="ignore"):
        return gev.quantile_w(np.maximum(p, 1e-300), np.maximum(q, 1e-300))
