"""Each observation as the others predict it: by reweighting the draws, or by a refit.

Weighting draws by 1/likelihood takes an observation out of the posterior, but only where the
posterior has draws. It has none in which the observation is impossible, and few in which it is
very unlikely, so the weights fail for the very values that matter most.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from pymc_extremes.checks.refit import Fitted, NoRefit
from pymc_extremes.families import Family
from pymc_extremes.families.law import Law
from pymc_extremes.limits import check_size
from pymc_extremes.ops.math import Array
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import log_likelihood_pieces, tail_probabilities_at

FEWEST_DRAWS = 1000  # to which the draws of a long record are thinned
HIGH_K = 0.7  # of the weights' Pareto tail, above which their mean cannot be had (Vehtari et al.)
_MODEST_WEIGHT = 5.0  # times the mean; if none is larger, the shape of their tail is of no account
# A value's mean distance from the end of the support, in standard deviations. A normal law that is
# cut off so close has lost an eighth of its mass.
_NEAR_THE_END = 1.7
_MOST_REFITS = 20  # of the worst; a model with more such terms is too loose to be scored this way


@dataclass
class LeftOut:
    """An entry for each row, or each cluster, and then for each year's count of peaks."""

    labels: list[Any]
    elpd: np.ndarray  # the log-density, given all the others
    within: np.ndarray  # the same, given all
    pareto_k: np.ndarray  # 0 where the weights are modest, or a refit has replaced them
    tails: np.ndarray | None  # of rows: the chances of a less and a more extreme value
    total: np.ndarray  # the whole log-likelihood of each draw that was used
    refitted: list[int] = field(default_factory=list)
    unreliable: list[int] = field(default_factory=list)
    reason: str = ""  # why those were not refitted

    def named(self, entries: list[int], most: int | None = None) -> str:
        names = [str(self.labels[i]) for i in sorted(entries[:most])]
        return ", ".join(names) + f" and {len(entries) - len(names)} more" * (
            len(names) < len(entries)
        )


def _terms(posterior: Posterior, groups: np.ndarray | None) -> Iterator[tuple[np.ndarray, Any]]:
    """The log-likelihood of what is left out at a time, in pieces of (draw, term).

    A piece of single rows comes with its slice and its law.
    """
    if groups is None:
        for piece, law in posterior.observed_laws():
            yield posterior.log_likelihood(law, piece), (piece, law)
    else:
        count = int(groups.max()) + 1
        check_size(count * posterior.size, "The clusters' scores", "Use fewer draws.")
        totals = np.zeros((count, posterior.size))
        for piece, terms in log_likelihood_pieces(posterior):
            np.add.at(totals, groups[piece], terms.T)
        yield totals.T, None
    if counts := posterior.counts():
        yield counts.log_likelihood(), None


def _split(posterior: Posterior, groups: np.ndarray | None, entry: int) -> np.ndarray:
    """The log-likelihood of all the other entries, and of one, as (2, draw)."""
    both = np.zeros((2, posterior.size))
    for terms, _ in _terms(posterior, groups):
        chosen = np.arange(terms.shape[1]) == entry
        both += terms[:, ~chosen].sum(axis=1), terms[:, chosen].sum(axis=1)
        entry -= terms.shape[1]
    return both


def whole_log_likelihood(posterior: Posterior) -> np.ndarray:
    """Of each draw."""
    return _split(posterior, None, -1)[0]


def _is_near_the_end(law: Law, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Whether the draws press against the end of the support that a value imposes.

    With xi below -0.4 the density falls so slowly there that the weights look harmless.
    """
    if not (isinstance(law.family, Family) and law.family.has_wall):
        return np.zeros(len(values), bool)
    mu, sigma, shape = law.values[:3]
    with np.errstate(all="ignore"):
        margin = sigma + law.family.wall_xi(shape) * (law.scale.forward(values) - mu)
        mean, square = (weights * margin).sum(axis=0), (weights * margin**2).sum(axis=0)
        return mean**2 < _NEAR_THE_END**2 * (square - mean**2)


def _by_weights(
    posterior: Posterior, groups: np.ndarray | None, place: Array
) -> tuple[LeftOut, np.ndarray]:
    """The estimates from the fit's own draws, and which of them fail."""
    from arviz_stats.base import array_stats

    record, parts, tails, total = posterior.observations, [], [], np.zeros(posterior.size)
    for terms, rows in _terms(posterior, groups):
        terms = np.broadcast_to(terms, (posterior.size, terms.shape[1]))
        with np.errstate(all="ignore"):
            weights, k = special.softmax(-terms, axis=0), np.zeros(terms.shape[1])
            for i in np.flatnonzero(weights.max(axis=0) * len(terms) > _MODEST_WEIGHT):
                try:
                    smoothed, k[i] = array_stats.psislw(np.array(terms[:, i]))
                except ValueError:  # too few distinct draws to show a tail
                    k[i] = np.inf
                    continue
                if k[i] > HIGH_K:
                    weights[:, i] = special.softmax(smoothed)
            top = terms.max(axis=0)
            likelihood = np.exp(terms - top)
            elpd = top + np.log((weights * likelihood).sum(axis=0))
            within = top + np.log(likelihood.mean(axis=0))
        fails, total = k > HIGH_K, total + terms.sum(axis=1)
        if rows is not None:
            piece, law = rows
            fails |= _is_near_the_end(law, record.largest[piece], weights)
            both = tail_probabilities_at(posterior, law, piece, place)
            tails.append([(weights * tail).sum(axis=0) for tail in both])
        parts.append([elpd, within, k, fails])
    elpd, within, k, fails = np.hstack(parts)
    return LeftOut([], elpd, within, k, np.hstack(tails) if tails else None, total), fails > 0


def _refit(
    fitted: Fitted, found: LeftOut, groups: np.ndarray | None, entry: int, place: Array
) -> None:
    """Replace one entry's estimates with those of a fit without it."""
    again = fitted.refit(lambda posterior: _split(posterior, groups, entry)[0])
    posterior, log_weights = again.posterior, again.log_weights
    with np.errstate(all="ignore"):
        term = _split(posterior, groups, entry)[1]
    whole = (log_weights + term)[fitted.weights_back(again, term) > 0]
    found.elpd[entry], found.pareto_k[entry] = special.logsumexp(whole), 0.0
    if found.tails is not None and entry < found.tails.shape[1]:
        piece, law = next(p for p in posterior.observed_laws() if entry < p[0].stop)
        both = np.array(tail_probabilities_at(posterior, law, piece, place))
        found.tails[:, entry] = both[..., entry - piece.start] @ np.exp(log_weights)


def _refuse_hidden_data(fitted: Fitted) -> None:
    if names := fitted.origin.data_potentials:
        raise NoRefit(f"a row cannot be taken out of the potential {names[0]}")
    if not fitted.model[0].covers_record:
        raise NoRefit("the record is no observed variable of the model")


def leave_one_out(
    fitted: Fitted,
    clusters: tuple[np.ndarray, list[Any]] | None = None,
    place: Array = 0.5,
    counts: bool = True,
) -> LeftOut:
    """Leave out each row in turn, or each of some `clusters`, given as codes and labels.

    A censored value is taken at a `place` from 0 to 1 within its bounds. With `counts`, each year's
    number of peaks is left out too.
    """
    posterior = fitted.posterior.thinned(FEWEST_DRAWS)
    groups, labels = clusters or (None, list(posterior.observations.labels))
    found, fails = _by_weights(posterior, groups, place)
    # A single count has no neighbour to be predicted from, and every model fits it alike.
    years = len(fails) - len(labels)
    found.labels = labels + [
        f"the number of peaks in year {i + 1}" for i in range(years * (counts and years > 1))
    ]
    kept = len(found.labels)
    found.elpd, found.within, found.pareto_k = (
        found.elpd[:kept],
        found.within[:kept],
        found.pareto_k[:kept],
    )
    worst_first = sorted(np.flatnonzero(fails[:kept]).tolist(), key=lambda i: -found.pareto_k[i])
    for rank, entry in enumerate(worst_first):
        try:
            if rank >= _MOST_REFITS:
                raise NoRefit(f"at most {_MOST_REFITS} are refitted")
            _refuse_hidden_data(fitted)
            _refit(fitted, found, groups, entry, place)
            found.refitted.append(entry)
        except NoRefit as reason:
            found.unreliable.append(entry)
            found.reason = found.reason or str(reason)
    return found
