"""What check() knows of time, and whether its advice suits the model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import gev_sample

import pymc_extremes as pe

YEARS = np.arange(1981, 2021)
SITES = stats.genextreme.rvs(-0.1, 30 + 8 * np.linspace(0, 1, 40), 4, (4, 40), random_state=5)


def at_sites(dim, long=False):
    with pm.Model(coords={"site": list("ABCD"), dim: YEARS}) as model:
        mu, sigma = pm.Normal("mu", 35, 10), pm.HalfNormal("sigma", 10)
        if long:
            pm.Data("when", np.tile(YEARS, 4))
            pe.GEV("y", mu, sigma, 0.1, observed=SITES.ravel())
        else:
            pe.GEV("y", mu, sigma, 0.1, observed=SITES, dims=("site", dim))
        return pe.Fit.from_pymc(model, pe.sample(draws=300, random_seed=1))


@pytest.mark.parametrize("dim", ["time", "water_year"])
def test_a_dimension_of_time_is_recognised(dim):
    found = at_sites(dim).check().message
    assert "rise over the years" in found and "a slope in time" in found and "formula" not in found


def test_any_dimension_can_be_named_also_after_loading(tmp_path):
    fit = at_sites("winter")
    assert "trend" not in fit.check().tested and "time=" in fit.check().message
    fit.save(tmp_path / "fit.nc")
    for time in ("winter", YEARS, np.tile(YEARS, (4, 1))):
        assert "rise over the years" in pe.load(tmp_path / "fit.nc").check(time=time).message


def test_a_long_table_has_no_time_until_it_is_given():
    fit = at_sites("winter", long=True)
    untimed = fit.check()
    assert "could not test" in untimed.message
    assert not {"trend", "step", "serial dependence"} & set(untimed.tested)
    for time in ("when", np.tile(YEARS, 4)):
        assert "rise over the years" in fit.check(time=time).message


@pytest.fixture(scope="module")
def shuffled():
    """A trend, in a table that is out of order and has a gap."""
    data = pd.DataFrame({"y": gev_sample(0.1, 60, 3) + 1.5 * np.arange(60), "turn": range(60)})
    data["seen"] = pd.date_range("1950", periods=60, freq="YS").strftime("%Y-%m-%d")
    data = data.assign(word="a").sample(frac=1, random_state=1).reset_index(drop=True)
    data.loc[7, "y"] = np.nan
    with pytest.warns(pe.DataWarning):
        return data, pe.fit(data, "y", draws=400, random_seed=1)


def test_a_column_outside_the_formula_orders_the_rows(shuffled):
    data, fit = shuffled
    kept = data.dropna()
    forms = ["turn", "seen", data["turn"], kept["turn"].tolist(), pd.to_datetime(kept["seen"])]
    trends = [fit.check(time=time).assumptions.loc["trend", "observed"] for time in forms]
    assert trends == pytest.approx([np.corrcoef(kept["y"], kept["turn"])[0, 1]] * 5, abs=0.07)
    assert 'add "turn" to the formula' in fit.check(time="turn").message


@pytest.mark.parametrize(
    "time, words",
    [
        ("tunr", "Did you mean 'turn'"),
        ("word", "holds no times"),
        (range(10), "each of the 59 fitted rows"),
        (1990, "each of the 59 fitted rows"),
        ([np.nan, *range(58)], "time of row 0"),
    ],
)
def test_bad_times_are_refused(shuffled, time, words):
    with pytest.raises(ValueError, match=words):
        shuffled[1].check(time=time)


def test_dependence_that_a_copula_describes_is_no_finding(tmp_path):
    z = np.random.default_rng(10).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 50)
    y, checks = stats.gumbel_r.ppf(stats.norm.cdf(z), 30, 5), []
    for copula in (False, True):
        with pm.Model(coords={"site": ["A", "B"], "year": range(50)}) as model:
            mu, sigma = pm.Normal("mu", 40, 20), pm.HalfNormal("sigma", 15)
            pe.GEV("y", mu, sigma, 0, observed=y, dims=("year", "site"))
            if copula:
                p = pm.math.exp(pm.logcdf(pe.GEV.dist(mu, sigma, 0), y))
                q = pm.icdf(pm.Normal.dist(), p)
                pm.Potential("copula", (1.4 * q[:, 0] * q[:, 1] - 0.49 * (q**2).sum(1)) / 1.02)
            else:
                pm.Potential("only_a_prior", -sigma / 100)
            fit = pe.Fit.from_pymc(model, pe.sample(draws=400, random_seed=1))
        checks.append(fit.check())
    fit.save(tmp_path / "fit.nc")
    assert 'cluster="year"' in checks[0].message
    for check in (checks[1], pe.load(tmp_path / "fit.nc").check()):
        assert check.ok and "potential copula was not looked at" in check.message
        assert "cluster" not in check.message and "dependence within years" not in check.tested


def test_a_tail_is_not_called_both_light_and_heavy():
    y = np.r_[stats.uniform.ppf(np.random.default_rng(1).permutation(200) / 200), 3.5]
    check = pe.fit(y, priors={"xi": 0}, draws=400, random_seed=1).check()
    assert check.p_values.min() < 0.025 and check.p_values.max() > 0.975
    assert "another shape" in check.message
    assert "too light" not in check.message and "too heavy" not in check.message
