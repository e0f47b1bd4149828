"""Random walks and autoregressions, on an evenly spaced grid of times."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.model.latent.base import Draws, Effect, Latent, cell_means
from pymc_extremes.model.latent.coordinates import normal_effects
from pymc_extremes.model.priors import PriorBook
from pymc_extremes.ops.math import Array

_MAX_GRID, _DEFAULT_KNOTS, _MAX_STEPS_AHEAD = 5000, 100, 20_000
_MAX_DENSE_MODES, _SLOW_MODES = 250, 40
_OFF_GRID = 1e-3  # of a step


def _lattice(times: np.ndarray) -> int | None:
    """The size of the even grid that holds every time, if there is one of sensible size."""
    distinct = np.unique(times)
    steps = round(np.ptp(distinct) / np.diff(distinct).min())
    position = (distinct - distinct[0]) / np.ptp(distinct) * steps
    on_grid = np.abs(position - position.round()).max() < _OFF_GRID
    return steps + 1 if on_grid and steps < _MAX_GRID else None


class _OnGrid(Latent):
    """A process that looks the same backward in time, so one rule extends it both ways."""

    order: int

    def __init__(self, name: str, frame: pd.DataFrame, knots: int | None) -> None:
        super().__init__(name, frame)
        times = self._numeric(frame)[:, 0]
        if len(np.unique(times)) < self.order + 3 or (knots is not None and knots < self.order + 3):
            raise ValueError(f"{self.usage} needs at least {self.order + 3} times or knots.")
        size = knots or _lattice(times) or _DEFAULT_KNOTS
        self._grid = np.linspace(times.min(), times.max(), size)
        self.points = pd.DataFrame({self.columns[0]: self._grid})
        self._fitted = self._locate(frame)
        self.cells = self._fitted[0]

    def _locate(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The grid point at or before each time, and the share of a step beyond it."""
        step = np.ptp(self._grid) / (len(self._grid) - 1)
        position = (self._numeric(frame)[:, 0] - self._grid[0]) / step
        position = np.where(
            np.abs(position - position.round()) < _OFF_GRID, position.round(), position
        )
        return np.floor(position).astype(int), position % 1

    @staticmethod
    def _interpolate(values: Array, index: np.ndarray, share: np.ndarray) -> Array:
        if not share.any():
            return values[..., index]
        return values[..., index] * (1 - share) + values[..., index + (share > 0)] * share

    def _register(self, values: Array) -> Array:
        pm.modelcontext(None).add_coord(self.dim, self._grid)
        return self._interpolate(pm.Deterministic(self.name, values, dims=self.dim), *self._fitted)

    @abstractmethod
    def _recursion(self, draws: Draws) -> tuple[list[Any], np.ndarray]:
        """Weights on the last values, latest first, and the innovations' standard deviation."""

    def _continue(self, path: np.ndarray, steps: int, draws: Draws, rng: Any) -> np.ndarray:
        if steps > _MAX_STEPS_AHEAD:
            raise ValueError(
                f"{self.columns[0]} in newdata is {steps} steps from the fitted times. Check its "
                "units."
            )
        weights, sd = self._recursion(draws)
        columns = list(path.T)
        for _ in range(steps):
            mean = sum(weight * columns[-1 - lag] for lag, weight in enumerate(weights))
            columns.append(mean + sd * rng.standard_normal(len(path)))
        return np.array(columns).T

    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Effect:
        index, share = self._locate(frame)
        before = max(0, -index.min())
        after = max(0, (index + (share > 0)).max() + 1 - len(self._grid))
        path = self._continue(draws[self.name], after, draws, self._rng(seed, "after"))
        path = self._continue(path[:, ::-1], before, draws, self._rng(seed, "before"))[:, ::-1]
        return lambda rows: self._interpolate(path, index[rows] + before, share[rows])


class RandomWalk(_OnGrid):
    """A walk that sums to zero, scaled so that its marginal sds have the geometric mean `sd`."""

    usage, order = "rw1(time) or rw1(time, knots=50)", 1

    def __init__(self, name: str, frame: pd.DataFrame, *, knots: int | None = None) -> None:
        super().__init__(name, frame, knots)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, float]:
        """The walk's independent modes, and the size of a step, at sd = 1.

        In this basis both the prior and the data's precision are nearly diagonal, which suits NUTS.
        """
        differences = np.diff(np.eye(len(self._grid)), self.order, axis=0)
        _, strengths, vectors = np.linalg.svd(differences, full_matrices=False)
        basis = (vectors.T / strengths)[:, ::-1]
        step = float(np.exp(-np.log((basis**2).sum(axis=1)).mean() / 2))
        return np.ascontiguousarray(basis * step), step

    @cached_property
    def _slow(self) -> np.ndarray:
        """The modes that are sampled as such: all of them, unless the walk is long."""
        basis = self._modes[0]
        if len(self._grid) <= _MAX_DENSE_MODES:
            return basis
        return np.ascontiguousarray(basis[:, :_SLOW_MODES])

    def information_on_effects(self, information: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, information, len(self._grid)) @ self._slow**2

    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        basis, step = self._modes
        slow, size = self._slow, len(self._grid)
        on_modes = self.information_on_effects(information)
        weights = normal_effects(f"{self.name}_weights", sd, on_modes)
        pm.Deterministic(f"{self.name}_z", weights / sd)
        path = pt.dot(slow, weights)
        if slow is not basis:
            # The fast modes, exactly and in linear time: a plain walk with its slow part taken out.
            fast = pm.Normal(f"{self.name}_steps", shape=size)
            for _ in range(self.order):
                fast = fast.cumsum()
            taken = np.linalg.qr(np.c_[np.vander(np.linspace(-1, 1, size), self.order), slow])[0]
            path = path + sd * step * (fast - pt.dot(taken, pt.dot(fast, taken)))
        return self._register(path)

    def _recursion(self, draws: Draws) -> tuple[list[Any], np.ndarray]:
        return [[1], [2, -1]][self.order - 1], draws[f"{self.name}_sd"] * self._modes[1]


class SmoothWalk(RandomWalk):
    """The same in second differences, with no linear part."""

    usage, order = "rw2(time) or rw2(time, knots=50)", 2


def _durbin_levinson(partials: list[Array]) -> tuple[list[Array], Array, list[Array]]:
    """AR weights, innovation variance and autocorrelations, at a marginal variance of 1."""
    weights: list[Array] = []
    variance, correlations = 1.0, [1.0]
    for partial in partials:
        explained = sum(w * c for w, c in zip(weights, correlations[:0:-1], strict=True))
        correlations.append(explained + partial * variance)
        weights = [w - partial * v for w, v in zip(weights, weights[::-1], strict=True)] + [partial]
        variance = variance * (1 - partial**2)
    return weights, variance, correlations


class Autoregression(_OnGrid):
    """A stationary AR(p), set by its marginal sd and its partial autocorrelations."""

    usage = "ar(time), ar(time, order) or ar(time, order, centered=True)"

    def __init__(
        self, name: str, frame: pd.DataFrame, order: int = 1, *, centered: bool | None = None
    ) -> None:
        if order not in range(1, 11):
            raise ValueError(f"The order of an ar term is {order!r}, but it must be 1 to 10.")
        self.order, self._centered = int(order), centered
        super().__init__(name, frame, None)
        self.hyperparameters += [f"{name}_pacf{lag + 1}" for lag in range(self.order)]

    def _locate(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        index, share = super()._locate(frame)
        if share.any():
            raise ValueError(
                f"An ar term needs {self.columns[0]} in equal steps, fewer than {_MAX_GRID} of "
                "them (gaps are fine). Round the times, or use rw1."
            )
        return index, share

    def _inputs(self, book: PriorBook, sd: Array) -> list[Array]:
        """The weights, the innovations' sd, and the covariance of the first values."""
        partials = [
            book.make(name, pm.Uniform.dist(-1, 1), (-1, 1)) for name in self.hyperparameters[1:]
        ]
        weights, variance, correlations = _durbin_levinson(partials)
        lags = np.abs(np.subtract.outer(range(self.order), range(self.order)))
        covariance = sd**2 * pt.stack(correlations).astype("float64")[lags]
        return [pt.stack(weights), sd * pt.sqrt(variance), covariance]

    def _process(self, weights: Array, innovation: Array, covariance: Array) -> Array:
        start = pm.MvNormal.dist(np.zeros(self.order), covariance)
        return pm.AR.dist(
            weights, innovation, init_dist=start, ar_order=self.order, shape=len(self._grid)
        )

    def build(self, book: PriorBook, sd: Array, information: np.ndarray) -> Array:
        if self._centered:
            return self.build_centred(book, sd, 0.0, 0.0)
        # Sampled at unit variance, so that an effect near zero makes no funnel.
        standard = self._process(*self._inputs(book, 1.0))
        return self._register(sd * pm.modelcontext(None).register_rv(standard, f"{self.name}_z"))

    def wants_centring(self, residuals: np.ndarray, alone: bool) -> bool:
        if self._centered is not None:
            return self._centered
        cells = self.cells
        series = pd.Series(cell_means(residuals, cells, len(self._grid))[np.unique(cells)])
        # Slow changes may belong to another term, so only the faster memory counts.
        slow = series.rolling(len(series) // 10 + 3, center=True, min_periods=1).median()
        ranks = (series - slow).rank()
        return bool(ranks.nunique() > 20 and ranks.autocorr() > max(0.15, 5 / np.sqrt(len(ranks))))

    def build_centred(self, book: PriorBook, sd: Array, centre: Array, others: Array) -> Array:
        rest = centre + cell_means(pt.as_tensor(others), self.cells, len(self._grid))
        total = pm.CustomDist(
            f"{self.name}_total",
            rest,
            *self._inputs(book, sd),
            dist=lambda rest, *inputs: rest + self._process(*inputs[:3]),
            logp=lambda value, rest, *inputs: pm.logp(self._process(*inputs), value - rest),
            support_point=lambda rv, size, rest, *inputs: rest,
            signature="(t),(p),(),(p,p)->(t)",
        )
        return self._register(total - rest)

    def _recursion(self, draws: Draws) -> tuple[list[Any], np.ndarray]:
        sd, *partials = (draws[name] for name in self.hyperparameters)
        weights, variance, _ = _durbin_levinson(partials)
        return weights, sd * np.sqrt(variance)
