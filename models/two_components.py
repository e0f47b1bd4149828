"""The two-component law (TCEV): the larger of an ordinary flood and a rare, more variable one.

Run: python models/two_components.py FILE
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize import minimize

import pymc_extremes as pe

PERIODS = [2, 10, 100, 1000]
# Maximum likelihood for the Potomac at Point of Rocks, in thousands of cfs: the best of three
# maxima that 60 starts found.
POTOMAC = {"lambda1": 10.18309, "theta1": 34.52458, "lambda2": 0.4314538, "theta2": 118.4984}
POTOMAC_LEVELS = [103.1971, 203.6089, 445.7978, 718.8907]


def build(y):
    """F = exp(-lambda1 exp(-y/theta1) - lambda2 exp(-y/theta2)), a product of two Gumbel laws."""
    centre, width = np.median(y), np.subtract(*np.percentile(y, [75, 25])) / 1.57
    with pm.Model() as model:
        mu1 = pm.Normal("mu1", centre, 3 * width)
        # The likelihood is unbounded as theta1 goes to 0, so its prior must vanish there.
        theta1 = pm.LogNormal("theta1", np.log(width), 0.5)
        # The second component is the wider one, which keeps the two from changing places.
        wider = pm.LogNormal("wider", np.log(2), 0.75)
        theta2 = pm.Deterministic("theta2", theta1 * (1 + wider))
        # How often it passes mu1, which is about the share of years that it wins.
        share = pm.Beta("share", 2, 5)
        mu2 = mu1 + theta2 * pm.math.log(-pm.math.log(1 - share))
        pm.Deterministic("lambda1", pm.math.exp(mu1 / theta1))
        pm.Deterministic("lambda2", pm.math.exp(mu2 / theta2))
        laws = [pe.GEV.dist(mu1, theta1, 0.0), pe.GEV.dist(mu2, theta2, 0.0)]
        pe.LargestOf("flow", laws, observed=y)
    return model


def maximum_likelihood(y, start):
    """The maximum that is nearest to a start, such as the posterior medians, and its levels."""

    def rates(log_parameters, x):
        counts, scales = np.exp(log_parameters).reshape(2, 2, 1).swapaxes(0, 1)
        return counts * np.exp(-x / scales), scales

    def loss(log_parameters):
        beyond, scales = rates(log_parameters, y)
        return beyond.sum() - np.log((beyond / scales).sum(axis=0)).sum()

    best = minimize(loss, np.log(start[list(POTOMAC)].to_numpy()), method="BFGS")
    grid = np.linspace(20 * y.max(), 0, 200_000)
    expected = -np.log1p(-1 / np.array(PERIODS))
    levels = np.interp(expected, rates(best.x, grid)[0].sum(axis=0), grid)
    return pd.Series(np.exp(best.x), POTOMAC), levels


def main(path):
    y = pd.read_csv(path).iloc[:, -1].to_numpy(float) / 1000
    with build(y) as model:
        idata = pe.sample(random_seed=1, progressbar=False)
    fit = pe.Fit.from_pymc(model, idata, units="1000 cfs")
    draws = fit.idata["posterior"].to_dataset()[list(POTOMAC)]
    table = pe.summarise(draws).droplevel(1)[["median", "lower", "upper"]]
    estimates, levels = maximum_likelihood(y, table["median"])
    print(table.assign(our_mle=estimates, potomac_mle=pd.Series(POTOMAC)).round(3))
    table = fit.return_level_table(PERIODS).assign(our_mle=levels, potomac_mle=POTOMAC_LEVELS)
    print("", table.round(1), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
