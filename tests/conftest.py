"""Fits that many tests read. None of them needs a compiler."""

import matplotlib
import pytest

import pymc_extremes as pe

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def sea_levels():
    return pe.datasets.load("portpirie")["sea_level_m"]


@pytest.fixture(scope="session")
def fremantle():
    return pe.datasets.load("fremantle")


@pytest.fixture(scope="session")
def stationary(sea_levels):
    return pe.fit(sea_levels, random_seed=1)


@pytest.fixture(scope="session")
def trend(fremantle):
    return pe.fit(fremantle, "sea_level_m ~ year", random_seed=1)


@pytest.fixture(scope="session")
def rain_peaks():
    return pe.peaks_over_threshold(pe.datasets.load("rain")["rain_mm"], 30, per_year=365)
