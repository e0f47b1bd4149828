"""The generalised logistic law: w is standard logistic."""

import numpy as np

from pymc_extremes.families.base import Family
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


def _size(w: Array) -> Array:
    # abs() has no slope at 0, which would lose the curvature there.
    return m.where(w > 0, w, -w)


class GLOFamily(Family):
    name, label = "glo", "GLO"
    w_floor = -np.inf
    w_is_symmetric = True
    shape_note = "mu is the median. xi > 0 is a heavy tail (Hosking's k is -xi)."
    bounded_tails = (-1.0, 1.0)
    regular_tails = (-0.5, 0.5)
    # xi is the L-skewness, so the prior is centred on the Gumbel's and is as wide as the GEV's.
    tail_prior = "TruncatedNormal", dict(mu=0.17, sigma=0.25, lower=-1, upper=1)

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        size = _size(w)
        return -size - 2 * m.log1p(m.exp(-size))

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return m.where(w > 0, 0.0, w) - m.log1p(m.exp(-_size(w)))

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return self.logcdf_w(-w)

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return m.log_probability(p, q) - m.log_probability(q, p)

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return 1 / np.sinc(s)


glo = GLOFamily()
