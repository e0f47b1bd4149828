"""A Student-t at each of a posterior's modes, weighed by importance sampling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_extremes.inference.search.ellipse import Ellipse, refit
from pymc_extremes.inference.target import Density

_EVENLY = 0.15  # of the proposals go to all parts alike, in case a mass is underestimated
_NEGLIGIBLE = 1e-4  # of the mass: less than one draw of a usual run
# Equal masses are far off, so it takes a few rounds; the points give a share to about 0.02.
_ROUNDS, _POINTS_PER_PART, _FEWEST_POINTS, _MOST_POINTS = 4, 1000, 3000, 12_000


@dataclass(frozen=True)
class Mixture:
    """Ellipses, and the share of the posterior that each stands for."""

    parts: tuple[Ellipse, ...]
    masses: np.ndarray
    efficiency: float = 0.0  # as an importance sampler, when last tried

    @classmethod
    def of(cls, ellipse: Ellipse) -> "Mixture":
        """The mixture of one part."""
        return cls((ellipse,), np.ones(1), ellipse.efficiency)

    @property
    def main(self) -> Ellipse:
        """The part with the most mass."""
        return self.parts[self.masses.argmax()]

    @property
    def _chances(self) -> np.ndarray:
        return (1 - _EVENLY) * self.masses + _EVENLY / len(self.parts)

    def _log_terms(self, points: np.ndarray) -> np.ndarray:
        densities = np.array([part.log_density(points) for part in self.parts])
        return densities + np.log(self._chances)[:, None]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At rows of points, up to a constant."""
        return np.logaddexp.reduce(self._log_terms(points))

    def log_shares(self, points: np.ndarray) -> np.ndarray:
        """How far each row of points belongs to each part, as (part, point)."""
        terms = self._log_terms(points)
        return terms - np.logaddexp.reduce(terms)

    def propose(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Independent points, and their log-density."""
        if len(self.parts) == 1:
            points, log_density = self.main.propose(rng, count)
            return points, log_density - self.main.log_volume
        counts = rng.multinomial(count, self._chances)
        points = np.vstack([p.propose(rng, n)[0] for p, n in zip(self.parts, counts, strict=True)])
        points = rng.permutation(points)
        return points, self.log_density(points)

    def refit(self, points: np.ndarray, log_weights: np.ndarray) -> "Mixture":
        """Share out weighted points among the parts, and fit each part to its share."""
        if len(self.parts) == 1:
            return Mixture.of(refit(self.main, points, log_weights))
        if not np.isfinite(log_weights.max()):
            return self
        shared = self.log_shares(points) + log_weights - log_weights.max()
        parts = [refit(part, points, own) for part, own in zip(self.parts, shared, strict=True)]
        masses, weights = np.exp(shared).sum(axis=1), np.exp(log_weights - log_weights.max())
        efficiency = weights.mean() ** 2 / (weights**2).mean()
        return Mixture(tuple(parts), masses / masses.sum(), float(efficiency))

    def above(self, mass: float) -> "Mixture":
        """Without the parts that hold less than this share."""
        kept = np.flatnonzero(self.masses >= min(mass, self.masses.max()))
        masses = self.masses[kept]
        return Mixture(tuple(self.parts[i] for i in kept), masses / masses.sum(), self.efficiency)


def weigh(density: Density, modes: Sequence[Ellipse], rng: np.random.Generator) -> Mixture:
    """Fit a mixture that starts with equal parts at the modes, and drop those without mass."""
    mixture = Mixture(tuple(modes), np.full(len(modes), 1 / len(modes)))
    for _ in range(_ROUNDS):
        count = min(max(_POINTS_PER_PART * len(mixture.parts), _FEWEST_POINTS), _MOST_POINTS)
        points, log_density = mixture.propose(rng, count)
        mixture = mixture.refit(points, density.logp(points) - log_density)
    return mixture.above(_NEGLIGIBLE)
