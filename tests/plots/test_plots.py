"""Plots: their numbers against SciPy on the same draws, and that those numbers are drawn."""

import io
import subprocess
import sys
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import pymc_extremes as pe
from pymc_extremes.posterior.groups import Layout
from pymc_extremes.storage.origin import Origin

matplotlib.use("agg")

PORT, FREMANTLE = pe.datasets.load("portpirie"), pe.datasets.load("fremantle")
RAIN = pe.peaks_over_threshold(pe.datasets.load("rain"), 30, per_year=365)
HISTORY = pe.Historical(4.5, (1800, 1899), {1850: 4.9, 1870: (4.6, 4.8), 1880: None})
Y = np.sort(PORT["sea_level_m"].to_numpy())
POSITIONS, BAND = np.arange(1, 66) / 66, [0.5, 0.025, 0.975]
MODELS = {
    **{name: {"data": PORT, "family": name} for name in ("gev", "bgev", "ggev", "tgev")},
    "egev": {"data": PORT, "family": "egev", "priors": {"alpha": 2}},
    "seasons": {"data": PORT["sea_level_m"].to_numpy(), "blocks_per_year": 4},
    "minima": {"data": PORT, "minima": True},
    "trend": {"data": FREMANTLE, "formula": "sea_level_m ~ year + soi"},
    "minima trend": {"data": FREMANTLE, "formula": "sea_level_m ~ year", "minima": True},
    "history": {"data": PORT, "historical": HISTORY},
    "history trend": {"data": PORT, "formula": "~ year", "historical": HISTORY},
    "gpd": {"data": RAIN, "family": "gpd"},
    "gpd trend": {"data": RAIN, "family": "gpd", "scale": "~ year"},
    "pp": {"data": RAIN, "family": "pp"},
    "pp trend": {"data": RAIN, "family": "pp", "formula": "~ year"},
    "rlargest": {"data": pe.datasets.load("venice"), "family": "rlargest", "r": 3},
}


@cache
def fitted(name):
    return pe.fit(**MODELS[name], random_seed=1, progressbar=False)


def draws(fit, *names):
    return [fit._idata["posterior"][name].values.reshape(-1, 1) for name in names]


def gev(fit, sign=1):
    mu, sigma, xi = draws(fit, "mu", "sigma", "xi")
    return stats.genextreme(-xi, sign * mu, sigma)


def made_up(model, **values):
    """A fit whose posterior is the given draws, as one chain."""
    structure = model._structure
    variables = {
        name: (["chain", "draw", *[f"{name}_at"] * (np.ndim(value) - 1)], np.array([value]))
        for name, value in values.items()
    }
    layout = Layout("y", ("row",), structure.observations.lower.shape, 1)
    origin = Origin("gev", structure.observations, layout, [], [], np.nan, 0, structure=structure)
    return pe.Fit(origin, xr.DataTree.from_dict({"posterior": xr.Dataset(variables)}))


def render(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=30)


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(("name", "per_year"), [("gev", 1), ("seasons", 4)])
def test_levels_and_plotting_positions(name, per_year):
    curve, points = fitted(name).return_levels_data()
    levels = gev(fitted(name)).ppf((1 - 1 / curve["period"].to_numpy()) ** (1 / per_year))
    assert_allclose(curve[["median", "lower", "upper"]].T, np.quantile(levels, BAND, axis=0))
    assert_allclose(points["level"], Y)
    assert_allclose(points["period"], 1 / (1 - POSITIONS**per_year))


def test_given_periods_lie_on_a_curve_and_are_not_joined_by_chords():
    fit = fitted("gev")
    curve = fit.return_levels_data([3, 77, 400], prob=0.8).model.set_index("period")
    table = fit.return_level_table([3, 77, 400], prob=0.8)
    assert_allclose(curve.loc[[3, 77, 400]], table[list(curve)])
    assert (curve.index[0], curve.index[-1]) == (3, 400) and len(curve) > 50
    assert fit.return_levels_data(1e5).model["period"].max() == 1e5
    with pytest.raises(ValueError, match="greater than 1"):
        fit.plot_return_levels([1, 10])


def test_peaks_are_placed_by_their_rate():
    fit, frequency = fitted("gpd"), RAIN.rate * np.arange(152, 0, -1) / 153
    curve, points = fit.return_levels_data()
    sigma, xi, rate = draws(fit, "sigma", "xi", "rate")
    levels = stats.genpareto(xi, 30, sigma).isf(1 / (rate * curve["period"].to_numpy()))
    assert_allclose(curve["upper"], np.quantile(levels, 0.975, axis=0))
    assert levels.min() == pytest.approx(30) and levels.min() >= 30
    assert_allclose(points["period"], 1 / frequency)
    assert_allclose(fitted("pp").return_levels_data()[1]["period"], 1 / (1 - np.exp(-frequency)))
    with pytest.raises(ValueError, match="short of the threshold"):
        fitted("pp").plot_return_levels([1.01, 100])


def test_pp_qq_density_and_cdf():
    fit, law = fitted("gev"), gev(fitted("gev"))
    pp, qq = fit.pp_data(), fit.qq_data()
    assert_allclose(pp.T, [POSITIONS, *np.quantile(law.cdf(Y), BAND, axis=0)], atol=1e-12)
    assert_allclose(qq[["model", "lower", "upper"]].T, np.quantile(law.ppf(POSITIONS), BAND, 0))
    assert_allclose(qq["observed"], Y)
    curve, bars = fit.density_data(bins=7)
    assert_allclose(curve["predictive"], law.pdf(curve["value"]).mean(axis=0))
    assert_allclose(bars["density"], np.histogram(Y, 7, density=True)[0])
    curve, points = fit.cdf_data()
    assert_allclose(curve["predictive"], law.cdf(curve["value"]).mean(axis=0))
    assert_allclose(points.T, [Y, POSITIONS])


def test_minima_keep_their_sign():
    fit, negated = fitted("minima"), gev(fitted("minima"), -1)
    curve, points = fit.return_levels_data()
    assert_allclose(curve["lower"], np.quantile(-negated.isf(1 / curve["period"]), 0.025, axis=0))
    assert_allclose(points.iloc[-1], [66, Y[0]])
    assert_allclose(fit.pp_data().T[:2], [POSITIONS, np.median(negated.sf(-Y), axis=0)])
    assert_allclose(fit.qq_data()["model"], np.median(-negated.ppf(POSITIONS), axis=0))
    curve, points = fit.cdf_data()
    assert_allclose(curve["predictive"], negated.sf(-curve["value"]).mean(axis=0))
    assert_allclose(points.T, [Y, POSITIONS])
    curve, bars = fit.density_data(bins=1)
    assert_allclose(curve["predictive"], negated.pdf(-curve["value"]).mean(axis=0))
    assert_allclose(bars.iloc[0], [Y[0], Y[-1], 1 / np.ptp(Y)])


def test_observations_move_with_the_trend():
    model = pe.Model(PORT, "~ year")
    fit = made_up(model, mu=[3.9], mu_year=[0.002], sigma=[0.2], xi=[0.05])
    for newdata, year in ((None, 1987), ({"year": 2050}, 2050)):
        curve, points = fit.return_levels_data(newdata=newdata)
        assert_allclose(points["level"], np.sort(PORT.sea_level_m + 0.002 * (year - PORT.year)))
        assert set(curve["at"]) == {f"year = {year}"}
    z = np.sort(PORT.sea_level_m - 3.9 - 0.002 * (PORT.year - PORT.year.mean())) / 0.2
    assert_allclose(fit.qq_data()["observed"], np.log1p(0.05 * z) / 0.05)
    assert_allclose(fit.qq_data()["model"], stats.gumbel_r.ppf(POSITIONS))
    assert "not shown" in legend(fit.plot_return_levels(newdata={"year": [1930, 1980]}))[-1]
    assert set(fitted("history trend").return_levels_data().model["at"]) == {"year = 1987"}


def test_positions_and_histogram_count_censored_rows():
    fit = made_up(pe.Model(PORT, historical=HISTORY), mu=[3.87], sigma=[0.2], xi=[0.02])
    law, exact = stats.genextreme(-0.02, 3.87, 0.2), np.r_[Y, 4.9]

    def censored_above(y):
        bounds = [(-np.inf, 4.5)] * 97 + [(4.6, 4.8), (4.5, np.inf)]
        shares = [(law.cdf(b) - law.cdf(y)) / (law.cdf(b) - law.cdf(a)) for a, b in bounds]
        return np.clip(shares, 0, 1).sum(axis=0)

    ranks = np.arange(66, 0, -1) + censored_above(exact)
    assert_allclose(fit.return_levels_data().observed.T, [166 / ranks, exact])
    assert_allclose(fit.pp_data()["empirical"], 1 - ranks / 166)
    assert_allclose(fit.qq_data()["model"], stats.gumbel_r.isf(ranks / 166))
    counts, edges = np.histogram(exact, 5)
    expected = (counts - np.diff(censored_above(edges))) / 165 / np.diff(edges)
    assert_allclose(fit.density_data(bins=5).observed["density"], expected)


def test_levels_against_a_covariate():
    fit = fitted("trend")
    curve, points = fit.covariate_data("soi", 100, at={"year": 2000})
    names = "mu_Intercept", "mu_year", "mu_soi", "sigma", "xi"
    intercept, year, soi, sigma, xi = draws(fit, *names)
    law = stats.genextreme(-xi, intercept + 2000 * year + soi * curve["x"].to_numpy(), sigma)
    assert_allclose(curve[["median", "lower", "upper"]].T, np.quantile(law.isf(0.01), BAND, 0))
    assert_allclose(points, FREMANTLE[["soi", "sea_level_m"]])
    assert fit.covariate_data("soi").model.attrs["at"] == f"year = {np.sort(FREMANTLE.year)[42]}"
    with pytest.raises(ValueError, match="Did you mean 'year'"):
        fit.plot_covariate("yaer")
    with pytest.raises(ValueError, match="no covariate"):
        fitted("gev").plot_covariate()


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_is_drawn_as_its_twin_says(name):
    fit, panels = fitted(name), Figure().subplots(2, 2)
    assert fit.plot_diagnostics(ax=panels) is panels[0, 0].figure
    data = fit.diagnostics_data()
    levels, density = data["return_levels"], data["density"]
    for line, table in [
        (panels[0, 0].lines[1], data["pp"][["empirical", "model"]]),
        (panels[0, 1].lines[1], data["qq"][["model", "observed"]]),
        (panels[1, 0].lines[0], levels.model[["period", "median"]]),
        (panels[1, 0].lines[1], levels.observed),
        (panels[1, 1].lines[0], density.model[["value", "predictive"]]),
    ]:
        assert np.isfinite(table).all(axis=None)
        assert_allclose(line.get_xydata(), table)
    outline = panels[1, 0].collections[0].get_paths()[0].vertices[:, 1]
    assert set(outline) == {*levels.model["lower"], *levels.model["upper"]}
    assert panels[1, 0].get_xscale() == "log"
    fit.plot_cdf()
    if "trend" in name:
        fit.plot_covariate()


def test_fits_share_an_axis():
    ax = fitted("gev").plot_return_levels()
    assert fitted("bgev").plot_return_levels(ax=ax, label="_mine") is ax
    fitted("minima").plot_return_levels(ax=ax)
    curves = [line for line in ax.lines if "median" in line.get_label()]
    assert len({line.get_color() for line in curves}) == 3
    # The maxima are drawn once; as minima they lie elsewhere, and take their fit's colour.
    assert len(ax.lines) == 5 and ax.lines[-1].get_color() == curves[-1].get_color()
    labels = ["GEV: median, 95% band", "Observed", "_mine: median, 95% band"]
    assert legend(ax) == [*labels, "GEV: median, 95% band (2)"]
    assert ax.get_ylabel() == "sea_level (m)"


def test_only_axes_on_the_scale_of_the_data_carry_units(fremantle):
    plain, trend = (
        pe.fit(fremantle, f"sea_level_m ~ {terms}", units="m", random_seed=1)
        for terms in ("1", "year")
    )
    assert plain.plot_qq().get_ylabel() == "sea_level (m)"
    assert trend.plot_qq().get_ylabel() == "Gumbel residual of sea_level_m"
    assert plain.plot_pp().get_xlabel() == "Empirical probability of sea_level_m"


def test_names_are_not_read_as_mathematics():
    kinds = np.resize(["$x^$", "_b<"], 65)
    table = pd.DataFrame({"cost $_$": PORT["sea_level_m"], "_$^$": kinds})
    fit = pe.fit(table, "`cost $_$` ~ `_$^$`", units="$", random_seed=1, progressbar=False)
    render(fit.plot_diagnostics())
    ax = fit.plot_covariate()
    render(ax.figure)
    assert [t.get_text().replace("\\", "").strip() for t in ax.get_xticklabels()] == [*kinds[:2]]


@pytest.mark.parametrize(
    "term", ["group(site)", "rw1(year)", "ar(year)", "gp(soi)", "gp(soi, year)"]
)
def test_latent_terms(term):
    model = pe.Model(FREMANTLE.assign(site=FREMANTLE["year"] // 10), f"sea_level_m ~ {term}")
    (latent,) = model._structure.latents
    effect, ones = np.random.default_rng(1).normal(0, 0.1, (50, len(latent.points))), np.ones(50)
    values = {latent.name: effect} | dict.fromkeys(latent.hyperparameters, 0.1 * ones)
    fit = made_up(model, mu=1.5 * ones, sigma=0.2 * ones, xi=0 * ones, **values)
    table = fit.latent_data()
    assert_allclose(table.T, np.quantile(effect, BAND, axis=0))
    assert_allclose(table.index.to_frame(), latent.points)
    render(fit.plot_latent().figure)
    if not term.startswith("gp"):
        curve = fit.covariate_data(periods=100).model
        shift = table["median"].to_numpy()[np.isin(table.index.to_numpy().round(), curve["x"])]
        assert_allclose(curve["median"], shift + stats.gumbel_r.isf(0.01, 1.5, 0.2))
        assert curve.attrs["discrete"] == term.startswith("group")
    with pytest.raises(ValueError, match=latent.name):
        fit.plot_latent("other")


@pytest.mark.parametrize(("family", "name"), [("gev", "xi"), ("ggev", "tail_index")])
def test_prior_and_posterior(family, name):
    fit = fitted(family)
    table = fit.prior_posterior_data()
    for group in ("prior", "posterior"):
        bars, values = table.loc[group], fit.idata[group][name].values.ravel()
        shares = [np.mean((values >= a) & (values <= b)) for a, b in bars[["left", "right"]].values]
        assert_allclose(bars["density"] * (bars["right"] - bars["left"]), shares)
    assert legend(fit.plot_prior_posterior()) == ["Prior", "Posterior"]


def test_refusals():
    gumbel = pe.fit(PORT, priors={"xi": 0}, random_seed=1, progressbar=False)
    for call, message in [
        (gumbel.plot_prior_posterior, "xi is fixed at 0"),
        (gumbel.plot_latent, "no latent term"),
        (lambda: gumbel.plot_diagnostics(ax=Figure().subplots(2)), "four axes"),
        (lambda: gumbel.plot_qq(prob=95), "between 0 and 1"),
        (lambda: fitted("trend").plot_density(FREMANTLE[:2]), "one row"),
        (lambda: fitted("trend").plot_return_levels(newdata=FREMANTLE), "plot_covariate"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_hand_written_and_loaded_fits(tmp_path):
    with pm.Model() as model:
        mu = pm.Normal("a", 4, 1) + pm.Normal("b", 0, 0.1) * pm.Data("t", np.linspace(-1, 1, 65))
        tail = pm.Normal("tail", 0, 0.2)
        pe.GEV("y", mu=mu, sigma=pm.HalfNormal("s", 1), xi=tail, observed=PORT["sea_level_m"])
        mine = pe.Fit.from_pymc(model, pe.sample(random_seed=1, progressbar=False))
    a, b, s, xi = draws(mine, "a", "b", "s", "tail")
    curve = mine.covariate_data(periods=10).model
    levels = stats.genextreme(-xi, a + b * curve["x"].to_numpy(), s).isf(0.1)
    assert_allclose(curve["median"], np.median(levels, axis=0))
    for fit in (fitted("history trend"), mine):
        fit.save(tmp_path / "fit.nc")
        loaded = pe.load(tmp_path / "fit.nc")
        for ours, theirs in zip(loaded.return_levels_data(), fit.return_levels_data(), strict=True):
            assert_allclose(ours.select_dtypes("number"), theirs.select_dtypes("number"))
        assert_allclose(loaded.prior_posterior_data(), fit.prior_posterior_data())
        loaded.plot_diagnostics()
    with pytest.raises(ValueError, match="fitted rows only"):
        loaded.plot_covariate()


def test_deviance():
    profile = pe.Model(PORT, family="tgev").profile([-0.5, 0, 0.5])
    curve, best = profile.plot().lines
    assert_allclose(curve.get_xydata(), profile.table["deviance"].reset_index())
    assert_allclose(best.get_xydata(), [[profile.best, profile.table["deviance"].min()]])


def test_numbers_need_no_matplotlib():
    script = (
        "import sys, pymc_extremes as pe; pe.parameter_stability; "
        "pe.fit(pe.datasets.load('portpirie'), random_seed=1).diagnostics_data(); "
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
