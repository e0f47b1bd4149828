"""A fitted law beside its record."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style
from pymc_extremes.plots.style import Words


def _against_diagonal(ax: Axes | None, table: pd.DataFrame, x: str, y: str, words: Words) -> Axes:
    ax = style.axes(ax)
    ends = [table[x].min(), table[x].max()]
    (line,) = ax.plot(ends, ends, linewidth=1.2)
    style.band(ax, table[x], table, line.get_color(), f"{style.percent(words.prob)} posterior band")
    style.marks(ax, table[x], table[y], words.points)
    return ax


def pp(table: pd.DataFrame, ax: Axes | None, words: Words) -> Axes:
    """Fitted against empirical probabilities."""
    ax = _against_diagonal(ax, table, "empirical", "model", words)
    return style.finish(ax, f"Empirical probability of {words.title}", "Model probability")


def qq(table: pd.DataFrame, ax: Axes | None, words: Words) -> Axes:
    """Observed against fitted quantiles."""
    ax = _against_diagonal(ax, table, "model", "observed", words)
    if table.attrs["scale"] == "data":
        return style.finish(ax, f"Model quantile of {words.title}", words.title)
    return style.finish(ax, "Standard Gumbel quantile", f"Gumbel residual of {words.title}")


def _predictive(ax: Axes, model: pd.DataFrame, prob: float) -> None:
    at = f" at {model.attrs['at']}" if model.attrs["at"] else ""
    label = f"Predictive{at}, {style.percent(prob)} band"
    style.line_and_band(ax, model["value"], model, "predictive", label)
    if (low := model.attrs["low_threshold"]) is not None:
        ax.axvline(low, color="C3", linewidth=1, linestyle=":", label=f"Censored below {low:g}")


def density(model: pd.DataFrame, bars: pd.DataFrame, ax: Axes | None, words: Words) -> Axes:
    """The predictive density over the histogram."""
    ax, widths = style.axes(ax), bars["right"] - bars["left"]
    look: dict[str, Any] = {"color": style.GREY, "edgecolor": "white", "zorder": 0.9}
    ax.bar(bars["left"], bars["density"], widths, align="edge", label=words.points, **look)
    _predictive(ax, model, words.prob)
    # Room for the legend, which is wide when it names covariates.
    # A logged law can have a spike beside zero, far from the values that are shown.
    beside = model["value"].between(bars["left"].min(), bars["right"].max())
    ax.set_ylim(0, 1.25 * max(model["upper"][beside].max(), bars["density"].max()))
    return style.finish(ax, words.title, "Density", legend="upper right")


def cdf(model: pd.DataFrame, observed: pd.DataFrame, ax: Axes | None, words: Words) -> Axes:
    """The predictive distribution function over the plotting positions."""
    ax = style.axes(ax)
    _predictive(ax, model, words.prob)
    style.marks(ax, observed["value"], observed["probability"], words.points)
    return style.finish(ax, words.title, "Probability of a smaller value")


def four_axes(ax: Any) -> list[Axes]:
    """The user's four axes, or those of a new figure."""
    panels = list(np.ravel(style.new_axes(2, 2, (10.5, 8)) if ax is None else ax))
    if len(panels) != 4 or not all(isinstance(panel, Axes) for panel in panels):
        raise ValueError("ax must hold four axes, as plt.subplots(2, 2) gives.")
    return panels
