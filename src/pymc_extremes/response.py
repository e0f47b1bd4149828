"""The way from the user's values to those that a law describes: sign, logarithm and floor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

BASES = {"log": np.e, "log10": 10.0}  # by their names in a formula


@dataclass(frozen=True)
class ResponseScale:
    """Two steps from the user's values to the law's, so that other code sees plain maxima.

    `orient` makes large values the extreme ones, and `to_user` undoes it. From there `forward` is a
    rising map to the law's scale, and `backward` undoes that.

    Whatever the law puts below the floor is recorded as the floor. No logarithm reaches a floor of
    zero, so there it is whatever the law puts below `least_positive`.
    """

    logarithm: str | None = None
    floor: float | None = None  # in the user's sign
    least_positive: float | None = None
    sign: int = 1  # -1 for minima

    def orient(self, values: Any) -> Any:
        """The user's values, with large as extreme."""
        return values if self.sign > 0 else -values

    def to_user(self, values: Any) -> Any:
        """Oriented values or their differences, in the user's sign."""
        return self.orient(values)

    def ends(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """An interval's ends in the other sign: the user's if they are oriented, and back."""
        return (lower, upper) if self.sign > 0 else (-upper, -lower)

    def either[T](self, for_maxima: T, for_minima: T) -> T:
        """Choose between two words, tails or directions."""
        return for_maxima if self.sign > 0 else for_minima

    def without_floor(self) -> "ResponseScale":
        return replace(self, floor=None, least_positive=None)

    def model_label(self, label: str) -> str:
        """A law's name as that of a model of the data."""
        return f"Log-{label}" if self.logarithm else label

    def modelled_name(self, name: str) -> str:
        """The response's name on the law's scale."""
        return f"{self.logarithm}_{name}" if self.logarithm else name

    @property
    def is_plain(self) -> bool:
        """Whether the law describes the oriented values themselves."""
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
