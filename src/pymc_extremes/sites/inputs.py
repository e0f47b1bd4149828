"""Bring many sites' records to one labelled array, with their covariates as its coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.description import Description, describe, described
from pymc_extremes.records.dtypes import as_pandas, widened
from pymc_extremes.records.gate import Gate, Schedule
from pymc_extremes.records.tables import numbers

BLOCK = "_block"  # the one dimension along which a site's values lie


def _bound_names(*names: Any) -> list[str]:
    return [f"{name}_{side}" for name in names for side in ("lower", "upper")]


def _sites_and_value(
    table: pd.DataFrame,
    about: Description,
    dims: Sequence[str],
    columns: Sequence[str],
    sites: list[str],
    value: Any,
) -> tuple[list[str], str]:
    taken = [*dims, *columns, *_bound_names(*table)]
    sites = sites or [name for name in about.separated_by if name in table and name not in taken]
    if value is None and about.value_column in table:
        value = about.value_column
    others = [name for name in table if name not in (*taken, *sites, value)]
    measured = [name for name in others if table[name].dtype.kind == "f"]
    if value is None and len(others if sites else measured) == 1:
        value = (others if sites else measured)[0]
        others.remove(value)
    if not sites and len(others) == 1:
        sites = others
    if sites and value is not None:
        return sites, value
    message = f"Name the columns with site= and value=, from: {', '.join(map(str, table.columns))}."
    if not table.duplicated(list(dims)).any():
        message += (
            " If each site has a column of its own, first put them one below another, with "
            f'table.reset_index().melt({[*dims, *columns]}, [the sites\' columns], "site").'
        )
    raise ValueError(message)


def _from_long(
    table: pd.DataFrame,
    dims: Sequence[str],
    site: str | Sequence[str] | None,
    value: str | None,
    columns: Sequence[str],
) -> xr.DataArray:
    about = describe(table)
    table = table.reset_index() if any(table.index.names) else table
    sites: list[Any] = list(site) if isinstance(site, list | tuple) else [site] * (site is not None)
    for name in (*dims, *sites, value, *columns):
        if name is not None and name not in table:
            raise unknown("column", name, table.columns)
    sites, value = _sites_and_value(table, about, dims, columns, sites, value)
    keys = [*sites, *dims]
    if table[keys].isna().any(axis=None):
        raise ValueError(f"Some rows have no {' or no '.join(keys)}. Fill them in, or remove them.")
    if (twice := table.duplicated(keys)).any():
        first = table[twice].iloc[0]
        place, block = (" and ".join(f"{k} {first[k]}" for k in part) for part in (sites, dims))
        raise ValueError(f"{place} has {block} twice. Keep one value a block.")
    codes, labels = zip(*(pd.factorize(table[key], sort=True) for key in keys), strict=True)

    def spread(cells: np.ndarray) -> np.ndarray:
        wide = np.full([*map(len, labels)], np.nan, float if cells.dtype.kind in "iuf" else object)
        wide[codes] = cells
        return wide

    coords = {key: own.to_numpy() for key, own in zip(keys, labels, strict=True)}
    array = xr.DataArray(spread(numbers(table[value], allow_infinite=True)), coords, keys, value)
    for name in (name for name in table if name not in (*keys, value)):
        if name in _bound_names(value):
            array.coords[name] = (keys, spread(numbers(table[name], allow_infinite=True)))
            continue
        for key in keys:
            groups = table.groupby(key, observed=True)[name]
            if (groups.nunique() <= 1).all():
                array.coords[name] = (key, groups.first().reindex(array[key].values).to_numpy())
                break
        if name in columns and name not in array.coords:
            array.coords[name] = (keys, spread(table[name].to_numpy()))
    return described(array, about, units=about.unit(value))


def as_array(
    data: Any,
    dims: Sequence[str],
    site: str | Sequence[str] | None,
    value: str | None,
    columns: Sequence[str],
) -> xr.DataArray:
    """The records as a DataArray that has the dimensions `dims`; `columns` are its covariates."""
    data = as_pandas(data)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        value = "value" if data.name is None else str(data.name)
        data = described(data.to_frame(value), describe(data))
    if isinstance(data, pd.DataFrame):
        if data.empty:
            raise ValueError("The table has no rows. Check any selection of them.")
        return _from_long(data, dims, site, value, columns)
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError("fit_sites takes an xarray DataArray or Dataset, or a long DataFrame.")
    for dim in (dim for dim in dims if dim not in data.dims):
        raise unknown("dimension", dim, data.dims)
    if isinstance(data, xr.Dataset):
        taken = [*columns, *(name for name in _bound_names(*data) if name != value)]
        names = [k for k, v in data.items() if set(dims) < set(v.dims) and k not in taken]
        if (value is None and len(names) != 1) or value not in (None, *names):
            raise ValueError(f"Pick the maxima with value=, from: {', '.join(map(str, names))}.")
        rest = [name for name in data.data_vars if name not in names]
        data = data.set_coords(rest)[value or names[0]]
    for dim in (dim for dim, size in data.sizes.items() if not size):
        raise ValueError(
            f"The data are empty along {dim}. Check any selection: a slice must run the same way "
            "as its coordinate."
        )
    if data.dtype.kind not in "iuf":
        raise TypeError(f"The data hold {data.dtype} values, but they must be numbers.")
    if data.dtype.kind == "f" and data.dtype != float:
        return xr.apply_ufunc(
            widened, data, dask="parallelized", output_dtypes=[float], keep_attrs=True
        )
    return data


def bounds_of(array: xr.DataArray) -> list[xr.DataArray]:
    """The lower and upper bounds of censored values, named as for `pe.fit`; or neither."""
    names = _bound_names(array.name)
    if not (given := [name for name in names if name in array.coords]):
        return []
    cells = (array[name].variable if name in given else xr.Variable((), np.nan) for name in names)
    bounds = [xr.DataArray(own.astype(float).set_dims(array.sizes)) for own in cells]
    if array.chunks is None and (
        count := np.sum(np.isnan(array.values) & np.isfinite(bounds).any(0))
    ):
        warn(
            f"{count} blocks have no {array.name}, but have bounds in {' or '.join(given)}: they "
            "enter the fits as censored values.",
            DataWarning,
        )
    return bounds


def _gate_on(times: pd.Index, blocks_per_year: float) -> Gate:
    gate = Gate()
    gate.inspect(Schedule(times, blocks_per_year, one_site=True))
    return gate


def _is_doubtful(gate: Gate) -> bool:
    return any(not finding.advisory for finding in gate.findings)


def inspect_times(array: xr.DataArray, dims: Sequence[str], blocks_per_year: float) -> None:
    """Put the labels of the blocks, which all sites share, to the gate."""
    gate = Gate()
    for dim, index in ((dim, array.indexes[dim]) for dim in dims if dim in array.indexes):
        # Members of an ensemble share their years by design.
        is_stacked = isinstance(index, pd.MultiIndex) and not index.has_duplicates
        for times in map(index.unique, range(index.nlevels)) if is_stacked else [index]:
            found = _gate_on(times, blocks_per_year)
            if _is_doubtful(found) and not is_stacked and array.chunks is None:
                # Where each maximum has its own date, no site has all the labels.
                present = pd.notna(array.transpose(..., dim).values).reshape(-1, len(times))
                each = (_gate_on(times[own], blocks_per_year) for own in present if own.any())
                found = next(filter(_is_doubtful, each), Gate())
            gate.findings += found.findings
    gate.report()


def along_blocks(array: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """With the sample dimensions as one, which comes last and is one chunk, in order of time."""
    for dim, index in [(dim, array.indexes[dim]) for dim in dims if dim in array.indexes]:
        is_time = index.dtype.kind in "iufM" or isinstance(index, xr.CFTimeIndex | pd.PeriodIndex)
        if is_time and not index.is_monotonic_increasing:
            array = array.isel({dim: np.argsort(index.to_numpy(), kind="stable")})
    array = array.reset_index([dim for dim in dims if dim in array.indexes])
    array = array if array.chunks is None else array.chunk(dict.fromkeys(dims, -1))
    return array.stack({BLOCK: list(dims)}, create_index=False)
