"""Whether the yearly numbers of peaks are as the model's Poisson counts would be."""

import numpy as np

from pymc_extremes.checks.timing import unit
from pymc_extremes.posterior.draws import Posterior

NAME = "the yearly numbers of peaks"
_FEWEST_YEARS = 5
_SCATTER_ALARM, _TREND_ALARM = 0.025, 0.01


def count_findings(posterior: Posterior, rng: np.random.Generator) -> list[str] | None:
    """What is wrong with the counts, or None if there are too few to test."""
    counts = posterior.counts()
    if counts is None or len(counts.observed) < _FEWEST_YEARS:
        return None
    ours, theirs = (
        (numbers - counts.expected) / np.sqrt(np.maximum(counts.expected, 1e-12))
        for numbers in (counts.observed, counts.replicate(rng))
    )
    found, time = [], unit(np.arange(len(counts.observed), dtype=float))
    if (p := np.mean((theirs**2).sum(axis=1) >= (ours**2).sum(axis=1))) < _SCATTER_ALARM:
        found.append(
            f"The yearly numbers of peaks vary more than a Poisson count does (p = {p:.3f}), so "
            "the intervals are too narrow. Decluster with a longer run, or add a covariate."
        )
    if (p := np.mean(np.abs(unit(theirs) @ time) >= np.abs(unit(ours) @ time))) < _TREND_ALARM:
        found.append(
            f"The yearly numbers of peaks have a trend that the model lacks (p = {p:.3f}). Use "
            'family="pp", with "year" in the formula.'
        )
    return found
