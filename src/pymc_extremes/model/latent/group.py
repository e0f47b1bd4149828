"""Exchangeable effects of groups."""

import numpy as np
import pandas as pd
import pymc as pm

from pymc_extremes.model.latent.base import Draws, Effect, Latent, cell_means
from pymc_extremes.model.latent.coordinates import normal_effects
from pymc_extremes.model.priors import PriorBook
from pymc_extremes.ops.math import Array


class Group(Latent):
    usage = "group(column) or group(column, centered=True)"

    def __init__(self, name: str, frame: pd.DataFrame, *, centered: bool | None = None) -> None:
        super().__init__(name, frame)
        self.cells, levels = pd.factorize(frame.iloc[:, 0].astype(object), sort=True)
        self._levels, self._centered = pd.Index(list(levels)), centered
        self.points = pd.DataFrame({self.columns[0]: self._levels})
        if len(levels) < 2:
            raise ValueError(f"{self.columns[0]} has a single group. Remove its group term.")

    def information_on_effects(self, information: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, information)

    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        pm.modelcontext(None).add_coord(self.dim, self._levels)
        if self._centered:
            return pm.Normal(self.name, 0, sd, dims=self.dim)[self.cells]
        if self._centered is None:
            on_groups = self.information_on_effects(information)
            effects = normal_effects(self.name, sd, on_groups, self.dim)
            pm.Deterministic(f"{self.name}_z", effects / sd, dims=self.dim)
            return effects[self.cells]
        standard = pm.Normal(f"{self.name}_z", dims=self.dim)
        return pm.Deterministic(self.name, sd * standard, dims=self.dim)[self.cells]

    def wants_centring(self, residuals: np.ndarray, alone: bool) -> bool:
        if self._centered is not None:
            return self._centered
        groups = len(self._levels)
        # Another latent term might explain the differences, and leave this one near zero.
        if not alone or groups <= 4:
            return False
        # Ranks see through a heavy tail, and many groups rule out a small sd at a lower ratio.
        ranks = pd.Series(residuals).rank().to_numpy()
        return self._differ(residuals, 8) or self._differ(ranks, 3 + 20 / (groups - 1))

    def _differ(self, values: np.ndarray, ratio: float) -> bool:
        """Whether the F ratio of the variances between and within the groups is above `ratio`."""
        groups = len(self._levels)
        means = cell_means(values, self.cells, groups)[self.cells]
        between = np.var(means) * (len(means) - groups)
        within = np.var(values - means) * (groups - 1)
        return bool(between > ratio * within > 0)

    def build_centred(self, book: PriorBook, sd: Array, centre: Array, others: Array) -> Array:
        pm.modelcontext(None).add_coord(self.dim, self._levels)
        rest = centre + cell_means(others, self.cells, len(self._levels))
        total = pm.Normal(f"{self.name}_total", rest, sd, dims=self.dim)
        effects = pm.Deterministic(self.name, total - rest, dims=self.dim)
        pm.Deterministic(f"{self.name}_z", effects / sd, dims=self.dim)
        return effects[self.cells]

    def independent_columns(self) -> np.ndarray:
        return (self.cells[:, None] == np.arange(len(self._levels))).astype(float)

    def from_independent(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return {self.name: weights}

    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Effect:
        labels = frame[self.columns[0]].astype(object)
        is_numeric = pd.api.types.is_numeric_dtype
        if is_numeric(self._levels) != is_numeric(labels.infer_objects()):
            raise TypeError(
                f"{self.columns[0]} has labels like {self._levels[0]!r} in the fit, but like "
                f"{labels.iloc[0]!r} in newdata. Use the same type."
            )
        codes = self._levels.get_indexer(labels)
        known, sd = draws[self.name], draws[f"{self.name}_sd"]

        def effect(rows: slice) -> np.ndarray:
            values, new = known[:, codes[rows]], labels.iloc[rows].where(codes[rows] < 0)
            for label in new.dropna().unique():
                key = label if isinstance(label, str) else float(label)
                fresh = sd * self._rng(seed, key).standard_normal(len(known))
                values[:, (new == label).to_numpy()] = fresh[:, None]
            return values

        return effect
