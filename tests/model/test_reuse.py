"""A fit on a graph that was set up for other data is the fit on its own graph."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import gev_sample

import pymc_extremes as pe

XI = pm.Normal.dist(0, 0.2)


def record(seed, size, stretch=1.0):
    y = gev_sample(0.1, size, seed, 100 * seed, 20 * seed)
    return pd.DataFrame({"x": stretch * np.linspace(0, 1, size), "y": y})


@pytest.mark.parametrize(
    ("options", "size", "stretch", "shared"),
    [
        ({}, 50, 1, True),
        ({"priors": {"xi": XI}, "minima": True}, 50, 1, True),
        ({"family": "lp3", "low_outliers": "mgbt"}, 50, 1, True),
        ({"formula": "y ~ x", "multiplicative": True}, 40, 1, True),
        ({"formula": "y ~ x"}, 40, 3, False),
    ],
    ids=str,
)
def test_the_same_draws_and_data(options, size, stretch, shared):
    options = {"formula": "y", **options}
    first, model = pe.Model(record(1, 40), **options), pe.Model(record(3, size, stretch), **options)
    assert (model._model.like is first._model.like) == shared
    fit = model.fit(200, random_seed=1)
    own = pe.sample(200, model=model.pymc, random_seed=1)
    for group in ("posterior", "constant_data"):
        xr.testing.assert_equal(fit.idata[group].to_dataset(), own[group].to_dataset())
    assert fit.priors == model.priors != first.priors


def test_a_change_to_one_model_reaches_it_and_no_other():
    changed = pe.Model(record(1, 40), "y")
    with changed.pymc:
        pm.Potential("belief", pm.logp(pm.Normal.dist(0.3, 0.01), changed.pymc["xi"]))
    assert changed.fit(200, random_seed=1).summary().loc["xi", "sd"] < 0.012
    assert pe.fit(record(1, 40), "y", draws=200, random_seed=1).summary().loc["xi", "sd"] > 0.05
