"""The warning that a prior overrules the data, against quadrature and fits under other priors."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_extremes as pe
from pymc_extremes.checks import conflict

PLACES = np.random.default_rng(1).permutation(80) / 80 + 1 / 160


def record(xi, mu=100, sigma=20):
    """Evenly spread values in a fixed disorder, so that the data say just what the truth is."""
    return stats.genextreme.ppf(PLACES, -xi, mu, sigma)


def warned(call, *arguments, **options):
    with pytest.warns(pe.ModelWarning, match="The data reject the prior") as said:
        result = call(*arguments, **options)
    (message,) = (str(w.message) for w in said if w.category is pe.ModelWarning)
    return result, message


def figures(message):
    """The parameter and the level without the prior."""
    return [float(number) for number in re.findall(r"about (\S+), not", message)]


def cure(message):
    name, law, numbers = re.search(r'{"(\w+)": pm\.(\w+)\.dist\((.*)\)}', message).groups()
    return {name: getattr(pm, law).dist(*map(float, numbers.split(", ")))}


def level(fit):
    return fit.return_level_table(100)["median"].item()


@pytest.mark.parametrize("centre", [0.0, 2.5, -4.0])
def test_the_draws_alone_give_the_likelihood_of_a_normal_mean(centre):
    # A standard normal prior, and a likelihood with sd 1.5.
    share = 1 / (1 + 1.5**2)
    draws = stats.norm.ppf(np.arange(0.5, 2000) / 2000, share * centre, np.sqrt(1 - share))
    found = conflict.released(draws, stats.norm.logpdf, (-np.inf, np.inf))
    assert found.p_value == pytest.approx(stats.norm.sf(abs(centre) / np.hypot(1, 1.5)), rel=0.05)
    assert found.quantile(0.5) == pytest.approx(centre, abs=0.05)


def test_the_figures_are_those_of_quadrature():
    y, xi = record(0.45), np.linspace(-0.2, 1.5, 2000)
    likelihood = special.softmax(stats.genextreme.logpdf(y[:, None], -xi, 100, 20).sum(axis=0))
    median = xi[likelihood.cumsum().searchsorted(0.5)]
    priors = {"mu": 100, "sigma": 20, "xi": pm.Normal.dist(0.1, 0.12)}
    _, message = warned(pe.fit, y, priors=priors, random_seed=1)
    p_value = float(re.search(r"p = ([\d.]+)", message)[1])
    assert p_value == pytest.approx(likelihood @ stats.norm.sf(xi, 0.1, 0.12), abs=0.003)
    right = [median, stats.genextreme.isf(0.01, -median, 100, 20)]
    assert figures(message) == pytest.approx(right, rel=0.03)


def test_heavy_losses_get_a_prior_that_serves_and_the_finding_is_kept(tmp_path):
    losses = stats.genpareto.ppf(PLACES, 1.2, 1)
    options = {"family": "gpd", "threshold": 1, "years_observed": 20, "random_seed": 1}
    fit, message = warned(pe.fit, losses, **options)
    assert "xi >= 1" in message and message in repr(fit) and message in fit.check().problems
    fit.save(tmp_path / "fit.nc")
    assert message in repr(pe.load(tmp_path / "fit.nc"))
    cured = pe.fit(losses, priors=cure(message), **options)
    assert level(cured) == pytest.approx(figures(message)[1], rel=0.2)
    assert level(fit) < stats.genpareto.isf(1 / 400, 1.2, 1) / 3 < level(cured) / 2


def test_a_slight_pull_on_a_long_tail_counts():
    # The likelihood gains nothing on average without the prior, but the level rises by a third.
    losses = stats.genpareto.ppf(np.arange(0.5, 200) / 200, 0.66, 1)[::-1]
    warned(pe.fit, losses, family="gpd", threshold=1, years_observed=20, random_seed=1)


@pytest.mark.parametrize(
    ("name", "prior", "truth"),
    [
        ("sigma", pm.Uniform.dist(0, 8), 20),
        ("xi", pm.Uniform.dist(0.5, 1), 0.1),
        ("level_100", pm.Normal.dist(160, 3), 217),
    ],
)
def test_the_prior_at_fault_is_named(name, prior, truth):
    _, message = warned(pe.fit, record(0.1), priors={name: prior}, random_seed=1)
    assert f"prior on {name}," in message and name in cure(message)
    assert figures(message)[0] == pytest.approx(truth, rel=0.1, abs=0.04)


def test_a_trend_that_is_forbidden():
    data = pd.DataFrame({"year": range(1940, 2020), "y": record(0.1) + 2 * np.arange(80)})
    priors = {"mu_year": pm.HalfNormal.dist(0.05)}
    _, message = warned(pe.fit, data, "y ~ year", priors=priors, random_seed=1)
    assert figures(message)[0] == pytest.approx(2, abs=0.2)


def test_sound_priors_pass_however_narrow(stationary):
    assert "the priors" in stationary.check().tested
    narrow = {"xi": pm.Normal.dist(0.15, 0.01), "sigma": pm.Uniform.dist(19, 22)}
    assert "reject" not in repr(pe.fit(record(0.1), priors=narrow, random_seed=1))
    assert "reject" not in repr(pe.fit(record(0.4), random_seed=1))


def test_a_hand_written_model_and_its_scenario():
    y = np.array([record(0.1), record(0.1, sigma=60)])
    with pm.Model() as model:
        sigma = pm.LogNormal("s", np.log(20), 0.1, shape=2)
        pm.Normal("unused")
        pe.GEV("y", pm.Data("mu", 100.0), sigma[:, None], pm.Normal("xi", 0.1, 0.1), observed=y)
        idata = pe.sample(random_seed=1)
    _, message = warned(pe.Fit.from_pymc, model, idata)
    assert "element 1 of s" in message and "give s the prior LogNormal" in message
    assert figures(message)[0] == pytest.approx(60, rel=0.1)
    assert "reject" not in repr(pe.Fit.from_pymc(pm.do(model, {"mu": 120.0}), idata))


@pytest.mark.parametrize("options", [{}, {"low_outliers": 1.0}], ids=["together", "alone"])
def test_it_is_a_status_of_sites(options):
    maxima = xr.DataArray([record(xi) for xi in (-0.2, 0.3, 1.0)], dims=("site", "year"))
    with pytest.warns(pe.DataWarning, match="1 prior overrules data.*pe.fit names a prior"):
        sites = pe.fit_sites(maxima, "year", 10, random_seed=1, **options)
    assert list(sites["status"].values) == ["ok", "ok", "prior overrules data"]


def test_the_check_says_that_a_rejected_prior_may_cause_its_other_findings():
    data = pd.DataFrame({"year": 1940 + np.arange(80), "y": record(0.1) + 1.5 * np.arange(80)})
    narrow = {"mu_year": pm.Normal.dist(0, 0.02)}
    fit, message = warned(pe.fit, data, "y ~ year", priors=narrow, random_seed=1)
    assert "may itself cause the other findings" in fit.check().message
    assert pe.fit(data, "y ~ year", priors=cure(message), random_seed=1).check().ok
