"""`fit_sites`: spread the sites over processes or Dask chunks, and label what comes back."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.families import MAXIMA
from pymc_extremes.inference.keywords import check_options
from pymc_extremes.levels.cautions import extrapolations, warn_of_seasons
from pymc_extremes.limits import working
from pymc_extremes.messages import DataWarning, ModelWarning, unknown, warn
from pymc_extremes.model.spec import ROLES, specify, with_logarithm
from pymc_extremes.numerics import as_seed, check_prob
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate import Gate, Missing, Schedule
from pymc_extremes.schemes import look_up
from pymc_extremes.schemes.annual import as_periods
from pymc_extremes.sites.inputs import as_array, as_covariate
from pymc_extremes.sites.worker import Job, Worker, fit_block, worker_for

_BATCH = 100
_VALUES_WORTH_COMPILING = 60_000
_SITES_WORTH_A_PROCESS = 300  # starting one costs about as much as this many fits


def _in_memory(
    series: np.ndarray, sites: np.ndarray, job: Job, workers: int | None, progressbar: bool
) -> np.ndarray:
    import joblib
    from rich.console import Console
    from rich.progress import Progress

    flat, numbers = series.reshape(-1, series.shape[-1]), sites.ravel()
    results = worker_for(job).blank(numbers.shape)
    todo = np.flatnonzero(~np.isnan(flat).all(axis=1))
    batches = [todo[i : i + _BATCH] for i in range(0, len(todo), _BATCH)]
    workers = workers or max(1, min(joblib.cpu_count(), len(todo) // _SITES_WORTH_A_PROCESS))
    done = joblib.Parallel(workers, return_as="generator", batch_size=1)(
        joblib.delayed(fit_block)(flat[batch], numbers[batch], job) for batch in batches
    )
    with Progress(console=Console(stderr=True), disable=not progressbar) as progress:
        task = progress.add_task(f"Fitting {len(todo):,} sites", total=len(todo))
        for block, batch in zip(done, batches, strict=True):
            results[batch] = block
            progress.advance(task, len(batch))
    return results.reshape(series.shape[:-1])


def _labelled(records: xr.DataArray, worker: Worker, array: xr.DataArray) -> xr.Dataset:
    """A variable for each field of the sites' records."""
    job = worker.job
    units = {key: value for key, value in array.attrs.items() if key == "units"}
    variables = {
        name: ((*records.dims, *worker.sizes.get(name, ())), records.data[name].copy())
        for name in worker.dtype.names or ()
    }
    result = xr.Dataset(variables, {"period": job.periods, "stat": ["median", "lower", "upper"]})
    if job.at is not None:
        # One value stays a scalar coordinate, so that the usual case has the usual dimensions.
        result.coords["at"] = job.at.iloc[:, 0].to_numpy().squeeze()
    if job.keep_draws:
        result.coords.update({"chain": np.arange(job.chains), "draw": np.arange(job.draws)})
    for name in {"return_level", "return_level_draws"} & set(variables):
        result[name].attrs = units
    result.attrs = {**array.attrs, "family": job.spec.family, "prob": job.prob}
    kept = {k: v.variable for k, v in array.coords.items() if set(v.dims) <= set(records.dims)}
    return result.assign_coords(kept).assign_attrs(random_seed=job.seed)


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
    low_outliers: str | float | None = None,
    floor: float | None = None,
    missing: Missing = None,
    multiplicative: bool = False,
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
    family : {"gev", "bgev", "ggev", "egev", "tgev", "pearson3", "lp3"}
    site, value : str, optional
        A DataFrame's columns, or a Dataset's variable, where they are not obvious.
    covariate : str, DataArray, Series or array, optional
        One value for each block, shared by the sites; a string names a coordinate or column.
    trend : str or sequence of str
        What the covariate moves: any of "location", "scale" and "shape".
    multiplicative : bool
        A trend in the location multiplies location and scale together.
    at : float or sequence of float, optional
        The covariate's values at which to give levels; by default, its last.
    priors, minima, blocks_per_year, low_outliers, floor, missing
        As for `Model`. Default priors are scaled to each site's own data. A grid from
        `block_maxima` brings its own `minima` and `blocks_per_year`.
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
        says what is wrong. With `low_outliers` or `floor`, also the number ``censored`` and the
        ``low_threshold``.

    Examples
    --------
    >>> ports = pe.datasets.load("dover_harwich").melt("year", ["dover", "harwich"], "port")
    >>> fits = pe.fit_sites(ports, "year", [10, 100], random_seed=1, progressbar=False)
    >>> fits["return_level"].dims, fits["status"].values.tolist()
    (('port', 'period', 'stat'), ['ok', 'ok'])
    """
    if family not in MAXIMA:
        raise unknown("family for many sites", family, MAXIMA)
    check_options(sampler, draws, chains)
    check_prob(prob)
    array = as_array(dataarray, dim, site, value)
    about = describe(array)
    minima = about.settle("minima", minima, False)
    blocks_per_year = about.settle("blocks_per_year", blocks_per_year, 1)
    if dim in array.indexes:
        gate = Gate()
        gate.inspect(Schedule(array.indexes[dim], blocks_per_year, one_site=True))
        gate.report()
    covariates, rows, formulas = pd.DataFrame(index=range(array.sizes[dim])), None, {}
    if covariate is not None:
        shared = as_covariate(covariate, array, dim)
        name = "covariate" if shared.name == "y" else shared.name
        covariates = shared.to_frame(name)
        rows = pd.DataFrame({name: np.atleast_1d(shared.iloc[-1] if at is None else at)})
        for role in [trend] if isinstance(trend, str) else trend:
            if role not in ROLES:
                raise unknown("trend", role, ROLES)
            formulas[role] = f"~ `{name}`"
    elif at is not None:
        raise ValueError("at= gives values of a covariate, but there is none. Pass covariate=.")
    spec = specify(family, formulas, priors, multiplicative=multiplicative)
    request = Request(family, "y", spec.columns, minima, missing=about.codes(missing))
    request = replace(
        request, blocks_per_year=blocks_per_year, low_outliers=low_outliers, floor=floor
    )
    request.check(look_up(family)[0].options)
    job = Job(
        token=uuid.uuid4().hex,
        spec=spec,
        request=with_logarithm(request, None),
        priors=priors,
        covariates=covariates,
        at=rows,
        periods=as_periods(periods),
        prob=prob,
        seed=as_seed(random_seed),
        sampler=sampler,
        chains=chains,
        draws=draws,
        min_ess=min(1000, chains * draws * 5 / 12) if min_ess is None else min_ess,
        keep_draws=keep_draws,
        compiled=array.size >= _VALUES_WORTH_COMPILING,
    )
    with working("Setting up", bool(progressbar)):
        worker = worker_for(job, first=True)
    if rows is not None:
        structure = worker.built.structure
        for _, message in extrapolations(covariates, worker.at.frame):
            warn(message, ModelWarning)
        warn_of_seasons(structure.scheme, structure.observations)

    sizes = {name: size for name, size in array.sizes.items() if name != dim}
    numbers = np.arange(prod(sizes.values())).reshape(tuple(sizes.values()))
    lazy = array.chunks is not None
    in_memory = partial(_in_memory, workers=workers, progressbar=progressbar)
    records = xr.apply_ufunc(
        partial(fit_block if lazy else in_memory, job=job),
        array.chunk({dim: -1}) if lazy else array,
        xr.DataArray(numbers, dims=list(sizes)),
        input_core_dims=[[dim], []],
        dask="parallelized",
        output_dtypes=[worker.dtype],
    )
    result = _labelled(records, worker, array)
    if not lazy:
        counts = Counter(result["status"].values.ravel().tolist()).most_common()
        if found := [f"{n} {status}" for status, n in counts if status not in ("ok", "masked")]:
            warn(
                f"Some sites have no sound fit ({', '.join(found)}). See the result's status.",
                DataWarning,
            )
    return result
