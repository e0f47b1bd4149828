"""Each keyword of `pm.sample` is honoured or refused."""

import inspect
import multiprocessing

import numpy as np
import pymc as pm
import pytest
import threadpoolctl
from scipy import stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference.drawing import metropolis, nuts

Y = gev_sample(0.1, 40, 1, 4, 0.5)
# `sample` deals with these itself, the same way under every sampler; they have tests below.
OURS = {
    *("draws", "chains", "random_seed", "model", "var_names", "initvals", "idata_kwargs"),
    *("compute_convergence_checks", "kwargs"),
}
# Limits on processes and on output, within which a sampler with neither always stays.
LIMITS = {
    "cores": 1,
    "blas_cores": 1,
    "mp_ctx": multiprocessing.get_context("spawn"),
    "progressbar": "combined",
    "progressbar_theme": "color: red",
    "quiet": True,
}
NOT_FOR_METROPOLIS = {
    "step": "a step",
    "nuts_sampler": "pymc",
    "init": "adapt_full",
    "jitter_max_retries": 3,
    "n_init": 10,
    "trace": "a trace",
    "discard_tuned_samples": False,
    "keep_warning_stat": True,
    "return_inferencedata": False,
    "nuts_sampler_kwargs": {"target_accept": 0.95},
    "callback": print,
    "backend": "jax",
    "compile_kwargs": {"mode": "FAST_COMPILE"},
}
VALUES = {**LIMITS, **NOT_FOR_METROPOLIS, "tune": 0}


class Reached(Exception):
    """Carries the keywords with which a sampler was called."""


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pe.GEV("y", pm.Normal("mu", 4, 1), sigma, pm.Normal("xi", 0, 0.3), observed=Y)
    return model


@pytest.fixture
def intercepted(monkeypatch):
    def stop(*_, **keywords):
        raise Reached(keywords)

    stop.__signature__ = inspect.signature(pm.sample)
    monkeypatch.setattr(pm, "sample", stop)
    monkeypatch.setattr(nuts.Nuts, "compile", lambda *_: None)
    monkeypatch.setattr(nuts, "_by_nutpie", lambda _, seed, settings, starts: stop(**settings))


def test_the_tables_cover_pymc_s_signature():
    assert set(inspect.signature(pm.sample).parameters) <= OURS | set(VALUES)


@pytest.mark.filterwarnings("ignore::pymc_extremes.ModelWarning", "ignore:nuts_sampler_kwargs")
@pytest.mark.parametrize("name", VALUES)
def test_a_keyword_reaches_the_nuts_that_honours_it(model, intercepted, name):
    with pytest.raises(Reached) as reached:
        pe.sample(model=model, sampler="nuts", **{name: VALUES[name]})
    passed = reached.value.args[0]
    if name == "nuts_sampler_kwargs":
        assert passed["target_accept"] == 0.95
    elif name == "quiet":
        assert not passed["progress_bar"]
    else:
        assert passed[name] == VALUES[name]
    if name in ("init", "n_init", "jitter_max_retries", "keep_warning_stat", "tune"):
        assert passed["nuts_sampler"] == "pymc"
        with pytest.raises(ValueError, match=f"nutpie cannot honour {name}"):
            pe.sample(model=model, nuts_sampler="nutpie", **{name: VALUES[name]})


@pytest.mark.parametrize("name", NOT_FOR_METROPOLIS)
def test_metropolis_refuses_what_it_cannot_honour(model, name):
    with pytest.raises(ValueError, match=f"cannot honour {name}"):
        pe.sample(model=model, sampler="metropolis", **{name: VALUES[name]})


def test_metropolis_takes_limits_and_pymc_s_defaults(model, monkeypatch, capsys):
    parameters = inspect.signature(pm.sample).parameters
    defaults = {name: parameters[name].default for name in NOT_FOR_METROPOLIS}
    threads, run = [], metropolis.sample

    def watched(*arguments, **keywords):
        threads.extend(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return run(*arguments, **keywords)

    monkeypatch.setattr(metropolis, "sample", watched)
    pe.sample(model=model, sampler="metropolis", random_seed=1, **LIMITS, **defaults)
    assert set(threads) == {1}
    assert capsys.readouterr() == ("", "")


def test_sizes_and_seeds_are_honoured(model):
    def draws(seed, tune=0):
        trace = pe.sample(700, tune=tune, chains=2, model=model, random_seed=seed)
        assert trace["posterior"].attrs["sampler"] == "metropolis"
        return trace["posterior"]["xi"]

    first = draws([1, 2])
    assert first.shape == (2, 700)
    assert first.equals(draws([1, 2]))
    assert not first.equals(draws([1, 3]))
    assert not first.equals(draws([1, 2], tune=10))


def test_idata_kwargs_shape_the_trace(model):
    years = np.arange(1981, 2021)
    wanted = {"log_prior": ["sigma"], "log_likelihood": True, "include_transformed": True}
    wanted |= {"dims": {"y": ["year"]}, "coords": {"year": years}}
    trace = pe.sample(model=model, random_seed=1, var_names=["sigma"], idata_kwargs=wanted)
    posterior = trace["posterior"]
    assert list(posterior.data_vars) == ["sigma", "sigma_log__"]
    np.testing.assert_allclose(posterior["sigma_log__"], np.log(posterior["sigma"]))
    assert list(trace["log_prior"].data_vars) == ["sigma"]
    expected = stats.halfnorm.logpdf(posterior["sigma"])
    np.testing.assert_allclose(trace["log_prior"]["sigma"], expected, rtol=1e-6)
    assert trace["log_likelihood"]["y"].dims == ("chain", "draw", "year")
    assert trace["observed_data"]["y"].sel(year=1982) == Y[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"idata_kwargs": {"log_likelyhood": True}}, "Did you mean 'log_likelihood'"),
        ({"idata_kwargs": {"log_prior": ["y"]}}, "Unknown variable for log_prior"),
        ({"idata_kwargs": {"dims": {"z": ["year"]}}}, "Unknown variable 'z'"),
        ({"initvals": [{"mu": 4}] * 3, "chains": 2}, "3 entries for 2 chains"),
        ({"initvals": {"nu": 4}}, "Unknown free variable 'nu'"),
        ({"initvals": [{"sigma": 1}, {"sigma": -1}]}, "No start was found"),
        ({"target_accept": 0.8, "nuts": {"target_accept": 0.9}}, "Give it once"),
        ({"nuts_sampler": "nutpy"}, "Did you mean 'nutpie'"),
        ({"tune": -1}, "tune is -1"),
        ({"cores": 0}, "cores is 0"),
    ],
)
def test_a_bad_keyword_is_refused_before_sampling(model, intercepted, keywords, message):
    with pytest.raises(ValueError, match=message):
        pe.sample(model=model, **keywords)


def test_pymc_gets_a_safe_start_for_each_chain(model, intercepted):
    with pytest.raises(Reached) as reached, pytest.warns(pe.ModelWarning, match="callback"):
        pe.sample(model=model, chains=2, callback=print, initvals=[{"mu": 3.5}, {"xi": -2.0}])
    first, second = reached.value.args[0]["initvals"]
    assert first["mu"] == 3.5
    law = stats.genextreme(-second["xi"], second["mu"], second["sigma"])
    assert np.isfinite(law.logpdf(Y)).all()
