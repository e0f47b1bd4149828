"""`fit_sites` takes a network's records as `pe.fit` takes each of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sites_support import assert_same_posterior
from support import gev_sample

import pymc_extremes as pe

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture
def table():
    index = pd.MultiIndex.from_product([["a", "b", "c"], range(1981, 2021)], names=["site", "year"])
    return pd.DataFrame({"flow": gev_sample(0.1, 120, 1, 50, 12)}, index).reset_index()


def assert_same_levels(found, expected):
    np.testing.assert_array_equal(found["return_level"], expected["return_level"])


@pytest.mark.parametrize("minima", [False, True])
def test_censored_values_enter_as_in_a_single_fit(table, minima):
    drowned = (table["flow"] > 65) & (table["site"] == "a")
    table = table.assign(flow=table["flow"].mask(drowned), flow_lower=np.where(drowned, 65, np.nan))
    table = table.drop(index=np.flatnonzero(~drowned)[0])
    with pytest.warns(pe.DataWarning, match=f"{drowned.sum()} blocks .* censored"):
        found = pe.fit_sites(table, "year", 20, minima=minima, **QUIET)
    with pytest.warns(pe.DataWarning, match="censored"):
        fit = pe.fit(table[table["site"] == "a"], "flow", minima=minima, random_seed=1)
    assert_same_posterior(found.sel(site="a"), fit)
    assert found["n"].values.tolist() == [39, 40, 40] and (found["status"] == "ok").all()
    lazy = table.set_index(["site", "year"]).to_xarray().chunk(site=2, year=7)
    assert_same_levels(pe.fit_sites(lazy, "year", 20, minima=minima, **QUIET), found)


def test_maxima_may_have_their_own_dates(table):
    days = pd.to_timedelta(np.random.default_rng(1).integers(0, 365, len(table)), "D")
    dated = table.assign(year=pd.to_datetime(table["year"].astype(str)) + days)
    dated = dated.rename(columns={"year": "date"})
    assert_same_levels(pe.fit_sites(dated, "date", **QUIET), pe.fit_sites(table, "year", **QUIET))
    with pytest.warns(pe.DataWarning, match="Years repeat: there are 80 rows"):
        pe.fit_sites(
            dated.replace({"c": "b"}).assign(date=dated["date"] + dated.index * pd.Timedelta("1s")),
            "date",
            **QUIET,
        )


def test_the_last_year_is_the_latest_in_any_order(table):
    grid = table.set_index(["site", "year"])["flow"].to_xarray()
    found = pe.fit_sites(grid[:, ::-1], "year", formula="~ year", **QUIET)
    xr.testing.assert_identical(found, pe.fit_sites(grid, "year", formula="~ year", **QUIET))
    assert found["at"] == 2020


def test_other_layouts_of_a_table(table):
    expected = pe.fit_sites(table, "year", **QUIET)
    series = table.set_index(["site", "year"])["flow"]
    assert_same_levels(pe.fit_sites(series, "year", **QUIET), expected)
    two = pe.fit_sites(table.assign(model="m"), "year", site=["model", "site"], **QUIET)
    assert_same_levels(two.sel(model="m"), expected)
    read = table.assign(stage=1.5, codes="")
    read.attrs = {"value_column": "flow", "separated_by": ["site"]}
    assert_same_levels(pe.fit_sites(read, "year", **QUIET), expected)
    wide = series.unstack("site")
    with pytest.raises(ValueError, match=r"reset_index\(\).melt\(\['year'\], "):
        pe.fit_sites(wide, "year")
    long = wide.reset_index().melt(["year"], ["a", "b", "c"], "site")
    assert_same_levels(pe.fit_sites(long, "year", **QUIET), expected)


def test_errors_name_the_cure(table):
    grid = table.set_index(["site", "year"])["flow"].to_xarray()
    dates = pd.date_range("1981", periods=40, freq="YS")
    with pytest.raises(ValueError, match="empty along site"):
        pe.fit_sites(grid[:0], "year")
    with pytest.raises(ValueError, match=r'assign_coords\(year=data\["time"\].dt.year'):
        pe.fit_sites(grid.rename(year="time").assign_coords(time=dates), "time", formula="~ year")
    with pytest.raises(ValueError, match="only one of them holds dates"):
        pe.fit_sites(grid, "year", covariate=pd.Series(range(40), dates))


def test_the_advice_on_seasons_is_for_fit_sites(table):
    grid = table.set_index(["site", "year"])["flow"].to_xarray().rename(year="time")
    grid["time"] = pd.date_range("2001", periods=40, freq="QS")
    with pytest.warns(pe.ModelWarning, match="fit_sites has no over="):
        grid = grid.assign_coords(quarter=grid["time"].dt.quarter)
        pe.fit_sites(grid, "time", formula="~ C(quarter)", blocks_per_year=4, **QUIET)
