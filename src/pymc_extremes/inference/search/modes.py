"""Search for a posterior's other modes, from many starts at once.

Chains that all begin at one mode agree with each other whatever they have missed. So the density
is scanned far out along each coordinate, and climbed from the points that a single hill does not
explain and from points spread as widely as the priors. A climb ends when it reaches a known hill,
which makes the search cheap where there is only one.

benchmarks/modes.py measures how often these settings find the modes that matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_extremes.inference.search.ellipse import (
    LEAST_CURVATURE,
    LENGTHS,
    STEP,
    Ellipse,
    differences,
    find_mode,
    stencil,
)
from pymc_extremes.inference.target import Density

_OUTWARD = 2.0 ** np.arange(1, 12, 0.4)  # standard deviations from the mode
_LINE = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
_PRIOR_REACH = 1.5  # prior widths; a uniform prior has a standard deviation of 1.8 in its logit
_RIPPLE = 1e-3  # in log-density: a peak that is no higher than this is rounding on a plateau
_GENTLE = 0.25  # of a normal hill's fall: a slope that falls less may belong to another hill
_CANDIDATES, _OFF_THE_HILL = 16, 5  # for each scattered start; and how many sd away it has to be
_STEPS = 25  # of a climb; Newton's method needs far fewer on a hill that is worth finding
_LEVEL = 0.02  # the gain in log-density at which a climb has arrived
_WILD = 1e100  # a log-density whose differences would overflow when squared
_AT_A_WALL = 16.0  # stands for the curvature, so that a stencil which crossed one shrinks 4 times
# A climb is given up if so many more steps at its pace would leave it so far below the summit.
_PATIENCE, _FAR_BELOW = 20, 40.0
_POINTS_PER_STEP, _FEWEST_STARTS, _MOST_STARTS = 1200, 6, 12  # a budget, so that one hill is cheap
_ROUNDS, _LATER_EFFORT = 5, 3  # the effort is multiplied once a second hill is known
_DEEPEST = 15.0  # log mass below the largest, beyond which a mode does not count
_SIZEABLE = np.log(100)  # a mode with a hundredth of the mass can reach a 95% interval's end
_MOST_MODES = 24  # as many as the labels of four components can give


@dataclass(frozen=True)
class Found:
    """The modes that may hold mass, largest first, and whether the search ran out of new ones."""

    modes: list[Ellipse]
    complete: bool = True


def _on_a_hill(points: np.ndarray, hills: Sequence[Ellipse], reach: float) -> np.ndarray:
    near = np.zeros(len(points), dtype=bool)
    for hill in hills:
        near |= hill.squared_distance(points) < reach**2
    return near


def _evenly(points: np.ndarray, count: int) -> np.ndarray:
    """At most so many of the rows, from all parts of their order."""
    return points[np.linspace(0, len(points) - 1, min(count, len(points))).astype(int)]


def _scan(density: Density, mode: Ellipse, depth: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Along each coordinate, the peaks away from the mode, and points too high for its slopes.

    Both come highest first, and the peaks lie less than `depth` below the mode.
    """
    size = mode.centre.size
    widths = 1 / np.linalg.norm(np.linalg.inv(mode.root), axis=0)
    points = mode.centre + np.diag(widths)[:, None, :] * _LINE[:, None]
    values = density.logp(points.reshape(-1, size)).reshape(size, -1)
    drop = values[0, _OUTWARD.size] - values
    peak = np.zeros(values.shape, dtype=bool)
    peak[:, 1:-1] = values[:, 1:-1] > np.maximum(values[:, :-2], values[:, 2:]) + _RIPPLE
    peak[:, _OUTWARD.size] = False
    peak &= drop < depth
    # A normal hill falls by half the squared distance. Beyond the priors all slopes may be gentle.
    reach = 2 * _PRIOR_REACH * _prior_widths(density, mode)
    within = (np.abs(points - density.start) <= reach).all(axis=-1)
    high = (drop < _GENTLE * _LINE**2 / 2) & within & ~peak
    return points[peak][drop[peak].argsort()], points[high][drop[high].argsort()]


def _prior_widths(density: Density, mode: Ellipse) -> np.ndarray:
    return np.maximum(density.scales, np.abs(mode.centre - density.start))


def _scattered(density: Density, mode: Ellipse, count: int, rng: np.random.Generator) -> np.ndarray:
    """Starts that differ from the mode in many coordinates: the most probable of several."""
    shape = (_CANDIDATES * count, mode.centre.size)
    spread = density.start + _PRIOR_REACH * _prior_widths(density, mode) * rng.normal(size=shape)
    # Priors that are symmetric about their centres leave a product's sign, or a label, open.
    mirrored = np.where(rng.random(shape) < 0.5, 2 * density.start - mode.centre, mode.centre)
    partly = np.where(rng.random(shape) < 0.5, spread, mode.centre)
    starts = []
    for points in (spread, np.unique(mirrored, axis=0), partly):
        points = points[mode.squared_distance(points) > _OFF_THE_HILL**2 * shape[1]]
        if len(points):
            starts.append(points[np.argsort(-density.logp(points))[:count]])
    return np.vstack([np.empty((0, shape[1])), *starts])


class Step(NamedTuple):
    """Where a Newton step led from each of several points, and what it saw at them."""

    x: np.ndarray
    roots: np.ndarray  # refitted to the curvature
    height: np.ndarray
    gain: np.ndarray
    distance: np.ndarray  # to the top, in standard deviations; infinite beside a wall
    curved: np.ndarray  # downward in every direction


def newton_step(logp: Callable[[np.ndarray], np.ndarray], x: np.ndarray, roots: np.ndarray) -> Step:
    """Step from all rows of `x` together. `logp` takes points as (row, coordinate, point)."""
    size = x.shape[1]
    values = logp(x[..., None] + roots @ (STEP * stencil(size)[0].T)).T
    height, usable = values[0], (np.abs(values) < _WILD).all(axis=0)
    gradient, hessian = differences(np.where(usable, values, 0.0), size, STEP)
    curvature, axes = np.linalg.eigh(-hessian.T)
    curvature[~usable] = _AT_A_WALL
    axes /= np.sqrt(np.maximum(np.abs(curvature), LEAST_CURVATURE))[:, None, :]
    roots, gradient = roots @ axes, np.ascontiguousarray(gradient.T)[:, None] @ axes
    trials = x[..., None] + (roots @ gradient.mT) * LENGTHS
    values = logp(trials)
    gain = values.max(axis=1) - np.where(np.isfinite(height), height, 0.0)
    x = np.where(gain[:, None] > 0, trials[np.arange(len(x)), :, values.argmax(axis=1)], x)
    distance = np.where(usable, np.linalg.norm(gradient[:, 0], axis=1), np.inf)
    return Step(x, roots, height, gain, distance, curvature.min(axis=1) > LEAST_CURVATURE)


def _climb(
    density: Density, x: np.ndarray, root: np.ndarray, hills: Sequence[Ellipse]
) -> list[Ellipse]:
    """Climb from all rows of `x`; return where those off the hills ended."""
    size = x.shape[1]
    ends: list[Ellipse] = []
    roots, reach = np.tile(root, (len(x), 1, 1)), np.sqrt(size + 1)
    summit = density.logp(np.array([hill.centre for hill in hills])).max() if hills else -np.inf

    def logp(points: np.ndarray) -> np.ndarray:
        return density.logp(points.mT.reshape(-1, size)).reshape(len(points), -1)

    for step in range(_STEPS):
        if not len(x):
            break
        x, roots, height, gain, distance, curved = newton_step(logp, x, roots)
        away = (np.abs(height) < _WILD) & ~_on_a_hill(x, hills, reach)
        arrived = (gain < _LEVEL) & (distance < 1) & (curved | (gain <= 0))
        ends += map(Ellipse, x[away & arrived], roots[away & arrived])
        # The first steps only fit the axes to the slope; later a slow climb far below is given up.
        hopeless = (step > 1) & (height + _PATIENCE * np.maximum(gain, 0) < summit - _FAR_BELOW)
        going = away & ~arrived & ~hopeless
        x, roots = x[going], roots[going]
    return ends + [Ellipse(*end, converged=False) for end in zip(x, roots, strict=True)]


class _Search:
    """The hills that are known so far, each with the logarithm of its mass if it were normal."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.hills: list[Ellipse] = []
        self.log_masses: list[float] = []

    @property
    def best(self) -> float:
        return max(self.log_masses, default=-np.inf)

    def _log_mass(self, hill: Ellipse) -> float:
        return float(self.density.logp(hill.centre[None])[0]) + hill.log_volume

    def add(self, hill: Ellipse) -> None:
        if hill.converged and not _on_a_hill(hill.centre[None], self.hills, 1.0)[0]:
            self.hills.append(hill)
            self.log_masses.append(self._log_mass(hill))

    def climb(self, starts: np.ndarray, root: np.ndarray) -> None:
        for end in _climb(self.density, starts, root, self.hills):
            if _on_a_hill(end.centre[None], self.hills, 1.0)[0]:
                continue
            if self._log_mass(end) > self.best - 2 * _DEEPEST:
                top = find_mode(replace(self.density, start=end.centre), root=end.root)
                self.add(top if top.converged else end)
            else:
                self.add(end)

    def ranked(self, depth: float) -> list[int]:
        """The hills whose log mass is within `depth` of the largest, in falling order."""
        order = np.argsort(self.log_masses)[::-1]
        return [int(i) for i in order if self.log_masses[i] > self.best - depth]


def find_modes(
    density: Density,
    first: Ellipse,
    rng: np.random.Generator,
    *,
    others: Sequence[Ellipse] = (),
    quick: bool = False,
) -> Found:
    """Search outward from the end of a first search, given the ends of `others`.

    A `quick` search only scans, and goes on in full if the scan shows a second peak.
    """
    if quick and first.converged and not len(_scan(density, first, _FAR_BELOW)[0]):
        return Found([first])
    search = _Search(density)
    for mode in (first, *others):
        search.add(mode)
    affordable = _POINTS_PER_STEP // len(stencil(first.centre.size)[0])
    count = int(np.clip(affordable, _FEWEST_STARTS, _MOST_STARTS))
    origin, scanned, complete = first, {0}, True
    for attempt in range(_ROUNDS):
        known = len(search.hills)
        peaks, high = _scan(density, origin)
        scattered = _scattered(density, origin, count // _FEWEST_STARTS, rng)
        search.climb(np.vstack([peaks[:count], _evenly(high, count), scattered]), origin.root)
        if len(search.hills) <= 1 and (first.converged or not search.hills):
            break
        # A second hill, however low, shows a rugged posterior, which is worth a longer search.
        complete = all(i < known for i in search.ranked(_SIZEABLE))
        waiting = [i for i in search.ranked(_DEEPEST) if i not in scanned]
        if attempt and complete and scanned.issuperset(search.ranked(_SIZEABLE)):
            break
        chosen = (waiting or search.ranked(_DEEPEST))[0]
        scanned.add(chosen)
        origin = search.hills[chosen]
        count = count if attempt else _LATER_EFFORT * count
    modes = [search.hills[i] for i in search.ranked(_DEEPEST)[:_MOST_MODES]]
    return Found(modes, complete and len(search.ranked(_SIZEABLE)) <= _MOST_MODES)
