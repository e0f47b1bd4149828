"""Simulation-based calibration of every family, under both samplers.

Run: python benchmarks/calibration.py [CASE ...] [--replicates N] [--samplers auto nuts] [--seed N]

Parameters and data are drawn from the PyMC model itself. If the fit is right, the truth's rank
among the posterior draws is uniform. Each figure is the p-value of a chi-squared test on ten bins.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_extremes as pe
from pymc_extremes.inference.sampler import Sampler
from pymc_extremes.levels.results import level_draws
from pymc_extremes.posterior.draws import Posterior

N, KEPT = 30, 99
STAND_IN = pd.DataFrame({"y": 100 + np.arange(N) % 7.0, "t": np.linspace(-1, 1, N)})


def cases():
    location, scale = pm.Normal.dist(100, 10), pm.LogNormal.dist(3, 0.3)
    plain, anchored = {"mu": location, "sigma": scale}, {"q": location, "spread": scale}
    slopes = {"mu_t": pm.Normal.dist(0, 10), "log_sigma_t": pm.Normal.dist(0, 0.2)}
    peaks = {"threshold": 80, "years_observed": 15}
    return {
        "gev": {"priors": plain},
        "trend": {"formula": "y ~ t", "scale": "~ t", "priors": plain | slopes},
        **{
            family: {"family": family, "priors": anchored}
            for family in ("bgev", "ggev", "egev", "tgev")
        },
        "pearson3": {"family": "pearson3", "priors": plain},
        "lp3": {
            "family": "lp3",
            "priors": {"mu": pm.Normal.dist(3, 0.3), "sigma": pm.LogNormal.dist(-1, 0.3)},
        },
        "gpd": {
            "family": "gpd",
            "priors": {"sigma": scale, "rate": pm.LogNormal.dist(0.7, 0.3)},
            **peaks,
        },
        "pp": {
            "family": "pp",
            "priors": {"mu": pm.Normal.dist(92, 1.5), "sigma": pm.LogNormal.dist(3, 0.1)},
            **peaks,
        },
        "rlargest": {"family": "rlargest", "priors": plain, "formula": None},
    }


def simulate(model, count, rng):
    """Yield true parameters and the data that they made."""
    variables = [*model.unobserved_RVs, *model.observed_RVs]
    names = [variable.name for variable in variables]
    for values in zip(
        *pm.draw(variables, 2 * count, random_seed=rng, mode="FAST_COMPILE"), strict=True
    ):
        truth = dict(zip(names, values, strict=True))
        data = {"observed_values": truth[model.observed_RVs[0].name]}
        if "peak_count" in truth:
            # The number of peaks is itself random, so their sizes are drawn to match.
            scale = truth["sigma"] + truth["xi"] * (80 - truth.get("mu", 80))
            sizes = stats.genpareto.rvs(
                truth["xi"], 80, scale, truth["peak_count"][0], random_state=rng
            )
            data = {"observed_values": sizes, "observed_count": truth["peak_count"]}
        if len(data["observed_values"]) >= 5:
            yield truth, data


def calibrate(options, count, samplers, seed):
    data = STAND_IN.assign(r1=STAND_IN.y, r2=STAND_IN.y - 1, r3=STAND_IN.y - 2)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "alpha cannot be learned"
        )  # known, and calibrated all the same
        model = pe.Model(data, **{"formula": "y", **options})
    structure, engine, rng = model._structure, Sampler(model.pymc), np.random.default_rng(seed)

    def quantities(draws):
        posterior = Posterior.of(structure, draws)
        level = level_draws(posterior, posterior.rows({"t": 1.0}), np.array([100]))
        return {**{rv.name: draws[rv.name] for rv in model.pymc.free_RVs}, "level": level.ravel()}

    rows = []
    for _, (truth, data) in zip(range(count), simulate(model.pymc, count, rng), strict=False):
        true = quantities({name: np.atleast_1d(value) for name, value in truth.items()})
        for sampler in samplers:
            groups, record, _ = engine.draw(sampler, rng, {"draws": 500, "chains": 4}, data)
            x = groups["posterior"].reshape(2000, -1)[::20][:KEPT]
            ranks = {
                k: np.sum(v < true[k])
                for k, v in quantities(engine.target.variables(x, data)).items()
            }
            diverged = int(groups["sample_stats"]["diverging"].sum())
            rows.append(
                {
                    "asked": sampler,
                    "by nuts": record["sampler"] == "nuts",
                    "divergences": diverged,
                    **ranks,
                }
            )
    table = pd.DataFrame(rows).groupby("asked")
    uniform = table[list(ranks)].agg(
        lambda r: stats.chisquare(np.bincount(r // 10, minlength=10)).pvalue
    )
    return (
        uniform.round(3)
        .join(table[["by nuts", "divergences"]].sum())
        .assign(replicates=table.size())
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(cases()))
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--samplers", nargs="+", default=["auto", "nuts"])
    parser.add_argument("--seed", type=int, default=11)
    args = parser.parse_args()
    for name in args.cases:
        count = args.replicates or (500 if name == "gev" else 200)
        table = calibrate(cases()[name], count, args.samplers, args.seed)
        print(f"\n{name}\n{table.to_string()}", flush=True)
