"""Saved fits."""

import json
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import DATA, gev_sample

import pymc_extremes as pe
from pymc_extremes.response import ResponseScale
from pymc_extremes.storage import netcdf
from pymc_extremes.storage.migration import migrated

NEW = {"year": [1950, 2030], "era": ["late", "early"], "flag/x": [True, False]}


def assert_same(loaded, fit, newdata=None, can_refit=True):
    xr.testing.assert_identical(
        loaded.return_levels([10, 100], newdata), fit.return_levels([10, 100], newdata)
    )
    ours, theirs = loaded.check(), fit.check()
    pd.testing.assert_frame_equal(ours.table, theirs.table)
    # Without its graph a fit cannot refit a row that sways it, and has to name that row.
    same = [can_refit or str(label) not in " ".join(ours.notes) for label in ours.pit.index]
    pd.testing.assert_series_equal(ours.pit[same], theirs.pit[same], check_index_type=False)
    assert (repr(loaded), loaded.priors, loaded.random_seed) == (
        repr(fit),
        fit.priors,
        fit.random_seed,
    )
    assert set(loaded.idata.children) == set(fit.idata.children)


def test_a_new_process_gives_the_same_levels_at_new_rows(fremantle, tmp_path):
    era = pd.Categorical(np.where(fremantle.year > 1940, "late", "early"), ["late", "early"])
    data = fremantle.assign(era=era, **{"flag/x": fremantle.soi > 0})
    fit = pe.fit(
        data, "sea_level_m ~ poly(year, 2) + era", scale="~ `flag/x`", family="bgev", p_a=0.1
    )
    fit.save(tmp_path / "fit.nc")
    assert_same(pe.load(tmp_path / "fit.nc"), fit, NEW)
    code = "import pymc_extremes as pe; fit = pe.load('fit.nc')\n"
    code += f"print(fit.return_level_table(100, {NEW}).values.tolist())"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert json.loads(done.stdout) == fit.return_level_table(100, NEW).values.tolist()
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert "q" in az.summary(opened).index
    assert opened["pymc_extremes"].attrs["pymc_version"] == pm.__version__


def test_a_hand_written_model_keeps_its_fitted_rows(tmp_path):
    with pm.Model(coords={"year": range(1990, 2020)}) as model:
        mu = pm.Normal("a", 100, 30) + pm.Normal("b") * pm.Data("t", np.arange(30.0), dims="year")
        pe.GEV("y", mu, pm.HalfNormal("s", 30), 0.1, observed=gev_sample(0.1, 30, 1), dims="year")
        idata = pe.sample(random_seed=1)
    fit = pe.Fit.from_pymc(model, idata)
    fit.save(tmp_path / "fit.nc")
    assert "prior" not in idata.children
    loaded = pe.load(tmp_path / "fit.nc")
    assert_same(loaded, fit, can_refit=False)
    with pytest.raises(ValueError, match="fitted rows only"):
        loaded.return_levels(10, {"t": [50]})
    again = pe.Fit.from_pymc(model, loaded.idata)
    xr.testing.assert_identical(
        again.return_levels(10, {"t": [50]}), fit.return_levels(10, {"t": [50]})
    )
    loaded.save(tmp_path / "again.nc")
    assert_same(pe.load(tmp_path / "again.nc"), fit, can_refit=False)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((1, name) for name in ("formula", "peaks", "latent", "by_hand")),
        *((2, name) for name in ("flood", "idf", "mixture")),
        *((3, name) for name in ("flood", "peaks", "smooth", "average", "region")),
    ],
)
def test_every_formats_files_still_open(version, name):
    expected = json.loads((DATA / f"format_{version}" / "levels.json").read_text())[name]
    fit = pe.load(DATA / f"format_{version}" / f"{name}.nc")
    np.testing.assert_allclose(
        fit.return_level_table(100, expected["newdata"]), expected["table"], rtol=1e-9
    )
    if isinstance(fit, pe.Fit):
        assert fit.check().p_values.between(0, 1).all()


def test_an_earlier_format_keeps_its_scale_and_history_through_saving_again(tmp_path):
    old = pe.load(DATA / "format_2" / "flood.nc")
    old.save(tmp_path / "again.nc")
    again = pe.load(tmp_path / "again.nc")
    assert_same(again, old)
    for record in (old._origin.observations, again._origin.observations):
        assert record.scale == ResponseScale("log10", floor=0, least_positive=16)
        assert record.gauged.tolist() == [True] * 30 + [False] * 12


@pytest.mark.parametrize(
    ("labels", "year", "historical"),
    [
        (["1990", "historical 1900", "historical #1"], None, [False, True, True]),
        (["historical 1990", "historical 1900"], [1990, np.nan], [False, True]),
        (["historical 1990", "historical 1991"], None, None),
        (["historical 2014", "ssp585 2015"], None, None),
        (["control 1990", "historical 1990"], [1990, 1990], None),
    ],
)
def test_migration_tells_history_from_rows_that_a_user_called_so(labels, year, historical):
    old = {"observations": {"labels": {"values": labels}, "year": year, "sign": -1}}
    for version in (1, 2):
        new = migrated(old, version)["observations"]
        assert (new["historical"], new["scale"]) == (historical, {"sign": -1})
    assert migrated(old, netcdf.FORMAT_VERSION) == old


def test_a_label_does_not_make_a_row_historical(tmp_path):
    years = np.arange(1950, 2015)
    heat = np.random.default_rng(1).gumbel(30, 1, years.size) + 0.06 * (years - 1950)
    table = pd.DataFrame({"year": years, "heat": heat}, [f"historical {year}" for year in years])
    pe.fit(table, "heat", random_seed=1).save(tmp_path / "fit.nc")
    assert "trend" in pe.load(tmp_path / "fit.nc").check().message


def test_a_failed_write_leaves_the_earlier_file_whole(stationary, trend, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    stationary.save(path)
    before = path.read_bytes()

    def run_out_of_space(self, target, **options):
        target.write(b"half a file")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", run_out_of_space)
    with pytest.raises(OSError, match="No space"):
        trend.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files(stationary, tmp_path):
    path = tmp_path / "fit.nc"
    stationary.save(path)
    whole = path.read_bytes()
    with h5py.File(path) as file:
        start = file["posterior/mu"].id.get_chunk_info(0).byte_offset + 100
    for content in (
        b"",
        b"year,level\n",
        whole[: len(whole) // 2],
        whole[:start] + b"\x01\x02" + whole[start + 2 :],
    ):
        (bad := tmp_path / f"{len(content)}.nc").write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not a saved fit"):
            pe.load(bad)
    stationary.idata.to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"not written by fit.save"):
        pe.load(tmp_path / "foreign.nc")
    with h5py.File(path, "r+") as file:
        file["pymc_extremes"].attrs["format_version"] = newer = netcdf.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match=rf"version {newer}.*Upgrade"):
        pe.load(path)
    with pytest.raises(FileNotFoundError):
        pe.load(tmp_path / "absent.nc")


def test_loading_never_runs_a_formula_that_is_code(trend, tmp_path):
    path, marker = tmp_path / "fit.nc", tmp_path / "ran"
    trend.save(path)
    idata, record, arrays = netcdf.read(path)
    record["spec"]["formulas"]["location"] = f"year + I(open('{marker}', 'w').write('x') * year)"
    netcdf.write(path, idata, record, arrays)
    with pytest.raises(ValueError, match="Unknown formula function"):
        pe.load(path)
    assert not marker.exists()


def test_a_fit_with_a_flat_prior_is_saved_without_prior_draws(sea_levels, tmp_path):
    fit = pe.fit(sea_levels, priors={"mu": pm.Flat.dist()}, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_same(pe.load(tmp_path / "fit.nc"), fit)
    assert "prior" not in fit.idata.children
