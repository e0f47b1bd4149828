"""Spread the sites over threads, processes or Dask chunks."""

from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.batch.draws import AT_ONCE
from pymc_extremes.sites.covariates import AT
from pymc_extremes.sites.inputs import BLOCK
from pymc_extremes.sites.job import Block, Job
from pymc_extremes.sites.worker import fit_block, fit_piece, worker_for

_SITES_WORTH_A_WORKER = 300  # starting a process costs about as much as so many single fits


def _in_memory(
    values: np.ndarray, *others: np.ndarray, job: Job, workers: int | None, progressbar: bool
) -> np.ndarray:
    import joblib
    from rich.console import Console
    from rich.progress import Progress

    worker, sites = worker_for(job), Block.of(job, values, *others)
    results = worker.blank(len(sites.values))
    todo = np.flatnonzero(~np.isnan(sites.values).all(axis=1))
    workers = workers or max(1, min(joblib.cpu_count(), len(todo) // _SITES_WORTH_A_WORKER))
    step = max(1, min(AT_ONCE, len(todo) // (4 * max(workers, 1))))
    pieces = [todo[i : i + step] for i in range(0, len(todo), step)]
    # Compiled code runs without Python's lock, but a site that is admitted alone holds it.
    in_threads = job.plan.compiled and job.plan.sampler == "auto" and worker.stacker is not None
    kind = "threads" if in_threads else "processes"
    done = joblib.Parallel(workers, prefer=kind, return_as="generator", batch_size=1)(
        joblib.delayed(fit_piece)(sites[piece], job) for piece in pieces
    )
    with Progress(console=Console(stderr=True), disable=not progressbar) as progress:
        task = progress.add_task(f"Fitting {len(todo):,} sites", total=len(todo))
        for found, piece in zip(done, pieces, strict=True):
            results[piece] = found
            progress.advance(task, len(piece))
    return results.reshape(values.shape[:-1])


def _numbers(array: xr.DataArray) -> xr.DataArray:
    """Each site's place in the order of all; lazy if the array is."""
    total = xr.DataArray(0)
    for axis, (dim, size) in enumerate(zip(array.dims[:-1], array.shape, strict=False)):
        if array.chunks is None:
            steps = np.arange(size)
        else:
            import dask.array

            steps = dask.array.arange(size, chunks=(array.chunks[axis],))
        total = total + xr.DataArray(steps * prod(array.shape[axis + 1 : -1]), dims=[dim])
    return total


def fit_all(
    array: xr.DataArray,
    covariates: list[xr.DataArray],
    at: list[xr.DataArray],
    job: Job,
    **in_memory: Any,
) -> xr.DataArray:
    """Each site's record, from its values and its own covariates and newdata."""
    own = [*covariates, *at]
    cores = [[BLOCK], [], *[[BLOCK]] * len(covariates), *[[AT]] * len(at)]
    if array.chunks is None:
        function, own = partial(_in_memory, **in_memory), [cells.compute() for cells in own]
    else:
        chunks: dict[Any, Any] = {**array.chunksizes, AT: -1}
        function = partial(fit_block)
        own = [cells.chunk({dim: chunks[dim] for dim in cells.dims}) for cells in own]
    return xr.apply_ufunc(
        partial(function, job=job),
        array.reset_coords(drop=True),
        _numbers(array),
        *own,
        input_core_dims=cores,
        dask="parallelized",
        output_dtypes=[worker_for(job).dtype],
    )
