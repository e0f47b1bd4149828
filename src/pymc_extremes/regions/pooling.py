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
from pymc_extremes.regions.network import Neighbourhood, Network, correlation
from pymc_extremes.regions.priors import LayerPrior
from pymc_extremes.regions.storms import Storms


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
        self._unshared = factors.covariance + np.diag(self.site_sd[:, 0] ** 2)
        self._has_field = any(prior.layer.smoothness for prior in priors)
        columns = linalg.block_diag(*(prior.columns for prior in priors))
        self.columns = np.ascontiguousarray(columns.reshape(layers, count, -1).swapaxes(0, 1))

    def _whitener(self, part: Neighbourhood) -> np.ndarray:
        """What turns the members' factor means into the own sites' independent standard errors."""
        size, layers = len(part.members), len(self.priors)
        covariance, each = np.zeros((size, layers, size, layers)), np.arange(size)
        for k, (prior, values) in enumerate(zip(self.priors, self.values, strict=True)):
            if smoothness := prior.layer.smoothness:
                kernel = correlation(smoothness, part.distances / values[2])
                covariance[:, k, :, k] = values[1] ** 2 * kernel
        covariance[each, :, each, :] += self._unshared[part.members]
        flat = covariance.reshape(size * layers, -1).T
        root = linalg.cholesky(flat, lower=True, overwrite_a=True, check_finite=False)
        chosen = np.eye(size * layers, len(part.own) * layers, -part.given * layers, order="F")
        return linalg.blas.dtrsm(1.0, root, chosen, lower=1, trans_a=1, overwrite_b=1).T

    def _precision_times(self, data: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """The precision of the factors' means times data, and that precision's diagonal blocks.

        `whole` asks for Vecchia's precision, which is sound over the whole network, as coefficients
        need. Otherwise each site's rows are exact among its neighbours, as smoothing needs.
        """
        if not self._has_field:
            diagonal = np.linalg.inv(self._unshared)
            return diagonal @ data, diagonal
        product, diagonal, layers = (
            np.zeros_like(data),
            np.zeros_like(self._unshared),
            data.shape[1],
        )
        for part in self.network.sequence if whole else self.network.tiles:
            rows = self._whitener(part)
            white = rows @ data[part.members].reshape(rows.shape[1], -1)
            sites = part.members if whole else part.own
            back = rows[:, -len(sites) * layers :].T.reshape(len(sites), layers, -1)
            product[sites] += np.tensordot(back, white, 1)
            diagonal[sites] += back @ back.mT
        return product, diagonal

    def _solve(self, data: np.ndarray) -> tuple[np.ndarray, ...]:
        """Pool data that are about the prior mean, as (site, layer, column).

        It returns the coefficients' estimates; the precision times what they leave; and each site's
        error when the others alone predict it, with that error's covariance.
        """
        columns, size = self.columns * self.sd, len(self.sd)
        both = np.concatenate([columns, data], axis=2)
        whole = near = self._precision_times(both, whole=True)
        if self._has_field and len(self.network.sequence) > 1:
            near = self._precision_times(both, whole=False)
        normal = np.tensordot(columns, whole[0], ([0, 1], [0, 1]))
        covariance = np.linalg.inv(normal[:, :size] + np.eye(size))
        standard = covariance @ normal[:, size:]
        left_whole, left = (
            p[..., size:] - np.tensordot(p[..., :size], standard, 1) for p, _ in (whole, near)
        )
        # Leaving a site out moves the coefficients too, and loosens them.
        pull = np.tensordot(whole[0][..., :size], covariance, 1)
        freed = np.linalg.inv(whole[1] - pull @ whole[0][..., :size].mT)
        given_all = np.linalg.inv(near[1])
        unlike = given_all @ near[0][..., :size]
        lever = unlike @ pull.mT
        error = given_all @ left + lever @ freed @ left_whole
        spread = np.tensordot(unlike, covariance, 1) @ unlike.mT + lever @ freed @ lever.mT
        return self.sd[:, None] * standard, left, error, given_all + (spread + spread.mT) / 2

    def rest(self) -> Normals:
        """What the other sites say of each one."""
        factors = self.factors
        *_, error, total = self._solve((factors.mean - self.columns @ self.mean)[..., None])
        # A trace of the factor's own variance keeps it invertible where nothing else varies.
        return Normals(factors.mean - error[..., 0], total - (1 - 1e-9) * factors.covariance)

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
        shift, left, error, _ = self._solve(unexplained - truth)
        coefficients, effect = coefficients + shift, effect + self.site_sd**2 * left
        total = unexplained - self.factors.covariance @ left
        field = total - effect - np.tensordot(self.columns, coefficients, 1)
        return Drawn(coefficients, field, effect, total, unexplained - error)
