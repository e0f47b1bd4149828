"""Labelled draws as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.numerics import interval


def summarise(draws: xr.DataArray | xr.Dataset, prob: float = 0.95) -> pd.DataFrame:
    """Turn labelled draws into a table of medians, means and equal-tailed intervals.

    Parameters
    ----------
    draws : xarray.DataArray or xarray.Dataset
        With the dimensions ``chain`` and ``draw``, as the methods of `Fit` return.
    prob : float
        The interval's probability.

    Returns
    -------
    pandas.DataFrame
        ``median, mean, lower, upper``. Infinite draws count. If some draws of a quantity are NaN,
        its row describes the others, and a column ``undefined`` gives their share.

    Warns
    -----
    ModelWarning
        If some draws are undefined.

    Examples
    --------
    >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
    >>> list(pe.summarise(fit.return_periods([4.5, 4.7])))
    ['median', 'mean', 'lower', 'upper']
    """
    if isinstance(draws, xr.Dataset):
        table = pd.concat({k: summarise(v, prob) for k, v in draws.items()}, names=["quantity"])
        return table.fillna({"undefined": 0.0})
    draws = draws.transpose("chain", "draw", ...)
    values = draws.values.reshape(draws.shape[0] * draws.shape[1], -1)
    others = [pd.Index(draws[dim].values, name=dim) for dim in draws.dims[2:]]
    others = others or [pd.Index([draws.name])]
    index = others[0] if len(others) == 1 else pd.MultiIndex.from_product(others)
    (median, lower, upper), mean = interval(values, prob), values.mean(axis=0)
    undefined = np.isnan(values).mean(axis=0)
    partly = np.flatnonzero((undefined > 0) & (undefined < 1))
    for i in partly:
        defined = values[~np.isnan(values[:, i]), i]
        (median[i], lower[i], upper[i]), mean[i] = interval(defined, prob), defined.mean()
    table = pd.DataFrame({"median": median, "mean": mean, "lower": lower, "upper": upper}, index)
    # A combination of labels that no row has is NaN throughout, and needs no word.
    if not len(partly) and not ("impossible_both" in draws.coords and undefined.any()):
        return table
    warn(
        f"{draws.name} is undefined (NaN) in up to {100 * undefined.max():.3g}% of the draws, as "
        "a ratio is when an event is impossible in both climates. The table describes the other "
        "draws alone: see its column undefined.",
        ModelWarning,
    )
    return table.assign(undefined=undefined)
