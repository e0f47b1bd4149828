"""One maximum from each block, known exactly or within bounds."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_extremes.distributions.base import distribution_of
from pymc_extremes.distributions.within import Within
from pymc_extremes.families import MAXIMA, Family
from pymc_extremes.families.law import Law
from pymc_extremes.ops.math import Array
from pymc_extremes.records import BlockMaxima, Peaks, censoring, tables
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.observations import Observations
from pymc_extremes.records.request import Request
from pymc_extremes.schemes.base import Scheme


class MaximaScheme(Scheme):
    laws = MAXIMA
    options = ("blocks_per_year", "bounds", "historical")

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
            gate.timing(table, name, request.columns, request.blocks_per_year)
        table = tables.label_by_year(table)
        censoring.check_historic_flags(table, name, request, gate)
        lower, upper = censoring.read_bounds(table, name, request, gate)
        frame = gate.covariates(tables.join(table, request.covariates), request.columns)
        keep = gate.complete_rows(frame, np.isinf(lower) & np.isinf(upper), name)
        lower, upper, frame = lower[keep], upper[keep], frame[keep]
        year = None if (years := tables.years_of(table)) is None else years[keep]
        for rows in censoring.history(table, keep, request):
            if year is not None:
                year = np.r_[year, np.full(len(rows), np.nan)]  # they are no series of years
            lower, upper = np.r_[lower, rows["lower"]], np.r_[upper, rows["upper"]]
            frame = pd.concat([frame.set_axis(frame.index.map(str)), rows[list(request.columns)]])
        return Observations(
            lower, upper, frame.index, frame, name, tables.units_of(table, name), year=year
        )

    def data(self, record: Observations) -> dict[str, np.ndarray]:
        data, censored = super().data(record), ~record.exact
        if censored.any():
            data |= {"lower_bound": record.lower[censored], "upper_bound": record.upper[censored]}
        return data

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        exact, censored = np.flatnonzero(record.exact), np.flatnonzero(~record.exact)
        distribution = distribution_of(cast(Family, law.family))
        if exact.size:
            values = law.at(exact).values if censored.size else law.values
            distribution(name, *values, observed=data["observed_values"])
        if censored.size:
            bounds = data["lower_bound"], data["upper_bound"]
            unseen = distribution.dist(*law.at(censored).values)
            Within(f"{name}_within_bounds", unseen, *bounds, shape=censored.size)
