"""Peaks over a threshold, and the time for which they were watched."""

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.prepare.request import Request
from pymc_extremes.model.prepare.rows import (
    check_values,
    complete_rows,
    covariate_frame,
    label_by_year,
    refuse_missing_code,
)
from pymc_extremes.model.tables import join, numbers
from pymc_extremes.records import Peaks


def as_peaks(table: pd.DataFrame, name: str, request: Request) -> Peaks:
    threshold, years = request.threshold, request.years_observed
    if threshold is None or years is None or not (np.isfinite(threshold) and 0 < years < np.inf):
        raise ValueError(
            f'family="{request.family}" needs to know the threshold and how long it was watched. '
            "Pass pe.peaks_over_threshold(series, threshold), or for a list of peaks give "
            "threshold= and a positive years_observed=."
        )
    y = numbers(table[name])
    keep = complete_rows(table[[]], np.isnan(y), name)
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


def read_peaks(peaks: Peaks, request: Request) -> Observations:
    table, exposure = peaks.table, peaks.exposure
    span = np.zeros(len(table), dtype=int)
    if "year" in exposure:
        span = pd.Index(exposure["year"]).get_indexer(table["year"])
        table, exposure = table.set_index("time", drop=False), label_by_year(exposure)
    rows = exposure if request.family == "pp" else table
    frame = covariate_frame(join(rows, request.covariates), request.columns)
    if (gaps := frame.isna().any(axis=1)).any():
        raise ValueError(
            f"A covariate is missing at {frame.index[gaps][0]}, and dropping peaks would distort "
            "their rate. Supply it, or cut that time from the series."
        )
    y = request.sign * numbers(table["value"])
    refuse_missing_code(request.sign * y, "The list of peaks")
    check_values(y)
    threshold, years = request.sign * float(peaks.threshold), exposure["years"].to_numpy(float)
    return Observations(y, y, table.index, frame, threshold=threshold, years=years, span=span)
