"""Maxima that are known only within bounds: censored values and historical floods."""

import numpy as np
import pandas as pd

from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.historical import Historical, rows_of
from pymc_extremes.records.request import Request
from pymc_extremes.records.tables import column, join, numbers
from pymc_extremes.records.wording import counted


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


def check_historic_flags(table: pd.DataFrame, name: str, request: Request, gate: Gate) -> None:
    """Keep peaks that an agency marks as historic from passing as ordinary years."""
    flagged = np.zeros(len(table), dtype=bool)
    if "historic" in table and table["historic"].dtype.kind == "b":
        flagged |= table["historic"].to_numpy(dtype=bool, na_value=False)
    if "peak_cd" in table:
        flagged |= table["peak_cd"].astype(str).str.contains(r"\b7\b", na=False).to_numpy()
    if (flagged & table[name].notna().to_numpy()).any():
        raise ValueError(
            "Some peaks are marked as historic. They were recorded because they were large, so "
            "they are no ordinary years: remove those rows, and pass them as "
            "historical=pe.Historical(...)."
        )
    if flagged.any() and request.historical is None:
        message = (
            f"The fit leaves out {counted(flagged.sum(), 'historic peak')}. To use history, pass "
            "historical=pe.Historical(threshold, years, floods)."
        )
        gate.findings.append(Finding("unused history", message))


def history(table: pd.DataFrame, gauged: np.ndarray, request: Request) -> list[pd.DataFrame]:
    """The bounds and covariates of each historical period's years."""
    periods = request.historical or []
    parts: list[pd.DataFrame] = []
    for period in [periods] if isinstance(periods, Historical) else periods:
        if request.blocks_per_year != 1:
            raise ValueError("Historical information is by year, so it needs annual maxima.")
        rows = rows_of(period, request.sign, dated=bool(request.columns))
        key = next(
            (c for c in (period.column, "water_year") if c in [*table, *table.index.names]), None
        )
        if "year" in rows:
            taken = [part["year"] for part in parts if "year" in part]
            taken += [column(table, key)[gauged]] if key else []
            if twice := sorted(set(rows["year"]) & {year for years in taken for year in years}):
                raise ValueError(
                    f"The historical period covers {twice[0]:g}, which is already in the record. "
                    "End it sooner, so that no year counts twice."
                )
            rows[key or period.column] = rows["year"]
        rows = join(rows, request.covariates)
        for name in request.columns:
            if name not in rows or rows[name].isna().any():
                raise ValueError(
                    f"The historical years have no {name}. Pass it for every year with "
                    "covariates=, or name the year's column with pe.Historical(column=...)."
                )
        parts.append(rows)
    return parts
