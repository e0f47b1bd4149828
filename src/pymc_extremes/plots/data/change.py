"""The numbers behind the plot of an event in two climates."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.levels.change import two_climates
from pymc_extremes.levels.entries import By
from pymc_extremes.levels.results import as_levels
from pymc_extremes.numerics import interval
from pymc_extremes.plots.data.curves import BAND, PlotData, level_curve, period_grid
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import as_periods

_LONGEST = 200, 10_000  # the least and the most at which the curves end


def climates(
    posterior: Posterior, newdata: Any, period: Any, level: Any, prob: float, over: By
) -> PlotData:
    """Each climate's levels, and the event's return period in it."""
    if (period is None) == (level is None) or np.size(level if period is None else period) != 1:
        raise ValueError("Say which event to show: give one period, or one level.")
    shown, sign = two_climates(posterior, newdata, over), posterior.observations.sign
    pieces, frame = (slice(0, 1), slice(1, 2)), shown.rows.frame
    assert frame is not None
    if level is None:
        level = sign * np.median(
            shown.annual(pieces[0]).level(as_periods(period, posterior.shortest_period))
        )
    level = as_levels(posterior, level).item()
    years, rows = [shown.annual(piece) for piece in pieces], [row for _, row in frame.iterrows()]
    with np.errstate(divide="ignore", over="ignore"):
        periods = [1 / year.frequency(np.float64(sign * level)).ravel() for year in years]
    longest = np.clip(5 * max(map(np.median, periods)), *_LONGEST)
    one = shown.of_one_fit()
    single = [one.annual(piece) for piece in pieces]
    grid, curves, events = period_grid(one.posterior, single, longest), [], []
    for when, year, row, own in zip(("Before", "After"), years, rows, periods, strict=True):
        at = f"{when} ({in_words(row.items())})"
        curves.append(level_curve(year, grid, sign, prob).assign(at=at))
        events.append([at, level, *interval(own, prob), np.isinf(own).mean()])
    event = pd.DataFrame(events, columns=["at", "level", *BAND, "impossible"])
    return PlotData(pd.concat(curves, ignore_index=True), event)
