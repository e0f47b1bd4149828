"""The generalised Pareto law: w is standard exponential."""

import numpy as np

from pymc_extremes.families.base import Family
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class GPDFamily(Family):
    name, label = "gpd", "GPD"
    starts_at_location = True

    def reduce(self, y: Array, mu: Array, sigma: Array, *rest: Array) -> tuple[Array, Array]:
        w, inside = super().reduce(y, mu, sigma, *rest)
        return w, inside & (y >= mu)

    def lowest_z(self, xi: Array) -> Array:
        return 0.0

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        return -w

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return m.where(w > 0, m.log1mexp(-m.guard(w > 0, w, 1.0)), -np.inf)

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return -w

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return -m.log_probability(q, p)

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return 1 / (1 - s)


gpd = GPDFamily()
