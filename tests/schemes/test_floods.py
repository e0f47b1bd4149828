"""Log-Pearson III, logged responses, low values, history and priors on levels."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import DATA, draws_of, gev_sample

import pymc_extremes as pe

PEAKS = pe.datasets.load("b17c_peaks")
ORESTIMBA, MOOSE = (PEAKS[PEAKS.site == s].drop(columns="site") for s in ("orestimba", "moose"))
LOWS = np.maximum(10 * stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 1.2) - 2.5, 0).round(2)


def log_likelihood(fit):
    """Of the first draw."""
    (terms,) = fit.compute_log_likelihood()["log_likelihood"].data_vars.values()
    return terms.values[0, 0]


def first(fit, *names):
    return [fit._idata["posterior"][name].values[0, 0] for name in names]


@pytest.fixture(scope="module")
def orestimba():
    return pe.fit(ORESTIMBA, family="lp3", low_outliers="mgbt", floor=0, random_seed=1)


def test_orestimba_creek(orestimba):
    level = orestimba.return_level_table(100, prob=0.9).iloc[0]
    assert level["lower"] < 13_824 < level["upper"]  # from the moments of Bulletin 17C
    assert level["median"] == pytest.approx(13_824, rel=0.2)
    assert "Low outliers: 30 censored below 782." in repr(orestimba)
    mu, sigma, skew = first(orestimba, "mu", "sigma", "skew")
    law, y = stats.pearson3(skew, mu, sigma), np.maximum(ORESTIMBA.flow_cfs, 782)
    density = law.logpdf(np.log10(y)) - np.log(y * np.log(10))
    expected = np.where(ORESTIMBA.flow_cfs < 782, law.logcdf(np.log10(782)), density)
    np.testing.assert_allclose(log_likelihood(orestimba), expected)
    assert orestimba.return_levels(100)[0, 0].item() == pytest.approx(10 ** law.isf(0.01))
    assert orestimba.return_periods(9000)[0, 0].item() == pytest.approx(1 / law.sf(np.log10(9000)))


def test_a_saved_fit_keeps_its_logarithm_floor_and_low_outliers(orestimba, tmp_path):
    orestimba.save(tmp_path / "fit.nc")
    loaded, periods = pe.load(tmp_path / "fit.nc"), [1.001, 100]
    pd.testing.assert_frame_equal(*(f.return_level_table(periods) for f in (loaded, orestimba)))
    assert repr(loaded) == repr(orestimba)
    replicates = loaded.idata["posterior_predictive"]["flow_cfs"].values
    assert replicates.min() == 0 and not replicates[replicates < 4].any()
    aside = loaded._origin.observations.set_aside
    np.testing.assert_array_equal(aside, ORESTIMBA.flow_cfs.where(ORESTIMBA.flow_cfs < 782))


def test_the_moose_river_agrees_with_bestfit_and_ranks_beside_a_gev():
    priors = {"skew": pm.Uniform.dist(-2, 2)}
    lp3 = pe.fit(MOOSE, family="lp3", priors=priors, random_seed=1, draws=4000)
    table = lp3.return_level_table(100, prob=0.9)[["predictive", "lower", "upper"]]
    np.testing.assert_allclose(table.iloc[0], [5371.7, 4248.9, 6902.7], rtol=0.02)
    # Without the Jacobian the two would differ by more than 500.
    ranks = pe.compare({"lp3": lp3, "gev": pe.fit(MOOSE, random_seed=1)})
    assert ranks["elpd_diff"].abs().max() < 2


def test_the_skew_of_minima_is_that_of_the_values():
    logs = np.log10(MOOSE.flow_cfs)
    skew, mu, sigma = stats.pearson3.fit(logs)
    mle = pe.Model(MOOSE, family="lp3", minima=True).mle()
    np.testing.assert_allclose(mle.params, [mu, sigma, skew], rtol=2e-3)
    law = stats.pearson3(*mle.params[["skew", "mu", "sigma"]])
    assert mle.return_level(10) == pytest.approx(10 ** law.ppf(0.1))
    assert mle.nll == pytest.approx(-np.sum(law.logpdf(logs) - np.log(10**logs * np.log(10))))


@pytest.mark.parametrize("family", ["gpd", "pp"])
def test_logged_peaks(family):
    flows = pe.datasets.load("nidd_thresh")["peak_flow_m3s"].rename("q")
    options = {"family": family, "years_observed": 35}
    logged = pe.Model(flows, "log(q) ~ 1", threshold=65, **options).mle()
    by_hand = pe.Model(np.log(flows), threshold=np.log(65), **options).mle()
    assert logged.return_level(100) == pytest.approx(np.exp(by_hand.return_level(100)))
    assert logged.nll == pytest.approx(by_hand.nll + np.log(flows).sum())


def test_a_column_that_is_named_like_a_logarithm_is_fitted_as_it_is():
    model = pe.Model(pd.DataFrame({"log(q)": gev_sample(0, 20, 1, 0, 1)}), "log(q) ~ 1")
    assert repr(model).startswith("GEV model of log(q)")


@pytest.mark.parametrize("family", ["gev", "lp3"])
def test_low_flows_stop_at_the_floor(family):
    fit = pe.fit(LOWS, family=family, minima=True, floor=0, random_seed=1)
    assert fit.return_levels([2, 10, 100]).min() == 0
    assert (fit.return_level_table(100) == 0).all(axis=None)
    dry = 1 / fit.return_periods(0)
    assert dry.quantile(0.05) < np.mean(LOWS == 0) < dry.quantile(0.95)
    assert log_likelihood(fit)[0] == pytest.approx(np.log(dry[0, 0].item()))
    assert fit.check().ok


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ORESTIMBA, {"family": "lp3"}, r'12 of the values.*low_outliers="mgbt" or floor=0'),
        (LOWS, {"formula": "log(y) ~ 1", "minima": True}, "Pass floor=0"),
        (LOWS - 1, {"family": "lp3"}, "without a logarithm"),
        (MOOSE, {"family": "lp3", "formula": "log10(flow_cfs) ~ 1"}, "logarithm itself"),
        (LOWS, {"floor": 1}, "below the floor"),
        (LOWS, {"floor": np.nan}, "finite number"),
        (LOWS, {"low_outliers": True}, '"mgbt"'),
        (LOWS, {"low_outliers": 1, "minima": True}, "is for maxima"),
        (np.r_[np.zeros(30), 1, 2, 4], {"floor": 0}, "30 of the 33 values"),
        (LOWS, {"floor": 0, "family": "gpd"}, "does not apply"),
        (MOOSE, {"priors": {"level_100": 30}}, "cannot be fixed"),
        (MOOSE, {"priors": {"level_1": pm.Normal.dist()}}, "greater than 1 year"),
        (MOOSE, {"formula": "~ year", "priors": {"level_9": pm.Normal.dist()}}, "its own 9-year"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        pe.Model(data, **options)


def test_dry_years_that_do_not_continue_the_wet_ones_get_a_warning():
    y = stats.genextreme.ppf((np.arange(60) + 0.5) / 60, -0.15, 300, 150)
    assert "15 censored" in repr(pe.Model(np.maximum(y - y[14], 0), floor=0))
    y[::4] = 0
    for family in ("gev", "lp3"):
        with pytest.warns(pe.DataWarning, match='stand apart.*low_outliers="mgbt"'):
            pe.Model(y, family=family, floor=0)


def test_history_over_gauged_years_with_intervals_on_either_side():
    floods = {1655: (3000, 5000), 1803: (4000, 7000), 1829: (2000, 2500), 1973: 4940}
    model = pe.Model(MOOSE, historical=pe.Historical(4500, (1, 1990), floods))
    mle = model.mle()
    law = stats.genextreme(-mle.params["xi"], *mle.params[["mu", "sigma"]])
    between = [np.log(law.cdf(b) - law.cdf(a)) for a, b in list(floods.values())[:3]]
    expected = law.logpdf(MOOSE.flow_cfs).sum() + sum(between) + (1946 - 3) * law.logcdf(4500)
    assert mle.nll == pytest.approx(-expected)
    # The quiet years are one term of the model, which can still be drawn from.
    quiet = model.pymc["flow_cfs_below_bounds"]
    assert pm.draw(quiet, mode="FAST_COMPILE", random_seed=1).shape == (1,)


def test_a_usgs_file_brings_its_own_historic_peaks():
    with pytest.warns(pe.DataWarning):
        table = pe.read_table(DATA / "records" / "usgs_peaks.rdb")
    table = pd.concat([table, table[2:3].assign(water_year=1960, peak=7000)], ignore_index=True)

    def rows(history):
        with pytest.warns(pe.DataWarning) as said:
            record = pe.Model(table, "peak", historical=history)._structure.observations
        old = record.labels.str.startswith("historical")
        return record.lower[old], record.upper[old], " ".join(str(w.message) for w in said)

    lower, upper, said = rows(pe.Historical(60_000, (1871, 1950)))
    assert len(lower) == 80 and lower[9] == 90_000 and np.sum(upper == 60_000) == 79
    assert "leaves out 1 historic peak" in said
    for floods in ({1880: 90_000}, [90_000]):
        assert sorted(rows(pe.Historical(60_000, (1871, 1950), floods))[0]) == sorted(lower)
    lower, upper, said = rows(pe.Historical(60_000, (1871, 1990)))
    assert len(lower) == 120 - 7 and "1954, 1990" in said and "leaves out" not in said


def test_a_prior_on_a_level_is_one_more_observation(tmp_path):
    y, belief = gev_sample(0.1, 40, 1), stats.norm(260, 30)
    base = {"mu": pm.Normal.dist(100, 10), "sigma": pm.LogNormal.dist(3, 0.3)}
    plain = pe.fit(y, priors=base, random_seed=1)
    fit = pe.fit(y, priors=base | {"level_500": pm.Normal.dist(260, 30)}, random_seed=1)
    assert fit.priors["level_500"] == "Normal(260, 30)"
    for group in ("posterior", "prior"):
        mu, sigma, xi = (plain.idata[group][k].values.ravel() for k in ("mu", "sigma", "xi"))
        levels = stats.genextreme.isf(1 / 500, -xi, mu, sigma)
        expected = np.average(levels, weights=belief.pdf(levels))
        assert fit.idata[group]["level_500"].mean() == pytest.approx(expected, abs=7)
        assert fit.idata[group]["level_500"].std() < 33
    (level,) = draws_of(fit, "level_500")
    np.testing.assert_allclose(fit.return_levels(500).values.reshape(-1, 1), level)
    fit.save(tmp_path / "fit.nc")
    log_prior = pe.load(tmp_path / "fit.nc").idata["log_prior"]["level_500"]
    np.testing.assert_allclose(log_prior.values.reshape(-1, 1), belief.logpdf(level))


def test_a_prior_on_a_level_of_logged_minima_is_in_the_units_of_the_data():
    priors = {"level_10": pm.Normal.dist(1400, 30), "level_100": pm.LogNormal.dist(7, 0.1)}
    fit = pe.fit(MOOSE, family="lp3", minima=True, priors=priors, random_seed=1)
    table = fit.return_level_table([10, 100])
    np.testing.assert_allclose(fit.summary()["median"].iloc[-2:], table["median"])
    assert table["upper"][10] - table["lower"][10] < 4 * 30


def test_many_sites_are_censored_one_by_one(orestimba):
    table = pd.concat([ORESTIMBA.assign(site="a"), MOOSE.assign(site="b")])
    sites = pe.fit_sites(
        table, "year", 100, site="site", family="lp3", low_outliers="mgbt", random_seed=1
    )
    assert sites["censored"].values.tolist() == [30, 0] and sites["low_threshold"][0] == 782
    medians = sites["return_level"].sel(stat="median").values.ravel()
    np.testing.assert_allclose(medians, [orestimba.return_levels(100).median(), 5050], rtol=0.04)
    with pytest.warns(pe.DataWarning, match="1 not positive"):
        pe.fit_sites(table, "year", site="site", family="lp3", random_seed=1)


@pytest.mark.parametrize("family", ["gpd", "pp"])
def test_a_prior_on_a_level_of_peaks(rain_peaks, family):
    fit = pe.fit(
        rain_peaks, family=family, priors={"level_100": pm.Normal.dist(95, 3)}, random_seed=1
    )
    levels = fit.return_levels(100)
    np.testing.assert_allclose(levels.squeeze("period"), fit.idata["posterior"]["level_100"])
    assert levels.mean() == pytest.approx(95, abs=1.5) and levels.std() < 3.2


def test_the_logarithm_of_the_r_largest():
    ranks = pe.datasets.load("venice")[["r1", "r2", "r3", "r4", "r5", "r6", "r7"]]
    logged = pe.Model(ranks, "log(r) ~ 1", family="rlargest")
    by_hand = pe.Model(np.log(ranks), family="rlargest").mle()
    assert logged.mle().nll == pytest.approx(by_hand.nll + np.nansum(np.log(ranks)))
    fit = logged.fit(200, random_seed=1)
    assert fit.return_levels(10).median() == pytest.approx(np.exp(by_hand.return_level(10)), 0.02)
    assert fit.idata["log_likelihood"]["r"].sum("observation").max() == pytest.approx(
        -logged.mle().nll, abs=0.2
    )
    assert fit.idata["posterior_predictive"]["r_first"].median() == pytest.approx(118, abs=8)


def test_the_plot_of_a_flood_report(orestimba):
    ax = orestimba.plot_return_levels(aep=True)
    points = orestimba.return_levels_data(aep=True).observed
    np.testing.assert_array_equal(points["level"], np.sort(ORESTIMBA.flow_cfs))
    np.testing.assert_allclose(points["aep"], np.arange(82, 0, -1) / 83)
    assert points["censored"].sum() == 30 and ax.get_yscale() == "log" and ax.xaxis_inverted()
    assert "30 censored as low (12 at zero, not shown)" in ax.get_legend_handles_labels()[1]
