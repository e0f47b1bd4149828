"""The studies behind docs/floods.md.

Run: python benchmarks/floods.py [skew] [dry] [moose] [rivers] [divergences]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

import pymc_extremes as pe

# The mean, standard deviation and skew of log10(cfs) by Bulletin 17C's expected moments, with the
# station skew, and the low threshold that its example uses.
BULLETIN = {
    "moose": ((3.328623, 0.140288, 0.396626), "mgbt"),
    "orestimba": ((3.022663, 0.682087, -0.929108), "mgbt"),
    "back_creek": ((3.759834, 0.243406, 0.144443), 2000),
    "arkansas": ((3.885777, 0.245921, 0.817850), "mgbt"),
    "bear_creek": ((3.278686, 0.233135, -0.925407), 1200),
    "santa_cruz": ((3.069107, 0.489821, -0.462279), "mgbt"),
    "american": ((4.653457, 0.376721, -0.101163), "mgbt"),
}


def of_site(name, site):
    table = pe.datasets.load(name)
    return table[table["site"] == site].drop(columns="site")


def river(site, **options):
    """A Bulletin 17C river, with its history and its low threshold."""
    floods = of_site("b17c_historical_floods", site)
    periods = [
        pe.Historical(
            row.threshold,
            (row.first_year, row.last_year),
            {
                flood.year: (flood.lower, flood.upper)
                for flood in floods.itertuples()
                if row.first_year <= flood.year <= row.last_year
            },
        )
        for row in of_site("b17c_perception_thresholds", site).itertuples()
    ]
    # A flood within bounds that lies in no period, as Pueblo's of 1921, is a period of one year.
    listed = {year for period in periods for year in period.floods}
    for flood in floods[~floods["year"].isin(listed)].itertuples():
        bounds = flood.lower, flood.upper
        periods.append(pe.Historical(flood.lower, (flood.year, flood.year), [bounds]))
    peaks, low = of_site("b17c_peaks", site), BULLETIN[site][1]
    return pe.Model(peaks, family="lp3", historical=periods, low_outliers=low, **options)


def rivers(sampler="auto"):
    rows = {}
    for site, ((mean, sd, skew), _) in BULLETIN.items():
        fit = river(site).fit(sampler=sampler, random_seed=1, progressbar=False)
        level = fit.return_level_table(100, prob=0.9).iloc[0]
        theirs = 10 ** stats.pearson3.isf(0.01, skew, mean, sd)
        rows[site] = {
            "bulletin": round(theirs),
            **level[["median", "lower", "upper"]].round(),
            "ratio": round(level["median"] / theirs, 3),
            "inside": level["lower"] < theirs < level["upper"],
            "sampler": fit.sampler,
            "divergences": int(fit._idata["sample_stats"]["diverging"].sum()),
            "ess": round(fit.summary()["ess_bulk"].min()),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def divergences():
    return rivers("nuts")


def moose():
    """Beside the Bayesian fit of RMC-BestFit."""
    priors = {
        "mu": pm.Flat.dist(),
        "sigma": pm.LogNormal.dist(np.log(0.14), 4),
        "skew": pm.Uniform.dist(-2, 2),
    }
    fit = river("moose", priors=priors).fit(draws=10_000, random_seed=1, progressbar=False)
    summary, level = fit.summary(), fit.return_level_table(100, prob=0.9).iloc[0]
    mean, sd, skew = summary["mean"]
    pairs = {
        "mean of mu": (mean, 3.32903),
        "mean of sigma": (sd, 0.145275),
        "mean of skew": (skew, 0.494699),
        "level at those means": (10 ** stats.pearson3.isf(0.01, skew, mean, sd), 5231.9),
        "lower": (level["lower"], 4248.9),
        "upper": (level["upper"], 6902.7),
        "predictive": (level["predictive"], 5371.7),
    }
    table = pd.DataFrame(pairs, ["ours", "bestfit"]).T
    return table.assign(percent=100 * (table["ours"] / table["bestfit"] - 1)).round(4)


def many(records, **options):
    """Fit each row, and keep even the fits that are marked, so that none is selected away."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some sites have no sound fit")  # counted in the tables
        array = xr.DataArray(records, dims=["site", "year"])
        fixed = {"prob": 0.9, "random_seed": 1, "workers": 1, "progressbar": False}
        return pe.fit_sites(array, "year", 100, **fixed, **options)


def skew(replicates=200):
    """Coverage and error of the 100-year flood under priors on the skew, all cut at -2 and 2.

    One fit under the uniform prior serves them all, by weighting its draws.
    """
    truths = [(n, g) for n in (20, 50) for g in (-1.5, -1, -0.5, 0, 0.5, 1, 1.5)]
    logs, rng = np.full((len(truths), replicates, 50), np.nan), np.random.default_rng(1)
    for block, (n, g) in zip(logs, truths, strict=True):
        block[:, :n] = stats.pearson3.rvs(g, 3, 0.3, (replicates, n), random_state=rng)
    priors = {"skew": pm.Uniform.dist(-2, 2)}
    fits = many(10 ** logs.reshape(-1, 50), family="lp3", priors=priors, keep_draws=True)
    print(fits[["status", "sampler"]].to_dataframe().value_counts().to_string())
    shape = len(truths), replicates, -1
    skews = fits["skew_draws"].values.reshape(shape)
    true = np.array([stats.pearson3.isf(0.01, g, 3, 0.3) for _, g in truths])
    errors = np.log10(fits["return_level_draws"].values.reshape(shape)) - true[:, None, None]
    columns = {}
    for sd in (np.inf, 1.5, 1, 0.5):
        weights = np.exp(-0.5 * (skews / sd) ** 2)
        lower, median, upper = np.quantile(
            errors, [0.05, 0.5, 0.95], axis=-1, weights=weights, method="inverted_cdf"
        )
        columns["coverage", sd] = np.mean((lower < 0) & (upper > 0), axis=1)
        columns["rmse of log10", sd] = np.sqrt(np.mean(median**2, axis=1))
    index = pd.MultiIndex.from_tuples(truths, names=["years", "skew"])
    return pd.DataFrame(columns, index).sort_index(axis=1).round(3)


def dry(replicates=300, years=60):
    """Coverage of the 100-year level, with a quarter of the years dry."""
    rng, size = np.random.default_rng(2), (replicates, years)
    wet, logs = stats.genextreme(-0.15, 300, 150), stats.pearson3(-0.3, 3, 0.4)
    cut = stats.genextreme(-0.15, 300 - wet.ppf(0.25), 150)
    at_random = np.where(rng.random(size) < 0.25, 0, wet.rvs(size, rng)), wet.isf(0.01 / 0.75)
    cut_off = np.maximum(cut.rvs(size, rng), 0), cut.isf(0.01)
    logged = (
        np.where(rng.random(size) < 0.25, 0, 10 ** logs.rvs(size, rng)),
        10 ** logs.isf(0.01 / 0.75),
    )
    cases = {
        "GEV cut off at 0, floor=0": (cut_off, {"floor": 0}),
        "GEV cut off at 0, mgbt": (cut_off, {"low_outliers": "mgbt"}),
        "GEV dry at random, mgbt": (at_random, {"low_outliers": "mgbt"}),
        "GEV dry at random, floor=0": (at_random, {"floor": 0}),
        "GEV dry at random, neither": (at_random, {}),
        "LP3 dry at random, mgbt": (logged, {"family": "lp3", "low_outliers": "mgbt"}),
        "LP3 dry at random, floor=0": (logged, {"family": "lp3", "floor": 0}),
    }
    rows = {}
    for name, ((records, truth), options) in cases.items():
        fits = many(records, **options)
        median, lower, upper = fits["return_level"].squeeze("period").values.T
        rows[name] = {
            "coverage": np.mean((lower < truth) & (truth < upper)),
            "median over truth": np.nanmedian(median) / truth,
            "warned of dry years": int(fits["status"].str.contains("dry|zero").sum()),
            "poor convergence": int((fits["status"] == "poor convergence").sum()),
            "by nuts": int((fits["sampler"] == "nuts").sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").round(3)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (skew, dry, moose, rivers, divergences)}
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=list(studies))
    for name in parser.parse_args().studies:
        print(f"\n{name}\n{studies[name]().to_string()}", flush=True)
