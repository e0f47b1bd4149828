"""Each site's likelihood: at weighted points, and as the normal factor that stands in for it.

The factor is not a curvature at a maximum, which a short record may not have. It is chosen so that,
with what the other sites say, it gives the mean and covariance that the true likelihood gives
(expectation propagation). The points follow that product, however narrow pooling makes it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats

from pymc_extremes.families.law import Law
from pymc_extremes.regions.kernels import Stacks, program_of
from pymc_extremes.regions.structure import Region
from pymc_extremes.response import BASES
from pymc_extremes.schemes.base import data_scale

_POINTS = 256
_ENOUGH = 0.6  # effective share of the points, at which their moments are taken
_LEAST = 0.25  # below this share the weights are flattened, and the points move only part way
_MOST_MOVES = 12
# A likelihood may curve the wrong way. A factor keeps this much precision for each value, in units
# in which a value usually gives about 1.
_LEAST_PRECISION = 0.02
_STEP = 1e-4  # of a finite difference, in the same units
_VALUES_AT_ONCE = 500_000
_WORTH_COMPILING = 15_000  # values; on fewer, NumPy is done within the seconds that compiling takes


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each site's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True)
class Normals:
    """A normal law of each site's layers."""

    mean: np.ndarray  # (site, layer)
    covariance: np.ndarray  # (site, layer, layer)

    def __getitem__(self, sites: np.ndarray | slice) -> "Normals":
        return Normals(self.mean[sites], self.covariance[sites])

    def natural(self) -> tuple[np.ndarray, np.ndarray]:
        """The precision, and its product with the mean."""
        precision = np.linalg.inv(self.covariance)
        return precision, times(precision, self.mean)

    def __mul__(self, other: "Normals") -> "Normals":
        gain = self.covariance @ np.linalg.inv(self.covariance + other.covariance)
        covariance = gain @ other.covariance
        mean = self.mean + times(gain, other.mean - self.mean)
        return Normals(mean, (covariance + covariance.mT) / 2)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        """The log-density less its constant, at points that are (site, point, layer)."""
        apart = points - self.mean[:, None]
        return -0.5 * np.sum(apart @ np.linalg.inv(self.covariance) * apart, axis=-1)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


@cache
def _standard_points(dimensions: int) -> np.ndarray:
    """Even normal points whose first three moments are exact, so that a normal factor is too."""
    cells = stats.qmc.Sobol(dimensions, seed=0).random(_POINTS // 2)
    half = special.ndtri((np.floor(cells * len(cells)) + 0.5) / len(cells))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def _effective(weights: np.ndarray) -> np.ndarray:
    return 1 / np.sum(weights * weights, axis=-1) / weights.shape[-1]


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 at each site; they are equal where all its points are impossible."""
    return special.softmax(np.where(np.isfinite(log_weights), log_weights, -1e300), axis=-1)


class Likelihood:
    """The sites' records as functions of their layers."""

    def __init__(self, region: Region) -> None:
        self.region, self.record = region, region.record.on_law_scale()
        self._trends = region.trends_at()
        self.rough, self.units = self._rough()
        self._stacks, exact = None, self.record.exact
        worth_it = exact.sum() > _WORTH_COMPILING and not region.trends
        if worth_it and (program := program_of(region.family)).is_compiled:
            records = [self.record.lower[span][exact[span]] for span in region.spans]
            self._stacks = Stacks(program, records)

    def _rough(self) -> tuple[np.ndarray, np.ndarray]:
        """A first guess at each site's layers, and about the error that one value would leave."""
        region, record = self.region, self.record
        # A value with one bound counts as being at it.
        ends = np.where(np.isfinite(record.lower), record.lower, record.upper)
        values = np.where(np.isfinite(record.middle), record.middle, ends)
        gauged = [values[span][record.gauged[span]] for span in region.spans]
        median = record.scale.to_user(np.array([np.median(own) for own in gauged]))
        sigma = np.array([data_scale(own) for own in gauged])
        if base := region.record.scale.logarithm:
            location, size = median * np.log(BASES[base]), np.ones(len(median))
        elif region.spec.multiplicative:
            size = np.where(median > 0, median, [np.abs(own).max() / 4 for own in gauged])
            size = np.where(size > 0, size, size[size > 0].min())
            location = np.log(size)
        else:
            location, size = median, np.ones(len(median))
        spread = sigma / size
        typical = np.median(spread[spread > 0]) if spread.any() else np.std(location)
        spread = np.where((spread > 0) & (region.counts >= 5), spread, typical)
        lower, upper = region.shape_bounds
        # At a shape of 0 every value is inside the support.
        self._neutral = special.logit(np.clip(-lower / (upper - lower), 0.2, 0.8))
        guess = {"location": location, "scale": np.log(spread), "shape": self._neutral}
        unit = {"location": spread * (np.log(BASES[base]) if base else 1), "scale": 1, "shape": 2}
        rough, units = np.zeros((2, len(median), len(region.layers)))
        for k, layer in enumerate(region.layers):
            units[:, k] = unit[layer.role]
            if layer.trend is None:
                rough[:, k] = guess[layer.role]
            else:
                units[:, k] /= region.trends[layer.role].widths[layer.trend]
        return rough, units

    def of_values(self, site: int, points: np.ndarray) -> np.ndarray:
        """The log-likelihood of each of a site's values at some points, as (point, value)."""
        span = self.region.spans[site]
        trends = {role: matrix[span] for role, matrix in self._trends.items()}
        law = self.region.law(list(points.T[..., None]), trends)
        return self.region.scheme.log_likelihood(law, self.record, span)

    def at(self, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The log-likelihood of some sites at points that are (site, point, layer)."""
        if self._stacks is None:
            pairs = zip(sites, points, strict=True)
            return np.array([self.of_values(site, own).sum(axis=-1) for site, own in pairs])
        law, record = self.region.law(list(np.moveaxis(points, -1, 0)), {}), self.record
        values = np.broadcast_arrays(*law.values)
        total = self._stacks.at(sites, np.stack(values[:3], axis=1))
        for i, span in enumerate(self.region.spans[site] for site in sites):
            if (censored := ~record.exact[span]).any():
                own = Law(law.family, tuple(value[i, :, None] for value in values))
                ends = record.lower[span][censored], record.upper[span][censored]
                total[i] += own.logprob_between(*ends).sum(axis=-1)
        return total

    def batches(self, sites: np.ndarray, points: int) -> list[np.ndarray]:
        """Some sites, a few at a time."""
        return np.array_split(sites, 1 + len(sites) * points // _VALUES_AT_ONCE)

    def first_factors(self) -> Normals:
        """Factors about the first guess, wider than the likelihoods are."""
        variances = 2 * self.units**2 / self.region.counts[:, None]
        return Normals(self.rough, variances[:, :, None] * np.eye(variances.shape[1]))

    def _moved(
        self, sites: np.ndarray, guess: Normals, rest: Normals
    ) -> tuple[Normals, np.ndarray]:
        """Better moments of the likelihood times `rest`, and the effective share of the points."""
        standard = _standard_points(guess.mean.shape[1])
        points = guess.mean[:, None] + standard @ np.linalg.cholesky(guess.covariance).mT
        log_weights = self.at(sites, points) + rest.log_kernel(points)
        log_weights += 0.5 * np.sum(standard**2, axis=1)
        weights = _normalised(log_weights)
        possible = np.isfinite(log_weights).mean(axis=1)
        share = _effective(weights) * (possible > 0)
        for power in 0.5 ** np.arange(1, 20):
            if not (steep := _effective(weights) < _LEAST * possible).any():
                break
            weights[steep] = _normalised(power * log_weights[steep])
        mean = np.einsum("sp,spk->sk", weights, points)
        apart = points - mean[:, None]
        covariance = (weights[..., None] * apart).mT @ apart
        # Where the support leaves few points, they say where to go but not how far to spread.
        few = _effective(weights) < _LEAST / 2
        covariance[few] += guess.covariance[few] / 2
        lost = possible == 0
        mean[lost, 1] += 0.25
        if self.region.spec.fixed_shape is None:
            mean[lost, 2] = (mean[lost, 2] + self._neutral) / 2
        return Normals(mean, covariance), share

    def factors(self, rest: Normals, last: Normals) -> tuple[Normals, Normals]:
        """New factors, given what the `rest` say of each site; and each site's own moments."""
        own, open_ = last * rest, np.arange(len(rest.mean))
        for _ in range(_MOST_MOVES):
            shares = []
            for sites in self.batches(open_, _POINTS):
                moved, share = self._moved(sites, own[sites], rest[sites])
                own.mean[sites], own.covariance[sites] = moved.mean, moved.covariance
                shares.append(share)
            if not len(open_ := open_[np.concatenate(shares) < _ENOUGH]):
                break
        outer = self.units[:, :, None] * self.units[:, None, :]
        from_rest = np.linalg.inv(rest.covariance)
        values, vectors = np.linalg.eigh((np.linalg.inv(own.covariance) - from_rest) * outer)
        values = np.maximum(values, _LEAST_PRECISION * self.region.counts[:, None])
        covariance = (vectors / values[:, None]) @ vectors.mT * outer
        mean = own.mean + times(covariance @ from_rest, own.mean - rest.mean)
        return Normals(mean, covariance), own

    def scores(self, at: np.ndarray) -> np.ndarray:
        """The slope of each value's log-likelihood in its site's layers, as (value, layer)."""
        slopes, count = [], at.shape[1]
        for site, steps in enumerate(_STEP * self.units):
            values = self.of_values(site, at[site] + np.vstack([np.diag(steps), -np.diag(steps)]))
            with np.errstate(invalid="ignore"):
                slopes.append((values[:count] - values[count:]).T / (2 * steps))
        return np.nan_to_num(np.vstack(slopes), posinf=0, neginf=0)

    def corrected(self, sites: np.ndarray, draws: np.ndarray, factors: Normals) -> np.ndarray:
        """Resample some sites' draws in place, by the true likelihood over its factor.

        A draw that is kept stays where it is, and one that is dropped gives way to a copy of like
        rank, so that the sites still move together. It returns each site's effective share.
        """
        count = draws.shape[1]
        log_weights = self.at(sites, draws) - factors.log_kernel(draws)
        # Ionides's truncation, so that no far draw takes over.
        weights = np.minimum(_normalised(log_weights), count**-0.5)
        weights /= weights.sum(axis=1, keepdims=True)
        ranks = np.argsort(np.sum(draws / self.units[sites, None], axis=-1), axis=1)
        for own, weight, order in zip(draws, weights, ranks, strict=True):
            copies = np.diff(np.floor(count * weight[order].cumsum() + 0.5), prepend=0).astype(int)
            own[order[copies == 0]] = own[order.repeat(np.maximum(copies - 1, 0))]
        return _effective(weights) * np.isfinite(log_weights).any(axis=1)
