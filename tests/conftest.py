"""Fits that many tests read, none of which needs a compiler, and a way to reseed NUTS."""

import functools
import gc
import warnings

import matplotlib
import numpy as np
import nutpie
import pymc as pm
import pytest

import pymc_extremes as pe

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="give every NUTS run other draws, as another processor would; use with -m nuts",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "nuts: samples with NUTS, so must pass on any seed")
    config.addinivalue_line("markers", "thorough: a slow repeat of what a quicker test covers")


def pytest_collection_finish():
    """Spare the collector the imported libraries, which graphs would have it walk over and over."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def shifted(seed, shift):
    """Another seed of the same form. Equal seeds stay equal."""
    if seed is None or not shift:
        return seed
    if isinstance(seed, list | tuple | np.ndarray):
        return [shifted(one, shift) for one in seed]
    entropy = [np.random.default_rng(seed).integers(2**30), shift]
    return int(np.random.default_rng(entropy).integers(2**30))


@pytest.fixture(scope="session", autouse=True)
def nuts_runs(pytestconfig):
    """Apply --shift-seeds to both samplers, and note each run."""
    shift, runs = pytestconfig.getoption("--shift-seeds"), []

    def reseeded(sample, keyword):
        @functools.wraps(sample)
        def wrapper(*arguments, **options):
            runs.append(sample.__module__)
            if keyword in options:
                options[keyword] = shifted(options[keyword], shift)
            return sample(*arguments, **options)

        return wrapper

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nutpie, "sample", reseeded(nutpie.sample, "seed"))
        patch.setattr(pm, "sample", reseeded(pm.sample, "random_seed"))
        yield runs


@pytest.fixture(autouse=True)
def nuts_is_marked(request, nuts_runs):
    """Name a test that `-m nuts` would miss."""
    yield
    if nuts_runs and not request.node.get_closest_marker("nuts"):
        message = f"{request.node.nodeid} ran NUTS. Mark it with pytest.mark.nuts."
        warnings.warn(message, pytest.PytestWarning, stacklevel=1)
    nuts_runs.clear()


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
