"""From the user's data to a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import is_
from typing import Any

import pymc as pm

from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.model.build import Built, build, data_of
from pymc_extremes.model.reuse import shared_model
from pymc_extremes.model.spec import Spec, with_logarithm
from pymc_extremes.model.structure import Structure
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Gate
from pymc_extremes.schemes import look_up

_MOST_ROWS = 2000  # beyond it the set-up is a small part of a fit, and not worth its memory


def has_own_graph(structure: Structure) -> bool:
    """Whether a model's form is chosen from its values, as with latent terms and durations."""
    return bool(structure.latents or (structure.factor and structure.factor.duration))


def _contents(model: pm.Model) -> list[Any]:
    """Every variable, transform, start and array of data that a model holds."""
    held = [part for part in vars(model).values() if isinstance(part, dict | list)]
    items = (chain(*part.items()) if isinstance(part, dict) else part for part in held)
    return [*chain(*items), *(data.get_value(borrow=True) for data in model.data_vars)]


@dataclass(frozen=True)
class Assembled:
    """A structure with its priors. `like` is its model, or one that differs only in `data`."""

    structure: Structure
    priors: Mapping[str, Any]
    like: Built
    data: dict[str, Any] | None = None

    @classmethod
    def of(cls, structure: Structure, priors: Mapping[str, Any] | None) -> "Assembled":
        """Find or build the model."""
        priors = dict(priors or {})
        if has_own_graph(structure) or structure.observations.lower.size > _MOST_ROWS:
            return cls(structure, priors, build(structure, priors))
        data = data_of(structure)
        return cls(structure, priors, shared_model(structure, priors, data), data)

    @cached_property
    def _own(self) -> tuple[Built, list[Any]]:
        model = self.like if self.data is None else build(self.structure, self.priors)
        return model, _contents(model.pymc)

    @property
    def own(self) -> Built:
        """The model itself. One that is kept for reuse is never handed out, to be changed."""
        return self._own[0]

    def is_as_built(self, model: pm.Model) -> bool:
        """Whether a PyMC model is this one's own, and nobody has changed it."""
        (own, then), now = self._own, _contents(model)
        return model is own.pymc and len(now) == len(then) and all(map(is_, now, then))

    def __reduce__(self) -> tuple[Any, ...]:
        """A shared model stays behind, since it may hold somebody else's data."""
        if self.data is None:
            return Assembled, (self.structure, self.priors, self.like)
        made = {name: value for name, value in vars(self).items() if name == "_own"}
        return Assembled.of, (self.structure, self.priors), made


def assemble(
    data: Any,
    spec: Spec,
    request: Request,
    priors: Mapping[str, Any] | None,
    gate: Gate | None = None,
) -> Assembled:
    """Admit the data, lay the formulas over them, and find or build the model."""
    scheme, family = look_up(spec.family)
    record = scheme.admit(data, with_logarithm(request, data), gate)
    model, extra = Assembled.of(Structure(spec, record), priors), family.extra
    if extra and not extra.identifiable and extra.name not in model.like.fixed:
        warn(
            f"{extra.name} cannot be learned from data, because this family is a GEV with "
            "another location and scale. Its posterior is its prior; the return levels are sound.",
            ModelWarning,
        )
    return model
