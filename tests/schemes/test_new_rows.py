"""A new scheme, or a law with names of its own, is one class and one row of a table."""

from typing import ClassVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from support import draws_of, gev_sample

import pymc_extremes as pe
from pymc_extremes import families, schemes
from pymc_extremes.families.gev import GEVFamily
from pymc_extremes.families.law import Law
from pymc_extremes.schemes.annual import Annual
from pymc_extremes.schemes.maxima import MaximaScheme


def check_plot_and_save(fit, path):
    assert fit.check().p_values.between(0.01, 0.99).all()
    assert all(ax.has_data() for ax in fit.plot_diagnostics().axes)
    assert fit.plot_prior_posterior().has_data()
    plt.close("all")
    fit.save(path)
    pd.testing.assert_frame_equal(pe.load(path).return_level_table(50), fit.return_level_table(50))


def test_a_toy_scheme(monkeypatch, tmp_path):
    class RunnerUp(MaximaScheme):
        """Each year's second largest value, from which the largest's GEV is to be learned."""

        laws: ClassVar = {"second": families.gev}
        label = "Runner-up"

        class Yearly(Annual):
            @property
            def single(self):
                return Law(families.ggev, (*self.law.values, np.float64(2)))

        def annual(self, law, record, rate):
            return self.Yearly(law, record.blocks_per_year)

        def observe(self, name, law, record, data):
            super().observe(name, self.annual(law, record, None).single, record, data)

    monkeypatch.setattr(schemes, "SCHEMES", [*schemes.SCHEMES, RunnerUp()])
    t = stats.gamma.isf((np.random.default_rng(1).permutation(300) + 0.5) / 300, 2)
    fit = pe.fit(100 + 20 * (t**-0.1 - 1) / 0.1, family="second", random_seed=1)
    level = fit.return_level_table(100, prob=0.5).iloc[0]
    assert level["lower"] < stats.genextreme.isf(0.01, -0.1, 100, 20) < level["upper"]
    assert repr(fit).startswith("Runner-up model")
    check_plot_and_save(fit, tmp_path / "fit.nc")


def test_a_law_with_names_of_its_own(monkeypatch, tmp_path):
    class Hosking(GEVFamily):
        name, label = "hosking", "Hosking"
        location_name, scale_name, shape_name = "u", "a", "k"
        tail_prior = "Uniform", {"lower": -0.5, "upper": 0.5}

    law = Hosking()
    for table in (families.MAXIMA, families.FAMILIES):
        monkeypatch.setitem(table, "hosking", law)
    model = pe.Model(gev_sample(0.1, 60, 1), family="hosking", priors={"a": 20})
    fit = model.fit(random_seed=1)
    assert list(fit.summary().index) == list(model.mle().params.index) == ["u", "a", "k"]
    u, k = draws_of(fit, "u", "k")
    expected = stats.genextreme.isf(0.01, -k, u, 20)
    np.testing.assert_allclose(fit.return_levels(100).values.reshape(-1, 1), expected)
    check_plot_and_save(fit, tmp_path / "fit.nc")


def test_a_new_family_takes_one_class_and_one_row(monkeypatch, sea_levels, stationary):
    class Twin(GEVFamily):
        name, label = "twin", "Twin"

    twin = Twin()
    for table in (families.MAXIMA, families.FAMILIES):
        monkeypatch.setitem(table, "twin", twin)
    fit = pe.fit(sea_levels, family="twin", random_seed=1)
    np.testing.assert_array_equal(fit.return_levels(100), stationary.return_levels(100))
