"""Block maxima, with censored values and historical floods."""

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.model.historical import Historical
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.prepare.request import Request
from pymc_extremes.model.prepare.rows import (
    check_values,
    complete_rows,
    covariate_frame,
    refuse_missing_code,
)
from pymc_extremes.model.tables import column, join, numbers
from pymc_extremes.records.wording import counted


def _bounds(table: pd.DataFrame, name: str, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Bounds in the user's sign; a row with no information has (-inf, inf)."""
    y = numbers(table[name])
    refuse_missing_code(y, name)
    names = request.bounds or [
        c if c in table else None for c in (f"{name}_lower", f"{name}_upper")
    ]
    lower, upper = (
        np.full(len(y), end) if c is None else numbers(column(table, c), allow_infinite=True)
        for c, end in zip(names, (-np.inf, np.inf), strict=True)
    )
    lower, upper = (
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
    )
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
        warn(
            f"{(bounded & np.isnan(y)).sum()} rows have no {name}, but have bounds in "
            f"{' or '.join(filter(None, names))}: they enter the fit as censored values.",
            DataWarning,
        )
    lower, upper = np.where(np.isnan(y), lower, y), np.where(np.isnan(y), upper, y)
    refuse_missing_code(np.r_[lower, upper], f"A bound on {name}")
    return lower, upper


def _check_historic_flags(table: pd.DataFrame, name: str, request: Request) -> None:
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
        warn(
            f"The fit leaves out {counted(flagged.sum(), 'historic peak')}. To use history, pass "
            "historical=pe.Historical(threshold, years, floods).",
            DataWarning,
        )


def _history(table: pd.DataFrame, gauged: np.ndarray, request: Request) -> list[pd.DataFrame]:
    periods = request.historical or []
    parts: list[pd.DataFrame] = []
    for period in [periods] if isinstance(periods, Historical) else periods:
        if request.blocks_per_year != 1:
            raise ValueError("Historical information is by year, so it needs annual maxima.")
        rows = period._rows(request.sign, dated=bool(request.columns))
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


def read_maxima(table: pd.DataFrame, name: str, request: Request) -> Observations:
    _check_historic_flags(table, name, request)
    lower, upper = np.sort(request.sign * np.array(_bounds(table, name, request)), axis=0)
    frame = covariate_frame(join(table, request.covariates), request.columns)
    keep = complete_rows(frame, np.isinf(lower) & np.isinf(upper), name)
    lower, upper, frame = lower[keep], upper[keep], frame[keep]
    for rows in _history(table, keep, request):
        lower, upper = np.r_[lower, rows["lower"]], np.r_[upper, rows["upper"]]
        frame = pd.concat([frame.set_axis(frame.index.map(str)), rows[list(request.columns)]])
    check_values((lower + upper)[np.isfinite(lower) & np.isfinite(upper)] / 2)
    return Observations(lower, upper, frame.index, frame)
