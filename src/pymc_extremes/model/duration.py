"""The term of intensity-duration-frequency curves."""

import numpy as np
import pandas as pd
import pymc as pm

from pymc_extremes.model.priors import POSITIVE, PriorBook
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class Duration:
    """Intensity falls as (duration + theta)**-eta, and depth is intensity times duration.

    With theta >= 0 and 0 < eta < 1, intensity falls and depth rises with duration in every draw.
    """

    usage = "duration(hours), or duration(hours, depth=True)"
    parameters = ("eta", "theta")

    def __init__(
        self, frame: pd.DataFrame, values: np.ndarray, *, depth: bool | None = None
    ) -> None:
        (self.column,) = frame.columns
        self.fitted = self.read(frame)
        if len(np.unique(self.fitted)) < 2:
            raise ValueError(f"{self.column} holds a single duration. Remove the duration term.")
        self.centre = float(np.exp(np.log(self.fitted).mean()))
        known = np.isfinite(values)
        medians = pd.Series(values[known]).groupby(self.fitted[known]).median()
        rises = bool(medians.iloc[-1] > medians.iloc[0])
        if depth is not None and depth != rises:
            raise ValueError(
                f"The values {'rise' if rises else 'fall'} with {self.column}, so they are "
                f"{'depths' if rises else 'intensities'}. Leave out depth={depth}."
            )
        self.depth = rises

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The durations of some rows."""
        cells = frame[self.column]
        if cells.dtype.kind not in "iuf" or not (cells > 0).all():
            raise ValueError(f"{self.column} must hold durations as positive numbers of hours.")
        return cells.to_numpy(dtype=float)

    def make(self, book: PriorBook) -> list[Array]:
        """Add eta and theta to the model in context."""
        if len(np.unique(self.fitted)) < 3 and not book.has(*self.parameters):
            raise ValueError(
                'Two durations cannot tell eta from theta. Pass priors={"theta": 0}, which is '
                "simple scaling."
            )
        eta = book.make("eta", pm.Uniform.dist(0, 1), (0.0, 1.0))
        # The offset bends the curve at its short end, so that is where its size comes from.
        default = pm.Exponential.dist(scale=np.sqrt(self.fitted.min() * self.centre))
        return [eta, book.make("theta", default, POSITIVE, may_be_zero=True)]

    def log_factor(self, duration: Array, eta: Array, theta: Array) -> Array:
        """Relative to the geometric mean of the fitted durations."""
        falling = -eta * m.log((duration + theta) / (self.centre + theta))
        return falling + np.log(duration / self.centre) if self.depth else falling
