"""Whether the small values steer the large levels.

The fitted law is refitted twice, by moving its location, scale and shape: to all the values, and
with the lower half known only to be low. If one law describes both halves, the second fit gains
little likelihood over the first, and its level hardly differs. Twice that gain then lies a little
below a chi-squared variable with one degree of freedom, as simulation shows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_extremes.checks.advice import Advice, sentence
from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.families import Family
from pymc_extremes.families.law import Law
from pymc_extremes.inference.search.ellipse import find_mode
from pymc_extremes.inference.target import Density
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.admitted.observations import Observations

NAME, PERIOD = "lower tail", 100.0
_FEWEST = 20
_PRIOR_SD = np.array([10.0, 1.5, 0.4])  # of the moves, which keeps a short record's refit sane
_ALARM = 0.025
_MATERIAL = 0.25  # of the level's height above the median


@dataclass(frozen=True)
class Steering:
    """The 100-year level from all the values, and from the upper half."""

    whole: float
    upper: float
    median: float
    p_value: float

    @property
    def shift(self) -> float:
        return (self.upper - self.whole) / (self.whole - self.median)

    def finding(self, advice: Advice) -> str:
        if self.p_value >= _ALARM or abs(self.shift) < _MATERIAL:
            return ""
        return (
            f"The lower tail is steering the upper one (p = {self.p_value:.3f}): if the small "
            f"values counted only as being small, the {PERIOD:g}-year level would be markedly "
            f"{'higher' if self.shift > 0 else 'lower'}. "
            f"{sentence(advice.censor_below(self.median))}"
        )


def _moved(law: Law, family: Family, moves: np.ndarray) -> Law:
    """The law for each row of moves."""
    (mu, sigma, shape, *others), (a, b, c) = law.values, moves.T[..., None]
    least, most = np.clip(0.9 * np.array(family.bounded_tails), *family.shape_range)
    shape = np.clip(
        shape + c / family.wall_xi(1.0), np.minimum(shape, least), np.maximum(shape, most)
    )
    return replace(law, values=(mu + sigma * a, sigma * np.exp(b), shape, *others))


def steering(best: Posterior) -> Steering | None:
    """Test a posterior of one well-fitting draw, if its record could have low outliers."""
    record, scheme, family = best.observations, best.scheme, best.family
    applies = "low_outliers" in scheme.options and record.sign > 0 and best.latent is None
    if not (applies and isinstance(family, Family) and record.exact.sum() >= _FEWEST):
        return None
    rows = replace(best, source=best.sampled or best.source).rows()
    law, half = rows.law(record.rows_of(slice(None))), np.float64(0.5)
    medians = np.broadcast_to(law.quantile(half, half), (1, len(record.lower)))[0]
    low = record.exact & (record.upper < medians)
    lower, upper = np.where(low, -np.inf, record.lower), np.where(low, medians, record.upper)

    def density(data: Observations) -> Density:
        def logp(moves: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                terms = scheme.log_likelihood(_moved(law, family, moves), data, slice(None))
            values = terms.sum(axis=1) - ((moves / _PRIOR_SD) ** 2).sum(axis=1) / 2
            return np.where(np.isnan(values), -np.inf, values)

        return Density(logp, np.zeros(3), np.ones(3))

    root = np.eye(3) / np.sqrt(len(record.lower))
    whole = find_mode(density(record), 0.03, root)
    censored = replace(density(replace(record, lower=lower, upper=upper)), start=whole.centre)
    top = find_mode(censored, 0.03, root)
    moves = np.array([whole.centre, top.centre])
    gain = np.diff(censored.logp(moves)).item()
    if not (top.converged and np.isfinite(gain)):
        return None
    if record.cluster is not None:  # at worst, a cluster's rows say no more than one of them
        gain *= len(record.clusters()[1]) / len(record.lower)
    typical = np.argsort(medians)[[len(medians) // 2]]
    there = rows.law(np.arange(len(record.frame))[record.rows_of(slice(None))][typical])
    before, after = best.annual(_moved(there, family, moves)).level(PERIOD).ravel()
    p_value = float(special.chdtrc(1, 2 * max(gain, 0)))
    return Steering(before, after, medians[typical].item(), p_value)


def small_values(evidence: Evidence) -> Iterator[Outcome]:
    """The test, at the draw that fits best."""
    if evidence.left_out is not None:
        best = evidence.posterior.at_draws(evidence.left_out.total.argmax(keepdims=True))
        if found := steering(best):
            row = found.shift, 0.0, found.p_value
            yield Outcome(NAME, found.finding(evidence.advice), row=row)
