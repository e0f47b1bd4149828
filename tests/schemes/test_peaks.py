"""Peaks whose threshold, rate and size vary: likelihoods, levels and what maxima have too."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import VALIDATION, made_up, validation

import pymc_extremes as pe
from pymc_extremes.storage.origin import Origin

DAYS = pd.date_range("1981", "2020-12-31")
WINTER = DAYS.month.isin([12, 1, 2])
WAVE = "np.cos(2 * np.pi * day_of_year / 365.25)"
QUICK = {"random_seed": 1, "draws": 250}


def noise(seed, scale=1.0, days=DAYS):
    return pd.Series(
        scale * np.random.default_rng(seed).exponential(size=len(days)), days, name="y"
    )


def with_draws(model, **values):
    """A fit whose draws are the given values."""
    idata = made_up(**{k: np.broadcast_to(np.float64(v), 40).copy() for k, v in values.items()})
    for rv in model.pymc.free_RVs:
        assert rv.name in values, rv.name
    return pe.Fit(Origin.of_model(model._model, idata, 0), idata)


def medians(table):
    return table["median"].to_numpy()


@pytest.fixture(scope="module")
def stormy_winters():
    return pe.peaks_over_threshold(noise(1, np.where(WINTER, 1.0, 0.6)), 3)


@pytest.fixture(scope="module")
def by_season(stormy_winters):
    return pe.fit(stormy_winters, family="gpd", rate="~ season", scale="~ season", **QUICK)


def test_the_year_integrates_rate_scale_and_threshold():
    c = np.cos(2 * np.pi * (np.arange(3650) + 0.5) / 365)
    table = pd.DataFrame(
        {"y": 20 + 5 * c + 8 * (noise(2).array[:3650] - 3), "c": c, "u": 20 + 5 * c}
    )
    peaks = pe.peaks_over_threshold(table, "u", column="y", per_year=365)
    model = pe.Model(peaks, family="gpd", rate="~ c", scale="~ c")
    mean = {role: p.design.centres for role, p in model._structure.predictors.items()}
    rate, sigma = 10 / special.i0(1) * np.exp(mean["rate"][0]), 8 * np.exp(0.4 * mean["scale"][0])
    fit = with_draws(model, rate=rate, log_rate_c=1, sigma=sigma, log_sigma_c=0.4, xi=0.1)
    assert 1 / fit.return_periods(60).median() == pytest.approx(0.453369, abs=1e-6)
    assert_allclose(fit.return_level_table(100), 127.9524, atol=1e-4)
    assert_allclose(fit.aep_table(0.01), 127.8442, atol=1e-4)
    assert_allclose(fit.design_life_level(1, 0.01), 127.8442, atol=1e-4)
    # The threshold is 25 in midwinter.
    with pytest.warns(pe.ModelWarning, match="short of the threshold"):
        assert np.isnan(fit.return_periods([24, 26])).any(("chain", "draw")).values.tolist() == [
            1,
            0,
        ]


def test_a_seasonal_rate_is_the_count_over_the_time_observed():
    series = noise(1, np.where(WINTER, 1.0, 0.6))[~(WINTER & (DAYS.year % 2 == 0))]
    with pytest.warns(pe.DataWarning, match="weighed"):
        peaks = pe.peaks_over_threshold(series, 3)
    flat, seasonal = (pe.Model(peaks, family="gpd", rate=f).mle() for f in (None, "~ season"))
    season = series.index.month % 12 // 3
    rates = (series > 3).groupby(season).sum() / pd.Series(
        1 / (365 + series.index.is_leap_year)
    ).groupby(season).sum()
    found = seasonal.params.filter(like="log_rate").to_numpy()
    assert_allclose(np.exp(found[0] + np.r_[0, found[1:]]), rates, rtol=1e-5)
    assert seasonal.return_level(100) == pytest.approx(flat.return_level(100), rel=1e-3)


def test_the_whole_year_is_the_default(by_season):
    whole = by_season.return_level_table([0.5, 100])
    truth = [
        optimize.brentq(lambda x, t=t: 90.25 * np.exp(-x) + 275 * np.exp(-x / 0.6) - 1 / t, 0, 30)
        for t in (0.5, 100)
    ]
    assert (whole["lower"] < truth).all() and (truth < whole["upper"]).all()
    for over in ("season", "day_of_year"):
        assert by_season.return_level_table([0.5, 100], over=over).equals(whole)
    # The seasons' frequencies add up to the year's.
    alone = [
        by_season.return_periods(5, {"season": s}, over="season")
        for s in ("DJF", "MAM", "JJA", "SON")
    ]
    assert_allclose(sum(1 / periods for periods in alone), 1 / by_season.return_periods(5))
    with pytest.warns(pe.ModelWarning, match="hold all year"):
        assert len(by_season.return_level_table(100, by="season")) == 4


def test_a_seasonal_fit_is_saved_whole(by_season, tmp_path):
    by_season.save(tmp_path / "fit.nc")
    again = pe.load(tmp_path / "fit.nc")
    assert again.return_level_table(50).equals(by_season.return_level_table(50))
    assert again.check().message == by_season.check().message


def test_scores_and_checks_see_when_the_peaks_come(stormy_winters, by_season):
    flat = pe.fit(stormy_winters, family="gpd", scale="~ season", **QUICK)
    assert "share of the peaks is not" in flat.check().message
    assert by_season.check().ok
    table = pe.compare({"flat": flat, "seasonal": by_season})
    counts, time = stormy_winters.table["season"].value_counts(sort=False), [90.25, 92, 92, 91]
    gain = counts @ np.log(counts / counts.sum() / time * 365.25)
    assert table["elpd"]["seasonal"] - table["elpd"]["flat"] == pytest.approx(gain - 3, abs=2)


def test_a_rising_sea_moves_the_rate():
    days = pd.date_range("1951", "2020-12-31")
    sea = 1 + 0.005 * (days.year + days.day_of_year / 365.25 - 2020.5) + noise(1, 0.12, days)
    peaks, at = pe.peaks_over_threshold(sea, 1.45), {"year": np.array([1951, 2020, 2050])}
    truth = 1 + 0.005 * (at["year"] - 2020) + 0.12 * np.log(2 * 365.25)
    with pytest.warns(pe.ModelWarning, match='rises with year.*rate="~ year"'):
        pe.Model(peaks, family="gpd", scale="~ year")
    pe.Model(peaks, family="gpd", scale="~ year", rate="~ 1")
    pe.Model(pe.peaks_over_threshold(noise(1), 4), family="gpd", scale="~ year")
    for model in ({"family": "gpd", "rate": "~ year"}, {"family": "pp", "formula": "~ year"}):
        fit = pe.fit(peaks, **model, **QUICK)
        with pytest.warns(pe.ModelWarning, match="1 of the 6 levels.*short of the threshold"):
            table = fit.return_level_table([2, 100], at)
        # The point process's 2-year level is the median annual maximum, passed log 2 times a year.
        lower = 0.12 * np.log(2 * np.log(2)) * (model["family"] == "pp")
        assert_allclose(medians(table.loc[2])[1:], truth[1:] - lower, atol=0.07)
        assert np.isnan(table.loc[(2, 0), ["lower", "mean"]]).all()
        assert np.isfinite(table.drop((2, 0))).all(axis=None)
    rising = pe.peaks_over_threshold(sea, pe.Quantile(0.98, "~ year"))
    fit = pe.fit(rising, family="gpd", **QUICK)
    assert_allclose(medians(fit.return_level_table(2, at)), truth, atol=0.05)


def test_periods_of_a_year_or_less():
    fit = pe.fit(noise(1, 10), family="gpd", threshold=34, **QUICK)
    table = fit.return_level_table([1, 0.25])
    assert_allclose(medians(table), 10 * np.log([365.25, 365.25 / 4]), rtol=0.03)
    assert_allclose(fit.return_periods(medians(table)).median(("chain", "draw")), [1, 0.25], 1e-3)
    with pytest.raises(ValueError, match="below the threshold"):
        fit.return_level_table(0.01)
    with pytest.raises(ValueError, match="positive"):
        fit.return_level_table(0)


@pytest.mark.parametrize("years", [40, 160, dict.fromkeys("abcd", 40)])
def test_each_station_has_its_own_rate(years):
    rng, counts = np.random.default_rng(1), [120, 120, 120, 400]
    table = pd.DataFrame({"station": np.repeat(list("abcd"), counts)})
    table = table.assign(year=rng.integers(1981, 2021, 760), rain=20 + rng.exponential(5, 760))
    options = {"threshold": 20, "years_observed": years, "priors": {"xi": 0}}
    mle = pe.Model(table, "rain ~ 1", family="gpd", scale="~ station", **options).mle()
    excess = table.groupby("station")["rain"].mean() - 20
    levels = mle.return_level(10, {"station": list("abcd")})
    assert_allclose(levels, 20 + excess * np.log(np.array(counts) / 4), rtol=1e-5)


@pytest.mark.parametrize("listed", [False, True])
def test_a_threshold_by_row_shifts_the_law(listed):
    normal = pd.Series(20 + 10 * np.sin(2 * np.pi * DAYS.day_of_year / 365.25), DAYS)
    table = pd.DataFrame({"heat": normal + noise(1), "u": normal + 4})
    peaks = table.query("heat > u")
    data, options = (peaks, {"years_observed": 40}) if listed else (table, {})
    mle = pe.Model(data, "heat ~ 1", family="gpd", threshold="u", **options).mle()
    xi, _, sigma = stats.genpareto.fit(peaks["heat"] - peaks["u"], floc=0)
    assert_allclose(mle.params, [sigma, xi], atol=1e-4)
    starts = (peaks if listed else table)["u"]
    passing = stats.genpareto.sf(mle.return_level(100), xi, starts, sigma).mean() * len(peaks) / 40
    assert passing == pytest.approx(0.01, rel=5e-3)


def test_the_point_process_takes_covariates_within_the_year():
    days = DAYS[:3652]
    table = pd.DataFrame({"x": np.random.default_rng(3).normal(size=len(days))}, days)
    table["y"] = 0.5 * table["x"] + noise(4, days=days)
    peaks = pe.peaks_over_threshold(table, 3, column="y")
    mle = pe.Model(peaks, "~ x", family="pp").mle()
    mu, sigma, xi = mle.params.iloc[0] + mle.params["mu_x"] * table["x"], *mle.params.iloc[2:]
    rate = -stats.genextreme.logcdf(3, -xi, mu, sigma) / (365 + days.is_leap_year)
    own = stats.genextreme(-xi, mu[table["y"] > 3], sigma)
    values = peaks.table["value"].to_numpy()
    assert mle.nll == pytest.approx(rate.sum() - (own.logpdf(values) - own.logcdf(values)).sum())
    apart = pe.peaks_over_threshold(table["y"], 3)
    assert pe.Model(apart, "~ x", family="pp", covariates=table[["x"]]).mle().nll == pytest.approx(
        mle.nll
    )
    # Its 3,652 parts are thinned.
    fit = with_draws(
        pe.Model(peaks, "~ x", family="pp"),
        mu=mu.mean(),
        mu_x=mle.params["mu_x"],
        sigma=sigma,
        xi=xi,
    )
    level = fit.return_level_table(100, over="x")["median"].item()
    assert stats.genextreme.logcdf(level, -xi, mu, sigma).mean() == pytest.approx(
        np.log(0.99), 2e-3
    )


def test_the_size_follows_direction_and_the_rate_the_season():
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"west": rng.random(len(DAYS)) < 0.3}, DAYS)
    table["y"] = noise(6, np.where(WINTER, 1.0, 0.7) * (1 + 0.3 * table["west"]))
    peaks = pe.peaks_over_threshold(table, 4, column="y")
    model = pe.Model(peaks, family="gpd", rate=f"~ {WAVE}", scale="~ west")
    slopes = {p.slopes[0]: 0.5 for p in model._structure.predictors.values() if p.slopes}
    fit = with_draws(model, rate=3, sigma=1, xi=0, **slopes)
    wave, west = np.cos(2 * np.pi * DAYS.day_of_year / 365.25), peaks.table["west"]
    rate = 3 * np.exp(0.5 * (wave - np.mean(np.unique(wave)))).to_numpy().mean()
    expected = rate * np.exp(-4 / np.exp(0.5 * (west - west.mean()))).mean()
    assert 1 / fit.return_periods(8, over="west").median() == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("family", ["gpd", "pp"])
def test_caps_and_history_have_their_likelihood(family):
    with pytest.warns(pe.DataWarning, match="cap=6"):
        pe.Model(pe.peaks_over_threshold(noise(7).clip(upper=6), 4.5), family=family)
    peaks = pe.peaks_over_threshold(noise(7).clip(upper=8), 4.5, cap=8)
    history = pe.Historical(9, (1881, 1990), {1900: 11.0, 1920: None, 1950: (9.5, 10.5)})
    model = pe.Model(peaks, family=family, historical=history)
    values = peaks.table["value"]

    def nll(x):
        rate, law = np.exp(x[0]), stats.genpareto(x[2], 4.5, np.exp(x[1]))
        sizes = np.where(values < 8, law.logpdf(values), law.logsf(8)).sum()
        old = law.logpdf(11) + law.logsf(9) + np.log(law.sf(9.5) - law.sf(10.5))
        return rate * (40 + 100 * law.sf(9)) - (len(values) + 3) * x[0] - sizes - old

    log_rate, log_sigma, xi = optimize.minimize(
        nll, [1.4, 0, 0.05], method="Nelder-Mead", tol=1e-9
    ).x
    frequency = 0.01 if family == "gpd" else -np.log(0.99)
    level = stats.genpareto.isf(frequency / np.exp(log_rate), xi, 4.5, np.exp(log_sigma))
    assert model.mle().return_level(100) == pytest.approx(level, rel=1e-5)
    fit = model.fit(**QUICK)
    assert fit.return_level_table(100)["median"].item() == pytest.approx(level, rel=0.03)
    assert fit.check().ok
    assert fit.idata["observed_data"]["peak_count"].sum() == len(values) + 3
    assert fit.return_levels_data().observed["period"].max() == pytest.approx(140, rel=0.1)


@pytest.mark.parametrize("cluster", ["year", "storm"])
def test_copies_of_a_station_add_nothing_once_clustered(cluster):
    one = noise(8).to_frame().assign(storm=np.arange(len(DAYS))).rename_axis("time").reset_index()
    copies = pd.concat([one.assign(station=name) for name in "abc"])
    peaks = [pe.peaks_over_threshold(table, 4.5, column="y") for table in (one, copies)]
    peaks[1] = replace(peaks[1], table=peaks[1].table.assign(storm=-peaks[1].table["storm"]))
    alone = pe.fit(peaks[0], family="gpd", random_seed=1).summary()["sd"]
    pooled = pe.fit(peaks[1], family="gpd", cluster=cluster, random_seed=1).summary()["sd"]
    # Without the allowance the ratio is 0.58.
    assert ((pooled / alone).between(0.8, 1.4)).all(), pooled / alone


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"family": "pp", "rate": "~ year"}, 'is for family="gpd"'),
        ({"rate": 3}, "priors="),
        ({"rate": "~ mark"}, "times without peaks"),
        ({"rate": "~ x", "covariates": pd.DataFrame({"year": [1981], "x": [1.0]})}, "1982"),
        ({"historical": pe.Historical(2, 50)}, "short of the threshold"),
        ({"historical": pe.Historical(9, (1900, 1950)), "rate": "~ season"}, "within the year"),
        ({"threshold": 5}, "disagrees"),
    ],
)
def test_refusals(stormy_winters, options, said):
    peaks = replace(
        stormy_winters, table=stormy_winters.table.assign(mark=lambda t: t["value"] % 1)
    )
    with pytest.raises((ValueError, TypeError), match=said):
        pe.Model(peaks, **{"family": "gpd"} | options)


def test_fort_collins_harmonic_point_process_is_ismevs():
    rain = validation("fort_collins_daily.csv")[["precip_in"]]
    peers = json.loads((VALIDATION.parent / "reference_peers.json").read_text())
    ismev = peers["peaks"]["fort_collins_rain_harmonic"]
    angle = 2 * np.pi * np.arange(1, len(rain) + 1) / 365.25
    table = rain.assign(sin=np.sin(angle), cos=np.cos(angle))
    peaks = pe.peaks_over_threshold(table, 0.395, column="precip_in", per_year=365.25)
    mle = pe.Model(peaks, "~ sin + cos", family="pp", scale="~ sin + cos").mle()
    assert mle.nll == pytest.approx(ismev["nllh"], abs=5e-4)  # which has seven digits
    assert_allclose(mle.params, list(ismev["mle"].values()), atol=1e-3)
    assert_allclose(mle.se, list(ismev["se"].values()), rtol=0.01)
    assert_allclose(mle.return_level(ismev["periods"]), ismev["level"], rtol=1e-3)


def test_one_threshold_and_many_do_not_share_a_graph():
    for threshold in (4, pd.Series(4 + np.arange(12) / 12, pd.RangeIndex(1, 13, name="month"))):
        fit = pe.fit(noise(9), family="gpd", threshold=threshold, **QUICK)
        assert fit.summary()["median"]["sigma"] == pytest.approx(1, abs=0.3)


def test_a_rate_with_a_trend_and_a_season_is_a_poisson_regression():
    series = noise(10) + 0.02 * (DAYS.year - 2000) + WINTER
    mle = pe.Model(series, family="gpd", threshold=4, rate="~ year + season").mle()
    x = np.column_stack([DAYS.year - 2000, pd.get_dummies(DAYS.month % 12 // 3)]).astype(float)
    days = 365 + DAYS.is_leap_year
    found = optimize.root(lambda b: x.T @ ((series > 4) - np.exp(x @ b) / days), [0, 2, 2, 2, 2]).x
    assert mle.params["log_rate_year"] == pytest.approx(found[0], rel=1e-4)
    level = mle.return_level(10, {"year": 2000}).item()
    passing = stats.genpareto.sf(level, mle.params["xi"], 4, mle.params["sigma"])
    assert passing * np.exp(found[1:]) @ [90.25, 92, 92, 91] / 365.25 == pytest.approx(0.1, 1e-3)


def test_months_pick_a_part_of_the_year_in_a_model_of_seasons(by_season):
    def frequency(**part):
        return 1 / by_season.return_periods(5, part, over=list(part))

    assert_allclose(frequency(month=[12, 1, 2]), frequency(season="DJF"))
    assert_allclose(frequency(month=6), frequency(season="JJA") * 30 / 92, rtol=1e-3)
    with pytest.raises(ValueError, match="by month or by season"):
        frequency(day_of_year=range(152, 244))
    with pytest.raises(ValueError, match="never observed"):
        frequency(month=[12, 13])
    with pytest.warns(pe.ModelWarning, match="no month, so the result is of the whole year"):
        by_season.return_level_table(100, {"month": 6})


@pytest.mark.parametrize(
    "part", [{"month": [5, 6, 7]}, {"season": "JJA"}, {"day_of_year": range(152, 244)}]
)
def test_with_one_rate_a_part_of_the_year_has_its_share_of_the_peaks(part):
    peaks = pe.peaks_over_threshold(noise(2, np.where(DAYS.month == 7, 0.01, 1)), 5)
    fitted = pe.fit(peaks, family="gpd", scale=f"~ {WAVE}", priors={"rate": 2}, **QUICK)
    ((name, values),) = part.items()
    share = peaks.table[name].isin(np.atleast_1d(values)).mean()
    assert_allclose(1 / fitted.return_periods(5, part, over=name), 2 * share)
    with pytest.raises(ValueError, match="No peak fell"):
        fitted.return_level_table(100, {"month": 7}, over="month")


def test_sites_that_share_a_rate_are_warned_of_if_their_counts_differ():
    def peaks(shift):
        table = pd.DataFrame({"a": noise(1), "b": noise(2) + shift})
        return pe.peaks_over_threshold(table, 5, column=["a", "b"])

    for family, cure in (("gpd", 'rate="~ C'), ("pp", "to the formula")):
        pe.Model(peaks(0), family=family)
        with pytest.warns(pe.ModelWarning, match=f"one rate.*{cure}"):
            pe.Model(peaks(1), family=family)
    with pytest.warns(pe.ModelWarning, match="one rate.*to rate="):
        pe.Model(peaks(1), family="gpd", rate="~ year")
    for rate in ("~ 1", "~ C(station)"):
        pe.Model(peaks(1), family="gpd", rate=rate)


def test_a_few_peaks_at_the_top_of_the_gauge_are_noticed():
    with pytest.warns(pe.DataWarning, match="cap=7.5"):
        pe.Model(pe.peaks_over_threshold(noise(7).round(1).clip(upper=7.5), 3.95), family="gpd")


def test_a_peak_that_barely_passes_its_threshold_is_no_outlier():
    series = noise(3)
    series.iloc[100] = 5 + 1e-8
    fitted = pe.fit(pe.peaks_over_threshold(series, 5), family="gpd", **QUICK)
    assert "so mild" not in fitted.check().message


def test_the_peaks_of_the_whole_year_are_not_drawn_against_one_season(by_season):
    assert by_season.return_levels_data(newdata={"season": "JJA"}, over="season")[1].empty
    assert len(by_season.return_levels_data(over="season")[1])
