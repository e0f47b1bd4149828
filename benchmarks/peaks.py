"""Seasonal peaks: beside ismev and evgam on Fort Collins, their coverage, and their speed.

Run: python benchmarks/peaks.py [peers] [speed] [coverage] [--records N] [--models NAME ...]

The times are CPU seconds. For other latent terms beside NUTS, see mixing.py.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
import psutil
from scipy import optimize, stats

import pymc_extremes as pe

SEASON = "~ s(day_of_year, period=365.25)"
EVGAM = "~ s(day_of_year, period=365.25, k=15)"
DAYS = pd.date_range("1981", "2020-12-31")
ANGLE = "(2 * np.pi * day_of_year / 365.25)"
MODELS = {"smooth": SEASON, "harmonic": f"~ np.sin{ANGLE} + np.cos{ANGLE}", "plain": "~ 1"}
PERIODS = [2, 10, 100]


def fort_collins(name):
    from common import validation

    if (table := validation(f"fort_collins_{name}.csv")) is None:
        sys.exit("The validation records are not beside this checkout.")
    return table.set_index(pd.to_datetime(table["date"])).iloc[:, 1]


def seasonal_fit(peaks, formula=EVGAM, **options):
    return pe.fit(peaks, family="gpd", rate=formula, scale=formula, progressbar=False, **options)


def ismev_nll(rain, waves, x):
    """The likelihood of ismev's pp.fit, whose own value is stored to seven digits only."""
    mu, sigma = x[0] + waves @ x[1:3], np.exp(x[3] + waves @ x[4:6])
    law, peak = stats.genextreme(-x[6], mu, sigma), rain > 0.395
    return -law.logcdf(0.395).sum() / 365.25 - (law.logpdf(rain) - law.logcdf(rain))[peak].sum()


def peers(_):
    from common import VALIDATION

    rain, heat = fort_collins("daily"), fort_collins("tmax")
    theirs = json.loads((VALIDATION.parent / "reference_peers.json").read_text())["peaks"]
    angle = 2 * np.pi * np.arange(1, len(rain) + 1) / 365.25
    table = rain.reset_index(drop=True).to_frame().assign(sin=np.sin(angle), cos=np.cos(angle))
    peaks = pe.peaks_over_threshold(table, 0.395, column=rain.name, per_year=365.25)
    mle = pe.Model(peaks, "~ sin + cos", family="pp", scale="~ sin + cos").mle()
    ismev = theirs["fort_collins_rain_harmonic"]
    x = np.array(list(ismev["mle"].values()))
    at_theirs = ismev_nll(rain.to_numpy(), table[["sin", "cos"]].to_numpy(), x)
    print(f"Harmonic point process: nll {mle.nll:.6f}; ismev prints {ismev['nllh']}")
    print(f"  its likelihood at its estimates is {at_theirs:.6f}, {at_theirs - mle.nll:.1e} more")
    print(f"  largest gap in a parameter {np.abs(mle.params - x).max():.1e}")
    print(f"  levels {mle.return_level(ismev['periods']).round(4)}, ismev {ismev['level']}")

    curve = pe.Quantile(0.99, EVGAM)
    for name, key, peaks in (
        ("rain, every exceedance", "rain_smooth", pe.peaks_over_threshold(rain, 0.395)),
        ("heat, run=3", "tmax", pe.peaks_over_threshold(heat, curve, 3)),
        ("heat, every exceedance", "tmax", pe.peaks_over_threshold(heat, curve)),
    ):
        evgam = theirs[f"fort_collins_{key}"]
        levels = seasonal_fit(peaks, random_seed=1).aep_table(1 / np.array(evgam["periods"]))
        levels = levels[["median", "lower", "upper"]].set_axis(evgam["periods"])
        print(f"{name}: {len(peaks.table)} peaks, extremal index {peaks.extremal_index:.2f}")
        print(levels.assign(**{f"evgam {k}": evgam[k] for k in ("level", "lower95", "upper95")}))


def speed(_):
    """In a new process, whose caches of compiled code are empty."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "XDG_CACHE_HOME": folder}
        caches["NUMBA_CACHE_DIR"] = folder
        subprocess.run([sys.executable, __file__, "timed"], env=os.environ | caches, check=True)


def timed(_):
    began = psutil.Process().create_time()
    peaks = pe.peaks_over_threshold(fort_collins("daily"), 0.395)
    for name, seed in (("first, with the imports", 1), ("further", 2), ("further", 3)):
        fit = seasonal_fit(peaks, random_seed=seed)
        fitted = time.time()
        fit.return_level_table([10, 100])
        ended, summary = time.time(), fit.summary()
        print(
            f"{name}: fit {fitted - began:.1f} s, levels {ended - fitted:.1f} s; {fit.sampler}, "
            f"ESS {summary['ess_bulk'].min():.0f}, R-hat {summary['r_hat'].max():.3f}"
        )
        began = time.time()


def simulated(rng):
    """Forty years of three-day storms with half of their seasons lost, and the true levels."""
    wave = np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() / 365.25 - rng.random()))
    base, sigma = rng.uniform(0, 1) * wave, np.exp(rng.uniform(0, 0.5) * wave)
    chance, xi = 20 / 365.25 * np.exp(rng.uniform(0.3, 0.8) * wave), rng.uniform(-0.15, 0.25)
    sizes = 1 + stats.genpareto.rvs(xi, 0, sigma, random_state=rng)
    storms = np.where(rng.random(len(DAYS)) < chance, sizes, 0)
    sides = [np.roll(storms, step) * rng.uniform(0.3, 0.9, len(DAYS)) for step in (-1, 1)]
    values = base + np.max([rng.random(len(DAYS)), storms, *sides], axis=0)
    lost = (wave > 0.5) & (rng.random(40) < 0.5)[DAYS.year - DAYS.year[0]]

    def excess(level, period):
        return chance @ stats.genpareto.sf(level, xi, base + 1, sigma) / 40 - 1 / period

    truth = [optimize.brentq(excess, 1, 1000, (period,)) for period in PERIODS]
    return pd.Series(values, DAYS)[~lost], np.array(truth)


def coverage(asked):
    """How often the 90% interval holds the true level, by how the model describes the season."""
    rows, count = [], asked.records
    for seed, name in product(range(count), asked.models):
        series, truth = simulated(np.random.default_rng(seed))
        formula = MODELS[name]
        with warnings.catch_warnings(record=True, action="always") as said:
            threshold = pe.Quantile(0.98, None if name == "plain" else SEASON)
            storms = pe.peaks_over_threshold(series, threshold, run=2)
            fit = seasonal_fit(storms, formula, random_seed=seed, draws=250)
            # A draw's level is under the truth just if it gives the truth a longer period.
            under = (fit.return_periods(truth).to_numpy() > PERIODS).mean(axis=(0, 1))
        warned = any(issubclass(w.category, pe.ConvergenceWarning) for w in said)
        for period, share in zip(PERIODS, under.ravel(), strict=True):
            rows.append((name, period, share > 0.95, share < 0.05, warned))
    table = pd.DataFrame(rows, columns=["model", "period", "too low", "too high", "warned"])
    table = table.assign(covered=~(table["too low"] | table["too high"]))
    print(f"{count} records, in per cent; a standard error is {30 / np.sqrt(count):.1f}")
    print(100 * table.groupby(["model", "period"]).mean())


def main():
    parts = {part.__name__: part for part in (peers, speed, coverage, timed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    parser.add_argument("--records", type=int, default=200)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    asked = parser.parse_args()
    for name in asked.parts or ["peers", "speed", "coverage"]:
        parts[name](asked)


if __name__ == "__main__":
    main()
