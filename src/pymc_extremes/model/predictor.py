"""How one parameter follows from coefficients and covariates, for tensors and draws alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.model.data import residuals
from pymc_extremes.model.design import Design
from pymc_extremes.model.duration import Duration
from pymc_extremes.model.formula import Terms
from pymc_extremes.model.latent import make_latents
from pymc_extremes.model.latent.base import Draws, Latent, cell_means
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.records.admitted.observations import Observations


class Predictor:
    """One parameter: its value at the mean covariates, moved on a link scale by the terms."""

    def __init__(
        self, name: str, link: str, terms: Terms, frame: pd.DataFrame, bounds: tuple[float, float]
    ) -> None:
        self.name, self.link, self.bounds, self.columns = name, link, bounds, terms.columns
        # A name that is no column would be looked up among Python's own.
        for missing in (name for name in terms.columns if name not in frame):
            raise unknown("column", missing, frame.columns)
        self.prefix = name if link == "identity" else f"{link}_{name}"
        self.linked_name = name if link == "identity" else f"{link}({name})"
        self.design = Design(terms.fixed, frame)
        self.slopes = [f"{self.prefix}_{term}" for term in self.design.names]
        self.intercept = f"{self.prefix}_Intercept"
        self.coefficients = [self.intercept, *self.slopes] if self.slopes else []
        if any(call.kind == "duration" for call in terms.latent):
            raise ValueError(
                "A duration term multiplies location and scale together. Put it in the main "
                "formula, and add multiplicative=True."
            )
        self.latents = make_latents(terms.latent, self.prefix, frame)

    def to_link(self, value: Array) -> Array:
        if self.link == "logit":
            return m.log((value - self.bounds[0]) / (self.bounds[1] - value))
        return m.log(value) if self.link == "log" else value

    def from_link(self, value: Array) -> Array:
        if self.link == "logit":
            return self.bounds[0] + (self.bounds[1] - self.bounds[0]) * m.expit(value)
        return m.exp(value) if self.link == "log" else value

    def shifted(self, centre: Array, offset: Array) -> Array:
        """The parameter, given the sum of its terms."""
        # As a product, the scale stays a straight line in its central value, which the sampler
        # uses.
        if self.link == "log":
            return centre * m.exp(offset)
        return self.from_link(self.to_link(centre) + offset)

    def predict(
        self, draws: Draws, frame: pd.DataFrame, matrix: np.ndarray, seed: int
    ) -> Callable[[Any], np.ndarray]:
        """A function from a selection of the frame's rows to draws of (draw, row).

        `matrix` is the design's centred one at those rows.
        """
        centre = draws[self.name][:, None]
        if not self.columns:
            return lambda rows: centre
        slopes = np.array([draws[name] for name in self.slopes]).reshape(-1, len(centre)).T
        effects = [latent.predict(draws, frame, seed) for latent in self.latents]
        return lambda rows: self.shifted(
            centre, sum((effect(rows) for effect in effects), slopes @ matrix[rows].T)
        )

    def curve(self, latent: Latent, draws: Draws) -> np.ndarray:
        """Draws of a latent term at its own points, with the straight line that belongs to it."""
        if latent.line is None:
            return draws[latent.name]
        position = self.design.names.index(latent.line)
        x = latent.points[latent.line].to_numpy() - self.design.centres[position]
        return draws[latent.name] + np.outer(draws[self.slopes[position]], x)


class Factor(Predictor):
    """What multiplies location and scale together. It is 1 at the centre of the data."""

    def __init__(self, terms: Terms, record: Observations) -> None:
        calls = [call for call in terms.latent if call.kind == "duration"]
        others = replace(terms, latent=tuple(call for call in terms.latent if call not in calls))
        super().__init__("factor", "log", others, record.frame, (0.0, np.inf))
        self.coefficients, self.duration = list(self.slopes), None
        self._values = record.sign * record.middle
        for call in calls:
            if (
                self.duration
                or len(call.columns) != 1
                or call.arguments
                or call.options.keys() - {"depth"}
            ):
                raise ValueError(f"Write one duration term, as {Duration.usage}.")
            if len(self._values) != len(record.frame):
                raise ValueError("A duration term needs block maxima, with a duration for each.")
            self.duration = Duration(record.frame[list(call.columns)], self._values, **call.options)
            self.coefficients += Duration.parameters

    def rough(self) -> np.ndarray:
        """The factor at each fitted value by least squares, to scale the default priors."""
        usable = (self._values > 0) & np.isfinite(self._values)
        logs = np.zeros(len(self._values))
        if len(logs) != len(self.design.matrix) or usable.sum() < 5:
            return np.exp(logs)
        y = np.log(self._values[usable])
        rest = residuals(y, self.design.matrix[usable])
        groupings = [latent.cells for latent in self.latents]
        for labels in [*groupings, self.duration.fitted] if self.duration else groupings:
            distinct, cells = np.unique(labels[usable], return_inverse=True)
            if 2 * len(distinct) <= len(rest):
                rest = rest - cell_means(rest, cells, len(distinct))[cells]
        logs[usable] = y - y.mean() - rest
        return np.exp(logs)

    def predict(
        self, draws: Draws, frame: pd.DataFrame, matrix: np.ndarray, seed: int
    ) -> Callable[[Any], np.ndarray]:
        count = len(next(iter(draws.values())))
        # The mean of the fitted effects is left to location and scale.
        mean = sum((latent.mean(draws[latent.name]) for latent in self.latents), np.zeros(count))
        plain = super().predict({**draws, self.name: np.exp(-mean)}, frame, matrix, seed)
        if (term := self.duration) is None:
            return plain
        durations, own = term.read(frame), [draws[name][:, None] for name in term.parameters]
        return lambda rows: plain(rows) * np.exp(term.log_factor(durations[rows], *own))
