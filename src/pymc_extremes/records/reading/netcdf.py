"""One series of a netCDF file, as a table."""

import io
from collections.abc import Hashable
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.records import names
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.reading.sources import check_size
from pymc_extremes.records.reading.stacked import Selection
from pymc_extremes.records.wording import listed

_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
_SINGLE_PRECISION = 1e-6  # of coordinates, relative


def matches(content: bytes) -> bool:
    """Whether the bytes are a netCDF file's."""
    return content[:4] in _ENGINES


def _time(data: Any) -> Hashable:
    dated = [dim for dim, index in data.indexes.items() if dim in data.dims and is_dated(index)]
    found = dated or list(filter(names.is_time, data.dims)) or list(data.dims)
    if len(found) != 1:
        raise ValueError(
            f"The netCDF file has no single dimension of time; it has {listed(data.dims) or 'none'}"
            ". Open it with xarray and pass a DataArray, or if it is a saved fit, use pe.load."
        )
    return found[0]


def _labels(data: Any, name: Hashable) -> pd.Series:
    values = data[name].to_numpy().ravel()
    return as_pandas(pd.Series(np.char.decode(values) if values.dtype.kind == "S" else values))


def _selected(data: Any, select: Selection) -> Any:
    choices = [*data.dims, *(name for name in data.variables if data[name].ndim == 1)]
    for name, wanted in select.items():
        if name not in choices or name not in {*data.dims, *data.variables}:
            raise unknown("dimension or coordinate", name, dict.fromkeys(choices))
        labels, number = _labels(data, name), pd.to_numeric(wanted, errors="coerce")
        found = labels.astype(str).str.strip() == str(wanted).strip()
        shown = f"it holds {listed(labels, 20)}"
        if labels.dtype.kind in "iuf" and not np.isnan(number):
            found = (labels - number).abs() <= _SINGLE_PRECISION * abs(number) * (
                labels.dtype.kind == "f"
            )
            shown = f"the nearest is {labels[(labels - number).abs().idxmin()]:.7g}"
        if not found.any():
            raise ValueError(f"No {name} is {wanted}: {shown}. Choose one that it holds.")
        data = data.isel({data[name].dims[0]: found.to_numpy().nonzero()[0]})
    return data


def _table(data: Any, max_mb: float) -> pd.DataFrame:
    time = _time(data)
    kept = [k for k, v in data.data_vars.items() if time in v.dims and v.dtype.kind in "iuf"]
    if not kept:
        raise ValueError(f"No variable of the netCDF file holds numbers along {time!r}.")
    # Series come before any field, such as a spectrum, that the file has beside them.
    series = [name for name in kept if data[name].size == data.sizes[time]]
    if not series:
        others = [dim for dim in data[kept[0]].dims if dim != time and data.sizes[dim] > 1]
        example = {dim: _labels(data, dim).tolist()[0] for dim in others}
        raise ValueError(
            f"The netCDF file holds a series for each {' and '.join(map(str, others))}. Choose "
            f"one, such as select={example}. To fit them all, use xarray and pe.fit_sites."
        )
    check_size(8 * data.sizes[time] * len(series), max_mb)
    columns = {str(name): data[name].to_numpy().ravel() for name in [time, *series]}
    table = as_pandas(pd.DataFrame(columns))
    units = {str(name): unit for name in series if (unit := describe(data[name]).unit(name))}
    if len(series) == 1:
        described(table, describe(data[series[0]]), value_column=str(series[0]))
    return described(table, format="netCDF", units=units, time_column=str(time))


def read(content: bytes, select: Selection, max_mb: float) -> pd.DataFrame:
    """Return the variables that run along time, at the one place that `select` leaves."""
    import xarray as xr

    options: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False}
    with ExitStack() as stack:
        try:
            opened = xr.open_dataset(io.BytesIO(content), engine=_ENGINES[content[:4]], **options)
        except (OSError, ValueError, TypeError, KeyError, IndexError) as error:
            raise ValueError(
                f"The file is neither text nor netCDF that can be read ({error}). Download it "
                "again, or open it with xarray and pass the DataArray."
            ) from error
        return _table(_selected(stack.enter_context(opened), select), max_mb)
