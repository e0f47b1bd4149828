"""Every law and scheme, with every option and every method of a fit, a pair at a time.

Each cell agrees with `net_oracle`, or is refused in words that name the combination. To add an
option, give it a row in `net_table`; to add a method, write a function under `@cell` here.
"""

import functools
import warnings
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from net_table import CASES, KINDS, OPTIONS, REFUSALS, Case, enough_for_each_trait
from net_trial import DRAWS, EXTRA, ROWS, SHAPE_PRIOR, Trial
from scipy import special, stats
from support import at_draws

import pymc_extremes as pe

YEAR, LATER = 1970, 1975
ROW, TWO_ROWS = {"year": [YEAR]}, {"year": [YEAR, LATER]}
PERIODS = np.array([3, 100])
BAND = ["median", "lower", "upper"]
CELLS, COVERED = [], set()


def cell(*methods, slow=False, refused=lambda case: None, where=lambda case: True):
    """Run a function on every case or, if it is slow, on enough to meet each law and option."""

    def register(function):
        cases = [case for case in CASES if where(case)]
        if slow:
            working = [case for case in cases if not refused(case)]
            # Each slow method has other cases, but for sampling, which has the first of each law.
            shift = 0 if slow == "first" else 7 * len(COVERED) % len(working)
            chosen = enough_for_each_trait(working[shift:] + working[:shift])
            cases = [case for case in cases if case in chosen or refused(case)]
        CELLS.extend((case, function, refused(case)) for case in cases)
        COVERED.update(methods)
        return function

    return register


def without_graph(case):
    """The words with which new covariates are refused."""
    return {
        "by_hand",
        "loaded",
        "covariates",
    } <= case.options and "hand-written .* fitted rows only"


def without_trend(case):
    return without_graph(case) if "covariates" in case else "covariate"


def close(actual, expected, tolerance=1e-6):
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected)
    np.testing.assert_allclose(actual.reshape(expected.shape), expected, tolerance, tolerance)


def band(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


@cell("return_levels", refused=without_graph)
def levels(trial):
    close(trial.fit.return_levels(PERIODS, ROW), trial.right.level(PERIODS, YEAR))


@cell("return_levels")
def levels_at_the_fitted_rows(trial):
    found = trial.fit.return_levels(100).values.reshape(DRAWS, -1)
    close(found[:, 0], trial.right.level(100, trial.year[0])[:, 0])


@cell("growth_factors", refused=without_graph)
def growth(trial):
    rare, usual = trial.right.level(np.array([100, 2]), YEAR).T
    close(trial.fit.growth_factors(100, ROW), rare / usual)


@cell("return_level_table", refused=without_graph)
def level_table(trial):
    table, right = trial.fit.return_level_table(PERIODS, ROW), trial.right
    draws = right.level(PERIODS, YEAR)
    close(table[BAND], band(draws))
    close(table["mean"], draws.mean(axis=0))
    close(
        table["predictive"], right.solve(lambda y: -right.frequency(y, YEAR).mean(0), -1 / PERIODS)
    )


@cell("aep_table", refused=without_graph)
def aep_table(trial):
    draws = trial.right.solve(lambda y: trial.right.log_safe(y, YEAR), np.log1p(-1 / PERIODS))
    close(trial.fit.aep_table(1 / PERIODS, ROW)[BAND], band(draws))


@cell("return_periods", refused=without_graph)
def periods(trial):
    values = np.quantile(trial.first, [0.3, 0.9])
    close(trial.fit.return_periods(values, ROW), 1 / trial.right.frequency(values, YEAR))


@cell("design_life_level", refused=without_graph)
def design_life(trial):
    def log_safe(y):
        return trial.right.log_safe(y, YEAR) + trial.right.log_safe(y, LATER)

    for risk in (0.05, 0.6):
        close(
            trial.fit.design_life_level(TWO_ROWS, risk),
            trial.right.solve(log_safe, np.log1p(-risk)),
        )


@cell("change", refused=without_trend)
def change(trial):
    right, value = trial.right, np.quantile(trial.first, 0.5 + 0.3 * trial.sign)
    found = trial.fit.change(TWO_ROWS, 3)
    close(found["difference"], right.level(3, LATER) - right.level(3, YEAR))
    found = trial.fit.change(TWO_ROWS, levels=value)
    close(found["probability_ratio"], right.frequency(value, LATER) / right.frequency(value, YEAR))


@cell("summary", "priors", "sampler", "random_seed", "blocks_per_year")
def summary(trial):
    fit, right = trial.fit, trial.right
    table = fit.summary()
    close(table[BAND], np.vstack([band(right.draws[name]) for name in table.index]))
    assert fit.blocks_per_year == right.per_year
    assert all(name in repr(fit) for name in table.index)
    if {"covariates"} == trial.case.options & {"covariates", "by_hand", "cluster"}:
        location, scale = right.location_and_scale(0)
        close(right.draws[f"log_{right.names[1]}_Intercept"], np.log(scale))
        if "location" in trial.scheme.roles:
            close(right.draws[f"{right.names[0]}_Intercept"], location)


@cell("from_pymc", "idata", "compute_log_likelihood")
def log_likelihood(trial):
    rows, counts = trial.log_likelihood(trial.sampled)
    group = trial.fit.compute_log_likelihood()["log_likelihood"]
    close(group["flow"], rows)
    (whole,) = group.data_vars.values()
    close(whole.values.reshape(DRAWS, -1).sum(axis=1), rows.sum(axis=1) + counts.sum(axis=1))


@cell(slow=True, where=lambda case: "by_hand" not in case)
def likelihood_of_the_pymc_model(trial):
    model, draws = trial.pymc, {k: v[0, 0] for k, v in trial.sampled.draws.items()}
    terms = [pm.logp(rv, model.rvs_to_values[rv]).sum() for rv in model.observed_RVs]
    rows, counts = trial.log_likelihood(trial.oracle(draws))
    values = trial.lower[trial.lower == trial.upper]
    jacobian = np.log(values * np.log(10)).sum() if trial.logged else 0
    close(sum(at_draws(terms, model, draws)), rows.sum() + counts.sum() + jacobian)


def assert_replicates(trial, group):
    """Hold the share of replicates below two values to its binomial error."""
    oracle = trial.sampled if group == "posterior" else trial.oracle_at(group)
    found = trial.fit.idata[f"{group}_predictive"]["flow"].values
    # PyMC's own groups are in the sign that the model observes.
    found = found * (trial.sign if "by_hand" in trial.case else 1)
    found = found.reshape(found.shape[0] * found.shape[1], len(trial.year), -1)[:, trial.exact, 0]
    for value in np.quantile(trial.first, [0.2, 0.8]):
        p = np.broadcast_to(oracle.below(value, trial.year[trial.exact]), found.shape)
        # A wide prior can leave no room for peaks at all.
        usable = np.isfinite(p)
        p, count = p[usable], np.sum(found[usable] <= value)
        assert abs(count - p.sum()) < 4.5 * np.sqrt(np.sum(p * (1 - p)))


@cell("sample_posterior_predictive")
def posterior_replicates(trial):
    trial.fit.sample_posterior_predictive(1)
    assert_replicates(trial, "posterior")


@cell(
    "sample_prior_predictive",
    slow=True,
    refused=lambda case: "loaded" in case and "A loaded fit has only",
)
def prior_replicates(trial):
    trial.fit.sample_prior_predictive(DRAWS, 1)
    assert_replicates(trial, "prior")


@cell("compute_log_prior", refused=lambda case: "loaded" in case and "not saved with a fit")
def log_prior(trial):
    name = trial.law.shape_name
    expected = stats.beta.logpdf(trial.sampled.draws[name], *SHAPE_PRIOR)
    close(trial.fit.compute_log_prior()["log_prior"][name], expected)


@cell("check")
def check(trial):
    found, right = trial.fit.check(), trial.sampled
    weights = special.softmax(-trial.log_likelihood(right)[0][:, trial.exact], axis=0)
    left_out = (weights * right.below(trial.first, trial.year[trial.exact])).sum(axis=0)
    close(found.pit[trial.exact], left_out, 1e-3)
    assert found.p_values.between(0, 1).all()


@cell(slow=True)
def compare(trial):
    rows, counts = trial.log_likelihood(trial.sampled)
    if "cluster" in trial.case:
        storms = trial.fit._origin.observations.cluster
        rows = pd.DataFrame(rows.T).groupby(storms).sum().to_numpy().T
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Pareto k is too high", pe.ConvergenceWarning)
        table = pe.compare({"a": trial.fit, "b": trial.unsaved})
    # Draws so close together need no smoothing of their weights.
    terms = np.hstack([rows, counts])
    expected = -(special.logsumexp(-terms, axis=0) - np.log(DRAWS)).sum()
    assert table["elpd"].to_numpy() == pytest.approx(expected, abs=0.05)


@cell("save", where=lambda case: "loaded" in case)
def saving(trial):
    loaded, fit = trial.fit, trial.unsaved
    xr.testing.assert_identical(loaded.return_levels(100), fit.return_levels(100))
    pd.testing.assert_frame_equal(loaded.check().table, fit.check().table)
    assert (repr(loaded), loaded.priors) == (repr(fit), fit.priors)


@cell("pp_data", "qq_data")
def ranks(trial):
    oracle, year = trial.sampled, trial.year[trial.exact]
    close(trial.fit.pp_data()["model"], np.median(np.sort(oracle.below(trial.first, year)), axis=0))
    table = trial.fit.qq_data()
    if table.attrs["scale"] == "data":
        close(table["observed"], np.sort(trial.first)[:: trial.sign])
        close(
            table[["model", "lower", "upper"]],
            band(
                trial.right.solve(
                    lambda y: trial.right.milder(y, YEAR), np.arange(1, ROWS + 1) / (ROWS + 1)
                )
            ),
        )
    else:
        residuals = np.sort(-np.log(-np.log(oracle.recorded_milder(trial.first, year))))
        close(table["observed"], np.median(residuals, axis=0))


@cell("return_levels_data", "density_data", "cdf_data", refused=without_graph)
def curves(trial):
    fit, right = trial.fit, trial.right
    curve = fit.return_levels_data(PERIODS, ROW).model.iloc[[0, -1]]
    close(curve[BAND], band(right.level(curve["period"].to_numpy(), YEAR)))
    for data, function in ((fit.density_data, right.density), (fit.cdf_data, right.below)):
        curve = data(ROW).model
        curve = curve[curve["value"].between(*np.quantile(trial.first, [0.1, 0.9]))][::5]
        assert len(curve) > 3
        close(curve["predictive"], function(curve["value"].to_numpy(), YEAR).mean(axis=0))


@cell("covariate_data", "change_data", refused=without_trend)
def curves_over_time(trial):
    fit, right = trial.fit, trial.right
    curve = fit.covariate_data("year", 100).model[::10]
    close(curve[BAND], band(right.level(100, curve["x"].to_numpy())))
    curve = fit.change_data(TWO_ROWS, 3).model.iloc[[0, -1]]
    close(curve[BAND], band(right.level(curve["period"].to_numpy(), [YEAR, LATER])))


@cell(
    "prior_posterior_data",
    "plot_prior_posterior",
    slow=True,
    refused=lambda case: "mixture" in case and "A mixture has no one xi",
)
def prior_and_posterior(trial):
    bars = trial.fit.prior_posterior_data().loc["posterior"]
    mean = np.sum((bars["right"] ** 2 - bars["left"] ** 2) / 2 * bars["density"])
    mean /= np.sum((bars["right"] - bars["left"]) * bars["density"])
    # A hand-written model's shape is that of the values which it observes.
    sign = trial.sign if "by_hand" in trial.case and trial.law.shape_is_odd else 1
    assert mean == pytest.approx(sign * trial.right.draws[trial.law.shape_name].mean(), rel=0.002)
    assert trial.fit.plot_prior_posterior().has_data()


def assert_drawn(ax, x, y):
    points = np.column_stack([x, y])
    drawn = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
    assert any(p.shape == points.shape and np.allclose(p, points) for p in map(np.asarray, drawn))


@cell(
    *("plot_diagnostics", "diagnostics_data", "plot_pp", "plot_qq", "plot_return_levels"),
    *("plot_density", "plot_cdf"),
    slow=True,
)
def plots(trial):
    fit, data = trial.fit, trial.fit.diagnostics_data()
    pp, qq, levels, density = fit.plot_diagnostics().axes[:4]
    assert_drawn(pp, *data["pp"][["empirical", "model"]].to_numpy().T)
    assert_drawn(qq, *data["qq"][["model", "observed"]].to_numpy().T)
    assert_drawn(levels, *data["return_levels"].model[["period", "median"]].to_numpy().T)
    assert_drawn(density, *data["density"].model[["value", "predictive"]].to_numpy().T)
    assert_drawn(fit.plot_cdf(), *fit.cdf_data().model[["value", "predictive"]].to_numpy().T)


@cell("plot_covariate", "plot_change", slow=True, refused=without_trend)
def plots_over_time(trial):
    fit = trial.fit
    curve = fit.covariate_data("year", 100).model
    assert_drawn(fit.plot_covariate("year", 100), curve["x"], curve["median"])
    curve = fit.change_data(TWO_ROWS, 3).model.query("at == 'After (year = 1975)'")
    assert_drawn(fit.plot_change(TWO_ROWS, 3), curve["period"], curve["median"])


@cell("latent_data", "plot_latent", "idf_table", "idf_data", "plot_idf")
def methods_of_other_terms(trial):
    for method in ("latent_data", "plot_latent", "idf_table", "idf_data", "plot_idf"):
        with pytest.raises(ValueError, match="latent term" if "latent" in method else "duration"):
            getattr(trial.fit, method)()


@cell(slow="first", where=lambda case: "by_hand" not in case)
def sampling_and_maximum_likelihood(trial):
    extra = trial.law.extra
    model = trial.model_with({extra.name: EXTRA[extra.name]} if extra else None)
    table = model.fit(500, random_seed=1).return_level_table(100, ROW, prob=0.999)
    lower, upper = table["lower"].item(), table["upper"].item()
    assert lower <= trial.truth.level(100, YEAR).item() <= upper
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ConvergenceWarning)
        mle = model.mle()
    # The bGEV's estimate may stop at xi = 0, and then has to say so.
    assert len(said) == (trial.case.kind == "bgev" and mle.params["xi"] < 1e-4)
    assert lower <= np.squeeze(mle.return_level(100, ROW)) <= upper
    found = {name.removesuffix("_Intercept"): value for name, value in mle.params.items()}
    found |= {
        name[4:]: np.exp(found[name])
        for name in found
        if name.startswith("log_") and not name.endswith("_year")
    }
    right = trial.oracle({"rate": 4.0} | found, centre=0)
    close(mle.return_level(100, ROW), right.level(100, YEAR))
    if trial.scheme.has_blocks:
        close(mle.nll, -trial.log_likelihood(right)[0].sum())


@pytest.fixture(scope="module")
def trial_of(tmp_path_factory):
    # PyTensor would note pytest's deep stack in every variable of these many graphs.
    with pytensor.config.change_flags(traceback__limit=0):
        yield functools.lru_cache(1)(lambda case: Trial(case, tmp_path_factory.mktemp("net")))


CELLS.sort(key=lambda cell: CASES.index(cell[0]))


@pytest.mark.parametrize(
    ("case", "function", "words"), CELLS, ids=[f"{c}-{f.__name__}" for c, f, _ in CELLS]
)
def test_cell(case, function, words, trial_of):
    trial = trial_of(case)
    assert trial.fit
    try:
        if words:
            with pytest.raises(ValueError, match=words):
                function(trial)
        else:
            function(trial)
    finally:
        plt.close("all")


@pytest.mark.parametrize("case", REFUSALS, ids=str)
def test_refusal(case, tmp_path):
    trial = Trial(case, tmp_path)
    with pytest.raises((ValueError, TypeError), match=case.refusal):
        assert trial.fit


def test_the_net_has_no_hole():
    met = set().union(*(case.pairs for case in CASES + REFUSALS))
    for first, second in [*((k, o) for k in KINDS for o in OPTIONS), *combinations(OPTIONS, 2)]:
        least = Case(first).plus(second) if first in KINDS else Case("gev").plus(first, second)
        assert (first, second) in met or not least.speakable
    assert {name for name in dir(pe.Fit) if not name.startswith("_")} == COVERED
