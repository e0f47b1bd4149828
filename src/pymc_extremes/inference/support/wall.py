"""A change of coordinates under which no point lies outside the support.

Every observation needs sigma + xi·(y - mu) > 0. That margin is a straight line in xi, and also in
the scale, so given everything else one such variable has a known feasible interval. A soft clip
maps the whole line onto it: the identity in the middle, and an exponential approach to each end,
which NUTS follows without diverging. With its Jacobian, the posterior is unchanged.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors

from pymc_extremes import internals
from pymc_extremes.engine.program import evaluate
from pymc_extremes.inference.support.affine import Line, NotAffine, lines_in
from pymc_extremes.inference.support.observed import Observed, as_scalar
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array

_FAR = 1e30  # no bound
# The clip bends over this many units of 1/sqrt(n), about a posterior standard deviation or two.
SOFTNESS = {"shape": 1.5, "scale": 2.0}


@dataclass(frozen=True)
class Clip:
    """One variable's value as a function of an unbounded coordinate and the other variables."""

    rv: Any
    coordinate: Array
    value: Array
    log_jacobian: Array
    logarithmic: bool
    inverse: Array  # the coordinate, from the variable's value and the others


def _margins(observed: Observed) -> list[tuple[Array, Array, Array, int]]:
    """Each margin, with its xi, where it applies, and the sign of xi that it needs (0 for any)."""
    mu, sigma, xi = observed.parameters[:3]
    sides = [(observed.lower, -1), (observed.upper, 1)]
    scalars = [as_scalar(p) for p in (mu, sigma, xi)]
    if all(p is not None for p in scalars):
        # With shared parameters only the largest and the smallest value can bind.
        mu, sigma, xi = scalars
        lowest = pt.where(observed.upper > -np.inf, observed.upper, np.inf).min()
        sides = [(observed.lower.max(), -1), (lowest, 1)]
    if observed.lower is observed.upper:
        sides = [(y, 0) for y, _ in sides[: 1 if sides[0][0] is sides[1][0] else 2]]
    if observed.family.starts_at_location:
        # A point process's scale at the threshold depends on xi, and has to stay positive.
        sides = [sides[0], (mu, 0)]
    return [
        (sigma + xi * (pt.where(pt.isinf(y), 0.0, y) - mu), xi, ~pt.isinf(y), sign)
        for y, sign in sides
    ]


def _largest(x: Array) -> Array:
    if x.ndim == 0:
        return x
    # PyTensor gives every tied value the whole gradient.
    top = x.max()
    share = top / pt.maximum(pt.eq(x, top).sum(), 1)
    # The two are equal, so code that needs no gradient is spared the count.
    return m.guard(np.False_, top, m.no_gradient(top) + (share - m.no_gradient(share)))


def _larger(a: Array, b: Array) -> Array:
    return pt.where(a > b, a, b)


def _log_bound(x: Array) -> Array:
    return pt.where(x >= _FAR, _FAR, pt.where(x > 0, pt.log(m.guard(x > 0, x, 1.0)), -_FAR))


def _prior_bounds(rv: Any, transform: Any) -> tuple[Array, Array]:
    if transform is None or isinstance(
        transform, internals.LogTransform | internals.LogOddsTransform
    ):
        ends = [
            -_FAR if transform is None else 0.0,
            1.0 if isinstance(transform, internals.LogOddsTransform) else _FAR,
        ]
    elif isinstance(transform, internals.IntervalTransform):
        ends = list(transform.get_a_and_b(rv.owner.inputs)[:2])
    else:
        raise NotAffine
    lower, upper = (pt.as_tensor(end).astype("float64") for end in ends)
    return _larger(lower, -_FAR), -_larger(-upper, -_FAR)


def _fixed_bounds(model: Any, rv: Any) -> list[float]:
    """A prior's bounds as numbers, or no bounds if they are not numbers."""
    try:
        bounds = _prior_bounds(rv, model.rvs_to_transforms[rv])
    except NotAffine:
        return [-_FAR, _FAR]
    return evaluate(bounds) if set(ancestors(bounds)).isdisjoint(model.basic_RVs) else [-_FAR, _FAR]


def _soft_clip(v: Array, lower: Array, upper: Array, width: Array) -> tuple[Array, Array]:
    below, above = (lower - v) / width, (v - upper) / width
    left, right = pt.softplus(below), pt.softplus(above)
    return v + width * (left - right), pt.log(-pt.expm1(below + above)) - left - right


def _unclip(value: Array, lower: Array, upper: Array, width: Array) -> Array:
    inside = pt.log(-pt.expm1((lower - value) / width)) - pt.log(-pt.expm1((value - upper) / width))
    return value + width * inside


def _mean_log_effect(model: Any, sigma: Line) -> Array:
    """What vectors of effects add to the log of the scale, on average.

    The data fix its sum with the clipped variable far better than either, so the sum is sampled.
    """
    vectors = [model.rvs_to_values[rv] for rv in model.free_RVs if rv.ndim]
    if set(ancestors([sigma.slope])).isdisjoint(vectors):
        return 0.0
    return pt.log(m.guard(sigma.slope > 0, sigma.slope, 1.0)).mean()


def _clip_for(model: Any, rv: Any, role: str, walls: list[Observed]) -> Clip:
    transform = model.rvs_to_transforms[rv]
    margins = [margin for observed in walls for margin in _margins(observed)]
    first, count = walls[0], sum(observed.lower.size for observed in walls)
    unit = pt.as_tensor(first.family.xi_per_tail_index(*first.parameters[3:]))
    graphs = internals.replace_rvs_by_values(
        [*_prior_bounds(rv, transform), unit, first.parameters[1]]
        + [graph for margin in margins for graph in margin[:2]],
        rvs_to_values=model.rvs_to_values,
        rvs_to_transforms={**model.rvs_to_transforms, rv: None},
    )
    low, high, unit, sigma, *lines = lines_in(model.rvs_to_values[rv], graphs)
    if not isinstance(m.constant(unit.slope), float) or m.constant(unit.slope):
        raise NotAffine  # the clip's width would depend on the variable that it clips
    exponential = any(line.exponential for line in lines)
    if exponential and (role == "shape" or not all(line.exponential for line in lines[::2])):
        raise NotAffine

    lows, highs = [], []
    for line, xi, (_, _, applies, sign) in zip(lines[::2], lines[1::2], margins, strict=True):
        root = -line.offset / m.guard(pt.neq(line.slope, 0), line.slope, 1.0)
        if sign:
            applies = applies & (sign * (xi.offset + xi.slope * root) > 0)
        lows.append(_largest(pt.where(applies & (line.slope > 0), root, -_FAR)))
        highs.append(_largest(pt.where(applies & (line.slope < 0), -root, -_FAR)))
    lower, upper = reduce(_larger, lows), -reduce(_larger, highs)
    if exponential:
        lower, upper = _log_bound(lower), _log_bound(upper)
    lower, upper = _larger(lower, low.offset), -_larger(-upper, -high.offset)

    width = SOFTNESS[role] / pt.sqrt(pt.cast(count, "float64"))
    logarithmic = role == "scale" and not exponential and _fixed_bounds(model, rv)[0] >= 0
    if logarithmic:
        lower, upper = _log_bound(lower), _log_bound(upper)
    elif role == "shape":
        width = width * unit.offset.mean() / abs(lines[1].slope).mean()
    elif not exponential:
        finite = pt.where(pt.isinf(first.lower), 0.0, first.lower)
        width = width * finite.std() / abs(sigma.slope).mean()
    coordinate = pt.dscalar(f"{rv.name}_clipped")
    shift, given = 0.0, model.rvs_to_values[rv]
    if role == "scale" and (logarithmic or exponential):
        shift = _mean_log_effect(model, sigma)
    value, log_jacobian = _soft_clip(coordinate - shift, lower, upper, width)
    inverse = _unclip(pt.log(given) if logarithmic else given, lower, upper, width) + shift
    if logarithmic:
        value, log_jacobian = pt.exp(value), log_jacobian + value
    return Clip(rv, coordinate, value, log_jacobian, logarithmic, inverse)


def has_moving_wall(model: Any, observed: Observed) -> bool:
    """Whether the support has an end point that depends on the model's variables."""
    random = not set(ancestors(observed.parameters[:3])).isdisjoint(model.free_RVs)
    xi = m.constant(observed.parameters[2])
    return observed.family.has_wall and random and (m.is_symbolic(xi) or xi != 0)


def find_clip(model: Any, walls: list[Observed]) -> Clip | None:
    """Find a scalar variable through which every observation can be kept inside the support."""

    def behind(observed: Observed, position: int) -> set[Any]:
        return set(ancestors([observed.parameters[position]], blockers=model.free_RVs))

    shapes, scales = ([behind(observed, k) for observed in walls] for k in (2, 1))
    scalars = [rv for rv in model.free_RVs if rv.ndim == 0 and rv.dtype == "float64"]
    by_shape = [(rv, "shape") for rv in scalars if all(rv in found for found in shapes)]
    by_scale = [
        (rv, "scale")
        for rv in scalars
        if all(rv in found for found in scales) and not any(rv in found for found in shapes)
    ]
    # xi = 0 is always feasible. A prior that excludes it could leave no interval at all.
    spans_zero = [pair for pair in by_shape if np.prod(_fixed_bounds(model, pair[0])) <= 0]
    for rv, role in [*spans_zero, *by_scale, *by_shape]:
        try:
            return _clip_for(model, rv, role, walls)
        except NotAffine:
            continue
    return None
