"""A fit as one netCDF file: ArviZ's groups, and one group of our own with plain JSON in it."""

import io
import json
import os
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.records.admitted.exposure import Exposure, Thresholds
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.response import ResponseScale
from pymc_extremes.storage.files import whole
from pymc_extremes.storage.migration import migrated

FORMAT_VERSION = 3
GROUP = "pymc_extremes"
_LIBRARIES = ("pymc-extremes", "pymc", "pytensor", "nutpie", "formulaic")
_ARRAY_LIBRARIES = ("numpy", "scipy", "pandas", "xarray")


def _encode_column(values: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(values).codes.tolist()
        levels, ordered = _encode_column(dtype.categories), bool(dtype.ordered)
        return {"type": "category", "values": codes, "levels": levels, "ordered": ordered}
    if dtype.kind == "M":
        zone = getattr(dtype, "tz", None)
        texts = [None if pd.isna(t) else t.isoformat() for t in values]
        return {"type": "time", "values": texts, "zone": zone and str(zone)}
    plain = [v.item() if isinstance(v, np.generic) else v for v in values]
    plain = [v if isinstance(v, bool | int | float | str) else str(v) for v in plain]
    return {"type": "plain", "values": plain}


def _decode_column(column: dict[str, Any]) -> Any:
    if column["type"] == "category":
        return pd.Categorical.from_codes(
            column["values"], _decode_column(column["levels"]), column["ordered"]
        )
    if column["type"] == "time":
        times = pd.to_datetime(column["values"], utc=bool(column["zone"]), format="ISO8601")
        return times.tz_convert(column["zone"]) if column["zone"] else times
    return pd.Index(column["values"])


_PARTS = {"exposure": Exposure, "thresholds": Thresholds}  # of the observations


def _encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = {str(name): _encode_column(values) for name, values in value.items()}
        return {"index": _encode_column(value.index.to_flat_index()), "columns": columns}
    if isinstance(value, pd.Index):
        return _encode_column(value.to_flat_index())
    if is_dataclass(value):
        return {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _decode(name: str, value: Any) -> Any:
    if name in _PARTS or name == "scale":
        kind = _PARTS.get(name, ResponseScale)
        return kind(**{k: _decode(k, v) for k, v in value.items() if v is not None})
    if isinstance(value, dict) and "columns" in value:
        columns = {k: pd.Series(_decode_column(v)).array for k, v in value["columns"].items()}
        return pd.DataFrame(columns, index=pd.Index(_decode_column(value["index"])))
    if isinstance(value, dict):
        return pd.Index(_decode_column(value))
    if isinstance(value, list):
        return tuple(value) if name in ("seasonal", "sites") else np.array(value)
    return value


def encode_observations(observations: Observations) -> dict[str, Any]:
    """Observations as JSON's own types."""
    return _encode(observations)


def decode_observations(record: dict[str, Any]) -> Observations:
    """The inverse of `encode_observations`."""
    return Observations(**{k: _decode(k, v) for k, v in record.items() if v is not None})


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A copy with only what netCDF can hold: other objects and attributes become text."""
    stacked = [dim for dim in group.dims if isinstance(group.indexes.get(dim), pd.MultiIndex)]
    group = group.reset_index(stacked).drop_encoding()
    for name, variable in list(group.variables.items()):
        if variable.dtype == object or not isinstance(variable.dtype, np.dtype):
            group[name] = (variable.dims, np.asarray(variable.values).astype(str), variable.attrs)
    plain = str | int | float | np.number
    group.attrs = {
        k: v if isinstance(v, plain) and not isinstance(v, bool) else str(v)
        for k, v in group.attrs.items()
    }
    return group


def write(
    path: str | os.PathLike[str],
    idata: xr.DataTree,
    record: dict[str, Any],
    arrays: dict[str, np.ndarray],
) -> None:
    """Write a file that is whole, or else leave any earlier one as it was."""
    record = record | {"versions": {name: version(name) for name in _LIBRARIES + _ARRAY_LIBRARIES}}
    # As bytes in a variable, the text has no size limit and is covered by a checksum.
    own = xr.Dataset(
        {"record": ("record_byte", np.frombuffer(json.dumps(record).encode(), np.uint8))}
    )
    for name, values in arrays.items():
        own[name] = ((f"{name}_draw", f"{name}_row"), values)
    own.attrs = {
        "format_version": FORMAT_VERSION,
        **{f"{k}_version": v for k, v in record["versions"].items()},
    }
    groups = {name: _storable(node.to_dataset()) for name, node in idata.children.items()}
    groups[GROUP] = own
    encoding = {
        f"/{name}": {
            k: {"zlib": True, "complevel": 1, "fletcher32": True}
            for k, v in group.variables.items()
            if v.ndim and v.size and v.dtype.kind in "iufb"
        }
        for name, group in groups.items()
    }
    with whole(path) as (draft,):
        # HDF5 crashes the interpreter if a write fails, so it writes to memory.
        content = io.BytesIO()
        xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf", encoding=encoding)
        draft.write_bytes(content.getvalue())


def damaged(path: Any, error: Exception) -> ValueError:
    """The error for a file that cannot be read as a fit."""
    return ValueError(
        f"{path} is damaged, or is not a saved fit ({type(error).__name__}: {error}). Restore it "
        "from a copy, or fit again."
    )


def read(path: str | os.PathLike[str]) -> tuple[xr.DataTree, dict[str, Any], dict[str, np.ndarray]]:
    """Return what `write` was given, in the present format."""
    path = Path(path).expanduser()
    if (inside := path / "fit.nc").is_file():
        raise FileNotFoundError(f"{path} is a folder. Its fit is the file {inside}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise damaged(path, error) from error
    if GROUP not in tree.children or "format_version" not in tree[GROUP].attrs:
        raise ValueError(
            f"{path} was not written by fit.save. For the draws of a hand-written model, use "
            "pe.Fit.from_pymc(model, idata)."
        )
    own = tree[GROUP].to_dataset()
    if (found := own.attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {found}, from a newer pymc-extremes; this one reads "
            f"versions up to {FORMAT_VERSION}. Upgrade pymc-extremes."
        )
    try:
        record = migrated(json.loads(own["record"].values.tobytes()), found)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
    arrays = {str(name): values.values for name, values in own.items() if name != "record"}
    return tree.drop_nodes(GROUP), record, arrays
