"""The members of a combination, drawn beside the whole."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style

_MOST_NAMED = 6  # beyond which a legend hides the curves


def member_curves(ax: Axes, model: pd.DataFrame, labels: Mapping[str, str], legend: str) -> None:
    """Add each member's median to a plot of return levels, without moving its axes."""
    x, limits = model["aep" if "aep" in model else "period"], ax.get_ylim()
    for k, (column, label) in enumerate(labels.items()):
        if len(labels) <= _MOST_NAMED:
            ax.plot(x, model[column], "--", linewidth=1.1, label=style.plain(label))
        else:
            label = "" if k else f"Medians of the {len(labels)} members"
            ax.plot(x, model[column], color="0.55", linewidth=0.5, label=label, zorder=1.5)
    ax.set_ylim(limits, auto=None)
    style.add_legend(ax, legend)
