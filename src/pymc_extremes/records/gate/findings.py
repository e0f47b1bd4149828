"""What the gate is shown, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a record, or that its owner should know."""

    status: str  # in a few words, as `fit_sites` reports it
    message: str  # the cause and the cure
    fatal: bool = False
    advisory: bool = False  # if the record may well be sound, so that nothing should stop for it


@dataclass(frozen=True)
class Extremes:
    """The usable values that are about to be fitted, in the user's sign."""

    values: np.ndarray
    rows: int  # censored ones too
    years: float
    sign: int = 1
    threshold: float | None = None
    measured: np.ndarray | None = None  # without the midpoints of bounds, if `values` has any


@dataclass(frozen=True)
class Schedule:
    """When the rows of a table of block maxima were observed."""

    times: pd.Index  # dates, years or mere labels
    blocks_per_year: float
    one_site: bool  # as far as the form of the data shows
    years: np.ndarray | None = None  # if a column gives them
    labels: pd.DataFrame | None = None  # the columns that might tell the rows of a year apart
    covariates: Sequence[str] = ()  # those that the model uses
    clustered: bool = False  # whether the intervals allow for dependence within a year
    blank_years: Sequence[float] = ()  # those of the rows that have no exact value
    name: str = "value"  # of the values
    presumed: bool = False  # whether the rows count as years only for want of another word


@dataclass(frozen=True)
class Readings:
    """A raw series, from which the extremes of one sign will be taken."""

    values: np.ndarray
    sign: int


@dataclass(frozen=True)
class Course:
    """One site's values in order of time, without gaps."""

    values: np.ndarray
