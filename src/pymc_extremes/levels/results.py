"""Return levels and periods, as labelled arrays of draws and as tables."""

from collections.abc import Callable
from functools import singledispatch
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.levels import cautions
from pymc_extremes.levels.entries import By, Entries, distinct, entries
from pymc_extremes.levels.peaks import left_to_the_year, years_of_peaks
from pymc_extremes.levels.seasons import whole_years
from pymc_extremes.levels.short import (
    known_frequency,
    known_interval,
    note_short_levels,
    note_short_periods,
)
from pymc_extremes.limits import check_size, working
from pymc_extremes.numerics import averaged_root, check_prob
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table
from pymc_extremes.schemes.annual import ByProbability, Year, as_periods, level_between

COLUMNS = ["median", "mean", "lower", "upper", "predictive"]


@singledispatch
def years_shown(posterior: Posterior, newdata: Any, by: By = None, over: By = None) -> Entries:
    """The years that a result is about."""
    if posterior.observations.exposure is not None:
        if (years := years_of_peaks(posterior, newdata, by, over)) is not None:
            return years
    elif over is not None:
        return whole_years(posterior, newdata, by, over)
    shown = entries(posterior, newdata, by)
    cautions.warn_of_seasons_in(posterior)
    return shown


def note_negative(posterior: Posterior, levels: np.ndarray) -> None:
    """Warn of draws of levels, in the user's sign, that a positive quantity cannot have."""
    share = (levels < 0).mean(axis=0).max()
    cautions.warn_if_negative(posterior.scheme, posterior.observations, share)


def _each(
    shown: Entries, function: Callable[[Year, Any], np.ndarray], along: np.ndarray
) -> np.ndarray:
    """An array of (draw, along, entry)."""
    shape = shown.posterior.size, len(along), len(shown)
    check_size(prod(shape), "These draws", "Use return_level_table, or fewer rows in newdata.")
    values = np.empty(shape)
    for piece, annual in shown.annual_laws():
        for i, argument in enumerate(along):
            values[:, i, piece] = function(annual, argument)
    return values


def _levels(shown: Entries, periods: np.ndarray) -> np.ndarray:
    sign = shown.posterior.observations.sign
    levels = _each(shown, lambda annual, period: sign * annual.level(period), periods)
    short = np.isnan(levels)
    note_short_levels(shown, short.mean(axis=0), periods, nothing=bool(short.all()))
    return levels


def level_draws(posterior: Posterior, rows: Rows, periods: np.ndarray) -> np.ndarray:
    """Levels in the user's sign, as (draw, period, row)."""
    return _levels(Entries(posterior, rows), periods)


def labelled(
    posterior: Posterior, values: np.ndarray, coords: dict[str, Any], name: str, units: str | None
) -> xr.DataArray:
    """Draws along the first axis as an array over chain, draw and some `coords`."""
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


def by_entry(
    shown: Entries, values: np.ndarray, coords: dict[str, Any], name: str, units: str | None
) -> xr.DataArray:
    """Draws as (draw, *coords, entry), with the entries' labels and covariates."""
    frame, labels = shown.rows.frame, shown.labels
    axes = {dim: index.to_numpy() for dim, index in labels.items()}
    if len(labels) > 1:
        values, axes = _on_grid(values, labels)
    array = labelled(shown.posterior, values, coords | axes, name, units)
    if frame is None or len(labels) > 1:
        return array
    (dim,) = labels
    covariates = {k: (dim, v.to_numpy()) for k, v in frame.items() if k not in array.dims}
    return array.assign_coords(covariates)


def return_levels(
    posterior: Posterior, periods: Any, newdata: Any = None, by: By = None, over: By = None
) -> xr.DataArray:
    """Draws of the level at each period."""
    periods = as_periods(periods, posterior.shortest_period)
    shown = years_shown(posterior, newdata, by, over)
    values, units = _levels(shown, periods), posterior.observations.units
    note_negative(posterior, values)
    return by_entry(shown, values, {"period": periods}, "return_level", units)


def _table_index(along: pd.Index, shown: Entries) -> pd.Index:
    if not shown.labels:
        return along
    each_entry = np.tile(np.arange(len(shown)), len(along))
    levels = [along.repeat(len(shown)), *(index[each_entry] for index in shown.labels.values())]
    return pd.MultiIndex.from_arrays(levels, names=[along.name, *shown.labels])


def _table(shown: Entries, along: pd.Index, prob: float) -> pd.DataFrame:
    """Summaries of the levels at some periods or yearly probabilities, a few entries at a time."""
    record, by_probability = shown.posterior.observations, along.name == "aep"
    periods, sign = 1 / along.to_numpy() if by_probability else along.to_numpy(), record.sign
    table, negative = np.empty((len(periods), len(shown), len(COLUMNS))), 0.0
    short = np.zeros(table.shape[:2])
    with working("Summarising levels") as done:
        for piece, annual in shown.annual_laws():
            year = ByProbability(annual) if by_probability else annual
            for i, period in enumerate(periods):
                levels = year.level(period)
                median, lower, upper = known_interval(levels, sign, prob)
                short[i, piece] = np.isnan(levels).mean(axis=0)
                mean = sign * levels.mean(axis=0)
                predictive = sign * year.predictive_level(period, levels)
                table[i, piece] = np.column_stack([median, mean, lower, upper, predictive])
                negative = max(negative, (sign * levels < 0).mean(axis=0).max())
            done.append(piece.stop / len(shown))
    note_short_levels(shown, short, periods, nothing=bool(np.isnan(table[..., 0]).all()))
    cautions.warn_if_negative(shown.posterior.scheme, record, negative)
    result = pd.DataFrame(table.reshape(-1, len(COLUMNS)), _table_index(along, shown), COLUMNS)
    result.attrs = {"prob": prob, "units": record.units}
    return result


def return_level_table(
    posterior: Posterior,
    periods: Any,
    newdata: Any = None,
    prob: float = 0.95,
    by: By = None,
    over: By = None,
) -> pd.DataFrame:
    """Summaries of the level at each period."""
    along = pd.Index(as_periods(periods, posterior.shortest_period), name="period")
    return _table(years_shown(posterior, newdata, by, over), along, prob)


def aep_table(
    posterior: Posterior, aep: Any, newdata: Any, prob: float, by: By, over: By
) -> pd.DataFrame:
    """Summaries of the level at each annual exceedance probability."""
    values = np.atleast_1d(np.asarray(aep))
    usable = values.dtype.kind in "iuf" and values.ndim == 1 and values.size
    if not (usable and ((values > 0) & (values < 1)).all()):
        raise ValueError(
            "Give each annual exceedance probability as a number between 0 and 1: 1% is 0.01."
        )
    return _table(years_shown(posterior, newdata, by, over), pd.Index(values, name="aep"), prob)


@singledispatch
def as_levels(posterior: Posterior, levels: Any) -> np.ndarray:
    """Magnitudes as a vector."""
    values = np.atleast_1d(np.asarray(levels))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("Give the levels as a finite number, or a list of them.")
    return values


def return_periods(
    posterior: Posterior, levels: Any, newdata: Any = None, by: By = None, over: By = None
) -> xr.DataArray:
    """Draws of the period of each level."""
    levels = as_levels(posterior, levels)
    shown = years_shown(posterior, newdata, by, over)
    oriented = posterior.observations.sign * levels.astype(float)
    with np.errstate(divide="ignore", over="ignore"):
        values = 1 / _each(shown, known_frequency, oriented)
    note_short_periods(np.isnan(values).all(axis=0), levels)
    return by_entry(shown, values, {"level": levels}, "return_period", "years")


def one_for_each_row(posterior: Posterior, newdata: Any, as_years: bool = True) -> Entries:
    """Entries for a result that combines the rows of newdata, so that none may be filled in."""
    shown = years_shown(posterior, newdata) if as_years else entries(posterior, newdata)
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
    seasonal = set(posterior.observations.frame) == set(left_to_the_year(posterior, None)) != set()
    if newdata is None or (counted and (newdata < 1 or (posterior.source.varies and not seasonal))):
        raise ValueError(
            "Give the design life as newdata: one row of covariates for each year, or, for a model "
            "without covariates, the number of years."
        )
    shown = one_for_each_row(posterior, None if counted else newdata, as_years=per == "year")
    count = newdata if counted else len(as_new_table(newdata))
    years = count / (posterior.observations.blocks_per_year if per == "block" else 1)
    aim, laws = np.log1p(-risk) / years, [annual for _, annual in shown.annual_laws()]
    # The root lies between the levels that each row would give if all rows were like it.
    least = max(float(np.max(annual.lowest)) for annual in laws)
    alone = [np.fmax(annual.level_staying_below(aim), least) for annual in laws]
    alone = [np.broadcast_to(v, (posterior.size, v.shape[-1])) for v in alone]
    low = np.min([v.min(axis=1) for v in alone], axis=0)
    high = np.max([v.max(axis=1) for v in alone], axis=0)

    def log_safe_year(x: np.ndarray) -> np.ndarray:
        total = sum(annual.log_staying_below(x[:, None]).sum(axis=1) for annual in laws)
        return np.divide(total, sum(v.shape[1] for v in alone))

    if np.isneginf(high).any():
        raise ValueError(
            "In some draws the causes act too seldom for that risk. Use a smaller one."
        )
    level = level_between(log_safe_year, aim, low, high)
    if np.isfinite(least) and (log_safe_year(low) > aim)[low == least].any():
        raise ValueError(
            "That level lies below the threshold in some draws, where the model says nothing. Use "
            "a smaller risk, or a milder threshold."
        )
    predictive = averaged_root(lambda x: -np.expm1(years * log_safe_year(x)) / risk, level[:, None])
    observations = posterior.observations
    note_negative(posterior, observations.sign * level)
    array = labelled(
        posterior, observations.sign * level, {}, "design_life_level", observations.units
    )
    return array.assign_attrs(
        risk=risk, years=years, predictive=observations.sign * predictive.item()
    )
