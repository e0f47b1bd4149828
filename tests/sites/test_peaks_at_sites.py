"""`fit_sites` on peaks, against `pe.fit` and the known laws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_extremes as pe

DAYS = pd.date_range("1991", "2020-12-31")
NOISE = np.random.default_rng(1).exponential(size=(len(DAYS), 2, 2))
QUIET = {"dim": "time", "family": "gpd", "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def stations():
    """One steady station, one that rises, and one that never passes the threshold."""
    rise = (DAYS.year - 2020) / 15
    table = {"steady": NOISE[:, 0, 0], "rising": NOISE[:, 0, 1] + rise, "calm": NOISE[:, 1, 0] / 5}
    return pd.DataFrame(table, DAYS)


def test_each_cell_has_its_own_threshold_and_time():
    values = NOISE * [[1, 2], [3, np.nan]]
    values[:3652, 0, 1] = np.nan
    grid = xr.DataArray(
        values, {"time": DAYS, "y": [5, 3]}, ("time", "y", "x"), attrs={"units": "m"}
    )
    with pytest.warns(pe.DataWarning, match="33% of the record is missing"):
        peaks, one = (pe.peaks_over_threshold(cells, "98%") for cells in (grid, grid[:, 0, 1]))
    with pytest.warns(pe.DataWarning, match="3 short of the threshold"):
        fits = pe.fit_sites(peaks, periods=[0.1, 1, 50], keep_draws=True, **QUIET)
    assert fits["status"].values[1, 1] == "masked" and fits["y"].values.tolist() == [5, 3]
    assert_allclose(fits["years_observed"], [[30, 20], [30, np.nan]], atol=0.01)
    assert_allclose(fits["threshold"], grid.quantile(0.98, "time"), rtol=1e-3)
    levels = fits["return_level"].sel(stat="median")
    assert levels.sel(period=0.1).isnull().all() and levels.attrs["units"] == "m"
    assert_allclose(levels.sel(period=1), np.log(365.25) * np.array([[1, 2], [3, np.nan]]), 0.06)
    assert_allclose(fits["return_level_draws"].median(["chain", "draw"])[..., 1:], levels[..., 1:])
    alone = pe.fit(one, family="gpd", random_seed=1)
    table, own = alone.return_level_table(50).iloc[0], fits.isel(y=0, x=1).sel(period=50)
    assert_allclose(own["return_level"], table[["median", "lower", "upper"]], rtol=0.05)
    assert own["predictive_level"] == pytest.approx(table["predictive"], rel=0.02)


@pytest.mark.parametrize("model", [{"rate": "~ year"}, {"family": "pp", "formula": "~ year"}])
def test_a_trend_moves_the_rate_of_each_station(stations, model):
    peaks, years = pe.peaks_over_threshold(stations, 3, column=list(stations)), [1991, 2020]
    with pytest.warns(pe.DataWarning, match="1 too few values"):
        fits = pe.fit_sites(peaks, periods=10, newdata={"year": years}, **QUIET | model)
    assert fits["status"].values.tolist() == ["ok", "ok", "too few values"]
    for name in ("steady", "rising"):
        alone = pe.Model(stations[name], threshold=3, **{"family": "gpd"} | model).mle()
        levels = fits["return_level"].sel(station=name, stat="median", period=10)
        assert_allclose(levels, alone.return_level(10, {"year": years}), rtol=0.02)


def test_what_a_fit_would_say_is_said_once(stations):
    peaks = pe.peaks_over_threshold(stations, 3, column=["steady", "rising"])
    with pytest.warns(pe.DataWarning), pytest.warns(pe.ModelWarning, match="rising.*rate=") as said:
        fits = pe.fit_sites(peaks, scale="~ year", **QUIET)
    assert fits["status"].values.tolist() == ["ok", "doubtful model"] and len(said) == 2
    assert (fits["year"] == 2020).all()


def test_a_seasonal_threshold_gives_the_whole_year(stations):
    warm = stations[["steady"]].assign(high=lambda t: t["steady"] + 10).add(DAYS.month, axis=0)
    peaks = pe.peaks_over_threshold(warm, pe.Quantile(0.98, "~ month"), column=list(warm))
    levels = pe.fit_sites(peaks, periods=5, **QUIET)["return_level"].sel(stat="median", period=5)
    truth = np.log(5 * np.exp(DAYS.month.to_numpy()).sum() / 30)
    assert_allclose(levels, [truth, truth + 10], atol=0.5)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"family": "gev"}, "are peaks"),
        ({"dim": 100}, "lie along"),
        ({"covariate": "year"}, "formulas"),
        ({"scale": "~ yaer"}, "yaer"),
        ({"rate": "~ year", "newdata": {"x": 1}}, "year"),
        ({"floor": 0}, "does not apply"),
    ],
)
def test_refusals(stations, options, said):
    with pytest.raises(ValueError, match=said):
        pe.fit_sites(pe.peaks_over_threshold(stations, 3, column=["steady"]), **QUIET | options)
