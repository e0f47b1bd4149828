"""Venice's sea levels, 1931-1981, from the r largest of each year.

Run: python models/venice.py
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe

# Maximum likelihood by rlarg.fit of the R package ismev 1.43, for each r.
REFERENCE = {
    1: {"mu": 111.098, "sigma": 17.176, "xi": -0.0767},
    5: {"mu": 118.569, "sigma": 13.660, "xi": -0.0879},
    10: {"mu": 120.545, "sigma": 12.784, "xi": -0.1130},
}


def largest(r):
    """One row a year, largest first. 1935 has six values, and then NaN."""
    return pe.datasets.load("venice")[[f"r{rank}" for rank in range(1, r + 1)]].to_numpy(float)


def build(values):
    """The parameters are those of the annual maximum, whatever r is.

    There is no trend, as in the reference fits, although the sea did rise over these years.
    """
    with pm.Model() as model:
        mu = pm.Normal("mu", 100, 100)
        sigma = pm.LogNormal("sigma", np.log(15), 1.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        pe.RLargest("sea_level", mu=mu, sigma=sigma, xi=xi, observed=values)
    return model


def main():
    for r, reference in REFERENCE.items():
        values = largest(r)
        with build(values) as model:
            idata = pe.sample(random_seed=1, progressbar=False)
        fit = pe.Fit.from_pymc(model, idata, units="cm")
        mle = pe.Model(values, family="rlargest").mle()
        table = fit.summary()[["median", "lower", "upper"]]
        table = table.assign(our_mle=mle.params, ismev=pd.Series(reference))
        print(f"\nr = {r}", table.round(4), fit.return_level_table([100]).round(1), sep="\n")
        print(fit.check().message)


if __name__ == "__main__":
    main()
