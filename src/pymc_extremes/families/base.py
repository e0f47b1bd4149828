"""What the families share: one change of variable, and the edges of the support.

With z = (y - mu)/sigma, the variable w = log1p(xi·z)/xi has a law that is free of xi. A family is
that law of w; everything on the scale of y follows here. A law of another form overrides the
methods on the scale of y.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

P_Q, P_SPREAD = 0.5, 0.25
POSITIVE_GRID = tuple(round(0.01 + 0.05 * step, 2) for step in range(40))

# Below this, exp(-w) or its gradient overflows, and the density is 0 many times over.
W_FLOOR = -650.0


def to_w(z: Array, xi: Array) -> Array:
    """Return log1p(xi·z)/xi."""
    return z * m.log1prel(xi * z)


def to_z(w: Array, xi: Array) -> Array:
    """Return expm1(xi·w)/xi, the inverse of `to_w`."""
    return w * m.exprel(xi * w)


@dataclass(frozen=True)
class Extra:
    """A family's fourth parameter."""

    name: str
    neutral: float  # the value that gives the GEV
    bounds: tuple[float, float]
    grid: tuple[float, ...]  # the values that a profile tries by default
    identifiable: bool = True


class Family(ABC):
    """A law's mathematics, for tensors and arrays alike.

    Methods take ``mu, sigma, xi`` and then the values of `shapes`.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    w_floor: ClassVar[float] = W_FLOOR
    extra: ClassVar[Extra | None] = None
    settings: ClassVar[dict[str, float]] = {}  # constants of the law, with their defaults
    requirements: ClassVar[str] = "sigma > 0"
    has_wall: ClassVar[bool] = True  # whether the support ends where 1 + xi·z = 0
    w_is_symmetric: ClassVar[bool] = False  # so a negative xi makes the lower tail heavy
    prefers_quantiles: ClassVar[bool] = False
    starts_at_location: ClassVar[bool] = False  # as a law of peaks starts at its threshold
    # What users call the first three parameters, and how to read the third.
    location_name: ClassVar[str] = "mu"
    scale_name: ClassVar[str] = "sigma"
    shape_name: ClassVar[str] = "xi"
    shape_note: ClassVar[str] = "xi > 0 is a heavy tail (SciPy's c is -xi)."
    shape_range: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    shape_is_odd: ClassVar[bool] = False  # negated values have the same law, with the shape negated
    # The tail indices at which the likelihood is bounded, and those at which it is also regular.
    bounded_tails: ClassVar[tuple[float, float]] = (-1.0, np.inf)
    regular_tails: ClassVar[tuple[float, float]] = (-0.5, np.inf)
    # The default prior of the tail: a distribution's name, and its arguments with both bounds.
    tail_prior: ClassVar[tuple[str, dict[str, float]]] = "PCTail", dict(lam=2, lower=-1, upper=1)

    def __reduce__(self) -> str:
        """A law is the one object of its name in its module, and copies are that object too."""
        return self.name

    @property
    def tail_name(self) -> str:
        """What the tail index is called in a summary."""
        return self.shape_name

    @property
    def shapes(self) -> tuple[str, ...]:
        """Names of the parameters after ``mu, sigma, xi``."""
        return (*([self.extra.name] if self.extra else []), *self.settings)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Names of all the parameters, in order."""
        return (self.location_name, self.scale_name, self.shape_name, *self.shapes)

    @abstractmethod
    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        """Log-density of w."""

    @abstractmethod
    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        """Log distribution function of w."""

    @abstractmethod
    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        """Log survival function of w."""

    @abstractmethod
    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        """The w with probability p below it and q above; the smaller is the exact one."""

    def mgf_w(self, s: Array, *shapes: Array) -> Array:
        """E[exp(s·w)], below its pole. A law with `known_moments` needs none."""
        raise NotImplementedError

    def wall_xi(self, shape: Array) -> Array:
        """The xi with which the support is 1 + xi·z > 0."""
        return shape

    def xi_per_tail_index(self, *shapes: Array) -> Array:
        """The tail index, on which a tail prior acts, is xi over this."""
        return 1.0

    def mgf_pole(self, *shapes: float) -> float:
        """Where `mgf_w` becomes infinite."""
        return self.xi_per_tail_index(*shapes)

    def conditions(self, sigma: Array, xi: Array, *shapes: Array) -> list[Array]:
        """What valid parameters satisfy; `requirements` says it in words."""
        return [sigma > 0]

    def shapes_of_w(self, shape: Array, *shapes: Array) -> tuple[Array, ...]:
        """What the law of w depends on: for most families, the parameters after the third."""
        return shapes

    def known_moments(self, shape: Array, *shapes: Array) -> tuple[Array, ...] | None:
        """Mean, variance, skewness and excess kurtosis at mu = 0, sigma = 1, if they are simple."""
        return None

    def lowest_z(self, xi: Array) -> Array:
        """The lower end point at mu = 0, sigma = 1, given `wall_xi`."""
        return m.where(xi > 0, -1 / m.guard(xi > 0, xi, 1.0), -np.inf)

    def reduce(self, y: Array, mu: Array, sigma: Array, *rest: Array) -> tuple[Array, Array]:
        """Return w, and where it is meaningful."""
        xi = self.wall_xi(rest[0])
        inside = (m.no_gradient(xi * ((y - mu) / sigma)) > -1) & (abs(y) < np.inf)
        w = to_w((m.guard(inside, y, mu) - mu) / sigma, xi)
        inside = inside & (w > self.w_floor)
        return m.guard(inside, w, 1.0), inside

    def logpdf(self, y: Array, mu: Array, sigma: Array, xi: Array, *shapes: Array) -> Array:
        """Log-density."""
        w, inside = self.reduce(y, mu, sigma, xi, *shapes)
        of_w = self.logpdf_w(w, *self.shapes_of_w(xi, *shapes))
        return m.where(inside, of_w - self.wall_xi(xi) * w - m.log(sigma), -np.inf)

    def logcdf(self, y: Array, mu: Array, sigma: Array, xi: Array, *shapes: Array) -> Array:
        """Log distribution function."""
        w, inside = self.reduce(y, mu, sigma, xi, *shapes)
        of_w = self.logcdf_w(w, *self.shapes_of_w(xi, *shapes))
        return m.where(inside, of_w, _beyond(y, mu, -np.inf, 0.0))

    def logsf(self, y: Array, mu: Array, sigma: Array, xi: Array, *shapes: Array) -> Array:
        """Log survival function."""
        w, inside = self.reduce(y, mu, sigma, xi, *shapes)
        of_w = self.logsf_w(w, *self.shapes_of_w(xi, *shapes))
        return m.where(inside, of_w, _beyond(y, mu, 0.0, -np.inf))

    def logprob_between(self, lower: Array, upper: Array, *parameters: Array) -> Array:
        """log(F(upper) - F(lower)), from the tail in which the difference does not cancel."""
        below, up_to = _at_both(self.logcdf, lower, upper, parameters)
        beyond, above = _at_both(self.logsf, lower, upper, parameters)
        high = below > -0.7
        whole, excess = m.where(high, beyond, up_to), m.where(high, above, below)
        possible, bounded = whole > excess, (whole > excess) & (excess > -np.inf)
        share = m.where(bounded, m.log1mexp(m.guard(bounded, excess - whole, -1.0)), 0.0)
        return m.where(possible, whole + share, -np.inf)

    def quantile_z(self, p: Array, q: Array, xi: Array, *shapes: Array) -> Array:
        """Quantile at mu = 0, sigma = 1, for 0 < p < 1."""
        return to_z(self.quantile_w(p, q, *self.shapes_of_w(xi, *shapes)), self.wall_xi(xi))

    def quantile(
        self, p: Array, q: Array, mu: Array, sigma: Array, xi: Array, *shapes: Array
    ) -> Array:
        """The value with probability p below it and q = 1 - p above."""
        interior = (p > 0) & (q > 0)
        z = self.quantile_z(m.guard(interior, p, 0.5), m.guard(interior, q, 0.5), xi, *shapes)
        wall = self.wall_xi(xi)
        highest = m.where(wall < 0, -1 / m.guard(wall < 0, wall, 1.0), np.inf)
        return mu + sigma * m.where(interior, z, m.where(p > 0, highest, self.lowest_z(wall)))

    def draw_z(self, source: Any, xi: Array, *shapes: Array) -> Array:
        """Draws at mu = 0, sigma = 1, from a source such as `law.RandomSource`."""
        q = source.uniform()
        return self.quantile_z(1 - q, q, xi, *shapes)

    def kinks(self, *shapes: float) -> list[float]:
        """The probabilities at which the quantile function is not smooth."""
        return []

    def moment_correction(self, order: int, centre: float, xi: float, *shapes: float) -> float:
        """What E[(z - centre)^order] has beyond the value that `mgf_w` gives."""
        return 0.0

    def anchors(
        self, xi: Array, *shapes: Array, p_q: Array = P_Q, p_spread: Array = P_SPREAD
    ) -> tuple[Array, Array]:
        """The `p_q`-quantile and the spread at mu = 0, sigma = 1."""
        # One call for the three probabilities keeps a costly quantile function out of the graph
        # twice.
        p = m.stack(p_q, p_spread / 2, 1 - p_spread / 2)
        of_w = [m.as_array(m.constant(s))[..., None] for s in self.shapes_of_w(xi, *shapes)]
        with np.errstate(all="ignore"):
            w = self.quantile_w(p, 1 - p, *of_w)
            centre, low, high = (to_z(w[..., k], self.wall_xi(xi)) for k in range(3))
        return centre, high - low

    def from_quantile_spread(
        self, q: Array, spread: Array, xi: Array, *shapes: Array, **probabilities: Array
    ) -> tuple[Array, Array]:
        """Return mu and sigma."""
        centre, width = self.anchors(xi, *shapes, **probabilities)
        sigma = spread / width
        return q - sigma * centre, sigma

    def to_quantile_spread(
        self, mu: Array, sigma: Array, xi: Array, *shapes: Array, **probabilities: Array
    ) -> tuple[Array, Array]:
        """Return q and spread."""
        centre, width = self.anchors(xi, *shapes, **probabilities)
        return mu + sigma * centre, sigma * width


def _at_both(
    tail: Callable[..., Array], lower: Array, upper: Array, parameters: tuple[Array, ...]
) -> tuple[Array, Array]:
    """A function at two bounds. For tensors it is one call, which halves the graph."""
    if not m.is_symbolic(lower, upper, *parameters):
        return tail(lower, *parameters), tail(upper, *parameters)
    both = tail(m.stack(lower, upper), *(m.as_array(value)[..., None] for value in parameters))
    return both[..., 0], both[..., 1]


def _beyond(y: Array, mu: Array, below: float, above: float) -> Array:
    """The value outside the support, whose two sides mu separates."""
    return m.where(y > mu, above, m.where(y <= mu, below, np.nan))


def sharpen(log_p: Array, log_q: Array) -> Array:
    """Give log p its relative accuracy near 0, from its complement."""
    small = log_q < -1
    return m.where(small, m.log1p(-m.exp(m.guard(small, log_q, -1.0))), log_p)
