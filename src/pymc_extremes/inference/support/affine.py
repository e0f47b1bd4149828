"""Prove from a graph that it is a straight line in one variable, or in its exponential.

The change of coordinates is exact only if this holds, so it is read from the operations and never
guessed from values.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply

from pymc_extremes import internals
from pymc_extremes.ops.math import Array

_REARRANGING = (
    internals.DimShuffle,
    internals.Alloc,
    internals.Reshape,
    internals.SpecifyShape,
    internals.Subtensor,
    internals.AdvancedSubtensor,
    internals.ViewOp,
)


class Line(NamedTuple):
    """slope·s + offset, or slope·exp(s) + offset."""

    slope: Array
    offset: Array
    exponential: bool = False
    unit: bool = False  # the slope is known to be 1


class NotAffine(Exception):
    """The graph could not be shown to be a line."""


def _elementwise(scalar: Any, terms: list[Any]) -> Line:
    lines = [term for term in terms if isinstance(term, Line)]
    others = [term for term in terms if not isinstance(term, Line)]
    first, alone = lines[0], len(lines) == 1
    if isinstance(scalar, ps.Add | ps.Sub) and len({line.exponential for line in lines}) == 1:
        if isinstance(scalar, ps.Sub):
            last = terms[1]
            negated = _elementwise(ps.neg, [last]) if isinstance(last, Line) else -last
            return _elementwise(ps.add, [terms[0], negated])
        slope = sum((line.slope for line in lines[1:]), first.slope)
        offset = sum([line.offset for line in lines[1:]] + others, first.offset)
        return Line(slope, offset, first.exponential, alone and first.unit)
    if isinstance(scalar, ps.Neg):
        return Line(-first.slope, -first.offset, first.exponential)
    if isinstance(scalar, ps.Mul) and alone:
        return Line(pt.mul(first.slope, *others), pt.mul(first.offset, *others), first.exponential)
    if isinstance(scalar, ps.TrueDiv) and alone and first is terms[0]:
        return Line(first.slope / others[0], first.offset / others[0], first.exponential)
    if (isinstance(scalar, ps.Exp) or getattr(scalar, "name", "") == "exp") and first.unit:
        return Line(pt.exp(first.offset), pt.zeros_like(first.offset), exponential=True)
    if isinstance(scalar, ps.Identity):
        return first
    raise NotAffine


def _through(node: Apply, terms: list[Any]) -> Any:
    if isinstance(node.op, internals.Elemwise):
        return _elementwise(node.op.scalar_op, terms)
    line, *rest = terms
    if not isinstance(line, Line) or any(isinstance(term, Line) for term in rest):
        raise NotAffine
    slope, offset = pt.broadcast_arrays(line.slope, line.offset)
    if isinstance(node.op, internals.Shape | internals.Shape_i):
        return node.op(offset)
    if isinstance(node.op, _REARRANGING):
        slope, offset = (node.op.make_node(part, *rest).outputs[0] for part in (slope, offset))
        return line._replace(slope=slope, offset=offset)
    raise NotAffine


def lines_in(s: Array, outputs: Sequence[Array]) -> list[Line]:
    """Write each output as a line in the scalar `s`, with coefficients that are free of it."""
    zero, one = pt.constant(0.0, dtype="float64"), pt.constant(1.0, dtype="float64")
    known: dict[Any, Any] = {s: Line(one, zero, unit=True)}
    for node in internals.toposort(outputs, blockers=[s]):
        terms = [known.get(v, v) for v in node.inputs]
        if any(isinstance(term, Line) for term in terms):
            known[node.outputs[0]] = _through(node, terms)
        elif any(v in known for v in node.inputs):
            known.update(zip(node.outputs, node.op.make_node(*terms).outputs, strict=True))
    results = [known.get(out, out) for out in outputs]
    return [line if isinstance(line, Line) else Line(zero, line) for line in results]
