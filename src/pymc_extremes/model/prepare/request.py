"""What the user said about the data, and whether it makes sense."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_extremes.messages import unknown
from pymc_extremes.model.historical import Historical
from pymc_extremes.model.observations import THRESHOLD_MODELS
from pymc_extremes.records import BlockMaxima, Peaks


@dataclass(frozen=True)
class Request:
    """What the user said about the data, beyond the data themselves."""

    family: str
    response: str | None
    columns: Sequence[str]  # the covariates that the formulas use
    minima: bool = False
    blocks_per_year: float = 1
    units: str | None = None
    bounds: tuple[str | None, str | None] | None = None
    historical: Historical | Sequence[Historical] | None = None
    covariates: Any = None
    threshold: float | None = None
    years_observed: float | None = None
    r: int | None = None

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1


def inherit(data: BlockMaxima | Peaks, request: Request) -> Request:
    """Take over what extraction learned, and refuse to be told otherwise."""
    per_year = data.blocks_per_year if isinstance(data, BlockMaxima) else 1
    clashes = {
        "minima": request.minima and not data.minima,
        "blocks_per_year": request.blocks_per_year not in (1, per_year),
        "threshold": request.threshold not in (None, getattr(data, "threshold", None)),
        "years_observed": request.years_observed
        not in (None, getattr(data, "years_observed", None)),
    }
    for name in (name for name, clash in clashes.items() if clash):
        raise ValueError(f"{name}= disagrees with the extracted data. Set it in the extraction.")
    if request.response not in (None, "value", data.name):
        raise unknown("response", request.response, dict.fromkeys(["value", data.name]))
    if isinstance(data, Peaks) != (request.family in THRESHOLD_MODELS):
        raise ValueError(
            'Peaks over a threshold need family="gpd" or "pp".'
            if isinstance(data, Peaks)
            else f'family="{request.family}" needs pe.peaks_over_threshold, not block maxima.'
        )
    if isinstance(data, BlockMaxima) and data.r > 1 and request.family != "rlargest":
        raise ValueError(f'These are the {data.r} largest of each block: use family="rlargest".')
    return replace(request, minima=data.minima, blocks_per_year=per_year, response="value")


def check_options(request: Request) -> None:
    is_peaks, is_ranked = request.family in THRESHOLD_MODELS, request.family == "rlargest"
    if not 0 < request.blocks_per_year < np.inf:
        raise ValueError(f"blocks_per_year is {request.blocks_per_year}, but it must be positive.")
    if request.bounds is not None and (isinstance(request.bounds, str) or len(request.bounds) != 2):
        raise ValueError('bounds names two columns, as in ("lower", "upper") or (None, "upper").')
    misplaced = {
        "bounds": request.bounds is not None and (is_peaks or is_ranked),
        "historical": request.historical is not None and (is_peaks or is_ranked),
        "threshold": request.threshold is not None and not is_peaks,
        "years_observed": request.years_observed is not None and not is_peaks,
        "blocks_per_year": request.blocks_per_year != 1 and is_peaks,
        "r": request.r is not None and not is_ranked,
    }
    for name in (name for name, wrong in misplaced.items() if wrong):
        raise ValueError(f'{name}= does not apply to family="{request.family}". Leave it out.')
