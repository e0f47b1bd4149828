"""What a scheme provides. The defaults are those of one value from each block."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pymc_extremes.families import Family
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array
from pymc_extremes.records import BlockMaxima, Peaks
from pymc_extremes.records.admitted.clusters import with_clusters
from pymc_extremes.records.admitted.low_values import censor_low_values, check_logarithm
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate import Extremes, Gate
from pymc_extremes.schemes.annual import Annual, Year


@dataclass(frozen=True)
class Counts:
    """How many values fell in each span of time, and their Poisson means as (draw, span)."""

    observed: np.ndarray
    expected: np.ndarray

    def log_likelihood(self) -> np.ndarray:
        counts = self.observed
        return special.xlogy(counts, self.expected) - self.expected - special.gammaln(counts + 1)

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        # A draw from a wide prior can put the threshold below the support, at an infinite rate.
        return rng.poisson(np.minimum(self.expected, 1e15))


def data_scale(y: np.ndarray) -> Any:
    """The Gumbel scale that has y's mean difference: less swayed by one flood than the sd."""
    weights = np.linspace(-1, 1, y.shape[-1])
    return (np.sort(y - y[..., :1]) * weights).mean(axis=-1) / np.log(2)


class Scheme(ABC):
    """How a record is read, its likelihood, its yearly law, its replicates and its positions."""

    laws: ClassVar[Mapping[str, Family]]  # by the user's spelling of ``family=``
    label: ClassVar[str] = ""  # if it is not the law's
    points: ClassVar[str] = "Observed"  # in a legend
    dims: ClassVar[tuple[str, ...]] = ("observation",)
    options: ClassVar[tuple[str, ...]] = ("blocks_per_year",)  # of `Request`
    roles: ClassVar[tuple[str, ...]] = ("location", "scale", "shape")  # that take a formula
    has_blocks: ClassVar[bool] = True  # so that each row's value scatters about its location
    shortest_period: ClassVar[float] = 1.0

    def admit(self, data: Any, request: Request, gate: Gate | None = None) -> Observations:
        """Pass the user's data through a gate, which reports what it finds."""
        request.check(self.options)
        about, request = describe(data), request.inherit(data)
        gate = gate or Gate(about.codes(request.missing), about.extracted)
        columns = list(request.columns)
        if request.cluster and request.cluster not in columns:
            request = replace(request, columns=[*columns, request.cluster])
        found = self.read(data, request, gate)
        found = replace(
            found,
            name=data.name if isinstance(data, BlockMaxima | Peaks) else found.name,
            label=about.long_name if about.extracted else None,
            units=request.units or found.units,
            scale=request.scale,
            blocks_per_year=float(request.blocks_per_year),
        )
        found = censor_low_values(found, request, gate)
        check_logarithm(found, gate)
        known = np.isfinite(found.middle)
        usable = found.sign * found.middle[known]
        extremes = Extremes(usable, len(found.lower), found.duration, found.sign, found.cut)
        gate.inspect(replace(extremes, measured=found.sign * found.largest[found.exact & known]))
        gate.report()
        if request.cluster and found.cluster is not None:  # peaks, whose rows are no values
            found = with_clusters(replace(found, cluster=None), request.cluster, found.cluster)
        elif request.cluster:
            found = with_clusters(found, request.cluster, found.frame[request.cluster])
            found = replace(found, frame=found.frame[columns])
        return found

    @abstractmethod
    def read(self, data: Any, request: Request, gate: Gate) -> Observations:
        """Take the values, with large as extreme, and the covariates from the user's data."""

    def check_formulas(self, formulas: Mapping[str, str], quantiles: bool) -> None:  # noqa: B027
        """Refuse formulas or a parametrisation that the scheme cannot take."""

    def count_in_words(self, record: Observations) -> str:
        return f"{len(record.lower)} {record.scale.either('maxima', 'minima')}"

    def centre_and_scale(self, record: Observations) -> tuple[float, float]:
        """A rough location and scale, on which the default priors rest."""
        y = record.middle[np.isfinite(record.middle)]
        return float(np.median(y)), data_scale(y)

    def data(self, record: Observations) -> dict[str, np.ndarray]:
        """The values of the `pm.Data` variables that `observe` reads."""
        return {"observed_values": record.lower[record.exact]}

    def own_priors(self, data: Mapping[str, Array]) -> dict[str, Array]:
        """Default priors for positive parameters that the scheme has beside the law's."""
        return {}

    @abstractmethod
    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        """Add the likelihood to the model in context. `data` holds its own parameters too."""

    def own_estimates(self, record: Observations) -> dict[str, float]:
        """Those parameters, as maximum likelihood holds them."""
        return {}

    def uncustomary_terms(self, record: Observations, fixed: Mapping[str, float]) -> float:
        """What the log-likelihood has beyond the one that textbooks and R report."""
        return 0.0

    def annual(self, law: Law, record: Observations, beside: Array) -> Annual:
        """What happens in a year; `beside` is the scheme's own value at the law's rows."""
        return Annual(law, record.blocks_per_year)

    def of_values(self, law: Law, record: Observations, piece: slice) -> Law:
        """The law of some of the values as they were observed, from that of their rows."""
        return law

    def share_of_year(self, record: Observations, members: np.ndarray) -> float:
        """The share of a year's values that some of the record's stand for."""
        return float(members.mean())

    def rows_of(self, record: Observations, piece: slice) -> slice | np.ndarray:
        """The rows of covariates that some of the values belong to."""
        return record.rows_of(piece)

    def other_data(self, record: Observations) -> dict[str, tuple[str, np.ndarray]]:
        """What ArviZ's ``observed_data`` holds beside the values, with each one's dimension."""
        return {}

    def log_likelihood(self, law: Law, record: Observations, piece: slice) -> np.ndarray:
        """The log-likelihood of some rows, as (draw, row)."""
        lower, upper, exact = record.lower[piece], record.upper[piece], record.exact[piece]
        if exact.all():
            return law.logpdf(lower)
        if not exact.any():
            return law.logprob_between(lower, upper)
        terms = np.array(law.logpdf(lower))
        terms[..., ~exact] = law.of_rows(~exact).logprob_between(lower[~exact], upper[~exact])
        return terms

    def replicate(
        self, law: Law, like: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """For each draw, new values in the place of some observed ones."""
        return law.draw(rng, (draws, *like.shape))

    def plotting_periods(
        self, q: np.ndarray, annual: Annual, record: Observations, varies: bool
    ) -> np.ndarray:
        """The periods, in years, of values whose ranks give them exceedance probabilities `q`."""
        return -1 / np.expm1(record.blocks_per_year * np.log1p(-q))

    def period_range(
        self, annuals: Sequence[Year], record: Observations, asked: float
    ) -> tuple[float, float]:
        """The periods that a plot should span; `asked` is the shortest that the user wants."""
        return max(1 + 1 / len(record.lower), 1.001), record.duration
