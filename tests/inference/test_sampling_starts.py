"""The safe start and our samplers, however the likelihood is written."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference.support.edges import why_the_edge_stays
from pymc_extremes.inference.support.start import is_safe, safe_start
from pymc_extremes.inference.target import Target
from pymc_extremes.inference.without_dims import as_plain

Y = gev_sample(0.2, 80, 1, 90_000, 40_000)
QUIET = {"random_seed": 1, "progressbar": False}


def priors():
    """At their centres the smallest values lie below the support."""
    return pm.Normal("mu", 1.5e5, 5e4), pm.HalfNormal("s", 3e4), pm.Uniform("xi", 0, 1)


def gev_logp(value, *parameters):
    return pm.logp(pe.GEV.dist(*parameters), value)


def custom_logp(value, *parameters):
    return gev_logp(value, *(parameter.squeeze() for parameter in parameters))


THE_SAME_LIKELIHOOD = {
    "gap": lambda p: pe.GEV("y", *p, observed=np.r_[Y, np.nan]),
    "potential": lambda p: pm.Potential("y", gev_logp(Y, *p)),
    "custom": lambda p: pm.CustomDist("y", *p, logp=custom_logp, observed=Y),
}
OTHER_LIKELIHOODS = {
    "mixture": lambda p: pm.Mixture(
        "y", [0.5, 0.5], [pe.GEV.dist(*p), pe.GEV.dist(p[0] + 1e4, *p[1:])], observed=Y
    ),
    "censored": lambda p: pm.Potential("y", pm.logcdf(pe.GEV.dist(*p), Y)),
    "truncated": lambda p: pm.Potential(
        "y", gev_logp(Y, *p) - pt.log1mexp(pm.logcdf(pe.GEV.dist(*p), -1e9))
    ),
    "gpd": lambda p: pm.Potential("y", pm.logp(pe.GPD.dist(*p), Y)),
}


@pytest.fixture(scope="module")
def reference():
    with pm.Model():
        pe.GEV("y", *priors(), observed=Y)
        return pe.sample(**QUIET)["posterior"]


def assert_agrees(posterior, reference):
    assert posterior.attrs["sampler"] == "metropolis"
    for name, draws in reference.data_vars.items():
        assert abs(posterior[name].mean() - draws.mean()) < 0.2 * draws.std()


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("form", THE_SAME_LIKELIHOOD)
def test_each_form_of_a_likelihood_gives_the_same_posterior(form, reference):
    with pm.Model() as model:
        THE_SAME_LIKELIHOOD[form](priors())
    target = Target(model, clip=False)
    assert not is_safe(target, target.start()[0])
    assert_agrees(pe.sample(model=model, **QUIET)["posterior"], reference)


@pytest.mark.parametrize("form", OTHER_LIKELIHOODS)
def test_an_impossible_start_is_moved_inside(form):
    with pm.Model() as model:
        OTHER_LIKELIHOODS[form](priors())
    before, after = (Target(model, start).density() for start in (None, safe_start(model)))
    assert before.logp(before.start[None]) == -np.inf
    assert np.isfinite(after.logp(after.start[None]))


def test_a_mixture_keeps_a_start_that_is_outside_one_component():
    with pm.Model() as model:
        low = pe.GEV.dist(pm.Normal("low", 7e4, 1e4), 3e4, -0.5)
        pm.Mixture("y", [0.5, 0.5], [low, pe.GEV.dist(1e5, 5e4, 0.0)], observed=Y)
    assert Y.max() > 7e4 + 3e4 / 0.5
    assert safe_start(model)["low"] == 7e4


def test_pymc_dims_variables_get_our_sampler(reference):
    with pm.Model(coords={"year": np.arange(80), "part": ["a", "b"]}):
        shift = pmd.Data("shift", np.zeros(80), dims="year")
        mu = pmd.Deterministic("location", pmd.Normal("mu", 1.5e5, 5e4) + shift)
        s, xi = pmd.HalfNormal("s", 3e4), pmd.Uniform("xi", 0, 1)
        pmd.ZeroSumNormal("z", core_dims="part")
        pmd.Normal(
            "w", pmd.Normal("v", dims="part"), 1, observed=pmd.as_xtensor([2.0, 0], ["part"])
        )
        pe.GEV("y", mu.values, s.values, xi.values, observed=Y, dims="year")
        trace = pe.sample(**QUIET)
        assert Target(as_plain(pm.modelcontext(None))).clip is not None
    assert_agrees(trace["posterior"], reference)
    assert trace["posterior"]["location"].dims == ("chain", "draw", "year")
    np.testing.assert_allclose(trace["posterior"]["z"].sum("part"), 0, atol=1e-12)
    np.testing.assert_allclose(trace["posterior"]["v"].mean(("chain", "draw")), [1, 0], atol=0.1)
    assert trace["observed_data"]["w"].sel(part="a") == 2
    assert trace["constant_data"]["shift"].dims == ("year",)


def two_laws():
    for name in "ab":
        pe.GEV(name, 0, pm.HalfNormal(f"s_{name}"), pm.Normal(f"xi_{name}"), observed=Y)


CAUSES = {
    "no scalar variable": lambda: pe.GEV("y", 0, 1, pm.Normal("xi", shape=80), observed=Y),
    "depend on k, but not as a straight line": lambda: pe.GEV(
        "y", 0, 1, pt.tanh(pm.Normal("k")), observed=Y
    ),
    "a, b share no variable": two_laws,
    "inside a Potential": lambda: THE_SAME_LIKELIHOOD["potential"](priors()),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_warning_about_the_edge_names_its_cause(cause):
    with pm.Model() as model:
        CAUSES[cause]()
    said = why_the_edge_stays(Target(model), diverged=True)
    assert cause in said
    assert ("A shared xi" in said) == (cause == "no scalar variable")


def test_a_model_without_an_edge_is_not_warned_of_one():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=Y)
        pm.Potential("blended", pm.logp(pe.BGEV.dist(model["mu"], 1, 0.2), Y))
    assert why_the_edge_stays(Target(model), diverged=True) is None
