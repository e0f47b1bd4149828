"""Predictive checks, ArviZ's groups, and comparison."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import R_FITS, draws_of, gev_sample, validation

import pymc_extremes as pe
from pymc_extremes.checks.evidence import l_skewness


def law_of(fit):
    mu, sigma, xi = draws_of(fit, "mu", "sigma", "xi")
    return stats.genextreme(-xi, mu, sigma)


def test_check_against_scipy(stationary, sea_levels):
    check, law, y = stationary.check(), law_of(stationary), sea_levels.to_numpy()
    assert check.ok
    assert check.p_values["maximum"] == pytest.approx(np.mean(1 - law.cdf(y.max()) ** 65), abs=0.03)
    np.testing.assert_allclose(check.cpo, 1 / np.mean(1 / law.pdf(y), axis=0))
    np.testing.assert_allclose(check.pit, np.average(law.cdf(y), axis=0, weights=1 / law.pdf(y)))
    assert l_skewness(np.sort(y)) == pytest.approx(stats.lmoment(y, 3))


@pytest.mark.parametrize("formula", ["y", "y ~ t"])
def test_a_gumbel_fitted_to_a_heavy_tail_is_flagged(formula):
    data = pd.DataFrame({"y": gev_sample(0.4, 200, 1), "t": np.arange(200)})
    check = pe.fit(data, formula, priors={"xi": 0}, random_seed=1).check()
    assert not check.ok
    assert "too light" in check.message
    assert check.p_values["maximum"] < 0.01


def test_sound_fits_mostly_pass():
    rng = np.random.default_rng(1)
    passed = [
        pe.fit(gev_sample(rng.uniform(-0.2, 0.3), 60, rng), random_seed=i).check().ok
        for i in range(30)
    ]
    assert sum(passed) >= 27


def test_arviz_works_on_the_tree(stationary, sea_levels):
    idata, law = stationary.idata, law_of(stationary)
    np.testing.assert_allclose(
        idata["log_likelihood"]["sea_level_m"].values.reshape(4000, 65), law.logpdf(sea_levels)
    )
    uniform = law.cdf(idata["posterior_predictive"]["sea_level_m"].values.reshape(4000, 65))
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    prior = idata["prior"].to_dataset().squeeze()
    uniform = stats.genextreme.cdf(
        idata["prior_predictive"]["sea_level_m"][0, :, 0], -prior.xi, prior.mu, prior.sigma
    )
    assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert az.loo(idata).p == pytest.approx(2.5, abs=0.7)
    for plot in (az.plot_ppc_dist, az.plot_prior_posterior, az.plot_trace):
        assert plot(idata).viz["figure"].item().axes
    plt.close("all")


def test_compare_prefers_the_trend_at_fremantle(fremantle, trend):
    level = pe.fit(fremantle, "sea_level_m", random_seed=1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ConvergenceWarning)
        table = pe.compare({"level": level, "trend": trend})
    assert len(said) == table["high_pareto_k"].astype(bool).any()
    assert list(table.index) == ["trend", "level"]
    # ArviZ's weights miss the end points below the highest sea, whose score needs a fit without it.
    top, by_weights = fremantle.sea_level_m.argmax(), az.loo(trend.idata, pointwise=True).elpd_i
    row, rest = fremantle.iloc[[top]], fremantle.drop(fremantle.index[top])
    others = pe.fit(rest, "sea_level_m ~ year", random_seed=1)
    start, slope, sigma, xi = draws_of(others, "mu_Intercept", "mu_year", "sigma", "xi")
    density = stats.genextreme.pdf(row.sea_level_m, -xi, start + slope * row.year.item(), sigma)
    right = np.delete(by_weights.values, top).sum() + np.log(density.mean())
    assert table.loc["trend", "elpd"] == pytest.approx(right, abs=0.1)
    assert table.loc["trend", "bic"] == pytest.approx(
        2 * R_FITS["gev_fremantle_trend"]["nll"] + 4 * np.log(86), abs=0.15
    )
    y, (mu, sigma, xi) = fremantle.sea_level_m, draws_of(level, "mu", "sigma", "xi")
    at_mean = -2 * stats.genextreme.logpdf(y, -xi.mean(), mu.mean(), sigma.mean()).sum()
    assert table.loc["level", "dic"] == pytest.approx(
        -4 * law_of(level).logpdf(y).sum(axis=1).mean() - at_mean
    )


def test_compare_prefers_the_ggev_on_the_gurgueia():
    stage = validation("gurgueia.csv")["monthly_max_stage"]
    fits = {
        "gev": pe.fit(stage, random_seed=1),
        "ggev": pe.fit(stage, family="ggev", priors={"delta": 0.06}, random_seed=1),
    }
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ConvergenceWarning)
        table = pe.compare(fits)
    assert len(said) == table["high_pareto_k"].astype(bool).any()
    assert table.index[0] == "ggev"
    np.testing.assert_allclose(table["dic"], [5137, 5217], atol=3)


def test_compare_refits_influential_observations_and_refuses_other_data(
    sea_levels, stationary, trend
):
    y = sea_levels.set_axis(range(1923, 1988)).copy()
    y[1950] = 8.0
    fits = {"gumbel": pe.fit(y, priors={"xi": 0}, random_seed=1), "gev": pe.fit(y, random_seed=1)}
    row = pe.compare(fits).loc["gev"]
    assert row["refitted"] == "1950" and not row["high_pareto_k"]
    assert row["elpd"] == pytest.approx(np.log(fits["gev"].check().cpo).sum())
    for other in (trend, fits["gev"]):
        with pytest.raises(ValueError, match="different data"):
            pe.compare({"a": stationary, "b": other})


def test_a_fit_shows_itself_and_keeps_names_as_text(fremantle):
    name = "<b>soi</b>"
    fit = pe.fit(
        fremantle.rename(columns={"soi": name, "sea_level_m": "<i>"}),
        f"`<i>` ~ `{name}`",
        random_seed=1,
    )
    assert "heavy tail" in repr(fit)
    html = fit._repr_html_()
    assert "&lt;b&gt;soi" in html
    assert "<b>" not in html
    assert "<i>" not in html
    with pytest.warns(pe.ConvergenceWarning):
        assert "NOT TO BE TRUSTED" in repr(
            pe.fit(fremantle, "sea_level_m", draws=30, random_seed=1)
        )
