"""Intensity against duration."""

import pandas as pd
from matplotlib.axes import Axes

from pymc_extremes.plots import style


def curves(model: pd.DataFrame, observed: pd.DataFrame, ax: Axes | None, prob: float) -> Axes:
    """A curve and band for each period, the rarest first, over the observations."""
    ax, about = style.axes(ax), model.attrs
    for period, curve in reversed(list(model.groupby("period"))):
        style.line_and_band(ax, curve["duration"], curve, "median", f"{period:,.10g}-year")
    style.marks(ax, observed["duration"], observed["intensity"], "Observed maxima", "0.55")
    ax.lines[-1].set_zorder(1)
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        style.log_ticks(axis, widest=2000)
    heading = f"Medians and {style.percent(prob)} intervals"
    if about["at"]:
        heading += f" at {about['at']}"
    return style.finish(ax, about["duration"], about["intensity"], heading, legend="upper right")
