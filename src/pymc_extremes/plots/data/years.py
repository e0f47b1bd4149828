"""Where the observations stand beside the levels of a whole year."""

import numpy as np
import pandas as pd

from pymc_extremes.posterior.draws import Posterior


def counted_peaks(posterior: Posterior, lowest: float) -> pd.DataFrame:
    """Each peak beyond the year's highest threshold, at the period that counting gives it.

    A peak stands for one in all the time in which it would have been noticed.
    """
    record, time = posterior.observations, posterior.observations.exposure
    assert time is not None
    bound = np.where(np.isfinite(record.lower), record.lower, record.upper)
    size = np.where(np.isfinite(record.middle), record.middle, bound)
    noticed = np.full(len(size), time.observed)
    if time.worth is not None:
        sites = len(time.frame[list(time.sites)].drop_duplicates()) if time.sites else 1
        noticed[record.gauged] = sites / time.worth[record.gauged]
    if time.perceived is not None:
        old = np.isfinite(time.perceived)
        noticed += (size[:, None] >= time.perceived[old]) @ time.cell_years[old]
    order = np.argsort(-size, kind="stable")
    frequency = np.cumsum(1 / noticed[order]) * len(size) / (len(size) + 1)
    period = posterior.scheme.period_of(frequency)  # type: ignore[attr-defined]
    table = pd.DataFrame({"period": period, "level": record.scale.to_user(size[order])})
    return table.set_axis(record.labels[order])[(record.exact & (size >= lowest))[order]][::-1]


def yearly_maxima(posterior: Posterior) -> pd.DataFrame:
    """The most extreme block of each complete year, if the blocks are dated and exact."""
    record = posterior.observations
    if record.year is None or not record.exact.all() or not posterior.scheme.has_blocks:
        return pd.DataFrame({"period": [], "level": []})
    years = pd.Series(record.largest).groupby(record.year)
    largest = years.max()[years.size() == round(record.blocks_per_year)].sort_values()
    period = (len(largest) + 1) / np.arange(len(largest), 0, -1)
    return pd.DataFrame({"period": period, "level": record.scale.to_user(largest)})
