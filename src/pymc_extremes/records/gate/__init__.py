"""The one gate for data: every way in passes it, so all accept and refuse the same things.

It yields clean numbers and a list of findings. The caller turns those into an error and warnings,
with `Gate.report`, or into a site's status. A new rule is a function and a row in a table below.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names, tables
from pymc_extremes.records.columns import as_series, is_dated
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.gate import lone, spacing, totals, values, years
from pymc_extremes.records.gate.codes import Missing, suspected_codes, without_codes
from pymc_extremes.records.gate.findings import Course, Extremes, Finding, Readings, Schedule
from pymc_extremes.records.listed import lists_peaks, not_maxima
from pymc_extremes.records.wording import listed

RULES: dict[type, list[Any]] = {
    Extremes: [values.enough, lone.among_extremes, values.piled_up, values.rounded_at_threshold],
    Schedule: [
        spacing.too_dense,
        spacing.numbered_within_years,
        years.shared,
        spacing.unlabelled,
        years.absent,
    ],
    Readings: [lone.in_series],
    Course: [totals.accumulating],
}


class Gate:
    """One passage of one record. `missing` is the user's word on missing-value codes."""

    def __init__(self, missing: Missing = None, extracted: bool = False) -> None:
        self.missing, self.extracted = missing, extracted
        self.findings: list[Finding] = []
        self._timed = False

    @property
    def refusal(self) -> Finding | None:
        """The first finding that rules out a fit."""
        return next((finding for finding in self.findings if finding.fatal), None)

    @property
    def status(self) -> str:
        """The gravest finding, in a few words."""
        return (self.refusal or self.findings[0]).status if self.findings else "ok"

    def report(self, strict: bool = False) -> None:
        """Raise the refusal, or if `strict` any doubt, and else give each as a warning."""
        doubt = next((f for f in self.findings if strict and not f.advisory), None)
        if refusal := self.refusal or doubt:
            raise ValueError(refusal.message)
        while self.findings:
            warn(self.findings.pop(0).message, DataWarning)

    def inspect(self, subject: Extremes | Schedule | Readings | Course) -> None:
        """Apply the rules for one aspect of the record, until one of them refuses it."""
        for rule in RULES[type(subject)]:
            if not self.refusal:
                self.findings += rule(subject)

    def timing(
        self,
        table: pd.DataFrame,
        name: str,
        columns: Sequence[str],
        blocks_per_year: float,
        *,
        clustered: bool = False,
        times: pd.Index | None = None,
        presumed: bool = False,
    ) -> None:
        """Inspect when the rows of a user's table were observed; `columns` are the covariates.

        `clustered` says that the intervals allow for stations that share storms, and `times`
        replaces those that the table shows. `presumed` says that nobody has called the rows years.
        """
        self._timed, before = True, len(self.findings)
        present = table[name].notna().to_numpy()
        year = tables.named_years(table) if times is None else None
        times = tables.times_of(table) if times is None else times
        labels = tables.with_index(table).drop(columns=name)
        every = None if present.all() else tables.years_of(table)
        schedule = Schedule(
            times=times[present],
            blocks_per_year=blocks_per_year,
            one_site=table.shape[1] == table.index.nlevels == 1,
            years=None if year is None else year[present],
            labels=labels[present],
            covariates=columns,
            clustered=clustered,
            blank_years=() if every is None else every[~present].tolist(),
            name=name,
            presumed=presumed,
        )
        if lists_peaks(table) and any(years.shared(replace(schedule, blocks_per_year=1))):
            self.findings.append(Finding("list of peaks", not_maxima(table), fatal=True))
        self.inspect(schedule)
        if len(self.findings) == before and not clustered:
            self.one_series(labels, columns)
        when = schedule.times if schedule.years is None else pd.Index(schedule.years)
        # Rows that have no times may have been sorted by size.
        if (year is not None or is_dated(when)) and when.is_unique and not when.hasnans:
            self.inspect(Course(tables.numbers(table[name])[present][when.argsort()]))

    def one_series(self, table: pd.DataFrame, columns: Sequence[str] = ()) -> None:
        """Note a table that is known to hold several series, unless covariates tell them apart."""
        used = [table[name] for name in columns if name in table]
        recurring = [cells for cells in used if cells.nunique() <= len(table) / 2]
        for name in describe(table).separated_by:
            if name not in table or name in columns or table[name].nunique() < 2:
                continue
            if recurring and table[name].groupby(recurring, observed=True).nunique().max() == 1:
                continue
            example = {name: table[name].dropna().tolist()[0]}
            message = (
                f"The table holds several series, told apart by {name!r}, which would be taken as "
                f"one. Keep the rows of one, as read_table does with select={example}, or give the "
                f"model a term in {name}."
            )
            self.findings.append(Finding("several series", message))

    def series(self, given: np.ndarray, name: str, sign: int) -> np.ndarray:
        """Inspect a raw series for the extremes of one sign; stated codes become NaN."""
        before = len(self.findings)
        clean = self.numbers(given, name, series_sign=sign)
        if len(self.findings) == before:
            self.inspect(Readings(clean, sign))
        return clean

    def numbers(
        self, given: np.ndarray, name: str, *, repeats: bool = False, series_sign: int = 0
    ) -> np.ndarray:
        """Return floats with NaN for the stated codes, and note any other code among them.

        Values that may repeat, as covariates and bounds do, give no code away by piling up. From
        a raw series only the extremes of `series_sign` are taken, so a code at its other end does
        little harm.
        """
        clean = without_codes(given, self.missing)
        is_data = self.missing is not None and not np.size(self.missing)  # type: ignore[arg-type]
        if not is_data and (codes := suspected_codes(clean, repeats)):
            middle = np.median(clean[np.isfinite(clean) & ~np.isin(clean, codes)].tolist() or [0])
            harmless = all(series_sign * (code - middle) < 0 for code in codes)
            shown = listed(f"{code:.7g}" if abs(code) % 1 else f"{code:.10g}" for code in codes)
            # Given to the fit, the code would cost each of those blocks its true extreme.
            where = " to the extraction" if self.extracted else ""
            message = (
                f"{name} holds {shown}, which looks like a code for a missing value. Pass "
                f"missing=[{shown}]{where} if it is, or missing=[] if it is data."
            )
            fatal = self.missing is None and not harmless
            self.findings.append(Finding("missing-value code", message, fatal))
        return clean

    def column(self, cells: pd.Series, name: str | None = None) -> np.ndarray:
        """A column of measurements as floats."""
        return self.numbers(tables.numbers(cells), name or str(cells.name))

    def covariates(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        """The columns that the formulas use."""
        if not self._timed:
            self.one_series(table, columns)
        frame = pd.DataFrame({k: tables.column(table, k).array for k in columns}, index=table.index)
        frame = as_pandas(frame)
        for name, cells in frame.items():
            if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
                raise TypeError(
                    f"{name} holds dates. Use a numeric column, such as data[{name!r}].dt.year."
                )
            if pd.api.types.infer_dtype(cells) in ("floating", "integer", "mixed-integer-float"):
                clean = tables.numbers(cells)
                if not names.is_label(name):
                    clean = self.numbers(clean, str(name), repeats=True)
                if cells.dtype.kind not in "iu" or np.isnan(clean).any():
                    frame[name] = clean
        return frame

    def complete_rows(self, frame: pd.DataFrame, absent: np.ndarray, name: str) -> np.ndarray:
        """Which rows to keep; the others are counted aloud."""
        gaps = {name: absent} | {str(key): cells.isna().to_numpy() for key, cells in frame.items()}
        dropped = np.any(list(gaps.values()), axis=0)
        if dropped.any():
            where = ", ".join(f"{gap.sum()} in {key}" for key, gap in gaps.items() if gap.any())
            text = f"Dropped {dropped.sum()} of {dropped.size} rows with missing values ({where})."
            self.findings.append(Finding("gaps", text))
        return ~dropped


def admit_series(
    data: Any, column: Hashable, time: Hashable, minima: bool, missing: Missing
) -> pd.Series:
    """Return a raw series as floats indexed by their times, once it has passed the gate."""
    series, gate = as_series(data, column, time), Gate(describe(data).codes(missing))
    clean = gate.series(series.to_numpy(), "The series", -1 if minima else 1)
    if isinstance(data, pd.DataFrame):
        gate.one_series(data)
    gate.report()
    if np.isnan(clean).all():
        raise ValueError("The series has no values. Check the column and any selection of rows.")
    result = pd.Series(clean, series.index, name=series.name, copy=False)
    return described(result, describe(series), missing=())


def admit_course(ordered: np.ndarray) -> None:
    """Inspect an admitted series again, now that its values are in order of time."""
    gate = Gate()
    gate.inspect(Course(ordered))
    gate.report()
