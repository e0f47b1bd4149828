"""PyMC's ordinary laws, which serve as the bulk below a tail, through SciPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.families.composite import Composite

# By the name of PyMC's random variable: SciPy's law, and its arguments from the variable's own.
ORDINARY: dict[str, tuple[str, Callable[..., tuple[Any, ...]]]] = {
    "beta": ("beta", lambda a, b: (a, b)),
    "exponential": ("expon", lambda scale: (0, scale)),
    "gamma": ("gamma", lambda shape, scale: (shape, 0, scale)),
    "gumbel": ("gumbel_r", lambda mu, scale: (mu, scale)),
    "halfnormal": ("halfnorm", lambda mu, sigma: (mu, sigma)),
    "invgamma": ("invgamma", lambda shape, scale: (shape, 0, scale)),
    "logistic": ("logistic", lambda mu, scale: (mu, scale)),
    "lognormal": ("lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "normal": ("norm", lambda mu, sigma: (mu, sigma)),
    "pareto": ("pareto", lambda shape, least: (shape, 0, least)),
    "t": ("t", lambda nu, mu, sigma: (nu, mu, sigma)),
    "uniform": ("uniform", lambda lower, upper: (lower, upper - lower)),
    "weibull": ("weibull_min", lambda shape, scale: (shape, 0, scale)),
}
PREFIX = "pm_"  # of their names in a saved fit


@dataclass(frozen=True)
class Ordinary(Composite):
    """A law of the table above."""

    key: str = "normal"

    @property
    def name(self) -> str:
        return PREFIX + self.key

    @property
    def label(self) -> str:
        return self.key

    @property
    def own(self) -> tuple[str, ...]:
        return ORDINARY[self.key][1].__code__.co_varnames

    @property
    def requirements(self) -> str:
        return f"a valid {self.key} law"

    def _call(self, method: str, x: Any, values: tuple[np.ndarray, ...]) -> np.ndarray:
        from scipy import stats

        name, arguments = ORDINARY[self.key]
        return getattr(getattr(stats, name), method)(x, *arguments(*values))

    def is_valid(self, *values: np.ndarray) -> np.ndarray:
        return np.isfinite(self._call("ppf", 0.5, values))

    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self._call("logpdf", y, values)

    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self._call("logcdf", y, values)

    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self._call("logsf", y, values)

    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return np.where(p < q, self._call("ppf", p, values), self._call("isf", q, values))
