"""Maximum likelihood against R's fits."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import R_FITS, gev_sample, validation

import pymc_extremes as pe

RENAMED = {"mu0": "mu_Intercept", "mu_t": "mu_t", "mu_soi": "mu_soi"}


def model_for(name):
    entry = R_FITS[name]
    folder, file = entry["data"].split("/")
    table = pe.datasets.load(file.removesuffix(".csv")) if folder == "bundle" else validation(file)
    kind, series = name.split("_")[0], table.iloc[:, -1]
    if "fremantle" in name:
        return pe.Model(
            table.assign(t=table.year - 1896), "sea_level_m ~ t" + " + soi" * ("soi" in name)
        )
    if kind == "rlargest":
        return pe.Model(table, family=kind, r=entry["r"])
    if kind in ("gpd", "pp"):
        return pe.Model(
            pe.peaks_over_threshold(series[: entry["n"]], entry["threshold"], per_year=365),
            family=kind,
        )
    return pe.Model(pe.block_maxima(series[:25550], block=365) if "dahlem" in name else series)


@pytest.mark.parametrize("name", [name for name in R_FITS if name != "_about"])
def test_reference_fits(name):
    entry, mle = R_FITS[name], model_for(name).mle()
    assert mle.nll == pytest.approx(entry["nll"], abs=1e-6)
    assert len(mle.params) == len(entry["estimate"])
    for key, value in entry["estimate"].items():
        assert mle.params[RENAMED.get(key, key)] == pytest.approx(
            value, abs=1e-4 * entry["se"][key]
        )
        assert mle.se[RENAMED.get(key, key)] == pytest.approx(entry["se"][key], rel=0.01)
    assert mle.aic == pytest.approx(2 * entry["nll"] + 2 * len(mle.params))
    assert mle.bic == pytest.approx(
        2 * entry["nll"] + len(mle.params) * np.log(entry.get("n_exceedances", entry["n"]))
    )
    for period, level in entry.get("return_levels", {}).items():
        assert mle.return_level(int(period)) == pytest.approx(level["level"], rel=1e-6)
        np.testing.assert_allclose(
            mle.profile_interval(int(period)), level["profile_95"], rtol=1e-5
        )


def profile_deviance(y, mle, parameters, start):
    """The deviance of a constrained fit by SciPy, in which `parameters` fills in the constraint."""

    def nll(free):
        mu, sigma, xi = parameters(*free)
        return np.nan_to_num(
            -stats.genextreme.logpdf(y, -xi, mu, sigma).sum(), nan=1e10, posinf=1e10
        )

    found = optimize.minimize(
        nll, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-10}
    )
    return 2 * (found.fun - mle.nll)


@pytest.mark.parametrize("name", ["portpirie", "nidd_annual", "sask"])
def test_profile_intervals_sit_on_the_chi_squared_cut(name):
    y = pe.datasets.load(name).iloc[:, -1].to_numpy()
    mle, cut = pe.Model(y).mle(), stats.chi2.ppf(0.9, 1)
    start = mle.params["mu"], 1.5 * mle.params["sigma"]
    for xi in mle.profile_interval("xi", 0.9):
        assert profile_deviance(y, mle, lambda m, s, xi=xi: (m, s, xi), start) == pytest.approx(
            cut, abs=1e-4
        )
    for level in mle.profile_interval(1000, 0.9):

        def parameters(mu, xi, level=level):
            return mu, (level - mu) / stats.genextreme.isf(1e-3, -xi), xi

        assert profile_deviance(y, mle, parameters, (start[0], 0.05)) == pytest.approx(
            cut, abs=1e-4
        )


def test_a_raw_year_gives_the_same_levels(fremantle):
    raw, moved = (
        pe.Model(fremantle.assign(year=fremantle.year - origin), "sea_level_m ~ year").mle()
        for origin in (0, 1896)
    )
    np.testing.assert_allclose(raw.return_level(100), moved.return_level(100), rtol=1e-8)
    np.testing.assert_allclose(
        raw.profile_interval(100, newdata={"year": 1996}),
        moved.profile_interval(100, newdata={"year": 100}),
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="one row"):
        raw.profile_interval(100)


def test_no_prior_bounds_the_estimate():
    y = gev_sample(1.5, 400, 1)
    mle = pe.Model(y, priors={"xi": pe.PCTail.dist()}).mle()
    assert abs(mle.params["xi"] - 1.5) < 3 * mle.se["xi"]


def test_a_fixed_shape_gives_scipys_gumbel(sea_levels):
    mle = pe.Model(sea_levels, priors={"xi": 0}).mle()
    np.testing.assert_allclose(mle.params, [*stats.gumbel_r.fit(sea_levels), 0], rtol=1e-6)
    assert mle.aic == pytest.approx(2 * mle.nll + 4)


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        (gev_sample(-0.7, 200, 1), "gev", "below -0.5"),
        (gev_sample(-1.5, 30, 1), "gev", "did not converge"),
        (gev_sample(-0.2, 200, 1), "bgev", "edge of its range"),
    ],
)
def test_a_doubtful_maximum_says_so(y, family, message):
    with pytest.warns(pe.ConvergenceWarning, match=message):
        assert "NOT TO BE TRUSTED" in repr(pe.Model(y, family=family).mle())


def test_profiles_of_the_extra_parameter(sea_levels):
    gev = 2 * R_FITS["gev_portpirie"]["nll"]
    flat = pe.Model(sea_levels, family="egev", priors={"alpha": 1}).profile([0.1, 1.1, 9])
    np.testing.assert_allclose(flat.table["deviance"], gev, atol=1e-6)
    model = pe.Model(sea_levels, family="tgev")
    table = model.profile().table
    assert table.loc[0, "deviance"] == pytest.approx(gev, abs=1e-6)
    assert table.loc[0.5, "deviance"] == pytest.approx(
        2 * pe.Model(sea_levels, family="tgev", priors={"lam": 0.5}).mle().nll, abs=1e-6
    )
    with pytest.raises(ValueError, match="grid"):
        model.profile([2.0])
