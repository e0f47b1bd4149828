"""The numbers behind plots of return levels: against the period, and against a covariate."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.levels.cautions import warn_of_seasons
from pymc_extremes.levels.entries import Entries, determined_by, entries
from pymc_extremes.messages import unknown
from pymc_extremes.numerics import interval
from pymc_extremes.plots.data.positions import FEWEST_DRAWS, Positions
from pymc_extremes.plots.data.reference import references
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.admitted.low_values import at_floor
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import Annual, Year, as_periods

BAND = ["median", "lower", "upper"]
_POINTS, _MOST_COVARIATE_VALUES = 100, 1000
_FEWEST_FOR_A_LINE = 7


class PlotData(NamedTuple):
    """What a plot shows of the model, and of the record."""

    model: pd.DataFrame
    observed: pd.DataFrame


def _low_values(posterior: Posterior, exact: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows, values and exceedance probabilities of low outliers and values at the floor."""
    data = posterior.observations
    values = np.full(len(data.lower), np.nan) if data.set_aside is None else data.set_aside.copy()
    values[at_floor(data)] = data.scale.floor
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(data.sign * values[rows], kind="stable")]
    # They share the room beyond the lowest exact value.
    first, last = (1, exact.max()) if data.sign > 0 else (exact.min(), 0)
    return rows, values[rows], np.linspace(first, last, len(rows) + 2)[1:-1]


def _observed_levels(posterior: Posterior, newdata: Any) -> pd.DataFrame:
    data, positions, varies = posterior.observations, Positions(posterior), posterior.source.varies
    annual = references(posterior, newdata, quiet=True)[0].annual
    rows, q = positions.order, positions.exceedance
    levels = data.sign * positions.values_under(annual.single)
    low_rows, low_levels, low_q = _low_values(posterior, q)
    columns = {
        "period": posterior.scheme.plotting_periods(np.r_[low_q, q], annual, data, varies),
        "level": np.r_[low_levels, levels],
    }
    if len(low_rows):
        columns["censored"] = np.arange(len(low_rows) + len(rows)) < len(low_rows)
    return pd.DataFrame(columns, data.labels[np.r_[low_rows, rows]])


def period_grid(posterior: Posterior, annuals: list[Annual], periods: Any) -> np.ndarray:
    """The periods through which a curve is drawn."""
    asked = np.inf if periods is None else as_periods(periods).min()
    first, longest = posterior.scheme.period_range(annuals, posterior.observations, asked)
    return grid_of_periods(periods, first, longest, posterior.scheme.shortest_period)


def grid_of_periods(periods: Any, first: float, longest: float, origin: float) -> np.ndarray:
    """Through the user's periods, or else from `first` to beyond `longest`; all above `origin`."""
    given = np.empty(0) if periods is None else np.unique(as_periods(periods)).astype(float)
    last = given[-1] if len(given) else max(1000, 10 ** np.ceil(np.log10(longest)))
    first = given[0] if len(given) > 1 else min(first, last)
    # Levels of maxima fall steeply as the period nears 1, so the grid is denser there.
    between = origin + np.geomspace(first - origin, last - origin, _POINTS)[1:-1]
    round_ = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    return np.unique(np.r_[first, between, given, round_[(round_ > first) & (round_ < last)], last])


def level_curve(year: Year, periods: np.ndarray, sign: int, prob: float) -> pd.DataFrame:
    """The median level and its band at each period."""
    band = interval(sign * year.level(periods), prob)
    return pd.DataFrame({"period": periods, **dict(zip(BAND, band, strict=True))})


def level_curves(
    posterior: Posterior, periods: Any, newdata: Any, prob: float, aep: bool = False
) -> PlotData:
    """Levels against the period at each reference row; with only one, the observations too."""
    shown, data, curves = references(posterior, newdata), posterior.observations, []
    warn_of_seasons(posterior.scheme, data)
    grid = period_grid(posterior, [reference.annual for reference in shown], periods)
    for reference in shown:
        curve = level_curve(reference.annual, grid, data.sign, prob)
        curves.append(curve.assign(at=reference.text) if reference.text else curve)
    observed = pd.DataFrame({"period": [], "level": []})
    if len(shown) == 1 and data.exact.any():
        observed = _observed_levels(posterior.thinned(FEWEST_DRAWS), newdata)
    model = pd.concat(curves, ignore_index=True)
    for table in (model, observed) if aep else ():
        table["aep"] = -np.expm1(shown[0].annual.log_safe(table["period"]))
    return PlotData(model, observed)


def _typical(values: pd.Series, discrete: bool) -> Any:
    """A value that occurs in the data, so that every kind of term can take it."""
    return values.mode().iloc[0] if discrete else values.sort_values().iloc[(len(values) - 1) // 2]


def _along(
    posterior: Posterior,
    grid: pd.Series,
    held: dict[str, Any],
    chosen: set[str],
    dimensions: Collection[str],
) -> tuple[Entries, dict[str, Any]]:
    """The law along a grid, and the values that were held; `chosen` are the user's own columns.

    A dimension's label brings its covariates with it, so the two are not held apart: Bern is shown
    at its own height. A year is left open if a chosen covariate, such as time, stands in for it.
    """
    frame = posterior.rows().frame
    assert frame is not None
    brings = {name: determined_by(frame, name) for name in dimensions}

    def without(open_: set[str]) -> tuple[Entries, dict[str, Any]]:
        brought = {k for name in brings.keys() - open_ for k in brings[name] - {name}}
        kept = {k: v for k, v in held.items() if k in chosen or k not in open_ | brought}
        return entries(posterior, pd.DataFrame({grid.name: grid.array, **kept})), kept

    if replaced := {name for name in brings if name not in chosen and brings[name] & chosen}:
        # The model refuses, or repeats the rows, if it has an effect of its own for each label.
        with suppress(ValueError):
            shown, kept = without(replaced)
            if len(shown) == len(grid):
                return shown, kept
    shown, kept = without(set())
    if len(shown) != len(grid):
        raise ValueError(
            f"The parameters vary at each {grid.name}, along a dimension that has no labels. Give "
            "it a name and coordinates in the model, so that one of them can be held."
        )
    return shown, kept


def covariate_curves(
    posterior: Posterior,
    x: str | None,
    periods: Any,
    at: Mapping[str, Any] | None,
    prob: float,
    categories: Collection[str] = (),
    dimensions: Collection[str] = (),
) -> PlotData:
    """Levels along one covariate with the others held.

    `categories` are numbers used as labels, and `dimensions` are a hand-written model's.
    """
    frame, data, periods = posterior.rows().frame, posterior.observations, as_periods(periods)
    if frame is None or not len(frame.columns):
        raise ValueError(
            "This model has no covariate to plot against: use plot_return_levels. In a "
            "hand-written model, each covariate must be a pm.Data vector."
        )
    x, at = frame.columns[0] if x is None else x, dict(at or {})
    for name in (name for name in (x, *at) if name not in frame):
        raise unknown("covariate", name, frame.columns)
    if x in at or any(map(np.ndim, at.values())):
        raise ValueError(f"at holds one value for each covariate other than {x}.")
    labelled = {k: k in categories or v.dtype.kind not in "iuf" for k, v in frame.items()}
    held = {k: at[k] if k in at else _typical(v, labelled[k]) for k, v in frame.items() if k != x}
    grid = frame[x].drop_duplicates().sort_values()
    if not labelled[x] and len(grid) > _MOST_COVARIATE_VALUES:
        grid = grid.iloc[np.linspace(0, len(grid) - 1, _MOST_COVARIATE_VALUES).astype(int)]
    shown, held = _along(posterior, grid, held, {x, *at}, dimensions)
    warn_of_seasons(posterior.scheme, data)
    bands = np.empty((len(periods), len(grid), len(BAND)))
    for piece, annual in shown.annual_laws():
        for i, period in enumerate(periods):
            bands[i, piece] = interval(data.sign * annual.level(period), prob).T
    # The covariate is called x here, since its own name could be that of another column.
    model = pd.DataFrame({"period": periods.repeat(len(grid)), "x": np.tile(grid, len(periods))})
    model[BAND] = bands.reshape(-1, len(BAND))
    discrete = labelled[x] or x in dimensions or len(grid) < _FEWEST_FOR_A_LINE
    model.attrs = {"x": x, "at": in_words(held.items()), "discrete": discrete}
    own = frame[x].to_numpy()[posterior.scheme.rows_of(data, slice(None))]
    observed = pd.DataFrame({"x": own, "level": data.sign * data.largest}, data.labels)
    return PlotData(model, observed[data.exact])
