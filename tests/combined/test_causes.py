"""`largest_of`, against values worked in high precision and against simulated years."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import gev_sample, validation

import pymc_extremes as pe
from pymc_extremes.combined.years import Largest, Sometimes
from pymc_extremes.families import gev, gpd
from pymc_extremes.families.law import Law
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.peaks import AnnualPeaks

QUICK = {"random_seed": 1, "draws": 500}
RECORD = pd.DataFrame(
    {
        "year": np.arange(1941, 2001),
        "snow": gev_sample(-0.1, 60, seed=1),
        "rain": gev_sample(0.2, 60, seed=2, mu=60, sigma=30),
    }
)


def year_of(*parameters):
    return Annual(Law(gev, tuple(np.full((1, 1), value, float) for value in parameters)), 1.0)


@pytest.fixture(scope="module")
def fits():
    return {cause: pe.fit(RECORD, cause, **QUICK) for cause in ("snow", "rain")}


def test_the_product_and_the_share_of_years_that_each_cause_wins():
    year = Largest([year_of(100, 20, -0.1), year_of(50, 30, 0.3)])
    assert year.level(100.0).item() == pytest.approx(347.5080, abs=1e-4)
    assert year.chances(np.full((1, 1), -np.inf))[1].item() == pytest.approx(0.209560, abs=5e-4)


def test_maxima_with_peaks_and_a_rare_cause_against_simulated_years():
    rng, years = np.random.default_rng(1), 400_000
    counts = rng.poisson(0.4, years)
    peaks = np.full(years, -np.inf)
    sizes = stats.genpareto.rvs(0.1, 110, 30, counts.sum(), random_state=rng)
    np.maximum.at(peaks, np.arange(years).repeat(counts), sizes)
    rare = np.where(rng.random(years) < 0.1, rng.gumbel(150, 50, years), -np.inf)
    floods = np.array([rng.gumbel(100, 20, years), peaks, rare])
    law = Law(gpd, tuple(np.full((1, 1), value) for value in (110.0, 30.0, 0.1)))
    storms = AnnualPeaks(law, np.full((1, 1), 0.4))
    year = Largest([year_of(100, 20, 0), storms, Sometimes(year_of(150, 50, 0), 0.1)])
    for period in (2.0, 10.0, 100.0):
        passed = floods.max(axis=0) > (level := year.level(period)).item()
        assert passed.mean() == pytest.approx(1 / period, abs=4 * np.sqrt(1 / period / years))
        wins = np.bincount(floods.argmax(axis=0)[passed]) / passed.sum()
        np.testing.assert_allclose(year.chances(level).ravel(), wins, atol=2 / passed.sum() ** 0.5)
    assert np.isnan(year.level(1.1)).all()  # short of the threshold


def test_years_in_which_no_cause_acts_have_no_level():
    year = Largest([Sometimes(year_of(10, 1, 0), 0.3), Sometimes(year_of(100, 1, 0), 0.3)])
    levels = year.level(np.array([1.9, 2.5])).ravel()  # some cause acts in 51% of the years
    assert np.isnan(levels[0])
    assert 0.7 * (0.7 + 0.3 * stats.gumbel_r.cdf(levels[1], 10)) == pytest.approx(0.6)


def test_the_predictive_chances_multiply_although_the_fits_share_a_seed(fits):
    both = pe.largest_of(fits)
    x = both.return_level_table(5)["predictive"].item()
    safe = [1 - (1 / fit.return_periods(x)).mean().item() for fit in fits.values()]
    assert np.prod(safe) == pytest.approx(0.8, abs=2e-4)
    np.testing.assert_allclose(both.cause_chances([2, 100]).sum("cause"), 1)
    weights = both.summary([2, 100])["weight"]
    assert weights["snow", 2] > 0.4 and weights["rain", 100] > 0.9
    assert "No sign" in repr(both)
    observed = both.return_levels_data([2, 10]).observed["level"]
    assert observed.tolist() == sorted(RECORD[["snow", "rain"]].max(axis=1))
    assert {"snow", "rain"} < set(both.plot_return_levels([2, 5]).get_legend_handles_labels()[1])
    plt.close("all")


def test_a_cause_with_few_years_needs_its_share(fits, tmp_path):
    causes = fits | {"rain": pe.fit(RECORD.iloc[::4], "rain", **QUICK)}
    with pytest.warns(pe.ModelWarning, match="only 15 of 57 years"):
        pe.largest_of(causes)
    alone = [(1 / fit.return_periods(150)).mean().item() for fit in causes.values()]
    for options in ({"shares": {"rain": 0.25}}, {"years_observed": {"rain": 61}}):
        both = pe.largest_of(causes, **options)
        safe = 1 - (1 / both.return_periods(150)).mean().item()
        assert safe == pytest.approx((1 - alone[0]) * (1 - alone[1] / 4), abs=1e-3)
    both.save(tmp_path / "both.nc")
    assert pe.load(tmp_path / "both.nc").summary().equals(both.summary())
    for options in (
        {"shares": {"rain": 1.5}},
        {"years_observed": {"rain": 9}},
        {"shares": {"x": 1}},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            pe.largest_of(causes, **options)


def test_annual_maxima_split_by_cause_are_refused_and_the_cure_works():
    won, largest = RECORD["snow"] > RECORD["rain"], RECORD[["snow", "rain"]].max(axis=1)
    rows = {"snow": won, "rain": ~won}
    with pytest.warns(pe.DataWarning, match="absent"):
        parts = {k: pe.fit(RECORD[own], k, **QUICK) for k, own in rows.items()}
    with pytest.raises(ValueError, match="split by cause"):
        pe.largest_of(parts)
    censored = {}
    for k, own in rows.items():
        table = RECORD.assign(**{k: largest.where(own), f"{k}_upper": largest.mask(own)})
        with pytest.warns(pe.DataWarning, match="censored"):
            censored[k] = pe.fit(table, k, priors={"xi": 0}, **QUICK)
    level = pe.largest_of(censored).return_level_table(2)["median"].item()
    assert level == pytest.approx(largest.median(), rel=0.05)


def test_dependence_is_found_by_year_but_a_modelled_trend_is_none():
    drifting = RECORD.assign(**{k: RECORD[k] + 3 * np.arange(60) for k in ("snow", "rain")})
    rows = {"snow": drifting, "rain": drifting.iloc[10:]}
    with pytest.warns(pe.ModelWarning, match="not independent.* 50 years"):
        pe.largest_of({k: pe.fit(own, k, **QUICK) for k, own in rows.items()})
    both = pe.largest_of({k: pe.fit(own, f"{k} ~ year", **QUICK) for k, own in rows.items()})
    assert both.return_level_table(10, {"year": [1950, 2000]})["median"].diff().iloc[-1] > 100
    with pytest.raises(ValueError, match="Give newdata"):
        both.return_levels(10)


def test_a_cause_may_be_an_average(fits, tmp_path):
    rivals = {"gev": fits["rain"], "gumbel": pe.fit(RECORD, "rain", priors={"xi": 0}, **QUICK)}
    rain = pe.average(rivals, [1, 1])
    both = pe.largest_of({"snow": fits["snow"], "rain": rain})
    both.save(tmp_path / "both.nc")
    level = pe.load(tmp_path / "both.nc").return_level_table(1000)["median"].item()
    assert level == pytest.approx(rain.return_level_table(1000)["median"].item(), rel=0.03)


def test_folsoms_seasons_are_not_independent():
    data = validation("folsom_seasonal_maxima.csv")
    seasons = {k: pe.fit(data, k, family="lp3", **QUICK) for k in ("oct_mar", "apr_sep")}
    with pytest.warns(pe.ModelWarning, match=r"correlation is 0\.50 over 112 years"):
        table = pe.largest_of(seasons).return_level_table([2, 10, 100])
    # The product of the seasons' log-Pearson III laws, fitted by moments.
    np.testing.assert_allclose(table["median"], [30252, 90434, 235087], rtol=0.03)


def test_a_cause_too_rare_for_a_period_leaves_the_summary_of_the_others(fits):
    both = pe.largest_of(fits, shares={"rain": 0.005})
    medians = both.summary(2)["median"]
    assert np.isnan(medians["rain", 2]) and "largest" in repr(both)
    assert medians["largest", 2] == pytest.approx(medians["snow", 2], rel=0.01)


def test_floods_in_both_records_are_found_but_rounding_is_not(fits):
    whole = pe.fit(RECORD.assign(flow=RECORD[["snow", "rain"]].max(axis=1)), "flow", **QUICK)
    count = (RECORD["rain"] > RECORD["snow"]).sum()
    with pytest.warns(pe.ModelWarning, match=f"same value in {count} years"):
        pe.largest_of({"rain": fits["rain"], "year": whole})
    coarse = RECORD.assign(**{k: gev_sample(0, 60, seed=n).round(-1) for n, k in enumerate("ab")})
    assert (coarse["a"] == coarse["b"]).sum() > 2
    assert "No sign" in repr(pe.largest_of({k: pe.fit(coarse, k, **QUICK) for k in "ab"}))


def test_causes_that_act_too_seldom_say_so(fits):
    both = pe.largest_of(fits, shares={"snow": 0.3, "rain": 0.3})  # one acts in 51% of the years
    with pytest.warns(pe.ModelWarning, match="too seldom to have a 1.9-year"):
        assert both.return_level_table([1.9, 2])["median"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="too seldom"):
        both.return_levels(1.9)
    with pytest.raises(ValueError, match="too seldom"):
        both.design_life_level(1, 0.52)
    assert np.isfinite(both.design_life_level(1, 0.5)).all()
