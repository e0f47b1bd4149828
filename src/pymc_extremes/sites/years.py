"""The law of a year at many sites, with parameters as (draw, site)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors

from pymc_extremes.engine.program import Program
from pymc_extremes.families.law import Law
from pymc_extremes.model.structure import Structure
from pymc_extremes.ops.math import Array
from pymc_extremes.ops.scalar import Shortcut
from pymc_extremes.response import ResponseScale
from pymc_extremes.schemes.annual import Year


class _SymbolicLaw(Law):
    def _at_values(self, method: Callable[..., Array], *values: Array) -> np.ndarray:
        return self._call(method, *values)


@dataclass(frozen=True)
class _Compiled(Year):
    """A year whose levels and frequencies come from compiled code."""

    year: Year
    scale: ResponseScale
    programs: Sequence[Program]  # of the level and of the frequency, on the law's scale
    points: np.ndarray  # (site, parameter, draw)

    def level_staying_below(self, log_probability: Array) -> np.ndarray:
        return self.year.level_staying_below(log_probability)

    def log_staying_below(self, level: Array) -> np.ndarray:
        return self.year.log_staying_below(level)

    def _run(self, program: Program, argument: Array) -> np.ndarray:
        count = len(self.points)
        function = program.bind_sites({"argument": np.broadcast_to(argument, count)}, count)
        return function(self.points, np.arange(count))[0].T

    def level(self, period: Array) -> np.ndarray:
        return self.scale.backward(self._run(self.programs[0], period))

    def frequency(self, level: Array) -> np.ndarray:
        return self._run(self.programs[1], self.scale.forward(level))


def _programs(example: Structure) -> list[Program]:
    """None for a law whose arrays take a quicker way than its graph."""
    count, argument = len(example.family.parameters), pytensor.shared(np.float64(2), "argument")
    x = pt.tensor(shape=(count,), dtype="float64")
    law = _SymbolicLaw(example.family, tuple(x[i] for i in range(count)))
    year = example.scheme.annual(law, example.observations, None)
    outputs = [year.level(argument), year.frequency(argument)]
    steps = (getattr(v.owner.op, "scalar_op", None) for v in ancestors(outputs) if v.owner)
    if any(isinstance(step, Shortcut) for step in steps):
        return []
    programs = [Program([x], [output], batched=True, compiled=True) for output in outputs]
    return programs if all(program.is_compiled for program in programs) else []


class Years:
    """Makes the years of sites that share an example's formulas."""

    def __init__(self, example: Structure, compiled: bool) -> None:
        self._example, self._programs = example, _programs(example) if compiled else []

    def at(self, draws: Mapping[str, np.ndarray], rows: Mapping[str, np.ndarray]) -> Year:
        """From draws as (site, draw), and each role's centred row as (site, column)."""
        example, record, extra = (
            self._example,
            self._example.observations,
            self._example.family.extra,
        )
        roles: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            for role, p in example.predictors.items():
                roles[role] = 1.0 if p is example.factor else draws[p.name]
                if p.slopes:
                    parts = (draws[name] * rows[role][:, [i]] for i, name in enumerate(p.slopes))
                    roles[role] = p.shifted(roles[role], sum(parts))
            values = np.broadcast_arrays(*example.law(roles, extra and draws[extra.name]))
        law = Law(example.family, tuple(value.T for value in values), record.scale)
        year = example.scheme.annual(law, record, None)
        if not self._programs:
            return year
        return _Compiled(year, record.scale, self._programs, np.stack(values, axis=1))
