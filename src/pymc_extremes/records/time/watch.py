"""When a series was observed, in as much detail as a model of its peaks asks for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.records.time.calendars import months_of
from pymc_extremes.records.time.clocks import DAY, Clock, Gregorian, Monthly
from pymc_extremes.records.time.timeline import Timeline, ending_year

TIME_OF_YEAR = ("month", "season", "day_of_year")
SEASONS = pd.CategoricalDtype(["DJF", "MAM", "JJA", "SON"])
_SEASONAL = 0.01  # the p-value below which peaks count as following the season
_UNEVEN = 0.01  # the share of the observed time that weights must move to be worth their noise


def season_of(month: Any) -> pd.Categorical:
    """The meteorological season of months from 1 to 12."""
    return pd.Categorical.from_codes(np.asarray(month) % 12 // 3, dtype=SEASONS)


def _day_of_year(clock: Clock, ticks: np.ndarray) -> np.ndarray:
    if isinstance(clock, Monthly):  # a month's value belongs to its middle
        return _day_of_year(clock.dates, clock.dates.month_start(ticks) + 14 * DAY)
    if isinstance(clock, Gregorian) and clock.elapsed:  # whose days are not all equally long
        return clock.label(ticks).day_of_year.to_numpy(np.int64)
    years, of_tick = np.unique(clock.month_at(ticks) // 12, return_inverse=True)
    return (ticks - clock.month_start(12 * years)[of_tick]) // DAY + 1


@dataclass(frozen=True, eq=False)
class Months:
    """The months that span a record, or without dates its years."""

    clock: Clock
    edges: np.ndarray  # the first tick of each and the first after it, as (month, 2)
    year: np.ndarray
    month: np.ndarray  # from 1, and all 1 without dates
    year_length: np.ndarray  # in ticks; with season=, that of the season

    @classmethod
    def of(cls, line: Timeline, start_month: int, season: str | Sequence[int] | None) -> "Months":
        """Whole years from `start_month`, or only the months of one season in each."""
        line.check_start_month(start_month)
        clock, width = line.clock, 12
        if season is not None:
            if not clock.has_months:
                raise ValueError("season= needs dates, and the series has none. Index it by date.")
            if start_month != 1:
                raise ValueError("season= says when its years start. Omit start_month=.")
            start_month, width = months_of(season)
        firsts = line.months(start_month, 12)
        step = 1 if clock.has_months else 12
        starts = (firsts[:-1, None] + np.arange(0, width, step)).ravel()
        edges = np.column_stack([clock.month_start(starts), clock.month_start(starts + step)])
        lengths = clock.year_length(clock.month_start(firsts))
        if season is not None:
            lengths = np.diff(edges).reshape(-1, width).sum(axis=1)
        each = width // step
        year = ending_year(firsts[:-1] + width).repeat(each)
        return cls(clock, edges, year, starts % 12 + 1, lengths.repeat(each))

    def place(self, ticks: np.ndarray) -> np.ndarray:
        """The month of each tick, or -1 out of season."""
        found = self.edges[:, 0].searchsorted(ticks, side="right") - 1
        return np.where(ticks < self.edges[found, 1], found, -1)

    def observed(self, line: Timeline) -> np.ndarray:
        """How many years of each month a series has observed."""
        return line.observed(self.edges.ravel())[::2] / self.year_length

    def at(self, ticks: np.ndarray) -> dict[str, Any]:
        """What the calendar says of some times."""
        place = self.place(ticks)
        if not self.clock.has_months:
            return {"year": self.year[place]}
        month, day = self.month[place], _day_of_year(self.clock, ticks)
        within = dict(zip(TIME_OF_YEAR, (month, season_of(month), day), strict=True))
        return {"year": self.year[place], **within}

    def by_month(self, values: np.ndarray) -> np.ndarray:
        """At each month, the total of all months of that name."""
        return np.bincount(self.month, values, 13)[self.month]


@dataclass(frozen=True, eq=False)
class Watch:
    """The observed time of one series."""

    months: Months
    years: np.ndarray  # observed in each month
    # The steps that make it up, if they are known. The cells of a grid share their ticks.
    ticks: np.ndarray | None = None
    step: int | None = None
    seen: np.ndarray | None = None  # which of those have a value, as packed bits; None if all do
    carried: pd.DataFrame | None = None  # other columns, at each step that was seen
    weights: np.ndarray | None = None  # see `weighted`

    @classmethod
    def of_days(cls, days: pd.DatetimeIndex, total: float, start_month: int = 1) -> "Watch":
        """Some whole days, which make `total` years."""
        clock, count = Gregorian(days), len(days)
        ticks, span = clock.ticks, (int(clock.ticks[0]), int(clock.ticks[-1]))
        line = Timeline(np.empty(0), ticks, np.arange(count), days, clock, DAY, span, "", None)
        months = Months.of(line, start_month, None)
        counts = np.bincount(months.place(ticks), minlength=len(months.year))
        return cls(months, counts * total / count, ticks, DAY)

    @property
    def shares(self) -> np.ndarray:
        """What each month's observed time stands for in one year without gaps."""
        months = self.months
        lengths = np.diff(months.edges).ravel() / months.year_length
        whole = months.by_month(lengths * self.years) / months.by_month(self.years).clip(1e-300)
        shares = whole * self.years / months.by_month(self.years).clip(1e-300)
        return shares / shares.sum()

    @property
    def weighted_years(self) -> np.ndarray:
        """Each month's observed time, in years of average storminess."""
        return self.years if self.weights is None else self.years * self.weights

    def weighted(self, counts: np.ndarray) -> "Watch":
        """Weigh each month by its rate of peaks, if they are seasonal and so are the gaps.

        A rate that knows no seasons is then that of a year without gaps.
        """
        months, total = self.months, self.years.sum()
        time, found = (np.bincount(months.month, v, 13) for v in (self.years, counts))
        if not found.any() or (seen := time > 0).sum() < 2:
            return self
        even = found.sum() * time[seen] / total
        if special.chdtrc(seen.sum() - 1, ((found[seen] - even) ** 2 / even).sum()) > _SEASONAL:
            return self
        rates = (found / time.clip(1e-300))[months.month]
        weights = rates / (rates @ self.shares)
        moved = np.bincount(months.year - months.year[0], self.years * (weights - 1))
        return self if np.abs(moved).sum() < _UNEVEN * total else replace(self, weights=weights)

    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The tick and the length of each step that was seen."""
        assert self.ticks is not None and self.step is not None
        ticks = self.ticks
        if self.seen is not None:
            ticks = ticks[np.unpackbits(self.seen, count=len(ticks)).astype(bool)]
        return ticks, np.append(np.diff(ticks), self.step).clip(max=self.step)

    def table(self, columns: Collection[str] = ()) -> pd.DataFrame:
        """A row for each month, or for each step if some of the `columns` change within one.

        Beside the covariates it has ``_month``, ``_years``, ``_weighted`` and ``_share``. Without
        dates a step's month is its twelfth of the year, and a whole year's is 0.
        """
        months, carried = self.months, self.carried
        own = [] if carried is None else [name for name in columns if name in carried]
        place, part = np.arange(len(self.years)), np.ones(len(self.years))
        known: dict[str, Any] = {"year": months.year}
        month = months.month * months.clock.has_months
        if own or (months.clock.has_months and {"day_of_year", "time"} & set(columns)):
            ticks, lengths = self._steps()
            place, known = months.place(ticks), months.at(ticks)
            part, month = lengths / np.bincount(place, lengths)[place], month[place]
            if "time" in columns and months.clock.has_months:
                known["time"] = months.clock.label(ticks)
            if not months.clock.has_months:
                first, stop = months.edges[place].T
                month = 1 + 12 * (ticks - first) // (stop - first)
        elif months.clock.has_months:
            known |= {"month": months.month, "season": season_of(months.month)}
        table = pd.DataFrame(known | {name: carried[name].array for name in own})  # type: ignore[index]
        table = table.assign(
            _month=month,
            _years=part * self.years[place],
            _weighted=part * self.weighted_years[place],
            _share=part * self.shares[place],
        )
        return table[table["_years"] > 0]
