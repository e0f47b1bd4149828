"""`Quantile`: a threshold that a given share of the values stays below."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy import optimize, special

from pymc_extremes.model.design import Design
from pymc_extremes.model.formula import parse, split, term_of
from pymc_extremes.records.extraction.cuts import Cut, Rule, quantile_of
from pymc_extremes.splines import Spline

_FEWEST_BEYOND = 30  # values, to shape a curve
_WINDOW = 0.25  # of the tail's probability, either side of the quantile, to estimate the density
_ROUNDED = 0.1  # of that window: the width over which the loss's corner is rounded
_MOST_ROUNDS, _SETTLED = (
    20,
    0.05,
)  # of choosing the smoothness, and the change in log sd that ends it


class Basis:
    """The columns of a formula: a constant, the ordinary terms, then a block for each smooth."""

    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        terms = parse(formula)
        self._design, self._smooths = Design(terms.fixed, frame), []
        for call in terms.latent:
            if (
                call.kind != "s"
                or len(call.arguments) != 1
                or call.options.keys() - {"k", "period"}
            ):
                raise ValueError(
                    "A threshold's formula takes ordinary terms, and smooths written as s(x), "
                    "s(x, k=15) or s(x, period=365.25). Each site gets a curve of its own."
                )
            design = Design([term_of(call.arguments[0])], frame)
            spline = Spline.over(design.matrix[:, 0], **call.options)
            self._smooths.append((design, spline, spline.modes(design.matrix[:, 0])[0]))
        sizes = [1 + len(self._design.names), *(modes.shape[1] for *_, modes in self._smooths)]
        self.blocks = np.repeat(np.arange(len(sizes)), sizes)  # 0 for the unpenalised columns

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        columns = [np.ones((len(frame), 1)), self._design.centred(frame) / self._design.widths]
        for design, spline, modes in self._smooths:
            columns.append(spline.basis(design.centred(frame)[:, 0] + design.centres[0]) @ modes)
        return np.hstack(columns)


def continued(formula: str, curve: pd.Series, frame: pd.DataFrame) -> np.ndarray:
    """A fitted curve at other covariates. Its values lie in the basis, so they give it back."""
    fitted = curve.index.to_frame(index=False)
    basis = Basis(formula, fitted)
    return basis.at(frame[list(fitted)]) @ np.linalg.lstsq(basis.at(fitted), curve.to_numpy())[0]


def _regression(
    y: np.ndarray, tau: float, matrix: np.ndarray, rows: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """The coefficients of a penalised quantile curve; each value has one of the matrix's `rows`.

    Scaled by the density at the quantile, the loss is a log-likelihood in large samples. That lets
    each smooth's sd be set by Fellner and Schall's update, as it would be in a GAM.
    """
    counts, half = np.bincount(rows), _WINDOW * min(tau, 1 - tau)
    gram = matrix.T @ (counts[:, None] * matrix)
    beta = np.linalg.lstsq(gram, matrix.T @ np.bincount(rows, y))[0]
    beta[0] += np.quantile(y - (matrix @ beta)[rows], tau)
    sds = np.ones(blocks.max() + 1)
    for _ in range(_MOST_ROUNDS):
        window = max(np.ptp(np.quantile(y - (matrix @ beta)[rows], [tau - half, tau + half])), 1e-3)
        density, width = 2 * half / window, _ROUNDED * window
        weight, precision = density / (tau * (1 - tau)), (blocks > 0) / sds[blocks] ** 2

        def loss(
            b: np.ndarray,
            weight: float = weight,
            width: float = width,
            ridge: np.ndarray = precision,
        ) -> tuple[float, np.ndarray]:
            left = (y - (matrix @ b)[rows]) / width
            value = width * (tau * left + np.logaddexp(0, -left)).sum()
            slope = matrix.T @ np.bincount(rows, special.expit(-left) - tau)
            return weight * value + ridge @ b**2 / 2, weight * slope + ridge * b

        information = weight * density * gram
        covariance = np.linalg.pinv(information + np.diag(precision), hermitian=True)
        start = {"hess_inv0": (covariance + covariance.T) / 2 + 1e-12 * np.eye(len(beta))}
        beta = optimize.minimize(loss, beta, jac=True, method="BFGS", tol=1e-2, options=start).x
        freedom = np.bincount(blocks, np.diag(covariance @ information))
        before, sds = sds, np.sqrt(np.bincount(blocks, beta**2) / freedom).clip(1e-4)
        if np.abs(np.log(sds / before)).max() < _SETTLED:
            break
    return beta


@dataclass(frozen=True)
class Quantile(Rule):
    """A threshold that a given share of the values stays below.

    It is found once for each series or grid cell, and then held fixed.

    Parameters
    ----------
    probability : float
        Such as 0.98; or for minima, 0.02.
    formula : str, optional
        Terms for a curve in place of one number. It can use ``year``, ``month``, ``season``,
        ``day_of_year`` and the other columns of the data.

    Examples
    --------
    >>> days = pd.date_range("1991", "2020-12-31")
    >>> normal = 15 - 10 * np.cos(2 * np.pi * days.day_of_year / 365.25)
    >>> heat = pd.Series(normal + np.random.default_rng(1).normal(size=len(days)), days)
    >>> seasonal = pe.Quantile(0.98, "~ s(day_of_year, period=365.25)")
    >>> pe.peaks_over_threshold(heat, seasonal).threshold[[1, 183]].round().tolist()
    [7.0, 27.0]
    """

    probability: float
    formula: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.probability, Real) or not 0 < self.probability < 1:
            raise ValueError(
                f"A quantile's probability is {self.probability!r}, but it must lie between 0 and "
                "1, as 0.98 does."
            )
        object.__setattr__(self, "columns", parse(self._terms).columns)

    @property
    def _terms(self) -> str:
        left, right = split(self.formula)
        return right if left is None or "~" in str(self.formula) else str(self.formula)

    def cut(self, values: np.ndarray, frame: pd.DataFrame, sign: int) -> Cut:
        """The threshold of one series, as extraction asks for it."""
        level, tau = quantile_of(values, self.probability, sign), self.probability
        if not self.columns:
            return Cut(level)
        for name in (name for name, cells in frame.items() if cells.hasnans):
            raise ValueError(f"The threshold needs {name} wherever the series has a value.")
        if (beyond := len(values) * min(tau, 1 - tau)) < _FEWEST_BEYOND or not np.ptp(values):
            raise ValueError(
                f"About {beyond:.0f} values lie beyond the quantile, and a curve needs "
                f"{_FEWEST_BEYOND} that differ. Use a milder probability, or no formula."
            )
        groups = frame.groupby(list(frame), observed=True)
        index, rows = groups.size().index, groups.ngroup().to_numpy()
        keys, spread = index.to_frame(index=False), values.std()
        basis = Basis(self._terms, keys)
        matrix = basis.at(keys)
        beta = _regression((values - level) / spread, tau, matrix, rows, basis.blocks)
        curve = level + spread * matrix @ beta
        return Cut(curve[rows], pd.Series(curve, index), self._terms)
