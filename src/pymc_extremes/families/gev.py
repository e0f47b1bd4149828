"""The generalised extreme-value law: w is standard Gumbel."""

from scipy import special

from pymc_extremes.families.base import Family
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class GEVFamily(Family):
    name, label = "gev", "GEV"

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        minus_w = -w
        return minus_w - m.exp(minus_w)

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return -m.exp(-w)

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        # Past w = 40 the survival function is exp(-w) to the last digit, long before it underflows.
        return m.where(w > 40, -w, m.log1mexp(-m.exp(-m.guard(w <= 40, w, 0.0))))

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return -m.log(-m.log_probability(p, q))

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return special.gamma(1 - s)

    def log_intensity(self, y: Array, mu: Array, sigma: Array, xi: Array) -> Array:
        """Log of the density of a block's points at y: the GEV's, without its factor F."""
        w, inside = self.reduce(y, mu, sigma, xi)
        return m.where(inside, -(1 + xi) * w - m.log(sigma), float("-inf"))


gev = GEVFamily()
