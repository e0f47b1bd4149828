"""Measure one answer from several fits: rival laws, rival thresholds and two causes.

Run: python benchmarks/averaging.py [STUDY ...]

The studies are listed in `STUDIES`. All but `weights` and `speed` need the validation records.
"""

import argparse
import json
import time
import warnings

import numpy as np
import pandas as pd
from common import VALIDATION, validation
from regions import gauged, show
from scipy import special, stats

import pymc_extremes as pe
from pymc_extremes.combined.scores import pointwise
from pymc_extremes.combined.weights import RULES, by_rule

LENGTHS = (30, 60, 100)
CANDIDATES = {
    "gev": {},
    "glo": {"family": "glo"},
    "lp3": {"family": "lp3"},
    "gumbel": {"priors": {"xi": 0}},
}
LISTS = {"GEV, GLO and LP3": [0, 1, 2], "With a Gumbel too": [0, 1, 2, 3]}
GRID = np.linspace(0, 4000, 40_001)
TCEV = stats.gumbel_r.cdf(GRID, 80, 25) * stats.gumbel_r.cdf(GRID, -60, 90)
# Quantile functions, by whether the law is among the candidates.
LAWS = {
    "among": {
        "GEV, xi -0.15": stats.genextreme(0.15, 100, 25).ppf,
        "GEV, xi 0.05": stats.genextreme(-0.05, 100, 30).ppf,
        "GEV, xi 0.25": stats.genextreme(-0.25, 100, 35).ppf,
        "GLO, xi 0.2": lambda p: 100 + 20 * np.expm1(0.2 * special.logit(p)) / 0.2,
        "LP3, skew -0.3": lambda p: 10 ** stats.pearson3.ppf(p, -0.3, 2, 0.25),
    },
    "outside": {
        "gamma": stats.gamma(4, 20, 25).ppf,
        "shifted log-normal": stats.lognorm(0.6, 40, 60).ppf,
        "kappa": stats.kappa4(0.4, -0.1, 90, 40).ppf,
        "Wakeby": lambda p: 20 + 60 * (1 - (1 - p) ** 6) + 35 * ((1 - p) ** -0.15 - 1) / 0.15,
        "two components": lambda p: np.interp(p, TCEV, GRID),
    },
}


def fitted(records, seed):
    """For each record: its law, the true level, and each candidate's scores and draws of it."""
    laws = [(kind, name, law) for kind, own in LAWS.items() for name, law in own.items()]
    for i in range(records):
        (kind, name, law), rng = laws[i % len(laws)], np.random.default_rng([seed, i])
        y = law(rng.uniform(size=LENGTHS[i // len(laws) % len(LENGTHS)]))
        options = {"draws": 500, "random_seed": rng, "progressbar": False}
        fits = {k: pe.fit(y, **own, **options) for k, own in CANDIDATES.items()}
        levels = np.array([fit.return_levels(100).values.ravel() for fit in fits.values()])
        scores = pointwise({k: fit._fitted for k, fit in fits.items()})
        yield kind, name, float(law(0.99)), scores, levels


def judged(truth, levels, weights):
    each = np.repeat(weights, levels.shape[1])
    ends = np.quantile(levels.ravel(), [0.05, 0.5, 0.95], weights=each, method="inverted_cdf")
    low, median, high = ends / truth
    miss = max(low - 1, 1 - high, 0)
    return {"covered": miss == 0, "score": high - low + 20 * miss, "error": np.log(median) ** 2}


def table(results, chosen, rules):
    rows = []
    for kind, name, truth, scores, levels in results:
        scores, alone = scores[chosen], np.eye(len(chosen))
        single = {"GEV alone": alone[0], "best alone": alone[scores.sum(axis=1).argmax()]}
        for rule, own in (single | {rule: by_rule(rule, scores) for rule in rules}).items():
            rows.append(
                {"rule": rule, "kind": kind, "law": name} | judged(truth, levels[chosen], own)
            )
    return pd.DataFrame(rows)


def report(rows):
    by_rule_ = rows.groupby("rule", sort=False)
    scores = pd.DataFrame({rule: own["score"].to_numpy() for rule, own in by_rule_})
    gev = scores["GEV alone"]
    ratio = scores.mean() / gev.mean()
    noise = (scores - np.outer(gev, ratio)).sem() / gev.mean()
    covered = rows.pivot_table("covered", "rule", "kind", sort=False)
    return covered.assign(
        covered=by_rule_["covered"].mean(),
        score=ratio,
        score_se=noise,
        rmse_of_log=by_rule_["error"].mean() ** 0.5,
    ).round(3)


def weights(records=600, seed=2):
    """Intervals for the 100-year level under each rule for weights, on records of known laws.

    The default rule was chosen on seed 1. The interval score is the width of the 90% interval, plus
    20 times any miss, over the true level. It is shown relative to the GEV's, and less is better.
    """
    results = list(fitted(records, seed))
    for title, chosen in LISTS.items():
        rows = table(results, chosen, RULES)
        shown = rows[rows["rule"].isin(["GEV alone", "plausible"])]
        by_law = shown.pivot_table(["covered", "score"], "law", "rule", sort=False).round(2)
        print(f"\n{title}", report(rows).to_string(), by_law.to_string(), sep="\n\n")


def at_each_station(maxima, sites, periods):
    """The levels of three laws and of their average, each as (site, period)."""
    levels = {}
    flowing = maxima[maxima["flow_m3s"] > 0]  # one year is 0, which LP3 alone would censor
    for station, own in flowing.groupby("station")["flow_m3s"]:
        options = {"draws": 250, "random_seed": int(station), "progressbar": False}
        fits = {k: pe.fit(own.to_numpy(), family=k, **options) for k in ("gev", "glo", "lp3")}
        for name, fit in (fits | {"average": pe.average(fits)}).items():
            found = fit.return_level_table(periods)
            for column in ("median", "predictive"):
                levels.setdefault(f"{name}, {column}", []).append(found[column])
    return {method: np.array(own) for method, own in levels.items()}


def rivers():
    """The benchmark on UK gauges of regions.py, on its first split."""
    gauged(1, at_each_station)


def peer(topic, name):
    return json.loads((VALIDATION.parent / "reference_peers.json").read_text())[topic][name]


def thresholds():
    """The Gulf of Mexico and the Nidd, at the candidates that threshr was given."""
    records = {"gulf": validation("gulf_of_mexico_hs.csv"), "nidd": pe.datasets.load("nidd_thresh")}
    for name, record in records.items():
        y, theirs = record.iloc[:, -1], peer("peaks", f"{name}_threshold")
        options, threshr = {"years_observed": theirs["years"], "random_seed": 1}, theirs["threshr"]
        choice = pe.choose_threshold(y, threshr["candidates"], **options)
        default = pe.choose_threshold(y, **options)
        rows = {
            "threshr, eqd": [threshr["best"], theirs["eqd"]["threshold"]]
            + threshr["level100_averaged_q025_50_975"]
        }
        for label, own in (("their candidates", choice), ("default candidates", default)):
            level = own.average().return_level_table(100).iloc[0][["lower", "median", "upper"]]
            rows[label] = [own.threshold, own.second_opinion, *level]
        columns = ["cross-validation", "discrepancy", "lower", "100-year level", "upper"]
        show(name, pd.DataFrame(rows, columns).T)
        behind = max(threshr["cv_score"]) - threshr["cv_score"][choice.table["score"].idxmax()]
        print(f"By threshr's scores, our choice is {behind:.2f} behind its own.")


def speed():
    """Processor seconds for 40 candidates, once the package is imported."""
    rain, choose = pe.datasets.load("rain"), pe.choose_threshold
    for call in ("first", "second"):
        began = time.process_time()
        choose(rain, np.linspace(15.05, 40.15, 40), run=1, per_year=365, random_seed=1)
        print(f"40 thresholds, {call} call: {time.process_time() - began:.1f} s")


def folsom():
    """Two seasons as two causes, beside the laws fitted by moments."""
    data, theirs = validation("folsom_seasonal_maxima.csv"), peer("averaging", "folsom")
    columns, options = ("oct_mar", "apr_sep", "annual"), {"random_seed": 1, "progressbar": False}
    fits = {k: pe.fit(data[k] / 1000, family="lp3", **options) for k in columns}
    annual, periods = fits.pop("annual"), theirs["periods"]
    both = pe.largest_of(fits)
    print(both)
    levels = {
        "largest_of": both.return_level_table(periods)["median"],
        "product, by moments": theirs["seasonal_lp3_product"]["level"],
        "annual maxima": annual.return_level_table(periods)["median"],
        "annual, by moments": theirs["single_lp3"]["level"],
        "chance of winter": both.summary(periods)["weight"]["oct_mar"],
    }
    show("Folsom, in thousands of cfs", levels)


STUDIES = {study.__name__: study for study in (speed, weights, rivers, thresholds, folsom)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", choices=STUDIES, help="by default, all of them")
    warnings.simplefilter("ignore", pe.ExtremesWarning)
    for name in parser.parse_args().studies or STUDIES:
        if VALIDATION.is_dir() or name in ("weights", "speed"):
            STUDIES[name]()
        else:
            print(f"Skipped {name}: the validation records are not beside this checkout.")
