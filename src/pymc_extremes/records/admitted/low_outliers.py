"""The multiple Grubbs-Beck test for low outliers (Cohn et al. 2013), as Bulletin 17C applies it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pymc_extremes.records.description import describe
from pymc_extremes.records.gate.codes import Missing, suspected_codes, without_codes
from pymc_extremes.records.results import BlockMaxima

_OUTWARD, _INWARD = 0.005, 0.10  # the significance levels of the two sweeps
_FEWEST = 10  # Bulletin 17C's shortest record
_MANY_DEGREES = 20  # above this the US programs take the noncentral t as normal
# A zero enters as a tiny share of the largest flow, as in the US programs. Several zeros then mask
# each other and end the inward sweep, on which Bulletin 17C's count for Orestimba Creek depends.
_ZERO = 1e-88
_NEGLIGIBLE = 1e-14  # the share of an order statistic's law left out at each end
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


@dataclass(frozen=True, eq=False, repr=False)
class LowOutliers:
    """What the multiple Grubbs-Beck test found.

    Attributes
    ----------
    count : int
        How many values are low outliers, zeros included.
    threshold : float
        The smallest value that is not one, or 0 if there is none. Exactly `count` lie below it.
    p_values : ndarray
        For the smallest value, the next, and so on through the lower half of the record: the
        chance of one so low in a log-normal record. Zeros are low outliers whatever theirs are.
    size : int
        How many values were tested.
    zeros : int
        How many of them are zero.
    """

    count: int
    threshold: float
    p_values: np.ndarray
    size: int
    zeros: int

    def __repr__(self) -> str:
        if not self.count:
            return f"Multiple Grubbs-Beck test: no low outlier among {self.size} values."
        noun = "low outlier" if self.count == 1 else "low outliers"
        zeros = f", {self.zeros} of them zero" if self.zeros else ""
        return (
            f"Multiple Grubbs-Beck test: {self.count} {noun} below {self.threshold:,.10g} "
            f"among {self.size} values{zeros}."
        )


def _order_statistic(n: int, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, along the last axis, for a mean over the rank-th of n normal values."""
    first = special.ndtri(special.betaincinv(rank, n + 1 - rank, _NEGLIGIBLE))
    last = -special.ndtri(special.betaincinv(n + 1 - rank, rank, _NEGLIGIBLE))
    z = (first + last) / 2 + (last - first) / 2 * _NODES
    log_density = (rank - 1) * special.log_ndtr(z) + (n - rank) * special.log_ndtr(-z) - z**2 / 2
    return z, special.softmax(log_density + np.log(_WEIGHTS), axis=-1)


def _truncated_moments(z: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, and the central moments of orders 2 to 4, of a normal value that exceeds z."""
    mean = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    raw2 = 1 + mean * z
    raw3 = 2 * mean + mean * z**2
    raw4 = 3 * raw2 + mean * z**3
    second = raw2 - mean**2
    third = raw3 - 3 * mean * raw2 + 2 * mean**3
    fourth = raw4 - 4 * mean * raw3 + 6 * mean**2 * raw2 - 3 * mean**4
    return mean, second, third, fourth


def p_values(n: int, ranks: ArrayLike, statistics: ArrayLike, exact: bool) -> np.ndarray:
    """The chance that the value of each rank among n normal ones is as far below those above it.

    A statistic is the value less the mean of those above, over their standard deviation.
    """
    rank, statistic = np.asarray(ranks)[:, None], np.asarray(statistics)[:, None]
    z, weights = _order_statistic(n, rank)
    k = n - rank
    mean, second, third, fourth = _truncated_moments(z)
    # The sample variance of the k higher values is taken as gamma, with its true mean and variance.
    variance_of_variance = (fourth - second**2) / k + 2 * second**2 / (k * (k - 1))
    shape = second**2 / variance_of_variance
    mean_sd = np.sqrt(variance_of_variance / second) * special.poch(shape, 0.5)
    # Their mean is a line in their standard deviation, plus an independent normal error.
    covariance = third / (2 * mean_sd * np.sqrt(k * (k - 1)))
    slope = covariance / (second - mean_sd**2)
    error = np.sqrt(second / k - slope * covariance)
    t = -np.sqrt(second) * (statistic + slope) / error
    degrees, shift = 2 * shape, (mean - slope * mean_sd - z) / error
    chance = special.ndtr((shift - t * (1 - 1 / (4 * degrees))) / np.sqrt(1 + t**2 / (2 * degrees)))
    by_t = exact | (degrees <= _MANY_DEGREES)
    by_scipy = special.nctdtr(degrees[by_t], -shift[by_t], -t[by_t])
    # SciPy gives NaN far in a tail, where the approximation is as good as 0 or 1 too.
    chance[by_t] = np.where(np.isnan(by_scipy), chance[by_t], by_scipy)
    return (weights * chance).sum(axis=-1)


def _sorted_flows(values: ArrayLike | BlockMaxima, missing: Missing) -> np.ndarray:
    if isinstance(values, BlockMaxima):
        if values.minima or values.r > 1:
            raise ValueError("low_outliers takes maxima, one for each block.")
        return _sorted_flows(values.table["value"], missing)
    if np.ndim(values) != 1:
        raise ValueError("low_outliers takes one column of annual maxima, such as data['flow'].")
    column = pd.Series(values)
    if column.dtype.kind in "mMbc":
        raise ValueError(f"low_outliers takes flows, but these values are of type {column.dtype}.")
    try:
        flows = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"low_outliers takes numbers: {error}.") from None
    if absent := np.count_nonzero(~np.isfinite(flows)):
        raise ValueError(
            f"{absent} of the {len(flows)} values are missing or infinite. Leave those years out, "
            "as with .dropna(), and give a dry year as 0."
        )
    if missing is not None:
        flows = flows[~np.isnan(without_codes(flows, missing))]
    if (missing is None or np.size(missing)) and (codes := suspected_codes(flows)):  # type: ignore[arg-type]
        raise ValueError(
            f"{codes[0]:g} looks like a code for a missing value. Pass missing={codes} to leave it "
            "out, or missing=[] if it is data."
        )
    if len(flows) < _FEWEST:
        raise ValueError(f"The test needs {_FEWEST} values or more, and there are {len(flows)}.")
    if flows.min() < 0:
        raise ValueError(
            f"The smallest value is {flows.min():g}, but the test takes logarithms. Give the flows "
            "themselves, not their logarithms or anomalies."
        )
    flows = np.sort(flows)
    if flows[len(flows) // 2] == flows[-1]:
        raise ValueError(
            f"The upper half of the values all equal {flows[-1]:g}, so there is no spread to judge "
            "the low ones by. Choose a threshold yourself."
        )
    return flows


def low_outliers(
    values: ArrayLike | BlockMaxima, *, exact: bool = False, missing: Missing = None
) -> LowOutliers:
    """Find the floods that are too small to belong with the rest: the multiple Grubbs-Beck test.

    Each value in the lower half of the record is compared, in logarithms, with those above it. The
    low outliers reach up to the largest value with p < 0.005, or through the unbroken run of
    p < 0.10 that starts at the smallest, whichever is further. Every zero is one.

    Parameters
    ----------
    values : array_like or BlockMaxima
        Ten or more annual maxima in any order, not logged. None may be negative or missing.
    exact : bool, default False
        Use the noncentral t distribution throughout, as R's MGBT does. The default approximates it
        above 20 degrees of freedom, as PeakFQ does, and gives the counts of Bulletin 17C.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as 9999 are data.

    Returns
    -------
    LowOutliers
        With ``count``, ``threshold`` and ``p_values``.

    Examples
    --------
    >>> peaks = pe.datasets.load("b17c_peaks").query("site == 'orestimba'")
    >>> test = pe.low_outliers(peaks["flow_cfs"])
    >>> test.count, test.threshold
    (30, 782.0)
    """
    flows = _sorted_flows(values, describe(values).codes(missing))
    n, zeros = len(flows), int(np.count_nonzero(flows == 0))
    logs = np.log(np.maximum(flows / flows[-1], _ZERO))
    ranks = np.arange(1, n // 2 + 1)
    above = n - ranks
    total, squares = (np.cumsum(logs[::-1] ** power)[above - 1] for power in (1, 2))
    deviation = np.sqrt((squares - total**2 / above) / (above - 1))
    p = p_values(n, ranks, (logs[: len(ranks)] - total / above) / deviation, exact)
    outward = int(ranks[p < _OUTWARD].max(initial=0))
    inward = int(np.cumprod(p < _INWARD).sum())
    # Values that tie with the threshold are kept, so the count is taken from it.
    threshold = flows[max(outward, inward, zeros)]
    count = int(np.count_nonzero(flows < threshold))
    return LowOutliers(count, float(threshold) if count else 0.0, p, n, zeros)
