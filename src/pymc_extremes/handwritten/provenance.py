"""Notice data in idata that were put there after sampling.

`pm.sample_posterior_predictive(..., extend_inferencedata=True)` replaces the fitted data by the
model's present ones, and leaves no record of whether they differ. The draws can tell: averaged over
its own posterior, the slope of a log-posterior is zero.
"""

import numpy as np
import pymc as pm
import xarray as xr

from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.snapshot import changed_since_sampling
from pymc_extremes.inference.target import Target

_DRAWS, _COORDINATES, _STEP = 400, 30, 1e-3
# The mean slope over its spread is the distance of the draws from the posterior, in standard
# deviations. Chance gives about 0.05, and five times that in a poorly mixed fit.
_FARTHEST = 0.5


def _were_rewritten(idata: xr.DataTree) -> bool:
    made = {name: group.attrs.get("created_at") for name, group in idata.children.items()}
    predicted = made.get("posterior_predictive")
    data = filter(None, (made.get("constant_data"), made.get("observed_data")))
    return predicted is not None and any(time >= predicted for time in data)


def refuse_replaced_data(model: pm.Model, idata: xr.DataTree, draws: Draws) -> None:
    """Refuse data that were written into idata later, if the draws are not their posterior."""
    testable = all(
        rv.name in draws and rv.dtype.startswith("float") and not hasattr(rv.type, "dims")
        for rv in model.free_RVs
    )
    if not (model.data_vars and testable and _were_rewritten(idata)):
        return
    target = Target(model, clip=False)
    x = target.coordinates({k: v[:: max(1, len(v) // _DRAWS)] for k, v in draws.items()})
    logp = target.density().logp
    # Shared parameters feel every row, so they come first.
    sizes = [int(np.prod(shape)) for shape in target.shapes]
    chosen = np.argsort(np.repeat(sizes, sizes), kind="stable")[:_COORDINATES]
    at_draws = logp(x)
    replaced = not np.isfinite(at_draws).all()
    for k in () if replaced else chosen:
        moved = x.copy()
        moved[:, k] += _STEP * x[:, k].std()
        slope = logp(moved) - at_draws
        slope = slope[np.isfinite(slope)]
        replaced |= abs(slope.mean()) > _FARTHEST * slope.std()
    if replaced:
        raise changed_since_sampling(
            "The draws are not the posterior of the data that idata holds."
        )
