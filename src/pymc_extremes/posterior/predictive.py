"""Each observation under each draw: its likelihood, its residual, and replicates of it."""

import numpy as np
from scipy import special

from pymc_extremes.families import gev, rlargest
from pymc_extremes.families.law import Law, RandomSource
from pymc_extremes.model.observations import Observations
from pymc_extremes.posterior.draws import Posterior


def log_likelihood_of(law: Law, observations: Observations, piece: slice) -> np.ndarray:
    """The log-likelihood of some observations, as (draw, row)."""
    lower, upper, exact = (
        observations.lower[piece],
        observations.upper[piece],
        observations.exact[piece],
    )
    if lower.ndim == 2:
        with np.errstate(all="ignore"):
            return rlargest.logpdf(lower, *law.values)
    if exact.all():
        return law.logpdf(lower)
    return np.where(exact, law.logpdf(lower), law.logprob_between(lower, upper))


def log_likelihood(posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each value or block, as (draw, row)."""
    laws, observations = posterior.observed_laws(), posterior.observations
    return np.hstack([log_likelihood_of(law, observations, piece) for piece, law in laws])


def count_log_likelihood(observations: Observations, rates: np.ndarray) -> np.ndarray:
    """The log-probability of each span's number of peaks, as (draw, span)."""
    expected, counts = rates * observations.years, observations.counts
    return special.xlogy(counts, expected) - expected - special.gammaln(counts + 1)


def replicate(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """A new record for each draw, at the fitted rows and in the user's sign."""
    observations = posterior.observations
    values = np.empty((posterior.size, *observations.lower.shape))
    for piece, law in posterior.observed_laws():
        size = values[:, piece].shape
        if len(size) == 2:
            values[:, piece] = law.draw(rng, size)
        else:
            with np.errstate(all="ignore"):
                ranked = rlargest.draw(RandomSource(rng, size), *law.values)
            values[:, piece] = np.where(np.isfinite(observations.lower[piece]), ranked, np.nan)
    return observations.sign * values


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
