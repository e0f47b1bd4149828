"""What the gate is shown, and what it finds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a record, or that its owner should know."""

    status: str  # in a few words, as `fit_sites` reports it
    message: str  # the cause and the cure
    fatal: bool = False


@dataclass(frozen=True)
class Extremes:
    """The usable values that are about to be fitted, in the user's sign."""

    values: np.ndarray
    rows: int  # censored ones too
    years: float
    sign: int = 1
    threshold: float | None = None


@dataclass(frozen=True)
class Schedule:
    """When the rows of a table of block maxima were observed."""

    times: pd.Index  # dates, years or mere labels
    blocks_per_year: float
    one_site: bool  # as far as the form of the data shows
