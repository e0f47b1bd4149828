"""Peaks over a threshold, described by the GEV of the annual maximum that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pymc_extremes.families import Family, gev, gpd
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array, is_symbolic
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.base import Counts, Scheme
from pymc_extremes.schemes.peaks import PeaksScheme, above


@dataclass(frozen=True)
class AnnualPoints(Annual):
    """The annual maximum's GEV, which holds above a threshold; for tensors and arrays alike."""

    threshold: Array  # on the law's scale

    @property
    def lowest(self) -> Array:
        return self.law.scale.backward(self.threshold)

    @property
    def single(self) -> Law:
        return replace(above(self.law, self.threshold), family=gpd)

    @property
    def rate(self) -> Array:
        with np.errstate(all="ignore"):
            return -gev.logcdf(self.threshold, *self.law.values)

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        level = super().level_staying_below(log_probability)
        return level if is_symbolic(level) else np.where(level < self.lowest, np.nan, level)


class PointProcessScheme(PeaksScheme):
    laws: ClassVar[Mapping[str, Family]] = {"pp": gev}
    label = "Point-process"
    roles = Scheme.roles
    shortest_period = 1.0
    # The rate follows from the law.
    own_priors = Scheme.own_priors
    own_estimates = Scheme.own_estimates

    def uncustomary_terms(self, record: Observations, fixed: Mapping[str, float]) -> float:
        time = record.exposure
        assert time is not None
        counts = Counts(time.cell_counts, time.cell_years)
        return float(counts.log_likelihood().sum() + record.duration)

    def annual(self, law: Law, record: Observations, beside: Array) -> Annual:
        if beside is None:
            beside = np.float64(law.scale.forward(record.threshold))
        return AnnualPoints(law, 1.0, beside)

    def period_of(self, frequency: Array) -> Array:
        return -1 / np.expm1(-frequency)
