"""What the checks go by: the record beside records drawn from the posterior, and left out of it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.checks.advice import Advice
from pymc_extremes.checks.left_out import FEWEST_DRAWS, LeftOut, leave_one_out
from pymc_extremes.checks.refit import Fitted
from pymc_extremes.checks.timing import Timing, timing_of
from pymc_extremes.families.law import RandomSource
from pymc_extremes.limits import working
from pymc_extremes.plots.data.replicates import Replicates, ranks_to_draw
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior

_FEWEST_CLUSTERS = 5

# From the residuals' normal scores, as (draw, row), to a number for each draw.
type Statistic = Callable[[np.ndarray, Timing], np.ndarray]


@dataclass(frozen=True)
class Outcome:
    """What one test found. With a name, no finding and no note, it is listed as passed."""

    name: str
    finding: str = ""  # what is wrong, and what to do about it
    note: str = ""  # why the test could not be made, or is not to be relied on
    row: tuple[float, float, float] | None = None  # observed, replicated and p-value, to tabulate
    draws: np.ndarray | None = None  # the record's statistic and the replicates', to plot


def l_skewness(ordered: np.ndarray) -> np.ndarray:
    """The sample L-skewness of rows that are sorted."""
    n = ordered.shape[-1]
    i = np.arange(n)
    first, second = i / (n - 1), i * (i - 1) / ((n - 1) * (n - 2))
    centred = ordered - ordered[..., n // 2, None]
    return centred @ (6 * second - 6 * first + 1) / (centred @ (2 * first - 1))


def _quantile(ordered: np.ndarray, probability: float) -> np.ndarray:
    index, share = divmod(probability * (ordered.shape[1] - 1), 1)
    return (1 - share) * ordered[:, int(index)] + share * ordered[:, int(index) + 1]


_STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "maximum": lambda ordered: ordered[:, -1],
    "95% quantile": lambda ordered: _quantile(ordered, 0.95),
    "90% quantile": lambda ordered: _quantile(ordered, 0.9),
    "L-skewness": l_skewness,
}
_FOR_MINIMA = {"maximum": "minimum", "95% quantile": "5% quantile", "90% quantile": "10% quantile"}


class Evidence:
    """Goes through the draws a few at a time, and keeps only what the tests need.

    Attributes
    ----------
    found : dict
        Each statistic of the record and of a replicate, as (2, draw).
    scores : numpy.ndarray
        The normal score of each value, averaged over the draws, as (1, row).
    """

    def __init__(
        self,
        fitted: Fitted,
        rng: np.random.Generator,
        time: Any,
        statistics: Callable[[Timing], Mapping[str, Statistic]],
    ) -> None:
        self.fitted, self.advice, self.rng = fitted, Advice(fitted), rng
        self.posterior = posterior = fitted.posterior.thinned(FEWEST_DRAWS)
        self.record, self.timing = posterior.observations, timing_of(fitted, time)
        self.on_data_scale = posterior.alike and self.record.exact.all()
        self._statistics, rows = statistics(self.timing), len(self.record.lower)
        self.clusters = self._clusters()
        self.independent = int(self.clusters.max()) + 1
        self.ranks = ranks_to_draw(self.independent)
        # Places within bounds that were drawn anew would average out to the middle in a PIT.
        self.place, self.scores = RandomSource(rng, (rows,)).uniform(), np.zeros((1, rows))
        parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self.left_out: LeftOut | None = None
        with working("Checking the fit") as done:
            for piece, some in posterior.in_pieces():
                for name, values in self._of(some).items():
                    parts[name].append(values)
                done.append(piece.stop / posterior.size)
            if posterior.latent is None:
                self.left_out = leave_one_out(fitted, place=self.place, counts=False)
        self.found = {name: np.concatenate(values, axis=1) for name, values in parts.items()}

    def _clusters(self) -> np.ndarray:
        """Each value's group, within which the model lets the values depend on each other."""
        record, timing = self.record, self.timing
        codes = alone = np.arange(len(record.lower))
        if record.cluster is not None:
            codes = record.clusters()[0]
        elif self.fitted.origin.data_potentials and len(timing.rows) == len(alone):
            codes = np.empty_like(alone)
            codes[timing.rows] = np.arange(len(timing.starts)).repeat(timing.counts)
        return codes if codes.max() + 1 >= _FEWEST_CLUSTERS else alone

    def _one_of_each_cluster(self, values: np.ndarray) -> np.ndarray:
        """Independent values, so that they can be set beside independent replicates."""
        if self.independent == values.shape[1]:
            return values
        sizes = np.bincount(self.clusters)
        places = sizes.cumsum() - sizes + self.rng.integers(sizes, size=(len(values), len(sizes)))
        return np.take_along_axis(values, self.clusters.argsort()[places], axis=1)

    def _of(self, some: Posterior) -> dict[str, np.ndarray]:
        """Statistics of the record and of a replicate, as (2, draw, ...), for some draws."""
        record, rng, shape = self.record, self.rng, (some.size, len(self.record.lower))
        censored = not record.exact.all()
        p, q = predictive.tail_probabilities(some, rng.random(shape) if censored else 0.0)
        if self.on_data_scale:
            observed = record.largest if some.latent is None else some.latent
            replicated = next(some.observed_laws())[1].draw(rng, (some.size, self.independent))
        else:
            observed = predictive.gumbel_scale(p, q)
            replicated = rng.gumbel(size=(some.size, self.independent))
        observed = self._one_of_each_cluster(np.broadcast_to(observed, shape))
        ordered = np.sort(observed), np.sort(replicated)
        found = {name: np.array([*map(test, ordered)]) for name, test in _STATISTICS.items()}
        found["ranked"] = np.array([values[:, self.ranks] for values in ordered])

        if self._statistics:
            scores = special.ndtri(p.clip(1e-12, 1 - 1e-12)), rng.standard_normal(shape)
            self.scores += scores[0].sum(axis=0) / self.posterior.size
            for name, statistic in self._statistics.items():
                found[name] = np.array([statistic(z, self.timing) for z in scores])
        return found

    @cached_property
    def chances(self) -> np.ndarray:
        """Of a less and of a more extreme value than each, given the others, as (2, row)."""
        if self.left_out is not None and self.left_out.tails is not None:
            return self.left_out.tails
        # One draw's are uniform under a sound model, whereas their means huddle around a half.
        one = self.posterior.at_draws(self.rng.integers(self.posterior.size, size=1))
        return np.array(predictive.tail_probabilities(one))[:, 0]

    @property
    def pit(self) -> pd.Series:
        return pd.Series(self.record.scale.either(*self.chances), self.record.labels, name="pit")

    @property
    def cpo(self) -> pd.Series:
        values = np.nan if self.left_out is None else np.exp(self.left_out.elpd)
        return pd.Series(values, self.record.labels, name="cpo")

    @property
    def _sign(self) -> int:
        return self.record.sign if self.on_data_scale else 1

    def _label(self, name: str) -> str:
        return _FOR_MINIMA.get(name, name) if self._sign < 0 else name

    @cached_property
    def tail(self) -> dict[str, tuple[float, float, float]]:
        """For each statistic of the tail: the record's, the replicates', and the p-value."""
        rows = {}
        for name in _STATISTICS:
            ours, theirs = self.found[name]
            observed, replicated = self._sign * np.median(self.found[name], axis=1)
            rows[self._label(name)] = observed, replicated, float(np.mean(theirs >= ours))
        return rows

    def replicates(self, others: dict[str, np.ndarray]) -> Replicates:
        """What the plot shows, with some further statistics."""
        posterior, record, sign = self.posterior, self.record, self._sign
        statistics = {self._label(k): sign * self.found[k] for k in _STATISTICS} | others
        q = (self.independent - self.ranks) / (self.independent + 1)
        annual = posterior.annual(posterior.rows().law(slice(-1, None)))
        periods = posterior.scheme.plotting_periods(q, annual, record, posterior.source.varies)
        observed, replicated = sign * self.found["ranked"]
        title = record.title if self.on_data_scale else f"Gumbel residual of {record.name}"
        return Replicates(periods, np.median(observed, axis=0), replicated, title, statistics)
