"""Two ways to score candidate thresholds, whose likelihoods describe different data."""

import numpy as np
from scipy import special

from pymc_extremes.families import gpd
from pymc_extremes.families.law import Law
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import log_likelihood_pieces

_RESAMPLES = 200
_PROBABILITIES = np.arange(1, 501) / 501
# Values of xi/sigma, in units of one over the mean excess: dense near 0, and from xi = -1 to 3.
_SLOPES = 0.1 * np.sinh(np.linspace(-3.2, 9, 800))


def cross_validation(
    fit: Posterior, without_largest: Posterior, highest: float, total: int
) -> float:
    """The leave-one-out log score of `total` peaks, each censored at the `highest` candidate.

    This is the method of Northrop, Attalides and Jonathan (2017). The chance of passing the fit's
    threshold has Jeffreys's prior and is independent of the law, so it is integrated exactly.
    """
    record = fit.observations
    count, largest = len(record.lower), int(record.lower.argmax())
    chance_if_above, chance_if_below = (count - 0.5) / total, (count + 0.5) / total
    beyond_highest = np.exp(fit.rows().law().logsf(highest))
    score = 0.0
    if count < total:
        score = (total - count) * np.log1p(-chance_if_below * beyond_highest.mean())
    for piece, log_density in log_likelihood_pieces(fit):
        # Dividing the posterior by a value's density leaves that value out.
        least = log_density.min(axis=0)
        weights = np.exp(least - log_density)
        mean_weight = weights.mean(axis=0)
        passed = beyond_highest.ravel() @ weights / (fit.size * mean_weight)
        terms = np.where(
            record.lower[piece] > highest,
            np.log(chance_if_above / mean_weight) + least,
            np.log1p(-chance_if_above * passed),
        )
        score += terms[np.arange(count)[piece] != largest].sum()
    # No draw has its end point below the largest value, so weights cannot leave that one out.
    law, piece = without_largest.rows().law(), slice(largest, largest + 1)
    density = fit.scheme.log_likelihood(law, record, piece)
    return float(score + np.log(chance_if_above / len(density)) + special.logsumexp(density))


def _maximum_likelihood(excess: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sigma and xi for each row of `counts`, which says how often a resample has each excess.

    Given xi/sigma, the best xi is a mean over the values. So one table serves all the resamples.
    """
    slopes = _SLOPES / excess.mean()
    bracket = np.outer(excess, slopes)
    xi = counts @ np.log1p(np.where(bracket > -1, bracket, 0)) / len(excess)
    largest = np.where(counts > 0, excess, 0).max(axis=1)
    possible = (np.outer(largest, slopes) > -1) & (xi > -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        best = np.where(possible, -np.log(xi / slopes) - xi, -np.inf).argmax(axis=1)
    shape = xi[np.arange(len(counts)), best]
    return shape / slopes[best], shape


def discrepancy(excess: np.ndarray, rng: np.random.Generator) -> float:
    """The mean gap between fitted and sample quantiles, over resamples of the excesses.

    This is the expected quantile discrepancy of Murphy, Tawn and Varty (2025).
    """
    excess, size = np.sort(excess), len(excess)
    counts = rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES)
    sigma, xi = _maximum_likelihood(excess, counts)
    ordered = np.tile(excess, _RESAMPLES).repeat(counts.ravel()).reshape(_RESAMPLES, size)
    below, share = np.divmod(_PROBABILITIES * (size - 1), 1)
    sample = (1 - share) * ordered[:, below.astype(int)] + share * ordered[:, below.astype(int) + 1]
    law = Law(gpd, (0.0, sigma[:, None], xi[:, None]))
    return float(np.abs(law.quantile(_PROBABILITIES, 1 - _PROBABILITIES) - sample).mean())
