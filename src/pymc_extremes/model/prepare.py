"""Check the user's data, say what is left out, and return `Observations`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.model.historical import Historical
from pymc_extremes.model.observations import THRESHOLD_MODELS, Observations
from pymc_extremes.model.tables import as_table, column, join, numbers, units_of
from pymc_extremes.records import BlockMaxima, Peaks, refuse_raw_series

MIN_VALUES = 5
_MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -99.99)


@dataclass(frozen=True)
class Request:
    """What the user said about the data, beyond the data themselves."""

    family: str
    response: str | None
    columns: Sequence[str]  # the covariates that the formulas use
    minima: bool = False
    blocks_per_year: float = 1
    units: str | None = None
    bounds: tuple[str | None, str | None] | None = None
    historical: Historical | Sequence[Historical] | None = None
    covariates: Any = None
    threshold: float | None = None
    years_observed: float | None = None
    r: int | None = None

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1


def is_constant(values: np.ndarray) -> bool:
    """Whether the values differ by no more than rounding."""
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())


def check_values(values: np.ndarray) -> None:
    """Refuse a record that cannot support a fit."""
    if len(values) < MIN_VALUES:
        raise ValueError(
            f"Only {len(values)} usable values, but a fit needs at least {MIN_VALUES}, and a useful "
            "one 20 or more. Use a longer record."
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


def _frame(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    frame = pd.DataFrame({name: column(table, name).array for name in columns}, index=table.index)
    for name, values in frame.items():
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            raise TypeError(f"{name} holds dates. Use a numeric column, such as data[{name!r}].dt.year.")
        if values.dtype.kind == "f" or pd.api.types.infer_dtype(values) in ("floating", "integer", "mixed-integer-float"):
            if values.dtype.kind != "i" or values.hasnans:
                frame[name] = numbers(values)
    return frame


def _complete(frame: pd.DataFrame, missing: np.ndarray, name: str) -> np.ndarray:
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


def _response(table: pd.DataFrame, default: str | None, request: Request) -> str:
    name = request.response or default
    if name is None:
        raise ValueError(
            f"The data have several columns ({', '.join(table.columns)}). Name the response in the "
            f'formula, as in "{table.columns[-1]} ~ 1".'
        )
    if name not in table:
        raise unknown("column", name, table.columns)
    return name


def _bounds(table: pd.DataFrame, name: str, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Bounds in the user's sign; a row with no information has (-inf, inf)."""
    y = numbers(table[name])
    if (code := missing_code(y)) is not None:
        raise ValueError(
            f"{name} holds {code:g}, which looks like a code for a missing value. Replace it with "
            f"NaN, or read the file with pe.read_table(path, missing={code:g})."
        )
    names = request.bounds or [c if c in table else None for c in (f"{name}_lower", f"{name}_upper")]
    lower, upper = (
        np.full(len(y), end) if c is None else numbers(column(table, c), allow_infinite=True)
        for c, end in zip(names, (-np.inf, np.inf), strict=True)
    )
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    unclear = bounded & ~np.isnan(y) & ~((lower == y) & (upper == y))
    wrong = (lower > upper) | np.isposinf(lower) | np.isneginf(upper)
    if request.bounds and unclear.any():
        raise ValueError(
            f"Row {table.index[unclear][0]} has both a value and bounds. Set {name} to NaN where it "
            "is censored, and leave the bounds NaN where it is known."
        )
    if wrong.any():
        raise ValueError(f"Row {table.index[wrong][0]} has its lower bound above its upper bound.")
    if not request.bounds and (bounded & np.isnan(y)).any():
        warn(
            f"{(bounded & np.isnan(y)).sum()} rows have no {name}, but have bounds in "
            f"{' or '.join(filter(None, names))}: they enter the fit as censored values.",
            DataWarning,
        )
    return np.where(np.isnan(y), lower, y), np.where(np.isnan(y), upper, y)


def _check_historic_flags(table: pd.DataFrame, name: str, request: Request) -> None:
    flagged = np.zeros(len(table), dtype=bool)
    if "historic" in table and table["historic"].dtype.kind == "b":
        flagged |= table["historic"].to_numpy(dtype=bool, na_value=False)
    if "peak_cd" in table:
        flagged |= table["peak_cd"].astype(str).str.contains(r"\b7\b", na=False).to_numpy()
    if (flagged & table[name].notna().to_numpy()).any():
        raise ValueError(
            "Some peaks are marked as historic. They were recorded because they were large, so they "
            "are no ordinary years: remove those rows, and pass them as historical=pe.Historical(...)."
        )
    if flagged.any() and request.historical is None:
        warn(
            f"{flagged.sum()} historic peaks are not in the fit. To use them, pass "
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
        key = next((c for c in (period.column, "water_year") if c in [*table, *table.index.names]), None)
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
                    f"The historical years have no {name}. Pass it for every year with covariates=, "
                    "or name the year's column with pe.Historical(column=...)."
                )
        parts.append(rows)
    return parts


def _maxima(table: pd.DataFrame, name: str, request: Request) -> Observations:
    _check_historic_flags(table, name, request)
    lower, upper = np.sort(request.sign * np.array(_bounds(table, name, request)), axis=0)
    frame = _frame(join(table, request.covariates), request.columns)
    keep = _complete(frame, np.isinf(lower) & np.isinf(upper), name)
    lower, upper, frame = lower[keep], upper[keep], frame[keep]
    for rows in _history(table, keep, request):
        lower, upper = np.r_[lower, rows["lower"]], np.r_[upper, rows["upper"]]
        frame = pd.concat([frame.set_axis(frame.index.map(str)), rows[list(request.columns)]])
    check_values((lower + upper)[np.isfinite(lower) & np.isfinite(upper)] / 2)
    return Observations(lower, upper, frame.index, frame)


def _ranked(data: Any, request: Request) -> tuple[pd.DataFrame, list[str]]:
    """A table with a row for each block, and its columns of ranked values."""
    if isinstance(data, BlockMaxima):
        long = data.table if "rank" in data.table else data.table.assign(rank=1)
        wide = long.pivot(index="block", columns="rank", values="value").add_prefix("r")
        table = long[long["rank"] == 1].join(wide, on="block")
        return _by_year(table), list(wide.columns)
    if not isinstance(data, pd.DataFrame):
        if np.ndim(data) != 2:
            raise ValueError(
                'family="rlargest" needs several values a block: pass pe.block_maxima(series, r=5), '
                "or a table with the columns r1, r2, ..."
            )
        data = pd.DataFrame(np.ma.filled(np.ma.asarray(data, dtype=float), np.nan))
    table = as_table(data)[0]
    prefix = re.escape(request.response) if request.response else "r"
    ranks = [c for c in table if re.fullmatch(rf"{prefix}_?\d+", c)] or [c for c in table if c.isdigit()]
    if not ranks:
        raise ValueError(
            'family="rlargest" reads the columns r1, r2, ..., or level1, level2, ... with the '
            f'formula "level ~ 1". The data have: {", ".join(table.columns)}.'
        )
    return table, sorted(ranks, key=lambda c: int(re.findall(r"\d+", c)[-1]))


def _rlargest(data: Any, request: Request) -> Observations:
    table, ranks = _ranked(data, request)
    r = len(ranks) if request.r is None else request.r
    if r not in range(1, len(ranks) + 1):
        raise ValueError(f"r is {r!r}, but it must be a whole number from 1 to {len(ranks)}.")
    values = request.sign * np.column_stack([numbers(table[c]) for c in ranks[: int(r)]])
    values = np.where(np.isnan(values), -np.inf, values)
    if (unordered := (values[:, 1:] > values[:, :-1]).any(axis=1)).any():
        raise ValueError(
            f"Block {table.index[unordered][0]} is out of order. Each row needs its most extreme "
            "value first, and any gaps last."
        )
    frame = _frame(join(table, request.covariates), request.columns)
    keep = _complete(frame, np.isinf(values[:, 0]), ranks[0])
    check_values(values[keep, 0])
    name, units = request.response or "y", units_of(table, ranks[0])
    return Observations(values[keep], values[keep], frame.index[keep], frame[keep], name, units)


def _as_peaks(table: pd.DataFrame, name: str, request: Request) -> Peaks:
    threshold, years = request.threshold, request.years_observed
    if threshold is None or years is None or not (np.isfinite(threshold) and 0 < years < np.inf):
        raise ValueError(
            f'family="{request.family}" needs to know the threshold and how long it was watched. '
            "Pass pe.peaks_over_threshold(series, threshold), or for a list of peaks give "
            "threshold= and a positive years_observed=."
        )
    y = numbers(table[name])
    keep = _complete(table[[]], np.isnan(y), name)
    beyond = keep & (request.sign * y > request.sign * threshold)
    if keep.any() and not beyond.any():
        raise ValueError(
            f"No value is beyond the threshold {threshold:g}: the most extreme is "
            f"{request.sign * np.nanmax(request.sign * y):g}. Choose another threshold."
        )
    if beyond.sum() < keep.sum():
        warn(f"Left out {keep.sum() - beyond.sum()} values not beyond the threshold.", DataWarning)
    if request.family == "pp" and request.columns:
        raise ValueError(
            "A point process with covariates needs them for the years without peaks too. Pass "
            "pe.peaks_over_threshold(series, threshold), with covariates= by year."
        )
    exposure = pd.DataFrame({"years": [years]})
    return Peaks(table[beyond].assign(value=y[beyond]), threshold, years, exposure)


def _peaks(peaks: Peaks, request: Request) -> Observations:
    table, exposure = peaks.table, peaks.exposure
    span = np.zeros(len(table), dtype=int)
    if "year" in exposure:
        span = pd.Index(exposure["year"]).get_indexer(table["year"])
        table, exposure = table.set_index("time", drop=False), _by_year(exposure)
    rows = exposure if request.family == "pp" else table
    frame = _frame(join(rows, request.covariates), request.columns)
    if (gaps := frame.isna().any(axis=1)).any():
        raise ValueError(
            f"A covariate is missing at {frame.index[gaps][0]}, and dropping peaks would distort "
            "their rate. Supply it, or cut that time from the series."
        )
    y = request.sign * numbers(table["value"])
    check_values(y)
    threshold, years = request.sign * float(peaks.threshold), exposure["years"].to_numpy(float)
    return Observations(y, y, table.index, frame, threshold=threshold, years=years, span=span)


def _by_year(table: pd.DataFrame) -> pd.DataFrame:
    """Label rows by their year, where that tells them apart."""
    by_year = isinstance(table.index, pd.RangeIndex) or "rank" in table
    if by_year and "year" in table and table["year"].is_unique and not table["year"].hasnans:
        return table.set_axis(pd.Index(table["year"].to_numpy()))
    return table


def _inherit(data: BlockMaxima | Peaks, request: Request) -> Request:
    """Take over what extraction learned, and refuse to be told otherwise."""
    per_year = data.blocks_per_year if isinstance(data, BlockMaxima) else 1
    clashes = {
        "minima": request.minima and not data.minima,
        "blocks_per_year": request.blocks_per_year not in (1, per_year),
        "threshold": request.threshold not in (None, getattr(data, "threshold", None)),
        "years_observed": request.years_observed not in (None, getattr(data, "years_observed", None)),
    }
    for name in (name for name, clash in clashes.items() if clash):
        raise ValueError(f"{name}= disagrees with the extracted data. Set it in the extraction.")
    if request.response not in (None, "value", data.name):
        raise unknown("response", request.response, dict.fromkeys(["value", data.name]))
    if isinstance(data, Peaks) != (request.family in THRESHOLD_MODELS):
        raise ValueError(
            'Peaks over a threshold need family="gpd" or "pp".'
            if isinstance(data, Peaks)
            else f'family="{request.family}" needs pe.peaks_over_threshold, not block maxima.'
        )
    if isinstance(data, BlockMaxima) and data.r > 1 and request.family != "rlargest":
        raise ValueError(f'These are the {data.r} largest of each block: use family="rlargest".')
    return replace(request, minima=data.minima, blocks_per_year=per_year, response="value")


def _check_options(request: Request) -> None:
    is_peaks, is_ranked = request.family in THRESHOLD_MODELS, request.family == "rlargest"
    if not 0 < request.blocks_per_year < np.inf:
        raise ValueError(f"blocks_per_year is {request.blocks_per_year}, but it must be positive.")
    if request.bounds is not None and (isinstance(request.bounds, str) or len(request.bounds) != 2):
        raise ValueError('bounds names two columns, as in ("lower", "upper") or (None, "upper").')
    misplaced = {
        "bounds": request.bounds is not None and (is_peaks or is_ranked),
        "historical": request.historical is not None and (is_peaks or is_ranked),
        "threshold": request.threshold is not None and not is_peaks,
        "years_observed": request.years_observed is not None and not is_peaks,
        "blocks_per_year": request.blocks_per_year != 1 and is_peaks,
        "r": request.r is not None and not is_ranked,
    }
    for name in (name for name, wrong in misplaced.items() if wrong):
        raise ValueError(f'{name}= does not apply to family="{request.family}". Leave it out.')


def prepare(data: Any, request: Request) -> Observations:
    """Validate the data and put them in the form that the family's likelihood needs."""
    _check_options(request)
    extracted = isinstance(data, BlockMaxima | Peaks)
    request = _inherit(data, request) if extracted else request
    if isinstance(data, Peaks):
        found = _peaks(data, request)
    elif request.family == "rlargest":
        found = _rlargest(data, request)
    else:
        table, default = (data.table, None) if extracted else as_table(data)
        name = _response(table, default, request)
        if request.family in THRESHOLD_MODELS:
            found = _peaks(_as_peaks(table, name, request), request)
        else:
            if not extracted:
                refuse_raw_series(data, request.blocks_per_year)
            found = _maxima(_by_year(table), name, request)
        found = replace(found, name=name, units=units_of(table, name))
    if extracted:
        found = replace(found, name=data.name, units=data.units)
    return replace(
        found,
        units=request.units or found.units,
        sign=request.sign,
        blocks_per_year=float(request.blocks_per_year),
    )
