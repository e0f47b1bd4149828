"""Bring any container and dtype to plain pandas, so that no result depends on either."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd


def widened(values: np.ndarray) -> np.ndarray:
    """Return doubles. A float32 1.6 becomes the 1.6 that was written, and not 1.600000024."""
    wide = values.astype(float)
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return wide
    with np.errstate(all="ignore"):
        exact, magnitude = wide, np.floor(np.log10(np.abs(wide)))
        sure = np.finfo(values.dtype).precision
        for digits in (sure + 1, sure):
            power = 10 ** (digits - 1 - magnitude)
            decimal = np.round(exact * power) / power
            wide = np.where((power > 1) & (decimal.astype(values.dtype) == values), decimal, wide)
    return wide


def as_written(threshold: float) -> float:
    """Return a threshold that came from single-precision data as `widened` returns those data."""
    single = np.array(threshold, dtype=np.float32)
    return float(widened(single) if float(single) == float(threshold) else threshold)


def is_beyond(values: np.ndarray, threshold: float | np.ndarray, sign: int) -> np.ndarray:
    """Which values pass the threshold. Its own image in single precision does not."""
    single = np.array(threshold, dtype=np.float32)
    beyond = values > threshold if sign > 0 else values < threshold
    return beyond & (values != single.astype(float)) & (values != widened(single))


def _plain(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.ArrowDtype):
        import pyarrow as pa

        if cells.dtype.kind == "b":
            cells = cells.astype("boolean")
        else:
            cells = pa.array(cells).to_pandas(date_as_object=False).set_axis(cells.index)
    kind = cells.dtype.kind
    if kind == "f":
        precision = getattr(cells.dtype, "numpy_dtype", getattr(cells.dtype, "subtype", None))
        values = cells.to_numpy(precision or cells.dtype, na_value=np.nan)
        return pd.Series(widened(values), cells.index)
    if kind in "iu":
        if cells.hasnans or cells.max() > np.iinfo(np.int64).max:
            return pd.Series(cells.to_numpy(float, na_value=np.nan), cells.index)
        return cells.astype(np.int64)
    if kind == "b" and not cells.hasnans:
        return cells.astype(bool)
    if isinstance(cells.dtype, pd.StringDtype) and cells.dtype.na_value is pd.NA:
        return pd.Series(cells.to_numpy(object, na_value=np.nan), cells.index).infer_objects()
    if cells.dtype == object and any(isinstance(v, Decimal) for v in cells.dropna()[:1]):
        return cells.astype(float)
    return cells


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and (dtype in (float, np.int64, bool) or dtype.kind in "mM")


def _plain_index(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex) or _is_plain(index.dtype) or index.dtype == object:
        return index
    return pd.Index(_plain(pd.Series(index)), name=index.name)


def as_pandas(data: Any) -> Any:
    """Return a frame or series of pandas, polars or Arrow in NumPy's widest dtypes.

    Anything else is returned as it is, and the caller's object is never changed.
    """
    if type(data).__module__.partition(".")[0] in ("polars", "pyarrow"):
        data = (data.collect() if hasattr(data, "collect") else data).to_pandas()
    if isinstance(data, pd.Series):
        result = data if _is_plain(data.dtype) else _plain(data).rename(data.name)
    elif isinstance(data, pd.DataFrame):
        result = data.copy(deep=False)
        for position, dtype in enumerate(data.dtypes):
            if not _is_plain(dtype):
                result.isetitem(position, _plain(data.iloc[:, position]).array)
    else:
        return data
    result = result.set_axis(_plain_index(data.index))
    result.attrs = dict(data.attrs)
    return result
