"""Block maxima of every cell of a grid, by the same steps as for one series."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.columns import as_times, is_dated
from pymc_extremes.records.description import describe, described, once_removed
from pymc_extremes.records.dtypes import widened
from pymc_extremes.records.extraction.windows import Window
from pymc_extremes.records.gate import Course, Gate, Missing
from pymc_extremes.records.time.calendars import Blocks
from pymc_extremes.records.time.timeline import Timeline
from pymc_extremes.records.wording import counted


def is_grid(data: Any) -> bool:
    """Whether this is a DataArray with dimensions beside time."""
    return hasattr(data, "dims") and getattr(data, "ndim", 1) > 1


def time_axis(grid: Any, time: Hashable) -> tuple[Hashable, pd.Series]:
    """Return the dimension of time, and a series without gaps that stands for any cell."""
    if grid.dtype.kind not in "iuf":
        raise ValueError(f"The grid holds {grid.dtype} values, but they must be numbers.")
    if time is None:
        dated = [dim for dim in grid.dims if dim in grid.indexes and is_dated(grid.indexes[dim])]
        if len(dated) != 1:
            raise ValueError(
                f"Name the dimension of time with time=, from: {', '.join(map(str, grid.dims))}."
            )
        time = dated[0]
    if time not in grid.dims:
        raise unknown("dimension", time, grid.dims)
    series = pd.Series(0.0, as_times(grid.get_index(time)), name=grid.name)
    if isinstance(series.index, pd.DatetimeIndex) and series.index.has_duplicates:
        raise ValueError(f"The grid has a time twice. Keep one, with .drop_duplicates({time!r}).")
    return time, described(series, units=describe(grid).unit(grid.name))


@dataclass(frozen=True)
class Cells:
    """What is done to each cell. It holds no values, so it travels cheaply to Dask's workers."""

    line: Timeline
    blocks: Blocks
    windows: Sequence[Window]
    min_coverage: float
    sign: int
    missing: Missing

    def _of_one(self, given: np.ndarray, gate: Gate) -> tuple[np.ndarray, int]:
        """Return a cell's extremes as (duration, block), and how many it loses to gaps."""
        result = np.full((len(self.windows), len(self.blocks.starts)), np.nan)
        if np.isinf(given).any():
            raise ValueError("The grid has an infinite value. Correct it, or set it to NaN.")
        values = gate.series(widened(given)[self.line.rows], "A cell of the grid", self.sign)
        if gate.refusal or not (seen := ~np.isnan(values)).any():
            return result, 0
        line = self.line
        line = replace(line, values=values[seen], ticks=line.ticks[seen], rows=line.rows[seen])
        gate.inspect(Course(line.values))
        for row, window in zip(result, self.windows, strict=True):
            if len((gathered := window.over(line)).values):
                kept = np.flatnonzero(self.blocks.kept(gathered, self.min_coverage))
                ends = gathered.ticks.searchsorted(self.blocks.edges[kept])
                oriented = self.sign * gathered.values
                row[kept] = [self.sign * oriented[first:stop].max() for first, stop in ends]
        return result, int(np.isnan(result).sum())

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Take the extremes along the last axis, and say once what its cells have shown."""
        result = np.empty((*chunk.shape[:-1], len(self.windows), len(self.blocks.starts)))
        counts, examples, lost = Counter[str](), dict[str, str](), 0
        for place in np.ndindex(chunk.shape[:-1]):
            gate = Gate(self.missing)
            result[place], gaps = self._of_one(chunk[place], gate)
            if gate.refusal:
                gate.report()
            lost += gaps
            counts.update({finding.status for finding in gate.findings})
            examples = {finding.status: finding.message for finding in gate.findings} | examples
        for status, count in counts.items():
            warn(f"In {counted(count, 'cell')}, such as this: {examples[status]}", DataWarning)
        if lost:
            warn(
                f"Left out {counted(lost, 'block')} of single cells with coverage below "
                f"min_coverage={self.min_coverage:g} or no values. They are NaN.",
                DataWarning,
            )
        return result


def grid_maxima(grid: Any, time: Hashable, cells: Cells, several: bool) -> Any:
    """Return a DataArray with blocks in the place of time; lazy if the grid is."""
    import xarray as xr

    blocks, windows = cells.blocks, cells.windows
    if grid.chunks is not None and len(grid.chunksizes[time]) > 1:
        # A cell needs its whole record at once, so a chunk must take fewer cells.
        grid = grid.chunk(dict.fromkeys(grid.dims, "auto") | {time: -1})
    result = xr.apply_ufunc(
        cells,
        grid,
        input_core_dims=[[time]],
        output_core_dims=[["_window", "_block"]],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {"_window": len(windows), "_block": len(blocks.starts)},
            "meta": np.empty((0,) * (grid.ndim + 1)),
        },
        keep_attrs="drop_conflicts",
    )
    # Shorter blocks go by their dates, from which `fit_sites` can tell that they are no years.
    yearly = blocks.per_year == 1 and pd.Index(blocks.labels["year"]).is_unique
    dim = "year" if yearly else time
    result = result.rename(_block=dim).transpose(dim, ...)
    result = result.assign_coords({key: (dim, labels) for key, labels in blocks.labels.items()})
    if not yearly:
        result = result.assign_coords({dim: cells.line.clock.label(blocks.starts)})
    label = None if several else windows[0].label
    result = described(
        result.drop_attrs(deep=False),
        units=windows[0].units,
        long_name=label and f"{label} of {cells.line.name}",
        missing=once_removed(cells.missing),
        extracted=True,
        minima=cells.sign < 0,
        blocks_per_year=blocks.per_year,
    )
    if several:
        hours = [window.hours for window in windows]
        return result.rename(_window="duration").assign_coords(duration=hours)
    return result.squeeze("_window")
