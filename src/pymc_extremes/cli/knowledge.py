"""Knowledge from outside the record: from its flags to `Model`'s keywords."""

import argparse
import math
from typing import Any

import pymc_extremes as pe

_SKEWED = ("lp3", "pearson3")


def _period(words: list[str]) -> Any:
    try:
        threshold, first, last, *rest = words
        pairs = [word.split("=") for word in rest]
        floods = {int(year): tuple(map(float, flow.split(":"))) for year, flow in pairs}
        period = pe.Historical(float(threshold), (int(first), int(last)), floods)
    except ValueError:
        raise ValueError(
            f"Cannot read --historical {' '.join(words)}. Give the perception threshold, the first "
            "and last year, and then any floods as YEAR=FLOW or YEAR=LOWER:UPPER."
        ) from None
    if len(floods) < len(pairs):
        raise ValueError("--historical lists a year twice. Give that year's largest flood.")
    return period


def _normal(mean: float, spread: float, flag: str) -> Any:
    import pymc as pm

    if not (math.isfinite(mean) and 0 < spread < math.inf):
        raise ValueError(f"{flag} needs finite numbers, and the last must be above 0.")
    return pm.Normal.dist(mean, spread)


def outside_knowledge(args: argparse.Namespace, family: str) -> dict[str, Any]:
    """The keywords ``priors`` and ``historical``, where the flags give any."""
    priors = {}
    for period, mean, sd in args.level_prior or ():
        if (name := f"level_{period:.10g}") in priors:
            raise ValueError(f"--level-prior gives the {period:g}-year level twice. Keep one.")
        priors[name] = _normal(mean, sd, "--level-prior")
    if args.regional_skew:
        if not set(_SKEWED) & set(args.families):
            raise ValueError("--regional-skew needs --family lp3, or pearson3.")
        skew, error = args.regional_skew
        if family in _SKEWED:
            priors["skew"] = _normal(skew, math.sqrt(max(error, 0)), "--regional-skew")
    given = {"priors": priors, "historical": [_period(words) for words in args.historical or ()]}
    return {name: value for name, value in given.items() if value}
