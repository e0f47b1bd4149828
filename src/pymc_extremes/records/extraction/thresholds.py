"""Numbers that help to choose a threshold."""

from collections.abc import Hashable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_extremes.numerics import check_prob
from pymc_extremes.records.gate import Missing, admit_series

_FEWEST = 10


def as_thresholds(given: ArrayLike) -> np.ndarray:
    """Return thresholds as a vector."""
    levels = np.atleast_1d(np.asarray(given, dtype=float))
    if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        raise ValueError("thresholds must be a list of finite numbers.")
    return levels


def mean_residual_life(
    series: Any,
    thresholds: ArrayLike | None = None,
    prob: float = 0.95,
    *,
    minima: bool = False,
    column: Hashable = None,
    time: Hashable = None,
    missing: Missing = None,
) -> pd.DataFrame:
    """Compute the mean excess over each of a range of thresholds.

    It is linear in the threshold wherever a generalized Pareto distribution holds.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
        Missing values play no part.
    thresholds : array_like, optional
        By default 50, evenly spaced from the median to the last with about ten exceedances.
    prob : float
        The probability of the normal interval, which takes the exceedances as independent.
    minima : bool
        Use the shortfall below each threshold, as a positive number.
    column : str, optional
        A DataFrame's column of values, where more than one could be meant.
    time : str, optional
        Its column of times, likewise.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.

    Returns
    -------
    pandas.DataFrame
        ``threshold``, ``mean_excess``, ``lower``, ``upper`` and ``count``. The mean is NaN without
        an exceedance, and the interval without two.
    """
    check_prob(prob)
    sign = -1 if minima else 1
    values = np.sort(sign * admit_series(series, column, time, minima, missing).dropna().to_numpy())
    if thresholds is not None:
        levels = sign * as_thresholds(thresholds)
    elif len(values) > 2 * _FEWEST + 1:
        levels = np.unique(np.linspace(np.median(values), values[-_FEWEST - 1], 50))
    else:
        raise ValueError(f"{len(values)} values are too few to choose from. Pass thresholds=.")
    z = NormalDist().inv_cdf((1 + prob) / 2)
    rows = []
    for level in levels:
        excess = values[values.searchsorted(level, side="right") :] - level
        count = len(excess)
        mean = excess.mean() if count else np.nan
        half = z * excess.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        rows.append((sign * level, mean, mean - half, mean + half, count))
    return pd.DataFrame(rows, columns=["threshold", "mean_excess", "lower", "upper", "count"])
