"""Estimates against the threshold."""

import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style

_MOST_COUNTS = 9  # that fit along the top


def against_threshold(
    table: pd.DataFrame, ax: Axes | None, *, title: str, quantity: str, prob: float
) -> Axes:
    """An ``estimate`` and its band, with the ``count`` behind it along the top."""
    ax, table = style.axes(ax), table.sort_values("threshold")
    label = f"Estimate, {style.percent(prob)} confidence band"
    style.line_and_band(ax, table["threshold"], table, "estimate", label)
    ax.lines[-1].set(marker="o", markersize=2.5)
    _count_along_the_top(ax, table.dropna(subset="estimate"))
    return style.finish(ax, f"Threshold of {title}", quantity)


def choice(
    table: pd.DataFrame,
    average: pd.Series,
    chosen: tuple[float, float],
    ax: Axes | None,
    *,
    title: str,
    period: float,
    prob: float,
) -> Axes:
    """A ``level`` and its band over each threshold's ``weight``, with the two opinions marked."""
    ax, table = style.axes(ax), table.sort_values("threshold")
    x, band = table["threshold"], f"{style.percent(prob)} interval"
    style.line_and_band(ax, x, table, "level", f"At each threshold: median, {band}")
    ax.lines[-1].set(marker="o", markersize=2.5)
    ax.axhline(average["median"], color="C1", linewidth=1.4, label=f"Average: median, {band}")
    for end in ("lower", "upper"):
        ax.axhline(average[end], color="C1", linewidth=0.9, linestyle="--")
    opinions = ("Cross-validation", "-"), ("Quantile discrepancy", ":")
    for level, (name, line) in zip(chosen, opinions, strict=True):
        ax.axvline(
            level, color=style.INK, linewidth=1.1, linestyle=line, label=f"{name}: {level:.5g}"
        )
    # The weights stand in a strip below the levels, and the legend has room above them.
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    foot, height = low - 0.22 * (high - low), 0.2 * (high - low) / table["weight"].max()
    label = f"Weight (tallest: {table['weight'].max():.2f})"
    ax.vlines(x, foot, foot + height * table["weight"], color="0.6", linewidth=3, label=label)
    ax.set_yticks(ticks)
    ax.set_ylim(foot, high + 0.35 * (high - low))
    _count_along_the_top(ax, table)
    style.finish(ax, f"Threshold of {title}", f"{period:,.10g}-year level", legend="upper right")
    ax.get_legend().set(frame_on=True)  # type: ignore[union-attr]
    return ax


def _count_along_the_top(ax: Axes, table: pd.DataFrame) -> None:
    x = table["threshold"].to_numpy()
    shown = [0][: len(x)]
    for i in range(len(x)):
        if x[i] - x[shown[-1]] >= (x[-1] - x[0]) / _MOST_COUNTS:
            shown.append(i)
    top = ax.secondary_xaxis("top")
    top.set_xticks(x[shown], [f"{count:,}" for count in table["count"].iloc[shown]])
    top.set_xlabel("Number of values used", fontsize="small")
    top.tick_params(labelsize="small")
