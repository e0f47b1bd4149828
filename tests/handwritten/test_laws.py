"""Laws that are read from a graph, against PyMC's own densities and SciPy's quantiles."""

import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats
from support import PYTHON, gev_sample, made_up

import pymc_extremes as pe
from pymc_extremes.engine.program import evaluate
from pymc_extremes.families.law import Law
from pymc_extremes.families.mixture import law_named
from pymc_extremes.families.ordinary import ORDINARY
from pymc_extremes.handwritten.laws import read_law

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")

N, RNG = 2000, np.random.default_rng(0)
A, B, S, W = (RNG.normal(*p, N) for p in [(30, 0.5), (2, 0.1), (6, 0.2), (0.1, 0.01)])
T, Y = np.linspace(0, 1, 12), gev_sample(0.1, 12, 1, 30, 6)
GEV = stats.genextreme(-0.1, A, S)


def of_gev(function, mu=2.0, sigma=0.3):
    def dist(mu, sigma, size):
        return function(pe.GEV.dist(mu, sigma, 0.2, size=size))

    return pm.CustomDist.dist(mu, sigma, dist=dist)


def bulk_and_tail(w, sigma, **size):
    bulk = pm.Truncated.dist(pm.LogNormal.dist(2.5, 0.7), upper=25)
    return pm.Mixture.dist([1 - w, w], [bulk, pe.GPD.dist(25, sigma, 0.1)], **size)


LAWS = {
    "beta": lambda: pm.Beta.dist(2, 3),
    "exponential": lambda: pm.Exponential.dist(0.3),
    "gamma": lambda: pm.Gamma.dist(2, 3),
    "gumbel": lambda: pm.Gumbel.dist(2, 3),
    "halfnormal": lambda: pm.HalfNormal.dist(3),
    "invgamma": lambda: pm.InverseGamma.dist(2, 3),
    "logistic": lambda: pm.Logistic.dist(2, 3),
    "lognormal": lambda: pm.LogNormal.dist(2, 0.3),
    "normal": lambda: pm.Normal.dist(2, 3),
    "pareto": lambda: pm.Pareto.dist(2, 3),
    "t": lambda: pm.StudentT.dist(4, mu=2, sigma=3),
    "uniform": lambda: pm.Uniform.dist(2, 5),
    "weibull": lambda: pm.Weibull.dist(2, 3),
    "truncated normal": lambda: pm.Truncated.dist(pm.Normal.dist(2, 3), lower=1),
    "truncated": lambda: pm.Truncated.dist(pe.GEV.dist(2, 3, 0.2), lower=1, upper=90),
    "exp": lambda: of_gev(pt.exp),
    "power of ten": lambda: of_gev(lambda x: 10 ** (x / 2 - 1)),
    "linear": lambda: of_gev(lambda x: 3 + 2 * x),
    "root": lambda: of_gev(pt.sqrt),
    "log": lambda: of_gev(pt.log),
    "bulk and tail": lambda: bulk_and_tail(0.1, 5.0),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_that_is_read_is_pymc_s(name):
    assert set(ORDINARY) <= set(LAWS)
    dist, q = LAWS[name](), np.array([0.97, 0.5, 0.08, 1e-4])
    family, parameters = read_law(dist, ())
    assert law_named(family.name) == family
    assert len(set(family.parameters)) == len(parameters)
    law = Law(family, tuple(evaluate(parameters)))
    y = law.quantile(1 - q, q)
    assert_allclose(law.logpdf(y), pm.logp(dist, y).eval(mode=PYTHON), rtol=1e-6, atol=1e-6)
    assert_allclose(np.exp(law.logsf(y)), q, rtol=1e-8)
    assert_allclose(np.exp(law.logcdf(y)), 1 - q, rtol=1e-8)
    assert_allclose(np.exp(law.logprob_between(y[:-1], y[1:])), -np.diff(q), rtol=1e-8)
    step = 1e-6 * np.abs(y)  # the quantiles must be those of that density
    assert_allclose(np.exp(law.logprob_between(y, y + step) - law.logpdf(y)), step, rtol=0.02)
    drawn = law.draw(np.random.default_rng(1), (4000,))
    assert (drawn > y[1]).mean() == pytest.approx(0.5, abs=0.04)


def priors():
    return pm.Normal("a", 30, 5), pm.HalfNormal("s", 10)


def fit_of(model, **options):
    more = {"soi_unobserved": RNG.normal(size=(N, 2))}
    draws = {"a": A, "b": B, "s": S, "w": W} | more
    kept = {name: values for name, values in draws.items() if name in model.named_vars}
    return pe.Fit.from_pymc(model, made_up(**kept), **options)


def levels(fit, newdata=None):
    return fit.return_levels(100, newdata).values.ravel()


def test_a_truncated_law_has_levels_and_says_when_much_is_cut():
    with pm.Model() as model:
        a, s = priors()
        pm.Truncated("y", pe.GEV.dist(a, s, 0.1), lower=0, observed=Y)
        pm.Truncated("high", pe.GEV.dist(a, s, 0.1), lower=28, observed=Y[Y > 28])
    assert_allclose(levels(fit_of(model, var_name="y")), GEV.isf(0.01))
    with pytest.warns(pe.ModelWarning, match=f"cuts off {GEV.cdf(28).mean():.0%}"):
        assert_allclose(levels(fit_of(model, var_name="high")), GEV.isf(0.01 * GEV.sf(28)))


def test_the_exponential_of_a_law_at_new_rows():
    with pm.Model() as model:
        a, s = priors()
        law = of_gev(pt.exp, (a + pm.Normal("b") * pm.Data("t", T)) / 10, s / 10)
        model.register_rv(law, "y", observed=Y)
    expected = np.exp(stats.genextreme.isf(0.01, -0.2, (A + 2 * B) / 10, S / 10))
    assert_allclose(levels(fit_of(model), {"t": 2.0}), expected)


def test_a_bulk_with_a_tail_is_counted_either_way_and_saved(tmp_path):
    with pm.Model() as model:
        law = bulk_and_tail(pm.Beta("w", 1, 5), pm.HalfNormal("s", 10), size=12)
        model.register_rv(law, "y", observed=Y - 10)
    with pytest.raises(ValueError, match="needs rate="):
        fit_of(model)
    tail, fit = stats.genpareto(0.1, 25, S), fit_of(model, rate=100)
    assert_allclose(levels(fit), tail.isf(1e-4 / W))
    assert_allclose(levels(fit_of(model, blocks_per_year=100)), tail.isf((1 - 0.99**0.01) / W))
    fit.save(tmp_path / "fit.nc")
    assert_allclose(levels(pe.load(tmp_path / "fit.nc")), levels(fit))


def test_a_law_in_a_potential_can_be_named():
    with pm.Model() as model:
        a, s = priors()
        law = pe.GEV.dist(a + pm.Normal("b") * pm.Data("t", T), s, 0.1)
        pm.Potential("weighted", T * pm.logp(law, pm.Data("flow", Y)))
    gaps = np.where(T < 0.1, np.nan, Y)
    for which, observed in [(model, "flow"), (freeze_dims_and_data(model), gaps)]:
        fit = fit_of(which, law=law, observed=observed)
        assert_allclose(levels(fit, {"t": 2.0}), GEV.isf(0.01) + 2 * B)
        (terms,) = fit.idata["log_likelihood"].data_vars.values()
        assert_allclose(terms[..., -1].values.ravel(), GEV.logpdf(Y[-1] - B))
    assert_allclose(levels(pickle.loads(pickle.dumps(fit))), levels(fit))
    for options, message in [
        ({}, "law=pe.GEV.dist"),
        ({"law": law}, "go together"),
        ({"law": pe.GEV, "observed": Y}, r"made with \.dist"),
        ({"law": law, "observed": Y[:5]}, r"shape \(5,\)"),
        ({"law": pe.GEV.dist(pm.Normal.dist(), s), "observed": Y}, "no named variable"),
        ({"law": of_gev(lambda x: -x, a, s), "observed": Y}, "minima=True"),
        ({"law": of_gev(pt.sin, a, s), "observed": Y}, "no rising function"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            fit_of(model, **options)


def test_a_custom_density_is_named_and_counts_once():
    def logp(value, a, s):
        return pm.logp(pe.GEV.dist(a, s, 0.1), value)

    with pm.Model() as model:
        a, s = priors()
        pm.CustomDist("flow", a, s, logp=logp, observed=Y)
    fit = fit_of(model, law=pe.GEV.dist(a, s, 0.1), observed=Y)
    assert list(fit.compute_log_likelihood()["log_likelihood"].data_vars) == ["flow"]
    point = {"a": 30.0, "s_log__": np.log(6)}
    found = model.compile_logp(model["flow"], mode=PYTHON)(point)
    assert found == pytest.approx(stats.genextreme.logpdf(Y, -0.1, 30, 6).sum())


def test_values_broadcast_against_parameters():
    mu, table = np.array([[20.0], [30.0]]), np.array([Y, Y])
    dist, theirs = pe.GEV.dist(mu, 6, 0.1), stats.genextreme(-0.1, mu, 6)
    found = evaluate([pm.logp(dist, table), pm.logcdf(dist, Y), pm.icdf(dist, T[1:-1])])
    for ours, right in zip(
        found, [theirs.logpdf(table), theirs.logcdf(Y), theirs.ppf(T[1:-1])], strict=True
    ):
        assert_allclose(ours, right)


def test_an_imputed_covariate():
    with pm.Model() as model:
        a, s = priors()
        soi = pm.Normal("soi", observed=np.where(T < 0.1, np.nan, T))
        pe.GEV("y", a + pm.Normal("b") * soi, s, 0.1, observed=Y)
    fit = fit_of(model)
    assert_allclose(levels(fit, {"soi": 2.0}), GEV.isf(0.01) + 2 * B)
    terms = fit.compute_log_likelihood()["log_likelihood"].to_dataset()
    assert_allclose(terms["soi_observed"][1, 1], stats.norm.logpdf(T[2:]))
