"""Years that are made of seasons, and the words that go with a level."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import draws_of, gev_sample, made_up

import pymc_extremes as pe

DAYS = pd.date_range("1960-12-01", "2020-11-30")
RAIN = pd.Series(
    np.random.default_rng(2).exponential(np.where(DAYS.month.isin([6, 7, 8]), 12, 8)), DAYS
)
SEASONS = ["DJF", "MAM", "JJA", "SON"]
SMALL = {"random_seed": 1, "draws": 200}


@pytest.fixture(scope="module")
def seasonal():
    return pe.fit(pe.block_maxima(RAIN, block="season"), "~ season + year", **SMALL)


def law_of(fit, season, year):
    mu, slope, sigma, xi = draws_of(fit, "mu_Intercept", "mu_year", "sigma", "xi")
    own = [name for name in fit.idata["posterior"].data_vars if season in name]
    return stats.genextreme(-xi, mu + slope * year + sum(draws_of(fit, *own)), sigma)


def flat(draws):
    return draws.values.reshape(draws.shape[0] * draws.shape[1], -1)


def test_a_year_is_the_product_of_its_seasons(seasonal):
    for rows in ({"year": 2000}, {"year": 2000, "season": SEASONS}):
        level = flat(seasonal.return_levels(100, rows, over="season"))
        below = np.prod([law_of(seasonal, s, 2000).cdf(level) for s in SEASONS], axis=0)
        assert_allclose(below, 0.99, rtol=1e-10)
    below = np.prod([law_of(seasonal, s, 2000).cdf(90) for s in SEASONS], axis=0)
    assert_allclose(flat(seasonal.return_periods(90, rows, over="season")), 1 / (1 - below))
    predictive = seasonal.return_level_table(100, rows, over="season")["predictive"].item()
    periods = seasonal.return_periods(predictive, rows, over="season")
    assert (1 / periods).mean() == pytest.approx(0.01)


def test_one_row_is_that_season_once_a_year(seasonal):
    level = seasonal.return_levels(100, {"season": "JJA", "year": 2000}, over="season")
    assert_allclose(flat(level), law_of(seasonal, "JJA", 2000).isf(0.01))


def test_fitted_rows_labels_and_change(seasonal):
    table = seasonal.return_level_table(100, by="year", over="season")
    assert list(table.index.get_level_values("year")) == list(range(1961, 2021))
    assert_allclose(seasonal.return_level_table(100, over="season"), table)
    change = seasonal.change({"year": [2020, 1961]}, 100, over="season")
    assert_allclose(change["level_before"].median(), table.loc[(100, 2020), "median"])
    assert_allclose(flat(change["difference"]), -59 * draws_of(seasonal, "mu_year")[0], atol=1e-7)
    _, event = seasonal.change_data({"year": [2020, 1961]}, 100, over="season")
    assert event["median"][0] == pytest.approx(100, rel=0.01)


def test_a_gap_leaves_no_year_without_its_summer():
    table = pe.block_maxima(RAIN, block="season").table[["year", "season", "value"]]
    table = table[(table.year != 1990) | (table.season != "JJA")]
    fit = pe.fit(table, "value ~ season + year", blocks_per_year=4, **SMALL)
    fitted = fit.return_level_table(100, by="year", over="season").loc[(100, 1990)]
    assert_allclose(fitted, fit.return_level_table(100, {"year": 1990}, over="season").iloc[0])


def test_a_season_of_three_monthly_blocks_counts_three_times():
    table = pe.block_maxima(RAIN["1991":"2019"], block="month").table
    table = table.assign(summer=table.month.isin([6, 7, 8]))[["year", "summer", "value"]]
    fit = pe.fit(table, "value ~ summer", blocks_per_year=12, **SMALL)
    (slope,) = [name for name in fit.summary().index if "summer" in name]
    mu, extra, sigma, xi = draws_of(fit, "mu_Intercept", slope, "sigma", "xi")
    level = flat(fit.return_levels(100, over="summer"))
    dry, wet = (stats.genextreme.cdf(level, -xi, m, sigma) for m in (mu, mu + extra))
    assert_allclose(dry**9 * wet**3, 0.99, rtol=1e-10)


ANGLE = 2 * np.pi * np.arange(1, 121) / 12  # its cosine repeats only to rounding
INDEX = np.random.default_rng(3).normal(size=10).repeat(12) + np.sin(np.arange(120.0) ** 2)
A = np.random.default_rng(4).normal(20, 0.3, (1200, 1))


def monthly(per_year=12, **covariates):
    """A hand-written fit whose location is `A` plus its covariates, along a named dimension."""
    count = len(next(iter(covariates.values())))
    with pm.Model(coords={"time": range(count)}) as model:
        shift = sum(pm.Data(name, values, dims="time") for name, values in covariates.items())
        y = gev_sample(0, count, 1, 20 + sum(covariates.values()), 4)
        pe.GEV("y", pm.Normal("a", 20, 5) + shift, 4, 0, observed=y, dims="time")
    return pe.Fit.from_pymc(model, made_up(a=A[:, 0]), blocks_per_year=per_year)


def staying_below(level, shifts):
    """The chance for each draw, averaged over years, for shifts as (year, block)."""
    return stats.gumbel_r.cdf(level[..., None], A[..., None] + shifts, 4).prod(-1).mean(-1)


def test_months_that_repeat_only_to_rounding_are_twelve():
    fit = monthly(cos=6 * np.cos(ANGLE), sin=2 * np.sin(ANGLE))
    year = (6 * np.cos(ANGLE) + 2 * np.sin(ANGLE))[None, :12]
    for newdata in (None, {"cos": 6 * np.cos(ANGLE), "sin": 2 * np.sin(ANGLE)}):
        level = flat(fit.return_levels(100, newdata, over=["cos", "sin"]))
        assert_allclose(staying_below(level, year), 0.99)
    with pytest.raises(ValueError, match="make 30 blocks, but a year has 12"):
        fit.return_levels(100, {"cos": np.linspace(0.1, 0.9, 30), "sin": 0}, over=["cos", "sin"])


def test_an_index_is_averaged_over_the_fitted_years():
    trend, cycle = np.arange(120) // 12 / 5, 3 * np.cos(ANGLE)
    fit = monthly(index=3 * INDEX, trend=trend, cycle=cycle)
    years = (3 * INDEX + cycle).reshape(10, 12)
    with pytest.warns(pe.ModelWarning, match="averaged over the fitted years, leave that out"):
        fit.return_levels(2, {"index": 0, "trend": 0, "cycle": 0})
    change = fit.change({"trend": [0, 2]}, 2, over="index")
    assert_allclose(staying_below(flat(change["level_before"]), years), 0.5)
    assert_allclose(change["difference"], 2)
    each = fit.return_periods(35, over=["index", "cycle"])
    assert_allclose(each["trend"], trend[::12])
    assert_allclose(1 - 1 / flat(each)[:, -1], staying_below(np.full((1, 1), 35), years + 1.8))
    chosen = {"index": [1.0] * 12, "cycle": 0, "trend": 0}
    level = flat(fit.return_levels(2, chosen, over="index"))
    assert_allclose(staying_below(level, np.ones((1, 12))), 0.5)
    with pytest.warns(pe.ModelWarning, match="make 1 of a year's 12 blocks"):
        fit.return_levels(2, chosen | {"index": [1.0]}, over="index")


def test_a_yearly_index_is_averaged_and_not_multiplied():
    level = flat(monthly(1, index=INDEX[:40]).return_levels(10, over="index"))
    assert_allclose(staying_below(level, INDEX[:40, None]), 0.9)


def test_each_station_has_its_own_complete_years():
    x = np.r_[INDEX, 2 + INDEX[::-1]]
    table = {"year": np.tile(2000 + np.arange(120) // 12, 2), "site": np.repeat(["a", "b"], 120)}
    table = pd.DataFrame(table | {"x": x, "y": gev_sample(0, 240, 1, 20 + 3 * x, 4)}).iloc[5:]
    fit = pe.fit(table, "y ~ x + site", blocks_per_year=12, **SMALL)
    found = flat(fit.return_levels(2, by="site", over="x"))
    (name,) = [name for name in fit.summary().index if "site" in name]
    a, b, c, sigma, xi = (
        v[..., None] for v in draws_of(fit, "mu_Intercept", "mu_x", name, "sigma", "xi")
    )
    for k, years in enumerate([x[12:120], x[120:]]):
        law = stats.genextreme(-xi, a + k * c + b * years.reshape(-1, 12), sigma)
        assert_allclose(law.cdf(found[:, k, None, None]).prod(-1).mean(-1), 0.5)


def test_seasons_share_the_peaks():
    peaks = pe.peaks_over_threshold(RAIN, 50)
    peaks.table["summer"] = 1.0 * peaks.table["time"].dt.month.isin([6, 7, 8])
    fit = pe.fit(peaks, family="gpd", scale="~ summer", random_seed=1)
    a, b, xi, rate = draws_of(fit, "log_sigma_Intercept", "log_sigma_summer", "xi", "rate")
    level, share = flat(fit.return_levels(100, over="summer")), peaks.table["summer"].mean()
    dry, wet = (stats.genpareto.sf(level, xi, 50, np.exp(s)) for s in (a, a + b))
    assert_allclose(rate * ((1 - share) * dry + share * wet), 0.01)
    with pytest.warns(pe.ModelWarning, match='over="summer"'):
        fit.return_levels(100, {"summer": 1})


def test_without_over_a_seasonal_covariate_gets_a_warning(seasonal):
    row = {"season": "JJA", "year": 2000}
    for call in (
        lambda: seasonal.return_level_table(100, row),
        lambda: seasonal.return_periods(90, row),
        lambda: seasonal.design_life_level(row, 0.01),
        lambda: seasonal.return_levels_data(newdata=row),
    ):
        with pytest.warns(pe.ModelWarning, match=r'^season changes within.*over="season"'):
            call()
    seasonal.design_life_level(row, 0.01, per="block")
    with pytest.warns(pe.ModelWarning, match="No two rows differ only in season"):
        seasonal.return_levels(100, {"season": SEASONS, "year": range(2000, 2004)}, over="season")


def test_stations_and_a_trend_are_no_seasons():
    time = np.tile(np.arange(120) / 12, 2) + 2000
    data = {"year": time // 1, "t": time, "site": ["a"] * 120 + ["b"] * 120}
    fit = pe.fit(data | {"y": gev_sample(0, 240, 1)}, "y ~ t + site", blocks_per_year=12, **SMALL)
    assert len(fit.return_level_table(100, {"t": 2005, "site": "a"})) == 1


def test_a_covariate_far_outside_its_range_gets_a_word(trend):
    trend.return_level_table(100, {"year": 2050})
    for call in (trend.return_levels, trend.return_level_table, trend.return_levels_data):
        with pytest.warns(pe.ModelWarning, match=r"year = 2200 is far outside.*1897 to 1989"):
            call(100, {"year": 2200})


def test_a_negative_level_of_a_positive_record_gets_a_warning():
    lows = 10 * stats.weibull_min.rvs(1.2, size=25, random_state=1)
    with pytest.warns(pe.ModelWarning, match=r"below zero.*floor=0"):
        pe.fit(lows, minima=True, **SMALL).return_level_table(1000)
    assert pe.fit(lows, minima=True, floor=0, **SMALL).return_levels(1000).min() == 0


def test_levels_by_annual_exceedance_probability(stationary, rain_peaks):
    assert_allclose(stationary.aep_table([0.1, 0.01]), stationary.return_level_table([10, 100]))
    peaks = pe.fit(rain_peaks, family="gpd", **SMALL)
    median = peaks.return_level_table(-1 / np.log(0.5))["median"].item()
    assert peaks.aep_table(0.5)["median"].item() == pytest.approx(median)
    curve = peaks.return_levels_data(aep=True).model
    assert_allclose(curve["aep"], 1 - np.exp(-1 / curve["period"]))
    with pytest.raises(ValueError, match=r"1% is 0.01"):
        stationary.aep_table(1)


def test_an_impossible_event_is_reported_with_its_share():
    with pm.Model() as model:
        mu = pm.Normal("a") + 2 * pm.Data("x", np.linspace(0, 1, 20))
        pe.GEV("y", mu, 1, -0.25, observed=gev_sample(-0.25, 20, 1, 30, 0.5))
    a = np.random.default_rng(1).permutation(np.linspace(29, 33, 2000))
    fit, rows = pe.Fit.from_pymc(model, made_up(a=a)), {"x": [0, 1]}
    # The end point is a + 4 before and a + 6 after.
    with pytest.warns(pe.ModelWarning, match=r"impossible.* 75% of the draws before and in 25%"):
        change = fit.change(rows, levels=36)
    assert change["impossible_both"].item() == 0.25
    assert_allclose(change["difference"], 2)
    with pytest.warns(pe.ModelWarning, match=r"undefined .* 25%"):
        ratio = pe.summarise(change).loc["probability_ratio"].iloc[0]
    assert ratio["undefined"] == 0.25 and ratio["median"] == np.inf and ratio["lower"] > 1
    change = fit.change(rows, 10)
    assert_allclose(change["percent"], 100 * (change["level_after"] / change["level_before"] - 1))
    legend = [text.get_text() for text in fit.plot_change(rows, level=36).get_legend().get_texts()]
    assert "75%" in legend[0] and "25%" in legend[1] and legend[2] == "The event, 36"


def test_a_result_beyond_the_limit_is_refused_at_once(trend):
    with pytest.raises(ValueError, match=r"limit is 1,000,000,000.*return_level_table"):
        trend.return_levels(np.arange(2, 1002), {"year": np.linspace(1900, 1990, 1000)})
