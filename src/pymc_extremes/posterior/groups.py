"""Predictive draws and the pointwise likelihood as groups of a DataTree, for ArviZ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import ancestors
from scipy import special

from pymc_extremes.distributions.random import ScalarParameterRV
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.steps import own_step_methods
from pymc_extremes.internals import RandomVariable, RNGConsumerOp, change_dist_size
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.model.level_priors import level_potentials, other_potentials
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes import Scheme

# Priors on levels are drawn by resampling: candidates at a time, the most batches of them, and the
# effective number of draws below which to warn.
_BATCH, _MOST_BATCHES, _FEWEST_EFFECTIVE = 25_000, 20, 100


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
    # Once BART has been sampled, it draws from its posterior.
    return not (other_potentials(model) or any(flat) or own_step_methods(model))


def _is_random(variable: Any) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, RNGConsumerOp)


def _is_resizable(rv: Any) -> bool:
    """Whether a variable is one number of a plain law, so that all its draws can come at once."""
    return not rv.ndim and isinstance(rv.owner.op, RandomVariable | ScalarParameterRV)


def _drawn(model: Any, draws: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws of the free variables."""
    rvs = model.free_RVs
    parents = ancestors([v for rv in rvs for v in rv.owner.inputs])
    if all(map(_is_resizable, rvs)) and not any(map(_is_random, parents)):
        wide = [change_dist_size(rv, (draws,)) for rv in rvs]
        return pm.draw(wide, random_seed=rng, mode="FAST_COMPILE")
    # The Python linker is done before a compiler would have started, unless it has a series to loop
    # over.
    loops = any(rv.ndim and not isinstance(rv.owner.op, RandomVariable) for rv in rvs)
    free = pm.draw(rvs, draws, random_seed=rng, mode=None if loops else "FAST_COMPILE")
    return [value if draws > 1 else np.asarray(value)[None] for value in free]


def _resampled(model: Any, draws: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws of the free variables, in proportion to the priors on the levels that they give.

    Such a model has no covariates, so its variables are independent scalars.
    """
    potentials = level_potentials(model)
    log_weight = Program(model.free_RVs, [sum(potentials.values())], batched=True).bind()
    wide = [change_dist_size(rv, (_BATCH,)) for rv in model.free_RVs]
    draw = pm.compile([], wide, random_seed=int(rng.integers(2**31)), mode="FAST_COMPILE")
    pool, log_weights, effective = np.empty((len(wide), 0)), np.empty(0), 0.0
    while effective < draws and len(log_weights) < _MOST_BATCHES * _BATCH:
        batch = np.array(draw())
        pool, log_weights = np.hstack([pool, batch]), np.r_[log_weights, log_weight(*batch)[0]]
        # The least finite number, so that the weights exist even if every candidate is impossible.
        possible = np.isfinite(log_weights)
        weights = special.softmax(np.where(possible, log_weights, np.finfo(float).min))
        effective = min(1 / (weights @ weights), possible.sum())
    if effective < min(_FEWEST_EFFECTIVE, draws):
        warn(
            f"The prior draws are worth only {effective:.0f} independent ones, because the other "
            f"priors seldom agree with those on {', '.join(potentials)}. Do not rely on them; the "
            "posterior is not affected.",
            ModelWarning,
        )
    return list(pool[:, rng.choice(len(weights), draws, p=weights)])


def prior_group(model: Any, like: xr.Dataset, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws from a model's prior, for the variables of a posterior and with their axes."""
    free = (_resampled if level_potentials(model) else _drawn)(model, draws, rng)
    wanted = [variable for variable in model.unobserved_RVs if variable.name in like]
    values = Program(model.free_RVs, wanted, batched=True).bind()(*free)
    variables = {
        v.name: (like[v.name].dims, np.array(x)[None]) for v, x in zip(wanted, values, strict=True)
    }
    coords = like.drop_vars(["chain", "draw"]).coords
    return xr.Dataset(variables, coords).assign_coords(chain=[0], draw=np.arange(draws))
