"""`average`, against its members' own draws."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import draws_of, gev_sample

import pymc_extremes as pe
from pymc_extremes.combined.weights import RULES, by_rule

Y = gev_sample(0.35, 80, seed=3)
QUICK = {"random_seed": 1, "draws": 500}


@pytest.fixture(scope="module")
def fits():
    options = {"gev": {}, "lp3": {"family": "lp3"}, "gumbel": {"priors": {"xi": 0}}}
    return {name: pe.fit(Y, **own, **QUICK) for name, own in options.items()}


@pytest.fixture(scope="module")
def given(fits):
    return pe.average(fits, {"lp3": 1, "gev": 1, "gumbel": 2})


@pytest.fixture(scope="module")
def with_trend(fremantle, trend):
    return pe.average({"level": pe.fit(fremantle, "sea_level_m", **QUICK), "trend": trend}, [1, 2])


def test_each_draw_is_a_members_own_in_proportion_to_the_weights(fits, given):
    pooled = given.return_levels(100).values.ravel()
    shares = [np.isin(pooled, fit.return_levels(100)).mean() for fit in fits.values()]
    assert shares == given.weights.tolist() == [0.25, 0.25, 0.5]


def test_the_predictive_level_averages_probabilities_and_not_levels(fits):
    x = pe.average(fits, [1, 1, 1]).return_level_table(200)["predictive"].item()
    chances = [(1 / fit.return_periods(x)).mean() for fit in fits.values()]
    assert np.mean(chances) == pytest.approx(1 / 200, rel=1e-8)


def test_a_plainly_rejected_model_gets_no_weight_unless_asked(fits):
    weights = pe.average(fits).weights
    assert weights["gumbel"] == 0 and weights[["gev", "lp3"]].min() > 0.1
    with pytest.warns(pe.ModelWarning, match="plainly reject 'gumbel'"):
        assert pe.average(fits, "equal").weights.nunique() == 1


def test_the_rules_on_scores_with_known_answers():
    scores = np.log([[0.9, 0.9, 0.9, 0.1], [0.1, 0.1, 0.1, 0.9], [1e-3, 1e-3, 1e-3, 1e-3]])
    np.testing.assert_allclose(by_rule("loo", scores), [81 / 82, 1 / 82, 0], atol=1e-8)
    # The mixture's chance of the first kind of row, 0.1 + 0.8 w, is then its share, 3/4.
    np.testing.assert_allclose(by_rule("stacking", scores), [0.8125, 0.1875, 0], atol=1e-5)
    behind = np.array([0, 1.9, 3.5, 5])  # in one row, which no reweighting changes
    tapered = np.exp(-behind) * [1, 1, 0.5, 0]
    np.testing.assert_allclose(by_rule("plausible", -behind[:, None]), tapered / tapered.sum())
    one_miss = np.array([np.zeros(50), np.r_[-6, np.zeros(49)]])
    assert by_rule("bootstrap", one_miss)[1] > 0.05 and by_rule("plausible", one_miss)[1] == 0
    assert 0.5 < by_rule("bootstrap", scores)[0] < 81 / 82
    scores[2, 0] = -np.inf
    assert all(by_rule(rule, scores)[2] < 1e-8 for rule in set(RULES) - {"equal"})


def test_the_summary_has_each_members_own_table(fits, given):
    table = given.summary([10, 100], prob=0.8)
    for name, fit in {**fits, "average": given}.items():
        own = fit.return_level_table([10, 100], prob=0.8)
        pd.testing.assert_frame_equal(table.loc[name].drop(columns="weight"), own)
    assert all(name in repr(given) and name in given._repr_html_() for name in fits)


def test_members_take_the_covariates_that_they_have(with_trend, trend):
    years = {"year": [1900, 1989]}
    change = with_trend.change(years, periods=10)["difference"].values.ravel()
    assert np.mean(change == 0) == pytest.approx(1 / 3)
    assert np.isin(change[change != 0], trend.change(years, periods=10)["difference"]).all()
    by_year = with_trend.return_level_table(10, by="year").loc[10].loc[[1900, 1989]]
    np.testing.assert_allclose(by_year, with_trend.return_level_table(10, years))
    life = {"year": np.arange(1990, 2000)}
    pooled = with_trend.design_life_level(life, 0.1)
    own = [fit.design_life_level(life, 0.1).values.ravel() for fit in with_trend.members.values()]
    np.testing.assert_allclose(np.sort(pooled.values.ravel()), np.sort(np.concatenate(own)))


def test_a_seasonal_model_beside_one_without_seasons():
    data = pd.DataFrame({"year": np.arange(60) // 2 + 1950, "half": ["a", "b"] * 30})
    data["y"] = gev_sample(0.0, 60, seed=1) + 10 * (data["half"] == "b")
    fits = {f: pe.fit(data, f, blocks_per_year=2, **QUICK) for f in ("y ~ 1", "y ~ half")}
    own = [fits["y ~ 1"].return_levels(20), fits["y ~ half"].return_levels(20, over="half")]
    average = pe.average(fits, [1, 1])
    pooled = average.return_levels(20, over="half").values
    np.testing.assert_allclose(np.sort(pooled, axis=None), np.sort(own, axis=None))
    with pytest.raises(ValueError, match="chosen parts of a year"):
        average.return_levels(20, {"half": ["b"]}, over="half")


def test_minima_keep_their_sign():
    fits = {k: pe.fit(-Y, minima=True, priors={"xi": k}, **QUICK) for k in (0.2, 0.4)}
    levels = pe.average(fits, [0, 1]).return_levels(50).values.ravel()
    mu, sigma = draws_of(fits[0.4], "mu", "sigma")
    expected = mu - stats.genextreme.isf(0.02, -0.4) * sigma
    np.testing.assert_allclose(np.sort(levels), np.sort(expected.ravel()))


def test_saving_and_pickling_keep_every_number(with_trend, tmp_path):
    with_trend.save(tmp_path / "average.nc")
    for copy in (pe.load(tmp_path / "average.nc"), pickle.loads(pickle.dumps(with_trend))):
        assert repr(copy) == repr(with_trend)
        assert copy.summary(50, {"year": 2020}).equals(with_trend.summary(50, {"year": 2020}))


def test_the_plots_show_the_whole_and_each_member(with_trend):
    model, observed = with_trend.return_levels_data([10, 100], {"year": 1950}, aep=True)
    medians = with_trend.summary(100, {"year": 1950})["median"]
    np.testing.assert_allclose(model[["median_level", "median_trend", "median"]].iloc[-1], medians)
    assert len(observed) == 86
    assert "trend, weight 0.67" in with_trend.plot_return_levels(20).get_legend_handles_labels()[1]
    assert with_trend.plot_change({"year": [1900, 1989]}, 10).lines
    assert with_trend.plot_covariate(periods=10).lines
    plt.close("all")


@pytest.mark.parametrize(
    "weights", [[1, 1], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], {"gev": 1}, "aic"]
)
def test_bad_weights_are_refused(fits, weights):
    with pytest.raises(ValueError, match="weights"):
        pe.average(fits, weights)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (Y[:-1], {}, "different data"),
        (Y, {"blocks_per_year": 2}, "different data"),
        (-Y, {"minima": True}, "minima"),
    ],
)
def test_fits_to_different_data_are_refused_whatever_the_weights(fits, values, options, words):
    with pytest.raises(ValueError, match=words):
        pe.average({"a": fits["gev"], "b": pe.fit(values, **options, **QUICK)}, [1, 1])


def test_peaks_beside_a_point_process_share_its_meaning_of_a_period():
    options = {"threshold": 65, "years_observed": 35, **QUICK}
    fits = {k: pe.fit(pe.datasets.load("nidd_thresh"), family=k, **options) for k in ("gpd", "pp")}
    expected = fits["gpd"].aep_table(0.5)["median"].item()
    for weights in ([1, 1], [1, 0]):
        average = pe.average(fits, weights)
        medians = average.summary(2)["median"]
        assert medians["gpd", 2] == pytest.approx(expected)
        assert medians["average", 2] == pytest.approx(expected, rel=0.01)
    drawn = [fit.return_levels_data([2, 10]).observed["period"] for fit in (average, fits["pp"])]
    np.testing.assert_allclose(*drawn, rtol=0.02)
