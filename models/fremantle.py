"""Fremantle's annual maximum sea level, with a trend and the Southern Oscillation Index.

Run: python models/fremantle.py
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe

ORIGIN = 1896  # the year in which the location is mu_Intercept, at an index of 0

# Maximum likelihood by gev.fit of the R package ismev 1.43.
REFERENCE = {
    "mu_Intercept": 1.38221,
    "mu_t": 0.002114,
    "mu_soi": 0.05452,
    "sigma": 0.12073,
    "xi": -0.14999,
}


def build(data):
    with pm.Model() as model:
        # Covariates in pm.Data become the columns of newdata.
        year = pm.Data("year", data["year"].to_numpy(float))
        soi = pm.Data("soi", data["soi"].to_numpy())
        intercept = pm.Normal("mu_Intercept", 1.5, 1)
        per_year = pm.Normal("mu_t", 0, 0.02)
        per_soi = pm.Normal("mu_soi", 0, 0.5)
        sigma = pm.LogNormal("sigma", np.log(0.15), 1.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        mu = intercept + per_year * (year - ORIGIN) + per_soi * soi
        pe.GEV("sea_level", mu=mu, sigma=sigma, xi=xi, observed=data["sea_level_m"].to_numpy())
    return model


def main():
    data = pe.datasets.load("fremantle")
    with build(data) as model:
        idata = pe.sample(random_seed=1, progressbar=False)
    fit = pe.Fit.from_pymc(model, idata, units="m")
    mle = pe.Model(data.assign(t=data["year"] - ORIGIN), "sea_level_m ~ t + soi").mle()
    table = fit.summary()[["median", "lower", "upper"]]
    print(table.assign(our_mle=mle.params, ismev=pd.Series(REFERENCE)).round(5))

    levels = fit.return_level_table([100], newdata={"year": [1897, 1989], "soi": [0, 0]})
    print("\nThe 100-year level in the first and the last year", levels.round(3), sep="\n")


if __name__ == "__main__":
    main()
