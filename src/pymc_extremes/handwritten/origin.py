"""Describe a PyMC model that the user wrote, so that its draws can be read as a fit."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from pymc_extremes.dependence.draws import allow_for_clusters
from pymc_extremes.engine.program import evaluate
from pymc_extremes.families import Family
from pymc_extremes.families.mixture import Mixture, just_below, point_mass
from pymc_extremes.handwritten import reading
from pymc_extremes.handwritten.provenance import refuse_replaced_data
from pymc_extremes.handwritten.snapshot import as_sampled
from pymc_extremes.handwritten.source import GraphSource
from pymc_extremes.handwritten.subject import Subject, choose_subject
from pymc_extremes.inference.reporting.trace import health_of
from pymc_extremes.internals import MixtureRV
from pymc_extremes.messages import ConvergenceWarning, ModelWarning, unknown, warn
from pymc_extremes.posterior.draws import Posterior, flatten
from pymc_extremes.posterior.groups import Layout
from pymc_extremes.records.admitted.clusters import with_clusters
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.response import ResponseScale
from pymc_extremes.storage.origin import UNADJUSTED, Origin, unadjusted

_TOLERABLE_SHARE = 0.02


def _is_of_peaks(family: Family | Mixture) -> bool:
    laws = family.components if isinstance(family, Mixture) else [family]
    return all(law.starts_at_location for law in laws)


def _kind(subject: Subject) -> str:
    """A spelling of the scheme by which the values were collected."""
    if subject.record.dist.owner.op.ndim_supp:
        return "rlargest"
    return "gpd" if _is_of_peaks(subject.family) else "gev"


def _check_frequency(subject: Subject, blocks_per_year: float, rate: float | str | None) -> None:
    if _is_of_peaks(subject.family) != (rate is not None):
        raise ValueError(
            "A GPD needs rate=, its number of peaks a year, to give periods in years; block "
            "maxima take blocks_per_year= instead."
        )
    if not 0 < blocks_per_year < np.inf or (rate is not None and blocks_per_year != 1):
        raise ValueError("blocks_per_year must be positive, and applies to block maxima only.")


def _layout(model: pm.Model, subject: Subject, shape: tuple[int, ...], sign: int) -> Layout:
    """Where PyMC's own groups hold the values: with gaps, it lists those that were seen."""
    name = subject.record.name if subject.record.seen is None else f"{subject.record.name}_observed"
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    return Layout(name, tuple(dim or f"{name}_dim_{i}" for i, dim in enumerate(dims)), shape, sign)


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


def _warn_of_foreign_draws(posterior: Posterior) -> None:
    data = posterior.observations
    for piece, law in posterior.observed_laws():
        if not np.isfinite(law.logpdf(data.largest[piece])[:, data.exact[piece]]).all():
            warn(
                "Some draws put the data outside the support, so they did not come from this model "
                "with its present data. Undo any pm.set_data, or sample again.",
                ConvergenceWarning,
            )
            return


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
) -> tuple[Origin, xr.DataTree]:
    """Return the fit's origin, and a copy of the draws; the arguments are `Fit.from_pymc`'s."""
    if "posterior" not in getattr(idata, "children", ()):
        raise ValueError("idata has no posterior group. Pass what pm.sample or pe.sample returned.")
    if UNADJUSTED in idata.children and cluster is None:
        raise ValueError("These draws were adjusted for clusters. Pass the same cluster= again.")
    model, idata = as_sampled(model, idata), unadjusted(idata).copy()
    subject = choose_subject(model, var_name)
    _check_frequency(subject, blocks_per_year, rate)
    draws = flatten(idata["posterior"], {})
    bounds = reading.read_bounds(model, subject, draws)
    graph = reading.read_law(model, subject, bounds[0].shape, draws, rate)
    refuse_replaced_data(model, idata, draws)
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
        kind=_kind(subject),
        observations=observations,
        layout=_layout(model, subject, bounds[0].shape, observations.sign),
        description=_description(subject, observations),
        reported=[name for name, size in sizes.items() if name in free or size == 1 or not free],
        parameters=np.nan if subject.latent else sum(sizes.get(k, np.nan) for k in parameters),
        seed=0,
        law=subject.family,
        by_hand=model,
        graph=partial(GraphSource, graph),
    )
    posterior = origin.read(idata)
    law = posterior.rows().law()
    observations = reading.with_point_masses(observations, law)
    at_mass = observations.exact != posterior.observations.exact
    if at_mass.any() and isinstance(subject.record.dist.owner.op, MixtureRV):
        _warn_of_density_at_point_mass(posterior, at_mass)
    if rate is None:
        _warn_of_separate_hurdle(model, observations)
    else:
        starts = [own[0].max() for family, own in law.components() if family is not point_mass]
        observations = replace(observations, threshold=float(min(starts)))
    if not subject.latent:
        _warn_of_foreign_draws(posterior)
    health_of(idata, free or origin.reported).warn_if_poor()
    if cluster is not None:
        observations = _clustered(model, observations, cluster, graph.shape)
    return allow_for_clusters(replace(origin, observations=observations), idata), idata
