"""How often a prior that overrules the data goes unmentioned, and how often a sound one is blamed.

Run: python benchmarks/conflict.py [RECORDS [SEED]]

"wrong" is the share of records whose 95% interval misses the true 100-year level, and "silent" the
share in which it does so and nothing is said of a prior. "cured" is the share of warned records
whose interval holds the truth under the prior that the warning names.
"""

import re
import sys
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_extremes as pe

MU, SIGMA, YEARS = 100.0, 20.0, 20
HEAVY = [("gpd", 0.85, 200), ("gpd", 1.0, 200), ("gpd", 1.0, 50), ("gev", 0.85, 50)]
HEAVY += [("gev", 1.0, 30), ("gev", 1.0, 100)]
SOUND = [("gev", -0.3, 50), ("gev", 0.1, 30), ("gev", 0.25, 50), ("gev", 0.4, 30)]
SOUND += [("gev", 0.4, 100), ("gpd", 0.2, 200), ("gpd", 0.5, 200)]
# Priors on 50 maxima, as (name, centre, sd). The truth is drawn from the prior, or is the last.
INFORMED = [("xi", 0.1, 0.05, 0.5), ("mu", MU, 2.0, 150.0), ("sigma", SIGMA, 1.0, 40.0)]


@cache  # so that the fits share a model
def prior(law, *numbers):
    return getattr(pm, law).dist(*numbers)


def simulate(family, size, rng, xi=0.1, mu=MU, sigma=SIGMA):
    """A record, its true level, and the keywords of its fit."""
    if family == "gpd":
        law, options = stats.genpareto(xi, mu, sigma), {"threshold": mu, "years_observed": YEARS}
        return law.rvs(size, rng), law.isf(YEARS / size / 100), {"family": "gpd", **options}
    law = stats.genextreme(-xi, mu, sigma)
    return law.rvs(size, rng), law.isf(0.01), {}


def attempt(y, truth, options):
    """Whether the interval misses the truth, and the prior that a warning names."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = pe.fit(y, random_seed=1, progressbar=False, **options)
    low, high = np.quantile(fit.return_levels(100), [0.025, 0.975])
    named = re.search(r'{"(\w+)": pm\.(\w+)\.dist\((.*)\)}', " ".join(str(w.message) for w in said))
    cure = named and {named[1]: prior(named[2], *map(float, named[3].split(", ")))}
    return not low < truth < high, cure


def rates(records, priors=None, cures=False):
    wrong, named = zip(*(attempt(y, x, o | {"priors": priors}) for y, x, o in records), strict=True)
    wrong, warned = np.array(wrong), np.array([*map(bool, named)])
    row = {"warned": warned.mean(), "wrong": wrong.mean(), "silent": (wrong & ~warned).mean()}
    if cures:
        again = [
            (y, x, o | {"priors": p}) for (y, x, o), p in zip(records, named, strict=True) if p
        ]
        row["cured"] = 1 - np.mean([attempt(*record)[0] for record in again])
    if not records[0][2]:
        values, truth = (np.array([record[i] for record in records]) for i in (0, 1))
        table = pd.DataFrame(values).rename_axis(index="site", columns="year").stack().to_xarray()
        with warnings.catch_warnings(action="ignore"):
            sites = pe.fit_sites(table, "year", 100, priors=priors, random_seed=1, workers=1)
        _, low, high = sites["return_level"].values[:, 0].T
        row["site marked"] = (sites["status"] == "prior overrules data").mean().item()
        row["site silent"] = np.mean(
            (sites["status"] == "ok").values & ((truth < low) | (high < truth))
        )
    return row


def main(records=60, seed=1):
    rng, began = np.random.default_rng(seed), time.process_time()

    def show(label, row):
        print(f"{label:32}", *(f"{k} {v:.1%}," for k, v in row.items()), flush=True)

    for family, xi, size in [*HEAVY, *SOUND]:
        made = [simulate(family, size, rng, xi) for _ in range(records)]
        show(f"{family}, xi = {xi}, {size} values", rates(made, cures=xi > 0.8))
    for name, centre, sd, far in INFORMED:
        for label, truths in {
            "right": rng.normal(centre, sd, records),
            far: [far] * records,
        }.items():
            made = [simulate("gev", 50, rng, **{name: truth}) for truth in truths]
            given = {name: prior("Normal", centre, sd)}
            show(f"{name} ~ N({centre}, {sd}), {label}", rates(made, given))
    print(f"{time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
