"""`fit_sites` with the formulas of `pe.fit`, and its labels."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from sites_support import assert_same_posterior
from support import gev_sample

import pymc_extremes as pe

QUIET = {"random_seed": 1, "progressbar": False}
YEARS = np.arange(1961, 2021)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    warmth = rng.normal(size=(3, 60)) + np.linspace(0, 1, 60) + [[0], [5], [10]]
    rain = gev_sample(0.1, (3, 60), 4, 100, 20) * np.exp(0.1 * warmth)
    rain[1, :25] = np.nan
    variables = {"rain": (("site", "year"), rain), "warmth": (("site", "year"), warmth)}
    return xr.Dataset(variables, {"site": ["a", "b", "c"], "year": YEARS})


def alone(data, site, **options):
    table = data.sel(site=site, drop=True).to_dataframe().dropna().reset_index()
    return pe.fit(table, **options, **QUIET)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "rain ~ year", "scale": "~ year", "priors": {"mu": pm.Normal.dist(150, 30)}},
        {"formula": "rain ~ warmth", "multiplicative": True},
        {"formula": "log(rain) ~ warmth + year"},
        {"formula": "rain ~ poly(year, 2)"},
    ],
    ids=lambda options: options["formula"],
)
def test_a_site_with_gaps_is_fitted_as_it_is_alone(data, options):
    newdata = {"year": [1990, 2020], "warmth": [5, 6]}
    found = pe.fit_sites(data.sel(site=["b"]), "year", 50, newdata=newdata, **options, **QUIET)
    fit = alone(data, "b", **options)
    assert found["sampler"].item() == "importance"
    for row in (0, 1):
        rows = {name: values[row] for name, values in newdata.items()}
        assert_same_posterior(found.isel(site=0, at=row), fit, rows)


def test_each_site_has_its_own_covariates_and_newdata_however_they_come(data):
    future = data["warmth"].mean("year") + 1
    options = {"formula": "rain ~ warmth", "newdata": {"warmth": future[::-1]}, **QUIET}
    found = pe.fit_sites(data, "year", 50, **options)
    assert_same_posterior(
        found.sel(site="c"), alone(data, "c", formula="rain ~ warmth"), {"warmth": future[2].item()}
    )
    np.testing.assert_array_equal(found["warmth"], future)
    table = data.to_dataframe().dropna().reset_index()
    for other in (data.chunk(site=2, year=7), table):
        again = pe.fit_sites(other, "year", 50, **options).compute()
        np.testing.assert_array_equal(again["return_level"], found["return_level"])
    last = pe.fit_sites(data, "year", 50, formula="rain ~ warmth", **QUIET)
    np.testing.assert_array_equal(last["warmth"], data["warmth"][:, -1])


def test_trouble_with_a_sites_own_covariate_is_its_status(data):
    spoiled = xr.concat([data, data.isel(site=[0])], "site").drop_vars("site").copy(deep=True)
    spoiled["warmth"][0, 3], spoiled["warmth"][1], spoiled["warmth"][2] = np.nan, 1.0, 500.0 + YEARS
    options = {"formula": "rain ~ warmth", "newdata": {"warmth": 1}, **QUIET}
    with pytest.warns(pe.DataWarning, match="no sound fit"):
        found = pe.fit_sites(spoiled, "year", 50, **options)
    assert found["status"].values.tolist() == ["gaps", "unusable covariates", "extrapolated", "ok"]
    assert found["n"][0] == 59
    with pytest.raises(ValueError, match="fit_region"):
        pe.fit_sites(data.assign(height=("site", [1, 2, 3])), "year", formula="rain ~ height")


def test_members_and_years_are_one_sample():
    values = np.random.default_rng(1).gumbel(59, 10, (10, 30, 2))
    coords = {"member": range(10), "year": range(1991, 2021)}
    maxima = xr.DataArray(values, coords, ("member", "year", "cell"), "rain")
    found = pe.fit_sites(maxima, ["member", "year"], 100, formula="~ year", **QUIET)
    assert found["n"].values.tolist() == [300, 300]
    level = found["return_level"].sel(period=100)
    assert ((level.sel(stat="lower") < 105.0) & (level.sel(stat="upper") > 105.0)).all()
    for other, dim in [
        (maxima.stack(sample=["member", "year"]), "sample"),
        (maxima.to_dataframe().reset_index(), ["member", "year"]),
        (maxima.chunk(member=3, cell=1), ["member", "year"]),
    ]:
        again = pe.fit_sites(other, dim, 100, covariate="year", value="rain", **QUIET)
        np.testing.assert_array_equal(again["return_level"], found["return_level"])


@pytest.mark.parametrize("name", ["sigma", "status", "period", "at", "predictive_level"])
def test_a_name_in_the_input_never_replaces_a_result(data, name):
    expected = pe.fit_sites(data["rain"], "year", [10, 100], **QUIET)
    for clashing in (data["rain"].rename(site=name), data["rain"].assign_coords({name: 0.995})):
        with pytest.warns(pe.DataWarning, match=f"input_{name}"):
            found = pe.fit_sites(clashing, "year", [10, 100], **QUIET)
        np.testing.assert_array_equal(found[f"input_{name}"], clashing[name])
        for field in (*expected.data_vars, "period"):
            np.testing.assert_array_equal(found[field], expected[field])


def test_a_lazy_result_keeps_the_priors_that_it_was_given(data):
    priors = {"xi": 0.1}
    lazy = pe.fit_sites(data["rain"].chunk(), "year", 100, priors=priors, **QUIET)
    priors["xi"] = -0.2
    pe.sites.worker._workers.clear()
    assert (lazy["xi"] == 0.1).all()
