"""A normal approximation to the effects given their hyperparameters, at any hyperparameters.

The likelihood is replaced by one quadratic. The effects' prior is normal with a diagonal precision,
so the approximation for other hyperparameters costs one factorisation, and no look at the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymc_extremes.inference.search import blocks
from pymc_extremes.inference.search.effects import Layered
from pymc_extremes.inference.search.ellipse import Ellipse

_DIFFERENCE = 1e-6  # in posterior sds: the step over which the gradient gives the Hessian
_RIDGE = 1e-8  # of the diagonal, so that rounding cannot make the precision singular
_SMALL = 30  # effects, whose Cholesky factor costs less than Python does
_LOW_RANK = 0.6  # of the effects; below it `FewSeen` takes fewer operations
_NEWTON_STEPS, _AT_FIRST_HYPERPARAMETERS = 40, 3
_CLOSE = 0.5  # the gain in log-density below which the search ends; the chains do the rest
_LENGTHS = 2.0 ** np.array([1, 0.5, 0, -0.5, -1, -2, -3, -4, -6, -8, -11, -14])
_TRIALS, _ROUNDS = 48, 2  # hyperparameters that are weighed in each round of each Newton step


class Unsuited(Exception):
    """The approximation cannot serve this posterior, for the reason given."""


@dataclass(frozen=True)
class Factors:
    """The approximation at each of some rows of hyperparameters."""

    h: np.ndarray
    log_prior: np.ndarray
    precision: np.ndarray  # of the prior
    log_volume: np.ndarray
    inner: blocks.Root  # of the block's covariance, given the coordinates outside it
    cross: np.ndarray  # the curvature between those and the block's standard coordinates
    outer: np.ndarray  # their own covariance is outer' outer
    mean: np.ndarray  # in standard coordinates

    def _arrays(self) -> list[np.ndarray]:
        return [*self.inner, *(part for part in vars(self).values() if part is not self.inner)]

    def update(self, other: "Factors", rows: np.ndarray) -> None:
        """Take some rows from another."""
        for own, new in zip(self._arrays(), other._arrays(), strict=True):
            own[rows] = new[rows]

    @property
    def log_marginal(self) -> np.ndarray:
        """Laplace's approximation to the log-density of the hyperparameters."""
        return self.log_prior + self.log_volume + (self.mean**2).sum(axis=1) / 2


class Laplace:
    """The likelihood as a quadratic with this `slope` and `curvature` at `centre`.

    One block of effects has a cheap factorisation, and only the coordinates outside it need
    Cholesky's. `precisions` holds some typical priors, by which that block is chosen.
    """

    def __init__(
        self,
        model: Layered,
        centre: np.ndarray,
        slope: np.ndarray,
        curvature: np.ndarray,
        precisions: np.ndarray,
    ) -> None:
        self.model, self._curvature, index = model, curvature.copy(), np.arange(centre.size)
        self._inside, self._block = self._cheapest_block(precisions)
        self._outside = np.setdiff1d(index, index[self._inside])
        self._cross = self._curvature[None, self._outside, self._inside]
        self._corner = self._curvature[np.ix_(self._outside, self._outside)]
        # The prior is centred on zero effects, so that is where the quadratic is expanded.
        self._origin = np.where(index < model.effects, 0.0, centre)
        self._slope = slope + self._curvature @ (centre - self._origin)

    def _cheapest_block(
        self, precisions: np.ndarray
    ) -> tuple[slice, blocks.SharedSd | blocks.FewSeen]:
        curvature, count = self._curvature, self.model.effects
        shared = [t for t in self.model.terms if not np.ptp(precisions[:, t], axis=1).any()]
        term = max(shared, key=lambda t: t.stop - t.start, default=slice(0, 0))
        if (left := count - (term.stop - term.start)) > _SMALL:
            every = slice(0, count)
            wide = np.quantile(precisions[:, every], 0.1, axis=0) ** -0.5
            few = blocks.FewSeen(curvature[every, every], wide)
            if few.rank < _LOW_RANK * left:
                curvature[:, every] = few.seen(curvature[:, every])
                curvature[every] = few.seen(curvature[every].T).T
                return every, few
        return term, blocks.SharedSd(curvature[term, term])

    def given(self, h: np.ndarray) -> Factors:
        """Factorise for rows of hyperparameters. Where that fails, they count as impossible."""
        log_prior, precision = self.model.prior(h)
        inner, log_volume = self._block.root(precision[:, self._inside])
        cross, index = self._block.pull(inner, self._cross), np.arange(len(self._outside))
        matrices = self._corner - cross @ cross.mT
        matrices[:, index, index] += precision[:, self._outside]
        outer = blocks.inverse(blocks.cholesky(matrices))
        log_volume = log_volume + blocks.log_determinant(outer)
        log_volume[np.isnan(log_volume)] = -np.inf
        factors = Factors(h, log_prior, precision, log_volume, inner, cross, outer, precision)
        mean = self.pull(factors, np.broadcast_to(self._slope, precision.shape))
        return replace(factors, mean=np.nan_to_num(mean))

    def pull(self, factors: Factors, slope: np.ndarray) -> np.ndarray:
        """Rows of gradients in w, as gradients in standard coordinates."""
        inside = self._block.pull(factors.inner, slope[:, None, self._inside])
        outside = (slope[:, None, self._outside] - inside @ factors.cross.mT) @ factors.outer.mT
        return np.hstack([inside[:, 0], outside[:, 0]])

    def place(self, factors: Factors, u: np.ndarray) -> np.ndarray:
        """The w at rows of standard coordinates."""
        inside, outside = np.dsplit((u + factors.mean)[:, None], [factors.cross.shape[2]])
        outside, w = outside @ factors.outer, np.tile(self._origin, (len(u), 1))
        w[:, self._outside] += outside[:, 0]
        w[:, self._inside] = self._block.push(factors.inner, inside - outside @ factors.cross)[:, 0]
        return w

    def standardise(self, factors: Factors, w: np.ndarray) -> np.ndarray:
        """The inverse of `place`."""
        moved = w - self._origin
        bent = moved @ self._curvature + factors.precision * moved
        return self.pull(factors, bent) - factors.mean


def curvature_at(model: Layered, h: np.ndarray, w: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The likelihood's negative Hessian, with its eigenvalues made positive in these units."""
    points = w + np.vstack([np.zeros(w.size), np.diag(_DIFFERENCE * units)])
    slopes = model.slope(np.broadcast_to(h, (len(points), h.size)), points)
    scaled = (slopes[0] - slopes[1:]) * units / _DIFFERENCE
    if not np.isfinite(scaled).all():
        raise Unsuited("no clear mode")
    # A second scaling, in case the units were a poor guess.
    prior = model.prior(h[None])[1][0] * units**2
    sizes = np.sqrt(np.abs(scaled.diagonal()) + prior + _RIDGE)
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2 / np.outer(sizes, sizes))
    axes *= (sizes / units)[:, None]
    return (axes * (np.abs(values) + _RIDGE)) @ axes.T


def units_of(curvature: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Each coordinate's sd given all the others."""
    return (curvature.diagonal() + precision) ** -0.5


def ellipse_of(h: np.ndarray, weights: np.ndarray | None = None) -> Ellipse:
    """The ellipse with the moments of some rows."""
    weights = np.full(len(h), 1 / len(h)) if weights is None else weights / weights.sum()
    centred = h - weights @ h
    covariance = (centred.T * weights) @ centred + _RIDGE * np.eye(h.shape[1])
    return Ellipse(weights @ h, np.linalg.cholesky(covariance))


def _toward_marginal(laplace: Laplace, hyper: Ellipse, rng: np.random.Generator) -> Ellipse:
    """Move an ellipse toward the hyperparameters' approximate posterior, as far as is safe."""
    for _ in range(_ROUNDS):
        h, log_proposal = hyper.propose(rng, _TRIALS)
        log_weights = laplace.given(h).log_marginal - log_proposal
        if np.isfinite(log_weights).sum() <= _TRIALS / 2:
            raise Unsuited("no clear mode")
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -700))
        while weights.sum() ** 2 < _TRIALS / 3 * (weights**2).sum():
            weights = weights**0.7
        moved = ellipse_of(h, weights)
        # Half of the old width stays, or the ellipse would shrink before it arrived.
        covariance = (moved.root @ moved.root.T + hyper.root @ hyper.root.T) / 2
        step = moved.centre - hyper.centre
        hyper = Ellipse(moved.centre, np.linalg.cholesky(covariance + np.outer(step, step) / 2))
    return hyper


def approximate(model: Layered, rng: np.random.Generator) -> tuple[Laplace, Ellipse, np.ndarray]:
    """The approximation at the mode, an ellipse for the hyperparameters, and that mode.

    Newton steps in w alternate with steps toward the hyperparameters' marginal posterior. Their
    joint mode would not do: it lies where every sd is zero.
    """
    hyper, w = Ellipse(model.h, np.eye(model.h.size)), model.w
    units = np.r_[model.prior(model.h[None])[1][0, : model.effects] ** -0.5, model.steps] / 10
    for step in range(_NEWTON_STEPS):
        before, h = hyper, hyper.centre
        curvature, slope = curvature_at(model, h, w, units), model.slope(h[None], w[None])[0]
        precisions = model.prior(hyper.propose(rng, _TRIALS)[0])[1]
        laplace = Laplace(model, w, slope, curvature, precisions)
        if step >= _AT_FIRST_HYPERPARAMETERS and h.size:
            hyper = _toward_marginal(laplace, hyper, rng)
        factors = laplace.given(hyper.centre[None])
        direction = laplace.place(factors, np.zeros((1, w.size))) - w
        trials = w + np.r_[0, _LENGTHS][:, None] * direction
        values = model.likelihood(np.broadcast_to(hyper.centre, (len(trials), h.size)), trials)
        values = values - trials**2 @ factors.precision[0] / 2
        if not np.isfinite(values.max()):
            raise Unsuited("no clear mode")
        w, units = trials[values.argmax()], units_of(curvature, factors.precision[0])
        settled = before.squared_distance(hyper.centre) < 1 + h.size / 4
        if step > _AT_FIRST_HYPERPARAMETERS and settled and values.max() - values[0] < _CLOSE:
            break
    return laplace, hyper, w
