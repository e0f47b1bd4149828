"""Each family with each feature: the pair works from fit to file, or is refused clearly."""

import contextlib
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes import families
from pymc_extremes.families.gev import GEVFamily

EXTRA = {"ggev": {"delta": 0.5}, "egev": {"alpha": 2}, "tgev": {"lam": 0.5}}
PLAIN = [name for name in families.MAXIMA if name not in families.LOGGED]
YEARS = np.arange(1961, 2021)
# No law of daily values has maxima of these laws.
YEARLY = {
    "pearson3": stats.pearson3(1, 38, 8),
    "glo": stats.fisk(5, 13, 25),
    "gno": stats.lognorm(0.4, 18, 20),
}


def record(family, sign):
    """Sixty years in the form that the family reads."""
    if family in YEARLY:
        values = sign * YEARLY[family].rvs(len(YEARS), random_state=1)
        return pd.DataFrame({"year": YEARS, "flow": values})
    days = pd.date_range("1961", "2020-12-31")
    series = pd.Series(sign * gev_sample(0.1, len(days), 1, 10, 3), days, name="flow")
    if family in ("gpd", "pp"):
        return pe.peaks_over_threshold(series, sign * 28, minima=sign < 0)
    return pe.block_maxima(series, r=3 if family == "rlargest" else 1, minima=sign < 0)


@pytest.mark.parametrize("feature", ["covariates", "minima", "censoring"])
@pytest.mark.parametrize("family", [*PLAIN, "gpd", "pp", "rlargest"])
def test_pair(family, feature, tmp_path):
    sign = -1 if feature == "minima" else 1
    options = {
        "covariates": {"scale": "~ year", "formula": None if family == "gpd" else "~ year"},
        "minima": {"minima": True},
        "censoring": {"historical": pe.Historical(70, 20, [85, (72, 80)])},
    }[feature]
    refused = feature == "censoring" and family not in families.MAXIMA
    with pytest.raises(ValueError, match="does not apply") if refused else contextlib.nullcontext():
        model = pe.Model(record(family, sign), family=family, priors=EXTRA.get(family), **options)
    if refused:
        return
    fit, row = model.fit(500, random_seed=1), {"year": 1990}
    # The true 100-year level: the daily law's quantile.
    truth = sign * (10 + 30 * ((365.25 / -np.log(0.99)) ** 0.1 - 1))
    truth = sign * YEARLY[family].isf(0.01) if family in YEARLY else truth
    table = fit.return_level_table(100, row, prob=0.999)
    assert table["lower"].item() < truth < table["upper"].item()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pe.ConvergenceWarning)
        mle = model.mle()
    # The bGEV's estimate may stop at xi = 0, and then has to say so.
    assert len(said) == (family == "bgev" and mle.params["xi"] < 1e-4)
    assert table["lower"].item() < np.squeeze(mle.return_level(100, row)) < table["upper"].item()
    assert fit.return_periods(table["median"].item(), row).median() == pytest.approx(100, rel=0.01)
    assert (
        sign * fit.design_life_level({"year": YEARS}, 0.1).median() > sign * table["median"].item()
    )

    fit.save(tmp_path / "fit.nc")
    loaded = pe.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.return_level_table(100, row, prob=0.999), table)
    pd.testing.assert_frame_equal(loaded.check().table, fit.check().table)
    assert all(ax.has_data() for ax in loaded.plot_diagnostics().axes)
    assert loaded.plot_prior_posterior().has_data()
    plt.close("all")


def test_a_new_family_takes_one_class_and_one_row(monkeypatch, sea_levels, stationary):
    class Twin(GEVFamily):
        name, label = "twin", "Twin"

    twin = Twin()
    for table in (families.MAXIMA, families.FAMILIES):
        monkeypatch.setitem(table, "twin", twin)
    fit = pe.fit(sea_levels, family="twin", random_seed=1)
    np.testing.assert_array_equal(fit.return_levels(100), stationary.return_levels(100))
