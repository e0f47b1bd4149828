"""Rank fits to the same data."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.idata.forms import untied
from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat
from pymc_extremes.limits import check_size, working
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import log_likelihood_pieces
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes.base import Counts

_FEWEST_DRAWS = 1000


def _counts(posterior: Posterior) -> Counts | None:
    # A single count has no neighbour to be predicted from, and every model fits it alike.
    counts = posterior.counts()
    return counts if counts and len(counts.observed) > 1 else None


def _same_data(first: Posterior, second: Posterior) -> bool:
    names = ["lower", "upper", "sign", "threshold"]
    if _counts(first) or _counts(second):
        names += ["years", "span"]
    a, b = first.observations, second.observations
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in names)


def _shared_clusters(posteriors: Mapping[str, Posterior]) -> Observations | None:
    """The record whose clusters are to be left out whole, if any fit has clusters."""
    records = [p.observations for p in posteriors.values() if p.observations.cluster is not None]
    if any(not np.array_equal(r.cluster, records[0].cluster) for r in records):  # type: ignore[arg-type]
        raise ValueError("The fits have different clusters. Give them all the same cluster=.")
    return records[0] if records else None


def _terms(
    posterior: Posterior, clustered: Observations | None
) -> Iterator[tuple[np.ndarray, Any]]:
    """The log-likelihood of what is left out at a time, in pieces of (draw, term) with names."""
    pieces = log_likelihood_pieces(posterior)
    if clustered is None:
        yield from ((terms, posterior.observations.labels[piece]) for piece, terms in pieces)
    else:
        codes, labels = clustered.clusters()
        check_size(len(labels) * posterior.size, "The clusters' scores", "Use fewer draws.")
        totals = np.zeros((len(labels), posterior.size))
        for piece, terms in pieces:
            np.add.at(totals, codes[piece], terms.T)
        yield totals.T, [f"{clustered.cluster_name} {label}" for label in labels]
    if counts := _counts(posterior):
        years = range(1, len(counts.observed) + 1)
        yield counts.log_likelihood(), [f"the number of peaks in year {i}" for i in years]


def _totals(posterior: Posterior) -> tuple[np.ndarray, float]:
    """The whole log-likelihood of each draw, and at the mean parameters."""
    record, scheme = posterior.observations, posterior.scheme
    total, at_mean = np.zeros(posterior.size), 0.0
    for piece, law in posterior.observed_laws():
        means = tuple(np.atleast_2d(v).mean(axis=0, keepdims=True) for v in law.values)
        total += scheme.log_likelihood(law, record, piece).sum(axis=1)
        at_mean += scheme.log_likelihood(replace(law, values=means), record, piece).sum()
    if counts := _counts(posterior):
        total += counts.log_likelihood().sum(axis=1)
        at_mean += Counts(counts.observed, counts.expected.mean(axis=0)).log_likelihood().sum()
    return total, float(at_mean)


def _criteria(total: np.ndarray, at_mean: float, parameters: float, n: int) -> dict[str, float]:
    deviance = -2 * total
    effective = deviance.mean() + 2 * at_mean
    # The mean of a curved posterior can fit worse than its draws, or lie outside the support.
    effective = effective if effective > 0 else deviance.var() / 2
    return {
        "dic": deviance.mean() + effective,
        "p_dic": effective,
        "bic": deviance.min() + parameters * np.log(n),
    }


def _loo(
    posterior: Posterior, clustered: Observations | None, total: np.ndarray
) -> tuple[Any, str]:
    """ArviZ's score, made in pieces so that memory stays flat, and the terms that it doubts."""
    import arviz_stats

    efficiency = ess_and_r_hat(total.reshape(1, *posterior.shape))[0][0] / len(total)
    scores, high = [], []
    for terms, labels in _terms(posterior, clustered):
        values = untied(terms.reshape(*posterior.shape, -1))
        group = xr.Dataset({"y": (("chain", "draw", "term"), values)})
        tree = xr.DataTree.from_dict({"log_likelihood": group})
        score = arviz_stats.loo(tree, pointwise=True, reff=efficiency)
        scores.append(replace(score, log_weights=None))
        high += [labels[i] for i in np.flatnonzero(score.pareto_k.values > score.good_k)]
    each = xr.concat([score.elpd_i for score in scores], "term")
    whole = replace(
        scores[0],
        elpd=float(each.sum()),
        se=float(np.sqrt(each.size * each.var())),
        p=sum(score.p for score in scores),
        n_data_points=each.size,
        warning=bool(high),
        elpd_i=each,
        pareto_k=xr.concat([score.pareto_k for score in scores], "term"),
    )
    return whole, ", ".join(map(str, high))


def compare(posteriors: Mapping[str, Posterior], parameters: Mapping[str, float]) -> pd.DataFrame:
    """ArviZ's PSIS-LOO table, with DIC, BIC and the observations that LOO cannot be trusted on."""
    import arviz_stats

    for name in (name for name, posterior in posteriors.items() if posterior.latent is not None):
        raise ValueError(
            f"The law of {name!r} is that of latent values, which are not data to score it on. Use "
            "arviz.compare on each fit's idata, whose log-likelihood is that of the measurements."
        )
    (first, reference), *others = posteriors.items()
    for name, posterior in others:
        if not _same_data(reference, posterior):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data "
                f"({len(reference.observations.lower)} and {len(posterior.observations.lower)} "
                "rows), so their scores cannot be compared. Fit both to the same values in the "
                "same order; a missing covariate drops rows."
            )
    scores, extras, clustered = {}, {}, _shared_clusters(posteriors)
    with warnings.catch_warnings(), working("Comparing the fits") as done:
        # It is given again below, with the observations named.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        # A piece may have one term, which ArviZ takes for a likelihood that was summed by mistake.
        warnings.filterwarnings("ignore", "The point-wise LOO is the same")
        for name, whole in posteriors.items():
            posterior = whole.thinned(_FEWEST_DRAWS)
            total, at_mean = _totals(posterior)
            scores[name], high = _loo(posterior, clustered, total)
            criteria = _criteria(total, at_mean, parameters[name], len(whole.observations.lower))
            extras[name] = {**criteria, "high_pareto_k": high}
            done.append(len(scores) / len(posteriors))
        table = arviz_stats.compare(scores, round_to="none")
    if doubts := [f"{k}: {v['high_pareto_k']}" for k, v in extras.items() if v["high_pareto_k"]]:
        warn(
            f"Pareto k is too high for these observations, which sway their fit so much that its "
            f"leave-one-out score is too kind: {'; '.join(doubts)}. Treat close ranks as ties.",
            ConvergenceWarning,
        )
    return table.join(pd.DataFrame.from_dict(extras, orient="index"))
