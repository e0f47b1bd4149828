"""Missing observations, which PyMC imputes as a free variable beside the observed one."""

import numpy as np
import pytensor.tensor as pt

from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.internals import PartialObservedRV, Transform, _default_transform
from pymc_extremes.ops.math import Array


def at_rows(tensor: Array, chosen: np.ndarray) -> Array:
    """A parameter where a mask is true, as a vector; a shared one stays a single value."""
    if all(tensor.type.broadcastable):
        return tensor.dimshuffle([])
    return pt.broadcast_to(tensor, chosen.shape)[np.nonzero(chosen)]


class GapTransform(Transform):
    """A law's own transform, for the missing values alone.

    It keeps them inside the support wherever the parameters go, and makes them independent of the
    parameters, so that a gap neither spoils a start nor slows a sampler.
    """

    name, ndim_supp = "residual", 0

    def __init__(self, whole: Transform) -> None:
        self.whole = whole

    @staticmethod
    def _inputs(dist: Array, missing: Array) -> list[Array]:
        rng, size, *parameters = dist.owner.inputs
        return [rng, size, *(at_rows(parameter, missing.data) for parameter in parameters)]

    def forward(self, value: Array, *inputs: Array) -> Array:
        return self.whole.forward(value, *self._inputs(*inputs))

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self.whole.backward(value, *self._inputs(*inputs))

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self.whole.log_jac_det(value, *self._inputs(*inputs))


@_default_transform.register(PartialObservedRV)
def _transform(op: PartialObservedRV, rv: Array) -> Transform | None:
    dist = rv.owner.inputs[0]
    if not isinstance(dist.owner.op, FamilyRV):
        return None
    whole = _default_transform(dist.owner.op, dist)
    return None if whole is None else GapTransform(whole)
