"""The gate names what is wrong with values and years, and is quiet about sound records."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import DATA, gev_sample

import pymc_extremes as pe
from pymc_extremes import DataWarning
from pymc_extremes.records.gate import Extremes, Gate

Y = np.random.default_rng(1).gumbel(40, 10, 50).round(1)
YEARS = np.arange(1970, 2020)
DAYS = pd.date_range("1980", "2019-12-31")
RAIN = pd.Series(np.random.default_rng(0).gamma(0.4, 6, len(DAYS)), DAYS)


def status(y, **options):
    gate = Gate()
    gate.inspect(Extremes(gate.numbers(np.asarray(y, float), "y"), len(y), len(y), **options))
    return gate.status


def timing(table, columns=(), blocks_per_year=1, **options):
    gate = Gate()
    gate.timing(table, "y", columns, blocks_per_year, **options)
    return " ".join(finding.message for finding in gate.findings)


@pytest.mark.parametrize("lone", [[4312], [4312, 5170], [0.43], [0], [-4312]])
@pytest.mark.parametrize("sign", [1, -1])
def test_lone_values_are_named_at_either_end(lone, sign):
    assert status(sign * np.r_[lone, Y]) == "lone value"


def test_every_way_in_names_a_lone_value():
    y = np.r_[4312, Y[1:]]
    for way in (
        lambda: pe.Model(y),
        lambda: pe.Model(np.c_[y], family="rlargest"),
        lambda: pe.Model(y, family="gpd", threshold=1, years_observed=20),
        lambda: pe.block_maxima(RAIN.mask(DAYS == "1990-05-01", 4312)),
        lambda: pe.peaks_over_threshold(y, 45, per_year=1),
        lambda: pe.mean_residual_life(y, [45]),
    ):
        with pytest.warns(DataWarning, match="holds 4312, orders of magnitude"):
            way()
    with pytest.warns(DataWarning, match="1 lone value, 1 many zeros"):
        grid = xr.DataArray(np.c_[y, np.r_[[0] * 9, Y[9:]]], {"year": YEARS}, ("year", "site"))
        pe.fit_sites(grid, "year", 100, random_seed=1, progressbar=False)


def test_sound_records_are_left_alone():
    rng, found = np.random.default_rng(1), []
    for seed in range(500):
        xi, digits = rng.choice([-0.3, -0.1, 0, 0.15, 0.4, 0.7]), rng.integers(2)
        found.append(status(gev_sample(xi, rng.integers(30, 101), seed, 40, 10).round(digits)))
    assert np.mean(np.array(found) != "ok") < 0.02


def test_ties_and_zeros_are_named_with_their_cure():
    for y, options, message in (
        (np.repeat([10.0, 20, 30], [12, 13, 5]), {}, "only 3 distinct values"),
        (np.r_[[44.4] * 10, Y], {}, "equal 44.4"),
        (np.r_[np.zeros(15), Y], {}, "15 of the 65 values are zero.*low_outliers="),
        (np.r_[np.zeros(3), Y], {"minima": True}, "are zero.*floor=0"),
    ):
        with pytest.warns(DataWarning, match=message):
            pe.Model(y, **options)


def test_a_running_total_is_named():
    for total in (RAIN.cumsum(), RAIN.groupby(DAYS.year).cumsum(), RAIN.cumsum()[::-1]):
        with pytest.warns(DataWarning, match="running total"):
            pe.block_maxima(total)
    assert "running total" in timing(pd.DataFrame({"year": YEARS, "y": Y.cumsum()})[::-1])
    assert not timing(pd.DataFrame({"year": YEARS, "y": Y}).sort_values("y"))
    assert not timing(pd.DataFrame({"y": np.sort(Y)}))


@pytest.mark.parametrize("threshold", [0.7, 1.6])  # rounded down and up in single precision
def test_a_single_precision_value_at_the_threshold_is_no_exceedance(threshold):
    surge = (RAIN / 15).round(1)
    for series in (surge.astype("float32"), surge.astype("float32").astype(float)):
        for level in (threshold, np.float32(threshold), float(np.float32(threshold))):
            peaks = pe.peaks_over_threshold(series, level)
            assert len(peaks.table) == (surge > threshold).sum()


def test_the_advice_on_coarse_peaks_removes_their_bias():
    surge = pd.Series(np.random.default_rng(1).exponential(0.3, len(DAYS)), DAYS).round(1)
    with pytest.warns(DataWarning, match=r"steps of 0\.1.*threshold=0\.65 keeps"):
        pe.Model(pe.peaks_over_threshold(surge, 0.6), family="gpd")
    peaks = pe.peaks_over_threshold(surge, 0.65)
    pe.Model(peaks, family="gpd")
    assert_allclose(peaks.table["value"].mean() - 0.65, 0.3, rtol=0.08)  # it was 0.35
    assert status(-peaks.table["value"], sign=-1, threshold=-0.6) == "coarse peaks"


def test_a_dated_list_of_peaks_is_given_its_true_rate():
    peaks = RAIN.sample(400, random_state=1).rename("y").rename_axis("date").reset_index()
    with pytest.warns(DataWarning, match="list of peaks, 10 a year.*span 40 years"):
        pe.Model(peaks, "y")
    assert "list of peaks" in timing(peaks.assign(x=np.arange(400.0)), ["x"], clustered=True)
    assert not timing(peaks, blocks_per_year=10)


def test_water_year_peaks_may_share_a_calendar_year():
    peaks = pe.block_maxima(RAIN["1980-10":"2019-09"], start_month=10).table
    dated = pd.DataFrame({"date": peaks["time"], "y": peaks["value"]})
    by_year = pd.DataFrame({"year": dated["date"].dt.year, "y": dated["y"]})
    assert by_year["year"].duplicated().any()
    assert not timing(dated) and not timing(by_year) and not timing(by_year, ["year"])
    assert "Years repeat" in timing(pd.DataFrame({"year": np.r_[YEARS[:-1], 1980], "y": Y}))


def test_pooled_stations_are_noticed_unless_the_model_knows():
    table = pd.DataFrame({"year": np.tile(YEARS[:25], 2), "y": Y, "gauge": np.repeat([7, 8], 25)})
    for data in (table, table.set_index(["gauge", "year"])):
        assert "told apart by 'gauge'" in timing(data, ["year"])
        assert not timing(data, ["gauge"]) and not timing(data, clustered=True)
    assert not timing(table.assign(height=table["gauge"] * 10.5), ["height"])
    assert 'cluster="year"' in timing(table.drop(columns="gauge"))
    assert "blocks_per_year=2" in timing(table.rename(columns={"gauge": "season"}))
    with pytest.warns(DataWarning, match="told apart by 'gauge'"):
        pe.Model(table.rename(columns={"y": "r1"}), family="rlargest")


@pytest.mark.filterwarnings("ignore:The NRFA|The record is very short")
def test_a_file_of_peaks_brings_its_threshold_and_its_gaps(tmp_path):
    dates = pd.date_range("2000-11-15", periods=12, freq="100D")
    rows = "".join(f"{d:%d %b %Y},{y},1.0\n" for d, y in zip(dates, Y, strict=False))
    (path := tmp_path / "a.PT").write_text(
        "[POT Details]\nRecord Period,01 Oct 2000,30 Sep 2006\nThreshold,20.0\n[END]\n"
        f"[POT Gaps]\n01 Oct 2004,31 Mar 2005\n[END]\n[POT Values]\n{rows}[END]\n"
    )
    table, days = pe.read_table(path), np.array([365, 365, 365, 366, 183, 365])
    peaks = pe.peaks_over_threshold(table, 20, start_month=10)
    assert peaks.exposure["year"].tolist() == list(range(2001, 2007))
    assert_allclose(peaks.exposure["years"], days / 365.25)
    model = pe.Model(table, family="gpd")
    assert "12 peaks beyond 20 in 5.5 years" in repr(model)
    assert_allclose(model.pymc["years_observed"].get_value(), days / 365.25)
    for call, message in (
        (lambda: pe.Model(table), "no block maxima"),
        (lambda: pe.block_maxima(pe.read_table(DATA / "records/nrfa.PT")), "no block maxima"),
        (lambda: pe.peaks_over_threshold(table, 10), "cannot be lower"),
        (lambda: pe.Model(table[3:], family="gpd"), "have changed"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_peak_that_is_only_a_bound_is_named():
    table = pd.DataFrame({"q": RAIN, "q_bound": np.where(RAIN.max() == RAIN, ">", "")})
    with pytest.warns(DataWarning, match="only the lower bound of 1 extreme"):
        pe.peaks_over_threshold(table, 20)
