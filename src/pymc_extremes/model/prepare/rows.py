"""Checks on values and covariates that every kind of record needs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.tables import column, numbers

MIN_VALUES = 5
_MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -99.99)


def is_constant(values: np.ndarray) -> bool:
    """Whether the values differ by no more than rounding."""
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())


def is_very_short(count: int, years: float) -> bool:
    """Whether levels would rest on the priors more than on the record."""
    return count < 10 or years < 5


def check_values(values: np.ndarray) -> None:
    """Refuse a record that cannot support a fit."""
    if len(values) < MIN_VALUES:
        raise ValueError(
            f"Only {len(values)} usable values, but a fit needs at least {MIN_VALUES}, and a "
            "useful one 20 or more. Use a longer record."
        )
    if is_constant(values):
        raise ValueError(
            "The values are constant, so no spread can be estimated. Check that this is the right "
            "column."
        )


def missing_code(values: np.ndarray) -> float | None:
    """A value that is far from the rest and is a common stand-in for a gap."""
    if not (values < -99).any():
        return None
    coded = np.isin(values, _MISSING_CODES)
    rest = values[~coded & np.isfinite(values)]
    if coded.any() and rest.size and values[coded].max() < rest.min() - 3 * np.ptp(rest):
        return float(values[coded][0])
    return None


def refuse_missing_code(values: np.ndarray, name: str) -> None:
    """Refuse values among which such a code stands."""
    if (code := missing_code(values)) is not None:
        raise ValueError(
            f"{name} holds {code:g}, which looks like a code for a missing value. Replace it with "
            f"NaN, or read the file with pe.read_table(path, missing={code:g})."
        )


def covariate_frame(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    frame = pd.DataFrame({name: column(table, name).array for name in columns}, index=table.index)
    for name, values in frame.items():
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            raise TypeError(
                f"{name} holds dates. Use a numeric column, such as data[{name!r}].dt.year."
            )
        numeric = pd.api.types.infer_dtype(values) in ("floating", "integer", "mixed-integer-float")
        if numeric and (values.dtype.kind not in "iu" or values.hasnans):
            frame[name] = numbers(values)
        if numeric:
            refuse_missing_code(frame[name].to_numpy(dtype=float), str(name))
    return frame


def complete_rows(frame: pd.DataFrame, missing: np.ndarray, name: str) -> np.ndarray:
    """Which rows to keep; the others are counted aloud."""
    gaps = {name: missing} | {str(key): values.isna().to_numpy() for key, values in frame.items()}
    dropped = np.any(list(gaps.values()), axis=0)
    if dropped.any():
        where = ", ".join(f"{gap.sum()} in {key}" for key, gap in gaps.items() if gap.any())
        warn(
            f"Dropped {dropped.sum()} of {dropped.size} rows with missing values ({where}).",
            DataWarning,
        )
    return ~dropped


def label_by_year(table: pd.DataFrame) -> pd.DataFrame:
    """Label rows by their year, where that tells them apart."""
    by_year = isinstance(table.index, pd.RangeIndex) or "rank" in table
    if by_year and "year" in table and table["year"].is_unique and not table["year"].hasnans:
        return table.set_axis(pd.Index(table["year"].to_numpy()))
    return table


def warn_if_doubtful(observations: Observations) -> None:
    count, values = len(observations.lower), observations.largest[observations.exact]
    years = observations.duration
    if is_very_short(count, years):
        warn(
            f"The record is very short ({count} values in {years:.3g} years), so its levels rest "
            "mostly on the priors. Use a longer one, or priors that you can defend.",
            DataWarning,
        )
    elif (
        len(values) > 100
        and max(np.mean(values == end) for end in (values.min(), values.max())) > 0.2
    ):
        warn(
            "Over a fifth of the values sit at one end of the range, as in a raw series with dry "
            "days. If it is one, take its extremes with pe.block_maxima; if they mark a detection "
            "limit, pass them as bounds=.",
            DataWarning,
        )
