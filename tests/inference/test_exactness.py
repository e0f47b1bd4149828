"""Both samplers against three-dimensional quadrature, which uses none of our code."""

import arviz_stats
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import gev_sample

import pymc_extremes as pe


def gev_logpdf(y, mu, sigma, xi):
    """The textbook's formula, since SciPy's spends most of its time on checking arguments."""
    base = 1 + xi * (y - mu) / sigma
    with np.errstate(all="ignore"):
        log_t = -np.log(base) / xi
        return np.where(base > 0, (1 + xi) * log_t - np.exp(log_t) - np.log(sigma), -np.inf)


def quadrature(y, lam, lower, upper):
    """Grid values of xi and of the two levels, and the posterior weight of each."""
    centre, spread = np.median(y), y.std()
    width = 12 / np.sqrt(len(y))
    xi = (lower + (upper - lower) * (np.arange(160) + 0.5) / 160)[:, None, None]
    mu = centre + spread * np.linspace(-width * 0.7, width * 0.5, 110)[:, None]
    sigma = spread * np.exp(np.linspace(-width * 0.9, width * 0.6, 110))
    logp = -lam * np.abs(np.sqrt(2) * xi / np.sqrt(1 - xi)) + np.log((2 - xi) / (1 - xi) ** 1.5)
    logp = (
        logp + stats.norm.logpdf(mu, centre, 5 * spread) + stats.norm.logpdf(np.log(sigma / spread))
    )
    for plane, shape in zip(logp, xi.ravel(), strict=True):  # a plane at a time stays in the cache
        for value, count in zip(*np.unique(y, return_counts=True), strict=True):
            plane += count * gev_logpdf(value, mu, sigma, shape)
    weight = np.exp(logp - logp.max())
    weight /= weight.sum()
    assert weight[:, [0, -1]].sum() + weight[:, :, [0, -1]].sum() < 1e-4, "the grid is too small"
    levels = [stats.genextreme.isf(1 / period, -xi, mu, sigma).ravel() for period in (100, 1000)]
    return np.broadcast_to(xi, weight.shape).ravel(), levels, weight.ravel()


CASES = {
    "port-pirie": (pe.datasets.load("portpirie")["sea_level_m"].to_numpy(), (3, -1, 1)),
    "pressing-on-the-wall": (gev_sample(-0.6, 15, 3), (1, -1, 1)),
    "short-and-heavy": (gev_sample(0.6, 18, 2), (3, -1, 1)),
    "one-sided": (gev_sample(0.2, 20, 1), (7, 0, 0.5)),
}


@pytest.mark.nuts
@pytest.mark.parametrize("case", CASES)
def test_posteriors_agree_with_quadrature(case):
    y, tail = CASES[case]
    xi, levels, weight = quadrature(y, *tail)
    priors = {
        "mu": pm.Normal.dist(np.median(y), 5 * y.std()),
        "sigma": pm.LogNormal.dist(np.log(y.std()), 1),
        "xi": pe.PCTail.dist(*tail),
    }
    # Forty thousand transitions on fifteen values would hold a divergence or two at the default
    # step, and one is enough for a warning.
    for sampler, options in (("metropolis", {}), ("nuts", {"target_accept": 0.99})):
        fit = pe.fit(
            y,
            priors=priors,
            draws=10_000,
            sampler=sampler,
            random_seed=1,
            progressbar=False,
            **options,
        )
        assert fit.sampler == sampler

        def agrees(draws, expected):
            error = draws.std() / np.sqrt(arviz_stats.ess(draws, method="mean"))
            assert abs(draws.mean() - expected) < 4 * error

        draws = fit.idata["posterior"]["xi"].values
        agrees(draws, weight @ xi)
        agrees(draws**2, weight @ xi**2)
        for period, level in zip((100, 1000), levels, strict=True):
            draws, order = fit.return_levels(period).values[..., 0], level.argsort()
            for prob in (0.025, 0.5, 0.975, 0.997):
                cut = level[order][np.searchsorted(weight[order].cumsum(), prob)]
                agrees((draws <= cut).astype(float), prob)
