"""How well NUTS mixes with a station effect on the location, the scale and the shape.

Run: python benchmarks/mixing.py [SEED ...]
"""

import sys
import time
import warnings

import pandas as pd
from common import validation

import pymc_extremes as pe

RECORDS = {
    "Swiss": ("swiss_rain_maxima.csv", "value_mm"),
    "Colorado": ("colorado_annual_maxima.csv", "max_precip_mm"),
}
TERM = "~ (1|station)"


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


def main(seeds):
    rows = {}
    for name, (file, column) in RECORDS.items():
        data = validation(file)
        if data is None:
            sys.exit("The validation records are not beside this checkout.")
        model = pe.Model(data, f"{column} {TERM}", scale=TERM, shape=TERM)
        for seed in seeds:
            print(f"\n{name}, seed {seed}")
            rows[name, seed] = measure(model, seed)
    print("\nThe first fit's time includes compiling.")
    print(pd.DataFrame.from_dict(rows, orient="index").to_string())


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1])
