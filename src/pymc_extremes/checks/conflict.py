"""Whether the data reject a prior, for any number of records or parameters at once.

Draws lie on the last axis. Three steps each pass on a few to the next: whether the prior `presses`
on the draws at all; where they would be `released` without it; and whether that `overrules`.

The test is that of Marshall and Spiegelhalter: the chance that a value from the prior lies beyond
one from the likelihood alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.families import Family

PERIOD = 100.0  # of the design level
FEWEST_DRAWS = 100
_HEAVIEST = 5.0  # tail index that is tried
# The chances below which a prior is rejected, if it makes the level milder and if more severe. The
# first error is the one that breaks a dam. benchmarks/conflict.py measures what they miss and cost.
ALARM_IF_MILDER, ALARM_IF_SEVERER = 0.045, 0.005
_MARKED = np.log(1.2)  # a change in the logarithm of the level's height above a typical value
_BEYOND_DOUBT = 0.001  # below this chance, half that change is enough
_PROBES = np.array([-2.0, 0.0, 2.0])  # in posterior standard deviations, as is the grid
_PRESSURE = 0.8  # between probes; a prior that changes less moves the draws by under 0.4 of them
_STEPS = np.linspace(-9, 9, 241)
_GRID, _LOG_WIDTHS = np.sinh(_STEPS), np.log(np.cosh(_STEPS))
# The data's share of the posterior's precision. The draws cannot tell a smaller one from none.
_LEAST_SHARE = 0.1
_ITERATIONS = 8
_LOWEST = 0.05  # of the usual height; lower draws count as this, so that all have a logarithm

type LogPrior = Callable[[np.ndarray], np.ndarray]  # with points on the last axis


def tail_limits(family: Family) -> tuple[float, float]:
    """The tail indices that a prior may allow, if the likelihood is to stay bounded."""
    lower, upper = np.clip(family.bounded_tails, *family.shape_range)
    return float(lower), float(min(upper, _HEAVIEST))


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = values.mean(axis=-1, keepdims=True, dtype=float)
    centred = values - mean
    return mean, np.sqrt(np.vecdot(centred, centred)[..., None] / values.shape[-1])


def _masses(logs: np.ndarray) -> np.ndarray:
    # The exponential is slow where it underflows.
    masses = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -200))
    return masses / masses.sum(axis=-1, keepdims=True)


def presses(values: np.ndarray, log_prior: LogPrior) -> np.ndarray:
    """Whether the prior is steep, narrow or at its end among the draws."""
    mean, sd = _moments(values)
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff(log_prior(mean + sd * _PROBES)))
    return ~(changes.max(axis=-1) < _PRESSURE) & (sd[..., 0] > 0)


@dataclass(frozen=True)
class Released:
    """A parameter without its prior. Masses lie on a grid of `points`, on the last axis."""

    points: np.ndarray
    prior: np.ndarray
    below: np.ndarray  # the chance of being below each point
    share: np.ndarray  # of the posterior's precision that is the data's

    @property
    def p_value(self) -> np.ndarray:
        beyond = (self.prior * self.below).sum(axis=-1)
        return np.minimum(beyond, 1 - beyond)

    def quantile(self, probability: float) -> np.ndarray:
        last = self.points.shape[-1] - 1
        after = (self.below < probability).sum(axis=-1, keepdims=True).clip(1, last)
        (a, b), (low, high) = (
            [np.take_along_axis(v, i, axis=-1)[..., 0] for i in (after - 1, after)]
            for v in (self.points, self.below)
        )
        return a + (b - a) * ((probability - low) / np.maximum(high - low, 1e-300)).clip(0, 1)


def released(
    values: np.ndarray, log_prior: LogPrior, limits: tuple[Any, Any], stretch: Any = 1.0
) -> Released:
    """Estimate that from the draws alone, within the `limits` that the parameter has in any case.

    The likelihood is taken for the normal curve that, times the prior, gives the draws' mean and
    variance. `stretch` widens it, for rows that depend on each other.
    """
    mean, sd = _moments(values)
    points = mean + sd * _GRID
    with np.errstate(invalid="ignore"):
        log_mass = log_prior(points) + _LOG_WIDTHS
    log_mass = np.where(log_mass < np.inf, np.maximum(log_mass, -1e30), -1e30)
    slope, share = np.zeros_like(mean), np.ones_like(mean)
    for _ in range(_ITERATIONS):
        mass = _masses(log_mass + _GRID * (slope - share * (_GRID / 2)))
        centre = np.vecdot(mass, _GRID)[..., None]
        variance = np.maximum(np.vecdot(mass, _GRID**2)[..., None] - centre**2, 0.1)
        slope = slope - centre / variance
        share = np.maximum(share + 1 - 1 / variance, _LEAST_SHARE)
    likelihood = _LOG_WIDTHS - share * ((_GRID - slope / share) / stretch) ** 2 / 2
    inside = (points > limits[0]) & (points < limits[1])
    mass = _masses(np.where(inside, likelihood, -1e30))
    below = mass.cumsum(axis=-1) - mass / 2
    return Released(points, _masses(log_mass), below, share[..., 0])


def log_heights(levels: np.ndarray, typical: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Of levels above a `typical` value, beside that of the `usual` level."""
    with np.errstate(all="ignore"):
        return np.log(np.maximum((levels - typical) / (usual - typical), _LOWEST))


def level_shift(
    values: np.ndarray, to: np.ndarray, levels: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """How the level's log-height follows, by regression, if the parameter's median goes `to`."""
    mean, sd = _moments(values)
    middles = (np.median(v, axis=-1, keepdims=True) for v in (typical, levels))
    slope = (log_heights(levels, *middles) * (values - mean)).mean(axis=-1) / sd[..., 0] ** 2
    return slope * (to - np.median(values, axis=-1))


def overrules(p_value: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Whether a prior is rejected, and the level moves markedly without it."""
    alarm = np.where(shift > 0, ALARM_IF_MILDER, ALARM_IF_SEVERER)
    marked = np.where(p_value < _BEYOND_DOUBT, _MARKED / 2, _MARKED)
    return (p_value < alarm) & (np.abs(shift) > marked)
