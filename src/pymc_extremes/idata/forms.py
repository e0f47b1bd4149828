"""The forms in which ArviZ reads censored values, blocks of values and a likelihood in parts.

Each function leaves a group that is already in its form as it is, so that files from before a form
was chosen can be passed through it.
"""

import numpy as np
import xarray as xr

from pymc_extremes.families.mixture import just_below
from pymc_extremes.posterior.groups import Layout
from pymc_extremes.records.admitted.observations import Observations

WHOLE = "whole_record"
LIMITS = ("censored_below", "censored_above")
_SAMPLE = ("chain", "draw")
_SLOPE = 1e-9


class Censoring:
    """How the tree writes a value that is known only within bounds: as one number that stands in.

    A replicate within the same bounds becomes the same number. ArviZ breaks such ties at random,
    so its PIT is drawn within the bounds, as it should be. It would read a NaN as the least value.
    """

    def __init__(self, observations: Observations, layout: Layout) -> None:
        sign, self.name = layout.sign * observations.sign, layout.name
        lower, upper = observations.lower, observations.upper
        middle = np.select(
            # The narrowest interval is a point mass, which stands for itself.
            [np.isinf(upper), np.isinf(lower) | (lower >= just_below(upper))],
            [lower, upper],
            np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2,
        )

        def labelled(values: np.ndarray) -> xr.Variable:
            return xr.Variable(layout.dims, values.reshape(layout.shape))

        self.lower, self.upper = map(labelled, np.sort([sign * lower, sign * upper], axis=0))
        self.rows = labelled(lower != upper)
        self.values = labelled(np.where(np.isfinite(middle), sign * middle, np.nan))

    def replaces_events(self, observed: xr.Dataset) -> bool:
        """Whether a group holds, for values, only PyMC's 1 that each fell within its bounds."""
        own = observed[self.name].variable
        return bool(self.rows.any() and own.dtype.kind == "i" and (own == 1).all())

    def observed(self, group: xr.Dataset) -> xr.Dataset:
        """The observed group, with a coordinate that marks the values that stand in."""
        if not self.rows.any():
            return group
        values = group[self.name].copy(data=self.values.values)
        return group.assign({self.name: values}).assign_coords(censored=self.rows)

    def replicated(self, group: xr.Dataset, observed: xr.Dataset) -> xr.Dataset:
        """A predictive group, as it would have been recorded."""
        values = group[self.name].variable
        if LIMITS[0] in observed.coords:
            floor, ceiling = (observed[name].variable for name in LIMITS)
            values = values.where(values > floor, floor).where(values < ceiling, ceiling)
        if self.rows.any():
            within = self.rows & (values >= self.lower) & (values <= self.upper)
            values = values.where(~within.transpose(*values.dims), self.values)
        return group.assign({self.name: values})


def by_first_of_block(group: xr.Dataset, layout: Layout) -> xr.Dataset:
    """A group of values, with each block's most extreme as the variable that ArviZ checks.

    A block is left out whole, so it has one likelihood, and ArviZ needs one value to go with it.
    The matrix keeps its name, as a coordinate.
    """
    first = group[layout.name].variable.isel({layout.dims[-1]: 0})
    return group.assign({first_name(layout): first}).set_coords(layout.name)


def first_name(layout: Layout) -> str:
    """The name of each block's most extreme value."""
    return f"{layout.name}_first"


def untied(terms: np.ndarray) -> np.ndarray:
    """Log-likelihoods over (chain, draw, ...), with a negligible slope on any that never moves.

    ArviZ's Pareto smoothing raises an error on equal weights, as those of a count at a fixed rate.
    """
    with np.errstate(invalid="ignore"):
        tied = np.ptp(terms, axis=(0, 1)) < _SLOPE / 10
    if not tied.any():
        return terms
    slope = np.linspace(-_SLOPE, 0, terms.shape[0] * terms.shape[1]).reshape(terms.shape[:2])
    return terms + np.multiply.outer(slope, tied)


def as_one_variable(group: xr.Dataset, main: str) -> xr.Dataset:
    """A log-likelihood in several parts as one variable, with the parts as coordinates.

    `arviz.loo` takes one variable, power-scaling adds up all of them, and `arviz.loo_pit` looks up
    each part by name. This form serves all three.
    """
    if len(group.data_vars) < 2:
        return group
    lead = tuple(group.sizes[dim] for dim in _SAMPLE)
    parts = {
        str(name): part.transpose(*_SAMPLE, ...).values.reshape(*lead, -1)
        for name, part in group.data_vars.items()
    }
    own = parts.pop(main if main in parts else next(iter(parts)))
    separate = []
    for part in parts.values():
        if part.shape[-1] > 1:
            separate.append(part)
        else:
            # A lone term has no neighbour to be predicted from. Sharing it out keeps the total.
            own = own + part / own.shape[-1]
    whole = np.concatenate([own, *separate], axis=-1)
    group = group.set_coords(list(group.data_vars)).assign_coords(term=np.arange(whole.shape[-1]))
    return group.assign({WHOLE: ((*_SAMPLE, "term"), whole)})
