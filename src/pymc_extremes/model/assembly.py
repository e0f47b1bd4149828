"""From the user's data to a model, reusing the graph of an earlier one where only the data differ.

Writing a graph and preparing it for the sampler take ten times as long as sampling a small model.
"""

import json
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.model.build import Built, build, data_of
from pymc_extremes.model.spec import Spec, with_logarithm
from pymc_extremes.model.structure import Structure
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.schemes import look_up

KEPT = 16
_MOST_ROWS = 2000  # beyond it the set-up is a small part of a fit, and not worth its memory
# These reach a graph only through `pm.Data`, or not at all. Any other field tells models apart.
_NOT_IN_THE_GRAPH = {
    *("lower", "upper", "labels", "frame", "years", "year", "units", "label", "cluster"),
    *("low_threshold", "set_aside", "historical"),
}
_templates: OrderedDict[Hashable, Built] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Assembled:
    """A structure with its priors. `like` is its model, or one that differs only in `data`."""

    structure: Structure
    priors: Mapping[str, Any]
    like: Built
    data: dict[str, Any] | None = None

    @cached_property
    def own(self) -> Built:
        """The model itself. One that is kept for reuse is never handed out, to be changed."""
        return self.like if self.data is None else build(self.structure, self.priors)


def _key(structure: Structure, priors: Mapping[str, Any], data: Mapping[str, Any]) -> Hashable:
    """All that a graph without latent or duration terms is made from."""
    record = structure.observations
    own = (getattr(record, f.name) for f in fields(record) if f.name not in _NOT_IN_THE_GRAPH)
    return (
        structure.scheme,
        structure.family,
        json.dumps([asdict(structure.spec), structure.fingerprint()]),
        tuple(priors.items()),  # a distribution counts by its identity
        tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in own),
        record.lower.shape[1:],
        tuple(data),
    )


def _with_model(structure: Structure, priors: Mapping[str, Any]) -> Assembled:
    from_values = structure.latents or (structure.factor and structure.factor.duration)
    if from_values or structure.observations.lower.size > _MOST_ROWS:
        return Assembled(structure, priors, build(structure, priors))
    data = data_of(structure)
    key = _key(structure, priors, data)
    with _lock:
        if key not in _templates:
            _templates[key] = build(structure, priors)
        _templates.move_to_end(key)
        template = _templates[key]
        while len(_templates) > KEPT:
            _templates.popitem(last=False)
    return Assembled(structure, priors, template, data)


def assemble(
    data: Any, spec: Spec, request: Request, priors: Mapping[str, Any] | None
) -> Assembled:
    """Admit the data, lay the formulas over them, and find or build the model."""
    scheme, family = look_up(spec.family)
    record = scheme.admit(data, with_logarithm(request, data))
    model, extra = _with_model(Structure(spec, record), dict(priors or {})), family.extra
    if extra and not extra.identifiable and extra.name not in model.like.fixed:
        warn(
            f"{extra.name} cannot be learned from data, because this family is a GEV with "
            "another location and scale. Its posterior is its prior; the return levels are sound.",
            ModelWarning,
        )
    return model
