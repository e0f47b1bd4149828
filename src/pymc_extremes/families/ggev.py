"""The dual-gamma GEV: t = exp(-w) is Gamma(delta)."""

from typing import Any

import numpy as np
from scipy import special

from pymc_extremes.families.base import POSITIVE_GRID, Extra, Family, to_z
from pymc_extremes.ops import gamma, math as m
from pymc_extremes.ops.math import Array


class GGEVFamily(Family):
    name, label = "ggev", "GGEV"
    extra = Extra("delta", 1.0, (0.0, np.inf), POSITIVE_GRID)
    requirements = "sigma > 0, delta > 0"
    tail_name = "tail_index"

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        return [sigma > 0, shapes[0] > 0]

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        return gamma.log_density(shapes[0], w)

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return gamma.log_tails(shapes[0], w)[1]

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return gamma.log_tails(shapes[0], w)[0]

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return gamma.invert(shapes[0], p, q)

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        return special.poch(shapes[0], -s)

    def xi_per_tail_index(self, *shapes: Array) -> Array:
        return shapes[0]

    def draw_z(self, source: Any, xi: Array, *shapes: Array) -> Array:
        # A Gamma(delta) draw itself underflows when delta is small.
        (delta,) = shapes
        return to_z(-m.log(source.gamma(delta + 1)) - m.log(source.uniform()) / delta, xi)


ggev = GGEVFamily()
