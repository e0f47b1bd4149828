"""Peaks over a threshold: they arrive at a Poisson rate, with generalised Pareto sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.families import MAXIMA, Family, gpd
from pymc_extremes.families.law import Law
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array, is_symbolic
from pymc_extremes.records import BlockMaxima, Peaks, peaks_over_threshold, tables
from pymc_extremes.records.admitted.lists import listed_peaks
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.peak_trends import (
    warn_of_sites_in_counts,
    warn_of_trend_in_counts,
)
from pymc_extremes.records.admitted.peaks import read_peaks
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.listed import listing_of, lists_peaks
from pymc_extremes.records.results import threshold_in_words
from pymc_extremes.schemes.annual import Annual, Year
from pymc_extremes.schemes.base import Counts, Scheme
from pymc_extremes.schemes.censored import observe_values, values_data

_LOG_RATE_SD = 2.0


def above(law: Law, start: Array) -> Law:
    """The law of a GPD's values that pass a higher threshold, given on the law's scale."""
    threshold, sigma, xi = law.values
    return replace(law, values=(start, sigma + xi * (start - threshold), xi))


class AnnualPeaks(Annual):
    """Peaks at a Poisson rate, whose return period is the mean time between them."""

    @property
    def rate(self) -> Array:
        if self.per_year is None:
            raise ValueError(
                "The rate has values of its own, such as one for each year, and the model does not "
                "say which is a fitted peak's. Give its covariates in newdata, to the model that "
                "pe.Fit.from_pymc has read; or name in rate= a variable with a value for each peak."
            )
        return self.per_year

    @property
    def lowest(self) -> Array:
        parts = self.law.components()
        laws = (own for family, own in parts if getattr(family, "starts_at_location", False))
        return self.law.scale.backward(np.min(np.broadcast_arrays(*(own[0] for own in laws)), 0))

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        q = -log_probability / self.rate
        if is_symbolic(q):
            return self.law.quantile(1 - q, q)
        known = np.minimum(q, 1)
        return np.where(q <= 1, self.law.quantile(1 - known, known), np.nan)

    def log_staying_below(self, level: Array) -> np.ndarray:
        return -self.rate * np.exp(self.law.logsf(level))

    def log_safe(self, period: Array) -> Array:
        return -1 / period

    def frequency_of(self, log_safe: Array) -> Array:
        return -log_safe


class PeaksScheme(Scheme):
    laws: ClassVar[Mapping[str, Family]] = {"gpd": gpd}
    options = ("threshold", "years_observed", "bounds", "historical", "cluster")
    roles: ClassVar[tuple[str, ...]] = ("scale", "shape", "rate")
    has_blocks = False
    shortest_period = 0.0

    def admit(self, data: Any, request: Request, gate: Gate | None = None) -> Observations:
        """Take the peaks of a dated series; or let a file supply what the user leaves out."""
        if isinstance(data, BlockMaxima):
            raise ValueError(
                f'family="{request.family}" needs pe.peaks_over_threshold, not block maxima.'
            )
        if lists_peaks(data):
            table, default = tables.as_table(data)
            if listing := listing_of(table, table[request.response_in(table, default)]):
                given, years = request.threshold, request.years_observed
                least: Any = (
                    given if given is None or isinstance(given, Real) else listing.threshold
                )
                listing.check(least, request.minima, years is not None)
                request = replace(
                    request,
                    threshold=listing.threshold if given is None else given,
                    years_observed=listing.years_observed if years is None else years,
                )
        elif request.threshold is not None and request.years_observed is None:
            data, request = self._extracted(data, request)
        rated = request.rate_columns if "rate" in self.roles else request.columns
        request = replace(request, modelled=request.columns, rate_columns=rated)
        return super().admit(data, request, gate)

    def _extracted(self, data: Any, request: Request) -> tuple[Any, Request]:
        if isinstance(data, Peaks) or not is_dated(tables.times_of(tables.as_table(data)[0])):
            return data, request
        column = request.response if getattr(data, "ndim", 1) == 2 else None
        options: dict[str, Any] = {"minima": request.minima, "missing": request.missing}
        peaks = peaks_over_threshold(data, request.threshold, column=column, **options)
        return peaks, replace(request, threshold=None, response=None)

    def read(self, data: Any, request: Request, gate: Gate) -> Observations:
        peaks = data if isinstance(data, Peaks) else listed_peaks(data, request, gate)
        record = read_peaks(peaks, request, gate, by_time="rate" not in self.roles)
        if request.rate_columns is None:
            warn_of_trend_in_counts(record)
            warn_of_sites_in_counts(peaks, record, 'Pass rate="~ {}"')
        elif "rate" not in self.roles:
            warn_of_sites_in_counts(peaks, record, 'Add "{}" to the formula')
        elif request.rate_columns:  # rate="~ 1" says that one rate is meant
            warn_of_sites_in_counts(peaks, record, 'Add "{}" to rate=')
        return record

    def check_formulas(self, formulas: Mapping[str, str], quantiles: bool) -> None:
        if "location" not in self.roles and (location := formulas["location"]) != "1":
            raise ValueError(
                "A GPD starts at its threshold, so it has no location to model. "
                f'Use scale="~ {location}" for the size of the peaks and rate="~ {location}" for '
                'their number, or family="pp", in which both follow from the location.'
            )
        if quantiles:
            raise ValueError(
                f"Quantile and spread apply to block maxima: {', '.join(MAXIMA)}, rlargest."
            )

    def count_in_words(self, record: Observations) -> str:
        time, gauged = record.exposure, record.gauged
        assert time is not None
        starts = record.starts[gauged] if record.thresholds else record.threshold  # type: ignore[index]
        threshold = threshold_in_words(record.scale.to_user(starts))
        words = f"{gauged.sum()} peaks beyond {threshold} in {time.observed:.4g} years"
        if time.sites:
            words += f" at {len(time.frame[list(time.sites)].drop_duplicates())} sites together"
        if not time.gauged.all():
            words += f", and {np.sum(~gauged)} in {time.years[~time.gauged].sum():.4g} of history"
        return words

    def _counted_rate(self, record: Observations) -> float:
        assert record.exposure is not None
        return record.gauged.sum() / record.exposure.years[record.exposure.gauged].sum()

    def centre_and_scale(self, record: Observations) -> tuple[float, float]:
        starts = np.broadcast_to(
            record.threshold if record.starts is None else record.starts, len(record.lower)
        )
        # A value with one bound counts as that bound.
        excess = np.where(np.isfinite(record.middle), record.middle, record.lower) - starts
        scale = float(np.mean(np.where(np.isfinite(excess), excess, record.upper - starts)))
        return starts[record.gauged].mean() + scale * np.log(self._counted_rate(record)), scale

    def data(self, record: Observations) -> dict[str, np.ndarray]:
        time = record.exposure
        assert time is not None
        data = values_data(record) | {"counted_rate": np.asarray(self._counted_rate(record))}
        data |= {"observed_count": time.cell_counts, "years_observed": time.cell_years}
        if record.rows is not None:
            data["peak_rows"] = record.rows
        if time.perceived is not None:
            data["cell_starts"] = np.maximum(time.perceived, record.threshold)
            data |= {"cell_rows": np.asarray(time.law_rows), "starts": np.asarray(record.starts)}
        return data

    def own_priors(self, data: Mapping[str, Array]) -> dict[str, Array]:
        return {"rate": pm.LogNormal.dist(pt.log(data["counted_rate"]), _LOG_RATE_SD)}

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        annual = self.annual(law, record, law.beside)
        single = Law(gpd, tuple(map(pt.as_tensor, annual.single.values)))
        sizes = single.at(data["peak_rows"]) if "peak_rows" in data else single
        expected = annual.rate * data["years_observed"]
        if "starts" in data:  # history noticed only the peaks beyond a threshold of its own
            sizes = above(sizes, data["starts"])
            expected *= m.exp(gpd.logsf(data["cell_starts"], *single.at(data["cell_rows"]).values))
        observe_values(name, sizes, data)
        pm.Poisson("peak_count", expected, observed=data["observed_count"])

    def own_estimates(self, record: Observations) -> dict[str, float]:
        time = record.exposure
        is_count = time is not None and time.gauged.all() and not len(time.cells.columns)
        return {"rate": self._counted_rate(record)} if is_count else {}

    def uncustomary_terms(self, record: Observations, fixed: Mapping[str, float]) -> float:
        # The counts' likelihood at one rate, so that a formula for it is credited with its gain.
        time = record.exposure
        assert time is not None
        rate = self._counted_rate(record)
        rate = fixed.get("rate", rate) if self.own_estimates(record) else rate
        if not time.gauged.all():
            return 0.0
        return float(Counts(time.cell_counts, rate * time.cell_years).log_likelihood().sum())

    def annual(self, law: Law, record: Observations, beside: Array) -> Annual:
        return AnnualPeaks(law, beside)

    def of_values(self, law: Law, record: Observations, piece: slice) -> Law:
        if record.historical is None or record.starts is None:
            return law
        return above(law, law.scale.forward(record.starts[piece]))

    def share_of_year(self, record: Observations, members: np.ndarray) -> float:
        """The share of a year's peaks that some of the record's stand for."""
        worth = None if record.exposure is None else record.exposure.worth
        return float(np.average(members, weights=record.gauged if worth is None else worth))

    def other_data(self, record: Observations) -> dict[str, tuple[str, np.ndarray]]:
        return {"peak_count": ("span", record.counts)}

    def period_of(self, frequency: Array) -> Array:
        """The return period of a level that so many peaks a year pass."""
        return 1 / frequency

    def plotting_periods(
        self, q: np.ndarray, annual: Annual, record: Observations, varies: bool
    ) -> np.ndarray:
        # The counted rate owes nothing to the model, but is no one row's if the rate varies.
        time = record.exposure
        counted = time is not None and not (varies and len(time.cells.columns))
        if annual.per_year is None:  # a hand-written rate, which no fitted peak is tied to
            return np.full(np.shape(q), np.nan)
        return self.period_of(
            q * (self._counted_rate(record) if counted else np.median(annual.rate))
        )

    def period_range(
        self, annuals: Sequence[Year], record: Observations, asked: float
    ) -> tuple[float, float]:
        rates = [-year.log_staying_below(np.asarray(year.lowest, dtype=float)) for year in annuals]
        slowest = min(rate.min() for rate in rates)
        if not 0 < slowest < np.inf:
            raise ValueError(
                "In some draws no peak, or every value, passes the threshold at these covariates. "
                "Give newdata closer to the fitted rows."
            )
        # A hair beyond, so that rounding cannot put a level short of the threshold.
        first = self.period_of(slowest * (1 - 1e-9))
        years = len(record.lower) / np.median(rates[0]) if record.years is None else record.duration
        first = max(first, 1.001 * self.shortest_period)
        if asked < first:
            raise ValueError(
                f"The {asked:g}-year level is short of the threshold in some draws, where the "
                f"model says nothing. Use periods above {first:.3g} years, or a milder threshold."
            )
        return first, max(years, 10 * first)
