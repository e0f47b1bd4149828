"""The r largest values of each block."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymc_extremes.distributions import RLargest
from pymc_extremes.families import Family, gev, rlargest
from pymc_extremes.families.law import Law, RandomSource
from pymc_extremes.ops.math import Array
from pymc_extremes.records import BlockMaxima, Peaks
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.dtypes import as_pandas, widened
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.tables import as_table, join, label_by_year, numbers, years_of
from pymc_extremes.schemes.base import Scheme


def _ranked(data: Any, request: Request) -> tuple[pd.DataFrame, list[str]]:
    """A table with a row for each block, and its columns of ranked values."""
    if isinstance(data, BlockMaxima):
        long = data.table if "rank" in data.table else data.table.assign(rank=1)
        wide = long.pivot(index="block", columns="rank", values="value").add_prefix("r")
        table = long[long["rank"] == 1].join(wide, on="block")
        return label_by_year(table), list(wide.columns)
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        if isinstance(data, Peaks) or np.ndim(data) != 2:
            raise ValueError(
                'family="rlargest" needs several values a block: pass '
                "pe.block_maxima(series, r=5), or a table with the columns r1, r2, ..."
            )
        data = pd.DataFrame(np.where(np.ma.getmaskarray(data), np.nan, widened(np.asarray(data))))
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


class RankedScheme(Scheme):
    laws: ClassVar[Mapping[str, Family]] = {"rlargest": gev}
    label = "r-largest"
    points = "Observed (most extreme of each block)"
    dims = ("observation", "rank")
    options = ("blocks_per_year", "r", "cluster")

    def read(self, data: Any, request: Request, gate: Gate) -> Observations:
        table, ranks = _ranked(data, request)
        r = len(ranks) if request.r is None else request.r
        if r not in range(1, len(ranks) + 1):
            raise ValueError(f"r is {r!r}, but it must be a whole number from 1 to {len(ranks)}.")
        if not isinstance(data, BlockMaxima):
            about = table.drop(columns=ranks[1:])
            gate.timing(
                about,
                ranks[0],
                request.columns,
                request.blocks_per_year,
                clustered=bool(request.cluster),
            )
        values = np.column_stack([numbers(table[c]) for c in ranks[: int(r)]])
        values = request.sign * gate.numbers(values, "The table")
        values[np.isnan(values)] = -np.inf
        if not gate.refusal and (unordered := (values[:, 1:] > values[:, :-1]).any(axis=1)).any():
            raise ValueError(
                f"Block {table.index[unordered][0]} is out of order. Each row needs its most "
                "extreme value first, and any gaps last."
            )
        frame = gate.covariates(join(table, request.covariates), request.columns)
        keep = gate.complete_rows(frame, np.isinf(values[:, 0]), ranks[0])
        name, units = request.response or "y", describe(table).unit(ranks[0])
        year = None if (years := years_of(table)) is None else years[keep]
        values, frame = values[keep], frame[keep]
        return Observations(values, values, frame.index, frame, name, units, year=year)

    def count_in_words(self, record: Observations) -> str:
        return f"{len(record.lower)} blocks of up to {record.lower.shape[1]} values"

    def observe(self, name: str, law: Law, record: Observations, data: Mapping[str, Array]) -> None:
        values = data["observed_values"]
        RLargest(name, *law.values, r=values.get_value().shape[1], observed=values)

    def log_likelihood(self, law: Law, record: Observations, piece: slice) -> np.ndarray:
        values, scale = record.lower[piece], law.scale
        with np.errstate(all="ignore"):
            density = rlargest.logpdf(scale.forward(values), *law.values)
        return density + scale.log_slope(values).sum(axis=1)

    def replicate(
        self, law: Law, like: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        with np.errstate(all="ignore"):
            ranked = rlargest.draw(RandomSource(rng, (draws, *like.shape)), *law.values)
        return np.where(np.isfinite(like), law.scale.backward(ranked), np.nan)
