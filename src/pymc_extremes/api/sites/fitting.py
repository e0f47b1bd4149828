"""`fit_sites`: spread the sites over processes or Dask chunks, and label what comes back."""

import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.api.model import as_seed
from pymc_extremes.api.sites.inputs import as_array, as_covariate
from pymc_extremes.api.sites.worker import HEAD, SAMPLER, STATUS, Job, Worker, fit_block, worker_for
from pymc_extremes.families import MAXIMA
from pymc_extremes.inference.sampling import check_options
from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.posterior.annual import as_periods
from pymc_extremes.posterior.numerics import check_prob
from pymc_extremes.records import refuse_raw_series

_BATCH = 100
_SITES_WORTH_A_PROCESS = 300  # starting one costs about as much as this many fits


def _in_memory(
    series: np.ndarray,
    sites: np.ndarray,
    job: Job,
    width: int,
    workers: int | None,
    progressbar: bool,
) -> np.ndarray:
    import joblib
    from rich.console import Console
    from rich.progress import Progress

    flat, numbers = series.reshape(-1, series.shape[-1]), sites.ravel()
    results, masked = np.empty((len(flat), width)), np.isnan(flat).all(axis=1)
    results[masked] = fit_block(np.full((1, 1), np.nan), np.zeros(1), job, width)
    todo = np.flatnonzero(~masked)
    batches = [todo[i : i + _BATCH] for i in range(0, len(todo), _BATCH)]
    workers = workers or max(1, min(joblib.cpu_count(), len(todo) // _SITES_WORTH_A_PROCESS))
    done = joblib.Parallel(workers, return_as="generator", batch_size=1)(
        joblib.delayed(fit_block)(flat[batch], numbers[batch], job, width) for batch in batches
    )
    with Progress(console=Console(stderr=True), disable=not progressbar) as progress:
        task = progress.add_task(f"Fitting {len(todo):,} sites", total=len(todo))
        for block, batch in zip(done, batches, strict=True):
            results[batch] = block
            progress.advance(task, len(batch))
    return results.reshape(*series.shape[:-1], width)


def _words(codes: xr.DataArray, words: Sequence[str]) -> xr.DataArray:
    table = np.array(words)
    return xr.apply_ufunc(
        table.take, codes.astype(int), dask="parallelized", output_dtypes=[table.dtype]
    )


def _unpack(packed: xr.DataArray, worker: Worker, attrs: Mapping[str, Any]) -> xr.Dataset:
    job, sites = worker.job, packed.dims[:-1]
    variables: dict[str, Any] = {name: packed[..., i] for i, name in enumerate(HEAD)}
    variables["status"], variables["sampler"] = (
        _words(variables["status"], STATUS),
        _words(variables["sampler"], SAMPLER),
    )
    variables["n"] = variables["n"].astype(int)
    coords: dict[str, Any] = {"period": job.periods, "stat": ["median", "lower", "upper"]}
    level_dims = {"period": len(job.periods)}
    if job.at is not None:
        # One value stays a scalar coordinate, so that the usual case has the usual dimensions.
        coords["at"] = job.at.iloc[:, 0].to_numpy() if len(job.at) > 1 else job.at.iloc[0, 0]
        level_dims |= {"at": len(job.at)} if len(job.at) > 1 else {}
    parts = {"": {"stat": 3}}
    if job.keep_draws:
        parts["_draws"] = {"chain": job.chains, "draw": job.draws}
        coords |= {dim: np.arange(size) for dim, size in parts["_draws"].items()}
    position, about = len(HEAD), {k: v for k, v in attrs.items() if k == "units"}
    for suffix, last in parts.items():
        for name in [*worker.built.reported, "return_level"]:
            dims = {**level_dims, **last} if name == "return_level" else last
            stop = position + int(np.prod(list(dims.values())))
            values = packed.data[..., position:stop].reshape((*packed.shape[:-1], *dims.values()))
            variables[name + suffix] = (
                (*sites, *dims),
                values,
                about if name == "return_level" else {},
            )
            position = stop
    settings = {"family": job.model["family"], "prob": job.prob, "random_seed": job.seed}
    return xr.Dataset(variables, coords, {**attrs, **settings})


def fit_sites(
    dataarray: Any,
    dim: str,
    periods: Any = (10, 100),
    *,
    family: str = "gev",
    site: str | None = None,
    value: str | None = None,
    covariate: Any = None,
    trend: str | Sequence[str] = "location",
    at: Any = None,
    priors: Mapping[str, Any] | None = None,
    minima: bool = False,
    blocks_per_year: float = 1,
    prob: float = 0.95,
    draws: int = 600,
    chains: int = 4,
    min_ess: float | None = None,
    keep_draws: bool = False,
    sampler: str = "auto",
    random_seed: Any = None,
    workers: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Fit each station or grid cell on its own, with one model set up once.

    Parameters
    ----------
    dataarray : DataArray, Dataset or DataFrame
        Block maxima, with NaN for gaps. A DataFrame has one row for each site and block. With
        Dask-backed data the result is lazy, and runs chunk by chunk on your scheduler.
    dim : str
        The dimension or column of the blocks, such as "year".
    periods : float or sequence of float
    family : {"gev", "bgev", "ggev", "egev", "tgev"}
    site, value : str, optional
        A DataFrame's columns, or a Dataset's variable, where they are not obvious.
    covariate : str, DataArray, Series or array, optional
        One value for each block, shared by the sites; a string names a coordinate or column.
    trend : str or sequence of str
        What the covariate moves: any of "location", "scale" and "shape".
    at : float or sequence of float, optional
        The covariate's values at which to give levels; by default, its last.
    priors, minima, blocks_per_year
        As for `Model`. Default priors are scaled to each site's own data.
    prob : float
        The probability of the equal-tailed intervals.
    draws, chains, sampler
        As for `sample`.
    min_ess : float, optional
        A Metropolis run that falls short is repeated with more proposals, and a site that still
        does is marked in ``status``. By default 1,000, or 5/12 of the draws if that is less.
    keep_draws : bool
        Also return each variable's draws, as ``<name>_draws``.
    random_seed : int, optional
        Gives the same result for any chunks or number of workers.
    workers : int, optional
        Processes for data in memory. By default, every core once there are enough sites.
    progressbar : bool
        For data in memory.

    Returns
    -------
    xarray.Dataset
        ``return_level`` over ``period``, and each parameter, with ``stat`` = median, lower, upper;
        and for each site ``n``, ``ess``, ``r_hat``, ``sampler`` and ``status``, which is "ok" or
        says what is wrong.
    """
    if family not in MAXIMA:
        raise unknown("family for many sites", family, MAXIMA)
    check_options(sampler, draws, chains)
    check_prob(prob)
    array = as_array(dataarray, dim, site, value)
    if dim in array.indexes:
        refuse_raw_series(pd.Series(0.0, array.indexes[dim]), blocks_per_year)
    model = {
        "formula": "y",
        "family": family,
        "priors": priors,
        "minima": minima,
        "blocks_per_year": blocks_per_year,
    }
    covariates, rows = pd.DataFrame(index=range(array.sizes[dim])), None
    if covariate is not None:
        shared = as_covariate(covariate, array, dim)
        name = "covariate" if shared.name == "y" else shared.name
        covariates = shared.to_frame(name)
        rows = pd.DataFrame({name: np.atleast_1d(shared.iloc[-1] if at is None else at)})
        for role in [trend] if isinstance(trend, str) else trend:
            if role not in ("location", "scale", "shape"):
                raise unknown("trend", role, ["location", "scale", "shape"])
            model["formula" if role == "location" else role] = (
                f"{'y' * (role == 'location')} ~ `{name}`"
            )
    elif at is not None:
        raise ValueError("at= gives values of a covariate, but there is none. Pass covariate=.")
    min_ess = min(1000, chains * draws * 5 / 12) if min_ess is None else min_ess
    job = Job(
        uuid.uuid4().hex,
        model,
        covariates,
        rows,
        as_periods(periods),
        prob,
        as_seed(random_seed),
        sampler,
        chains,
        draws,
        min_ess,
        keep_draws,
    )
    worker = worker_for(job, first=True)
    if rows is not None:
        worker.structure.new_frame(rows)

    sizes = {name: size for name, size in array.sizes.items() if name != dim}
    numbers = xr.DataArray(
        np.arange(np.prod(list(sizes.values()), dtype=int)).reshape(tuple(sizes.values())),
        dims=list(sizes),
    )
    lazy, function = array.chunks is not None, partial(fit_block, job=job, width=worker.width)
    if lazy:
        array = array.chunk({dim: -1})
    else:
        function = partial(
            _in_memory, job=job, width=worker.width, workers=workers, progressbar=progressbar
        )
    packed = xr.apply_ufunc(
        function,
        array,
        numbers,
        input_core_dims=[[dim], []],
        output_core_dims=[["packed"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"packed": worker.width}},
        keep_attrs=False,
    )
    result = _unpack(packed.rename(None), worker, array.attrs)
    result = result.assign_coords(
        {k: v.variable for k, v in array.coords.items() if dim not in v.dims}
    )
    if not lazy:
        counts = (
            pd.Series(result["status"].values.ravel())
            .value_counts()
            .drop(["ok", "masked"], errors="ignore")
        )
        if len(counts):
            found = ", ".join(f"{count} {status}" for status, count in counts.items())
            warn(f"Some sites have no sound fit ({found}). See the result's status.", DataWarning)
    return result
