"""What every latent term provides."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_extremes.model.priors import PriorBook
from pymc_extremes.ops.math import Array, is_symbolic

type Draws = Mapping[str, np.ndarray]  # each with one leading axis of draws
type Effect = Callable[[Any], np.ndarray]  # from a selection of rows to (draw, row)


class Latent(ABC):
    """A term whose values at its own points are the posterior variable `name`."""

    usage: ClassVar[str]
    max_columns: ClassVar[int] = 1
    is_mean_free: ClassVar[bool] = False  # it averages zero over the fitted rows by construction
    line: str | None = None  # the plain term that is drawn as a part of this one
    unpenalised: int = 0  # how many of the first independent effects have a slope's prior

    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        self.name, self.columns, self.dim = name, list(frame.columns), f"{name}_at"
        self.points: pd.DataFrame  # where the term's values lie
        self.cells: np.ndarray  # for each fitted row, the position of its point, or the one before
        self.hyperparameters = [f"{name}_sd"]

    @abstractmethod
    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        """Add the term to the model in context, and return its value at each fitted row.

        `information` is roughly what each of those rows says about that value. It may guide the
        choice of coordinates, and never changes the prior.
        """

    @abstractmethod
    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Effect:
        """Draws of the term at any rows. The same point always gets the same draws."""

    def information_on_effects(self, information: np.ndarray) -> np.ndarray | None:
        """From each row's information, that on each independent effect, if the term has such."""
        return None

    def wants_centring(self, residuals: np.ndarray, alone: bool) -> bool:
        """Whether the location's residuals show this term to be well determined."""
        return False

    def build_centred(self, book: PriorBook, sd: Array, centre: Array, others: Array) -> Array:
        """Like `build`, but sampling the whole location at each point, not just this part.

        The posterior is the same. When the data pin the location down, the parts can otherwise move
        only together, along a narrow ridge.
        """
        raise NotImplementedError

    def independent_columns(self) -> np.ndarray:
        """Columns at the fitted rows, whose weights are independent normals with the term's sd."""
        raise NotImplementedError

    def from_independent(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The variables that `predict` reads, from draws of those weights as (draw, column)."""
        raise NotImplementedError

    def mean(self, values: Array) -> Array:
        """The part of the term's values, along their last axis, that a constant could replace."""
        return 0.0 if self.is_mean_free else values.mean(axis=-1)

    def _rng(self, seed: int, *labels: Any) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(repr((self.name, *labels)).encode())])

    def _numeric(self, frame: pd.DataFrame) -> np.ndarray:
        for name in (name for name in self.columns if frame[name].dtype.kind not in "iuf"):
            raise TypeError(f"{self.usage} needs numbers, but {name} holds {frame[name].dtype}.")
        return frame[self.columns].to_numpy(dtype=float)


def cell_means(values: Array, cells: np.ndarray, size: int) -> Array:
    """The mean of the rows in each cell, or 0 where it has none."""
    counts = np.maximum(np.bincount(cells, minlength=size), 1)
    if is_symbolic(values):
        return pt.zeros(size, dtype="float64")[cells].inc(values) / counts
    return np.bincount(cells, values, size) / counts
