"""Posterior predictive checks on the statistics that matter in a tail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.display import html_report
from pymc_extremes.families.law import Law, RandomSource
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior

_ALARM = 0.025  # on either side
_SURPRISE = 0.01  # the chance that a sound record holds a value so far out


def l_skewness(ordered: np.ndarray) -> np.ndarray:
    """The sample L-skewness of rows that are sorted."""
    n = ordered.shape[-1]
    i = np.arange(n)
    first, second = i / (n - 1), i * (i - 1) / ((n - 1) * (n - 2))
    centred = ordered - ordered[..., n // 2, None]
    return centred @ (6 * second - 6 * first + 1) / (centred @ (2 * first - 1))


_STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "maximum": lambda ordered: ordered[:, -1],
    "95% quantile": lambda ordered: np.quantile(ordered, 0.95, axis=1),
    "90% quantile": lambda ordered: np.quantile(ordered, 0.9, axis=1),
    "L-skewness": l_skewness,
}
_FOR_MINIMA = {"maximum": "minimum", "95% quantile": "5% quantile", "90% quantile": "10% quantile"}


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `Fit.check`.

    Attributes
    ----------
    table : pandas.DataFrame
        For each statistic: its ``observed`` value, its median in ``replicated`` records, and
        ``p_value``, the share of those that are at least as extreme. Near 0 or 1 is a misfit.
    pit : pandas.Series
        Each observation's probability of non-exceedance, predicted from the others. These are
        uniform under a sound model. A censored one is drawn within its bounds.
    cpo : pandas.Series
        Each observation's density, predicted from the others. Latent values have none, and their
        `pit` is that of one posterior draw.
    scale : str
        "data", or "Gumbel residual" with covariates or censoring.
    problems : list of str
    """

    table: pd.DataFrame
    pit: pd.Series
    cpo: pd.Series
    scale: str
    problems: list[str]

    @property
    def p_values(self) -> pd.Series:
        """The p-value of each statistic."""
        return self.table["p_value"]

    @property
    def ok(self) -> bool:
        """Whether nothing looks wrong."""
        return not self.problems

    @property
    def message(self) -> str:
        """The verdict in words."""
        return " ".join(self.problems) or "Nothing looks wrong: the record is like the model's own."

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return f"{self.message}\nOn the {self.scale} scale:\n{table}"

    def _repr_html_(self) -> str:
        return html_report([self.message, f"On the {self.scale} scale:"], self.table)


def _tail_problem(table: pd.DataFrame) -> list[str]:
    p, sentences = table["p_value"], []
    for flagged, reading in (
        (
            p[p < _ALARM],
            "more extreme than the model expects ({}): its tail may be too light, and its levels "
            "too mild",
        ),
        (p[p > 1 - _ALARM], "less extreme than the model expects ({}): its tail may be too heavy"),
    ):
        if len(flagged):
            details = ", ".join(f"{name} p = {value:.3f}" for name, value in flagged.items())
            sentences.append(
                f"The record is {reading.format(details)}. Try another family, or a wider prior "
                "on xi."
            )
    return sentences


def _pit_problems(pit: pd.Series) -> list[str]:
    n, sentences = len(pit), []
    distance = np.abs(np.sort(pit) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    if special.kolmogorov(np.sqrt(n) * distance) < 2 * _ALARM:
        sentences.append(
            "The PIT values are not uniform, so the law's shape does not match the record's."
        )
    far = pit[np.minimum(pit, 1 - pit) < _SURPRISE / (2 * n)]
    if len(far):
        sentences.append(
            f"The other values make row {', '.join(map(str, far.index[:5]))} very unlikely: check "
            "the record there."
        )
    return sentences


def _count_problem(posterior: Posterior, rng: np.random.Generator) -> list[str]:
    counts = posterior.counts()
    if counts is None or len(counts.observed) < 5:
        return []
    ours, theirs = (
        ((numbers - counts.expected) ** 2 / np.maximum(counts.expected, 1e-12)).sum(axis=1)
        for numbers in (counts.observed, counts.replicate(rng))
    )
    if (p := np.mean(theirs >= ours)) >= _ALARM:
        return []
    return [
        f"The yearly numbers of peaks vary more than a Poisson count does (p = {p:.3f}), so the "
        "intervals are too narrow. Decluster with a longer run, or add a covariate."
    ]


def _left_out(
    posterior: Posterior, below: np.ndarray, rng: np.random.Generator
) -> tuple[pd.Series, pd.Series]:
    """Each value's PIT and CPO, from each draw's probability of a smaller value."""
    if posterior.latent is not None:
        # Any one draw's are uniform under a sound model, whereas their means huddle around a half.
        pit, cpo = below[rng.integers(posterior.size)], np.full(below.shape[1], np.nan)
    else:
        # Weighting draws by 1/likelihood takes an observation out of the posterior.
        minus_loglik = -predictive.log_likelihood(posterior)
        pit = (special.softmax(minus_loglik, axis=0) * below).sum(axis=0)
        cpo = np.exp(np.log(posterior.size) - special.logsumexp(minus_loglik, axis=0))
    labels = posterior.observations.labels
    return pd.Series(pit, labels, name="pit"), pd.Series(cpo, labels, name="cpo")


def check(posterior: Posterior, rng: np.random.Generator) -> Check:
    """Compare the record with records drawn from the posterior."""
    observations = posterior.observations
    p, q = predictive.tail_probabilities(posterior, rng)
    on_data_scale = not posterior.source.varies and observations.exact.all()
    if on_data_scale:
        law: Law = next(posterior.observed_laws())[1]
        observed = observations.largest[None] if posterior.latent is None else posterior.latent
        replicated = law.draw(rng, p.shape)
    else:
        uniform = RandomSource(rng, p.shape).uniform()
        observed = predictive.gumbel_scale(p, q)
        replicated = predictive.gumbel_scale(uniform, 1 - uniform)
    observed, replicated, rows = np.sort(observed), np.sort(replicated), {}
    sign = observations.sign if on_data_scale else 1
    for name, statistic in _STATISTICS.items():
        ours, theirs = statistic(observed), statistic(replicated)
        label = _FOR_MINIMA.get(name, name) if sign < 0 else name
        rows[label] = sign * np.median(ours), sign * np.median(theirs), np.mean(theirs >= ours)
    table = pd.DataFrame(rows, ["observed", "replicated", "p_value"]).T.rename_axis("statistic")

    if not observations.exact.all():
        # Places that are drawn anew would average out to the middle, and look far from uniform.
        p, q = predictive.tail_probabilities(posterior, rng, once=True)
    pit, cpo = _left_out(posterior, p if observations.sign > 0 else q, rng)
    problems = _tail_problem(table) + _pit_problems(pit) + _count_problem(posterior, rng)
    return Check(table, pit, cpo, "data" if on_data_scale else "Gumbel residual", problems)
