"""Records with two shifts, fitted with one change point: are the modes weighed correctly?

The reference is quadrature of a density that is written with SciPy alone: a fine grid in the
year of the change, and at each year a Gauss-Hermite rule in the other four parameters.

    python benchmarks/modes.py [records] [first seed]
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pymc as pm
from scipy import optimize, special, stats

import pymc_extremes as pe

YEARS = np.arange(1921, 2021.0)
GRID = np.arange(1921.25, 2020, 0.5)


def record(seed):
    """Two equal shifts, equally far from the ends, so that either may hold the larger mode."""
    rng = np.random.default_rng(seed)
    margin, size = rng.integers(20, 40), rng.uniform(5, 14)
    shifts = np.digitize(YEARS, [1921 + margin, 2021 - margin])
    return stats.genextreme.rvs(-0.1, 30 + size * shifts, 4, random_state=rng)


def change_point(y):
    with pm.Model() as model:
        tau, mu = pm.Uniform("tau", 1921, 2020), pm.Normal("mu", 30, 10)
        location = mu + pm.Normal("d", 0, 20) * pm.math.sigmoid(YEARS - tau)
        pe.GEV("y", location, pm.HalfNormal("s", 15), pm.Normal("xi", 0, 0.2), observed=y)
    return model


def log_posterior(points, tau, y):
    mu, d, log_s, xi = np.atleast_2d(points).T[..., None]
    s = np.exp(log_s)
    with np.errstate(all="ignore"):
        t = 1 + xi * (y - mu - d * special.expit(YEARS - tau)) / s
        log_t = np.log(t)
        terms = -log_s - (1 + 1 / xi) * log_t - np.exp(-log_t / xi)
    prior = log_s - (((mu - 30) / 10) ** 2 + (d / 20) ** 2 + (s / 15) ** 2 + (xi / 0.2) ** 2) / 2
    return np.where((t > 0).all(axis=1), terms.sum(axis=1) + prior[:, 0], -np.inf)


def quadrature(y, order=5):
    """The posterior probability of each cell of `GRID`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    u = np.array(list(itertools.product(nodes, repeat=4)))
    log_rule = np.log(list(itertools.product(weights, repeat=4))).sum(axis=1) + (u**2).sum(1) / 2
    start = [y[:10].mean(), y.mean() - y[:10].mean(), np.log(y.std()), 0.01]
    centre = optimize.minimize(
        lambda z: -log_posterior(z, GRID[0], y)[0], start, method="Nelder-Mead"
    ).x
    root, log_masses = np.diag([3, 3, 0.1, 0.1]), []
    for tau in GRID:
        # The rule is moved to its own mean and covariance, from where the last year left it.
        for _ in range(3 if log_masses else 10):
            points = centre + u @ root.T
            terms = log_posterior(points, tau, y) + log_rule + np.linalg.slogdet(root)[1]
            share = special.softmax(terms)
            centre = share @ points
            scatter = np.cov(points.T, aweights=share, ddof=0)
            root = np.linalg.cholesky(0.9 * scatter + 0.1 * root @ root.T)
        log_masses.append(special.logsumexp(terms))
    return special.softmax(log_masses)


def by_mode(cells, draws):
    """The probability of each stretch between two valleys: by quadrature, and in the draws."""
    valleys = np.flatnonzero((cells[1:-1] < cells[:-2]) & (cells[1:-1] <= cells[2:])) + 1
    edges = np.r_[0, valleys]
    sampled = np.histogram(draws, np.r_[GRID[edges] - 0.25, 2020])[0] / draws.size
    return np.add.reduceat(cells, edges), sampled


def one_record(seed):
    """The exact probabilities of the modes, the largest error, whether it warned, and the run."""
    y = record(seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        trace = pe.sample(model=change_point(y), random_seed=seed, progressbar=False)
    exact, sampled = by_mode(quadrature(y), trace["posterior"]["tau"].values)
    warned = any(issubclass(warning.category, pe.ConvergenceWarning) for warning in said)
    return exact, np.abs(exact - sampled).max(), warned, trace["posterior"].attrs


def main(count=40, first=0):
    rows, began = [], time.process_time()
    for seed in range(first, first + count):
        exact, error, warned, attrs = one_record(seed)
        rows.append((error, warned, np.sort(exact)[-2] > 0.05))
        print(
            f"{seed:3d}  modes {np.round(exact[exact > 0.01], 2)!s:36} error {error:.3f}  "
            f"{attrs['sampler']}, {attrs.get('modes')} found, {attrs['sampling_time']:.2f} s"
            f"{'  warned' if warned else ''}  {attrs.get('fallback_reason', '')}",
            flush=True,
        )
    errors, warned, several = np.array(rows).T
    print(
        f"{count} records, {several.sum():.0f} with a second mode above 5%. Within 0.1: "
        f"{(errors <= 0.1).sum()}; largest error {errors.max():.3f}; warned: {warned.sum():.0f}; "
        f"wrong without a warning: {((errors > 0.1) & (warned == 0)).sum()}. "
        f"{time.process_time() - began:.0f} s of CPU."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
