"""Each site as the other sites predict it, beside its own record."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.levels.results import return_level_table
from pymc_extremes.posterior.draws import Posterior, StoredSource
from pymc_extremes.regions.lmoments import padded
from pymc_extremes.regions.structure import Region
from pymc_extremes.schemes.annual import as_periods


def _observed(region: Region, p: float) -> np.ndarray:
    """Each site's sample quantile; NaN where its record is too short or too censored to say."""
    record, count, gauged = region.record, len(region.sites), region.record.gauged
    ends = np.sort(
        padded(
            np.array([record.lower, record.upper])[:, gauged], region.site_of_value[gauged], count
        )
    )
    n = np.sum(~np.isnan(ends[0]), axis=1)
    place = p * (n + 1) - 1  # Weibull's plotting position
    sides = (side(place).clip(0, n - 1).astype(int) for side in (np.floor, np.ceil))
    below, above = (ends[:, np.arange(count), side] for side in sides)
    with np.errstate(invalid="ignore"):
        least, most = below + place % 1 * (above - below)
    known = (least == most) & (place >= 0) & (place <= n - 1)
    return record.scale.to_user(np.where(known, least, np.nan))


def _coverage(
    others: Posterior, observed: np.ndarray, counts: np.ndarray, p: float, prob: float
) -> float:
    """The share of sample quantiles within the interval predicted for a record of their length.

    The level's own interval would miss too many, since a sample quantile has an error too.
    """
    if not (known := np.flatnonzero(~np.isnan(observed))).size:
        return np.nan
    values = others.observations.scale.orient(observed[known])
    below = np.exp(others.rows().law(known).logcdf(values))
    # The probability below the k-th of n ordered values is Beta(k, n + 1 - k).
    size = counts[known] + 1
    ranks = special.betainc(p * size, (1 - p) * size, below).mean(axis=0)
    return float(np.mean(np.abs(ranks - 0.5) <= prob / 2))


def cross_validate(
    region: Region, posterior: Posterior, left_out: np.ndarray, period: float, prob: float
) -> pd.DataFrame:
    """`left_out` holds draws of the sites' layers, as (draw, site, layer)."""
    if np.ndim(period):
        raise TypeError("cross_validate takes one period at a time, such as 100.")
    as_periods(period)
    record, count = region.record, len(region.sites)
    gauged, site = record.gauged, region.site_of_value
    years = np.bincount(site[gauged], minlength=count)
    # With trends, a site is predicted at the middle of its own record.
    trends = {
        role: pd.DataFrame(matrix[gauged]).groupby(site[gauged]).mean().to_numpy()
        for role, matrix in region.trends_at().items()
    }
    values = region.parameters(list(left_out.transpose(2, 0, 1)), trends)
    source = StoredSource(list(values), region.sites, None)
    others = replace(posterior, source=source, shape=(1, len(left_out)))
    table = return_level_table(others, period, prob=prob).set_axis(region.labels)
    p = (1 - 1 / period) ** (1 / record.blocks_per_year)
    observed, median = _observed(region, p), table["median"].to_numpy()
    beyond = record.lower > record.scale.orient(table["predictive"].to_numpy())[site]
    with np.errstate(all="ignore"):
        error = np.log(median / observed) if region.spec.multiplicative else median - observed
    error = np.where(np.isfinite(error), error, np.nan)
    table = table.drop(columns="mean").assign(error=error)
    table["exceeded"] = np.bincount(site[gauged & beyond], minlength=count)
    table.insert(0, "observed", observed)
    table.insert(0, "n", years)
    rmse = float(np.sqrt((table["error"] ** 2).mean()))
    coverage = _coverage(others, observed, years, p, prob)
    table.attrs |= {"period": period, "rmse": rmse, "coverage": coverage}
    table.attrs["exceedance_ratio"] = float(table["exceeded"].sum() / (years.sum() * (1 - p)))
    if region.spec.multiplicative:
        table.attrs["error_factor"] = float(np.exp(rmse))
    return table
