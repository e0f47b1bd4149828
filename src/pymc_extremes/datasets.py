"""Real records that ship with the package, for examples and tests."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_extremes.messages import unknown

__all__ = ["available", "load"]


_PACKAGE = Path(__file__).resolve().parent
# A wheel carries its own copy; an editable install reads the checkout's.
_FOLDER = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parents[1] / "data"


def _index() -> dict[str, dict[str, Any]]:
    return tomllib.loads((_FOLDER / "index.toml").read_text(encoding="utf-8"))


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
    if name not in (index := _index()):
        raise unknown("data set", name, index)
    table = pd.read_csv(_FOLDER / f"{name}.csv")
    if "date" in table:
        table["date"] = pd.to_datetime(table["date"], format="%Y-%m-%d")
    table.attrs.update(index[name])
    return table


def available() -> pd.DataFrame:
    """List the bundled records.

    Returns
    -------
    pandas.DataFrame
        One row a record, with ``name``, ``description``, ``units`` (empty where the source does
        not state them) and ``credit``.
    """
    table = pd.DataFrame([{"name": name, **about} for name, about in _index().items()])
    return table.assign(units=[", ".join(sorted(set(units.values()))) for units in table["units"]])
