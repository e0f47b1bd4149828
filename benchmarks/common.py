"""What the benchmarks share."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_extremes as pe
from pymc_extremes.families import gev

VALIDATION = Path(__file__).parents[2] / "shared" / "data" / "validation"
ANNUAL = {
    "portpirie": ["sea_level_m"],
    "fremantle": ["sea_level_m"],
    "dover_harwich": ["dover", "harwich"],
    "uccle": ["day_mm", "hour_mm", "ten_min_mm", "one_min_mm"],
    "nidd_annual": ["peak_flow_m3s"],
    "sask": ["peak_flow_kcfs"],
    "fox": ["berlin_kcfs", "wrightstown_kcfs"],
    "ocmulgee": ["hawkinsville_kcfs", "macon_kcfs"],
    "venice": ["r1"],
    "venice2": ["r1"],
}


def annual_series():
    """Every bundled series of annual maxima."""
    return {
        f"{name}.{column}": pe.datasets.load(name)[column].dropna().to_numpy(float)
        for name, columns in ANNUAL.items()
        for column in columns
    }


def validation(name):
    """A record that cannot ship with the project, or None where it is absent."""
    return pd.read_csv(VALIDATION / name) if VALIDATION.is_dir() else None


def timed(function):
    """Seconds taken, and the result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def gev_data(y):
    return {"values": y, "centre": np.median(y), "width": y.std()}


def gev_model(distribution, y):
    """One stationary model, with the same priors whoever supplies the GEV, and its data."""
    with pm.Model() as model:
        values, centre, width = (pm.Data(*item) for item in gev_data(y).items())
        mu, sigma = (
            pm.Normal("mu", centre, 10 * width),
            pm.LogNormal("sigma", pm.math.log(width), 1.5),
        )
        distribution("y", mu, sigma, pe.PCTail("xi", **gev.tail_prior[1]), observed=values)
    return model, gev_data(y)
