"""Thresholds that vary, seasons, sites and carried columns in `peaks_over_threshold`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_extremes as pe

DAYS = pd.date_range("1981", "2020-12-31")
NORMAL = pd.Series(20 + 10 * np.sin(2 * np.pi * DAYS.day_of_year / 365.25), DAYS)
HEAT = (NORMAL + np.random.default_rng(1).exponential(1, len(DAYS))).rename("heat")
SEASONAL = "~ s(day_of_year, period=365.25)"


@pytest.mark.parametrize("form", ["series", "shuffled", "array", "column", "by day", "xarray"])
def test_a_threshold_by_row(form):
    u = NORMAL + 4
    data, threshold = {
        "series": (HEAT, u),
        "shuffled": (HEAT.sample(frac=1, random_state=1), u),
        "array": (HEAT[::-1], u.to_numpy()[::-1]),
        "column": (HEAT.to_frame().assign(u=u), "u"),
        "by day": (HEAT, u.groupby(DAYS.day_of_year.rename("day_of_year")).first()),
        "xarray": (HEAT.rename_axis("time").to_xarray(), u.rename_axis("time").to_xarray()),
    }[form]
    table = pe.peaks_over_threshold(data, threshold).table
    assert_array_equal(table["value"], HEAT[u < HEAT])
    assert_array_equal(table["threshold"], u[u < HEAT])
    assert_array_equal(table["day_of_year"], table["time"].dt.day_of_year)


def test_a_storm_peaks_where_it_is_furthest_beyond_its_threshold():
    values = pd.Series([0, 9, 7, 0, 0, 0.0], DAYS[:6])
    peaks = pe.peaks_over_threshold(values, [8, 8, 2, 2, 2, 2], run=1)
    assert peaks.table[["value", "threshold", "exceedances"]].to_numpy().tolist() == [[7, 2, 2]]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quantile_curve_finds_the_true_one(sign):
    quantile = pe.Quantile(0.5 + sign * 0.48, SEASONAL)
    peaks = pe.peaks_over_threshold(sign * HEAT, quantile, minima=sign < 0)
    truth = 20 + 10 * np.sin(2 * np.pi * peaks.threshold.index / 365.25) - np.log(0.02)
    # The quantile of one month's values alone has a standard error of 0.2.
    assert np.sqrt(np.mean((sign * peaks.threshold - truth) ** 2)) < 0.25
    assert len(peaks.table) / len(HEAT) == pytest.approx(0.02, abs=0.002)


def test_a_straight_quantile_is_that_of_linear_programming():
    from scipy import optimize, sparse

    rng = np.random.default_rng(2)
    x = rng.uniform(size=3000)
    y = 3 * x + (1 + x) * rng.exponential(size=len(x))
    table = pd.DataFrame({"y": y, "x": x}, DAYS[: len(x)])
    curve = pe.peaks_over_threshold(table, pe.Quantile(0.9, "~ x"), column="y").threshold
    same = sparse.eye(len(x))
    exact = optimize.linprog(
        np.r_[0, 0, np.full(len(x), 0.9), np.full(len(x), 0.1)],
        A_eq=sparse.hstack([np.c_[np.ones(len(x)), x], same, -same]),
        b_eq=y,
        bounds=[(None, None)] * 2 + [(0, None)] * 2 * len(x),
    ).x
    # Its standard error is 0.08 in the middle.
    assert_allclose(curve, exact[0] + exact[1] * curve.index, atol=0.08)


def test_a_plain_quantile_lies_between_coarse_values():
    assert pe.peaks_over_threshold(HEAT - NORMAL, "98%").threshold == (HEAT - NORMAL).quantile(0.98)
    assert pe.peaks_over_threshold((HEAT - NORMAL).round(), pe.Quantile(0.98)).threshold == 4.5


def test_gaps_in_the_storm_season_weigh_what_they_should():
    days = pd.date_range("1961", "2020-12-31")
    winter = days.month.isin([11, 12, 1, 2])
    waves = pd.Series(1 + np.random.default_rng(1).exponential(np.where(winter, 1, 0.35)), days)
    seen = waves[~(winter & (days.year % 3 != 0))]
    with pytest.warns(pe.DataWarning, match="weighed by its own rate") as caught:
        peaks = pe.peaks_over_threshold(seen, 4)
    assert "years_observed=" not in str(caught[0].message)
    by_month = (seen > 4).groupby(seen.index.month).mean() * days.month.value_counts() / 60
    assert peaks.rate == pytest.approx(by_month.sum(), rel=5e-3)
    assert peaks.rate == pytest.approx(120.25 * np.exp(-3), rel=0.2)
    assert peaks.years_observed == pytest.approx(len(seen) / 365.25, rel=1e-3)


def test_a_season_counts_as_a_year():
    noise = HEAT - NORMAL
    with pytest.warns(pe.DataWarning, match="never observed"):
        pe.peaks_over_threshold(noise[DAYS.month.isin([6, 7, 8])], 4)
    for data in (noise, noise[DAYS.month.isin([6, 7, 8])]):
        peaks = pe.peaks_over_threshold(data, 4, season="JJA")
        assert peaks.years_observed == pytest.approx(40)
        assert len(peaks.table) == (noise[DAYS.month.isin([6, 7, 8])] > 4).sum()
    winters = pe.peaks_over_threshold(noise, 4, season="DJF")
    assert_allclose(winters.exposure["years"].iloc[[0, 1, -1]], [59 / 90, 1, 31 / 90])
    assert (
        winters.table["year"] == winters.table["time"].dt.year + (winters.table["month"] == 12)
    ).all()


@pytest.mark.parametrize("form", ["long", "named", "indexed", "wide", "grid", "dask"])
@pytest.mark.parametrize("threshold", [pe.Quantile(0.99), {"a": 4.0, "b": 9.0, "c": 99.0}])
def test_each_site_is_extracted_as_if_alone(form, threshold):
    values = np.random.default_rng(3).exponential([1, 2, 3], (3653, 3))
    wide = pd.DataFrame(values, DAYS[:3653].rename("time"), pd.Index(list("abc"), name="station"))
    wide.loc["1985":"1986", "b"] = np.nan
    long = wide.stack().rename("rain")
    data, options = {
        "long": (long.reset_index(), {}),
        "named": (long.reset_index(), {"site": "station"}),
        "indexed": (long, {"site": "station"}),
        "wide": (wide, {"column": list("abc")}),
        "grid": (xr.DataArray(wide), {}),
        "dask": (xr.DataArray(wide).chunk(time=1000), {}),
    }[form]
    with pytest.warns(pe.DataWarning, match="At station = b: 20% of the record is missing"):
        peaks = pickle.loads(pickle.dumps(pe.peaks_over_threshold(data, threshold, 2, **options)))
    assert peaks.sites == ("station",)
    years = peaks.exposure.groupby("station")["years"].sum()
    assert_allclose(years, [10, 8, 10], rtol=1e-3)
    own = threshold if isinstance(threshold, pe.Quantile) else threshold["a"]
    alone = pe.peaks_over_threshold(wide["a"], own, 2)
    assert peaks.threshold["a"] == alone.threshold
    assert_array_equal(peaks.table.query("station == 'a'")["value"], alone.table["value"])


def test_other_columns_are_carried_and_caps_are_bounds():
    direction = np.random.default_rng(4).uniform(0, 360, len(DAYS))
    table = pd.DataFrame(
        {"date": DAYS, "hs": (HEAT - NORMAL).clip(upper=7).array, "dir": direction}
    )
    peaks = pe.peaks_over_threshold(table[::-1], 4, run=2, column="hs", cap=7).table
    assert_array_equal(peaks["dir"], table.set_index("date")["dir"][peaks["time"]])
    assert_array_equal(peaks["value_lower"].notna(), peaks["value"] == 7)


def test_model_calendars_have_days_of_the_year():
    times = xr.date_range("2001", periods=3600, calendar="360_day", use_cftime=True)
    table = pe.peaks_over_threshold(pd.Series((HEAT - NORMAL).array[:3600], times), 4).table
    assert table["day_of_year"].tolist() == [time.dayofyr for time in table["time"]]


@pytest.mark.parametrize(
    ("threshold", "options", "said"),
    [
        (NORMAL[:-5], {}, "no finite value for 5"),
        (NORMAL.to_numpy()[:-5], {}, "one for each row"),
        ("u", {}, "no column"),
        ("150%", {}, "between 0 and 1"),
        (None, {}, "one finite number"),
        (pe.Quantile(0.98), {"minima": True}, "lowest 0.02"),
        (pe.Quantile(0.98, "~ rw1(year)"), {}, "smooths written as"),
        (pe.Quantile(0.98, "~ doy"), {}, "day_of_year"),
        (pe.Quantile(0.9999, SEASONAL), {}, "milder probability"),
        (30, {"season": "JJA", "start_month": 10}, "Omit start_month"),
    ],
)
def test_bad_thresholds_are_refused(threshold, options, said):
    with pytest.raises(ValueError, match=said):
        pe.peaks_over_threshold(HEAT, threshold, **options)
