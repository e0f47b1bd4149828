"""The posterior of one layer's sds and length, with everything linear integrated out.

Each site gives one number and its error, once what the rest say of its other layers is allowed for.
The errors are correlated by storms, so that common noise is not taken for a field.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, optimize, special, stats

from pymc_extremes.regions.likelihood import Normals
from pymc_extremes.regions.network import Network, correlation
from pymc_extremes.regions.priors import LayerPrior
from pymc_extremes.regions.storms import Storms

# A larger network's sets are thinned to so many. They leave little doubt, and what they leave is
# carried, so the cost of this step stops growing.
_MOST_SETS = 40
_WORK, _FEWEST_POINTS, _MOST_POINTS = 4096, 128, 512  # sets times a round's points; their range
_INNER = 4  # points of the latent terms' sds for each costly one of the field's
_TAIL = 5  # degrees of freedom of the proposal
_ENOUGH, _MOST_ROUNDS = 1.0, 10  # effective points, over those of one round, at which to stop
_STEP = 0.02  # of a second difference
_FLAT = 0.2  # slope of the log-density, per sd, at which the search for its top ends
_WIDEST = 1.5  # sd of a proposal's coordinate; no default prior is wider


@dataclass(frozen=True)
class Weighted:
    """Weighted values of a layer's hyperparameters, as (point, hyperparameter)."""

    values: np.ndarray
    weights: np.ndarray
    effective: float

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Evenly spread draws, in random order."""
        order = np.argsort(self.values[:, 0], kind="stable")
        marks = (np.arange(count) + rng.random()) / count
        chosen = np.searchsorted(self.weights[order].cumsum(), marks).clip(max=len(order) - 1)
        return self.values[order[rng.permutation(chosen)]]


def _message(k: int, factors: Normals, rest: Normals) -> tuple[np.ndarray, ...]:
    """Each site's estimate of layer k, its sd, and the contrast of the factor that it is."""
    others = np.delete(np.arange(factors.mean.shape[1]), k)
    total = (factors.covariance + rest.covariance)[:, others][:, :, others]
    cross = factors.covariance[:, others, k]
    slopes = np.linalg.solve(total, cross[..., None])[..., 0]
    estimate = factors.mean[:, k] - np.sum(slopes * (factors.mean - rest.mean)[:, others], axis=1)
    variance = factors.covariance[:, k, k] - np.sum(slopes * cross, axis=1)
    return estimate, np.sqrt(variance), np.insert(-slopes, k, 1.0, axis=1)


class Marginal:
    """The density of the free hyperparameters of layer k, in their own coordinates."""

    def __init__(
        self,
        k: int,
        prior: LayerPrior,
        network: Network,
        factors: Normals,
        rest: Normals,
        storms: Storms,
    ) -> None:
        self.prior, self._network, sequence = prior, network, network.sequence
        chosen = np.linspace(0, len(sequence) - 1, min(len(sequence), _MOST_SETS)).round()
        self.sets = [sequence[int(i)] for i in chosen]
        estimate, sd, contrasts = _message(k, factors, rest)
        correlations = storms.correlations(contrasts, network, self.sets)
        data = np.column_stack([prior.columns, estimate - prior.columns @ prior.mean])
        self._parts = [
            (
                part,
                np.outer(sd[part.members], sd[part.members]) * shared,
                np.asfortranarray(data[part.members]),
            )
            for part, shared in zip(self.sets, correlations, strict=True)
        ]
        self.free = [i for i, hyper in enumerate(prior.hypers) if hyper.log_density]
        self._whitened = lru_cache(32)(self._whiten)

    def _whiten(
        self, site_sd: float, field_sd: float = 0, length: float = 1
    ) -> tuple[float, np.ndarray]:
        """Half the log-determinant of the sites' covariance, and the data's products under it."""
        half, rows = 0.0, []
        for part, noise, data in self._parts:
            covariance = noise.copy()
            if smoothness := self.prior.layer.smoothness:
                covariance += field_sd**2 * correlation(smoothness, part.distances / length)
            covariance.flat[:: len(noise) + 1] += site_sd**2
            root, failed = linalg.lapack.dpotrf(covariance.T, lower=1, clean=0, overwrite_a=1)
            if failed:
                return np.inf, np.eye(data.shape[1])
            half += np.log(root.diagonal()[part.given :]).sum()
            rows.append(linalg.blas.dtrsm(1.0, root, data, lower=1)[part.given :])
        white = np.vstack(rows)
        return half, white.T @ white

    def values(self, points: np.ndarray) -> np.ndarray:
        """All the hyperparameters, at points that are (point, free coordinate)."""
        hypers = self.prior.hypers
        values = np.tile([hyper.typical for hyper in hypers], (len(points), 1))
        for i, coordinates in zip(self.free, points.T, strict=True):
            values[:, i] = hypers[i].value(coordinates)
        return values

    def log_density(self, points: np.ndarray) -> np.ndarray:
        prior, pairs = self.prior, zip(self.free, points.T, strict=True)
        density = np.sum([prior.hypers[i].log_prior(column) for i, column in pairs], axis=0)
        for i, values in enumerate(self.values(points)):
            if np.isfinite(density[i]):
                half, products = self._whitened(*values[: prior.spatial])
                sd = np.append(prior.sd(values), 1.0)
                joint = products * np.outer(sd, sd)
                joint.flat[:: len(sd) + 1] += 1
                # Its last pivot is 1 more than what the coefficients leave unexplained.
                root, failed = linalg.lapack.dpotrf(joint.T, lower=1, clean=0, overwrite_a=1)
                pivots = root.diagonal()
                density[i] -= (
                    np.inf if failed else half + np.log(pivots[:-1]).sum() + pivots[-1] ** 2 / 2
                )
        return density

    def mode(self, start: np.ndarray | None) -> np.ndarray:
        """The likeliest coordinates, from those of an earlier round if there was one."""
        if not self.free:
            return np.empty(0)
        guess, bounds = zip(
            *(self.prior.hypers[i].start_and_bounds() for i in self.free), strict=True
        )
        starts = [np.array(guess) if start is None else start]
        for j, hyper in enumerate(self.prior.hypers[i] for i in self.free):
            if hyper.is_length and start is None:
                # From a long range, a short one looks like site effects and has no slope.
                starts.append(np.array(guess))
                short = 2 * np.median(self._network.gaps)
                starts[1][j] = np.clip(np.log(short / hyper.typical), *bounds[j])
        tops = np.array([self._climb(one, np.array(bounds)) for one in starts])
        return tops[self.log_density(tops).argmax()]

    def _climb(self, start: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        # A site effect's sd may be known 50 times better than a length. In their own units the
        # search would crawl along that ridge, and stop far from its top.
        unit = np.sqrt(np.diag(self._covariance(start)))
        level = self.log_density(start[None])[0]
        found = optimize.minimize(
            lambda x: min(level - self.log_density(x[None] * unit)[0], 1e12),
            start / unit,
            method="L-BFGS-B",
            bounds=bounds / unit[:, None],
            options={"eps": 1e-4, "gtol": _FLAT, "ftol": 1e-5, "maxiter": 60},
        )
        return found.x * unit

    def _covariance(self, mode: np.ndarray) -> np.ndarray:
        """That of the normal law with the density's curvature."""
        steps, curvature = _STEP * np.eye(len(mode)), np.zeros((len(mode), len(mode)))
        for i, j in combinations_with_replacement(range(len(mode)), 2):
            corners = mode + np.array([steps[i], -steps[j], steps[i] - steps[j], 0 * mode])
            with np.errstate(invalid="ignore"):
                second = self.log_density(corners) @ [-1, -1, 1, 1] / _STEP**2
            curvature[i, j] = curvature[j, i] = second if np.isfinite(second) else 4.0 * (i == j)
        values, vectors = np.linalg.eigh(curvature)
        return (vectors / np.maximum(np.abs(values), _WIDEST**-2)) @ vectors.T

    def weighted(self, mode: np.ndarray, rng: np.random.Generator) -> Weighted:
        """Importance sampling, from a proposal that each round fits to the points so far."""
        if not self.free:
            return Weighted(self.values(mode[None]), np.ones(1), np.inf)
        costly = sum(i < self.prior.spatial for i in self.free)
        inner = _INNER if 0 < costly < len(self.free) else 1
        count = 2 ** int(np.log2(np.clip(_WORK / len(self.sets), _FEWEST_POINTS, _MOST_POINTS)))
        centre, covariance = mode, self._covariance(mode)
        points, density, proposals = np.empty((0, len(mode))), np.empty(0), []
        for attempt in range(_MOST_ROUNDS):
            cells, root = stats.qmc.Sobol(len(mode), seed=rng), np.linalg.cholesky(covariance)
            uniform = cells.random(count * inner).clip(1e-9, 1 - 1e-9)
            uniform[:, :costly] = uniform[:count, :costly].repeat(inner, axis=0)
            new = centre + special.stdtrit(_TAIL, uniform) @ root.T
            points, density = np.vstack([points, new]), np.r_[density, self.log_density(new)]
            # Every round's points count, as draws from the mixture of all the proposals.
            proposals.append((centre, root))
            each = [
                stats.t.logpdf(np.linalg.solve(own, (points - at).T), _TAIL).sum(axis=0)
                - np.log(own.diagonal()).sum()
                for at, own in proposals
            ]
            weights = special.softmax(density - special.logsumexp(each, axis=0))
            effective = 1 / np.sum(weights.reshape(-1, inner).sum(axis=1) ** 2)
            if attempt and effective >= _ENOUGH * count:
                break
            # The last proposal counts as a few points, lest a single heavy one collapse the next.
            trust = effective / (effective + len(mode))
            centre = trust * weights @ points + (1 - trust) * centre
            apart = points - centre
            covariance = trust * (weights * apart.T) @ apart + (1 - trust) * covariance
        return Weighted(self.values(points), weights, float(effective))
