"""Sample many small posteriors together, by weighting quasi-random points from a Student-t.

Each site has a t law of its own, placed by Newton's method and refitted to a pilot. All sites read
one table of points, which each turns by a random rotation: their errors are then independent, and
the table's density is computed once. No step mixes sites, so none depends on its companions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from pymc_extremes.engine.program import OverSites
from pymc_extremes.inference.drawing import metropolis
from pymc_extremes.inference.reporting.diagnostics import MAX_R_HAT
from pymc_extremes.inference.search.ellipse import DEGREES, log_student, moments
from pymc_extremes.inference.search.modes import newton_step

_FIRST_AXES = 0.03  # of the priors' widths: about a posterior standard deviation or less
_MOVES, _ROUNDS_OF_MOVES = (-2, -1, 1, 2), 2  # in the priors' widths; for a rate, and for a scale
_NEWTON_STEPS = 25  # five do for an ordinary record
_NEAR = 1.5  # standard deviations from the mode, from where the pilot finds the rest of the way
_PILOT = 48  # points for each parameter
# Points for each effective draw that is wanted of three parameters, and for each further one. With
# them 19 sites in 20 need no second pool (benchmarks/sites.py).
_POINTS, _GROWTH = 1.3, 1.12
_SCAN = np.outer([-1, 1], 2.0 ** np.arange(-1, 7)).ravel()  # standard deviations
# Single precision must give the log-density's differences to this, at so many points of the pool.
_ROUNDING, _COMPARED = 0.01, 16


@dataclass(frozen=True)
class Posteriors:
    """The log-density at each site, followed by the variables to keep: the free ones first."""

    quick: OverSites  # perhaps in single precision
    exact: OverSites
    start: np.ndarray  # (site, coordinate)
    scales: np.ndarray


@dataclass(frozen=True)
class Weighed:
    """Draws as (variable, site, draw), chain after chain. Repeats of a point are neighbours."""

    values: np.ndarray
    ess: np.ndarray
    r_hat: np.ndarray
    vouched: np.ndarray  # the others hold nothing of use


@lru_cache(16)
def _table(size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns that cover the standard t law evenly, and their log-density."""
    from scipy.stats import qmc

    cube = qmc.Sobol(size, bits=52, rng=0).random_base2((count - 1).bit_length())[:count]
    normal = special.ndtri(cube.T)
    length = np.linalg.norm(normal, axis=0)
    # A rotation leaves the distances as they are, so they are spaced exactly.
    squared = size * special.fdtri(size, DEGREES, (length.argsort().argsort() + 0.5) / count)
    return normal / length * np.sqrt(squared), log_student(squared, size)


def _possible(logp: np.ndarray) -> np.ndarray:
    return np.where(logp < np.inf, logp, -np.inf).astype(float)


def _nearer(
    function: OverSites, sites: np.ndarray, x: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Better starts, by moves along one coordinate at a time.

    A wide log-normal prior starts at its mean, which for a long record is dozens of standard
    deviations out. From there Newton's method can leap to the edge of the support, and stay.
    """
    moves = np.c_[np.zeros(x.shape[1]), np.kron(np.eye(x.shape[1]), _MOVES)]
    for _ in range(_ROUNDS_OF_MOVES):
        points = x[..., None] + scales[..., None] * moves
        x = points[np.arange(len(x)), :, _possible(function(points, sites)[0]).argmax(axis=1)]
    return x


def _modes(
    function: OverSites, sites: np.ndarray, x: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's centre and root, and whether they describe a hill."""
    x = _nearer(function, sites, x, scales)
    roots = _FIRST_AXES * scales[:, :, None] * np.eye(x.shape[1])
    going = np.arange(len(x))
    for _ in range(_NEWTON_STEPS):
        if not going.size:
            break
        step = newton_step(
            lambda points, at=sites[going]: _possible(function(points, at)[0]),  # type: ignore[misc]
            x[going],
            roots[going],
        )
        x[going], roots[going] = step.x, step.roots
        going = going[~(step.curved & (step.distance < _NEAR))]
    return x, roots, ~np.isin(np.arange(len(x)), going)


class _Pool:
    """The table's points under each site's t law, weighed."""

    def __init__(
        self,
        function: OverSites,
        sites: np.ndarray,
        ellipses: tuple[np.ndarray, np.ndarray],
        count: int,
        rngs: Sequence[np.random.Generator],
    ) -> None:
        self._function, self._sites, (self._centres, roots) = function, sites, ellipses
        size = roots.shape[-1]
        noise = np.array([rngs[site].standard_normal(size * size + 1) for site in sites])
        turn, triangle = np.linalg.qr(noise[:, 1:].reshape(roots.shape))
        self._roots = roots @ (turn * np.sign(np.diagonal(triangle, 0, 1, 2))[:, None])
        self._offsets = special.ndtr(noise[:, :1])
        self._u, log_proposal = _table(size, count)
        self.values = function(self._place(self._u), sites)
        log_weights = _possible(self.values[0]) - log_proposal
        self._top = log_weights.max(axis=1, keepdims=True)
        self.possible = np.isfinite(self._top[:, 0])
        self._top[~self.possible], log_weights[~self.possible] = 0.0, 0.0
        relative = np.maximum(log_weights - self._top, np.finfo(np.float32).min)
        self.weights = np.exp(relative, dtype=np.float32).astype(float)

    def _place(self, u: np.ndarray) -> np.ndarray:
        points = self._roots @ u
        points += self._centres[..., None]
        return points

    def refitted(self, chosen: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Better centres and roots."""
        (shift, scatter, _), roots = moments(self._u, self.weights[chosen]), self._roots[chosen]
        centres = self._centres[chosen] + (roots @ shift[..., None])[..., 0]
        return centres, roots @ np.linalg.cholesky(scatter)

    def counts(self, total: int) -> np.ndarray:
        """How often each point is drawn, by equal steps along the line of weights."""
        ends = self.weights.cumsum(axis=1)
        ends *= total / ends[:, -1:]
        ends += self._offsets
        steps = np.minimum(ends.astype(np.int32), total)
        steps[:, -1] = total
        return np.diff(steps, prepend=np.int32(0))

    def covers(self) -> np.ndarray:
        """Whether no weight is large, and no mass on a scanned line lies out of the law's reach."""
        steps = metropolis.scan_steps(self._roots, _SCAN)
        logp = _possible(self._function(self._place(steps), self._sites)[0])
        logp = logp.reshape(len(logp), -1, _SCAN.size)
        mean = self.weights.mean(axis=1)
        limit = self._top + np.log(metropolis.LARGEST_WEIGHT * mean[:, None])
        beyond = logp - log_student(_SCAN**2, len(self._u)) > limit[..., None]
        reached = metropolis.unreached(logp, beyond, _SCAN) <= metropolis.MAX_UNREACHED
        return self.possible & reached & (mean * metropolis.MODEST_WEIGHT >= 1)

    def agrees_with(self, exact: OverSites) -> np.ndarray:
        """Whether rounding has left the weights that matter as they should be."""
        if exact is self._function:
            return np.ones(len(self._sites), bool)
        error = exact(self._place(self._u[:, :_COMPARED]), self._sites)[0]
        with np.errstate(invalid="ignore"):
            error = error - self.values[0, :, :_COMPARED]
        matters = self.weights[:, :_COMPARED] > _ROUNDING
        highest = np.where(matters, error, -np.inf).max(axis=1)
        lowest = np.where(matters, error, np.inf).min(axis=1)
        return matters.any(axis=1) & (highest < lowest + _ROUNDING)


def _r_hat(draws: np.ndarray, chains: int) -> np.ndarray:
    """Split R-hat, at worst over the first axis. The halves come from different points."""
    length = draws.shape[-1] // (2 * chains)
    if length < 2:
        return np.full(draws.shape[1], np.inf)
    halves = (draws - draws[..., :1])[..., : 2 * chains * length]
    halves = halves.reshape(*draws.shape[:2], -1, length)
    means = halves.mean(axis=-1)
    within = (np.vecdot(halves, halves) / length - means**2).mean(axis=-1) * length / (length - 1)
    with np.errstate(all="ignore"):
        return np.sqrt(1 - 1 / length + means.var(axis=-1, ddof=1) / within).max(axis=0)


def sample(
    posteriors: Posteriors,
    rngs: Sequence[np.random.Generator],
    *,
    variables: int,
    draws: int,
    chains: int,
    min_ess: float,
) -> Weighed:
    """Draw at every site. One that fails a check gets a larger pool, and then double precision."""
    (count, size), total = posteriors.start.shape, draws * chains
    values, vouched = np.zeros((variables, count, total)), np.zeros(count, bool)
    ess, r_hat = np.zeros(count), np.zeros(count)
    wanted = min(max(min_ess, metropolis.USUAL_ESS_SHARE * total, 2 * _PILOT * size), 2 * total)
    points = 32 * int(np.ceil(_POINTS * _GROWTH ** (size - 3) * wanted / 32))
    for function, multiples in ((posteriors.quick, (1, 2)), (posteriors.exact, (4,))):
        if not (sites := np.flatnonzero(~vouched)).size:
            break
        *found, on_hill = _modes(function, sites, posteriors.start[sites], posteriors.scales[sites])
        if not (sites := sites[on_hill]).size:
            continue
        ellipses = found[0][on_hill], found[1][on_hill]
        ellipses = _Pool(function, sites, ellipses, multiples[0] * _PILOT * size, rngs).refitted()
        for multiple in multiples:
            pool = _Pool(function, sites, ellipses, multiple * points, rngs)
            counts = pool.counts(total)
            chosen = np.arange(counts.size).repeat(counts.ravel())
            drawn = pool.values[1:].reshape(variables, -1).take(chosen, axis=1)
            values[:, sites] = drawn = drawn.reshape(variables, -1, total)
            # Kish's size of the draws themselves, so it allows for the repeats too.
            ess[sites] = total**2 / np.square(counts, dtype=np.int64).sum(axis=1)
            r_hat[sites] = _r_hat(drawn[:size], chains)
            mixed = r_hat[sites] <= max(MAX_R_HAT, 1 + 5 / draws)
            enough = ess[sites] >= max(min_ess, metropolis.MIN_ESS_SHARE * total)
            precise = pool.agrees_with(posteriors.exact)
            vouched[sites] = mixed & enough & precise & pool.covers()
            if not (again := precise & ~vouched[sites]).any():
                break
            sites, ellipses = sites[again], pool.refitted(again)
    return Weighed(values, ess, r_hat, vouched)
