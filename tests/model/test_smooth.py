"""Penalised smooths: the splines against SciPy's, and the term against its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.inference.target import Target
from pymc_extremes.splines import Spline

N = 4000
X = np.random.default_rng(1).uniform(2, 9, 60)
DATA = pd.DataFrame(
    {"x": X, "an area": np.exp(X), "g": list("abc") * 20, "y": gev_sample(0, 60, 1)}
)


def test_an_open_basis_is_scipys_and_goes_on_straight():
    spline = Spline.over(X, 9)
    knots = X.min() + spline.step * np.arange(-3, 10)
    expected = interpolate.BSpline.design_matrix(X, knots, 3, extrapolate=True).toarray()
    np.testing.assert_allclose(spline.basis(X), expected, atol=1e-12)
    for beyond in (np.linspace(10, 30, 5), np.linspace(-30, 1, 5)):
        np.testing.assert_allclose(np.diff(spline.basis(beyond), 2, axis=0), 0, atol=1e-10)
        line = spline.basis(beyond) @ (knots[2:-2])
        np.testing.assert_allclose(line, beyond)


def test_a_cyclic_spline_repeats_and_has_the_known_penalty():
    spline = Spline.over(X, 8, period=4)
    np.testing.assert_allclose(spline.basis(X), spline.basis(X - 12), atol=1e-12)
    np.testing.assert_allclose(spline.basis(X).sum(axis=1), 1)
    expected = np.sort((2 - 2 * np.cos(2 * np.pi * np.arange(8) / 8)) ** 2)
    np.testing.assert_allclose(np.linalg.eigvalsh(spline.penalty), expected, atol=1e-12)
    np.testing.assert_allclose(np.diag(np.linalg.pinv(spline.penalty)), 0.8203125)


@pytest.mark.parametrize("k", [4, 15, 200])
@pytest.mark.parametrize("period", [None, 5])
def test_the_modes_are_the_penalty_at_unit_size(k, period):
    spline = Spline.over(X, k, period)
    (modes, step), count = spline.modes(X), k - (1 if period else 2)
    np.testing.assert_allclose(modes.T @ spline.penalty @ modes / step**2, np.eye(count), atol=1e-6)
    columns = spline.basis(X) @ modes
    assert stats.gmean(np.linalg.norm(columns, axis=1)) == pytest.approx(1)
    np.testing.assert_allclose(columns.T @ np.vander(X, 1 if period else 2), 0, atol=1e-8)


def prior_of(formula, sd=2.0):
    """The one smooth of a model, with draws of its prior."""
    model = pe.Model(DATA, formula, priors={"mu_s_x_sd": sd})
    (term,), target = model._structure.latents, Target(model.pymc, clip=False)
    weights = sd * np.random.default_rng(2).normal(size=(N, target.sizes[-1]))
    given = {
        name: np.full(N, v) for name, v in target.variables(target.start()[0]).items() if not v.ndim
    }
    draws = target.variables(target.coordinates(given | {"mu_s_x_weights": weights}))
    return term, draws | {"mu_s_x_sd": np.full(N, sd)}


def predict(term, draws, x):
    return term.predict(draws, pd.DataFrame({"x": x}), 1)(slice(None))


@pytest.mark.parametrize("written", ["s(x, k=8)", "s(x, period=3)"])
def test_predictions_are_the_fitted_curve_at_the_stated_size(written):
    term, draws = prior_of(f"y ~ {written}")
    fitted = predict(term, draws, X)
    np.testing.assert_allclose(fitted.mean(axis=1), 0, atol=1e-10)
    assert stats.gmean(fitted.std(axis=0)) == pytest.approx(2, rel=0.03)
    np.testing.assert_allclose(predict(term, draws, term.points["x"]), draws["mu_s_x"], atol=1e-10)


def test_an_open_smooth_goes_on_as_rough_as_it_was():
    term, draws = prior_of("y ~ s(x, k=8)")
    knots = X.min() + np.ptp(X) / 5 * np.arange(-6, 12)
    curves = predict(term, draws, knots)
    roughness = np.diff(curves, 2).std(axis=0)
    np.testing.assert_allclose(roughness, roughness.mean(), rtol=0.05)
    np.testing.assert_allclose(predict(term, draws, knots[-3:-2])[:, 0], curves[:, -3])
    with pytest.raises(ValueError, match="Check its units"):
        predict(term, draws, [2000.0])


def test_a_covariate_may_be_computed_and_smoothed_twice():
    plain, logged = (pe.Model(DATA, f"y ~ s({x})") for x in ("x", "np.log(`an area`)"))
    densities = [Target(model.pymc).density() for model in (plain, logged)]
    start = densities[0].start[None]
    assert densities[0].logp(start) == pytest.approx(densities[1].logp(start))
    model = pe.Model(DATA, "y ~ x + s(x) + s(x, period=1)", scale="~ s(x / 2)")
    assert {"mu_x", "mu_s_x_sd", "mu_s_x_2_sd", "log_sigma_s_x_sd"} <= set(model.priors)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("s(x, k=3)", "4 to 200"),
        ("s(x, k=7.5)", "whole number"),
        ("s(x, period=0)", "length of the cycle"),
        ("s(np.floor(x), period=1)", "distinct values within its period"),
        ("s(x, y)", r"gp\(x, y\)"),
        ("s(x, 10)", r"s\(x, k=15\)"),
        ("s(x, bs='cc')", "period=365.25"),
        ("s()", r"s\(x\)"),
        ("s(g)", "needs numbers"),
        ("s(poly(x, 2))", "one number for each row"),
        ("s(x):g", "stand alone"),
        ("s(open(x))", "formula function"),
    ],
)
def test_a_miswritten_smooth_is_refused(written, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pe.Model(DATA, f"y ~ {written}")


def test_smooths_are_recovered_drawn_and_saved(tmp_path):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 400), "angle": rng.uniform(0, 360, 400)})

    def effect(x):
        return 2 * x + 6 * np.sin(x)

    def scale(angle):
        return 3 * np.exp(0.5 * np.cos(np.radians(angle)))

    data["y"] = gev_sample(0.1, 400, 1, 50 + effect(data.x), scale(data.angle))
    fit = pe.fit(data, "y ~ s(x)", scale="~ s(angle, period=360)", random_seed=1, progressbar=False)
    curve = fit.latent_data("mu_s_x")
    truth = effect(curve.index.to_numpy()) - effect(data.x).mean()
    assert np.mean((curve["lower"] < truth) & (truth < curve["upper"])) > 0.8
    assert np.abs(curve["median"] - truth).mean() < 0.6
    assert fit.plot_latent("log_sigma_s_angle").get_xlabel() == "angle"

    new = pd.DataFrame({"x": [2.0, 5, 5, 8, 12], "angle": [180, 10, 370, 90, 90]})
    table = fit.return_level_table(10, new)
    expected = stats.genextreme.isf(0.1, -0.1, 50 + effect(new.x), scale(new.angle))
    np.testing.assert_allclose(table["median"].to_numpy()[:4], expected[:4], rtol=0.04)
    width = (table["upper"] - table["lower"]).to_numpy()
    assert width[1] == pytest.approx(width[2])
    assert width[4] > 3 * width[3]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pe.load(tmp_path / "fit.nc").return_level_table(10, new), table)


def test_a_cycle_keeps_its_first_wave_however_hard_it_is_penalised():
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    wave = 0.6 * np.cos(angle - 1)
    data = pd.DataFrame({"angle": angle, "y": gev_sample(0, 240, 1, 50 + wave, 3)})
    options = {"random_seed": 1, "progressbar": False}
    formula = f"y ~ s(angle, period={2 * np.pi})"
    smooth = pe.fit(data, formula, priors={"mu_s_angle_sd": 1e-3}, **options)
    harmonic = pe.fit(data, "y ~ np.sin(angle) + np.cos(angle)", **options)
    new = {"angle": angle[::40]}
    ours, theirs = (fit.return_level_table(2, new) for fit in (smooth, harmonic))
    width = theirs["upper"] - theirs["lower"]
    assert np.ptp(theirs["median"]) > 0.5 * width.mean()
    assert (abs(ours["median"] - theirs["median"]) < 0.1 * width).all()
    np.testing.assert_allclose(ours["upper"] - ours["lower"], width, rtol=0.2)
