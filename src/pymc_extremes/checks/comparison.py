"""Rank fits to the same data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.checks.left_out import FEWEST_DRAWS, HIGH_K, LeftOut, leave_one_out
from pymc_extremes.checks.refit import Fitted
from pymc_extremes.limits import working
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.schemes.base import Counts

_MOST_NAMED = 10


def _counts(posterior: Posterior) -> Counts | None:
    # A single count has no neighbour to be predicted from, and every model fits it alike.
    counts = posterior.counts()
    return counts if counts and len(counts.observed) > 1 else None


def same_data(first: Posterior, second: Posterior) -> bool:
    names = ["lower", "upper", "sign", "threshold", "starts"]
    if _counts(first) or _counts(second):
        names += ["span"]
        # Each model may weigh the months in its own way, but the time itself must be the same.
        ours, theirs = first.observations.exposure, second.observations.exposure
        if not (ours and theirs and np.isclose(ours.observed, theirs.observed)):
            return False
    a, b = first.observations, second.observations
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in names)


def _shared_clusters(fits: Mapping[str, Fitted]) -> tuple[np.ndarray, list[Any]] | None:
    """The clusters that are to be left out whole, if any fit has them."""
    records = [f.posterior.observations for f in fits.values()]
    if not (records := [record for record in records if record.cluster is not None]):
        return None
    if any(not np.array_equal(r.cluster, records[0].cluster) for r in records):  # type: ignore[arg-type]
        raise ValueError("The fits have different clusters. Give them all the same cluster=.")
    codes, labels = records[0].clusters()
    return codes, [f"{records[0].cluster_name} {label}" for label in labels]


def scores(fits: Mapping[str, Fitted]) -> dict[str, LeftOut]:
    """Leave-one-out scores of fits to the same data, with a warning of any that stay in doubt."""
    clusters, found = _shared_clusters(fits), {}
    with working("Scoring the fits") as done:
        for name, fitted in fits.items():
            found[name] = leave_one_out(fitted, clusters)
            done.append(len(found) / len(fits))
    if doubts := {name: score for name, score in found.items() if score.unreliable}:
        rows = "; ".join(f"{k}: {v.named(v.unreliable, _MOST_NAMED)}" for k, v in doubts.items())
        reasons = ", or ".join(dict.fromkeys(score.reason for score in doubts.values()))
        warn(
            f"Pareto k is too high for these observations, which sway their fit so much that its "
            f"leave-one-out score is too kind: {rows}. There is no refit without them, because "
            f"{reasons}. Treat close ranks as ties.",
            ConvergenceWarning,
        )
    return found


def _totals(posterior: Posterior) -> tuple[np.ndarray, float]:
    """The whole log-likelihood of each draw, and at the mean parameters."""
    record, scheme = posterior.observations, posterior.scheme
    total, at_mean = np.zeros(posterior.size), 0.0
    for piece, law in posterior.observed_laws():
        means = tuple(np.atleast_2d(v).mean(axis=0, keepdims=True) for v in law.values)
        total += posterior.log_likelihood(law, piece).sum(axis=1)
        at_mean += scheme.log_likelihood(replace(law, values=means), record, piece).sum()
        if posterior.arrivals is not None:
            at_mean += posterior.arrivals.log_timing(piece, at_mean=True).sum()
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


def _for_arviz(score: LeftOut) -> Any:
    from arviz_stats.utils import ELPDData

    return ELPDData(
        elpd=float(score.elpd.sum()),
        se=float(np.sqrt(score.elpd.size * score.elpd.var())),
        p=float((score.within - score.elpd).sum()),
        n_samples=len(score.total),
        n_data_points=score.elpd.size,
        scale="log",
        warning=bool(score.unreliable),
        good_k=HIGH_K,
        elpd_i=xr.DataArray(score.elpd, dims="term"),
        pareto_k=xr.DataArray(score.pareto_k, dims="term"),
    )


def compare(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """ArviZ's table, with DIC, BIC and the observations that were or should have been refitted."""
    import arviz_stats

    posteriors = {name: fitted.posterior for name, fitted in fits.items()}
    for name in (name for name, posterior in posteriors.items() if posterior.latent is not None):
        raise ValueError(
            f"The law of {name!r} is that of latent values, which are not data to score it on. Use "
            "arviz.compare on each fit's idata, whose log-likelihood is that of the measurements."
        )
    (first, reference), *others = posteriors.items()
    for name, posterior in others:
        if not same_data(reference, posterior):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data "
                f"({len(reference.observations.lower)} and {len(posterior.observations.lower)} "
                "rows), so their scores cannot be compared. Fit both to the same values in the "
                "same order; a missing covariate drops rows."
            )
    found, extras = scores(fits), {}
    for name, score in found.items():
        posterior = posteriors[name].thinned(FEWEST_DRAWS)
        size = fits[name].origin.parameters, len(posterior.observations.lower)
        extras[name] = _criteria(*_totals(posterior), *size) | {
            "high_pareto_k": score.named(score.unreliable),
            "refitted": score.named(score.refitted),
        }
    table = arviz_stats.compare({k: _for_arviz(v) for k, v in found.items()}, round_to="none")
    return table.join(pd.DataFrame.from_dict(extras, orient="index"))
