"""Set one site of `fit_sites` beside a single fit."""

import numpy as np

MARKS = np.array([0.5, 0.025, 0.975])


def assert_same_posterior(site, fit, newdata=None):
    """Each reported quantile sits where it should among the fit's draws, within 5 errors."""
    summary = fit.summary()
    relative = np.sqrt(1 / float(site["ess"]) + 1 / summary["ess_bulk"].min())
    periods = site["period"].values
    draws = {name: fit._idata["posterior"][name].values for name in summary.index}
    draws["return_level"] = fit.return_levels(periods, newdata).values
    for name, values in draws.items():
        below = (values.reshape(4000, -1, 1) <= site[name].values).mean(axis=0)
        assert (np.abs(below - MARKS) < 5 * relative * np.sqrt(MARKS * (1 - MARKS))).all(), name
    for period, level in zip(periods, site["predictive_level"].values, strict=True):
        chances = period / fit.return_periods(level, newdata).values
        assert abs(chances.mean() - 1) < 5 * relative * chances.std()
