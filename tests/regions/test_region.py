"""`fit_region`, against quadrature, refits and networks whose laws are known."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import spatial, special, stats
from support import draws_of, validation

import pymc_extremes as pe
from pymc_extremes.regions import inference, likelihood

FORMULA = "flow ~ log(area) + gp(x, y)"
QUICK = {"draws": 100, "random_seed": 1}
YEARS = np.arange(1981, 2021)


def gev(median, dispersion, xi):
    sigma = median * dispersion
    return stats.genextreme(-xi, median - stats.genextreme.median(-xi, 0, sigma), sigma)


def long_table(values):
    grid = xr.DataArray(values, {"station": range(len(values)), "year": YEARS}, name="flow")
    return grid.to_dataframe().reset_index()


def simulate(count, seed=0):
    """Sites with their true laws, and 40 years of maxima."""
    rng = np.random.default_rng(seed)
    places, area = rng.uniform(0, 100, (count, 2)), np.exp(rng.normal(5, 1, count))
    root = np.linalg.cholesky(np.exp(-spatial.distance.cdist(places, places) / 30))
    median = area**0.8 * np.exp(0.3 * root @ rng.normal(size=count) + rng.normal(0, 0.08, count))
    law = gev(median[:, None], 0.25, 0.1)
    sites = pd.DataFrame({"station": range(count), "x": places[:, 0], "y": places[:, 1]})
    return sites.assign(area=area), long_table(law.ppf(rng.random((count, len(YEARS))))), law


SITES, MAXIMA, LAW = simulate(70)
NEW, GAUGED = SITES[40:], MAXIMA[MAXIMA["station"] < 40]
FEW = MAXIMA[MAXIMA["station"] < 10]


@pytest.fixture(scope="module")
def fit():
    return pe.fit_region(GAUGED, FORMULA, sites=SITES, draws=250, random_seed=1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def standard_errors(draws, truth):
    logs = np.log(draws.squeeze("period"))
    return (logs.mean(["chain", "draw"]) - np.log(truth)) / logs.std(["chain", "draw"])


def test_levels_at_gauges_and_at_new_places_are_as_sure_as_they_say(fit):
    truth = LAW.isf(0.5)[:, 0]
    at_gauges = standard_errors(fit.return_levels(2, by="station"), truth[:40])
    at_new = standard_errors(fit.return_levels(2, NEW, by="station"), truth[40:])
    for errors in (at_gauges, at_new):
        assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.5
    growth = fit.growth_factors(100, by="station")
    assert np.abs(standard_errors(growth, gev(1, 0.25, 0.1).isf(0.01))).max() < 3
    slope = fit.summary().loc["log_median_log(area)"]
    assert abs(slope["mean"] - 0.8) < 3 * slope["sd"] < 0.15


def test_a_new_place_is_less_sure_than_the_gauge_beside_it(fit):
    places = pd.concat([SITES[:1], SITES[:1].assign(station=99)])
    logs = np.log(fit.return_levels(2, places, by="station")).std(["chain", "draw"])
    assert logs.sel(station=99) > 1.3 * logs.sel(station=0)


@pytest.mark.parametrize("compiled", [False, True])
def test_gaps_censoring_and_history_give_the_posterior_of_quadrature(compiled, monkeypatch):
    """With the regional parameters fixed, each site has a posterior of three numbers."""
    if compiled:
        monkeypatch.setattr(likelihood, "_WORTH_COMPILING", 0)
    rng = np.random.default_rng(3)
    table = long_table(gev(100, 0.3, 0.1).ppf(rng.random((5, len(YEARS)))))
    table = table[table["year"] >= table["station"].map({0: 2020, 1: 2015}).fillna(2000)]
    table = table.drop(table.index[table["station"] == 2][5:12])
    priors = {"median": 100, "dispersion": 0.3, "xi": pm.Normal.dist(0.1, 0.002)}
    priors |= {"log_median_site_sd": 0.2, "log_dispersion_site_sd": 0.25, "logit_xi_site_sd": 0.2}
    fit = pe.fit_region(
        table,
        priors=priors,
        cluster=None,
        historical={3: pe.Historical(220, (1900, 1999), {1910: 400, 1950: (250, 320)})},
        low_outliers={4: 95},
        random_seed=1,
    )
    found = np.log(fit.return_levels([2, 100], by="station"))
    z = np.stack(np.meshgrid(*[np.linspace(-4.5, 4.5, n) for n in (61, 31, 15)])).reshape(3, -1, 1)
    xi = 2 * special.expit(special.logit(0.55) + 0.2 * z[2]) - 1
    law = gev(100 * np.exp(0.2 * z[0]), 0.3 * np.exp(0.25 * z[1]), xi)
    levels = np.log(law.isf([0.5, 0.01]))
    for station, flows in table.groupby("station")["flow"]:
        terms = law.logpdf(flows)
        if station == 3:
            with np.errstate(divide="ignore"):
                between = np.log(law.sf(250) - law.sf(320))
            terms = np.c_[terms, 98 * law.logcdf(220), law.logpdf(400), between]
        if station == 4:
            terms = np.where(flows < 95, law.logcdf(95), terms)
        weights = special.softmax(terms.sum(axis=1) - 0.5 * np.sum(z[..., 0] ** 2, axis=0))
        mean = weights @ levels
        sd, own = np.sqrt(weights @ (levels - mean) ** 2), found.sel(station=station)
        np.testing.assert_allclose((own.mean(["chain", "draw"]) - mean) / sd, 0, atol=0.1)
        np.testing.assert_allclose(own.std(["chain", "draw"]), sd, 0.08)


def test_gauges_that_share_every_storm_are_worth_one():
    rng = np.random.default_rng(0)
    one = gev(100, 0.3, 0.0).ppf(rng.random(len(YEARS)))
    copies = long_table(one * np.exp(rng.normal(0, 0.01, (16, len(YEARS)))))
    priors = {"xi": 0, "log_median_site_sd": 0.001, "log_dispersion_site_sd": 0.001}
    shared, apart = (
        pe.fit_region(copies, priors=priors, cluster=cluster, draws=250, random_seed=1)
        .return_levels(100, {"station": 0})
        .std()
        .item()
        for cluster in ("year", None)
    )
    alone = pe.fit(one, priors={"xi": 0}, random_seed=1).return_levels(100).std().item()
    assert shared == pytest.approx(alone, rel=0.15)
    assert apart == pytest.approx(alone / 4, rel=0.15)


def test_cross_validation_is_a_refit_without_the_site(fit):
    table = fit.cross_validate()
    np.testing.assert_allclose(table["observed"], GAUGED.groupby("station")["flow"].median())
    assert table.attrs["error_factor"] == pytest.approx(
        np.exp(np.sqrt(np.mean(table["error"] ** 2)))
    )
    without = pe.fit_region(
        GAUGED.query("station != 7").merge(SITES), FORMULA, sites=SITES, **QUICK
    )
    refit = without.return_level_table(2, SITES[7:8]).iloc[0]
    ends, width = ["lower", "median", "upper"], refit["upper"] - refit["lower"]
    np.testing.assert_allclose(table.loc[7, ends], refit[ends], atol=0.2 * width)


def test_a_sound_network_passes(fit):
    check = fit.check()
    assert check.ok, check.message
    assert check.heterogeneity < 2


def test_the_check_names_a_site_in_other_units_and_a_shared_trend():
    flows = GAUGED["flow"] * np.where(GAUGED["station"] == 5, 35.3, 1)
    spoilt = GAUGED.assign(flow=flows * np.exp(0.01 * (GAUGED["year"] - 2000)))
    check = pe.fit_region(spoilt, "flow ~ log(area)", sites=SITES, **QUICK).check()
    assert not check.ok
    assert check.discordant[0] == 5
    assert "station 5 (in size)" in check.message
    assert "share a trend" in check.message
    assert 5 in [int(text.get_text()) for text in check.plot().axes[0].texts]


def test_the_check_sees_unlike_spreads_and_a_wrong_law():
    rng = np.random.default_rng(0)
    spreads = np.geomspace(0.05, 0.15, 40)[:, None]
    flows = 100 * np.exp(spreads * rng.logistic(size=(40, len(YEARS))))
    check = pe.fit_region(long_table(flows), family="gno", **QUICK).check()
    assert check.heterogeneity > 2
    assert "L-kurtosis is higher" in check.message


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({"family": "glo"}, stats.fisk(5, 20, 80)),
        ({"family": "gno"}, stats.lognorm(0.4, 20, 80)),
        ({"family": "pearson3"}, stats.pearson3(1, 100, 20)),
        ({"family": "lp3"}, stats.lognorm(0.4, 0, 80)),
        ({"family": "bgev"}, stats.genextreme(-0.1, 100, 20)),
        ({"minima": True}, stats.weibull_min(3, 10, 20)),
        ({"minima": True, "family": "lp3"}, stats.lognorm(0.4, 0, 80)),
        ({}, stats.genextreme(0.2, -3, 2)),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "law",
)
def test_each_law_and_sign_finds_scipys_level(options, law):
    table = long_table(law.ppf(np.random.default_rng(1).random((12, len(YEARS)))))
    levels = pe.fit_region(table, **options, **QUICK).return_levels(50, {"station": 0})
    truth = law.ppf(0.02) if options.get("minima") else law.isf(0.02)
    assert abs(levels.mean() - truth) < 3 * levels.std() < 1.5 * law.std()


def test_a_trend_a_smooth_and_a_term_in_the_scale():
    rng = np.random.default_rng(2)
    sites = SITES[:30].assign(height=np.linspace(0, 3, 30))
    height = sites[["height"]].to_numpy()

    def law(height, year):
        return gev(np.exp(4 + np.sin(2 * height) / 2 + (year - 2000) / 100), 0.1 + height / 20, 0.1)

    table = long_table(law(height, YEARS).ppf(rng.random((30, len(YEARS)))))
    fit = pe.fit_region(table, "flow ~ s(height) + year", sites=sites, scale="~ height", **QUICK)
    new = pd.DataFrame({"height": [0.8, 2.3, 2.3], "year": [2020, 2020, 1981]})
    levels, truth = fit.return_levels(20, new), law(new["height"], new["year"]).isf(0.05)
    assert np.abs(standard_errors(levels, truth)).max() < 3
    np.testing.assert_allclose(levels.median(["chain", "draw"])[0], truth, 0.1)
    for when in (None, {"year": [1981, 2020]}):
        with pytest.raises(ValueError, match=r"as in \{'year': 2020"):
            fit.map_data(100, when)


def test_a_grid_is_its_long_table():
    values = np.random.default_rng(0).gumbel(50, 10, (len(YEARS), 3, 4))
    values[:, 0, 0] = np.nan
    grid = xr.DataArray(values, {"year": YEARS, "lat": [50, 51, 52], "lon": range(4)}, name="rain")
    table = grid.to_dataframe().reset_index().dropna()
    table["cell"] = 4 * (table["lat"] - 50) + table["lon"]
    fit, same = pe.fit_region(grid, **QUICK), pe.fit_region(table, "rain", site="cell", **QUICK)
    pd.testing.assert_frame_equal(fit.map_data(100), same.map_data(100))
    assert "not fitted: 1 site" in repr(fit)
    cells = fit.plot_map(100).axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells.compressed(), fit.map_data(100)["median"])


def test_a_saved_or_pickled_fit_answers_alike(fit, tmp_path):
    fit.save(tmp_path / "region.nc")
    for again in (pe.load(tmp_path / "region.nc"), pickle.loads(pickle.dumps(fit))):
        assert isinstance(again, pe.RegionFit)
        assert repr(again) == repr(fit)
        pd.testing.assert_frame_equal(again.map_data(100, SITES), fit.map_data(100, SITES))
        pd.testing.assert_frame_equal(again.cross_validate(), fit.cross_validate())


def test_the_plots_of_a_fit(fit):
    dots = fit.plot_map(100, NEW).axes[0].collections[0]
    np.testing.assert_allclose(dots.get_offsets(), NEW[["x", "y"]])
    np.testing.assert_allclose(dots.get_array(), fit.return_level_table(100, NEW)["median"])
    for ax in (fit.plot_return_levels(newdata={"station": 3}), fit.plot_covariate("area")):
        assert ax.lines
    assert fit.plot_latent().collections
    assert len(fit.plot_diagnostics({"station": 3}).axes) == 4


def test_a_doubtful_fit_says_so(monkeypatch):
    monkeypatch.setattr(inference, "_MOST_ROUNDS", 1)
    with pytest.warns(pe.ConvergenceWarning, match="did not settle"):
        assert "NOT TO BE TRUSTED" in repr(pe.fit_region(FEW, **QUICK))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sites": SITES.drop(3)}, "no row for station 3"),
        ({"sites": SITES.assign(area=SITES["area"].drop(3))}, "station 3 has no area"),
        ({"sites": pd.concat([SITES, SITES[3:4]])}, "station 3 more than once"),
        ({"sites": SITES.assign(area=SITES["area"].mask(SITES.index == 3, 0))}, "row 3\\."),
        ({"maxima": FEW.assign(area=5.0)}, "both have area"),
        ({"maxima": FEW.query("station < 2")}, "at least 3 sites"),
        ({"maxima": FEW.assign(flow=FEW["flow"].mask(FEW.index == 125, -9999))}, "station 3"),
        ({"historical": {77: pe.Historical(1e4, 50)}}, "station 77"),
        ({"formula": "flow ~ log(aera)"}, "area"),
        ({"family": "gpd"}, "group term"),
        ({"priors": {"log_median_log(area)": pm.Cauchy.dist(0, 1)}}, "pm.Normal"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        pe.fit_region(**{"maxima": FEW, "formula": FORMULA, "sites": SITES} | change)


def test_what_is_left_out_or_taken_on_trust_is_told():
    with pytest.warns(pe.DataWarning, match="station 3.*no values"):
        pe.fit_region(FEW.assign(flow=FEW["flow"].mask(FEW["station"] == 3)), **QUICK)
    with pytest.warns(pe.DataWarning, match="station 3: Years repeat"):
        pe.fit_region(pd.concat([FEW, FEW[125:126]]), **QUICK)
    with pytest.warns(pe.DataWarning, match="cannot allow for storms"):
        plain = pe.fit_region(FEW.drop(columns="year"), **QUICK)
    with pytest.warns(pe.ModelWarning, match="77 is not among the gauges"):
        plain.return_level_table(100, {"station": 77})


def test_strange_places_are_named(fit):
    place = {"station": 77, "x": 50, "y": 50, "area": 100}
    with pytest.raises(ValueError, match="77 is not among the gauges"):
        fit.return_level_table(100, {"station": 77})
    with pytest.raises(ValueError, match="77 has no area"):
        fit.return_level_table(100, place | {"area": np.nan})
    with pytest.raises(TypeError, match="same type"):
        fit.return_level_table(100, {"station": "3"})
    with pytest.warns(pe.ModelWarning, match="77 lies far outside"):
        fit.return_level_table(100, place | {"x": 5000})
    with pytest.warns(pe.ModelWarning, match="77 is far outside the gauges' range"):
        fit.return_level_table(100, place | {"area": 1e8})
    with pytest.warns(pe.DataWarning, match="3 is a gauge"):
        fit.return_level_table(100, place | {"station": 3})


def test_the_swiss_growth_curve_is_lmomrfas():
    fit = pe.fit_region(validation("swiss_rain_maxima.csv"), draws=250, random_seed=1)
    law = gev(1, *draws_of(fit, "dispersion", "xi"))
    # lmomRFA 3.8's 100-year level over the mean, between its bounds for correlated sites.
    found = np.quantile(law.isf(0.01) / law.mean(), [0.025, 0.5, 0.975])
    np.testing.assert_allclose(found, [2.25767, 2.658684, 3.094506], 0.12)
    assert found[1] == pytest.approx(2.658684, rel=0.03)
    assert 343 in fit.check().discordant


def test_a_stray_negative_value_does_not_change_the_model_in_silence():
    coded = FEW.assign(flow=(FEW["flow"] / 20).mask(FEW.index == 125, -1))  # no outlier in size
    with pytest.warns(pe.DataWarning, match=r"-1 in 3 1986.*additive.*missing=\[-1\]"):
        pe.fit_region(coded, **QUICK)
    assert "\nmedian ~" in repr(pe.fit_region(coded, multiplicative=False, **QUICK))


@pytest.mark.parametrize("minima", [False, True])
def test_cross_validation_allows_for_the_error_of_a_short_record(minima):
    values = np.random.default_rng(0).gumbel(50, 10, (60, len(YEARS)))
    table = long_table(200 - values if minima else values).query("year > 2005")
    fit = pe.fit_region(table, minima=minima, **QUICK)
    # Within three binomial standard errors. The levels' own intervals hold far fewer.
    assert fit.cross_validate(5, prob=0.8).attrs["coverage"] == pytest.approx(0.8, abs=0.16)


def test_a_grid_of_new_places_is_its_table(fit):
    grid = xr.DataArray([[90, np.nan], [150, 200]], {"x": [40, 60], "y": [30, 70]}, name="area")
    whole = grid.fillna(120).to_dataset()
    levels = fit.return_level_table(100, whole, by=["x", "y"])
    np.testing.assert_allclose(levels, fit.return_level_table(100, whole.to_dataframe()))
    assert len(fit.map_data(100, grid)) == 3


@pytest.mark.parametrize(("seam", "least"), [(180, -180), (0, 0)])
def test_a_map_is_whole_across_the_seam_of_its_longitudes(seam, least):
    east = seam + np.linspace(-4, 5, 10)
    sites = SITES[:10].assign(lon=(east - least) % 360 + least, lat=SITES["y"] / 20)
    fit = pe.fit_region(FEW, "flow ~ gp(lat, lon)", sites=sites, **QUICK)
    np.testing.assert_allclose(fit.plot_map(100).axes[0].collections[0].get_offsets()[:, 0], east)
    gauges = fit.plot_map(100, {"lon": [seam + 1], "lat": [2]}).axes[0].collections[1]
    np.testing.assert_allclose(gauges.get_offsets()[:, 0], east)
    np.testing.assert_allclose(fit.latent_data().index.get_level_values(0), east)


@pytest.mark.parametrize(("cluster", "label"), [("year", "year 1986"), ("winter", "winter w1986")])
def test_a_comparison_names_the_cluster_that_sways_it(cluster, label, tmp_path):
    table = FEW.assign(winter="w" + FEW["year"].astype(str))
    table["flow"] *= np.where(table["year"] == 1986, 3, 1)
    fit = pe.fit_region(table, "flow", cluster=cluster, **QUICK)
    fit.save(tmp_path / "region.nc")
    with pytest.warns(pe.ConvergenceWarning, match=f"{label}[,;].*a region has no PyMC model"):
        pe.compare({"a": fit, "b": pe.load(tmp_path / "region.nc")})
