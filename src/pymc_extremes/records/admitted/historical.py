"""Floods known from before the gauge, and the years that are known to have had none."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Historical:
    """A period in which every flood beyond a threshold was noticed.

    Each year of the period with no listed flood enters the fit as "below the threshold". If the
    data say in which years they were gauged, the period may span some of those, and they count
    once. The historic peaks of a USGS file enter by themselves, where the period covers them.

    Parameters
    ----------
    threshold : float
        The perception threshold, in the units and sign of the data.
    years : int or (int, int)
        The length of the period, or its first and last year.
    floods : sequence, mapping or int
        Each is a value beyond the threshold, a pair ``(lower, upper)`` on either side of it, or
        None if all that is known is that it passed. A mapping from year to flood dates them, as a
        model with covariates needs. A whole number is that many floods of unknown size.
    column : str
        The column of the data that holds the year.

    Examples
    --------
    >>> history = pe.Historical(threshold=120_000, years=(1850, 1904), floods={1874: 165_000})
    """

    threshold: float
    years: int | tuple[int, int]
    floods: Sequence[Any] | Mapping[int, Any] | int = ()
    column: str = "year"


def _years(history: Historical) -> np.ndarray:
    ends = np.atleast_1d(np.asarray(history.years, dtype=float))
    first, last = ends if ends.size == 2 else (1, ends[0])
    if ends.size > 2 or np.any(ends % 1 != 0) or last < first:
        raise ValueError(
            f"years is {history.years!r}: give the number of years in the historical period, or "
            "its first and last year."
        )
    return np.arange(int(first), int(last) + 1)


def dated_years(history: Historical) -> np.ndarray:
    """The years that a period covers; none if only its length is known."""
    years = _years(history)
    return years if np.size(history.years) == 2 else years[:0]


def as_periods(given: Historical | Sequence[Historical] | None) -> list[Historical]:
    """The user's ``historical=`` as a list of periods that do not overlap."""
    periods = [given] if isinstance(given, Historical) else list(given or [])
    if not all(isinstance(period, Historical) for period in periods):
        raise TypeError("historical takes pe.Historical(threshold, years), or a list of them.")
    years = pd.Index([year for period in periods for year in dated_years(period)])
    if years.has_duplicates:
        raise ValueError(
            f"Two historical periods cover {years[years.duplicated()].min()}, which is already in "
            "the record through the first. End it sooner, so that no year counts twice."
        )
    return periods


def split_floods(history: Historical) -> tuple[dict[int, Any], list[Any]]:
    """The floods that have a year, and those that have none; one of the two is empty."""
    period, floods = dated_years(history), history.floods
    if isinstance(floods, int | np.integer):
        return {}, [None] * floods
    if isinstance(floods, pd.Series) and floods.index.isin(period).all():
        floods = floods.to_dict()
    if not isinstance(floods, Mapping):
        return {}, list(floods)
    if not len(period):
        return {}, list(floods.values())
    if outside := sorted(set(floods) - set(period)):
        raise ValueError(f"The flood of {outside[0]} lies outside the period {history.years}.")
    return dict(floods), []


def flood_bounds(history: Historical, flood: Any, sign: int) -> tuple[float, float]:
    """A flood's bounds, oriented so that large is extreme."""
    threshold = sign * history.threshold
    if flood is None:
        return threshold, np.inf
    ends = np.asarray(flood, dtype=float)
    if ends.shape not in ((), (1,), (2,)) or np.isnan(ends).any() or np.isinf(ends).all():
        raise ValueError(
            f"Cannot read the historical flood {flood}. Give a value, a pair (lower, upper), or "
            "None."
        )
    lower, upper = np.sort(sign * np.broadcast_to(ends, 2))
    if lower == upper < threshold:
        raise ValueError(
            f"The historical flood {flood} is not beyond the perception threshold "
            f"{history.threshold}. Leave it out, change the threshold, or give it as a pair "
            "(lower, upper)."
        )
    return lower, upper


def rows_of(history: Historical, sign: int, dated: bool, skip: Collection[float]) -> pd.DataFrame:
    """One row for each year but those to `skip`, with bounds oriented so that large is extreme."""
    if not np.isfinite(history.threshold):
        raise ValueError(f"The perception threshold is {history.threshold}; give a finite number.")
    period, has_years = _years(history), np.size(history.years) == 2
    if has_years:
        period = period[~np.isin(period, list(skip))]
    by_year, undated = split_floods(history)
    if len(undated) > len(period):
        raise ValueError(f"{len(undated)} historical floods cannot fall in {len(period)} years.")
    if dated and (undated or not has_years):
        raise ValueError(
            "With covariates, historical information needs dates: give years=(first, last) and "
            "floods={year: value}."
        )
    by_year |= dict(zip(period, undated, strict=False))
    quiet = (-np.inf, sign * history.threshold)
    bounds = [flood_bounds(history, by_year[y], sign) if y in by_year else quiet for y in period]
    prefix = "historical " if has_years and not undated else "historical #"
    labels = [f"{prefix}{year}" for year in period]
    rows = pd.DataFrame(bounds, columns=["lower", "upper"], index=labels, dtype=float)
    return rows.assign(year=period) if has_years else rows
