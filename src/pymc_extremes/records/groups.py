"""Rows of a table that have the same values, up to rounding."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

# Numbers closer than this share of their range are one value, as cos(2πt) is in every January.
ROUNDING = 1e-9


def distinct(labels: pd.Index | pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes and values: numbers, times and categories in their order, and names as they come."""
    has_order = labels.dtype.kind in "iufbmM" or isinstance(labels.dtype, pd.CategoricalDtype)
    codes, values = pd.factorize(labels, sort=has_order, use_na_sentinel=False)
    if labels.dtype.kind != "f" or len(values) < 2:
        return codes, values
    numbers = values.to_numpy(float)
    width = np.ptp(finite) if len(finite := numbers[np.isfinite(numbers)]) else 0.0
    new = np.r_[True, ~(np.diff(numbers) <= ROUNDING * width)]
    return (new.cumsum() - 1)[codes], values[new]


def grouped(frame: pd.DataFrame, names: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct value of some columns, and each row's group."""
    first, group = np.zeros(min(len(frame), 1), int), np.zeros(len(frame), int)
    for name in names:
        codes, values = distinct(frame[name])
        _, first, group = np.unique(
            group * len(values) + codes, return_index=True, return_inverse=True
        )
    return first, group


def matched(rows: pd.DataFrame, known: pd.DataFrame, names: Iterable[str]) -> np.ndarray:
    """For each row, the first of the `known` rows with its values in some columns, or else -1."""
    names = list(names)
    if not set(names) <= set(known):
        return np.full(len(rows), -1)
    first, group = grouped(pd.concat([known[names], rows[names]]), names)
    found = first[group[len(known) :]]
    return np.where(found < len(known), found, -1)
