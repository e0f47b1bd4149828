"""The extended GPD against mpmath and quadrature."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from support import PYTHON, assert_close, thorough

import pymc_extremes as pe
from pymc_extremes.engine.program import Program
from pymc_extremes.families import egpd
from pymc_extremes.families.law import Law

FUNCTIONS = [pm.logp, pm.logcdf, pm.logccdf]
# y, mu, sigma, xi and kappa. The last value of y lies past the change of formula in the tail.
ROWS = np.array(
    [
        (y, 0.0, 1.5, xi, kappa)
        for y, xi, kappa in product(
            [1e-9, 0.4, 3.0, 400.0], [-0.4, -1e-9, 0, 1e-3, 0.7], [0.2, 1, 6]
        )
        if 1 + xi * y / 1.5 > 0
    ]
)


def exact_value(which, y, mu, sigma, xi, kappa):
    z = (y - mu) / sigma
    w = mp.log1p(xi * z) / xi if xi else z
    log_g = mp.log1p(-mp.exp(-w))
    logp = mp.log(kappa / sigma) + (kappa - 1) * log_g - (1 + xi) * w
    return [logp, kappa * log_g, mp.log(-mp.expm1(kappa * log_g))][which]


@cache
def exact(which):
    """The value, its four slopes, and its bend in xi."""
    orders = [(0, 0, 0, 0, 0), *map(tuple, np.eye(5, dtype=int)[1:].tolist()), (0, 0, 0, 2, 0)]
    with mp.workdps(30):
        values = [
            [mp.diff(lambda *x: exact_value(which, *x), list(map(mp.mpf, row)), n) for row in ROWS]
            for n in orders
        ]
    return np.array(values, dtype=float)


@pytest.mark.parametrize(
    ("which", "mode"), [thorough(0, "NUMBA"), thorough(2, "JAX"), *product(range(3), [None])]
)
def test_values_and_derivatives(which, mode):
    inputs = [pt.dvector() for _ in range(4)]
    value = FUNCTIONS[which](pe.EGPD.dist(*inputs), ROWS[:, 0])
    outputs = [value, *pt.grad(value.sum(), inputs)]
    outputs.append(pt.grad(outputs[3].sum(), inputs[2]))
    if mode:
        function = pytensor.function(inputs, outputs, mode=mode)
    else:
        function = Program(inputs, outputs, gradients=True).bind()
    tolerances = [1e-11, 1e-9, 1e-9, 1e-9, 1e-9, 1e-7]
    for ours, right, tolerance in zip(function(*ROWS.T[1:]), exact(which), tolerances, strict=True):
        assert_close(ours, right, tolerance)


def test_arrays_and_quantiles():
    y, law = ROWS[:, 0], Law(egpd, tuple(ROWS.T[1:]))
    logp, logcdf, logsf = (exact(which)[0] for which in range(3))
    assert_close([law.logpdf(y), law.logcdf(y), law.logsf(y)], [logp, logcdf, logsf], 1e-11)
    np.testing.assert_allclose(law.quantile(np.exp(logcdf), np.exp(logsf)), y, rtol=1e-9)
    body = logsf > -10
    level = pm.icdf(pe.EGPD.dist(*ROWS[body].T[1:]), np.exp(logcdf[body]))
    assert_close(level.eval(mode=PYTHON), y[body], 1e-9)


def test_the_edges_of_the_support():
    law = Law(egpd, (1.0, 2.0, -0.5, np.array([0.5, 1.0, 2.0])))
    np.testing.assert_array_equal(law.logpdf(1.0), [np.inf, -np.log(2), -np.inf])
    for y, below, above in [(0.0, -np.inf, 0), (1.0, -np.inf, 0), (6.0, 0, -np.inf)]:
        np.testing.assert_array_equal(law.logcdf(y), below)
        np.testing.assert_array_equal(law.logsf(y), above)
    np.testing.assert_array_equal([law.quantile(0, 1), law.quantile(1, 0)], [[1] * 3, [5] * 3])
    with pytest.raises(ValueError, match="kappa > 0"):
        pe.EGPD.moments(kappa=0)


@pytest.mark.parametrize(("xi", "kappa"), [(0, 2.5), (0.03, 0.4), (0.2, 0.05), (-0.6, 3)])
def test_moments(xi, kappa):
    base = stats.genpareto(xi)
    raw = [
        integrate.quad(
            lambda y, k=k: k * y ** (k - 1) * -np.expm1(kappa * np.log1p(-base.sf(y))),
            *base.support(),
        )[0]
        for k in (1, 2, 3)
    ]
    variance = raw[1] - raw[0] ** 2
    skewness = (raw[2] - 3 * raw[0] * variance - raw[0] ** 3) / variance**1.5
    assert_close(pe.EGPD.moments(0, 1, xi, kappa)[:3], [raw[0], variance, skewness], 1e-6)


def test_a_small_kappa_does_not_hide_a_heavy_tail():
    assert pe.EGPD.moments(xi=0.6, kappa=0.05).variance == np.inf


def test_draws_and_a_latent_variable():
    draws = pm.draw(pe.EGPD.dist(1, 2, 0.2, 0.6, size=20_000), random_seed=1, mode=PYTHON)
    assert stats.kstest(stats.genpareto.cdf(draws, 0.2, 1, 2) ** 0.6, "uniform").pvalue > 1e-6
    with pm.Model() as model:
        pe.EGPD("x", 0, 2, -0.2, kappa=0.6)
    grid = np.linspace(-40, 4, 2001)
    (logp,) = Program(model.value_vars, [model.logp()], batched=True).bind()(grid)
    assert np.trapezoid(np.exp(logp), grid) == pytest.approx(1, abs=1e-8)


def test_levels_of_a_hand_written_model():
    u = np.random.default_rng(1).random(400)
    with pm.Model() as model:
        sigma, kappa = pm.LogNormal("sigma", 1, 1), pm.LogNormal("kappa", 0, 1)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        pe.EGPD("rain", 0, sigma, xi, kappa, observed=stats.genpareto.ppf(u**0.5, 0.1, 0, 4))
        idata = pe.sample(500, random_seed=1)
    fit = pe.Fit.from_pymc(model, idata, rate=80)
    sigma, xi, kappa = (idata["posterior"][name].values for name in ("sigma", "xi", "kappa"))
    expected = stats.genpareto.ppf((1 - 1 / 8000) ** (1 / kappa), xi, 0, sigma)
    np.testing.assert_allclose(fit.return_levels(100).squeeze("period"), expected, rtol=1e-8)
    assert fit.check().ok and abs(kappa.mean() - 2) < 3 * kappa.std()
