"""Coordinates in which a latent term's effects and their sd are nearly independent.

They are PyMC transforms, so the model and its posterior are the same with them or without them. A
poor guess at the data's information can only slow the sampler.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.internals import Transform
from pymc_extremes.ops.math import Array

_BEND = 0.4


class PartlyCentred(Transform):
    """Measures each normal effect in about its posterior sd, given the prior's sd.

    That is the prior's sd while the data say less than the prior, and a constant once they say
    more. So there is no funnel at a small sd, and no ridge at a large one.
    """

    name, ndim_supp = "scaled", 0

    def __init__(self, information: np.ndarray) -> None:
        # An effect's posterior mean grows with the sd too, and twice as fast as its width. Halving
        # the information is the compromise that ties the coordinates least to the sd.
        self._information = information / 2

    def _unit(self, sd: Array) -> Array:
        return sd / pt.sqrt(1 + sd**2 * self._information)

    def forward(self, value: Array, *inputs: Array) -> Array:
        return value / self._unit(inputs[-1])

    def backward(self, value: Array, *inputs: Array) -> Array:
        return value * self._unit(inputs[-1])

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return pt.log(self._unit(inputs[-1])) + pt.zeros_like(value)


def normal_effects(name: str, sd: Array, information: np.ndarray, dim: str | None = None) -> Array:
    """Add independent normal effects, given the Fisher information that the data hold on each."""
    transform = PartlyCentred(information)
    return pm.Normal(name, 0, sd, shape=len(information), dims=dim, default_transform=transform)


class ShortTailed(Transform):
    """Maps an sd to the whole line, without the log's long tail toward 0.

    The data cannot tell small values apart, so the posterior is flat near 0, and its log has a long
    tail beside a cliff. This map is a straight line below `noise` and a log above it. It bends away
    from 0 only within about `bend` times `noise`.
    """

    name, ndim_supp = "softlog", 0

    def __init__(self, noise: float, bend: float) -> None:
        self._noise, self._bend = np.float64(noise), np.float64(bend)

    def forward(self, value: Array, *inputs: Array) -> Array:
        stretched = pt.log1p(value / self._noise) / self._bend
        return stretched + pt.log1mexp(-stretched)

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self._noise * pt.expm1(self._bend * pt.softplus(value))

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        steepness = self._bend * pt.softplus(value) - pt.softplus(-value)
        return pt.log(self._noise * self._bend) + steepness


def sd_transform(information: np.ndarray) -> ShortTailed:
    """The coordinate for the sd of effects on which the data hold this information."""
    # The likelihood of the sd is flat up to about noise / count**(1/4).
    count = information.sum() ** 2 / (information**2).sum()
    noise = np.sqrt(information.sum() / (information**2).sum())
    return ShortTailed(noise, _BEND / count**0.25)
