"""Each observation under each draw: its likelihood, its residual, and replicates of it."""

import numpy as np

from pymc_extremes.families import gev
from pymc_extremes.families.law import RandomSource
from pymc_extremes.posterior.draws import Posterior


def log_likelihood(posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each value or block, as (draw, row)."""
    laws, record = posterior.observed_laws(), posterior.observations
    return np.hstack([posterior.scheme.log_likelihood(law, record, piece) for piece, law in laws])


def replicate(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """A new record for each draw, at the fitted rows and in the user's sign."""
    like = posterior.observations.lower
    values = np.empty((posterior.size, *like.shape))
    for piece, law in posterior.observed_laws():
        values[:, piece] = posterior.scheme.replicate(law, like[piece], posterior.size, rng)
    return posterior.observations.sign * values


def tail_probabilities(
    posterior: Posterior, rng: np.random.Generator, *, once: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """F and 1 - F at each value (a block's largest), as (draw, row); drawn within any bounds.

    The place within the bounds is drawn `once` for each row, or else anew in each draw. A latent
    value is taken at its own draws.
    """
    observations, rows = posterior.observations, len(posterior.observations.lower)
    lower, upper = (
        ends.reshape(rows, -1)[:, 0] for ends in (observations.lower, observations.upper)
    )
    if posterior.latent is not None:
        lower = upper = posterior.latent
    p, q = np.empty((2, posterior.size, rows))
    for piece, law in posterior.observed_laws():
        censored = not observations.exact[piece].all()
        size = p[: 1 if once else None, piece].shape
        share = RandomSource(rng, size).uniform() if censored else 0.0
        for out, tail in ((p, law.logcdf), (q, law.logsf)):
            out[:, piece] = np.exp(tail(lower[..., piece]))
            if censored:
                out[:, piece] = (1 - share) * out[:, piece] + share * np.exp(
                    tail(upper[..., piece])
                )
    return p, q


def gumbel_scale(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The standard Gumbel value with probability p below it and q above."""
    with np.errstate(all="ignore"):
        return gev.quantile_w(np.maximum(p, 1e-300), np.maximum(q, 1e-300))
