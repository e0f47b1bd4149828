"""The generalised normal law, a shifted log-normal: w is standard normal."""

from typing import Any

import numpy as np

from pymc_extremes.families.base import Family, to_z
from pymc_extremes.ops import formulas, math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.ops.scalar import NUMPY

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# From here Mills's series is exact, and well before the square of erfc underflows in a Hessian.
_FAR = 20.0
_mills = formulas.polynomial(NUMPY, list(np.cumprod([1.0, *range(-1, -21, -2)])))


class GNOFamily(Family):
    name, label = "gno", "GNO"
    w_floor = -np.inf
    shape_note = "mu is the median. xi > 0 is a long upper tail (Hosking's k is -xi)."
    # The L-skewness is 0.9 at 2.5. Far beyond, the end point can sit on a value, without bound.
    bounded_tails = (-2.5, 2.5)
    regular_tails = (-np.inf, np.inf)
    # The GLO's prior on the L-skewness, which is about xi/2 here.
    tail_prior = "TruncatedNormal", dict(mu=0.35, sigma=0.55, lower=-2.5, upper=2.5)

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        return -0.5 * w * w - _LOG_ROOT_TWO_PI

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        size = m.where(w > 0, w, -w)
        is_near = size < _FAR
        near, far = m.guard(is_near, size, 1.0), m.guard(size >= _FAR, size, _FAR)
        series = self.logpdf_w(far) + m.log(_mills((1 / far) ** 2)) - m.log(far)
        outer = m.where(is_near, m.log(m.erfc(near / np.sqrt(2)) / 2), series)
        return m.where(w > 0, m.log1p(-m.exp(outer)), outer)

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return self.logcdf_w(-w)

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return m.where(p < 0.5, 1.0, -1.0) * m.ndtri(m.where(p < 0.5, p, q))

    def draw_z(self, source: Any, xi: Array, *shapes: Array) -> Array:
        return to_z(source.normal(), xi)

    def known_moments(self, shape: Array, *shapes: Array) -> tuple[Array, ...]:
        s = shape * shape
        return (
            shape / 2 * m.exprel(s / 2),
            m.exp(s) * m.exprel(s),
            shape * (m.exp(s) + 2) * m.sqrt(m.exprel(s)),
            m.expm1(4 * s) + 2 * m.expm1(3 * s) + 3 * m.expm1(2 * s),
        )


gno = GNOFamily()
