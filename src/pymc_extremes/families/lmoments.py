"""L-moments of samples and of laws, as plain arrays."""

import numpy as np

from pymc_extremes.families.base import Family
from pymc_extremes.families.quadrature import expectation

FEWEST = 4  # values that define an L-kurtosis
# The shifted Legendre polynomials by rising power: they turn weighted moments into L-moments.
_LEGENDRE = np.array([[1, 0, 0, 0], [-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])


def of_samples(samples: np.ndarray) -> np.ndarray:
    """The unbiased l1, l2, t3 and t4 of samples along the last axis, which NaN pads; first axis.

    Unlike SciPy's, it takes thousands of samples of unequal length in one pass.
    """
    ordered, count = np.sort(samples), np.sum(~np.isnan(samples), axis=-1, keepdims=True)
    least = ordered[..., :1]  # taken off, so that a large mean costs no digits
    terms, below, weighted = np.nan_to_num(ordered - least), np.arange(samples.shape[-1]), []
    with np.errstate(all="ignore"):
        for order in range(4):
            weighted.append(np.where(count > order, terms.sum(-1, keepdims=True) / count, np.nan))
            terms = terms * ((below - order) / (count - order - 1))
        l1, l2, l3, l4 = (
            sum(c * b for c, b in zip(row, weighted, strict=True) if c) for row in _LEGENDRE
        )
        return np.array([l1 + least, l2, l3 / l2, l4 / l2])[..., 0]


def ratios_of_law(family: Family, shape: float) -> tuple[float, float]:
    """A law's L-skewness and L-kurtosis."""
    l2, l3, l4 = (
        expectation(
            lambda p, q, row=row: family.quantile_z(p, q, np.float64(shape)) * np.polyval(row, p),  # type: ignore[misc]
            [0.0, 1.0],
        )
        for row in _LEGENDRE[1:, ::-1]
    )
    return l3 / l2, l4 / l2


def discordancy(ratios: np.ndarray) -> np.ndarray:
    """Hosking and Wallis's D of each site, from its three ratios as (site, ratio)."""
    apart = ratios - ratios.mean(axis=0)
    return len(ratios) / 3 * np.sum(apart @ np.linalg.pinv(apart.T @ apart) * apart, axis=1)
