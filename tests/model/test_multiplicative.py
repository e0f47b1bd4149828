"""Terms that multiply location and scale together, against published fits and SciPy."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import draws_of, gev_sample, validation

import pymc_extremes as pe
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.target import Target
from pymc_extremes.posterior.draws import Posterior

IDF = "intensity_mm_h ~ duration(hours)"
WARMTH = np.linspace(-1.3, 0.3, 70)
RAIN = pd.DataFrame({"t": WARMTH, "y": np.exp(0.2 * WARMTH) * gev_sample(0.1, 70, 1, 40, 8)})


@pytest.fixture(scope="module")
def montreal():
    data = pe.datasets.load("idf_montreal")
    return data.assign(hours=data["duration_min"] / 60)


@pytest.fixture(scope="module")
def idf(montreal):
    return pe.fit(montreal, IDF, multiplicative=True, cluster="year", random_seed=1)


@pytest.mark.parametrize(
    ("priors", "published", "level", "ratios"),
    [
        ({"theta": 0}, [18.1366, 5.2874, 0.0486, 0.6942, 0], 3.85707, [1.958, 1.986, 1.135, 1.423]),
        ({}, [19.7911, 5.5938, 0.0405, 0.7609, 0.0681], 3.49941, [1.768, 2.037, 1.153, 1.146]),
    ],
)
def test_montreal_is_as_in_idfcurves(montreal, priors, published, level, ratios):
    plain, clustered = (
        pe.Model(montreal, IDF, multiplicative=True, priors=priors, cluster=cluster).mle()
        for cluster in (None, "year")
    )
    names = ["mu_Intercept", "log_sigma_Intercept", "xi", "eta", "theta"]
    mu, log_sigma, *rest = plain.params[names]
    assert_allclose([mu, np.exp(log_sigma), *rest], published, atol=1e-4)
    assert_allclose(plain.return_level(20, {"hours": 24}), level, rtol=1e-5)
    assert_allclose((clustered.se / plain.se)[names[:4]], ratios, rtol=0.002)


def test_world_weather_attributions_scale_and_shift_fits():
    scale = pe.Model(validation("wwa_iberia_rx1day.csv"), "rx1day_mm ~ gmst", multiplicative=True)
    shift = pe.Model(validation("wwa_fennoscandia_tx14x.csv"), "tx14x_c ~ gmst").mle()
    scale = scale.mle()
    assert_allclose([scale.aic, shift.aic], [482.330409, 295.380456], atol=0.01)
    mu, beta = scale.params[["mu_Intercept", "log_factor_gmst"]]
    assert_allclose([mu, mu * beta], [23.4931, 2.93638], rtol=1e-4)


def test_levels_are_scipys_and_curves_never_cross(idf):
    hours = np.geomspace(0.01, 48, 25)
    levels = idf.return_levels([2, 100], {"hours": hours}).values.reshape(-1, 2, 25)
    names = "mu_Intercept", "log_sigma_Intercept", "xi", "eta", "theta"
    mu, log_sigma, xi, eta, theta = draws_of(idf, *names)
    factor = ((hours + theta) / (1 + theta)) ** -eta
    assert_allclose(levels[:, 1], factor * stats.genextreme.isf(0.01, -xi, mu, np.exp(log_sigma)))
    assert (np.diff(levels) < 0).all() and (np.diff(levels * hours) > 0).all()
    assert (levels[:, 1] > levels[:, 0]).all()


def test_the_design_table_and_the_plot_survive_saving(idf, tmp_path):
    idf.save(tmp_path / "fit.nc")
    loaded = pe.load(tmp_path / "fit.nc")
    table = loaded.idf_table([10, 100])
    assert table.shape == (9, 2)
    assert table.loc[24.0, 100] == idf.return_level_table(100, {"hours": 24})["median"].item()
    ax = loaded.plot_idf()
    assert len(ax.collections) == 3 and len(ax.lines[-1].get_xdata()) == 648
    plt.close("all")


def test_depths_give_the_same_curves_as_intensities(montreal):
    depths = montreal.assign(depth=montreal["intensity_mm_h"] * montreal["hours"])
    mle = pe.Model(depths, "depth ~ duration(hours)", multiplicative=True).mle()
    assert "depths" in repr(mle)
    assert_allclose(mle.return_level(20, {"hours": 24}), 24 * 3.49941, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "bgev"},
        {"family": "ggev", "priors": {"delta": 0.5}},
        {"family": "tgev", "priors": {"lam": 0.5}},
        {"family": "pearson3"},
        {"family": "lp3"},
        {"minima": True},
    ],
    ids=str,
)
def test_every_level_changes_by_the_same_factor(options):
    fit = pe.fit(RAIN, "y ~ t", multiplicative=True, random_seed=1, **options)
    levels = fit.return_levels([2, 100], {"t": [-1, 1]}).values.reshape(-1, 2, 2)
    (beta,) = draws_of(fit, "log_factor_t")
    assert_allclose(levels[..., 1] / levels[..., 0], np.exp(2 * beta) * [1, 1])
    assert abs(beta.mean() - 0.2) < 3 * beta.std()


def test_a_prior_on_the_value_at_the_origin():
    mle = pe.Model(RAIN, "y ~ t", multiplicative=True, priors={"mu_Intercept": 40}).mle()
    assert_allclose(mle.return_level(1 / -np.expm1(-1), {"t": 0}), 40)


def test_sites_take_the_factor_too():
    grid = xr.DataArray(
        RAIN[["y"]].to_numpy(), {"year": range(70), "t": ("year", WARMTH)}, ("year", "site")
    )
    options = {"multiplicative": True, "random_seed": 1, "progressbar": False}
    site = pe.fit_sites(grid, "year", 100, covariate="t", **options).isel(site=0)
    alone = pe.fit(RAIN, "y ~ t", **options).summary().loc["log_factor_t"]
    assert abs(site["log_factor_t"].sel(stat="median") - alone["median"]) < 0.2 * alone["sd"]


def test_the_index_flood_model_is_the_same_in_the_graph_and_in_the_levels():
    station = np.repeat(list("abcdef"), 10)
    y = np.repeat([1, 3, 10, 30, 100, 300], 10) * gev_sample(0.1, 60, 1)
    model = pe.Model({"y": y, "s": station}, "y ~ (1|s)", multiplicative=True)
    target = Target(model.pymc)
    x = target.start()[0] + 0.1 * np.random.default_rng(1).normal(size=(200, target.size))
    draws = target.variables(x)
    effects = draws["log_factor_group_s"]
    factor = np.exp(effects - effects.mean(axis=1, keepdims=True)).repeat(10, axis=1)
    posterior = Posterior.of(model._structure, draws)
    mu, sigma, _ = posterior.rows().law().values
    assert_allclose([mu, sigma], [draws[k][:, None] * factor for k in ("mu", "sigma")])
    in_graph = Program([target.x], target.express(model.pymc["y"].owner.inputs[2:4]), batched=True)
    assert_allclose(in_graph.bind()(x), [mu, sigma])
    ungauged = np.log(posterior.rows({"s": "new"}).law().values[0][:, 0] / draws["mu"])
    assert ungauged.std() == pytest.approx(draws["log_factor_group_s_sd"].mean(), rel=0.3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (IDF, {}, "multiplicative=True"),
        ("intensity_mm_h", {"multiplicative": True}, "it has none"),
        ("intensity_mm_h ~ duration(hours, depth=True)", {"multiplicative": True}, "intensities"),
        ("intensity_mm_h ~ duration(hours, year)", {"multiplicative": True}, "one duration term"),
    ],
)
def test_refusals(montreal, formula, options, message):
    with pytest.raises(ValueError, match=message):
        pe.Model(montreal, formula, cluster="year", **options)
