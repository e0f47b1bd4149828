"""A posterior with several modes is weighed correctly, or the fit says that it was not."""

import importlib.util
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference import sampler as engine
from pymc_extremes.inference.drawing import dispersal, metropolis
from pymc_extremes.inference.search.ellipse import Ellipse, find_mode
from pymc_extremes.inference.search.mixture import Mixture, weigh
from pymc_extremes.inference.search.modes import find_modes
from pymc_extremes.inference.target import Density, Target

Y = gev_sample(0.0, 60, 1, 4, 0.2)
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def study():
    path = Path(__file__).parents[2] / "benchmarks" / "modes.py"
    spec = importlib.util.spec_from_file_location("modes_study", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def two_signs(centre=0.1):
    """The data give a² = 4, so the prior alone decides between a = 2 and a = -2."""
    with pm.Model() as model:
        pe.GEV("y", pm.Normal("a", centre, 1) ** 2, pm.HalfNormal("s"), 0.0, observed=Y)
    return model


@pytest.mark.parametrize("seed", [2, 4])
def test_a_change_point_between_two_shifts_agrees_with_quadrature(study, seed):
    exact, error, warned, attrs = study.one_record(seed)
    assert np.sort(exact)[-2] > 0.3
    assert attrs["modes"] >= 2
    assert error < 0.05
    assert not warned


@pytest.mark.parametrize("initvals", [{"a": 1.0}, {"a": -1.0}, [{"a": 2.0}, {"a": -2.0}]])
def test_mirrored_modes_get_their_prior_odds_from_any_start(initvals):
    trace = pe.sample(2000, chains=2, model=two_signs(0.3), initvals=initvals, **QUIET)
    positive = (trace["posterior"]["a"] > 0).mean("draw")
    np.testing.assert_allclose(positive, special.expit(2 * 0.3 * 2), atol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_hills_of_any_width_are_found_and_weighed(seed):
    rng = np.random.default_rng(seed)
    size, shares = rng.integers(2, 6), rng.dirichlet([4, 4])
    centres = rng.normal(size=(2, size))
    centres[:, 0] = -1.5, 1.5
    hills = [stats.multivariate_normal(c, rng.uniform(0.1, 0.3, size) ** 2) for c in centres]

    def logp(x):
        return np.logaddexp(*(h.logpdf(x) + np.log(w) for h, w in zip(hills, shares, strict=True)))

    density = Density(lambda x: np.atleast_1d(logp(x)), np.zeros(size), np.ones(size))
    found = find_modes(density, find_mode(density), rng)
    run = metropolis.sample(density, weigh(density, found.modes, rng), rng, draws=1000, chains=4)
    assert not run.failures
    assert (run.x[..., 0] < 0).mean() == pytest.approx(shares[0], abs=0.04)


def test_a_mode_that_only_initvals_lead_to_is_weighed():
    with pm.Model():
        a = pm.Flat("a")
        pm.Potential("p", pm.math.logaddexp(-(a**2) / 2, -((a - 1e6) ** 2) / 2))
        trace = pe.sample(chains=2, initvals=[None, {"a": 1e6 + 3}], **QUIET)
    assert float((trace["posterior"]["a"] > 100).mean()) == pytest.approx(0.5, abs=0.06)


def test_the_search_costs_a_model_with_one_mode_little(sea_levels):
    density, counts = Target(pe.Model(sea_levels).pymc).density(), []

    def counted(x):
        counts.append(len(x))
        return density.logp(x)

    watched, rng = Density(counted, density.start, density.scales), np.random.default_rng(1)
    mode = find_mode(density)
    assert len(find_modes(watched, mode, rng, quick=True).modes) == 1
    assert sum(counts) < 200
    assert len(find_modes(watched, mode, rng).modes) == 1
    assert sum(counts) < 4000  # the draws themselves take 6,000


@pytest.mark.nuts
def test_nuts_starts_in_each_mode_and_the_fit_remembers_that_it_could_not_weigh_them(tmp_path):
    model = two_signs()
    with pytest.warns(pe.ConvergenceWarning, match="2 modes.*too seldom.*metropolis"):
        trace = pe.sample(300, model=model, sampler="nuts", **QUIET)
    assert np.sign(trace["posterior"]["a"].mean("draw")).values.tolist() == [1, -1, 1, -1]

    # Chains that were told to start in one mode agree, so only the search knows of the other.
    with pytest.warns(pe.ConvergenceWarning, match="2 modes") as said:
        trace = pe.sample(3000, model=model, sampler="nuts", initvals={"a": -2}, **QUIET)
    assert "R-hat" not in str(said[0].message)
    assert (trace["posterior"]["a"] < 0).all()
    with pytest.warns(pe.ConvergenceWarning, match="2 modes"):
        fit = pe.Fit.from_pymc(model, trace)
    fit.save(tmp_path / "fit.nc")
    for shown in (fit, pe.load(tmp_path / "fit.nc")):
        assert "NOT TO BE TRUSTED: the posterior has 2 modes" in repr(shown)


@pytest.mark.nuts
@pytest.mark.parametrize("dense", [40, 0])
def test_each_nuts_chain_starts_at_its_own_initvals(monkeypatch, dense):
    monkeypatch.setattr(engine, "_MAX_DENSE", dense)
    signs = [-1, -1, 1, -1, 1]
    options = {"initvals": [{"a": 2 * sign, "s": 0.2} for sign in signs], "chains": 5, "tune": 200}
    with pytest.warns(pe.ConvergenceWarning, match="R-hat"):
        first, again = (
            pe.sample(100, model=two_signs(), sampler="nuts", **options, **QUIET)["posterior"]["a"]
            for _ in range(2)
        )
    assert np.sign(first.mean("draw")).values.tolist() == signs
    assert first.equals(again)


def test_a_model_too_large_to_search_starts_its_chains_apart(study):
    with study.change_point(study.record(2)) as model:
        pm.Normal("many", shape=50)
    target = Target(model)
    density = target.density()
    for rng in np.random.default_rng(1).spawn(5):
        starts = dispersal.spread(density, target.sizes, 4, rng)
        assert np.ptp(target.variables(starts)["tau"]) > 20
        assert (density.logp(starts) > density.logp(density.start[None]) - 110).all()


def test_chains_that_move_freely_between_modes_raise_no_doubt():
    parts = tuple(Ellipse(np.array([centre]), np.eye(1)) for centre in (-3.0, 3.0))
    modes, rng = Mixture(parts, np.array([0.5, 0.5])), np.random.default_rng(1)
    free = modes.propose(rng, 4000)[0].reshape(4, 1000, 1)
    assert not dispersal.unweighed(modes, free)
    assert "2 modes" in dispersal.unweighed(modes, np.sort(free, axis=1))
    assert "2 modes" in dispersal.unweighed(modes, rng.normal(3, 1, free.shape))


def test_a_search_among_countless_modes_knows_that_it_is_incomplete():
    def logp(x):
        return 30 * np.cos(x[:, 0]) - (x[:, 0] / 300) ** 2 / 2 - x[:, 1] ** 2 / 2

    density = Density(logp, np.zeros(2), np.array([300.0, 1.0]))
    for rng in np.random.default_rng(1).spawn(3):
        assert not find_modes(density, find_mode(density), rng).complete
