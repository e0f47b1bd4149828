"""What extraction returns: the extremes, with all that a fit needs to know about them."""

import re
from dataclasses import dataclass, field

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
    name, units : str
        Of the series; ``units`` is None when unknown.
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
        (``exceedances``).
    threshold : float
        In the sign of the data. Every peak is strictly beyond it.
    years_observed : float
        The length of the record without its gaps.
    exposure : pandas.DataFrame
        One row a ``year`` with any observed time: that time in ``years``, which sum to
        ``years_observed``, and the ``count`` of its peaks.
    extremal_index : float
        Clusters per exceedance, the runs estimate. It is 1 without declustering.
    intervals_index : float
        The intervals estimate of the extremal index, which does not depend on ``run``.
    minima : bool
        Whether the peaks are troughs below the threshold.
    name, units : str
        Of the series; ``units`` is None when unknown.
    window : str or None
        What each value is, if it was taken over a duration: "3-day total", for example.
    """

    table: pd.DataFrame
    threshold: float
    years_observed: float
    exposure: pd.DataFrame
    extremal_index: float = 1.0
    intervals_index: float = float("nan")
    minima: bool = False
    name: str = "value"
    units: str | None = None
    window: str | None = None

    @property
    def label(self) -> str:
        """What the values are, such as "3-day total of rain"."""
        return _label(self.name, self.window)

    @property
    def rate(self) -> float:
        """Clusters per observed year."""
        return len(self.table) / self.years_observed

    def __repr__(self) -> str:
        return (
            f"Peaks: {len(self.table):,} of {titled(self.label, self.units)} "
            f"{'below' if self.minima else 'above'} {self.threshold:g} in "
            f"{self.years_observed:.4g} observed years, {self.rate:.3g} a year; extremal index "
            f"{self.extremal_index:.2f}\n{self.table.to_string(max_rows=10, index=False)}"
        )
