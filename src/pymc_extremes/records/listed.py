"""Tables that list only the peaks over a threshold, and say when the gauge was watching."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.records.description import describe
from pymc_extremes.records.time.watch import Watch


@dataclass(frozen=True)
class Listing:
    """What a file such as the NRFA's .PT says about its peaks."""

    threshold: float
    years_observed: float
    periods: Sequence[Sequence[str]]  # the first and last day of each stretch without a gap
    intact: bool  # whether the peaks are still those that were read

    def check(self, threshold: float | None, minima: bool, years_stated: bool) -> None:
        """Refuse to go where the list says nothing, or to trust it once its rows have changed."""
        if not self.intact:
            if threshold is None or not years_stated:
                raise ValueError(
                    "The peaks have changed since their file was read, so its threshold and "
                    "years may no longer hold. State both threshold= and years_observed=."
                )
        elif minima or (threshold is not None and threshold < self.threshold):
            raise ValueError(
                f"The table lists only the peaks over {self.threshold:g}, so it has no minima, "
                "and the threshold cannot be lower than that."
            )

    def watch(self, peaks: pd.Series | pd.Index, years: float, start_month: int) -> Watch:
        """The days on which the gauge ran, as so many years."""
        # The day of a peak was watched, even if the file puts it in a gap.
        watched = pd.DatetimeIndex(peaks).tz_localize(None).normalize()
        for first, last in self.periods:
            watched = watched.append(pd.date_range(first, last))
        return Watch.of_days(watched.unique().sort_values(), years, start_month)


def lists_peaks(data: Any) -> bool:
    """Whether the data come from a file of peaks over a threshold."""
    return describe(data).lists_peaks


def listing_of(data: Any, values: pd.Series) -> Listing | None:
    """Return what the file says of one column of the data, if it is the file's column of peaks."""
    about = describe(data)
    threshold, years = about.threshold, about.years_observed
    if threshold is None or years is None or about.value_column not in (None, values.name):
        return None
    # pandas hands attrs on to a selection of rows, and to values in other units.
    intact = about.peak_sum is None or bool(np.isclose(values.sum(), about.peak_sum))
    return Listing(threshold, years, about.observed_periods if intact else (), intact)


def not_maxima(data: Any) -> str:
    """Say why a list of peaks has no block maxima."""
    return (
        f"The table lists only the peaks over {describe(data).threshold:g}, so some years have "
        "several and others none: it holds no block maxima, and neither does it hold minima. Fit "
        'it with family="gpd" or "pp".'
    )
