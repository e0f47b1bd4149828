"""A penalised smooth of one covariate, open or cyclic."""

from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.model.design import Design
from pymc_extremes.model.formula import term_of
from pymc_extremes.model.latent.base import Draws, Effect, Latent
from pymc_extremes.model.latent.coordinates import normal_effects
from pymc_extremes.model.priors import PriorBook
from pymc_extremes.ops.math import Array
from pymc_extremes.splines import DEFAULT_SIZE, Spline

_POINTS = 101  # enough to draw the curve
_MOST_SPANS_AWAY = 20  # further than this, a new value is nearly surely in other units


class Smooth(Latent):
    """Cubic B-splines whose coefficients are a second-order walk, scaled as the walks are.

    It averages zero over the fitted rows. An open one leaves its straight line to a plain slope.
    A cyclic one spares its one wave a cycle likewise: shrinking that lowers the worst season, which
    decides the year's level.
    """

    usage = "s(x), s(x, k=15) or s(x, period=365.25), or for a surface gp(x, y)"
    max_columns = 9  # from which its one covariate is computed
    is_mean_free = True

    def __init__(
        self,
        name: str,
        frame: pd.DataFrame,
        covariate: str,
        /,
        *,
        k: int = DEFAULT_SIZE,
        period: float | None = None,
    ) -> None:
        super().__init__(name, frame)
        self._numeric(frame)
        self._design = Design([term_of(covariate)], frame)
        if len(self._design.names) != 1:
            raise ValueError(f"s() takes one number for each row, which {covariate} is not.")
        (self._label,), self._fitted = self._design.names, self._design.matrix[:, 0]
        self._spline = Spline.over(self._fitted, k, period)
        self.line = None if self._spline.cyclic else self._label
        self.unpenalised = 2 * self._spline.cyclic
        self.points = pd.DataFrame({self._label: np.linspace(*self._spline.span, _POINTS)})
        self.cells = self._spline.locate(self._fitted)[0][:, 0]

    @cached_property
    def _modes(self) -> tuple[np.ndarray, float]:
        return self._spline.modes(self._fitted)

    @cached_property
    def _columns(self) -> np.ndarray:
        return self._spline.basis(self._fitted) @ self._modes[0]

    def information_on_effects(self, information: np.ndarray) -> np.ndarray:
        return information @ self._columns**2

    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        on_modes, points = self.information_on_effects(information), self.points[self._label]
        weights = normal_effects(f"{self.name}_weights", sd, on_modes)
        coefficients = pm.Deterministic(f"{self.name}_splines", pt.dot(self._modes[0], weights))
        pm.modelcontext(None).add_coord(self.dim, points.to_numpy())
        curve = pt.dot(self._spline.basis(points.to_numpy()), coefficients)
        pm.Deterministic(self.name, curve, dims=self.dim)
        return pt.dot(self._columns, weights)

    def independent_columns(self) -> np.ndarray:
        return self._columns

    def from_independent(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        splines, points = weights @ self._modes[0].T, self.points[self._label].to_numpy()
        return {f"{self.name}_splines": splines, self.name: splines @ self._spline.basis(points).T}

    def _continue(
        self, path: np.ndarray, steps: int, draws: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        """The coefficients, with more of them from the same walk."""
        shocks = rng.standard_normal((steps, len(path))) * draws[f"{self.name}_sd"] * self._modes[1]
        slopes = path[:, -1] - path[:, -2] + shocks.cumsum(axis=0)
        return np.hstack([path, (path[:, -1] + slopes.cumsum(axis=0)).T])

    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Effect:
        self._numeric(frame)
        x = self._design.centred(frame)[:, 0] + self._design.centres[0]
        (low, high), size = self._spline.span, self._spline.size
        far = np.abs(x - x.clip(low, high)) > _MOST_SPANS_AWAY * (high - low)
        if far.any() and not self._spline.cyclic:
            raise ValueError(
                f"{self._label} is {x[far][0]:g} in newdata, but its smooth was fitted from "
                f"{low:g} to {high:g}. Check its units."
            )
        indices, heights = self._spline.locate(x)
        before, after = max(0, -indices.min()), max(0, indices.max() + 1 - size)
        path = self._continue(draws[f"{self.name}_splines"], after, draws, self._rng(seed, "after"))
        path = self._continue(path[:, ::-1], before, draws, self._rng(seed, "before"))[:, ::-1]

        def effect(rows: slice) -> np.ndarray:
            basis = np.zeros((len(indices[rows]), path.shape[1]))
            np.put_along_axis(basis, indices[rows] + before, heights[rows], axis=1)
            return path @ basis.T

        return effect
