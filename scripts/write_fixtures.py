"""Write the fixtures of a new saved format. A released format's are never written again.

Run: python scripts/write_fixtures.py
"""

import json
from pathlib import Path

import numpy as np
import pymc as pm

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

    rain = pe.datasets.load("idf_montreal").query("year < 1964 and duration_min in (10, 60, 1440)")
    options = {"multiplicative": True, "cluster": "year"}
    fit = pe.fit(rain, "intensity_mm_h ~ duration(duration_min)", **options, **SIZE)
    yield "idf", fit, {"duration_min": [30]}

    values = np.r_[np.zeros(5), pe.datasets.load("portpirie")["sea_level_m"][:15]]
    with pm.Model() as model:
        dry = pm.Beta("dry", 1, 1)
        law = pe.GEV.dist(pm.Normal("mu", 4, 0.5), pm.HalfNormal("sigma", 0.3), 0.1)
        pm.Mixture("y", [dry, 1 - dry], [pm.DiracDelta.dist(0.0), law], observed=values)
        yield "mixture", pe.Fit.from_pymc(model, pe.sample(**SIZE)), None


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = {}
    for name, fit, newdata in fits():
        fit.sample_prior_predictive(10)
        fit.save(FOLDER / f"{name}.nc")
        expected[name] = {
            "newdata": newdata,
            "table": fit.return_level_table(100, newdata).values.tolist(),
        }
    (FOLDER / "levels.json").write_text(json.dumps(expected) + "\n")
