"""Find a start at which every observation is comfortably inside the support."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pytensor.tensor as pt

from pymc_extremes.engine.program import Program
from pymc_extremes.inference.steps import own_step_methods
from pymc_extremes.inference.support.margins import Margin
from pymc_extremes.inference.support.observed import Observed
from pymc_extremes.inference.target import Target
from pymc_extremes.ops.math import Array

_CLEARANCE = 0.3  # of 1 + xi·z, which is 1 at the location and 0 at the wall
_TOUCHING = 1e-3  # so near a wall, the differences of a search would cross it
_ABOVE_THRESHOLD = 0.01  # scales: the same clearance for a law that starts at its location
_FARTHEST = 50.0  # scales below the location, or mean scales from it
_PENALTIES = (1.0, 1e2, 1e4, 1e7)  # mild at first, so that the priors have a say in the way out
_LINEAR_LOSS = 1e3  # beyond it the loss grows as its logarithm
_FAILED_LOSS = 1e6  # above any such loss; SciPy's line search gives up at an infinity
_SCATTERED = 5000  # points, which one array call takes
_DISTANCES = -3, 0.5  # powers of ten, in a prior's widths: from a nudge to the prior's edge
_programs: WeakKeyDictionary[Target, Program] = WeakKeyDictionary()  # of the residuals


class _Residual(NamedTuple):
    """Standardised values, their scale, and how far each intrudes on the wall, in terms of `x`."""

    z: Array
    sigma: Array
    intrusion: Array


def _residual(margin: Margin) -> _Residual:
    absent = pt.isinf(margin.y) | pt.isnan(margin.y)
    z = pt.where(absent, 0.0, (pt.where(absent, 0.0, margin.y) - margin.mu) / margin.sigma)
    intrusion = pt.maximum(_CLEARANCE - 1 - margin.xi * z, 0) * float(margin.has_wall)
    if margin.above_mu:
        intrusion = intrusion + pt.maximum(_ABOVE_THRESHOLD - z, 0)
    return _Residual(z, margin.sigma, intrusion)


def _margin_of(observed: Observed) -> Margin:
    mu, sigma, xi = observed.parameters[:3]
    y = pt.where(pt.isinf(observed.lower), observed.upper, observed.lower)
    return Margin(y, mu, sigma, xi, observed.family.has_wall, observed.family.starts_at_location)


def _residuals(target: Target, bounds: bool = False) -> list[_Residual]:
    """Of all observed values; with `bounds`, also of the limits in hand-written probabilities."""
    graphs = [graph for observed in target.observed for graph in _residual(_margin_of(observed))]
    graphs = target.express(graphs) if graphs else []
    known = [_Residual(*graphs[i : i + 3]) for i in range(0, len(graphs), 3)]
    return known + [_residual(m) for m in target.other_margins if m.density or bounds]


def _is_possible(target: Target, x: np.ndarray, data: Mapping[str, Any] | None = None) -> bool:
    return bool(np.isfinite(target.density(data).logp(x[None])[0]))


def is_safe(target: Target, x: np.ndarray, data: Mapping[str, Any] | None = None) -> bool:
    """Whether a search can begin at a point: it is possible, near the data and off the wall."""
    if not _is_possible(target, x, data):
        return False
    if target not in _programs:
        _programs[target] = Program([target.x], [part for r in _residuals(target) for part in r])
    values = _programs[target].bind(data)(x)
    near = all(np.abs(z).mean() < _FARTHEST and z.min() > -_FARTHEST for z in values[::3])
    # The point is possible, so a value beyond a wall is one that another component accounts for.
    known, other = np.split(np.arange(2, len(values), 3), [len(target.observed)])
    clear = all(values[i].max() < _CLEARANCE - _TOUCHING for i in known)
    return near and clear and all(np.abs(values[i] - _CLEARANCE).min() > _TOUCHING for i in other)


def movable(target: Target) -> np.ndarray:
    """The coordinates that are continuous, and have no step method of their own."""
    held = own_step_methods(target.model)
    free = [rv.dtype.startswith("float") and rv.name not in held for rv in target.model.free_RVs]
    return np.repeat(free, target.sizes)


def _move(target: Target, x: np.ndarray, residuals: Sequence[_Residual]) -> np.ndarray:
    """Fit a stand-in likelihood that is finite everywhere, with a growing penalty near the wall."""
    from scipy.optimize import minimize

    model, weight = target.model, pt.dscalar()
    scales = target.start()[1] * movable(target)
    # An imputed value shares its node, and so its walls, with the observed ones.
    observed_nodes = {rv.owner for rv in model.observed_RVs}
    priors = [rv for rv in model.free_RVs if rv.owner not in observed_nodes]
    loss = sum(
        (pt.log(sigma) + pt.sqrt(1 + z**2) + weight * intrusion**2).sum()
        for z, sigma, intrusion in residuals
    )
    if priors:
        loss = loss - target.log_terms(priors)
    # The same minimum, on a scale that a start a million scales away does not wreck.
    loss = pt.arcsinh(loss / _LINEAR_LOSS) * _LINEAR_LOSS
    slope = pt.grad(loss, target.x, disconnected_inputs="ignore")
    function = Program([target.x, weight], [loss, slope], gradients=True).bind()

    def objective(u: np.ndarray, origin: np.ndarray, penalty: float) -> tuple[float, Any]:
        value, slope = function(origin + scales * u, penalty)
        if np.isfinite(value) and np.isfinite(slope).all():
            return float(value), slope * scales
        return _FAILED_LOSS, np.zeros_like(u)

    for penalty in _PENALTIES:
        x = x + scales * minimize(objective, 0 * x, (x, penalty), "L-BFGS-B", jac=True).x
        if is_safe(target, x):
            break
    return x


def _best_nearby(target: Target, x: np.ndarray) -> np.ndarray:
    """The best of points scattered about x.

    A potential, such as a bounded prior on a level, has no slope to follow where it is impossible.
    Nor has a formula that is 0/0 at x, as a level's is at xi = 0.
    """
    density, rng = target.density(), np.random.default_rng(0)
    shape = _SCATTERED, x.size
    steps = rng.standard_normal(shape) * 10 ** rng.uniform(*_DISTANCES, shape)
    points = x + movable(target) * density.scales * steps
    return points[density.logp(points).argmax()]


def _inside(target: Target, x: np.ndarray) -> np.ndarray:
    """The point, moved if need be so that the observations are inside their supports."""
    if (residuals := _residuals(target)) and not is_safe(target, x):
        x = _move(target, x, residuals)
    if not all(margin.density for margin in target.other_margins) and not _is_possible(target, x):
        x = _move(target, x, _residuals(target, bounds=True))
    return x


def safe_start(model: Any, initvals: Any = None) -> dict[str, np.ndarray]:
    """Return values of the free variables at which the posterior is finite and not absurd."""
    target = Target(model, initvals, clip=False)
    x = _inside(target, target.start()[0])
    if not _is_possible(target, x):
        x = _inside(target, _best_nearby(target, x))
    if not _is_possible(target, x):
        raise ValueError(
            "No start was found at which the posterior is positive. Check that the data are finite "
            "and that the priors and fixed values allow every observation (for the GPD, that none "
            "is below the threshold), or pass initvals that they allow."
        )
    values = target.variables(x)
    return {rv.name: values[rv.name] for rv in model.free_RVs}
