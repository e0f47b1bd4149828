"""Each member beside the whole: its levels, and its part in the answer."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.combined.joint import Joint
from pymc_extremes.combined.rules import Rivals
from pymc_extremes.combined.years import Largest
from pymc_extremes.levels import results
from pymc_extremes.levels.entries import By, Entries
from pymc_extremes.levels.short import NoLevelError
from pymc_extremes.messages import ExtremesWarning
from pymc_extremes.numerics import quantiles
from pymc_extremes.plots.data.curves import PlotData, grid_of_periods, level_curve
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import as_periods

_MOST_CURVES = 10
_ROUND = (2, 10, 100, 1000)  # periods that a curve passes through


@contextmanager
def said_already() -> Iterator[None]:
    """For a second look at entries, whose cautions the first has given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtremesWarning)
        yield


def _chances(shown: Entries, periods: np.ndarray) -> np.ndarray:
    """Each cause's chance of making the level of each period, as (draw, cause, period, entry)."""
    joint = cast(Joint, shown.posterior)
    values = np.empty((joint.size, len(joint.members), len(periods), len(shown)))
    for piece, year in shown.annual_laws():
        for i, period in enumerate(periods):
            chances = cast(Largest, year).chances(year.level(period))
            values[:, :, i, piece] = chances.swapaxes(0, 1)
    return values


def cause_chances(joint: Joint, periods: Any, newdata: Any, by: By, over: By) -> xr.DataArray:
    """Draws of the chance that each cause makes a flood beyond the level of each period."""
    periods, shown = as_periods(periods), results.years_shown(joint, newdata, by, over)
    coords = {"cause": list(joint.members), "period": periods}
    return results.by_entry(shown, _chances(shown, periods), coords, "chance", None)


def member_table(
    joint: Joint, periods: Any, newdata: Any, prob: float, by: By, over: By
) -> pd.DataFrame:
    """The table of levels of each member and of the whole, with their weights."""
    whole, tables = results.return_level_table(joint, periods, newdata, prob, by, over), {}
    with said_already():
        if isinstance(joint.rule, Rivals):
            weights = np.array(joint.rule.weights)
        else:
            shown = results.years_shown(joint, newdata, by, over)
            weights = _chances(shown, as_periods(periods)).mean(axis=0).reshape(-1, len(whole))
        for k, name in enumerate(joint.members):
            try:
                own = results.return_level_table(joint.only(k), periods, newdata, prob, by, over)
            except NoLevelError:  # a rare cause or a high threshold, though the whole has a level
                own = whole * np.nan
            tables[name] = own.assign(weight=weights[k])
    table = pd.concat({**tables, joint.rule.name: whole.assign(weight=1.0)}, names=["member"])
    table = table[["weight", *whole]]
    table.attrs = whole.attrs
    return table


def _drawn(shown: Entries, newdata: Any) -> dict[int, str]:
    """The entries that get a curve, in words: those of `newdata`, or else the last gauged one."""
    if (frame := shown.rows.frame) is None:
        return {0: ""}
    if newdata is not None and len(shown) > _MOST_CURVES:
        raise ValueError(
            f"newdata has {len(shown)} rows, and each needs a curve. Give at most {_MOST_CURVES}, "
            "or use plot_covariate."
        )
    gauged, chosen = shown.posterior.observations.gauged, list(range(len(shown)))
    if newdata is None:
        chosen = [np.flatnonzero(gauged)[-1] if len(gauged) == len(shown) else len(shown) - 1]
    return {i: in_words((name, cells.iloc[i]) for name, cells in frame.items()) for i in chosen}


def level_curves(
    joint: Joint,
    periods: Any,
    newdata: Any,
    prob: float,
    aep: bool,
    observed: pd.DataFrame,
    over: By = None,
) -> PlotData:
    """The band of the whole against the period; with one curve, each member's median too."""
    shown, record, curves = results.years_shown(joint, newdata, None, over), joint.observations, []
    drawn = _drawn(shown, newdata)
    shortest = observed["period"].min() if len(observed) else 1.01
    for i, text in drawn.items():
        year = shown.annual(piece := slice(i, i + 1))
        # A mean time between peaks can be under a year, which the chance of a year cannot.
        origin = 0.0 if year.log_safe(2.0) == -0.5 else 1.0
        grid = grid_of_periods(periods, max(shortest, origin + 1e-3), record.duration, origin)
        # Each point costs every member's quantile, and for causes a root too.
        kept = np.isin(
            grid, [*_ROUND, grid[-1], *([] if periods is None else as_periods(periods, origin))]
        )
        grid = grid[kept | (np.arange(len(grid)) % 3 == 0)]
        curve = level_curve(year, grid, record.sign, prob)
        for k, name in enumerate(joint.members if len(drawn) == 1 else ()):
            levels = replace(shown, posterior=joint.only(k)).annual(piece).level(grid)
            curve[f"median_{name}"] = record.scale.to_user(quantiles(levels, [0.5])[0])
        curves.append((curve.assign(at=text) if text else curve).dropna(subset="median"))
    model = pd.concat(curves, ignore_index=True)
    for table in (model, observed) if aep else ():
        table["aep"] = -np.expm1(year.log_safe(table["period"]))
    return PlotData(model, observed)
