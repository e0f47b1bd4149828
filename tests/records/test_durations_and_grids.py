"""Totals over durations, clock changes and grids, against pandas and xarray."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_extremes as pe
from pymc_extremes import DataWarning


def noise(freq="D", end="2004-12-31 23:59"):
    times = pd.date_range("2000", end, freq=freq)
    return pd.Series(np.random.default_rng(0).gamma(0.5, 4, len(times)), times, name="rain")


def grid(end="2019-12-31"):
    days = pd.date_range("2000", end)
    values = np.random.default_rng(0).gamma(2, 2, (2, len(days), 2)).round(2).astype("float32")
    coords = {"time": days, "x": [10, 20]}
    return xr.DataArray(values, coords, ("y", "time", "x"), "rain", {"units": "mm/day"})


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Australia/Lord_Howe"])
@pytest.mark.parametrize("step", ["1D", "6h"])
def test_a_clock_change_splits_no_storm(zone, step):
    times = pd.date_range("2005", "2006-12-31", freq=step).tz_localize(zone)
    for first in (0, 1):
        rain = pd.Series(0.0, times)
        rain.iloc[first::2] = 50
        for series in (rain, rain.tz_convert("UTC"), rain.tz_convert(None)):
            assert len(pe.peaks_over_threshold(series, 10, run=2).table) == 1


@pytest.mark.parametrize("units", ["mm", "mm/day", "mm d-1", "mm per day"])
def test_a_total_says_so_and_has_the_unit_of_an_amount(units):
    maxima = pe.block_maxima(noise(), duration="3D", units=units)
    peaks = pe.peaks_over_threshold(noise(), 20, run=3, duration=3, units=units)
    assert "3-day total of rain (mm)" in repr(maxima) and "3-day total of rain (mm)" in repr(peaks)


def test_a_sum_of_flows_is_no_flow():
    for units in ("m3/s", "cfs", None):
        with pytest.warns(DataWarning, match='7-day total.*statistic="mean"'):
            total = pe.block_maxima(noise(), minima=True, duration="7D", units=units)
        assert total.units == (units and f"{units} × 1 day")
    flow = noise().rename("Flow (m3/s)")
    mean = pe.block_maxima(flow, minima=True, duration="7D", units="m3/s", statistic="mean")
    assert "7-day mean of Flow (m3/s) in" in repr(mean)
    assert_allclose(7 * mean.table["value"], total.table["value"])


@pytest.mark.parametrize(("units", "scale"), [("mm", 1), ("mm/h", 2), ("mm/day", 48)])
def test_several_durations_give_one_long_table(units, scale):
    rain, asked = noise("30min"), ["1D", "30min", "2h"]
    depth = pe.block_maxima(rain * scale, duration=asked, units=units)
    rate = pe.block_maxima(rain * scale, duration=asked, units=units, statistic="intensity")
    assert (depth.durations, depth.units) == ("depth", "mm")
    assert (rate.durations, rate.units) == ("intensity", "mm/h")
    expected = [rain.rolling(n).sum().groupby(rain.index.year).max() for n in (1, 4, 48)]
    assert_array_equal(depth.table["duration"], np.repeat([0.5, 2, 24], 5))
    assert_array_equal(depth.table["year"], np.tile(range(2000, 2005), 3))
    assert_allclose(depth.table["value"], np.concatenate(expected))
    assert_allclose(rate.table["value"], depth.table["value"] / depth.table["duration"])


def test_wide_and_long_tables_come_to_the_same_form():
    uccle, asked = pe.datasets.load("uccle"), {"ten_min_mm": "10min", "day_mm": "1D"}
    wide = pe.stack_durations(uccle, asked, intensity=True)
    assert (wide.durations, wide.units) == ("intensity", "mm/h")
    assert_allclose(wide.table["value"], np.r_[uccle["ten_min_mm"] * 6, uccle["day_mm"] / 24])
    long = wide.table[["year"]].assign(
        duration_min=np.repeat([10, 1440], 35), intensity_mm_h=wide.table["value"]
    )
    depth = pe.stack_durations(long, "duration_min")
    assert (depth.durations, depth.units) == ("depth", "mm")
    assert_allclose(depth.table["duration"], wide.table["duration"])
    assert_allclose(depth.table["value"], np.r_[uccle["ten_min_mm"], uccle["day_mm"]])
    pe.Model(wide, "~ log(duration)")
    with pytest.warns(DataWarning, match="told apart by 'duration'"):
        pe.Model(wide)
    with pytest.raises(ValueError, match="has no unit"):
        pe.stack_durations(uccle, {"day_mm": 24})


@pytest.mark.filterwarnings("ignore:Left out|These are minima")
@pytest.mark.parametrize(
    "options",
    [{}, {"start_month": 10, "duration": "3D"}, {"minima": True}, {"block": "season"}],
)
def test_each_cell_is_treated_as_a_series(options):
    data = grid("2005-12-31")
    data[0, 400:500, 0], data[1, 7, 1], data[1, :, 0] = np.nan, 1e20, 1e20
    maxima = pe.block_maxima(data, missing=1e20, **options)
    assert maxima[:, 1, 0].isnull().all() and maxima["x"].values.tolist() == [10, 20]
    for y, x in ((0, 0), (0, 1), (1, 1)):
        one = pe.block_maxima(data[y, :, x], missing=1e20, **options)
        cell = maxima[:, y, x].dropna(maxima.dims[0])
        assert_array_equal(cell, one.table["value"])
        assert_array_equal(cell["year"], one.table["year"])
        assert maxima.attrs["units"] == one.units


def test_a_grid_names_its_codes_and_gaps():
    data = grid("2005-12-31")
    data[0, 400:500, 0] = 9.96921e36
    with pytest.raises(ValueError, match="code for a missing value"):
        pe.block_maxima(data)
    with pytest.warns(DataWarning, match="Left out 1 block of single cells"):
        pe.block_maxima(data, missing=9.96921e36)
    with pytest.warns(DataWarning, match="In 4 cells.*running total"):
        pe.block_maxima(grid("2005-12-31").cumsum("time"))


def test_a_lazy_grid_goes_straight_into_fit_sites():
    data = grid()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        maxima = pe.block_maxima(data.chunk(time=2000, x=1))
        lazy = pe.fit_sites(maxima, "year", 100, random_seed=1)
    assert_allclose(maxima, data.groupby("time.year").max().transpose(*maxima.dims), rtol=1e-6)
    eager = pe.fit_sites(pe.block_maxima(data), "year", 100, random_seed=1, progressbar=False)
    assert_allclose(lazy["return_level"].compute(scheduler="sync"), eager["return_level"])
    several = pe.block_maxima(data.convert_calendar("noleap"), duration=["1D", "2D"])
    assert several["duration"].values.tolist() == [24, 48] and several.attrs["units"] == "mm"
