"""The threshold of each value of a series, however the user gave it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.records.columns import as_times, is_dated
from pymc_extremes.records.dtypes import as_pandas, as_written, widened
from pymc_extremes.records.extraction.sites import Site
from pymc_extremes.records.gate import Extremes
from pymc_extremes.records.gate.values import rounding_shift
from pymc_extremes.records.time.clocks import Clock
from pymc_extremes.records.time.timeline import Timeline
from pymc_extremes.records.time.watch import TIME_OF_YEAR
from pymc_extremes.records.wording import in_words

BY_ROW = "threshold"  # the covariate that a threshold is, where no other settles it


class Cut(NamedTuple):
    """A series' threshold, in the user's sign."""

    values: float | np.ndarray  # at each step of its line
    curve: pd.Series | None = None  # by the covariates that settle it, where those are known
    formula: str | None = None  # which continues the curve to other values of them


class Rule(ABC):
    """Finds a threshold from the values themselves."""

    columns: tuple[str, ...] = ()

    @abstractmethod
    def cut(self, values: np.ndarray, frame: pd.DataFrame, sign: int) -> Cut:
        """The threshold of one series; `frame` has the `columns` at each value."""


def quantile_of(values: np.ndarray, probability: float, sign: int) -> float:
    """A sample quantile; between two recordable values, if they are coarse enough to matter."""
    if not 0 < probability < 1:
        raise ValueError(
            f"The threshold's probability is {probability:g}, but it must lie between 0 and 1, as "
            '0.98 and "98%" do.'
        )
    if sign < 0 and probability > 0.5:
        raise ValueError(
            f"With minima=True the peaks lie below the threshold, and {probability:.4g} of the "
            f"values would. For the lowest {1 - probability:.4g}, give that as the probability."
        )
    level = float(np.quantile(values, probability))
    beyond = values[sign * values > sign * level]
    return level + rounding_shift(Extremes(beyond, len(beyond), np.nan, sign, level))


def as_probability(threshold: Any) -> float | None:
    """The probability that text such as "98%" stands for."""
    if not isinstance(threshold, str) or not threshold.strip().endswith("%"):
        return None
    try:
        return float(threshold.strip()[:-1]) / 100
    except ValueError:
        return None


def _covariates(known: Mapping[str, Any], columns: Any, count: int) -> pd.DataFrame:
    for name in (name for name in columns if name not in known):
        raise unknown("column for the threshold", name, known)
    return pd.DataFrame({name: known[name] for name in columns}, pd.RangeIndex(count))


def _of_site(threshold: Any, site: Site) -> Any:
    """One site's part of a threshold that is given for all of them."""
    label = site.label
    if hasattr(threshold, "dims"):
        own = threshold.sel({dim: label[dim] for dim in threshold.dims if dim in label})
        return own.to_series() if own.ndim else own.to_numpy()[()]
    threshold = pd.Series(threshold) if isinstance(threshold, Mapping) else as_pandas(threshold)
    if not label or not isinstance(threshold, pd.Series | pd.DataFrame):
        return threshold
    index = threshold.index
    if isinstance(threshold, pd.DataFrame):
        return threshold[next(iter(label.values()))]
    if index.nlevels > len(label) and set(label) <= set(index.names):
        return threshold.xs(tuple(label.values()), level=list(label))
    if set(label) == set(index.names):
        values = tuple(label[name] for name in index.names)
        return threshold[values if len(values) > 1 else values[0]]
    by_time = is_dated(index) or index.name in ("year", *TIME_OF_YEAR) or index.nlevels > 1
    by_row = site.beside is not None and site.beside.index.isin(index).all()
    return threshold if by_time or by_row else threshold[next(iter(label.values()))]


def _looked_up(given: pd.Series, site: Site, line: Timeline, known: Mapping[str, Any]) -> Cut:
    """A Series indexed like the data, by their times, or by covariates such as the month."""
    index, values = given.index, widened(given.to_numpy(na_value=np.nan)).astype(float)
    own = None if site.beside is None else site.beside.index
    if site.rows is not None and own is not None and site.rows.max() < len(index):
        if index[site.rows].equals(own):
            return Cut(values[site.rows[line.rows]])
    elif index.equals(line.times):
        return Cut(values[line.rows])
    if index.has_duplicates:
        raise ValueError(
            f"The threshold has two values at {index[index.duplicated()][0]}. Keep one."
        )
    if all(name in known for name in index.names):
        keys = _covariates(known, index.names, len(line.rows))
        found = index.get_indexer(keys.set_index(list(keys)).index)
        return Cut(np.append(values, np.nan)[found], pd.Series(values, index).dropna())
    return Cut(np.append(values, np.nan)[as_times(index).get_indexer(line.times[line.rows])])


def cut_of(threshold: Any, site: Site, line: Timeline, known: Mapping[str, Any], sign: int) -> Cut:
    """The threshold along a site's `line`; `known` has the covariates at each of its steps."""
    if isinstance(threshold, Rule):
        frame = _covariates(known, threshold.columns, len(line.values))
        return threshold.cut(line.values, frame, sign)
    if (probability := as_probability(threshold)) is not None:
        return Cut(quantile_of(line.values, probability, sign))
    if isinstance(threshold, str):
        if site.beside is None or threshold not in site.beside:
            raise ValueError(
                f"threshold is {threshold!r}, which is no column of the data. Give a number, a "
                'column\'s name, a Series, or a quantile such as "98%" or pe.Quantile(0.98).'
            )
        threshold = site.beside[threshold].reset_index(drop=True).to_numpy(na_value=np.nan)
        return _checked(Cut(widened(threshold).astype(float)[line.rows]), line)
    try:
        given = _of_site(threshold, site)
    except KeyError:
        raise ValueError(
            f"The threshold has no value for {in_words(site.label.items())}."
        ) from None
    if isinstance(given, pd.Series):
        return _checked(_looked_up(given, site, line, known), line)
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not np.isfinite(values).any():
        raise ValueError(
            "threshold must be one finite number, a number for each row or site, or a quantile "
            f"such as pe.Quantile(0.98), not {threshold!r}."
        )
    if not values.ndim:
        return Cut(as_written(float(values)))
    rows = np.arange(len(line.times)) if site.rows is None else site.rows
    if len(values) <= rows.max() or (not site.label and len(values) != len(site.series)):
        raise ValueError(
            f"The threshold has {len(values)} values, but it needs one for each row of the data. "
            "Or give a Series, indexed by time, by site, or by month or day_of_year."
        )
    return _checked(Cut(widened(values).astype(float)[rows[line.rows]]), line)


def _checked(cut: Cut, line: Timeline) -> Cut:
    """Refuse a threshold with holes, and make one number of one that does not vary."""
    values = np.asarray(cut.values)
    if len(lacking := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(
            f"The threshold has no finite value for {len(lacking):,} of the observed times, the "
            f"first at {line.time_of(lacking[:1])[0]}. Index it as the data are, or by a name such "
            'as "month" or "day_of_year"; or cut those times from the series.'
        )
    return cut if np.ptp(values) else Cut(float(values[0]))


def cut_of_rows(
    threshold: Any, table: pd.DataFrame, name: str, site: str | None, sign: int
) -> np.ndarray:
    """The threshold of each row of a list of peaks, whose values are the column `name`."""
    if getattr(threshold, "columns", ()) and isinstance(threshold, Rule):
        raise ValueError(
            "A threshold curve is found from the whole series, and with years_observed= the data "
            "count as a list of peaks. Pass pe.peaks_over_threshold(series, threshold) to the fit."
        )
    values, result = table[name].to_numpy(float, na_value=np.nan), np.full(len(table), np.nan)
    groups = table.groupby(site, observed=True).indices if site else {None: np.arange(len(table))}
    for label, rows in groups.items():
        own = table.iloc[rows]
        # A censored row has no value, and plays no part in a quantile.
        needs_values = isinstance(threshold, Rule) or as_probability(threshold) is not None
        used = np.flatnonzero(~np.isnan(values[rows]) | (not needs_values))
        line = Timeline(
            values[rows][used], used, used, own.index, Clock(), None, (0, 0), name, None
        )
        where = Site({site: label} if site else {}, own[name], line, own, rows)
        known = {str(key): cells.array for key, cells in own.items()}
        result[rows] = cut_of(threshold, where, line, known, sign).values
    return result
