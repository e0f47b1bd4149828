"""Find a start at which every observation is comfortably inside the support."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_extremes.families import gpd
from pymc_extremes.inference.target import Target
from pymc_extremes.ops.math import Array
from pymc_extremes.ops.program import Program

_CLEARANCE = 0.3  # of 1 + xi·z, which is 1 at the location and 0 at the wall
_FARTHEST = 50.0  # scales below the location, or mean scales from it


def _residuals(target: Target) -> list[tuple[Array, ...]]:
    """For each observed variable: z, the scale, and how far each value intrudes on the wall."""
    graphs = []
    for observed in target.observed:
        mu, sigma, xi = observed.parameters[:3]
        y = pt.where(pt.isinf(observed.lower), observed.upper, observed.lower)
        z = pt.where(pt.isinf(y), 0.0, (pt.where(pt.isinf(y), 0.0, y) - mu) / sigma)
        intrusion = pt.maximum(_CLEARANCE - 1 - xi * z, 0) * float(observed.family.has_wall)
        if observed.family is gpd:
            intrusion = intrusion + pt.maximum(0.01 - z, 0)
        graphs += [z, sigma, intrusion]
    graphs = target.express(graphs)
    return [tuple(graphs[i : i + 3]) for i in range(0, len(graphs), 3)]


def is_safe(target: Target, x: np.ndarray) -> bool:
    """Whether a search can begin at a point: it is possible, near the data and off the wall."""
    values = Program([target.x], [part for parts in _residuals(target) for part in parts]).bind()(x)
    near = all(np.abs(z).mean() < _FARTHEST and z.min() > -_FARTHEST for z in values[::3])
    clear = all(intrusion.max() < _CLEARANCE - 1e-3 for intrusion in values[2::3])
    return near and clear and bool(np.isfinite(target.density().logp(x[None])[0]))


def safe_start(model: Any, initvals: Any = None) -> dict[str, np.ndarray]:
    """Return values of the free variables at which the posterior is finite and not absurd.

    A start that is not is moved by fitting a stand-in likelihood that is finite everywhere, with a
    growing penalty on values near the wall.
    """
    from scipy.optimize import minimize

    target = Target(model, initvals, clip=False)
    (x, scales), residuals = target.start(), _residuals(target)
    scales = scales * np.concatenate(
        [
            np.full(int(np.prod(shape)), rv.dtype.startswith("float"))
            for rv, shape in zip(model.free_RVs, target.shapes, strict=True)
        ]
    )
    if residuals and not is_safe(target, x):
        weight = pt.dscalar()
        loss = -target.log_terms(model.free_RVs) + sum(
            (pt.log(sigma) + pt.sqrt(1 + z**2) + weight * intrusion**2).sum()
            for z, sigma, intrusion in residuals
        )
        # The same minimum, on a scale that a start a million scales away does not wreck.
        loss = pt.arcsinh(loss / 1e3) * 1e3
        function = Program(
            [target.x, weight], [loss, pt.grad(loss, target.x)], gradients=True
        ).bind()

        def objective(u: np.ndarray, origin: np.ndarray, penalty: float) -> tuple[float, Any]:
            value, slope = function(origin + scales * u, penalty)
            if np.isfinite(value) and np.isfinite(slope).all():
                return float(value), slope * scales
            return 1e6, np.zeros_like(u)

        for penalty in (1.0, 1e2, 1e4, 1e7):
            x = x + scales * minimize(objective, 0 * x, (x, penalty), "L-BFGS-B", jac=True).x
            if is_safe(target, x):
                break
    if not np.isfinite(target.density().logp(x[None])[0]):
        raise ValueError(
            "No start was found at which the posterior is positive. Check that the data are finite "
            "and that the priors and fixed values allow every observation (for the GPD, that none "
            "is below the threshold), or pass initvals."
        )
    values = target.variables(x)
    return {rv.name: values[rv.name] for rv in model.free_RVs}
