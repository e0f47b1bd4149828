"""`find_MAP`: the highest point of a posterior whose support has an edge."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.engine.program import Program
from pymc_extremes.inference import keywords
from pymc_extremes.inference.search.ellipse import axis_scales, find_mode
from pymc_extremes.inference.steps import own_step_methods
from pymc_extremes.inference.support.start import safe_start
from pymc_extremes.inference.target import Density, Target, finite_or_impossible
from pymc_extremes.inference.without_dims import as_plain
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.ops.math import Array

_MOST_FOR_NEWTON = 40  # parameters for which a Hessian by differences is cheap
_FINE = 1e-3  # of a standard deviation: the step of differences
_ROUNDS = 20  # of L-BFGS, each in scales that are measured afresh
_LEVEL = 0.01  # the slope over one standard deviation that counts as none
_FARTHEST = 1e3  # the longest standard deviation, in rough scales, of a maximum that is attained


def _by_newton(target: Target, density: Density) -> tuple[np.ndarray, bool]:
    # With its Jacobian the density falls away from every edge, so its mode is on the right hill.
    hill = find_mode(target.density())
    top = find_mode(replace(density, start=hill.centre), _FINE, hill.root)
    return top.centre, top.converged


def _by_gradient(target: Target, height: Array, density: Density) -> tuple[np.ndarray, bool]:
    from scipy.optimize import minimize

    function = Program([target.x], [height, pt.grad(height, target.x)], gradients=True).bind()

    def depth(u: np.ndarray, origin: np.ndarray, scales: np.ndarray, base: float) -> Any:
        value, slope = function(origin + scales * u)
        if np.isfinite(value) and np.isfinite(slope).all():
            return base - value, -slope * scales
        # SciPy's line search gives up at an infinity, but steps back from a finite wall.
        return 1 + u @ u, 2 * u

    x = density.start
    for _ in range(_ROUNDS):
        scales, (value, slope) = axis_scales(replace(density, start=x)), function(x)
        if np.abs(slope * scales).max() < _LEVEL / 10:
            break
        options = {"ftol": 1e-13, "gtol": _LEVEL / 100, "maxiter": 500}
        found = minimize(depth, 0 * x, (x, scales, value), "L-BFGS-B", jac=True, options=options)
        if found.fun > -1e-9:
            break
        x = x + scales * found.x
    return x, bool(np.abs(function(x)[1] * scales).max() < _LEVEL)


def _has_run_off(density: Density, x: np.ndarray) -> bool:
    """Whether the density stays level to one side, as where a variable has gone to its bound."""
    scales = axis_scales(replace(density, start=x))
    wide = (scales > _FARTHEST * density.scales) & (np.abs(x) > 10)
    # A flat prior has no scale, so in large units a sound maximum is wide too. It falls both ways.
    steps = 4 * np.diag(scales)[wide]
    heights = density.logp(x + np.vstack([0 * x, steps, -steps]))
    return bool((heights[1:] > heights[0] - _LEVEL).any())


def find_MAP(
    *, model: Any = None, initvals: Any = None, progressbar: Any = False, **kwargs: Any
) -> Any:
    """Find the mode of a PyMC model's posterior: a drop-in for `pm.find_MAP`.

    `pm.find_MAP` stops at its first step beyond the end of a law's support, often at its very
    start, and reports success. This search stays inside, and tests what it finds.

    Parameters
    ----------
    model : pymc.Model, optional
        By default, the one in the ``with`` block. It is not modified.
    initvals : dict, optional
        Where to start. Of several modes, the one that the start leads to is found.
    progressbar : bool
        For `pm.find_MAP`, if it runs.
    **kwargs
        With any other keyword, such as ``return_inferencedata=True``, `pm.find_MAP` starts at the
        mode and makes the result. ``vars`` and ``jitter`` are refused.

    Returns
    -------
    dict
        The value of each variable, deterministic and transformed variable, as from `pm.find_MAP`.

    Warns
    -----
    ConvergenceWarning
        If the search ends at no clear maximum.

    Examples
    --------
    >>> with pm.Model():
    ...     mu, sigma = pm.Normal("mu", 4, 1), pm.HalfNormal("sigma", 1)
    ...     xi = pm.Normal("xi", 0, 0.2)
    ...     y = pe.GEV("y", mu, sigma, xi, observed=pe.datasets.load("portpirie")["sea_level_m"])
    ...     mode = pe.find_MAP()
    >>> round(float(mode["mu"]), 2)
    3.87
    """
    model = pm.modelcontext(model)
    plain = as_plain(model)
    for name in (name for name in ("vars", "jitter") if kwargs.get(name)):
        raise ValueError(f"pe.find_MAP cannot honour {name}=. Use initvals=, or pm.do to fix one.")
    steep = [*(v.name for v in plain.discrete_value_vars), *own_step_methods(plain)]
    if steep or not plain.free_RVs:
        raise ValueError(
            f"There is no slope to climb in {', '.join(steep) or 'a fixed model'}. "
            "Fix a discrete variable with pm.do, or use pe.sample."
        )
    given = keywords.read_initvals(plain, kwargs.pop("start", initvals), 1)
    target = Target(plain, safe_start(plain, given[0] if given else None), clip=False)
    # As in PyMC, it is the mode of the variables themselves, and not of their transforms.
    potentials = target.express(plain.potentials) if plain.potentials else []
    height = sum((p.sum() for p in potentials), target.log_terms(plain.basic_RVs, jacobian=False))
    logp = finite_or_impossible(Program([target.x], [height], batched=True).bind())
    density = Density(logp, *target.start())
    x, found = _by_newton(target, density) if target.size <= _MOST_FOR_NEWTON else (None, False)
    if x is None or not found:
        x, found = _by_gradient(target, height, density)
    if not found or _has_run_off(density, x):
        warn(
            "The search found no clear maximum, so this point is not to be trusted. The density "
            "may rise without end, as it does where a scale of random effects falls to 0 or xi is "
            "below -1. Use pe.sample.",
            ConvergenceWarning,
        )
    point = target.transformed(x) | target.variables(x)
    if not kwargs:
        return point
    start = {rv.name: point[rv.name] for rv in model.free_RVs}
    newer = "initvals" in inspect.signature(pm.find_MAP).parameters
    kwargs |= {"initvals": start, "jitter": False} if newer else {"start": start}
    return pm.find_MAP(model=model, progressbar=progressbar, **kwargs)
