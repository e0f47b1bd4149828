import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_extremes as pe
from pymc_extremes import DataWarning, block_maxima, datasets, peaks_over_threshold, read_table
from pymc_extremes.records import mean_residual_life

REAL = Path(__file__).parents[3] / "shared/data/validation"
FITS = json.loads((Path(__file__).parents[1] / "data/reference_fits.json").read_text())
FITS = FITS.get("fits", FITS)
T = pd.Timestamp


def noise(start="2000-01-01", end="2009-12-31", freq="D", tz=None):
    index = pd.date_range(start, end, freq=freq, tz=tz)
    return pd.Series(np.random.default_rng(1).gamma(2, 3, len(index)), index, name="rain")


@pytest.mark.parametrize(
    ("options", "period", "per_year"),
    [
        ({}, "Y", 1),
        ({"start_month": 10}, "Y-SEP", 1),
        ({"block": "month"}, "M", 12),
        ({"block": "season"}, "Q-NOV", 4),
    ],
)
@pytest.mark.parametrize("minima", [False, True])
def test_blocks_agree_with_pandas_periods(options, period, per_year, minima):
    series = noise()
    groups = series.groupby(series.index.to_period(period))
    shuffled = series.sample(frac=1, random_state=1)
    result = block_maxima(shuffled, min_coverage=0, minima=minima, **options)
    table, periods = result.table, groups.size().index
    assert_array_equal(table["value"], groups.min() if minima else groups.max())
    assert_array_equal(table["time"], groups.idxmin() if minima else groups.idxmax())
    assert_array_equal(table["year"], periods.end_time.year)
    assert_array_equal(table["start"], periods.start_time)
    assert_array_equal(table["end"], periods.end_time.floor("s"))
    assert_allclose(
        table["coverage"], groups.size() / ((periods.end_time - periods.start_time).days + 1)
    )
    assert_array_equal(table["block"], range(len(periods)))
    assert (result.blocks_per_year, result.minima, result.name) == (per_year, minima, "rain")


@pytest.mark.parametrize("season", ["NDJF", [11, 12, 1, 2]])
def test_one_season_across_the_new_year(season):
    series = noise("2000-04-01", "2003-06-30")
    result = block_maxima(series, season=season)
    expected = {y: series[f"{y - 1}-11" : f"{y}-02"].max() for y in (2001, 2002, 2003)}
    assert result.table.set_index("year")["value"].to_dict() == expected
    assert result.blocks_per_year == 1


@pytest.mark.parametrize("tz", [None, "Australia/Sydney", "America/New_York"])
def test_the_year_turns_at_local_midnight(tz):
    series = noise("2020-01-01", "2021-12-31 23:00", "h", tz)
    series[T("2020-12-15", tz=tz)], series[T("2021-01-01 03:00", tz=tz)] = 100, 200
    table = block_maxima(series).table
    assert table[["year", "value", "coverage"]].to_numpy().tolist() == [
        [2020, 100, 1],
        [2021, 200, 1],
    ]
    peaks = peaks_over_threshold(series, 90)
    assert (peaks.table["year"].tolist(), peaks.years_observed) == ([2020, 2021], 2)


def test_daily_readings_across_summer_time():
    series = noise("2020-01-01 09:00", "2020-12-31 09:00", tz="Europe/London")
    assert (block_maxima(series, "month").table["coverage"] == 1).all()


def test_a_twenty_day_water_year_is_lost_with_a_word():
    series = noise("2000-10-01", "2003-10-20")
    series.iloc[-1] = 50
    with pytest.warns(DataWarning, match=r"2004 \(5%\).*most extreme value, 50"):
        result = block_maxima(series, start_month=10)
    assert result.table["year"].tolist() == [2001, 2002, 2003]
    assert result.dropped[["year", "coverage", "value"]].to_numpy().tolist() == [
        [2004, 20 / 366, 50]
    ]


def test_r_largest_are_kept_apart():
    values = np.array([1, 9, 8, 2, 7, 3, 6, 0, 5, 4, np.nan, np.nan, 1, 2, *[np.nan] * 6])
    table = block_maxima(values, r=4, separation=3, per_year=10, min_coverage=0.1).table
    assert table[["block", "rank", "value"]].to_numpy().tolist() == [
        *([0, 1, 9], [0, 2, 7], [0, 3, 5], [1, 1, 2])
    ]


@pytest.mark.parametrize("statistic", ["sum", "mean"])
def test_running_totals_never_bridge_a_gap(statistic):
    series = noise()
    series["2003-05-01":"2003-05-05"] = [90, 90, np.nan, 90, 90]
    windows = np.lib.stride_tricks.sliding_window_view(series.to_numpy(), 3)
    totals = pd.Series(getattr(np, statistic)(windows, axis=1), series.index[2:])
    result = block_maxima(series.dropna(), duration="3D", statistic=statistic)
    assert_allclose(result.table["value"], totals.groupby(totals.index.year).max(), rtol=1e-12)


def test_duplicates():
    series = noise()
    with pytest.warns(DataWarning, match="3 rows.*agree"):
        assert block_maxima(pd.concat([series, series[:3]])).table.equals(
            block_maxima(series).table
        )
    clashing = pd.concat([series, series[:1] + 100])
    with pytest.raises(ValueError, match=r"2000-01-01.*duplicates="):
        block_maxima(clashing)
    with pytest.warns(DataWarning, match="duplicates='max'"):
        assert block_maxima(clashing, duplicates="max").table["value"][0] == series.iloc[0] + 100


def test_a_change_of_logging_step_is_not_a_gap():
    series = pd.concat([noise(end="2003-12-31"), noise("2004-01-01", "2004-12-31 23:00", "h")])
    with pytest.raises(ValueError, match="step="):
        peaks_over_threshold(series, 20)
    assert peaks_over_threshold(series, 20, step="1D").years_observed == pytest.approx(5)


def test_monthly_values():
    series = noise(freq="ME")
    for data in (series, series.to_period()):
        table = block_maxima(data).table
        assert_array_equal(table["value"], series.to_numpy().reshape(10, 12).max(axis=1))
        assert (table["coverage"] == 1).all()


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_climate_model_calendars(calendar, days):
    pytest.importorskip("cftime")
    times = xr.date_range("0001-01-01", periods=20 * days, calendar=calendar, use_cftime=True)
    values = np.random.default_rng(1).normal(size=(20, days))
    array = xr.DataArray(values.ravel(), {"time": times}, attrs={"units": "K"})
    result = block_maxima(array)
    assert_array_equal(result.table["value"], values.max(axis=1))
    assert_array_equal(result.table["year"], range(1, 21))
    assert result.units == "K"
    assert peaks_over_threshold(array, 2, run="2D").years_observed == pytest.approx(20)
    with pytest.raises(ValueError, match="block_maxima"):
        pe.Model(array)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "julian"])
def test_a_water_year_that_starts_before_year_one(calendar):
    pytest.importorskip("cftime")
    times = xr.date_range("0001-01-01", "0002-09-30", calendar=calendar, use_cftime=True)
    # cftime remarks on the first block's start, in calendars that have no year 0.
    with nullcontext() if calendar == "noleap" else pytest.warns(Warning, match="year zero"):
        table = block_maxima(pd.Series(1.0, times), start_month=10, min_coverage=0).table
    assert table["year"].tolist() == [1, 2]
    assert_allclose(table["coverage"], [273 / 365, 1], atol=0.003)


def test_a_thousand_numbered_years():
    values = np.random.default_rng(1).normal(size=(1000, 365))
    table = pd.DataFrame({"year": np.repeat(np.arange(1, 1001), 365), "t": values.ravel()})
    assert_array_equal(block_maxima(table).table["value"], values.max(axis=1))
    with pytest.warns(DataWarning, match="10% of the record"):
        peaks = peaks_over_threshold(table[~table["year"].between(101, 200)], 3)
    assert peaks.years_observed == 900
    assert_array_equal(
        peaks.exposure["count"], np.delete((values > 3).sum(axis=1), range(100, 200))
    )


def test_fixed_counts():
    values = np.arange(120.0).reshape(4, 30)[:, ::-1].ravel()
    assert block_maxima(values, 30, per_year=360).blocks_per_year == 12
    with pytest.warns(DataWarning, match="per_year="):
        assert block_maxima(values, 30).table["value"].tolist() == [29, 59, 89, 119]
    result = block_maxima(noise(end="2000-04-29"), 30)
    assert result.blocks_per_year == pytest.approx(365.2425 / 30)


@pytest.mark.skipif(not REAL.is_dir(), reason="the validation records are absent")
def test_dahlem_gives_the_likelihoods_of_ismev():
    table = read_table(REAL / "dahlem_daily.csv")[:25583]
    with pytest.warns(DataWarning, match="1 block"):
        maxima = block_maxima(table, block=365)
    mu, sigma, xi = FITS["gev_dahlem"]["estimate"].values()
    nll = -stats.genextreme.logpdf(maxima.table["value"], -xi, mu, sigma).sum()
    assert nll == pytest.approx(FITS["gev_dahlem"]["nll"], abs=1e-6)
    assert maxima.blocks_per_year == 1
    sigma, xi = FITS["gpd_dahlem_25"]["estimate"].values()
    nll = -stats.genpareto.logpdf(
        peaks_over_threshold(table, 25).table["value"], xi, 25, sigma
    ).sum()
    assert nll == pytest.approx(FITS["gpd_dahlem_25"]["nll"], abs=1e-6)


def test_coles_rainfall():
    peaks = peaks_over_threshold(datasets.load("rain"), 30, per_year=365)
    assert (len(peaks.table), peaks.units, peaks.extremal_index) == (152, "mm", 1)
    assert peaks.years_observed == pytest.approx(17531 / 365, rel=1e-14)
    assert "152 of rain (mm) above 30" in repr(peaks)


@pytest.mark.parametrize("gaps", ["nan", "absent", "masked", "absent positions"])
def test_the_rate_is_per_observed_year(gaps):
    series = noise("1990-01-01", "2019-12-31") * 0
    series[(series.index.day == 5) & series.index.month.isin([2, 6, 10])] = 40
    series["2000":"2009"] = np.nan
    options = {} if gaps in ("nan", "absent") else {"per_year": 365.25}
    data = {
        "nan": series,
        "absent": series.dropna(),
        "masked": np.ma.masked_equal(series.fillna(1e20).to_numpy(), 1e20),
        "absent positions": series.reset_index(drop=True).dropna(),
    }[gaps]
    with pytest.warns(DataWarning, match="33% of the record is missing"):
        peaks = peaks_over_threshold(data, 30, run=2, **options)
    assert peaks.rate == pytest.approx(3, rel=2e-4 if options else 1e-12)
    assert 30 + 10 / 0.1 * ((100 * peaks.rate) ** 0.1 - 1) == pytest.approx(106.9, abs=0.05)
    assert peaks.exposure["years"].sum() == pytest.approx(peaks.years_observed)
    assert peaks.exposure["count"].sum() == 60
    assert peaks.table["year"].isin(peaks.exposure["year"]).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("run", [2, "2D"])
def test_runs_declustering(sign, run):
    values = sign * np.array([0, 6, 8, 0, 8, 0, 0, 7, 5, 5, 9, 0])
    series = pd.Series(values, pd.date_range("2020-01-01", periods=12))
    peaks = peaks_over_threshold(series, sign * 5, run, minima=sign < 0)
    assert (sign * peaks.table["value"]).tolist() == [8, 7, 9]
    assert peaks.table["time"].dt.day.tolist() == [3, 8, 11]
    assert peaks.table["end"].dt.day.tolist() == [5, 8, 11]
    assert (peaks.extremal_index, peaks.threshold) == (3 / 5, sign * 5)


def test_the_extremal_index_of_a_moving_maximum():
    shocks = np.random.default_rng(1).exponential(size=200_003)
    values = np.lib.stride_tricks.sliding_window_view(shocks, 4).max(axis=1)
    peaks = peaks_over_threshold(values, 6, run=1, per_year=365)
    assert peaks.extremal_index == pytest.approx(0.25, abs=0.01)
    assert peaks.intervals_index == pytest.approx(0.25, abs=0.04)
    with pytest.warns(DataWarning, match="Decluster"):
        peaks_over_threshold(values, 6, per_year=365)


def test_overrides_keep_everything_consistent():
    series = noise()
    events = series[series > 15]
    for data in (series, events, events.to_numpy()):
        for stated in ({"rate": len(events) / 12}, {"years_observed": 12}):
            peaks = peaks_over_threshold(data, 15, **stated)
            assert peaks.rate == pytest.approx(len(events) / 12)
            assert peaks.exposure["years"].sum() == pytest.approx(12)
            assert peaks.exposure["count"].sum() == len(events)
    with pytest.raises(ValueError, match="years_observed="):
        peaks_over_threshold(events, 15)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda s: peaks_over_threshold(s.clip(upper=20), 99), "threshold 99: the maximum is 20"),
        (lambda s: peaks_over_threshold(s.to_numpy(), 9), "per_year=365"),
        (lambda s: peaks_over_threshold(s, 9, rate=1, years_observed=2), "not both"),
        (lambda s: peaks_over_threshold(s, 9, run="soon"), "length of time"),
        (lambda s: block_maxima(s, "yaer"), "Did you mean 'year'"),
        (lambda s: block_maxima(s, start_month=13), "1 to 12"),
        (lambda s: block_maxima(s, season=[1, 3]), "run of months"),
        (lambda s: block_maxima(s, duration="36h"), "multiple of the step"),
        (lambda s: block_maxima(s.to_numpy(), "month", per_year=365), "need dates"),
        (lambda s: block_maxima(s[:40]), "best has 10.9%"),
        (lambda s: block_maxima(s.mask(s > 20, np.inf)), "infinite"),
        (lambda s: block_maxima(s * np.nan), "no values"),
    ],
)
def test_errors_name_the_cause(call, said):
    with pytest.raises(ValueError, match=said):
        call(noise())


def test_a_missing_value_code_in_a_series_is_pointed_out():
    series = noise()
    with pytest.warns(DataWarning, match="-999"):
        block_maxima(series.mask(series < 1, -999))


def test_mean_residual_life():
    values = np.random.default_rng(1).exponential(2, 5000)
    row = mean_residual_life(values, [3], prob=0.9).iloc[0]
    excess = values[values > 3] - 3
    assert_allclose(
        row,
        [
            3,
            excess.mean(),
            *stats.norm.interval(0.9, excess.mean(), stats.sem(excess)),
            len(excess),
        ],
    )
    assert mean_residual_life(-values, [-3], minima=True)["mean_excess"][0] == pytest.approx(
        excess.mean()
    )
    assert mean_residual_life(values)["count"].min() == 10
