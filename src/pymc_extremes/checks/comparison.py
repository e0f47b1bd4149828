"""Rank fits to the same data."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.idata.forms import untied
from pymc_extremes.inference.diagnostics import ess_and_r_hat
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.schemes.base import Counts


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


def _pointwise(posterior: Posterior) -> tuple[np.ndarray, float, list[str]]:
    """The log-likelihood as (draw, term), its total at the mean parameters, and term names."""
    observations, at_mean = posterior.observations, 0.0
    terms, labels = predictive.log_likelihood(posterior), list(map(str, observations.labels))
    for piece, law in posterior.observed_laws():
        means = tuple(np.atleast_2d(v).mean(axis=0, keepdims=True) for v in law.values)
        mean = replace(law, values=means)
        at_mean += posterior.scheme.log_likelihood(mean, observations, piece).sum()
    if counts := _counts(posterior):
        terms = np.hstack([terms, counts.log_likelihood()])
        at_mean += Counts(counts.observed, counts.expected.mean(axis=0)).log_likelihood().sum()
        labels += [f"the number of peaks in year {i + 1}" for i in range(len(counts.observed))]
    return terms, float(at_mean), labels


def _criteria(terms: np.ndarray, at_mean: float, parameters: float, n: int) -> dict[str, float]:
    deviance = -2 * terms.sum(axis=1)
    effective = deviance.mean() + 2 * at_mean
    # The mean of a curved posterior can fit worse than its draws, or lie outside the support.
    effective = effective if effective > 0 else deviance.var() / 2
    return {
        "dic": deviance.mean() + effective,
        "p_dic": effective,
        "bic": deviance.min() + parameters * np.log(n),
    }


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
    scores, extras = {}, {}
    with warnings.catch_warnings():
        # It is given again below, with the observations named.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        for name, posterior in posteriors.items():
            terms, at_mean, labels = _pointwise(posterior)
            by_chain = terms.reshape(*posterior.shape, -1)
            group = xr.Dataset({"y": (("chain", "draw", "term"), untied(by_chain))})
            efficiency = ess_and_r_hat(by_chain.sum(axis=-1)[None])[0][0] / len(terms)
            tree = xr.DataTree.from_dict({"log_likelihood": group})
            score = scores[name] = arviz_stats.loo(tree, pointwise=True, reff=efficiency)
            high = [labels[i] for i in np.flatnonzero(score.pareto_k.values > score.good_k)]
            rows = len(posterior.observations.lower)
            criteria = _criteria(terms, at_mean, parameters[name], rows)
            extras[name] = {**criteria, "high_pareto_k": ", ".join(high)}
        table = arviz_stats.compare(scores, round_to="none")
    if doubts := [f"{k}: {v['high_pareto_k']}" for k, v in extras.items() if v["high_pareto_k"]]:
        warn(
            f"Pareto k is too high for these observations, which sway their fit so much that its "
            f"leave-one-out score is too kind: {'; '.join(doubts)}. Treat close ranks as ties.",
            ConvergenceWarning,
        )
    return table.join(pd.DataFrame.from_dict(extras, orient="index"))
