"""Return levels and periods, as labelled arrays of draws and as tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.levels.entries import By, Entries, distinct, entries
from pymc_extremes.numerics import averaged_root, check_prob, falling_root, interval
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table
from pymc_extremes.schemes.annual import Annual, as_periods

COLUMNS = ["median", "mean", "lower", "upper", "predictive"]


def _each(
    shown: Entries, function: Callable[[Annual, Any], np.ndarray], along: np.ndarray
) -> np.ndarray:
    """An array of (draw, along, entry)."""
    values = np.empty((shown.posterior.size, len(along), len(shown)))
    for piece, annual in shown.annual_laws():
        for i, argument in enumerate(along):
            values[:, i, piece] = function(annual, argument)
    return values


def _levels(shown: Entries, periods: np.ndarray) -> np.ndarray:
    sign = shown.posterior.observations.sign
    return _each(shown, lambda annual, period: sign * annual.level(period), periods)


def level_draws(posterior: Posterior, rows: Rows, periods: np.ndarray) -> np.ndarray:
    """Levels in the user's sign, as (draw, period, row)."""
    return _levels(Entries(posterior, rows), periods)


def _labelled(
    posterior: Posterior, values: np.ndarray, coords: dict[str, Any], name: str, units: str | None
) -> xr.DataArray:
    chains, draws = posterior.shape
    labels = {"chain": np.arange(chains), "draw": np.arange(draws), **coords}
    array = xr.DataArray(
        values.reshape([len(v) for v in labels.values()]), labels, list(labels), name
    )
    return array.assign_attrs(units=units) if units else array


def _on_grid(values: np.ndarray, labels: dict[str, pd.Index]) -> tuple[np.ndarray, dict[str, Any]]:
    """Spread the last axis over a dimension for each label, with NaN where there is no entry."""
    codes, axes = zip(*map(distinct, labels.values()), strict=True)
    grid = np.full((*values.shape[:-1], *map(len, axes)), np.nan)
    grid[..., *codes] = values
    return grid, {name: axis.to_numpy() for name, axis in zip(labels, axes, strict=True)}


def _by_entry(
    shown: Entries, values: np.ndarray, coords: dict[str, Any], name: str, units: str | None
) -> xr.DataArray:
    frame, labels = shown.rows.frame, shown.labels
    axes = {dim: index.to_numpy() for dim, index in labels.items()}
    if len(labels) > 1:
        values, axes = _on_grid(values, labels)
    array = _labelled(shown.posterior, values, coords | axes, name, units)
    if frame is None or len(labels) > 1:
        return array
    (dim,) = labels
    covariates = {k: (dim, v.to_numpy()) for k, v in frame.items() if k not in array.dims}
    return array.assign_coords(covariates)


def return_levels(
    posterior: Posterior, periods: Any, newdata: Any = None, by: By = None
) -> xr.DataArray:
    """Draws of the level at each period."""
    periods = as_periods(periods)
    shown = entries(posterior, newdata, by)
    values, units = _levels(shown, periods), posterior.observations.units
    return _by_entry(shown, values, {"period": periods}, "return_level", units)


def _table_index(periods: np.ndarray, shown: Entries) -> pd.Index:
    if not shown.labels:
        return pd.Index(periods, name="period")
    each_entry = np.tile(np.arange(len(shown)), len(periods))
    levels = [periods.repeat(len(shown)), *(index[each_entry] for index in shown.labels.values())]
    return pd.MultiIndex.from_arrays(levels, names=["period", *shown.labels])


def return_level_table(
    posterior: Posterior, periods: Any, newdata: Any = None, prob: float = 0.95, by: By = None
) -> pd.DataFrame:
    """Summaries of the levels, made a few entries at a time."""
    periods, sign = as_periods(periods), posterior.observations.sign
    shown = entries(posterior, newdata, by)
    table = np.empty((len(periods), len(shown), len(COLUMNS)))
    for piece, annual in shown.annual_laws():
        for i, period in enumerate(periods):
            levels = annual.level(period)
            median, lower, upper = interval(sign * levels, prob)
            mean = sign * levels.mean(axis=0)
            predictive = sign * annual.predictive_level(period, levels)
            table[i, piece] = np.column_stack([median, mean, lower, upper, predictive])
    result = pd.DataFrame(table.reshape(-1, len(COLUMNS)), _table_index(periods, shown), COLUMNS)
    result.attrs = {"prob": prob, "units": posterior.observations.units}
    return result


def _as_levels(posterior: Posterior, levels: Any) -> np.ndarray:
    values, observations = np.atleast_1d(np.asarray(levels)), posterior.observations
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("Give the levels as a finite number, or a list of them.")
    posterior.scheme.check_levels(observations.sign * values, observations)
    return values


def return_periods(
    posterior: Posterior, levels: Any, newdata: Any = None, by: By = None
) -> xr.DataArray:
    """Draws of the period of each level."""
    levels = _as_levels(posterior, levels)
    shown = entries(posterior, newdata, by)
    oriented = posterior.observations.sign * levels.astype(float)
    with np.errstate(divide="ignore", over="ignore"):
        values = 1 / _each(shown, lambda annual, level: annual.frequency(level), oriented)
    return _by_entry(shown, values, {"level": levels}, "return_period", "years")


def _one_for_each_row(posterior: Posterior, newdata: Any) -> Entries:
    """Entries for a result that combines the rows of newdata, so that none may be filled in."""
    shown = entries(posterior, newdata)
    if newdata is None or shown.rows.frame is None:
        return shown
    table = as_new_table(newdata)
    if len(shown) != len(table):
        left_open = [str(name) for name in shown.rows.frame if name not in table]
        raise ValueError(
            f"Each row of newdata stands for {len(shown) // len(table)} rows of the model, such as "
            "its stations, but this result is for one place. Say which in newdata, by "
            f"{' or '.join(left_open) or 'giving that dimension a name and coordinates'}."
        )
    return shown


def design_life_level(
    posterior: Posterior, newdata: Any, risk: float, per: str = "year"
) -> xr.DataArray:
    """Draws of the level passed at least once over all the rows, with probability `risk`."""
    check_prob(risk, "risk")
    if per not in ("year", "block") or (per == "block" and not posterior.scheme.has_blocks):
        raise ValueError('per says what one row stands for: "year", or "block" for block maxima.')
    counted = isinstance(newdata, int | np.integer)
    if newdata is None or (counted and (posterior.source.varies or newdata < 1)):
        raise ValueError(
            "Give the design life as newdata: one row of covariates for each year, or, for a model "
            "without covariates, the number of years."
        )
    shown = _one_for_each_row(posterior, None if counted else newdata)
    count = newdata if counted else len(as_new_table(newdata))
    years = count / (posterior.observations.blocks_per_year if per == "block" else 1)
    aim, laws = np.log1p(-risk) / years, [annual for _, annual in shown.annual_laws()]
    # The root lies between the levels that each row would give if all rows were like it.
    alone = [
        np.broadcast_to(a.level_staying_below(aim), (posterior.size, a.law.shape[-1])) for a in laws
    ]
    low = np.min([v.min(axis=1) for v in alone], axis=0)
    high = np.max([v.max(axis=1) for v in alone], axis=0)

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
    shown = _one_for_each_row(posterior, newdata)
    units, sign = posterior.observations.units, posterior.observations.sign
    if newdata is None or len(shown) != 2:
        raise ValueError(
            "A change needs a model with covariates, and newdata with two rows, before and after, "
            'such as {"year": [1950, 2020]}.'
        )
    first, second = (shown.annual(slice(k, k + 1)) for k in (0, 1))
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
    others = [pd.Index(draws[dim].values, name=dim) for dim in draws.dims[2:]]
    others = others or [pd.Index([draws.name])]
    index = others[0] if len(others) == 1 else pd.MultiIndex.from_product(others)
    return pd.DataFrame(
        {"median": median, "mean": values.mean(axis=0), "lower": lower, "upper": upper}, index
    )
