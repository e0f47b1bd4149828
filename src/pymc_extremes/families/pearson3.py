"""Pearson type III: with xi = skew/2 and a = 1/xi², the variable a·exp(xi·w) is Gamma(a).

The shape a is infinite at zero skew, where the law is normal, so the formulas are written in xi and
w. There the log-density of w is -w²·exprel2(xi·w) plus a constant, and nothing is singular. The
gamma function's own routines are used for speed, where a is small enough for them to be exact.
"""

from typing import Any

import numpy as np
from scipy import special

from pymc_extremes.families.base import Family, to_w, to_z
from pymc_extremes.ops import formulas, gamma, math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.ops.scalar import NUMPY

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Stirling's series in 1/a, which is exact in double precision from a = 16.
_STIRLING_XI = 0.25
_stirling = formulas.polynomial(
    NUMPY, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
)
# Below this xi, a passes 10,000, and SciPy's incomplete gamma function loses digits in the tails.
_NEARLY_NORMAL = 0.01
# Below this xi, a gamma generator's own rounding exceeds the 1e-8 error of `_cube_root_normal`.
_NORMAL_DRAWS = 1e-4
_BLOCK = 512  # values integrated at a time, so that their nodes stay in cache


def _gamma_shape(xi: Array, least: float) -> tuple[Array, Array]:
    """Return xi and a, with a stand-in where xi is smaller than `least`."""
    safe = m.where(abs(xi) < least, 1.0, xi)
    return safe, 1 / (safe * safe)


def _log_density(w: Array, xi: Array) -> Array:
    _, a = _gamma_shape(xi, _STIRLING_XI)
    square = xi * xi
    constant = m.where(
        abs(xi) < _STIRLING_XI,
        _LOG_ROOT_TWO_PI + square * _stirling(square * square),
        m.gammaln(a) - (a - 0.5) * m.log(a) + a,
    )
    return -w * w * m.exprel2(xi * w) - constant


def _by_node(x: Array) -> Array:
    return m.as_array(x)[..., None]


def _log_outer_tail(w: Array, xi: Array) -> Array:
    """Integrate the density from w away from its mode at 0.

    Unlike a library routine, a fixed sum can be differentiated in xi on every backend. A step t
    lowers the log-density by slope·t + bend·t²·exprel2(xi·t), which sets the length of the rule.
    """
    side = m.where(w > 0, 1.0, -1.0)
    slope, bend = to_z(w, xi), m.exp(xi * w)
    # Towards the wall the density ends as exp(-t/|xi|). Away from it, it ends in a cliff, which
    # is an exponential decay in z, so on that side the nodes are laid out in z.
    away = side * xi > 0
    length = 1 / (abs(slope) + m.sqrt(bend)) + abs(xi) / m.where(away, bend, 1.0)
    step = _by_node(m.no_gradient(side * length))
    warp = _by_node(m.no_gradient(m.where(away, xi, 0.0)))
    t = to_w(step * gamma.NODES, warp)
    fall = t * (_by_node(slope) + warp + _by_node(bend) * t * m.exprel2(_by_node(xi) * t))
    integral = (m.exp(-fall) * abs(step) * gamma.WEIGHTS).sum(axis=-1)
    return _log_density(w, xi) + m.log(integral)


def _tail_by_quadrature(w: Array, xi: Array, upper: Array) -> Array:
    outer = _log_outer_tail(w, xi)
    return m.where(m.where(upper, w > 0, w <= 0), outer, m.log1mexp(outer))


def _tail_in_blocks(w: np.ndarray, xi: np.ndarray, upper: np.ndarray) -> np.ndarray:
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(w), _BLOCK))
    return np.concatenate([_tail_by_quadrature(w[b], xi[b], upper[b]) for b in blocks])


def _tail_by_scipy(w: np.ndarray, xi: np.ndarray, upper: np.ndarray) -> np.ndarray:
    a = 1 / (xi * xi)
    u = a * np.exp(xi * w)
    outer = m.branch(xi * w > 0, special.gammaincc, special.gammainc, a, u)
    is_outer = np.where(xi * w > 0, xi > 0, xi < 0) == upper
    result = np.where(is_outer, np.log(outer), np.log1p(-outer))
    underflow = np.minimum(outer, u) < 1e-290
    if underflow.any():
        result[underflow] = _tail_in_blocks(w[underflow], xi[underflow], upper[underflow])
    return result


def _tail_of_arrays(w: Array, xi: Array, upper: Array) -> np.ndarray:
    return m.branch(abs(xi) < _NEARLY_NORMAL, _tail_in_blocks, _tail_by_scipy, w, xi, upper)


# The log-probability above w where `upper`, and otherwise below it.
_log_tail = m.with_shortcut(_tail_by_quadrature, _tail_of_arrays)


def _cube_root_normal(normal: Array, xi: Array) -> Array:
    """Wilson and Hilferty's w for a normal deviate, with an error of the order of xi²."""
    return to_w(normal - xi / 3, xi / 3)


def _nearly_normal_start(p: Array, q: Array, xi: Array) -> Array:
    return _cube_root_normal(m.where(p < 0.5, m.ndtri(p), -m.ndtri(q)), xi)


def _gamma_root(p: Array, q: Array, xi: Array) -> Array:
    xi, a = _gamma_shape(xi, _NEARLY_NORMAL)
    minus_log_u = gamma.root(a, m.where(xi < 0, p, q), m.where(xi < 0, q, p))
    return -(minus_log_u + m.log(a)) / xi


def _refine(w: Array, p: Array, q: Array, xi: Array) -> Array:
    """Take two Newton steps, which also carry the implicit function's derivatives."""
    upper = p >= 0.5
    target = m.log(m.where(upper, q, p))
    for _ in range(2):
        reached = _log_tail(w, xi, upper)
        step = (reached - target) * m.exp(reached - _log_density(w, xi))
        w = w + m.where(upper, step, -step)
    return w


def _nearly_normal_quantile(p: Array, q: Array, xi: Array) -> Array:
    return _refine(_nearly_normal_start(p, q, xi), p, q, xi)


def _quantile_of_arrays(p: Array, q: Array, xi: Array) -> np.ndarray:
    return m.branch(abs(xi) < _NEARLY_NORMAL, _nearly_normal_quantile, _gamma_root, p, q, xi)


def _quantile_of_tensors(p: Array, q: Array, xi: Array) -> Array:
    start = m.branch(abs(xi) < _NEARLY_NORMAL, _nearly_normal_start, _gamma_root, p, q, xi)
    return _refine(m.no_gradient(start), p, q, xi)


_quantile = m.with_shortcut(_quantile_of_tensors, _quantile_of_arrays)


class Pearson3Family(Family):
    name, label = "pearson3", "Pearson3"
    w_floor = -np.inf
    shape_name = "skew"
    shape_note = "mu, sigma and skew are the law's mean, standard deviation and skewness."
    shape_is_odd = True
    bounded_tails = (-2.0, 2.0)
    regular_tails = (-np.sqrt(2), np.sqrt(2))
    tail_prior = "Uniform", dict(lower=-2, upper=2)  # chosen by benchmarks/floods.py

    def wall_xi(self, shape: Array) -> Array:
        return shape / 2

    def shapes_of_w(self, shape: Array, *shapes: Array) -> tuple[Array, ...]:
        return (self.wall_xi(shape),)

    def logpdf_w(self, w: Array, *shapes: Array) -> Array:
        return _log_density(w, shapes[0])

    def logcdf_w(self, w: Array, *shapes: Array) -> Array:
        return _log_tail(w, shapes[0], False)

    def logsf_w(self, w: Array, *shapes: Array) -> Array:
        return _log_tail(w, shapes[0], True)

    def quantile_w(self, p: Array, q: Array, *shapes: Array) -> Array:
        return _quantile(p, q, shapes[0])

    def draw_z(self, source: Any, xi: Array, *shapes: Array) -> Array:
        wall = self.wall_xi(xi)
        safe, a = _gamma_shape(wall, _NORMAL_DRAWS)
        nearly_normal = to_z(_cube_root_normal(source.normal(), wall), wall)
        return m.where(abs(wall) < _NORMAL_DRAWS, nearly_normal, (source.gamma(a) - a) * safe)

    def known_moments(self, shape: Array, *shapes: Array) -> tuple[Array, ...]:
        return 0.0, 1.0, shape, 1.5 * shape**2


pearson3 = Pearson3Family()
