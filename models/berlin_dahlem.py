"""Daily rain at Berlin-Dahlem by block maxima and by peaks, after Lieckfeld (2020).

Run: python models/berlin_dahlem.py FILE

FILE holds the Deutscher Wetterdienst's daily precipitation for station 00403, in mm, from
1950-01-01: the agency's own file, or a table of dates and values.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe

DAYS, THRESHOLD = 25_583, 25.0  # the part of the record that the thesis used; mm

# Maximum likelihood. The 9.79 is as printed: the R packages ismev and evd both give 9.70.
PUBLISHED = {
    "blocks": {"mu": 28.16, "sigma": 9.79, "xi": 0.23},
    "peaks": {"sigma": 9.05, "xi": 0.18},
}


def extremes(path):
    """The thesis's 70 blocks of 365 days, and every day above the threshold."""
    days = pe.read_table(path).iloc[:DAYS]
    maxima = pe.block_maxima(days.iloc[: 70 * 365], block=365)
    return maxima, pe.peaks_over_threshold(days, THRESHOLD)


def build_blocks(maxima):
    with pm.Model() as model:
        mu = pm.Normal("mu", 30, 30)
        sigma = pm.LogNormal("sigma", np.log(10), 1.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        pe.GEV("rain", mu=mu, sigma=sigma, xi=xi, observed=maxima.table["value"].to_numpy())
    return model


def build_peaks(peaks):
    """A Poisson count says how often the threshold is passed, and a GPD by how much."""
    values = peaks.table["value"].to_numpy()
    with pm.Model() as model:
        rate = pm.LogNormal("rate", 0, 2)  # peaks a year
        sigma = pm.LogNormal("sigma", np.log(10), 1.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        pm.Poisson("count", rate * peaks.years_observed, observed=len(values))
        pe.GPD("rain", mu=peaks.threshold, sigma=sigma, xi=xi, observed=values)
    return model


def main(path):
    maxima, peaks = extremes(path)
    for name, model, rate, mle in [
        ("blocks", build_blocks(maxima), None, pe.Model(maxima).mle()),
        ("peaks", build_peaks(peaks), "rate", pe.Model(peaks, family="gpd").mle()),
    ]:
        idata = pe.sample(model=model, random_seed=1, progressbar=False)
        fit = pe.Fit.from_pymc(model, idata, rate=rate, units="mm")
        table = fit.summary()[["median", "lower", "upper"]]
        table = table.assign(our_mle=mle.params, thesis=pd.Series(PUBLISHED[name]))
        print(f"\nBy {name}", table.round(3), fit.return_level_table([10, 100]).round(1), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    main(parser.parse_args().path)
