"""The penalised-complexity prior on the tail."""

from typing import Any

import numpy as np

from pymc_extremes import internals
from pymc_extremes.distributions.random import (
    ScalarParameterRV,
    SymbolicSource,
    as_parameter,
    filled,
    signature,
)
from pymc_extremes.families import pctail
from pymc_extremes.families.moments import Moments, by_quadrature
from pymc_extremes.ops.math import Array


class PCTailRV(ScalarParameterRV):
    name, extended_signature = "pctail", signature(3)
    _print_name = ("PCTail", r"\operatorname{PCTail}")

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        p = source.uniform()
        return pctail.quantile(p, 1 - p, *parameters)


@internals._default_transform.register(PCTailRV)
def _transform(op: PCTailRV, rv: Array) -> Any:
    return internals.bounded_cont_transform(op, rv, bound_args_indices=(3, 4))


def _checked(value: Array, parameters: tuple[Array, ...]) -> Array:
    return internals.check_parameters(
        value, *pctail.conditions(*parameters), msg=pctail.REQUIREMENTS
    )


class PCTail(internals.BoundedContinuous):
    r"""Penalised-complexity prior on a tail index, shrinking toward the Gumbel tail at 0.

    .. math:: \pi(\xi) \propto e^{-\lambda |d(\xi)|} d'(\xi), \qquad
              d(\xi) = \sqrt{2}\,\xi / \sqrt{1 - \xi}

    The support is [`lower`, `upper`]. With ``lower >= 0`` this is R-INLA's ``pc.gevtail``.

    Parameters
    ----------
    lam : tensor_like, default 7
        The rate of the penalty; larger shrinks harder.
    lower : tensor_like, default 0
        The least xi, which may be negative.
    upper : tensor_like, default 0.5
        The greatest xi, at most 1.
    threshold : float, optional
        With `prob`, and in place of `lam`: a value of xi.
    prob : float, optional
        The probability that xi is above `threshold`.

    Examples
    --------
    >>> prior = pe.PCTail.dist(threshold=0.3, prob=0.05, lower=-0.5, upper=1)
    """

    rv_type = PCTailRV
    rv_op = PCTailRV.rv_op

    @classmethod
    def dist(
        cls,
        lam: Array = None,
        lower: Array = 0.0,
        upper: Array = 0.5,
        *,
        threshold: float | None = None,
        prob: float | None = None,
        **kwargs: Any,
    ) -> Array:
        """Make an unnamed variable, with the parameters that the class describes."""
        if threshold is not None and prob is not None and lam is None:
            lam = cls.lam_for(threshold, prob, lower, upper)
        elif threshold is not None or prob is not None:
            raise ValueError("Give PCTail either lam, or both threshold and prob.")
        parameters = (7.0 if lam is None else lam, lower, upper)
        return super().dist([as_parameter(value) for value in parameters], **kwargs)

    @staticmethod
    def lam_for(threshold: float, prob: float, lower: float = 0.0, upper: float = 0.5) -> float:
        """Return the `lam` with which P(xi > `threshold`) = `prob` on [`lower`, `upper`]."""
        return pctail.rate_for(float(threshold), float(prob), float(lower), float(upper))

    @staticmethod
    def moments(lam: Array = 7.0, lower: Array = 0.0, upper: Array = 0.5) -> Moments:
        """Return the mean, variance, skewness and excess kurtosis, for numeric parameters."""

        def one(*parameters: float) -> tuple[float, ...]:
            if not all(pctail.conditions(*parameters)):
                raise ValueError(f"PCTail needs {pctail.REQUIREMENTS}.")
            kink = float(np.exp(pctail.log_tails(np.float64(0), *parameters)[0]))
            return by_quadrature(lambda p, q: pctail.quantile(p, q, *parameters), [0, kink, 1])

        with np.errstate(all="ignore"):
            return Moments(*(v[()] for v in np.vectorize(one, otypes="dddd")(lam, lower, upper)))

    def support_point(rv: Array, size: Array, *parameters: Array) -> Array:
        half = np.array(0.5)
        return filled(size, pctail.quantile(half, half, *parameters), *parameters)

    def logp(value: Array, *parameters: Array) -> Array:
        return _checked(pctail.logpdf(as_parameter(value), *parameters), parameters)

    def logcdf(value: Array, *parameters: Array) -> Array:
        return _checked(pctail.log_tails(as_parameter(value), *parameters)[0], parameters)

    def logccdf(value: Array, *parameters: Array) -> Array:
        return _checked(pctail.log_tails(as_parameter(value), *parameters)[1], parameters)

    def icdf(value: Array, *parameters: Array) -> Array:
        p = as_parameter(value)
        xi = internals.check_icdf_value(pctail.quantile(p, 1 - p, *parameters), p)
        return internals.check_icdf_parameters(
            xi, *pctail.conditions(*parameters), msg=pctail.REQUIREMENTS
        )
