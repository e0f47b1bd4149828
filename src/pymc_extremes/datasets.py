"""Real records that ship with the package, for examples and tests."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pymc_extremes.messages import unknown

__all__ = ["available", "load"]


class _Record(NamedTuple):
    description: str
    units: dict[str, str]
    credit: str


_RANKS_IN_CM = {f"r{rank}": "cm" for rank in range(1, 11)}
_RECORDS = {
    "dover_harwich": _Record(
        "Annual maximum sea levels at Dover and Harwich, 1912-1992, with gaps",
        {},
        "Coles and Tawn (1990); R package evd",
    ),
    "fox": _Record(
        "Annual floods at two gauges on the Fox River, Wisconsin, 1918-1950",
        {"berlin_kcfs": "1000 cfs", "wrightstown_kcfs": "1000 cfs"},
        "Gumbel and Mustafi (1967); R package evd",
    ),
    "fremantle": _Record(
        "Annual maximum sea levels at Fremantle with the Southern Oscillation Index, "
        "86 years of 1897-1989",
        {"sea_level_m": "m"},
        "Coles (2001); OpenTURNS",
    ),
    "innsbruck_3day": _Record(
        "Overlapping 3-day precipitation totals at Innsbruck Airport, 2000-2013",
        {},
        "SYNOP reports via Ogimet; R package crch",
    ),
    "nidd_annual": _Record(
        "35 annual floods of the River Nidd, Yorkshire, sorted by size",
        {"peak_flow_m3s": "m3/s"},
        "R package evir",
    ),
    "nidd_thresh": _Record(
        "Undated peaks over 65 m3/s of the River Nidd at Hunsingore Weir, 1934-1969",
        {"peak_flow_m3s": "m3/s"},
        "R package evir",
    ),
    "ocmulgee": _Record(
        "Annual floods at two gauges on the Ocmulgee River, Georgia, 1910-1949",
        {"hawkinsville_kcfs": "1000 cfs", "macon_kcfs": "1000 cfs"},
        "Gumbel and Goldstein (1964); R package evd",
    ),
    "portpirie": _Record(
        "Annual maximum sea levels at Port Pirie, South Australia, 1923-1987",
        {"sea_level_m": "m"},
        "Tawn (1993) and Coles (2001); R package evd",
    ),
    "rain": _Record(
        "Undated daily rainfall in south-west England, 1914-1962",
        {"rain_mm": "mm"},
        "Coles and Tawn (1996); R package texmex",
    ),
    "sask": _Record(
        "48 annual floods of the North Saskatchewan River at Edmonton, sorted by size",
        {"peak_flow_kcfs": "1000 cfs"},
        "van Montfort (1970); R package evd",
    ),
    "uccle": _Record(
        "Annual rainfall maxima over four durations at Uccle, Belgium, 1938-1972",
        dict.fromkeys(["day_mm", "hour_mm", "ten_min_mm", "one_min_mm"], "mm"),
        "Sneyers (1977), Institut Royal Météorologique; R package evd",
    ),
    "venice": _Record(
        "The ten highest sea levels of each year in Venice, 1931-1981 (six in 1935)",
        _RANKS_IN_CM,
        "Smith (1986); R package evd",
    ),
    "venice2": _Record(
        "The ten highest sea levels of each year in Venice, 1887-2011 (fewer in some years)",
        _RANKS_IN_CM,
        "Smith (1986), provided by A. Davison; R package evd",
    ),
    "wavesurge": _Record(
        "Paired wave and surge heights off south-west England",
        {"wave_m": "m", "surge_m": "m"},
        "Coles (2001); OpenTURNS",
    ),
}


def _folder() -> Path:
    package = Path(__file__).resolve().parent
    # A wheel carries its own copy; an editable install reads the checkout's.
    return package / "_data" if (package / "_data").is_dir() else package.parents[1] / "data"


def load(name: str) -> pd.DataFrame:
    """Load a bundled record.

    Parameters
    ----------
    name : str
        One of the names that `available` lists.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. Its ``attrs`` hold ``description``, ``credit`` and ``units``, a dict of the
        columns whose unit is known.
    """
    if name not in _RECORDS:
        raise unknown("data set", name, _RECORDS)
    record = _RECORDS[name]
    table = pd.read_csv(_folder() / f"{name}.csv")
    if "date" in table:
        table["date"] = pd.to_datetime(table["date"], format="%Y-%m-%d")
    table.attrs.update(record._asdict(), units=dict(record.units))
    return table


def available() -> pd.DataFrame:
    """List the bundled records.

    Returns
    -------
    pandas.DataFrame
        One row a record, with ``name``, ``description``, ``units`` (empty where the source does
        not state them) and ``credit``.
    """
    rows = [
        (name, record.description, ", ".join(sorted(set(record.units.values()))), record.credit)
        for name, record in _RECORDS.items()
    ]
    return pd.DataFrame(rows, columns=["name", "description", "units", "credit"])
