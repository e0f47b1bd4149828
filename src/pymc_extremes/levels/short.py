"""Results that are short of a threshold, where a model of peaks says nothing."""

import numpy as np

from pymc_extremes.levels.entries import Entries
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.numerics import interval
from pymc_extremes.schemes.annual import Year

_ROUNDING = 1e-12  # of a threshold that has been through a logarithm and back


class NoLevelError(ValueError):
    """None of the levels that were asked for exists."""


def known_frequency(year: Year, level: np.ndarray) -> np.ndarray:
    """One over a level's period, or NaN short of the threshold."""
    lowest = year.lowest
    return np.where(level < lowest - _ROUNDING * np.abs(lowest), np.nan, year.frequency(level))


def known_interval(levels: np.ndarray, sign: int, prob: float) -> np.ndarray:
    """The median and interval in the user's sign. A short draw is milder than any other."""
    short = np.isnan(levels)
    band = interval(sign * np.where(short, -np.inf, levels), prob)
    return np.where(short.any(axis=0) & (sign * band == -np.inf), np.nan, band)


def note_short_levels(
    shown: Entries, shares: np.ndarray, periods: np.ndarray, nothing: bool
) -> None:
    """`shares` of the draws are short, as (period, entry). If `nothing` is left, refuse."""
    if not shares.any():
        return
    longest = periods[shares.any(axis=1)].max()
    if np.isneginf(shown.annual(slice(0, 1)).lowest).all():  # no threshold, so the causes are rare
        message = (
            f"In {100 * shares.max():.3g}% of the draws, the causes act too seldom to have a "
            f"{longest:.4g}-year level. Use longer periods, or add a cause that acts every year."
        )
        if nothing:
            raise NoLevelError(message)
        warn(f"{message} Whatever depends on that level is NaN.", ModelWarning)
        return
    cure = "Use longer periods, or a milder threshold."
    if nothing:
        raise NoLevelError(
            f"The {longest:.4g}-year level lies below the threshold, where the model says "
            f"nothing. {cure}"
        )
    warn(
        f"{np.count_nonzero(shares)} of the {shares.size} levels, with periods up to "
        f"{longest:.4g} years, are short of the threshold in up to {100 * shares.max():.3g}% of "
        f"the draws. The model says nothing there, so whatever depends on it is NaN. {cure}",
        ModelWarning,
    )


def note_short_periods(unknown: np.ndarray, levels: np.ndarray) -> None:
    """Some of the user's levels have no period; `unknown` is (level, entry)."""
    if not unknown.any():
        return
    message = (
        f"The level {levels[unknown.any(axis=1)][0]:g} is short of the threshold, where the model "
        "says nothing"
    )
    cure = "Fit again with a less extreme threshold."
    if unknown.all():
        raise ValueError(f"{message}. {cure}")
    warn(
        f"{message}, so {unknown.sum()} of the {unknown.size} periods are NaN. {cure}", ModelWarning
    )
