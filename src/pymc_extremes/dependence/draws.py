"""Put a fit's adjusted draws in the place of its sampler's, and say what that did."""

from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from pymc_extremes.dependence.jackknife import widen
from pymc_extremes.dependence.terms import row_terms, time_terms
from pymc_extremes.inference.target import Target
from pymc_extremes.inference.without_dims import as_plain
from pymc_extremes.numerics import interval
from pymc_extremes.posterior.draws import flatten
from pymc_extremes.storage.origin import UNADJUSTED, Origin

_DRAWS_PER_COORDINATE = 5


def check_size(model: pm.Model, draws: int) -> Target:
    """Refuse a model that cannot be adjusted from so many draws, and else give its coordinates."""
    if model.discrete_value_vars:
        raise ValueError(
            "cluster= stretches the draws, which discrete variables do not allow. Sum them out of "
            "the model, or leave out cluster=."
        )
    target = Target(as_plain(model), clip=False)
    if draws < _DRAWS_PER_COORDINATE * target.size:
        raise ValueError(
            f"cluster= needs {_DRAWS_PER_COORDINATE * target.size:,} draws in all for this model's "
            f"{target.size:,} parameters, but has {draws:,}. Ask for more draws."
        )
    return target


def _in_words(origin: Origin, before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> str:
    def width(draws: np.ndarray) -> float:
        return float(np.ptp(interval(draws, 0.9)))

    record = origin.observations
    names = [k for k in origin.reported if k in after and after[k].ndim == 1 and width(before[k])]
    ratios = ", ".join(f"{k} {width(after[k]) / width(before[k]):.2f}" for k in names[:8])
    return (
        f"Intervals allow for dependence within {len(record.clusters()[1])} clusters of "
        f"{record.cluster_name}, by a jackknife. Their widths are multiplied by: {ratios}."
    )


def allow_for_clusters(origin: Origin, idata: xr.DataTree) -> Origin:
    """Adjust the posterior group, keep the sampler's own beside it, and describe the change."""
    record = origin.observations
    if record.cluster is None:
        return origin
    posterior, sampled = origin.read(idata), idata["posterior"].to_dataset()
    target, before = check_size(origin.pymc, posterior.size), flatten(sampled, {})
    for rv in (rv for rv in target.model.free_RVs if rv.name not in before):
        raise ValueError(f"cluster= needs the draws of {rv.name}. Sample without var_names.")
    scalar = np.repeat(target.sizes, target.sizes) == 1
    own = target.coordinates(before)
    x = widen(own, row_terms(posterior), record.clusters()[0], scalar, time_terms(posterior))
    # A draw that was stretched so far that the model overflows stays where it was.
    values = np.hstack([v.reshape(len(x), -1) for v in target.variables(x).values()])
    x = np.where(np.isfinite(values).all(axis=1, keepdims=True), x, own)
    after = {name: values for name, values in target.variables(x).items() if name in sampled}
    adjusted = sampled.transpose("chain", "draw", ...)[list(after)]
    idata[UNADJUSTED] = sampled
    idata["posterior"] = adjusted.copy(
        data={name: values.reshape(adjusted[name].shape) for name, values in after.items()}
    )
    return replace(origin, description=[*origin.description, _in_words(origin, before, after)])
