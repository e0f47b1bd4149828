"""Leave-one-out where the weights fail, against quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_extremes as pe

MU, XI = np.linspace(9, 11, 81)[:, None, None], np.linspace(-0.95, 0.8, 351)[:, None]


def record(xi, largest=None):
    """Evenly spread values of a GEV(10, 1, xi), in a fixed disorder."""
    y = stats.genextreme.ppf(np.random.default_rng(1).permutation(40) / 40 + 1 / 80, -xi, 10)
    return np.r_[y, largest] if largest else y


def by_quadrature(y, row):
    """The chance of passing a row, and its density, given the others."""
    law = stats.genextreme(-XI, MU)
    prior = stats.norm.logpdf(MU, 10, 2) + stats.norm.logpdf(XI, 0, 0.4)
    weights = special.softmax(prior + law.logpdf(np.delete(y, row)).sum(axis=-1, keepdims=True))
    return (weights * law.sf(y[row])).sum(), (weights * law.pdf(y[row])).sum()


PRIORS = {"mu": pm.Normal.dist(10, 2), "sigma": 1, "xi": pm.Normal.dist(0, 0.4)}
GREAT = record(-0.25, 17.0)


@pytest.fixture(scope="module")
def right():
    return by_quadrature(GREAT, 40)


def by_hand(potential=False):
    with pm.Model() as model:
        mu, xi = pm.Normal("mu", 10, 2), pm.Normal("xi", 0, 0.4)
        pe.GEV("y", mu, 1, xi, observed=GREAT)
        if potential:
            pm.Potential("weak", -1e-6 * ((GREAT - mu) ** 2).sum())
        return pe.Fit.from_pymc(model, pe.sample(random_seed=1))


def test_a_great_event_in_a_fit_and_in_its_file(right, tmp_path):
    fit = pe.fit(GREAT, priors=PRIORS, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    for check in (fit.check(), pe.load(tmp_path / "fit.nc").check()):
        np.testing.assert_allclose([1 - check.pit[40], check.cpo[40]], right, rtol=0.2)


def test_a_hand_written_model_is_refitted_and_its_file_says_that_it_cannot_be(right, tmp_path):
    fit = by_hand()
    check = fit.check()
    np.testing.assert_allclose([1 - check.pit[40], check.cpo[40]], right, rtol=0.2)
    fit.save(tmp_path / "fit.nc")
    loaded = pe.load(tmp_path / "fit.nc")
    check = loaded.check()
    assert "40 may be less likely" in check.message and "outliers" not in check.tested
    with pytest.warns(pe.ConvergenceWarning, match="loaded: .*40.*from_pymc"):
        table = pe.compare({"live": fit, "loaded": loaded})
    assert table.loc["live", "refitted"] == table.loc["loaded", "high_pareto_k"] != ""


def test_a_potential_that_reads_the_data_is_not_refitted():
    assert "cannot be taken out of the potential weak" in by_hand(potential=True).check().message


def test_a_sharp_end_point_needs_a_refit_although_its_weights_look_harmless():
    y = record(-0.7, 11.55)
    check = pe.fit(y, priors=PRIORS, random_seed=1).check()
    np.testing.assert_allclose([1 - check.pit[40], check.cpo[40]], by_quadrature(y, 40), rtol=0.2)


def test_the_heat_of_2021():
    heat = pe.datasets.load("pnw_txx")
    check = pe.fit(heat, "txx_c ~ gmst", random_seed=1).check()
    # That is what 40,000 draws of a fit without 2021 give.
    assert 1 - check.pit.iloc[-1] == pytest.approx(7.6e-6, rel=0.25)
    assert "row 2021" in check.message and 'family="bgev"' in check.message
    cold = pe.fit(heat.assign(y=-heat["txx_c"]), "y ~ gmst", minima=True, random_seed=1).check()
    assert cold.pit.iloc[-1] == pytest.approx(7.6e-6, rel=0.25) and "so extreme" in cold.message


def test_a_cluster_is_refitted_whole():
    data = pd.DataFrame({"y": np.r_[GREAT, 16.0], "storm": np.arange(42) // 2})
    fit = pe.fit(data, "y", priors=PRIORS, cluster="storm", random_seed=1)
    gumbel = pe.fit(data, "y", priors=PRIORS | {"xi": 0}, cluster="storm", random_seed=1)
    row = pe.compare({"gev": fit, "gumbel": gumbel}).loc["gev"]
    prior = stats.norm.logpdf(MU, 10, 2) + stats.norm.logpdf(XI, 0, 0.4)
    pairs = stats.genextreme.logpdf(data["y"], -XI, MU).reshape(81, 351, 21, 2).sum(axis=-1)
    whole = special.logsumexp(prior[..., 0] + pairs.sum(axis=-1))
    rest = [special.logsumexp(prior[..., 0] + np.delete(pairs, i, -1).sum(-1)) for i in range(21)]
    assert row["refitted"] == "storm 20"
    assert row["elpd"] == pytest.approx(21 * whole - sum(rest), abs=0.3)
