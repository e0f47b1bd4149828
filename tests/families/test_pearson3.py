"""Pearson III against mpmath and SciPy, from large skews down a ladder through 0."""

import pickle
from functools import cache

import cloudpickle
import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import PYTHON, assert_close, thorough

import pymc_extremes as pe
from pymc_extremes.engine.program import Program
from pymc_extremes.families import pearson3
from pymc_extremes.families.law import Law
from pymc_extremes.ops import math as m

MU, SIGMA = 0.7, 1.9
# The pairs at 0.02 and 0.5 lie on both sides of a change of method.
SIZES = [1e-12, 1e-8, 1e-5, 1e-3, 0.0199, 0.0201, 0.13, 0.499, 0.501, 1, 2, 3]
SKEWS = np.array([0, *SIZES, *-np.array(SIZES)])
CHANCES = np.array([1e-7, 0.02, 0.45, 0.7, 0.999])
TOLERANCES = [1e-11, 1e-9, 1e-9, 1e-9, 1e-7]  # value, three slopes, and the bend in skew


def exact_logpdf(z, skew):
    if skew == 0:
        return -z * z / 2 - mp.log(2 * mp.pi) / 2
    with mp.extradps(int(2 * max(0, -mp.log10(abs(skew)))) + 5):
        a = 4 / skew**2
        u = a * (1 + skew * z / 2)
        return (a - 1) * mp.log(u) - u - mp.loggamma(a) + mp.log(2 / abs(skew))


def exact_cdf(z, skew):
    if abs(skew) > 0.01:
        a = 4 / skew**2
        below = mp.gammainc(a, 0, a * (1 + skew * z / 2), regularized=True)
        return below if skew > 0 else 1 - below
    # mpmath's series is too long here. Edgeworth's converges at once: the cumulant generating
    # function is the sum of (skew/2)^(k - 2) s^k / k, and s^k stands for the k-th derivative.
    order = 60
    series = [mp.mpf(1)]
    for n in range(1, order):
        series.append(
            sum((skew / 2) ** (k - 2) * series[n - k] for k in range(3, n + 1)) / mp.mpf(n)
        )
    hermite = [mp.mpf(1), z]
    for n in range(1, order):
        hermite.append(z * hermite[n] - n * hermite[n - 1])
    return mp.ncdf(z) - mp.npdf(z) * mp.fdot(series[1:], hermite[: order - 1])


@cache
def points():
    """Values at each skew and chance, except those that rounding cannot tell from the wall."""
    skew, p = (grid.ravel() for grid in np.meshgrid(SKEWS, CHANCES))
    z = stats.pearson3.ppf(p, skew)
    clear = 1 + skew * z / 2 > 1e-4
    return MU + SIGMA * z[clear], skew[clear]


def exact_row(y, skew):
    """For logp, logcdf and logsf: the value, its slopes in mu, sigma and skew, and its bend."""
    z, step = (mp.mpf(y) - MU) / SIGMA, mp.mpf(10) ** -14

    def three(z, skew):
        below = exact_cdf(z, skew)
        return np.array([exact_logpdf(z, skew), mp.log(below), mp.log(1 - below)])

    left, value, right = (three(z, mp.mpf(skew) + k * step) for k in (-1, 0, 1))
    in_z = np.array(
        [
            (exact_logpdf(z + step, mp.mpf(skew)) - value[0]) / step,
            mp.exp(value[0] - value[1]),
            -mp.exp(value[0] - value[2]),
        ]
    )
    jacobian = np.array([1, 0, 0])
    return np.transpose(
        [
            value - jacobian * mp.log(SIGMA),
            -in_z / SIGMA,
            -(in_z * z + jacobian) / SIGMA,
            (right - left) / (2 * step),
            (right - 2 * value + left) / step**2,
        ]
    )


@cache
def exact():
    with mp.workdps(55):
        rows = [exact_row(y, skew) for y, skew in zip(*points(), strict=True)]
    return np.moveaxis(np.array(rows, dtype=float), 0, -1)


def run(mode, inputs, outputs):
    if mode == "numpy":
        return Program(inputs, outputs, gradients=True).bind()
    return pytensor.function(inputs, outputs, mode=mode)


def derivatives(function, mode, how_many):
    y, skew = points()
    inputs = [pt.dvector() for _ in range(3)]
    value = function(pe.Pearson3.dist(*inputs), y)
    outputs = [value, *pt.grad(value.sum(), inputs)]
    outputs.append(pt.grad(outputs[-1].sum(), inputs[2]))
    return run(mode, inputs, outputs[:how_many])(np.full(y.size, MU), np.full(y.size, SIGMA), skew)


FUNCTIONS = [pm.logp, pm.logcdf, pm.logccdf]


@pytest.mark.parametrize(
    ("which", "mode", "how_many"),
    [(k, "numpy", 5) for k in range(3)] + [thorough(1, "NUMBA", 4), thorough(2, "JAX", 4)],
)
def test_values_and_derivatives(which, mode, how_many):
    for k, values in enumerate(derivatives(FUNCTIONS[which], mode, how_many)):
        assert_close(values, exact()[which, k], TOLERANCES[k])


def test_arrays_and_the_samplers_path():
    y, skew = points()
    law, g, value = Law(pearson3, (MU, SIGMA, skew)), pt.dscalar(), pt.dscalar()
    graphs = [function(pe.Pearson3.dist(MU, SIGMA, g), value) for function in FUNCTIONS]
    assert_close([law.logpdf(y), law.logcdf(y), law.logsf(y)], exact()[:, 0], 1e-11)
    assert_close(Program([g, value], graphs, batched=True).bind()(skew, y), exact()[:, 0], 1e-11)


def test_quantiles_and_their_slopes():
    (y, skew), (logp, logcdf, logsf) = points(), exact()
    p, g = np.exp(logcdf[0]), pt.dvector()
    assert_close(Law(pearson3, (MU, SIGMA, skew)).quantile(p, np.exp(logsf[0])), y, 1e-11)
    level = pm.icdf(pe.Pearson3.dist(MU, SIGMA, g), p)
    values, slopes = run("numpy", [g], [level, pt.grad(level.sum(), g)])(skew)
    assert_close(values, y, 1e-9)
    assert_close(slopes, -logcdf[3] * np.exp(logcdf[0] - logp[0]), 1e-9)


@pytest.mark.parametrize("skew", [0.0, 0.015, 0.1, 3.0, 12.0])
def test_tails_beyond_underflow(skew):
    z, g = np.array([45.0, 700.0, 6000.0]), pt.dscalar()
    with mp.workdps(30):
        a = 4 / mp.mpf(skew or 1) ** 2
        tails = [
            mp.gammainc(a, a * (1 + skew * v / 2), regularized=True) if skew else mp.ncdf(-v)
            for v in map(mp.mpf, z)
        ]
        expected = [mp.log(tail) for tail in tails]
    assert_close(Law(pearson3, (0, 1, skew)).logsf(z), expected, 1e-11)
    mirrored = pm.logcdf(pe.Pearson3.dist(0, 1, -g), -z)
    value, slope = run("numpy", [g], [mirrored, pt.grad(mirrored.sum(), g)])(skew)
    assert_close(value, expected, 1e-11)
    assert np.isfinite(slope)


@pytest.mark.parametrize("sign", [1, -1])
def test_beyond_the_wall(sign):
    g, y = pt.dscalar(), -sign * np.array([2.5, np.inf, -np.inf])
    graphs = [function(pe.Pearson3.dist(0, 1, g), y) for function in FUNCTIONS]
    slopes = [pt.grad(graph.sum(), g) for graph in graphs]
    logp, *tails = run("numpy", [g], graphs + slopes)(float(sign))
    near, far = tails[:2][::sign]
    np.testing.assert_array_equal(logp, -np.inf)
    np.testing.assert_array_equal([near, far], [[-np.inf, -np.inf, 0], [0, 0, -np.inf]])
    np.testing.assert_array_equal(tails[2:], 0)
    ends = Law(pearson3, (0, 1, sign)).quantile(np.array([0, 1]), np.array([1, 0]))
    np.testing.assert_array_equal(ends[::sign], [-2 * sign, sign * np.inf])


def test_draws_follow_the_law():
    skew = np.array([-3, -0.5, -1e-9, 0, 1.9e-4, 2.1e-4, 1.2])
    size = (20_000, skew.size)
    by_pymc = pm.draw(pe.Pearson3.dist(MU, SIGMA, skew, size=size), random_seed=1, mode=PYTHON)
    by_numpy = Law(pearson3, (MU, SIGMA, skew)).draw(np.random.default_rng(1), size)
    for draws in (by_pymc, by_numpy):
        uniform = stats.pearson3.cdf(draws, skew, MU, SIGMA)
        assert stats.kstest(uniform, "uniform").pvalue.min() > 1e-6


def test_moments_quantile_and_spread_and_keywords():
    skew = np.array([-2.5, 0, 0.4])
    assert_close(
        pe.Pearson3.moments(MU, SIGMA, skew=skew),
        stats.pearson3.stats(skew, MU, SIGMA, "mvsk"),
        1e-14,
    )
    low, median, high = stats.pearson3.ppf([[0.125], [0.5], [0.875]], skew, MU, SIGMA)
    assert_close(pe.Pearson3.to_quantile_spread(MU, SIGMA, skew), [median, high - low], 1e-12)
    with pytest.raises(TypeError, match="xi"):
        pe.Pearson3.dist(0, 1, xi=0.1)
    with pytest.raises(ValueError, match="sigma > 0"):
        pe.Pearson3.moments(0, -1, 0.1)


def test_a_latent_variable_starts_at_its_median_and_keeps_its_mass():
    with pm.Model() as model:
        pe.Pearson3("x", MU, SIGMA, skew=-2.6)
    model = pickle.loads(cloudpickle.dumps(model))
    (x,), (w,) = model.free_RVs, model.value_vars
    start = Program([], [pm.distributions.distribution.support_point(x)]).bind()()[0]
    assert start == pytest.approx(stats.pearson3.median(-2.6, MU, SIGMA), rel=1e-12)
    grid = np.linspace(-5, 22, 2001)
    (logp,) = Program([w], [model.logp()], batched=True).bind()(grid)
    assert np.trapezoid(np.exp(logp), grid) == pytest.approx(1, abs=1e-6)


def test_exprel2_and_its_derivatives_across_the_series():
    sizes = np.r_[0, 1e-9, 0.0624, 0.0626, 0.3, 0.499, 0.501, 4, 60]
    v, x = np.r_[sizes, -sizes], pt.dvector()
    ladder = [m.exprel2(x)]
    for _ in range(2):
        ladder.append(pt.grad(ladder[-1].sum(), x))
    with mp.workdps(30):
        expected = [[mp.hyp1f1(k + 1, k + 3, u) / ((k + 1) * (k + 2)) for u in v] for k in range(3)]
    np.testing.assert_allclose(run("numpy", [x], ladder)(v), np.array(expected, float), rtol=1e-12)
