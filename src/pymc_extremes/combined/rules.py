"""How the draws of several fits are put together. A rule is plain data, so that it can be saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from pymc_extremes.combined.years import AtDraws, Extended, Largest, Pooled, Sometimes
from pymc_extremes.schemes.annual import ByProbability, Year

_MOST_DRAWS = 12_000  # of an average: all of three default fits

type Years = Callable[[int], Year]  # each member's, by its position


@dataclass(frozen=True)
class Rule(ABC):
    """A way to make one law of a year from the members' laws."""

    name: ClassVar[str]  # of the whole, in a table

    shapes: list[tuple[int, int]]  # each member's chains and draws
    seed: int

    @property
    def sizes(self) -> np.ndarray:
        return np.prod(self.shapes, axis=1)

    @property
    @abstractmethod
    def most_draws(self) -> int:
        """How many draws there can be, with none of a member's used twice."""

    @cached_property
    def shape(self) -> tuple[int, int]:
        chains = min(chains for chains, _ in self.shapes)
        return chains, self.most_draws // chains

    @property
    def consulted(self) -> list[int]:
        """The members that must be able to speak of a level."""
        return list(range(len(self.shapes)))

    @cached_property
    def _orders(self) -> list[np.ndarray]:
        # Fits that share a seed share their random numbers, so draws are never paired in order.
        rng = np.random.default_rng(self.seed)
        return [rng.permutation(size) for size in self.sizes]

    def _some(self, year: Year, k: int, count: int) -> AtDraws:
        return AtDraws(year, self._orders[k][:count], self.sizes[k])

    @abstractmethod
    def whole(self, years: Years) -> Year:
        """The combined law."""

    @abstractmethod
    def part(self, k: int, years: Years) -> Year:
        """One member's law, to set beside the whole."""

    def part_shape(self, k: int) -> tuple[int, int]:
        return self.shape

    def encode(self) -> dict[str, Any]:
        return {"type": type(self).__name__, **asdict(self)}

    @staticmethod
    def decode(record: dict[str, Any]) -> "Rule":
        known: dict[str, Any] = {kind.__name__: kind for kind in (Rivals, Thresholds, Causes)}
        return known[record["type"]](**{k: v for k, v in record.items() if k != "type"})


@dataclass(frozen=True)
class Rivals(Rule):
    """Each model gives a share of the draws that is its weight."""

    name = "average"

    weights: list[float]

    @property
    def most_draws(self) -> int:
        pairs = zip(self.sizes, self.weights, strict=True)
        return int(min(_MOST_DRAWS, *(size / weight + 1e-6 for size, weight in pairs if weight)))

    @cached_property
    def _places(self) -> dict[int, np.ndarray]:
        size = self.shape[0] * self.shape[1]
        ends = np.floor(np.cumsum(self.weights) * size + 0.5).astype(int)
        places = np.split(np.random.default_rng([self.seed, 1]).permutation(size), ends[:-1])
        return {k: place for k, place in enumerate(places) if len(place)}

    @property
    def consulted(self) -> list[int]:
        return list(self._places)

    def whole(self, years: Years) -> Year:
        parts = [self._some(years(k), k, len(place)) for k, place in self._places.items()]
        return Pooled(parts, list(self._places.values()))

    def part(self, k: int, years: Years) -> Year:
        return years(k)

    def part_shape(self, k: int) -> tuple[int, int]:
        return self.shapes[k][0], self.shapes[k][1]


@dataclass(frozen=True)
class Thresholds(Rivals):
    """Rivals at rising thresholds. Below its own, each defers to the one before it."""

    @property
    def consulted(self) -> list[int]:
        return [0]

    def whole(self, years: Years) -> Year:
        @cache
        def extended(k: int) -> Year:
            return Extended(years(k), extended(k - 1)) if k else years(0)

        return super().whole(extended)


@dataclass(frozen=True)
class Causes(Rule):
    """Every draw pairs one of each cause's."""

    name = "largest"

    # The share of years in which each acts: a number, or the two parameters of its Beta posterior.
    shares: list[float | list[float]]

    @property
    def most_draws(self) -> int:
        return int(self.sizes.min())

    def part(self, k: int, years: Years) -> Year:
        size, share = self.shape[0] * self.shape[1], self.shares[k]
        year = self._some(ByProbability(years(k)), k, size)
        if isinstance(share, list):
            rng = np.random.default_rng([self.seed, 2, k])
            return Sometimes(year, rng.beta(share[0], share[1], (size, 1)))
        return year if share == 1 else Sometimes(year, share)

    def whole(self, years: Years) -> Largest:
        return Largest([self.part(k, years) for k in range(len(self.shapes))])
