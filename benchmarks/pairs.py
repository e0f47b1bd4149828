"""Every law with every keyword: each pair must give sound results, or a refusal of our own.

Run: python benchmarks/pairs.py [FAMILY ...]
"""

import sys
import tempfile
import traceback
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_extremes as pe

FAMILIES = ["gev", "bgev", "ggev", "egev", "tgev", "pearson3", "lp3", "gpd", "pp", "rlargest"]
RNG = np.random.default_rng(1)
DAYS = pd.date_range("1981", "2020-12-31")
DAILY = pd.Series(10 + stats.genpareto.rvs(0.05, 0, 6, len(DAYS), random_state=RNG), DAYS, name="y")
KEYWORDS = {
    "log": {"formula": "log(y) ~ 1"},
    "low_outliers": {"low_outliers": 50},
    "floor": {"floor": 0},
    "level prior": {"priors": {"level_100": pm.Normal.dist(110, 15)}},
    "history": {"historical": pe.Historical(100, (1900, 1990), {1920: (90, 130)})},
    "multiplicative": {"formula": "y ~ year", "multiplicative": True},
    "duration": {"formula": "y ~ duration(duration)", "multiplicative": True, "cluster": "year"},
    "cluster": {"cluster": "year"},
    "over": {"formula": "y ~ season"},
}


def data_for(family, keyword):
    if family in ("gpd", "pp"):
        return pe.peaks_over_threshold(DAILY, 42)
    options = {"r": 2} if family == "rlargest" else {}
    if keyword == "duration":
        return pe.block_maxima(DAILY, duration=["1D", "2D", "5D"], units="mm", **options)
    return pe.block_maxima(
        DAILY, block="season" if keyword in ("over", "cluster") else "year", **options
    )


def outcome(family, keyword, folder):
    try:
        model = pe.Model(data_for(family, keyword), family=family, **KEYWORDS[keyword])
    except ValueError as error:
        assert "pymc_extremes" in traceback.extract_tb(error.__traceback__)[-1].filename
        return f"refused: {error}"
    fit = model.fit(300, random_seed=1, progressbar=False)
    fit.save(f"{folder}/fit.nc")
    loaded, over = pe.load(f"{folder}/fit.nc"), "season" if keyword == "over" else None
    table = fit.return_level_table(100, over=over)
    pd.testing.assert_frame_equal(loaded.return_level_table(100, over=over), table)
    assert (table["lower"] < table["median"]).all() and (table["median"] < table["upper"]).all()
    fit.check().plot()
    fit.plot_return_levels(aep=True)
    plt.close("all")
    return f"{table['median'].iloc[0]:.0f} by {fit.sampler}"


if __name__ == "__main__":
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as folder:
        for family in sys.argv[1:] or FAMILIES:
            for keyword in KEYWORDS:
                with warnings.catch_warnings(record=True) as said:
                    try:
                        result = outcome(family, keyword, folder)
                    except Exception:
                        result = f"FAILED\n{traceback.format_exc(-3)}"
                words = sorted({str(warning.message)[:45] for warning in said})
                print(f"{family}, {keyword}: {result}", *words, sep=" | ", flush=True)
