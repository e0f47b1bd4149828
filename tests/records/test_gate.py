"""Every way in accepts and refuses the same things."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_extremes as pe
from pymc_extremes import DataWarning, block_maxima
from pymc_extremes.cli import main
from pymc_extremes.records.gate import Gate, Schedule
from pymc_extremes.records.tables import as_table, times_of

Y = np.random.default_rng(1).gumbel(40, 10, 50).round(1)
YEARS = pd.Index(range(1970, 2020), name="year")


def noise(start="2000", end="2009-12-31", freq="D"):
    times = pd.date_range(start, end, freq=freq)
    return pd.Series(np.random.default_rng(0).gamma(2, 3, len(times)), times)


def refuse_raw_series(data, blocks_per_year):
    gate, times = Gate(), times_of(as_table(data)[0])
    gate.inspect(Schedule(times, blocks_per_year, isinstance(data, pd.Series)))
    gate.report()


def sites(y, **options):
    grid = xr.DataArray(np.c_[y], {"year": YEARS}, ("year", "site"))
    return pe.fit_sites(grid, "year", 100, random_seed=1, progressbar=False, **options)


WAYS_IN = {
    "maxima": lambda y, **options: pe.Model(y, **options),
    "ranked": lambda y, **options: pe.Model(np.c_[y], family="rlargest", **options),
    "listed": lambda y, **k: pe.Model(y, family="gpd", threshold=1, years_observed=20, **k),
    "covariate": lambda y, **options: pe.Model({"y": Y[::-1], "x": y}, "y ~ x", **options),
    "blocks": lambda y, **options: pe.block_maxima(y, per_year=1, **options),
    "peaks": lambda y, **options: pe.peaks_over_threshold(y, 45, per_year=1, **options),
    "excess": lambda y, **options: pe.mean_residual_life(y, [45], **options),
    "stability": lambda y, **options: pe.parameter_stability(y, [35], **options),
}
CODES = [9999, 999.9, 99999, 32767, 65535, 2**31 - 1, 1e20, 9.96921e36, float(np.float32(9999.9))]


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_code_is_refused_by_every_way_in(way):
    for code in CODES:
        with pytest.raises(ValueError, match=r"code for a missing value. Pass missing=\["):
            WAYS_IN[way](np.r_[code, Y[1:]])


@pytest.mark.filterwarnings("ignore:Dropped|Left out|2% of the record")
@pytest.mark.parametrize("way", WAYS_IN)
def test_a_stated_code_is_a_gap(way):
    stated = WAYS_IN[way](np.float32([9999.9, *Y[1:]]), missing=9999.9)
    assert repr(stated) == repr(WAYS_IN[way](np.float32([np.nan, *Y[1:]])))


def test_sites_name_the_same_codes_and_take_the_same_word():
    codes = [*CODES, -99.9, -32767, -9999]
    with pytest.warns(DataWarning, match=f"{len(codes)} missing-value code"):
        sites(np.column_stack([np.r_[code, Y[1:]] for code in codes]))
    stated, gap = sites(np.r_[9999, Y[1:]], missing=[9999]), sites(np.r_[np.nan, Y[1:]])
    xr.testing.assert_identical(stated, gap)


def test_an_answer_given_once_is_not_asked_for_again(tmp_path):
    path = tmp_path / "a.csv"
    pd.DataFrame({"y": np.r_[-99, Y[1:]]}, YEARS).to_csv(path)
    assert "50 maxima" in repr(pe.Model(pe.read_table(path, missing=[])))
    assert main(["fit", str(path)]) == 2


def test_numbers_that_resemble_codes_are_data_among_their_like():
    for code in (99, 99.9, 127, 255, 999, 9999):
        pe.Model(np.r_[code, Y[1:] * code / 70])
    pe.Model({"y": Y, "height": np.repeat([400, 999, 1500, 700, 820], 10)}, "y ~ height")


def test_raw_series_are_stopped():
    series = noise()
    table = series.rename_axis("date").reset_index()
    parts = pd.DataFrame({p: getattr(series.index, p) for p in ("year", "month", "day")})
    for data in (
        *(series, series.to_period(), series[series > 7], noise(end="2000-02-01", freq="h")),
        *(table, table.astype({"date": str}), pd.concat([table, table]), parts.assign(q=1.0)),
    ):
        with pytest.raises(ValueError, match=r"pe\.block_maxima"):
            refuse_raw_series(data, 1)
    with pytest.raises(ValueError, match=r"pe\.block_maxima"):
        refuse_raw_series(series, 12)


def test_maxima_are_let_through():
    series, rng = noise("1960-10-01", "2009-09-30"), np.random.default_rng(1)
    refuse_raw_series(series.to_numpy(), 1)
    refuse_raw_series(block_maxima(series, start_month=10).table, 1)
    for monthly in (
        noise(freq="MS"),
        block_maxima(series, "month").table.set_index("time")["value"],
    ):
        refuse_raw_series(monthly, 12)
        with pytest.warns(DataWarning, match="blocks_per_year=12"):
            refuse_raw_series(monthly, 1)
    for sites in (3, 30, 300, 3000):
        years = np.tile(pd.date_range("1990", periods=30, freq="YS"), sites)
        for days in (0, rng.integers(0, 365, len(years))):
            with pytest.warns(DataWarning, match='Years repeat.*cluster="year"'):
                refuse_raw_series(pd.DataFrame({"date": years + np.timedelta64(1, "D") * days}), 1)
