"""Describe a PyMC model that the user wrote, so that its draws can be read as a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.api.origin import Origin
from pymc_extremes.families import gpd
from pymc_extremes.inference.trace import health_of
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.ops.program import evaluate
from pymc_extremes.posterior import groups
from pymc_extremes.posterior.graph import choose_observed, read_observations


def read_model(
    model: Any,
    idata: xr.DataTree,
    *,
    var_name: str | None,
    blocks_per_year: float,
    rate: float | str | None,
    minima: bool,
    units: str | None,
) -> tuple[Origin, xr.DataTree]:
    """Return the fit's origin, and a copy of the draws; the arguments are `Fit.from_pymc`'s."""
    observed = choose_observed(model, var_name)
    if (observed.family is gpd) != (rate is not None):
        raise ValueError(
            "A GPD needs rate=, its number of peaks a year, to give periods in years; block "
            "maxima take blocks_per_year= instead."
        )
    if not 0 < blocks_per_year < np.inf or (rate is not None and blocks_per_year != 1):
        raise ValueError("blocks_per_year must be positive, and applies to block maxima only.")
    if "posterior" not in getattr(idata, "children", ()):
        raise ValueError("idata has no posterior group. Pass what pm.sample or pe.sample returned.")
    sign, idata = -1 if minima else 1, idata.copy()
    observations = read_observations(
        model, observed, units=units, sign=sign, blocks_per_year=float(blocks_per_year)
    )
    shape = evaluate([observed.lower])[0].shape
    dims = model.named_vars_to_dims.get(observed.name) or [None] * len(shape)
    dims = tuple(dim or f"{observed.name}_dim_{i}" for i, dim in enumerate(dims))
    kind = "rlargest" if observed.kind == "rlargest" else observed.family.name
    free = [rv.name for rv in model.free_RVs if rv.name in idata["posterior"]]
    sizes = {k: v[0, 0].size for k, v in idata["posterior"].data_vars.items()}
    origin = Origin(
        kind=kind,
        observations=observations,
        layout=groups.Layout(observed.name, dims, shape, sign),
        description=[
            f"Hand-written {observed.family.label} model of {observations.title}, "
            f"{len(observations.lower)} rows"
        ],
        reported=[
            str(name) for name, size in sizes.items() if name in free or size == 1 or not free
        ],
        parameters=sum(sizes.get(rv.name, np.nan) for rv in model.free_RVs),
        seed=0,
        pymc=model,
        graph={"observed": observed, "rate": rate},
    )
    law = origin.read(idata).rows().law()
    if observed.family is gpd:
        origin = replace(
            origin, observations=replace(observations, threshold=float(law.values[0].max()))
        )
    if not np.isfinite(law.logpdf(observations.largest)[:, observations.exact]).all():
        warn(
            "Some draws put the data outside the support, so they did not come from this model "
            "with its present data. Undo any pm.set_data, or sample again.",
            ConvergenceWarning,
        )
    health_of(idata, free or origin.reported).warn_if_poor()
    return origin, idata
