"""A record among its replicates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_extremes.numerics import interval
from pymc_extremes.plots import style
from pymc_extremes.plots.data.replicates import Replicates

_LINES, _COLUMNS = 20, 4


def _record(data: Replicates, prob: float, ax: Axes) -> None:
    band = dict(zip(["median", "lower", "upper"], interval(data.replicated, prob), strict=True))
    label = f"Replicates: median, {style.percent(prob)} predictive band"
    colour = style.line_and_band(ax, data.periods, pd.DataFrame(band), "median", label)
    style.marks(ax, data.periods, data.observed, "The record")
    # The band sets the limits, which one wild replicate would stretch.
    ax.set_ylim(ax.get_ylim())
    some = data.replicated[:: max(1, len(data.replicated) // _LINES)]
    ax.plot(data.periods, some.T, color=colour, alpha=0.3, linewidth=0.5, zorder=1)
    style.period_axis(ax)
    style.finish(ax, "Return period (years)", data.title)


def _statistic(name: str, values: np.ndarray, p: float, ax: Axes) -> None:
    observed, replicated = np.median(values[0]), values[1]
    low, high = np.quantile(replicated, [0.002, 0.99])
    ax.hist(replicated, 30, range=(min(low, observed), max(high, observed)), color=style.GREY)
    ax.axvline(observed, color=style.INK)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=4)
    style.finish(ax, "", "", legend=None)
    ax.set_title(f"{name}\np = {p:.3f}", loc="left", fontsize="small")
    ax.spines["left"].set_visible(False)


def draw(data: Replicates, p_values: pd.Series, prob: float, ax: Any) -> Figure:
    """The record on return-level axes, over a histogram for each statistic."""
    if ax is not None:
        _record(data, prob, style.axes(ax))
        return ax.figure.figure
    from matplotlib import pyplot

    rows = -(-len(data.statistics) // _COLUMNS)
    figure = pyplot.figure(figsize=(8.5, 4.4 + 1.7 * rows), layout="constrained")
    grid = figure.add_gridspec(rows + 1, _COLUMNS, height_ratios=[3.4, *[1] * rows])
    _record(data, prob, figure.add_subplot(grid[0, :]))
    for i, (name, values) in enumerate(data.statistics.items()):
        _statistic(name, values, p_values[name], figure.add_subplot(grid[_COLUMNS + i]))
    figure.supxlabel("Each statistic of the record (line) among the replicates'", fontsize="small")
    return figure
