"""A hand-written model's law and observations, in the forms that every fit has."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph import ancestors

from pymc_extremes.families.law import Law
from pymc_extremes.families.mixture import just_below, point_mass
from pymc_extremes.handwritten import rates
from pymc_extremes.handwritten.axes import Axis, OneRow
from pymc_extremes.handwritten.isolated import Draws, Isolated, data_behind
from pymc_extremes.handwritten.places import Places
from pymc_extremes.handwritten.snapshot import changed_since_sampling
from pymc_extremes.handwritten.source import LawGraph
from pymc_extremes.handwritten.subject import Subject
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.records.admitted.observations import Observations


def read_bounds(model: pm.Model, subject: Subject, draws: Draws) -> list[np.ndarray]:
    """The bounds of each value, in the variable's shape; the middle draw where they are random."""
    record = subject.record
    graph = Isolated(model, [record.lower, record.upper], draws)
    if graph.inputs and not subject.latent:
        warn(
            f"The bounds of {record.name} are random. Levels allow for that, but checks, plots and "
            "the log-likelihood take each bound at its median.",
            ModelWarning,
        )
    ends = np.broadcast_arrays(*graph.evaluate(graph.outputs, draws))
    return [np.sort(end, axis=0)[len(end) // 2].astype(float) for end in ends]


def _coords(model: pm.Model) -> dict[str, pd.Index]:
    labelled = {dim: values for dim, values in model.coords.items() if values is not None}
    return {dim: pd.Index(list(values)).to_flat_index() for dim, values in labelled.items()}


def _observed_covariates(model: pm.Model, subject: Subject) -> frozenset[str]:
    """The observed variables behind the parameters; one with gaps goes by the name of the whole."""
    behind = set(ancestors(subject.parameters, blockers=model.basic_RVs))
    names = {rv.name for rv in model.observed_RVs}
    names |= {name.removesuffix("_observed") for name in names}
    return frozenset(name for name in names if model.named_vars.get(name) in behind)


def read_law(
    model: pm.Model,
    subject: Subject,
    shape: tuple[int, ...],
    draws: Draws,
    rate: float | str | None,
    as_data: frozenset[str] = frozenset(),
) -> LawGraph:
    """The law's parameters, for observed values of a given shape."""
    record, coords = subject.record, _coords(model)
    again = partial(read_law, model, subject, shape, draws, rate)
    if record.seen is not None:
        shape = record.seen.shape
    elif record.is_ranked:
        shape = shape[:-1]
    tensors, count = list(subject.parameters), len(subject.parameters)
    tensors += [] if (many := rates.varying(model, rate, draws)) is None else [many]
    graph = Isolated(model, tensors, draws, [model[name] for name in sorted(as_data)])
    if not graph.inputs:
        raise ValueError("The observed variable has no random parameter, so nothing was fitted.")
    try:
        for output in graph.outputs[:count]:
            np.broadcast_to(graph.example(output), shape)
    except (ValueError, IndexError) as error:
        if record.name not in model.named_vars and record.imputed is None:
            raise ValueError(
                f"observed= has the shape {shape}, which the parameters of law= do not fit."
            ) from error
        raise changed_since_sampling(
            f"The covariates and the draws do not fit the {np.prod(shape)} rows of {record.name}."
        ) from error
    axes = [Axis(size) for size in shape]
    for axis, dim in zip(axes, model.named_vars_to_dims.get(record.name, ()), strict=False):
        if dim in coords and len(coords[dim]) == axis.size:
            axis.name, axis.labels = dim, coords[dim]
    row = OneRow(graph, axes, model.named_vars_to_dims, coords, count)
    law = LawGraph(subject.family, row, shape, rate)
    if many is not None:
        marks = rates.axes_of(model, many.name, graph.outputs[-1], row)
        row.add(graph.outputs[-1], marks, model.named_vars_to_dims.get(many.name, ()))
        rates.check_reachable(many.name, row)
        law = replace(law, rate_axes=marks)
    elif isinstance(rate, str) and rate in model.named_vars:
        law = replace(law, behind_rate=frozenset(data_behind(model, model[rate])))
    for name in (name for name in law.summarised(as_data) if model[name] not in model.observed_RVs):
        raise ValueError(
            f"newdata cannot change {name}, since the model uses a summary of its imputed values. "
            "Centre it on a fixed number."
        )
    if as_data:
        return law
    return replace(law, observed=_observed_covariates(model, subject), with_data=again)


def read_observations(
    model: pm.Model, subject: Subject, law: LawGraph, bounds: list[np.ndarray]
) -> Observations:
    """The observed values, labelled by the variable's dimension if it has just one."""
    record, frame = subject.record, Places(law.row, None).frame()
    dim = (model.named_vars_to_dims.get(record.name) or [None])[0]
    coords = model.coords.get(dim) or ()
    labels = pd.Index(list(coords)) if len(coords) == len(frame) else pd.RangeIndex(len(frame))
    shape = (-1, bounds[0].shape[-1]) if record.is_ranked else (-1,)
    rows = None if record.seen is None else np.flatnonzero(record.seen)
    return Observations(
        bounds[0].reshape(shape),
        bounds[1].reshape(shape),
        labels if rows is None else labels[rows],
        frame.set_axis(labels),
        record.name,
        rows=rows,
        latent=subject.latent,
    )


def with_point_masses(observations: Observations, law: Law) -> Observations:
    """Write each value at a point mass as the narrowest interval that holds it.

    It has a probability and not a density, and no one rank, just as a censored value has.
    """
    lower, rows = observations.lower, observations.rows_of(slice(None))
    for at in (own[0] for family, own in law.components() if family is point_mass):
        if (at != at[:1]).any():
            raise ValueError("The value of a pm.DiracDelta in a mixture must be a fixed number.")
        at = np.broadcast_to(at[0], len(observations.frame))[rows]
        lower = np.where(observations.largest == at, just_below(at), lower)
    return replace(observations, lower=lower)
