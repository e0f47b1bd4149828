"""Many censored values with the same bounds and the same law, at the cost of one."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions.random import ScalarParameterRV, SymbolicSource, signature
from pymc_extremes.distributions.within import log_between
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class TallyRV(ScalarParameterRV):
    """How many of so many draws from a law lie in (lower, upper].

    Only the count and the log-probability matter to it. The law and the bounds follow them so that
    the sampler can find the edge of the support.
    """

    name, extended_signature = "tally", signature(5)
    _print_name = ("Tally", r"\operatorname{Tally}")

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        count, log_probability = parameters[:2]
        return source.binomial(count, pt.exp(log_probability))


class Tally(pm.Distribution):
    """A binomial count of values between bounds. None stands for an end that is always open."""

    rv_type = TallyRV
    rv_op = TallyRV.rv_op

    @classmethod
    def dist(cls, dist: Array, lower: Array, upper: Array, count: Array, **kwargs: Any) -> Array:
        """Make the unnamed count."""
        lower = pt.as_tensor(np.float64(-np.inf) if lower is None else lower)
        upper = pt.as_tensor(np.float64(np.inf) if upper is None else upper)
        return super().dist([count, log_between(dist, lower, upper), dist, lower, upper], **kwargs)

    def support_point(rv: Array, size: Array, count: Array, *rest: Array) -> Array:
        return pt.zeros_like(rv) + count

    def logp(value: Array, count: Array, log_probability: Array, *rest: Array) -> Array:
        outside = count - value
        ways = pt.gammaln(count + 1.0) - pt.gammaln(value + 1.0) - pt.gammaln(outside + 1.0)
        missed = outside * m.log1mexp(m.guard(outside > 0, log_probability, -1.0))
        hit = m.where(value > 0, value * log_probability, 0.0)
        return ways + hit + m.where(outside > 0, missed, 0.0)
