"""Maxima that are known only within bounds."""

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.tables import column, numbers


def read_bounds(table: pd.DataFrame, name: str, request: Request, gate: Gate) -> np.ndarray:
    """Lower and upper bounds, with large as extreme; a row with no information has (-inf, inf)."""
    y = gate.column(table[name])
    names = request.bounds or [
        c if c in table else None for c in (f"{name}_lower", f"{name}_upper")
    ]
    given = np.full((3, len(y)), np.nan)
    given[2] = y  # a code among the bounds stands out against the values
    for side, key in enumerate(names):
        if key is not None:
            given[side] = numbers(column(table, key), allow_infinite=True)
    if any(names):
        given = gate.numbers(given, f"A bound on {name}", repeats=True)
    lower = np.where(np.isnan(given[0]), -np.inf, given[0])
    upper = np.where(np.isnan(given[1]), np.inf, given[1])
    bounded = np.isfinite(lower) | np.isfinite(upper)
    unclear = bounded & ~np.isnan(y) & ~((lower == y) & (upper == y))
    wrong = (lower > upper) | np.isposinf(lower) | np.isneginf(upper)
    if request.bounds and unclear.any():
        raise ValueError(
            f"Row {table.index[unclear][0]} has both a value and bounds. Set {name} to NaN where "
            "it is censored, and leave the bounds NaN where it is known."
        )
    if wrong.any():
        raise ValueError(f"Row {table.index[wrong][0]} has its lower bound above its upper bound.")
    if not request.bounds and (bounded & np.isnan(y)).any():
        message = (
            f"{(bounded & np.isnan(y)).sum()} rows have no {name}, but have bounds in "
            f"{' or '.join(filter(None, names))}: they enter the fit as censored values."
        )
        gate.findings.append(Finding("censored", message))
    return np.sort(request.sign * np.where(np.isnan(y), [lower, upper], y), axis=0)
