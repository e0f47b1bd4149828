"""The scale on which a law describes the values: their logarithm, or cut off at a floor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

BASES = {"log": np.e, "log10": 10.0}  # by their names in a formula


@dataclass(frozen=True)
class ResponseScale:
    """A rising map from values in the data's units to the law's. Large is extreme on both sides.

    Whatever the law puts below the floor is recorded as the floor. No logarithm reaches a floor of
    zero, so there it is whatever the law puts below `least_positive`.
    """

    logarithm: str | None = None
    floor: float | None = None  # in the user's sign
    least_positive: float | None = None
    sign: int = 1

    @property
    def is_plain(self) -> bool:
        return self.logarithm is None and self.floor is None

    @property
    def _limit(self) -> float:
        limit = self.least_positive or self.floor
        return -np.inf if limit is None else limit

    def forward(self, values: Any) -> Any:
        """Values on the law's scale; infinite for those that are too low to occur."""
        if self.is_plain:
            return values
        y = self.sign * np.asarray(values, dtype=float)
        if self.floor is not None:
            y = np.where(y < self.floor, -np.inf, np.maximum(y, self._limit))
        if self.logarithm:
            with np.errstate(divide="ignore"):
                y = np.log(np.maximum(y, 0)) / np.log(BASES[self.logarithm])
        return self.sign * y

    def backward(self, values: Any) -> Any:
        """The law's values in the data's units. Without a floor they may be tensors."""
        if self.is_plain:
            return values
        y = self.sign * values
        if self.logarithm:
            with np.errstate(over="ignore"):
                y = np.float64(BASES[self.logarithm]) ** y
        if self.floor is not None:
            y = np.where(y < self._limit, self.floor, y)
        return self.sign * y

    def log_slope(self, values: Any) -> np.ndarray:
        """What turns the law's log-density into one in the data's units; 0 at infinite padding."""
        y = self.sign * np.asarray(values, dtype=float)
        slope, dense = np.zeros_like(y), y >= self._limit
        if self.logarithm:
            dense &= y > 0
            slope = -np.log(np.where(dense, y, 1.0) * np.log(BASES[self.logarithm]))
        return np.where(np.isinf(y), 0.0, np.where(dense, slope, -np.inf))


PLAIN = ResponseScale()
