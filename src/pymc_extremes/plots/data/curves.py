"""The numbers behind plots of return levels: against the period, and against a covariate."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.levels.cautions import warn_of_seasons_in
from pymc_extremes.levels.entries import By, Entries, determined_by, entries
from pymc_extremes.levels.peaks import left_to_the_year
from pymc_extremes.levels.results import years_shown
from pymc_extremes.levels.short import known_interval
from pymc_extremes.messages import unknown
from pymc_extremes.plots.data.positions import FEWEST_DRAWS, Positions
from pymc_extremes.plots.data.reference import MOST_ROWS, references
from pymc_extremes.plots.data.years import counted_peaks, yearly_maxima
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.admitted.low_values import at_floor
from pymc_extremes.records.groups import grouped
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import Year, as_periods

BAND = ["median", "lower", "upper"]
_POINTS, _MOST_COVARIATE_VALUES = 100, 1000
_FEWEST_FOR_A_LINE = 7
# A year of more parts than months is drawn from fewer draws, through fewer periods and years.
_MANY_PARTS, _DRAWS_OF_MANY_PARTS, _SKIPPED, _WHOLE_YEARS = 12, 1000, 6, 9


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


def period_grid(posterior: Posterior, annuals: Sequence[Year], periods: Any) -> np.ndarray:
    """The periods through which a curve is drawn."""
    asked = np.inf if periods is None else as_periods(periods, posterior.shortest_period).min()
    first, longest = posterior.scheme.period_range(annuals, posterior.observations, asked)
    return grid_of_periods(periods, first, longest, posterior.scheme.shortest_period)


def grid_of_periods(periods: Any, first: float, longest: float, origin: float) -> np.ndarray:
    """Through the user's periods, or else from `first` to beyond `longest`; all above `origin`."""
    given = np.empty(0) if periods is None else np.unique(as_periods(periods, origin)).astype(float)
    last = given[-1] if len(given) else max(1000, 10 ** np.ceil(np.log10(longest)))
    first = given[0] if len(given) > 1 else min(first, last)
    # Levels of maxima fall steeply as the period nears 1, so the grid is denser there.
    between = origin + np.geomspace(first - origin, last - origin, _POINTS)[1:-1]
    round_ = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    return np.unique(np.r_[first, between, given, round_[(round_ > first) & (round_ < last)], last])


def level_curve(year: Year, periods: np.ndarray, sign: int, prob: float) -> pd.DataFrame:
    """The median level and its band at each period."""
    band = known_interval(year.level(periods), sign, prob)
    return pd.DataFrame({"period": periods, **dict(zip(BAND, band, strict=True))})


def _affordable(
    posterior: Posterior, entries_of: Callable[[Posterior], Entries]
) -> tuple[Entries, bool]:
    """The entries; from fewer draws if each level is a root over many parts of a year."""
    shown = entries_of(posterior)
    if len(shown.parts) <= _MANY_PARTS:
        return shown, False
    count = min(_DRAWS_OF_MANY_PARTS, posterior.size)
    with warnings.catch_warnings(action="ignore"):  # they have just been given
        return entries_of(posterior.at_draws(np.arange(count) * posterior.size // count)), True


def _whole_years(
    posterior: Posterior, periods: Any, newdata: Any, over: By
) -> tuple[dict[str, Year], np.ndarray, pd.DataFrame]:
    """The years to draw, by their covariates in words; their periods; and the observations."""
    shown, costly = _affordable(posterior, lambda some: years_shown(some, newdata, None, over))
    frame, chosen = shown.rows.frame, range(len(shown)) if newdata is not None else [len(shown) - 1]
    if len(chosen) > MOST_ROWS:
        raise ValueError(
            f"newdata makes {len(chosen)} years, and each needs a curve. Give at most {MOST_ROWS}."
        )
    years = {
        "" if frame is None else in_words((k, v.iloc[i]) for k, v in frame.items()): shown.annual(
            slice(i, i + 1)
        )
        for i in chosen
    }
    grid = period_grid(posterior, list(years.values()), periods)
    if costly:
        given = np.isin(grid, [grid[-1], *np.atleast_1d([] if periods is None else periods)])
        grid = grid[given | (np.arange(len(grid)) % _SKIPPED == 0)]
    observed = pd.DataFrame({"period": [], "level": []})
    if frame is None and posterior.observations.exposure is None:
        observed = yearly_maxima(posterior)
    elif frame is None and (newdata is None or over is None):  # or else it is a part of the year
        observed = counted_peaks(posterior, float(np.max(years[""].lowest)))
    return years, grid, observed


def level_curves(
    posterior: Posterior,
    periods: Any,
    newdata: Any,
    prob: float,
    aep: bool = False,
    over: By = None,
) -> PlotData:
    """Levels against the period at each reference row; with only one, the observations too."""
    data, curves = posterior.observations, []
    observed = pd.DataFrame({"period": [], "level": []})
    whole = over is not None or bool(left_to_the_year(posterior, newdata))
    if whole:
        years, grid, observed = _whole_years(posterior, periods, newdata, over)
        shown = list(years.items())
    else:
        shown = [(one.text, one.annual) for one in references(posterior, newdata)]
        warn_of_seasons_in(posterior)
        grid = period_grid(posterior, [year for _, year in shown], periods)
        if not (posterior.alike or posterior.source.varies):  # peaks with history
            observed = counted_peaks(posterior, data.threshold)
        elif len(shown) == 1 and data.exact.any():
            observed = _observed_levels(posterior.thinned(FEWEST_DRAWS), newdata)
    for text, year in shown:
        curve = level_curve(year, grid, data.sign, prob)
        curves.append(curve.assign(at=text) if text else curve)
    model = pd.concat(curves, ignore_index=True)
    for table in (model, observed) if aep else ():
        table["aep"] = -np.expm1(shown[0][1].log_safe(table["period"]))
    model.attrs["whole_year"] = whole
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


def _through_seasons(
    posterior: Posterior, grid: pd.Series, held: dict[str, Any], chosen: set[str], discrete: bool
) -> tuple[Entries, pd.Series, dict[str, Any]]:
    """For seasonal peaks: each time of year as if it lasted; along anything else, whole years."""
    time, x = posterior.observations.exposure, str(grid.name)
    assert time is not None
    rows = grid.to_frame()
    if x in time.seasonal and x in time.frame:  # with the days on which no peak has come
        rows = time.frame.iloc[grouped(time.frame, [x])[0]]
        rows = rows[[k for k in time.seasonal if k in rows and k not in chosen]]
        rows = rows.iloc[:: -(-len(rows) // _MOST_COVARIATE_VALUES)]
    elif x not in time.seasonal and not discrete:
        rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _WHOLE_YEARS).astype(int))]
    left = {*rows, *(() if x in time.seasonal else time.seasonal)} - chosen
    held = {name: value for name, value in held.items() if name not in left}
    table = rows.assign(**held)
    if not left_to_the_year(posterior, table):
        return entries(posterior, table), rows[x], held
    return _affordable(posterior, lambda some: years_shown(some, table))[0], rows[x], held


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
    frame, data = posterior.rows().frame, posterior.observations
    periods = as_periods(periods, posterior.shortest_period)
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
    if data.exposure is not None and data.exposure.seasonal:
        shown, grid, held = _through_seasons(posterior, grid, held, set(at), labelled[x])
    else:
        shown, held = _along(posterior, grid, held, {x, *at}, dimensions)
        warn_of_seasons_in(posterior)
    bands, lowest = np.empty((len(periods), len(grid), len(BAND))), np.empty(len(grid))
    for piece, annual in shown.annual_laws():
        lowest[piece] = np.median(np.atleast_2d(annual.lowest), axis=0)
        for i, period in enumerate(periods):
            bands[i, piece] = known_interval(annual.level(period), data.sign, prob).T
    # The covariate is called x here, since its own name could be that of another column.
    model = pd.DataFrame({"period": periods.repeat(len(grid)), "x": np.tile(grid, len(periods))})
    model[BAND] = bands.reshape(-1, len(BAND))
    if np.isfinite(lowest).all():
        model["threshold"] = np.tile(data.scale.to_user(lowest), len(periods))
    discrete = labelled[x] or x in dimensions or len(grid) < _FEWEST_FOR_A_LINE
    model.attrs = {"x": x, "at": in_words(held.items()), "discrete": discrete}
    own = frame[x].to_numpy()[posterior.scheme.rows_of(data, slice(None))]
    observed = pd.DataFrame({"x": own, "level": data.sign * data.largest}, data.labels)
    return PlotData(model, observed[data.exact])
