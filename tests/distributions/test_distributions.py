"""The distributions as members of PyMC."""

import pickle
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, special, stats
from support import PYTHON, thorough

import pymc_extremes as pe
from pymc_extremes.families.law import Law

CASES = {
    "GEV": {},
    "BGEV": {},
    "GPD": {},
    "GGEV": {"delta": 0.4},
    "EGEV": {"alpha": 2.5},
    "TGEV": {"lam": -0.7},
    "GLO": {},
    "GNO": {},
}
each_family = pytest.mark.parametrize("name", CASES)


@pytest.fixture(autouse=True)
def _no_compiler(request):
    if "compiled" in request.node.name or "NUMBA" in request.node.name:
        yield
    else:
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            yield


def law(name, mu=1.0, sigma=2.0, xi=0.1, **extra):
    family = getattr(pe, name).family
    return Law(family, (mu, sigma, xi, *(CASES[name] | extra).values(), *family.settings.values()))


def dist(name, mu=1.0, sigma=2.0, xi=0.1, **kwargs):
    return getattr(pe, name).dist(mu, sigma, xi, **CASES[name] | kwargs)


def integral(function, the_law):
    q = np.logspace(-1, -41, 21)
    p = np.r_[1e-20, 1e-9, 0.05, 0.2, 0.5]
    if the_law.family.w_is_symmetric:  # its lower tail may be heavy too
        p = np.r_[np.logspace(-61, -1, 31), 0.5]
    knots = np.r_[the_law.quantile(p, 1 - p), the_law.quantile(1 - q, q)]
    return sum(
        integrate.quad(lambda y: function(y) * np.exp(the_law.logpdf(y)), a, b, epsabs=1e-12)[0]
        for a, b in pairwise(knots)
    )


each_family_and_backend = pytest.mark.parametrize(
    ("name", "mode"),
    [pytest.param(name, PYTHON, id=f"python-{name}") for name in CASES]
    + [(pytest.param if name == "GEV" else thorough)(name, "NUMBA") for name in CASES],
)


@each_family_and_backend
def test_draws_follow_the_distribution_function(name, mode):
    draws = pm.draw(dist(name, size=20_000), random_seed=1, mode=mode)
    assert stats.kstest(draws, lambda y: np.exp(law(name).logcdf(y))).pvalue > 0.001


def test_ggev_draws_do_not_underflow_at_small_delta():
    draws = pm.draw(dist("GGEV", xi=0.0, delta=0.003, size=20_000), random_seed=1)
    reference = law("GGEV", xi=0.0, delta=0.003)
    assert np.isfinite(draws).all()
    assert stats.kstest(draws, lambda y: np.exp(reference.logcdf(y))).pvalue > 0.001


@each_family
@pytest.mark.parametrize("xi", [-0.2, 0.0, 1e-4, 0.03, 0.07])
def test_densities_integrate_to_one_and_give_the_moments(name, xi):
    xi = abs(xi) / 2 if name == "BGEV" and xi < 0 else xi
    the_law = law(name, xi=xi)
    assert integral(lambda y: 1.0, the_law) == pytest.approx(1, abs=1e-9)
    mean = integral(lambda y: y, the_law)
    m2, m3, m4 = (integral(lambda y, k=k: (y - mean) ** k, the_law) for k in (2, 3, 4))
    ours = getattr(pe, name).moments(1, 2, xi, **CASES[name])
    symmetric = 1e-10 if name in ("GLO", "GNO") and xi == 0 else 0  # mean and skew are then 0
    np.testing.assert_allclose(ours[:3], [mean, m2, m3 / m2**1.5], rtol=1e-7, atol=symmetric)
    assert ours.kurtosis == pytest.approx(m4 / m2**2 - 3, rel=1e-7, abs=1e-12)


def test_moments_are_infinite_or_undefined_past_their_poles():
    out = pe.GEV.moments(xi=[0.2, 0.25, 0.4, 0.5, 1.0])
    np.testing.assert_allclose([v[0] for v in out], stats.genextreme.stats(-0.2, moments="mvsk"))
    assert np.isposinf(out.mean).tolist() == [False] * 4 + [True]
    assert np.isposinf(out.variance).tolist() == [False] * 3 + [True] * 2
    np.testing.assert_equal(out.skewness[2:], [np.inf, np.nan, np.nan])
    np.testing.assert_equal(out.kurtosis[1:], [np.inf, np.inf, np.nan, np.nan])
    assert pe.GGEV.moments(xi=0.06, delta=0.1).variance == np.inf
    assert np.isfinite(pe.GGEV.moments(xi=0.6, delta=3).kurtosis)
    # At lam = 1 the law is the smaller of two GEVs, with half the tail index.
    assert pe.TGEV.moments(xi=1.0, lam=1).mean == pytest.approx(2 * np.log(2) - 1)
    assert pe.BGEV.moments(xi=0.6).mean == pytest.approx(
        integral(lambda y: y, law("BGEV", 0.0, 1.0, 0.6)), rel=1e-5
    )
    with pytest.raises(ValueError, match="sigma > 0"):
        pe.GEV.moments(sigma=-1)


@pytest.mark.parametrize(
    ("name", "extra"),
    [("GGEV", {"delta": 1}), ("EGEV", {"alpha": 1}), ("TGEV", {"lam": 0}), ("BGEV", {})],
)
def test_the_gev_is_recovered(name, extra):
    reference, p = stats.genextreme(-0.1, 1, 2), np.array([0.2001, 0.5, 0.999])
    y, ours = reference.ppf(p), dist(name, **extra)
    np.testing.assert_allclose(pm.logp(ours, y).eval(), reference.logpdf(y), rtol=1e-12)
    np.testing.assert_allclose(pm.logcdf(ours, y).eval(), reference.logcdf(y), rtol=1e-11)
    np.testing.assert_allclose(pm.icdf(ours, p).eval(), y, rtol=1e-11)


def from_scipy(name):
    """logp, logcdf, logsf and the quantile, built on SciPy's GEV."""

    def gev(mu, sigma, xi):
        return stats.genpareto(xi, mu, sigma) if name == "GPD" else stats.genextreme(-xi, mu, sigma)

    def functions(mu, sigma, xi, delta=None, alpha=None, lam=None):
        g = gev(mu, sigma, xi)
        if name == "EGEV":
            g = gev(
                mu + sigma * np.log(alpha) * special.exprel(xi * np.log(alpha)),
                sigma * alpha**xi,
                xi,
            )
        if name == "GGEV":
            t, gamma = (lambda y: -g.logcdf(y)), stats.gamma(delta)
            return (
                lambda y: (
                    g.logpdf(y) + (delta - 1) * np.log(t(y)) - special.gammaln(delta)
                    if np.isfinite(g.logpdf(y))
                    else -np.inf
                ),
                lambda y: gamma.logsf(t(y)),
                lambda y: gamma.logcdf(t(y)),
                lambda p: mu + sigma * special.boxcox(1 / gamma.isf(p), xi),
            )
        if name == "TGEV":
            return (
                lambda y: g.logpdf(y) + np.log(1 + lam - 2 * lam * g.cdf(y)),
                lambda y: g.logcdf(y) + np.log1p(lam * g.sf(y)),
                lambda y: g.logsf(y) + np.log1p(-lam * g.cdf(y)),
                lambda p: g.ppf((1 + lam - np.sqrt((1 + lam) ** 2 - 4 * lam * p)) / (2 * lam)),
            )
        return g.logpdf, g.logcdf, g.logsf, g.ppf

    return [lambda value, k=k, **p: functions(**p)[k](value) for k in range(4)]


def domain(*values, edges=(-np.inf, np.inf)):
    return testing.Domain(list(map(float, values)), edges=edges)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("BGEV", "GLO", "GNO")])
def test_pymc_checks(name):
    positive = (0, np.inf)
    domains = {
        "mu": domain(-0.6, 0.45),
        "sigma": domain(1.1, 3, edges=positive),
        "xi": domain(-1.5, -0.3, 0, 0.2, 1.7),
        **{
            k: domain(v, 0.9, edges=(-1, 1) if k == "lam" else positive)
            for k, v in CASES[name].items()
        },
    }
    logp, logcdf, logsf, quantile = from_scipy(name)
    values, cls = domain(-2.1, -0.1, 0, 1, 4), getattr(pe, name)
    testing.check_logp(cls, values, domains, logp, n_samples=-1)
    testing.check_logcdf(cls, values, domains, logcdf, n_samples=-1)
    testing.check_logccdf(cls, values, domains, logsf, n_samples=-1)
    testing.check_icdf(cls, domains, lambda q, **p: quantile(q, **p), n_samples=-1)


@pytest.mark.parametrize(
    ("cls", "domains"),
    [
        (pe.BGEV, {"mu": domain(0), "sigma": domain(1, edges=(0, np.inf)), "xi": domain(0, 0.3)}),
        (pe.PCTail, {"lam": domain(1, 7), "lower": domain(-1, 0, 0.1), "upper": domain(0.5, 1)}),
    ],
)
def test_pymc_self_consistency(cls, domains):
    testing.check_selfconsistency_icdf(cls, domains, n_samples=-1)


@each_family
def test_support_point_is_the_median(name):
    with pm.Model() as model:
        getattr(pe, name)("x", np.array([1.0, 2.0]), 2, 0.1, **CASES[name], shape=(3, 2))
    median = law(name).quantile(0.5, 0.5)
    testing.assert_support_point_is_expected(model, np.tile([median, median + 1], (3, 1)))


@each_family_and_backend
def test_outside_the_support_no_gradient_is_nan(name, mode):
    parameters = pt.dscalars(3 + len(CASES[name]))
    y = np.array([-np.inf, -1e100, -1e4, -700, -30, -2, 0, 2, 30, 1e4, 1e100, np.inf])
    the_dist = getattr(pe, name).dist(*parameters)
    values = [function(the_dist, y) for function in (pm.logp, pm.logcdf, pm.logccdf)]
    slopes = pt.grad(sum(value.sum() for value in values), parameters)
    function = pytensor.function(parameters, values + slopes, mode=mode)
    for xi in (0.0, 1e-3, 0.5) if name == "BGEV" else (-1.5, -0.5, 0.0, 1e-3, 0.5):
        logp, logcdf, logsf, *gradient = function(0, 1, xi, *CASES[name].values())
        assert not np.isnan([logp, logcdf, logsf]).any()
        assert not np.isnan(gradient).any(), (xi, gradient)
        assert (logcdf[0], logcdf[-1], logsf[0], logsf[-1]) == (-np.inf, 0, 0, -np.inf)
        if name != "BGEV" and xi:
            outside = 1 + xi * y <= 0
            assert np.isneginf(logp[outside]).all()
            assert (logcdf[outside] == (0 if xi < 0 else -np.inf)).all()


@pytest.mark.parametrize(
    "invalid",
    [
        lambda: pe.GEV.dist(0, -1, 0),
        lambda: pe.GEV.dist(q=0, spread=-1, xi=0),
        lambda: pe.BGEV.dist(0, 1, -0.1),
        lambda: pe.BGEV.dist(0, 1, 0.1, p_a=0.3),
        lambda: pe.TGEV.dist(0, 1, 0, 1.1),
        lambda: pe.PCTail.dist(3, 0, 1.5),
        lambda: pe.PCTail.dist(-1),
    ],
)
def test_invalid_parameters_follow_pymc(invalid):
    logp = pm.logp(invalid(), 0.1)
    with pytest.raises(ParameterValueError):
        logp.eval()
    assert pm.compile([], logp)() == -np.inf


def test_the_ends_of_the_quantile_function():
    ends = np.array([0.0, 1.0, -0.1, 1.1])
    expected = {
        ("GEV", -0.5): [-np.inf, 5],
        ("GEV", 0.0): [-np.inf, np.inf],
        ("GGEV", 0.5): [-3, np.inf],
        ("BGEV", 0.5): [-np.inf, np.inf],
        ("GPD", -0.5): [1, 5],
    }
    for (name, xi), values in expected.items():
        np.testing.assert_equal(pm.icdf(dist(name, xi=xi), ends).eval(), [*values, np.nan, np.nan])


def test_tgev_at_the_ends_of_lam():
    y = np.array([-7.0, 0.0, 900.0])
    double = pm.logp(pe.EGEV.dist(alpha=2), y).eval()
    np.testing.assert_allclose(pm.logp(pe.TGEV.dist(lam=-1), y).eval(), double, rtol=1e-13)
    assert pm.logp(pe.TGEV.dist(lam=1), 900.0).eval() == pytest.approx(np.log(2) - 1800)


@pytest.mark.parametrize("name", [name for name in CASES if name != "GPD"])
def test_quantile_and_spread(name):
    cls, options = getattr(pe, name), {"xi": 0.1, "p_q": 0.6, "p_spread": 0.5, **CASES[name]}
    low, middle, high = pm.icdf(cls.dist(q=3, spread=2, **options), [0.25, 0.6, 0.75]).eval()
    np.testing.assert_allclose([middle, high - low], [3, 2], rtol=1e-12)
    back = cls.to_quantile_spread(*cls.from_quantile_spread(3, 2, **options), **options)
    np.testing.assert_allclose(back, [3, 2], rtol=1e-13)


def test_quantile_and_spread_check_values_and_errors():
    expected = [0.96185983094, 0.10216691732]
    np.testing.assert_allclose(pe.BGEV.from_quantile_spread(1, 0.3, 0.1), expected, rtol=1e-10)
    with pytest.raises(ValueError, match="either mu and sigma, or q and spread"):
        pe.GEV.dist(mu=0, spread=1)
    with pytest.raises(ValueError, match="p_q"):
        pe.GEV.dist(q=0, spread=1, p_q=1.5)
    with pytest.raises(TypeError):
        pe.GEV.dist(0, 1, c=0.1)


@each_family
def test_censored_and_truncated(name):
    xi, the_law = pt.dscalar(), law(name)
    lower, upper, y = 1.5, 6.0, np.array([1.5, 3.0, 6.0])
    censored = pm.logp(pm.Censored.dist(dist(name, xi=xi), lower, upper), y)
    truncated = pm.Truncated.dist(dist(name, xi=xi), lower, upper, size=2000)
    above = pm.logp(pm.Truncated.dist(dist(name, xi=xi), lower=lower), 3.0)
    outputs = [censored, pm.logp(truncated, 3.0)[0], above, pt.grad(censored.sum() + above, xi)]
    censored, between, above, slope = pytensor.function([xi], outputs)(0.1)
    f_lower, f_upper = np.exp(the_law.logcdf(np.array([lower, upper])))
    logp = the_law.logpdf(3.0)
    np.testing.assert_allclose(censored, [np.log(f_lower), logp, np.log1p(-f_upper)])
    assert between == pytest.approx(logp - np.log(f_upper - f_lower))
    assert above == pytest.approx(logp - np.log1p(-f_lower))
    assert np.isfinite(slope)
    draws = pm.draw(pm.Truncated.dist(dist(name), lower, upper, size=2000), random_seed=2)
    uniform = (np.exp(the_law.logcdf(draws)) - f_lower) / (f_upper - f_lower)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


@pytest.mark.nuts
def test_compiled_latent_variables_and_predictive_sampling():
    with pm.Model(coords={"site": list("abc")}):
        xi = pe.PCTail("xi", lam=3, lower=-1, upper=1)
        pe.GEV("a", 0, 1, xi, dims="site")
        pe.GPD("b", 1, 2, -0.4)
        pe.RLargest("c", 0, 1, -0.2, r=2)
        idata = pm.sample(2000, chains=2, random_seed=1, progressbar=False)
    assert idata.posterior.a.dims == ("chain", "draw", "site")
    draws = idata.posterior.isel(draw=slice(None, None, 5))
    uniforms = [
        np.exp(pm.logcdf(pe.PCTail.dist(3, -1, 1), draws.xi.values).eval()),
        stats.genextreme.cdf(draws.a.values[..., 0], -draws.xi.values),
        stats.genpareto.cdf(draws.b, -0.4, 1, 2),
        np.exp(law("GGEV", 0.0, 1.0, -0.2, delta=2.0).logcdf(draws.c.values[..., 1])),
    ]
    for uniform in uniforms:
        assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001


@each_family
def test_prior_and_posterior_predictive_with_dims(name):
    with pm.Model(coords={"year": range(4)}):
        mu = pm.Normal("mu", 1, 1e-6)
        getattr(pe, name)("y", mu, 2, 0.1, **CASES[name], observed=np.full(4, 3.0), dims="year")
        prior = pm.sample_prior_predictive(200, random_seed=1)
        after = pm.sample_posterior_predictive(
            prior.prior.to_dataset(), random_seed=2, progressbar=False
        )
    for draws in (prior.prior_predictive.y, after.posterior_predictive.y):
        assert draws.dims == ("chain", "draw", "year")
        assert (
            stats.kstest(np.exp(law(name).logcdf(draws.values.ravel())), "uniform").pvalue > 0.001
        )


def test_a_variable_unpickles_in_a_new_process():
    code = "import pickle, sys, pymc; x = pickle.load(sys.stdin.buffer)\n"
    code += "print(pymc.logp(x, 1.0).eval(mode='FAST_COMPILE'))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(dist("TGEV")),
        capture_output=True,
        check=True,
    )
    assert float(done.stdout) == pytest.approx(law("TGEV").logpdf(1.0))


def test_pctail_check_values():
    assert np.exp(pm.logp(pe.PCTail.dist(), 0.1).eval()) == pytest.approx(3.88314397, abs=1e-8)
    two_sided = pe.PCTail.dist(3, -1, 1)
    assert np.exp(pm.logp(two_sided, -0.2).eval()) == pytest.approx(0.83901935, abs=1e-8)
    assert np.isneginf(pm.logp(two_sided, [-1.1, 1.0, 2.0]).eval()).all()


@pytest.mark.parametrize("parameters", [(7, 0, 0.5), (3, -1, 1), (2, -0.8, -0.1), (40, 0.3, 0.9)])
def test_pctail_against_quadrature(parameters):
    prior, x = pe.PCTail.dist(*parameters), pt.dscalar()
    density = pytensor.function([x], pt.exp(pm.logp(prior, x)))

    def mass(upper, power=0):
        return integrate.quad(lambda v: v**power * density(v), parameters[1], upper, points=[0])[0]

    p = np.array([0.01, 0.4, 0.95])
    xi = pm.icdf(prior, p).eval()
    np.testing.assert_allclose([mass(v) for v in (*xi, parameters[2])], [*p, 1], rtol=1e-8)
    np.testing.assert_allclose(pm.logcdf(prior, xi).eval(), np.log(p), rtol=1e-10)
    np.testing.assert_allclose(pm.logccdf(prior, xi).eval(), np.log1p(-p), rtol=1e-10)
    assert pe.PCTail.moments(*parameters).mean == pytest.approx(mass(parameters[2], 1), rel=1e-8)
    draws = pm.draw(pe.PCTail.dist(*parameters, size=5000), random_seed=1)
    assert stats.kstest(np.exp(pm.logcdf(prior, draws).eval()), "uniform").pvalue > 0.001


@pytest.mark.parametrize("bounds", [(0, 0.5), (-1, 1)])
def test_pctail_from_a_statement(bounds):
    prior = pe.PCTail.dist(threshold=0.3, prob=0.05, lower=bounds[0], upper=bounds[1])
    assert np.exp(pm.logccdf(prior, 0.3).eval()) == pytest.approx(0.05, rel=1e-10)
    with pytest.raises(ValueError, match="can only lie between"):
        pe.PCTail.dist(threshold=0.3, prob=0.9, lower=0, upper=0.5)


def test_rlargest_density_padding_and_draws():
    g, y = stats.genextreme(-0.2, 1, 2), np.array([[5.0, 3, 2], [4, 1, np.nan]])
    expected = [np.nansum(g.logpdf(row) - g.logcdf(row)) + g.logcdf(np.nanmin(row)) for row in y]
    with pm.Model() as model:
        pe.RLargest("y", pm.Flat("mu"), 2, 0.2, observed=y)
    assert model.compile_logp()({"mu": 1.0}) == pytest.approx(sum(expected), rel=1e-13)
    assert np.isfinite(model.compile_dlogp()({"mu": 1.0})).all()
    assert pm.logp(pe.RLargest.dist(r=2), [1.0, 2.0]).eval() == -np.inf
    draws = pm.draw(pe.RLargest.dist(1, 2, 0.2, r=3, size=5000), random_seed=1)
    for rank in (1, 2, 3):
        logcdf = law("GGEV", xi=0.2, delta=float(rank)).logcdf(draws[:, rank - 1])
        assert stats.kstest(np.exp(logcdf), "uniform").pvalue > 0.001
    with pm.Model(), pytest.raises(ValueError, match="largest first"):
        pe.RLargest("y", observed=y[:, ::-1])
