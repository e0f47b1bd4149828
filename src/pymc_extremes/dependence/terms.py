"""A likelihood as terms that would be independent without clusters."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.posterior.draws import Posterior


def row_terms(posterior: Posterior) -> Iterator[np.ndarray]:
    """Each value's term, in pieces of (draw, row). That of a peak includes its arrival."""
    for piece, law in posterior.observed_laws():
        terms = posterior.scheme.log_likelihood(law, posterior.observations, piece)
        yield terms + posterior.arrivals.log_rates(piece) if posterior.arrivals else terms


def time_terms(posterior: Posterior) -> np.ndarray | None:
    """For peaks, what each cluster has beside those, as (draw, cluster)."""
    if posterior.arrivals is None:
        return None
    terms = posterior.arrivals.by_cluster()
    return np.broadcast_to(terms, (posterior.size, terms.shape[1]))


def cluster_totals(posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each whole cluster, as (draw, cluster)."""
    codes, labels = posterior.observations.clusters()
    time = time_terms(posterior)
    totals = np.zeros((posterior.size, len(labels))) if time is None else time.copy()
    np.add.at(totals.T, codes, np.hstack(list(row_terms(posterior))).T)
    return totals
