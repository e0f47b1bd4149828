"""The extended-GEV paper's comparison of four families by DIC and BIC.

Run: python models/extended_gev_comparison.py {gurgueia,barcelos} FILE

FILE is a CSV whose last column holds the maxima: the data set of that name in the R package
MCMC4Extremes.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe

EXTRA = {"GEV": None, "EGEV": "alpha", "GGEV": "delta", "TGEV": "lam"}

# In the order of EXTRA; then the GGEV's delta, posterior means, and 20- and 100-block levels.
PUBLISHED = {
    "gurgueia": {
        "dic": [5217, 5215, 5137, 5218],
        "bic": [5233, 5239, 5160, 5241],
        "ggev": [0.06, 44.74, 14.37, -0.020, 500, 604],
    },
    "barcelos": {
        "dic": [8123, 8122, 8110, 8123],
        "bic": [8141, 8148, 8136, 8149],
        "ggev": [0.26, 5.21, 7.60, -0.042, 76, 101],
    },
}


def choose_extra(y, name):
    """The value on the paper's grid with the smallest deviance, as a keyword of the family."""
    if name == "GEV":
        return {}
    # An EGEV is a GEV with another location and scale, so its alphas tie; this is the nearest to 1.
    return {EXTRA[name]: pe.Model(y, family=name.lower()).profile().best}


def build(y, name, extra):
    """Vague priors, with the extra parameter held fixed."""
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 1000)
        sigma = pm.LogNormal("sigma", 3, 3)
        xi = pm.Normal("xi", 0, 1)
        getattr(pe, name)("y", mu=mu, sigma=sigma, xi=xi, **extra, observed=y)
    return model


def fit(y, name, extra):
    with build(y, name, extra) as model:
        return pe.Fit.from_pymc(model, pe.sample(random_seed=1, progressbar=False))


def main(record, path):
    y, paper = pd.read_csv(path).iloc[:, -1].to_numpy(float), PUBLISHED[record]
    extras = {name: choose_extra(y, name) for name in EXTRA}
    fits = {name: fit(y, name, extra) for name, extra in extras.items()}

    table = pe.compare(fits).loc[list(EXTRA), ["dic", "bic"]]
    # A value chosen on a grid is still a fitted parameter, so BIC is charged for it.
    table["bic"] += [len(extra) * np.log(len(y)) for extra in extras.values()]
    table = table.assign(paper_dic=paper["dic"], paper_bic=paper["bic"]).round(1)
    print(table.assign(extra=[next(iter(e.values()), np.nan) for e in extras.values()]))

    # With the default of one block a year, periods count blocks, as the paper's do.
    levels = {name: fits[name].return_level_table([20, 100]) for name in ("GEV", "GGEV")}
    means = fits["GGEV"].summary().loc[["mu", "sigma", "xi"], "mean"]
    ours = [extras["GGEV"]["delta"], *means, *levels["GGEV"]["mean"]]
    rows = ["delta", "mu", "sigma", "xi", "20-block level", "100-block level"]
    print("\nGGEV", pd.DataFrame({"ours": ours, "paper": paper["ggev"]}, rows).round(3), sep="\n")
    print("\nLevels, by period in blocks", pd.concat(levels).round(1), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", choices=PUBLISHED)
    parser.add_argument("path")
    main(**vars(parser.parse_args()))
