"""Bring a network's maxima, as a long table or a grid, and its descriptors to one form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.messages import unknown
from pymc_extremes.records import names, tables
from pymc_extremes.records.description import Description, describe
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.gate import Gate, Missing
from pymc_extremes.records.wording import listed


@dataclass(frozen=True)
class Maxima:
    """A row for each site and block."""

    table: pd.DataFrame
    site: str
    response: str
    about: Description
    dimensions: list[str]  # of a grid, other than time
    masked: int = 0  # a grid's cells that have no values


def _from_grid(data: xr.DataArray | xr.Dataset, response: str | None, site: str | None) -> Maxima:
    if isinstance(data, xr.Dataset):
        most = max(variable.ndim for variable in data.values())
        found = [str(name) for name, variable in data.items() if variable.ndim == most]
        if response is None and len(found) > 1:
            raise ValueError(f'Name the maxima in the formula, as in "{found[0]} ~ 1".')
        if response is not None and response not in data:
            raise unknown("variable", response, data.data_vars)
        response = response or found[0]
        data = data.set_coords([name for name in data.data_vars if name != response])[response]
    times = [dim for dim in data.dims if names.is_time(dim) or data[dim].dtype.kind == "M"]
    if len(times) != 1 or data.ndim < 2:
        raise ValueError(
            f"The grid has the dimensions {listed(data.dims)}. It needs one of time, with a name "
            "such as year, and one or more of sites. Rename, select or stack them."
        )
    if response is not None and response in data.coords:
        raise ValueError(f"{response} is a coordinate of the grid, and not its values.")
    about, response = describe(data), response or str(data.name or "y")
    dimensions = [str(dim) for dim in data.dims if dim not in times]
    data = data.transpose(*dimensions, *times).reset_coords(
        [name for name, own in data.coords.items() if not own.ndim], drop=True
    )
    table = data.to_dataframe(response).reset_index()
    site = site or (dimensions[0] if len(dimensions) == 1 else "cell")
    if site not in table:
        table[site] = np.arange(len(table)) // data.shape[-1]
    table = table[table[response].notna()].reset_index(drop=True)
    masked = data.size // data.shape[-1] - table[site].nunique()
    return Maxima(table, site, response, about, [d for d in dimensions if d != site], masked)


def as_maxima(
    data: Any, response: str | None, site: str | None, others: Sequence[str] = ()
) -> Maxima:
    """The maxima as a long table. `others` are columns that are known not to hold them."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return _from_grid(data, response, site)
    about, (table, default) = describe(data), tables.as_table(data)
    table = tables.with_index(table)
    if any(table.index.names):
        table = table.reset_index(drop=True)
    if site is None:
        keys = [name for name in table if names.is_key(name) and not names.is_quantity(name)]
        if len(keys) != 1:
            raise ValueError(
                f"Say which column tells the sites apart, with site=, from: {listed(table)}. A "
                "table with a column for each site needs DataFrame.melt first."
            )
        site = keys[0]
    if tables.column(table, site).hasnans:
        raise ValueError(f"Some rows have no {site}. Fill it in, or remove them.")
    left = [k for k in table if k not in (site, *others) and not names.is_time(k)]
    if (response := response or default or (left[0] if len(left) == 1 else None)) is None:
        raise ValueError(f"Name the column of maxima, from: {listed(left)}.")
    tables.column(table, response)
    table = table.copy(deep=False)
    table.attrs = {}  # pandas copies them at every step, for every site
    return Maxima(table, site, response, about, [])


def as_sites(sites: Any, site: str) -> pd.DataFrame:
    """The user's table of descriptors, by site."""
    if isinstance(sites, xr.DataArray | xr.Dataset):
        sites = sites.to_dataframe()
    table = tables.with_index(pd.DataFrame(as_pandas(sites)).rename(columns=str))
    if site not in table:
        if isinstance(table.index, pd.RangeIndex):
            raise ValueError(f"sites needs a column {site}, to match its rows to the maxima.")
        table = table.assign(**{site: table.index})
    if (twice := table[site].duplicated()).any():
        raise ValueError(f"sites has {site} {listed(table[site][twice])} more than once. Keep one.")
    return table.set_axis(pd.Index(table[site].to_numpy()))


def same(given: pd.Series, other: pd.Series) -> np.ndarray:
    """Where two columns agree, apart from rounding."""
    if given.dtype.kind in "iuf" and other.dtype.kind in "iuf":
        return np.isclose(given.to_numpy(float), other.to_numpy(float), rtol=1e-6, atol=0)
    return given.to_numpy(object, na_value=None) == other.to_numpy(object, na_value=None)


def descriptors(
    maxima: Maxima, sites: pd.DataFrame | None, columns: Sequence[str], missing: Missing
) -> pd.DataFrame:
    """Those of the columns that have one value at each site, from `sites` or else the maxima."""
    table, site = maxima.table, maxima.site
    groups = table.groupby(site, observed=True, sort=True)
    labels = groups.size().index
    found = pd.DataFrame(index=labels)
    if sites is not None and len(absent := labels[~labels.isin(sites.index)]):
        raise ValueError(
            f"sites has no row for {site} {listed(map(repr, absent))}; its labels are like "
            f"{sites.index.tolist()[0]!r}. Add those rows, or remove their maxima."
        )
    for name in columns:
        if sites is not None and name in sites:
            found[name] = sites[name].reindex(labels.tolist()).array
            if name in table:
                theirs = sites[name].reindex(table[site].tolist())
                if (apart := table[name].notna() & ~same(table[name], theirs)).any():
                    raise ValueError(
                        f"The maxima and sites both have {name}, and they differ at {site} "
                        f"{listed(table[site][apart].unique())}. Drop or rename either column."
                    )
        elif name in table and groups[name].nunique().max() <= 1 and not names.is_year(name):
            found[name] = groups[name].first()
    gate = Gate(missing)
    found = gate.covariates(found, list(found))
    gate.report()
    return found


def refuse_missing(frame: pd.DataFrame, labels: Any, site: str, cure: str) -> None:
    """Name the sites that lack a descriptor."""
    for name, cells in frame.items():
        if cells.hasnans:
            lacking = pd.unique(np.asarray(labels)[cells.isna().to_numpy()])
            raise ValueError(f"{site} {listed(lacking)} has no {name}. Fill it in, or {cure}.")
