"""The rate of a hand-written model's peaks: one number, or a variable that has many."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Variable, ancestors

from pymc_extremes.handwritten.axes import Axis, Marks, OneRow
from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.places import covariates_of
from pymc_extremes.messages import unknown
from pymc_extremes.ops.math import Array

POSITIVE = "rate must be a positive number of peaks a year, or name a variable that holds it."


def as_number_or_name(model: pm.Model, rate: Any) -> float | str | None:
    """A variable of the model stands for its name."""
    if rate is None or isinstance(rate, str):
        return rate
    if not isinstance(rate, Variable):
        if np.ndim(rate):
            raise ValueError(POSITIVE)
        return rate
    if model.named_vars.get(rate.name) is not rate:
        raise ValueError(f"{POSITIVE} To name an expression, wrap it in pm.Deterministic.")
    return rate.name


def varying(model: pm.Model, rate: float | str | None, draws: Draws) -> Array | None:
    """The variable that `rate` names, if it has more than one value."""
    if not isinstance(rate, str) or rate not in model.named_vars or not model[rate].ndim:
        return None
    return None if rate in draws and draws[rate][0].size == 1 else model[rate]


def _is_counted(model: pm.Model, rate: Array) -> bool:
    """Whether the model observes counts at this rate, whose entries are then no single peaks."""
    counts = (rv for rv in model.observed_RVs if rv.dtype.startswith(("int", "uint")))
    return any(rv.ndim == rate.ndim and rate in ancestors([rv]) for rv in counts)


def axes_of(model: pm.Model, name: str, tensor: Array, row: OneRow) -> Marks:
    """What each axis of a rate runs along: one of the law's, or else a new one."""
    shape, behind = row.graph.example(tensor).shape, set(ancestors([tensor]))
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    own = [axis for axis in row.axes if axis.index is None]
    # Equal lengths alone prove nothing: 40 peaks may have come in 40 years.
    by_shape = len(shape) == len(own) and not _is_counted(model, model[name])
    shared = [axis for leaf in row.leaves if leaf.whole in behind for axis in leaf.axes]
    marks: list[Axis] = []
    for i, (size, dim) in enumerate(zip(shape, dims, strict=True)):
        free = [axis for axis in row.axes if axis.size == size and axis not in marks]
        found = [axis for axis in free if dim and axis.name == dim]
        free = [axis for axis in free if not (dim and axis.name)]
        found = found or [axis for axis in free if axis in shared]
        if by_shape and own[i] in free and (own[i] in found or not found):
            found = [own[i]]
        marks.append(found[0] if len(found) == 1 else Axis(size))
    return tuple(axis if axis.size > 1 else None for axis in marks)


def check_reachable(name: str, row: OneRow) -> None:
    """Refuse a rate with an axis of its own, on which no row could say where it is."""
    placed = {root for leaf in covariates_of(row).values() for root in leaf.roots}
    for axis in (axis for axis in row.apart if axis.name is None and axis not in placed):
        raise ValueError(
            f"{name} has {axis.size} values, and nothing says which of them belongs to a peak or "
            f'to a new row. Add pm.Deterministic("peak_rate", {name}[index]) to the model, with '
            'the index of each peak, and pass rate="peak_rate". There is no need to sample again.'
        )


def constant(rate: float | str | None, draws: Draws, count: int) -> np.ndarray | None:
    """One rate for all rows, as (draw, 1)."""
    if rate is None:
        return None
    if isinstance(rate, str) and rate not in draws:
        raise unknown("rate variable", rate, draws)
    values = np.asarray(draws[rate] if isinstance(rate, str) else np.full(count, float(rate)))
    if values.size != count or not np.all(values > 0):
        raise ValueError(POSITIVE)
    return values.reshape(count, 1)
