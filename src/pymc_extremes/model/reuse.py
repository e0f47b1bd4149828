"""Reuse the graph of an earlier model where only the data differ.

Writing a graph and preparing it for the sampler take ten times as long as sampling a small model.
A graph is built from a stand-in for the record that notes whatever is read from it. Another record
shares the graph only if it would have given the same answers, so no list has to be kept in step.
"""

import copy
import json
import threading
from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import reduce
from inspect import isfunction
from typing import Any

import numpy as np

from pymc_extremes.model.build import Built, build
from pymc_extremes.model.structure import Structure

KEPT = 16

type _Path = tuple[Any, ...]  # a place among the sources, and the names of attributes from there


def _sources(structure: Structure) -> list[Any]:
    """The parts of a structure that hold data."""
    designs = (predictor.design for predictor in structure.predictors.values())
    return [structure.observations, structure.modelled, *designs]


def _watched(subject: Any, path: _Path, reads: dict[_Path, Any]) -> Any:
    """The same object, but that what is read from it, or by its methods, goes into `reads`."""
    kind = type(subject)

    class Watched(kind):  # type: ignore[misc, valid-type]
        def __getattribute__(self, name: str) -> Any:
            if isfunction(getattr(kind, name, None)):
                return super().__getattribute__(name)
            value = getattr(subject, name)
            if name in ("__class__", "__dataclass_fields__"):
                return value
            if is_dataclass(value):
                return _watched(value, (*path, name), reads)
            return reads.setdefault((*path, name), value)

    return object.__new__(Watched)


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return a is b or (isinstance(a, str | int | float | np.generic) and a == b)


@dataclass(frozen=True, eq=False)
class _Template:
    form: tuple[Any, ...]
    reads: dict[_Path, Any]
    model: Built

    def serves(self, form: tuple[Any, ...], structure: Structure) -> bool:
        sources = _sources(structure)
        return self.form == form and all(
            _same(value, reduce(lambda part, name: getattr(part, name, self), names, sources[i]))
            for (i, *names), value in self.reads.items()
        )


def _form(structure: Structure, priors: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    """What a graph is made from, apart from its record."""
    return (
        type(structure.scheme),
        structure.family,
        json.dumps(asdict(structure.spec)),
        {role: predictor.slopes for role, predictor in structure.predictors.items()},
        structure.modelled is structure.observations,
        dict(priors),  # a distribution counts by its identity
        {k: (np.ndim(v), np.shape(v)[1:], np.asarray(v).dtype) for k, v in data.items()},
    )


_templates: list[_Template] = []  # the last used is the last
_lock = threading.Lock()


def shared_model(structure: Structure, priors: Mapping[str, Any], data: Mapping[str, Any]) -> Built:
    """A model that is this structure's once it is given `data`. It may hold another's till then."""
    form = _form(structure, priors, data)
    with _lock:
        template = next((t for t in reversed(_templates) if t.serves(form, structure)), None)
        if template is None:
            reads: dict[_Path, Any] = {}
            parts = enumerate(_sources(structure))
            stand_ins = {id(part): _watched(part, (i,), reads) for i, part in parts}
            model = build(copy.deepcopy(structure, stand_ins), priors, data=data)
            template = _Template(form, dict(reads), replace(model, structure=structure))
        _templates[:] = [*(t for t in _templates if t is not template), template][-KEPT:]
    return template.model
