"""What a record's years are made of: which values of a covariate, and how many blocks of each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.groups import ROUNDING, grouped
from pymc_extremes.records.names import is_year
from pymc_extremes.records.tables import with_index
from pymc_extremes.schemes import Scheme

# Where rows have no year, gaps may move a season's mean number of blocks this far from a whole one.
_NEARLY_WHOLE = 0.2
_TREND_SHARE = 0.01  # of a steady trend's variance lies within years, if there are ten
_FEWEST_TURNS = 10
_RECURRING = 3  # peaks for each value, on average, if the values are seasons and no measurements


@dataclass(frozen=True)
class Calendar:
    """The values that some covariates take within a record's years.

    Seasons repeat, so one year stands for all. An index does not, and each observed year is kept.
    """

    values: pd.DataFrame  # a fitted row for each distinct value
    shares: np.ndarray  # as (year, value): the part of that year for which the value holds
    years: pd.DataFrame  # a fitted row of each year
    repeats: bool
    # How many blocks the seasons make, if that is not the stated number in a year.
    other_count: int | None = None


def has_rate(scheme: Scheme) -> bool:
    """Whether rows describe single peaks, and not the maximum of a stretch of time."""
    return "location" not in scheme.roles


def _years(record: Observations, fitted: pd.DataFrame, apart: Collection[str]) -> np.ndarray:
    """A number for each year at each place; without dates, rows are in the order of time."""
    # A column with no more values than there are years, such as a station, holds through a year.
    lasting = [k for k in fitted if k not in apart and fitted[k].nunique() <= record.duration]
    year = np.zeros(len(fitted)) if record.year is None else record.year
    return grouped(pd.DataFrame({"a": grouped(fitted, lasting)[1], "b": year}), ["a", "b"])[1]


def _cut_into_years(dated: np.ndarray, full: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each run of a year's blocks, and each row's run."""
    position = pd.Series(dated).groupby(dated).cumcount().to_numpy()
    return grouped(pd.DataFrame({"a": dated, "b": position // full}), ["a", "b"])


def moves_within_years(record: Observations, values: np.ndarray, along: Collection[str]) -> bool:
    """Whether any of some (case, block) values changes within years, more than a trend would."""
    fitted = with_index(record.frame).iloc[record.rows_of(slice(None))]
    place = _years(replace(record, year=None), fitted, {*along, *filter(is_year, fitted)})
    year = _cut_into_years(_years(record, fitted, along), int(np.ceil(record.blocks_per_year)))[1]
    cells = pd.DataFrame((values - values[:, :1]).T)
    within, overall = ((cells - cells.groupby(k).transform("mean")).var() for k in (year, place))
    return bool((within > _TREND_SHARE * overall + ROUNDING**2 * cells.var()).any())


def _counts(year: np.ndarray, value: np.ndarray) -> np.ndarray:
    counts = np.zeros((year.max() + 1, value.max() + 1))
    np.add.at(counts, (year, value), 1)
    return counts


def _undated_seasons(value: np.ndarray, per_year: float) -> np.ndarray | None:
    """The blocks of each season, if the values' frequencies are those of seasons."""
    mean = per_year * np.bincount(value) / len(value)
    blocks = np.maximum(mean.round(), 1)
    is_whole = len(blocks) == per_year or np.abs(mean - blocks).max() < _NEARLY_WHOLE
    return blocks if is_whole and blocks.sum() == round(per_year) else None


def _comes_round(value: np.ndarray) -> bool:
    """Whether the values follow each other in a fixed turn, as seasons do and no index does."""
    count = value.max() + 1
    return len(value) >= _FEWEST_TURNS * count and bool((value[count:] == value[:-count]).all())


def calendar_of(
    scheme: Scheme, record: Observations, names: Sequence[str], along: Collection[str] = ()
) -> Calendar:
    """How the fitted years divide among the values of some columns.

    The columns `along` change within the year too, so they do not tell one place from another.
    """
    fitted = with_index(record.frame)
    if not (has_rate(scheme) or scheme.has_blocks):
        record = replace(record, year=None)  # a point process has a row for each year
    elif record.year is not None or has_rate(scheme):
        fitted = fitted.iloc[scheme.rows_of(record, slice(None))]
    first, value = grouped(fitted, names)
    values, per_year = fitted.iloc[first], record.blocks_per_year
    if has_rate(scheme):
        # Peaks' frequencies add, so the average over years is the year of average shares.
        shares = np.array([[scheme.share_of_year(record, value == k) for k in range(len(first))]])
        return Calendar(values, shares, fitted.iloc[:1], len(value) >= _RECURRING * len(first))

    dated, full = _years(record, fitted, {*names, *along}), int(np.ceil(per_year))
    starts, year = _cut_into_years(dated, full)
    counts = _counts(year, value)
    blocks: np.ndarray | None = counts.max(axis=0)  # gaps only lessen a year's count
    if counts.max(axis=0).sum() > full:
        blocks = None
        if record.year is None:
            blocks = _undated_seasons(value, per_year)
            if blocks is None and _comes_round(value):
                blocks = np.ones(len(first))
        elif (usual := np.median(_counts(dated, value), axis=0).round()).all():
            # Several unnamed places share each year, or the years have more blocks than was said.
            blocks = _undated_seasons(value, per_year) if len(first) <= full else usual
    if blocks is not None:
        total = int(blocks.sum())
        is_year = abs(total - per_year) < 1
        shares = blocks[None] / (total if is_year else per_year)
        return Calendar(values, shares, fitted.iloc[:1], True, None if is_year else total)

    seen = counts.sum(axis=1)
    complete = seen >= int(per_year)
    if 2 * seen[complete].sum() >= seen.sum():
        # A year with gaps may lack just the blocks that matter.
        counts, starts = counts[complete], starts[complete]
    else:
        counts = counts + np.outer(full - seen, counts.sum(axis=0) / seen.sum())
    return Calendar(values, counts / counts.sum(axis=1, keepdims=True), fitted.iloc[starts], False)
