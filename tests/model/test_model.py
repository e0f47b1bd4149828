"""Building and fitting models, and what is refused on the way."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import draws_of, gev_sample, validation

import pymc_extremes as pe


@pytest.mark.parametrize("family", ["gev", "bgev"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-4, 0), (1e6, 0), (1, 1e4)])
def test_units_do_not_matter(sea_levels, family, factor, shift):
    plain, moved = (
        pe.fit(y, family=family, random_seed=1).return_level_table([10, 100])
        for y in (sea_levels, sea_levels * factor + shift)
    )
    np.testing.assert_allclose((moved - shift) / factor, plain, rtol=1e-6)


def test_the_origin_of_a_covariate_does_not_matter(fremantle, trend):
    shifted = pe.fit(
        fremantle.assign(year=fremantle.year - 1896), "sea_level_m ~ year", random_seed=1
    )
    np.testing.assert_allclose(
        shifted.return_level_table(100, {"year": 104}),
        trend.return_level_table(100, {"year": 2000}),
        rtol=1e-8,
    )
    mu, intercept, slope = draws_of(trend, "mu", "mu_Intercept", "mu_year")
    np.testing.assert_allclose(intercept + slope * fremantle.year.mean(), mu)


def test_the_record_on_which_scipy_fails():
    y = stats.genextreme.rvs(c=-0.25, loc=800, scale=250, size=40, random_state=11)
    level = pe.fit(y, random_seed=1).return_level_table(100).loc[100]
    assert level["lower"] < 2958 < level["upper"]
    assert level["median"] == pytest.approx(2958, rel=0.25)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([3.0] * 20, "constant"),
        ([1.0, 2, 3, 4], "at least 5"),
        ([], "at least 5"),
        ([1, 2, 3, 4, 5, np.inf], "infinite at row 5"),
        (["1", "2", "3", "4", "5"], "holds text"),
        (pd.Series([1.0, 2, "n/a", 4, 5, 6]), "text, such as 'n/a'"),
        ([5, 6, 7, 8, 9, -9999], "code for a missing value"),
        (np.ones((10, 3)), "fit_sites"),
        ("floods.csv", "read_table"),
        ([True, False] * 5, "must hold numbers"),
        (pd.DataFrame({"a": range(9), "b": range(9)}), "Name the response"),
        (pd.Series(np.arange(900.0), pd.date_range("2000", periods=900)), "block_maxima"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pe.Model(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gve"}, "Did you mean 'gev'.*bgev"),
        ({"formula": "sea_level ~ year"}, "Did you mean 'sea_level_m'"),
        ({"formula": "sea_level_m ~ yaer"}, "Did you mean 'year'"),
        ({"priors": {"sigam": 1}}, "Did you mean 'sigma'.*mu"),
        ({"priors": {"sigma": -1}}, "outside its range"),
        ({"priors": {"xi": "wide"}}, "finite number"),
        ({"priors": {"xi": pm.Normal.dist(shape=2)}}, "one continuous distribution"),
        ({"priors": {"xi": -0.1}, "family": "bgev"}, "outside its range"),
        ({"priors": {"xi": pm.Normal.dist()}, "shape": "~ soi"}, "bounds of its prior"),
        ({"formula": "sea_level_m ~ year", "priors": {"mu": 1, "mu_Intercept": 1}}, "each other"),
        ({"formula": "sea_level_m ~ year + I(2 * year - 1)"}, "collinear.*year"),
        ({"formula": "sea_level_m ~ I(0 * year)"}, "collinear"),
        ({"formula": "sea_level_m ~ 0 + year"}, "no intercept"),
        ({"formula": "sea_level_m ~ np.log(soi)"}, "not finite"),
        ({"formula": "sea_level_m ~ year +"}, "Cannot read"),
        ({"formula": "sea_level_m ~ rw1(year):soi"}, "stand alone"),
        ({"formula": "sea_level_m ~ rw1(year, 3)"}, "Write the rw1 term"),
        ({"formula": "sea_level_m ~ ar(soi)", "scale": "y ~ soi"}, "no left side"),
        ({"p_a": 0.1}, "belongs to"),
        ({"family": "bgev", "p_a": 0.3}, "p_a < p_b"),
        ({"blocks_per_year": 0}, "positive"),
        ({"threshold": 1.5}, "does not apply"),
        ({"family": "gpd"}, "years_observed"),
    ],
)
def test_bad_models_are_refused_with_the_choices(fremantle, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pe.Model(fremantle, **{"formula": "sea_level_m", **options})


@pytest.mark.parametrize(
    "term",
    ["print(year)", "year.__class__", "I(year.sum())", "np.load(year)", "I([v for v in year])"],
)
def test_a_formula_holds_only_arithmetic(fremantle, term):
    with pytest.raises(ValueError, match=r"as a column|Unknown column"):
        pe.Model(fremantle, f"sea_level_m ~ {term}")


def test_missing_rows_are_dropped_together_and_counted(fremantle):
    holed = fremantle.copy()
    holed.loc[[0, 1], "sea_level_m"], holed.loc[[1, 5], "soi"] = np.nan, np.nan
    with pytest.warns(pe.DataWarning, match=r"Dropped 3 of 86 .*2 in sea_level_m, 2 in soi"):
        model = pe.Model(holed, "sea_level_m", scale="~ soi")
    assert model.mle().nll == pe.Model(holed.dropna(), "sea_level_m", scale="~ soi").mle().nll


def test_every_form_of_a_record_gives_the_same_fit(sea_levels, stationary):
    expected = stationary.return_level_table(100)
    forms = [
        sea_levels.tolist(),
        sea_levels.astype("Float64"),
        xr.DataArray(sea_levels.to_numpy(), dims="year"),
        pe.datasets.load("portpirie"),
        sea_levels.to_numpy()[:, None],
    ]
    for data in forms:
        np.testing.assert_array_equal(pe.fit(data, random_seed=1).return_level_table(100), expected)
    with pytest.warns(pe.DataWarning, match="Dropped 1 of 66"):
        pe.Model(np.ma.masked_equal([*sea_levels, 1e20], 1e20))


def test_coefficients_are_recovered_in_the_users_units():
    rng, n = np.random.default_rng(1), 1500
    data = pd.DataFrame(
        {
            "x": rng.normal(50, 10, n),
            "rain mm": rng.uniform(0, 500, n),
            "side": rng.choice(["e", "w"], n),
        }
    )
    mu = 10 + 0.4 * data.x + (data.side == "w") * (3 + 0.1 * data.x)
    xi = -1 + 2 * stats.logistic.cdf(-0.3 + 0.002 * data["rain mm"])
    data["y"] = gev_sample(xi, n, 1, mu, np.exp(-1 + 0.02 * data.x))
    fit = pe.fit(data, "y ~ x * side", scale="~ x", shape="~ `rain mm`", random_seed=1)
    truth = {
        "mu_Intercept": 10,
        "mu_x": 0.4,
        "mu_side[T.w]": 3,
        "mu_x:side[T.w]": 0.1,
        "log_sigma_Intercept": -1,
        "log_sigma_x": 0.02,
        "logit_xi_Intercept": -0.3,
        "logit_xi_rain mm": 0.002,
    }
    summary = fit.summary().loc[list(truth)]
    assert (np.abs(summary["mean"] - pd.Series(truth)) < 3.5 * summary["sd"]).all()
    row = {"x": 60, "rain mm": 100, "side": "w"}
    expected = stats.genextreme.isf(0.1, 1 - 2 * stats.logistic.cdf(-0.1), 43, np.exp(0.2))
    assert fit.return_level_table(10, row)["median"].item() == pytest.approx(expected, abs=0.3)
    with pytest.raises(ValueError, match="not in the fitted data"):
        fit.return_levels(10, row | {"side": "n"})
    with pytest.raises(ValueError, match="newdata has no side"):
        fit.return_levels(10, {"x": 1, "rain mm": 1})


def test_splines_and_transforms_keep_their_fitted_state(fremantle):
    fit = pe.fit(fremantle, "sea_level_m ~ bs(year, df=4) + scale(soi)", random_seed=1)
    np.testing.assert_allclose(
        fit.return_levels(50, fremantle[3:6]), fit.return_levels(50)[..., 3:6]
    )
    with pytest.raises(ValueError, match="Cannot compute"):
        fit.return_levels(50, {"year": 2100, "soi": 0})


def test_many_columns_keep_their_names_and_their_own_priors():
    data = pd.DataFrame({"site": np.repeat(list("abcdefghijkl"), 30), "y": gev_sample(0, 360, 1)})
    model = pe.Model(data, "y ~ site", priors={"mu_site[T.c]": 0})
    estimate = model.mle().params
    assert len(model.pymc.free_RVs) == 4
    assert estimate["mu_site[T.c]"] == 0
    merged = pe.Model(data.replace("c", "a"), "y ~ site").mle().params
    np.testing.assert_allclose(estimate[merged.index], merged, atol=1e-4)


def test_priors_act_in_the_users_units_and_are_printed(fremantle):
    shared = pm.Normal.dist(0.01, 1e-6)
    priors = {
        "mu_year": shared,
        "mu_soi": shared,
        "mu_Intercept": pm.StudentT.dist(5, mu=-18, sigma=5),
        "sigma": pm.Normal.dist(0.2, 1),
        "xi": 0,
    }
    model = pe.Model(fremantle, "sea_level_m ~ year + soi", priors=priors)
    for text in (
        "mu_year       Normal(0.01, 1e-06)",
        "TruncatedNormal(0.2, 1, 0, inf)",
        "fixed at 0",
        "heavy tail",
    ):
        assert text in repr(model)
    # The sea rose by 0.002 a year, thousands of this prior's widths from 0.01.
    with pytest.warns(pe.ModelWarning, match=r"mu_year would be about 0\.00[12].*dist\(0\.00[12]"):
        fit = model.fit(random_seed=1)
    np.testing.assert_allclose(
        fit.summary().loc[["mu_year", "mu_soi", "xi"], "median"], [0.01, 0.01, 0], atol=1e-6
    )
    a, b, c, sigma = draws_of(fit, "mu_Intercept", "mu_year", "mu_soi", "sigma")
    expected = stats.gumbel_r.isf(0.01, a + 1950 * b + c, sigma)
    np.testing.assert_allclose(
        fit.return_levels(100, {"year": 1950, "soi": 1}).values.reshape(-1, 1), expected
    )


def test_the_default_tail_priors(sea_levels):
    assert pe.Model(sea_levels).priors["xi"] == "PCTail(2, -1, 1)"
    assert pe.Model(sea_levels, family="bgev").priors["xi"] == "PCTail(7, 0, 0.5)"
    ggev = pe.Model(
        sea_levels, family="ggev", priors={"delta": 0.1, "xi": pe.PCTail.dist(5, 0, 0.4)}
    )
    assert ggev.priors["tail_index"] == "PCTail(5, 0, 0.4)"
    with pytest.warns(pe.ModelWarning, match="reject the prior on tail_index"):  # it is bounded
        (xi,) = draws_of(ggev.fit(random_seed=1), "xi")
    assert 0 < xi.min() < xi.max() < 0.04


def test_the_pymc_model_is_ordinary_and_generative(fremantle):
    model = pe.Model(fremantle, "sea_level_m ~ year")
    with model.pymc:
        prior = pm.sample_prior_predictive(
            20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        idata = pe.sample(random_seed=1)
    assert prior["prior_predictive"]["sea_level_m"].shape == (1, 20, 86)
    np.testing.assert_allclose(
        pe.Fit.from_pymc(model.pymc, idata).return_levels(100),
        model.fit(random_seed=1).return_levels(100),
    )


@pytest.mark.parametrize(
    "options", [{}, {"family": "bgev"}, {"family": "tgev", "priors": {"lam": 0.5}}]
)
def test_minima_keep_the_users_sign(fremantle, trend, options):
    flipped = fremantle.assign(sea_level_m=-fremantle.sea_level_m)
    low, high = (
        pe.Model(d, "sea_level_m ~ year", minima=m, **options).fit(random_seed=1)
        for d, m in ((flipped, True), (fremantle, False))
    )
    ours, theirs = (
        low.return_level_table(100, {"year": 1950}),
        high.return_level_table(100, {"year": 1950}),
    )
    np.testing.assert_allclose(
        ours, -theirs[["median", "mean", "upper", "lower", "predictive"]], rtol=0.015
    )
    slope = next(name for name in low.summary().index if name.endswith("_year"))
    assert low.summary().loc[slope, "upper"] < 0
    assert low.idata["posterior_predictive"]["sea_level_m"].median() < 0
    np.testing.assert_array_equal(low.idata["observed_data"]["sea_level_m"], flipped.sea_level_m)


def test_quantile_and_spread_mean_what_they_say(sea_levels):
    fit = pe.fit(sea_levels, parametrisation="quantile", p_q=0.9, p_spread=0.5, random_seed=1)
    q, spread = draws_of(fit, "q", "spread")
    levels = fit.return_levels([10, 4, 4 / 3]).values.reshape(-1, 3)
    np.testing.assert_allclose(levels[:, :1], q)
    np.testing.assert_allclose(levels[:, 1:2] - levels[:, 2:], spread)


def test_egev_says_once_that_alpha_is_unknowable_and_gives_the_gevs_levels(sea_levels, stationary):
    with pytest.warns(pe.ModelWarning, match="alpha cannot be learned") as said:
        fit = pe.fit(sea_levels, family="egev", random_seed=1)
    assert len(said) == 1
    np.testing.assert_allclose(
        fit.return_level_table(100), stationary.return_level_table(100), rtol=0.015
    )
    assert np.log(draws_of(fit, "alpha")[0]).std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("family", ["ggev", "tgev"])
def test_the_extra_parameter_mixes_when_sampled_jointly(sea_levels, family):
    summary = pe.fit(sea_levels, family=family, random_seed=1).summary()
    assert summary["ess_bulk"].min() > 1000
    assert summary.loc["q", "sd"] < summary.loc["mu", "sd"] / 2


@pytest.mark.parametrize("example", [1, 2])
def test_the_bgev_tutorials_linear_models_are_recovered(example):
    import bgev_tutorial

    data, truth = bgev_tutorial.simulate(example)
    summary = bgev_tutorial.specify(example, data).fit(random_seed=1).summary().loc[list(truth)]
    assert (np.abs(summary["mean"] - pd.Series(truth)) < 3 * summary["sd"]).all()


def test_the_gurgueia_grid():
    stage = validation("gurgueia.csv")["monthly_max_stage"]
    profile = pe.Model(stage, family="ggev").profile()
    best = profile.table.loc[profile.best]
    assert profile.best == 0.06
    assert best["deviance"] == pytest.approx(5130.25, abs=0.005)
    np.testing.assert_allclose(
        best[["mu", "sigma", "xi"]].astype(float), [45.5, 14.4, -0.021], rtol=0.02
    )
    levels = pe.Model(stage, family="ggev", priors={"delta": 0.06}).mle().return_level([20, 100])
    np.testing.assert_allclose(levels, [495, 597], atol=1)


def test_doubtful_records_are_fitted_with_a_word():
    with pytest.warns(pe.DataWarning, match="very short"):
        assert np.isfinite(pe.fit(gev_sample(0.1, 7, 1), random_seed=1).return_levels(100)).all()
    with pytest.warns(pe.DataWarning, match="block_maxima"):
        pe.Model(pe.datasets.load("rain")["rain_mm"])


@pytest.mark.parametrize(("name", "value"), [("famly", "bgev"), ("prior", {"xi": 0})])
def test_a_misspelt_keyword_is_never_ignored(sea_levels, name, value):
    with pytest.raises(ValueError, match="Did you mean"):
        pe.fit(sea_levels, **{name: value})
    with pytest.raises(ValueError, match="Unknown keyword"):
        pe.Model(sea_levels).fit(**{name: value})


def test_categories_are_matched_by_value_not_by_position(fremantle):
    era = np.where(fremantle.year > 1940, "late", "early")
    data = fremantle.assign(
        era=pd.Categorical(era, ["unused", "late", "early"]), k=fremantle.year % 3
    )
    fit = pe.fit(data, "sea_level_m ~ era + C(k)", random_seed=1)
    rows = data.iloc[[-1, 0]]
    expected = fit.return_levels(10).isel(row=[-1, 0])
    for column in (["late", "early"], pd.Categorical(["late", "early"], ["early", "x", "late"])):
        np.testing.assert_allclose(fit.return_levels(10, rows.assign(era=column)), expected)
    np.testing.assert_allclose(fit.return_levels(10, rows.astype({"k": float})), expected)
    for wrong in ({"era": "unused"}, {"era": 1}, {"k": 7}):
        with pytest.raises(ValueError, match=r"not in the fitted data|Cannot compute"):
            fit.return_levels(10, rows.assign(**wrong))


def test_a_missing_value_code_is_refused_wherever_it_stands(fremantle):
    with pytest.raises(ValueError, match="soi holds -999"):
        pe.Model(fremantle.replace({"soi": {0.57: -999}}), "sea_level_m ~ soi")
    with pytest.raises(ValueError, match="holds -999"):
        pe.Model(pe.datasets.load("venice").fillna(-999), family="rlargest")
    lows = np.r_[fremantle.sea_level_m, -999]
    with pytest.raises(ValueError, match="y holds -999"):
        pe.Model(lows, family="gpd", threshold=2, years_observed=40, minima=True)
    censored = pd.DataFrame({"y": np.where(lows > 0, lows, np.nan)})
    with pytest.raises(ValueError, match="bound on y holds -999"):
        pe.Model(censored.assign(top=np.where(lows > 0, np.nan, lows)), "y", bounds=(None, "top"))
