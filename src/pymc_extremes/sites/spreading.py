"""Spread the sites over threads, processes or Dask chunks."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.batch.draws import AT_ONCE
from pymc_extremes.sites.covariates import AT
from pymc_extremes.sites.inputs import BLOCK, bounds_of
from pymc_extremes.sites.job import Block, Job
from pymc_extremes.sites.worker import fit_block, fit_piece, worker_for

_SITES_WORTH_A_WORKER = 300  # starting a process costs about as much as so many single fits


def spread(
    fit: Callable[[Any, Any], Any],
    sites_of: Callable[[slice], Any],
    count: int,
    job: Any,
    workers: int | None,
    progressbar: bool,
    *,
    worth_a_worker: int = _SITES_WORTH_A_WORKER,
    most: int = AT_ONCE,
    in_threads: bool = False,
) -> Iterator[tuple[slice, Any]]:
    """Each piece of so many sites, with what `fit` makes of those sites and the job."""
    import joblib
    from rich.console import Console
    from rich.progress import Progress

    workers = workers or max(1, min(joblib.cpu_count(), count // worth_a_worker))
    step = max(1, min(most, count // (4 * max(workers, 1))))
    pieces = [slice(i, min(i + step, count)) for i in range(0, count, step)]
    kind = "threads" if in_threads else "processes"
    done = joblib.Parallel(workers, prefer=kind, return_as="generator", batch_size=1)(
        joblib.delayed(fit)(sites_of(piece), job) for piece in pieces
    )
    with Progress(console=Console(stderr=True), disable=not progressbar) as progress:
        task = progress.add_task(f"Fitting {count:,} sites", total=count)
        for found, piece in zip(done, pieces, strict=True):
            yield piece, found
            progress.advance(task, piece.stop - piece.start)


def _in_memory(values: np.ndarray, *others: np.ndarray, job: Job, **options: Any) -> np.ndarray:
    worker, sites = worker_for(job), Block.of(job, values, *others)
    results = worker.blank(len(sites.values))
    todo = np.flatnonzero(~np.isnan(sites.values).all(axis=1))
    # Compiled code runs without Python's lock, but a site that is admitted alone holds it.
    in_threads = job.plan.compiled and job.plan.sampler == "auto" and worker.stacker is not None
    for piece, found in spread(
        fit_piece, lambda some: sites[todo[some]], len(todo), job, in_threads=in_threads, **options
    ):
        results[todo[piece]] = found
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
    own = [*covariates, *at, *(bounds := bounds_of(array))]
    cores = [[BLOCK], [], *[[BLOCK]] * len(covariates), *[[AT]] * len(at), *[[BLOCK]] * len(bounds)]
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
