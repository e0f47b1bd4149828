"""Rules on years that hold more rows than they have blocks, or none."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_extremes.records import names
from pymc_extremes.records.gate.findings import Finding, Schedule
from pymc_extremes.records.gate.spacing import pace_of
from pymc_extremes.records.time.clocks import date_clock
from pymc_extremes.records.wording import counted, listed

_PARTS_OF_A_YEAR = {"season", "quarter", "month"}
_SPARE_BLOCKS = 1.25  # times a year's blocks: its edges may take in some of its neighbours'
_NEARLY_ALL = 0.9  # of the months or seasons, which leaves room for gaps
_RECURRING = 0.8  # of the rows have a label that recurs; a few stations may have one year alone
_TOO_DENSE = 1.5  # times the stated blocks a year: halfway to the next whole multiple
# Events at 1.6 a year leave a fifth of the years empty; few gauges fail so often and so briefly.
_MUCH, _FEWEST_GAPS = 0.2, 6


def _could_be_water_years(years: np.ndarray) -> bool:
    """Whether each calendar year with two peaks has taken one from a year that has none."""
    distinct, counts = np.unique(years, return_counts=True)
    empty_so_far = distinct - distinct[0] - np.arange(len(distinct))
    return bool(counts.max() == 2 and empty_so_far[-1] and np.diff(empty_so_far[counts == 2]).all())


class _Calendar:
    """The rows whose year is known, and whether sets of them fit into their years."""

    def __init__(self, schedule: Schedule) -> None:
        times, self.limit = schedule.times, schedule.blocks_per_year
        months = np.full(len(times), np.nan)
        dated = ~pd.isna(times.to_flat_index())
        if dated.any() and (clock := date_clock(times[dated])) is not None:
            months[dated] = clock.month_at(clock.ticks)
        years = months // 12
        if schedule.years is not None:
            years = np.floor(schedule.years)
        elif names.is_year(times.name) and times.dtype.kind in "iuf":
            years = np.floor(times.to_numpy(float))
        known = np.isfinite(years)
        self.years, self.months = years[known], months[known]
        self.dated = bool(known.any() and np.isfinite(self.months).all())
        labels = (
            pd.DataFrame(index=range(len(times))) if schedule.labels is None else schedule.labels
        )
        self.labels = labels[known].reset_index(drop=True)

    def _fits(self, rows: np.ndarray) -> bool:
        years = self.years[rows]
        count = len(np.unique(years))
        if self.limit > 1:
            return len(rows) <= _SPARE_BLOCKS * self.limit * count
        if count == len(rows):
            return True
        starts = range(12) if self.dated else ()
        by_start = (len(np.unique((self.months[rows] - start) // 12)) for start in starts)
        return len(rows) in by_start or _could_be_water_years(years)

    def fits(self, columns: Sequence[Hashable]) -> bool:
        """Whether the rows that agree in these columns have no more than their share of a year."""
        if not columns:
            return self._fits(np.arange(len(self.years)))
        groups = self.labels.groupby(list(columns), observed=True, dropna=False, sort=False)
        return all(map(self._fits, groups.indices.values()))

    def blocks_in_a_year(self) -> int | None:
        """How many blocks make a year, if the dates fall one in nearly every month or season."""
        for width in (1, 3, 6) if self.dated else ():
            for start in range(width):
                blocks = np.unique((self.months - start) // width)
                if len(blocks) == len(self.months) > _NEARLY_ALL * (np.ptp(blocks) + 1):
                    return 12 // width
        return None

    def can_separate(self, name: Hashable) -> bool:
        """Whether a column's values recur and differ within a year, as stations' names do."""
        try:
            codes = pd.Series(pd.factorize(self.labels[name])[0])
        except TypeError:  # cells such as lists label nothing
            return False
        recurs = codes.duplicated(keep=False).mean() > _RECURRING
        return bool(recurs and codes.groupby(self.years).nunique().max() > 1)

    def separators(self, modelled: list[Hashable]) -> list[Hashable]:
        """The further columns that tell the rows of a year apart, if any do."""
        others = [name for name in self.labels if name not in modelled and self.can_separate(name)]
        others.sort(key=lambda name: (not names.is_key(name), self.labels[name].nunique()))
        choices = [*([name] for name in others), list(filter(names.is_key, others))]
        return next((extra for extra in choices if extra and self.fits(modelled + extra)), [])


def _pooled(repeats: str, columns: Sequence[Hashable]) -> Finding:
    return Finding(
        "pooled series",
        f"{repeats}, told apart by {' and '.join(map(repr, columns))}, which the model ignores. "
        "If these are different quantities, fit the rows of one. If they are stations, they share "
        'storms and the intervals will be too narrow: pass cluster="year", and add a term such as '
        f"group({columns[0]}) if their levels differ.",
    )


def _unexplained(repeats: str, calendar: _Calendar, one_site: bool) -> Finding:
    span = np.ptp(calendar.years) + 1
    message = (
        f"{repeats}, so return periods will not be in years. If this is a list of peaks, "
        f'{len(calendar.years) / span:.3g} a year, use family="gpd" with threshold= and '
        f"years_observed= (the rows span {span:g} years). If a row is there twice, remove it."
    )
    if not calendar.dated:
        message += " If they are the maxima of shorter blocks, set blocks_per_year=."
    if not one_site:
        message += ' If they are from several stations, pass cluster="year".'
    return Finding("repeated years", message)


def shared(schedule: Schedule) -> Iterator[Finding]:
    """Several rows in a year are shorter blocks, a list of peaks, or several series."""
    calendar, limit = _Calendar(schedule), schedule.blocks_per_year
    distinct, counts = np.unique(calendar.years, return_counts=True)
    if not len(counts) or counts.max() == 1:
        return
    modelled: list[Hashable] = [
        name
        for name in schedule.covariates
        if name in calendar.labels and calendar.can_separate(name)
    ]
    fits, pace = calendar.fits(modelled), pace_of(schedule.times)
    if pace and pace.regular and pace.per_year > _TOO_DENSE * limit and not (modelled and fits):
        yield Finding(
            "not one a block",
            f"{pace.in_words}, but blocks_per_year={limit:g}, so return periods will not be in "
            "years. If they are the maxima of shorter blocks, pass "
            f"blocks_per_year={round(pace.per_year)}; otherwise use pe.block_maxima first.",
        )
        return
    if fits:
        return
    crowded = distinct[counts > max(1, limit)].astype(int)
    repeats = (
        f"Years repeat: there are {counts.sum():,} rows in {counted(len(counts), 'year')}, with "
        f"more than {max(1, limit):g} in {listed(crowded, 3)}"
    )
    columns = calendar.separators(modelled)
    per_year = calendar.blocks_in_a_year()
    if len(columns) == 1 and str(columns[0]).lower() in _PARTS_OF_A_YEAR:
        per_year = calendar.labels[columns[0]].nunique()
    if per_year:
        yield Finding(
            "not one a block",
            f"{repeats}, so return periods will not be in years. They look like the maxima of "
            f"shorter blocks: pass blocks_per_year={per_year}.",
        )
    elif columns:
        if not schedule.clustered:
            yield _pooled(repeats, columns)
    # Clusters mend the intervals of pooled stations, but not the rate of a list of peaks.
    elif not schedule.clustered or (calendar.dated and np.ptp(counts)):
        yield _unexplained(repeats, calendar, schedule.one_site)


def absent(schedule: Schedule) -> Iterator[Finding]:
    """A gauge closes for years at a time, but years without a storm are scattered."""
    if schedule.blocks_per_year != 1 or len(schedule.times) < _FEWEST_GAPS:
        return
    calendar = _Calendar(schedule)
    # In the wrong kind of year, one has two peaks and its neighbour none.
    starts = [(calendar.months + shift) // 12 for shift in range(12)] if calendar.dated else []
    years = max([calendar.years, *starts], key=lambda each: len(np.unique(each)))
    # Without dates, only that pattern shows it.
    counts = np.unique(years, return_counts=True)[1]
    moved = np.count_nonzero(counts == 2) if counts.max(initial=0) == 2 else 0
    years = np.union1d(years, np.floor(schedule.blank_years))
    steps = np.diff(years := years[np.isfinite(years)])
    gaps, span = np.count_nonzero(steps > 1), int(steps.sum()) + 1
    scattered = gaps - moved >= max(_FEWEST_GAPS, _MUCH * len(steps)) and np.ptp(steps) > 0
    if scattered and span - len(years) - moved >= _MUCH * span:
        yield Finding(
            "absent years",
            f"{span - len(years)} of the {span} years from {years[0]:.0f} to {years[-1]:.0f} are "
            f"absent, in {gaps} separate gaps, and count as unobserved. If they are years without "
            "an event, the levels will be too extreme. Then give each a row with no value, and "
            f"with the least size of an event in a column '{schedule.name}_upper' ('_lower' for "
            f'minima); or fit every event with family="gpd", threshold= and years_observed={span}.',
            advisory=True,
        )
