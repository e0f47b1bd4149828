"""Label the sites' records as a Dataset."""

from collections import Counter

import numpy as np
import xarray as xr

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.sites.covariates import AT, Columns
from pymc_extremes.sites.inputs import BLOCK
from pymc_extremes.sites.priors import OVERRULED
from pymc_extremes.sites.worker import Worker

_IN_THE_DATAS_UNITS = {"return_level", "return_level_draws", "predictive_level"}


def apart_from(array: xr.DataArray, names: set[str], dims: list[str]) -> xr.DataArray:
    """The sites, with a new name for each dimension or coordinate that a result has too."""
    labels = [k for k, v in array.coords.items() if set(v.dims).isdisjoint(dims)]
    clashes = [name for name in dict.fromkeys([*array.dims, *labels]) if name in names - set(dims)]
    for name in clashes:
        warn(f"{name} is the name of a result, so that of the input is input_{name}.", DataWarning)
    return array.rename({name: f"input_{name}" for name in clashes})


def _rows(at: Columns) -> dict[str, xr.Variable]:
    """What the levels are for. One row stays scalar, so the usual case has the usual dimensions."""
    rows = {
        k: at.own[k].variable if k in at.own else xr.Variable(AT, v.to_numpy())
        for k, v in at.shared.items()
    }
    if len(rows) == 1 and not at.own:
        rows[AT] = next(iter(rows.values()))
    elif rows:
        rows[AT] = xr.Variable(AT, np.arange(len(at.shared)))
    return {
        name: cells.squeeze(AT) if len(at.shared) == 1 else cells for name, cells in rows.items()
    }


def labelled(records: xr.DataArray, worker: Worker, array: xr.DataArray, at: Columns) -> xr.Dataset:
    """A variable for each field of the sites' records."""
    job, fields = worker.job, worker.dtype.names or ()
    taken = {*fields, *(dim for sizes in worker.sizes.values() for dim in sizes)}
    renamed = apart_from(array, taken, [BLOCK])
    array, sites, names = (
        renamed,
        renamed.dims[:-1],
        dict(zip(array.dims, renamed.dims, strict=True)),
    )
    variables = {
        name: ((*sites, *worker.sizes.get(name, ())), records.data[name].copy()) for name in fields
    }
    result = xr.Dataset(variables, {"period": job.periods, "stat": ["median", "lower", "upper"]})
    if job.keep_draws:
        result.coords.update({"chain": range(job.plan.chains), "draw": range(job.plan.draws)})
    for name in _IN_THE_DATAS_UNITS & set(variables):
        result[name].attrs = {key: value for key, value in array.attrs.items() if key == "units"}
    rows = {
        name: ([names.get(dim, dim) for dim in cells.dims], cells.data)
        for name, cells in _rows(at).items()
        if name == AT or name not in taken
    }
    kept = {k: v.variable for k, v in array.coords.items() if set(v.dims) <= set(sites)}
    own = {"family": job.spec.family, "prob": job.prob, "random_seed": job.seed}
    return result.assign_coords(kept | rows).assign_attrs(array.attrs | own)


def warn_of_statuses(result: xr.Dataset) -> None:
    """Count aloud the sites that have something wrong."""
    counts = Counter(result["status"].values.ravel().tolist()).most_common()
    if found := [f"{n} {status}" for status, n in counts if status not in ("ok", "masked")]:
        cure = f' At a site with "{OVERRULED}", pe.fit names a prior that would serve.'
        warn(
            f"Some sites have no sound fit ({', '.join(found)}). See the result's status."
            + cure * (OVERRULED in dict(counts)),
            DataWarning,
        )
