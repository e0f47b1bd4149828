"""Two ways to factorise the effects' precision for many priors, each far cheaper than Cholesky's.

Each takes rows of the prior's diagonal precision, and gives a root R of the covariance, R R', as a
few arrays. `pull` applies R' and `push` applies R, to arrays of (row, any, effect).
"""

import numpy as np
from scipy.linalg import lapack

type Root = tuple[np.ndarray, ...]

# Directions are dropped while the data's information on them, in units of the prior's, adds up to
# less than this.
_UNSEEN = 0.05


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As one product, where NumPy would make one for each row."""
    flat = stack.reshape(len(stack) * stack.shape[1], len(matrix))
    return (flat @ matrix).reshape(*stack.shape[:2], matrix.shape[1])


def cholesky(matrices: np.ndarray) -> np.ndarray:
    """The lower factor of each matrix, in place; NaN where there is none."""
    for matrix in matrices if matrices.size else ():
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        matrix.T[...] = np.nan if failed else factor
    return matrices


def inverse(triangles: np.ndarray) -> np.ndarray:
    """The inverse of each lower triangle, in place."""
    for triangle in triangles if triangles.size else ():
        triangle.T[...] = lapack.dtrtri(triangle.T, overwrite_c=True)[0]
    return triangles


def log_determinant(triangles: np.ndarray) -> np.ndarray:
    return np.log(triangles.diagonal(axis1=1, axis2=2)).sum(axis=1)


class SharedSd:
    """Effects with one sd. Their prior is the same along any axes, so also the curvature's own."""

    def __init__(self, curvature: np.ndarray) -> None:
        values, self._axes = np.linalg.eigh(curvature)
        self._values = np.maximum(values, 0)

    def root(self, precision: np.ndarray) -> tuple[Root, np.ndarray]:
        """The root, and the logarithm of its determinant."""
        sds = (self._values + precision) ** -0.5
        return (sds[:, None],), np.log(sds).sum(axis=1)

    def pull(self, root: Root, slopes: np.ndarray) -> np.ndarray:
        return _times(slopes, self._axes) * root[0]

    def push(self, root: Root, u: np.ndarray) -> np.ndarray:
        return _times(u * root[0], self._axes.T)


class FewSeen:
    """Effects of which the data see only a few sums, as with a surface over a few places.

    With the curvature G G', the prior sds S, A = S G and L L' = I + A'A, the root is
    S (I - A (L')⁻¹ (L + I)⁻¹ A'), as in a square-root Kalman filter.
    """

    def __init__(self, curvature: np.ndarray, sds: np.ndarray) -> None:
        values, axes = np.linalg.eigh(curvature * np.outer(sds, sds))
        kept = np.maximum(values, 0).cumsum() > _UNSEEN
        self.rank, self._sds, self._axes = int(kept.sum()), sds, axes[:, kept]
        self._loadings = np.ascontiguousarray(self._axes * np.sqrt(values[kept]) / sds[:, None])

    def seen(self, slopes: np.ndarray) -> np.ndarray:
        """Rows of slopes, without their parts along the dropped directions."""
        return (slopes * self._sds) @ self._axes @ self._axes.T / self._sds

    def root(self, precision: np.ndarray) -> tuple[Root, np.ndarray]:
        """The root, and the logarithm of its determinant."""
        sds, same = precision**-0.5, np.eye(self.rank)
        scaled = (self._loadings * own[:, None] for own in sds)
        factor = cholesky(np.array([same + a.T @ a for a in scaled]))
        log_volume = np.log(sds).sum(axis=1) - log_determinant(factor)
        return (sds[:, None], inverse(factor + same), inverse(factor)), log_volume

    def pull(self, root: Root, slopes: np.ndarray) -> np.ndarray:
        sds, shifted, plain = root
        sums = _times(slopes * sds**2, self._loadings) @ plain.mT @ shifted
        return sds * (slopes - _times(sums, self._loadings.T))

    def push(self, root: Root, u: np.ndarray) -> np.ndarray:
        sds, shifted, plain = root
        sums = _times(u * sds, self._loadings) @ shifted.mT @ plain
        return sds * (u - sds * _times(sums, self._loadings.T))
