"""The one row of covariates at which a plot shows a law."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.levels.entries import note_extrapolation
from pymc_extremes.posterior.draws import Posterior, Rows
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import Annual

_MOST_ROWS = 10


@dataclass(frozen=True)
class Reference:
    """One row's yearly law."""

    text: str  # such as "year = 1989"; empty without covariates
    annual: Annual


def _reference(posterior: Posterior, rows: Rows, index: int) -> Reference:
    text = ""
    if rows.frame is not None:
        text = in_words((name, column.iloc[index]) for name, column in rows.frame.items())
        text = text or f"row {rows.frame.index[index]}"
    return Reference(text, posterior.annual(rows.law(slice(index, index + 1))))


def references(posterior: Posterior, newdata: Any, quiet: bool = False) -> list[Reference]:
    """The rows of `newdata`, or else the last fitted row."""
    rows = posterior.rows(newdata)
    if rows.frame is None:
        return [_reference(posterior, rows, 0)]
    if newdata is None:
        # Historical years are stored after the gauged ones, but came before them.
        last = len(rows) - 1 - int(np.sum(~posterior.observations.gauged))
        return [_reference(posterior, rows, max(last, 0))]
    if not quiet:
        note_extrapolation(posterior, rows)
    if len(rows) > _MOST_ROWS:
        raise ValueError(
            f"newdata has {len(rows)} rows, and each needs a curve. Give at most {_MOST_ROWS}, or "
            "use plot_covariate."
        )
    return [_reference(posterior, rows, index) for index in range(len(rows))]
