"""The whole check. A new one is a function that yields `Outcome`s, and a row of `CHECKS`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.checks import assumptions, counts, law, lower_tail, priors
from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.checks.refit import Fitted
from pymc_extremes.checks.verdict import Check

# A broken assumption comes first, since it can distort the tail too.
CHECKS: list[Callable[[Evidence], Iterable[Outcome]]] = [
    law.piles,
    assumptions.in_time,
    lower_tail.small_values,
    priors.rejected,
    law.tail,
    law.shape,
    law.outliers,
    counts.yearly_numbers,
    counts.seasonal_shares,
]


def _as_table(rows: dict[str, Any]) -> pd.DataFrame:
    columns = ["observed", "replicated", "p_value"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="statistic"), columns, float)


def check(fitted: Fitted, rng: np.random.Generator, time: Any = None) -> Check:
    """Compare the record with records drawn from the posterior."""
    evidence = Evidence(fitted, rng, time, assumptions.statistics)
    outcomes = [outcome for run in CHECKS for outcome in run(evidence)]
    outcomes += priors.as_a_cause(outcomes)
    shown = {o.name: o.draws for o in outcomes if o.draws is not None}
    return Check(
        _as_table(evidence.tail),
        evidence.pit,
        evidence.cpo,
        "data" if evidence.on_data_scale else "Gumbel residual",
        [o.finding for o in outcomes if o.finding],
        _as_table({o.name: o.row for o in outcomes if o.row}),
        list(dict.fromkeys(o.name for o in outcomes if o.name and not o.note)),
        evidence.replicates(shown),
        list(dict.fromkeys(o.note for o in outcomes if o.note)),
    )
