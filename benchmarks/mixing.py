"""How well NUTS mixes on networks of stations.

Run: python benchmarks/mixing.py [Swiss] [Colorado] [index-flood] [spatial]
"""

import sys
import time
import warnings

import pandas as pd
from common import validation

import pymc_extremes as pe

TERM = "~ (1|station)"
INDEX_FLOOD = {"multiplicative": True, "cluster": "year"}


def models():
    swiss, colorado = map(validation, ("swiss_rain_maxima.csv", "colorado_annual_maxima.csv"))
    if swiss is None:
        sys.exit("The validation records are not beside this checkout.")
    swiss = swiss.merge(validation("swiss_rain_stations.csv"), on="station")
    return {
        "Swiss": pe.Model(swiss, f"value_mm {TERM}", scale=TERM, shape=TERM),
        "Colorado": pe.Model(colorado, f"max_precip_mm {TERM}", scale=TERM, shape=TERM),
        "index-flood": pe.Model(swiss, f"value_mm {TERM}", **INDEX_FLOOD),
        "spatial": pe.Model(swiss, "value_mm ~ gp(x_km, y_km)", **INDEX_FLOOD),
    }


def measure(model, seed):
    """One fit with default settings."""
    began = time.process_time()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = model.fit(random_seed=seed, progressbar=False)
    seconds, summary = time.process_time() - began, fit.summary()
    print(summary.round(3).to_string(), *(warning.message for warning in said), sep="\n")
    return {
        "warnings": len(said),
        "smallest ESS": round(summary["ess_bulk"].min()),
        "slowest": summary["ess_bulk"].idxmin(),
        "largest R-hat": round(summary["r_hat"].max(), 4),
        "CPU seconds": round(seconds),
    }


def main(names):
    rows = {}
    for name, model in models().items():
        if name in names or not names:
            print(f"\n{name}", flush=True)
            rows[name] = measure(model, seed=1)
    print("\nThe times include compiling.")
    print(pd.DataFrame.from_dict(rows, orient="index").to_string())


if __name__ == "__main__":
    main(sys.argv[1:])
