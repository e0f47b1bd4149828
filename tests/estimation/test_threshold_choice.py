"""`choose_threshold`, against threshr, the authors' code for the discrepancy, and known laws."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import validation

import pymc_extremes as pe
from pymc_extremes.estimation import threshold_scores

NIDD = pe.datasets.load("nidd_thresh").iloc[:, -1]
# threshr 1.0.6, and Murphy, Tawn and Varty's `eqd`, at every third of the 5% quantiles.
NIDD_SCORES = [-131.3514, -132.2996, -132.7626, -132.0922, -132.3353, -131.6368, -133.1222]
GULF_SCORES = [-170.1735, -165.8346, -165.2817, -164.9393, -164.1074, -164.1822, -165.2577]
GULF_GAPS = [0.4533, 0.2218, 0.2233, 0.2497, 0.1667, 0.2343, 0.3950]


def at_quantiles(values, years):
    levels = np.quantile(values, np.linspace(0, 0.9, 19))
    return pe.choose_threshold(values, levels, years_observed=years, random_seed=1)


@pytest.fixture(scope="module")
def nidd():
    return pe.choose_threshold(NIDD, 6, years_observed=35, random_seed=1)


def test_the_gulf_of_mexico_beside_both_peers():
    choice = at_quantiles(validation("gulf_of_mexico_hs.csv")["hs_m"], 105)
    # The priors differ, and all thresholds from 3.1 to 5.2 m score within 0.25 in threshr.
    np.testing.assert_allclose(choice.table["score"][::3], GULF_SCORES, atol=1)
    np.testing.assert_allclose(choice.table["discrepancy"][::3], GULF_GAPS, rtol=0.15)
    assert 3.1 < choice.threshold < 5.2 and 3.1 < choice.second_opinion < 3.7
    level = choice.average().return_level_table(100).iloc[0]
    np.testing.assert_allclose(level[["lower", "median"]], [11.68, 14.26], rtol=0.03)


def test_the_nidd_beside_both_peers():
    choice = at_quantiles(NIDD, 35)
    # Beyond the last threshold, 16 peaks leave much to the prior, and threshr's is wider.
    np.testing.assert_allclose(choice.table["score"][:-1:3], NIDD_SCORES[:-1], atol=1)
    assert choice.table["score"].max() - choice.table["score"][0] < 0.2  # threshr takes the first
    assert choice.second_opinion < 72


def test_the_score_is_that_of_leaving_each_peak_out():
    """With an exponential law and a gamma prior on its rate, each prediction is a Lomax law."""
    y = np.random.default_rng(1).exponential(2, 80)
    levels, priors = [0, 0.7, 2.5], {"xi": 0, "sigma": pm.InverseGamma.dist(3, 4)}
    choice = pe.choose_threshold(y, levels, years_observed=20, priors=priors, random_seed=1)
    for u, score in zip(levels, choice.table["score"], strict=True):
        exact = 0
        for i, value in enumerate(y):
            excess = (others := np.delete(y, i))[others > u] - u
            chance, law = (
                (len(excess) + 0.5) / 80,
                stats.lomax(3 + len(excess), u, 4 + excess.sum()),
            )
            exact += np.log(chance * law.pdf(value) if value > 2.5 else 1 - chance * law.sf(2.5))
        assert score == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.5])
def test_the_quick_estimates_of_the_resamples_are_scipys(xi):
    excess = np.sort(stats.genpareto.rvs(xi, 0, 3, 150, random_state=1))
    sigma, shape = threshold_scores._maximum_likelihood(excess, np.ones((1, 150)))
    expected = stats.genpareto.fit(excess, floc=0)
    assert shape.item() == pytest.approx(expected[0], abs=0.01)
    assert sigma.item() == pytest.approx(expected[2], rel=0.01)


def test_thresholds_in_a_body_of_another_shape_get_no_weight():
    rng = np.random.default_rng(1)
    y = np.r_[rng.uniform(0.5, 1, 600), stats.genpareto.rvs(0.1, 1, 2, 300, random_state=rng)]
    choice = pe.choose_threshold(y, [0.5, 0.7, 1, 1.5, 3], years_observed=50, random_seed=1)
    assert choice.table["weight"][:2].sum() < 0.01
    assert min(choice.threshold, choice.second_opinion) >= 1


def test_each_candidate_is_the_fit_at_its_threshold(nidd):
    row = nidd.table.iloc[2]
    beyond = NIDD[row["threshold"] < NIDD]
    fit = pe.fit(beyond, family="gpd", threshold=row["threshold"], years_observed=35, random_seed=1)
    member = list(nidd.average().members.values())[2]
    assert row["count"] == len(beyond) and row["threshold"] not in set(NIDD)
    found, expected = (own.return_level_table([2, 20])["median"] for own in (member, fit))
    np.testing.assert_allclose(found, expected, rtol=0.02)
    assert member.check().table.shape == fit.check().table.shape


def test_the_average_has_levels_short_of_the_highest_threshold(nidd, tmp_path):
    average = nidd.average()
    np.testing.assert_allclose(average.weights, nidd.table["weight"])
    table = average.return_level_table([1.1, 100])
    assert table["upper"][1.1] < nidd.table["threshold"].max()
    assert table["median"][1.1] == pytest.approx(NIDD.nlargest(32).min(), rel=0.1)
    average.save(tmp_path / "average.nc")
    assert pe.load(tmp_path / "average.nc").return_level_table([1.1, 100]).equals(table)
    assert repr(pickle.loads(pickle.dumps(nidd))) == repr(nidd)


def test_minima_are_the_mirror_image(nidd):
    low = pe.choose_threshold(-NIDD, 6, years_observed=35, minima=True, random_seed=1)
    assert (low.threshold, low.second_opinion) == (-nidd.threshold, -nidd.second_opinion)
    np.testing.assert_allclose(low.table["lower"], -nidd.table["upper"], rtol=0.1)


def test_the_plot_marks_the_choice_and_the_levels(nidd):
    ax = nidd.plot(100)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), nidd.table[["threshold", "level"]])
    assert f"Cross-validation: {nidd.threshold:.5g}" in ax.get_legend_handles_labels()[1]
    plt.close("all")


def test_storms_are_formed_once_and_gaps_are_no_time():
    rain = pe.datasets.load("rain")["rain_mm"].to_numpy()[:7305].copy()
    rain[365:730] = np.nan
    series = pd.Series(rain, pd.date_range("1914-01-01", periods=7305))
    with pytest.warns(pe.DataWarning, match="19 observed years") as said:
        choice = pe.choose_threshold(series, [15.05, 20.05, 25.05], run=3, random_seed=1)
    assert len(said) == 1
    storms = pe.peaks_over_threshold(series.fillna(0), 15.05, 3).table["value"]
    assert choice.table["count"].tolist() == [(storms > u).sum() for u in (15.05, 20.05, 25.05)]
    rate = choice.average().members["25.05"].summary()["median"]["rate"]
    assert rate == pytest.approx((storms > 25.05).sum() / 19, rel=0.03)


@pytest.mark.parametrize(
    ("data", "thresholds", "words"),
    [
        (NIDD[:20], 20, "too few"),
        (NIDD, [70], "two or more"),
        (NIDD, [70, 250], "Only . peaks"),
        (NIDD, [70, np.nan], "finite"),
    ],
)
def test_candidates_that_cannot_be_scored_are_refused(data, thresholds, words):
    with pytest.raises(ValueError, match=words):
        pe.choose_threshold(data, thresholds, years_observed=35)


def test_peaks_say_nothing_of_a_milder_threshold():
    peaks = pe.peaks_over_threshold(NIDD, 80, years_observed=35)
    with pytest.raises(ValueError, match="Pass the series itself"):
        pe.choose_threshold(peaks, [70, 90])


def test_auto_takes_the_choice_unless_a_column_has_that_name():
    chosen = pe.choose_threshold(NIDD, years_observed=35, random_seed=0).threshold
    assert pe.peaks_over_threshold(NIDD, "auto", years_observed=35).threshold == chosen
    options = {"family": "gpd", "threshold": "auto", "years_observed": 35}
    with pytest.warns(pe.DataWarning, match="Left out"):
        model = pe.Model((-NIDD).to_frame("low").assign(x=1.0), "low ~ 1", minima=True, **options)
    assert f"beyond {-chosen:g} in 35 years" in repr(model)
    table = NIDD.to_frame("flow").assign(auto=100.0)
    peaks = pe.peaks_over_threshold(table, "auto", column="flow", years_observed=35)
    assert len(peaks.table) == (NIDD > 100).sum()


def test_long_records_stay_on_the_batched_path():
    rain, levels = pe.datasets.load("rain"), [16.35, 16.95, 18.95, 40.15]
    choice = pe.choose_threshold(rain, levels, run=1, per_year=365, random_seed=1)
    assert {fit.sampler for fit in choice._fits} == {"importance"}


def test_candidates_may_be_quantiles_and_bare_fractions_get_that_advice():
    rain = pd.Series(np.random.default_rng(1).exponential(8, 3650))
    with pytest.warns(pe.DataWarning, match='write "95%"'):
        pe.peaks_over_threshold(rain, 0.95, per_year=100)
    pe.peaks_over_threshold(rain / 25, 0.95, per_year=100)  # a sound threshold stays quiet
    choice = pe.choose_threshold(rain, ["95%", pe.Quantile(0.98)], per_year=100, random_seed=1)
    np.testing.assert_allclose(choice.table["threshold"], rain.quantile([0.95, 0.98]))
