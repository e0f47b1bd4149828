"""ArviZ on `fit.idata`, against SciPy at the fit's own draws."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from scipy import special, stats
from support import DATA, draws_of, gev_sample, made_up

import pymc_extremes as pe
from pymc_extremes.idata.densities import top_level
from pymc_extremes.inference.reporting.trace import data_groups
from pymc_extremes.storage import netcdf

# Whether the largest flood's Pareto k passes ArviZ's limit is not what these tests are about.
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
Y = gev_sample(0.1, 40, 1, 30, 8)
SMALL = {"draws": 500, "random_seed": 1, "progressbar": False}
# Over six standard errors of a share among 2,000 replicates, with room for unequal weights.
PIT_ERROR = 0.08


def law_of(fit, sign=1):
    mu, sigma, xi = draws_of(fit, "mu", "sigma", "xi")
    return stats.genextreme(-xi, sign * mu, sigma)


def left_out(values, log_likelihood):
    """The mean of some draws, given every observation but one."""
    return (special.softmax(-log_likelihood, axis=0) * values).sum(axis=0)


def total(idata, group):
    """What power-scaling raises to a power."""
    parts = idata[group].data_vars.values()
    return sum(part.values.reshape(*part.shape[:2], -1).sum(axis=-1) for part in parts).ravel()


def assert_arviz_runs(idata):
    assert np.isfinite(az.loo(idata).elpd)
    for values in az.loo_pit(idata).data_vars.values():
        assert ((values >= 0) & (values <= 1 + 1e-9)).all()
        assert 0.35 < values.mean() < 0.65 or values.size < 20
    assert (az.psense_summary(idata)["likelihood"] > 0).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_censored_values_have_a_pit_within_their_bounds(sign):
    lower = np.select([Y > 42, Y < 25, Y < 30], [42, -np.inf, 25], Y)
    upper = np.select([Y > 42, Y < 25, Y < 30], [np.inf, 25, 30], Y)
    exact = lower == upper
    ends = np.where(exact, np.nan, np.sort([sign * lower, sign * upper], axis=0))
    table = pd.DataFrame({"y": np.where(exact, sign * Y, np.nan), "lo": ends[0], "hi": ends[1]})
    fit = pe.fit(table, "y", bounds=("lo", "hi"), minima=sign < 0, **SMALL)
    law = law_of(fit, sign)
    terms = np.where(exact, law.logpdf(Y), np.log(law.cdf(upper) - law.cdf(lower) + exact))
    least, most = left_out(law.cdf(lower), terms), left_out(law.cdf(upper), terms)
    pit = az.loo_pit(fit.idata)["y"].values
    pit = pit if sign > 0 else 1 - pit
    assert np.all((pit > least - PIT_ERROR) & (pit < most + PIT_ERROR))
    assert np.std(((pit - least) / (most - least + exact))[~exact]) > 0.1
    np.testing.assert_array_equal(fit.idata["observed_data"]["censored"], ~exact)
    assert_arviz_runs(fit.idata)


@pytest.mark.parametrize("family", ["bgev", "tgev"])
def test_other_families_with_historical_floods(family):
    history = pe.Historical(55, 30, [70, (56, 60)])
    fit = pe.fit(Y, family=family, historical=history, **SMALL)
    assert_arviz_runs(fit.idata)


def test_the_log_prior_and_its_sensitivity():
    priors = {"mu": pm.Normal.dist(24, 1), "sigma": pm.Gamma.dist(4, 0.5)}
    fit = pe.fit(Y, priors=priors | {"xi": pm.Uniform.dist(-0.4, 0.4)}, **SMALL)
    mu, sigma = draws_of(fit, "mu", "sigma")
    expected = stats.norm.logpdf(mu, 24, 1) + stats.gamma.logpdf(sigma, 4, scale=2) - np.log(0.8)
    np.testing.assert_allclose(total(fit.idata, "log_prior"), expected.ravel(), rtol=1e-6)
    assert "conflict" in az.psense_summary(fit.idata).loc["mu", "diagnosis"]


def test_default_priors_are_not_blamed(stationary):
    assert (az.psense_summary(stationary.idata).loc[["mu", "sigma"], "prior"] < 0.05).all()


@pytest.mark.parametrize("family", ["gpd", "pp"])
def test_the_likelihood_of_peaks_includes_their_count(family, tmp_path):
    rain = pe.datasets.load("rain")["rain_mm"][: 15 * 365]
    fit = pe.fit(pe.peaks_over_threshold(rain, 30, per_year=365), family=family, **SMALL)
    values, counts = (fit.idata["observed_data"][k].values for k in ("rain_mm", "peak_count"))
    if family == "gpd":
        sigma, xi, rate = draws_of(fit, "sigma", "xi", "rate")
    else:
        rate, (mu, sigma, xi) = -law_of(fit).logcdf(30), draws_of(fit, "mu", "sigma", "xi")
        sigma = sigma + xi * (30 - mu)
    sizes = stats.genpareto.logpdf(values, xi, 30, sigma)
    numbers = stats.poisson.logpmf(
        counts, rate * fit.idata["constant_data"]["years_observed"].values
    )
    terms = np.hstack([sizes, numbers])
    fit.save(tmp_path / "fit.nc")
    for idata in (fit.idata, pe.load(tmp_path / "fit.nc").idata):
        np.testing.assert_allclose(total(idata, "log_likelihood"), terms.sum(axis=1))
        np.testing.assert_allclose(idata["log_likelihood"]["peak_count"][0], numbers[:500])
        elpd = np.log(left_out(np.exp(terms), terms))
        assert az.loo(idata).elpd == pytest.approx(elpd.sum(), abs=0.5)
    alone = az.loo(fit.idata, var_name="rain_mm").elpd
    assert alone == pytest.approx(elpd[: len(values)].sum(), abs=0.5)
    assert_arviz_runs(fit.idata)


@pytest.mark.parametrize("priors", [{}, {"rate": 4}])
def test_a_lone_count_is_shared_among_the_peaks(priors):
    peaks = 30 + stats.genpareto.rvs(0.1, scale=8, size=40, random_state=1)
    fit = pe.fit(peaks, family="gpd", threshold=30, years_observed=10, priors=priors, **SMALL)
    sigma, xi = draws_of(fit, "sigma", "xi")
    rate = priors.get("rate") or draws_of(fit, "rate")[0].ravel()
    expected = stats.genpareto.logpdf(peaks, xi, 30, sigma).sum(axis=1)
    expected += stats.poisson.logpmf(40, 10 * rate)
    np.testing.assert_allclose(total(fit.idata, "log_likelihood"), expected)
    assert az.loo(fit.idata).n_data_points == 40


def test_counts_at_a_fixed_rate_are_scored():
    peaks = pe.peaks_over_threshold(pe.datasets.load("rain")["rain_mm"][:3650], 25, per_year=365)
    fits = {k: pe.fit(peaks, family="gpd", priors={"rate": k, "xi": 0}, **SMALL) for k in (3, 6)}
    counts = az.loo_pit(fits[3].idata)["peak_count"], fits[3].idata["observed_data"]["peak_count"]
    assert np.all(counts[0] > stats.poisson.cdf(counts[1] - 1, 3) - PIT_ERROR)
    gain = (stats.poisson.logpmf(counts[1], 6) - stats.poisson.logpmf(counts[1], 3)).sum()
    elpd = pe.compare({str(rate): fit for rate, fit in fits.items()})["elpd"]
    assert elpd["6"] - elpd["3"] == pytest.approx(gain, abs=0.4)
    assert az.loo(fits[6].idata).elpd == pytest.approx(elpd["6"], abs=0.05)


def test_the_r_largest_are_checked_by_their_maxima():
    venice = pe.datasets.load("venice")
    fit = pe.fit(venice, family="rlargest", r=8, **SMALL)
    terms = fit.idata["log_likelihood"]["y"].values.reshape(2000, -1)
    expected = left_out(law_of(fit).cdf(venice["r1"]), terms)
    np.testing.assert_allclose(az.loo_pit(fit.idata)["y_first"], expected, atol=2 * PIT_ERROR)
    assert fit.idata["observed_data"]["y"].shape == (51, 8)
    assert az.plot_ppc_dist(fit.idata).viz["figure"].item().axes
    plt.close("all")
    assert_arviz_runs(fit.idata)


def gev():
    return pm.Normal("mu", 30, 10), pm.HalfNormal("sigma", 15), pm.Normal("xi", 0, 0.2)


def test_replicates_are_clipped_as_pm_censored_clips(tmp_path):
    with pm.Model() as model:
        pm.Censored("y", pe.GEV.dist(*gev()), lower=27, upper=45, observed=np.clip(Y, 27, 45))
        fit = pe.Fit.from_pymc(model, pe.sample(**SMALL))
    fit.save(tmp_path / "fit.nc")
    for idata in (fit.idata, pe.load(tmp_path / "fit.nc").sample_posterior_predictive(2)):
        values = idata["posterior_predictive"]["y"].values
        assert (values.min(), values.max()) == (27, 45)
        assert (values == 45).mean() == pytest.approx(law_of(fit).sf(45).mean(), abs=0.01)
        np.testing.assert_array_equal(idata["observed_data"]["y"], np.clip(Y, 27, 45))
    assert fit.idata["prior_predictive"]["y"].max() == 45
    assert_arviz_runs(fit.idata)


def test_rounded_values_stand_for_their_bounds():
    rounded = 4 * np.round(Y / 4)
    with pm.Model() as model:
        pe.Within("y", pe.GEV.dist(*gev()), rounded - 2, rounded + 2)
        idata = pe.sample(**SMALL)
    events = xr.ones_like(idata["posterior"]["mu"] * idata["observed_data"]["y"], dtype=int)
    idata["posterior_predictive"] = events.to_dataset(name="y")
    fit = pe.Fit.from_pymc(model, idata)
    np.testing.assert_array_equal(fit.idata["observed_data"]["y"], rounded)
    ends = [law_of(fit).cdf(rounded + half) for half in (-2, 2)]
    least, most = (left_out(end, np.log(ends[1] - ends[0])) for end in ends)
    pit = az.loo_pit(fit.idata)["y"].values
    assert np.all((pit > least - PIT_ERROR) & (pit < most + PIT_ERROR))


def test_the_other_data_of_a_hand_written_model_count():
    rng = np.random.default_rng(1)
    counts = rng.poisson(4, 10)
    peaks = 30 + stats.genpareto.rvs(0.1, scale=8, size=counts.sum(), random_state=rng)
    with pm.Model(coords={"year": range(2000, 2010)}) as model:
        pe.GPD("y", 30, pm.HalfNormal("sigma", 15), pm.Normal("xi", 0, 0.2), observed=peaks)
        watched = pm.Data("watched", np.ones(10), dims="year")
        pm.Poisson("n", pm.Gamma("rate", 2, 0.5) * watched, observed=counts, dims="year")
        fit = pe.Fit.from_pymc(model, pe.sample(**SMALL), rate="rate")
        pm.set_data({"watched": np.full(10, 7.0)})
    sigma, xi, rate = draws_of(fit, "sigma", "xi", "rate")
    expected = stats.genpareto.logpdf(peaks, xi, 30, sigma).sum(axis=1)
    expected += stats.poisson.logpmf(counts, rate).sum(axis=1)
    np.testing.assert_allclose(total(fit.idata, "log_likelihood"), expected)
    replicated = fit.idata["posterior_predictive"]["n"]
    assert replicated.sel(year=2005).mean() == pytest.approx(rate.mean(), abs=0.3)
    assert_arviz_runs(fit.idata)


def test_a_potential_is_not_left_out_in_silence():
    with pm.Model() as model:
        mu, sigma, xi = gev()
        pe.GEV("y", mu, sigma, xi, observed=Y)
        pm.Potential("expert", -((mu - 30) ** 2))
        fit = pe.Fit.from_pymc(model, pe.sample(**SMALL))
    assert "log_prior" not in fit.idata.children
    with pytest.warns(pe.ModelWarning, match="expert"):
        assert set(fit.compute_log_prior()["log_prior"]) == {"mu", "sigma", "xi"}


@pytest.mark.parametrize(
    "term", ["group(site)", "group(site, centered=True)", "rw2(t)", "ar(t, 2)", "gp(t)"]
)
def test_only_the_top_level_of_a_formula_is_scaled(term):
    table = pd.DataFrame({"y": Y, "t": np.arange(40), "site": np.arange(40) % 5})
    model = pe.Model(table, f"y ~ {term}", scale="~ (1|site)")
    assert {rv.name for rv in top_level(model.pymc, model.priors)} == set(model.priors)


@pytest.mark.parametrize("centred", [True, False])
def test_the_log_prior_does_not_depend_on_how_effects_are_written(centred):
    rng, site = np.random.default_rng(1), np.arange(40) % 5
    draws = {"sd": rng.gamma(4, 0.5, 2000), "b": rng.normal(0, 0.01, (2000, 2))}
    draws |= {"effect": rng.normal(size=(2000, 5)), "sigma": rng.normal(8, 0.1, 2000)}
    with pm.Model() as model:
        sd = pm.Exponential("sd", 1)
        effect = pm.Normal("effect", 0, sd if centred else 1, shape=5)[site]
        slopes = rng.normal(size=(40, 2)) @ pm.Normal("b", 0, 1, shape=2)
        sigma = pm.HalfNormal("sigma", 15) * pm.math.exp(slopes)
        pe.GEV("y", 30 + (effect if centred else sd * effect), sigma, 0.0, observed=Y)
    idata = pe.Fit.from_pymc(model, made_up(**draws)).idata
    expected = stats.halfnorm.logpdf(draws["sigma"], scale=15) - draws["sd"]
    expected += stats.norm.logpdf(draws["b"]).sum(axis=1)
    np.testing.assert_allclose(total(idata, "log_prior"), expected, rtol=1e-6)
    assert idata["log_prior"].attrs["left_out"] == "effect"


@pytest.mark.parametrize("name", ["formula", "latent", "peaks"])
def test_files_from_the_first_release_gain_a_log_prior(name):
    fit = pe.load(DATA / "format_1" / f"{name}.nc")
    assert set(fit.idata["log_prior"]) == {k for k, v in fit.priors.items() if "fixed" not in v}
    assert len(fit.idata["log_likelihood"].data_vars) == 1


def test_a_log_prior_is_never_guessed(tmp_path):
    fit = pe.fit(Y, priors={"xi": pm.Normal.dist(0, 0.1)}, **SMALL)
    fit.save(tmp_path / "fit.nc")
    idata, record, arrays = netcdf.read(tmp_path / "fit.nc")
    np.testing.assert_array_equal(total(idata, "log_prior"), total(fit.idata, "log_prior"))
    netcdf.write(tmp_path / "fit.nc", idata.drop_nodes("log_prior"), record, arrays)
    with pytest.raises(ValueError, match="needs the PyMC model"):
        pe.load(tmp_path / "fit.nc").compute_log_prior()


def near(**centres):
    """Made-up draws, so that nothing is sampled."""
    rng = np.random.default_rng(3)
    return {k: v + 0.03 * rng.normal(size=(2000, *np.shape(v))) for k, v in centres.items()}


def test_a_latent_law_is_scored_on_its_measurements(tmp_path):
    draws = near(mu=30, sigma=8, true=Y)
    with pm.Model() as model:
        true = pe.GEV("true", pm.Normal("mu", 30, 10), pm.HalfNormal("sigma", 15), 0.1, shape=40)
        pm.Normal("y", true, 2, observed=Y + 1)
    fit = pe.Fit.from_pymc(model, with_data(model, draws), var_name="true")
    fit.save(tmp_path / "fit.nc")
    for idata in (fit.idata, pe.load(tmp_path / "fit.nc").idata):
        expected = stats.norm.logpdf(Y + 1, draws["true"], 2).sum(axis=1)
        np.testing.assert_allclose(total(idata, "log_likelihood"), expected, rtol=1e-6)
        assert set(idata["log_prior"]) == {"mu", "sigma"}
        np.testing.assert_allclose(az.loo_pit(idata)["y"], stats.norm.cdf(0.5), atol=PIT_ERROR)
    np.testing.assert_allclose(fit.check().pit, stats.genextreme.cdf(Y, -0.1, 30, 8), atol=0.02)
    with pytest.raises(ValueError, match="latent values"):
        pe.compare({"a": fit, "b": fit})


def with_data(model, draws):
    idata = made_up(**draws)
    for name, group in data_groups(model).items():
        idata[name] = group
    return idata


def test_dry_years_and_named_priors():
    seen = np.r_[Y, np.zeros(8)].reshape(16, 3)
    draws = near(mu=np.full(3, 30.0), sigma=8, wet=0.8)
    with pm.Model(coords={"year": range(16), "station": list("abc")}) as model:
        mu, wet = pmd.Normal("mu", 30, 10, dims="station").values, pm.Beta("wet", 2, 2)
        parts = [pm.DiracDelta.dist(0.0), pe.GEV.dist(mu, pmd.HalfNormal("sigma", 15).values, 0.1)]
        pm.Mixture("y", [1 - wet, wet], parts, observed=seen, dims=("year", "station"))
    idata = pe.Fit.from_pymc(model, with_data(model, draws)).idata
    np.testing.assert_array_equal(idata["observed_data"]["y"], seen)
    expected = stats.norm.logpdf(draws["mu"], 30, 10).sum(axis=1)
    expected += stats.halfnorm.logpdf(draws["sigma"], scale=15) + stats.beta.logpdf(
        draws["wet"], 2, 2
    )
    np.testing.assert_allclose(total(idata, "log_prior"), expected, rtol=1e-6)
    dry = az.loo_pit(idata)["y"].values[seen == 0]
    assert 0.02 < dry.mean() < dry.max() < 0.2 + PIT_ERROR


def test_gaps_are_no_part_of_the_likelihood_or_the_prior():
    y, draws = np.r_[Y, np.nan], near(mu=30, sigma=8, xi=0.1, y_unobserved=[35])
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        pe.GEV("y", *gev(), observed=y)
    fit = pe.Fit.from_pymc(model, with_data(model, draws))
    np.testing.assert_allclose(
        total(fit.idata, "log_likelihood"), law_of(fit).logpdf(Y).sum(axis=1)
    )
    assert set(fit.idata["log_prior"]) == {"mu", "sigma", "xi"}
    assert az.loo_pit(fit.idata)["y_observed"].shape == (40,)


def test_a_fit_can_be_read_again_from_its_own_tree():
    with pm.Model() as model:
        pe.Within("y", pe.GEV.dist(*gev()), pm.Data("lo", Y - 1), pm.Data("hi", Y + 1))
    first = pe.Fit.from_pymc(model, with_data(model, near(mu=30, sigma=8, xi=0.1)))
    again = pe.Fit.from_pymc(model, first.idata)
    xr.testing.assert_identical(az.loo_pit(first.idata), az.loo_pit(again.idata))


def test_other_data_that_cannot_be_drawn_are_still_in_the_likelihood():
    draws = near(mu=30, sigma=8, xi=0.1)
    with pm.Model() as model:
        mu, sigma, xi = gev()
        pe.GEV("y", mu, sigma, xi, observed=Y)
        pm.CustomDist("survey", mu, logp=lambda x, mu: -((x - mu) ** 2), observed=31.0)
    fit = pe.Fit.from_pymc(model, with_data(model, draws))
    with pytest.warns(pe.ModelWarning, match="leaves out the model's other data"):
        idata = fit.idata
    expected = law_of(fit).logpdf(Y).sum(axis=1) - (31 - draws["mu"]) ** 2
    np.testing.assert_allclose(total(idata, "log_likelihood"), expected)
