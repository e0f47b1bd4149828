"""Latent terms, the tail's prior and posterior, and the profile of an extra parameter."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style

_SYMBOLS = {"xi": "ξ", "tail_index": "Tail index ξ/δ", "delta": "δ", "alpha": "α", "lam": "λ"}


def _map(table: pd.DataFrame, ax: Axes, effect: str) -> Axes:
    x, y = (table.index.get_level_values(level) for level in (0, 1))
    limit = table["median"].abs().max()
    dots = ax.scatter(
        x, y, c=table["median"], cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors=style.INK
    )
    dots.set_linewidth(0.4)
    ax.figure.colorbar(dots, ax=ax, label=style.plain(effect))
    ax.set_aspect("equal", adjustable="datalim")
    return style.finish(ax, x.name, y.name, f"{table.attrs['name']}: posterior median")


def latent(table: pd.DataFrame, ax: Axes | None, *, prob: float) -> Axes:
    """Groups as dots and bars, one coordinate as a curve, and two as a map."""
    if table.index.nlevels > 2:
        raise ValueError("A term in three coordinates cannot be drawn. Use latent_data().")
    ax, about = style.axes(ax), table.attrs
    effect = f"Effect on {about['scale']}"
    if table.index.nlevels == 2:
        return _map(table, ax, effect)
    ax.axhline(0, color="0.5", linewidth=0.8)
    if about["discrete"]:
        style.dots_and_bars(ax, np.arange(len(table)), table, "")
        style.name_ticks(ax, table.index)
    else:
        style.line_and_band(ax, table.index, table, "median", "")
    heading = f"{about['name']}: median and {style.percent(prob)} interval"
    return style.finish(ax, table.index.name, effect, heading)


def prior_posterior(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The posterior's histogram over the prior's."""
    ax = style.axes(ax)
    for group, colour, alpha in (("prior", style.GREY, 1.0), ("posterior", "C0", 0.6)):
        bars = table.loc[group]
        edges = np.r_[bars["left"], bars["right"].iloc[-1]]
        ax.stairs(bars["density"], edges, fill=True, color=colour, alpha=alpha, label=group.title())
        if group == "prior":  # an outline, to be seen through the posterior
            ax.stairs(bars["density"], edges, color="0.4", linewidth=0.8, zorder=3)
    name = _SYMBOLS.get(table.attrs["name"].removesuffix("_0"), table.attrs["name"])
    if table.attrs["varies"]:
        name += " at the centre of the data"
    return style.finish(ax, f"{name} (above 0 is a heavy tail)", "Density")


def deviance(table: pd.DataFrame, best: float, ax: Axes | None) -> Axes:
    """The deviance along a grid, with the best value and any failed searches marked."""
    ax, name = style.axes(ax), _SYMBOLS.get(table.index.name, table.index.name)
    values, failed = table["deviance"], ~table["converged"]
    ax.plot(table.index, values.to_numpy(), ".-")
    label = f"Best: {name} = {best:g}, deviance {values[best]:.2f}"
    ax.plot(best, values[best], "o", color="C3", label=label)
    if failed.any():
        ax.plot(values[failed], "x", color=style.INK, label="Not converged")
    # A flat profile would otherwise be magnified until its rounding error looked like a shape.
    if values.max() - values.min() < 1:
        ax.set_ylim(values.min() - 0.5, values.max() + 0.5)
    return style.finish(ax, name, "Deviance (−2 log-likelihood)")
