"""Write the fixtures of a new saved format. A released format's are never written again.

Run: python scripts/write_fixtures.py
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_extremes as pe
from pymc_extremes.storage import netcdf

FOLDER = Path(__file__).parents[1] / "tests" / "data" / f"format_{netcdf.FORMAT_VERSION}"
SIZE = {"draws": 15, "chains": 2, "random_seed": 1}  # far too few to trust, but small


def fits():
    """Each fit, with the new rows at which its levels are recorded."""
    peaks = pe.datasets.load("b17c_peaks").query("site == 'orestimba'")[["year", "flow_cfs"]]
    history = pe.Historical(15_000, (1920, 1931), {1925: (13_000, 18_000)})
    options = {"low_outliers": "mgbt", "floor": 0, "historical": history}
    yield "flood", pe.fit(peaks[:30], family="lp3", **options, **SIZE), None

    rng, days = np.random.default_rng(1), pd.date_range("2001", "2012-12-31")
    sea = pd.Series(rng.exponential(size=len(days)) + 0.1 * (days.year - 2001), days, name="sea")
    peaks = pe.peaks_over_threshold(sea, pe.Quantile(0.98, "~ year"))
    yield "peaks", pe.fit(peaks, family="gpd", rate="~ year", **SIZE), {"year": [2010]}

    fremantle = pe.datasets.load("fremantle")
    yield "smooth", pe.fit(fremantle, "sea_level_m ~ s(year, k=6)", **SIZE), {"year": [1950]}

    flows = pe.datasets.load("sask")
    rivals = {family: pe.fit(flows, family=family, **SIZE) for family in ("glo", "gno")}
    yield "average", pe.average(rivals, weights={"glo": 0.3, "gno": 0.7}), None

    sites = pd.DataFrame({"station": range(12), "area": np.geomspace(20, 2000, 12)})
    maxima = sites.merge(pd.DataFrame({"year": range(2000, 2015)}), how="cross")
    maxima["flow"] = maxima.pop("area") ** 0.8 * rng.gumbel(1, 0.25, len(maxima))
    region = pe.fit_region(maxima, "flow ~ log(area)", sites=sites, **SIZE)
    yield "region", region, {"station": [3], "area": [sites["area"][3]]}


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = {}
    for name, fit, newdata in fits():
        if isinstance(fit, pe.Fit) and name != "region":
            fit.sample_prior_predictive(10)  # or saving would add a thousand draws
        fit.save(FOLDER / f"{name}.nc")
        expected[name] = {
            "newdata": newdata,
            "table": fit.return_level_table(100, newdata).values.tolist(),
        }
    (FOLDER / "levels.json").write_text(json.dumps(expected) + "\n")
