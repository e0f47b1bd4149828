"""`sample`: choose coordinates and a sampler for a PyMC model, and package the draws."""

import inspect
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.util import get_random_generator

from pymc_extremes.inference import metropolis
from pymc_extremes.inference.approximate import Ellipse, adapt, find_mode, higher_along
from pymc_extremes.inference.diagnostics import Health
from pymc_extremes.inference.nuts import Nuts
from pymc_extremes.inference.start import is_safe, safe_start
from pymc_extremes.inference.target import Density, Target
from pymc_extremes.inference.trace import as_tree, data_groups, draw_groups, health_of
from pymc_extremes.messages import ModelWarning, unknown, warn

SAMPLERS = ("auto", "nuts", "metropolis")
_MAX_DENSE = 40  # parameters for which a Hessian by differences is cheap
_USABLE, _RESTARTS = 0.02, 10  # the least efficiency of an ellipse, and searches to reach it
_EITHER_SAMPLER = {"draws", "chains", "tune", "cores", "progressbar"}
_NUTS_SETTINGS = ("target_accept", "max_treedepth")
# These refer to the user's own variables, so no other coordinates can stand in for them.
_BOUND_TO_MODEL = ("step", "trace", "callback", "return_inferencedata")


class Sampler:
    """Sets up once for a model, then draws for its data or for other values of its `pm.Data`."""

    def __init__(self, model: Any, initvals: Any = None) -> None:
        self.target = Target(model, initvals)
        self._nuts: Nuts | None = None
        self._example: tuple[Density, Ellipse] | None = None

    def learn_from_own_data(self) -> None:
        """Begin later searches where this model's ended, relative to the priors.

        That saves a few steps for data sets that resemble its own, and changes no posterior.
        """
        density = self.target.density()
        mode = find_mode(density)
        self._example = (density, mode) if mode.converged else None

    def _mode(self, density: Density) -> Ellipse:
        if self._example is not None:
            known, mode = self._example
            ratio = density.scales / known.scales
            start = density.start + ratio * (mode.centre - known.start)
            mode = find_mode(replace(density, start=start), root=ratio[:, None] * mode.root)
            if mode.converged:
                return mode
        return find_mode(density)

    def approximate(self, density: Density, rng: np.random.Generator) -> Ellipse:
        """Describe the posterior's position and shape, as well as can be done cheaply."""
        # A diagonal root leaves the shape to NUTS's own adaptation.
        rough = Ellipse(density.start, 0.1 * density.scales, converged=False)
        if self.target.size > _MAX_DENSE:
            return rough
        mode, axis = self._mode(density), self.target.clipped_position
        ellipse = adapt(density, mode, rng) if mode.converged else mode
        # A search from afar can run so deep into the clip that the distance to the wall is lost in
        # rounding. Differences are noise there, but a long step in that coordinate leads out.
        for _ in range(_RESTARTS):
            if ellipse.efficiency >= _USABLE or axis is None:
                break
            if (start := higher_along(density, mode.centre, axis)) is None:
                break
            mode = find_mode(replace(density, start=start))
            ellipse = adapt(density, mode, rng) if mode.converged else mode
        # The joint mode of a hierarchical model can be far from its mass.
        if ellipse.efficiency < _USABLE and (any(self.target.shapes) or not mode.converged):
            return rough
        return ellipse

    def draw(
        self,
        sampler: str,
        rng: np.random.Generator,
        options: dict[str, Any],
        data: Mapping[str, Any] | None = None,
        min_ess: float = 0,
    ) -> tuple[dict[str, Any], dict[str, Any], Health | None]:
        """Return the trace's groups, what ran, and its diagnostics if they are already known."""
        density = self.target.density(data)
        ellipse, record = self.approximate(density, rng), {}
        small = self.target.size <= metropolis.MAX_SIZE and self.target.recognised
        if sampler == "metropolis" or (
            sampler == "auto" and small and set(options) <= _EITHER_SAMPLER
        ):
            failures = ["no single clear mode"]
            if ellipse.converged:
                sizes: Any = {key: options.get(key) for key in ("draws", "chains", "tune")}
                run = metropolis.sample(density, ellipse, rng, min_ess=min_ess, **sizes)
                failures = run.failures
                if not failures:
                    groups = {"posterior": run.x, "sample_stats": run.stats}
                    return groups, {"sampler": "metropolis", **run.checks}, run.health
            if sampler == "metropolis":
                raise ValueError(
                    f"The Metropolis sampler does not suit this model ({', '.join(failures)}). "
                    'Use sampler="auto" or sampler="nuts".'
                )
            record["fallback_reason"] = ", ".join(failures)
        self._nuts = self._nuts or Nuts(self.target)
        groups = self._nuts.sample(ellipse, int(rng.integers(2**30)), options, data)
        return groups, {"sampler": "nuts", **record}, None


def _plain_tensors(model: Any) -> bool:
    return all(isinstance(v.type, pt.TensorType) for v in model.named_vars.values())


def check_keywords(names: Iterable[str], also: Iterable[str] = ()) -> None:
    """Refuse a keyword that `sample` cannot pass on: PyMC would ignore a misspelt one.

    `also` holds the caller's own keywords, which the error offers too.
    """
    own = [name for name in inspect.signature(pm.sample).parameters if name != "kwargs"]
    steps = [method.name for method in pm.step_methods.STEP_METHODS]
    known = [*own, "sampler", *steps, *_NUTS_SETTINGS]
    for name in (name for name in names if name not in known):
        raise unknown("keyword", name, [*also, *known])


def _why_unchanged(model: Any, kwargs: dict[str, Any]) -> str | None:
    """The reason that a model has to go to `pm.sample` as it is, if there is one."""
    if given := [key for key in _BOUND_TO_MODEL if key in kwargs]:
        return f"{given[0]}= refers to the model's own variables"
    if not _plain_tensors(model):
        return "it has pymc.dims variables"
    if model.discrete_value_vars:
        return "it has discrete variables"
    return None


def check_options(sampler: str, draws: int, chains: int) -> None:
    """Refuse settings that no sampler could run."""
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    for name, count in {"draws": draws, "chains": chains}.items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"{name} is {count!r}, but it must be a whole number, 1 or more.")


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
    """Sample a PyMC model that observes one of our distributions: a drop-in for `pm.sample`.

    It finds a start inside the support, and samples in well-scaled coordinates that cannot leave
    it. The posterior is the model's own, and the model is not modified.

    Parameters
    ----------
    draws : int
        For each chain.
    chains : int, default 4
    random_seed : int or Generator, optional
    sampler : {"auto", "nuts", "metropolis"}
        "auto" tries independence Metropolis on a model of up to 12 parameters, which needs no
        compiler, and uses NUTS if any of its checks fails or a NUTS option is given.
    progressbar : bool
        Shown while NUTS runs.
    model : pymc.Model, optional
        By default, the one in the ``with`` block.
    initvals : dict, optional
        Where the search for a start begins.
    var_names : list of str, optional
        The variables to keep.
    **kwargs
        As for `pm.sample`: ``tune``, ``cores``, ``target_accept``, ``nuts``, ``nuts_sampler``...

    Returns
    -------
    xarray.DataTree
        ``posterior.attrs["sampler"]`` names the sampler that ran.

    Warns
    -----
    ConvergenceWarning
        On divergences, an R-hat above 1.01 or an effective sample size below 400.
    ModelWarning
        If the model's structure is not recognised, and it is sampled as it is.
    """
    began, model, chains = (
        time.perf_counter(),
        pm.modelcontext(model),
        4 if chains is None else chains,
    )
    check_options(sampler, draws, chains)
    if not model.free_RVs:
        raise ValueError(
            "Every parameter is fixed, so there is nothing to sample. Give one a prior."
        )
    for name in set(var_names or ()) - {variable.name for variable in model.unobserved_RVs}:
        raise unknown("variable", name, (variable.name for variable in model.unobserved_RVs))
    kwargs = {key: value for key, value in kwargs.items() if value is not None}
    if kwargs.get("return_inferencedata"):
        del kwargs["return_inferencedata"]
    checks = kwargs.pop("compute_convergence_checks", True)
    if kwargs.pop("quiet", False):
        progressbar = False
    check_keywords(kwargs)
    if settings := {name: kwargs.pop(name) for name in _NUTS_SETTINGS if name in kwargs}:
        kwargs["nuts"] = {**kwargs.get("nuts", {}), **settings}
    options = {"draws": int(draws), "chains": int(chains), "progressbar": progressbar, **kwargs}
    rng = get_random_generator(random_seed)
    start = initvals[0] if isinstance(initvals, list | tuple) else initvals

    if reason := _why_unchanged(model, kwargs):
        warn(f"Sampling the model as it is, with pm.sample, because {reason}.", ModelWarning)
        trace = pm.sample(
            model=model,
            initvals=safe_start(model, start) if _plain_tensors(model) else start,
            random_seed=rng,
            var_names=var_names,
            compute_convergence_checks=False,
            **options,
        )
        if not isinstance(trace, xr.DataTree):
            return trace
        record: dict[str, Any] = {"sampler": "pymc"}
    else:
        engine = Sampler(model, start)
        if not is_safe(engine.target, engine.target.start()[0]):
            engine = Sampler(model, safe_start(model, start))
        if not engine.target.recognised:
            warn(
                "Sampling the model as it is, from a safe start: no single scalar variable sets "
                "the shape or the scale of an observed pymc-extremes distribution, so the edge "
                "of the support may cause divergences. A shared xi, or a scale of the form "
                "sigma * exp(...), removes that edge; the BGEV has none.",
                ModelWarning,
            )
        wants_likelihood = options.pop("idata_kwargs", {}).get("log_likelihood")
        groups, record, _ = engine.draw(sampler, rng, options)
        trace = as_tree(draw_groups(engine.target, groups, var_names) | data_groups(model))
        if wants_likelihood:
            pm.compute_log_likelihood(trace, model=model, progressbar=False)
    trace["posterior"].attrs.update(
        record, inference_library="pymc_extremes", sampling_time=time.perf_counter() - began
    )
    if checks:
        free = [rv.name for rv in model.free_RVs if rv.name in trace["posterior"]]
        health_of(trace, free or list(var_names)).warn_if_poor()
    return trace
