"""What the benchmarks share."""

from pathlib import Path

import pandas as pd

import pymc_extremes as pe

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
