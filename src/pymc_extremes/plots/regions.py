"""Maps of a region's levels, and the diagram of L-moment ratios."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_extremes import families
from pymc_extremes.families.lmoments import ratios_of_law
from pymc_extremes.plots import style

# The shapes over which each law's L-skewness runs from about -0.4 to 0.8.
_CURVES = {
    families.glo: (-0.4, 0.8),
    families.gev: (-1.2, 0.8),
    families.gno: (-0.85, 2.0),
    families.pearson3: (-2.4, 6.0),
    families.gpd: (-3.5, 0.8),
}
_WIDE = 20  # the ratio of levels beyond which their colours are logarithmic
_FULL = 0.25  # the share of a lattice that places must fill, to be drawn as its cells
_MOST_MARKED = 1500  # gauges; more would hide the map


def ratio_diagram(sites: pd.DataFrame, ax: Axes | None, marked: Sequence[Any] = ()) -> Axes:
    """The sites' ratios and their mean among the laws' curves. `marked` sites are named."""
    ax, sites = style.axes(ax), sites.dropna(subset="t4")
    for family, ends in _CURVES.items():
        with np.errstate(all="ignore"):
            curve = np.array([ratios_of_law(family, shape) for shape in np.linspace(*ends, 50)])
        ax.plot(*curve.T, linewidth=1.4, label=family.label)
    style.marks(ax, sites["t3"], sites["t4"], "Sites" if len(sites) > 1 else "Record", "0.45")
    if len(sites) > 1:
        mean = np.average(sites[["t3", "t4"]], axis=0, weights=sites["n"])
        look: dict[str, Any] = {"color": "black", "markersize": 9, "markeredgecolor": "white"}
        ax.plot(*mean, "D", label="Weighted mean", **look)
    for label in marked:
        place = tuple(sites.loc[label, ["t3", "t4"]])
        ax.annotate(style.plain(label), place, (3, 3), textcoords="offset points", fontsize="small")
    ax.set_xlim(min(-0.05, sites["t3"].min() - 0.05), max(0.5, sites["t3"].max() + 0.05))
    ax.set_ylim(min(0, sites["t4"].min() - 0.03), max(0.4, sites["t4"].max() + 0.03))
    return style.finish(ax, "L-skewness", "L-kurtosis", legend="upper left")


def _paint(ax: Axes, x: pd.Series, y: pd.Series, values: pd.Series, **look: Any) -> Any:
    """Cells if the places are those of a lattice, and else dots."""
    (columns, xs), (rows, ys) = pd.factorize(x, sort=True), pd.factorize(y, sort=True)
    if min(len(xs), len(ys)) > 2 and len(values) > max(_FULL * len(xs) * len(ys), 2 * len(xs)):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[rows, columns] = values
        return ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **look)
    size = float(np.clip(6000 / len(values), 4, 60))
    return ax.scatter(x, y, size, values, edgecolors=style.INK, linewidths=size / 150, **look)


def level_maps(table: pd.DataFrame, gauges: pd.DataFrame | None, ax: Any) -> Figure:
    """The median level beside the width of its interval. `gauges` are marked, if given."""
    about = table.attrs
    panels = style.new_axes(1, 2, (10.5, 4.6)) if ax is None else np.ravel(ax)
    if not 1 <= len(panels) <= 2 or not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError("ax is one Matplotlib Axes for the levels, or two with their uncertainty.")
    x, y = (table[name] for name in about["coordinates"])
    median, width = table["median"], table["upper"] - table["lower"]
    wide = 0 < _WIDE * median.min() < median.max()
    relative = about["relative"] and median.min() > 0
    interval = f"Width of the {style.percent(about['prob'])} interval"
    shown = [
        (median, about["title"], f"Median {about['period']:g}-year level", "viridis"),
        (100 * width / median, "% of the median", interval, "magma_r")
        if relative
        else (width, about["title"], interval, "magma_r"),
    ]
    for panel, (values, unit, title, palette) in zip(panels, shown, strict=False):
        norm = colors.LogNorm() if wide and values is median else None
        painted = _paint(panel, x, y, values, cmap=palette, norm=norm)
        bar = panel.figure.colorbar(painted, ax=panel, label=style.plain(unit))
        if norm:
            style.log_ticks(bar.ax.yaxis)
        if gauges is not None and len(gauges) <= _MOST_MARKED:
            look: dict[str, Any] = {"facecolors": "white", "edgecolors": "black", "linewidths": 0.5}
            panel.scatter(gauges[x.name], gauges[y.name], 9, **look)
            title += ", and the gauges"
        stretch = 1 / np.cos(np.radians(y.median())) if about["degrees"] else 1
        panel.set_aspect(min(stretch, 5), adjustable="datalim")
        style.finish(panel, str(x.name), str(y.name), title, legend=None)
    return panels[0].figure.figure
