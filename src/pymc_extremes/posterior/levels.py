"""Return levels and periods, as labelled arrays of draws and as tables."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.posterior.annual import Annual, as_periods
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table, slices
from pymc_extremes.posterior.numerics import averaged_root, check_prob, falling_root, interval

COLUMNS = ["median", "mean", "lower", "upper", "predictive"]


def _annual(posterior: Posterior, rows: Rows, piece: slice) -> Annual:
    data = posterior.observations
    return Annual(rows.law(piece), data.blocks_per_year, posterior.source.rate, data.threshold)


def annual_laws(posterior: Posterior, rows: Rows) -> Iterator[tuple[slice, Annual]]:
    """The yearly law at each row, piece by piece."""
    for piece in slices(len(rows), posterior.size):
        yield piece, _annual(posterior, rows, piece)


def _each(
    posterior: Posterior,
    rows: Rows,
    function: Callable[[Annual, Any], np.ndarray],
    along: np.ndarray,
) -> np.ndarray:
    """An array of (draw, along, row)."""
    values = np.empty((posterior.size, len(along), len(rows)))
    for piece, annual in annual_laws(posterior, rows):
        for i, argument in enumerate(along):
            values[:, i, piece] = function(annual, argument)
    return values


def level_draws(posterior: Posterior, rows: Rows, periods: np.ndarray) -> np.ndarray:
    """Levels in the user's sign, as (draw, period, row)."""
    sign = posterior.observations.sign
    return _each(posterior, rows, lambda annual, period: sign * annual.level(period), periods)


def _labelled(
    posterior: Posterior, values: np.ndarray, coords: dict[str, Any], name: str, units: str | None
) -> xr.DataArray:
    chains, draws = posterior.shape
    labels = {"chain": np.arange(chains), "draw": np.arange(draws), **coords}
    array = xr.DataArray(
        values.reshape([len(v) for v in labels.values()]), labels, list(labels), name
    )
    return array.assign_attrs(units=units) if units else array


def _by_row(
    posterior: Posterior, rows: Rows, values: np.ndarray, coords: dict[str, Any], *about: Any
) -> xr.DataArray:
    if rows.frame is None:
        return _labelled(posterior, values, coords, *about)
    labels = {**coords, "row": rows.frame.index.to_flat_index().to_numpy()}
    array = _labelled(posterior, values, labels, *about)
    covariates = {k: ("row", v.to_numpy()) for k, v in rows.frame.items() if k not in array.dims}
    return array.assign_coords(covariates)


def return_levels(posterior: Posterior, periods: Any, newdata: Any = None) -> xr.DataArray:
    """Draws of the level at each period."""
    periods, rows = as_periods(periods), posterior.rows(newdata)
    values, units = level_draws(posterior, rows, periods), posterior.observations.units
    return _by_row(posterior, rows, values, {"period": periods}, "return_level", units)


def return_level_table(
    posterior: Posterior, periods: Any, newdata: Any = None, prob: float = 0.95
) -> pd.DataFrame:
    """Summaries of the levels, made a few rows at a time."""
    periods, rows, sign = as_periods(periods), posterior.rows(newdata), posterior.observations.sign
    table = np.empty((len(periods), len(rows), len(COLUMNS)))
    for piece, annual in annual_laws(posterior, rows):
        for i, period in enumerate(periods):
            levels = annual.level(period)
            median, lower, upper = interval(sign * levels, prob)
            mean, predictive = (
                sign * levels.mean(axis=0),
                sign * annual.predictive_level(period, levels),
            )
            table[i, piece] = np.column_stack([median, mean, lower, upper, predictive])
    index = pd.Index(periods, name="period")
    if rows.frame is not None:
        index = pd.MultiIndex.from_product(
            [index, rows.frame.index.to_flat_index()], names=["period", "row"]
        )
    result = pd.DataFrame(table.reshape(-1, len(COLUMNS)), index, COLUMNS)
    result.attrs = {"prob": prob, "units": posterior.observations.units}
    return result


def _as_levels(posterior: Posterior, levels: Any) -> np.ndarray:
    values, observations = np.atleast_1d(np.asarray(levels)), posterior.observations
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("Give the levels as a finite number, or a list of them.")
    threshold, sign = observations.threshold, observations.sign
    if threshold is not None and np.any(sign * values < threshold):
        raise ValueError(
            f"A level is short of the threshold {sign * threshold:g}, where the model says "
            "nothing. Fit again with a less extreme threshold."
        )
    return values


def _frequencies(posterior: Posterior, rows: Rows, levels: np.ndarray) -> np.ndarray:
    return _each(
        posterior, rows, Annual.frequency, posterior.observations.sign * levels.astype(float)
    )


def return_periods(posterior: Posterior, levels: Any, newdata: Any = None) -> xr.DataArray:
    """Draws of the period of each level."""
    levels, rows = _as_levels(posterior, levels), posterior.rows(newdata)
    with np.errstate(divide="ignore", over="ignore"):
        values = 1 / _frequencies(posterior, rows, levels)
    return _by_row(posterior, rows, values, {"level": levels}, "return_period", "years")


def design_life_level(
    posterior: Posterior, newdata: Any, risk: float, per: str = "year"
) -> xr.DataArray:
    """Draws of the level passed at least once over all the rows, with probability `risk`."""
    check_prob(risk, "risk")
    if per not in ("year", "block") or (per == "block" and posterior.kind in ("gpd", "pp")):
        raise ValueError('per says what one row stands for: "year", or "block" for block maxima.')
    counted = isinstance(newdata, int | np.integer)
    if newdata is None or (counted and (posterior.source.varies or newdata < 1)):
        raise ValueError(
            "Give the design life as newdata: one row of covariates for each year, or, for a model "
            "without covariates, the number of years."
        )
    rows = posterior.rows(None if counted else newdata)
    count = newdata if counted else len(as_new_table(newdata))
    years = count / (posterior.observations.blocks_per_year if per == "block" else 1)
    aim, laws = np.log1p(-risk) / years, [annual for _, annual in annual_laws(posterior, rows)]
    # The root lies between the levels that each row would give if all rows were like it.
    alone = [
        np.broadcast_to(a.level_staying_below(aim), (posterior.size, a.law.shape[-1])) for a in laws
    ]
    low, high = (
        np.min([v.min(axis=1) for v in alone], axis=0),
        np.max([v.max(axis=1) for v in alone], axis=0),
    )

    def log_safe_year(x: np.ndarray) -> np.ndarray:
        total = sum(annual.log_staying_below(x[:, None]).sum(axis=1) for annual in laws)
        return np.divide(total, sum(v.shape[1] for v in alone))

    level = falling_root(
        lambda x: np.log(log_safe_year(x) / aim), (low, high), (low + high) / 2, high - low
    )
    predictive = averaged_root(lambda x: -np.expm1(years * log_safe_year(x)) / risk, level[:, None])
    observations = posterior.observations
    array = _labelled(
        posterior, observations.sign * level, {}, "design_life_level", observations.units
    )
    return array.assign_attrs(
        risk=risk, years=years, predictive=observations.sign * predictive.item()
    )


def change(
    posterior: Posterior, newdata: Any, periods: Any = None, levels: Any = None
) -> xr.Dataset:
    """Draws of what changes from the first row of covariates to the second."""
    if (periods is None) == (levels is None):
        raise ValueError("Say which events to compare: give either periods or levels.")
    rows, (units, sign) = (
        posterior.rows(newdata),
        (posterior.observations.units, posterior.observations.sign),
    )
    if rows.frame is None or newdata is None or len(rows) != 2:
        raise ValueError(
            "A change needs a model with covariates, and newdata with two rows, before and after, "
            'such as {"year": [1950, 2020]}.'
        )
    first, second = (_annual(posterior, rows, slice(k, k + 1)) for k in (0, 1))
    if levels is None:
        coords = {"period": as_periods(periods)}
        before, after = first.level(coords["period"]), second.level(coords["period"])
    else:
        coords = {"level": _as_levels(posterior, levels)}
        # An event seen now, and the level that was as rare before.
        after = np.broadcast_to(sign * coords["level"], (posterior.size, len(coords["level"])))
        before = first.level_staying_below(second.log_staying_below(after))
    event = before if levels is None else after
    was, now = first.frequency(event), second.frequency(event)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        results = {
            "level_before": (sign * before, units),
            "level_after": (sign * after, units),
            "difference": (sign * (after - before), units),
            "probability_before": (was, None),
            "probability_after": (now, None),
            "probability_ratio": (now / was, None),
        }
    return xr.Dataset(
        {k: _labelled(posterior, v, coords, k, unit) for k, (v, unit) in results.items()}
    )


def summarise(draws: xr.DataArray | xr.Dataset, prob: float = 0.95) -> pd.DataFrame:
    """Turn labelled draws into a table of medians, means and equal-tailed intervals.

    Parameters
    ----------
    draws : xarray.DataArray or xarray.Dataset
        With the dimensions ``chain`` and ``draw``, as the methods of `Fit` return.
    prob : float
        The interval's probability.

    Returns
    -------
    pandas.DataFrame
        ``median, mean, lower, upper``. Every draw counts, infinite ones too.
    """
    if isinstance(draws, xr.Dataset):
        return pd.concat({k: summarise(v, prob) for k, v in draws.items()}, names=["quantity"])
    draws = draws.transpose("chain", "draw", ...)
    values = draws.values.reshape(draws.shape[0] * draws.shape[1], -1)
    median, lower, upper = interval(values, prob)
    others = [pd.Index(draws[dim].values, name=dim) for dim in draws.dims[2:]] or [
        pd.Index([draws.name])
    ]
    index = others[0] if len(others) == 1 else pd.MultiIndex.from_product(others)
    return pd.DataFrame(
        {"median": median, "mean": values.mean(axis=0), "lower": lower, "upper": upper}, index
    )
