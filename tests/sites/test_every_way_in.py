"""One record gives the same findings and the same posterior, whichever way it comes in."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sites_support import assert_same_posterior
from support import gev_sample

import pymc_extremes as pe
from pymc_extremes.cli import main

QUIET = {"random_seed": 1, "progressbar": False}
# A way to spoil a record, with the status and the words that it must then get.
FAULTS = [
    (lambda y: y, "ok", None),
    (lambda y: np.sort(y), "running total", "running total"),
    (lambda y: y, "ok", None),
    (lambda y: np.r_[y[:-7], [y[0]] * 7], "many ties", "many ties"),
    (lambda y: y, "ok", None),
    (lambda y: np.r_[y[:-1], -9999], "missing-value code", "code for a missing value"),
]


def heard(function):
    """What a call returns, and all that it warns of or refuses."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pe.ExtremesWarning)
        try:
            result, refusal = function(), []
        except ValueError as error:
            result, refusal = None, [str(error)]
    return result, [str(w.message) for w in caught if w.category is pe.DataWarning] + refusal


@pytest.mark.parametrize("seed", range(len(FAULTS)))
def test_every_way_in_agrees(seed, tmp_path, capsys):
    rng, (spoil, status, words) = np.random.default_rng(seed), FAULTS[seed]
    count, minima, family = rng.integers(25, 70), seed % 3 == 1, ["gev", "gev", "lp3"][seed % 3]
    y = gev_sample(rng.uniform(-0.1, 0.2), count, seed, 300, 20) * 10.0 ** rng.integers(-2, 3)
    y = spoil(2 * y.max() - y if minima else y)
    years = 1900 + np.arange(count) + 9 * (np.arange(count) > rng.integers(count))  # one gap
    name = rng.choice(["flow", "historical peak", "sigma", "y"])
    options = {"minima": minima, "family": family, **QUIET}
    table = pd.DataFrame({"year": years, name: y})
    labels = [f"historical {i}" for i in rng.permutation(count)]
    grid = xr.DataArray([y, np.full(count, np.nan)], {"year": years}, ("cell", "year"), name)
    ways = [
        lambda: pe.fit(y, **options),
        lambda: pe.fit(pd.Series(y, labels, name=name), **options),
        lambda: pe.fit(table.sample(frac=1, random_state=seed), f"`{name}` ~ 1", **options),
        lambda: pe.fit(grid[0], **options),
    ]
    fits, findings = zip(*map(heard, ways), strict=True)
    table.to_csv(tmp_path / "record.csv", index=False)
    flags = ["--family", family, "--seed", "1", *["--minima"] * minima, "--out", str(tmp_path)]
    with warnings.catch_warnings():
        warnings.simplefilter("always", pe.ExtremesWarning)
        refused = main(["fit", str(tmp_path / "record.csv"), *flags])
    printed = " ".join(" ".join(capsys.readouterr()).split())
    sites, _ = heard(lambda: pe.fit_sites(grid, "year", [10, 100], **options))

    assert sites["status"].values.tolist() == [status, "masked"]
    # Values without times may have been sorted by size, so their order is not judged.
    dated = findings[2:] if status == "running total" else findings
    assert all([words in text for text in found] == [True] * bool(words) for found in dated)
    assert all((other in printed) == (other == words) for _, _, other in FAULTS if other)
    if status == "missing-value code":
        assert refused and not any(fits) and sites["return_level"].isnull().all()
        return
    # A doubt on what a row is would not travel with levels.csv, so the command stops at it.
    saved = list(map(pe.load, tmp_path.glob("*.nc")))
    assert (refused, len(saved)) == ((2, 0) if status == "running total" else (0, 1))
    for fit in (*fits, *saved):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if words else "error", pe.ModelWarning)
            assert_same_posterior(sites.isel(cell=0), fit)


def test_a_table_of_minima_is_not_fitted_as_maxima_in_silence():
    days = pd.date_range("1981", "2010-12-31")
    flows = np.random.default_rng(1).lognormal(3, 0.3, (2, len(days)))
    lows = [pe.block_maxima(pd.Series(flow, days), minima=True) for flow in flows]
    table = pd.concat(low.table.assign(site=site) for site, low in enumerate(lows))
    ways = [
        lambda **sign: pe.Model(lows[0].table, **sign),
        lambda **sign: pe.Model(lows[0].table["value"], **sign),
        lambda **sign: pe.Model(lows[0].table[["value"]].add_prefix("low_"), **sign),
        lambda **sign: pe.fit_sites(table, "year", site="site", **sign, **QUIET),
    ]
    for way in ways:
        with pytest.warns(pe.DataWarning, match="extracted as minima"):
            way()
    for way in ways:
        assert heard(lambda way=way: way(minima=True))[1] == []
    turned = -lows[0].table["value"]
    turned.attrs.clear()
    assert heard(lambda: pe.Model(turned))[1] == []
    assert_same_posterior(ways[-1](minima=True).sel(site=0), pe.fit(lows[0], **QUIET))
