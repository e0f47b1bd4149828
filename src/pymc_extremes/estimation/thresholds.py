"""Choosing a threshold: parameter stability, and the plots of it and of the mean excess."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pymc_extremes.families import gpd
from pymc_extremes.families.law import Law
from pymc_extremes.inference.search.ellipse import find_mode
from pymc_extremes.inference.target import Density
from pymc_extremes.messages import ConvergenceWarning, unknown, warn
from pymc_extremes.numerics import check_prob
from pymc_extremes.records import mean_residual_life, peaks_over_threshold
from pymc_extremes.records.description import describe
from pymc_extremes.records.extraction.thresholds import as_thresholds
from pymc_extremes.records.gate import Missing, admit_series
from pymc_extremes.records.time.timeline import Length, is_bare
from pymc_extremes.records.wording import listed, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_PEAKS = 10
_DEFAULT_EXCEEDANCES = (2000, 30)  # at the first and the last default threshold
_IRREGULAR = -0.5  # the xi below which the estimate is not asymptotically normal
_LABELS = {"xi": "ξ (above 0 is a heavy tail)", "modified_scale": "Modified scale"}


def _estimates(excess: np.ndarray, threshold: float) -> np.ndarray:
    """Xi and the modified scale over their standard errors; NaN without a regular maximum."""
    failed = np.full((2, 2), np.nan)
    if len(excess) < _FEWEST_PEAKS:
        return failed
    # In units of the mean, so that the rounding in the differences is the same for any units.
    unit = excess.mean()

    def loglik(points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            sigma, xi = np.exp(points[:, :1]), points[:, 1:]
        values = Law(gpd, (0.0, sigma, xi)).logpdf(excess / unit).sum(axis=1)
        return np.where((xi[:, 0] > -1) & (values < np.inf), values, -np.inf)

    # The exponential fit holds every value in its support.
    top = find_mode(Density(loglik, np.zeros(2), np.ones(2)), step=1e-3)
    sigma, xi = unit * np.exp(top.centre[0]), top.centre[1]
    if not top.converged or xi < _IRREGULAR:
        return failed
    gradients = np.array([[0, 1], [sigma, -threshold]])
    return np.array([[xi, sigma - xi * threshold], np.linalg.norm(gradients @ top.root, axis=1)])


def _levels(values: np.ndarray, thresholds: ArrayLike | None, sign: int) -> np.ndarray:
    """The thresholds, oriented like the sorted values so that large is extreme."""
    if thresholds is not None:
        return sign * as_thresholds(thresholds)
    most, fewest = np.minimum(_DEFAULT_EXCEEDANCES, [len(values) // 2, len(values) // 4])
    if fewest < _FEWEST_PEAKS:
        raise ValueError(f"{len(values)} values are too few to choose from. Pass thresholds=.")
    return np.unique(np.linspace(values[-most - 1], values[-fewest - 1], 30))


def parameter_stability(
    series: Any,
    thresholds: ArrayLike | None = None,
    prob: float = 0.95,
    *,
    run: Length | None = None,
    minima: bool = False,
    step: Length | None = None,
    duplicates: str = "error",
    column: Hashable = None,
    time: Hashable = None,
    missing: Missing = None,
) -> pd.DataFrame:
    """Fit a generalised Pareto law by maximum likelihood over each of a range of thresholds.

    Wherever that law holds, xi and the modified scale, ``sigma - xi * threshold``, are constant.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
    thresholds : array_like, optional
        By default 30, evenly spaced from the value with 2,000 exceedances (at most half the
        values) to the one with 30 (at most a quarter).
    prob : float
        The probability of the normal intervals, which take the peaks as independent.
    run, step, duplicates, column, time, missing
        As in `peaks_over_threshold`. Without `run`, every exceedance is a peak.
    minima : bool
        Use the shortfall below each threshold; the modified scale is ``sigma + xi * threshold``.

    Returns
    -------
    pandas.DataFrame
        ``threshold``, ``count``, and ``xi`` and ``modified_scale``, each with its ``_lower`` and
        ``_upper``.

    Warns
    -----
    ConvergenceWarning
        For thresholds whose estimates are NaN: fewer than 10 peaks, or no maximum with xi > -0.5.
    """
    check_prob(prob)
    series = admit_series(series, column, time, minima, missing)
    sign = -1 if minima else 1
    values, rows = np.sort(sign * series.dropna().to_numpy()), []
    levels = _levels(values, thresholds, sign)
    if levels.min() >= values[-1]:
        raise ValueError(
            f"No value is beyond any threshold: the most extreme is {sign * values[-1]:g}. Choose "
            "other thresholds, and check their units."
        )
    # The rate of peaks plays no part here, so any length of record will do.
    reading: dict[str, Any] = {"years_observed": 1, "step": step, "duplicates": duplicates}
    reading["per_year"] = len(series) if is_bare(series.index) else None
    for level in levels:
        peaks = values[values > level]
        if run is not None and len(peaks):
            found = peaks_over_threshold(series, sign * level, run, minima=minima, **reading)
            peaks = sign * found.table["value"].to_numpy()
        estimate, error = _estimates(peaks - level, level)
        half = special.ndtri((1 + prob) / 2) * error
        bands = np.column_stack([estimate, estimate - half, estimate + half])
        rows.append((sign * level, len(peaks), *bands.ravel()))
    names = [name + end for name in _LABELS for end in ("", "_lower", "_upper")]
    table = pd.DataFrame(rows, columns=["threshold", "count", *names])
    if len(failed := table["threshold"][table["xi"].isna()]):
        warn(
            f"No estimate at the thresholds {listed(f'{level:.4g}' for level in failed)}: they "
            f"have fewer than {_FEWEST_PEAKS} peaks, or no maximum with xi above {_IRREGULAR}.",
            ConvergenceWarning,
        )
    return table


def _draw(table: pd.DataFrame, series: pd.Series, quantity: str, prob: float, ax: Any) -> Axes:
    from pymc_extremes.plots.thresholds import against_threshold

    units = describe(series).unit(series.name)
    title = titled("the values" if series.name is None else series.name, units)
    quantity = titled(quantity, None if quantity == _LABELS["xi"] else units)
    return against_threshold(table, ax, title=title, quantity=quantity, prob=prob)


def plot_parameter_stability(
    series: Any,
    thresholds: ArrayLike | None = None,
    prob: float = 0.95,
    *,
    parameter: str = "xi",
    ax: Axes | None = None,
    column: Hashable = None,
    time: Hashable = None,
    missing: Missing = None,
    **options: Any,
) -> Axes:
    """Draw `parameter_stability`. Choose the mildest threshold beyond which the curve is level.

    Parameters
    ----------
    series, thresholds, prob, column, time, missing, **options
        As for `parameter_stability`.
    parameter : {"xi", "modified_scale"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if parameter not in _LABELS:
        raise unknown("parameter", parameter, _LABELS)
    series = admit_series(series, column, time, options.get("minima", False), missing)
    table = parameter_stability(series, thresholds, prob, **options)
    names = {parameter: "estimate", f"{parameter}_lower": "lower", f"{parameter}_upper": "upper"}
    return _draw(table.rename(columns=names), series, _LABELS[parameter], prob, ax)


def plot_mean_residual_life(
    series: Any,
    thresholds: ArrayLike | None = None,
    prob: float = 0.95,
    *,
    minima: bool = False,
    ax: Axes | None = None,
    column: Hashable = None,
    time: Hashable = None,
    missing: Missing = None,
) -> Axes:
    """Draw `mean_residual_life`. Choose the mildest threshold beyond which the curve is straight.

    Parameters
    ----------
    series, thresholds, prob, minima, column, time, missing
        As for `mean_residual_life`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    series = admit_series(series, column, time, minima, missing)
    table = mean_residual_life(series, thresholds, prob, minima=minima)
    quantity = "Mean shortfall" if minima else "Mean excess"
    return _draw(table.rename(columns={"mean_excess": "estimate"}), series, quantity, prob, ax)
