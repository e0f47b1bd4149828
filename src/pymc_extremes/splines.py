"""Penalised cubic B-splines on evenly spaced knots, open or cyclic, as plain arrays."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy import linalg

DEFAULT_SIZE = 15  # follows a season to about three weeks; the penalty removes what is not needed
_FEWEST, _MOST = 4, 200  # one cubic; and the size beyond which a walk is the better tool
# The four cubics that are not zero between two knots, by the powers of the share of that step.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class Spline:
    """`size` B-splines, whose knots are `step` apart and start at `origin`."""

    origin: float
    step: float
    size: int
    cyclic: bool

    @classmethod
    def over(cls, x: np.ndarray, k: int = DEFAULT_SIZE, period: float | None = None) -> "Spline":
        """The `k` splines that span the values, or one period from 0."""
        if not isinstance(k, Integral) or not _FEWEST <= k <= _MOST:
            raise ValueError(
                f"k is {k!r}, but a smooth needs a whole number of splines, {_FEWEST} to {_MOST}."
            )
        if period is not None:
            if isinstance(period, bool) or not isinstance(period, Real) or not 0 < period < np.inf:
                raise ValueError(
                    f"period is {period!r}, but it must be the length of the cycle in the "
                    "covariate's units, such as 365.25 for days or 360 for degrees."
                )
            x = np.round(x / period, 9) % 1
        if (distinct := len(np.unique(x))) < _FEWEST:
            where = "" if period is None else f" within its period of {period:g}"
            raise ValueError(
                f"A smooth needs at least {_FEWEST} distinct values{where}, but has {distinct}. "
                "Use a plain slope, or categories with C()."
            )
        if period is None:
            return cls(float(np.min(x)), float(np.ptp(x)) / (k - 3), int(k), cyclic=False)
        return cls(0.0, float(period) / int(k), int(k), cyclic=True)

    @property
    def span(self) -> tuple[float, float]:
        """The range that the knots cover."""
        return self.origin, self.origin + self.step * (self.size if self.cyclic else self.size - 3)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each value, the indices of its four splines and their heights, each as (value, 4).

        Beyond an open span the indices run on, below 0 or past the last spline.
        """
        position = (np.asarray(x, dtype=float) - self.origin) / self.step
        first = np.floor(position)
        if not self.cyclic:  # the ends belong to the span, whatever the rounding
            within = (position > -1e-9) & (position < self.size - 3 + 1e-9)
            first = np.where(within, first.clip(0, self.size - 4), first)
        heights = (position - first)[:, None] ** np.arange(4) @ _PIECES
        indices = first.astype(int)[:, None] + np.arange(4)
        return indices % self.size if self.cyclic else indices, heights

    def basis(self, x: np.ndarray) -> np.ndarray:
        """The splines at some values, as (value, spline). Beyond an open span a curve is straight.

        Each row sums to 1, so the basis holds the constant.
        """
        indices, heights = self.locate(x)
        ends = indices.clip(0, self.size - 1)
        beyond, rows = np.abs(indices - ends), np.arange(len(indices))[:, None]
        matrix = np.zeros((len(indices), self.size))
        np.add.at(matrix, (rows, ends), heights * (1 + beyond))
        np.add.at(matrix, (rows, ends - np.sign(indices - ends)), -heights * beyond)
        return matrix

    @property
    def differences(self) -> np.ndarray:
        """The matrix that takes the coefficients' second differences."""
        same = np.eye(self.size)
        if self.cyclic:
            return np.roll(same, -1, axis=1) - 2 * same + np.roll(same, 1, axis=1)
        return np.diff(same, 2, axis=0)

    @property
    def penalty(self) -> np.ndarray:
        """Q, such that coefficients b have the roughness b'Qb."""
        return self.differences.T @ self.differences

    def modes(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The penalised part as independent effects: their coefficients, and a step's sd.

        With z standard normal, ``basis(x) @ modes @ z`` is a draw of the curve whose sds at the
        values have the geometric mean 1, and whose coefficients' second differences have the second
        result as their sd. Over the values the columns are orthogonal to each other, to a constant
        and, if the spline is open, to a straight line: the caller adds those two unpenalised.
        Signs may differ between machines, so save coefficients and never z.
        """
        basis, order = self.basis(x), 1 if self.cyclic else 2
        free = np.vander(np.linspace(-1, 1, self.size), order)
        modes = np.linalg.pinv(self.differences, rcond=1e-9)
        modes = modes @ linalg.orth(self.differences, rcond=1e-9)
        modes -= free @ np.linalg.lstsq(basis @ free, basis @ modes)[0]
        columns = basis @ modes
        step = float(np.exp(-np.log((columns**2).sum(axis=1)).mean() / 2))
        return step * modes @ np.linalg.eigh(columns.T @ columns)[1][:, ::-1], step
