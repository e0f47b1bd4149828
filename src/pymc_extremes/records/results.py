"""What extraction returns: the extremes, with all that a fit needs to know about them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.records.units import as_rate
from pymc_extremes.records.wording import counted, titled


def _label(name: str, window: str | None) -> str:
    if window in (None, name):
        return name
    # A unit in the series' name, as in "Flow (m3/s)", need not be that of its total.
    if (unit := re.search(r"\s*[(\[](.+)[)\]]$", name)) and as_rate(unit[1]):
        name = name[: unit.start()]
    return f"{window} of {name}"


@dataclass(frozen=True, repr=False, eq=False)
class BlockMaxima:
    """The most extreme values of each block of a series; see `block_maxima`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a value. ``block`` counts the kept blocks from 0; ``year`` is the calendar year in
        which the block ends; ``time`` and ``value`` describe the extreme, in the sign of the data;
        ``coverage`` is the observed share of the block, from ``start`` to ``end`` inclusive.
        Monthly blocks add ``month``, seasons ``season``, and ``r > 1`` adds ``rank``, where 1 is
        the most extreme.
    blocks_per_year : float
        How many blocks make a year.
    minima : bool
        Whether the values are the smallest of their blocks.
    r : int
        The most values that a block has.
    name : str
        Of the series.
    units : str or None
        None when unknown.
    dropped : pandas.DataFrame
        The blocks left out, with their ``reason`` and the most extreme ``value`` seen in them.
    durations : {"depth", "intensity"} or None
        What the values are, if the table holds several durations. Its ``duration`` column then
        gives each row's, in hours.
    window : str or None
        What each value is, if it was taken over one duration: "7-day total", for example.
    """

    table: pd.DataFrame
    blocks_per_year: float = 1.0
    minima: bool = False
    r: int = 1
    name: str = "value"
    units: str | None = None
    dropped: pd.DataFrame = field(default_factory=pd.DataFrame)
    durations: str | None = None
    window: str | None = None

    @property
    def label(self) -> str:
        """What the values are, such as "7-day total of flow"."""
        return _label(self.name, self.window or self.durations)

    def __repr__(self) -> str:
        kind = "minima" if self.minima else "maxima"
        if self.r > 1:
            kind = f"the {self.r} {'smallest' if self.minima else 'largest'} values"
        what = titled(self.label, self.units)
        if self.durations:
            what += f" over {counted(self.table['duration'].nunique(), 'duration')}"
        return (
            f"BlockMaxima: {kind} of {what} in "
            f"{counted(self.table['block'].nunique(), 'block')}, {self.blocks_per_year:g} a year; "
            f"{len(self.dropped)} left out\n{self.table.to_string(max_rows=10, index=False)}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Peaks:
    """The peaks of a series beyond a threshold; see `peaks_over_threshold`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a cluster: the ``time``, ``year`` and ``value`` of its peak, in the sign of the
        data, the times of its first and last exceedance (``start``, ``end``), and their number
        (``exceedances``). Then come the peak's ``month``, ``season`` and ``day_of_year``, its
        ``threshold`` if that varies, and the other columns of the data.
    threshold : float or pandas.Series
        In the sign of the data. Every peak is strictly beyond it. One that varies is indexed by
        what it varies with: the site, covariates such as ``day_of_year``, or ``time``.
    years_observed : float
        The length of the record without its gaps, summed over the sites.
    exposure : pandas.DataFrame
        One row a site and ``year`` with any observed time: that time in ``years``, which sum to
        ``years_observed``, and the ``count`` of its peaks. Where both peaks and gaps follow the
        season, ``weighted_years`` counts each month by its rate of peaks.
    extremal_index : float
        Clusters per exceedance, the runs estimate. It is 1 without declustering.
    intervals_index : float
        The intervals estimate of the extremal index, which does not depend on ``run``.
    minima : bool
        Whether the peaks are troughs below the threshold.
    name : str
        Of the series.
    units : str or None
        None when unknown.
    window : str or None
        What each value is, if it was taken over a duration: "3-day total", for example.
    sites : tuple of str
        The columns that tell several series apart: a station's, or the dimensions of a grid.
    threshold_formula : str or None
        The terms of a threshold that is a quantile curve.
    """

    table: pd.DataFrame
    threshold: Any
    years_observed: float
    exposure: pd.DataFrame
    extremal_index: float = 1.0
    intervals_index: float = float("nan")
    minima: bool = False
    name: str = "value"
    units: str | None = None
    window: str | None = None
    sites: tuple[str, ...] = ()
    threshold_formula: str | None = None
    # The `Watch` of each site, by its values in `sites`: how its years divide into steps.
    _watches: Mapping[tuple[Any, ...], Any] = field(default_factory=dict)
    _coords: Mapping[Any, Any] = field(default_factory=dict)  # of a grid, without its time

    @property
    def label(self) -> str:
        """What the values are, such as "3-day total of rain"."""
        return _label(self.name, self.window)

    @property
    def rate(self) -> float:
        """Clusters in a year without gaps; with several sites, at the average one."""
        if "weighted_years" in self.exposure:
            return len(self.table) / float(self.exposure["weighted_years"].sum())
        return len(self.table) / self.years_observed

    def __repr__(self) -> str:
        sites = f" at {counted(len(self._watches), 'site')}" if self.sites else ""
        weighed = " with each month weighed by its rate" * ("weighted_years" in self.exposure)
        return (
            f"Peaks: {len(self.table):,} of {titled(self.label, self.units)} "
            f"{'below' if self.minima else 'above'} {threshold_in_words(self.threshold)} in "
            f"{self.years_observed:.4g} observed years{sites}, {self.rate:.3g} a year{weighed}; "
            f"extremal index {self.extremal_index:.2f}\n"
            f"{self.table.to_string(max_rows=10, index=False)}"
        )


def threshold_in_words(threshold: Any) -> str:
    """One number, or the range of a threshold that varies."""
    if not np.ndim(threshold):
        return f"{threshold:g}"
    return f"a threshold of {np.min(threshold):.4g} to {np.max(threshold):.4g}"
