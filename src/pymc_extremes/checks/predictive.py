"""Posterior predictive checks: the record beside records drawn from the posterior."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.checks import counts, lower_tail
from pymc_extremes.checks.assumptions import ASSUMPTIONS, Context
from pymc_extremes.checks.timing import timing_of
from pymc_extremes.checks.verdict import Check
from pymc_extremes.families.law import RandomSource
from pymc_extremes.limits import working
from pymc_extremes.plots.data.replicates import Replicates, ranks_to_draw
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.gate import Extremes
from pymc_extremes.records.gate.values import piled_up

_ALARM = 0.025  # on either side
_SURPRISE = 0.01  # the chance that a sound record holds a value so far out
_FEWEST_DRAWS, _FEWEST_CLUSTERS = 1000, 5
_COLUMNS = ["observed", "replicated", "p_value"]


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


def _pit_problems(pit: pd.Series, independent: int) -> list[str]:
    n, sentences = len(pit), []
    distance = np.abs(np.sort(pit) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    if special.kolmogorov(np.sqrt(independent) * distance) < 2 * _ALARM:
        sentences.append(
            "The PIT values are not uniform, so the law's shape does not match the record's. "
            "Try another family."
        )
    far = pit[np.minimum(pit, 1 - pit) < _SURPRISE / (2 * n)]
    if len(far):
        sentences.append(
            f"The other values make row {', '.join(map(str, far.index[:5]))} very unlikely: check "
            "the record there."
        )
    return sentences


def _piles(record: Observations) -> list[str]:
    """Zeros and ties, which no replicate of a continuous law has."""
    values = record.sign * record.largest[record.exact]
    threshold = record.sign * record.threshold if np.isfinite(record.threshold) else None
    extremes = Extremes(values, len(values), record.duration, record.sign, threshold)
    return [finding.message for finding in piled_up(extremes)]


class _LeftOut:
    """Each value's PIT and CPO. Weighting draws by 1/likelihood takes it out of the posterior."""

    def __init__(self, rows: int) -> None:
        self._top, self._total, self._below = np.full(rows, -np.inf), np.zeros(rows), np.zeros(rows)
        self._draws = 0

    def add(self, log_likelihood: np.ndarray, below: np.ndarray) -> None:
        top = np.maximum(self._top, -log_likelihood.min(axis=0))
        weights, earlier = np.exp(-log_likelihood - top), np.exp(self._top - top)
        self._total = earlier * self._total + weights.sum(axis=0)
        self._below = earlier * self._below + (weights * below).sum(axis=0)
        self._top, self._draws = top, self._draws + len(weights)

    def pit_and_cpo(self) -> tuple[np.ndarray, np.ndarray]:
        return self._below / self._total, self._draws * np.exp(-self._top) / self._total


class _Comparison:
    """Goes through the draws a few at a time, and keeps only what the tests need."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.record, self.rng = posterior, posterior.observations, rng
        self.on_data_scale = not posterior.source.varies and self.record.exact.all()
        self.timing = timing_of(posterior)
        self.assumptions = [test for test in ASSUMPTIONS if test.applies(self.timing)]
        rows = len(self.record.lower)
        self.clusters = np.arange(rows)
        if self.record.cluster is not None and len(self.record.clusters()[1]) >= _FEWEST_CLUSTERS:
            self.clusters = self.record.clusters()[0]
        self.independent = int(self.clusters.max()) + 1
        self.ranks = ranks_to_draw(self.independent)
        # Places within bounds that were drawn anew would average out to the middle in a PIT.
        self.place = RandomSource(rng, (rows,)).uniform()
        self.left_out, self.scores = _LeftOut(rows), np.zeros((1, rows))
        parts: dict[str, list[np.ndarray]] = defaultdict(list)
        with working("Checking the fit") as done:
            for piece, some in posterior.in_pieces():
                for name, values in self._of(some).items():
                    parts[name].append(values)
                done.append(piece.stop / posterior.size)
        self.found = {name: np.concatenate(values, axis=1) for name, values in parts.items()}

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

        if self.assumptions:
            scores = special.ndtri(p.clip(1e-12, 1 - 1e-12)), rng.standard_normal(shape)
            self.scores += scores[0].sum(axis=0) / self.posterior.size
            for test in self.assumptions:
                found[test.name] = np.array([test.statistic(z, self.timing) for z in scores])

        if some.latent is None:
            log_likelihood = predictive.log_likelihood(some)
            tails = predictive.tail_probabilities(some, self.place) if censored else (p, q)
            self.left_out.add(log_likelihood, tails[record.sign < 0])
            found["fit"] = log_likelihood.sum(axis=1)[None]
        return found

    def pit_and_cpo(self) -> tuple[pd.Series, pd.Series]:
        posterior, labels = self.posterior, self.record.labels
        if posterior.latent is None:
            pit, cpo = self.left_out.pit_and_cpo()
        else:
            # One draw's are uniform under a sound model, whereas their means huddle around a half.
            one = posterior.at_draws(self.rng.integers(posterior.size, size=1))
            pit = predictive.tail_probabilities(one)[self.record.sign < 0][0]
            cpo = np.full(len(pit), np.nan)
        return pd.Series(pit, labels, name="pit"), pd.Series(cpo, labels, name="cpo")

    def steering(self) -> lower_tail.Steering | None:
        if "fit" not in self.found:
            return None
        return lower_tail.steering(self.posterior.at_draws(self.found["fit"].argmax(axis=1)))

    def replicates(self, sign: int, statistics: dict[str, np.ndarray]) -> Replicates:
        posterior, record = self.posterior, self.record
        q = (self.independent - self.ranks) / (self.independent + 1)
        annual = posterior.annual(posterior.rows().law(slice(-1, None)))
        periods = posterior.scheme.plotting_periods(q, annual, record, posterior.source.varies)
        observed, replicated = sign * self.found["ranked"]
        title = record.title if self.on_data_scale else f"Gumbel residual of {record.name}"
        return Replicates(periods, np.median(observed, axis=0), replicated, title, statistics)


def _as_table(rows: dict[str, tuple[float, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows.values(), pd.Index(rows, name="statistic"), _COLUMNS, float)


def check(posterior: Posterior, rng: np.random.Generator) -> Check:
    """Compare the record with records drawn from the posterior."""
    run = _Comparison(posterior.thinned(_FEWEST_DRAWS), rng)
    sign, shown, rows = run.record.sign if run.on_data_scale else 1, {}, {}
    for name in _STATISTICS:
        (ours, theirs), label = run.found[name], _FOR_MINIMA.get(name, name) if sign < 0 else name
        shown[label] = sign * run.found[name]
        rows[label] = *np.median(shown[label], axis=1), np.mean(theirs >= ours)
    table, (pit, cpo) = _as_table(rows), run.pit_and_cpo()
    # A broken assumption comes first, since it can distort the tail too.
    problems = _piles(run.record)
    tested = ["the extreme tail", "the law's shape", "outliers"]

    rows, context = {}, Context(run.posterior, run.timing, run.scores)
    for test in run.assumptions:
        ours, theirs = run.found[test.name]
        p = np.mean(theirs >= ours)
        p = 2 * min(p, 1 - p) if test.two_sided else p
        shown[test.name] = run.found[test.name] * (run.record.sign if test.two_sided else 1)
        rows[test.name] = *np.median(shown[test.name], axis=1), p
        if p < test.alarm:
            problems.append(test.finding(context).replace("{p}", f"p = {p:.3f}"))
    if steering := run.steering():
        rows[lower_tail.NAME] = steering.shift, 0.0, steering.p_value
        problems += steering.findings(run.record)
    problems += _tail_problem(table) + _pit_problems(pit, run.independent)
    tested += rows
    if (of_counts := counts.count_findings(run.posterior, rng)) is not None:
        problems, tested = problems + of_counts, [*tested, counts.NAME]
    scale = "data" if run.on_data_scale else "Gumbel residual"
    return Check(
        table, pit, cpo, scale, problems, _as_table(rows), tested, run.replicates(sign, shown)
    )
