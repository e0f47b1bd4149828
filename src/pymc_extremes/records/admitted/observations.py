"""The data of a fit, in the one form that the likelihoods, checks and saved files share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_extremes.records.admitted.exposure import Exposure, Thresholds
from pymc_extremes.records.wording import titled
from pymc_extremes.response import PLAIN, ResponseScale


@dataclass(frozen=True, eq=False)
class Observations:
    """Values oriented so that large is extreme, with what is needed to read them in years.

    Each value lies in [lower, upper], and the two are equal when it is known exactly. The r largest
    of each block are a matrix, padded with -inf.
    """

    lower: np.ndarray
    upper: np.ndarray
    labels: pd.Index  # of the values
    frame: pd.DataFrame  # covariates: a row for each value, or for each cell of a point process
    name: str = "y"
    units: str | None = None
    scale: ResponseScale = PLAIN  # the values above are oriented, but stay in the data's units
    blocks_per_year: float = 1.0
    # Peaks were watched for over spans of time; `span` says in which one each peak fell.
    threshold: float = -np.inf  # the least, if it varies
    years: np.ndarray | None = None
    span: np.ndarray | None = None
    exposure: Exposure | None = None  # those spans in detail
    thresholds: Thresholds | None = None
    starts: np.ndarray | None = None  # each peak's own threshold, if they differ
    rows: np.ndarray | None = None  # each value's row of `frame`, if some rows have no value
    year: np.ndarray | None = None  # of each value, where the data say; NaN for some
    historical: np.ndarray | None = None  # which values are of a historical period, if any are
    latent: bool = False  # the values have draws under `name`, and these are their medians
    cluster: np.ndarray | None = None  # each value's label; those that share one may depend
    cluster_name: str | None = None
    low_threshold: float | None = None  # maxima below it count only as being below it
    set_aside: np.ndarray | None = None  # the value of each such row, and NaN for the others
    label: str | None = None  # if the name does not say all, as of "7-day total of flow"

    @property
    def sign(self) -> int:
        return self.scale.sign

    @property
    def cut(self) -> float | None:
        """The threshold of peaks in the user's sign: NaN if it varies, and None for maxima."""
        if np.isinf(self.threshold):
            return None
        return self.scale.to_user(self.threshold) if self.starts is None else np.nan

    def on_law_scale(self) -> "Observations":
        """The record as the PyMC model observes it."""
        if self.scale.logarithm is None:
            return self
        forward, time = self.scale.forward, self.exposure
        if time is not None and time.perceived is not None:
            ends = time.perceived
            time = replace(time, perceived=np.where(np.isinf(ends), ends, forward(ends)))
        return replace(
            self,
            lower=forward(self.lower),
            upper=forward(self.upper),
            threshold=float(forward(self.threshold)),
            starts=None if self.starts is None else forward(self.starts),
            exposure=time,
            name=self.scale.modelled_name(self.name),
            scale=ResponseScale(sign=self.scale.sign),
        )

    @property
    def log_jacobian(self) -> float:
        """What the log-likelihood in the data's units has beyond that on the law's scale."""
        return float(self.scale.log_slope(self.lower[self.exact]).sum())

    @property
    def gauged(self) -> np.ndarray:
        """Which values are not from a historical period."""
        return np.ones(len(self.lower), dtype=bool) if self.historical is None else ~self.historical

    def clusters(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value's cluster, counted from 0, and the clusters' labels."""
        labels, codes = np.unique(np.asarray(self.cluster), return_inverse=True)
        return codes, labels

    def rows_of(self, values: slice) -> slice | np.ndarray:
        """The rows of `frame` that some of the values belong to."""
        return values if self.rows is None else self.rows[values]

    @cached_property
    def exact(self) -> np.ndarray:
        """Which rows are not censored."""
        equal = self.lower == self.upper
        return equal if equal.ndim == 1 else equal.all(axis=1)

    @property
    def counts(self) -> np.ndarray:
        """The number of peaks in each span."""
        assert self.span is not None and self.years is not None
        return np.bincount(self.span, minlength=len(self.years))

    @property
    def duration(self) -> float:
        """The length of the record, in observed years."""
        return len(self.lower) / self.blocks_per_year if self.years is None else self.years.sum()

    @cached_property
    def largest(self) -> np.ndarray:
        """One exact value a row: the block's maximum or the peak, and NaN if it is censored."""
        return np.where(self.exact, self.middle, np.nan)

    @property
    def middle(self) -> np.ndarray:
        """Each row's largest value or the middle of its bounds; infinite if it has only one."""
        middle = (self.lower + self.upper) / 2
        return middle if middle.ndim == 1 else middle[:, 0]

    @property
    def title(self) -> str:
        """The response's name with its units."""
        return titled(self.label or self.name, self.units)

    def in_user_sign(self) -> np.ndarray:
        """The exact values as the user gave them, with NaN for censored ones and padding."""
        known = (self.lower == self.upper) & np.isfinite(self.lower)
        return np.where(known, self.scale.to_user(self.lower), np.nan)
