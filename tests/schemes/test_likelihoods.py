"""Peaks, the r largest, censoring and historical floods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import draws_of, gev_sample

import pymc_extremes as pe


def model_loglik(model, **values):
    rvs = model.pymc.observed_RVs
    point = {
        "mu": values["mu"],
        "sigma_log__": np.log(values["sigma"]),
        "xi_interval__": 2 * np.arctanh(values["xi"]),
    }
    point |= {k: v for k, v in values.items() if k.startswith("mu_")}
    return model.pymc.compile_fn(
        model.pymc.logp(rvs), inputs=model.pymc.value_vars, mode="FAST_COMPILE"
    )(point)


def test_the_rate_counts_observed_years_only():
    days = pd.date_range("1990-01-01", "2019-12-31")
    series = pd.Series(1.0, days).mask((days.year >= 2000) & (days.year < 2010))
    series[series.dropna().index[::121][:60]] = 30 + stats.genpareto.rvs(
        0.1, scale=10, size=60, random_state=1
    )
    with pytest.warns(pe.DataWarning):
        peaks = pe.peaks_over_threshold(series, 30)
    model = pe.Model(peaks, family="gpd", priors={"sigma": 10, "xi": 0.1})
    fit = model.fit(random_seed=1)
    (rate,) = draws_of(fit, "rate")
    assert (rate.mean(), rate.std()) == pytest.approx((3, np.sqrt(60) / 20), rel=0.04)
    np.testing.assert_allclose(
        fit.return_levels(100).values.reshape(-1, 1), 30 + 100 * ((100 * rate) ** 0.1 - 1)
    )
    assert fit.return_level_table(100)["median"].item() == pytest.approx(106.9, abs=0.3)


def test_the_point_process_agrees_with_the_gpd(rain_peaks):
    fits = {family: pe.fit(rain_peaks, family=family, random_seed=1) for family in ("gpd", "pp")}
    np.testing.assert_allclose(*(fit.return_level_table(100) for fit in fits.values()), rtol=0.05)
    assert abs(pe.compare(fits)["elpd_diff"]).max() < 1
    assert fits["pp"].idata["posterior_predictive"]["peak_count"].sum(
        "span"
    ).mean() == pytest.approx(152, abs=3)


def test_a_point_process_says_nothing_below_its_threshold(rain_peaks):
    fit = pe.fit(rain_peaks, family="pp", random_seed=1)
    with pytest.raises(ValueError, match="below the threshold"):
        fit.return_levels(1.01)
    with pytest.raises(ValueError, match="short of the threshold"):
        fit.return_periods(25)


def test_a_point_process_with_a_covariate_by_year(rain_peaks):
    warmth = pd.DataFrame({"year": np.arange(1, 50), "warmth": np.sin(np.arange(49))})
    model = pe.Model(rain_peaks, "~ warmth", family="pp", covariates=warmth)
    mle, table, spans = (
        model.mle(),
        rain_peaks.table.merge(warmth),
        rain_peaks.exposure.merge(warmth),
    )
    a, b, sigma, xi = mle.params

    def t(y, rows):
        return (1 + xi * (y - a - b * rows.warmth) / sigma) ** (-1 / xi)

    direct = (spans.years * t(30, spans)).sum() - np.sum(
        (1 + xi) * np.log(t(table.value, table)) - np.log(sigma)
    )
    assert mle.nll == pytest.approx(direct, abs=1e-8)
    with pytest.raises(ValueError, match="missing at 49"):
        pe.Model(rain_peaks, "~ warmth", family="pp", covariates=warmth[:-1])


def test_a_plain_list_of_peaks_and_troughs():
    flows = pe.datasets.load("nidd_thresh")["peak_flow_m3s"]
    with pytest.warns(pe.DataWarning, match="Left out 115 values"):
        high = pe.Model(flows, family="gpd", threshold=100, years_observed=35).mle()
    xi, _, sigma = stats.genpareto.fit(flows[flows > 100], floc=100)
    np.testing.assert_allclose(high.params, [sigma, xi], rtol=1e-3, atol=1e-4)
    low = pe.Model(
        -flows[flows > 100], family="pp", threshold=-100, years_observed=35, minima=True
    ).mle()
    assert low.return_level(1e4) == pytest.approx(-high.return_level(1e4), rel=1e-4)
    with pytest.raises(ValueError, match=r"threshold 400: the most extreme is 305.75"):
        pe.Model(flows, family="gpd", threshold=400, years_observed=35)


def test_what_extraction_learned_travels_into_the_fit(rain_peaks):
    days = pd.date_range("1990-01-01", "2009-12-31")
    series = pd.Series(np.random.default_rng(1).logistic(size=len(days)), days, name="cold")
    lows = pe.block_maxima(series, "month", minima=True, units="K")
    fit = pe.fit(lows, random_seed=1)
    by_hand = pe.fit(lows.table["value"], minima=True, blocks_per_year=12, random_seed=1)
    np.testing.assert_array_equal(fit.return_levels(10), by_hand.return_levels(10))
    assert fit.return_levels(10).attrs["units"] == "K"
    for data, options, message in [
        (lows, {"blocks_per_year": 4}, "disagrees"),
        (lows, {"family": "gpd"}, "peaks_over_threshold"),
        (rain_peaks, {}, 'family="gpd"'),
        (rain_peaks, {"family": "gpd", "formula": "~ year"}, "no location"),
        (pe.block_maxima(series, r=3), {}, "rlargest"),
    ]:
        with pytest.raises(ValueError, match=message):
            pe.Model(data, **options)
    ranked = pe.block_maxima(series, r=3, minima=True)
    matrix = ranked.table["value"].to_numpy().reshape(-1, 3)
    assert pe.Model(ranked, family="rlargest").mle().nll == pytest.approx(
        pe.Model(-matrix, family="rlargest").mle().nll
    )


def test_the_r_largest_with_a_short_block():
    venice = pe.datasets.load("venice")
    fit = pe.fit(venice, "~ year", family="rlargest", random_seed=1)
    a, b, sigma, xi = draws_of(fit, "mu_Intercept", "mu_year", "sigma", "xi")
    law, short = (
        stats.genextreme(-xi, a + 1935 * b, sigma),
        venice.set_index("year").loc[1935].dropna().to_numpy(),
    )
    expected = (law.logpdf(short) - law.logcdf(short)).sum(axis=1) + law.logcdf(short)[:, -1]
    np.testing.assert_allclose(
        fit.idata["log_likelihood"]["y"].values.reshape(4000, -1)[:, 4], expected
    )
    assert fit.idata["posterior_predictive"]["y"][0, 0, 4].count() == 6
    with pytest.raises(ValueError, match="out of order"):
        pe.Model(venice.assign(r2=500), family="rlargest")


CENSORED = pd.DataFrame(
    {
        "y": [*gev_sample(0.1, 12, 1), np.nan, np.nan, np.nan, np.nan],
        "lo": [np.nan] * 12 + [150, np.nan, 95, 300],
        "hi": [np.nan] * 12 + [np.nan, 90, 105, 320],
        "year": np.arange(2000, 2016),
    }
)


@pytest.mark.parametrize("xi", [-0.05, 0.2])
def test_censored_and_historical_likelihoods_by_direct_calculation(xi):
    history = pe.Historical(160, (1900, 1949), {1910: 200, 1920: (170, 190), 1930: None})
    model = pe.Model(CENSORED, "y ~ year", bounds=("lo", "hi"), historical=history)
    years = np.r_[CENSORED.year, 1900:1950]

    def at(year):
        return stats.genextreme(-xi, 100 + 0.1 * (np.asarray(year) - years.mean()), 20)

    quiet = np.setdiff1d(np.arange(1900, 1950), [1910, 1920, 1930])
    expected = (
        at(CENSORED.year[:12]).logpdf(CENSORED.y[:12]).sum()
        + at(2012).logsf(150)
        + at(2013).logcdf(90)
        + np.log(at(2014).cdf(105) - at(2014).cdf(95))
        + np.log(at(2015).sf(300) - at(2015).sf(320))
        + at(1910).logpdf(200)
        + np.log(at(1920).cdf(190) - at(1920).cdf(170))
        + at(1930).logsf(160)
        + at(quiet).logcdf(160).sum()
    )
    assert model_loglik(model, mu=100.0, mu_year=0.1, sigma=20, xi=xi) == pytest.approx(
        expected, rel=1e-12
    )


def test_censored_minima_mirror_censored_maxima():
    high = pe.Model(
        CENSORED, "y", bounds=("lo", "hi"), historical=pe.Historical(160, 40, [200, (170, 190)])
    )
    history = pe.Historical(-160, 40, [-200, (-190, -170)])
    low = pe.Model(-CENSORED, "y", bounds=("hi", "lo"), historical=history, minima=True)
    assert low.mle().return_level(100) == pytest.approx(-high.mle().return_level(100), rel=1e-6)
    fit = high.fit(random_seed=1)
    mu, sigma, xi = (values[0, 0] for values in draws_of(fit, "mu", "sigma", "xi"))
    assert fit.idata["log_likelihood"]["y"][0, 0].sum() == pytest.approx(
        model_loglik(high, mu=mu, sigma=sigma, xi=xi)
    )


def test_history_narrows_the_interval_and_still_covers_the_truth():
    truth, covered, ratios = stats.genextreme.isf(0.01, -0.15, 100, 20), 0, []
    threshold = stats.genextreme.isf(0.03, -0.15, 100, 20)
    for seed in range(12):
        gauged, old = np.split(gev_sample(0.15, 180, seed), [30])
        history = pe.Historical(threshold, 150, old[old > threshold])
        short, long = (
            pe.fit(gauged, historical=h, random_seed=1).return_level_table(100).loc[100]
            for h in (None, history)
        )
        covered += long["lower"] < truth < long["upper"]
        ratios.append((long["upper"] - long["lower"]) / (short["upper"] - short["lower"]))
    assert covered >= 10
    assert np.median(ratios) < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"historical": pe.Historical(160, (1990, 2001), {2000: 300})}, "2000 is already in the"),
        ({"historical": [pe.Historical(160, (1900, 1950))] * 2}, "periods cover 1900"),
        ({"historical": pe.Historical(160, 50, [(np.nan, 200)])}, "Cannot read"),
        ({"historical": pe.Historical(160, 50, [150])}, "not beyond the perception threshold"),
        ({"historical": pe.Historical(160, 2, 3)}, "cannot fall"),
        ({"historical": pe.Historical(160, (1900, 1950), {1800: 200})}, "outside the period"),
        ({"historical": pe.Historical(160, 50, [200]), "scale": "~ year"}, "needs dates"),
        ({"bounds": ("hi", "lo")}, "lower bound above"),
        ({"bounds": ("year", None)}, "both a value and bounds"),
    ],
)
def test_unsound_censoring_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pe.Model(CENSORED, "y", **{"bounds": ("lo", "hi"), **options})


def test_a_historic_peak_never_passes_as_an_ordinary_year():
    table = pd.DataFrame({"peak": gev_sample(0, 20, 1), "historic": [True] + [False] * 19})
    with pytest.raises(ValueError, match="marked as historic"):
        pe.Model(table, "peak")
    table.loc[0, "peak"] = np.nan
    with (
        pytest.warns(pe.DataWarning, match="Dropped 1 of 20"),
        pytest.warns(pe.DataWarning, match=r"pe.Historical"),
    ):
        pe.Model(table, "peak")
