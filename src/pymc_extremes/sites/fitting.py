"""`fit_sites`: from the user's arguments to a job, and back to a labelled result."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.batch.draws import Plan
from pymc_extremes.families import MAXIMA
from pymc_extremes.inference.keywords import check_options
from pymc_extremes.levels.cautions import extrapolations, warn_of_seasons
from pymc_extremes.limits import working
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.model.formula import split
from pymc_extremes.model.spec import ROLES, specify, with_logarithm
from pymc_extremes.numerics import as_seed, check_prob
from pymc_extremes.records import Peaks
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.description import describe
from pymc_extremes.records.gate import Missing
from pymc_extremes.schemes import look_up
from pymc_extremes.schemes.annual import as_periods
from pymc_extremes.sites import covariates, inputs, results
from pymc_extremes.sites.job import Job
from pymc_extremes.sites.peaks import PeaksJob, fit_peaks, shared_rows
from pymc_extremes.sites.spreading import fit_all
from pymc_extremes.sites.worker import Worker, worker_for

_VALUES_WORTH_COMPILING = 20_000
_OF_PEAKS = ("gpd", "pp")


def _trend_formulas(name: str, trend: str | Sequence[str]) -> dict[str, str]:
    roles = [trend] if isinstance(trend, str) else trend
    for role in (role for role in roles if role not in ROLES):
        raise unknown("trend", role, ROLES)
    return dict.fromkeys(roles, f"~ `{name}`")


def _warn_of_rows(worker: Worker) -> None:
    """What `pe.fit` would say of the levels at every site."""
    job, example = worker.job, worker.example.structure
    apart = [*job.own_covariates, *job.own_at, *example.categories()]
    for _, message in extrapolations(job.covariates, job.at, apart):
        warn(message, ModelWarning)
    shared = example.observations.frame.drop(columns=list(job.own_covariates))
    note = " fit_sites has no over=, so use pe.fit at each site, or a formula without that term."
    warn_of_seasons(example.scheme, replace(example.observations, frame=shared), note=note)


def _check_family(family: str, data: Any, rate: str | None) -> None:
    if isinstance(data, Peaks):
        if family not in _OF_PEAKS:
            raise ValueError('These data are peaks, so pass family="gpd", or "pp".')
    elif family in _OF_PEAKS or rate is not None:
        raise ValueError(
            f"{'rate=' if rate else f'The family {family}'} is for peaks. Pass what "
            'pe.peaks_over_threshold(data, threshold) returns, with family="gpd".'
        )
    elif family not in MAXIMA:
        raise unknown("family for many sites", family, MAXIMA)


def _refuse_for_peaks(dim: Any, **keywords: Any) -> None:
    if dim not in ("time", "year"):
        raise ValueError(f'Peaks lie along "time", but dim is {dim!r}. Pass dim="time".')
    for name in (name for name, given in keywords.items() if given is not None):
        of_model = name in ("covariate", "at")
        cure = "Use formulas and newdata=" if of_model else "Settle that in the extraction"
        raise ValueError(f"{name}= does not apply to peaks. {cure}.")


def fit_sites(
    dataarray: Any,
    dim: str | Sequence[str],
    periods: Any = (10, 100),
    *,
    formula: str | None = None,
    scale: str = "~ 1",
    shape: str = "~ 1",
    rate: str | None = None,
    newdata: Any = None,
    family: str = "gev",
    site: str | Sequence[str] | None = None,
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
    """Fit each station or grid cell on its own, as `fit` would, many at a time.

    Parameters
    ----------
    dataarray : DataArray, Dataset, DataFrame or Peaks
        Block maxima, with NaN for gaps. A DataFrame has one row for each site and block. With
        Dask-backed data the result is lazy, and runs chunk by chunk on your scheduler. Or what
        `peaks_over_threshold` took from a grid or from several stations.
    dim : str or sequence of str
        The dimension or column of the blocks, such as "year". With several, such as
        ``["member", "year"]``, all their values are one site's sample. For peaks it is "time".
    periods : float or sequence of float
    formula, scale, shape, rate : str, optional
        As for `Model`. The covariates are coordinates, variables or columns of the data, and may
        differ by site.
    newdata : mapping, DataFrame or Dataset, optional
        The covariates at which to give levels; by default, each one's last value. A DataArray
        among them may differ by site.
    family : str
        Any law for maxima that `Model` takes; for peaks, "gpd" or "pp".
    site : str or list, optional
        A DataFrame's column or columns that tell sites apart, where that is not obvious.
    value : str, optional
        Its column of values, or a Dataset's variable, likewise. Bounds of censored values are read
        from ``<value>_lower`` and ``<value>_upper``.
    covariate : str, DataArray, Series or array, optional
        In place of the formulas: one value for each block, or a coordinate's or column's name.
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
    draws : int
        For each chain, at each site.
    chains : int
        The number of chains.
    sampler : {"auto", "metropolis", "nuts"}
        "auto" weights quasi-random draws at many sites together, and hands a site that fails a
        check to the sampler of `fit`. The others use that sampler at every site.
    min_ess : float, optional
        A run that falls short is repeated with more proposals, and a site that still
        does is marked in ``status``. By default 1,000, or 5/12 of the draws if that is less.
    keep_draws : bool
        Also return each variable's draws, as ``<name>_draws``.
    random_seed : int, optional
        Gives the same result for any chunks or number of workers.
    workers : int, optional
        Threads or processes for data in memory. By default, every core once there are enough sites.
    progressbar : bool
        For data in memory.

    Returns
    -------
    xarray.Dataset
        ``return_level`` over ``period``, and each parameter, with ``stat`` = median, lower, upper;
        ``predictive_level``; and for each site ``n``, ``ess``, ``r_hat``, ``sampler`` and
        ``status``, which is "ok" or says what is wrong. Several rows of `newdata` add the dimension
        ``at``. With `low_outliers` or `floor`, also the number ``censored`` and the
        ``low_threshold``. For peaks, also ``years_observed``, and the ``threshold`` unless it
        varies within the site.

    Examples
    --------
    >>> ports = pe.datasets.load("dover_harwich").melt("year", ["dover", "harwich"], "port")
    >>> fits = pe.fit_sites(ports, "year", [10, 100], random_seed=1, progressbar=False)
    >>> fits["return_level"].dims, fits["status"].values.tolist()
    (('port', 'period', 'stat'), ['ok', 'ok'])
    """
    _check_family(family, dataarray, rate)
    check_options(sampler, draws, chains)
    check_prob(prob)
    response, location = split(formula)
    formulas = {"location": f"~ {location}", "scale": scale, "shape": shape}
    request = Request(family, response, (), minima, blocks_per_year=blocks_per_year)
    request = with_logarithm(replace(request, low_outliers=low_outliers, floor=floor), dataarray)
    if isinstance(dataarray, Peaks):
        _refuse_for_peaks(dim, site=site, value=value, covariate=covariate, at=at, missing=missing)
        spec = specify(family, formulas | {"rate": rate}, priors, multiplicative=multiplicative)
        of_peaks = PeaksJob(
            spec=spec,
            request=replace(request, columns=spec.columns, rate_columns=spec.rate_columns),
            priors=dict(priors or {}),
            at=None if newdata is None else shared_rows(newdata),
            periods=as_periods(periods, look_up(family)[0].shortest_period).copy(),
            prob=prob,
            seed=as_seed(random_seed),
            plan=Plan(draws, chains, sampler, min_ess),
            keep_draws=keep_draws,
        )
        found = fit_peaks(dataarray, of_peaks, workers, progressbar)
        results.warn_of_statuses(found)
        return found
    dims: list[Any] = list(dim) if isinstance(dim, list | tuple) else [dim]
    if covariate is not None and set(formulas.values()) != {"~ 1"}:
        raise ValueError("Give covariate= or formulas, not both. Name the covariate in a formula.")
    if at is not None and covariate is None:
        raise ValueError(
            "at= gives values of a covariate, but there is none. Pass covariate=, or with a "
            'formula newdata=, as in newdata={"year": 2050}.'
        )
    if at is not None and newdata is not None:
        raise ValueError("Give at= or newdata=, not both.")
    if value is not None and request.response not in (None, value):
        raise ValueError(f"The formula is for {request.response}, but value= is {value}. Drop one.")

    named = [covariate] if isinstance(covariate, str) else specify(family, formulas, priors).columns
    array = inputs.as_array(dataarray, dims, site, value or request.response, named)
    if array.name is not None and request.response not in (None, "value", array.name):
        raise unknown("response", request.response, [array.name])
    about, request = describe(array), request.inherit(array)
    request.check(look_up(family)[0].options)
    inputs.inspect_times(array, dims, request.blocks_per_year)
    if covariate is not None:
        cells = covariates.as_covariate(covariate, array, dims)
        formulas = _trend_formulas(name := str(cells.name), trend)
        newdata = newdata if at is None else {name: at if np.ndim(at) else [at]}
        array = array if name in array.indexes else array.assign_coords({name: cells.variable})
    spec = specify(family, formulas, priors, multiplicative=multiplicative)
    own_name = "y" + "_" * max(map(len, spec.columns)) if "y" in spec.columns else "y"
    request = replace(request, response=own_name, columns=spec.columns)
    request = replace(request, missing=about.codes(missing))

    array = inputs.along_blocks(results.apart_from(array, {covariates.AT}, dims), dims)
    array = covariates.without_gaps(array, spec.columns, request.missing)
    fitted = covariates.fitted(array, spec.columns, spec.categories)
    wanted = covariates.wanted(newdata, fitted, array.isel({inputs.BLOCK: 0}))
    job = Job(
        token=uuid.uuid4().hex,
        spec=spec,
        request=request,
        extracted=about.extracted,
        priors=dict(priors or {}),
        covariates=fitted.shared,
        at=wanted.shared,
        own_covariates=list(fitted.own),
        own_at=list(wanted.own),
        periods=as_periods(periods).copy(),
        prob=prob,
        seed=as_seed(random_seed),
        plan=Plan(draws, chains, sampler, min_ess, array.size >= _VALUES_WORTH_COMPILING),
        keep_draws=keep_draws,
    )
    with working("Setting up", bool(progressbar)):
        worker = worker_for(job, first=True)
    _warn_of_rows(worker)
    own = list(fitted.own.values()), list(wanted.own.values())
    records = fit_all(array, *own, job, workers=workers, progressbar=progressbar)
    result = results.labelled(records, worker, array, wanted)
    if array.chunks is None:
        results.warn_of_statuses(result)
    return result
