"""The exponentiated GEV, F = G^alpha: a Gumbel w shifted by log alpha."""

import numpy as np

from pymc_extremes.families.base import POSITIVE_GRID, Extra, Family
from pymc_extremes.families.gev import gev
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class EGEVFamily(Family):
    name, label = "egev", "EGEV"
    extra = Extra("alpha", 1.0, (0.0, np.inf), POSITIVE_GRID, identifiable=False)
    requirements = "sigma > 0, alpha > 0"

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        return [sigma > 0, shapes[0] > 0]

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        return gev.logpdf_w(w - m.log(*shapes))

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return gev.logcdf_w(w - m.log(*shapes))

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return gev.logsf_w(w - m.log(*shapes))

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return gev.quantile_w(p, q) + m.log(*shapes)

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return shapes[0] ** s * gev.mgf_w(s)


egev = EGEVFamily()
