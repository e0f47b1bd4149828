"""The largest of independent values, as a PyMC distribution."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_extremes import internals
from pymc_extremes.families.largest import log_above, log_density
from pymc_extremes.ops.math import Array


class LargestRV(pm.SymbolicRandomVariable):
    """The largest of its inputs, which are unnamed random variables."""

    name = "largest"
    _print_name = ("LargestOf", r"\operatorname{LargestOf}")

    @classmethod
    def rv_op(cls, *dists: Array, size: Any = None) -> Array:
        size = internals.normalize_size_param(size)
        if internals.rv_size_is_none(size):
            size = internals.implicit_size_from_params(*dists, ndims_params=[0] * len(dists))
        # Resizing also gives each its own random numbers, should one law be listed twice.
        resized = [internals.change_dist_size(dist, size) for dist in dists]
        inner, signature = [dist.type() for dist in resized], ",".join(["()"] * len(dists))
        largest = reduce(pt.maximum, inner)
        return cls(inputs=inner, outputs=[largest], extended_signature=f"{signature}->()")(*resized)


@internals._change_dist_size.register(LargestRV)
def _resize(op: LargestRV, rv: Array, new_size: Any, expand: bool = False) -> Array:
    return op.rv_op(*rv.owner.inputs, size=(*new_size, *rv.shape) if expand else new_size)


@internals._support_point.register(LargestRV)
def _support_point(op: LargestRV, rv: Array, *dists: Array) -> Array:
    return reduce(
        pt.maximum, (internals._support_point(d.owner.op, d, *d.owner.inputs) for d in dists)
    )


class LargestOf(pm.Distribution):
    r"""The largest of independent values, for maxima whose cause is unknown.

    .. math:: F(y) = \prod_k F_k(y)

    Two Gumbel laws make the two-component law (TCEV). The data seldom tell the components apart,
    so give them proper priors that order them, and judge a fit by its levels.

    Parameters
    ----------
    name : str
    dists : sequence of tensors
        Two or more continuous laws, each made with ``.dist``. They broadcast against each other.
    **kwargs
        Such as ``observed`` and ``dims``, as for any PyMC distribution.

    Examples
    --------
    >>> law = pe.LargestOf.dist([pe.GEV.dist(100, 20, -0.1), pe.GEV.dist(50, 30, 0.3)])
    >>> pm.logp(law, 150).eval(mode="FAST_COMPILE").round(3).item()
    -5.375
    """

    rv_type = LargestRV
    rv_op = LargestRV.rv_op

    @classmethod
    def dist(cls, dists: Sequence[Array], **kwargs: Any) -> Array:
        """Make an unnamed variable, with the parameters that the class describes."""
        random = internals.RandomVariable | pm.SymbolicRandomVariable
        listed = dists if isinstance(dists, list | tuple) else []
        ops = [getattr(getattr(dist, "owner", None), "op", None) for dist in listed]
        if len(ops) < 2 or not all(isinstance(op, random) and not op.ndim_supp for op in ops):
            raise TypeError(
                "LargestOf takes a list of two or more laws of one value, each made with .dist, "
                "such as [pe.GEV.dist(mu, sigma, xi), pe.GEV.dist(...)]."
            )
        for dist in dists:
            internals.check_dist_not_registered(dist)
            if not dist.dtype.startswith("float"):
                raise TypeError("LargestOf takes continuous laws: discrete ones can tie.")
        return super().dist(list(dists), **kwargs)

    def logp(y: Array, *dists: Array) -> Array:
        return log_density([pm.logp(d, y) for d in dists], [pm.logcdf(d, y) for d in dists])

    def logcdf(y: Array, *dists: Array) -> Array:
        return sum(pm.logcdf(d, y) for d in dists)

    def logccdf(y: Array, *dists: Array) -> Array:
        return log_above([pm.logccdf(d, y) for d in dists], [pm.logcdf(d, y) for d in dists])
