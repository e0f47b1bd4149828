"""Return levels against the period, and against a covariate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style
from pymc_extremes.plots.style import Words


def _observations(ax: Axes, points: pd.DataFrame, label: str, colour: Any) -> None:
    """Draw a record once for all the fits that place it alike, and else in its fit's colour."""
    earlier = [line.get_xydata() for line in ax.lines if line.get_gid() == "observed"]
    if not any(np.array_equal(drawn, points) for drawn in earlier):
        style.marks(ax, points.iloc[:, 0], points["level"], label, colour if earlier else style.INK)
        ax.lines[-1].set_gid("observed")


def _low_values(ax: Axes, points: pd.DataFrame, log: bool) -> None:
    hidden = int((points["level"] <= 0).sum()) if log else 0
    label = f"{len(points)} censored as low" + (f" ({hidden} at zero, not shown)" if hidden else "")
    style.marks(ax, points.iloc[:, 0], points["level"], label, "C3")
    ax.lines[-1].set(marker="x", markersize=4.5)


def return_levels(
    model: pd.DataFrame,
    observed: pd.DataFrame,
    ax: Axes | None,
    label: str,
    minima: bool,
    words: Words,
    log: bool = False,
) -> Axes:
    """A curve and band for each row of covariates, and the observations."""
    ax, x = style.axes(ax), "aep" if "aep" in model else "period"
    curves = list(model.groupby("at", sort=False)) if "at" in model else [("", model)]
    for at, curve in curves:
        text = f"{label}{f' at {at}' if at else ''}: median, {style.percent(words.prob)} band"
        earlier = sum(line.get_gid() == text for line in ax.lines)
        numbered = f"{text} ({earlier + 1})" if earlier else text
        colour = style.line_and_band(ax, curve[x], curve, "median", numbered)
        ax.lines[-1].set_gid(text)
    low = observed["censored"] if "censored" in observed else np.zeros(len(observed), dtype=bool)
    if len(observed):
        _observations(ax, observed[~low][[x, "level"]], words.points, colour)
    else:
        ax.plot([], [], " ", color=style.INK, label=words.points)
    if low.any():
        _low_values(ax, observed[low][[x, "level"]], log)
    if log:
        ax.set_yscale("log")
        # A band that runs down to zero would take the axis with it.
        values = observed["level"] if len(observed) else model["median"]
        if (values > 0).any():
            ax.set_ylim(bottom=max(ax.get_ylim()[0], values[values > 0].min() / 2), auto=None)
        style.log_ticks(ax.yaxis)
    (style.probability_axis if x == "aep" else style.period_axis)(ax)
    name = "Annual exceedance probability (%)" if x == "aep" else "Return period (years)"
    return style.finish(ax, name, words.title, legend="upper right" if minima else "upper left")


def change(model: pd.DataFrame, event: pd.DataFrame, ax: Axes | None, words: Words) -> Axes:
    """Both climates' curves, and the event with its return period in each."""
    ax, level = style.axes(ax), event["level"].iloc[0]
    for (at, curve), row in zip(model.groupby("at", sort=False), event.itertuples(), strict=True):
        rounded = float(f"{row.median:.2g}")
        rarity = f"once in {rounded:,.10g} years"
        if row.impossible >= 0.005:
            chance = f"impossible in {row.impossible:.0%} of draws"
            rarity = chance if np.isinf(row.median) else f"{rarity}; {chance}"
        colour = style.line_and_band(ax, curve["period"], curve, "median", f"{at}: {rarity}")
        if row.median <= curve["period"].max():
            ax.plot(row.median, level, "o", color=colour)
    ax.axhline(level, color=style.INK, linewidth=1, linestyle="--", label=f"The event, {level:.4g}")
    style.period_axis(ax)
    heading = f"Medians and {style.percent(words.prob)} bands"
    return style.finish(ax, "Return period (years)", words.title, heading)


def covariate(
    model: pd.DataFrame, observed: pd.DataFrame, ax: Axes | None, *, title: str, prob: float
) -> Axes:
    """A curve, or a dot for each category, for each period."""
    ax, about = style.axes(ax), model.attrs
    curves, names = list(model.groupby("period", sort=False)), pd.Index(model["x"].unique())
    for i, (period, curve) in enumerate(curves):
        label = f"{period:,.10g}-year level"
        if about["discrete"]:
            place = names.get_indexer(curve["x"]) + 0.4 * (i + 1) / len(curves) - 0.2
            style.dots_and_bars(ax, place, curve, label)
        else:
            style.line_and_band(ax, curve["x"], curve, "median", label)
    x = names.get_indexer(observed["x"]) - 0.2 if about["discrete"] else np.asarray(observed["x"])
    style.marks(ax, x, observed["level"], "Observed")
    if "threshold" in model:
        along = np.arange(len(names)) if about["discrete"] else curve["x"]
        line = "_" if about["discrete"] else "--"
        ax.plot(along, curve["threshold"], line, color=style.INK, lw=1.2, ms=18, label="Threshold")
    if about["discrete"]:
        style.name_ticks(ax, names)
    # Room for the legend, through the data limits so that the axes still grow with what is added.
    low, high = ax.dataLim.intervaly
    ax.update_datalim([(ax.dataLim.x0, high + 0.07 * (len(curves) + 1) * (high - low))])
    ax.autoscale_view(scalex=False)
    heading = f"Medians and {style.percent(prob)} intervals"
    heading += f" at {about['at']}" if about["at"] else ""
    return style.finish(ax, about["x"], title, heading, legend="upper left")
