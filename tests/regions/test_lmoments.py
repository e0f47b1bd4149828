"""L-moments, against SciPy, closed forms and lmomRFA."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import gev_sample, validation

import pymc_extremes as pe
from pymc_extremes import families
from pymc_extremes.families.lmoments import discordancy, ratios_of_law


@pytest.fixture(scope="module")
def uneven():
    stations = np.repeat(["c", "a", "b"], [5, 40, 17])
    return pd.DataFrame({"station": stations, "flow": gev_sample(0.2, 62, 1)})


def test_each_sites_moments_are_scipys(uneven):
    table = pe.lmoments(uneven.sample(frac=1, random_state=0))
    for station, flows in uneven.groupby("station")["flow"]:
        own = table.loc[station]
        np.testing.assert_allclose(own[["l1", "l2", "t3", "t4"]], stats.lmoment(flows))
        np.testing.assert_allclose(own, pe.lmoments([*flows, np.nan]))
        assert own["n"] == len(flows)


@pytest.mark.parametrize("xi", [-0.2, 0.3])
def test_the_curves_of_the_diagram(xi):
    np.testing.assert_allclose(ratios_of_law(families.glo, xi), [xi, (1 + 5 * xi**2) / 6], 1e-6)
    skewness = 2 * (3**xi - 1) / (2**xi - 1) - 3
    assert ratios_of_law(families.gev, xi)[0] == pytest.approx(skewness, 1e-6)


def test_discordancy_is_lmomrfas():
    found = discordancy(validation("cascades_lmoments.csv")[["t", "t_3", "t_4"]].to_numpy())
    np.testing.assert_allclose(found[[0, 5, 18]], [0.5974992, 2.633537, 0.3758138], 1e-5)


def test_the_diagram_shows_each_site(uneven):
    ax, ratios = pe.plot_lmoments(uneven), pe.lmoments(uneven)[["t3", "t4"]]
    shown = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    np.testing.assert_allclose(shown["Sites"].get_xydata(), ratios)
    assert {"GEV", "GLO", "GNO"} <= set(shown)
    plt.close("all")


def test_too_few_values_are_named(uneven):
    with pytest.raises(ValueError, match="4 or more"):
        pe.lmoments([1.5, 2.5, 4.0])
    with pytest.warns(pe.DataWarning, match="station c"):
        pe.lmoments(uneven.iloc[2:])


def test_sites_are_not_pooled_in_silence(uneven):
    dated = uneven.assign(year=1980 + uneven.groupby("station").cumcount())
    series = dated.set_index(["station", "year"])["flow"]
    pd.testing.assert_frame_equal(pe.lmoments(series), pe.lmoments(uneven))
    assert pe.lmoments(series.loc[["a"]])["n"] == 40
    with pytest.warns(pe.DataWarning, match="site='burn'"):
        pe.lmoments(series.rename_axis(["burn", "year"]))
    assert list(pe.lmoments(series.rename_axis(["burn", "year"]), site="burn")["n"]) == [40, 17, 5]
    with pytest.raises(ValueError, match="melt"):
        pe.lmoments(series.unstack("station"))
