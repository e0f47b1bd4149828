"""Many sites at once."""

import threading

import dask
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import gev_sample, validation

import pymc_extremes as pe


@pytest.fixture(scope="module")
def grid():
    values = gev_sample(0.1, (40, 3, 4), 1)
    values[:, 0, 0], values[:15, 1, 1] = np.nan, np.nan
    coords = {
        "year": np.arange(1980, 2020),
        "lat": ("lat", [10, 20, 30], {"units": "degrees_north"}),
        "lon": [1, 2, 3, 4],
    }
    return xr.DataArray(
        values, coords, ("year", "lat", "lon"), "rain", {"units": "mm", "source": "made up"}
    )


@pytest.fixture(scope="module")
def result(grid):
    return pe.fit_sites(grid, "year", [10, 100], random_seed=1, progressbar=False)


def assert_agrees(site, fit, newdata=None):
    """Each reported quantile sits where it should among a single fit's draws."""
    draws = fit.return_levels(site["period"].values, newdata).values.reshape(
        -1, site.sizes["period"], 1
    )
    prob = np.array([0.5, 0.025, 0.975])
    error = np.sqrt(
        prob * (1 - prob) * (1 / float(site["ess"]) + 1 / fit.summary()["ess_bulk"].min())
    )
    assert (np.abs((draws <= site["return_level"].values).mean(axis=0) - prob) < 5 * error).all()


def test_a_grid_keeps_its_labels_and_agrees_with_single_fits(grid, result):
    assert result["return_level"].dims == ("lat", "lon", "period", "stat")
    assert result["stat"].values.tolist() == ["median", "lower", "upper"]
    assert (result.attrs["source"], result["return_level"].units, result["lat"].units) == (
        "made up",
        "mm",
        "degrees_north",
    )
    assert result["status"].values.ravel().tolist() == ["masked"] + ["ok"] * 11
    assert result["ess"].min() >= 1000
    assert result["n"][1, 1] == 25
    assert_agrees(result.isel(lat=1, lon=1), pe.fit(grid[15:, 1, 1], random_seed=2))


def test_bad_sites_are_named_and_stop_nothing(grid, result):
    spoiled = grid.copy()
    spoiled[:, 2, 0], spoiled[4:, 2, 1], spoiled[0, 2, 2], spoiled[0, 2, 3] = (
        7,
        np.nan,
        np.inf,
        -9999,
    )
    with pytest.warns(pe.DataWarning, match="1 constant"):
        found = pe.fit_sites(spoiled, "year", [10, 100], random_seed=1, progressbar=False)
    assert found["status"][2].values.tolist() == [
        "constant",
        "too few values",
        "infinite values",
        "missing-value code",
    ]
    assert found["return_level"][2].isnull().all()
    xr.testing.assert_identical(found.isel(lat=[0, 1]), result.isel(lat=[0, 1]))


@pytest.mark.parametrize("chunks", [{"lat": 1}, {"lon": 3, "year": 7}])
def test_dask_input_is_lazy_and_any_chunks_give_the_same_result(grid, result, chunks):
    def refuse(*args, **kwargs):
        raise AssertionError("computed too soon")

    with dask.config.set(scheduler=refuse):
        lazy = pe.fit_sites(grid.chunk(chunks), "year", [10, 100], random_seed=1)
    xr.testing.assert_identical(lazy.compute(), result)


def test_several_processes_give_the_same_result(grid, result):
    xr.testing.assert_identical(
        pe.fit_sites(grid, "year", [10, 100], random_seed=1, workers=2), result
    )


def test_a_cluster_gives_the_same_result_when_a_worker_is_stopped():
    sites = xr.DataArray(gev_sample(0.1, (120, 40), 2), dims=("site", "year"))
    options = {"random_seed": 1, "priors": {"xi": pe.PCTail.dist(4, -1, 1)}, "progressbar": False}
    expected = pe.fit_sites(sites, "year", 100, **options)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        lazy = pe.fit_sites(sites.chunk(site=4), "year", 100, **options)
        xr.testing.assert_identical(lazy.compute(), expected)
        started = threading.Event()

        class Watch(distributed.SchedulerPlugin):
            def transition(self, key, start, finish, *args, **kwargs):
                if finish == "memory" and "fit_block" in str(key):
                    started.set()

        cluster.scheduler.add_plugin(Watch())
        running = client.compute(pe.fit_sites(sites.chunk(site=3), "year", 100, **options))
        assert started.wait(120)
        cluster.sync(next(iter(cluster.workers.values())).close)
        assert not running.done()
        xr.testing.assert_identical(running.result(timeout=120), expected)
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize("family", ["gev", "bgev", "tgev"])
def test_a_shared_covariate_minima_and_kept_draws(grid, family):
    warmth = pd.Series(np.linspace(0, 1, 50), np.arange(1975, 2025), name="warmth")
    lows = -grid[:, 1, :2]
    options = {"family": family, "minima": True, "random_seed": 1}
    found = pe.fit_sites(
        lows, "year", 50, covariate=warmth, at=[0, 2], keep_draws=True, progressbar=False, **options
    )
    single = pe.fit(
        pd.DataFrame({"y": lows[:, 0].to_series(), "warmth": warmth}).dropna(),
        "y ~ warmth",
        **options,
    )
    assert_agrees(found.isel(lon=0).sel(at=2), single, {"warmth": 2})
    np.testing.assert_allclose(
        found["return_level_draws"].median(("chain", "draw")),
        found["return_level"].sel(stat="median"),
    )


def test_a_long_table(grid):
    sites = grid[:, 1].drop_vars("lat")
    table = sites.to_dataframe().reset_index().dropna().sample(frac=1, random_state=1)
    found = pe.fit_sites(
        table.assign(height=table.lon * 10),
        "year",
        100,
        site="lon",
        value="rain",
        random_seed=1,
        progressbar=False,
    )
    expected = pe.fit_sites(sites, "year", 100, random_seed=1, progressbar=False)
    np.testing.assert_array_equal(found["return_level"], expected["return_level"])
    assert found["height"].values.tolist() == [10, 20, 30, 40]
    with pytest.raises(ValueError, match="twice"):
        pe.fit_sites(pd.concat([table, table[:1]]), "year", 100)


def test_bad_requests_are_refused_before_any_fit(grid):
    for options, message in [
        ({"dim": "time"}, "Unknown dimension"),
        ({"periods": 1}, "greater than 1"),
        ({"family": "rlargest"}, "Choose from"),
        ({"family": "gpd"}, "pe.peaks_over_threshold"),
        ({"priors": {"sigam": 1}}, "Did you mean"),
        ({"covariate": [1, 2]}, "needs 40 values"),
        ({"covariate": pd.Series(1.0, [1980])}, "no value for year 1981"),
    ]:
        with pytest.raises(ValueError, match=message):
            pe.fit_sites(grid, **{"dim": "year", **options})


def test_the_swiss_stations_agree_with_single_fits():
    table = validation("swiss_rain_maxima.csv")
    found = pe.fit_sites(table, "year", [10, 100], random_seed=1, progressbar=False)
    assert found.sizes["station"] == 79
    for station, rows in table.groupby("station"):
        assert_agrees(found.sel(station=station), pe.fit(rows["value_mm"], random_seed=station))
