"""Pool the sites' factors, given the hyperparameters.

The weights are those of the hierarchical model with independent sites. Weights that tried to cancel
shared storms would lean on small differences between the factors' covariances, which are mostly
noise. Storms enter the draws instead: each is a simulated truth, plus the pooled estimate of how
the real factors differ from simulated ones. So its spread is the real error of these weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pymc_extremes.regions.likelihood import Normals
from pymc_extremes.regions.network import KERNELS, Network
from pymc_extremes.regions.priors import LayerPrior
from pymc_extremes.regions.storms import Storms

_MOST_LEVERAGE = 1 - 1e-9  # a site alone in its category is at 1, but for the prior


@dataclass(frozen=True)
class Drawn:
    """Draws of the whole model, along the last axis of each array."""

    coefficients: np.ndarray  # (coefficient, draw), layer after layer
    field: np.ndarray  # (site, layer, draw), as are the rest
    effect: np.ndarray
    total: np.ndarray
    left_out: np.ndarray  # each site's layers, as the other sites alone predict them


class Pool:
    """The model at one value of each layer's hyperparameters."""

    def __init__(
        self,
        network: Network,
        priors: Sequence[LayerPrior],
        values: Sequence[np.ndarray],
        factors: Normals,
    ) -> None:
        self.network, self.priors, self.values, self.factors = network, priors, values, factors
        count, layers = factors.mean.shape
        pairs = list(zip(priors, values, strict=True))
        self.sd = np.concatenate([prior.sd(own) for prior, own in pairs])
        self.mean = np.concatenate([prior.mean for prior in priors])
        self.site_sd = np.array([own[0] for own in values])[:, None]
        columns = linalg.block_diag(*(prior.columns for prior in priors))
        self.columns = np.ascontiguousarray(columns.reshape(layers, count, -1).swapaxes(0, 1))

    def _inverse_times(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse covariance of the factors' means times data, and its diagonal blocks."""
        layers = data.shape[1]
        product, diagonal = np.empty_like(data), np.empty_like(self.factors.covariance)
        own_part = self.factors.covariance + np.diag(self.site_sd[:, 0] ** 2)
        if not any(prior.layer.smoothness for prior in self.priors):
            diagonal = np.linalg.inv(own_part)
            return diagonal @ data, diagonal
        for tile in self.network.tiles:
            size, each = len(tile.members), np.arange(len(tile.members))
            covariance = np.zeros((size, layers, size, layers))
            for k, (prior, values) in enumerate(zip(self.priors, self.values, strict=True)):
                if smoothness := prior.layer.smoothness:
                    kernel = KERNELS[smoothness](tile.distances / values[2])
                    covariance[:, k, :, k] = values[1] ** 2 * kernel
            covariance[each, :, each, :] += own_part[tile.members]
            flat = covariance.reshape(size * layers, -1).T
            root = linalg.cho_factor(flat, lower=True, overwrite_a=True, check_finite=False)
            chosen = np.eye(size * layers)[tile.given * layers :].T
            rows = linalg.cho_solve(root, chosen, overwrite_b=True, check_finite=False).T
            near = data[tile.members].reshape(size * layers, -1)
            product[tile.own] = (rows @ near).reshape(len(tile.own), layers, -1)
            blocks = rows.reshape(len(tile.own), layers, size, layers)
            diagonal[tile.own] = blocks[each[: len(tile.own)], :, each[tile.given :], :]
        return product, diagonal

    def _solve(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For data about the prior mean, as (site, layer, column): the coefficients' estimates;
        the precision times what they leave; and each site's covariance given the others."""
        columns, size = self.columns * self.sd, len(self.sd)
        product, diagonal = self._inverse_times(np.concatenate([columns, data], axis=2))
        normal = columns.reshape(-1, size).T @ product.reshape(-1, product.shape[2])
        inverse = np.linalg.inv(normal[:, :size] + np.eye(size))
        standard, of_columns = inverse @ normal[:, size:], product[..., :size]
        left = product[..., size:] - np.tensordot(of_columns, standard, 1)
        unroot = np.linalg.inv(np.linalg.cholesky(diagonal))
        white = unroot @ of_columns
        leverage = np.tensordot(white, (inverse + inverse.T) / 2, 1) @ white.mT
        values, vectors = np.linalg.eigh(leverage)
        turned = vectors.mT @ unroot
        given_others = (turned.mT / (1 - values.clip(0, _MOST_LEVERAGE))[:, None]) @ turned
        return self.sd[:, None] * standard, left, given_others

    def rest(self) -> Normals:
        """What the other sites say of each one."""
        factors = self.factors
        _, left, total = self._solve((factors.mean - self.columns @ self.mean)[..., None])
        # A trace of the factor's own variance keeps it invertible where nothing else varies.
        covariance = total - (1 - 1e-9) * factors.covariance
        return Normals(factors.mean - (total @ left)[..., 0], covariance)

    def draw(self, storms: Storms, count: int, rng: np.random.Generator) -> Drawn:
        """Draws of everything that acts linearly."""
        shape = (*self.factors.mean.shape, count)
        coefficients = self.mean[:, None] + self.sd[:, None] * rng.standard_normal(
            (len(self.sd), count)
        )
        effect = self.site_sd * rng.standard_normal(shape)
        truth = np.tensordot(self.columns, coefficients, 1) + effect
        for k, (prior, values) in enumerate(zip(self.priors, self.values, strict=True)):
            if smoothness := prior.layer.smoothness:
                truth[:, k] += values[1] * self.network.simulate(smoothness, values[2], count, rng)
        unexplained = self.factors.mean[..., None] - storms.errors(count, rng)
        shift, left, given_others = self._solve(unexplained - truth)
        coefficients, effect = coefficients + shift, effect + self.site_sd**2 * left
        total = unexplained - self.factors.covariance @ left
        field = total - effect - np.tensordot(self.columns, coefficients, 1)
        return Drawn(coefficients, field, effect, total, unexplained - given_others @ left)
