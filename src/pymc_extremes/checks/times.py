"""The time of each value of a record: from `time=`, or from what the fit knows."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.checks.refit import Fitted
from pymc_extremes.messages import unknown
from pymc_extremes.records import tables
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.names import is_date, is_year

FEWEST_STEPS = 10  # in time, for a test of its course
_YEARS = (1500, 2300)  # labels that all lie between these are taken for years


class Times(NamedTuple):
    """A number for each value, NaN for one outside the series, and the name of its column."""

    values: np.ndarray
    name: str
    is_column: bool = False  # of the data, as it stands


def table_in(data: Any) -> pd.DataFrame | None:
    """The table that a model was given, whose other columns `time=` may name later."""
    table = as_pandas(data if isinstance(data, pd.DataFrame) else getattr(data, "table", data))
    if isinstance(table, Mapping | pd.Series):
        with suppress(ValueError):
            return pd.DataFrame(table)
    return table.copy(deep=False) if isinstance(table, pd.DataFrame) else None


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    names = [*table.columns, *filter(None, table.index.names)]
    return {str(name): tables.column(table, name) for name in names}


def _named(fitted: Fitted) -> dict[str, Any]:
    """Every column, dimension and `pm.Data` that `time=` could name."""
    origin, found = fitted.origin, dict[str, Any]()
    if origin.structure is None:
        for group in ("constant_data", "observed_data"):
            if group in fitted.idata.children:
                data = fitted.idata[group].to_dataset()
                found |= {str(k): data[k] for k in {*data.variables, *data.dims} if data[k].ndim}
        found.pop(origin.layout.name, None)
    if fitted.origin.table is not None:
        found |= _columns(fitted.origin.table)
    found |= _columns(origin.observations.frame)
    return dict(sorted(found.items()))


def _places(fitted: Fitted, given: Any) -> np.ndarray | None:
    """Each value's place among the flattened entries of `given`; -1 for a historical one."""
    record, layout, table = fitted.posterior.observations, fitted.origin.layout, fitted.origin.table
    shape, rows, gauged = np.shape(given), len(record.lower), record.gauged
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    axes = dict(
        list(zip(layout.dims, layout.shape, strict=True))[
            : 1 + len(layout.dims) - record.lower.ndim
        ]
    )
    if isinstance(given, xr.DataArray) and given.sizes.items() <= axes.items():
        return xr.Variable(given.dims, places).set_dims(axes).transpose(*axes).values.ravel()
    if shape in ((rows,), tuple(axes.values())):
        return places.ravel()
    if places.size == len(record.frame) and (places.ndim == 1 or record.rows is not None):
        return places.ravel()[fitted.posterior.scheme.rows_of(record, slice(None))]
    if len(along := [dim for dim, size in axes.items() if (size,) == shape]) == 1:
        return _places(fitted, xr.DataArray(places, dims=along))
    found = np.full(rows, -1)
    if shape == (gauged.sum(),):
        found[gauged] = places
        return found
    if table is not None and shape == (len(table),):
        # Some rows were dropped, and the labels of the others say which they are.
        labels = tables.label_by_year(table).index.map(str)
        if labels.is_unique:
            found[gauged] = labels.get_indexer(record.labels[gauged].map(str))
            return found if (found[gauged] >= 0).all() else None
    return None


def _as_numbers(given: Any) -> np.ndarray | None:
    """Numbers as they are. Dates give their years, or their order if they span only a few."""
    cells = pd.Series(given if np.ndim(given) == 1 else np.ravel(given)).infer_objects()
    if isinstance(cells.dtype, pd.CategoricalDtype):
        in_order = cells.cat.codes.where(cells.notna())
        cells = in_order if cells.cat.ordered else cells.astype(object).infer_objects()
    if not (hasattr(cells, "dt") or cells.dtype.kind == "b"):
        with suppress(ValueError, TypeError):
            return pd.to_numeric(cells).to_numpy(float, na_value=np.nan)
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy()
    if pd.api.types.infer_dtype(cells) == "string":
        with suppress(ValueError):
            cells = pd.to_datetime(cells, format="ISO8601")
    if not all(hasattr(cell, "year") for cell in cells.dropna()[:1]):
        return None
    years = cells.map(lambda cell: getattr(cell, "year", np.nan)).astype(float)
    return (years if years.nunique() >= FEWEST_STEPS else cells.rank(method="dense")).to_numpy(
        float
    )


def _at_rows(fitted: Fitted, given: Any, name: str) -> Times:
    record = fitted.posterior.observations
    if not np.ndim(given) or (places := _places(fitted, given)) is None:
        raise ValueError(
            f"time= needs a time for each of the {record.gauged.sum()} fitted rows, but {name} has "
            f"shape {np.shape(given)}. Give a column's name, a dimension or such an array."
        )
    if (numbers := _as_numbers(given)) is None:
        raise ValueError(
            f"{name} holds no times. time= needs numbers, or dates such as 1990-12-31."
        )
    values = np.where(places < 0, np.nan, numbers[places])
    if (lacking := record.gauged & ~np.isfinite(values)).any():
        raise ValueError(
            f"time= needs the time of row {record.labels[lacking][0]}, but {name} has none."
        )
    is_number = np.asarray(given).dtype.kind in "iuf"
    return Times(values, name, is_number and name in _named(fitted))


def _is_year(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and _YEARS[0] <= labels.min() and labels.max() <= _YEARS[1]


def times_of(fitted: Fitted, time: Any = None) -> Times | None:
    """The times that the user names, or else any that are plainly there."""
    record, named = fitted.posterior.observations, _named(fitted)
    if isinstance(time, str):
        if record.year is not None:
            named.setdefault("year", record.year)
        if time not in named:
            raise ValueError(f"{unknown('time', time, named)} Or pass an array of each row's time.")
        return _at_rows(fitted, named[time], time)
    if time is not None:
        name = getattr(time, "name", None)
        return _at_rows(fitted, time, name if isinstance(name, str) else "time")
    years = [name for name in named if is_year(name)]
    if record.year is not None and np.isfinite(record.year[record.gauged]).all():
        name = "year" if "year" in years or not years else years[0]
        return Times(record.year, name, bool(years) or fitted.origin.table is None)
    for name in [*years, *(k for k in named if is_date(k) or k.lower() == "time")]:
        with suppress(ValueError):
            if np.nanstd((times := _at_rows(fitted, named[name], name)).values) > 0:
                return times
    if _is_year(record.labels) or isinstance(record.labels, pd.DatetimeIndex):
        with suppress(ValueError):
            return _at_rows(fitted, record.labels, "year")
    return None
