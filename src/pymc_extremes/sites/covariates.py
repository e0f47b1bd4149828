"""The covariates of many sites, and the values of them at which levels are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.posterior.draws import as_new_table
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.gate.codes import Missing, without_codes
from pymc_extremes.records.tables import numbers, with_index
from pymc_extremes.sites.inputs import BLOCK

AT = "at"  # the dimension of the rows of newdata


@dataclass(frozen=True)
class Columns:
    """A table for all sites, in which the columns that are `own` to each hold only examples."""

    shared: pd.DataFrame
    own: dict[str, xr.DataArray]


def _unknown(name: str, array: xr.DataArray) -> Exception:
    error = unknown("covariate", name, array.coords)
    for dates in (k for k, v in array.coords.items() if name == "year" and hasattr(v, "dt")):
        return ValueError(f'{error} Add it with data.assign_coords(year=data["{dates}"].dt.year).')
    return error


def as_covariate(covariate: Any, array: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """What ``covariate=`` gives, as a coordinate; matched by label where it has labels."""
    if isinstance(covariate, str):
        if covariate not in array.coords:
            raise _unknown(covariate, array)
        covariate = array[covariate]
    name = str(getattr(covariate, "name", None) or "covariate")
    if isinstance(covariate, xr.DataArray):
        for dim in set(covariate.dims) - set(array.dims):
            raise unknown("dimension of the covariate", dim, array.dims)
        covariate = covariate.reindex_like(array).reset_coords(drop=True)
    else:
        dim = dims[-1]
        if isinstance(covariate, pd.Series) and dim in array.indexes:
            if is_dated(covariate.index) != is_dated(array.indexes[dim]):
                raise ValueError(
                    f"The covariate's index is matched with {dim}, but only one of them holds "
                    "dates. Label both by the year, as with "
                    "series.groupby(series.index.year).mean()."
                )
            covariate = covariate.reindex(array.indexes[dim])
        if np.shape(covariate) != (array.sizes[dim],):
            raise ValueError(f"The covariate needs {array.sizes[dim]} values, one for each {dim}.")
        covariate = xr.DataArray(np.asarray(covariate), dims=dim)
    if covariate.ndim == 1:
        dim, values = covariate.dims[0], numbers(pd.Series(covariate.values, name=name))
        for label in array[dim].values[np.isnan(values)]:
            raise ValueError(
                f"The covariate has no value for {dim} {label}. Supply it, or drop that block."
            )
        covariate = covariate.copy(data=values)
    return covariate.rename("covariate" if name == "y" else name)


def without_gaps(array: xr.DataArray, names: Sequence[str], missing: Missing) -> xr.DataArray:
    """Without the blocks for which a covariate that all sites share has no value."""
    gaps = {}
    for name in names:
        if name not in array.coords:
            raise _unknown(name, array)
        if BLOCK not in array[name].dims:
            raise ValueError(
                f"{name} does not change within a site, and each site is fitted on its own. Leave "
                "it out, or let it explain the differences between sites with pe.fit_region."
            )
        if array[name].ndim == 1:
            cells = array[name].values
            gaps[name] = pd.isna(
                without_codes(cells, missing) if cells.dtype.kind in "iuf" else cells
            )
    if not (dropped := np.any(list(gaps.values()), axis=0)).any():
        return array
    lacking = " or ".join(name for name, gap in gaps.items() if gap.any())
    warn(f"Dropped {dropped.sum()} of {dropped.size} blocks, which have no {lacking}.", DataWarning)
    return array.isel({BLOCK: ~dropped})


def _examples(cells: xr.DataArray, is_category: bool, rng: np.random.Generator) -> np.ndarray:
    """Values that give a formula the columns that it will have at a site."""
    if cells.dtype.kind == "f" and not is_category:
        return rng.uniform(0.25, 0.75, cells.sizes[BLOCK])
    distinct = pd.Series(cells.values.ravel()).dropna().unique()
    return rng.permutation(np.resize(distinct, cells.sizes[BLOCK]))


def fitted(array: xr.DataArray, names: Sequence[str], categories: Sequence[str]) -> Columns:
    """The covariates at each block."""
    cells = {name: array[name].reset_coords(drop=True) for name in names}
    own, rng = {k: v for k, v in cells.items() if v.ndim > 1}, np.random.default_rng(0)
    shared = {
        k: _examples(v, k in categories, rng) if k in own else v.values for k, v in cells.items()
    }
    return Columns(pd.DataFrame(shared, range(array.sizes[BLOCK])), own)


def _last_known(cells: np.ndarray) -> np.ndarray:
    last = cells.shape[-1] - 1 - pd.notna(cells)[..., ::-1].argmax(axis=-1)
    return np.take_along_axis(cells, last[..., None], axis=-1)


def _along_at(name: str, values: xr.DataArray, sites: xr.DataArray) -> xr.DataArray:
    rows = [dim for dim in values.dims if dim not in sites.dims]
    if len(rows) > 1:
        raise ValueError(
            f"newdata's {name} has the dimensions {rows} beside those of the sites. Select or "
            "stack them, so that one is left."
        )
    values = values.reindex_like(sites).reset_coords(drop=True).drop_vars(rows, errors="ignore")
    return values.rename({rows[0]: AT}) if rows else values.expand_dims(AT, -1)


def wanted(newdata: Any, columns: Columns, sites: xr.DataArray) -> Columns:
    """The rows at which to give levels: by default, each covariate's last value."""
    last = columns.shared.iloc[-1:].reset_index(drop=True)
    if newdata is None:
        along = {"input_core_dims": [[BLOCK]], "output_core_dims": [[AT]], "dask": "parallelized"}
        own = {
            name: xr.apply_ufunc(
                _last_known,
                cells if cells.chunks is None else cells.chunk({BLOCK: -1}),
                output_dtypes=[cells.dtype],
                dask_gufunc_kwargs={"output_sizes": {AT: 1}},
                **along,  # type: ignore[arg-type]
            )
            for name, cells in columns.own.items()
        }
        return Columns(last, own)
    if not len(last.columns):
        raise ValueError("newdata gives values of covariates, but there is none. Pass formula=.")
    if isinstance(newdata, xr.Dataset):
        newdata = {name: newdata[name] for name in last if name in newdata.variables}
    own = {}
    if isinstance(newdata, Mapping):
        arrays = {k: v for k, v in newdata.items() if isinstance(v, xr.DataArray) and k in last}
        own = {
            k: _along_at(k, v, sites) for k, v in arrays.items() if set(v.dims) & set(sites.dims)
        }
        newdata = {
            k: v.values[()] if k in arrays else v for k, v in newdata.items() if k not in own
        }
    table = with_index(as_new_table(newdata)) if len(newdata) or not own else last[[]]
    lengths = {len(table), *(values.sizes[AT] for values in own.values())}
    if len(lengths - {1}) > 1:
        raise ValueError(
            "The columns of newdata differ in length. Give each one value, or as many."
        )
    for name in (name for name in last if name not in table and name not in own):
        raise ValueError(f"newdata has no {name}. It needs: {', '.join(last.columns)}.")
    rows = np.arange(max(lengths))
    table = table.iloc[rows % len(table)].reset_index(drop=True)
    own = {name: values.isel({AT: rows % values.sizes[AT]}) for name, values in own.items()}
    return Columns(table.assign(**{name: last[name][0] for name in own})[last.columns], own)
