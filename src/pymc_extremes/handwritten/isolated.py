"""Some tensors of a model as a plain graph of their own: a function of draws and of named data."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable, ancestors, rewrite_graph

from pymc_extremes import internals
from pymc_extremes.engine.program import Program
from pymc_extremes.ops.math import Array

type Draws = Mapping[str, np.ndarray]


def rebuilt(
    outputs: Sequence[Array],
    given: Mapping[Array, Array],
    make: Callable[[Apply], Sequence[Array]] = lambda node: node.outputs,
) -> list[Array]:
    """A copy of a graph, with some variables replaced and each new node passed through `make`."""
    new = dict(given)
    for node in internals.toposort(outputs, blockers=list(given)):
        inputs = [new.get(v, v) for v in node.inputs]
        copy = Apply(node.op, inputs, [out.clone() for out in node.outputs])
        new.update(zip(node.outputs, make(copy), strict=True))
    return [new.get(out, out) for out in outputs]


def _in_place_of(original: Array, tensor: Array) -> Array:
    """A tensor as the type of a variable, which has named axes if it comes from `pymc.dims`."""
    if isinstance(original.type, pt.TensorType):
        return tensor
    from pymc_extremes import internals

    return internals.as_xtensor(tensor, dims=original.type.dims)


def data_behind(model: pm.Model, variable: Array) -> set[str]:
    """The `pm.Data` whose values, and not just lengths, a variable or its prior depends on."""
    shapes = [
        v for v in ancestors([variable]) if v.owner and isinstance(v.owner.op, internals.Shape)
    ]
    behind = set(ancestors([variable], blockers=shapes))
    return {data.name for data in model.data_vars if data in behind}


class Isolated:
    """A copy of some tensors in which nothing is drawn, nested or shared with the model.

    The variables in `as_data` become data too.

    Attributes
    ----------
    outputs : list of tensors
    inputs : list of tensors
        They stand for the random variables, and have their names.
    data : dict
        The copy of each `pm.Data`, by name.
    """

    def __init__(
        self, model: pm.Model, tensors: Sequence[Array], draws: Draws, as_data: Sequence[Array] = ()
    ) -> None:
        means = {v: self._mean(model, v, draws) for v in as_data}
        # A deterministic that was kept can stand in for free variables that were not.
        lost = {rv for rv in model.free_RVs if rv.name not in draws}
        kept = [d for d in model.deterministics if d.name in draws and lost & set(ancestors([d]))]
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        behind = set(ancestors(tensors, blockers=[*model.basic_RVs, *kept, *means])) - set(means)
        random = [rv for rv in model.free_RVs + kept if rv in behind]
        for rv in (rv for rv in random if rv.name not in draws):
            raise ValueError(
                f"The parameters depend on {rv.name}, which is not in the posterior. Sample with "
                "it among var_names, and pass the model that made these draws."
            )
        copies = {rv: pt.tensor(rv.name, dtype=rv.dtype, shape=rv.type.shape) for rv in random}
        self.inputs = list(copies.values())
        self._one_draw = {rv.name: draws[rv.name][:1] for rv in random}
        self._origins = {copy: data_behind(model, rv) for rv, copy in copies.items()}
        self.data: dict[str, Array] = {}
        for shared in ancestors([*tensors, *observed], blockers=model.basic_RVs + kept):
            if isinstance(shared, internals.SharedVariable) and hasattr(shared.type, "shape"):
                copies[shared] = pytensor.shared(
                    np.array(shared.get_value()), shape=shared.type.shape
                )
                if shared in model.data_vars:
                    self.data[shared.name] = copies[shared]
                    copies[shared].name = shared.name
                    self._origins[copies[shared]] = {shared.name}
        for variable, mean in means.items():
            name, shape = variable.name, variable.type.shape
            copies[variable] = self.data[name] = pytensor.shared(mean, name, shape=shape)
            self._origins[copies[variable]] = {name}
        given = {original: _in_place_of(original, copy) for original, copy in copies.items()}
        for rv in (rv for rv in model.observed_RVs if rv in behind):
            (given[rv],) = rebuilt([model.rvs_to_values[rv]], given)
        outputs = rebuilt(tensors, given)
        if any(hasattr(v.type, "dims") for v in ancestors(outputs)):
            outputs = list(rewrite_graph(outputs, include=("lower_xtensor",)))
        self.outputs = rebuilt(outputs, {}, self._opened)

    @staticmethod
    def _mean(model: pm.Model, variable: Array, draws: Draws) -> np.ndarray:
        graph = Isolated(model, [variable], draws)
        return graph.evaluate(graph.outputs, draws)[0].mean(axis=0).astype(variable.dtype)

    def _opened(self, node: Apply) -> Sequence[Array]:
        if isinstance(node.op, pytensor.OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
            return rebuilt(node.op.inner_outputs, inner, self._opened)
        if isinstance(node.op, internals.Shape | internals.Shape_i):
            # A length is a fact about the fitted data, like their mean, and the same in each draw.
            shape = np.array(self.example(node.inputs[0]).shape, dtype="int64")
            return [
                pt.constant(
                    shape if isinstance(node.op, internals.Shape) else shape[node.op.i],
                    dtype="int64",
                )
            ]
        return node.outputs

    def is_random(self, variable: Variable) -> bool:
        """Whether a variable differs from draw to draw."""
        return not set(ancestors([variable])).isdisjoint(self.inputs)

    def data_behind(self, *variables: Variable) -> set[str]:
        """The `pm.Data` that variables depend on, directly or through a prior."""
        return {name for v in ancestors(variables) for name in self._origins.get(v, ())}

    def evaluate(self, tensors: Sequence[Array], draws: Draws) -> list[np.ndarray]:
        """Tensors of this graph at the fitted data, with a first axis of draws or of length 1."""
        if not self.inputs:
            return [np.asarray(value)[None] for value in Program([], tensors).bind()()]
        function = Program(self.inputs, tensors, batched=True).bind()
        return function(*(np.asarray(draws[v.name], dtype=v.dtype) for v in self.inputs))

    def example(self, tensor: Array) -> np.ndarray:
        """A tensor at the fitted data, in one draw."""
        return self.evaluate([tensor], self._one_draw)[0][0]
