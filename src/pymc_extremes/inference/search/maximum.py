"""Maximise a model's likelihood, and profile it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_extremes.engine.program import Program
from pymc_extremes.inference.search.ellipse import FINE_STEP, find_mode
from pymc_extremes.inference.support.start import safe_start
from pymc_extremes.inference.target import Density, Target, finite_or_impossible

_LEVEL = 1e-3  # the slope over one standard error that counts as none
_STIFFNESS = 25.0  # of a profile's penalty: 50 times the likelihood's own, so the aim is nearly met
_AIM_TOLERANCE = 1e-7  # standard errors
_FARTHEST = 14.0  # arcsinh of the distance in standard errors at which an interval is unbounded


@dataclass(frozen=True)
class Maximum:
    """A maximum, and a matrix whose product with its transpose is the covariance."""

    x: np.ndarray
    loglik: float
    root: np.ndarray
    converged: bool


class Likelihood:
    """The log-likelihood of a model, whose priors serve only to find the right hill."""

    def __init__(self, model: Any) -> None:
        self.target = Target(model, safe_start(model), clip=False)
        self._graph = self.target.log_terms(model.observed_RVs, jacobian=False)
        self._program = Program([self.target.x], [self._graph], batched=True)

    def search(
        self, data: Mapping[str, Any] | None = None, start: np.ndarray | None = None
    ) -> Maximum:
        """Climb from the posterior mode, which a poor local maximum does not attract."""
        posterior, loglik = (
            self.target.density(data),
            finite_or_impossible(self._program.bind(data)),
        )
        if start is not None and posterior.logp(np.array([posterior.start, start])).argmax():
            posterior = replace(posterior, start=start)
        mode = find_mode(posterior)
        start = max(mode.centre, posterior.start, key=lambda x: loglik(x[None])[0])
        top = find_mode(Density(loglik, start, posterior.scales), FINE_STEP, mode.root)
        return Maximum(top.centre, float(loglik(top.centre[None])[0]), top.root, top.converged)

    @cached_property
    def _derivatives(self) -> Callable[..., list[Any]]:
        x, direction = self.target.x, self.target.x.type()
        slope = pt.grad(self._graph, x)
        outputs = [slope, pt.grad((slope * direction).sum(), x)]
        return Program([x, direction], outputs, gradients=True).bind()

    def maximise(self) -> Maximum:
        """Find the maximum, and confirm it with the analytic gradient and Hessian."""
        top = self.search()
        slopes, bends = zip(*(self._derivatives(top.x, axis) for axis in top.root.T), strict=True)
        information = -np.array(bends) @ top.root
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
            return replace(top, root=np.full_like(top.root, np.nan), converged=False)
        root = top.root @ np.linalg.cholesky(np.linalg.inv(information))
        level = np.abs(slopes[0] @ root).max() < _LEVEL
        return replace(top, root=root, converged=top.converged and level)

    def profile_interval(
        self, top: Maximum, quantity: Callable[[np.ndarray], np.ndarray], drop: float
    ) -> tuple[float, float]:
        """Where a quantity's profile log-likelihood has fallen by `drop`, on each side.

        A maximum of the likelihood less a penalty on the quantity lies exactly on the profile, so
        any quantity can be profiled without rewriting the model in terms of it.
        """
        from scipy.optimize import brentq

        loglik, estimate = finite_or_impossible(self._program.bind()), quantity(top.x[None])[0]
        error = np.linalg.norm(sensitivity(quantity, top))
        if error == 0:
            return estimate, estimate
        solved = {0.0: (top.x, top.root)}

        def distance(x: np.ndarray) -> np.ndarray:
            return np.arcsinh((quantity(x) - estimate) / error)

        def excess(aim: float) -> float:
            def penalised(x: np.ndarray) -> np.ndarray:
                with np.errstate(all="ignore"):
                    values = loglik(x) - _STIFFNESS * (distance(x) - aim) ** 2
                return np.where(np.isnan(values), -np.inf, values)

            x, root = solved[min(solved, key=lambda known: abs(known - aim))]
            found = find_mode(Density(penalised, x, x), FINE_STEP, root)
            solved[aim] = found.centre, found.root if found.converged else root
            return top.loglik - loglik(found.centre[None])[0] - drop

        def end(side: float) -> float:
            for aim in side * np.arange(0.5, _FARTHEST, 0.5):
                if excess(aim) > 0:
                    aim = brentq(excess, aim - side / 2, aim, xtol=_AIM_TOLERANCE)
                    excess(aim)
                    break
            else:
                # Either the quantity has reached a bound of its own, or the data set it none.
                if abs(distance(solved[aim][0][None])[0]) > _FARTHEST - 2:
                    return side * np.inf
            return float(quantity(solved[aim][0][None])[0])

        return end(-1.0), end(1.0)


def sensitivity(quantity: Callable[[np.ndarray], np.ndarray], top: Maximum) -> np.ndarray:
    """A quantity's change along each standard axis; their norm is its standard error."""
    steps = FINE_STEP * top.root.T
    return (quantity(top.x + steps) - quantity(top.x - steps)) / (2 * FINE_STEP)
