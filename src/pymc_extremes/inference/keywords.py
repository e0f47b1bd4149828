"""Check the keywords of `pm.sample`: each is honoured or refused, whichever sampler runs."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_extremes.limits import check_draws
from pymc_extremes.messages import unknown

SAMPLERS = ("auto", "nuts", "metropolis", "laplace")
# Our own samplers, which need no compiler, by the names that messages give them.
OWN_SAMPLERS = {"metropolis": "Metropolis", "laplace": "Laplace"}
# These refer to the user's own variables, so no other coordinates can stand in for them.
BOUND_TO_MODEL = ("step", "trace", "callback", "return_inferencedata")
_NUTS_SETTINGS = ("target_accept", "max_treedepth")
_NUTS_SAMPLERS = ("pymc", "nutpie", "numpyro", "blackjax")
# PyMC passes these to its own NUTS, and drops them if another one runs.
_PYMC_ONLY = ("init", "n_init", "jitter_max_retries", "keep_warning_stat")
# They run in this process with no progress bar, which is within any of these limits.
_FOR_OUR_OWN = {
    *("draws", "chains", "tune", "cores", "blas_cores", "mp_ctx"),
    *("progressbar", "progressbar_theme", "quiet"),
}
_FOR_THE_TRACE = ("log_likelihood", "log_prior", "coords", "dims", "include_transformed")


def _defaults() -> dict[str, Any]:
    parameters = inspect.signature(pm.sample).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "kwargs"}


def check_keywords(names: Iterable[str], also: Iterable[str] = ()) -> None:
    """Refuse a keyword that `sample` cannot pass on: PyMC would ignore a misspelt one.

    `also` holds the caller's own keywords, which the error offers too.
    """
    steps = [method.name for method in pm.step_methods.STEP_METHODS]
    known = [*_defaults(), "sampler", *steps, *_NUTS_SETTINGS]
    for name in (name for name in names if name not in known):
        raise unknown("keyword", name, [*also, *known])


def _check_count(name: str, count: Any, least: int) -> None:
    if not isinstance(count, int | np.integer) or count < least:
        raise ValueError(f"{name} is {count!r}, but it must be a whole number, {least} or more.")


def check_options(sampler: str, draws: int, chains: int) -> None:
    """Refuse settings that no sampler could run."""
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    _check_count("draws", draws, 1)
    _check_count("chains", chains, 1)
    check_draws("draws", draws, chains)


def unsuited(sampler: str, reason: str) -> ValueError:
    """The error for one of our own samplers, when it was asked for and cannot serve."""
    return ValueError(
        f"The {OWN_SAMPLERS[sampler]} sampler does not suit this model ({reason}). "
        'Use sampler="auto" or sampler="nuts".'
    )


def check_names(kind: str, names: Iterable[str], variables: Iterable[Any]) -> None:
    """Refuse a name that none of the variables has."""
    known = dict.fromkeys(variable.name for variable in variables)
    for name in (name for name in names if name not in known):
        raise unknown(kind, name, known)


def read_initvals(model: Any, initvals: Any, chains: int | None) -> list[dict[str, Any]]:
    """The starting values for each chain in turn; none if the user gave none."""
    given = list(initvals) if isinstance(initvals, list | tuple) else [initvals]
    if chains is not None and len(given) not in (0, 1, chains):
        raise ValueError(
            f"initvals has {len(given)} entries for {chains} chains. Give one dict for each "
            "chain, or one for all."
        )
    if not all(isinstance(values, Mapping | None) for values in given):
        raise TypeError("initvals must be a dict of values by name, or a list of such dicts.")
    by_name = [{getattr(k, "name", k): v for k, v in (values or {}).items()} for values in given]
    for values in by_name:
        # A whole point, as from find_MAP, also holds what follows from its free variables.
        if all(rv.name in values for rv in model.free_RVs):
            for derived in model.deterministics:
                values.pop(derived.name, None)
        check_names("free variable", values, [*model.free_RVs, *model.value_vars])
    return by_name if any(by_name) else []


def _merge_nuts_settings(options: dict[str, Any]) -> None:
    sources = [options.pop("nuts", {})]
    sources.append({name: options.pop(name) for name in _NUTS_SETTINGS if name in options})
    if "nuts_sampler_kwargs" in options:
        message = "nuts_sampler_kwargs is deprecated in PyMC. Pass the same dict as nuts={...}."
        warnings.warn(message, FutureWarning, stacklevel=4)
        sources.append(options.pop("nuts_sampler_kwargs"))
    settings: dict[str, Any] = {}
    for name, value in (item for source in sources for item in source.items()):
        if name in settings and settings[name] != value:
            raise ValueError(f"{name} is given as both {settings[name]} and {value}. Give it once.")
        settings[name] = value
    if not 0 < settings.get("target_accept", 0.5) < 1:
        raise ValueError(f"target_accept is {settings['target_accept']}, but must be in (0, 1).")
    if settings:
        options["nuts"] = settings


def _changed(options: Mapping[str, Any]) -> list[str]:
    """The keywords that ask for something other than PyMC's default."""
    defaults = _defaults()
    return [name for name, value in options.items() if value != defaults.get(name)]


def _choose_nuts(options: dict[str, Any]) -> None:
    """Name PyMC's own NUTS where only it can do what is asked."""
    needs = [f"{name}=" for name in _changed(options) if name in _PYMC_ONLY]
    if "step_scale" in options.get("nuts", ()):
        needs.append("step_scale")
    chosen = options.get("nuts_sampler")
    if chosen not in (None, *_NUTS_SAMPLERS):
        raise unknown("nuts_sampler", chosen, _NUTS_SAMPLERS)
    if options.get("tune") == 0 and chosen == "nutpie":
        needs.append("tune=0")
    if needs and chosen not in (None, "pymc"):
        raise ValueError(f'{chosen} cannot honour {needs[0]}. Use nuts_sampler="pymc", or omit it.')
    if needs:
        options["nuts_sampler"] = "pymc"


def read_options(sampler: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords for `pm.sample`, with every NUTS setting under ``nuts``."""
    options = {name: value for name, value in given.items() if value is not None}
    check_keywords(options)
    if options.get("return_inferencedata"):
        del options["return_inferencedata"]
    if options.get("quiet"):
        options["progressbar"] = False
    else:
        options.pop("quiet", None)
    _check_count("tune", options.get("tune", 0), 0)
    check_draws("tune", options.get("tune", 0), options.get("chains", 4))
    _check_count("cores", options.get("cores", 1), 1)
    if options.get("blas_cores", "auto") != "auto":
        _check_count("blas_cores", options["blas_cores"], 1)
    if options.get("idata_kwargs", {}).get("save_warmup"):
        options.setdefault("discard_tuned_samples", False)
    if sampler in OWN_SAMPLERS:
        for name in _changed(options):
            if name not in (*_FOR_OUR_OWN, "idata_kwargs"):
                raise ValueError(
                    f'sampler="{sampler}" cannot honour {name}={options[name]!r}. Leave that out, '
                    'or use sampler="auto".'
                )
    _merge_nuts_settings(options)
    _choose_nuts(options)
    return options


def read_idata_kwargs(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `pm.to_inference_data`'s keywords that shape a trace of ours."""
    wanted = {name: value for name, value in given.items() if value is not None}
    wanted.pop("save_warmup", None)  # it has become discard_tuned_samples
    if tuple(wanted.get("sample_dims", ())) == ("chain", "draw"):
        del wanted["sample_dims"]
    for name in (name for name in wanted if name not in _FOR_THE_TRACE):
        raise unknown("key of idata_kwargs", name, [*_FOR_THE_TRACE, "save_warmup"])
    check_names("variable", wanted.get("dims", ()), [*model.named_vars.values(), *model.value_vars])
    for group, variables in {
        "log_likelihood": model.observed_RVs,
        "log_prior": model.free_RVs,
    }.items():
        if isinstance(names := wanted.get(group), Sequence):
            check_names(f"variable for {group}", names, variables)
    return wanted
