"""Fits of hand-written models, against SciPy on made-up posteriors."""

import arviz_base
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import PYTHON, gev_sample, made_up

import pymc_extremes as pe
from pymc_extremes.families import gev
from pymc_extremes.families.law import Law
from pymc_extremes.families.mixture import Mixture, point_mass
from pymc_extremes.inference.reporting.trace import data_groups

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")

N, RNG = 2000, np.random.default_rng(0)
A, B, S = (RNG.normal(*p, (N, 1)) for p in [(30, 0.5), (0.5, 0.1), (6, 0.2)])
U = RNG.normal([-2, 0, 3], 0.3, (N, 3))
W = RNG.normal(0.7, 0.02, (N, 1))
DRAWS = {"a": A[:, 0], "b": B[:, 0], "s": S[:, 0], "u": U, "w": W[:, 0]}
YEARS, STATIONS = np.arange(1991, 2003), ["Aarau", "Bern", "Chur"]
T, K, ALT = np.linspace(-1, 2, 12), np.arange(12) % 3, np.array([0.4, 0.6, 1.1])
Y = gev_sample(0.1, (12, 3), 1, 30, 6)
COORDS = {"year": YEARS, "station": STATIONS}


def priors():
    return pm.Normal("a", 30, 5), pm.Normal("b"), pm.HalfNormal("s", 10)


def sampled(model, **more):
    """Made-up draws, beside the data as a sampler records them."""
    idata = made_up(**{k: v for k, v in DRAWS.items() if k in model.named_vars} | more)
    for name, group in data_groups(model).items():
        idata[name] = group
    return idata


def fit_with(location, y=Y[:, 0], dims=None, **more):
    with pm.Model(coords=COORDS) as model:
        a, b, s = priors()
        pe.GEV("y", a + location(b), s, 0.1, observed=y, dims=dims)
    return pe.Fit.from_pymc(model, sampled(model, **more))


def levels(fit, newdata=None, **options):
    return fit.return_levels(100, newdata, **options).values.reshape(N, -1)


def level_at(shift):
    return stats.genextreme.isf(0.01, -0.1, A + shift, S)


def effects():
    return pm.Normal("u", dims="station")


NEW = np.array([0.25, 5.0, -3.0])
ROW_BY_ROW = {
    "min": (lambda t: t - t.min(), NEW + 1),
    "first": (lambda t: t - t[0], NEW + 1),
    "last": (lambda t: t - t[-1], NEW - 2),
    "standardised": (lambda t: (t - t.mean()) / t.std(), (NEW - T.mean()) / T.std()),
    "length": (lambda t: t / t.shape[0], NEW / 12),
    "range": (lambda t: pt.maximum(t, t[:6].max()), np.maximum(NEW, T[5])),
    "design": (lambda t: pt.stack([np.ones(12), t, t**2], axis=1) @ [1, 2, 0.1], None),
    "transposed": (lambda t: pt.dot([1, 2, 0.1], pt.stack([pt.ones_like(t), t, t**2])), None),
    "einsum": (lambda t: pt.einsum("ij,j->i", t[:, None] ** np.arange(3), [1, 2, 0.1]), None),
    "reshaped": (lambda t: (t.reshape((-1, 1)) ** np.arange(3) * [1, 2, 0.1]).sum(-1), None),
    "softmax": (
        lambda t: pm.math.softmax(t[:, None] * np.arange(2), axis=1)[:, 1],
        1 / (1 + np.exp(-NEW)),
    ),
    "steps": (lambda t: pt.constant([1.0, 4, 9])[pt.searchsorted([0, 1], t)], np.array([4, 9, 1])),
    "kernel": (
        lambda t: pt.exp(-((t[:, None] - t) ** 2)).mean(axis=1),
        np.exp(-((NEW[:, None] - T) ** 2)).mean(axis=1),
    ),
}


@pytest.mark.parametrize("name", ROW_BY_ROW)
def test_new_rows_keep_what_was_computed_from_the_fitted_ones(name):
    term, expected = ROW_BY_ROW[name]
    expected = 1 + 2 * NEW + 0.1 * NEW**2 if expected is None else expected
    fit = fit_with(lambda b: b * term(pm.Data("t", T)))
    assert_allclose(levels(fit, {"t": NEW}), level_at(B * expected))
    assert_allclose(levels(fit, {"t": T[::-1]}), levels(fit)[:, ::-1])


@pytest.mark.parametrize(
    "term",
    [
        pt.cumsum,
        pt.sort,
        lambda t: t[::-1],
        lambda t: pt.roll(t, 1),
        lambda t: t + pt.concatenate([[0], t[:-1]]),
        lambda t: t + pt.arange(t.shape[0]),
        lambda t: np.tri(12) @ t,
        lambda t: t * T,
    ],
)
def test_new_rows_are_refused_where_rows_depend_on_each_other(term):
    fit = fit_with(lambda b: b * term(pm.Data("t", T)))
    with pytest.raises(ValueError, match=r"pm\.Data"):
        fit.return_levels(100, {"t": T + 1})


def test_a_deterministic_or_a_prior_never_hides_a_covariate():
    def with_prior(b):
        t = pm.Data("t", T)
        return b * t + pm.Normal("z", t, dims="year")

    fit = fit_with(with_prior, dims="year", z=RNG.normal(T, 0.1, (N, 12)))
    with pytest.raises(ValueError, match="cannot change t"):
        fit.return_levels(100, {"t": [3.0], "year": [1995]})
    assert_allclose(levels(fit, {"year": [1995]}), levels(fit)[:, [4]])
    with pytest.raises(ValueError, match="cannot change shift"):
        fit_with(lambda b: b * pm.Data("shift", 1.0)).return_levels(100, {"shift": [2.0]})


@pytest.mark.parametrize("index", [lambda: pm.Data("k", K), lambda: K])
def test_station_level_data_and_names_in_a_long_table(index):
    fit = fit_with(lambda b: (effects() + b * pm.Data("alt", ALT, dims="station"))[index()])
    own = level_at(U + B * ALT)
    assert_allclose(levels(fit, by="station"), own)
    assert_allclose(levels(fit, {"station": ["Chur", "Aarau"]}), own[:, [2, 0]])
    moved = levels(fit, {"station": ["Bern"] * 2, "alt": [0.0, 2]})
    assert_allclose(moved, level_at(U[:, [1]] + B * [0, 2]))
    for newdata, message in [({"alt": [1.0]}, "station"), ({"station": ["Thun"]}, "not among")]:
        with pytest.raises(ValueError, match=message):
            fit.return_levels(100, newdata)


def test_indices_are_checked_and_a_new_site_needs_none():
    fit = fit_with(lambda b: (b * pm.Data("alt", ALT, dims="station"))[pm.Data("k", K)])
    assert_allclose(levels(fit, {"k": [0, 0], "alt": [0.0, 2]}), level_at(B * [0, 2]))
    assert_allclose(levels(fit, {"alt": [2.0]}), level_at(B * 2))
    for newdata, message in [
        ({"k": [-1]}, "between 0 and 2"),
        ({"k": [0.5]}, "must hold finite int"),
        ({"k": [0], "station": ["Bern"]}, "disagree"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.return_levels(100, newdata)
    shifted = fit_with(lambda b: effects()[pm.Data("k", K + 1) - 1])
    assert_allclose(levels(shifted, {"k": [3]}), level_at(U[:, [2]]))
    with pytest.raises(ValueError, match="entry that it does not have"):
        shifted.return_levels(100, {"k": [0]})


def test_columns_for_plain_arrays_are_never_ignored_in_silence():
    fit = fit_with(lambda b: b * T, dims="year")
    with pytest.raises(ValueError, match=r"pm\.Data"):
        fit.return_levels(100, {"t": [3.0]})
    with pytest.warns(pe.DataWarning, match="called t"):
        assert_allclose(levels(fit, {"t": [3.0], "year": [1991]}), level_at(-B))


def test_invalid_draws_at_new_rows_are_refused_with_their_share():
    with pm.Model() as model:
        a, b, s = priors()
        pe.GEV("y", a, s + b * pm.Data("t", T), 0.1, observed=Y[:, 0])
    share = 100 * np.mean(S - 11 * B <= 0)
    with pytest.raises(ValueError, match=f"row 1 of newdata, {share:.3g}% of the draws"):
        pe.Fit.from_pymc(model, sampled(model)).return_level_table(100, {"t": [0, -11]})


@pytest.mark.parametrize("count", [12, 2])
def test_set_data_changes_no_fit(count):
    with pm.Model(coords={"year": YEARS}) as model:
        a, b, s = priors()
        t, y = pm.Data("t", T, dims="year"), pm.Data("values", Y[:, 0], dims="year")
        mu = pm.Deterministic("mu", a + b * (t - t.mean()), dims="year")
        pe.GEV("y", mu, s, 0.1, observed=y, dims="year")
        idata = sampled(model, mu=A + B * (T - T.mean()))
        before = pe.Fit.from_pymc(model, idata)
        later = {"t": 5.0 + np.arange(count), "values": np.zeros(count)}
        pm.set_data(later, coords={"year": 2050 + np.arange(count)})
    for fit in (before, pe.Fit.from_pymc(model, idata)):
        assert list(fit.return_levels(100)["row"]) == list(YEARS)
        assert_allclose(levels(fit), level_at(B * (T - T.mean())))
        assert_allclose(levels(fit, {"t": NEW}), level_at(B * (NEW - T.mean())))
        assert_allclose(fit.cdf_data({"t": 0.0}).observed, before.cdf_data({"t": 0.0}).observed)
        assert fit.sample_prior_predictive(5)["prior_predictive"]["y"].shape == (1, 5, 12)
    assert_allclose(model["t"].get_value(), later["t"])


def test_data_that_cannot_be_recovered_are_refused():
    with pm.Model(coords=COORDS) as model:
        a, b, s = priors()
        mu = a + b * pm.Data("t", T) + effects()[K]
        pe.GEV("y", mu, s, 0.1, observed=-pm.Data("lowest", -Y[:, 0]))
        idata = sampled(model)
        pm.set_data({"lowest": -Y[:, 1]})
        with pytest.raises(ValueError, match="not those in idata"):
            pe.Fit.from_pymc(model, idata)
        pm.set_data({"t": [1.0, 2]})
    with pytest.raises(ValueError, match=r"pm\.set_data"):
        pe.Fit.from_pymc(model, made_up(**DRAWS))
    turned = arviz_base.from_dict(
        {"posterior": {"u": U[None]}}, coords={"station": STATIONS[::-1]}, dims={"u": ["station"]}
    )
    with pytest.raises(ValueError, match="different orders"):
        pe.Fit.from_pymc(model, turned)


def test_data_that_predictions_overwrote_are_noticed():
    years = np.linspace(-1, 1, 60)
    with pm.Model() as model:
        a, b, s = pm.Normal("a", 30, 5), pm.Normal("b", 0, 5), pm.HalfNormal("s", 10)
        pe.GEV(
            "y", a + b * pm.Data("t", years), s, observed=gev_sample(0, 60, 1, 30 + 5 * years, 4)
        )
        idata = pe.sample(500, random_seed=1, progressbar=False)
        options = {"extend_inferencedata": True, "compile_kwargs": {"mode": PYTHON}}
        harmless = pm.sample_posterior_predictive(idata.copy(), progressbar=False, **options)
        pm.set_data({"t": years + 0.5})
        overwritten = pm.sample_posterior_predictive(idata.copy(), progressbar=False, **options)
    assert_allclose(pe.Fit.from_pymc(model, harmless).return_levels(100)["t"], years)
    with pytest.raises(ValueError, match="predictions=True"):
        pe.Fit.from_pymc(model, overwritten)


def assert_usable(fit, path):
    """A fit can be checked and plotted, and is the same after saving."""
    fit.save(path / "fit.nc")
    loaded = pe.load(path / "fit.nc")
    assert_allclose(levels(loaded), levels(fit))
    assert_allclose(loaded.check().table, fit.check().table)
    assert fit.check().pit.between(0, 1).all()
    assert np.isfinite(loaded.density_data().model).all(axis=None)
    assert len(loaded.plot_diagnostics().axes) == 4
    plt.close("all")


def wide(b):
    return effects() + b * pm.Data("t", T, dims="year")[:, None]


def wide_with_named_axes(b):
    t = pmd.Data("t", T, dims="year")
    shift = pmd.Normal("u", dims="station") + pmd.as_xtensor(b) * (t - t.min() - 1)
    return shift.transpose("year", "station").values


@pytest.mark.parametrize(("location", "gaps"), [(wide, [1, 17, 35]), (wide_with_named_axes, [])])
def test_years_by_stations(location, gaps, tmp_path):
    y, more = Y.copy(), {"y_unobserved": RNG.normal(30, 1, (N, 3))} if gaps else {}
    y.flat[gaps] = np.nan
    fit = fit_with(location, y, ("year", "station"), **more)
    shift = (U[:, None] + (B * T)[..., None]).reshape(N, -1)
    assert_allclose(levels(fit), level_at(shift))
    assert list(fit.return_levels(100)["station"]) == STATIONS * 12
    assert list(fit.return_levels(100, {"t": [2.0]})["station"]) == STATIONS
    assert_allclose(levels(fit, {"t": [3.0]}), level_at(U + 3 * B))
    assert_allclose(levels(fit, {"t": [3.0], "station": ["Bern"]}), level_at(U[:, [1]] + 3 * B))
    assert_allclose(levels(fit, {"year": [1991]}), level_at(U - B))
    with pytest.raises(ValueError, match=r"one place.*station"):
        fit.design_life_level({"t": [2.0, 3]}, 0.1)
    with pytest.raises(ValueError, match=r"one place.*station"):
        fit.change({"t": [2.0]}, 100)
    life = fit.design_life_level({"t": [3.0] * 2, "station": "Bern"}, 1 - 0.99**2)
    assert_allclose(life.values.reshape(N, 1), level_at(U[:, [1]] + 3 * B))
    assert list(fit.summary().index) == ["a", "b", "s", "u[0]", "u[1]", "u[2]"]
    expected = stats.genextreme.logpdf(y.ravel(), -0.1, A + shift, S)[:, ~np.isnan(y.ravel())]
    (found,) = fit.compute_log_likelihood()["log_likelihood"].data_vars.values()
    assert_allclose(found.values.reshape(N, -1), expected)
    assert_usable(fit, tmp_path)


def test_a_mean_over_years_stays_with_its_station():
    def anomaly(b):
        x = pm.Data("x", Y / 10, dims=("year", "station"))
        return b * (x - x.mean(axis=0))

    fit = fit_with(anomaly, Y, ("year", "station"))
    assert_allclose(levels(fit, {"x": [4.0]}), level_at(B * (4 - Y.mean(axis=0) / 10)))


@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_law_agrees_with_its_parts(seed):
    rng = np.random.default_rng(seed)
    mu, sigma, xi = rng.uniform([[[-2]], [[0.2]], [[-0.4]]], [[[9]], [[3]], [[0.6]]], (3, 2, 50))
    weights = rng.dirichlet([2, 2, 2], 50).T
    values = (mu[0], sigma[0], xi[0], mu[1], sigma[1], xi[1], 0.0, *weights)
    law, parts = Law(Mixture((gev, gev, point_mass)), values), stats.genextreme(-xi, mu, sigma)

    def above(y):
        return (weights[:2] * parts.sf(y)).sum(axis=0) + weights[2] * (y < 0)

    for y in (-1.0, 0.0, 4.0, 300.0):
        assert_allclose(np.exp(law.logsf(y)), above(y), rtol=1e-9)
        assert_allclose(-np.expm1(law.logcdf(y)), above(y), rtol=1e-9)
    assert_allclose(np.exp(law.logpdf(4.0)), (weights[:2] * parts.pdf(4)).sum(axis=0))
    assert_allclose(np.exp(law.logpdf(0.0)), weights[2])
    assert_allclose(np.exp(law.logprob_between(-1, 4)), above(-1) - above(4))
    for q in (0.99, 0.8, 0.5, 0.01, 1e-8):
        level = law.quantile(1 - q, q)
        assert_allclose(above(level)[level != 0], q, rtol=1e-7)
        assert ((level == 0) == ((above(0) <= q) & (q < above(0) + weights[2]))).all()
    drawn = law.draw(rng, (4000, 50))
    assert_allclose((drawn > 4).mean(axis=0), above(4), atol=0.05)
    assert_allclose((drawn == 0).mean(axis=0), weights[2], atol=0.05)


def listed(a, b, s, w):
    laws = [pe.GEV.dist(a, s, 0.1), pe.GEV.dist(a + 20 + b * pm.Data("t", T), 2 * s, 0.1)]
    return pm.Mixture.dist([w, 1 - w], laws)


def batched(a, b, s, w):
    mu = pt.stack(pt.broadcast_arrays(a, a + 20 + b * pm.Data("t", T)), axis=-1)
    return pm.Mixture.dist(pt.stack([w, 1 - w]), pe.GEV.dist(mu, s * np.array([1, 2]), 0.1))


@pytest.mark.parametrize(
    ("mixture", "observe"),
    [
        (listed, lambda law, y: pm.modelcontext(None).register_rv(law, "y", observed=y)),
        (batched, lambda law, y: pm.Censored("y", law, lower=28, observed=np.maximum(y, 28))),
        (batched, lambda law, y: pe.Within("y", law, y - (y < 30), y)),
    ],
)
def test_a_mixture_of_two_kinds_of_flood(mixture, observe, tmp_path):
    with pm.Model() as model:
        rv = observe(mixture(*priors(), pm.Beta("w", 2, 2)), Y[:, 0])
    fit = pe.Fit.from_pymc(model, sampled(model))
    for t, found in [(T, levels(fit)), (NEW, levels(fit, {"t": NEW}))]:
        common, rare = stats.genextreme(-0.1, A, S), stats.genextreme(-0.1, A + 20 + B * t, 2 * S)
        assert_allclose(W * common.sf(found) + (1 - W) * rare.sf(found), 0.01)
    point = {"a": A[0, 0], "b": B[0, 0], "s_log__": np.log(S[0, 0])}
    point["w_logodds__"] = np.log(W[0, 0] / (1 - W[0, 0]))
    (theirs,) = model.compile_logp(rv, sum=False, mode=PYTHON)(point)
    assert_allclose(fit.compute_log_likelihood()["log_likelihood"]["y"][0, 0], theirs)
    if mixture is listed:
        assert_usable(fit, tmp_path)


def test_dry_years(tmp_path):
    # A record that is as like the model as can be, so that any alarm is the check's own fault.
    y = np.r_[np.zeros(30), stats.genextreme.ppf((np.arange(70) + 0.5) / 70, -0.1, 30, 6)]
    with pm.Model() as model:
        a, _, s = priors()
        w = pm.Beta("w", 2, 2)
        pm.Mixture("y", [1 - w, w], [pm.DiracDelta.dist(0.0), pe.GEV.dist(a, s, 0.1)], observed=y)
    fit = pe.Fit.from_pymc(model, sampled(model))
    assert_allclose(levels(fit), stats.genextreme.isf(0.01 / W, -0.1, A, S))
    assert_allclose(fit.return_level_table(1.1), 0, atol=1e-9)
    dry = fit.check().pit[:30]
    assert dry.max() < 0.32 and dry.std() > 0.04  # uniform on (0, 0.3), whose sd is 0.087
    assert fit.check().p_values.between(0.1, 0.9).all()
    assert_allclose(
        fit.compute_log_likelihood()["log_likelihood"]["y"][..., 0].values.ravel(),
        np.log(1 - W[:, 0]),
    )
    assert_usable(fit, tmp_path)


def test_a_density_at_the_point_mass_is_warned_of_until_it_is_censored():
    y = np.r_[0, 0, 0, 0.5, 1, 2]
    with pm.Model() as model:
        a, _, s = priors()
        laws = [pm.DiracDelta.dist(0.0), pe.GEV.dist(a / 30, s / 6)]
        pm.Mixture("y", [0.3, 0.7], laws, observed=y)
        pm.Censored("floored", pm.Mixture.dist([0.3, 0.7], laws), lower=0, observed=y)
    with pytest.warns(pe.ModelWarning, match="adds the law's density"):
        pe.Fit.from_pymc(model, sampled(model), var_name="y")
    pe.Fit.from_pymc(model, sampled(model), var_name="floored")


def test_what_is_not_one_of_our_laws_is_said():
    with pm.Model() as model:
        a, _, s = priors()
        pm.Mixture("y", [0.5, 0.5], [pm.Wald.dist(a, s), pe.GEV.dist(a, s)], observed=Y[:, 0])
    with pytest.raises(ValueError, match="made with wald"):
        pe.Fit.from_pymc(model, sampled(model))
    with pm.Model() as model:
        a, _, s = priors()
        pm.Bernoulli("wet", pm.Beta("w", 2, 2), observed=np.arange(20) < 12)
        pe.GEV("y", a, s, 0.1, observed=Y[:, 0])
    with pytest.warns(pe.ModelWarning, match="12 blocks alone"):
        pe.Fit.from_pymc(model, sampled(model))


def test_a_latent_law_behind_measurement_error(tmp_path):
    # Errors so large that the values are hardly known: their medians are far too alike.
    true = gev_sample(0.1, (N, 60), 2, A, S)
    with pm.Model() as model:
        a, _, s = priors()
        pm.Normal("gauge", pe.GEV("true", a, s, 0.1, shape=60), 100, observed=np.full(60, 30))
    idata = sampled(model, true=true)
    with pytest.raises(ValueError, match="var_name='true'"):
        pe.Fit.from_pymc(model, idata)
    fit = pe.Fit.from_pymc(model, idata, var_name="true")
    assert_allclose(levels(fit), level_at(0))
    assert list(fit.summary().index) == ["a", "b", "s"]
    assert fit.check().p_values.between(0.4, 0.6).all()
    assert_usable(fit, tmp_path)


def test_within_is_the_probability_of_each_interval():
    lower = np.array([-np.inf, 28, 31, 45, 900, -np.inf])
    upper = np.array([25, 29, 31, np.inf, 901, np.inf])
    for ours, theirs in [
        (lambda: pe.GEV.dist(30, 6, 0.1), stats.genextreme(-0.1, 30, 6)),
        (lambda: pm.Normal.dist(30, 400), stats.norm(30, 400)),
    ]:
        with pm.Model(coords={"old": range(5)}) as model:
            pe.Within("y", ours(), pm.Data("lower", lower), upper)
            pe.Within("history", ours(), upper=50, dims="old")
        found, history = model.compile_logp(sum=False, mode=PYTHON)({})
        chance = np.where(lower == upper, theirs.pdf(31), theirs.sf(lower) - theirs.sf(upper))
        assert_allclose(found, np.log(chance), atol=1e-9)
        assert_allclose(history, np.full(5, theirs.logcdf(50)))
    events = pm.draw(pe.Within.dist(pe.GEV.dist(), 0, 1, size=4000), mode=PYTHON, random_seed=1)
    assert events.mean() == pytest.approx(np.diff(stats.gumbel_r.cdf([0, 1]))[0], abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [1, 3], "upper": [2, 2]}, "smaller bound first"),
        ({"lower": pd.Series([1, None]), "upper": 2}, "NaN"),
        ({"lower": 1, "upper": 2, "observed": 1}, "no observed"),
        ({}, "needs lower"),
    ],
)
def test_within_refuses_bounds_that_make_no_sense(arguments, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        pe.Within("y", pe.GEV.dist(), **arguments)


def test_gaps_and_rounding_keep_the_safe_start_and_the_posterior():
    y, medians = gev_sample(0.2, 80, 3, 100, 40), []
    for observe in (
        lambda *p: pe.GEV("y", *p, observed=y),
        lambda *p: pe.GEV("y", *p, observed=np.r_[np.nan, y, np.nan]),
        lambda *p: pe.Within("y", pe.GEV.dist(*p), y.round() - 0.5, y.round() + 0.5),
    ):
        with pm.Model() as model:
            # PyMC's own start puts the smallest values outside the support.
            observe(pm.Normal("a", 150, 50), pm.HalfNormal("s", 30), pm.Uniform("xi", 0, 1))
            fit = pe.Fit.from_pymc(model, pe.sample(random_seed=1, progressbar=False))
        assert fit.sampler == "metropolis"
        medians.append(fit.summary()["median"] / ([4, 4, 0.1]))
    assert_allclose(medians[1:], [medians[0]] * 2, atol=0.25)


def test_data_that_were_whole_numbers_take_fractions():
    fit = fit_with(lambda b: b * ((x := pm.Data("x", K)) - x.mean()))
    assert_allclose(levels(fit, {"x": [0.5, 2]}), level_at(B * ([0.5, 2] - K.mean())))
    shifted = fit_with(lambda b: effects()[pm.Data("k", K + 1) - 1])
    with pytest.raises(ValueError, match="k must hold whole numbers"):
        shifted.return_levels(100, {"k": [1.5]})
