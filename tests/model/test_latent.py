"""Latent terms: their priors against the definitions, their predictions, and one fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, signal, stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference.target import Target
from pymc_extremes.model.latent.temporal import _durbin_levinson

N = 4000
DATA = pd.DataFrame(
    {
        "t": np.delete(np.arange(2000, 2022), [4, 5]),
        "y": gev_sample(0, 20, 1),
        "g": list("abcd") * 5,
    }
)


def prior_of(term, priors, data=DATA):
    """A term with draws of its prior, in which the hyperparameters are fixed."""
    model = pe.Model(data, f"y ~ {term}", priors=priors)
    (latent,) = model._structure.latents
    names = [
        name for name in (latent.name, f"{latent.name}_weights") if name in model.pymc.named_vars
    ]
    values = pm.draw(
        [model.pymc[name] for name in names],
        N,
        random_seed=1,
        mode="NUMBA" if "ar(" in term else "FAST_COMPILE",
    )
    return latent, dict(zip(names, values, strict=True)) | {
        k: np.full(N, v) for k, v in priors.items()
    }


def predict(latent, draws, **columns):
    return latent.predict(draws, pd.DataFrame(columns), 1)(slice(None))


@pytest.mark.parametrize("order", [1, 2])
def test_walks_are_scaled_sum_to_zero_and_go_on_in_the_same_way(order):
    latent, draws = prior_of(f"rw{order}(t)", {f"mu_rw{order}_t_sd": 2.0})
    path = draws[latent.name]
    assert path.shape == (N, 22)
    np.testing.assert_allclose(path.sum(axis=1), 0, atol=1e-9)
    assert stats.gmean(path.std(axis=0)) == pytest.approx(2, rel=0.03)
    longer = predict(latent, draws, t=np.arange(1995, 2030))
    np.testing.assert_array_equal(longer[:, 5:27], path)
    steps = np.diff(longer, order)
    np.testing.assert_allclose(np.cov(steps.T) / steps.var(), np.eye(35 - order), atol=0.09)
    np.testing.assert_array_equal(predict(latent, draws, t=[2024])[:, 0], longer[:, 29])
    np.testing.assert_allclose(
        predict(latent, draws, t=[2001.25])[:, 0], path[:, 1:3] @ [0.75, 0.25]
    )


@pytest.mark.parametrize("order", [1, 2])
def test_a_long_walk_has_the_same_law(order):
    data = pd.DataFrame({"t": np.arange(300), "y": gev_sample(0, 300, 1)})
    latent, draws = prior_of(f"rw{order}(t)", {f"mu_rw{order}_t_sd": 2.0}, data)
    path = draws[latent.name]
    np.testing.assert_allclose(path.sum(axis=1), 0, atol=1e-8)
    assert stats.gmean(path.std(axis=0)) == pytest.approx(2, rel=0.03)
    steps = np.diff(predict(latent, draws, t=np.arange(305)), order)
    np.testing.assert_allclose(np.cov(steps.T) / steps.var(), np.eye(305 - order), atol=0.1)


def test_an_autoregression_is_stationary_with_the_stated_partial_autocorrelations():
    latent, draws = prior_of(
        "ar(t, 2)", {"mu_ar_t_sd": 2.0, "mu_ar_t_pacf1": 0.7, "mu_ar_t_pacf2": -0.4}
    )
    correlations = [1, 0.7]
    for _ in range(28):
        correlations.append(0.7 * 1.4 * correlations[-1] - 0.4 * correlations[-2])
    path = predict(latent, draws, t=np.arange(1997, 2027))
    np.testing.assert_allclose(np.cov(path.T) / 4, linalg.toeplitz(correlations), atol=0.08)
    with pytest.raises(ValueError, match="equal steps"):
        predict(latent, draws, t=[2000.5])


def test_durbin_levinson_solves_the_yule_walker_equations():
    weights, variance, correlations = _durbin_levinson([0.5, -0.3, 0.6, 0.2])
    np.testing.assert_allclose(linalg.solve_toeplitz(correlations[:-1], correlations[1:]), weights)
    assert variance == pytest.approx(1 - np.dot(weights, correlations[1:]))


def test_a_new_group_is_a_fresh_draw_and_always_the_same_one():
    latent, draws = prior_of("(1|g)", {"mu_group_g_sd": 3.0})
    effects = predict(latent, draws, g=["b", "new", "other", "new"])
    np.testing.assert_array_equal(effects[:, 0], draws[latent.name][:, 1])
    np.testing.assert_array_equal(effects[:, 1], effects[:, 3])
    np.testing.assert_allclose(np.cov(effects[:, :3].T) / 9, np.eye(3), atol=0.07)


def test_the_gaussian_process_has_the_matern_covariance_at_new_places():
    places = np.random.default_rng(1).uniform(0, 100, (20, 2))
    priors = {"mu_gp_e_n_sd": 2.0, "mu_gp_e_n_lengthscale": 25.0}
    latent, draws = prior_of("gp(e, n)", priors, DATA.assign(e=places[:, 0], n=places[:, 1]))
    east = np.array([20, 30, 50, 90.0])
    everywhere = np.vstack([np.column_stack([east, np.full(4, 50)]), places])
    r = np.sqrt(5) * np.linalg.norm(everywhere[:, None] - everywhere, axis=-1) / 25
    less_average = np.hstack([np.eye(4), np.full((4, 20), -1 / 20)])
    expected = less_average @ ((1 + r + r**2 / 3) * np.exp(-r)) @ less_average.T
    effects = predict(latent, draws, e=east, n=50.0)
    np.testing.assert_allclose(np.cov(effects.T) / 4, expected, atol=0.08)
    fitted = predict(latent, draws, e=places[:, 0], n=places[:, 1])
    np.testing.assert_allclose(fitted.mean(axis=1), 0, atol=1e-12)
    with pytest.raises(ValueError, match="too far"):
        predict(latent, draws, e=[500], n=[50])


def test_latent_terms_are_recovered_saved_and_predicted(tmp_path):
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product([list("abcdefgh"), range(40)], names=["site", "t"]).to_frame(
        index=False
    )
    wave, log_scale = 8 * np.sin(np.arange(40) / 6), rng.normal(0, 0.4, 8)
    data["y"] = gev_sample(0.1, 320, 1, 50 + np.tile(wave, 8), 5 * np.exp(np.repeat(log_scale, 40)))
    model = pe.Model(data, "y ~ rw2(t)", scale="~ group(site)")
    assert model.priors["mu_rw2_t_sd"].startswith("Exponential")
    fit = model.fit(2000, random_seed=1, progressbar=False)
    assert fit.sampler == "laplace"
    # The warning comes at 400, and another processor's draws must stay far from it.
    assert fit.summary()["ess_bulk"].min() > 1000
    truth = stats.genextreme.isf(
        0.1, -0.1, 50 + np.tile(wave, 8), 5 * np.exp(np.repeat(log_scale, 40))
    )
    table = fit.return_level_table(10)
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) > 0.85

    new = pd.DataFrame({"site": ["a", "a", "ungauged"], "t": [39, 60, 39]})
    table = fit.return_level_table(10, new)
    width = (table["upper"] - table["lower"]).to_numpy()
    assert width[0] < width[1:].min() / 1.5
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pe.load(tmp_path / "fit.nc").return_level_table(10, new), table)
    with pytest.raises(ValueError, match="latent"):
        model.mle()


@pytest.mark.parametrize("term", ["group(g, centered={})", "ar(t, 2, centered={})"])
def test_centring_changes_coordinates_and_not_the_posterior(term):
    data = pd.concat([DATA, DATA[:5]]).assign(x=np.sin(np.arange(25)))
    plain, centred = (pe.Model(data, f"y ~ x + {term.format(c)}") for c in (False, True))
    (name,) = (latent.name for latent in plain._structure.latents)
    ours, theirs = Target(centred.pymc, clip=False), Target(plain.pymc, clip=False)
    assert ours.shapes == theirs.shapes
    assert centred.pymc.free_RVs[-1].name == f"{name}_total"
    start, scales = ours.start()
    x = start + 0.01 * scales * np.random.default_rng(1).normal(size=(3, ours.size))
    values, size = ours.variables(x), ours.shapes[-1][0]
    sd = values[f"{name}_sd"]
    z = np.c_[x[:, :-size], values[name] / sd[:, None]]
    np.testing.assert_allclose(ours.density().logp(x), theirs.density().logp(z) - size * np.log(sd))


def test_default_coordinates_give_the_posterior_written_out_in_scipy():
    data = pd.concat([DATA, DATA[:5]])
    priors = {
        "mu": 100,
        "sigma": pm.LogNormal.dist(3, 1),
        "xi": 0.1,
        "mu_rw1_t_sd": pm.HalfNormal.dist(5),
        "log_sigma_group_g_sd": pm.Exponential.dist(2),
    }
    model = pe.Model(data, "y ~ rw1(t)", scale="~ (1|g)", priors=priors)
    target = Target(model.pymc)
    assert target.clip.rv.name == "sigma"
    free = ["sigma", "mu_rw1_t_sd", "mu_rw1_t_z", "log_sigma_group_g_sd", "log_sigma_group_g_z"]

    def natural(x):
        values = target.variables(x)
        return np.column_stack([values[name] for name in free])

    points = target.start()[0] + np.random.default_rng(1).normal(0, 2, (5, target.size))
    for x, ours in zip(points, target.density().logp(points), strict=True):
        v, steps = target.variables(x), 1e-5 * np.eye(target.size)
        jacobian = (natural(x + steps) - natural(x - steps)) / 2e-5
        effects = v["log_sigma_group_g_sd"] * v["log_sigma_group_g_z"]
        np.testing.assert_allclose(v["log_sigma_group_g"], effects)
        mu = 100 + v["mu_rw1_t"][data.t - 2000]
        sigma = v["sigma"] * np.exp(effects[pd.factorize(data.g)[0]])
        expected = (
            stats.genextreme.logpdf(data.y, -0.1, mu, sigma).sum()
            + stats.lognorm.logpdf(v["sigma"], 1, scale=np.exp(3))
            + stats.halfnorm.logpdf(v["mu_rw1_t_sd"], scale=5)
            + stats.expon.logpdf(v["log_sigma_group_g_sd"], scale=0.5)
            + stats.norm.logpdf(np.r_[v["mu_rw1_t_z"], v["log_sigma_group_g_z"]]).sum()
        )
        assert ours == pytest.approx(expected + np.linalg.slogdet(jacobian)[1], rel=1e-6)


def test_a_start_is_given_in_the_variables_own_units():
    model = pe.Model(DATA, "y ~ (1|g)").pymc
    for sd in (1e-6, 3.0, 1e5):
        initvals = {"mu_group_g_sd": sd, "mu_group_g": sd * np.array([1, -2, 0, 0.5])}
        target = Target(model, initvals, clip=False)
        values = target.variables(target.start()[0])
        for name, given in initvals.items():
            np.testing.assert_allclose(values[name], given)


def test_a_bounded_prior_on_an_sd_keeps_its_bounds():
    model = pe.Model(DATA, "y ~ (1|g)", priors={"mu_group_g_sd": pm.Uniform.dist(1, 2)})
    target = Target(model.pymc, clip=False)
    sd = target.variables(np.outer([-30, 30], np.ones(target.size)))["mu_group_g_sd"]
    np.testing.assert_allclose(sd, [1, 2])


@pytest.mark.parametrize("kind", ["gpd", "pp", "rlargest", "censored", "constant groups"])
def test_every_kind_of_record_gets_finite_coordinates(kind):
    days = pd.date_range("1991", "2010-12-31")
    series = pd.Series(gev_sample(0.1, len(days), 1, 10, 3), days, name="y")
    options = {"formula": "~ rw1(year)", "scale": "~ (1|year)"}
    if kind in ("gpd", "pp"):
        data = pe.peaks_over_threshold(series, 28)
        options |= {"family": kind, "formula": None if kind == "gpd" else "~ rw1(year)"}
    elif kind == "rlargest":
        data, options["family"] = pe.block_maxima(series, r=3), kind
    else:
        data = DATA.assign(year=np.arange(20) // 4)
        options |= {"formula": "y ~ (1|year)", "blocks_per_year": 4}
        if kind == "censored":
            options["bounds"] = (None, "y_upper")
            data = data.assign(
                y=data.y.where(data.year > 0), y_upper=np.where(data.year, np.nan, 90)
            )
        else:
            data = data.assign(y=10.0 + data.year**2)
    density = Target(pe.Model(data, **options).pymc).density()
    assert np.isfinite(density.logp(density.start[None])).all()


def test_only_a_well_determined_term_is_centred():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"t": np.arange(400), "g": np.arange(400) % 10, "noise": rng.gumbel(size=400)}
    )
    data["by_group"] = data.noise + 3 * rng.normal(size=10)[data.g]
    data["memory"] = data.noise + signal.lfilter([1], [1, -0.8], rng.normal(size=400))
    data["heavy"] = gev_sample(0.8, 400, 1, rng.normal(size=10)[data.g], 1)
    expected = {
        "heavy ~ group(g)": True,
        "noise ~ group(g)": False,
        "noise ~ ar(t)": False,
        "by_group ~ group(g)": True,
        "memory ~ ar(t)": True,
    }
    for formula, centred in expected.items():
        model = pe.Model(data, formula).pymc
        assert model.free_RVs[-1].name.endswith("_total") == centred
        if "group" in formula:
            assert {"mu_group_g", "mu_group_g_z"} <= set(model.named_vars)
