"""Frequentist coverage and error of the 100-year level under the default priors.

Run: python benchmarks/frequentist.py [RECORDS [LAM ...]]

With no LAM it sets the defaults beside SciPy's maximum likelihood and L-moments (the `peers`
extra). With some, it tries PCTail(LAM, -1, 1) for each instead.
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import pymc_extremes as pe

SIZES, SHAPES = (20, 50, 100), (-0.3, 0.0, 0.15, 0.4)


def simulate(count):
    rng, values = (
        np.random.default_rng(7),
        np.full((len(SIZES), len(SHAPES), count, max(SIZES)), np.nan),
    )
    for i, n in enumerate(SIZES):
        values[i, ..., :n] = stats.genextreme.rvs(
            -np.c_[list(SHAPES)][..., None], 100, 30, (len(SHAPES), count, n), random_state=rng
        )
    return xr.DataArray(
        values, {"n": list(SIZES), "xi_true": list(SHAPES)}, ("n", "xi_true", "record", "year")
    )


def errors(estimates, truth, name):
    """In units of the true scale."""
    error = (estimates - truth) / 30
    return {
        f"{name} rmse": np.sqrt((error**2).mean("record")),
        f"{name} mae": abs(error).median("record"),
    }


def ours(records, truth, priors=None):
    fits = pe.fit_sites(
        records, "year", 100, prob=0.9, priors=priors, random_seed=1, progressbar=False, workers=1
    )
    median, lower, upper = (
        fits["return_level"].squeeze("period", drop=True).sel(stat=s, drop=True)
        for s in fits["stat"].values
    )
    return {
        "coverage %": 100 * ((lower < truth) & (truth < upper)).mean("record"),
        **errors(median, truth, "ours"),
    }


def peers(records, truth):
    from lmoments3 import distr

    def levels(y):
        y = y[~np.isnan(y)]
        return stats.genextreme.isf(0.01, *stats.genextreme.fit(y)), distr.gev.isf(
            0.01, **distr.gev.lmom_fit(y)
        )

    mle, lmoments = xr.apply_ufunc(
        levels, records, input_core_dims=[["year"]], output_core_dims=[[], []], vectorize=True
    )
    return errors(mle, truth, "SciPy") | errors(lmoments, truth, "L-moments")


if __name__ == "__main__":
    records = simulate(int(sys.argv[1]) if sys.argv[1:] else 1000)
    truth = records["xi_true"].copy(data=stats.genextreme.isf(0.01, -np.array(SHAPES), 100, 30))
    if sys.argv[2:]:
        runs = {
            lam: ours(records, truth, {"xi": pe.PCTail.dist(float(lam), -1, 1)})
            for lam in sys.argv[2:]
        }
        table = pd.concat(
            {lam: xr.Dataset(run).to_dataframe() for lam, run in runs.items()}, axis=1
        )
    else:
        table = xr.Dataset(ours(records, truth) | peers(records, truth)).to_dataframe()
    print(table.to_string(float_format="{:.3g}".format))
