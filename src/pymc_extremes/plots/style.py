"""What the plots share: axes, bands, marks and text that stays text."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from scipy import special

GREY, INK = "0.82", "0.2"
_MANY = 2000  # points, beyond which a vector file gets them as an image


class Words(NamedTuple):
    """The response's title, what the observations are, and the probability of the bands."""

    title: str
    points: str
    prob: float


def plain(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _wrapped(text: str, width: int) -> str:
    # A break inside a word could part a dollar sign from its escape.
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def percent(prob: float) -> str:
    """A probability in words."""
    return f"{100 * prob:.6g}%"


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4)) -> Any:
    """The axes of a new figure."""
    # Pyplot picks a backend, which someone who brings their own axes may not want.
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return new_axes() if ax is None else ax


def band(ax: Axes, x: Any, table: pd.DataFrame, colour: Any, label: str = "") -> None:
    """Shade from a table's ``lower`` to its ``upper``."""
    ends = table["lower"], table["upper"]
    ax.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0, label=plain(label))


def line_and_band(ax: Axes, x: Any, table: pd.DataFrame, centre: str, label: str) -> Any:
    """Draw a column and its band in the next colour, and return that."""
    (line,) = ax.plot(np.asarray(x), table[centre].to_numpy(), linewidth=1.6, label=plain(label))
    band(ax, x, table, line.get_color())
    return line.get_color()


def dots_and_bars(ax: Axes, x: Any, table: pd.DataFrame, label: str) -> None:
    """Draw medians and their intervals in the next colour."""
    (dots,) = ax.plot(x, table["median"].to_numpy(), "o", markersize=5, label=plain(label))
    ax.vlines(x, table["lower"], table["upper"], color=dots.get_color(), linewidth=1.4)


def name_ticks(ax: Axes, names: Any) -> None:
    """Label the positions 0, 1, ... with as many names as there is room for."""
    labels, step = [plain(name) for name in names], 1 + len(names) // 45
    upright = sum(len(label) + 2 for label in labels) > 60
    ax.set_xticks(range(0, len(labels), step), labels[::step], rotation=90 if upright else 0)
    ax.set_xlim(-0.6, len(labels) - 0.4)


def marks(ax: Axes, x: Any, y: Any, label: str, colour: Any = INK) -> None:
    """Draw observations, with one legend entry however many fits share them."""
    label = "" if plain(label) in ax.get_legend_handles_labels()[1] else plain(label)
    look: dict[str, Any] = {"markersize": 3.8, "markerfacecolor": "none", "markeredgewidth": 0.8}
    look |= {"color": colour, "rasterized": len(x) > _MANY}
    ax.plot(np.asarray(x), np.asarray(y), "o", label=label, **look)


def log_ticks(axis: Axis, widest: float = 400) -> None:
    """Label a logarithmic axis with plain numbers, at 1, 2 and 5 if its range allows."""
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high / low < widest else (1,)
    axis.set_major_locator(LogLocator(subs=steps) if high / low > 5 else MaxNLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def period_axis(ax: Axes) -> None:
    """Make the horizontal axis one of return periods."""
    ax.set_xscale("log")
    log_ticks(ax.xaxis)


def probability_axis(ax: Axes) -> None:
    """Make it one of exceedance probabilities, falling to the right on normal probability paper."""
    least, most = ax.dataLim.intervalx
    ax.set_xscale(
        "function", functions=(lambda p: special.ndtri(p.clip(1e-15, 1 - 1e-15)), special.ndtr)
    )
    ax.set_xlim(special.ndtr(special.ndtri([most, least]) + np.array([0.1, -0.1])))
    ticks = np.r_[0.999, 0.99, 0.9, 0.7, 0.5, 0.2, 0.1, 0.04, 10.0 ** -np.arange(2, 9)]
    ticks = ticks[(ticks >= least / 1.01) & (ticks <= most)]
    ax.set_xticks(ticks, [f"{100 * p:.6g}" for p in ticks])


def finish(ax: Axes, x: str, y: str, title: str = "", legend: Any = "best") -> Axes:
    """Name the axes, and add the grid and the legend."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    if title:
        ax.set_title(_wrapped(plain(title), 70), loc="left", fontsize="medium")
    # An offset or a factor in the corner of a plot is easy to miss.
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-7, 9))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(color="0.92", linewidth=0.7)
    if legend:
        add_legend(ax, legend)
    return ax


def add_legend(ax: Axes, where: Any) -> None:
    """List all that has a label so far."""
    if ax.get_legend_handles_labels()[1]:
        for text in ax.legend(loc=where, frameon=False, fontsize="small").get_texts():
            text.set_text(_wrapped(text.get_text(), 46))
