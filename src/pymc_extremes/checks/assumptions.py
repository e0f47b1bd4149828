"""Tests that the years are alike and independent. A new one is a row of `ASSUMPTIONS`.

Each statistic is a correlation of the residuals' normal scores, as (draw, row), so that a fault in
the law's shape hardly moves it. The alarms are set so that all the checks together speak of fewer
than one sound record in ten; benchmarks/checks.py measures that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pymc_extremes.checks.evidence import Evidence, Outcome, Statistic
from pymc_extremes.checks.timing import Timing, unit

_SHORTEST_SIDE = 0.1  # of the record, on either side of a step
_FEWEST_SHARED = 5  # years with several rows


@dataclass(frozen=True)
class Assumption:
    """A statistic, when it can be tested, and what to say if the record's stands out."""

    name: str
    statistic: Statistic
    applies: Callable[[Timing], bool]
    finding: Callable[[Evidence], str]  # with {p} for the p-value
    alarm: float
    two_sided: bool = False
    of_dependence: bool = False  # which a potential may describe, unseen by the residuals


def _course(found: Evidence) -> np.ndarray:
    return found.record.scale.to_user(found.timing.course(found.scores))


def _column(found: Evidence) -> str:
    name = found.timing.name or "year"
    return name if name.isidentifier() else f"`{name}`"


def _add(found: Evidence, term: str, in_words: str) -> str:
    how = found.advice.add(term, in_words)
    if found.advice.by_hand or found.timing.is_column:
        return how
    return f"give the data a column {_column(found)}, and {how}"


def _trend(scores: np.ndarray, timing: Timing) -> np.ndarray:
    return timing.course(scores) @ unit(timing.times)


def _trend_found(found: Evidence) -> str:
    direction = "rise" if (_course(found) @ unit(found.timing.times)).item() > 0 else "fall"
    along = "over the years" if found.timing.dated else "in the order of the rows"
    time = _column(found)
    term = f"s({time})" if found.advice.has(time) else time
    return (
        f"The values {direction} {along}, in a trend that the model lacks ({{p}}), so its levels "
        f"hold for no one year. To model it, {_add(found, term, 'a slope in time')}."
    )


def _steps(course: np.ndarray) -> np.ndarray:
    """The correlation with a step after each group; 0 too near the ends."""
    count = course.shape[1]
    before = np.arange(1, count)
    inside = np.minimum(before, count - before) >= max(_SHORTEST_SIDE * count, 3)
    return inside * np.abs(course.cumsum(axis=1)[:, :-1]) / np.sqrt(before * (1 - before / count))


def _step(scores: np.ndarray, timing: Timing) -> np.ndarray:
    return _steps(timing.course(scores)).max(axis=1)


def _step_found(found: Evidence) -> str:
    timing, first = found.timing, _steps(_course(found)).argmax() + 1
    row = found.record.labels[timing.rows[timing.starts[first]]]
    when = f"{timing.times[first]:.10g}" if timing.dated else f"row {row}"
    term = f"I({_column(found)} >= {when if timing.dated else '...'})"
    return (
        f"The values shift, as in a step, from about {when} ({{p}}). If a dam, the land or the "
        f"gauge changed then, fit the later years alone, or {_add(found, term, 'a step there')}."
    )


def _serial(scores: np.ndarray, timing: Timing) -> np.ndarray:
    course = timing.course(scores)
    return (course[:, 1:] * course[:, :-1]).sum(axis=1)


def _serial_found(found: Evidence) -> str:
    term = f"ar({_column(found)}{', 2' * found.advice.has(f'ar({_column(found)})')})"
    return (
        "Each value is like the one before it ({p}). That is serial dependence, unless a trend or "
        f"a step explains it, and it makes the intervals too narrow. To model it, "
        f"{_add(found, term, 'an autoregressive term')}."
    )


def _within_years(scores: np.ndarray, timing: Timing) -> np.ndarray:
    """The mean correlation of two values of one year."""
    values, counts = unit(scores[:, timing.rows]), timing.counts
    products = (np.add.reduceat(values, timing.starts, axis=1) ** 2).sum(axis=1) - 1
    return products * counts.sum() / (counts @ (counts - 1))


def _within_years_found(found: Evidence) -> str:
    name, record = found.timing.name or "year", found.record
    if found.advice.by_hand:
        cure = (
            f"If they are stations that share storms, give from_pymc each row's {name} as "
            f'cluster="{name}" or as an array, or model the dependence.'
        )
    elif not found.advice.takes("cluster"):
        cure = "Decluster with a longer run=, or add a covariate for stormy years."
    else:
        instead = "" if record.cluster is None else f" in place of {record.cluster_name}"
        cure = (
            f'If they are stations or durations that share storms, pass cluster="{name}"{instead}.'
        )
    return "The rows of one year are dependent ({p}), so the intervals are too narrow. " + cure


def _in_order(timing: Timing) -> bool:
    return timing.in_order


def _shares_years(timing: Timing) -> bool:
    return int(np.sum(timing.counts > 1)) >= _FEWEST_SHARED and not timing.allowed_for


ASSUMPTIONS = [
    Assumption("trend", _trend, _in_order, _trend_found, 0.025, two_sided=True),
    Assumption("step", _step, _in_order, _step_found, 0.015),
    Assumption("serial dependence", _serial, _in_order, _serial_found, 0.01, of_dependence=True),
    Assumption(
        "dependence within years",
        _within_years,
        _shares_years,
        _within_years_found,
        0.01,
        of_dependence=True,
    ),
]


def statistics(timing: Timing) -> dict[str, Statistic]:
    """Those that a record allows."""
    return {test.name: test.statistic for test in ASSUMPTIONS if test.applies(timing)}


def in_time(evidence: Evidence) -> Iterator[Outcome]:
    """The order of the rows can reveal a fault, but only known times can rule one out."""
    timing, potentials, untimed = evidence.timing, evidence.fitted.origin.data_potentials, ""
    if not timing.in_order:
        untimed = "The record has too few years, or no order in time, to test for change."
        yield Outcome("", note=untimed + " Pass time= if it has one." * (not timing.dated))
    elif not timing.dated:
        untimed = (
            "The time of each row is not known, so the check could not test for change or "
            "dependence over the years, other than in the order of the rows. Pass time=."
        )
    for test in (test for test in ASSUMPTIONS if test.applies(timing)):
        ours, theirs = draws = evidence.found[test.name]
        p = float(np.mean(theirs >= ours))
        if test.two_sided:
            p, draws = 2 * min(p, 1 - p), evidence.record.scale.to_user(draws)
        finding, note = "", "" if timing.dated else untimed
        if p < test.alarm and test.of_dependence and potentials:
            note = (
                f"The residuals show {test.name} (p = {p:.3f}). The model's potential "
                f"{', '.join(potentials)} was not looked at, and may describe it."
            )
        elif p < test.alarm:
            finding = test.finding(evidence).replace("{p}", f"p = {p:.3f}")
        observed, replicated = np.median(draws, axis=1)
        yield Outcome(test.name, finding, note, (observed, replicated, p), draws)
