"""Latent terms under the default sampler, and with --nuts beside NUTS: time, mixing and agreement.

Run: python benchmarks/mixing.py [--nuts] [--draws N] [model ...]

The times are CPU seconds for a whole fit, after the imports. NUTS's include its compiling, unless
PyTensor's cache holds the code. The gap is the largest difference between the two samplers, in
Monte Carlo standard errors, over the 5%, 50% and 95% points of every row of the summary.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import validation

import pymc_extremes as pe
from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat

TERM = "~ (1|station)"
INDEX_FLOOD = {"multiplicative": True, "cluster": "year"}
RIVERS = "flow_m3s ~ log(area_km2) + log(saar_mm) + log(farl) + I(bfihost**2) + (1|station)"
SEASON = "~ s(day_of_year, period=365.25)"
POINTS = np.array([0.05, 0.5, 0.95])


def table(name):
    if (found := validation(f"{name}.csv")) is None:
        sys.exit("The validation records are not beside this checkout.")
    return found


def fremantle(term):
    return pe.Model(pe.datasets.load("fremantle"), f"sea_level_m ~ soi + {term}(year)")


def swiss(formula, **options):
    data = table("swiss_rain_maxima").merge(table("swiss_rain_stations"), on="station")
    return pe.Model(data, f"value_mm {formula}", **options)


def colorado(formula, **options):
    data = table("colorado_annual_maxima")
    data = data.assign(x=86 * data["lon_deg"], y=111 * data["lat_deg"])
    return pe.Model(data, f"max_precip_mm {formula}", **options)


def rivers(count=None):
    stations = table("uk_stations").query("role == 'train'")
    stations = stations.sample(count or len(stations), random_state=1)
    data = table("uk_annual_maxima").merge(stations, on="station").query("flow_m3s > 0")
    return pe.Model(data, RIVERS, multiplicative=True)


def fort_collins(name, threshold, **options):
    series = table(name).pipe(lambda t: t.set_index(pd.to_datetime(t["date"])).iloc[:, 1])
    peaks = pe.peaks_over_threshold(series, threshold)
    return pe.Model(peaks, family="gpd", scale=SEASON, **options)


MODELS = {
    "seasonal-rain": lambda: fort_collins("fort_collins_daily", 0.395, rate=SEASON),
    "seasonal-heat": lambda: fort_collins("fort_collins_tmax", pe.Quantile(0.99, SEASON)),
    "s": lambda: fremantle("s"),
    "rw1": lambda: fremantle("rw1"),
    "rw2": lambda: fremantle("rw2"),
    "group": lambda: colorado(TERM, scale=TERM, shape=TERM),
    "gp": lambda: colorado("~ elevation_m + gp(x, y)", scale="~ gp(x, y)"),
    "Swiss": lambda: swiss(TERM, scale=TERM, shape=TERM),
    "index-flood": lambda: swiss(TERM, **INDEX_FLOOD),
    "spatial": lambda: swiss("~ gp(x_km, y_km)", **INDEX_FLOOD),
    "rivers-40": lambda: rivers(40),
    "rivers": rivers,
}


def measure(make, **options):
    """One fit, and its row of the table."""
    began = time.process_time()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = make().fit(random_seed=1, progressbar=False, **options)
    seconds, summary = time.process_time() - began, fit.summary()
    return fit, {
        "sampler": fit.sampler,
        "CPU s": round(seconds, 1),
        "ESS": round(summary["ess_bulk"].min()),
        "R-hat": round(summary["r_hat"].max(), 3),
        "warnings": sum(issubclass(w.category, pe.ConvergenceWarning) for w in said),
    }


def gap(ours, theirs):
    """The largest standardised difference in the share of draws below some quantiles."""
    gaps = []
    for name in ours.summary().index:
        pair = [fit.idata["posterior"][name].values for fit in (ours, theirs)]
        below = [(v <= np.quantile(pair, POINTS)[:, None, None]).astype(float) for v in pair]
        variance = POINTS * (1 - POINTS) * sum(1 / ess_and_r_hat(b)[0] for b in below)
        gaps.append((below[0] - below[1]).mean(axis=(1, 2)) / np.sqrt(variance))
    return {"gap": round(float(np.abs(gaps).max()), 1), "of": np.size(gaps)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", choices=MODELS)
    parser.add_argument("--nuts", action="store_true")
    parser.add_argument("--draws", type=int, default=1000)
    asked = parser.parse_args()
    for name in asked.models or MODELS:
        ours, row = measure(MODELS[name], draws=asked.draws)
        print(name, row, flush=True)
        if asked.nuts:
            theirs, row = measure(MODELS[name], draws=asked.draws, sampler="nuts")
            print(name, row | gap(ours, theirs), flush=True)


if __name__ == "__main__":
    main()
