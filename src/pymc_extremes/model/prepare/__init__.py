"""Check the user's data, say what is left out, and return `Observations`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.model.observations import THRESHOLD_MODELS, Observations
from pymc_extremes.model.prepare.maxima import read_maxima
from pymc_extremes.model.prepare.peaks import as_peaks, read_peaks
from pymc_extremes.model.prepare.ranked import read_rlargest
from pymc_extremes.model.prepare.request import Request, check_options, inherit
from pymc_extremes.model.prepare.rows import label_by_year, warn_if_doubtful
from pymc_extremes.model.tables import as_table, units_of
from pymc_extremes.records import BlockMaxima, Peaks, refuse_raw_series


def _response(table: pd.DataFrame, default: str | None, request: Request) -> str:
    name = request.response or default
    if name is None:
        raise ValueError(
            f"The data have several columns ({', '.join(table.columns)}). Name the response in the "
            f'formula, as in "{table.columns[-1]} ~ 1".'
        )
    if name not in table:
        raise unknown("column", name, table.columns)
    return name


def prepare(data: Any, request: Request) -> Observations:
    """Validate the data and put them in the form that the family's likelihood needs."""
    check_options(request)
    extracted = isinstance(data, BlockMaxima | Peaks)
    request = inherit(data, request) if extracted else request
    if isinstance(data, Peaks):
        found = read_peaks(data, request)
    elif request.family == "rlargest":
        found = read_rlargest(data, request)
    else:
        table, default = (data.table, None) if extracted else as_table(data)
        name = _response(table, default, request)
        if request.family in THRESHOLD_MODELS:
            found = read_peaks(as_peaks(table, name, request), request)
        else:
            if not extracted:
                refuse_raw_series(data, request.blocks_per_year)
            found = read_maxima(label_by_year(table), name, request)
        found = replace(found, name=name, units=units_of(table, name))
    if extracted:
        found = replace(found, name=data.name, units=data.units)
    units, per_year = request.units or found.units, float(request.blocks_per_year)
    found = replace(found, units=units, sign=request.sign, blocks_per_year=per_year)
    warn_if_doubtful(found)
    return found
