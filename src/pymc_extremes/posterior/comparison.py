"""Rank fits to the same data."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.families.law import Law
from pymc_extremes.inference.diagnostics import ess_and_r_hat
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.model.observations import Observations
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.forms import untied


def _counts_matter(observations: Observations) -> bool:
    # A single count has no neighbour to be predicted from, and every model fits it alike.
    return observations.years is not None and len(observations.years) > 1


def _same_data(a: Observations, b: Observations) -> bool:
    pairs: list[Any] = [
        (a.lower, b.lower),
        (a.upper, b.upper),
        (a.sign, b.sign),
        (a.threshold, b.threshold),
    ]
    if _counts_matter(a) or _counts_matter(b):
        pairs += [(a.years, b.years), (a.span, b.span)]
    return all(np.array_equal(x, y) for x, y in pairs)


def _pointwise(posterior: Posterior) -> tuple[np.ndarray, float, list[str]]:
    """The log-likelihood as (draw, term), its total at the mean parameters, and term names."""
    observations, at_mean = posterior.observations, 0.0
    terms, labels = predictive.log_likelihood(posterior), list(map(str, observations.labels))
    for piece, law in posterior.observed_laws():
        mean = Law(
            law.family, tuple(np.atleast_2d(v).mean(axis=0, keepdims=True) for v in law.values)
        )
        at_mean += predictive.log_likelihood_of(mean, observations, piece).sum()
    if _counts_matter(observations):
        rates = posterior.peak_rates()
        terms = np.hstack([terms, predictive.count_log_likelihood(observations, rates)])
        at_mean += predictive.count_log_likelihood(observations, rates.mean(axis=0)).sum()
        labels += [f"the number of peaks in year {i + 1}" for i in range(len(observations.counts))]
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
        if not _same_data(reference.observations, posterior.observations):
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
            group = xr.Dataset(
                {"y": (("chain", "draw", "term"), untied(terms.reshape(*posterior.shape, -1)))}
            )
            efficiency = ess_and_r_hat(terms.sum(axis=1).reshape(1, *posterior.shape))[0][0] / len(
                terms
            )
            tree = xr.DataTree.from_dict({"log_likelihood": group})
            score = scores[name] = arviz_stats.loo(tree, pointwise=True, reff=efficiency)
            high = [labels[i] for i in np.flatnonzero(score.pareto_k.values > score.good_k)]
            criteria = _criteria(
                terms, at_mean, parameters[name], len(posterior.observations.lower)
            )
            extras[name] = {**criteria, "high_pareto_k": ", ".join(high)}
        table = arviz_stats.compare(scores, round_to="none")
    if doubts := [
        f"{name}: {extra['high_pareto_k']}"
        for name, extra in extras.items()
        if extra["high_pareto_k"]
    ]:
        warn(
            f"Pareto k is too high for these observations, which sway their fit so much that its "
            f"leave-one-out score is too kind: {'; '.join(doubts)}. Treat close ranks as ties.",
            ConvergenceWarning,
        )
    return table.join(pd.DataFrame.from_dict(extras, orient="index"))
