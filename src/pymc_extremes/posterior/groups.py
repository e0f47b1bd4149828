"""Predictive draws and the pointwise likelihood as groups of a DataTree, for ArviZ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_extremes.engine.program import Program
from pymc_extremes.internals import RandomVariable
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.observations import Observations
from pymc_extremes.schemes import Scheme


@dataclass(frozen=True)
class Layout:
    """The name and axes under which the observations stand in a DataTree."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    sign: int = 1  # between the user's sign and the tree's

    def dataset(self, posterior: Posterior, values: np.ndarray, counts: Any = None) -> xr.Dataset:
        """Label an array of (draw, row, ...), and one of (draw, span) if there are peaks."""
        axes = len(self.dims) - (posterior.observations.lower.ndim + 1 - values.ndim)
        lead, shape = ("chain", "draw"), (*posterior.shape, *self.shape[:axes])
        variables = {self.name: ((*lead, *self.dims[:axes]), values.reshape(shape))}
        if counts is not None:
            variables["peak_count"] = ((*lead, "span"), counts.reshape(*posterior.shape, -1))
        return xr.Dataset(variables, dict(zip(lead, map(np.arange, posterior.shape), strict=True)))


def observed_group(scheme: Scheme, record: Observations, name: str) -> tuple[Layout, xr.Dataset]:
    """The data of a `Model` in the user's sign, with NaN for censored values."""
    values = (scheme.dims, record.in_user_sign(), {"units": record.units} if record.units else {})
    group = xr.Dataset({name: values, **scheme.other_data(record)})
    counted = {dim: np.arange(size) for dim, size in group.sizes.items()}
    return Layout(name, scheme.dims, record.lower.shape), group.assign_coords(counted)


def replicates(posterior: Posterior, layout: Layout, rng: np.random.Generator) -> xr.Dataset:
    """A predictive group."""
    values, counts = layout.sign * predictive.replicate(posterior, rng), posterior.counts()
    return layout.dataset(posterior, values, counts and counts.replicate(rng))


def likelihood_group(posterior: Posterior, layout: Layout) -> xr.Dataset:
    """The log_likelihood group."""
    values, counts = predictive.log_likelihood(posterior), posterior.counts()
    return layout.dataset(posterior, values, counts and counts.log_likelihood())


def has_proper_priors(model: Any) -> bool:
    """Whether drawing from the model's variables gives its prior; a loaded fit has no model."""
    if model is None:
        return False
    flat = (rv.owner.op.name in ("flat", "half_flat") for rv in model.free_RVs)
    return not model.potentials and not any(flat)


def prior_group(model: Any, like: xr.Dataset, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws from a model's prior, for the variables of a posterior and with their axes."""
    # The Python linker is done before a compiler would have started, unless it has a series to loop
    # over.
    loops = any(rv.ndim and not isinstance(rv.owner.op, RandomVariable) for rv in model.free_RVs)
    free = pm.draw(model.free_RVs, draws, random_seed=rng, mode=None if loops else "FAST_COMPILE")
    free = [value if draws > 1 else np.asarray(value)[None] for value in free]
    wanted = [variable for variable in model.unobserved_RVs if variable.name in like]
    values = Program(model.free_RVs, wanted, batched=True).bind()(*free)
    variables = {
        v.name: (like[v.name].dims, np.array(x)[None]) for v, x in zip(wanted, values, strict=True)
    }
    coords = like.drop_vars(["chain", "draw"]).coords
    return xr.Dataset(variables, coords).assign_coords(chain=[0], draw=np.arange(draws))
