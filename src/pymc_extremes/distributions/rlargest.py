"""The r largest values of a block."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions.base import ResidualTransform, checked
from pymc_extremes.distributions.random import ScalarParameterRV, SymbolicSource, as_parameter
from pymc_extremes.families import gev, rlargest
from pymc_extremes.families.base import to_z
from pymc_extremes.internals import Transform, _default_transform, rv_size_is_none
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class RLargestRV(ScalarParameterRV):
    # The fourth parameter is the ranks 1 to r, whose length gives the support its shape.
    name, extended_signature = "rlargest", "[rng],[size],(),(),(),(r)->[rng],(r)"
    _print_name = ("RLargest", r"\operatorname{RLargest}")

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        mu, sigma, xi, ranks = parameters
        source.size = (*source.size, ranks.shape[-1])
        return rlargest.draw(source, mu, sigma, xi)


class _GapTransform(Transform):
    """Sample a latent block as the logs of the gaps in t, which are independent and unbounded."""

    name, ndim_supp = "gaps", 1
    _residual = ResidualTransform(gev)

    @staticmethod
    def _by_rank(inputs: tuple[Array, ...]) -> list[Array]:
        return [*inputs[:2], *(value[..., None] for value in inputs[2:5])]

    def forward(self, value: Array, *inputs: Array) -> Array:
        t = m.exp(-self._residual.forward(value, *self._by_rank(inputs)))
        return m.log(pt.concatenate([t[..., :1], t[..., 1:] - t[..., :-1]], axis=-1))

    def backward(self, value: Array, *inputs: Array) -> Array:
        w = -m.log(m.exp(value).cumsum(axis=-1))
        return self._residual.backward(w, *self._by_rank(inputs))

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        w = -m.log(m.exp(value).cumsum(axis=-1))
        return (self._residual.log_jac_det(w, *self._by_rank(inputs)) + w + value).sum(axis=-1)


@_default_transform.register(RLargestRV)
def _transform(op: RLargestRV, rv: Array) -> Transform:
    return _GapTransform()


class RLargest(pm.Continuous):
    r"""Joint distribution of the r largest values of a block whose maximum is GEV.

    .. math:: f(y_1, \ldots, y_r) = e^{-t_r} \prod_i t_i^{1 + \xi} / \sigma, \qquad
              t_i = \left(1 + \xi \frac{y_i - \mu}{\sigma}\right)^{-1/\xi}

    The last axis holds a block's values, largest first. Pad a block that has fewer than `r` at
    its end with NaN or ``-inf``: the padding is left out of the likelihood, and is not imputed.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        As for `GEV`, one value for each block.
    r : int
        Taken from `observed` if not given.
    """

    rv_type = RLargestRV
    rv_op = RLargestRV.rv_op

    def __new__(cls, name: str, *args: Any, observed: Array = None, **kwargs: Any) -> Any:
        if observed is not None and not m.is_symbolic(observed):
            observed = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
            observed = np.where(np.isnan(observed), -np.inf, observed)
            if np.any(observed[..., 1:] > observed[..., :-1]):
                raise ValueError(
                    "RLargest needs each block's values along the last axis, largest first and "
                    "gaps last. Sort them with -np.sort(-values, axis=-1)."
                )
            r = args[3] if len(args) > 3 else kwargs.setdefault("r", observed.shape[-1])
            if r != observed.shape[-1]:
                raise ValueError(
                    f"r is {r}, but the blocks hold {observed.shape[-1]} values. "
                    f"Pass observed[..., :{r}], or leave r out."
                )
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls, mu: Array = 0.0, sigma: Array = 1.0, xi: Array = 0.0, r: Any = None, **kwargs: Any
    ) -> Array:
        """Make an unnamed variable, with the parameters that the class describes."""
        if not isinstance(r, int | np.integer) or r < 1:
            raise ValueError(f"r is {r!r}, but it must be a whole number, 1 or more.")
        parameters = [mu, sigma, xi, np.arange(1.0, r + 1)]
        return super().dist([as_parameter(value) for value in parameters], **kwargs)

    def support_point(rv: Array, size: Array, *parameters: Array) -> Array:
        mu, sigma, xi = (value[..., None] for value in parameters[:3])
        point = mu + sigma * to_z(-m.log(parameters[3]), xi)
        return point if rv_size_is_none(size) else pt.full((*size, point.shape[-1]), point)

    def logp(value: Array, *parameters: Array) -> Array:
        return checked(gev, rlargest.logpdf(as_parameter(value), *parameters[:3]), parameters[:3])
