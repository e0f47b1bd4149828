"""The errors that sites share, because one storm gives many of them their maxima.

A factor's error is, to first order, a sum over the site's years of each value's score. Giving every
year one random weight at all sites therefore draws errors with the dependence that the record
shows, whatever its cause, and with each site's own gaps.
"""

import numpy as np
from scipy import optimize

from pymc_extremes.regions.likelihood import Normals
from pymc_extremes.regions.network import Neighbourhood, Network
from pymc_extremes.regions.structure import Region

_MOST_SHARED = 0.98  # of an error's variance; two gauges of one river still differ a little


def _power(matrices: np.ndarray, power: float, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, least)[:, None] ** power) @ vectors.mT


class Storms:
    """Each factor's error as `root` times a standard vector, which `loadings` tie to the years."""

    def __init__(self, region: Region, factors: Normals, scores: np.ndarray | None) -> None:
        self.root = np.linalg.cholesky(factors.covariance)
        (count, layers), record = factors.mean.shape, region.record
        self.loadings, self.presence = np.zeros((count, layers, 0)), np.zeros((count, 0))
        if scores is None:
            return
        # Historical values belong to no cluster, and so to the part of an error that is its own.
        dated, site = record.gauged, region.site_of_value
        years = np.unique(np.asarray(record.cluster)[dated], return_inverse=True)[1]
        standard = np.einsum("vk,vkj->vj", scores, self.root[site])
        by_year = np.zeros((count, years.max() + 1, layers))
        np.add.at(by_year, (site[dated], years), standard[dated])
        total = by_year.mT @ by_year
        np.add.at(total, site[~dated], standard[~dated, :, None] * standard[~dated, None, :])
        self.loadings = _power(total, -0.5, 1e-9) @ by_year.mT
        self.presence = np.zeros(by_year.shape[:2])
        self.presence[site[dated], years] = 1
        shared = np.sum(self.loadings**2, axis=(1, 2)) / layers
        self.presence *= np.sqrt(shared / self.presence.sum(axis=1))[:, None]

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the factors' errors, as (site, layer, draw)."""
        sites, layers, years = self.loadings.shape
        if not hasattr(self, "_alone"):
            self._alone = _power(np.eye(layers) - self.loadings @ self.loadings.mT, 0.5, 0)
        shared = self.loadings @ rng.standard_normal((years, count))
        return self.root @ (shared + self._alone @ rng.standard_normal((sites, layers, count)))

    def correlations(
        self, contrasts: np.ndarray, network: Network, sets: list[Neighbourhood]
    ) -> list[np.ndarray]:
        """Within each set, the correlation of one contrast of each site's errors.

        The record's own correlations are too noisy to invert. They are smoothed into a falling
        function of distance, times the share of their years that two sites have in common.
        """
        if not self.presence.size:
            return [np.eye(len(part.members)) for part in sets]
        standard = np.einsum("sk,skj->sj", contrasts, self.root)
        standard /= np.linalg.norm(standard, axis=1, keepdims=True)
        loadings = np.einsum("sj,sjt->st", standard, self.loadings)
        lengths = np.array([np.inf])
        if network.is_placed and network.extent > 0:
            shortest = np.median(network.gaps)
            doublings = np.arange(np.log2(network.extent / shortest) + 1e-9)
            lengths = np.r_[lengths, shortest * 2**doublings]

        def shapes(part: Neighbourhood) -> np.ndarray:
            present = self.presence[part.members]
            overlap = present @ present.T
            np.fill_diagonal(overlap, 0)
            # Far below any correlation that matters, and above the slow subnormal numbers.
            exponent = np.minimum((part.distances[..., None] / lengths) ** 2, 50)
            return overlap[..., None] * np.exp(-exponent)

        gram, moments = 1e-9 * np.eye(len(lengths)), np.zeros(len(lengths))
        for part in sets:
            columns = shapes(part)[part.given :].reshape(-1, len(lengths))
            gram += columns.T @ columns
            moments += (loadings[part.own] @ loadings[part.members].T).ravel() @ columns
        root = np.linalg.cholesky(gram)
        shares = optimize.nnls(root.T, np.linalg.solve(root, moments))[0]
        shares *= _MOST_SHARED / max(shares.sum(), _MOST_SHARED)
        return [shapes(part) @ shares + np.eye(len(part.members)) for part in sets]
