"""`pe.sample` and `pe.find_MAP` in the place of PyMC's own."""

import warnings
from functools import wraps

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import PYTHON, gev_sample

import pymc_extremes as pe

Y = gev_sample(0.1, 30, 1, 30, 5)
QUICK = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
UNJUDGED = {"compute_convergence_checks": False, **QUICK}


def priors():
    return pm.Normal("mu", 30, 10), pm.HalfNormal("sigma", 10), pm.Normal("xi", 0, 0.2)


def scalars():
    mu, sigma, xi = priors()
    shift = pm.Data("shift", 1.0) + pm.Data("one", [1.0]).sum() + pm.Data("count", np.int64(2))
    pe.GEV("y", pm.Deterministic("moved", mu + shift), sigma, xi, observed=pm.Data("values", Y))
    pm.Deterministic("fixed", pm.math.constant(2.0))
    pm.Poisson("peaks", pm.Gamma("rate", 2, 1), observed=3)


def tables():
    model = pm.modelcontext(None)
    model.add_coords({"site": list("abc"), "year": range(2000, 2010)})
    model.add_coord("unlabelled", length=1)
    mu = pm.Normal("mu", 30, 10, dims="site") + pm.Normal("b", dims="unlabelled").sum()
    mu = pm.Deterministic("at", mu + pm.Data("x", np.zeros((10, 3))), dims=("year", None))
    pe.GEV(
        "y", mu, pm.HalfNormal("sigma", 10), 0.1, observed=Y.reshape(10, 3), dims=("year", "site")
    )


def gaps():
    pe.GEV("y", *priors(), observed=np.r_[np.nan, Y])


def ranked_and_rounded():
    mu, sigma, xi = priors()
    pe.RLargest("y", mu, sigma, xi, r=3, observed=-np.sort(-Y.reshape(10, 3)))
    pe.Within("old", pe.GEV.dist(mu, sigma, xi), upper=60, shape=4)


@pytest.mark.nuts
@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("write", [scalars, tables, gaps, ranked_and_rounded])
def test_the_trace_has_the_shapes_of_pymc_s(write):
    with pm.Model() as model:
        write()
        ours = pe.sample(500, **UNJUDGED).isel(draw=slice(2), missing_dims="ignore")
        step = pm.Metropolis(model.value_vars, blocked=True, compile_kwargs={"mode": PYTHON})
        options = {"tune": 0, "step": step, "compile_kwargs": {"mode": PYTHON}}
        theirs = pm.sample(2, **options, **UNJUDGED)
    assert set(ours.children) == set(theirs.children)
    for name in set(theirs.children) - {"sample_stats"}:
        a, b = ours[name].to_dataset(), theirs[name].to_dataset()
        assert {k: v.sizes for k, v in a.items()} == {k: v.sizes for k, v in b.items()}
        assert a.coords.equals(b.coords)
        assert name == "posterior" or a.equals(b)


class Stubborn(pm.step_methods.arraystep.BlockedStep):
    """Like BART's method, it holds the whole prior of a variable whose density is flat."""

    name, stats_dtypes_shapes = "stubborn", {}

    def __init__(self, vars, **options):
        self.vars = vars

    def step(self, point):
        return point | {"trees": np.float64(31.0)}, []

    @staticmethod
    def competence(var, has_grad):
        return 4 if var.name == "trees" else 0


def test_a_variable_with_its_own_step_method_gets_it(monkeypatch):
    seen = {}
    pm.step_methods.STEP_METHODS.append(Stubborn)
    try:
        with pm.Model():
            pe.GEV("y", pm.Flat("trees", initval=31.0), pm.HalfNormal("s", 1), 0.5, observed=Y)
            with monkeypatch.context() as patch, pytest.warns(pe.ModelWarning, match="Stubborn"):
                patch.setattr(
                    pm, "sample", wraps(pm.sample)(lambda **options: seen.update(options))
                )
                pe.sample(**QUICK)
            with pytest.raises(ValueError, match="no slope to climb in trees"):
                pe.find_MAP()
    finally:
        pm.step_methods.STEP_METHODS.remove(Stubborn)
    # The start is made safe by the other variables alone.
    assert seen["initvals"]["trees"] == 31 and seen["initvals"]["s"] > 0.5 * (31 - Y.min())


def test_a_start_where_only_the_initial_point_is_0_over_0():
    with pm.Model():
        level, sigma, xi = pm.Normal("level", 60, 10), *priors()[1:]
        pe.GEV("y", level - sigma / xi * (0.01**-xi - 1), sigma, xi, observed=Y)
        mode, draws = pe.find_MAP(), pe.sample(500, **UNJUDGED)["posterior"]["level"]
    assert draws.quantile(0.1) < mode["level"] < draws.quantile(0.9)


@pytest.mark.parametrize("seed", range(5))
def test_find_map_finds_the_mode(seed):
    y = gev_sample(0.1, 50, seed, 32, 5)
    with pm.Model():
        mu, sigma, xi = priors()
        pe.GEV("y", mu, sigma, xi, observed=y)
        pm.Deterministic("sum", mu + sigma)
        found = pe.find_MAP()

    def depth(p):
        prior = stats.norm.logpdf(p, [30, 0, 0], [10, 10, 0.2]).sum()
        return -stats.genextreme.logpdf(y, -p[2], p[0], p[1]).sum() - prior

    right = optimize.minimize(depth, [32, 5, 0], method="Nelder-Mead", tol=1e-7).x
    assert_allclose([found[k] for k in ("mu", "sigma", "xi")], right, atol=1e-4)
    assert set(found) == {"mu", "sigma", "sigma_log__", "xi", "sum"}


def test_pymc_s_own_search_gets_a_warning():
    with pm.Model(), warnings.catch_warnings(action="error", category=pe.ConvergenceWarning):
        pe.GEV("y", *priors(), observed=Y)
        with pytest.raises(pe.ConvergenceWarning, match=r"Use pe\.find_MAP"):
            pm.find_MAP()


def test_find_map_with_many_parameters():
    y = gev_sample(-0.2, (15, 50), 1, np.linspace(20, 40, 50), 3)
    with pm.Model():
        pe.GEV("y", pm.Normal("mu", 30, 10, shape=50), 3.0, -0.2, observed=y)
        found = pe.find_MAP()["mu"]
    mu = found + np.linspace(-1, 1, 201)[:, None]
    height = stats.genextreme.logpdf(y[:, None], 0.2, mu, 3).sum(0) + stats.norm.logpdf(mu, 30, 10)
    assert (height.argmax(axis=0) == 100).all()


def test_find_map_says_when_there_is_no_maximum():
    with pm.Model():
        mu = pm.Normal("mu", 30, pm.HalfNormal("spread", 1), shape=3)
        pe.GEV("y", mu, 5.0, 0.1, observed=Y.reshape(10, 3))
        with pytest.warns(pe.ConvergenceWarning, match="no clear maximum"):
            pe.find_MAP()


def test_find_map_with_flat_priors_in_large_units_is_quiet_and_starts_a_sampler():
    with pm.Model():
        mu = pm.Flat("mu")
        pm.Deterministic("twice", 2 * mu)
        pe.GEV("y", mu, pm.HalfFlat("sigma"), 0.0, observed=1e6 * Y)
        found = pe.find_MAP()
        draws = pe.sample(initvals=found, random_seed=1)["posterior"]
        with pytest.raises(ValueError, match="Unknown free variable 'twice'"):
            pe.sample(initvals={"twice": 1.0})
    assert_allclose([found["mu"], found["sigma"]], 1e6 * np.array(stats.gumbel_r.fit(Y)), rtol=1e-4)
    assert abs(draws["mu"].mean() - found["mu"]) < draws["mu"].std()
