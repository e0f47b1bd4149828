"""Sample L-moments of one record or of a network's, and the diagram of their ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_extremes.families import lmoments as formulas
from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names, tables
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate import Gate, Missing
from pymc_extremes.records.results import BlockMaxima
from pymc_extremes.records.wording import listed
from pymc_extremes.regions.inputs import as_maxima

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def padded(values: np.ndarray, sites: np.ndarray, count: int) -> np.ndarray:
    """Values along the last axis as (..., site, place in its record), with NaN after each end."""
    places = pd.Series(sites).groupby(sites).cumcount().to_numpy()
    matrix = np.full((*values.shape[:-1], count, places.max(initial=0) + 1), np.nan)
    matrix[..., sites, places] = values
    return matrix


def table_of(samples: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """The L-moments of padded samples."""
    l1, l2, t3, t4 = formulas.of_samples(samples)
    with np.errstate(all="ignore"):
        columns = {
            "l1": l1,
            "l2": l2,
            "l3": t3 * l2,
            "l4": t4 * l2,
            "t": l2 / l1,
            "t3": t3,
            "t4": t4,
        }
    return pd.DataFrame({"n": np.sum(~np.isnan(samples), axis=1), **columns}, index)


def _is_network(data: Any) -> bool:
    if isinstance(data, pd.DataFrame | pd.Series):
        table = tables.with_index(tables.as_table(data)[0])
        return any(names.is_key(name) and table[name].nunique() > 1 for name in table)
    return len(getattr(data, "dims", ())) > 1


def _note_pooled(table: pd.DataFrame, value: str) -> None:
    """Warn if some column makes several records of one with repeated years."""
    table, years = tables.with_index(table), tables.years_of(table)
    if years is None or not pd.Index(years).has_duplicates:
        return
    for name in (name for name in table if name != value and not names.is_time(name)):
        are_records = table[name].nunique() * formulas.FEWEST <= len(table)
        if are_records and not pd.MultiIndex.from_arrays([years, table[name]]).has_duplicates:
            warn(
                f"Years repeat, told apart by {name!r}, and all are taken as one record. For the "
                f"L-moments of each, pass site={name!r}.",
                DataWarning,
            )
            return


def lmoments(
    values: Any, *, site: str | None = None, value: str | None = None, missing: Missing = None
) -> pd.Series | pd.DataFrame:
    """The unbiased sample L-moments of a record, or of each site of a network.

    Parameters
    ----------
    values : array_like, Series, DataFrame, DataArray or BlockMaxima
        One record; or a long table or a grid, as for `fit_region`. NaN is a gap.
    site : str, optional
        The column that tells the sites apart, if its name does not say so.
    value : str, optional
        The column of values, if there are several.
    missing : number or list of numbers, optional
        As for `Model`.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The count ``n``, the L-moments ``l1`` to ``l4``, the L-CV ``t``, the L-skewness ``t3`` and
        the L-kurtosis ``t4``. A network has a row for each site.

    Examples
    --------
    >>> pe.lmoments([3, 1, 4, 1.5, 9, 2.6, 5.3, 5.8])[["l1", "l2", "t3"]].round(3).to_dict()
    {'l1': 4.025, 'l2': 1.546, 't3': 0.215}
    """
    gate = Gate(describe(values).codes(missing))
    if isinstance(values, BlockMaxima):
        if values.r > 1:
            raise ValueError(f"These are the {values.r} largest of each block. Extract with r=1.")
        values = values.table["value"]
    if is_network := site is not None or _is_network(values):
        maxima = as_maxima(values, value, site)
        column = maxima.table[maxima.response]
        codes, labels = pd.factorize(maxima.table[maxima.site], sort=True)
        index = pd.Index(labels, name=maxima.site)
    else:
        table, default = tables.as_table(values)
        if (value := value or default) is None:
            raise ValueError(
                f"Name the column with value=, from: {listed(table)}. A table with a column for "
                "each site needs DataFrame.melt first."
            )
        _note_pooled(table, value)
        column = tables.column(table, value)
        codes, index = np.zeros(len(column), dtype=int), pd.Index([value])
    numbers = gate.column(column)
    gate.report()
    result = table_of(padded(numbers, codes, len(index)), index)
    if (undefined := result["t4"].isna()).any():
        why = f"L-moment ratios need {formulas.FEWEST} or more values that are not all equal"
        if undefined.all():
            cure = f"No {index.name} has them" if is_network else "Use a longer record"
            raise ValueError(f"{why}. {cure}.")
        warn(f"{why}, so some are NaN at {index.name} {listed(index[undefined])}.", DataWarning)
    return result if is_network else result.iloc[0]


def plot_lmoments(
    data: Any,
    site: str | None = None,
    *,
    value: str | None = None,
    missing: Missing = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each site's L-kurtosis against its L-skewness, with the curve of each law.

    A law suits a region if its curve passes near the sites' mean, which is weighted by the lengths
    of their records. Single sites scatter widely even under the right law.

    Parameters
    ----------
    data, site, value, missing
        As for `lmoments`. A table that `lmoments` returned will do too.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from pymc_extremes.plots.regions import ratio_diagram

    if not (isinstance(data, pd.DataFrame | pd.Series) and {"n", "t3", "t4"} <= set(data.keys())):
        data = lmoments(data, site=site, value=value, missing=missing)
    return ratio_diagram(data.to_frame().T if isinstance(data, pd.Series) else data, ax)
