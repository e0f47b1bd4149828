"""Whether the yearly numbers of peaks are as the model's Poisson counts would be."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.checks.timing import unit

NAME = "the yearly numbers of peaks"
_FEWEST_YEARS = 5
_SCATTER_ALARM, _TREND_ALARM = 0.025, 0.01


def yearly_numbers(evidence: Evidence) -> Iterator[Outcome]:
    """Their scatter and their trend, if there are enough to test."""
    counts, rng = evidence.posterior.counts(), evidence.rng
    if counts is None or len(counts.observed) < _FEWEST_YEARS:
        return
    ours, theirs = (
        (numbers - counts.expected) / np.sqrt(np.maximum(counts.expected, 1e-12))
        for numbers in (counts.observed, counts.replicate(rng))
    )
    time = unit(np.arange(len(counts.observed), dtype=float))
    if (p := np.mean((theirs**2).sum(axis=1) >= (ours**2).sum(axis=1))) < _SCATTER_ALARM:
        yield Outcome(
            NAME,
            f"The yearly numbers of peaks vary more than a Poisson count does (p = {p:.3f}), so "
            "the intervals are too narrow. Decluster with a longer run, or add a covariate.",
        )
    if (p := np.mean(np.abs(unit(theirs) @ time) >= np.abs(unit(ours) @ time))) < _TREND_ALARM:
        cure = 'Use family="pp", with "year" in the formula.'
        if evidence.advice.role == "location":
            cure = f'Add "{"s(year)" if evidence.advice.has("year") else "year"}" to the formula.'
        yield Outcome(
            NAME,
            f"The yearly numbers of peaks have a trend that the model lacks (p = {p:.3f}). {cure}",
        )
    yield Outcome(NAME)
