"""Blocks shorter than a year in a hand-written model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import gev_sample, made_up

import pymc_extremes as pe

A = np.random.default_rng(1).normal(30, 0.1, 4000)
MONTHS = pd.date_range("1990-01-01", periods=240, freq="MS")
WAVE = np.cos(2 * np.pi * MONTHS.month.to_numpy() / 12)
TREND = np.linspace(0, 1, 240)
COORDS = {
    "time": MONTHS,
    "year": range(1990, 2010),
    "month": range(1, 13),
    "station": ["Bern", "Chur"],
    "phase": ["dry", "wet"],
}


def read(shift, dims="time", **options):
    with pm.Model(coords=COORDS) as model:
        y = gev_sample(0, [len(COORDS[dim]) for dim in np.atleast_1d(dims)], 1, 30, 5)
        pe.GEV("y", pm.Normal("a", 30, 10) + shift(), 5.0, 0.0, observed=y, dims=dims)
    return pe.Fit.from_pymc(model, made_up(a=A), **options)


def of_blocks(shifts, weight=1):
    """The largest of some Gumbel values with one scale is a Gumbel value too."""
    return stats.gumbel_r.isf(0.01, A + 5 * np.log(weight * np.exp(np.divide(shifts, 5)).sum()), 5)


def first_level(fit, **options):
    return fit.return_levels(100, **options).values.reshape(len(A), -1)[:, 0]


@pytest.mark.parametrize("dims", ["time", ("year", "month"), ("time", "station")])
def test_monthly_maxima_are_not_taken_for_years_in_silence(dims):
    with pytest.warns(pe.DataWarning, match="blocks_per_year=12"):
        read(lambda: 0, dims)
    assert_allclose(first_level(read(lambda: 0, dims, blocks_per_year=12)), of_blocks(0, 12))


@pytest.mark.parametrize(
    ("shift", "dims"),
    [
        (lambda: pm.Data("t", TREND), "time"),
        (lambda: TREND[:, None] + [0, 50], ("time", "station")),
        (lambda: np.array([0, 50.0]), ("time", "station")),
    ],
)
def test_dates_are_no_season_if_only_a_trend_or_a_station_moves_the_law(shift, dims):
    assert_allclose(first_level(read(shift, dims, blocks_per_year=12)), of_blocks(0, 12))


def test_a_season_in_a_plain_array_is_noticed_beside_stations():
    fit = read(lambda: WAVE[:, None] + [0, 50], ("time", "station"), blocks_per_year=12)
    with pytest.warns(pe.ModelWarning, match="^time changes within the year"):
        fit.return_levels(100)


def test_seasons_that_come_round_are_a_year_though_nobody_said_so():
    with pm.Model(coords=COORDS) as model:
        shift = pm.Data("shift", [0, 4.0], dims="phase")[pm.Data("k", np.arange(60) % 2)]
        pe.GEV("y", pm.Normal("a") + shift, 5.0, 0.0, observed=gev_sample(0, 60, 1, 30, 5))
    fit = pe.Fit.from_pymc(model, made_up(a=A))
    with pytest.warns(pe.ModelWarning, match="blocks_per_year=2"):
        assert_allclose(first_level(fit, over="phase"), of_blocks([0, 4]))


def test_a_yearly_class_is_averaged_over_by_its_index_or_its_label():
    k = np.random.default_rng(1).permutation(60) % 2
    with pm.Model(coords=COORDS) as model:
        a = pm.Normal("a", 30, 10, dims="phase")
        pe.GEV("y", a[pm.Data("k", k)], 5.0, 0.0, observed=gev_sample(0, 60, 1, 30, 5))
    fit = pe.Fit.from_pymc(model, made_up(a=A[:, None] + [0, 4]))
    for name in ("k", "phase"):
        level = first_level(fit, over=name)
        assert_allclose(stats.gumbel_r.sf(level - A, [[0], [4]], 5).mean(axis=0), 0.01)


def test_a_matrix_of_covariates_is_told_how_to_name_its_seasons():
    with pm.Model() as model:
        mu = pm.Normal("a") + pm.Data("X", np.c_[WAVE, WAVE**2]) @ np.ones(2)
        pe.GEV("y", mu, 5.0, 0.0, observed=gev_sample(0, 240, 1, 30, 5))
    with pytest.raises(ValueError, match="such as year and month"):
        pe.Fit.from_pymc(model, made_up(a=A), blocks_per_year=12).return_levels(100, over="X")
    fit = read(lambda: WAVE[:12], ("year", "month"), blocks_per_year=12)
    assert_allclose(first_level(fit, over="month"), of_blocks(WAVE[:12]))


def test_a_cycle_of_years_is_no_season_if_the_years_are_named():
    fit = read(lambda: 4 * pm.Data("odd", np.arange(20) % 2, dims="year"), "year")
    level = first_level(fit, over="odd")
    assert_allclose(stats.gumbel_r.sf(level - A, [[0], [4]], 5).mean(axis=0), 0.01)
