"""Block maxima and the r largest values of each block."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import describe, described, once_removed
from pymc_extremes.records.extraction.bounds import warn_of_bounds
from pymc_extremes.records.extraction.grids import Cells, grid_maxima, is_grid, time_axis
from pymc_extremes.records.extraction.windows import Window, window_of
from pymc_extremes.records.gate import Missing, admit_course, admit_series
from pymc_extremes.records.listed import lists_peaks, not_maxima
from pymc_extremes.records.results import BlockMaxima
from pymc_extremes.records.time.calendars import Blocks, blocks_of
from pymc_extremes.records.time.timeline import Length, Timeline, is_bare, timeline, whole_number
from pymc_extremes.records.wording import counted, listed


def _most_extreme(values: np.ndarray, ticks: np.ndarray, r: int, separation: int) -> list[int]:
    """Take the largest value, set aside its neighbours, and repeat. Ties go to the earliest."""
    values, chosen = values.copy(), list[int]()
    while len(chosen) < r and values[best := int(values.argmax())] > -np.inf:
        chosen.append(best)
        low, high = ticks.searchsorted([ticks[best] - separation + 1, ticks[best] + separation])
        values[low:high] = -np.inf
    return chosen


def _kept(line: Timeline, blocks: Blocks, min_coverage: float) -> np.ndarray:
    if not (keep := blocks.kept(line, min_coverage)).any():
        if not blocks.coverage(line).any():
            raise ValueError("No block has any values. With season=, choose other months.")
        raise ValueError(
            f"No block reaches min_coverage={min_coverage:g}; the best has "
            f"{blocks.coverage(line).max():.1%}. Lower it, use season= for a gauge that runs part "
            "of the year, or fill in the rows if absent ones mean zero."
        )
    return keep


def _extract(
    line: Timeline, blocks: Blocks, min_coverage: float, *, sign: int, r: int, apart: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of the extremes and of the blocks left out."""
    coverage, keep = blocks.coverage(line), _kept(line, blocks, min_coverage)
    chosen = [
        [a + i for i in _most_extreme(sign * line.values[a:b], line.ticks[a:b], r, apart)]
        if b > a
        else []
        for a, b in line.ticks.searchsorted(blocks.edges)
    ]
    about = pd.DataFrame(
        {
            **blocks.labels,
            "coverage": coverage,
            "start": line.clock.label(blocks.starts),
            "end": line.clock.label_before(blocks.stops),
        }
    )
    taken = [chosen[i] for i in np.flatnonzero(keep)]
    sizes, positions = [len(values) for values in taken], np.concatenate(taken)
    table = about.loc[np.repeat(np.flatnonzero(keep), sizes)].reset_index(drop=True)
    table.insert(0, "block", np.repeat(np.arange(len(taken)), sizes))
    table.insert(2, "time", line.time_of(positions))
    table.insert(3, "value", line.values[positions])
    if r > 1:
        table.insert(4, "rank", table.groupby("block").cumcount() + 1)

    dropped = about[~keep].reset_index(drop=True)
    seen = [line.values[chosen[i][0]] if chosen[i] else np.nan for i in np.flatnonzero(~keep)]
    dropped["value"] = np.array(seen, dtype=float)
    dropped["reason"] = np.where(
        coverage[~keep] > 0, f"coverage below {min_coverage:g}", "no values"
    )
    return table, dropped


def _windows(line: Timeline, durations: Any, statistic: str, minima: bool) -> list[Window]:
    if not np.ndim(durations):
        return [window_of(line, durations, statistic, minima)]
    windows = [window_of(line, one, statistic, minima, several=True) for one in durations]
    if not windows or len({window.steps for window in windows}) < len(windows):
        raise ValueError("duration= needs at least one duration, and none of them twice.")
    return sorted(windows, key=lambda window: window.steps or 0)


def _stacked(parts: Sequence[pd.DataFrame], windows: Sequence[Window]) -> pd.DataFrame:
    for part, window in zip(parts, windows, strict=True):
        part.insert(part.columns.get_loc("year") + 1, "duration", window.hours)
    return pd.concat(parts, ignore_index=True)


def _report_dropped(dropped: pd.DataFrame, kept: pd.Series, limit: float, sign: int) -> None:
    def describe(row: Any) -> str:
        part = getattr(row, "season", getattr(row, "month", None))
        over = f" over {row.duration:.3g} h" if hasattr(row, "duration") else ""
        return f"{row.year}{'' if part is None else f'-{part}'}{over} ({row.coverage:.0%})"

    message = (
        f"Left out {counted(len(dropped), 'block')} with coverage below min_coverage={limit:g} or "
        f"no values: {listed(map(describe, dropped.itertuples()))}. See .dropped."
    )
    # Gauges fail in floods, so an incomplete block may hold the event that matters most.
    if (sign * dropped["value"]).max() > (sign * kept).max():
        worst = dropped.loc[(sign * dropped["value"]).idxmax()]
        message += (
            f" The record's most extreme value, {worst['value']:g} in {worst['year']}, is in one "
            "of them; lower min_coverage to keep it."
        )
    warn(message, DataWarning)


def block_maxima(
    series: Any,
    block: str | int = "year",
    start_month: int = 1,
    min_coverage: float = 0.9,
    r: int = 1,
    *,
    season: str | Sequence[int] | None = None,
    separation: Length | None = None,
    minima: bool = False,
    duration: Length | Sequence[Length] | None = None,
    statistic: str = "sum",
    per_year: float | None = None,
    step: Length | None = None,
    duplicates: str = "error",
    column: Hashable = None,
    time: Hashable = None,
    units: str | None = None,
    missing: Missing = None,
) -> Any:
    """Take the largest value, or the r largest, from each block of a series.

    A block is labelled by the calendar year in which it ends, so October 2020 to September 2021
    is 2021. NaN and absent rows both count as gaps.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
        Indexed by dates (pandas or cftime), by years, or by position. A DataArray may have further
        dimensions, and be backed by Dask.
    block : {"year", "season", "month"} or int
        ``"season"`` gives DJF, MAM, JJA and SON. A number is a fixed count of steps.
    start_month : int
        The first month of a year: 10 for water years from October.
    min_coverage : float
        Blocks with a smaller observed share are left out, with a warning.
    r : int
        How many values to take from each block.
    season : str or sequence of int, optional
        One run of months a year, such as ``"JJA"`` or ``[11, 12, 1, 2]``.
    separation : int or str, optional
        The least distance between the r values of a block, in steps or as a time such as
        ``"3D"``. By default it is ``duration``, or none.
    minima : bool
        Take the smallest values. They keep their sign.
    duration : int or str, or a list of them, optional
        Use running totals over this many steps or this long. A window counts only if complete,
        and belongs to the block in which it ends. A list gives one long table, with a
        ``duration`` column in hours.
    statistic : {"sum", "mean", "intensity"}
        What to take over ``duration``. An intensity is the total per hour.
    per_year : float, optional
        How many values make a year, for an undated series.
    step : str, optional
        The longest interval that is not a gap, for times with no single regular step.
    duplicates : {"error", "max", "min", "mean", "first", "last"}
        What to do with different values at the same time.
    column : str, optional
        A DataFrame's column of values, where more than one could be meant.
    time : str, optional
        Its column of times, likewise. For a grid, the dimension.
    units : str, optional
        By default from ``series.attrs["units"]``.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.

    Returns
    -------
    BlockMaxima or xarray.DataArray
        Pass it to `fit` or `Model` as it is. A grid gives a DataArray for `fit_sites`, lazy if
        the grid is, with the dimension ``year`` (or its own time, for shorter blocks) and NaN
        for the blocks that a cell lacks.

    Examples
    --------
    >>> days = pd.date_range("2000-10-01", "2003-09-30")
    >>> flow = pd.Series(np.random.default_rng(1).gamma(2, 20, len(days)), days)
    >>> pe.block_maxima(flow, start_month=10).table["year"].tolist()
    [2001, 2002, 2003]
    """
    r = whole_number(r, "r")
    if not 0 <= min_coverage <= 1:
        raise ValueError(f"min_coverage is a share from 0 to 1, not {min_coverage!r}.")
    if isinstance(block, str) and block.isdigit():
        block = int(block)
    if season is not None and block not in ("year", "season"):
        raise ValueError(f"season= gives one block a year, so it cannot go with block={block!r}.")
    if start_month != 1 and (block != "year" or season is not None):
        raise ValueError('start_month= applies only to block="year" without season=. Omit it.')
    if lists_peaks(series):
        raise ValueError(not_maxima(series))
    grid, several = series if is_grid(series) else None, bool(np.ndim(duration))  # type: ignore[arg-type]
    codes = describe(series).codes(missing)
    if r > 1 and (several or grid is not None):
        raise ValueError("r= takes one series and one duration. Select one of each, or omit it.")
    if grid is None:
        series = admit_series(series, column, time, minima, missing)
    elif column is not None:
        raise ValueError("column= chooses from a DataFrame, and the data are not one.")
    else:
        time, series = time_axis(grid, time)
    if not isinstance(block, str) and per_year is None and is_bare(series.index):
        per_year = whole_number(block, "block")
        if block not in (365, 366):
            warn(
                f"The series has no dates, so each block of {block} values was taken as one year. "
                "Pass per_year= to say how many values make a year.",
                DataWarning,
            )
    line = timeline(series, per_year=per_year, step=step, duplicates=duplicates, units=units)
    blocks, sign = blocks_of(line, block, start_month, season), -1 if minima else 1
    windows = _windows(line, duration, statistic, minima)
    if grid is not None:
        keep = _kept(windows[0].over_record(line), blocks, min_coverage)
        if not keep.all():
            warn(
                f"Left out {counted(int((~keep).sum()), 'block')} in every cell, with coverage "
                f"below min_coverage={min_coverage:g}: {listed(blocks.labels['year'][~keep])}.",
                DataWarning,
            )
        cells = Cells(line, blocks.only(keep), windows, min_coverage, sign, codes)
        return grid_maxima(grid, time, cells, several)

    admit_course(line.values)
    if separation is not None and r == 1:
        warn("separation= has no effect on one value a block. Pass r=2 or more.", DataWarning)
    if separation is None:
        separation = windows[0].steps
    apart = 1 if separation is None else line.length(separation, "separation")
    parts = [
        _extract(window.over_record(line), blocks, min_coverage, sign=sign, r=r, apart=apart)
        for window in windows
    ]
    table, dropped = parts[0]
    if several:
        table, dropped = (_stacked(tables, windows) for tables in zip(*parts, strict=True))
        table["block"] = pd.factorize(table["start"], sort=True)[0]
    if len(dropped):
        _report_dropped(dropped, table["value"], min_coverage, sign)
    # A code that hid among the readings may stand apart among their extremes, so a fit looks again.
    described(table, missing=once_removed(codes), separated_by=["duration"] if several else ())
    described(table, value_column="value", were_minima=bool(minima))
    warn_of_bounds(series, table)
    kind = "depth" if statistic == "sum" else "intensity"
    return BlockMaxima(
        table=table,
        blocks_per_year=blocks.per_year,
        minima=bool(minima),
        r=r,
        name=line.name,
        units=windows[0].units,
        dropped=dropped,
        durations=kind if several else None,
        window=None if several else windows[0].label,
    )
