"""Split a table of stations, or a grid, into its series."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records import names
from pymc_extremes.records.columns import find_times
from pymc_extremes.records.description import describe
from pymc_extremes.records.dtypes import as_pandas, widened
from pymc_extremes.records.extraction.grids import is_grid, time_axis
from pymc_extremes.records.gate import Finding, Gate, Missing, admit_series
from pymc_extremes.records.time.timeline import Timeline
from pymc_extremes.records.wording import counted, in_words

WIDE = "station"  # what the columns of a wide table are called, if their index has no name
_VALUES_AT_ONCE = 20_000_000  # of a grid, in memory


@dataclass(frozen=True)
class Site:
    """One series, with what came along."""

    label: dict[str, Any]  # empty if it is the only one
    series: pd.Series  # for a cell of a grid, only its times and description
    line: Timeline
    beside: pd.DataFrame | None = None  # other columns, by the line's `times`
    rows: np.ndarray | None = None  # where those times stood in the user's table
    shared: np.ndarray | None = None  # the ticks of the whole grid


class Findings:
    """Says each thing once, however many sites show it."""

    def __init__(self) -> None:
        self._counts, self._first = Counter[str](), dict[str, tuple[str, str]]()

    def add(self, label: dict[str, Any], findings: Sequence[Finding]) -> None:
        for finding in findings:
            self._counts[finding.status] += 1
            self._first.setdefault(finding.status, (in_words(label.items()), finding.message))

    def report(self) -> None:
        for status, (where, message) in self._first.items():
            if where and (count := self._counts[status]) > 1:
                where = f"{counted(count, 'site')}, such as {where}"
            warn(f"At {where}: {message}" if where else message, DataWarning)


_EMPTY = Finding("no values", "There are no values, so it is left out.")


def _station_column(table: pd.DataFrame, time: Hashable) -> Hashable:
    """The one column that is named for places and tells apart the rows of each time, if any."""
    places = [k for k in table if names.is_place(k) and 1 < table[k].nunique() <= len(table) / 10]
    if not places:
        return None
    times = find_times(table, time)[0]
    apart = (k for k in places if not pd.MultiIndex.from_arrays([table[k], times]).has_duplicates)
    return next(apart, None) if times.has_duplicates else None


@dataclass(frozen=True)
class Splitter:
    """The arguments of an extraction that say how to read its data."""

    column: Any
    time: Hashable
    site: Hashable
    minima: bool
    missing: Missing
    threshold: Any  # which may name a column, that then is not the values
    to_line: Callable[[pd.Series], Timeline]
    findings: Findings

    def sites(self, data: Any) -> Iterator[Site]:
        """Each series of the data that has a value."""
        if is_grid(data):
            return self._cells(data)
        table, site = as_pandas(data), self.site
        if isinstance(table, pd.Series) and site is not None and site in table.index.names:
            table = table.to_frame(table.name or "value")
        if not isinstance(table, pd.DataFrame):
            if site is not None:
                raise ValueError("site= names a column of a DataFrame, and the data are not one.")
            return iter([self._one({}, data, self.column)])
        if site is not None and site in table.index.names:
            table = table.reset_index(site)
        if isinstance(self.column, list):
            return self._wide(table)
        if (site := _station_column(table, self.time) if site is None else site) is None:
            return iter([self._one({}, table, self.column)])
        return self._long(table, site)

    def _one(self, label: dict[str, Any], data: Any, column: Hashable, rows: Any = None) -> Site:
        readings = data
        if isinstance(self.threshold, str) and isinstance(data, pd.DataFrame):
            readings = data.drop(columns=self.threshold, errors="ignore")
        try:
            series = admit_series(readings, column, self.time, self.minima, self.missing)
            line = self.to_line(series)
        except ValueError as error:
            if not label:
                raise
            raise ValueError(f"At {in_words(label.items())}: {error}") from None
        timed, beside = ~series.index.isna(), None
        # A table with a column for each month has no other columns to carry.
        if isinstance(data, pd.DataFrame) and len(data) == len(series):
            others = (data.columns != series.name) & ~data.columns.duplicated()
            beside = data.loc[timed, others].rename(columns=str)
        return Site(
            label, series, line, beside, np.flatnonzero(timed) if rows is None else rows[timed]
        )

    def _long(self, table: pd.DataFrame, site: Hashable) -> Iterator[Site]:
        if site not in table:
            raise unknown("column", site, table.columns)
        if table[site].hasnans:
            raise ValueError(f"Some rows have no {site}. Fill it in, or remove those rows.")
        for value, rows in table.groupby(site, sort=False, observed=True).indices.items():
            label, own = {str(site): value}, table.iloc[rows].drop(columns=site)
            if self.column in own and own[self.column].isna().all():
                self.findings.add(label, [_EMPTY])
            else:
                yield self._one(label, own, self.column, rows)

    def _wide(self, table: pd.DataFrame) -> Iterator[Site]:
        for name in (name for name in self.column if name not in table):
            raise unknown("column", name, table.columns)
        for name in self.column:
            label = {str(self.site or table.columns.name or WIDE): name}
            if table[name].isna().all():
                self.findings.add(label, [_EMPTY])
                continue
            found = self._one(label, table.drop(columns=set(self.column) - {name}), name)
            yield replace(found, line=replace(found.line, name="value"))

    def _cells(self, grid: Any) -> Iterator[Site]:
        if self.column is not None:
            raise ValueError("column= chooses from a DataFrame, and the data are not one.")
        time, series = time_axis(grid, self.time)
        whole, codes = self.to_line(series), describe(grid).codes(self.missing)
        dims = [dim for dim in grid.dims if dim != time]
        grid = grid.transpose(*dims, time)
        labels = product(*(grid.get_index(dim) for dim in dims))
        step = max(1, _VALUES_AT_ONCE * len(grid) // grid.size)
        for start in range(0, len(grid), step):
            for given in grid[start : start + step].to_numpy().reshape(-1, grid.shape[-1]):
                label, gate = dict(zip(map(str, dims), next(labels), strict=True)), Gate(codes)
                if np.isinf(given).any():
                    raise ValueError(
                        "The grid has an infinite value. Correct it, or set it to NaN."
                    )
                given = widened(given)[whole.rows]
                values = gate.series(given, "A cell of the grid", -1 if self.minima else 1)
                if gate.refusal:
                    gate.report()
                self.findings.add(label, gate.findings)
                # An empty cell, such as the sea on a grid of the land, needs no word.
                if (seen := ~np.isnan(values)).any():
                    ticks, rows = whole.ticks[seen], whole.rows[seen]
                    line = replace(whole, values=values[seen], ticks=ticks, rows=rows)
                    yield Site(label, series, line, shared=whole.ticks)
