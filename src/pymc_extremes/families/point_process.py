"""A point process over a threshold, as a Poisson count of generalised Pareto peaks."""

from pymc_extremes.families.gev import gev
from pymc_extremes.ops.math import Array


def as_peaks(threshold: Array, mu: Array, sigma: Array, xi: Array) -> tuple[Array, list[Array]]:
    """From the annual maximum's GEV, return the yearly rate of peaks and their GPD's parameters."""
    rate = -gev.logcdf(threshold, mu, sigma, xi)
    return rate, [threshold, sigma + xi * (threshold - mu), xi]
