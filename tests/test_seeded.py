"""Seeded results that a rearrangement of the code must not change.

Record them first, with ``python tests/test_seeded.py``.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_extremes as pe

RECORD = Path(__file__).parent / "data" / "seeded.json"


def of_fit(fit, row=None):
    tree = fit.idata
    curve, points = fit.return_levels_data(None, row)
    return {
        "text": [repr(fit).splitlines()[0], *fit.summary().index, *tree["posterior"].data_vars],
        "groups": [f"{k}/{v}{x.dims}" for k in sorted(tree.children) for v, x in tree[k].items()],
        "summary": fit.summary(),
        "levels": fit.return_level_table([10, 100], row),
        "check": fit.check().table,
        "pit": fit.check().pit.sum(),
        "plots": np.r_[curve[["period", "median"]].sum(), points.sum(), fit.qq_data().sum()],
        "density": fit.density_data(row).model.sum(),
        "tree": [
            np.nanmedian(x)
            for k in ("log_likelihood", "posterior_predictive", "prior_predictive")
            for x in tree[k].values()
        ],
    }


def results():
    load, year = pe.datasets.load, {"year": 1980}
    port, fremantle, rain = load("portpirie"), load("fremantle"), load("rain")["rain_mm"]
    peaks = pe.peaks_over_threshold(rain, 35, per_year=365)
    history = pe.Historical(4.5, 30, [4.8, (4.5, 4.7)])
    models = {
        "gev": (pe.Model(port), None),
        "bgev": (pe.Model(port, family="bgev"), None),
        "ggev": (pe.Model(port, family="ggev", priors={"delta": 0.5}), None),
        "minima": (pe.Model(-port["sea_level_m"], minima=True, blocks_per_year=2), None),
        "history": (pe.Model(port, historical=history), None),
        "trend": (pe.Model(fremantle, "sea_level_m ~ year", scale="~ year"), year),
        "gpd": (pe.Model(peaks, family="gpd"), None),
        "listed": (
            pe.Model(load("nidd_thresh"), family="gpd", threshold=65, years_observed=35),
            None,
        ),
        "pp": (pe.Model(peaks, "~ year", family="pp"), {"year": 20}),
        "rlargest": (pe.Model(load("venice"), "~ year", family="rlargest", r=3), year),
    }
    found, fits = {}, {}
    for name, (model, row) in models.items():
        fits[name], mle = model.fit(500, random_seed=1), model.mle()
        found[name] = of_fit(fits[name], row) | {"mle": [*mle.params, *mle.se, mle.nll]}
    fits["flat"] = pe.fit(peaks, family="pp", draws=500, random_seed=1)
    table = pe.compare({k: fits[k] for k in ("gpd", "pp", "flat")})
    found["compare"] = {"table": table[["elpd", "dic", "bic"]]}
    with pm.Model() as model:
        t = pm.Data("t", (fremantle["year"].to_numpy() - 1940) / 50)
        mu = pm.Normal("a", 1.5, 1) + pm.Normal("b") * t
        xi = pm.Normal("xi", 0, 0.2)
        pe.GEV("y", mu, pm.HalfNormal("s"), xi, observed=fremantle["sea_level_m"])
        fit = pe.Fit.from_pymc(model, pe.sample(500, random_seed=1))
    found["by hand"] = of_fit(fit, {"t": 1.0})
    values = np.random.default_rng(1).gumbel(30, 5, (40, 3))
    grid = xr.DataArray(values, {"year": range(40)}, ("year", "site"))
    sites = pe.fit_sites(grid, "year", covariate="year", at=[0, 9], random_seed=1, keep_draws=True)
    found["sites"] = {k: v.values[..., :3] for k, v in sites.items()}
    found["sites"]["dims"] = [f"{k}{v.dims}" for k, v in sorted(sites.variables.items())]
    found["extraction"] = {
        "maxima": pe.block_maxima(rain, per_year=365, duration=3, min_coverage=0).table["value"],
        "excess": pe.mean_residual_life(rain, [10, 30]),
        "stability": pe.parameter_stability(rain, [30]),
    }
    return {
        f"{name}: {key}": np.ravel(value).tolist()
        for name, parts in found.items()
        for key, value in parts.items()
    }


def test_results_are_as_recorded():
    with warnings.catch_warnings(action="ignore", category=pe.ConvergenceWarning):
        now = results()
    for name, then in json.loads(RECORD.read_text()).items():
        pd.testing.assert_series_equal(pd.Series(now[name]), pd.Series(then), rtol=1e-9, obj=name)


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(v)}" for name, v in results().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
