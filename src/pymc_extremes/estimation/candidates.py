"""Candidate thresholds for a record, and its peaks at the mildest of them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pymc_extremes.messages import ExtremesWarning
from pymc_extremes.model.quantile import Quantile
from pymc_extremes.records import Peaks, peaks_over_threshold
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.extraction.cuts import as_probability
from pymc_extremes.records.extraction.thresholds import as_thresholds
from pymc_extremes.records.gate import admit_series
from pymc_extremes.records.listed import lists_peaks

# The mildest default candidate of a series leaves so many peaks a year, within these counts. More
# would merge storms or reach into ordinary weather, and a list of peaks has the same upper limit.
_A_YEAR, _FEWEST_AT_MILDEST, _MOST_AT_MILDEST = 8, 200, 1000
# The most extreme leaves this share of them. They are the peaks on which all candidates are scored.
_SHARE_AT_HIGHEST, _FEWEST_AT_HIGHEST = 0.1, 15
_FEWEST = 8  # beyond any candidate, since a law of two parameters is fitted without one of them
_SHARES = (0.05, 0.1, 0.2, 0.5)  # of a series' values, tried in turn until they give enough peaks


def _oriented(peaks: Peaks) -> np.ndarray:
    return (-1 if peaks.minima else 1) * peaks.table["value"].to_numpy(float)


def _check_one_series(peaks: Peaks) -> Peaks:
    if peaks.sites or np.ndim(peaks.threshold):
        raise ValueError(
            "A threshold is chosen as one number for one series. Pass one site at a time, or use "
            'a quantile such as "98%", which is found for each site and can follow the season.'
        )
    return peaks


def _trials(data: Any, listed: bool, options: Mapping[str, Any]) -> list[Any]:
    """Ever milder thresholds for a series; for a list of peaks, its mildest value."""
    minima = bool(options.get("minima"))
    if not listed:
        return [f"{share if minima else 1 - share:.0%}" for share in _SHARES]
    column, time, missing = map(options.get, ("column", "time", "missing"))
    values = admit_series(data, column, time, minima, missing)
    return [values.max() if minima else values.min()]


def _pool(data: Any, options: Mapping[str, Any]) -> np.ndarray:
    """The oriented peaks among which the default candidates lie, from the most extreme down."""
    if isinstance(data, Peaks):
        return np.sort(_oriented(data))[::-1][: _MOST_AT_MILDEST + 1]
    stated = options.get("years_observed") is not None or options.get("rate") is not None
    listed = (stated or lists_peaks(data)) and options.get("run") is None
    found = np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtremesWarning)  # the last extraction gives them
        for threshold in _trials(data, listed, options):
            peaks = peaks_over_threshold(data, threshold, **options)
            wanted = np.clip(_A_YEAR * peaks.years_observed, _FEWEST_AT_MILDEST, _MOST_AT_MILDEST)
            if len(_check_one_series(peaks).table) <= len(found):  # storms have begun to merge
                break
            if len(found := _oriented(peaks)) > wanted:
                break
    return np.sort(found)[::-1][: _MOST_AT_MILDEST + 1 if listed else int(wanted) + 1]


def _spread(pool: np.ndarray, count: int) -> np.ndarray:
    """Candidates that are evenly spaced in their number of peaks, and never a recordable value."""
    fewest, distinct = max(_FEWEST_AT_HIGHEST, _SHARE_AT_HIGHEST * len(pool)), np.unique(pool)
    if len(pool) <= 2 * fewest or len(distinct) < 2:
        raise ValueError(
            f"{len(pool)} peaks, with {len(distinct)} distinct values, are too few to choose a "
            "threshold. Use them all, or pass thresholds=."
        )
    below = pool[np.linspace(len(pool) - 1, fewest, count).round().astype(int)]
    # Twelve digits shed the rounding of the sum, so that a threshold prints as it is.
    levels = np.unique([float(f"{x:.12g}") for x in below + np.diff(distinct).min() / 2])
    return levels[(pool > levels[:, None]).sum(axis=1) >= _FEWEST]


def _in_units(data: Any, threshold: Any, options: Mapping[str, Any]) -> Any:
    """A candidate as a number, if it is given as a quantile."""
    if not isinstance(threshold, Quantile) and as_probability(threshold) is None:
        return threshold
    if isinstance(data, Peaks):
        raise ValueError("Quantiles need the series itself. For peaks, give thresholds as numbers.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtremesWarning)  # the last extraction gives them
        return _check_one_series(peaks_over_threshold(data, threshold, **options)).threshold


def candidates(data: Any, thresholds: Any, options: Mapping[str, Any]) -> tuple[Peaks, np.ndarray]:
    """The peaks, and the oriented candidates from the mildest up.

    Storms are formed once, at the mildest, so that all the candidates describe the same events.
    """
    if isinstance(data, Peaks):
        for name in (name for name, value in options.items() if value is not None):
            raise ValueError(f"These are peaks already. Give {name}= where they are extracted.")
        _check_one_series(data)
    sign = -1 if (data.minima if isinstance(data, Peaks) else options.get("minima")) else 1
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(thresholds, Integral):
        levels = _spread(_pool(data, options), max(int(thresholds), 0))
    else:
        given = np.atleast_1d(np.asarray(thresholds, dtype=object))
        levels = np.unique(sign * as_thresholds([_in_units(data, u, options) for u in given]))
    if len(levels) < 2:
        raise ValueError("thresholds must give two or more candidates: their number, or a list.")
    peaks = (
        data if isinstance(data, Peaks) else peaks_over_threshold(data, sign * levels[0], **options)
    )
    if levels[0] < sign * _check_one_series(peaks).threshold:
        raise ValueError(
            f"The peaks are beyond {peaks.threshold:g}, so they say nothing of the threshold "
            f"{sign * levels[0]:g}. Pass the series itself."
        )
    if (count := np.sum(_oriented(peaks) > levels[-1])) < _FEWEST:
        raise ValueError(
            f"Only {count} peaks are beyond the threshold {sign * levels[-1]:g}, and each "
            f"candidate needs {_FEWEST}. Leave out the most extreme thresholds."
        )
    return peaks, levels


def beyond(record: Observations, level: float, largest: bool = True) -> Observations:
    """The record that a more extreme threshold leaves, with or without its largest peak."""
    keep = record.lower > level
    if (~keep & (record.upper > level)).any():
        raise ValueError(
            f"A censored peak may lie on either side of the threshold "
            f"{record.scale.to_user(level):g}. Pass thresholds= that are short of its bounds."
        )
    keep[record.lower.argmax()] = largest

    def kept(holder: Any, *names: str) -> dict[str, Any]:
        return {k: own[keep] for k in names if (own := getattr(holder, k)) is not None}

    time = record.exposure
    assert time is not None
    time = replace(time, **kept(time, "cell_of_peak", "month_of_peak", "worth"))
    by_peak = kept(record, "lower", "upper", "labels", "frame", "year", "span")
    return replace(record, threshold=level, exposure=time, **by_peak)
