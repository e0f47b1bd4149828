"""The r largest values of each block."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.model.observations import Observations
from pymc_extremes.model.prepare.request import Request
from pymc_extremes.model.prepare.rows import (
    check_values,
    complete_rows,
    covariate_frame,
    label_by_year,
    refuse_missing_code,
)
from pymc_extremes.model.tables import as_table, join, numbers, units_of
from pymc_extremes.records import BlockMaxima


def _ranked(data: Any, request: Request) -> tuple[pd.DataFrame, list[str]]:
    """A table with a row for each block, and its columns of ranked values."""
    if isinstance(data, BlockMaxima):
        long = data.table if "rank" in data.table else data.table.assign(rank=1)
        wide = long.pivot(index="block", columns="rank", values="value").add_prefix("r")
        table = long[long["rank"] == 1].join(wide, on="block")
        return label_by_year(table), list(wide.columns)
    if not isinstance(data, pd.DataFrame):
        if np.ndim(data) != 2:
            raise ValueError(
                'family="rlargest" needs several values a block: pass '
                "pe.block_maxima(series, r=5), or a table with the columns r1, r2, ..."
            )
        data = pd.DataFrame(np.ma.filled(np.ma.asarray(data, dtype=float), np.nan))
    table = as_table(data)[0]
    prefix = re.escape(request.response) if request.response else "r"
    ranks = [c for c in table if re.fullmatch(rf"{prefix}_?\d+", c)] or [
        c for c in table if c.isdigit()
    ]
    if not ranks:
        raise ValueError(
            'family="rlargest" reads the columns r1, r2, ..., or level1, level2, ... with the '
            f'formula "level ~ 1". The data have: {", ".join(table.columns)}.'
        )
    return table, sorted(ranks, key=lambda c: int(re.findall(r"\d+", c)[-1]))


def read_rlargest(data: Any, request: Request) -> Observations:
    table, ranks = _ranked(data, request)
    r = len(ranks) if request.r is None else request.r
    if r not in range(1, len(ranks) + 1):
        raise ValueError(f"r is {r!r}, but it must be a whole number from 1 to {len(ranks)}.")
    values = request.sign * np.column_stack([numbers(table[c]) for c in ranks[: int(r)]])
    refuse_missing_code(request.sign * values, "The table")
    values = np.where(np.isnan(values), -np.inf, values)
    if (unordered := (values[:, 1:] > values[:, :-1]).any(axis=1)).any():
        raise ValueError(
            f"Block {table.index[unordered][0]} is out of order. Each row needs its most extreme "
            "value first, and any gaps last."
        )
    frame = covariate_frame(join(table, request.covariates), request.columns)
    keep = complete_rows(frame, np.isinf(values[:, 0]), ranks[0])
    check_values(values[keep, 0])
    name, units = request.response or "y", units_of(table, ranks[0])
    return Observations(values[keep], values[keep], frame.index[keep], frame[keep], name, units)
