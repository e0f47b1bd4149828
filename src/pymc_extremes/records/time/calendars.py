"""Divide a record's time into years, seasons, months or fixed counts of steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_extremes.messages import unknown
from pymc_extremes.records.time.timeline import Timeline, ending_year

_INITIALS = "JFMAMJJASOND" * 2
_MONTHS_IN = {"year": 12, "season": 3, "month": 1}


class Blocks(NamedTuple):
    starts: np.ndarray
    stops: np.ndarray  # the first tick after each block
    labels: dict[str, Any]
    per_year: float

    @property
    def edges(self) -> np.ndarray:
        return np.column_stack([self.starts, self.stops])

    def coverage(self, line: Timeline) -> np.ndarray:
        """Return the observed share of each block."""
        return np.minimum(line.observed(self.edges.ravel())[::2] / (self.stops - self.starts), 1)

    def kept(self, line: Timeline, min_coverage: float) -> np.ndarray:
        """Return which blocks are observed well enough."""
        coverage = self.coverage(line)
        return (coverage >= min_coverage - 1e-12) & (coverage > 0)

    def only(self, keep: np.ndarray) -> "Blocks":
        """Return some of the blocks."""
        labels = {key: np.asarray(values)[keep] for key, values in self.labels.items()}
        return Blocks(self.starts[keep], self.stops[keep], labels, self.per_year)


def months_of(season: str | Sequence[int]) -> tuple[int, int]:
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
) -> Blocks:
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
        every, (start_month, width) = 12, months_of(season)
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
    return Blocks(starts, stops, labels, 12 / every)


def _counted_blocks(line: Timeline, count: int) -> Blocks:
    length = line.length(count, "block")
    starts = np.arange(line.span[0], line.span[1] + 1, length)
    per_year = line.clock.per_year / length
    # 365 or 366 days are a year, whatever the leap days make of it.
    if abs(per_year - 1) < 0.003:
        per_year = 1.0
    stops = starts + length
    # The last block may reach far past the record, and past the years that the clock knows.
    year = line.clock.month_at(np.minimum(stops - 1, line.span[1] + int(line.clock.per_year))) // 12
    return Blocks(starts, stops, {"year": year}, per_year)


def blocks_of(
    line: Timeline, block: str | int, start_month: int, season: str | Sequence[int] | None
) -> Blocks:
    """Return the blocks that span a record."""
    line.check_start_month(start_month)
    if isinstance(block, str):
        blocks = _calendar_blocks(line, block, start_month, season)
    else:
        blocks = _counted_blocks(line, block)
    if (line.step or 0) > (blocks.stops - blocks.starts).max():
        raise ValueError(f"The series' step is longer than block={block!r}. Use longer blocks.")
    return blocks
