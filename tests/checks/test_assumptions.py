"""check() on records whose years are not alike, or not independent."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support import draws_of, gev_sample, validation

import pymc_extremes as pe

YEARS = np.arange(1941, 2021)
NOISE = gev_sample(0.1, 80, 3)


def check(y, formula="y", year=YEARS, **options):
    data = pd.DataFrame({"year": year, "y": y})
    return pe.fit(data, formula, draws=400, random_seed=1, **options).check()


def test_a_pass_says_what_was_tested():
    passed = check(NOISE)
    assert passed.ok and "trend, step, serial dependence, lower tail" in passed.message
    ordered = pe.fit(np.sort(NOISE), draws=400, random_seed=1).check()
    assert ordered.ok and "trend" not in ordered.message and "no order in time" in ordered.message


@pytest.mark.parametrize("minima", [False, True])
def test_a_trend_is_found_in_any_row_order_and_its_cure_works(minima):
    order = np.random.default_rng(1).permutation(80)
    y, year = ((-1 if minima else 1) * NOISE + 0.8 * (YEARS - 1941))[order], YEARS[order]
    found = check(y, year=year, minima=minima).message
    assert "rise over the years" in found and 'add "year" to the formula' in found
    assert check(y, "y ~ year", year, minima=minima).ok


def test_a_step_is_dated_and_its_cure_works():
    y = NOISE + 90 * (YEARS >= 1975)
    assert re.search(r'add "I\(year >= 197\d\)" to the formula', check(y).message)
    assert check(y, "y ~ I(year >= 1975)").ok


def test_serial_dependence():
    z = signal.lfilter([0.7], [1, -0.7], np.random.default_rng(1).normal(size=80))
    found = check(stats.gumbel_r.ppf(stats.norm.cdf(z), 100, 20))
    assert "serial dependence" in found.message and "ar(year)" in found.message


def test_stations_that_share_storms_are_pointed_to_cluster():
    rng = np.random.default_rng(1)
    z = (rng.normal(size=(40, 1)) + rng.normal(size=(40, 8))) / np.sqrt(2)
    y, year = stats.gumbel_r.ppf(stats.norm.cdf(z.ravel()), 100, 20), YEARS[:40].repeat(8)
    with pytest.warns(pe.DataWarning, match="Years repeat"):
        found, alone = check(y, year=year), check(rng.permutation(y), year=year)
    assert found.problems == [found.message] and 'cluster="year"' in found.message
    observed = found.assumptions.loc["dependence within years", "observed"]
    assert observed == pytest.approx(np.corrcoef(z.T)[np.triu_indices(8, 1)].mean(), abs=0.05)
    assert alone.ok and check(y, year=year, cluster="year").ok


def test_small_floods_that_steer_the_large_ones_are_named():
    peaks = pe.datasets.load("b17c_peaks").query("site == 'orestimba'").drop(columns="site")
    with pytest.warns(pe.DataWarning, match="zero"), pytest.warns(pe.ModelWarning, match="steer"):
        found = pe.fit(peaks, random_seed=1).check()
    assert 'markedly lower. Pass low_outliers="mgbt"' in found.message
    assert "12 of the 82 values are zero" in found.problems[0]
    assert pe.fit(peaks, low_outliers="mgbt", random_seed=1).check().ok


def test_the_wimmera_is_named_too():
    flows = validation("wimmera_glynwylln.csv")["flow_m3s"]
    with pytest.warns(pe.ModelWarning, match="prior on xi.*small values steer"):
        assert "low_outliers" in pe.fit(flows, random_seed=1).check().message


def test_peaks_that_become_more_frequent():
    days = pd.date_range("1961", "2020-12-31")
    series = pd.Series(np.random.default_rng(1).exponential(size=len(days)), days)
    peaks = pe.peaks_over_threshold(series + np.linspace(0, 1.5, len(days)), 5.8)
    assert 'Use family="pp"' in pe.fit(peaks, family="gpd", random_seed=1).check().message


def test_a_record_that_is_checked_in_pieces():
    y = gev_sample(0.1, 900, 1)
    fit = pe.fit(y, draws=300, random_seed=1)
    mu, sigma, xi = draws_of(fit, "mu", "sigma", "xi")
    law, found = stats.genextreme(-xi, mu, sigma), fit.check()
    np.testing.assert_allclose(found.cpo, 1 / np.mean(1 / law.pdf(y), axis=0))
    np.testing.assert_allclose(found.pit, np.average(law.cdf(y), 0, 1 / law.pdf(y)))


def test_the_plot_shows_the_record_in_its_predictive_band(stationary, sea_levels):
    figure = stationary.check().plot(prob=0.9)
    top, *statistics = figure.axes
    median, record = top.lines[:2]
    assert record.get_ydata()[-1] == sea_levels.max() and record.get_xdata()[-1] == pytest.approx(
        66
    )
    largest = stationary.idata["posterior_predictive"]["sea_level_m"].max("observation")
    assert median.get_ydata()[-1] == pytest.approx(largest.median().item(), abs=0.02)
    highest = top.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(largest.quantile(0.95).item(), abs=0.1)
    assert len(statistics) == 7
    plt.close("all")
