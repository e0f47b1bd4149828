"""The likelihood of values that are known exactly or within bounds, under any law."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd

from pymc_extremes.distributions.base import distribution_of
from pymc_extremes.distributions.tally import Tally
from pymc_extremes.families import Family
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array
from pymc_extremes.records.admitted.observations import Observations


def _censored_rows(record: Observations) -> dict[str, np.ndarray]:
    """The censored rows that have only an upper bound, only a lower one, or both."""
    below, above = np.isneginf(record.lower), np.isposinf(record.upper)
    kinds = {"below": below, "above": above & ~below, "within": ~(record.exact | below | above)}
    return {kind: np.flatnonzero(rows) for kind, rows in kinds.items() if rows.any()}


def _distinct(record: Observations, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of the rows for each set of bounds and covariates, and how many it stands for."""
    frame = record.frame.iloc[record.rows_of(slice(None))]
    covariates = [pd.factorize(cells)[0] for _, cells in frame.items()]
    starts = [] if record.starts is None else [record.starts]
    keys = np.column_stack([record.lower, record.upper, *starts, *covariates])[rows]
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    return rows[first], counts


def values_data(record: Observations) -> dict[str, np.ndarray]:
    """The `pm.Data` that `observe_values` reads."""
    data = {"observed_values": record.lower[record.exact]} if record.exact.any() else {}
    for kind, all_rows in _censored_rows(record).items():
        rows, counts = _distinct(record, all_rows)
        data |= {"exact_rows": np.flatnonzero(record.exact)}
        data |= {f"{kind}_rows": rows, f"{kind}_count": counts}
        for side, bound in (("lower", record.lower[rows]), ("upper", record.upper[rows])):
            if np.isfinite(bound).any():
                data[f"{kind}_{side}"] = bound
    return data


def observe_values(name: str, law: Law, data: Mapping[str, Array]) -> None:
    """Add the values to the model in context; the law has one row, or one for each of them."""
    distribution = distribution_of(cast(Family, law.family))
    censored = [kind for kind in ("below", "above", "within") if f"{kind}_rows" in data]
    if "observed_values" in data:
        values = law.at(data["exact_rows"]).values if censored else law.values
        distribution(name, *values, observed=data["observed_values"])
    for kind in censored:
        unseen = distribution.dist(*law.at(data[f"{kind}_rows"]).values)
        bounds = data.get(f"{kind}_lower"), data.get(f"{kind}_upper")
        count = data[f"{kind}_count"]
        Tally(f"{name}_{kind}_bounds", unseen, *bounds, count, observed=count)
