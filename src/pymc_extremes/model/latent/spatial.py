"""A Gaussian process over space, in PyMC's Hilbert-space approximation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.model.latent.base import Draws, Effect, Latent
from pymc_extremes.model.priors import POSITIVE, PriorBook
from pymc_extremes.ops.math import Array

# In half-widths of the data: the approximation is pinned to 0 on the box, and good within the
# reach.
_BOX, _REACH = 2.0, 1.5


class GaussianProcess(Latent):
    """Matérn 5/2, with one length scale in the units that the coordinates share."""

    usage, max_columns = "gp(x, y) or gp(x, y, m=16)", 3

    def __init__(self, name: str, frame: pd.DataFrame, *, m: int | None = None) -> None:
        super().__init__(name, frame)
        sites, self.cells = np.unique(self._numeric(frame), axis=0, return_inverse=True)
        if len(sites) < 3:
            raise ValueError(f"A gp term needs at least 3 distinct places, but has {len(sites)}.")
        dims = sites.shape[1]
        self.points = pd.DataFrame(sites, columns=self.columns)
        self._centre = (sites.max(axis=0) + sites.min(axis=0)) / 2
        self._half_width = float(np.ptp(sites, axis=0).max() / 2)
        self._box = _BOX * self._half_width
        # Saved weights follow this order of the waves, which is that of `pm.gp.HSGP`.
        waves = np.meshgrid(*[1 + np.arange(m or (40, 16, 8)[dims - 1])] * dims)
        self._frequencies = np.pi / (2 * self._box) * np.reshape(waves, (dims, -1)).T
        self.hyperparameters.append(f"{name}_lengthscale")
        # The field's average is left to the intercept: the two could only trade off, and slowly.
        self._average = self._sines(sites).mean(axis=0)

    def _basis(self, places: np.ndarray) -> np.ndarray:
        return self._sines(places) - self._average

    def _sines(self, places: np.ndarray) -> np.ndarray:
        from_corner = (places - self._centre + self._box)[:, None]
        return (np.sin(from_corner * self._frequencies) / np.sqrt(self._box)).prod(axis=-1)

    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        default = pm.LogNormal.dist(np.log(0.4 * self._half_width), 0.5)
        length = book.make(self.hyperparameters[1], default, POSITIVE)
        kernel = pm.gp.cov.Matern52(len(self.columns), ls=length)
        amplitude = sd * pt.sqrt(kernel.power_spectral_density(self._frequencies))
        standard = pm.Normal(f"{self.name}_z", shape=len(self._frequencies))
        weights = pm.Deterministic(f"{self.name}_weights", amplitude * standard)
        pm.modelcontext(None).add_coord(self.dim, range(len(self.points)))
        values = pt.dot(self._basis(self.points.to_numpy()), weights)
        return pm.Deterministic(self.name, values, dims=self.dim)[self.cells]

    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Effect:
        places = self._numeric(frame)
        outside = (np.abs(places - self._centre) > _REACH * self._half_width).any(axis=1)
        if outside.any():
            raise ValueError(
                f"Row {frame.index[outside][0]} lies too far from the fitted places for the gp "
                f"term: stay within {_REACH * self._half_width:.4g} of "
                f"{self._centre.round(4).tolist()}."
            )
        basis = self._basis(places)
        return lambda rows: draws[f"{self.name}_weights"] @ basis[rows].T
