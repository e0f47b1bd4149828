"""The Hunter, the Wimmera and the Kamp, beside FLIKE and RMC-BestFit.

Run: python models/flood_studies.py HUNTER WIMMERA KAMP

Each file is a CSV of annual floods in the column flow_m3s. The Kamp's has the year too.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe

DRAWS = 50_000  # the upper limit of a 500-year flood lies far out in the posterior's tail

# FLIKE's 90% limits of the 10, 50, 100 and 500-year floods, by its example's number.
FLIKE_PERIODS = [10, 50, 100, 500]
FLIKE = {
    "3": [(2229, 8408), (5502, 51010), (7188, 107122), (11507, 570635)],
    "5": [(2172, 6702), (5310, 26633), (7093, 45087), (12244, 134107)],
    "6a": [(172, 578), (493, 4975), (737, 12398), (1802, 101034)],
    "6b": [(177, 311), (304, 785), (354, 1145), (448, 2813)],
}
# BestFit's 90% limits of the Kamp's 100-year flood, in the cases of Viglione et al. (2013).
BESTFIT = {
    1: (128, 288),
    2: (184, 545),
    3: (176, 291),
    4: (197, 331),
    5: (192, 307),
    6: (216, 317),
    7: (207, 299),
}
KAMP_HISTORY = pe.Historical(
    threshold=300,
    years=(1600, 1950),
    floods={1655: (180, 300), 1803: (240, 400), 1829: (202.5, 337.5)},
)


def build_hunter(floods, regional_skew):
    """Log-Pearson III, with priors that are flat, or as good as flat in the log of the scale."""
    skew = pm.Normal.dist(0, 0.3) if regional_skew else pm.Uniform.dist(-2, 2)
    priors = {"mu": pm.Flat.dist(), "sigma": pm.LogNormal.dist(np.log(0.6), 4), "skew": skew}
    return pe.Model(floods, "flow_m3s", family="lp3", priors=priors)


def build_wimmera(floods, low_outliers):
    """A GEV with the same vague priors, which let xi pass 1."""
    priors = {"mu": pm.Flat.dist(), "sigma": pm.LogNormal.dist(np.log(50), 4), "xi": pm.Flat.dist()}
    return pe.Model(floods, "flow_m3s", priors=priors, low_outliers=low_outliers)


def build_kamp(floods, case):
    """A GEV with flat priors. Odd cases stop before the great flood of 2002."""
    priors = {"mu": pm.Flat.dist(), "sigma": pm.HalfFlat.dist(), "xi": pm.Flat.dist()}
    if case >= 5:
        priors["level_500"] = pm.Normal.dist(480, 80)  # from a rainfall-runoff study
    used = floods[floods["year"] <= 2001] if case % 2 else floods
    history = KAMP_HISTORY if case in (3, 4, 7) else None
    return pe.Model(used, "flow_m3s", priors=priors, historical=history)


def beside(model, periods, published):
    """Our 90% limits, and by how many per cent they differ from the published ones."""
    fit = model.fit(draws=DRAWS, random_seed=1, progressbar=False)
    table = fit.return_level_table(periods, prob=0.9)[["median", "lower", "upper"]]
    table[["their lower", "their upper"]] = published
    table[["lower %", "upper %"]] = 100 * (table[["lower", "upper"]].to_numpy() / published - 1)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for river in ("hunter", "wimmera", "kamp"):
        parser.add_argument(river)
    hunter, wimmera, kamp = map(pd.read_csv, vars(parser.parse_args()).values())
    examples = {
        "3": build_hunter(hunter, regional_skew=False),
        "5": build_hunter(hunter, regional_skew=True),
        "6a": build_wimmera(wimmera, low_outliers=None),
        "6b": build_wimmera(wimmera, low_outliers="mgbt"),
    }
    tables = {k: beside(model, FLIKE_PERIODS, FLIKE[k]) for k, model in examples.items()}
    print(pd.concat(tables, names=["FLIKE's example"]).round(1).to_string())
    tables = {k: beside(build_kamp(kamp, k), [100], [limits]) for k, limits in BESTFIT.items()}
    print(pd.concat(tables, names=["The Kamp's case"]).round(1).to_string())


if __name__ == "__main__":
    main()
