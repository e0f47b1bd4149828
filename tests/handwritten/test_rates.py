"""A rate and a threshold for each row or site of a hand-written model."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import made_up

import pymc_extremes as pe

A, S, XI = np.random.default_rng(1).normal([[1], [5], [0.1]], [[0.1], [0.2], [0.02]], (3, 4000))
T = np.linspace(-1, 1, 12)
SITE = np.array([2, 0, 1] * 4)
RATES = np.exp(A[:, None] + [0, 0.5, 1])
Y = 40 + np.arange(12.0)


def levels(fit, *arguments, **options):
    return fit.return_levels(100, *arguments, **options).values.reshape(len(A), -1)


def right(rate, scale=1.0, threshold=30):
    return stats.genpareto.isf(1 / (100 * rate), XI[:, None], threshold, S[:, None] * scale)


def parameters():
    return pm.Normal("a"), pm.HalfNormal("s", 10), pm.Normal("xi")


def read(model, name, **more):
    return pe.Fit.from_pymc(model, made_up(a=A, s=S, xi=XI, **more), rate=name)


def test_a_rate_by_year_is_set_by_newdata():
    # As many years as peaks, which must not pair them off.
    with pm.Model() as model:
        a, s, xi = parameters()
        rate = pm.Deterministic("rate", pm.math.exp(a + 0.7 * pm.Data("t_year", T)))
        pm.Deterministic("mean_rate", rate.mean())
        pm.Poisson("counts", rate, observed=[0, 2] * 6)
        pe.GPD("y", 30, s * pm.math.exp(pm.Data("t_peak", T[1::2].repeat(2))), xi, observed=Y)
    at = np.array([-1.0, 1.0])
    new, fit = {"t_peak": at, "t_year": at}, read(model, "rate")
    assert_allclose(levels(fit, new), right(np.exp(A[:, None] + 0.7 * at), np.exp(at)))
    with pytest.raises(ValueError, match="covariates in newdata"):
        levels(fit)
    assert len(fit.check().pit) == len(Y)
    with pytest.warns(pe.ModelWarning, match="t_year does not move it"):
        levels(read(model, "mean_rate", mean_rate=np.exp(A)), new)


def test_a_year_that_the_law_looks_up_is_the_rates_too():
    year = np.array([0, 3, 3, 1] * 3)
    with pm.Model() as model:
        (a, s, xi), t = parameters(), pm.Data("t", T[:4])
        pm.Poisson("counts", pm.Deterministic("rate", pm.math.exp(a + t)), observed=[3, 3, 0, 6])
        pe.GPD("y", 30, s * pm.math.exp(t)[year], xi, observed=Y)
    assert_allclose(
        levels(read(model, "rate")), right(np.exp(A[:, None] + T[year]), np.exp(T[year]))
    )


@pytest.mark.parametrize("rate", ["rate", "peak_rate"])
def test_each_site_has_its_rate_and_threshold(rate, tmp_path):
    starts = np.array([20.0, 30, 35])
    with pm.Model(coords={"site": list("abc")}) as model:
        (a, s, xi), index = parameters(), pm.Data("index", SITE)
        own = pm.Deterministic("rate", pm.math.exp(a + np.array([0, 0.5, 1])), dims="site")
        pm.Deterministic("peak_rate", own[index])
        pe.GPD("y", pm.Data("u", starts, dims="site")[index], s, xi, observed=Y)
    fit, expected = read(model, rate), right(RATES, threshold=starts)
    assert_allclose(levels(fit), expected[:, SITE])
    assert_allclose(levels(fit, {"site": list("abc")}), expected)
    fit.save(tmp_path / "fit.nc")
    for own in (fit, pe.load(tmp_path / "fit.nc")):
        assert_allclose(levels(own, by="site"), expected[:, [2, 0, 1]])
    # A level is short of its own site's threshold, and not of the highest.
    with pytest.warns(pe.ModelWarning, match="short of the threshold"):
        periods = fit.return_periods(25, {"site": list("abc")}).values.reshape(len(A), 3)
    assert_allclose(periods[:, 0], 1 / RATES[:, 0] / stats.genpareto.sf(25, XI, 20, S))
    assert np.isnan(periods[:, 1:]).all()
    with pytest.raises(ValueError, match="how long each was observed"):
        levels(fit, over="site")


def test_a_rate_that_no_row_can_find_is_refused_with_a_cure():
    with pm.Model() as model:
        _, s, xi = parameters()
        rate = pm.Exponential("rate", 1, shape=3)
        pe.GPD("y", 30, s, xi, observed=Y)
    with pytest.raises(ValueError, match=r"rate\[index\]"):
        read(model, "rate", rate=RATES)
    with model:
        pm.Deterministic("peak_rate", rate[SITE])
    assert_allclose(levels(read(model, "peak_rate", rate=RATES)), right(RATES[:, SITE]))


def test_a_rate_may_be_the_variable_itself():
    with pm.Model() as model:
        a, s, xi = parameters()
        pe.GPD("y", 30, s, xi, observed=Y)
    assert_allclose(levels(read(model, a)), right(A[:, None]))
    for wrong in (2 * a, A):
        with pytest.raises(ValueError, match="name a variable"):
            read(model, wrong)
