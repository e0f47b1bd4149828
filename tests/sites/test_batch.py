"""The sampler with a site axis against quadrature, and the gate's screens against its rules."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.batch import importance
from pymc_extremes.records.gate import RULES, Course, Extremes, screen

QUIET = {"random_seed": 1, "progressbar": False}


def run(logp, count=40, quick=None):
    def outputs(density):
        return lambda x, sites: np.stack([density(x), x[:, 0], x[:, 1]])

    exact, start = outputs(logp), np.full((count, 2), 0.1)
    posteriors = importance.Posteriors(outputs(quick) if quick else exact, exact, start, 30 * start)
    rngs = [np.random.default_rng(site) for site in range(count)]
    return importance.sample(posteriors, rngs, variables=2, draws=600, chains=4, min_ess=1000)


def skewed(x):
    return stats.loggamma.logpdf(x[:, 0], 4) + stats.norm.logpdf(x[:, 1], x[:, 0], 0.3)


def test_errors_are_no_larger_than_the_ess_says_and_average_out_over_sites():
    found, marks = run(skewed, 200), np.array([0.025, 0.5, 0.975])
    assert found.vouched.all() and found.ess.min() >= 1000
    below = stats.loggamma.cdf(np.quantile(found.values[0], marks, axis=1).T, 4)
    errors = (below - marks) / np.sqrt(marks * (1 - marks) / found.ess[:, None])
    assert (errors.std(axis=0) < 1.1).all()
    assert (abs(errors.mean(axis=0)) < 0.35).all()


@pytest.mark.parametrize(
    "logp",
    [
        lambda x: np.logaddexp(*(stats.norm.logpdf(x[:, 0], m) for m in (0, 16))) - x[:, 1] ** 2,
        lambda x: stats.cauchy.logpdf(x).sum(axis=1),
        lambda x: x[:, 0] - x[:, 1] ** 2,
        lambda x: np.full(x[:, 0].shape, np.nan),
    ],
    ids=["a second mode", "heavy tails", "no mode", "impossible"],
)
def test_it_does_not_vouch_for_what_a_t_law_cannot_cover(logp):
    assert not run(logp).vouched.any()


def test_a_quick_density_that_is_wrong_is_not_believed():
    found = run(skewed, quick=lambda x: skewed(x) + 0.5 * x[:, 0])
    assert found.vouched.all()
    assert found.values[0].mean() == pytest.approx(stats.loggamma.mean(4), abs=0.01)


def test_compiled_code_agrees_with_numpy_and_ignores_chunks_and_threads():
    values = gev_sample(0.1, (620, 33), 5)
    values[1] += 3.3e8  # beyond single precision
    values[2, :9], values[3, :6] = np.nan, values[3, 0]
    sites = xr.DataArray(values, dims=("site", "year"))
    with pytest.warns(pe.DataWarning, match="1 many ties"):
        found = pe.fit_sites(sites, "year", 100, workers=2, **QUIET)
    xr.testing.assert_identical(
        pe.fit_sites(sites.chunk(site=(1, 2, 300, 317)), "year", 100, **QUIET).compute(), found
    )
    assert (found["ess"] >= 1000).all() and (found["sampler"] == "importance").mean() > 0.98
    plain = pe.fit_sites(sites[:3], "year", 100, **QUIET)
    width = plain["return_level"].sel(stat="upper") - plain["return_level"].sel(stat="lower")
    for name in ("return_level", "predictive_level"):
        assert (abs(found[name][:3] - plain[name]) < 0.15 * width).all()
    np.testing.assert_allclose(found["predictive_level"][0], plain["predictive_level"][0], 1e-3)


def test_a_site_that_is_not_vouched_for_goes_to_the_general_sampler(monkeypatch):
    monkeypatch.setattr(importance._Pool, "covers", lambda self: self._sites != 1)
    sites = xr.DataArray(gev_sample(0.1, (3, 40), 1), dims=("site", "year"))
    found = pe.fit_sites(sites.chunk(), "year", 100, keep_draws=True, **QUIET).compute()
    assert found["sampler"].values.tolist() == ["importance", "metropolis", "importance"]
    assert (found["status"] == "ok").all()
    first, _, last = (abs(found["xi_draws"] - found["xi"].sel(stat="median"))).values
    assert abs(stats.spearmanr(first.ravel(), last.ravel())[0]) < 0.12


@pytest.mark.parametrize("length", [12, 25, 60, 130])
def test_a_screen_passes_no_record_in_which_a_rule_finds_something(length):
    assert all(rule in screen.SCREENS for rule in (*RULES[Extremes], *RULES[Course]))
    rng = np.random.default_rng(length)
    records = stats.genextreme.rvs(
        rng.uniform(-0.9, 0.5, (600, 1)), 50, 5, (600, length), random_state=rng
    )
    for record in records[100:]:
        some = rng.integers(length, size=rng.choice([1, 2, 3, 5, length // 4]))
        match rng.integers(6):
            case 0:
                record[some] *= 10 ** rng.uniform(-3, 3)
            case 1:
                record[some] = rng.choice([0, -99, 999, 9999, record[0], 1e20])
            case 2:
                record[:] = np.round(record / (step := rng.uniform(1, 20))) * step
            case 3:
                record[:] = record.cumsum() % rng.uniform(500, 9000)
            case 4:
                record[:] = 7 + record * 10.0 ** rng.integers(-17, -10)
            case 5:
                record[:] = -record + rng.choice([0, 50])
    expected = [screen._passes(record, 1, 1, None) for record in records]
    assert screen.silent(records, 1, 1, None).tolist() == expected
    assert 0.2 < np.mean(expected) < 0.9
