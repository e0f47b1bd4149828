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


@pytest.mark.nuts
def test_latent_terms_are_recovered_saved_and_predicted(tmp_path):
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product([list("abcdefgh"), range(40)], names=["site", "t"]).to_frame(
        index=False
    )
    wave, log_scale = 8 * np.sin(np.arange(40) / 6), rng.normal(0, 0.4, 8)
    data["y"] = gev_sample(0.1, 320, 1, 50 + np.tile(wave, 8), 5 * np.exp(np.repeat(log_scale, 40)))
    model = pe.Model(data, "y ~ rw2(t)", scale="~ group(site)")
    assert model.priors["mu_rw2_t_sd"].startswith("Exponential")
    fit = model.fit(random_seed=1, progressbar=False)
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


def test_only_a_well_determined_term_is_centred():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"t": np.arange(400), "g": np.arange(400) % 10, "noise": rng.gumbel(size=400)}
    )
    data["by_group"] = data.noise + 3 * rng.normal(size=10)[data.g]
    data["memory"] = data.noise + signal.lfilter([1], [1, -0.8], rng.normal(size=400))
    expected = {
        "noise ~ group(g)": False,
        "noise ~ ar(t)": False,
        "by_group ~ group(g)": True,
        "memory ~ ar(t)": True,
    }
    for formula, centred in expected.items():
        assert pe.Model(data, formula).pymc.free_RVs[-1].name.endswith("_total") == centred
