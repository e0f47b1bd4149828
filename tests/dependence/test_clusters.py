"""Rows that share storms: against chandwich, and against records whose copies add nothing."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import gev_sample, validation

import pymc_extremes as pe
from pymc_extremes.dependence.jackknife import widen

Y = gev_sample(0.0, 150, 1)
COPIES = pd.DataFrame({"year": np.arange(1851, 2001).repeat(6), "y": Y.repeat(6)})


def width(fit, period=20):
    table = fit.return_level_table(period, prob=0.9)
    return (table["upper"] - table["lower"]).item()


@pytest.fixture(scope="module")
def copied():
    return pe.fit(COPIES, "y", cluster="year", draws=400, random_seed=1)


def test_oxford_and_worthing_are_as_in_chandwich():
    data = validation("oxford_worthing.csv")
    data["s"] = np.where(data["site"] == "oxford", 1.0, -1.0)
    mle = pe.Model(data, "tmax_f ~ s", scale="~ s", shape="~ s", cluster="year").mle()

    def theirs(p):
        """Each parameter's mean and half difference, from our links."""
        ends = p.reshape(3, 2) @ [[1, 1], [1, -1]]
        natural = np.array([ends[0], np.exp(ends[1]), np.tanh(ends[2] / 2)])
        return (natural @ [[0.5, 0.5], [0.5, -0.5]]).ravel()

    p = mle.params.to_numpy()
    slopes = np.array([(theirs(p + h) - theirs(p - h)) / 2e-6 for h in 1e-6 * np.eye(6)])
    se = np.sqrt(np.diag(slopes.T @ mle.cov.to_numpy() @ slopes))
    assert_allclose(se, [0.4036, 0.2128, 0.2426, 0.1911, 0.0394, 0.0362], rtol=0.01)


def test_copies_of_a_record_say_no_more_than_the_record(copied):
    def log_densities(mu, sigma, xi):
        return stats.genextreme.logpdf(Y, -xi, mu, sigma)

    def scores(p):
        return np.array([log_densities(*p + h) - log_densities(*p - h) for h in 1e-4 * np.eye(3)])

    plain, clustered = pe.Model(Y).mle(), pe.Model(COPIES, "y", cluster="year").mle()
    influence = plain.cov.to_numpy() @ scores(plain.params.to_numpy()) / 2e-4
    sandwich = np.sqrt((influence**2).sum(axis=1))  # of the record alone
    assert_allclose(clustered.se, sandwich, rtol=1e-4)
    assert np.ptp(clustered.profile_interval("mu")) == pytest.approx(3.92 * sandwich[0], rel=0.02)
    # Taken as independent, the copies would give 0.41 of that. The margin is on the wide side.
    assert (copied.summary()["sd"] / sandwich).between(0.95, 1.35).all()
    assert "150 clusters of year" in repr(copied)


def test_copies_pass_the_check_and_keep_their_allowance_in_a_file(copied, tmp_path):
    assert copied.check().ok
    assert np.isfinite(copied.idata["log_likelihood"]["y"]).all()
    copied.save(tmp_path / "fit.nc")
    loaded = pe.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(copied) and width(loaded) == width(copied)


def test_compare_leaves_out_whole_clusters(copied):
    trend = pe.fit(COPIES, "y ~ year", cluster="year", draws=400, random_seed=1)
    table = pe.compare({"flat": copied, "trend": trend})
    assert "year 1960" in table.loc["flat", "refitted"]
    # A copy that is left out alone is foretold by its twins, at a cost of about 3 parameters.
    assert table.loc["flat", "p"] > 10


def test_a_hand_written_model_by_its_dimension(copied, tmp_path):
    with pm.Model(coords={"year": range(150), "copy": range(6)}) as model:
        parameters = pm.Normal("mu", 100, 200), pm.LogNormal("s", 3, 1.5), pe.PCTail("xi", 2, -1, 1)
        pe.GEV("y", *parameters, observed=Y.repeat(6).reshape(150, 6), dims=("year", "copy"))
        idata = pe.sample(400, random_seed=1)
    fit = pe.Fit.from_pymc(model, idata, cluster="year")
    assert width(fit) == pytest.approx(width(copied), rel=0.15)
    assert width(pe.Fit.from_pymc(model, fit.idata, cluster=COPIES["year"])) == width(fit)
    with pytest.raises(ValueError, match="same cluster="):
        pe.Fit.from_pymc(model, fit.idata)
    fit.save(tmp_path / "fit.nc")
    assert pe.load(tmp_path / "fit.nc").check().p_values.equals(fit.check().p_values)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_normal_stations_get_the_variances_of_theory(correlation):
    rng, years, stations = np.random.default_rng(1), 400, 8
    shared, own = rng.normal(size=(years, 1)), rng.normal(size=(years, stations))
    y = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    x = y.mean(axis=0) + rng.normal(size=(4000, stations)) / np.sqrt(years)
    pieces = (-((row - x) ** 2) / 2 for row in y)
    wide = widen(x, pieces, np.arange(years).repeat(stations), np.zeros(stations, bool))
    ratios = [g(wide).var() / g(x).var() for g in (lambda v: v.sum(1), lambda v: v[:, 0] - v[:, 1])]
    assert_allclose(ratios, [1 + 7 * correlation, 1 - correlation], rtol=0.3)


def test_an_effect_of_one_cluster_is_not_narrowed():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(20, 30))
    x = y.mean(axis=1) + rng.normal(size=(4000, 20)) / np.sqrt(30)
    pieces = (-((y[j] - x[:, [j]]) ** 2) / 2 for j in range(20))
    wide = widen(x, pieces, np.arange(20).repeat(30), np.zeros(20, bool))
    assert_allclose(wide.std(axis=0), x.std(axis=0), rtol=0.02)


def test_few_clusters_get_a_warning_and_senseless_ones_a_refusal():
    with pytest.warns(pe.DataWarning, match="only 10 clusters"):
        pe.Model(COPIES[:60], "y", cluster="year")
    with pytest.raises(ValueError, match="same one"):
        pe.Model(COPIES.assign(one=1), "y", cluster="one")
    with pytest.raises(ValueError, match="Unknown column 'yr'"):
        pe.Model(COPIES, "y", cluster="yr")
    with pytest.raises(ValueError, match="more draws"):
        pe.fit(COPIES, "y", cluster="year", draws=2)


def test_what_the_prior_decides_is_not_stretched():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(30, 1)).repeat(8, axis=1)
    x = rng.normal(size=(4000, 2)) * [y.size**-0.5, 1] + [y.mean(), 0]
    pieces = (-((row - x[:, :1]) ** 2) / 2 for row in y)
    wide = widen(x, pieces, np.arange(30).repeat(8), np.ones(2, bool))
    assert wide[:, 0].std() > 2 * x[:, 0].std()
    assert wide[:, 1].std() == pytest.approx(x[:, 1].std(), rel=0.01)
