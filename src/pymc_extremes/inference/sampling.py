"""`sample`: take `pm.sample`'s call, send the model to a sampler, and judge the draws."""

import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import threadpoolctl
import xarray as xr

from pymc_extremes.engine.program import evaluate
from pymc_extremes.inference import keywords
from pymc_extremes.inference.reporting.diagnostics import Health
from pymc_extremes.inference.reporting.trace import add_model_lp, health_of, keep_only, package
from pymc_extremes.inference.sampler import Sampler, kept_sampler
from pymc_extremes.inference.steps import own_step_methods
from pymc_extremes.inference.support.edges import why_the_edge_stays
from pymc_extremes.inference.support.start import is_safe, safe_start
from pymc_extremes.inference.without_dims import as_plain, has_dims
from pymc_extremes.internals import get_random_generator
from pymc_extremes.limits import working
from pymc_extremes.messages import ModelWarning, warn

_ROWS_WORTH_COMPILING = 5000


def _why_unchanged(model: Any, options: Mapping[str, Any]) -> str | None:
    """The reason that a model has to go to `pm.sample` as it is, if there is one."""
    if given := [key for key in keywords.BOUND_TO_MODEL if key in options]:
        return f"{given[0]}= refers to the model's own variables"
    if has_dims(model):
        return "it has a pymc.dims variable that could not be rewritten as an ordinary one"
    if model.discrete_value_vars:
        return "it has discrete variables"
    for name, method in own_step_methods(model).items():
        return f"{name} has a step method of its own, {method}"
    return None


def _by_pymc(model: Any, starts: Sequence[Any], options: dict[str, Any]) -> Any:
    """Hand the model to `pm.sample`, with each chain's start made safe."""
    if not has_dims(model):
        starts = [safe_start(model, start) for start in starts or [None]]
    initvals: Any = starts[0] if starts else None
    if len(starts) > 1:
        initvals = [starts[chain % len(starts)] for chain in range(options["chains"])]
    if options.get("idata_kwargs") or options.get("tune") == 0:
        options = {"nuts_sampler": "pymc", **options}  # nutpie would drop them
    return pm.sample(model=model, initvals=initvals, compute_convergence_checks=False, **options)


def _engine(model: Any, starts: Sequence[Any]) -> Sampler:
    """A sampler whose own start, and each of the user's, is safe."""
    observed = evaluate([pt.as_tensor(model.rvs_to_values[rv]).size for rv in model.observed_RVs])
    large = sum(observed) >= _ROWS_WORTH_COMPILING
    engine = Sampler(model, starts[0] if starts else None, starts, large)
    target = engine.target
    points = engine.given or [target.start()[0]]
    if all(safe := [is_safe(target, x) for x in points]):
        return engine
    moved = [
        start if is_fine else safe_start(model, start)
        for start, is_fine in zip(starts or [None], safe, strict=True)
    ]
    return Sampler(model, moved[0], moved if starts else (), large)


def _by_us(
    model: Any,
    starts: Sequence[Any],
    sampler: str,
    rng: np.random.Generator,
    options: dict[str, Any],
    data: Mapping[str, Any] | None = None,
) -> tuple[xr.DataTree, dict[str, Any], Health | None]:
    """The trace of all the model's variables, what ran, and any diagnostics of its coordinates."""
    for_trace = keywords.read_idata_kwargs(model, options.pop("idata_kwargs", {}))
    with working("Setting up", bool(options.get("progressbar"))):
        engine = _engine(model, starts) if data is None else kept_sampler(model, False)
    threads = options.get("blas_cores", "auto")
    with nullcontext() if threads == "auto" else threadpoolctl.threadpool_limits(threads):
        groups, record, health = engine.draw(sampler, rng, options, data)
    if record["sampler"] == "nuts":
        diverged = bool(groups["sample_stats"]["diverging"].any())
        if cause := why_the_edge_stays(engine.target, diverged):
            warn(f"The model was sampled as it is, from a safe start: {cause}", ModelWarning)
    if data is None:
        add_model_lp(engine.target, groups)
    return package(engine.target, groups, data, **for_trace), record, health


def _judged(
    trace: xr.DataTree, record: dict[str, Any], began: float, names: list[str]
) -> xr.DataTree:
    """Note what ran, and warn if the draws of the named variables are poor."""
    trace["posterior"].attrs.update(
        record, inference_library="pymc_extremes", sampling_time=time.perf_counter() - began
    )
    if names:
        health_of(trace, names).warn_if_poor()
    return trace


def sample_like(
    model: Any,
    data: Mapping[str, Any],
    draws: int,
    *,
    chains: int | None,
    random_seed: int,
    sampler: str,
    progressbar: Any,
) -> xr.DataTree | None:
    """What `sample` gives if a model of ours holds other `data`; None if its start will not do."""
    began, count = time.perf_counter(), 4 if chains is None else chains
    keywords.check_options(sampler, draws, count)
    if not model.free_RVs:
        return None
    target = kept_sampler(model, False).target
    if not is_safe(target, target.start(data)[0], data):
        return None
    given = {"draws": int(draws), "chains": int(count), "progressbar": progressbar}
    options, rng = keywords.read_options(sampler, given), get_random_generator(random_seed)
    trace, record, health = _by_us(model, (), sampler, rng, options, data)
    # Metropolis repeats whole points, so if its coordinates are well clear, the variables are too.
    is_clear = health is not None and health.is_ample
    return _judged(trace, record, began, [] if is_clear else [rv.name for rv in model.free_RVs])


def sample(
    draws: int = 1000,
    *,
    chains: int | None = None,
    random_seed: Any = None,
    sampler: str = "auto",
    progressbar: Any = True,
    model: Any = None,
    initvals: Any = None,
    var_names: Any = None,
    **kwargs: Any,
) -> xr.DataTree:
    """Sample a PyMC model that uses one of our distributions: a drop-in for `pm.sample`.

    It finds a start inside the support, searches widely for modes, and samples in well-scaled
    coordinates that cannot leave the support. The posterior is the model's own, and the model is
    not modified. A model with a discrete variable, or one that has a step method of its own as
    BART does, goes to `pm.sample` with a safe start.

    Parameters
    ----------
    draws : int
        For each chain.
    chains : int, default 4
    random_seed : int, sequence of int or Generator, optional
    sampler : {"auto", "nuts", "metropolis", "laplace"}
        "auto" tries independence Metropolis, which needs no compiler, on a model of up to 12
        parameters or with several modes, and "laplace" on a larger one of scalars and normal
        effects. It uses NUTS for the rest, if a check fails, or if a NUTS option is given.
    progressbar : bool or str
        Shown while NUTS runs.
    model : pymc.Model, optional
        By default, the one in the ``with`` block.
    initvals : dict or list of dict, optional
        For all chains, or for each. A search for a mode begins at each, and a NUTS chain starts
        where its search ended.
    var_names : list of str, optional
        The variables to keep.
    **kwargs
        As for `pm.sample`: ``tune``, ``cores``, ``target_accept``, ``nuts``, ``idata_kwargs``...
        One that the chosen sampler cannot honour is refused.

    Returns
    -------
    xarray.DataTree
        ``posterior.attrs["sampler"]`` names the sampler that ran.

    Warns
    -----
    ConvergenceWarning
        On divergences, an R-hat above 1.01, an effective sample size below 400, or modes that
        could not be weighed.
    ModelWarning
        If the edge of the support could not be removed, and the model is sampled as it is.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     mu, sigma = pm.Normal("mu", 4, 1), pm.HalfNormal("sigma", 1)
    ...     xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
    ...     y = pe.GEV("y", mu, sigma, xi, observed=pe.datasets.load("portpirie")["sea_level_m"])
    ...     idata = pe.sample(random_seed=1)
    >>> idata["posterior"]["xi"].shape
    (4, 1000)
    """
    began, model = time.perf_counter(), pm.modelcontext(model)
    count = 4 if chains is None else chains
    keywords.check_options(sampler, draws, count)
    if not model.free_RVs:
        raise ValueError(
            "Every parameter is fixed, so there is nothing to sample. Give one a prior."
        )
    keywords.check_names("variable", var_names or (), model.unobserved_RVs)
    starts = keywords.read_initvals(model, initvals, chains)
    checks = kwargs.pop("compute_convergence_checks", None)
    sizes = {"draws": int(draws), "chains": int(count)}
    options = keywords.read_options(sampler, {**sizes, "progressbar": progressbar, **kwargs})
    rng = get_random_generator(random_seed)

    if options.keys().isdisjoint(keywords.BOUND_TO_MODEL):
        model = as_plain(model)
    if reason := _why_unchanged(model, options):
        if sampler == "metropolis":
            raise ValueError(
                f'The Metropolis sampler does not suit this model: {reason}. Use sampler="auto".'
            )
        warn(f"Sampling the model as it is, with pm.sample, because {reason}.", ModelWarning)
        trace = _by_pymc(model, starts, {**options, "random_seed": rng, "var_names": var_names})
        if not isinstance(trace, xr.DataTree):
            return trace
        record: dict[str, Any] = {"sampler": "pymc"}
    else:
        trace, record, _ = _by_us(model, starts, sampler, rng, options)
    free = [rv.name for rv in model.free_RVs if rv.name in trace["posterior"]]
    _judged(trace, record, began, (free or list(var_names)) if checks or checks is None else [])
    return keep_only(trace, model, var_names) if var_names else trace
