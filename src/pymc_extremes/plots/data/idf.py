"""The numbers behind intensity-duration-frequency curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_extremes.levels.idf import by_duration, duration_term
from pymc_extremes.model.structure import Structure
from pymc_extremes.plots.data.curves import BAND, PlotData
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.wording import in_words, titled

_POINTS = 30
_HOURS = ("duration", "hours", "hour", "h")  # names of a column whose unit is not in doubt


def curves(
    posterior: Posterior,
    structure: Structure | None,
    periods: ArrayLike,
    at: Mapping[str, Any] | None,
    prob: float,
) -> PlotData:
    """Intensities over the fitted durations, and the observations of the group that is shown."""
    term, record, at = duration_term(structure), posterior.observations, dict(at or {})
    grid = np.r_[term.fitted, np.geomspace(term.fitted.min(), term.fitted.max(), _POINTS)[1:-1]]
    model = by_duration(posterior, term, periods, grid, at, prob)[BAND].reset_index()
    values = record.sign * record.largest
    observed = pd.DataFrame({"duration": term.fitted, "intensity": values}, record.labels)
    shown = record.exact
    for name, value in at.items():
        is_label = record.frame[name].dtype.kind not in "iuf"
        if is_label or (structure and name in structure.categories()):
            shown = shown & (record.frame[name] == value).to_numpy()
    in_hours, title = term.column.lower() in _HOURS, record.title
    if term.depth:
        model[BAND] = model[BAND].div(model["duration"], axis=0)
        observed["intensity"] /= observed["duration"]
        per = "h" if in_hours else f"unit of {term.column}"
        title = titled("Intensity", f"{record.units or record.name}/{per}")
    axis = "Duration (hours)" if in_hours else term.column
    model.attrs = {"duration": axis, "intensity": title, "at": in_words(at.items())}
    return PlotData(model, observed[shown])
