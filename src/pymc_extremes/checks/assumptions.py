"""Tests that the years are alike and independent. A new one is a row of `ASSUMPTIONS`.

Each statistic is a correlation of the residuals' normal scores, as (draw, row), so that a fault in
the law's shape hardly moves it. The alarms are set so that all the checks together speak of fewer
than one sound record in ten; benchmarks/checks.py measures that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_extremes.checks.timing import Timing, unit
from pymc_extremes.posterior.draws import Posterior

_SHORTEST_SIDE = 0.1  # of the record, on either side of a step


@dataclass(frozen=True)
class Context:
    """What a finding is worded from."""

    posterior: Posterior
    timing: Timing
    scores: np.ndarray  # each value's mean over the draws, as (1, row)

    @property
    def course(self) -> np.ndarray:
        """In the user's sign."""
        return self.posterior.observations.sign * self.timing.course(self.scores)

    def add(self, term: str) -> str:
        """How to put a term into this kind of model."""
        located = "location" in self.posterior.scheme.roles
        how = f'add "{term}" to the formula' if located else f'pass scale="~ {term}"'
        return how if self.timing.dated else f"give the data a column year, and {how}"


@dataclass(frozen=True)
class Assumption:
    """A statistic, when it can be tested, and what to say if the record's stands out."""

    name: str
    statistic: Callable[[np.ndarray, Timing], np.ndarray]
    applies: Callable[[Timing], bool]
    finding: Callable[[Context], str]  # with {p} for the p-value
    alarm: float
    two_sided: bool = False


def _trend(scores: np.ndarray, timing: Timing) -> np.ndarray:
    return timing.course(scores) @ unit(timing.times)


def _trend_found(found: Context) -> str:
    direction = "rise" if (found.course @ unit(found.timing.times)).item() > 0 else "fall"
    along = "over the years" if found.timing.dated else "in the order of the rows"
    return (
        f"The values {direction} {along}, in a trend that the model lacks ({{p}}), so its levels "
        f"hold for no one year. To model it, {found.add('year')}."
    )


def _steps(course: np.ndarray) -> np.ndarray:
    """The correlation with a step after each group; 0 too near the ends."""
    count = course.shape[1]
    before = np.arange(1, count)
    inside = np.minimum(before, count - before) >= max(_SHORTEST_SIDE * count, 3)
    return inside * np.abs(course.cumsum(axis=1)[:, :-1]) / np.sqrt(before * (1 - before / count))


def _step(scores: np.ndarray, timing: Timing) -> np.ndarray:
    return _steps(timing.course(scores)).max(axis=1)


def _step_found(found: Context) -> str:
    timing, first = found.timing, _steps(found.course).argmax() + 1
    row = found.posterior.observations.labels[timing.rows[timing.starts[first]]]
    when = f"{timing.times[first]:.0f}" if timing.dated else f"row {row}"
    term = f"I(year >= {when if timing.dated else '...'})"
    return (
        f"The values shift, as in a step, from about {when} ({{p}}). If a dam, the land or the "
        f"gauge changed then, fit the later years alone, or {found.add(term)}."
    )


def _serial(scores: np.ndarray, timing: Timing) -> np.ndarray:
    course = timing.course(scores)
    return (course[:, 1:] * course[:, :-1]).sum(axis=1)


def _serial_found(found: Context) -> str:
    return (
        "Each value is like the one before it ({p}). That is serial dependence, unless a trend or "
        f"a step explains it, and it makes the intervals too narrow. To model it, "
        f"{found.add('ar(year)')}."
    )


def _within_years(scores: np.ndarray, timing: Timing) -> np.ndarray:
    """The mean correlation of two values of one year."""
    values, counts = unit(scores[:, timing.rows]), timing.counts
    products = (np.add.reduceat(values, timing.starts, axis=1) ** 2).sum(axis=1) - 1
    return products * counts.sum() / (counts @ (counts - 1))


def _within_years_found(found: Context) -> str:
    cure = 'If they are stations or durations that share storms, pass cluster="year".'
    if "cluster" not in found.posterior.scheme.options:
        cure = "Decluster with a longer run=, or add a covariate for stormy years."
    return "The rows of one year are dependent ({p}), so the intervals are too narrow. " + cure


def _in_order(timing: Timing) -> bool:
    return timing.in_order


def _shares_years(timing: Timing) -> bool:
    return int(np.sum(timing.counts > 1)) >= 5 and not timing.allowed_for


ASSUMPTIONS = [
    Assumption("trend", _trend, _in_order, _trend_found, 0.025, two_sided=True),
    Assumption("step", _step, _in_order, _step_found, 0.015),
    Assumption("serial dependence", _serial, _in_order, _serial_found, 0.01),
    Assumption("dependence within years", _within_years, _shares_years, _within_years_found, 0.01),
]
