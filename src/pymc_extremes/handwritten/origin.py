"""Describe a PyMC model that the user wrote, so that its draws can be read as a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph import Variable
from scipy import special

from pymc_extremes.dependence.draws import allow_for_clusters
from pymc_extremes.engine.program import evaluate
from pymc_extremes.families import Family
from pymc_extremes.families.composite import is_valid, leaves
from pymc_extremes.families.derived import Truncated
from pymc_extremes.families.law import Law
from pymc_extremes.families.mixture import PointMass, just_below, point_mass
from pymc_extremes.handwritten import bambi, rates, reading
from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.provenance import Untestable, objection, signs_of_foreign_draws
from pymc_extremes.handwritten.snapshot import (
    as_sampled,
    in_model_order,
    interventions,
    random_interventions,
)
from pymc_extremes.handwritten.source import GraphSource, LawGraph
from pymc_extremes.handwritten.subject import Subject, check_named, choose_subject, named_subject
from pymc_extremes.handwritten.timing import with_years
from pymc_extremes.inference.reporting.trace import dim_names, health_of
from pymc_extremes.messages import ConvergenceWarning, ModelWarning, unknown, warn
from pymc_extremes.model.level_priors import potentials_with_data
from pymc_extremes.posterior.draws import Posterior, flatten
from pymc_extremes.posterior.groups import Layout
from pymc_extremes.records.admitted.clusters import with_clusters
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.response import ResponseScale
from pymc_extremes.storage.origin import UNADJUSTED, Origin, unadjusted

_TOLERABLE_SHARE = 0.02


def _kind(subject: Subject, blocks_per_year: float, rate: object) -> str:
    """A spelling of the scheme by which the values were collected."""
    laws = [law for law in leaves(subject.family) if law is not point_mass]
    ours = [law.starts_at_location for law in laws if isinstance(law, Family)]
    of_peaks = bool(ours) and all(ours)
    # With an ordinary law in it, such as the bulk below a tail, values may be counted either way.
    either = len(ours) < len(laws) and (not ours or (of_peaks and blocks_per_year != 1))
    if of_peaks != (rate is not None) and not either:
        raise ValueError(
            "A GPD needs rate=, its number of peaks a year, to give periods in years; block "
            "maxima take blocks_per_year= instead. With a bulk below the GPD, count all the values."
        )
    if not 0 < blocks_per_year < np.inf or (rate is not None and blocks_per_year != 1):
        raise ValueError("blocks_per_year must be positive, and applies to block maxima only.")
    if subject.record.is_ranked:
        return "rlargest"
    return "gev" if rate is None else "gpd"


def _layout(model: pm.Model, subject: Subject, shape: tuple[int, ...], sign: int) -> Layout:
    """Where PyMC's own groups hold the values: with gaps, it lists those that were seen."""
    name = subject.record.name + ("" if subject.record.imputed is None else "_observed")
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    return Layout(name, tuple(dim_names(name, dims)), shape, sign)


def _description(subject: Subject, observations: Observations) -> list[str]:
    count, rows = len(observations.lower), len(observations.frame)
    heading = f"Hand-written {subject.family.label} model of {observations.title}, {count} rows"
    if subject.latent:
        return [heading, f"{observations.name} is latent: plots show each value's median."]
    return [heading if count == rows else f"{heading}, and {rows - count} missing"]


def _warn_of_separate_hurdle(model: pm.Model, observations: Observations) -> None:
    """Blocks that are counted by a Bernoulli variable alone are unknown to the law."""
    for rv in (rv for rv in model.observed_RVs if getattr(rv.owner.op, "name", "") == "bernoulli"):
        (happened,) = evaluate([model.rvs_to_values[rv]])
        count = len(observations.lower)
        if count < happened.size and count in (happened.sum(), happened.size - happened.sum()):
            warn(
                f"{rv.name} seems to say in which of {happened.size} blocks {observations.name} "
                f"has a value. The levels are those of these {count} blocks alone, so they are too "
                "extreme for all blocks. Observe every block in one pm.Mixture of a "
                "pm.DiracDelta(0.0) and the law.",
                ModelWarning,
            )


def _warn_of_density_at_point_mass(posterior: Posterior, at_mass: np.ndarray) -> None:
    """`pm.Mixture` adds the other components' density to a point mass, as if it were a chance."""
    data, shares = posterior.observations, []
    for piece, law in posterior.observed_laws():
        value = data.largest[piece]
        with np.errstate(invalid="ignore"):
            log_ratio = law.logpdf(just_below(value)) - law.logpdf(value)
        shares.append(special.expit(log_ratio).mean(axis=0))
    if (share := np.concatenate(shares)[at_mass].mean()) > _TOLERABLE_SHARE:
        warn(
            f"PyMC adds the law's density at the point mass to its probability, and here that is "
            f"{share:.0%} of the sum, which distorts the fit. If the law's values beyond the point "
            "are recorded as the point, put pm.Censored around the mixture.",
            ModelWarning,
        )


def _warn_of_truncation(posterior: Posterior) -> None:
    """A bound may be a fact of nature or of the gauge, and only the first suits these levels."""
    law = posterior.thinned(100).rows().law()
    if isinstance(law.family, Truncated):
        with np.errstate(all="ignore"):
            cut = -np.expm1(law.family.log_kept(*law.values)).mean()
        if cut > _TOLERABLE_SHARE:
            warn(
                f"Truncation cuts off {cut:.0%} of the law of {posterior.observations.name}, and "
                "the levels are those of the rest. That is right if no value can lie beyond the "
                "bound. If some did but went unrecorded, name the whole law with law= and "
                "observed=, or count them with pm.Censored.",
                ModelWarning,
            )


def _is_in_support(posterior: Posterior) -> bool:
    data = posterior.observations
    return all(
        np.isfinite(law.logpdf(data.largest[piece])[:, data.exact[piece]]).all()
        for piece, law in posterior.observed_laws()
    )


def _verified(
    model: pm.Model, idata: xr.DataTree, draws: Draws, done: list[str]
) -> tuple[list[str], list[str], str | None]:
    """Test the draws. Return what `pm.do` has set, lines for the description, and any warning."""
    try:
        signs = signs_of_foreign_draws(model, idata, draws)
    except Untestable as reason:
        if idata["posterior"].attrs.get("modeling_interface") == "bambi":
            raise ValueError(bambi.PASS_THE_MODEL) from None
        return done, [f"The draws could not be tested against the model: {reason}."], None
    if signs and (changed := random_interventions(model)):
        return [*done, *changed], [], None
    if signs and idata["posterior"].attrs.get("modeling_interface") == "bambi":
        raise ValueError(f"The draws are not this model's: {signs[0]}. {bambi.PASS_THE_MODEL}")
    return done, [], objection(signs, idata)


def _warn_of_recentring(graph: LawGraph, done: list[str]) -> None:
    for name in graph.summarised(done):
        warn(
            f"The model uses a summary of {name}, such as its mean, and pm.do has changed that "
            f"too. To keep its fitted value, pass the fitted model and give {name} in newdata.",
            ModelWarning,
        )


def _clustered(
    model: pm.Model, record: Observations, cluster: str | ArrayLike, shape: tuple[int, ...]
) -> Observations:
    """Label the values by a dimension, a `pm.Data` variable or an array."""
    if record.latent:
        raise ValueError("cluster= needs observed values. Model a latent law's dependence itself.")
    name, labels = "cluster", cluster
    if isinstance(cluster, str):
        known = {data.name: data.get_value() for data in model.data_vars}
        known |= {str(k): column.to_numpy() for k, column in record.frame.items()}
        if cluster not in known:
            raise ValueError(f"{unknown('cluster', cluster, known)} Or pass each row's label.")
        name, labels = cluster, known[cluster]
    if np.shape(labels) not in (shape, (len(record.frame),)):
        raise ValueError(
            f"cluster= needs a label for each of the {len(record.frame)} rows, but {name} has "
            f"shape {np.shape(labels)}."
        )
    return with_clusters(record, name, np.ravel(labels)[record.rows_of(slice(None))])


def read_model(
    model: pm.Model,
    idata: xr.DataTree,
    *,
    var_name: str | None,
    blocks_per_year: float,
    rate: float | str | None,
    minima: bool,
    units: str | None,
    cluster: str | ArrayLike | None,
    examine: Callable[[Origin, xr.DataTree], Origin],
    law: Any = None,
    observed: Any = None,
) -> tuple[Origin, xr.DataTree]:
    """Return the fit's origin, and a copy of the draws; the arguments are `Fit.from_pymc`'s.

    `examine` sees the fit while it has the PyMC model that was sampled, which Bambi's then loses.
    """
    if "posterior" not in getattr(idata, "children", ()):
        raise ValueError("idata has no posterior group. Pass what pm.sample or pe.sample returned.")
    if UNADJUSTED in idata.children and cluster is None:
        raise ValueError("These draws were adjusted for clusters. Pass the same cluster= again.")
    if bambi.is_bambi(model):
        if cluster is not None or law is not None:
            raise ValueError(
                "cluster= and law= need a PyMC model. Build Bambi's with center_predictors=False, "
                "fit it with omit_offsets=False, and pass model.backend.model."
            )
        options: dict[str, Any] = {"var_name": var_name, "units": units, "examine": examine}
        options |= {"blocks_per_year": blocks_per_year, "rate": rate, "minima": minima}
        read = partial(read_model, cluster=None, **options)
        return bambi.read_bambi(model, idata, read)
    if not hasattr(model, "free_RVs"):
        raise TypeError(f"from_pymc takes a pm.Model or Bambi's, not {type(model).__name__}.")
    check_named(law, observed)
    original, idata = model, in_model_order(model, unadjusted(idata))
    done, tensors = interventions(model, idata), (law, observed)
    model, named = as_sampled(model, idata, done, [v for v in tensors if isinstance(v, Variable)])
    if law is None:
        subject = choose_subject(model, var_name)
    else:
        subject = named_subject(model, named[0], named[1] if named[1:] else observed, var_name)
    rate = rates.as_number_or_name(original, rate)
    kind = _kind(subject, blocks_per_year, rate)
    draws = flatten(idata["posterior"], {})
    bounds = reading.read_bounds(model, subject, draws)
    graph = reading.read_law(model, subject, bounds[0].shape, draws, rate)
    notes: list[str] = []
    doubt = None
    # Data can be put back as they were sampled, but the prior of a variable that was set is gone.
    if not any(name in draws or name.startswith("do_") for name in done):
        factual = as_sampled(original, idata)[0] if done else model
        done, notes, doubt = _verified(factual, idata, draws, done)
    if done:
        if cluster is not None:
            raise ValueError("cluster= needs the fitted model. Give the scenario as newdata.")
        _warn_of_recentring(graph, done)
        notes.append(f"Under pm.do on {', '.join(done)}: check and plot the fitted model instead.")
    observations = replace(
        reading.read_observations(model, subject, graph, bounds),
        units=units,
        scale=ResponseScale(sign=-1 if minima else 1),
        blocks_per_year=float(blocks_per_year),
    )
    # Missing and latent values are data, and no parameters.
    values = (subject.record.imputed, subject.record.dist)
    parameters = [rv.name for rv in model.free_RVs if rv not in values]
    free = [rv.name for rv in model.free_RVs if rv.name in draws]
    sizes = {k: v[0].size for k, v in draws.items() if k in parameters or k not in free}
    origin = Origin(
        kind=kind,
        observations=observations,
        layout=_layout(model, subject, bounds[0].shape, observations.sign),
        description=[*_description(subject, observations), *notes],
        reported=[name for name, size in sizes.items() if name in free or size == 1 or not free],
        parameters=np.nan if subject.latent else sum(sizes.get(k, np.nan) for k in parameters),
        seed=0,
        law=subject.family,
        data_potentials=potentials_with_data(model, len(observations.lower)),
        by_hand=model,
        graph=partial(GraphSource, graph),
    )
    posterior = origin.read(idata)
    fitted = posterior.rows().law()
    if not is_valid(fitted.family, fitted.values).all():
        raise ValueError(
            f"In some draws {subject.record.name} has no law: the {fitted.family.label} needs "
            f"finite parameters with {fitted.family.requirements}."
        )
    observations = reading.with_point_masses(observations, fitted)
    at_mass = observations.exact != posterior.observations.exact
    if at_mass.any() and isinstance(subject.record.dist.owner.op, pm.Mixture):
        _warn_of_density_at_point_mass(posterior, at_mass)
    if rate is None:
        _warn_of_separate_hurdle(model, observations)
        observations = with_years(observations, posterior.source.varies)
    else:
        parts = [(k, own) for k, own in fitted.components() if not isinstance(k, PointMass)]
        starts = [Law(family, tuple(own)).quantile(0.0, 1.0).max() for family, own in parts]
        observations = replace(observations, threshold=float(min(starts)))
    _warn_of_truncation(posterior)
    if not (subject.latent or done or _is_in_support(posterior)):
        doubt = (
            "Some draws put the data outside the support, so they did not come from this law "
            "with these data. Undo any pm.set_data, or sample again."
        )
    if doubt:
        warn(doubt, ConvergenceWarning)
        origin = replace(origin, description=[*origin.description, doubt])
    health_of(idata, free or origin.reported).warn_if_poor()
    if cluster is not None:
        observations = _clustered(model, observations, cluster, graph.shape)
    origin = replace(origin, observations=observations, changed=bool(done or doubt))
    return examine(allow_for_clusters(origin, idata), idata), idata
