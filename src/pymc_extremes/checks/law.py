"""Checks that the law describes the values: its tail, its shape, and each value by itself."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from pymc_extremes.checks.advice import sentence
from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.records.gate import Extremes
from pymc_extremes.records.gate.values import piled_up

_ALARM = 0.025  # on either side
_SURPRISE = 0.01  # the chance that a sound record holds a value so far out
_LEAST_CHANCE = 1e-12  # that is printed; a refit's draws cannot tell smaller ones apart
_MOST_NAMED = 5


def piles(evidence: Evidence) -> Iterator[Outcome]:
    """Zeros and ties, which no replicate of a continuous law has."""
    record = evidence.record
    values = record.scale.to_user(record.largest[record.exact])
    threshold = record.scale.to_user(record.threshold) if np.isfinite(record.threshold) else None
    for found in piled_up(Extremes(values, len(values), record.duration, record.sign, threshold)):
        message = found.message
        if evidence.advice.by_hand:
            message = (
                f"{message.split('. ')[0]}. Model a limit with pm.Censored, rounding with "
                "pe.Within, and true zeros with a pm.DiracDelta in a pm.Mixture."
            )
        yield Outcome("", message)


def tail(evidence: Evidence) -> Iterator[Outcome]:
    """The record's largest values, among those of its replicates."""
    p = {name: row[2] for name, row in evidence.tail.items()}
    more = ", ".join(f"{k} p = {value:.3f}" for k, value in p.items() if value < _ALARM)
    less = ", ".join(f"{k} p = {value:.3f}" for k, value in p.items() if value > 1 - _ALARM)
    finding, cure = "", sentence(evidence.advice.other_tail(lighter=not more))
    if more and less:
        finding = (
            f"The record's tail has another shape than the model's: it is more extreme in some "
            f"ways ({more}) and less in others ({less}). {sentence(evidence.advice.other_law())}"
        )
    elif more:
        finding = (
            f"The record is more extreme than the model expects ({more}): its tail may be too "
            f"light, and its levels too mild. {cure}"
        )
    elif less:
        finding = (
            f"The record is less extreme than the model expects ({less}): its tail may be too "
            f"heavy. {cure}"
        )
    yield Outcome("the extreme tail", finding)


def shape(evidence: Evidence) -> Iterator[Outcome]:
    """Kolmogorov's test that the PIT values are uniform."""
    n, finding = len(evidence.pit), ""
    distance = np.abs(np.sort(evidence.pit) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    if special.kolmogorov(np.sqrt(evidence.independent) * distance) < 2 * _ALARM:
        finding = (
            "The PIT values are not uniform, so the law's shape does not match the record's. "
            f"{sentence(evidence.advice.other_law())}"
        )
    yield Outcome("the law's shape", finding)


def _unlikely(evidence: Evidence, rows: np.ndarray, chances: np.ndarray, kind: str) -> str:
    rows = rows[np.argsort(chances[rows])[:_MOST_NAMED]]
    least = chances[rows[0]]
    chance = f"of {least:.0e}" if least > _LEAST_CHANCE else f"below {_LEAST_CHANCE:.0e}"
    return (
        f"The other values make row {', '.join(map(str, evidence.record.labels[rows]))} very "
        f"unlikely: they give so {kind} a value a chance {chance}. Check the record there."
    )


def outliers(evidence: Evidence) -> Iterator[Outcome]:
    """Values that a sound record of this length would seldom hold, given the others."""
    (milder, beyond), advice, record = evidence.chances, evidence.advice, evidence.record
    limit = _SURPRISE / (2 * len(beyond))
    if (rows := np.flatnonzero(beyond < limit)).size:
        yield Outcome(
            "outliers",
            f"{_unlikely(evidence, rows, beyond, 'extreme')} If it is right, the model has no "
            f"room for such events, and its levels may be too mild. "
            f"{sentence(advice.great_event())}",
        )
    # Peaks are commonest beside their threshold, so none can be too near it.
    if not np.isfinite(record.threshold) and (rows := np.flatnonzero(milder < limit)).size:
        finding = _unlikely(evidence, rows, milder, "mild")
        if advice.takes("low_outliers") and record.sign > 0 and record.exact[rows].all():
            above = record.largest[record.largest > record.largest[rows].max()]
            if above.size:
                finding += f" If it is right, {advice.censor_below(above.min())}."
        yield Outcome("outliers", finding)
    note = ""
    if (found := evidence.left_out) is not None and found.unreliable:
        note = (
            f"Row {found.named(found.unreliable, _MOST_NAMED)} may be less likely than its PIT and "
            f"CPO say: it sways the fit, which cannot be repeated without it because "
            f"{found.reason}."
        )
    yield Outcome("outliers", note=note)
