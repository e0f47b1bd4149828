"""The blended GEV: a Gumbel below the GEV's p_a-quantile, the GEV above its p_b-quantile.

Throughout, x is the position in the blend (0 at its start, 1 at its end) and the hazard is -log H.
"""

from math import comb
from typing import ClassVar

import numpy as np

from pymc_extremes.families.base import W_FLOOR, to_w, to_z
from pymc_extremes.families.gev import GEVFamily, gev
from pymc_extremes.families.quadrature import expectation
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

_LARGEST_POLYNOMIAL = 12
# Interpolation over these places in a bracket leaves three of Newton's steps to reach rounding
# error, for xi up to 3 and blends of 1 to 20. Each further step would add seconds of compiling.
_PLACES = np.linspace(0, 1, 24)


def _weight(x: Array, blend: Array) -> tuple[Array, Array]:
    """The Beta(blend, blend) distribution function and density, for x of any size."""
    c, within = m.constant(blend), (x > 0) & (x < 1)
    # An array that holds one value many times is treated as that value.
    is_one_value = not m.is_symbolic(c) and np.size(c) > 0 and np.ptp(c) == 0
    if is_one_value and np.ravel(c)[0] in range(2, _LARGEST_POLYNOMIAL):
        n, x = int(np.ravel(c)[0]), m.clip(x, 0.0, 1.0)
        # As a polynomial in 1 - x the terms are all positive.
        rest, total = 1 - x, float(comb(2 * n - 2, n - 1))
        for j in reversed(range(n - 1)):
            total = total * rest + float(comb(n - 1 + j, j))
        return x**n * total, float(n * comb(2 * n - 1, n)) * (x * rest) ** (n - 1)
    safe = m.guard(within, x, 0.5)
    density = m.exp((c - 1) * m.log(safe * (1 - safe)) + m.gammaln(2 * c) - 2 * m.gammaln(c))
    ends = m.where(x > 0, 1.0, 0.0)
    return m.where(within, m.betainc(c, c, safe), ends), m.where(within, density, 0.0)


class _Blend:
    """The blend of one set of parameters, at mu = 0 and sigma = 1."""

    def __init__(self, xi: Array, p_a: Array, p_b: Array, blend: Array) -> None:
        self.xi, self.blend, self.parameters = xi, blend, (xi, p_a, p_b, blend)
        self.w_a, w_b = (-m.log(-m.log(m.constant(p))) for p in (p_a, p_b))
        self.r = w_b - self.w_a
        self.a = to_z(self.w_a, xi)
        self.width = m.exp(xi * self.w_a) * to_z(self.r, xi)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the GEV's w, the hazard, and the hazard's rate of fall with z."""
        # Below the blend the GEV has no weight and may not exist, so it is held at the start.
        z = self.a + self.width * m.where(x > 0, x, 0.0)
        w = to_w(z, self.xi)
        t, t_gumbel = m.exp(-w), m.exp(-self.w_a - self.r * x)
        p, slope = _weight(x, self.blend)
        rate = (
            p * t / (1 + self.xi * z)
            + (slope * (t_gumbel - t) + (1 - p) * t_gumbel * self.r) / self.width
        )
        return w, p * t + (1 - p) * t_gumbel, rate

    def position(self, y: Array, mu: Array, sigma: Array) -> tuple[Array, Array]:
        """Return x, and where the density there can be represented."""
        finite = abs(y) < np.inf
        x = ((m.guard(finite, y, mu) - mu) / sigma - self.a) / self.width
        inside = finite & (self.w_a + self.r * x > W_FLOOR)
        return m.guard(inside, x, 0.0), inside

    def newton(self, x: Array, w: Array) -> Array:
        """Return Newton's step toward the x where -log(hazard) is w."""
        _, hazard, rate = self.at(x)
        return (w + m.log(hazard)) * hazard / (rate * self.width)

    def solve(self, w: Array) -> Array:
        """Return the x inside the blend where -log(hazard) is w."""
        # The hazard lies between the GEV's and the Gumbel's, so their solutions bracket the root.
        highest = to_w(self.a + self.width * (w - self.w_a) / self.r, self.xi)
        aim, reach = (m.as_array(value)[..., None] for value in (w, highest - w))
        each = _Blend(*(m.as_array(m.constant(value))[..., None] for value in self.parameters))
        places = (to_z(aim + reach * _PLACES, each.xi) - each.a) / each.width
        reached = -m.log(each.at(places)[1])
        rise = reached[..., 1:] - reached[..., :-1]
        passed = m.clip((aim - reached[..., :-1]) / m.where(rise > 0, rise, 1.0), 0.0, 1.0)
        x = places[..., 0] + ((places[..., 1:] - places[..., :-1]) * passed).sum(axis=-1)
        # The last two steps carry the implicit function's derivatives.
        x = m.no_gradient(x + self.newton(x, w))
        for _ in range(2):
            x = x + self.newton(x, w)
        return x


class BGEVFamily(GEVFamily):
    name, label = "bgev", "bGEV"
    settings: ClassVar[dict[str, float]] = {"p_a": 0.05, "p_b": 0.2, "blend": 5.0}
    requirements = "sigma > 0, xi >= 0, 0 < p_a < p_b < 1, blend > 0"
    has_wall = False
    prefers_quantiles = True
    shape_range = (0.0, np.inf)
    tail_prior = "PCTail", dict(lam=7, lower=0, upper=0.5)

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        p_a, p_b, blend = shapes
        return [sigma > 0, xi >= 0, p_a > 0, p_a < p_b, p_b < 1, blend > 0]

    def lowest_z(self, xi: Array) -> Array:
        return -np.inf

    def logpdf(self, y: Array, mu: Array, sigma: Array, xi: Array, *shapes: Array) -> Array:
        blend = _Blend(xi, *shapes)
        x, inside = blend.position(y, mu, sigma)
        w, hazard, rate = blend.at(x)
        # Far above the blend the rate underflows, but its logarithm is the GEV's.
        log_rate = m.where(x < 1, m.log(m.guard(x < 1, rate, 1.0)), -(1 + xi) * w)
        return m.where(inside, log_rate - hazard - m.log(sigma), -np.inf)

    def reduce(self, y: Array, mu: Array, sigma: Array, *rest: Array) -> tuple[Array, Array]:
        # The standard Gumbel value with the same probability, so that the GEV's tails serve.
        blend = _Blend(*rest)
        x, inside = blend.position(y, mu, sigma)
        w, hazard, _ = blend.at(x)
        return m.where(x < 1, -m.log(m.guard(x < 1, hazard, 1.0)), w), inside

    def quantile_z(self, p: Array, q: Array, xi: Array, *shapes: Array) -> Array:
        blend, w = _Blend(xi, *shapes), gev.quantile_w(p, q)
        x_gumbel = (w - blend.w_a) / blend.r
        z = m.where(x_gumbel < 1, blend.a + blend.width * x_gumbel, to_z(w, xi))
        within = (x_gumbel > 0) & (x_gumbel < 1)
        if m.is_symbolic(z):
            x = blend.solve(m.where(within, w, blend.w_a + blend.r / 2))
            return m.where(within, blend.a + blend.width * x, z)
        within = np.broadcast_to(within, z.shape)
        if within.any():
            w, *parameters = (np.broadcast_to(v, z.shape)[within] for v in (w, xi, *shapes))
            blend = _Blend(*parameters)
            z[within] = blend.a + blend.width * blend.solve(w)
        return z

    def kinks(self, *shapes: float) -> list[float]:
        return list(shapes[:2])

    def moment_correction(self, order: int, centre: float, xi: float, *shapes: float) -> float:
        def difference(p: Array, q: Array) -> Array:
            ours, theirs = self.quantile_z(p, q, xi, *shapes), gev.quantile_z(p, q, xi)
            return (ours - centre) ** order - (theirs - centre) ** order

        return expectation(difference, [0.0, *self.kinks(*shapes)])


bgev = BGEVFamily()
