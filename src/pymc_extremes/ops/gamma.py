"""The incomplete gamma function and its inverse, for w = -log t, so that nothing underflows."""

import numpy as np
from scipy import special

from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

# A double-exponential rule for integrands that fall off over a length of about 1 from s = 0.
_STEP = 0.1
_GRID = np.arange(-3.7, 4.2, _STEP)
NODES = np.exp(_GRID - np.exp(-_GRID))
WEIGHTS = _STEP * NODES * (1 + np.exp(-_GRID))


def log_density(a: Array, w: Array) -> Array:
    """Log-density of -log T, where T is Gamma(a)."""
    return -a * w - m.exp(-w) - m.gammaln(a)


def _by_quadrature(a: Array, w: Array) -> tuple[Array, Array]:
    """Integrate the density outward from w, on the side where it falls.

    Unlike a library routine, a fixed sum can be differentiated in `a`, twice, on every backend.
    Small t goes through P(a, t) = t^a e^-t / Γ(a + 1) + P(a + 1, t), which is well scaled for any
    a.
    """
    t = m.exp(-w)
    large = t > a + 1
    side, b = m.where(large, 1.0, -1.0), m.where(large, a, a + 1)
    length = m.no_gradient(1 / (side * (t - b) + m.sqrt(b)))
    s = (side * length)[..., None] * NODES
    integrand = m.exp(b[..., None] * s - m.as_array(t)[..., None] * m.expm1(s))
    integral = length * (integrand * WEIGHTS).sum(axis=-1)
    direct = log_density(a, w) + m.log(m.where(large, integral, (1 + t * integral) / a))
    other = m.log1mexp(direct)
    return m.where(large, other, direct), m.where(large, direct, other)


def log_tails(a: Array, w: Array) -> tuple[Array, Array]:
    """Return log P(a, t) and log Q(a, t), the regularised incomplete gamma functions."""
    if m.is_symbolic(a, w):
        return _by_quadrature(a, w)
    a, w = np.broadcast_arrays(a, w)
    t = np.exp(-w)
    p, q = special.gammainc(a, t), special.gammaincc(a, t)
    log_p = np.where(p < 0.5, np.log(p), np.log1p(-q))
    log_q = np.where(p < 0.5, np.log1p(-p), np.log(q))
    underflow = np.minimum(np.minimum(p, q), t) < 1e-290
    if underflow.any():
        log_p[underflow], log_q[underflow] = _by_quadrature(a[underflow], w[underflow])
    return log_p, log_q


def root(a: Array, p: Array, q: Array) -> Array:
    """Return the w with Q(a, t) = p and P(a, t) = q, where q = 1 - p. It has no gradient."""
    t = m.branch(
        p < 0.5, lambda a, p, q: m.gammainccinv(a, p), lambda a, p, q: m.gammaincinv(a, q), a, p, q
    )
    tiny_t = -(m.log_probability(q, p) + m.gammaln(a + 1)) / a
    return m.no_gradient(m.where(tiny_t > 40, tiny_t, -m.log(t)))


def invert(a: Array, p: Array, q: Array) -> Array:
    """Return `root`, with its derivatives."""
    start = w = root(a, p, q)
    if not m.is_symbolic(w):
        return w
    # Newton steps from the root change no value; they carry the implicit function's derivatives,
    # the first from one step and the second and third from two.
    low = p < 0.5
    target = m.where(low, m.log(p), m.log_probability(q, p))
    for _ in range(2):
        upper, lower = log_tails(a, w)
        reached = m.where(low, lower, upper)
        w = w + m.where(low, -1.0, 1.0) * (reached - target) * m.exp(reached - log_density(a, w))
    # Written as a guard, so that code which needs no gradient skips the steps.
    return m.guard(abs(start) >= np.inf, start, w)
