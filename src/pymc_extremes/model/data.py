"""The numbers that a model takes from its record: the values, and the scales of its priors."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes.base import Scheme, data_scale


def residuals(y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """What a least-squares fit leaves, if there are values enough. Leading axes are records."""
    y = y - y.mean(axis=-1, keepdims=True)
    if not matrix.shape[-1] or y.shape[-1] <= 2 * matrix.shape[-1] + 4:
        return y
    matrix = matrix - matrix.mean(axis=-2, keepdims=True)
    matrix = matrix / np.maximum(matrix.std(axis=-2, keepdims=True), 1e-300)
    inverse = np.linalg.pinv(matrix, rtol=max(matrix.shape[-2:]) * np.finfo(matrix.dtype).eps)
    return y - (matrix @ (inverse @ y[..., None]))[..., 0]


def residual_scale(y: np.ndarray, matrix: np.ndarray, scale: Any) -> Any:
    """The scale of the values about a fitted line; never so small as to pin a prior to zero."""
    return np.maximum(data_scale(residuals(y, matrix)), 1e-3 * scale)


def design_data(matrices: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each role's centred matrix, with the means and widths of its columns."""
    data = {}
    for role, matrix in matrices.items():
        centres = matrix.mean(axis=-2)
        data[f"{role}_design"] = matrix - centres[..., None, :]
        data |= {f"{role}_centres": centres, f"{role}_widths": matrix.std(axis=-2)}
    return data


def model_data(
    scheme: Scheme,
    observations: Observations,
    designs: Mapping[str, np.ndarray],
    factor: np.ndarray | None = None,
) -> dict[str, Any]:
    """The value of each `pm.Data` variable; `designs` holds each role's matrix.

    The priors are scaled to the values over `factor`, if that is given.
    """
    typical = observations
    if factor is not None and scheme.has_blocks:
        values = observations.middle / factor
        typical = replace(observations, lower=values, upper=values)
    observations = observations.on_law_scale()
    centre, scale = scheme.centre_and_scale(typical.on_law_scale())
    residual = scale
    if scheme.has_blocks and "location" in designs:
        usable = np.isfinite(observations.middle)
        residual = residual_scale(observations.middle[usable], designs["location"][usable], scale)
    return {
        "data_centre": observations.sign * centre,
        "data_scale": scale,
        "residual_scale": residual,
        **design_data(designs),
        **scheme.data(observations),
    }


def variable_name(observations: Observations, taken: Container[str], negated: bool) -> str:
    """The response's name, made safe for PyMC and netCDF."""
    name = observations.name.replace("/", "÷").replace(":", "_").strip() or "y"
    name = f"minus_{name}" if negated else name
    reserved = ("chain", "draw", "observation", "rank", "span", "peak_count")
    return f"{name}_observed" if name in taken or name in reserved else name
