"""Package draws as the DataTree that PyMC would return."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_extremes.engine.program import Program, evaluate
from pymc_extremes.inference.reporting.diagnostics import Health
from pymc_extremes.inference.target import Target
from pymc_extremes.internals import coords_and_dims_for_inferencedata, find_constants

# The attribute of the posterior that holds a doubt which the draws themselves cannot show.
DOUBT = "convergence_doubt"
# The statistic with the log-density as PyMC defines it; a sampler's own is in its coordinates.
MODEL_LP = "model_lp"


@lru_cache(16)
def _counting(labels: tuple[tuple[str, range], ...]) -> xr.Coordinates:
    # Building indexes is a noticeable share of a small fit.
    return xr.Coordinates({dim: np.array(values) for dim, values in labels})


def dim_names(name: str, given: Sequence[str | None]) -> list[str]:
    """A variable's dimensions as ArviZ names them, which numbers only those without a name."""
    numbers = itertools.count()
    return [dim or f"{name}_dim_{next(numbers)}" for dim in given]


def _dataset(model: Any, values: Mapping[str, Any], lead: tuple[str, ...]) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    variables, labels = {}, {}
    for name, value in values.items():
        value = np.asarray(value)
        given = dims.get(name) or [None] * (value.ndim - len(lead))
        names = [*lead, *dim_names(name, given)]
        variables[name] = xr.Variable(names, value)
        for dim, size in zip(names, value.shape, strict=True):
            labels[dim] = coords[dim] if len(coords.get(dim, ())) == size else range(size)
    plain = all(isinstance(v, range) for v in labels.values())
    return xr.Dataset(variables, _counting(tuple(labels.items())) if plain else labels)


def add_model_lp(target: Target, groups: dict[str, Any]) -> None:
    """Add to a sampler's statistics the log-density of the model itself, up to a constant."""
    stats, x = groups["sample_stats"], groups["posterior"]
    if (name := next((k for k in ("lp", "logp") if k in stats), None)) is None or MODEL_LP in stats:
        return
    change = np.zeros(x.shape[:-1])
    if target.clip is not None:
        rv, gain = target.clip.rv, -target.log_jacobian
        if (how := target.model.rvs_to_transforms[rv]) is not None:
            own = how.log_jac_det(how.forward(rv, *rv.owner.inputs), *rv.owner.inputs)
            gain = gain + target.express([own])[0]
        function = Program([target.x], [gain], batched=True, compiled=target.compiled).bind()
        change = function(x.reshape(-1, target.size))[0].reshape(change.shape)
    stats[MODEL_LP] = stats[name] + change


def draw_groups(
    target: Target,
    groups: dict[str, Any],
    include_transformed: bool = False,
    data: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """A sampler's points and statistics as datasets, in the model's own variables."""
    datasets = {}
    for name, group in groups.items():
        if name.endswith("posterior"):
            transformed = target.transformed(group) if include_transformed else {}
            group = target.variables(group, data) | transformed
        is_ready = isinstance(group, xr.Dataset)
        datasets[name] = group if is_ready else _dataset(target.model, group, ("chain", "draw"))
    return datasets


def data_groups(model: Any, data: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The model's observed and constant data as datasets, with any other values in `data`."""
    groups = {}
    if data is None:  # whoever supplies other data has a record of their own to put here
        names = [rv.name for rv in model.observed_RVs]
        observed = evaluate([pt.as_tensor(model.rvs_to_values[rv]) for rv in model.observed_RVs])
        groups["observed_data"] = dict(zip(names, observed, strict=True))
    groups["constant_data"] = {
        k: np.array(data[k], model[k].dtype) if data and k in data else v
        for k, v in find_constants(model).items()
    }
    return {name: _dataset(model, values, ()) for name, values in groups.items() if values}


def as_tree(groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Flat groups as a tree, in half the time of `DataTree.from_dict`."""
    return xr.DataTree(children={name: xr.DataTree(group) for name, group in groups.items()})


def _relabel(
    group: xr.Dataset, coords: Mapping[str, Any], dims: Mapping[str, Sequence[str]]
) -> xr.Dataset:
    """Give variables the user's dimensions, and dimensions the user's labels."""
    variables = {}
    labels: dict[Any, Any] = {**group.coords, **coords}
    for name, array in group.data_vars.items():
        lead = [dim for dim in array.dims if dim in ("chain", "draw")]
        own = array.dims[len(lead) :]
        given = list(dims.get(str(name), own))
        if len(given) > len(own):
            raise ValueError(f"idata_kwargs gives {name} the dims {given}, but it has {len(own)}.")
        names = [*(new or old for new, old in zip(given, own, strict=False)), *own[len(given) :]]
        variables[name] = xr.Variable([*lead, *names], array.values)
        for new, old in zip(names, own, strict=True):
            labels.setdefault(new, np.arange(array.sizes[old]))
    bare = xr.Dataset(variables, attrs=group.attrs)
    return bare.assign_coords({k: v for k, v in labels.items() if k in bare.dims})


def package(
    target: Target,
    groups: dict[str, Any],
    data: Mapping[str, Any] | None = None,
    *,
    log_likelihood: bool | Sequence[str] = False,
    log_prior: bool | Sequence[str] = False,
    coords: Mapping[str, Any] | None = None,
    dims: Mapping[str, Sequence[str]] | None = None,
    include_transformed: bool = False,
) -> xr.DataTree:
    """A sampler's groups as a whole trace; the keywords are those of `pm.to_inference_data`."""
    model = target.model
    trace = as_tree(
        draw_groups(target, groups, include_transformed, data) | data_groups(model, data)
    )
    densities = {pm.compute_log_likelihood: log_likelihood, pm.stats.compute_log_prior: log_prior}
    for compute, wanted in densities.items():
        if wanted:
            names = wanted if isinstance(wanted, Sequence) else None
            compute(trace, var_names=names, model=model, progressbar=False)
    if not (coords or dims):
        return trace
    known = coords_and_dims_for_inferencedata(model)[0]
    fresh = {dim: known[dim] for names in (dims or {}).values() for dim in names if dim in known}
    labels = {**fresh, **{name: np.asarray(values) for name, values in (coords or {}).items()}}
    return as_tree(
        {name: _relabel(trace[name].to_dataset(), labels, dims or {}) for name in trace.children}
    )


def keep_only(trace: xr.DataTree, model: Any, var_names: Iterable[str]) -> xr.DataTree:
    """Drop from the posterior all but some variables, and their transformed values."""
    names = list(var_names)
    names += [model.rvs_to_values[rv].name for rv in model.free_RVs if rv.name in names]
    for group in [name for name in trace.children if name.endswith("posterior")]:
        draws = trace[group].to_dataset()
        trace[group] = xr.DataTree(draws[[name for name in dict.fromkeys(names) if name in draws]])
    return trace


def health_of(trace: xr.DataTree, names: list[str], skip_constants: bool = False) -> Health:
    """The diagnostics of some variables of a trace."""
    stats: Any = trace["sample_stats"] if "sample_stats" in trace.children else {}
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    values = {k: trace["posterior"][k].transpose("chain", "draw", ...).values for k in names}
    moving = {
        k: v for k, v in values.items() if v.dtype.kind == "f" and (np.ptp(v) or not skip_constants)
    }
    doubt = str(trace["posterior"].attrs.get(DOUBT, ""))
    return replace(Health.of(moving or values, divergences), doubt=doubt)
