"""Peaks over a threshold, described by the GEV of the annual maximum that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_extremes.families import Family, gev, gpd
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array, is_symbolic
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.results import Peaks
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.base import Counts, Scheme
from pymc_extremes.schemes.peaks import PeaksScheme, below_threshold


@dataclass(frozen=True)
class AnnualPoints(Annual):
    """The annual maximum's GEV, which holds above a threshold; for tensors and arrays alike."""

    threshold: float

    @property
    def single(self) -> Law:
        mu, sigma, xi = self.law.values
        start = self.law.scale.forward(self.threshold)
        return Law(gpd, (start, sigma + xi * (start - mu), xi), self.law.scale)

    @property
    def rate(self) -> Array:
        with np.errstate(all="ignore"):
            return -gev.logcdf(self.law.scale.forward(self.threshold), *self.law.values)

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        level = super().level_staying_below(log_probability)
        if not is_symbolic(level) and np.any(level < self.threshold):
            with np.errstate(divide="ignore"):
                raise below_threshold(1 / self.frequency(self.threshold).min())
        return level


class PointProcessScheme(PeaksScheme):
    laws: ClassVar[Mapping[str, Family]] = {"pp": gev}
    label = "Point-process"
    roles = Scheme.roles
    shortest_period = 1.0
    # The rate follows from the law.
    own_priors = Scheme.own_priors
    own_estimates = Scheme.own_estimates
    share_of_year = Scheme.share_of_year

    def listed_peaks(self, data: object, request: Request, gate: Gate) -> Peaks:
        peaks = super().listed_peaks(data, request, gate)
        if request.columns:
            raise ValueError(
                "A point process with covariates needs them for the years without peaks too. Pass "
                "pe.peaks_over_threshold(series, threshold), with covariates= by year."
            )
        return peaks

    def covariate_rows(self, peaks: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
        return spans

    def rows_of(self, record: Observations, piece: slice) -> np.ndarray:
        return np.asarray(record.span)[piece]

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        annual = self.annual(law, record, None)
        single = Law(gpd, tuple(map(pt.as_tensor, annual.single.values))).at(record.span)
        super().observe(name, single, record, {**data, "rate": annual.rate})

    def uncustomary_terms(self, record: Observations, fixed: Mapping[str, float]) -> float:
        counts = Counts(record.counts, np.asarray(record.years))
        return float(counts.log_likelihood().sum() + record.duration)

    def annual(self, law: Law, record: Observations, rate: np.ndarray | None) -> Annual:
        return AnnualPoints(law, 1.0, np.float64(record.threshold))

    def period_of(self, frequency: Array) -> Array:
        return -1 / np.expm1(-frequency)
