"""Results labelled by station or year, against SciPy at the fit's own draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import draws_of, gev_sample, made_up

import pymc_extremes as pe
from pymc_extremes.levels.results import return_levels
from pymc_extremes.posterior.draws import FormulaSource, Posterior
from pymc_extremes.schemes import look_up

HEIGHTS = {"Visp": 6.0, "Bern": 5.0, "Chur": 9.0}


@pytest.fixture(scope="module")
def network():
    """Three stations; Visp opened late."""
    table = pd.MultiIndex.from_product([HEIGHTS, range(1991, 2021)], names=["station", "year"])
    table = table.to_frame(index=False).iloc[5:]
    table["height"] = table["station"].map(HEIGHTS)
    return table.assign(y=gev_sample(0.1, len(table), 1, 30 + 3 * table["height"], 8))


@pytest.fixture(scope="module")
def pooled(network):
    return pe.fit(network, "y ~ station + year", random_seed=1)


def law_at(fit, station, year):
    a, b, sigma, xi = draws_of(fit, "mu_Intercept", "mu_year", "sigma", "xi")
    shift = 0 if station == "Bern" else draws_of(fit, f"mu_station[T.{station}]")[0]
    return stats.genextreme(-xi, a + b * year + shift, sigma)


def flat(array):
    return array.values.reshape(-1, 1)


def test_every_fitted_station_at_one_year(pooled):
    levels = pooled.return_levels([10, 100], {"year": 2020}, by="station")
    periods = pooled.return_periods(70, {"year": 2020}, by="station")
    table = pooled.return_level_table([10, 100], {"year": 2020}, by="station")
    assert levels.dims == ("chain", "draw", "period", "station")
    assert list(levels["station"]) == list(HEIGHTS)
    assert list(levels["year"]) == [2020] * 3
    assert table.index.names == ["period", "station"]
    for station in HEIGHTS:
        law = law_at(pooled, station, 2020)
        np.testing.assert_allclose(flat(levels.sel(period=100, station=station)), law.isf(0.01))
        np.testing.assert_allclose(1 / flat(periods.sel(station=station)), law.sf(70), atol=1e-12)
        assert table.loc[(10, station), "median"] == pytest.approx(np.median(law.isf(0.1)))
    pd.testing.assert_frame_equal(pe.summarise(levels), table.iloc[:, :4], check_index_type=False)


def test_two_names_give_two_dimensions(pooled, network):
    levels = pooled.return_levels(100, by=["year", "station"]).squeeze("period")
    assert levels.dims == ("chain", "draw", "year", "station")
    assert list(levels["year"]) == list(range(1991, 2021))
    assert levels.sel(year=1991, station="Visp").isnull().all()
    np.testing.assert_allclose(
        flat(levels.sel(year=1993, station="Chur")), law_at(pooled, "Chur", 1993).isf(0.01)
    )
    table = pooled.return_level_table(100, by=["year", "station"])
    assert len(table) == len(network)
    assert table.loc[(100, 1993, "Chur"), "median"] == pytest.approx(
        levels.sel(year=1993, station="Chur").median()
    )
    both = pooled.return_levels(100, {"year": [2050, 2000]}, by=["station", "year"])
    np.testing.assert_allclose(
        flat(both.sel(year=2050, station="Visp")), law_at(pooled, "Visp", 2050).isf(0.01)
    )


def test_newdata_chooses_and_labels(pooled):
    rows = pd.DataFrame({"station": ["Chur", "Bern", "Chur"], "year": 2000, "plan": list("aba")})
    for newdata in (rows, rows.set_index("station")):
        assert list(pooled.return_levels(10, newdata, by="station")["station"]) == ["Chur", "Bern"]
    np.testing.assert_allclose(
        flat(pooled.return_levels(10, rows, by="plan").sel(plan="b")),
        law_at(pooled, "Bern", 2000).isf(0.1),
    )


def test_a_station_keeps_its_own_covariates(network):
    """With a latent term, at draws that are made up so that nothing is compiled."""
    model = pe.Model(network, "y ~ height + year + (1|station)")
    rng = np.random.default_rng(1)
    effects, slope = rng.normal(size=(40, 3)), rng.normal(3, 0.1, 40)
    fixed = {"mu": 50, "mu_year": 0.1, "sigma": 8, "xi": 0.1}
    name = model._structure.latents[0].name
    draws = {key: np.full(40, value) for key, value in fixed.items()}
    draws |= {name: effects, f"{name}_sd": np.ones(40), "mu_height": slope}
    source = FormulaSource(model._structure, draws)
    posterior = Posterior(*look_up("gev"), model._structure.observations, source, (4, 10))
    for given, height in (({}, 9), ({"height": 2}, 2)):
        levels = return_levels(posterior, 100, {"year": 2020, **given}, "station")
        mu = 50 + slope * (height - network["height"].mean()) + effects[:, 1]
        mu += 0.1 * (2020 - network["year"].mean())
        np.testing.assert_allclose(
            levels.sel(station="Chur").values.ravel(), stats.genextreme.isf(0.01, -0.1, mu, 8)
        )


@pytest.mark.parametrize(
    ("newdata", "by", "words"),
    [
        (None, "station", r"within station = Visp, with year\..*by=\['station', 'year'\]"),
        (None, "year", "with station"),
        ({"year": [2000, 2020]}, "station", "with year"),
        ({"soi": 0}, "station", "newdata has no year"),
        (None, "staton", "Did you mean 'station'"),
        (None, ["year", "year"], "twice"),
        (None, "period", "Rename"),
        ({"year": 2000, "station": "Bern", "plan": [None]}, "plan", "has no plan"),
        (None, [], "a name or a list"),
        (None, 3, "a name or a list"),
    ],
)
def test_what_cannot_be_labelled_is_refused(pooled, newdata, by, words):
    with pytest.raises((ValueError, TypeError), match=words):
        pooled.return_levels(100, newdata, by=by)


def test_a_model_without_covariates_has_no_labels(stationary):
    with pytest.raises(ValueError, match="same at every year"):
        stationary.return_level_table(100, by="year")


N, YEARS = 2000, np.arange(2001, 2011)
RNG = np.random.default_rng(2)
OWN, SLOPE = RNG.normal([30, 34, 38], 0.5, (N, 3)), RNG.normal(2, 0.2, N)


def level_by_hand(station, t):
    k = list(HEIGHTS).index(station)
    return stats.genextreme.isf(0.01, -0.1, OWN[:, k] + SLOPE * t + 0.5 * HEIGHTS[station], 8)


@pytest.fixture(scope="module", params=["wide", "long"])
def by_hand(request):
    """Years by stations with a gap, and the same as one long table."""
    y, t = gev_sample(0.1, (10, 3), 1, 40, 8), (YEARS - 2000) / 10
    with pm.Model(coords={"year": YEARS, "station": list(HEIGHTS)}) as model:
        if request.param == "wide":
            y[2, 1] = np.nan
            time = pm.Data("t", t, dims="year")[:, None]
        else:
            time = pm.Data("t", t.repeat(3))
        height = pm.Data("height", list(HEIGHTS.values()), dims="station")
        own = pm.Normal("own", 30, 10, dims="station") + 0.5 * height
        if request.param == "wide":
            with pytest.warns(pm.exceptions.ImputationWarning):
                pe.GEV(
                    "y", own + pm.Normal("b") * time, 8, 0.1, observed=y, dims=("year", "station")
                )
        else:
            index = pm.Data("index", np.tile(range(3), 10))
            pe.GEV("y", own[index] + pm.Normal("b") * time, 8, 0.1, observed=y.ravel())
    return pe.Fit.from_pymc(model, made_up(own=OWN, b=SLOPE))


def test_a_hand_written_model_by_station(by_hand):
    levels = by_hand.return_levels(100, {"t": 2.0}, by="station")
    assert list(levels["station"]) == list(HEIGHTS)
    for station in HEIGHTS:
        np.testing.assert_allclose(
            levels.sel(station=station).values.ravel(), level_by_hand(station, 2.0)
        )
    plans = by_hand.return_level_table(
        100, {"t": [0, 1], "plan": ["a", "b"]}, by=["plan", "station"]
    )
    assert plans.loc[(100, "b", "Bern"), "mean"] == pytest.approx(level_by_hand("Bern", 1).mean())
    assert list(by_hand.return_levels(100)["station"][:3]) == list(HEIGHTS)
    with pytest.raises(ValueError, match="within station = Visp, with t"):
        by_hand.return_levels(100, by="station")


def test_plots_name_the_station(by_hand):
    for plot in (by_hand.plot_return_levels, by_hand.plot_density, by_hand.plot_cdf):
        for newdata, name in ((None, "Chur"), ({"t": 1.0, "station": "Bern"}, "Bern")):
            labels = plot(newdata=newdata).get_legend_handles_labels()[1]
            assert any(f"station = {name}" in label for label in labels)
    assert "station = Chur" in by_hand.plot_covariate("t", at={"station": "Chur"}).get_title("left")
    plt.close("all")


def test_a_station_is_plotted_at_its_own_height(by_hand):
    curve, points = by_hand.covariate_data("t", 100)
    assert curve.attrs["at"] == "station = Bern"
    expected = [np.median(level_by_hand("Bern", t)) for t in curve["x"]]
    np.testing.assert_allclose(curve["median"], expected)
    curve, points = by_hand.covariate_data("station", 100, {"t": 2.0})
    expected = [np.median(level_by_hand(station, 2.0)) for station in curve["x"]]
    np.testing.assert_allclose(curve["median"], expected)
    assert list(points["x"][-3:]) == list(HEIGHTS)
