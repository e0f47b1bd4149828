"""The joint law of a block's r largest values, largest first along the last axis."""

from typing import Any

import numpy as np

from pymc_extremes.families.base import to_z
from pymc_extremes.families.gev import gev
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


def logpdf(y: Array, mu: Array, sigma: Array, xi: Array) -> Array:
    """Log-density. A block with fewer values is padded at the end with -inf or NaN."""
    parameters = [m.as_array(value)[..., None] for value in (mu, sigma, xi)]
    present = y > -np.inf
    counted = present.astype("int64").cumsum(axis=-1)  # Numba keeps a matrix of booleans boolean
    last = present & (counted >= counted[..., -1:])
    terms = m.where(present, gev.log_intensity(y, *parameters), 0.0)
    terms = terms + m.where(last, gev.logcdf(y, *parameters), 0.0)
    ordered = (~present[..., 1:] | (y[..., 1:] <= y[..., :-1])).all(axis=-1)
    return m.where(ordered, terms.sum(axis=-1), -np.inf)


def draw(source: Any, mu: Array, sigma: Array, xi: Array) -> Array:
    """Draws, from a source whose ``uniform()`` has the rank on its last axis."""
    mu, sigma, xi = (m.as_array(value)[..., None] for value in (mu, sigma, xi))
    return mu + sigma * to_z(-m.log((-m.log(source.uniform())).cumsum(axis=-1)), xi)
