"""Tell at a glance which of many equally long records the gate would pass in silence.

A screen is a cheap condition that holds wherever its rule finds something. Only the records that a
screen stops are put to the rules themselves, and a rule without a screen stops them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_extremes.records.gate import RULES, Gate, lone, totals, values
from pymc_extremes.records.gate.codes import _CODES, _FILL, Missing
from pymc_extremes.records.gate.findings import Course, Extremes

_SHORT = 12  # values; every rule is put to a record with fewer


def like_a_code(given: np.ndarray) -> np.ndarray:
    """Which values are one of the usual codes."""
    single = given.astype(float).clip(-_FILL, _FILL).astype(np.float32)
    return _CODES.take(_CODES.searchsorted(single), mode="clip") == single


def _constant(course: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return ordered[:, -1] - ordered[:, 0] <= 1e-9 * np.abs(ordered[:, 0])


def _lone(course: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    found = np.zeros(len(ordered), bool)
    for side in (ordered, -ordered[:, ::-1]):
        # Each of the last values, beside the one before it.
        last, before = side[:, -lone.MOST_LONE :], side[:, -lone.MOST_LONE - 1 : -1]
        middle = side[:, [side.shape[1] // 2]]
        found |= ((last - middle > 5 * (before - middle)) | (5 * abs(last) < abs(before))).any(1)
    return found


def _piled(course: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    run = max(4, ordered.shape[1] // 10)
    return (ordered[:, run - 1 :] == ordered[:, : 1 - run]).any(axis=1) | (ordered[:, 1] == 0)


def _rising(course: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return (np.diff(course) < 0).mean(axis=1) < 0.2


# From the values in order of time, and sorted. None for a rule that is not about block maxima.
SCREENS: dict[Any, Callable[[np.ndarray, np.ndarray], np.ndarray] | None] = {
    values.enough: _constant,
    values.piled_up: _piled,
    values.rounded_at_threshold: None,
    lone.among_extremes: _lone,
    totals.accumulating: _rising,
}


def _passes(record: np.ndarray, per_year: float, sign: int, missing: Missing) -> bool:
    gate = Gate(missing)
    gate.numbers(record, "")
    gate.inspect(Extremes(record, len(record), len(record) / per_year, sign))
    gate.inspect(Course(record))
    return not gate.findings


def silent(records: np.ndarray, per_year: float, sign: int, missing: Missing) -> np.ndarray:
    """Which rows of finite block maxima have no finding."""
    rules, length = [*RULES[Extremes], *RULES[Course]], records.shape[1]
    stopped = np.ones(len(records), bool)
    if length >= _SHORT * max(per_year, 1) and all(rule in SCREENS for rule in rules):
        ordered, screens = np.sort(records), filter(None, map(SCREENS.get, rules))
        stopped = like_a_code(records).any(axis=1)
        stopped |= np.any([screen(records, ordered) for screen in screens], axis=0)
    passed = ~stopped
    passed[stopped] = [_passes(record, per_year, sign, missing) for record in records[stopped]]
    return passed
