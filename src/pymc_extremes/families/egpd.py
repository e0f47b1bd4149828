"""The extended generalised Pareto law, F = G^kappa: w is an exponentiated exponential."""

import numpy as np
from scipy import special

from pymc_extremes.families.base import POSITIVE_GRID, Extra
from pymc_extremes.families.gpd import GPDFamily, gpd
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

# Past this w the survival function is kappa·exp(-w) to the last digit, long before it underflows.
_FAR = 100.0


def _log_g(w: Array) -> Array:
    """The GPD's log distribution function, with a finite stand-in at the threshold."""
    return gpd.logcdf_w(m.where(w > 0, w, 1.0))


class EGPDFamily(GPDFamily):
    name, label = "egpd", "EGPD"
    extra = Extra("kappa", 1.0, (0.0, np.inf), POSITIVE_GRID)
    requirements = "sigma > 0, kappa > 0"

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        return [sigma > 0, shapes[0] > 0]

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        (kappa,) = shapes
        at_threshold = m.where(kappa > 1, -np.inf, m.where(kappa < 1, np.inf, 0.0))
        return m.log(kappa) - w + m.where(w > 0, (kappa - 1) * _log_g(w), at_threshold)

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return m.where(w > 0, shapes[0] * _log_g(w), -np.inf)

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        (kappa,) = shapes
        near = m.log1mexp(kappa * _log_g(m.guard(w <= _FAR, w, 1.0)))
        return m.where(w > _FAR, m.log(kappa) - w, m.where(w > 0, near, 0.0))

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return -m.log1mexp(m.log_probability(p, q) / shapes[0])

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return shapes[0] * special.beta(shapes[0], 1 - s)


egpd = EGPDFamily()
