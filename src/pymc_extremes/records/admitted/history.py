"""Lay historical periods over a gauged table, so that each year counts once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.historical import (
    Historical,
    as_periods,
    dated_years,
    flood_bounds,
    rows_of,
    split_floods,
)
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.tables import column, join, numbers, years_of
from pymc_extremes.records.wording import counted, listed


def _flagged(table: pd.DataFrame, name: str) -> np.ndarray:
    """The rows that an agency marks as historic, which must not pass as ordinary years."""
    flagged = np.zeros(len(table), dtype=bool)
    if "historic" in table and table["historic"].dtype.kind == "b":
        flagged |= table["historic"].to_numpy(dtype=bool, na_value=False)
    if "peak_cd" in table:
        flagged |= table["peak_cd"].astype(str).str.contains(r"\b7\b", na=False).to_numpy()
    if (flagged & table[name].notna().to_numpy()).any():
        raise ValueError(
            "Some peaks are marked as historic. They were recorded because they were large, so "
            "they are no ordinary years: remove those rows, and pass them as "
            "historical=pe.Historical(...)."
        )
    return flagged


def _in_words(years: np.ndarray) -> str:
    return listed(f"{year:g}" for year in np.unique(years))


class History:
    """The historical years that go with a table, whose rows have these `bounds`.

    `parts` holds the bounds and covariates of each period's years, and `replaced` says which of
    the table's rows they stand in for.
    """

    def __init__(
        self, table: pd.DataFrame, name: str, bounds: np.ndarray, request: Request, gate: Gate
    ) -> None:
        self._table, self._bounds, self._request, self._gate = table, bounds, request, gate
        self._gauged, self._flagged = np.isfinite(bounds).any(axis=0), _flagged(table, name)
        self._peaks = np.full(len(table), np.nan)
        if f"historic_{name}" in table:
            self._peaks = numbers(table[f"historic_{name}"])
        self.parts: list[pd.DataFrame] = []
        self.replaced = np.zeros(len(table), dtype=bool)
        if (periods := as_periods(request.historical)) and request.blocks_per_year != 1:
            raise ValueError("Historical information is by year, so it needs annual maxima.")
        for period in periods:
            self._add(period)
        undated = [flood for period in periods for flood in split_floods(period)[1]]
        named = np.isin(self._peaks, np.array(list(filter(np.isscalar, undated))))
        if (unused := self._flagged & ~self.replaced & ~named).any():
            self._say(
                f"The fit leaves out {counted(unused.sum(), 'historic peak')}. To use history, "
                "pass historical=pe.Historical(threshold, years=(first, last)), with years that "
                "cover it."
            )

    def _say(self, message: str) -> None:
        self._gate.findings.append(Finding("history", message))

    def _refuse_repeats(self, period: Historical, years: np.ndarray) -> None:
        """Refuse a listed flood that would count beside a gauged value, or contradict it."""
        (by_year, undated), sign = split_floods(period), self._request.sign
        spanned = self._gauged & np.isin(years, dated_years(period))
        for year, lower, upper in zip(years[spanned], *self._bounds[:, spanned], strict=True):
            if year in by_year:
                least, most = flood_bounds(period, by_year[year], sign)
                if upper < least or lower > most:
                    raise ValueError(
                        f"The historical flood of {year:g} is already in the record, with another "
                        "value. Remove one of the two."
                    )
            if any((lower, upper) == flood_bounds(period, flood, sign) for flood in undated):
                raise ValueError(
                    f"The historical flood {sign * lower:g} is already in the record, in {year:g}. "
                    "Leave it out, or date the floods with floods={year: value}."
                )
        if undated and spanned.any():
            self._say(
                f"The historical period {period.years} spans {spanned.sum()} of the gauged years. "
                "Its floods have no dates, and are taken to be from its other years."
            )

    def _with_own_peaks(
        self, period: Historical, years: np.ndarray
    ) -> tuple[Historical, np.ndarray]:
        """The period with the table's historic peaks, and the years of those that have no size."""
        (by_year, undated), sign = split_floods(period), self._request.sign
        inside = ~self._gauged & np.isin(years, dated_years(period))
        if undated:
            self.replaced |= inside & ~self._flagged
            return period, years[:0]
        self.replaced |= inside
        inside &= ~np.isin(years, list(by_year))
        beyond = inside & (sign * self._peaks >= sign * period.threshold)
        inside &= ~np.isin(years, years[beyond | self._gauged])
        unknown = inside & self._flagged & np.isnan(self._peaks)
        if unknown.any():
            self._say(f"Left out {_in_words(years[unknown])}: the historic peak has no value.")
        if (quiet := inside & ~unknown).any():
            self._say(
                f"The table lists {_in_words(years[quiet])} with no value, or with a historic "
                f"peak short of the perception threshold {period.threshold:g}. Each counts as a "
                "year that did not pass it; list any that did in floods=."
            )
        if (twice := beyond & np.isin(years, years[self._gauged])).any():
            self._say(f"Left out the historic peak of {_in_words(years[twice])}, a gauged year.")
        # In rising order, so that the larger of two peaks in one year is the one that stays.
        own = sorted(zip(sign * self._peaks[beyond], years[beyond], strict=True))
        floods = {int(year): sign * peak for peak, year in own} | by_year
        return replace(period, floods=floods), years[unknown]

    def _add(self, period: Historical) -> None:
        table, request = self._table, self._request
        names = [*table, *table.index.names]
        key = next((name for name in (period.column, "water_year") if name in names), None)
        years = years_of(table) if key is None else pd.to_numeric(column(table, key), "coerce")
        years = np.full(len(table), np.nan) if years is None else np.asarray(years, dtype=float)
        self._refuse_repeats(period, years)
        period, unknown = self._with_own_peaks(period, years)
        skip = np.r_[years[self._gauged], unknown]
        rows = rows_of(period, request.sign, dated=bool(request.columns), skip=skip)
        if rows.empty:
            return
        if "year" in rows:
            rows[key or period.column] = rows["year"]
        rows = join(rows, request.covariates)
        for name in request.columns:
            if name not in rows or rows[name].isna().any():
                raise ValueError(
                    f"The historical years have no {name}. Pass it for every year with "
                    "covariates=, or name the year's column with pe.Historical(column=...)."
                )
        self.parts.append(rows)
