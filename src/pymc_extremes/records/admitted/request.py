"""What the user said about the data, beyond the data themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.admitted.historical import Historical
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate.codes import Missing
from pymc_extremes.records.results import BlockMaxima, Peaks
from pymc_extremes.response import ResponseScale

_OF_SOME_SCHEMES = (
    *("bounds", "historical", "threshold", "years_observed", "blocks_per_year", "r"),
    *("low_outliers", "floor", "cluster"),
)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _same(given: object, other: object) -> bool:
    return given is other or (isinstance(given, Real | np.bool_) and np.array_equal(given, other))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Request:
    """The arguments of `Model` that concern the data."""

    family: str
    response: str | None
    columns: Sequence[str]  # the covariates that the formulas use
    minima: bool = False
    units: str | None = None
    covariates: pd.DataFrame | None = None
    missing: Missing = None
    logarithm: str | None = None
    # Each scheme says which of the rest it takes.
    blocks_per_year: float = 1
    bounds: tuple[str | None, str | None] | None = None
    historical: Historical | Sequence[Historical] | None = None
    threshold: Any = None
    years_observed: Any = None
    r: int | None = None
    low_outliers: str | float | None = None
    floor: float | None = None
    cluster: str | None = None
    rate_columns: Sequence[str] | None = None  # those of the formula for the rate, if it has one
    modelled: Sequence[str] = ()  # `columns`, before a cluster's is added to them

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1

    @property
    def scale(self) -> ResponseScale:
        """The response's scale, until the record's low values settle its floor."""
        return ResponseScale(self.logarithm, sign=self.sign)

    def check(self, options: Sequence[str]) -> None:
        """Refuse a senseless value, or a keyword that is not among a scheme's `options`."""
        if not 0 < self.blocks_per_year < np.inf:
            raise ValueError(f"blocks_per_year is {self.blocks_per_year}, but it must be positive.")
        if self.bounds is not None and (isinstance(self.bounds, str) or len(self.bounds) != 2):
            raise ValueError(
                'bounds names two columns, as in ("lower", "upper") or (None, "upper").'
            )
        for name in _OF_SOME_SCHEMES:
            if name not in options and not _same(getattr(self, name), getattr(Request, name)):
                raise ValueError(f'{name}= does not apply to family="{self.family}". Leave it out.')
        if not isinstance(self.cluster, str | None):
            raise TypeError('cluster names one column of the data, as in cluster="year".')
        if self.floor is not None and not _is_number(self.floor):
            raise ValueError(f"floor is {self.floor!r}, but it must be a finite number, such as 0.")
        if self.low_outliers is None:
            return
        if not _is_number(self.low_outliers) and str(self.low_outliers) != "mgbt":
            raise ValueError(
                f'low_outliers is {self.low_outliers!r}. Give "mgbt" for the multiple Grubbs-Beck '
                "test, or the number below which to censor."
            )
        if self.minima:
            raise ValueError(
                "low_outliers= is for maxima: among minima the lowest values matter most. For dry "
                "years, pass floor=0."
            )

    def inherit(self, data: object) -> "Request":
        """Take over what extraction learned, and refuse to be told otherwise."""
        if not isinstance(data, BlockMaxima | Peaks):
            about = describe(data)
            per_year = about.settle("blocks_per_year", self.blocks_per_year, 1)
            minima = about.settle("minima", self.minima, False)
            if about.were_minima and not minima:
                warn(
                    "These values were extracted as minima, but are fitted as maxima. Pass "
                    "minima=True; or if you have changed their sign, call .attrs.clear() on them.",
                    DataWarning,
                )
            return replace(self, minima=minima, blocks_per_year=per_year)
        names = ("minima", "blocks_per_year", "threshold", "years_observed")
        learned = {name: getattr(data, name) for name in names if hasattr(data, name)}
        for name, value in learned.items():
            if not any(_same(getattr(self, name), v) for v in (getattr(Request, name), value)):
                raise ValueError(
                    f"{name}= disagrees with the extracted data. Set it in the extraction."
                )
        if self.response not in (None, "value", data.name):
            raise unknown("response", self.response, dict.fromkeys(["value", data.name]))
        return replace(self, **learned, response="value", units=self.units or data.units)

    def response_in(self, table: pd.DataFrame, default: str | None) -> str:
        """The column to fit."""
        name = self.response or default
        if name is None:
            raise ValueError(
                f"The data have several columns ({', '.join(table.columns)}). Name the response in "
                f'the formula, as in "{table.columns[-1]} ~ 1".'
            )
        if name not in table:
            raise unknown("column", name, table.columns)
        return name
