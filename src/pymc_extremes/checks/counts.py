"""Whether the peaks of each year and season are as many as the model's Poisson rate says."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.checks.timing import unit
from pymc_extremes.records.time.watch import SEASONS, season_of
from pymc_extremes.schemes.base import Counts

NAME = "the yearly numbers of peaks"
SEASONS_NAME = "each season's share of the peaks"
_FEWEST_YEARS = 5
_SCATTER_ALARM, _TREND_ALARM, _SEASON_ALARM = 0.025, 0.01, 0.01
_CYCLE = "s(day_of_year, period=365.25)"


def yearly_numbers(evidence: Evidence) -> Iterator[Outcome]:
    """Their scatter and their trend, if there are enough to test."""
    counts, rng = evidence.posterior.counts(), evidence.rng
    if counts is None or (exposure := evidence.record.exposure) is None:
        return
    gauged = np.unique(exposure.span[exposure.gauged])
    if len(gauged) < _FEWEST_YEARS:
        return
    counts = Counts(counts.observed[gauged], counts.expected[:, gauged])
    ours, theirs = (
        (numbers - counts.expected) / np.sqrt(np.maximum(counts.expected, 1e-12))
        for numbers in (counts.observed, counts.replicate(rng))
    )
    time = unit(np.arange(len(counts.observed), dtype=float))
    p = np.mean((theirs**2).sum(axis=1) >= (ours**2).sum(axis=1))
    if p < _SCATTER_ALARM and evidence.record.cluster_name != "year":
        yield Outcome(
            NAME,
            f"The yearly numbers of peaks vary more than a Poisson count does (p = {p:.3f}), so "
            "the intervals are too narrow. Decluster with a longer run, add a covariate, or pass "
            'cluster="year".',
        )
    if (p := np.mean(np.abs(unit(theirs) @ time) >= np.abs(unit(ours) @ time))) < _TREND_ALARM:
        cure = f'Add "{"s(year)" if "year" in exposure.cells else "year"}" to rate=.'
        if not len(exposure.cells.columns):
            cure = 'Use family="pp", with "year" in the formula, or pass rate="~ year".'
        if evidence.advice.role == "location":
            cure = f'Add "{"s(year)" if evidence.advice.has("year") else "year"}" to the formula.'
        yield Outcome(
            NAME,
            f"The yearly numbers of peaks have a trend that the model lacks (p = {p:.3f}). {cure}",
        )
    yield Outcome(NAME)


def seasonal_shares(evidence: Evidence) -> Iterator[Outcome]:
    """How the peaks divide among the seasons, against the time observed in each and its rate."""
    arrivals, rng = evidence.posterior.arrivals, evidence.rng
    if arrivals is None or (time := arrivals.time).month is None or time.month_of_peak is None:
        return
    count = len(SEASONS.categories)
    seasons = np.where(time.gauged, season_of(time.month).codes, count)
    expected = arrivals.expected(seasons, weighted=False)[:, :count]
    months = time.month_of_peak[evidence.record.gauged]
    if (seen := np.flatnonzero(expected.any(axis=0))).size < 2:
        return
    observed = np.bincount(season_of(months).codes, minlength=count)[seen]
    shares = expected[:, seen] / expected.sum(axis=1, keepdims=True)
    means = np.maximum(len(months) * shares, 1e-12)
    replicated = rng.multinomial(len(months), shares)
    ours, theirs = ((numbers - means) ** 2 / means for numbers in (observed, replicated))
    if evidence.record.cluster is not None:  # peaks that share a storm come together
        days = np.column_stack([evidence.record.clusters()[0][evidence.record.gauged], months])
        sizes = np.unique(days, axis=0, return_counts=True)[1]
        theirs = theirs * (sizes @ sizes) / sizes.sum()
    finding = ""
    if (p := float(np.mean(theirs.sum(axis=1) >= ours.sum(axis=1)))) < _SEASON_ALARM:
        worst = ours.mean(axis=0).argmax()
        cure = f'pass rate="~ {_CYCLE}"'
        if evidence.advice.role == "location":
            cure = f'add "{_CYCLE}" to the formula'
        finding = (
            f"A season's share of the peaks is not what the model expects (p = {p:.3f}): "
            f"{SEASONS.categories[seen[worst]]} has {observed[worst] / len(months):.0%} of them, "
            f"and not {shares[:, worst].mean():.0%}. The level of one season is then wrong, and "
            f"the year's may be if the sizes differ too. To model the season, {cure}."
        )
    yield Outcome(SEASONS_NAME, finding)
