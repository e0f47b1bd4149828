"""One maximum from each block, known exactly or within bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.families import MAXIMA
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
from pymc_extremes.schemes.censored import observe_values, values_data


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
        return values_data(record)

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        observe_values(name, law, data)
