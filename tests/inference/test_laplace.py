"""The sampler for normal effects: its algebra, its draws against quadrature, and its refusals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference import sampler
from pymc_extremes.inference.drawing import walkers
from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat
from pymc_extremes.inference.search import blocks
from pymc_extremes.inference.search.effects import Layered, Layers
from pymc_extremes.inference.search.laplace import Laplace, Unsuited
from pymc_extremes.inference.target import Target

QUIET = {"random_seed": 1, "progressbar": False}
TABLE = pd.DataFrame({"t": np.arange(36), "g": np.arange(36) % 6, "y": gev_sample(0, 36, 1)})
TABLE["x"] = np.sin(TABLE["t"])


def made_of(likelihood, slope, sds, terms, scalars):
    """A density in NumPy alone, with one standard normal hyperparameter."""
    start = np.zeros(terms[-1].stop + scalars)
    return Layered(
        lambda h, w: [-(h[:, 0] ** 2) / 2, sds(h)],
        lambda h, w: [likelihood(w)],
        lambda h, w: [slope(w)],
        *(np.zeros(1), start, np.ones(scalars), terms),
    )


@pytest.mark.parametrize(("power", "kind"), [(0, blocks.SharedSd), (1, blocks.FewSeen)])
def test_the_approximation_is_the_normal_posterior_of_a_linear_model(power, kind):
    rng = np.random.default_rng(1)
    design, y = rng.normal(size=(9, 62)), rng.normal(size=9)

    def sds(h):
        return np.exp(h * np.linspace(0.5, 1, 60) ** power)

    model = made_of(None, None, sds, [slice(0, 45), slice(45, 60)], 2)
    h, centre, curvature = rng.normal(size=(3, 1)), rng.normal(size=62), design.T @ design
    slope, precisions = design.T @ (y - design @ centre), model.prior(h)[1]
    laplace = Laplace(model, centre, slope, curvature, precisions)
    assert isinstance(laplace._block, kind)
    for one, precision in zip(h, precisions, strict=True):
        covariance = np.linalg.inv(curvature + np.diag(precision))
        factors, u = laplace.given(np.tile(one, (63, 1))), np.eye(63, 62, -1)
        w = laplace.place(factors, u)
        root = w[1:] - w[0]
        np.testing.assert_allclose(w[0], covariance @ design.T @ y, atol=1e-9)
        np.testing.assert_allclose(root.T @ root, covariance, atol=1e-9)
        np.testing.assert_allclose(factors.log_volume, np.linalg.slogdet(root)[1])
        np.testing.assert_allclose(laplace.pull(factors, u)[1:], root.T, atol=1e-9)
        np.testing.assert_allclose(laplace.standardise(factors, w), u, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "options", "hyperparameters"),
    [
        ("y ~ s(t) + gp(x, m=5)", {"scale": "~ group(g, centered=False)"}, 4),
        ("y ~ x + group(g, centered=True)", {"shape": "~ rw1(t)"}, 2),
        ("y ~ x + group(g, centered=True) + rw2(t)", {"multiplicative": True}, 2),
        ("y ~ C(t % 12) + s(x)", {"priors": {"mu_s_x_sd": 2.0, "xi": -0.1}}, 0),
    ],
)
def test_the_layers_are_the_models_own_density(formula, options, hyperparameters):
    pymc, rng = pe.Model(TABLE, formula, **options).pymc, np.random.default_rng(1)
    layers = Layers.of(target := Target(pymc))
    model = layers.bind()
    assert model.h.size == hyperparameters
    h = model.h + 0.1 * rng.normal(size=(5, model.h.size))
    w = model.w + 0.01 * rng.normal(size=(5, model.w.size))
    (log_prior, precision), likelihood = model.prior(h), model.likelihood(h, w)
    x, gain = layers.points(h, w, None)
    expected = Target(pymc, clip=False).density().logp(target.unclipped(x))
    ours = log_prior + likelihood - (precision * w**2).sum(axis=1) / 2 + gain
    np.testing.assert_allclose(ours - expected, model.effects * np.log(2 * np.pi) / 2)
    # Given the effects, the data say nothing of the hyperparameters.
    np.testing.assert_allclose(model.likelihood(h[::-1], w), likelihood)
    step = 1e-6 * rng.normal(size=w.shape)
    change = model.likelihood(h, w + step) - model.likelihood(h, w - step)
    np.testing.assert_allclose(2 * (model.slope(h, w) * step).sum(axis=1), change, rtol=1e-5)


def assert_follows(draws, grid, mass):
    """The distribution function at the draws' quantiles, within 4.5 standard errors."""
    levels = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
    found = np.interp(np.quantile(draws, levels), grid, (mass.cumsum() - mass / 2) / mass.sum())
    below = draws.values <= np.quantile(draws, levels)[:, None, None]
    error = np.sqrt(levels * (1 - levels) / ess_and_r_hat(below.astype(float))[0])
    assert np.abs((found - levels) / error).max() < 4.5


def test_a_skewed_posterior_with_a_wall_and_counts_agrees_with_quadrature():
    """Each of ten groups has three values and a count, far too few for a normal law."""
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 0.7, 10)
    y, counts = gev_sample(-0.2, (3, 10), 1, truth, 1), rng.poisson(np.exp(truth))
    with pm.Model():
        effects = pm.Deterministic("e", pm.Exponential("sd", 1) * pm.Normal("z", shape=10))
        pe.GEV("y", effects, pm.LogNormal("sigma", 0, 1), -0.2, observed=y)
        pm.Poisson("counts", pm.math.exp(effects), observed=counts)
        trace = pe.sample(2000, **QUIET)
    posterior = trace["posterior"]
    assert posterior.attrs["sampler"] == "laplace"

    e, sd, log_sigma = np.linspace(-5, 5, 501), np.arange(0.01, 3, 0.02), np.linspace(-1, 1, 101)
    sigma = np.exp(log_sigma)[:, None, None, None]
    likelihood = stats.genextreme.pdf(y[..., None], 0.2, e, sigma).prod(axis=1)
    likelihood *= stats.poisson.pmf(counts[:, None], np.exp(e))
    prior = stats.norm.pdf(e[:, None], 0, sd)
    prior /= prior.sum(axis=0)
    by_group = likelihood @ prior + 1e-300
    mass = by_group.prod(axis=1) * np.outer(stats.norm.pdf(log_sigma), np.exp(-sd))
    assert_follows(posterior["sd"], sd, mass.sum(axis=0))
    assert_follows(np.log(posterior["sigma"]), log_sigma, mass.sum(axis=1))
    first = (likelihood[:, 0] * ((mass / by_group[:, 0]) @ prior.T)).sum(axis=0)
    assert_follows(posterior["e"][..., 0], e, first)


def sample_scalars(logp, slope):
    """Draw two scalars of any density, beside effects that the data do not see."""
    model = made_of(
        lambda w: logp(*w[:, 3:].T),
        lambda w: np.column_stack([0 * w[:, :3], *slope(*w[:, 3:].T)]),
        lambda h: np.exp(h) * np.ones(3),
        [slice(0, 3)],
        2,
    )
    model = replace(model, w=model.w + np.array([0, 0, 0, 0.5, 0.5]))
    return walkers.sample(model, np.random.default_rng(1), draws=500, chains=4)


def test_a_funnel_is_refused_by_the_chains_themselves(monkeypatch):
    monkeypatch.setattr(walkers, "_has_other_modes", lambda *arguments: False)
    with pytest.raises(Unsuited, match=r"stall in a tail|too slowly"):
        sample_scalars(
            lambda a, b: -(a**2) / 18 - a - (b * np.exp(-a)) ** 2 / 2,
            lambda a, b: (-a / 9 - 1 + (b * np.exp(-a)) ** 2, -b * np.exp(-2 * a)),
        )


def test_a_second_mode_is_refused():
    with pytest.raises(Unsuited, match="several modes"):
        sample_scalars(
            lambda a, b: -50 * (a**2 - 1) ** 2 - b**2 / 2, lambda a, b: (-200 * a * (a**2 - 1), -b)
        )


def test_a_refusal_goes_on_to_nuts_with_its_reason(monkeypatch):
    def refuse(*arguments, **options):
        raise Unsuited("the chains mix too slowly")

    def nuts(self, ellipse, seed, options, data, starts):
        return {"posterior": np.zeros((4, 10, 1))}

    monkeypatch.setattr(walkers, "sample", refuse)
    monkeypatch.setattr(sampler.Nuts, "__init__", lambda self, target: None)
    monkeypatch.setattr(sampler.Nuts, "sample", nuts)
    model = pe.Model(TABLE, "y ~ rw1(t)", scale="~ (1|g)")
    engine, rng = sampler.Sampler(model.pymc), np.random.default_rng(1)
    sizes = {"draws": 10, "chains": 4}
    record = engine.draw("auto", rng, sizes)[1]
    assert record == {"sampler": "nuts", "fallback_reason": "the chains mix too slowly"}
    assert engine.draw("nuts", rng, sizes)[1] == {"sampler": "nuts"}
    assert engine.draw("auto", rng, sizes | {"nuts": {}})[1] == {"sampler": "nuts"}
    with pytest.raises(ValueError, match=r"Laplace sampler does not suit.*too slowly"):
        engine.draw("laplace", rng, sizes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "normal effects"),
        ("y ~ s(x)", {"initvals": {"mu": 100.0}}, "initvals"),
        ("y ~ s(x)", {"target_accept": 0.9}, "cannot honour target_accept"),
    ],
)
def test_what_it_cannot_do_is_an_error_if_it_is_asked_for(formula, options, message):
    with pytest.raises(ValueError, match=message):
        pe.Model(TABLE, formula).fit(sampler="laplace", **options, **QUIET)


@pytest.fixture(scope="module")
def rivers():
    """Floods that span three orders of size, which the descriptors explain only in part."""
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"area": np.exp(rng.normal(5, 1.5, 25)), "wet": rng.normal(size=25)})
    factor = sites["area"] ** 0.8 * np.exp(0.3 * sites["wet"] + rng.normal(0, 0.35, 25))
    table = sites.loc[sites.index.repeat(20)].reset_index(names="station")
    table["flow"] = np.repeat(factor.to_numpy(), 20) * gev_sample(0.1, 500, 1, 1, 0.2)
    model = pe.Model(table, "flow ~ log(area) + wet + (1|station)", multiplicative=True)
    return (
        model,
        model.fit(**QUIET),
        np.c_[np.ones(25), np.log(sites["area"]), sites["wet"]],
        factor,
    )


def test_station_effects_beside_descriptors_converge_to_the_regression_on_the_stations(rivers):
    _, fit, design, factor = rivers
    assert fit.sampler == "laplace"
    slopes = fit.summary().loc[["log_factor_log(area)", "log_factor_wet"]]
    estimate, (squares,) = np.linalg.lstsq(design, np.log(factor))[:2]
    error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 22)[1:]
    assert np.abs((slopes["median"] - estimate[1:]) / error).max() < 0.4
    np.testing.assert_allclose(slopes["sd"], error, rtol=0.15)


def test_nuts_would_meet_no_ridge_between_slopes_and_station_effects(rivers):
    model, fit = rivers[:2]
    target, posterior = Target(model.pymc), fit.idata["posterior"].to_dataset()
    draws = {name: np.concatenate(variable.values) for name, variable in posterior.items()}
    # Given all the other coordinates, a slope keeps this share of its variance.
    kept = 1 / np.linalg.inv(np.corrcoef(target.coordinates(draws).T)).diagonal()
    assert model.pymc.free_RVs[0].name == "log_factor_log(area)"
    assert kept[:2].min() > 0.5
