"""A record's description reaches every way in, by every road."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_extremes as pe
from pymc_extremes.cli import main
from pymc_extremes.records.description import Description, describe, described

DAYS = pd.date_range("1981", "2010-12-31")
ABOUT = Description(
    format="table",
    units={"peak": "m3/s"},
    value_column="peak",
    separated_by=("site",),
    missing=(),
    minima=True,
    blocks_per_year=4.0,
    threshold=12.0,
    years_observed=30.0,
    observed_periods=(["1980-10-01", "2010-09-30"],),
)


@pytest.fixture(scope="module")
def daily():
    values = np.random.default_rng(0).normal(5, 6, (len(DAYS), 2))
    return xr.DataArray(values, {"time": DAYS}, ("time", "cell"), "tasmin", {"units": "K"})


@pytest.fixture
def heading(monkeypatch, capsys, tmp_path):
    """Run the command up to its sampling, and return how the model introduces itself."""
    monkeypatch.chdir(tmp_path)

    def stop(model, *_, **__):
        print(model)
        raise KeyboardInterrupt

    monkeypatch.setattr(pe.Model, "fit", stop)
    return lambda *flags: (main(["fit", *flags]), "".join(capsys.readouterr()))[1]


def through_a_file(array, path):
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
        array.to_zarr(path, consolidated=False)
        return xr.load_dataarray(path, engine="zarr", consolidated=False)
    array.to_netcdf(path, engine="h5netcdf")
    return xr.load_dataarray(path)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_description_survives_containers_and_files(name, tmp_path):
    table = described(pd.DataFrame({"peak": [13.0, 14.0]}), ABOUT)
    grid = described(xr.DataArray(np.ones((2, 2)), dims=("time", "cell"), name="peak"), ABOUT)
    reopened = through_a_file(grid, tmp_path / name)
    for data in (table, table["peak"], grid, reopened, reopened.isel(cell=0)):
        assert describe(data) == ABOUT


def test_another_program_s_attributes_are_not_ours():
    array = xr.DataArray([1.0], attrs={"threshold": "30 mm", "bounds": "time_bnds", "units": "[m]"})
    assert describe(array) == Description(units="[m]")


def test_a_cell_of_a_grid_is_the_series_that_it_came_from(daily, tmp_path):
    options = {"minima": True, "duration": "3D", "statistic": "mean", "missing": [-999]}
    grid = through_a_file(pe.block_maxima(daily, "month", **options), tmp_path / "a.nc")
    alone = pe.Model(pe.block_maxima(daily.isel(cell=0), "month", **options))
    assert "360 minima" in repr(alone) and repr(pe.Model(grid.isel(cell=0))) == repr(alone)
    with pytest.raises(ValueError, match="disagrees"):
        pe.Model(grid.isel(cell=0), blocks_per_year=4)


def test_a_selection_of_months_has_fewer_blocks_a_year(daily):
    grid = pe.block_maxima(daily, "month")
    for months in ([1], [6, 7, 8]):
        assert describe(grid.sel(time=grid["month"].isin(months))).blocks_per_year == len(months)


def test_a_saved_grid_with_stated_codes_is_fitted(daily, tmp_path):
    grid = through_a_file(pe.block_maxima(daily, missing=[-999]), tmp_path / "a.nc")
    fits = pe.fit_sites(grid, "year", random_seed=1, progressbar=False)
    assert fits["status"].values.tolist() == ["ok", "ok"]


def test_a_code_that_shows_only_among_the_maxima():
    season = 31 + 6 * np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
    clean = pd.Series(np.random.default_rng(1).normal(season, 2.5).round(2), DAYS)
    coded = clean.copy()
    coded.iloc[[300, 4000, 9100]] = 99.9
    with pytest.raises(ValueError, match=r"missing=\[99.9\] to the extraction"):
        pe.Model(pe.block_maxima(coded))
    cured = pe.block_maxima(coded, missing=[99.9])
    assert cured.table["value"].equals(pe.block_maxima(clean).table["value"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pe.Model(pe.block_maxima(coded, missing=[-999]))
    assert any("holds 99.9, which looks like a code" in str(w.message) for w in caught)


def test_claims_may_share_a_day(heading):
    rng = np.random.default_rng(1)
    dates = pd.Timestamp("2011") + pd.to_timedelta(np.sort(rng.integers(0, 3652, 3000)), "D")
    claims = pd.DataFrame({"date": dates, "loss": (1 + rng.pareto(2.5, 3000)).round(3)})
    claims.to_csv("claims.csv", index=False)
    said = heading("claims.csv", "--threshold", "1.2", "--years-observed", "10")
    assert f"{(claims['loss'] > 1.2).sum()} peaks beyond 1.2 in 10 years" in said


def test_two_series_in_one_are_no_list_of_events(daily):
    both = pd.concat([daily[:, 0].to_series(), daily[:, 1].to_series()])
    with pytest.raises(ValueError, match="same time"):
        pe.peaks_over_threshold(both, 20, years_observed=30)


def test_two_peaks_of_a_file_may_share_a_day(heading, tmp_path):
    rng = np.random.default_rng(0)
    days = sorted(rng.choice(DAYS[:-200], 90, replace=False))
    days[41] = days[40]
    rows = [f"{pd.Timestamp(day):%d %b %Y},{12.1 + rng.exponential(4):.3f},1.0" for day in days]
    head = "[POT Details]\nRecord Period,01 Oct 1980,30 Sep 2010\nThreshold,12.0\n[END]"
    (tmp_path / "1.PT").write_text("\n".join([head, "[POT Values]", *rows, "[END]"]))
    in_python = repr(pe.Model(pe.read_table("1.PT"), family="gpd")).splitlines()[0]
    assert "90 peaks" in in_python and in_python in heading("1.PT")
