"""The law of a year's most extreme value, put together from several such laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pymc_extremes.numerics import falling_root
from pymc_extremes.ops.math import Array
from pymc_extremes.schemes.annual import Year

_NODES = 32  # for the chance that one cause is the largest, whose integrand is smooth and bounded

type _Question = Callable[[Year, np.ndarray], np.ndarray]


def _by_draw(values: np.ndarray) -> bool:
    return values.ndim == 2 and len(values) > 1


class _Relayed(Year):
    """A year that answers each question by putting it to other years."""

    def _ask(self, question: _Question, argument: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        return self._ask(lambda year, p: year.level_staying_below(p), np.asarray(log_probability))

    def log_staying_below(self, level: Array) -> np.ndarray:
        return self._ask(lambda year, x: year.log_staying_below(x), np.asarray(level))

    @property
    def lowest(self) -> Array:
        return self._ask(lambda year, _: np.asarray(year.lowest), np.zeros(()))


@dataclass(frozen=True)
class AtDraws(_Relayed):
    """A year at some of its `size` draws, none of them twice."""

    year: Year
    index: np.ndarray
    size: int

    def _ask(self, question: _Question, argument: np.ndarray) -> np.ndarray:
        if _by_draw(argument):
            given, argument = argument, argument[:1].repeat(self.size, axis=0)
            argument[self.index] = given
        answer = np.atleast_2d(question(self.year, argument))
        return np.broadcast_to(answer, (self.size, answer.shape[1]))[self.index]


@dataclass(frozen=True)
class Pooled(_Relayed):
    """Rival models: each draw is one of a part's, and `places` says where those go."""

    parts: Sequence[AtDraws]
    places: Sequence[np.ndarray]

    def log_safe(self, period: Array) -> Array:
        return self.parts[0].year.log_safe(period)

    def frequency_of(self, log_safe: Array) -> Array:
        return self.parts[0].year.frequency_of(log_safe)

    def _ask(self, question: _Question, argument: np.ndarray) -> np.ndarray:
        answers = [
            question(part, argument[place] if _by_draw(argument) else argument)
            for part, place in zip(self.parts, self.places, strict=True)
        ]
        pooled = np.empty((sum(map(len, self.places)), max(a.shape[1] for a in answers)))
        for answer, place in zip(answers, self.places, strict=True):
            pooled[place] = answer
        return pooled


@dataclass(frozen=True)
class Extended(Year):
    """Peaks over a threshold, with a model from a lower one for the levels short of it."""

    own: Year
    lower: Year

    def log_safe(self, period: Array) -> Array:
        return self.own.log_safe(period)

    def frequency_of(self, log_safe: Array) -> Array:
        return self.own.frequency_of(log_safe)

    @property
    def lowest(self) -> Array:
        return self.lower.lowest

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        level = self.own.level_staying_below(log_probability)
        if not (short := np.isnan(level)).any():
            return level
        below = np.minimum(self.lower.level_staying_below(log_probability), self.own.lowest)
        return np.where(short, below, level)

    def log_staying_below(self, level: Array) -> np.ndarray:
        own = self.own.log_staying_below(np.maximum(level, self.own.lowest))
        if not (short := level < self.own.lowest).any():
            return own
        return np.where(short, np.minimum(self.lower.log_staying_below(level), own), own)


@dataclass(frozen=True)
class Sometimes(Year):
    """A cause that acts in a `share` of the years. It has no level that the other years reach."""

    year: Year
    share: Array

    @property
    def lowest(self) -> Array:
        return self.year.lowest

    def log_staying_below(self, level: Array) -> np.ndarray:
        return np.log1p(self.share * np.expm1(self.year.log_staying_below(level)))

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        passed = -np.expm1(log_probability) / self.share
        level = self.year.level_staying_below(np.log1p(-np.where(passed < 1, passed, 0.5)))
        return np.where(passed < 1, level, np.nan)


@dataclass(frozen=True)
class Largest(Year):
    """Independent causes: a year stays below a level if each of them does."""

    parts: Sequence[Year]

    @property
    def lowest(self) -> Array:
        return reduce(np.maximum, (part.lowest for part in self.parts))

    def log_staying_below(self, level: Array) -> np.ndarray:
        return reduce(np.add, (part.log_staying_below(level) for part in self.parts))

    def _highest(self, log_probability: Array) -> np.ndarray:
        levels = (part.level_staying_below(log_probability) for part in self.parts)
        return reduce(np.fmax, levels, self.lowest)

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        aim = np.asarray(log_probability)
        # No cause may pass it more often than all do, and one must pass it 1/count as often.
        low, high = self._highest(aim), self._highest(aim / len(self.parts))
        with np.errstate(all="ignore"):
            guess, at_low = np.where(low > -np.inf, low, high), self.log_staying_below(low)
            root = falling_root(
                lambda x: np.log(self.log_staying_below(x) / aim), (low, high), guess, high - low
            )
        # Below a threshold, or in years when no cause acts, the level is unknown.
        unknown = (low == self.lowest) & (at_low > aim)
        return np.where(unknown, np.nan, np.where(at_low >= aim, low, root))

    def chances(self, level: np.ndarray) -> np.ndarray:
        """The chance that each cause is the largest in a year that passes a level."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        wins = []
        for k, part in enumerate(self.parts):
            others = Largest([*self.parts[:k], *self.parts[k + 1 :]])
            passed, alone = -np.expm1(part.log_staying_below(level)), 0.0
            # Over the cause's own floods beyond the level, how often the others stay below them.
            for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
                flood = part.level_staying_below(np.log1p(-node * passed))
                alone += weight * np.exp(others.log_staying_below(np.fmax(flood, level)))
            wins.append(passed * alone)
        with np.errstate(invalid="ignore"):
            return np.array(wins) / np.sum(wins, axis=0)
