"""Levels and periods against SciPy on made-up posteriors, and against brute force."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats
from support import made_up

import pymc_extremes as pe

# Some tests go far from the data on purpose, where a fault in the arithmetic shows most.
EXTRAPOLATES = pytest.mark.filterwarnings("default:.* is far outside the fitted range")
RNG = np.random.default_rng(0)
A, B, S, XI = (RNG.normal(*p, 2000) for p in [(10, 0.3), (0.5, 0.1), (2, 0.1), (0, 0.15)])
XI[:3] = 0, 1e-14, -1e-9
Y, T = np.linspace(9, 12, 8), np.linspace(0, 1, 8)
ROWS = pd.DataFrame({"t": [0.0, 2, 5]}, index=["then", "now", "later"])


def fit_of(distribution=pe.GEV, trend=False, extra=(), **options):
    with pm.Model() as model:
        mu = pm.Normal("a") + (pm.Normal("b") * pm.Data("t", T) if trend else 0)
        distribution("y", mu, pm.HalfNormal("s"), -pm.Normal("c"), *extra, observed=Y)
    return pe.Fit.from_pymc(model, made_up(a=A, s=S, c=-XI, **{"b": B} if trend else {}), **options)


def truth(t=0.0):
    return stats.genextreme(-XI[:, None], A[:, None] + B[:, None] * np.asarray(t), S[:, None])


def flat(array):
    return array.values.reshape(2000, -1)


@pytest.mark.parametrize("per_year", [1, 12, 0.5])
def test_levels_and_their_periods(per_year):
    fit, periods = fit_of(blocks_per_year=per_year), np.array([1.01, 2, 100, 1e7])
    levels = fit.return_levels(periods)
    assert levels.dims == ("chain", "draw", "period")
    np.testing.assert_allclose(
        flat(levels), truth().isf(-np.expm1(np.log1p(-1 / periods) / per_year)), rtol=1e-11
    )
    with np.errstate(divide="ignore"):
        expected = 1 / np.abs(np.expm1(per_year * truth().logcdf([12, 40])))
    np.testing.assert_allclose(flat(fit.return_periods([12, 40])), expected, rtol=1e-9)


def test_the_table():
    table = fit_of().return_level_table([10, 1e7], prob=0.8)
    draws = truth().isf([0.1, 1e-7])
    assert list(table.columns) == ["median", "mean", "lower", "upper", "predictive"]
    np.testing.assert_allclose(
        table[["median", "lower", "upper"]].T, np.quantile(draws, [0.5, 0.1, 0.9], axis=0)
    )
    np.testing.assert_allclose(table["mean"], draws.mean(axis=0))
    for period, level in table["predictive"].items():
        expected = optimize.brentq(lambda x, p=period: truth().sf(x).mean() * p - 1, 0, 1e6)
        assert level == pytest.approx(expected, rel=1e-9)


def test_the_predictive_level_by_brute_force():
    level = fit_of(blocks_per_year=3).return_level_table(50)["predictive"].item()
    years = truth().rvs((3, 2000, 500), random_state=1).max(axis=0)
    assert np.mean(years > level) == pytest.approx(0.02, abs=4 * np.sqrt(0.02 / years.size))


def test_periods_beyond_an_end_point_stay_infinite():
    periods = fit_of().return_periods(25)
    beyond = (XI < 0) & (A - S / np.where(XI < 0, XI, -1) < 25)
    np.testing.assert_array_equal(np.isposinf(flat(periods)[:, 0]), beyond)
    row = pe.summarise(periods).loc[25]
    assert np.isfinite(row["median"])
    assert row["upper"] == row["mean"] == np.inf


@EXTRAPOLATES
def test_effective_levels_at_new_rows():
    fit = fit_of(trend=True)
    levels = fit.return_levels([10, 100], ROWS)
    assert levels.dims == ("chain", "draw", "period", "row")
    assert levels["t"].sel(row="later") == 5
    np.testing.assert_allclose(flat(levels.sel(period=100)), truth(ROWS.t).isf(0.01))
    np.testing.assert_allclose(flat(fit.return_levels(100)), truth(T).isf(0.01))
    many = pd.DataFrame({"t": np.linspace(0, 5, 250)})
    table = fit.return_level_table([10, 100], many)
    np.testing.assert_allclose(table.loc[100, "median"], np.median(truth(many.t).isf(0.01), axis=0))
    np.testing.assert_allclose(truth(many.t).sf(table.loc[10, "predictive"]).mean(axis=0), 0.1)


@EXTRAPOLATES
def test_design_life_levels_exactly_and_by_brute_force():
    life = pd.DataFrame({"t": np.linspace(0, 10, 130)})
    level = flat(fit_of(trend=True).design_life_level(life, 0.05))
    np.testing.assert_allclose(truth(life.t).logcdf(level).sum(axis=1), np.log(0.95), rtol=1e-9)
    predictive = fit_of(trend=True).design_life_level(life, 0.05).attrs["predictive"]
    assert truth(life.t).cdf(predictive).prod(axis=1).mean() == pytest.approx(0.95, rel=1e-9)
    lives = truth(life.t).rvs((50, 2000, 130), random_state=1)
    assert np.mean((lives > level).any(axis=-1)) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / 1e5))
    for options, blocks in [({}, 600), ({"per": "block"}, 50)]:
        level = flat(fit_of(blocks_per_year=12).design_life_level(50, 0.1, **options))
        np.testing.assert_allclose(blocks * truth().logcdf(level), np.log(0.9), rtol=1e-9)


def test_the_change_between_two_rows():
    fit, rows = fit_of(trend=True), ROWS[:2]
    change = fit.change(rows, 100)
    np.testing.assert_allclose(flat(change["difference"])[:, 0], 2 * B)
    np.testing.assert_allclose(
        flat(change["probability_ratio"]), 100 * truth(2).sf(truth(0).isf(0.01))
    )
    seen = fit.change(rows, levels=13)
    np.testing.assert_allclose(flat(seen["probability_ratio"]), truth(2).sf(13) / truth(0).sf(13))
    np.testing.assert_allclose(flat(seen["level_before"])[:, 0], 13 - 2 * B)
    assert pe.summarise(change).loc[("difference", 100), "mean"] == pytest.approx(2 * B.mean())


@EXTRAPOLATES
def test_minima_mirror_maxima():
    high, low = fit_of(trend=True), fit_of(trend=True, minima=True)
    np.testing.assert_array_equal(low.return_levels(50), -high.return_levels(50))
    np.testing.assert_array_equal(low.return_periods(-14), high.return_periods(14))
    np.testing.assert_array_equal(
        low.design_life_level(ROWS, 0.1), -high.design_life_level(ROWS, 0.1)
    )
    np.testing.assert_array_equal(
        low.change(ROWS[:2], 10)["difference"], -high.change(ROWS[:2], 10)["difference"]
    )


@pytest.mark.parametrize(
    ("distribution", "values", "direction"),
    [(pe.EGEV, (0.5, 1, 2), 1), (pe.GGEV, (0.5, 1, 2), -1), (pe.TGEV, (-0.9, 0, 0.9), -1)],
)
def test_the_papers_orderings(distribution, values, direction):
    levels = [
        flat(fit_of(distribution, extra=[value]).return_levels([2, 20, 100])) for value in values
    ]
    assert (direction * np.diff(levels, axis=0) > 0).all()
    np.testing.assert_allclose(levels[1], truth().isf([0.5, 0.05, 0.01]), rtol=1e-10)


def test_peaks_use_their_rate():
    rate = np.random.default_rng(1).uniform(2, 4, 2000)
    with pm.Model() as model:
        pm.HalfNormal("nu")
        pe.GPD("y", 9, pm.HalfNormal("s"), pm.Normal("xi"), observed=Y)
    fit = pe.Fit.from_pymc(model, made_up(nu=rate, s=S, xi=XI), rate="nu")
    law, rate = stats.genpareto(XI[:, None], 9, S[:, None]), rate[:, None]
    np.testing.assert_allclose(flat(fit.return_levels(100)), law.isf(1 / (100 * rate)))
    np.testing.assert_allclose(flat(fit.return_periods(11)), 1 / (rate * law.sf(11)))
    np.testing.assert_allclose(
        30 * rate * law.sf(flat(fit.design_life_level(30, 0.1))), -np.log(0.9)
    )
    assert np.mean(
        rate * law.sf(fit.return_level_table(100)["predictive"].item())
    ) == pytest.approx(0.01)
    with pytest.raises(ValueError, match="short of the threshold"):
        fit.return_periods(8)
    with pytest.raises(ValueError, match="below the threshold"):
        pe.Fit.from_pymc(model, made_up(s=S, xi=XI), rate=0.2).return_levels(2)
    with pytest.raises(ValueError, match="needs rate="):
        pe.Fit.from_pymc(model, made_up(s=S, xi=XI))


@pytest.mark.parametrize("periods", [1, 0.01, -5, np.inf, np.nan, [10, 1], [], "100"])
def test_impossible_periods_are_refused(stationary, periods):
    with pytest.raises(ValueError, match="period"):
        stationary.return_level_table(periods)


def test_other_requests_that_are_refused(stationary, trend):
    for call, message in [
        (lambda: stationary.return_level_table(10, prob=95), "between 0 and 1"),
        (lambda: stationary.design_life_level(50, 5), "risk"),
        (lambda: stationary.change({"year": [1, 2]}, 10), "with covariates"),
        (lambda: trend.design_life_level(50, 0.1), "one row of covariates for each year"),
        (lambda: trend.return_levels(10, {"year": [np.nan]}), "missing year"),
        (lambda: trend.return_levels(10, {"year": ["2000"]}), "holds text"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("location", "message"),
    [
        (lambda b: b * T, "pm.Data"),
        (lambda b: b * pm.Data("t", T) + T, "pm.Data"),
        (lambda b: b * pm.Data("t", T).cumsum(), "depend on the other rows"),
    ],
)
def test_new_rows_are_refused_where_the_graph_would_mislead(location, message):
    with pm.Model() as model:
        pe.GEV("y", 10 + location(pm.Normal("b")), 2, 0.0, observed=Y)
    fit = pe.Fit.from_pymc(model, made_up(b=B))
    assert fit.return_levels(10).sizes["row"] == 8
    with pytest.raises(ValueError, match=message):
        fit.return_levels(10, {"t": T + 1})


def test_a_hand_written_model_of_many_sites_in_quantile_and_spread():
    q = np.c_[A, A + 1]
    with pm.Model() as model:
        at = pm.Normal("q", shape=2)[pm.Data("site", np.arange(8) % 2)]
        pe.BGEV("y", q=at, spread=pm.HalfNormal("s"), xi=0.1, observed=Y)
    fit = pe.Fit.from_pymc(model, made_up(q=q, s=S))
    np.testing.assert_allclose(flat(fit.return_levels(2, {"site": [1, 0]})), q[:, ::-1])
    assert list(fit.summary().index) == ["q[0]", "q[1]", "s"]
    with pytest.raises(ValueError, match="not in the posterior"):
        pe.Fit.from_pymc(model, made_up(q=q))


def test_kept_deterministics_stand_in_and_foreign_draws_are_noticed():
    with pm.Model() as model:
        pe.GEV("y", pm.Deterministic("mu", 10 + pm.Normal("z")), 2, pm.Normal("xi"), observed=Y)
    levels = pe.Fit.from_pymc(model, made_up(mu=A, xi=XI)).return_levels(10)
    np.testing.assert_allclose(flat(levels)[:, 0], stats.genextreme.isf(0.1, -XI, A, 2))
    with pytest.warns(pe.ConvergenceWarning, match="outside the support"):
        pe.Fit.from_pymc(model, made_up(mu=A + 50, xi=XI))
