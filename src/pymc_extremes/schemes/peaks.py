"""Peaks over a threshold: a Poisson number each year, with generalised Pareto sizes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions import GPD
from pymc_extremes.families import MAXIMA, Family, gpd
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array, is_symbolic
from pymc_extremes.records import BlockMaxima, Peaks, tables
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.dtypes import as_written, is_beyond
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.listed import Listing, listing_of, lists_peaks
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.base import Counts, Scheme

_LOG_RATE_SD = 2.0


def below_threshold(period: float) -> ValueError:
    """The error for a level whose period is shorter than the threshold's."""
    return ValueError(
        "That level lies below the threshold in some draws, where the model says nothing. Use "
        f"periods above {period:.3g} years, or a lower threshold."
    )


def _by_water_year(peaks: Peaks, listing: Listing | None) -> Peaks:
    """Spread the observed time over the years in which the file says that the gauge ran."""
    table = peaks.table
    if not listing or not listing.periods or "time" not in table:
        return peaks
    watch = listing.watch(table["time"], 1.0, start_month=10)
    year = watch.months.at(pd.DatetimeIndex(table["time"]).as_unit("us").asi8)["year"]
    shares = watch.table().groupby("year")["_years"].sum()
    if "year" in table and (table["year"] != year).any():  # the user counts other years
        return peaks
    years = shares.to_numpy() * peaks.years_observed
    exposure = pd.DataFrame({"year": shares.index, "years": years})
    return replace(peaks, table=table.assign(year=year), exposure=exposure)


class AnnualPeaks(Annual):
    """Peaks at a Poisson rate, whose return period is the mean time between them."""

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        q = -log_probability / self.rate
        if not is_symbolic(q) and np.any(q > 1):
            raise below_threshold(1 / self.rate.min())
        return self.law.quantile(1 - q, q)

    def log_staying_below(self, level: Array) -> np.ndarray:
        return -self.rate * np.exp(self.law.logsf(level))

    def log_safe(self, period: Array) -> Array:
        return -1 / period

    def frequency_of(self, log_safe: Array) -> Array:
        return -log_safe


class PeaksScheme(Scheme):
    laws: ClassVar[Mapping[str, Family]] = {"gpd": gpd}
    options = ("threshold", "years_observed")
    roles: ClassVar[tuple[str, ...]] = ("scale", "shape")
    has_blocks = False
    shortest_period = 0.0

    def admit(self, data: Any, request: Request, gate: Gate | None = None) -> Observations:
        """Let a file of peaks supply the threshold and the years that the user leaves out."""
        if lists_peaks(data):
            table, default = tables.as_table(data)
            if listing := listing_of(table, table[request.response_in(table, default)]):
                listing.check(request.threshold, request.minima, request.years_observed is not None)
                if request.threshold is None:
                    request = replace(request, threshold=listing.threshold)
                if request.years_observed is None:
                    request = replace(request, years_observed=listing.years_observed)
        return super().admit(data, request, gate)

    def listed_peaks(self, data: Any, request: Request, gate: Gate) -> Peaks:
        """Take a plain list of peaks, with the threshold and the years that the user states."""
        if isinstance(data, BlockMaxima):
            raise ValueError(
                f'family="{request.family}" needs pe.peaks_over_threshold, not block maxima.'
            )
        table, default = tables.as_table(data)
        name, sign = request.response_in(table, default), request.sign
        threshold, years = request.threshold, request.years_observed
        if threshold is None or years is None or not np.isfinite(threshold + years) or years <= 0:
            raise ValueError(
                f'family="{request.family}" needs to know the threshold and how long it was '
                "watched. Pass pe.peaks_over_threshold(series, threshold), or for a list of peaks "
                "give threshold= and a positive years_observed=."
            )
        threshold, listing = as_written(threshold), listing_of(table, table[name])
        if listing and "rejected" in table:  # the reader has said so, and taken off their time
            table = table[~table["rejected"] | table[name].notna()]
        y = gate.column(table[name], "The list of peaks")
        keep = gate.complete_rows(table[[]], np.isnan(y), name)
        beyond = keep & is_beyond(y, threshold, sign)
        if keep.any() and not beyond.any():
            raise ValueError(
                f"No value is beyond the threshold {threshold:g}: the most extreme is "
                f"{sign * np.nanmax(sign * y):g}. Choose another threshold."
            )
        if short := keep.sum() - beyond.sum():
            message = f"Left out {short} values not beyond the threshold."
            gate.findings.append(Finding("short of the threshold", message))
        peaks, exposure = table[beyond].assign(value=y[beyond]), pd.DataFrame({"years": [years]})
        units = tables.units_of(table, name)
        found = Peaks(peaks, threshold, years, exposure, name=name, units=units)
        return _by_water_year(found, listing)

    def covariate_rows(self, peaks: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
        """Of the peaks and the spans of time, the table whose rows have covariates."""
        return peaks

    def read(self, data: Any, request: Request, gate: Gate) -> Observations:
        if isinstance(data, Peaks):
            peaks, y = data, gate.column(data.table["value"], "The list of peaks")
        else:
            peaks = self.listed_peaks(data, request, gate)
            y = peaks.table["value"].to_numpy()
        table, exposure, span = peaks.table, peaks.exposure, np.zeros(len(y), dtype=int)
        if "year" in exposure:
            span = pd.Index(exposure["year"]).get_indexer(table["year"])
            table, exposure = table.set_index("time", drop=False), tables.label_by_year(exposure)
        rows = tables.join(self.covariate_rows(table, exposure), request.covariates)
        frame = gate.covariates(rows, request.columns)
        if np.isnan(y).any() or frame.isna().any(axis=None):
            where = table.index[np.isnan(y)].append(frame.index[frame.isna().any(axis=1)])[0]
            raise ValueError(
                f"A peak or a covariate is missing at {where}, and dropping peaks would distort "
                "their rate. Supply it, or cut that time from the series."
            )
        return Observations(
            lower=request.sign * y,
            upper=request.sign * y,
            labels=table.index,
            frame=frame,
            name=peaks.name,
            units=peaks.units,
            threshold=request.sign * float(peaks.threshold),
            years=exposure["years"].to_numpy(float),
            span=span,
            year=tables.years_of(table),
        )

    def check_formulas(self, formulas: Mapping[str, str], quantiles: bool) -> None:
        if "location" not in self.roles and (location := formulas["location"]) != "1":
            raise ValueError(
                "A GPD starts at its threshold, so it has no location to model. "
                f'Use scale="~ {location}", or family="pp", in which the rate of peaks changes too.'
            )
        if quantiles:
            raise ValueError(
                f"Quantile and spread apply to block maxima: {', '.join(MAXIMA)}, rlargest."
            )

    def count_in_words(self, record: Observations) -> str:
        threshold = record.sign * record.threshold
        return f"{len(record.lower)} peaks beyond {threshold:g} in {record.duration:.4g} years"

    def centre_and_scale(self, record: Observations) -> tuple[float, float]:
        scale = float(np.mean(record.lower - record.threshold))
        return record.threshold + scale * np.log(len(record.lower) / record.duration), scale

    def data(self, record: Observations) -> dict[str, np.ndarray]:
        counts = {"observed_count": record.counts, "years_observed": np.asarray(record.years)}
        return super().data(record) | counts

    def own_priors(self, data: Mapping[str, Array]) -> dict[str, Array]:
        typical = pt.log(data["observed_count"].sum() / data["years_observed"].sum())
        return {"rate": pm.LogNormal.dist(typical, _LOG_RATE_SD)}

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        GPD(name, *law.values, observed=data["observed_values"])
        expected = data["rate"] * data["years_observed"]
        pm.Poisson("peak_count", expected, observed=data["observed_count"])

    def own_estimates(self, record: Observations) -> dict[str, float]:
        return {"rate": len(record.lower) / record.duration}

    def uncustomary_terms(self, record: Observations, fixed: Mapping[str, float]) -> float:
        expected = fixed["rate"] * np.asarray(record.years)
        return float(Counts(record.counts, expected).log_likelihood().sum())

    def annual(self, law: Law, record: Observations, rate: np.ndarray | None) -> Annual:
        return AnnualPeaks(law, rate)

    def share_of_year(self, record: Observations, members: np.ndarray) -> float:
        if not members.any():
            raise ValueError(
                "No fitted peak belongs to a part of the year that over= names, so its share of "
                "the peaks is unknown. Use a covariate of the model, at its fitted values."
            )
        return float(members.mean())

    def check_levels(self, levels: np.ndarray, record: Observations) -> None:
        if np.any(levels < record.threshold):
            raise ValueError(
                f"A level is short of the threshold {record.sign * record.threshold:g}, where the "
                "model says nothing. Fit again with a less extreme threshold."
            )

    def other_data(self, record: Observations) -> dict[str, tuple[str, np.ndarray]]:
        return {"peak_count": ("span", record.counts)}

    def counts(self, annual: Callable[[], Annual], record: Observations) -> Counts | None:
        # A hand-written model states its rate, but not how long it watched.
        return None if record.years is None else Counts(record.counts, annual().rate * record.years)

    def period_of(self, frequency: Array) -> Array:
        """The return period of a level that so many peaks a year pass."""
        return 1 / frequency

    def plotting_periods(
        self, q: np.ndarray, annual: Annual, record: Observations, varies: bool
    ) -> np.ndarray:
        # The counted rate owes nothing to the model, but is no one row's if the rate varies.
        counted = record.years is not None and not (varies and "location" in self.roles)
        rate = len(record.lower) / record.duration if counted else np.median(annual.rate)
        return self.period_of(rate * q)

    def period_range(
        self, annuals: Sequence[Annual], record: Observations, asked: float
    ) -> tuple[float, float]:
        slowest = min(annual.rate.min() for annual in annuals)
        if not 0 < slowest < np.inf:
            raise ValueError(
                "In some draws no peak, or every value, passes the threshold at these covariates. "
                "Give newdata closer to the fitted rows."
            )
        # A hair beyond, so that rounding cannot put a level short of the threshold.
        first = self.period_of(slowest * (1 - 1e-9))
        longest = max(len(record.lower) / np.median(annuals[0].rate), 10 * first)
        first = max(first, 1.001 * self.shortest_period)
        if asked < first:
            raise ValueError(
                f"The {asked:g}-year level is short of the threshold in some draws, where the "
                f"model says nothing. Use periods above {first:.3g} years, or a milder threshold."
            )
        return first, longest
