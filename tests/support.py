"""What the tests share: data locations and independent implementations of the laws."""

import json
from pathlib import Path

import arviz_base
import mpmath as mp
import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import pymc_extremes as pe
from pymc_extremes.dependence.draws import allow_for_clusters
from pymc_extremes.engine.program import Program
from pymc_extremes.storage.origin import Origin

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
VALIDATION = ROOT.parent / "shared" / "data" / "validation"
R_FITS = json.loads((DATA / "reference_fits.json").read_text())

# PyTensor's Python linker: slow for each value, but it needs no compiler.
PYTHON = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")


def thorough(*values, **options):
    """A case that repeats another with more compiling: `make test-all` runs it, `make test` not."""
    return pytest.param(*values, marks=pytest.mark.thorough, **options)


def validation(name):
    if not VALIDATION.is_dir():
        pytest.skip("the validation records are not beside this checkout")
    return pd.read_csv(VALIDATION / name)


def assert_close(actual, expected, tolerance):
    """Relative error, or absolute below 1."""
    actual, expected = np.broadcast_arrays(actual, np.asarray(expected, dtype=float))
    error = np.abs(actual - expected) / np.maximum(1, np.abs(expected))
    assert np.all(error <= tolerance), f"largest error {np.max(error):.3g}"


def exact_tails(family, y, mu, sigma, xi, *extra):
    """F and 1 - F from their definitions, in mpmath's working precision."""
    y, mu, sigma, xi, *extra = map(mp.mpf, (y, mu, sigma, xi, *extra))
    z = (y - mu) / sigma

    def t_at(z):
        return mp.exp(-z) if xi == 0 else mp.exp(-mp.log1p(xi * z) / xi)

    if family == "BGEV":
        p_a, p_b, blend = extra or (mp.mpf(0.05), mp.mpf(0.2), 5)
        a, b = (
            -mp.log(-mp.log(p)) if xi == 0 else mp.expm1(-xi * mp.log(-mp.log(p))) / xi
            for p in (p_a, p_b)
        )
        x = (z - a) / (b - a)
        t = -mp.log(p_a) * (mp.log(p_b) / mp.log(p_a)) ** x
        if x > 0:
            weight = mp.betainc(blend, blend, 0, x, regularized=True) if x < 1 else 1
            t = weight * t_at(z) + (1 - weight) * t
    else:
        t = t_at(z)
    if family == "GPD":
        return 1 - t, t
    if family == "GLO":
        return 1 / (1 + t), t / (1 + t)
    if family == "GNO":
        return mp.ncdf(-mp.log(t)), mp.ncdf(mp.log(t))
    if family == "GGEV" and t < 1:  # where mpmath takes long over the upper integral
        with mp.extradps(10):
            above = mp.gammainc(extra[0], 0, t, regularized=True)
            return 1 - above, above
    if family == "GGEV":
        return tuple(mp.gammainc(extra[0], *ends, regularized=True) for ends in ((t,), (0, t)))
    if family == "EGEV":
        t *= extra[0]
    g, rest = mp.exp(-t), -mp.expm1(-t)
    if family == "TGEV":
        return g * (1 + extra[0] - extra[0] * g), rest * (1 - extra[0] * g)
    return g, rest


def draws_of(fit, *names):
    """Posterior variables as columns, to broadcast against rows."""
    return [fit.idata["posterior"][name].values.reshape(-1, 1) for name in names]


def made_up(**variables):
    """A posterior of four chains from flat arrays."""
    arrays = {k: np.reshape(v, (4, -1, *np.shape(v)[1:])) for k, v in variables.items()}
    return arviz_base.from_dict({"posterior": arrays})


def at_draws(tensors, model, draws):
    """Tensors of a PyMC model at each draw of its free variables."""
    values = [np.atleast_1d(draws[rv.name]) for rv in model.free_RVs]
    return Program(model.free_RVs, tensors, batched=True).bind()(*values) if tensors else []


def fit_of(model, idata):
    """The fit of a `pe.Model` whose sampler had given these draws."""
    return pe.Fit(allow_for_clusters(Origin.of_model(model._model, idata, 1), idata), idata)


def gev_sample(xi, n, seed, mu=100.0, sigma=20.0):
    return stats.genextreme.rvs(-np.asarray(xi), mu, sigma, size=n, random_state=seed)
