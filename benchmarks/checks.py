"""How often a sound record gets any finding or warning, and how often a fault is found.

Run: python benchmarks/checks.py [RECORDS [KINDS]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from gate import KINDS, SHAPES
from scipy import stats

import pymc_extremes as pe

WORDS = {"trend": "a trend that", "step": "in a step", "serial": "serial dep", "lower": "steering"}
WORDS |= {"outlier": "very unlikely", "prior": "reject the prior"}


def findings(y, seed):
    """What is said on the way from a record to its levels and its check."""
    data = pd.DataFrame({"year": 1920 + np.arange(len(y)), "y": y})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ExtremesWarning)
        fit = pe.fit(data, "y", random_seed=seed, progressbar=False)
        fit.return_level_table([10, 100])
        check = fit.check()
    found = {name: word in " ".join(check.problems) for name, word in WORDS.items()}
    return {"anything": bool(said) or not check.ok, "warning": bool(said), **found}


def record(kind, rng):
    xi, (mu, sigma, decimals) = rng.choice(SHAPES[:-1]), KINDS[rng.integers(len(KINDS))]
    size = rng.integers(30, 101) if kind == "sound" else 70
    z, time = rng.standard_normal(size), np.linspace(0, 1, size)
    if kind == "AR(1) of 0.5":
        for i in range(1, size):
            z[i] = 0.5 * z[i - 1] + np.sqrt(0.75) * z[i]
    shift = {"trend": time, "step": time > rng.uniform(0.3, 0.7)}.get(kind, 0)
    y = stats.genextreme.ppf(stats.norm.cdf(z), -xi, mu + 2 * sigma * shift, sigma)
    return y.round(decimals)


def main(records=500, kinds=4):
    rng, rows = np.random.default_rng(7), {}
    shares = {"sound": 1, "trend": 0.6, "step": 0.3, "AR(1) of 0.5": 0.2}
    for kind, share in list(shares.items())[:kinds]:
        count = round(share * records)
        found = pd.DataFrame([findings(record(kind, rng), seed) for seed in range(count)])
        rows[kind] = {"records": count, **found.mean()}
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
