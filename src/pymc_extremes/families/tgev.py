"""The transmuted GEV, F = (1 + lam)·G - lam·G²."""

import numpy as np
from scipy import special

from pymc_extremes.families.base import Extra, Family, sharpen
from pymc_extremes.families.gev import gev
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


def _log_mixture(w: Array, above: Array, below: Array) -> Array:
    """log(above·(1 - G) + below·G): a sum of positive terms, where 1 + lam - 2·lam·G cancels."""
    t = m.exp(-w)
    total = below * m.exp(-t) - above * m.expm1(-t)
    # It underflows only at lam = ±1, where one weight is 0 and the other term has a simple log.
    normal = total > 1e-290
    log_part = m.log(m.where(normal, total, above + below))
    return log_part - m.where(normal, 0.0, m.where(w > 0, w, t))


class TGEVFamily(Family):
    name, label = "tgev", "TGEV"
    extra = Extra("lam", 0.0, (-1.0, 1.0), tuple(step / 10 for step in range(-9, 10)))
    requirements = "sigma > 0, -1 <= lam <= 1"

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        return [sigma > 0, abs(shapes[0]) <= 1]

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        (lam,) = shapes
        return gev.logpdf_w(w) + _log_mixture(w, 1 + lam, 1 - lam)

    def _log_tails(self, w: Array, lam: Array) -> tuple[Array, Array]:
        return (
            gev.logcdf_w(w) + _log_mixture(w, 1 + lam, 1.0),
            gev.logsf_w(w) + _log_mixture(w, 1.0, 1 - lam),
        )

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return sharpen(*self._log_tails(w, *shapes))

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return sharpen(*self._log_tails(w, *shapes)[::-1])

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        (lam,) = shapes
        root = m.sqrt(m.where(lam > 0, (1 - lam) ** 2 + 4 * lam * q, (1 + lam) ** 2 - 4 * lam * p))
        return gev.quantile_w(2 * p / (1 + lam + root), 2 * q / (1 - lam + root))

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        # Split so that the pole at s = 1, whose weight is 1 - lam, is absent at lam = 1.
        (lam,) = shapes
        smooth = 2 * lam * np.log(2) * special.gamma(2 - s) * special.exprel((s - 1) * np.log(2))
        return smooth + (0.0 if lam == 1 else (1 - lam) * gev.mgf_w(s))

    def mgf_pole(self, *shapes: float) -> float:
        return 2.0 if shapes[0] == 1 else 1.0


tgev = TGEVFamily()
