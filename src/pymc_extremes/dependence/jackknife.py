"""Widen posterior draws by what dependence within clusters adds to their variance.

A row's influence on a quantity is their covariance over the posterior, that of the quantity with
the row's log-likelihood. Influences that are summed within clusters before they are squared give
the variance with dependence, and those squared singly give it without. The draws are stretched
to add the difference. It needs no refit, and holds for latent terms as for slopes.

With 50 clusters that estimate is itself rough, and too small more often than too large, since one
stormy year can carry a tail. Three corrections follow from that. Their constants were chosen by
coverage on simulated networks; benchmarks/clusters.py measures it on other records.
"""

from collections.abc import Iterable

import numpy as np

_MARGIN = 0.2  # the share by which the added variance is raised
_POOLING = 0.25  # of the way, a small factor moves toward the mean factor of the scalar parameters
_FEWEST_DEGREES = 4.0  # of the Student-t tails that stand for the estimate's own error
_FEWEST_BEHIND = 5.0  # clusters that must inform a coordinate before it is narrowed
_LEAST_VARIANCE = 0.05  # of the unadjusted one; the estimate can fall below zero
_DECIDED_BY_DATA = 0.5  # the data's share of a coordinate, from which it gets those tails in full


def _power(matrix: np.ndarray, exponent: float, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor) ** exponent) @ vectors.T


def _by_cluster(values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    totals = np.zeros((clusters.max() + 1, values.shape[1]))
    np.add.at(totals, clusters, values)
    return totals


def widen(
    x: np.ndarray,
    log_likelihood: Iterable[np.ndarray],
    clusters: np.ndarray,
    scalar: np.ndarray,
    time: np.ndarray | None = None,
) -> np.ndarray:
    """Return the adjusted draws.

    Parameters
    ----------
    x : ndarray
        Unbounded draws, as (draw, coordinate).
    log_likelihood : iterable of ndarray
        That of the rows, in order, in pieces of (draw, row).
    clusters : ndarray
        Each row's cluster, counted from 0.
    scalar : ndarray
        Which coordinates are parameters of their own, and no element of an effect.
    time : ndarray, optional
        If the number of rows is random too: each cluster's further term, as (draw, cluster).
    """
    # The symmetric root keeps each standard coordinate close to its own parameter.
    centre, sd = x.mean(axis=0), x.std(axis=0)
    standard = (x - centre) / sd
    correlation = standard.T @ standard / len(x)
    u = standard @ _power(correlation, -0.5, 1e-14)

    rows = np.vstack([(piece - piece.mean(axis=0)).T @ u / len(x) for piece in log_likelihood])
    if time is None:
        rows -= rows.mean(axis=0)
        whole = _by_cluster(rows, clusters)
    else:  # a Poisson sum varies by its terms' squares, and not by their scatter
        whole = (time - time.mean(axis=0)).T @ u / len(x)
        np.add.at(whole, clusters, rows)
    count = len(whole)
    added = whole.T @ whole * count / (count - 1) - rows.T @ rows
    # An effect of one cluster's own is fitted to that cluster, whose influences then cancel.
    shares = _by_cluster(rows**2, clusters)
    behind = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    judged = (behind >= _FEWEST_BEHIND) | (np.diag(added) > 0)
    added *= np.outer(judged, judged)
    u = u @ _power(np.eye(len(added)) + added, 0.5, _LEAST_VARIANCE)

    factor = u.var(axis=0)
    u /= np.sqrt(factor)
    # Satterthwaite's degrees of freedom, and the first term of Student's quantile in the normal's.
    kurtosis = (whole**4).sum(axis=0) / (whole**2).sum(axis=0) ** 2 - 1 / count
    degrees = np.clip(2 / np.maximum(kurtosis, 1e-9), _FEWEST_DEGREES, max(count, _FEWEST_DEGREES))
    # What the prior decides, as it does a GGEV's delta, has no such error, and must not be carried
    # beyond that prior. The squared influences sum to the share that the data decide.
    informed = judged * np.minimum(shares.sum(axis=0) / _DECIDED_BY_DATA, 1) ** 2
    # A skewed posterior has draws far out already, which are left with the stretch at 3 sd.
    u *= 1 + informed * (1 + np.minimum(u**2, 9)) / (4 * degrees)
    pooled = scalar & judged
    typical = factor[pooled].mean() if pooled.any() else 0.0
    raised = _MARGIN * np.maximum(factor - 1, 0) + _POOLING * scalar * informed * (
        typical - factor
    ).clip(0)
    u *= np.sqrt(factor + raised)
    return centre + sd * (u @ _power(correlation, 0.5, 1e-14))
