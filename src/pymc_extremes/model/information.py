"""A rough guess at how much each row says about a parameter, made before any fit."""

import numpy as np

from pymc_extremes.model.data import model_data, residuals
from pymc_extremes.model.latent.base import cell_means
from pymc_extremes.model.predictor import Factor, Predictor
from pymc_extremes.model.structure import Structure
from pymc_extremes.schemes.base import data_scale

# The Fisher information in one value of a GEV near xi = 0, whose other parameters are unknown.
_ON_LOG_SCALE, _ON_XI = 1.6, 2.0


def _scatter(predictor: Predictor, structure: Structure) -> float:
    """The scale of the values about a location that its terms have moved."""
    observations = structure.modelled
    matrix, y = predictor.design.matrix, observations.middle
    scales = [model_data(structure.scheme, observations, {"location": matrix})["residual_scale"]]
    if structure.scheme.has_blocks:
        usable = np.isfinite(y)
        rest = residuals(y[usable], matrix[usable])
        for latent in predictor.latents:
            labels, cells = np.unique(latent.cells[usable], return_inverse=True)
            freedom = 1 - len(labels) / len(rest)
            if freedom >= 0.5:
                within = rest - cell_means(rest, cells, len(labels))[cells]
                scales.append(data_scale(within) / np.sqrt(freedom))
    return float(max(min(scales), 1e-3 * scales[0]))


def row_information(predictor: Predictor, structure: Structure) -> np.ndarray:
    """The Fisher information in each row of covariates, on the predictor's link scale."""
    if (time := structure.observations.exposure) is not None and predictor.name == "rate":
        return time.cell_years * len(time.cell_of_peak) / time.years.sum()
    values, rows = structure.observations.exact.astype(float), len(structure.observations.frame)
    if len(values) != rows:  # the rows are spans of time, which share the peaks
        values = np.full(rows, len(values) / rows)
    if isinstance(predictor, Factor):
        data = model_data(structure.scheme, structure.observations, {}, predictor.rough())
        # How far the location moves, in scales, for each unit of the factor's log.
        moved = structure.multiplied("location", data["data_centre"], 1.001) - data["data_centre"]
        return values * (_ON_LOG_SCALE + (1000 * moved / data["data_scale"]) ** 2)
    if predictor.link == "log":
        return values * _ON_LOG_SCALE
    if predictor.link == "logit":
        steepest = (predictor.bounds[1] - predictor.bounds[0]) / 4
        return values * _ON_XI * steepest**2
    return values / _scatter(predictor, structure) ** 2
