"""Rules on the values that are about to be fitted.

benchmarks/gate.py measures how often these limits flag a sound record.
"""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Extremes, Finding

FEWEST = 5  # values: more than any law has parameters
_SHORT_ROWS, _SHORT_YEARS = 10, 5  # below either, the priors say more than the record
_ROUNDING = 1e-13  # of a value: a range so small is left by arithmetic
# In more rows than most records of years have, such a share of one value suggests a raw series.
_MANY_ROWS, _LARGE_SHARE = 100, 0.2
_TIED_PAIRS = 0.25  # of all pairs, as with four equally common values
_PILE, _PILE_SHARE, _ABOVE_THE_NEXT = 5, 0.1, 3  # rounding alone makes neighbours about as common
# Peaks count as rounded if they take some distinct values but no more than this share. The step is
# read among the lowest, which are dense enough to leave none out.
_FEWEST_STEPS, _DISTINCT_SHARE, _LOWEST = 3, 0.7, 8
_ON_A_STEP = 1e-4  # of a step: a threshold so near to one is on it
_NOTABLE_SHIFT = 0.05  # of the mean excess, and so about that share of the scale


def enough(record: Extremes) -> Iterator[Finding]:
    """A fit needs some values that differ, and a useful fit some years."""
    values = record.values
    if len(values) < FEWEST:
        yield Finding(
            "too few values",
            f"Only {len(values)} usable values, but a fit needs at least {FEWEST}, and a useful "
            "one 20 or more. Use a longer record.",
            fatal=True,
        )
    elif np.ptp(values) <= _ROUNDING * np.abs(values).max():
        yield Finding(
            "constant",
            "The values are constant, so no spread can be estimated. Check that this is the right "
            "column.",
            fatal=True,
        )
    elif record.rows < _SHORT_ROWS or record.years < _SHORT_YEARS:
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
    if total > _MANY_ROWS and count > _LARGE_SHARE * total:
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
    at_an_end = of_blocks and total > _MANY_ROWS and counts[[0, -1]].max() > _LARGE_SHARE * total
    is_pile = most >= max(_PILE, _PILE_SHARE * total) and most > _ABOVE_THE_NEXT * second
    # A gauge's limit holds a small share of many peaks, but far more than the values beside it.
    inward = np.arange(len(counts))[:: -record.sign]
    top, beside = counts[inward[0]], counts[inward[1:4]].max()
    is_cap = not of_blocks and top >= _PILE and top > _ABOVE_THE_NEXT * beside
    if of_blocks and distinct[0] == 0 and counts[0] > 1:
        yield _zeros(counts[0], record)
    elif total >= _SHORT_ROWS and counts @ (counts - 1) > _TIED_PAIRS * total * (total - 1):
        cure = ", or give each its rounding interval with bounds=" if of_blocks else ""
        yield Finding(
            "many ties",
            f"The {total} values have many ties: they take only {len(distinct)} distinct values, "
            f"and {most} equal {distinct[counts.argmax()]:g}. That says little about a tail. Use "
            f"values with more digits{cure}.",
        )
    elif at_an_end or is_pile or is_cap:
        place = inward[0] if is_cap else counts.argmax()
        value, most = distinct[place], counts[place]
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
    if not _FEWEST_STEPS <= len(distinct) <= _DISTINCT_SHARE * len(excess):
        return 0.0, 0.0
    step = np.diff(distinct[:_LOWEST]).min()
    shift = distinct[0] - step * np.floor(distinct[0] / step - _ON_A_STEP) - step / 2
    return (step, shift) if abs(shift) > _NOTABLE_SHIFT * excess.mean() else (0.0, 0.0)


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
