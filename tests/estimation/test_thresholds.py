"""Choosing a threshold."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_extremes as pe

RAIN = pe.datasets.load("rain")
VALUES = RAIN["rain_mm"].to_numpy()


def scipy_fit(peaks, threshold):
    """Xi and the modified scale, searched for as such, and their standard errors."""

    def nll(x):
        return -stats.genpareto.logpdf(peaks, x[0], threshold, x[1] + x[0] * threshold).sum()

    start, options = [0, np.mean(peaks - threshold)], {"xatol": 1e-9, "fatol": 1e-12}
    x = optimize.minimize(nll, start, method="Nelder-Mead", options=options).x
    steps = np.diag([1e-4, 1e-3])
    bends = [
        [nll(x + a + b) - nll(x + a - b) - nll(x - a + b) + nll(x - a - b) for a in steps]
        for b in steps
    ]
    hessian = bends / (4 * np.outer(steps.diagonal(), steps.diagonal()))
    return x, np.sqrt(np.linalg.inv(hessian).diagonal())


@pytest.mark.parametrize("threshold", [10, 30, 45])
def test_estimates_and_intervals(threshold):
    row = pe.parameter_stability(RAIN, [threshold], prob=0.9).iloc[0]
    peaks = VALUES[threshold < VALUES]
    estimate, error = scipy_fit(peaks, threshold)
    assert row["count"] == len(peaks)
    assert_allclose(row[["xi", "modified_scale"]], estimate, rtol=1e-4)
    half = row[["xi_upper", "modified_scale_upper"]] - estimate
    assert_allclose(half, stats.norm.ppf(0.95) * error, rtol=1e-3)


@pytest.mark.parametrize("dated", [False, True])
def test_declustering(dated):
    days = np.flatnonzero(VALUES > 20)
    clusters = np.split(days, np.flatnonzero(np.diff(days) > 3) + 1)
    peaks = np.array([VALUES[cluster].max() for cluster in clusters])
    series = pd.Series(VALUES, pd.date_range("1914", periods=len(VALUES))) if dated else VALUES
    row = pe.parameter_stability(series, [20], run="3D" if dated else 3).iloc[0]
    assert row["count"] == len(peaks) < len(days)
    assert_allclose(row[["xi", "modified_scale"]], scipy_fit(peaks, 20)[0], rtol=1e-4)


@pytest.mark.parametrize("run", [None, 2])
def test_minima_and_units_change_nothing_else(run):
    table = pe.parameter_stability(VALUES, run=run)
    mirrored = pe.parameter_stability(-VALUES * 2.0**20, run=run, minima=True)
    assert len(table) == 30 and table.notna().all(axis=None)
    factors = [-(2.0**20), 1, 1, 1, 1, *[2.0**20] * 3]
    assert_allclose(mirrored / factors, table, atol=1e-5)


def test_thresholds_without_an_estimate_are_named():
    with pytest.warns(pe.ConvergenceWarning, match="thresholds 80, 500"):
        table = pe.parameter_stability(RAIN, [30, 80, 500], run=1)
    assert table["xi"].isna().tolist() == [False, True, True]
    with pytest.warns(pe.ConvergenceWarning, match="xi above -0.5"):
        assert pe.parameter_stability(np.linspace(0, 1, 200), [0.5])["xi"].isna().all()
    with pytest.raises(ValueError, match=r"most extreme is 86\.6"):
        pe.parameter_stability(RAIN, [500])
    with pytest.raises(ValueError, match="too few"):
        pe.parameter_stability(VALUES[:20])


def test_plots_draw_their_twins():
    levels, (left, right) = [10, 20, 30], Figure().subplots(2)
    assert pe.plot_mean_residual_life(RAIN, levels, ax=left) is left
    assert_allclose(left.lines[0].get_ydata(), [np.mean(VALUES[u < VALUES] - u) for u in levels])
    pe.plot_parameter_stability(RAIN, levels, parameter="modified_scale", run=2, ax=right)
    table = pe.parameter_stability(RAIN, levels, run=2)
    assert_allclose(right.lines[0].get_xydata(), table[["threshold", "modified_scale"]])
    assert right.get_ylabel() == "Modified scale (mm)"
