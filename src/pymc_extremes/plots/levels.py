"""Return levels against the period, and against a covariate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pymc_extremes.plots import style
from pymc_extremes.plots.style import Words


def _period_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 400 else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda period, _: f"{period:,.10g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _observations(ax: Axes, observed: pd.DataFrame, label: str, colour: Any) -> None:
    """Draw a record once for all the fits that place it alike, and else in its fit's colour."""
    earlier = [line.get_xydata() for line in ax.lines if line.get_gid() == "observed"]
    if not any(np.array_equal(points, observed) for points in earlier):
        style.marks(
            ax, observed["period"], observed["level"], label, colour if earlier else style.INK
        )
        ax.lines[-1].set_gid("observed")


def return_levels(
    model: pd.DataFrame,
    observed: pd.DataFrame,
    ax: Axes | None,
    label: str,
    minima: bool,
    words: Words,
) -> Axes:
    """A curve and band for each row of covariates, and the observations."""
    ax = style.axes(ax)
    curves = list(model.groupby("at", sort=False)) if "at" in model else [("", model)]
    for at, curve in curves:
        text = f"{label}{f' at {at}' if at else ''}: median, {style.percent(words.prob)} band"
        earlier = sum(line.get_gid() == text for line in ax.lines)
        numbered = f"{text} ({earlier + 1})" if earlier else text
        colour = style.line_and_band(ax, curve["period"], curve, "median", numbered)
        ax.lines[-1].set_gid(text)
    if len(observed):
        _observations(ax, observed, words.points, colour)
    else:
        ax.plot([], [], " ", color=style.INK, label=words.points)
    _period_axis(ax)
    corner = "upper right" if minima else "upper left"
    return style.finish(ax, "Return period (years)", words.title, legend=corner)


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
    if about["discrete"]:
        style.name_ticks(ax, names)
    # Room for the legend, through the data limits so that the axes still grow with what is added.
    low, high = ax.dataLim.intervaly
    ax.update_datalim([(ax.dataLim.x0, high + 0.07 * (len(curves) + 1) * (high - low))])
    ax.autoscale_view(scalex=False)
    heading = f"Medians and {style.percent(prob)} intervals"
    heading += f" at {about['at']}" if about["at"] else ""
    return style.finish(ax, about["x"], title, heading, legend="upper left")
