"""The scripts in models/ build, and the small ones give the figures that they are set beside."""

import berlin_dahlem
import bgev_tutorial
import extended_gev_comparison as comparison
import extended_gev_simulation as simulation
import flood_studies
import fremantle
import numpy as np
import pandas as pd
import pytest
import regional
import venice
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from scipy import stats
from support import PYTHON, R_FITS, VALIDATION, gev_sample, validation

import pymc_extremes as pe


def assert_finite_start(model):
    start = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    point = {
        model.rvs_to_values[rv].name: value.eval(mode=PYTHON)
        for rv, value in zip(model.free_RVs, start, strict=True)
    }
    assert np.isfinite(model.compile_logp(mode=PYTHON)(point))


def fitted(model, **options):
    idata = pe.sample(model=model, sampler="metropolis", random_seed=1, progressbar=False)
    return pe.Fit.from_pymc(model, idata, **options)


def assert_near_maximum(fit, reference):
    """Weak priors leave each median within half a standard error of R's estimate."""
    medians = fit.summary()["median"].rename({"mu_Intercept": "mu0"})
    for name, estimate in reference["estimate"].items():
        assert abs(medians[name] - estimate) < 0.5 * reference["se"][name], name


@pytest.mark.parametrize(("family", "extra"), [case[:2] for case in simulation.CASES])
def test_simulation_builds(family, extra):
    assert_finite_start(simulation.build(simulation.simulate(family, extra, n=30), family, extra))


@pytest.mark.parametrize("example", [1, 2])
def test_bgev_tutorial_builds(example):
    assert_finite_start(bgev_tutorial.build(example, bgev_tutorial.simulate(example)[0].head(40)))


@pytest.mark.parametrize("name", comparison.EXTRA)
def test_comparison_builds(name):
    extra = {comparison.EXTRA[name]: 0.5} if comparison.EXTRA[name] else {}
    assert_finite_start(comparison.build(gev_sample(0.1, 30, seed=1), name, extra))


def test_gurgueia_gives_the_papers_ggev():
    y = validation("gurgueia.csv").iloc[:, -1].to_numpy(float)
    extra = comparison.choose_extra(y, "GGEV")
    assert extra == {"delta": pytest.approx(0.06)}
    fit = fitted(comparison.build(y, "GGEV", extra))
    published = comparison.PUBLISHED["gurgueia"]["ggev"]
    summary = fit.summary().loc[["mu", "sigma", "xi"]]
    assert np.all(np.abs(summary["mean"] - published[1:4]) < 0.5 * summary["sd"])
    levels = fit.return_level_table([20, 100])["mean"]
    np.testing.assert_allclose(levels, published[4:], rtol=0.01)


def test_dahlem_gives_the_thesis_fits():
    validation("dahlem_daily.csv")
    maxima, peaks = berlin_dahlem.extremes(VALIDATION / "dahlem_daily.csv")
    assert (len(maxima.table), len(peaks.table)) == (70, 108)
    blocks, excesses = berlin_dahlem.build_blocks(maxima), berlin_dahlem.build_peaks(peaks)
    assert_finite_start(blocks)
    assert_finite_start(excesses)
    assert_near_maximum(fitted(blocks), R_FITS["gev_dahlem"])
    assert_near_maximum(fitted(excesses, rate="rate"), R_FITS["gpd_dahlem_25"])
    estimates = pe.Model(peaks, family="gpd").mle().params.round(2).to_dict()
    assert estimates == berlin_dahlem.PUBLISHED["peaks"]


@pytest.mark.parametrize("r", venice.REFERENCE)
def test_venice_gives_the_fits_of_ismev(r):
    model, reference = venice.build(venice.largest(r)), R_FITS[f"rlargest_venice_r{r}"]
    assert venice.REFERENCE[r] == pytest.approx(reference["estimate"], abs=5e-4)
    assert_finite_start(model)
    assert_near_maximum(fitted(model), reference)


def test_fremantle_gives_the_fit_of_ismev():
    model = fremantle.build(pe.datasets.load("fremantle"))
    reference = R_FITS["gev_fremantle_trend_soi"]
    np.testing.assert_allclose(
        list(fremantle.REFERENCE.values()), list(reference["estimate"].values()), rtol=1e-4
    )
    assert_finite_start(model)
    assert_near_maximum(fitted(model), reference)


def test_the_kamp_with_history_and_a_prior_on_a_level_gives_bestfits_limits():
    model = flood_studies.build_kamp(validation("kamp_zwettl.csv"), 7)
    limits = model.fit(random_seed=1).return_level_table(100, prob=0.9)[["lower", "upper"]]
    np.testing.assert_allclose(limits.iloc[0], flood_studies.BESTFIT[7], rtol=0.03)


def test_regional_model_holds_an_ungauged_station():
    places = {"x_km": [0, 10, 20], "y_km": [0, 30, 5], "altitude_m": [400, 900, 500]}
    stations = pd.DataFrame(places, index=[7, 3, 5])
    maxima = pd.DataFrame({"station": [5, 7] * 10, "value_mm": gev_sample(0.1, 20, 1, 30, 10)})
    maxima["year"] = np.arange(20) // 2
    model = regional.build(maxima, stations)
    assert model.coords["station"] == (7, 3, 5)
    assert model["position"].get_value()[:2].tolist() == [2, 0]
    assert_finite_start(model)
    assert_finite_start(regional.build_single(maxima["value_mm"].to_numpy()))


def test_regional_scores_of_the_true_law():
    law = stats.genextreme(-0.2, 30, 12)
    unseen = law.ppf((np.arange(200) + 0.5) / 200)
    truth = xr.Dataset({"mu": 30.0, "dispersion": 0.4, "xi": 0.2})
    scores = list(regional.score(truth["mu"], truth, unseen).values())
    np.testing.assert_allclose(scores, [-law.entropy(), 0, 0.9, 0.05], atol=0.01)
