"""The one row of covariates at which a plot shows a law."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.levels.entries import note_extrapolation
from pymc_extremes.levels.peaks import left_to_the_year
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import Annual

MOST_ROWS = 10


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
    record = posterior.observations
    if newdata is not None and (left := left_to_the_year(posterior, newdata)):
        newdata = as_new_table(newdata).assign(**record.frame[left].iloc[-1])
    rows = posterior.rows(newdata)
    if rows.frame is None:
        return [_reference(posterior, rows, 0)]
    if newdata is None:
        # Historical years are stored after the gauged ones, but came before them.
        last = len(rows) - 1 - int(np.sum(~record.gauged))
        if record.exposure is not None:
            last = np.arange(len(rows))[record.rows_of(slice(None))][record.gauged].max()
            if "rate" not in posterior.scheme.roles:
                last = record.exposure.cell[record.exposure.gauged].max()
        return [_reference(posterior, rows, max(last, 0))]
    if not quiet:
        note_extrapolation(posterior, rows)
    if len(rows) > MOST_ROWS:
        raise ValueError(
            f"newdata has {len(rows)} rows, and each needs a curve. Give at most {MOST_ROWS}, or "
            "use plot_covariate."
        )
    return [_reference(posterior, rows, index) for index in range(len(rows))]
