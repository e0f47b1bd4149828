"""One maximum from each block, known exactly or within bounds."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_extremes.distributions.base import distribution_of
from pymc_extremes.distributions.tally import Tally
from pymc_extremes.families import MAXIMA, Family
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array
from pymc_extremes.records import BlockMaxima, Peaks, tables
from pymc_extremes.records.admitted import censoring
from pymc_extremes.records.admitted.history import History
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate import Gate
from pymc_extremes.schemes.base import Scheme


def _censored_rows(record: Observations) -> dict[str, np.ndarray]:
    """The censored rows that have only an upper bound, only a lower one, or both."""
    below, above = np.isneginf(record.lower), np.isposinf(record.upper)
    kinds = {"below": below, "above": above & ~below, "within": ~(record.exact | below | above)}
    return {kind: np.flatnonzero(rows) for kind, rows in kinds.items() if rows.any()}


def _distinct(record: Observations, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of the rows for each set of bounds and covariates, and how many it stands for."""
    covariates = [pd.factorize(cells)[0] for _, cells in record.frame.items()]
    keys = np.column_stack([record.lower, record.upper, *covariates])[rows]
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    return rows[first], counts


class MaximaScheme(Scheme):
    laws = MAXIMA
    options = ("blocks_per_year", "bounds", "historical", "low_outliers", "floor", "cluster")

    def read(self, data: Any, request: Request, gate: Gate) -> Observations:
        if isinstance(data, Peaks):
            raise ValueError('Peaks over a threshold need family="gpd" or "pp".')
        if isinstance(data, BlockMaxima):
            if data.r > 1:
                raise ValueError(
                    f'These are the {data.r} largest of each block: use family="rlargest".'
                )
            table, name = data.table, "value"
        else:
            table, default = tables.as_table(data)
            name = request.response_in(table, default)
            gate.timing(
                table,
                name,
                request.columns,
                request.blocks_per_year,
                clustered=bool(request.cluster),
            )
        table = tables.label_by_year(table)
        bounds = censoring.read_bounds(table, name, request, gate)
        history = History(table, name, bounds, request, gate)
        table, (lower, upper) = table[~history.replaced], bounds[:, ~history.replaced]
        frame = gate.covariates(tables.join(table, request.covariates), request.columns)
        keep = gate.complete_rows(frame, np.isinf(lower) & np.isinf(upper), name)
        lower, upper, frame = lower[keep], upper[keep], frame[keep]
        year = None if (years := tables.years_of(table)) is None else years[keep]
        for rows in history.parts:
            if year is not None:
                year = np.r_[year, np.full(len(rows), np.nan)]  # they are no series of years
            lower, upper = np.r_[lower, rows["lower"]], np.r_[upper, rows["upper"]]
            frame = pd.concat([frame.set_axis(frame.index.map(str)), rows[list(request.columns)]])
        units = describe(table).unit(name)
        historical = np.arange(len(lower)) >= keep.sum() if history.parts else None
        return Observations(
            lower, upper, frame.index, frame, name, units, year=year, historical=historical
        )

    def data(self, record: Observations) -> dict[str, np.ndarray]:
        data = super().data(record) if record.exact.any() else {}
        for kind, all_rows in _censored_rows(record).items():
            rows, counts = _distinct(record, all_rows)
            data |= {"exact_rows": np.flatnonzero(record.exact)}
            data |= {f"{kind}_rows": rows, f"{kind}_count": counts}
            for side, bound in (("lower", record.lower[rows]), ("upper", record.upper[rows])):
                if np.isfinite(bound).any():
                    data[f"{kind}_{side}"] = bound
        return data

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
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
