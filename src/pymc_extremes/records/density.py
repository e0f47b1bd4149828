"""Stop a raw series that is about to be fitted as if it were maxima."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.clocks import DAY, date_clock
from pymc_extremes.records.columns import as_times, find_times, is_dated
from pymc_extremes.records.timeline import is_regular, median_step


def _candidates(data: Any) -> Iterator[pd.Series | pd.Index]:
    if hasattr(data, "dims"):
        yield from data.indexes.values()
    elif isinstance(data, pd.Series | pd.DataFrame):
        yield from (data.index.get_level_values(level) for level in range(data.index.nlevels))
        if isinstance(data, pd.DataFrame):
            yield from (cells for _, cells in data.items())


def _dates(data: Any) -> pd.Index | None:
    dated = next(filter(is_dated, _candidates(data)), None)
    try:
        if dated is not None:
            return as_times(dated).dropna()
        return find_times(data)[0] if isinstance(data, pd.DataFrame) else None
    except ValueError:
        # Times that cannot be read show nothing, and a fit to maxima does not need them.
        return None


def refuse_raw_series(data: Any, blocks_per_year: float = 1) -> None:
    """Refuse data whose dates are much too close together for block maxima.

    Parameters
    ----------
    data : Series, DataFrame, DataArray or array
        Undated data always pass, as do the maxima of many sites in one table.
    blocks_per_year : float
        How many maxima a year the data are said to hold.

    Raises
    ------
    ValueError
        For a daily, sub-daily or similarly dense series. Data that could be the maxima of shorter
        blocks, such as months, get a `DataWarning` about ``blocks_per_year`` instead.
    """
    dates = _dates(data)
    if dates is None or len(dates) < 5 or (clock := date_clock(dates)) is None:
        return
    ticks, repeats = np.unique(clock.ticks, return_counts=True)
    if len(ticks) < 5:
        return
    gaps = np.diff(ticks)
    step = median_step(gaps)
    per_year = clock.per_year / step
    excess = per_year / blocks_per_year
    # The peak dates of many sites can fill the calendar too, but not with equal numbers each day.
    if is_regular(gaps, step) and np.mean(repeats[1:] == repeats[:-1]) > 0.8:
        raw, doubtful = excess > 3 and step < 27 * DAY, excess > 1.5
    else:
        once = np.mean(repeats > 1) < 0.01
        raw = bool(once and excess > 100 and len(ticks) > 100)
        one_site = isinstance(data, pd.Series) and data.index.nlevels == 1
        doubtful = bool(once and one_site and excess > 3 and len(ticks) > 20)
    interval = f"{step / DAY:.3g} days" if step > DAY else f"{24 * step / DAY:.3g} hours"
    if raw:
        raise ValueError(
            f"The values are about {interval} apart, so they are a raw series and not "
            f"{blocks_per_year:g} maxima a year. Take its extremes first with pe.block_maxima or "
            "pe.peaks_over_threshold, or set blocks_per_year= if they really are maxima."
        )
    if doubtful:
        warn(
            f"The values are about {interval} apart, but blocks_per_year={blocks_per_year:g}, so "
            "return periods will not be in years. If they are the maxima of shorter blocks, pass "
            f"blocks_per_year={round(per_year)}; otherwise use pe.block_maxima first.",
            DataWarning,
        )
