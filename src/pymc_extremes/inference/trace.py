"""Package draws as the DataTree that PyMC would return."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants

from pymc_extremes.inference.diagnostics import Health
from pymc_extremes.inference.target import Target
from pymc_extremes.ops.program import evaluate


@lru_cache(16)
def _counting(labels: tuple[tuple[str, range], ...]) -> xr.Coordinates:
    # Building indexes is a noticeable share of a small fit.
    return xr.Coordinates({dim: np.array(values) for dim, values in labels})


def _dataset(model: Any, values: Mapping[str, Any], lead: tuple[str, ...]) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    variables, labels = {}, {}
    for name, value in values.items():
        value = np.asarray(value if lead else np.atleast_1d(value))
        given = dims.get(name) or [None] * (value.ndim - len(lead))
        names = [*lead, *(dim or f"{name}_dim_{i}" for i, dim in enumerate(given))]
        variables[name] = xr.Variable(names, value)
        for dim, size in zip(names, value.shape, strict=True):
            labels[dim] = coords[dim] if len(coords.get(dim, ())) == size else range(size)
    plain = all(isinstance(v, range) for v in labels.values())
    return xr.Dataset(variables, _counting(tuple(labels.items())) if plain else labels)


def draw_groups(target: Target, groups: dict[str, Any], var_names: Any = None) -> dict[str, Any]:
    """A sampler's points and statistics as datasets, in the model's own variables."""
    datasets = {}
    for name, group in groups.items():
        if name.endswith("posterior"):
            values = target.variables(group)
            group = {key: values[key] for key in var_names or values}
        is_ready = isinstance(group, xr.Dataset)
        datasets[name] = group if is_ready else _dataset(target.model, group, ("chain", "draw"))
    return datasets


def data_groups(model: Any) -> dict[str, Any]:
    """The model's observed and constant data as datasets."""
    names = [rv.name for rv in model.observed_RVs]
    observed = evaluate([pt.as_tensor(model.rvs_to_values[rv]) for rv in model.observed_RVs])
    groups = {
        "observed_data": dict(zip(names, observed, strict=True)),
        "constant_data": find_constants(model),
    }
    return {name: _dataset(model, values, ()) for name, values in groups.items() if values}


def as_tree(groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Flat groups as a tree, in half the time of `DataTree.from_dict`."""
    return xr.DataTree(children={name: xr.DataTree(group) for name, group in groups.items()})


def health_of(trace: xr.DataTree, names: list[str], skip_constants: bool = False) -> Health:
    """The diagnostics of some variables of a trace."""
    stats: Any = trace["sample_stats"] if "sample_stats" in trace.children else {}
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    values = {k: trace["posterior"][k].transpose("chain", "draw", ...).values for k in names}
    moving = {
        k: v for k, v in values.items() if v.dtype.kind == "f" and (np.ptp(v) or not skip_constants)
    }
    return Health.of(moving or values, divergences)
