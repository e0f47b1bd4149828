"""The low end of a record: low outliers, values at a floor, and zeros under a logarithm."""

from dataclasses import replace

import numpy as np
from scipy import special

from pymc_extremes.records.admitted.low_outliers import low_outliers
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.gate.values import FEWEST

# The gap above a floor is set beside this many spacings, once so many values lie at the floor.
_SPACINGS, _FEWEST_DRY, _ALARM = 10, 3, 0.01


def _highest(record: Observations) -> np.ndarray:
    """The most that each value can be, in the user's sign."""
    return record.scale.ends(record.lower, record.upper)[1]


def at_floor(record: Observations) -> np.ndarray:
    """Which values are censored at the floor."""
    if record.scale.floor is None:
        return np.zeros(len(record.lower), dtype=bool)
    return _highest(record) == record.scale.floor


def _low_threshold(record: Observations, choice: str | float, gate: Gate) -> float:
    if not isinstance(choice, str):
        return float(choice)
    try:
        # The gate has already asked about codes.
        return low_outliers(record.lower[record.gauged & record.exact], missing=[]).threshold
    except ValueError as error:
        message = f'low_outliers="{choice}" cannot test this record. {error}'
        gate.findings.append(Finding("low outliers untestable", message, fatal=True))
        return -np.inf


def _without_low_outliers(record: Observations, threshold: float) -> Observations:
    low = record.upper < threshold
    return replace(
        record,
        lower=np.where(low, -np.inf, record.lower),
        upper=np.where(low, threshold, record.upper),
        low_threshold=threshold if low.any() else None,
        set_aside=np.where(low & record.exact, record.lower, np.nan),
    )


def with_floor(record: Observations, floor: float) -> Observations:
    """The record with its values at the floor censored there."""
    lowest, highest = record.scale.ends(record.lower, record.upper)
    lower, upper = record.scale.ends(np.where(lowest <= floor, -np.inf, lowest), highest)
    return replace(record, lower=lower, upper=upper, scale=replace(record.scale, floor=floor))


def _dry_years_stand_apart(record: Observations) -> bool:
    """Whether the maxima at the floor are no continuation of those above it.

    No logarithm runs down to zero. Otherwise, under a smooth law, the gap above the floor is one
    more exponential spacing, and its ratio to the next ones follows an F distribution.
    """
    wet, scale = np.sort(record.lower[record.exact]), record.scale
    if at_floor(record).sum() < _FEWEST_DRY or len(wet) <= _SPACINGS:
        return False
    if scale.least_positive is not None:
        return True
    floor, lowest, later = scale.forward([scale.floor, wet[0], wet[_SPACINGS]])
    limit = special.fdtri(2, 2 * _SPACINGS, 1 - _ALARM)
    return lowest - floor > limit * (later - lowest) / _SPACINGS


def censor_low_values(record: Observations, request: Request, gate: Gate) -> Observations:
    """Apply ``low_outliers=`` and ``floor=``."""
    if gate.refusal or (request.low_outliers is None and request.floor is None):
        return record
    before, highest = np.isfinite(record.middle).sum(), _highest(record)
    if request.floor is not None and (highest < request.floor).any():
        message = (
            f"Row {record.labels[highest.argmin()]} is {highest.min():g}, below the floor "
            f"{request.floor:g}. Correct it, or lower the floor."
        )
        gate.findings.append(Finding("below the floor", message, fatal=True))
    if request.low_outliers is not None:
        threshold = _low_threshold(record, request.low_outliers, gate)
        record = _without_low_outliers(record, threshold)
    if request.floor is not None:
        record = with_floor(record, float(request.floor))
        positive = highest[(highest > 0) & (highest < np.inf)]
        if request.logarithm and request.floor == highest.min(initial=np.inf) == 0:
            least = float(positive.min(initial=np.inf))
            record = replace(record, scale=replace(record.scale, least_positive=least))
    left = np.isfinite(record.middle).sum()
    if left < FEWEST <= before:
        message = (
            f"{before - left} of the {before} values are low outliers or at the floor, which "
            f"leaves {left} to fit a law to, and a fit needs at least {FEWEST}. Use a "
            "longer record, or censor fewer."
        )
        gate.findings.append(Finding("too few values", message, fatal=True))
    elif request.low_outliers is None and not request.minima and _dry_years_stand_apart(record):
        message = (
            "The years at the floor stand apart from the others, so a law that has to reach both "
            'is likely to misjudge the high levels. Pass low_outliers="mgbt" as well.'
        )
        gate.findings.append(Finding("dry years stand apart", message))
    return record


def check_logarithm(record: Observations, gate: Gate) -> None:
    """Refuse a value that the law of a logarithm cannot give."""
    scale = record.scale
    if scale.logarithm is None:
        return
    if np.isfinite(record.threshold) and scale.to_user(record.threshold) <= 0:
        message = f"{scale.logarithm}({record.name}) needs a threshold above 0. Choose one."
        gate.findings.append(Finding("not positive", message, fatal=True))
    highest = _highest(record)
    bad = np.isfinite(highest) & (highest <= 0)
    if scale.least_positive is None and bad.any():
        cure = "Fit the values themselves, without a logarithm."
        if highest[bad].min() == 0 and record.lower.ndim == 1 and np.isinf(record.threshold):
            also = scale.either('low_outliers="mgbt" or ', "")
            cure = f"Pass {also}floor=0, so that dry years count only as being low."
        message = (
            f"{bad.sum()} of the values of {record.name} are zero or negative, and have no "
            f"logarithm. {cure}"
        )
        gate.findings.append(Finding("not positive", message, fatal=True))


def in_words(record: Observations) -> list[str]:
    """What was done with the low values, and what the law describes, a sentence to a line."""
    lines, scale = [], record.scale
    if record.set_aside is not None:
        count = np.isfinite(record.set_aside).sum()
        found = f"{count} censored below {record.low_threshold:g}" if count else "none"
        lines.append(f"Low outliers: {found}.")
    if scale.floor is not None:
        count, meaning = at_floor(record).sum(), "at or below it"
        if scale.least_positive is not None:
            meaning = f"below {scale.least_positive:g}, the least positive value"
        counted = f"; {count} censored as {meaning}" if count else ""
        lines.append(f"Floor: {scale.floor:g}{counted}.")
    if scale.logarithm:
        lines.append(
            f"The parameters describe {scale.logarithm}({record.name}); levels are in the data's "
            "units."
        )
    return lines
