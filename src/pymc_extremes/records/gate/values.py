"""Rules on the values that are about to be fitted."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Extremes, Finding

_FEWEST = 5


def enough(record: Extremes) -> Iterator[Finding]:
    """A fit needs some values that differ, and a useful fit some years."""
    values = record.values
    if len(values) < _FEWEST:
        yield Finding(
            "too few values",
            f"Only {len(values)} usable values, but a fit needs at least {_FEWEST}, and a useful "
            "one 20 or more. Use a longer record.",
            fatal=True,
        )
    elif np.ptp(values) <= 1e-13 * np.abs(values).max():
        yield Finding(
            "constant",
            "The values are constant, so no spread can be estimated. Check that this is the right "
            "column.",
            fatal=True,
        )
    elif record.rows < 10 or record.years < 5:
        yield Finding(
            "very short record",
            f"The record is very short ({record.rows} values in {record.years:.3g} years), so its "
            "levels rest mostly on the priors. Use a longer one, or priors that you can defend.",
        )


def _zeros(count: int, record: Extremes) -> Finding:
    total = len(record.values)
    if record.sign < 0:
        cure = "Pass floor=0, so that they count as dry and no level falls below zero."
    else:
        cure = 'If they are dry years, pass low_outliers="mgbt", so that they count only as low.'
    if total > 100 and count > total / 5:
        cure += " If this is a raw series with dry days, take its extremes with pe.block_maxima."
    return Finding(
        "many zeros",
        f"{count} of the {total} values are zero. A continuous law has no such pile, and bends "
        f"its tail to reach it. {cure} If they stand for gaps, pass missing=[0].",
    )


def piled_up(record: Extremes) -> Iterator[Finding]:
    """Dry years, detection limits, filled gaps and coarse rounding all leave equal values."""
    values = record.values if record.measured is None else record.measured
    distinct, counts = np.unique(values, return_counts=True)
    total, of_blocks = len(values), record.threshold is None
    if len(distinct) < 2:
        return
    second, most = np.sort(counts)[-2:]
    # Rounded peaks are commonest beside their threshold, and rightly so.
    at_an_end = of_blocks and total > 100 and counts[[0, -1]].max() > total / 5
    if of_blocks and distinct[0] == 0 and counts[0] > 1:
        yield _zeros(counts[0], record)
    elif total >= 10 and counts @ (counts - 1) > total * (total - 1) / 4:  # a quarter of all pairs
        cure = ", or give each its rounding interval with bounds=" if of_blocks else ""
        yield Finding(
            "many ties",
            f"The {total} values have many ties: they take only {len(distinct)} distinct values, "
            f"and {most} equal {distinct[counts.argmax()]:g}. That says little about a tail. Use "
            f"values with more digits{cure}.",
        )
    elif at_an_end or (most >= max(5, total / 10) and most > 3 * second):
        value = distinct[counts.argmax()]
        cure = " If it is a detection limit, pass those rows as bounds=."
        if not of_blocks:
            cure = f" If the gauge reads no further, extract the peaks with cap={value:g}."
        yield Finding(
            "many ties",
            f"The values have many ties: {most} of {total} equal {value:g}. If that number fills "
            f"gaps, pass missing=[{value:g}].{cure}",
        )


def _rounding(record: Extremes) -> tuple[float, float]:
    """The step of coarsely rounded peaks, and how far their true cut lies beyond the threshold."""
    if record.threshold is None:
        return 0.0, 0.0
    excess = record.sign * (record.values - record.threshold)
    distinct = np.unique(excess.round(12))
    if not 3 <= len(distinct) <= 0.7 * len(excess):
        return 0.0, 0.0
    step = np.diff(distinct[:8]).min()
    shift = distinct[0] - step * np.floor(distinct[0] / step - 1e-4) - step / 2
    return (step, shift) if abs(shift) > 0.05 * excess.mean() else (0.0, 0.0)


def rounding_shift(record: Extremes) -> float:
    """What to add to the threshold of coarsely rounded peaks, to put it where they were cut."""
    return float(record.sign * _rounding(record)[1])


def rounded_at_threshold(record: Extremes) -> Iterator[Finding]:
    """Rounded peaks were really cut halfway between two values that can be recorded."""
    step, shift = _rounding(record)
    if shift and record.threshold is not None:
        excess = record.sign * (record.values - record.threshold)
        yield Finding(
            "coarse peaks",
            f"The peaks are rounded to steps of {step:.4g}, which is coarse beside their mean "
            f"excess of {excess.mean():.3g}, and this biases the tail. Put the threshold halfway "
            "between two values that can be recorded: "
            f"threshold={record.threshold + record.sign * shift:.7g} keeps the same peaks.",
        )
