"""A Student-t approximation to a posterior: it whitens NUTS, and proposes for Metropolis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pymc_extremes.inference.target import Density

DEGREES = 7.0  # tails heavier than a usual posterior's, at little cost in its centre
STEP = 0.3  # standard deviations, for differences that are to ride over a kink
FINE_STEP = 1e-3  # the same, where the maximum itself is wanted
LEAST_CURVATURE = 0.05  # in the last axes: a flatter one is no summit, and grows at most 4.5 times
_ITERATIONS = 150  # a limit for a search that has lost its way
_ARRIVED = 12  # times the step squared: the differences' own error leaves such a distance
_STUCK = 5  # times the step: so near, a point that nothing improves on is a summit with a kink
_NEWTON_REACH = 10  # standard deviations, within which the full step is worth a try
_LEAST_GAIN = 0.25  # of what a parabola promises, for that step to be taken
_SHRINK = 4  # of the axes, when the stencil crosses a wall or misleads
_ROUNDING = 1e-9  # of a log-density that sums many terms
_LADDER = 4.0 ** np.arange(-16, 13)  # steps, in a prior's widths: wide enough for any units
_SCAN = 2.0 ** np.arange(-20, 10, 0.25)  # the same, to find a higher point
_POINTS_TO_TRUST = 3  # effective points for each coordinate, at which a refit goes half the way
_SCATTER = 0.9  # a Student-t of this scale is a little wider than the posterior: the safe side
# Refitting takes so many points a coordinate, doubled at each try. It stops at an efficiency that
# more tries hardly raise, or at one that shows that no ellipse fits.
_TRIES, _POINTS, _MOST_POINTS, _GOOD, _HOPELESS = 4, 200, 8000, 0.55, 0.003
# Multiples of Newton's step that a line search tries, all in one call.
LENGTHS = 2.0 ** np.array([3, 2, 1, 0.5, 0, -0.5, -1, -2, -3, -5, -7, -10, -14])


@dataclass(frozen=True)
class Ellipse:
    """A centre, and a matrix that takes standard draws to the posterior's shape."""

    centre: np.ndarray
    root: np.ndarray
    converged: bool = True
    efficiency: float = 0.0  # as an importance sampler, when last tried

    def propose(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Student-t points and their log-density, up to a constant."""
        normal = rng.standard_normal((self.centre.size, count))
        return self.place(normal * np.sqrt(DEGREES / rng.chisquare(DEGREES, count)))

    def place(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, for given columns in standard coordinates."""
        return (self.root @ u + self.centre[:, None]).T, log_student((u * u).sum(axis=0), len(u))

    def squared_distance(self, points: np.ndarray) -> np.ndarray:
        """Of rows of points from the centre, in standard coordinates."""
        u = (points - self.centre) @ self._inverse.T
        return (u * u).sum(axis=-1)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At rows of points, up to a constant that all ellipses of this size share."""
        return log_student(self.squared_distance(points), self.centre.size) - self.log_volume

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.root)


def log_student(squared_distance: np.ndarray, size: int) -> np.ndarray:
    """The standard t law's log-density, up to a constant."""
    return -(DEGREES + size) / 2 * np.log1p(squared_distance / DEGREES)


@cache
def stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps that give a Hessian, and the pairs of coordinates that the later ones move."""
    rows, columns = np.triu_indices(size, 1)
    steps = np.vstack([np.eye(size), np.eye(size)[rows] + np.eye(size)[columns]])
    return np.vstack([np.zeros(size), steps, -steps]), rows, columns


def axis_scales(density: Density) -> np.ndarray:
    """For each coordinate, the longest step over which the log-density bends by less than 1."""
    x, size = density.start, density.start.size
    steps = (_LADDER[:, None, None] * np.diag(density.scales)).reshape(-1, size)
    values = density.logp(x + np.vstack([steps, -steps, np.zeros(size)]))
    with np.errstate(invalid="ignore"):
        bend = np.abs(values[:-1].reshape(2, -1, size).sum(axis=0) - 2 * values[-1])
    gentle = np.cumprod(bend < 1 + _ROUNDING * abs(values[-1]), axis=0).sum(axis=0)
    return density.scales * _LADDER[np.maximum(gentle - 1, 0)]


def differences(values: np.ndarray, size: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian from a stencil's values, which lie on the first axis."""
    _, rows, columns = stencil(size)
    ahead, behind = values[1:].reshape(2, -1, *values.shape[1:]) - values[0]
    bend = (ahead + behind) / step**2
    hessian, diagonal = np.empty((size, size, *values.shape[1:])), np.arange(size)
    hessian[diagonal, diagonal] = bend[:size]
    hessian[rows, columns] = hessian[columns, rows] = (bend[size:] - bend[rows] - bend[columns]) / 2
    return (ahead - behind)[:size] / (2 * step), hessian


def _derivatives(
    logp: Callable[[np.ndarray], np.ndarray], x: np.ndarray, root: np.ndarray, step: float
) -> tuple[float, np.ndarray, np.ndarray] | None:
    values = logp(x + step * stencil(x.size)[0] @ root.T)
    if not np.isfinite(values).all():
        return None
    return values[0], *differences(values, x.size, step)


def find_mode(density: Density, step: float = STEP, root: np.ndarray | None = None) -> Ellipse:
    """Newton's method, in axes that are refitted to the curvature at every step.

    Derivatives are differences over `step` standard deviations, all in one array call. That
    needs no gradient graph, and it rides over the kink of a two-sided PC prior, where the analytic
    Hessian would describe only one side.
    """
    x, tolerance = density.start, _ARRIVED * step**2
    root = np.diag(axis_scales(density)) if root is None else root
    found = _derivatives(density.logp, x, root, step)
    for _ in range(_ITERATIONS):
        if found is None:
            root = root / _SHRINK
            found = _derivatives(density.logp, x, root, step)
            continue
        value, gradient, hessian = found
        curvature, axes = np.linalg.eigh(-hessian)
        axes = axes / np.sqrt(np.maximum(np.abs(curvature), LEAST_CURVATURE))
        root, gradient = root @ axes, gradient @ axes
        distance, settled = np.sqrt(gradient @ gradient), curvature.min() > LEAST_CURVATURE
        newton = root @ gradient
        if distance < tolerance and settled:
            return Ellipse(x + newton, _triangular(root @ root.T, root))
        # Near the mode the full step works, and then one call has served for search and
        # derivatives.
        near = distance < _NEWTON_REACH
        found = _derivatives(density.logp, x + newton, root, step) if near else None
        if found is not None and found[0] > value + _LEAST_GAIN * distance**2 / 2:
            x = x + newton
            continue
        trials = x + LENGTHS[:, None] * newton
        values = density.logp(trials)
        if values.max() > value:
            x = trials[values.argmax()]
        elif distance < _STUCK * step and settled:
            return Ellipse(x, _triangular(root @ root.T, root))
        elif distance >= tolerance:
            root = root / _SHRINK
        found = _derivatives(density.logp, x, root, step)
    return Ellipse(x, root, converged=False)


def higher_along(density: Density, x: np.ndarray, axis: int) -> np.ndarray | None:
    """A clearly more probable point that differs in one coordinate, if a coarse scan finds one."""
    steps = density.scales[axis] * _SCAN
    points = np.tile(x, (2 * steps.size + 1, 1))
    points[1:, axis] += np.concatenate([steps, -steps])
    values = density.logp(points)
    return points[values.argmax()] if values.max() > values[0] + 1 else None


def _triangular(covariance: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return fallback


def moments(u: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A shift, a scatter matrix and the weights' efficiency, from columns in standard coordinates.

    They follow the weighted points as far as those deserve. Leading axes of `weights` are sites.
    """
    weights = weights / weights.sum(axis=-1, keepdims=True)
    effective = 1 / (weights * weights).sum(axis=-1)
    trust = (effective / (effective + _POINTS_TO_TRUST * len(u)))[..., None, None]
    mean = u @ weights[..., None]
    covariance = (u * weights[..., None, :]) @ u.T - mean * mean.mT
    scatter = trust * _SCATTER * covariance + (1 - trust) * np.eye(len(u))
    return (trust * mean)[..., 0], scatter, effective / weights.shape[-1]


def refit(ellipse: Ellipse, points: np.ndarray, log_weights: np.ndarray) -> Ellipse:
    """Move the ellipse towards the weighted points' mean and covariance."""
    if not np.isfinite(log_weights.max()):
        return ellipse
    u = np.linalg.inv(ellipse.root) @ (points - ellipse.centre).T
    shift, scatter, efficiency = moments(u, np.exp(log_weights - log_weights.max()))
    return Ellipse(
        ellipse.centre + ellipse.root @ shift,
        ellipse.root @ _triangular(scatter, np.eye(len(u))),
        ellipse.converged,
        float(efficiency),
    )


def adapt(density: Density, ellipse: Ellipse, rng: np.random.Generator) -> Ellipse:
    """Refit by importance sampling, which sees the skew that the mode does not."""
    for attempt in range(_TRIES):
        count = min(_POINTS * ellipse.centre.size << attempt, _MOST_POINTS)
        points, log_density = ellipse.propose(rng, count)
        ellipse = refit(ellipse, points, density.logp(points) - log_density)
        if ellipse.efficiency > _GOOD or (attempt and ellipse.efficiency < _HOPELESS):
            break
    return ellipse
