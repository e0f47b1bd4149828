"""The observed variables of each kind of model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions import GPD, RLargest
from pymc_extremes.distributions.base import distribution_of
from pymc_extremes.distributions.within import within
from pymc_extremes.families.point_process import as_peaks
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.structure import Structure
from pymc_extremes.ops.math import Array


def likelihood_data(observations: Observations) -> dict[str, Any]:
    """The `pm.Data` values that `observe` reads."""
    exact = observations.exact
    data = {"observed_values": observations.lower[exact]}
    if observations.years is not None:
        data |= {"observed_count": observations.counts, "years_observed": observations.years}
    if not exact.all():
        data |= {
            "lower_bound": observations.lower[~exact],
            "upper_bound": observations.upper[~exact],
        }
    return data


def _at(parameters: list[Array], rows: Any) -> list[Array]:
    return [parameter[rows] if parameter.ndim else parameter for parameter in parameters]


def observe(
    structure: Structure, data: Mapping[str, Array], parameters: list[Array], rate: Array
) -> None:
    """Add the likelihood to the model in context."""
    observations, kind, y = structure.observations, structure.spec.family, data["observed_values"]
    name = variable_name(observations, pm.modelcontext(None).named_vars, observations.sign < 0)
    if kind == "rlargest":
        RLargest(name, *parameters, r=observations.lower.shape[1], observed=y)
    elif observations.threshold is not None:
        if kind == "pp":
            rate, parameters = as_peaks(np.float64(observations.threshold), *parameters)
            parameters = _at([pt.as_tensor(p) for p in parameters], observations.span)
        GPD(name, *parameters, observed=y)
        pm.Poisson("peak_count", rate * data["years_observed"], observed=data["observed_count"])
    elif observations.exact.all():
        distribution_of(structure.family)(name, *parameters, observed=y)
    else:
        exact, censored = np.flatnonzero(observations.exact), np.flatnonzero(~observations.exact)
        if exact.size:
            distribution_of(structure.family)(name, *_at(parameters, exact), observed=y)
        within(structure.family)(
            f"{name}_within_bounds",
            data["lower_bound"],
            data["upper_bound"],
            *_at(parameters, censored),
            observed=np.ones(censored.size, dtype=int),
        )


def variable_name(observations: Observations, taken: Any, negated: bool) -> str:
    """The response's name, made safe for PyMC and netCDF."""
    name = "minus_" * negated + (
        observations.name.replace("/", "÷").replace(":", "_").strip() or "y"
    )
    return (
        f"{name}_observed"
        if name in taken or name in ("chain", "draw", "observation", "rank", "span", "peak_count")
        else name
    )
