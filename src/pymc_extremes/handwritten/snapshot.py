"""A model as it was when it was sampled, whatever `pm.set_data` did before or does later.

What `pm.do` did is kept, since it is meant as a scenario.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import deepcopy

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Constant, Variable, ancestors, graph_inputs

from pymc_extremes.engine.program import evaluate
from pymc_extremes.handwritten.isolated import rebuilt
from pymc_extremes.internals import SharedVariable
from pymc_extremes.messages import ModelWarning, warn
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


def _made_by_do(variable: Array) -> bool:
    """Whether `pm.do` made a variable. PyTensor notes in each the calls that led to it."""
    frames = (frame for trace in getattr(variable.tag, "trace", ()) for frame in trace)
    return any(name == "do" and file.endswith("conditioning.py") for file, _, name, _ in frames)


def _value(data: Array) -> np.ndarray | None:
    if isinstance(data, SharedVariable):
        return data.get_value(borrow=True)
    return data.data if isinstance(data, Constant) else None


def interventions(model: pm.Model, idata: xr.DataTree) -> list[str]:
    """The variables that `pm.do` has set since sampling."""
    stored, found = _fitted_data(model, idata), []
    for data in model.data_vars:
        name, now = data.name, _value(data)
        if name in idata["posterior"].data_vars:
            found.append(name)
        elif now is None:
            # An expression in the variable's own old value, under the name do_<variable>.
            found += [name] if name.startswith("do_") else []
        elif name in stored and not np.array_equal(now, stored[name].astype(data.dtype)):
            if isinstance(data, Constant) or _made_by_do(data):
                found.append(name)
            elif not getattr(data.tag, "trace", None):
                warn(
                    f"{name} is not what idata holds, and PyTensor kept no note of whether pm.do "
                    "or pm.set_data changed it. The fitted values are used. Give others as "
                    "newdata.",
                    ModelWarning,
                )
    return found


def random_interventions(model: pm.Model) -> list[str]:
    """The variables that `pm.do` has made functions of others, before sampling or since."""
    behind = {d.name: [d, *(d.owner.inputs[:1] if d.owner else ())] for d in model.deterministics}
    return [name for name, variables in behind.items() if any(map(_made_by_do, variables))]


def _own_leaves(model: pm.Model, graphs: list[Array]) -> dict[Array, Array]:
    """A copy of all that can change: data, lengths and random generators. Frozen data thaw."""
    copies = {
        v: type(v)(
            type=v.type, value=None, strict=None, container=deepcopy(v.container), name=v.name
        )
        for v in graph_inputs(graphs)
        if isinstance(v, SharedVariable)
    }
    for data in (v for v in model.data_vars if isinstance(v, pt.TensorConstant)):
        copies[data] = pytensor.shared(np.array(data.data), data.name, shape=data.type.shape)
    return copies


def _copy(
    model: pm.Model, labels: Mapping[str, pd.Index], extra: Sequence[Array]
) -> tuple[pm.Model, list[Array]]:
    """A copy of a model, and of further tensors that are made of its variables.

    `Model.copy` refuses initial values, and pickling breaks an operation that holds state, as
    BART's does. Here the operations are shared, and only read.
    """
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    old = [*model.named_vars.values(), *values, *model.dim_lengths.values()]
    new = dict(zip(old, rebuilt(old, _own_leaves(model, old)), strict=True))
    copy = pm.Model(model=None, check_bounds=model.check_bounds)
    for dim, length in model.dim_lengths.items():
        coords = model.coords.get(dim)
        if dim in labels:
            new[length].set_value(len(labels[dim]))
            coords = coords and list(labels[dim])
        copy.add_coord(dim, coords, length=new[length])
    for kind in ("free_RVs", "observed_RVs", "deterministics", "potentials"):
        getattr(copy, kind).extend(new[v] for v in getattr(model, kind))
    copy.data_vars.extend(new[v] for v in model.data_vars if _value(v) is not None)
    for rv in model.basic_RVs:
        value = new.get(model.rvs_to_values[rv], model.rvs_to_values[rv])
        copy.rvs_to_values[new[rv]], copy.values_to_rvs[value] = value, new[rv]
        copy.rvs_to_transforms[new[rv]] = model.rvs_to_transforms[rv]
    for rv in model.free_RVs:
        start = model.rvs_to_initial_values.get(rv)
        copy.rvs_to_initial_values[new[rv]] = None if isinstance(start, Variable) else start
    for name, variable in model.named_vars.items():
        copy.add_named_variable(new[variable], dims=model.named_vars_to_dims.get(name))
    # By name, since the model may be itself a copy, made by pm.do or by freezing.
    named = {v: copy[v.name] for v in ancestors(extra) if v.name in copy.named_vars}
    return copy, rebuilt(extra, _own_leaves(pm.Model(model=None), list(extra)) | named)


def as_sampled(
    model: pm.Model, idata: xr.DataTree, keep: Collection[str] = (), extra: Sequence[Array] = ()
) -> tuple[pm.Model, list[Array]]:
    """A copy of the model with the data that idata records; the user's own is only read.

    The data named in `keep` stay as they are. Copies of the tensors in `extra` come with it.
    """
    _refuse_reordered(model, idata)
    labels = _fitted_labels(model, idata) if model.data_vars else {}
    copy, tensors = _copy(model, labels, extra)
    for name, values in _fitted_data(model, idata).items():
        if name not in keep and isinstance(data := copy.named_vars[name], SharedVariable):
            data.set_value(values.astype(data.dtype))
    return copy, tensors


def in_model_order(model: pm.Model, idata: xr.DataTree) -> xr.DataTree:
    """A copy of the tree, in which each variable's draws have their axes in the model's order."""
    posterior, idata = idata["posterior"].to_dataset(), idata.copy()
    turned = {}
    for name, draws in posterior.data_vars.items():
        order = ("chain", "draw", *model.named_vars_to_dims.get(name, ()))
        if set(order) == set(draws.dims) and order != draws.dims:
            turned[name] = draws.transpose(*order)
    if turned:
        idata["posterior"] = posterior.assign(turned)
    return idata
