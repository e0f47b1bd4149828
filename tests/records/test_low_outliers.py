"""The multiple Grubbs-Beck test against published results and simulation."""

import numpy as np
import pandas as pd
import pytest
from support import VALIDATION, validation

import pymc_extremes as pe
from pymc_extremes.records.admitted.low_outliers import p_values

FLOWS = np.random.default_rng(0).lognormal(6, 0.5, 40)
RIVERS = {
    "moose": (0, 0),
    "orestimba": (30, 782),
    "back_creek": (1, 1600),
    "arkansas": (0, 0),
    "bear_creek": (0, 0),
    "santa_cruz": (10, 380),
    "american": (0, 0),
}


def river(name):
    path = VALIDATION.parent / "bundle" / "b17c_peaks.csv"
    if not path.is_file():
        pytest.skip("the Bulletin 17C records are not beside this checkout")
    return pd.read_csv(path).query("site == @name")["flow_cfs"]


@pytest.mark.parametrize("name", RIVERS)
def test_the_bulletin_17c_rivers(name):
    result = pe.low_outliers(river(name))
    assert (result.count, result.threshold) == RIVERS[name]


def test_orestimba_creek_by_both_methods():
    usual, exact = (pe.low_outliers(river("orestimba"), exact=flag) for flag in (False, True))
    assert (exact.count, exact.threshold) == (38, 1130)
    np.testing.assert_allclose(usual.p_values[[29, 37]], [0.000662631, 0.00576751], rtol=1e-4)
    np.testing.assert_allclose(exact.p_values[[29, 37]], [0.00047807, 0.00486903], rtol=1e-4)
    assert repr(usual) == (
        "Multiple Grubbs-Beck test: 30 low outliers below 782 among 82 values, 12 of them zero."
    )


def test_gauge_08066300_as_in_r_and_peakfq():
    flows = validation("usgs_08066300.csv")["flow_cfs"]
    usual, exact = pe.low_outliers(flows), pe.low_outliers(flows, exact=True)
    assert (usual.count, usual.threshold) == (exact.count, exact.threshold) == (1, 284)
    in_r = [0.01192184, 0.30337879, 0.08198836, 0.04903091, 0.02949836, 0.02700114]
    np.testing.assert_allclose(exact.p_values[:6], in_r, rtol=2e-5)
    assert usual.p_values[0] == pytest.approx(0.0123, abs=5e-5)


def test_a_published_critical_value():
    # R gives 0.001000002. Adaptive quadrature of the same integrand to 1e-11 gives 0.00100028475.
    (p,) = p_values(58, [2], [-3.561143], exact=True)
    assert p == pytest.approx(0.001000002, abs=5e-7)
    assert p == pytest.approx(0.00100028475, abs=2e-11)


def test_the_counts_of_hec_ssp():
    sites = validation("mgbt_hecssp_cases.csv").groupby("site")["flow"]
    counts = {site: pe.low_outliers(flows).count for site, flows in sites}
    assert counts == {"BLU": 3, "CGR": 2, "FCK": 9, "FOS": 3, "GPV": 3, "HCK": 1, "LOP": 1}


@pytest.mark.parametrize(("n", "rank"), [(20, 1), (20, 8), (60, 3), (60, 30)])
def test_p_values_are_about_the_chances_among_normal_values(n, rank):
    values = np.sort(np.random.default_rng(1).normal(size=(40_000, n)))
    above = values[:, rank:]
    statistics = (values[:, rank - 1] - above.mean(axis=1)) / above.std(axis=1, ddof=1)
    levels = np.array([0.1, 0.5])
    ours = p_values(n, [rank, rank], np.quantile(statistics, levels), exact=False)
    np.testing.assert_allclose(ours, levels, atol=0.02)


@pytest.mark.parametrize("exact", [False, True])
def test_any_record_gets_a_consistent_answer_in_any_unit_and_order(exact):
    rng = np.random.default_rng(2)
    for n in [10, 11, 25, 100, 300]:
        for dry in (0, 0.2, 0.7):
            flows = rng.lognormal(5, 1, n).round() + 1
            flows[: int(dry * n)] = 0
            result = pe.low_outliers(flows, exact=exact)
            other = pe.low_outliers(rng.permutation(flows) * 0.0283, exact=exact)
            assert result.count == other.count == np.sum(flows < result.threshold) >= int(dry * n)
            assert result.p_values.shape == (n // 2,)
            assert np.all((result.p_values >= 0) & (result.p_values <= 1 + 1e-12))


def test_the_result_of_block_maxima_is_taken():
    days = pd.date_range("1980", "2019-12-31")
    series = pd.Series(FLOWS[days.year - 1980], days)
    np.testing.assert_array_equal(
        pe.low_outliers(pe.block_maxima(series)).p_values, pe.low_outliers(FLOWS).p_values
    )
    with pytest.raises(ValueError, match="maxima"):
        pe.low_outliers(pe.block_maxima(series, minima=True))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (FLOWS[:9], "10 values or more"),
        ([], "10 values or more"),
        (np.r_[FLOWS, np.nan], "1 of the 41 values are missing"),
        (np.ma.masked_greater(FLOWS, 800), "missing"),
        (np.r_[FLOWS, -999], "-999 looks like a code"),
        (np.log(FLOWS) - 6, "not their logarithms"),
        (np.zeros(20), "no spread"),
        (FLOWS.reshape(20, 2), "one column"),
        (["high"] * 12, "takes numbers"),
        (pd.date_range("2000", periods=12), "takes flows"),
    ],
)
def test_bad_input_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        pe.low_outliers(values)
