"""Intervals for the 100-year level under each rule for weights, on records of known laws.

Run: python benchmarks/averaging.py [--records N] [--seed N]

The default rule was chosen on seed 0. The interval score is the width of the 90% interval, plus 20
times any miss, over the true level. It is shown relative to the GEV's, and less is better.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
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
        weights = {"GEV alone": alone[0], "best alone": alone[scores.sum(axis=1).argmax()]}
        for rule, own in (weights | {rule: by_rule(rule, scores) for rule in rules}).items():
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=900)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pe.ExtremesWarning)
    results = list(fitted(arguments.records, arguments.seed))
    for title, chosen in LISTS.items():
        rows = table(results, chosen, RULES)
        shown = rows[rows["rule"].isin(["GEV alone", "plausible"])]
        by_law = shown.pivot_table(["covered", "score"], "law", "rule", sort=False).round(2)
        print(f"\n{title}", report(rows).to_string(), by_law.to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
