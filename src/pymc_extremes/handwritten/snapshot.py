"""A model as it was when it was sampled, whatever `pm.set_data` did before or does later."""

import pickle
from collections.abc import Iterable

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.scalar as ps
import xarray as xr
from pytensor.graph import ancestors

from pymc_extremes.engine.program import evaluate
from pymc_extremes.internals import SharedVariable
from pymc_extremes.ops.math import Array


def changed_since_sampling(detail: str) -> ValueError:
    """The error for data that are not the fitted ones, and cannot be recovered."""
    return ValueError(
        f"{detail} Were the data changed by pm.set_data after sampling? Set the fitted data again. "
        "For predictions use pm.sample_posterior_predictive(..., predictions=True): without that "
        "flag, extend_inferencedata overwrites the fitted data in idata."
    )


def _stored(idata: xr.DataTree, group: str, name: str, ndim: int) -> np.ndarray | None:
    if group not in idata.children or name not in idata[group].variables:
        return None
    values = np.asarray(idata[group].variables[name])
    # A tree holds a number as a vector of one.
    values = values.reshape(()) if values.size == 1 and not ndim else values
    # PyMC's data hold no NaN, so these were rewritten for display.
    return values if values.ndim == ndim and not pd.isna(values).any() else None


def _uncast(value: Array) -> Array:
    while value.owner and isinstance(getattr(value.owner.op, "scalar_op", None), ps.Cast):
        value = value.owner.inputs[0]
    return value


def _fitted_data(model: pm.Model, idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The value of each `pm.Data` that idata holds, among its constants or its observations."""
    found = {v.name: _stored(idata, "constant_data", v.name, v.ndim) for v in model.data_vars}
    for rv in model.observed_RVs:
        value, stored = model.rvs_to_values[rv], _stored(idata, "observed_data", rv.name, rv.ndim)
        sources = [v.name for v in ancestors([value]) if v in model.data_vars]
        if stored is None or not sources:
            continue
        if _uncast(value) in model.data_vars:
            found[sources[0]] = stored
            continue
        (now,) = evaluate([value])
        if now.shape != stored.shape or not np.allclose(now, stored, rtol=1e-9, atol=0):
            raise changed_since_sampling(
                f"The values of {rv.name}, made from {', '.join(sources)}, are not those in idata."
            )
    return {name: values for name, values in found.items() if values is not None}


def _texts(labels: Iterable[object]) -> list[str]:
    """Labels as text, since that is how a file holds some of them."""
    return list(map(str, pd.Index(list(labels))))


def _fitted_labels(model: pm.Model, idata: xr.DataTree) -> dict[str, pd.Index]:
    """The dimensions whose length or labels are no longer those that idata holds."""
    names = [name for name in ("constant_data", "observed_data") if name in idata.children]
    changed = {}
    for dim, length in model.dim_lengths.items():
        group = next((idata[name].to_dataset() for name in names if dim in idata[name].sizes), None)
        if group is None or not isinstance(length, SharedVariable):
            continue
        now, then = model.coords.get(dim), group.get_index(dim)
        relabelled = now is not None and dim in group.indexes and _texts(now) != _texts(then)
        if relabelled or len(then) != length.get_value():
            changed[dim] = then
    return changed


def _refuse_reordered(model: pm.Model, idata: xr.DataTree) -> None:
    """Draws are matched with the model's arrays by position, so the order has to be the same."""
    for dim, labels in idata["posterior"].to_dataset().indexes.items():
        now, then = _texts(model.coords.get(dim) or ()), _texts(labels)
        if now != then and sorted(now) == sorted(then):
            raise ValueError(
                f"The posterior and the model have {dim} in different orders. Pass idata as it was "
                "sampled, and the model with the coordinates that it had then."
            )


def as_sampled(model: pm.Model, idata: xr.DataTree) -> pm.Model:
    """A copy of the model with the data that idata records; the user's own is only read."""
    _refuse_reordered(model, idata)
    if not model.data_vars:
        return model
    data, labels = _fitted_data(model, idata), _fitted_labels(model, idata)
    try:
        # Unlike `Model.copy`, this takes models with initial values, as PyMC's own samplers do.
        copy = cloudpickle.loads(cloudpickle.dumps(model))
    except (pickle.PicklingError, TypeError):
        for name in (k for k, v in data.items() if not np.array_equal(v, model[k].get_value())):
            raise changed_since_sampling(f"{name} is not what idata holds.") from None
        return model
    for name, values in data.items():
        copy[name].set_value(values.astype(copy[name].dtype))
    for dim, index in labels.items():
        copy.set_dim(dim, len(index), None if copy.coords.get(dim) is None else list(index))
    return copy
