"""Bring many sites' records, and their shared covariate, to one labelled form."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.messages import unknown
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.dtypes import as_pandas, widened
from pymc_extremes.records.tables import numbers


def _from_long(table: pd.DataFrame, dim: str, site: str | None, value: str | None) -> xr.DataArray:
    about = describe(table)
    table = table.reset_index() if any(table.index.names) else table
    for name in (name for name in (dim, site, value) if name is not None and name not in table):
        raise unknown("column", name, table.columns)
    others = [name for name in table if name not in (dim, site, value)]
    measured = [name for name in others if table[name].dtype.kind == "f"]
    if value is None and len(measured if site is None else others) == 1:
        value = (measured if site is None else others)[0]
        others.remove(value)
    if site is None and len(others) == 1:
        site = others.pop()
    if site is None or value is None:
        raise ValueError(
            f"Name the columns with site= and value=, from: {', '.join(map(str, table.columns))}."
        )
    if table[[site, dim]].isna().any(axis=None):
        raise ValueError(f"Some rows have no {site} or no {dim}. Fill them in, or remove them.")
    if (twice := table.duplicated([site, dim])).any():
        first = table[twice].iloc[0]
        raise ValueError(
            f"{site} {first[site]} has {dim} {first[dim]} twice. Keep one value a block."
        )
    floats = table.assign(**{value: numbers(table[value], allow_infinite=True)})
    wide = floats.pivot(index=site, columns=dim, values=value)
    coords = {site: wide.index.to_numpy(), dim: wide.columns.to_numpy()}
    array = xr.DataArray(wide.to_numpy(), coords, (site, dim), value)
    for name in others:
        for key in (site, dim):
            groups = table.groupby(key, observed=True)[name]
            if (groups.nunique() <= 1).all():
                array.coords[name] = (key, groups.first().reindex(array[key].values).to_numpy())
                break
    return described(array, units=about.unit(value), missing=about.missing)


def as_array(data: Any, dim: str, site: str | None, value: str | None) -> xr.DataArray:
    """The records as a DataArray with the dimension `dim`."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return _from_long(data, dim, site, value)
    if isinstance(data, xr.Dataset):
        names = [
            name for name, variable in data.items() if dim in variable.dims and variable.ndim > 1
        ]
        if (value is None and len(names) != 1) or value not in (None, *names):
            raise ValueError(f"Pick the maxima with value=, from: {', '.join(map(str, names))}.")
        rest = [name for name in data.data_vars if name not in names]
        data = data.set_coords(rest)[value or names[0]]
    if not isinstance(data, xr.DataArray):
        raise TypeError("fit_sites takes an xarray DataArray or Dataset, or a long DataFrame.")
    if dim not in data.dims:
        raise unknown("dimension", dim, data.dims)
    if data.dtype.kind not in "iuf":
        raise TypeError(f"The data hold {data.dtype} values, but they must be numbers.")
    if data.dtype.kind == "f" and data.dtype != float:
        return xr.apply_ufunc(
            widened, data, dask="parallelized", output_dtypes=[float], keep_attrs=True
        )
    return data


def as_covariate(covariate: Any, array: xr.DataArray, dim: str) -> pd.Series:
    """One finite value for each block, matched by label where the covariate has labels."""
    if isinstance(covariate, str):
        if covariate not in array.coords:
            raise unknown("covariate", covariate, array.coords)
        covariate = array[covariate]
    if isinstance(covariate, xr.DataArray):
        if covariate.dims != (dim,):
            raise ValueError(
                f"The covariate is shared by all sites, so its only dimension is {dim!r}."
            )
        labelled = dim in covariate.coords
        covariate = covariate.to_series() if labelled else covariate.values
    name = str(getattr(covariate, "name", None) or "covariate")
    if isinstance(covariate, pd.Series) and dim in array.indexes:
        covariate = covariate.reindex(array.indexes[dim])
    if np.shape(covariate) != (array.sizes[dim],):
        raise ValueError(f"The covariate needs {array.sizes[dim]} values, one for each {dim}.")
    values = numbers(pd.Series(np.asarray(covariate), name=name))
    if np.isnan(values).any():
        missing = array[dim].values[np.isnan(values)][0]
        raise ValueError(
            f"The covariate has no value for {dim} {missing}. Supply it, or drop that block."
        )
    return pd.Series(values, name=name)
