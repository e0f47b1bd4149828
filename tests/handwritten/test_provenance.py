"""Draws that are not a model's own, scenarios by `pm.do`, and models that others built."""

import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import PYTHON, gev_sample

import pymc_extremes as pe

T = np.linspace(0, 1.2, 60)
Y = gev_sample(-0.1, 60, 1, 30 + 5 * T, 3)
QUICK = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}


def write(centre=0.0, width=5.0):
    with pm.Model() as model:
        mu = pm.Normal("a", 30, 10) + pm.Normal("b", 0, width) * (pm.Data("t", T) - centre)
        pe.GEV("y", mu, pm.HalfNormal("s", 10), pm.Uniform("xi", -0.5, 0.5), observed=Y)
    return model


@pytest.fixture(scope="module")
def sampled():
    return (model := write()), pe.sample(model=model, **QUICK)


def changed(idata, stats=True, **shifts):
    copy = idata.copy() if stats else idata.drop_nodes("sample_stats")
    draws = copy["posterior"].to_dataset()
    copy["posterior"] = draws.assign(
        {k: draws[k] + by * draws[k].std() for k, by in shifts.items()}
    )
    return copy


def level(idata, mu):
    a, b, s, xi = (idata["posterior"][k].values for k in ("a", "b", "s", "xi"))
    return stats.genextreme.isf(0.01, -xi, mu(a, b), s)


def test_our_stored_density_is_pymc_s(sampled):
    model, idata = sampled
    logp, draws = model.compile_logp(mode=PYTHON), idata["posterior"].to_dataset().isel(chain=0)
    points = [
        {"a": a, "b": b, "s_log__": np.log(s), "xi_interval__": np.log((0.5 + xi) / (0.5 - xi))}
        for a, b, s, xi in zip(*(draws[k].values[::50] for k in ("a", "b", "s", "xi")), strict=True)
    ]
    assert (
        np.ptp(idata["sample_stats"]["model_lp"].values[0, ::50] - list(map(logp, points))) < 1e-8
    )


def test_a_model_s_own_draws_pass_either_test(sampled):
    model, idata = sampled
    thinned = idata.copy()
    thinned["posterior"] = idata["posterior"].to_dataset().isel(draw=slice(50, None))
    for draws in (thinned, changed(idata, stats=False)):
        assert "tested" not in repr(pe.Fit.from_pymc(model, draws))


def test_other_draws_are_noticed(sampled):
    model, idata = sampled
    with pytest.raises(ValueError, match="another log-density than the model's, and"):
        pe.Fit.from_pymc(write(T.mean()), idata)
    with pytest.warns(pe.ConvergenceWarning, match="another log-density"):
        pe.Fit.from_pymc(model, changed(idata, a=0.03))
    with pytest.warns(pe.ConvergenceWarning, match="a lies off the posterior"):
        assert "do not seem" in repr(pe.Fit.from_pymc(model, changed(idata, False, a=0.4)))
    with pytest.warns(pe.ConvergenceWarning, match="b lies off the posterior"):
        pe.Fit.from_pymc(write(width=1.0), changed(idata, False))


def test_a_posterior_that_ends_abruptly_is_no_false_alarm():
    # The density is highest just where it ends, so its ordinary slope does not average zero.
    peaks = stats.genpareto.rvs(0.1, 20, 5, size=40, random_state=1)
    with pm.Model() as model:
        pe.GPD("y", pm.Uniform("u", 10, 30), 5.0, 0.1, observed=peaks)
    grid = np.linspace(17, peaks.min(), 5000)
    logp = stats.genpareto.logpdf(peaks[:, None], 0.1, grid, 5).sum(axis=0)
    u = np.random.default_rng(1).choice(grid, (2, 500), p=np.exp(logp) / np.exp(logp).sum())
    draws = xr.Dataset({"u": (("chain", "draw"), u)}, attrs={"inference_library": "a grid"})
    fit = pe.Fit.from_pymc(model, xr.DataTree.from_dict({"posterior": draws}), rate=2)
    assert "tested" not in repr(fit)


@pytest.mark.filterwarnings("ignore:Intervention expression")
def test_do_is_honoured(sampled):
    model, idata = sampled
    for scenario, mu in [
        (pm.do(model, {"t": 0 * T}), lambda a, b: a),
        (pm.do(model, {"t": 0 * T}, make_interventions_shared=False), lambda a, b: a),
        (pm.do(model, {"t": model["t"] + 9}), lambda a, b: a + 10.2 * b),
        (pm.do(model, {"b": 0.0}), lambda a, b: a),
        (pm.do(model, {"b": model["a"] / 2}), lambda a, b: 1.6 * a),
    ]:
        fit = pe.Fit.from_pymc(scenario, idata)
        assert_allclose(fit.return_levels(100).values[..., 0, -1], level(idata, mu))
        assert "Under pm.do" in repr(fit)


def test_do_on_a_centred_covariate_gets_a_word():
    with pm.Model() as model:
        t = pm.Data("t", T)
        pe.GEV("y", pm.Normal("a", 30, 10) + 5 * (t - t.mean()), 3.0, -0.1, observed=Y)
        idata = pe.sample(**QUICK)
    with pytest.warns(pe.ModelWarning, match="summary of t"):
        pe.Fit.from_pymc(pm.do(model, {"t": T + 1}), idata)


def test_the_user_s_model_is_neither_pickled_nor_touched(sampled):
    model, idata = write(), sampled[1]
    model.lock = threading.Lock()  # which cannot be pickled, as BART's trees should not be
    pm.set_data({"t": T + 1}, model=model)
    generator = model["a"].owner.inputs[0]
    before = generator.get_value().bit_generator.state
    fit = pe.Fit.from_pymc(model, idata)
    assert "prior" in fit.idata.children
    assert_allclose(fit.return_levels(100).values[..., 0, 0], level(idata, lambda a, b: a))
    assert_allclose(model["t"].get_value(), T + 1)
    assert generator.get_value().bit_generator.state == before


class LikeBambi:
    """What we read of a `bambi.Model` of y ~ gmst. Its PyMC model has the centred covariate."""

    center_predictors = True

    def __init__(self):
        self.data = pd.DataFrame({"gmst": T, "unused": 1, "y": Y}, index=range(1960, 2020))
        slope = SimpleNamespace(name="b", alias=None, data=T, var_names={"gmst"})
        mu = SimpleNamespace(name="mu", alias=None, common_terms={"b": slope})
        mu.intercept_term = SimpleNamespace(name="Intercept", alias="a")
        mu.design = SimpleNamespace(common=SimpleNamespace(terms={"b": slope}), group=None)
        self.conditional_parameters = {"mu": mu}
        self.backend = SimpleNamespace(model=write(T.mean()))

    def fit(self):
        idata = pe.sample(model=self.backend.model, **QUICK)
        draws = idata["posterior"].to_dataset()
        draws = draws.assign(a=draws["a"] - T.mean() * draws["b"])
        idata["posterior"] = draws.assign_attrs(modeling_interface="bambi")
        return idata

    def predict(self, idata, data, **options):
        draws = idata["posterior"].to_dataset()
        mu = draws["a"] + draws["b"] * xr.DataArray(data["gmst"].to_numpy(), dims="__obs__")
        return xr.DataTree.from_dict({"posterior": draws.assign(mu=mu)})


def test_bambi_s_own_model_gives_the_right_levels():
    model = LikeBambi()
    idata = model.fit()
    with pytest.raises(ValueError, match=r"not model\.backend\.model"):
        pe.Fit.from_pymc(model.backend.model, idata)
    fit = pe.Fit.from_pymc(model, idata)
    assert_allclose(
        fit.return_levels(100).sel(row=2019)[..., 0], level(idata, lambda a, b: a + 1.2 * b)
    )
    assert_allclose(
        fit.return_levels(100, {"gmst": 2})[..., 0, 0], level(idata, lambda a, b: a + 2 * b)
    )
    assert fit.summary().loc["a", "mean"] == pytest.approx(idata["posterior"]["a"].mean())
