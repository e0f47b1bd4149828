"""Rewrite a model that has `pymc.dims` variables as the same model in ordinary tensors."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, graph_inputs, rewrite_graph

from pymc_extremes.internals import UNSET, RNGConsumerOp, SharedVariable, transforms

_TRANSFORMS = {
    None: None,
    "log": transforms.log,
    "logodds": transforms.logodds,
    "circular": transforms.circular,
}
_OF_THE_LAW = ("simplex", "zerosum")  # these laws have the same transform by default in both forms


class _NoPlainForm(Exception):
    """A variable could not be shown to keep its meaning."""


def has_dims(model: Any) -> bool:
    """Whether any of a model's variables comes from `pymc.dims`."""
    return any(map(_is_named, model.named_vars.values()))


def _is_named(variable: Any) -> bool:
    return hasattr(variable.type, "dims")


def _tensor(variable: Any) -> Any:
    return variable.values if _is_named(variable) else variable


def _transform(model: Any, rv: Any, twin: Any) -> Any:
    """The transform of a free variable's plain twin, which must allow the same values."""
    transform = model.rvs_to_transforms[rv]
    if not _is_named(rv):
        return transform
    name = getattr(transform, "name", None)
    if name in _TRANSFORMS:
        return _TRANSFORMS[name]
    if name == "interval" and not (transform.lower.ndim or transform.upper.ndim):
        return transforms.Interval(float(transform.lower.data), float(transform.upper.data))
    default = transforms._default_transform(twin.owner.op, twin)
    if name in _OF_THE_LAW and getattr(default, "name", None) == name:
        return default
    raise _NoPlainForm


def _lower(graphs: list[Any]) -> list[Any]:
    """A copy of the graphs in ordinary tensors, with copies of their named data."""
    from pymc_extremes.internals import as_xtensor

    data = {
        leaf: as_xtensor(pytensor.shared(leaf.get_value(), leaf.name), dims=leaf.type.dims)
        for leaf in graph_inputs(graphs)
        if _is_named(leaf) and isinstance(leaf, SharedVariable)
    }
    copies = clone_replace([_tensor(graph) for graph in graphs], data, rebuild_strict=False)
    return list(rewrite_graph(copies, include=("lower_xtensor",), clone=False))


def _rebuild(model: Any) -> Any:
    named = list(model.named_vars.values())
    observations = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    lowered = _lower([*named, *observations])
    twins = dict(zip(named, lowered, strict=False))
    seen = dict(zip(model.observed_RVs, lowered[len(named) :], strict=True))
    plain = pm.Model(model=None)
    for dim, labels in model.coords.items():
        plain.add_coord(dim, labels, length=None if labels is not None else model.dim_lengths[dim])
    for variable, twin in twins.items():
        if variable in model.basic_RVs and not isinstance(twin.owner.op, RNGConsumerOp):
            raise _NoPlainForm
        if variable in model.deterministics or variable in model.potentials:
            twin = twin.copy()  # it may have become another variable, which has its own name
        twin.name = variable.name
        if variable in model.free_RVs:
            plain.free_RVs.append(twin)
            transform = _transform(model, variable, twin)
            plain.create_value_var(twin, default_transform=transform, transform=UNSET)
            plain.set_initval(twin, model.rvs_to_initial_values[variable])
        elif variable in seen:
            plain.observed_RVs.append(twin)
            value = pt.as_tensor(seen[variable])
            plain.create_value_var(twin, default_transform=None, transform=None, value_var=value)
        elif variable in model.deterministics:
            plain.deterministics.append(twin)
        elif variable in model.potentials:
            plain.potentials.append(twin)
        else:
            plain.data_vars.append(twin)
        plain.add_named_variable(twin, dims=model.named_vars_to_dims.get(variable.name))
    return plain


def as_plain(model: Any) -> Any:
    """The model in ordinary tensors; itself if it already is, or if it has no such form."""
    if not has_dims(model):
        return model
    try:
        return _rebuild(model)
    except _NoPlainForm:
        return model
