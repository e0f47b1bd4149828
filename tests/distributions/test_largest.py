"""`LargestOf`, against SciPy and against values worked in high precision."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import two_components
from scipy import stats
from support import PYTHON, made_up, validation

import pymc_extremes as pe
from pymc_extremes.families import gev
from pymc_extremes.families.largest import LargestOf
from pymc_extremes.families.law import Law

BOUNDED, HEAVY = (100.0, 20.0, -0.1), (50.0, 30.0, 0.3)  # the first ends at 300
A, B = (stats.genextreme(-xi, mu, sigma) for mu, sigma, xi in (BOUNDED, HEAVY))
Y = np.array([-100.0, 60.0, 150.0, 299.0, 400.0, 1e9])


def both(**options):
    return pe.LargestOf.dist([pe.GEV.dist(*BOUNDED), pe.GEV.dist(*HEAVY)], **options)


@pytest.mark.parametrize(
    ("function", "method", "expected"),
    [
        (pm.logp, "logpdf", A.pdf(Y) * B.cdf(Y) + A.cdf(Y) * B.pdf(Y)),
        (pm.logcdf, "logcdf", A.cdf(Y) * B.cdf(Y)),
        (pm.logccdf, "logsf", A.sf(Y) + A.cdf(Y) * B.sf(Y)),
    ],
)
def test_tensors_and_arrays_agree_with_scipy(function, method, expected):
    law = Law(LargestOf((gev, gev)), BOUNDED + HEAVY)
    for found in (function(both(), Y).eval(mode=PYTHON), getattr(law, method)(Y)):
        np.testing.assert_allclose(np.exp(found), expected, rtol=1e-10)


def test_quantiles_invert_the_product():
    law, q = Law(LargestOf((gev, gev)), BOUNDED + HEAVY), np.array([0.999, 0.5, 0.1, 0.01, 1e-12])
    levels = law.quantile(1 - q, q)
    assert levels[3] == pytest.approx(347.5080, abs=1e-4)
    np.testing.assert_allclose(np.exp(law.logsf(levels)), q, rtol=1e-9)


def test_the_two_component_law():
    values = [(t * np.log(count), t, 0.0) for count, t in ((2.82, 253.3), (1.79, 733.7))]
    law = Law(LargestOf((gev, gev)), values[0] + values[1])
    found = law.quantile(0.99, 0.01), np.exp(law.logcdf(0.0)), law.logpdf(1000.0)
    np.testing.assert_allclose(found, [3802.363, 0.00995182, -7.595611], rtol=1e-6)


def test_the_gradient_survives_a_value_beyond_one_laws_end():
    x, y = pt.dvector(), np.array([150.0, 400.0])
    law = pe.LargestOf.dist([pe.GEV.dist(x[0], x[1], x[2]), pe.GEV.dist(x[3], x[4], x[5])])
    logp = pm.logp(law, y).sum()
    function = pytensor.function([x], [logp, pt.grad(logp, x)], mode=PYTHON)
    at, steps = np.array(BOUNDED + HEAVY), 1e-6 * np.eye(6)
    slopes = [(function(at + h)[0] - function(at - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(function(at)[1], slopes, rtol=1e-5)


def test_draws_follow_the_law_even_if_one_is_listed_twice():
    values = pm.draw(both(shape=2000), random_seed=1, mode=PYTHON)
    assert stats.kstest(values, lambda y: A.cdf(y) * B.cdf(y)).pvalue > 1e-3
    one = pm.Normal.dist()
    values = pm.draw(pe.LargestOf.dist([one, one], shape=2000), random_seed=1, mode=PYTHON)
    assert stats.kstest(values, lambda y: stats.norm.cdf(y) ** 2).pvalue > 1e-3


@pytest.mark.parametrize(
    "dists",
    [lambda: [pe.GEV.dist()], lambda: [pe.GEV.dist(), 3.0], lambda: pe.GEV.dist(shape=2)],
)
def test_anything_but_a_list_of_laws_is_refused(dists):
    with pytest.raises(TypeError, match="list of two or more"):
        pe.LargestOf.dist(dists())


def test_levels_with_a_covariate_and_a_cause_that_is_often_absent(tmp_path):
    with pm.Model() as model:
        mu = pm.Normal("mu", 100, 10) + pm.Data("t", np.arange(30.0))
        storm = pm.Mixture.dist([0.8, 0.2], [pm.DiracDelta.dist(0.0), pm.LogNormal.dist(5, 0.5)])
        pe.LargestOf("y", [pe.GEV.dist(mu, 20, 0.0), storm], observed=A.rvs(30, random_state=1))
    fit = pe.Fit.from_pymc(model, made_up(mu=np.random.default_rng(1).normal(100, 1, 2000)))
    x, mu = fit.return_levels(50, {"t": 40}).values.ravel(), fit._idata["posterior"]["mu"].values
    storm = 0.8 + 0.2 * stats.lognorm.cdf(x, 0.5, scale=np.exp(5))
    np.testing.assert_allclose(stats.gumbel_r.cdf(x, mu.ravel() + 40, 20) * storm, 0.98)
    fit.save(tmp_path / "fit.nc")
    assert pe.load(tmp_path / "fit.nc").return_level_table(50).equals(fit.return_level_table(50))


def fitted(y):
    model = two_components.build(y)
    return pe.Fit.from_pymc(model, pe.sample(model=model, random_seed=1, progressbar=False))


def test_the_script_recovers_a_known_two_component_law():
    rng = np.random.default_rng(2)
    y = np.maximum(rng.gumbel(80, 30, 300), rng.gumbel(-100, 120, 300))
    fit = fitted(y)
    table = fit.return_level_table([2, 100], prob=0.99)
    for end, side in (("lower", -1), ("upper", 1)):
        below = stats.gumbel_r.cdf(table[end], 80, 30) * stats.gumbel_r.cdf(table[end], -100, 120)
        assert (side * (below - [0.5, 0.99]) > 0).all()


def test_the_potomac_beside_its_maximum_likelihood():
    y = validation("potomac.csv")["peak_flow_cfs"].to_numpy() / 1000
    fit = fitted(y)
    medians = fit.idata["posterior"].to_dataset().median().to_pandas()
    estimates, levels = two_components.maximum_likelihood(y, medians)
    np.testing.assert_allclose(estimates, list(two_components.POTOMAC.values()), rtol=1e-3)
    np.testing.assert_allclose(levels, two_components.POTOMAC_LEVELS, rtol=1e-3)
    table = fit.return_level_table(two_components.PERIODS, prob=0.8)
    assert ((table["lower"] < levels) & (levels < table["upper"])).all()
