"""Block maxima and the r largest values of each block."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.bounds import warn_of_bounds
from pymc_extremes.records.gate import Missing, admit_series
from pymc_extremes.records.results import BlockMaxima
from pymc_extremes.records.timeline import (
    Length,
    Timeline,
    ending_year,
    is_bare,
    timeline,
    whole_number,
)
from pymc_extremes.records.wording import counted, listed

_INITIALS = "JFMAMJJASOND" * 2
_MONTHS_IN = {"year": 12, "season": 3, "month": 1}


class _Blocks(NamedTuple):
    starts: np.ndarray
    stops: np.ndarray  # the first tick after each block
    labels: dict[str, Any]
    per_year: float


def _season(season: str | Sequence[int]) -> tuple[int, int]:
    """Return the first month of a season and its number of months."""
    if isinstance(season, str):
        if 2 <= len(season) <= 12 and season.upper() in _INITIALS:
            return _INITIALS.index(season.upper()) + 1, len(season)
    else:
        months = np.atleast_1d(season)
        valid = 1 <= len(months) <= 12 and np.isin(months, range(1, 13)).all()
        if valid and (np.diff(months) % 12 == 1).all():
            return int(months[0]), len(months)
    raise ValueError(
        f'season={season!r} is not a run of months. Give initials such as "DJF", or consecutive '
        "month numbers such as [11, 12, 1, 2]."
    )


def _calendar_blocks(
    line: Timeline, block: str, start_month: int, season: str | Sequence[int] | None
) -> _Blocks:
    if block not in _MONTHS_IN:
        raise unknown("block", block, [*_MONTHS_IN, "or a number of values"])
    seasonal = block == "season" or season is not None
    if (seasonal or block == "month") and not line.clock.has_months:
        raise ValueError(
            "Months and seasons need dates, and the series has none. Index it by date, or give "
            "block= as a number of values."
        )
    every = width = _MONTHS_IN[block]
    if season is not None:
        every, (start_month, width) = 12, _season(season)
    elif block == "season":
        start_month = 12
    first = line.months(start_month, every)[:-1]
    # A record that starts after one year's season has not missed that season.
    first = first[line.clock.month_start(first + width) > line.span[0]]
    if not len(first):
        raise ValueError(f"The record has no values in season={season!r}. Choose other months.")
    labels: dict[str, Any] = {"year": ending_year(first + width)}
    if block == "month":
        labels["month"] = first % 12 + 1
    if seasonal:
        labels["season"] = [_INITIALS[month : month + width] for month in first % 12]
    starts, stops = line.clock.month_start(first), line.clock.month_start(first + width)
    return _Blocks(starts, stops, labels, 12 / every)


def _counted_blocks(line: Timeline, count: int) -> _Blocks:
    length = line.length(count, "block")
    starts = np.arange(line.span[0], line.span[1] + 1, length)
    per_year = line.clock.per_year / length
    # 365 or 366 days are a year, whatever the leap days make of it.
    if abs(per_year - 1) < 0.003:
        per_year = 1.0
    stops = starts + length
    # The last block may reach far past the record, and past the years that the clock knows.
    year = line.clock.month_at(np.minimum(stops - 1, line.span[1] + int(line.clock.per_year))) // 12
    return _Blocks(starts, stops, {"year": year}, per_year)


def _most_extreme(values: np.ndarray, ticks: np.ndarray, r: int, separation: int) -> list[int]:
    """Take the largest value, set aside its neighbours, and repeat. Ties go to the earliest."""
    values, chosen = values.copy(), list[int]()
    while len(chosen) < r and values[best := int(values.argmax())] > -np.inf:
        chosen.append(best)
        low, high = ticks.searchsorted([ticks[best] - separation + 1, ticks[best] + separation])
        values[low:high] = -np.inf
    return chosen


def _report_dropped(dropped: pd.DataFrame, kept: pd.Series, limit: float, sign: int) -> None:
    def describe(row: Any) -> str:
        part = getattr(row, "season", getattr(row, "month", None))
        return f"{row.year}{'' if part is None else f'-{part}'} ({row.coverage:.0%})"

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
    duration: Length | None = None,
    statistic: str = "sum",
    per_year: float | None = None,
    step: Length | None = None,
    duplicates: str = "error",
    column: Hashable = None,
    time: Hashable = None,
    units: str | None = None,
    missing: Missing = None,
) -> BlockMaxima:
    """Take the largest value, or the r largest, from each block of a series.

    A block is labelled by the calendar year in which it ends, so October 2020 to September 2021
    is 2021. NaN and absent rows both count as gaps.

    Parameters
    ----------
    series : Series, 1-D array, DataArray or DataFrame
        Indexed by dates (pandas or cftime), by years, or by position.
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
    duration : int or str, optional
        Use running totals over this many steps or this long. A window counts only if complete,
        and belongs to the block in which it ends.
    statistic : {"sum", "mean"}
        What to take over ``duration``.
    per_year : float, optional
        How many values make a year, for an undated series.
    step : str, optional
        The longest interval that is not a gap, for times with no single regular step.
    duplicates : {"error", "max", "min", "mean", "first", "last"}
        What to do with different values at the same time.
    column, time : str, optional
        The columns of a DataFrame, where more than one could be meant.
    units : str, optional
        By default from ``series.attrs["units"]``.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.

    Returns
    -------
    BlockMaxima
        Pass it to `fit` or `Model` as it is.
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
    series = admit_series(series, column, time, minima, missing)
    if not isinstance(block, str) and per_year is None and is_bare(series.index):
        per_year = whole_number(block, "block")
        if block not in (365, 366):
            warn(
                f"The series has no dates, so each block of {block} values was taken as one year. "
                "Pass per_year= to say how many values make a year.",
                DataWarning,
            )
    line = timeline(series, per_year=per_year, step=step, duplicates=duplicates, units=units)
    line.check_start_month(start_month)
    line = line.running(duration, statistic)
    if isinstance(block, str):
        blocks = _calendar_blocks(line, block, start_month, season)
    else:
        blocks = _counted_blocks(line, block)
    lengths = blocks.stops - blocks.starts
    if (line.step or 0) > lengths.max():
        raise ValueError(f"The series' step is longer than block={block!r}. Use longer blocks.")

    if separation is None:
        separation = duration
    apart = 1 if separation is None else line.length(separation, "separation")
    sign = -1 if minima else 1
    edges = np.column_stack([blocks.starts, blocks.stops])
    coverage = np.minimum(line.observed(edges.ravel())[::2] / lengths, 1)
    chosen = [
        [a + i for i in _most_extreme(sign * line.values[a:b], line.ticks[a:b], r, apart)]
        if b > a
        else []
        for a, b in line.ticks.searchsorted(edges)
    ]
    keep = (coverage >= min_coverage - 1e-12) & (coverage > 0)
    if not keep.any():
        raise ValueError(
            f"No block reaches min_coverage={min_coverage:g}; the best has {coverage.max():.1%}. "
            "Lower it, use season= for a gauge that runs part of the year, or fill in the rows if "
            "absent ones mean zero."
        )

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
    if len(dropped):
        _report_dropped(dropped, table["value"], min_coverage, sign)
    table.attrs["missing"] = []  # the series has passed the gate
    warn_of_bounds(series, table)
    return BlockMaxima(table, blocks.per_year, bool(minima), r, line.name, line.units, dropped)
