"""Estimates against the threshold."""

import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style


def against_threshold(
    table: pd.DataFrame, ax: Axes | None, *, title: str, quantity: str, prob: float
) -> Axes:
    """An ``estimate`` and its band, with the ``count`` behind it along the top."""
    ax, table = style.axes(ax), table.sort_values("threshold")
    label = f"Estimate, {style.percent(prob)} confidence band"
    style.line_and_band(ax, table["threshold"], table, "estimate", label)
    ax.lines[-1].set(marker="o", markersize=2.5)
    counted = table.dropna(subset="estimate").iloc[:: 1 + len(table) // 8]
    top = ax.secondary_xaxis("top")
    top.set_xticks(counted["threshold"], [f"{count:,}" for count in counted["count"]])
    top.set_xlabel("Number of values used", fontsize="small")
    top.tick_params(labelsize="small")
    return style.finish(ax, f"Threshold of {title}", quantity)
