"""Historical periods for peaks: more observed time, in which only the largest were noticed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.historical import (
    Historical,
    as_periods,
    dated_years,
    flood_bounds,
    split_floods,
)
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.admitted.stretches import Covariates
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.wording import listed

_WHOLE = 0.99  # of a year: with so much of it gauged, history has nothing to add


def _ungauged(record: Observations, years: np.ndarray) -> pd.Series:
    """How much of each year the gauge did not see."""
    assert record.exposure is not None
    time = record.exposure
    if "year" not in time.frame:
        return pd.Series(1.0, years)
    seen = pd.Series(time.years).groupby(time.frame["year"]).sum().reindex(years, fill_value=0)
    return (1 - seen)[seen < _WHOLE]


def _period(
    record: Observations, period: Historical, request: Request, gate: Gate
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A period's spans of time, and its floods with the span of each."""
    sign, (by_year, undated) = request.sign, split_floods(period)
    if not np.isfinite(period.threshold) or sign * period.threshold < record.threshold:
        raise ValueError(
            f"The perception threshold {period.threshold:g} is short of the threshold of the "
            f"peaks, {sign * record.threshold:g}, where the model says nothing. Raise it to that, "
            "and list the floods beyond it."
        )
    years = dated_years(period)
    if len(record.frame.columns) and (undated or not len(years)):
        raise ValueError(
            "With covariates, historical information needs dates: give years=(first, last) and "
            "floods={year: value}."
        )
    left = _ungauged(record, years) if len(years) else pd.Series([float(np.sum(period.years))])
    gauged = record.year if record.year is not None else np.empty(0)
    noticed = set(gauged[: len(gauged)][record.upper[: len(gauged)] >= sign * period.threshold])
    if twice := [year for year in by_year if year not in left.index or year in noticed]:
        if set(twice) - noticed:
            raise ValueError(
                f"The historical flood of {min(set(twice) - noticed)} falls in a gauged year whose "
                "peaks are all short of the perception threshold. Remove one of the two."
            )
        message = f"The historical flood of {listed(twice)} is taken to be the gauged peak."
        gate.findings.append(Finding("history", message))
    floods = {year: flood for year, flood in by_year.items() if year not in twice}
    spans = pd.DataFrame({"year": left.index, "_years": left.to_numpy()})
    span = left.index.get_indexer(list(floods))
    labels = [f"historical {year}" for year in floods]
    if not len(record.frame.columns):  # so that the years are all alike
        spans = pd.DataFrame({"year": [np.nan], "_years": [left.sum()]})[: len(left)]
        span = np.zeros(len(floods) + len(undated), int)
        labels += [f"historical #{i + 1}" for i in range(len(undated))]
    if not len(spans) and len(undated):
        raise ValueError(f"Every year of the historical period {period.years} is gauged.")
    bounds = [flood_bounds(period, flood, sign) for flood in (*floods.values(), *undated)]
    rows = pd.DataFrame(bounds, labels, ["lower", "upper"], float).assign(span=span)
    if (rows["lower"] < sign * period.threshold).any():
        raise ValueError(
            f"A historical flood has a bound short of the perception threshold {period.threshold:g}"
            ", so it is not known to have passed it. Narrow its bounds, or move the threshold."
        )
    return spans.assign(_perceived=sign * period.threshold), rows


def with_history(
    record: Observations, request: Request, covariates: Covariates, gate: Gate, by_time: bool
) -> Observations:
    """Add each period's time and floods. A year that the gauge saw in part counts once."""
    time, columns = record.exposure, list(record.frame)
    assert time is not None and record.years is not None and record.span is not None
    if time.sites or record.thresholds:
        raise ValueError(
            "Historical floods are those of one site, beside one threshold. Fit that site's peaks "
            "alone, over a threshold that does not vary."
        )
    parts, spans = [], pd.DataFrame()
    for period in as_periods(request.historical):
        own, rows = _period(record, period, request, gate)
        parts.append(rows.assign(span=rows["span"] + len(spans)))
        spans = pd.concat([spans, own], ignore_index=True)
    floods, spans = pd.concat(parts), covariates.joined(spans)
    for name in (name for name in columns if name not in spans or spans[name].hasnans):
        raise ValueError(
            f"The historical years have no {name}. Pass it for every year with covariates=; a "
            "covariate that changes within the year cannot go with history."
        )
    if not len(spans):
        return record
    names = [f"historical {year:.0f}" if year == year else "historical" for year in spans["year"]]
    spans, each, span = spans.set_axis(names), np.arange(len(spans)), floods["span"].to_numpy(int)
    count, years, perceived = len(record.lower), spans["_years"], spans["_perceived"].to_numpy()
    first_row, first_cell = len(record.frame), len(time.cells)

    def longer(values: np.ndarray | None, more: np.ndarray) -> np.ndarray | None:
        return None if values is None else np.r_[values, more]

    exposure = replace(
        time,
        frame=pd.concat([time.frame, spans.reindex(columns=time.frame.columns)], ignore_index=True),
        years=np.r_[time.years, years],
        span=np.r_[time.span, len(record.years) + each],
        cell=np.r_[time.cell, first_cell + each],
        cells=pd.concat([time.cells, spans[list(time.cells)]]),
        cell_of_peak=np.r_[time.cell_of_peak, first_cell + span],
        share=np.r_[time.share, 0 * each],
        month=longer(time.month, 0 * each),
        month_of_peak=longer(time.month_of_peak, 0 * span),
        unweighted=longer(time.unweighted, years),
        worth=longer(time.worth, 0 * span),
        perceived=np.r_[np.full(first_cell, -np.inf), perceived],
        law_rows=np.r_[np.arange(first_cell) * by_time, first_row + each],
    )
    rows = np.arange(count) if record.rows is None else record.rows
    return replace(
        record,
        lower=np.r_[record.lower, floods["lower"]],
        upper=np.r_[record.upper, floods["upper"]],
        labels=record.labels.map(str).append(floods.index),
        frame=pd.concat([record.frame.set_axis(record.frame.index.map(str)), spans[columns]]),
        years=np.r_[record.years, years],
        span=np.r_[record.span, len(record.years) + span],
        rows=np.r_[rows, first_row + span],
        year=longer(record.year, np.full(len(span), np.nan)),
        historical=np.arange(count + len(span)) >= count,
        cluster=None
        if record.cluster is None
        else np.r_[record.cluster.astype(object), floods.index],
        exposure=exposure,
        starts=np.r_[np.full(count, record.threshold), perceived[span]],
    )
