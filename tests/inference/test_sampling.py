"""`pe.sample` on models written by hand."""

from dataclasses import replace

import arviz_stats
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import PYTHON, gev_sample

import pymc_extremes as pe
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.drawing import metropolis, nuts
from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat, pareto_k
from pymc_extremes.inference.sampler import Sampler
from pymc_extremes.inference.search.ellipse import Ellipse, adapt, find_mode
from pymc_extremes.inference.target import Density, Target

ANNUAL = [
    (name, column)
    for name in (
        "portpirie",
        "fremantle",
        "dover_harwich",
        "uccle",
        "nidd_annual",
        "sask",
        "fox",
        "ocmulgee",
        "venice",
        "venice2",
    )
    for column in pe.datasets.load(name)
    if column not in ("year", "soi", "same_storm", *(f"r{k}" for k in range(2, 11)))
]
Y, T = gev_sample(-0.2, 30, 1, 0, 1), np.linspace(-1, 1, 30)


def by_hand(y):
    with pm.Model() as model:
        xi = pe.PCTail("shape", lam=3, lower=-1, upper=1)
        mu, sigma = pm.Normal("loc", y.mean(), 5 * y.std()), pm.HalfNormal("scale", 3 * y.std())
        pe.GEV("y", mu, sigma, xi, observed=pm.Data("record", y))
    return model


# Whether one draw in thousands diverges is chance, and would warn, so these tests count instead.
UNJUDGED = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def assert_clean(idata):
    """Return the number of divergences."""
    divergences = int(idata["sample_stats"]["diverging"].sum())
    assert divergences <= 12
    summary = arviz_stats.summary(idata, round_to="none")
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 1500
    return divergences


@pytest.mark.nuts
def test_nuts_is_clean_on_every_bundled_series_and_compiles_once():
    compiled, counts = [], []
    for name, column in ANNUAL:
        y = pe.datasets.load(name)[column].dropna().to_numpy(float)
        counts.append(assert_clean(pe.fit(y, sampler="nuts", **UNJUDGED)._idata))
        counts.append(assert_clean(pe.sample(model=by_hand(y), sampler="nuts", **UNJUDGED)))
        compiled.append({id(model) for model in nuts._compiled.values()})
    assert len(ANNUAL) == 16
    assert sum(counts) <= 12  # in 128,000 transitions
    assert all(models == compiled[0] for models in compiled) and compiled[0]

    # Once forgotten, that code is found on disk, and gives the same draws without a compiler.
    before = pe.fit(y, sampler="nuts", **UNJUDGED)._idata["posterior"].to_dataset()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nuts, "_compiled", type(nuts._compiled)())
        patch.delattr(pm, "compile")
        assert pe.fit(y, sampler="nuts", **UNJUDGED)._idata["posterior"].to_dataset().equals(before)


@pytest.mark.nuts
def test_a_trend_in_location_and_scale_on_raw_years(fremantle):
    year, y = fremantle["year"].to_numpy(float), fremantle["sea_level_m"].to_numpy()
    with pm.Model() as model:
        mu = pm.Normal("a", 0, 50) + pm.Normal("b", 0, 1) * year
        sigma = pt.exp(pm.Normal("c", 0, 50) + pm.Normal("d", 0, 1) * year)
        pe.GEV("y", mu, sigma, pm.Normal("xi", 0, 0.3), observed=y)
        pm.Deterministic("rise", 100 * model["b"])
        before = str(model.str_repr()), dict(model.rvs_to_transforms), list(model.named_vars)
        idata = pe.sample(sampler="nuts", **UNJUDGED)
    assert before == (str(model.str_repr()), model.rvs_to_transforms, list(model.named_vars))
    assert_clean(idata)
    assert list(idata["posterior"].data_vars) == ["a", "b", "c", "d", "xi", "rise"]
    assert float(idata["posterior"]["rise"].mean()) == pytest.approx(0.19, abs=0.02)
    np.testing.assert_array_equal(idata["observed_data"]["y"], y)


def structures():
    """Ways to write a model, each with the variable that should absorb the wall."""

    def normal(name, sd=0.3):
        return pm.Normal(name, 0, sd)

    def scale():
        return pm.HalfNormal("s")

    mu = lambda: normal("a") + normal("b") * T  # noqa: E731
    return {
        "scipy-sign": ("c", lambda: pe.GEV("y", mu(), scale(), -normal("c"), observed=Y)),
        "shifted-beta": (
            "u",
            lambda: pe.GEV("y", mu(), scale(), pm.Beta("u", 6, 9) - 0.5, observed=Y),
        ),
        "fixed-xi": ("s", lambda: pe.GEV("y", mu(), scale(), -0.4, observed=Y)),
        "quantile": ("s", lambda: pe.GEV("y", q=mu(), spread=scale(), xi=normal("xi"), observed=Y)),
        "log-link": (
            "c",
            lambda: pe.GEV(
                "y",
                mu(),
                pt.exp(normal("d") * T + normal("c")),
                pt.tanh(normal("e") + normal("f") * T),
                observed=Y,
            ),
        ),
        "positive-xi": (
            "s",
            lambda: pe.GEV("y", mu(), scale(), pm.Uniform("xi", 0.2, 0.6), observed=Y),
        ),
        "ggev": (
            "k",
            lambda: pe.GGEV(
                "y", mu(), scale(), normal("k") * (d := pm.LogNormal("d", 0, 0.3)), d, observed=Y
            ),
        ),
        "delta-first": (
            "k",
            lambda: pe.GGEV(
                "y", mu(), scale(), (d := pm.LogNormal("d", 0, 0.3)) * normal("k"), d, observed=Y
            ),
        ),
        "gpd": ("xi", lambda: pe.GPD("y", Y.min(), scale(), normal("xi"), observed=Y)),
        "rlargest": (
            "xi",
            lambda: pe.RLargest(
                "y", mu(), scale(), normal("xi"), observed=np.c_[Y, np.where(T > 0, Y - 1, np.nan)]
            ),
        ),
        "censored": (
            "xi",
            lambda: pm.Censored(
                "y", pe.GEV.dist(mu(), scale(), normal("xi")), -0.5, 1.5, observed=Y.clip(-0.5, 1.5)
            ),
        ),
        "truncated": (
            "xi",
            lambda: pm.Truncated(
                "y", pe.GEV.dist(normal("a"), scale(), normal("xi")), upper=9, observed=Y
            ),
        ),
    }


@pytest.mark.parametrize("name", structures())
def test_the_coordinates_cover_the_support_and_nothing_else(name):
    expected, observe = structures()[name]
    with pm.Model() as model:
        observe()
    target, rng = Target(model), np.random.default_rng(0)
    assert target.clip.rv.name == expected
    names, index = [rv.name for rv in model.free_RVs], model.free_RVs.index(target.clip.rv)
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        logp = plain.compile_logp(mode=PYTHON)

    def natural(x):
        values = target.variables(x)
        return np.stack([values[name] for name in names], axis=-1)

    # The density is the model's own, times the Jacobian of the map.
    points, steps = rng.normal(0, 0.4, (12, target.size)), 1e-5 * np.eye(target.size)
    for x, ours in zip(points, target.density().logp(points), strict=True):
        jacobian = np.linalg.slogdet((natural(x + steps) - natural(x - steps)) / 2e-5)[1]
        if ours > -1e6:
            assert ours == pytest.approx(
                logp(dict(zip(names, natural(x), strict=True))) + jacobian, rel=1e-6, abs=1e-5
            )
        assert ours > -np.inf
        # Just past either end of the map there is no posterior left to lose.
        for side in (-1, 1):
            near, far = (
                natural(x + side * reach * np.eye(target.size)[index]) for reach in (15, 30)
            )
            if (abs(far[index] - near[index]) < 1e-9 and far[index] > 1e-9) or (
                abs(far[index] - near[index]) < 1e-9 and far[index] < -1e-9
            ):
                far[index] += side * 1e-6
                assert not logp(dict(zip(names, far, strict=True))) > -np.inf


def test_the_gradient_through_the_clip_is_right_with_tied_values():
    with pm.Model() as model:
        mu = pm.Normal("a") + pm.Normal("b") * np.r_[0, 0, 1, 1, 1, 0.0]
        pe.GEV("y", mu, 1.0, pm.Normal("xi"), observed=[3, 3, 0, -1, -1, 0.5])
    target, x = Target(model), np.array([0.1, 0.2, -0.5])
    slope = Program([target.x], [pt.grad(target.logp, target.x)], gradients=True).bind()(x)[0]
    logp, steps = target.density().logp, 1e-6 * np.eye(3)
    np.testing.assert_allclose(slope, (logp(x + steps) - logp(x - steps)) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("xi", [-0.4, 0.5])
def test_a_start_is_found_when_the_priors_know_nothing_of_the_units(xi):
    y = gev_sample(xi, 200, 1, 90_000, 4000)
    with pm.Model():
        pe.GEV("y", pm.Flat("mu"), pm.HalfFlat("sigma"), pm.Uniform("xi", -0.9, 1.5), observed=y)
        posterior = pe.sample(random_seed=1)["posterior"]
    for name, truth in {"mu": 90_000, "sigma": 4000, "xi": xi}.items():
        assert abs(posterior[name].mean() - truth) < 3 * posterior[name].std()


def test_a_search_from_afar_finds_its_way_out_of_the_clip():
    y, delta = pe.datasets.load("uccle")["ten_min_mm"].to_numpy(), 0.06
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 1000), pm.LogNormal("sigma", 3, 3)
        pe.GGEV("y", mu, sigma, pm.Normal("xi", 0, 1), delta, observed=y)
    engine, rng = Sampler(model), np.random.default_rng(1)
    density = engine.target.density()
    near = engine.survey(replace(density, start=np.array([y.min(), -1.0, 0.0])), rng).modes.main
    assert near.converged
    for depth in (-1.0, -3.0, -10.0):
        start = np.array([2.655, -0.23, depth])
        found = engine.survey(replace(density, start=start), rng).modes.main
        assert found.converged
        assert np.linalg.norm(np.linalg.solve(near.root, found.centre - near.centre)) < 1


@pytest.mark.nuts
def test_an_unrecognised_model_is_sampled_as_it_is_and_says_so():
    y = gev_sample([0.0, 0.1], (300, 2), 1, 50, 2)
    with pm.Model(coords={"site": ["a", "b"]}), pytest.warns(pe.ModelWarning, match="as it is"):
        mu, sigma = pm.Normal("mu", 0, 100, dims="site"), pm.HalfNormal("sigma", 5, dims="site")
        pe.GEV("y", mu, sigma, pm.Normal("xi", 0.3, 0.3, dims="site"), observed=y)
        posterior = pe.sample(**UNJUDGED)["posterior"]
    assert posterior["site"].values.tolist() == ["a", "b"]
    np.testing.assert_allclose(posterior["mu"].mean(("chain", "draw")), 50, atol=0.4)


@pytest.mark.nuts
def test_discrete_variables_go_to_pymc_from_a_safe_start():
    with pm.Model(), pytest.warns(pe.ModelWarning, match="discrete"):
        mu = pm.Normal("mu", 0, 200) + pm.Bernoulli("shifted", 0.5) * 0.1
        pe.GEV("y", mu, 20, -0.3, observed=gev_sample(-0.3, 50, 1))
        idata = pe.sample(
            200,
            tune=200,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert float(idata["posterior"]["mu"].mean()) == pytest.approx(100, abs=8)


@pytest.mark.nuts
def test_pymc_options_reach_the_sampler():
    options = {"nuts_sampler": "pymc", "tune": 300, "chains": 2, "cores": 1, "var_names": ["shape"]}
    idata = pe.sample(model=by_hand(Y), discard_tuned_samples=False, **UNJUDGED, **options)
    assert list(idata["posterior"].data_vars) == ["shape"]
    assert idata["warmup_posterior"].sizes["draw"] == 300
    reference = pe.sample(model=by_hand(Y), random_seed=1, idata_kwargs={"log_likelihood": True})
    assert reference["log_likelihood"]["y"].shape == (4, 1000, 30)
    assert float(
        idata["posterior"]["shape"].mean() - reference["posterior"]["shape"].mean()
    ) == pytest.approx(0, abs=0.02)


@pytest.mark.nuts
def test_a_poor_run_gives_one_plain_warning():
    with pytest.warns(
        pe.ConvergenceWarning, match="divergent.*effective sample.*target_accept"
    ) as said:
        pe.sample(100, model=by_hand(Y), target_accept=0.05, random_seed=1, progressbar=False)
    assert len(said) == 1


@pytest.mark.nuts
def test_a_failed_check_falls_back_to_nuts_and_is_recorded(monkeypatch):
    monkeypatch.setattr(metropolis, "_MIN_ACCEPTANCE", 0.99)
    attrs = pe.sample(model=by_hand(Y), **UNJUDGED)["posterior"].attrs
    assert (attrs["sampler"], attrs["fallback_reason"]) == ("nuts", "low acceptance")


@pytest.mark.parametrize(("proposals", "draws"), [(1, 2), (3, 3), (2, 7)])
def test_a_move_keeps_the_posterior_however_small_its_pool(proposals, draws):
    rng, target, proposal = np.random.default_rng(1), stats.gamma(2), stats.norm(0, 3)
    pools = proposal.rvs((20_000, 1 + proposals), random_state=rng)
    pools[:, 0] = target.rvs(len(pools), random_state=rng)
    held = metropolis.circuit(target.logpdf(pools) - proposal.logpdf(pools), draws, rng)
    assert np.all(held[:, 0] == 0)
    assert (held[:, draws // 2] != 0).mean() > 0.2
    for column in np.take_along_axis(pools, held, axis=1).T:
        assert stats.kstest(column, target.cdf).pvalue > 1e-3


def test_the_acceptance_rate_is_that_of_simulated_single_proposals():
    rng, target, proposal = np.random.default_rng(1), stats.gamma(2), stats.norm(0, 3)
    states, offers = (law.rvs(200_000, random_state=rng) for law in (target, proposal))
    now, new = (target.pdf(x) / proposal.pdf(x) for x in (states, offers))
    assert metropolis.acceptance(new) == pytest.approx(np.minimum(new / now, 1).mean(), abs=0.005)


@pytest.mark.parametrize("nu", [0.3, 0.5, 1, 2])
def test_no_seed_lets_a_missed_tail_pass(nu):
    def logp(x):
        return stats.t(nu).logpdf(x[:, 0]) - (x[:, 1:] ** 2).sum(axis=1) / 2

    density = Density(logp, np.zeros(3), np.ones(3))
    for rng in np.random.default_rng(1).spawn(10):
        ellipse = adapt(density, find_mode(density), rng)
        run = metropolis.sample(density, ellipse, rng, draws=500, chains=4)
        outside = (np.abs(run.x[..., 0]) > stats.t(nu).isf(0.01)).mean()
        assert run.failures or abs(outside - 0.02) < 4 * np.sqrt(0.02 * 0.98 / 2000)


def test_the_reported_ess_matches_the_scatter_between_runs():
    density = Density(lambda x: stats.gamma(9).logpdf(x[:, 0]), np.zeros(1), np.ones(1))
    rng, ellipse = np.random.default_rng(1), Ellipse(np.full(1, 8.0), 4 * np.eye(1), efficiency=1)
    runs = [metropolis.sample(density, ellipse, rng, draws=250, chains=4) for _ in range(400)]
    errors = np.array([run.x.mean() for run in runs]) - stats.gamma(9).mean()
    scores = errors * np.sqrt([run.health.ess for run in runs]) / stats.gamma(9).std()
    assert abs(scores.mean()) < 4 / np.sqrt(400)
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(800))


def test_metropolis_refuses_a_posterior_that_its_proposal_cannot_cover():
    with pm.Model(), pytest.raises(ValueError, match="does not suit"):
        pm.StudentT("wild", nu=0.3)
        pe.GEV("y", pm.Normal("mu"), 1, pm.Normal("xi", 0, 0.2), observed=Y)
        pe.sample(sampler="metropolis", random_seed=1)


def test_seeds_repeat_and_bad_options_are_refused():
    first, again, other = (
        pe.sample(model=by_hand(Y), random_seed=s)["posterior"]["loc"] for s in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(ValueError, match="Did you mean 'nuts'"):
        pe.sample(model=by_hand(Y), sampler="nut")
    with pm.Model(), pytest.raises(ValueError, match="No start was found"):
        pe.GPD("y", 5.0, pm.HalfNormal("s"), 0.1, observed=Y)
        pe.sample()


@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.9])
def test_diagnostics_equal_arviz(rho):
    draws = np.random.default_rng(0).normal(size=(3, 4, 501))
    for i in range(1, draws.shape[-1]):
        draws[..., i] += rho * draws[..., i - 1]
    draws[1] = draws[1].round(1)
    draws[2, 0] *= 2
    ess, r_hat = ess_and_r_hat(draws)
    np.testing.assert_allclose(ess, [arviz_stats.ess(d) for d in draws], rtol=1e-9)
    np.testing.assert_allclose(r_hat, [arviz_stats.rhat(d) for d in draws], rtol=1e-12)


@pytest.mark.parametrize("k", [-0.3, 0.4])
def test_pareto_k_recovers_a_known_tail(k):
    weights = 1 + stats.genpareto.rvs(k, size=400_000, random_state=1)
    assert pareto_k(np.log(weights)) == pytest.approx(k, abs=0.1)
