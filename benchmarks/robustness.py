"""Divergences and failed starts of NUTS, on the bundled series and on simulated records.

Run: python benchmarks/robustness.py [RECORDS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import annual_series
from scipy import stats

import pymc_extremes as pe


def run(data, formula=None, seed=1):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ExtremesWarning)
        fit = pe.fit(data, formula, sampler="nuts", random_seed=seed, progressbar=False)
    summary = fit.summary()
    return {
        "divergences": int(fit._idata["sample_stats"]["diverging"].sum()),
        "ess": summary["ess_bulk"].min(),
        "r_hat": summary["r_hat"].max(),
        "warned": len(said),
    }


def simulated(count):
    rng, rows = np.random.default_rng(2026), []
    for i in range(count):
        n, xi, trend = int(15 * (1000 / 15) ** rng.uniform()), rng.uniform(-0.5, 0.7), i % 2
        year = 1900.0 + np.arange(n)
        y = stats.genextreme.rvs(-xi, 100 + trend * 30 * np.arange(n) / n, 20, random_state=rng)
        result = run(pd.DataFrame({"y": y, "year": year}), "y ~ year" if trend else "y", i)
        rows.append({"n": n, "xi": xi, "trend": trend, **result})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(pd.DataFrame({name: run(y) for name, y in annual_series().items()}).T.round(3))
    table = simulated(int(sys.argv[1]) if sys.argv[1:] else 200)
    total = table["divergences"].sum()
    print(table[table["warned"] > 0].round(3))
    print(
        f"{len(table)} records, all started; {total} divergences in {4000 * len(table)} transitions"
    )
    print(f"smallest ESS {table['ess'].min():.0f}, largest R-hat {table['r_hat'].max():.3f}")
