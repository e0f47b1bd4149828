"""A fit on a graph that was set up for other data is the fit on its own graph."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.families import FAMILIES
from pymc_extremes.model import reuse
from pymc_extremes.schemes.maxima import MaximaScheme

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
        ({"formula": "y ~ x"}, 40, 3, True),
        ({"family": "gpd", "threshold": 0.0, "years_observed": 20}, 50, 1, True),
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


def test_whatever_a_graph_takes_from_its_record_tells_graphs_apart(monkeypatch):
    observe = MaximaScheme.observe

    def with_a_constant(self, name, law, record, data):
        pm.Deterministic("largest", pt.constant(record.lower.max()))
        observe(self, name, law, record, data)

    monkeypatch.setattr(MaximaScheme, "observe", with_a_constant)
    monkeypatch.setattr(reuse, "_templates", [])
    for data in (record(1, 40), record(2, 40)):
        assert pe.Model(data, "y")._model.like.pymc["largest"].eval() == data["y"].max()


def test_reading_the_pymc_model_changes_nothing_and_new_data_do():
    model = pe.Model(record(1, 40), "y")
    assert model.pymc.logp() is not None
    assert model._model.is_as_built(model.pymc)
    pm.set_data({"data_scale": 2.0}, model=model.pymc)
    assert not model._model.is_as_built(model.pymc)


@pytest.mark.parametrize("options", [{}, {"formula": "y ~ x", "priors": {"xi": XI}}], ids=str)
def test_a_pickle_works_and_holds_no_other_record(options, monkeypatch):
    monkeypatch.setattr(reuse, "_templates", [])
    options, earlier = {"formula": "y", **options}, record(7, 40)
    pe.Model(earlier, **options)
    model = pe.Model(record(2, 30), **options)
    fit = model.fit(200, random_seed=1)
    assert "prior" in fit.idata.children
    pickled = pickle.dumps((model, fit))
    assert earlier["y"].to_numpy().tobytes() not in pickled
    assert record(2, 30)["y"].to_numpy().tobytes() in pickled
    model_again, fit_again = pickle.loads(pickled)
    for again in (fit_again, model_again.fit(200, random_seed=1)):
        pd.testing.assert_frame_equal(again.return_level_table(100), fit.return_level_table(100))


def test_a_maximum_likelihood_fit_can_be_pickled():
    mle = pe.Model(record(2, 30), "y").mle()
    again = pickle.loads(pickle.dumps(mle))
    assert again.return_level(100) == mle.return_level(100)
    np.testing.assert_allclose(again.profile_interval(10), mle.profile_interval(10))


def test_every_law_is_itself_after_pickling():
    assert all(pickle.loads(pickle.dumps(law)) is law for law in FAMILIES.values())
