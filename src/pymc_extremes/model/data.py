"""The numbers that a model takes from its record: the values, and the scales of its priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_extremes.model.likelihood import likelihood_data
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.priors import data_scale


def residuals(y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """What a least-squares fit leaves, if there are values enough for one."""
    y = y - y.mean()
    if not matrix.shape[1] or len(y) <= 2 * matrix.shape[1] + 4:
        return y
    matrix = matrix - matrix.mean(axis=0)
    matrix = matrix / np.maximum(matrix.std(axis=0), 1e-300)
    return y - matrix @ np.linalg.lstsq(matrix, y)[0]


def model_data(observations: Observations, designs: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The value of each `pm.Data` variable; `designs` holds each role's centred matrix."""
    usable = np.isfinite(observations.middle)
    y = observations.middle[usable]
    centre = float(np.median(y))
    scale = residual = data_scale(y)
    if observations.threshold is not None and observations.years is not None:
        scale = residual = float(np.mean(y - observations.threshold))
        centre = observations.threshold + scale * np.log(len(y) / observations.years.sum())
    elif "location" in designs:
        residual = max(data_scale(residuals(y, designs["location"][usable])), 1e-3 * scale)
    return {
        "data_centre": observations.sign * centre,
        "data_scale": scale,
        "residual_scale": residual,
        **{f"{role}_design": matrix for role, matrix in designs.items()},
        **likelihood_data(observations),
    }
