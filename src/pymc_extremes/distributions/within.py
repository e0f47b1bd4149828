"""Censored observations: the event that a value fell between two bounds."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant

from pymc_extremes import internals
from pymc_extremes.distributions.base import FamilyRV, checked
from pymc_extremes.distributions.random import (
    as_parameter,
)
from pymc_extremes.families import Family
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


def _event(value: Array, log_probability: Array) -> Array:
    """The log-probability that an event happened (1) or did not (0)."""
    happened = pt.eq(value, 1)
    return m.where(happened, log_probability, m.log1mexp(m.guard(~happened, log_probability, -1.0)))


class IntervalRV(pm.SymbolicRandomVariable):
    """1 if a draw from any distribution lies in (lower, upper]."""

    name = "within"
    extended_signature = "(),(),()->()"
    _print_name = ("Within", r"\operatorname{Within}")

    @classmethod
    def rv_op(cls, dist: Array, lower: Array, upper: Array, *, size: Any = None) -> Array:
        size = internals.normalize_size_param(size)
        if internals.rv_size_is_none(size):
            size = internals.implicit_size_from_params(
                dist, lower, upper, ndims_params=cls.ndims_params
            )
        dist = internals.change_dist_size(dist, size)
        # Fresh inputs, because one variable may be given for both bounds.
        value, low, high = dist.type(), lower.type(), upper.type()
        inside = ((value > low) & (value <= high)).astype("int64")
        return cls(inputs=[value, low, high], outputs=[inside])(dist, lower, upper)


def _is_always(bound: Array, value: float) -> bool:
    return isinstance(known := m.constant(bound), float) and known == value


def _of_family(family: Family, lower: Array, upper: Array, parameters: list[Array]) -> Array:
    """An end that is open in every row leaves one tail to compute, where two ends need four."""
    if _is_always(lower, -np.inf):
        return family.logcdf(pt.broadcast_arrays(upper, lower)[0], *parameters)
    if _is_always(upper, np.inf):
        return family.logsf(pt.broadcast_arrays(lower, upper)[0], *parameters)
    return family.logprob_between(lower, upper, *parameters)


def log_between(dist: Array, lower: Array, upper: Array) -> Array:
    """The log-probability of (lower, upper], accurate in both tails for our laws and mixtures."""
    op, inputs = dist.owner.op, dist.owner.inputs
    if isinstance(op, FamilyRV):
        return checked(op.family, _of_family(op.family, lower, upper, inputs[2:]), inputs[2:])
    if isinstance(op, pm.Mixture):
        weights, *components = inputs[1:]
        if len(components) == 1:
            parts = log_between(components[0], lower[..., None], upper[..., None])
        else:
            each = [log_between(component, lower, upper) for component in components]
            parts = pt.stack(pt.broadcast_arrays(*each), axis=-1)
        return pt.logsumexp(pt.log(weights) + parts, axis=-1)
    # Other laws' gradients need not survive an infinite argument.
    below, whole = (
        pt.where(pt.isinf(end), beyond, pm.logcdf(dist, pt.where(pt.isinf(end), 1.0, end)))
        for end, beyond in ((lower, -np.inf), (upper, 0.0))
    )
    possible = whole > below
    share = m.log1mexp(m.guard(possible, below - whole, -1.0))
    return m.where(possible, whole + share, -np.inf)


@internals._logprob.register(IntervalRV)
def _interval_logp(
    op: IntervalRV, values: list[Array], dist: Array, lower: Array, upper: Array, **kwargs: Any
) -> Array:
    between, exact = _event(values[0], log_between(dist, lower, upper)), pt.eq(lower, upper)
    fixed = isinstance(lower, Constant) and isinstance(upper, Constant)
    if fixed and not np.any(lower.data == upper.data):
        return between
    return m.where(exact, pm.logp(dist, pt.where(exact, lower, 1.0)), between)


@internals._change_dist_size.register(IntervalRV)
def _resize(op: IntervalRV, rv: Array, new_size: Any, expand: bool = False) -> Array:
    size = (*new_size, *rv.shape) if expand else new_size
    return op.rv_op(*rv.owner.inputs, size=size)


@internals._support_point.register(IntervalRV)
def _happened(op: IntervalRV, rv: Array, *inputs: Array) -> Array:
    return pt.ones_like(rv)


def _check_bounds(lower: Array, upper: Array) -> None:
    """Refuse bounds that hold no value, where they are numbers or `pm.Data`."""
    if not all(isinstance(end, Constant | internals.SharedVariable) for end in (lower, upper)):
        return
    low, high = np.broadcast_arrays(
        *(end.data if isinstance(end, Constant) else end.get_value() for end in (lower, upper))
    )
    if np.isnan(low).any() or np.isnan(high).any():
        raise ValueError("A bound is NaN. Write an open end as -np.inf or np.inf.")
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError(
            f"No value lies between lower = {low[empty][0]:g} and upper = {high[empty][0]:g}. "
            "Give the smaller bound first."
        )


def _as_bound(bound: Array, open_end: float) -> Array:
    if m.is_symbolic(bound):
        return as_parameter(bound)
    return pt.as_tensor(np.asarray(open_end if bound is None else bound, dtype=float))


class Within(pm.Distribution):
    r"""Observations that are known only to lie between bounds: rounded or censored values.

    Each row adds :math:`\log(F(\text{upper}) - F(\text{lower}))` to the likelihood. A row whose
    bounds are equal is an exact value, and adds its log-density. The bounds are the data, so there
    is no ``observed``. To PyMC, the variable is the event that each value fell within its bounds.

    Parameters
    ----------
    name : str
    dist : tensor
        The law of the true values, made with ``.dist``, such as ``pe.GEV.dist(mu, sigma, xi)``.
    lower : array_like or tensor
        The least that each value can be: ``-np.inf`` for an open end, or None for every row.
    upper : array_like or tensor
        The most: ``np.inf`` for an open end, or None for every row.
    **kwargs
        Such as ``dims``, as for any PyMC distribution.

    Examples
    --------
    Levels that were rounded to the nearest 0.1:

    >>> rounded = pe.datasets.load("portpirie")["sea_level_m"].round(1).to_numpy()
    >>> with pm.Model():
    ...     law = pe.GEV.dist(pm.Normal("mu", 4, 1), pm.HalfNormal("sigma", 1), 0.0)
    ...     level = pe.Within("level", law, rounded - 0.05, rounded + 0.05)
    """

    rv_type = IntervalRV
    rv_op = IntervalRV.rv_op

    def __new__(
        cls, name: str, dist: Array, lower: Array = None, upper: Array = None, **kwargs: Any
    ) -> Array:
        if "observed" in kwargs:
            raise TypeError("Within takes no observed=: its data are lower and upper.")
        if lower is None and upper is None:
            raise TypeError("Within needs lower, upper or both.")
        lower, upper = _as_bound(lower, -np.inf), _as_bound(upper, np.inf)
        # Plain numbers: PyMC leaves any pm.Data behind an observed value out of constant_data.
        happened = np.ones(cls._shape(dist, lower, upper, kwargs), dtype="int64")
        return super().__new__(cls, name, dist, lower, upper, observed=happened, **kwargs)

    @classmethod
    def _shape(cls, dist: Array, lower: Array, upper: Array, options: dict[str, Any]) -> list[int]:
        if isinstance(options.get("shape"), int):
            return [options["shape"]]
        sizes = {key: options[key] for key in ("shape", "size") if key in options}
        dims, model = (
            internals.convert_dims(options.get("dims")),
            pm.modelcontext(options.get("model")),
        )
        if dims and not sizes and all(dim in model.dim_lengths for dim in dims):
            sizes["shape"] = [model.dim_lengths[dim] for dim in dims]
        return list(cls.dist(dist, lower, upper, **sizes).shape.eval(mode="FAST_COMPILE"))

    @classmethod
    def dist(cls, dist: Array, lower: Array = None, upper: Array = None, **kwargs: Any) -> Array:
        """Make the unnamed event, with the parameters that the class describes."""
        op = getattr(getattr(dist, "owner", None), "op", None)
        if not isinstance(op, internals.RandomVariable | pm.SymbolicRandomVariable) or op.ndim_supp:
            raise TypeError(
                "dist must be the law of one value, made with .dist, such as "
                "pe.GEV.dist(mu, sigma, xi)."
            )
        internals.check_dist_not_registered(dist)
        lower, upper = _as_bound(lower, -np.inf), _as_bound(upper, np.inf)
        _check_bounds(lower, upper)
        return super().dist([dist, lower, upper], **kwargs)
