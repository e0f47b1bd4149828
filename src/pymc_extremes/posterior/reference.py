"""The one row of covariates at which a plot shows a law."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.families import gpd
from pymc_extremes.families.law import Law
from pymc_extremes.families.point_process import as_peaks
from pymc_extremes.posterior.annual import Annual
from pymc_extremes.posterior.draws import Posterior, Rows

_MOST_ROWS = 10


@dataclass(frozen=True)
class Reference:
    """One row's yearly law, and the law and yearly rate of a single observation there."""

    text: str  # such as "year = 1989"; empty without covariates
    annual: Annual
    single: Law
    rate: np.ndarray | None  # of peaks


def in_words(values: Any) -> str:
    """Covariates and their values, from pairs of them."""
    return ", ".join(f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)


def _reference(posterior: Posterior, rows: Rows, index: int) -> Reference:
    law, data, text = rows.law(slice(index, index + 1)), posterior.observations, ""
    if rows.frame is not None:
        text = in_words((name, column.iloc[index]) for name, column in rows.frame.items())
        text = text or f"row {rows.frame.index[index]}"
    annual = Annual(law, data.blocks_per_year, posterior.source.rate)
    if posterior.kind != "pp":
        return Reference(text, annual, law, annual.rate)
    with np.errstate(all="ignore"):
        rate, values = as_peaks(data.threshold, *law.values)
    return Reference(text, annual, Law(gpd, tuple(values)), rate)


def references(posterior: Posterior, newdata: Any) -> list[Reference]:
    """The rows of `newdata`, or else the last fitted row."""
    rows = posterior.rows(newdata)
    if rows.frame is None:
        return [_reference(posterior, rows, 0)]
    if newdata is None:
        # Historical years are stored after the gauged ones, but came before them.
        gauged = [not str(label).startswith("historical ") for label in rows.frame.index]
        return [_reference(posterior, rows, int(max(np.flatnonzero(gauged), default=0)))]
    if len(rows) > _MOST_ROWS:
        raise ValueError(
            f"newdata has {len(rows)} rows, and each needs a curve. Give at most {_MOST_ROWS}, or "
            "use plot_covariate."
        )
    return [_reference(posterior, rows, index) for index in range(len(rows))]
