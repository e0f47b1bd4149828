"""A law that is cut off at bounds, or passed through a rising function."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_extremes.families.base import sharpen
from pymc_extremes.families.composite import Composite


class Truncated(Composite):
    """The law of the values that fall between two bounds."""

    kind = "truncated"
    own = ("lower", "upper")

    @property
    def label(self) -> str:
        return f"truncated {self.components[0].label}"

    def log_kept(self, *values: np.ndarray) -> np.ndarray:
        """The log-probability of the bounds, under the whole law."""
        return self.components[0].logprob_between(*values[-2:], *values[:-2])

    def is_valid(self, *values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return super().is_valid(*values) & np.isfinite(self.log_kept(*values))

    def logprob_between(
        self, lower: np.ndarray, upper: np.ndarray, *values: np.ndarray
    ) -> np.ndarray:
        ends = (np.clip(end, *values[-2:]) for end in (lower, upper))
        within = self.components[0].logprob_between(*ends, *values[:-2])
        return np.minimum(within - self.log_kept(*values), 0)

    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        density = self.components[0].logpdf(y, *values[:-2]) - self.log_kept(*values)
        return np.where((y < values[-2]) | (y > values[-1]), -np.inf, density)

    def _tails(self, y: np.ndarray, values: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = values[-2:]
        return self.logprob_between(lower, y, *values), self.logprob_between(y, upper, *values)

    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return sharpen(*self._tails(y, values))

    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return sharpen(*self._tails(y, values)[::-1])

    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        (*inner, lower, upper), (law,) = values, self.components
        kept = np.exp(self.log_kept(*values))
        below, above = np.exp(law.logcdf(lower, *inner)), np.exp(law.logsf(upper, *inner))
        return np.clip(law.quantile(below + p * kept, above + q * kept, *inner), lower, upper)


class Rising(Composite):
    """The law of a rising function of a value."""

    @abstractmethod
    def of(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        """The function."""

    @abstractmethod
    def inverse(self, y: np.ndarray, *own: np.ndarray) -> np.ndarray:
        """Its inverse, which is infinite where the function does not reach."""

    @abstractmethod
    def log_slope(self, x: np.ndarray, *own: np.ndarray) -> Any:
        """The logarithm of its derivative."""

    def _parts(self, values: Sequence[np.ndarray]) -> tuple[Any, Sequence[Any], Sequence[Any]]:
        ((law, inner),) = self.split(values)
        return law, inner, values[len(inner) :]

    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        law, inner, own = self._parts(values)
        x = self.inverse(y, *own)
        return np.where(np.isinf(x), -np.inf, law.logpdf(x, *inner) - self.log_slope(x, *own))

    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        law, inner, own = self._parts(values)
        return law.logcdf(self.inverse(y, *own), *inner)

    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        law, inner, own = self._parts(values)
        return law.logsf(self.inverse(y, *own), *inner)

    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        law, inner, own = self._parts(values)
        return self.of(law.quantile(p, q, *inner), *own)


def _log(x: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(x, 0))


class Exp(Rising):
    kind = "exp"

    def of(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return np.exp(x)

    def inverse(self, y: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return _log(y)

    def log_slope(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return x


class Log(Rising):
    kind = "log"

    def of(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return _log(x)

    def inverse(self, y: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return np.exp(y)

    def log_slope(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return -_log(x)


class Linear(Rising):
    kind = "linear"
    own = ("shift", "factor")

    @property
    def label(self) -> str:
        return str(self.components[0].label)

    @property
    def requirements(self) -> str:
        return f"{super().requirements} and a positive factor"

    def is_valid(self, *values: np.ndarray) -> np.ndarray:
        return super().is_valid(*values) & np.isfinite(values[-2]) & (values[-1] > 0)

    def of(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return own[0] + own[1] * x

    def inverse(self, y: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return (y - own[0]) / own[1]

    def log_slope(self, x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return np.log(own[1])
