"""Floods known from before the gauge, and the years that are known to have had none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Historical:
    """A period outside the gauged record, in which every flood beyond a threshold was noticed.

    Each year of the period with no listed flood enters the fit as "below the threshold".

    Parameters
    ----------
    threshold : float
        The perception threshold, in the units and sign of the data.
    years : int or (int, int)
        The length of the period, or its first and last year.
    floods : sequence, mapping or int
        The floods beyond the threshold. Each is a value, a pair ``(lower, upper)``, or None if all
        that is known is that it passed. A mapping from year to flood dates them, as a model with
        covariates needs. A whole number is that many floods of unknown size.
    column : str
        The column of the data that holds the year.

    Examples
    --------
    >>> pe.Historical(threshold=120_000, years=(1850, 1904), floods={1874: 165_000})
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


def _bounds(history: Historical, flood: Any, sign: int) -> tuple[float, float]:
    threshold = sign * history.threshold
    if flood is None:
        return threshold, np.inf
    lower, upper = np.sort(sign * np.broadcast_to(np.asarray(flood, dtype=float), 2))
    if not (lower >= threshold and np.isfinite(lower) and upper >= lower):
        raise ValueError(
            f"The historical flood {flood} is not beyond the perception threshold "
            f"{history.threshold}. Leave it out, or change the threshold."
        )
    return lower, upper


def rows_of(history: Historical, sign: int, dated: bool) -> pd.DataFrame:
    """One row a year, with bounds oriented so that large is extreme."""
    if not np.isfinite(history.threshold):
        raise ValueError(f"The perception threshold is {history.threshold}; give a finite number.")
    period, has_years = _years(history), np.size(history.years) == 2
    floods = [None] * history.floods if isinstance(history.floods, int) else history.floods
    if isinstance(floods, pd.Series) and has_years and floods.index.isin(period).all():
        floods = floods.to_dict()
    if len(floods) > len(period):
        raise ValueError(f"{len(floods)} historical floods cannot fall in {len(period)} years.")
    is_mapping = isinstance(floods, Mapping)
    if dated and not (has_years and (is_mapping or not len(floods))):
        raise ValueError(
            "With covariates, historical information needs dates: give years=(first, last) and "
            "floods={year: value}."
        )
    if isinstance(floods, Mapping) and has_years:
        if outside := sorted(set(floods) - set(period)):
            raise ValueError(f"The flood of {outside[0]} lies outside the period {history.years}.")
        by_year = dict(floods)
    else:
        values = floods.values() if isinstance(floods, Mapping) else floods
        by_year = dict(zip(period, values, strict=False))
    quiet = (-np.inf, sign * history.threshold)
    bounds = [_bounds(history, by_year[y], sign) if y in by_year else quiet for y in period]
    prefix = "historical " if has_years and (is_mapping or not by_year) else "historical #"
    labels = [f"{prefix}{year}" for year in period]
    rows = pd.DataFrame(bounds, columns=["lower", "upper"], index=labels)
    return rows.assign(year=period) if has_years else rows
