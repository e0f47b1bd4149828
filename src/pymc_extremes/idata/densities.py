"""What only a PyMC model can say about its draws: their prior density, and its other data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import xarray as xr
from pytensor.graph import Apply, ancestors

from pymc_extremes.engine.program import Program, evaluate
from pymc_extremes.internals import conditional_logp, toposort
from pymc_extremes.model.level_priors import level_potentials
from pymc_extremes.ops.math import Array
from pymc_extremes.posterior.draws import flatten

_SAMPLE = ("chain", "draw")


def _parents(model: pm.Model, graphs: list[Array]) -> set[Array]:
    """The model's variables that some tensors are computed from."""
    return set(ancestors(graphs, blockers=model.basic_RVs)) & set(model.basic_RVs)


def _is_standard(rv: Array) -> bool:
    """Whether a variable without random parents is an array of standard or zero-sum normals."""
    # pymc.dims wraps the op that PyMC itself uses.
    op = getattr(rv.owner.op, "core_op", rv.owner.op)
    kind = getattr(op, "name", None)
    if not rv.ndim or kind != "normal":
        return isinstance(op, pm.ZeroSumNormal)
    mean, sd = evaluate(rv.owner.inputs[-2:])
    return bool(np.all(mean == 0) and np.all(sd == 1))


def _multiplies(node: Apply) -> bool:
    op = getattr(node.op, "core_op", node.op)
    return isinstance(getattr(op, "scalar_op", None), ps.Mul) or type(op).__name__.endswith("Dot")


def _has_random_scale(model: pm.Model, rv: Array) -> bool:
    """Whether a variable, or a linear map of it, is multiplied by something random."""
    linear = {rv}
    for node in toposort([*model.basic_RVs, *model.potentials]):
        if linear.isdisjoint(node.inputs) or not set(model.basic_RVs).isdisjoint(node.outputs):
            continue
        if _multiplies(node) and _parents(model, [v for v in node.inputs if v not in linear]):
            return True
        if _multiplies(node) or not hasattr(node.op, "scalar_op"):
            linear.update(node.outputs)
    return False


def top_level(model: pm.Model, declared: Collection[str] = ()) -> list[Array]:
    """The variables whose priors were chosen, as opposed to the model's latent layers.

    A latent layer has a law that other variables set, whether it is written as Normal(0, sd) or as
    sd * Normal(0, 1). Raising that law to a power would only shrink or stretch sd, and by an amount
    that depends on how it was written (Kallioinen et al. 2024, who scale the top level alone).
    """

    def is_latent(rv: Array) -> bool:
        if _parents(model, rv.owner.inputs):
            return True
        return _is_standard(rv) and _has_random_scale(model, rv)

    return [rv for rv in model.free_RVs if rv.name in declared or not is_latent(rv)]


@dataclass(frozen=True)
class ModelAtDraws:
    """A model at the draws of a tree."""

    model: pm.Model
    idata: xr.DataTree

    def _kept(self, group: str) -> Mapping[str, xr.DataArray]:
        present = group in self.idata.children
        return {str(k): v for k, v in self.idata[group].data_vars.items()} if present else {}

    def lost(self, rvs: list[Array]) -> list[str]:
        """The free variables that the densities of `rvs` need, but the posterior does not hold."""
        needed = {*rvs, *_parents(self.model, [v for rv in rvs for v in rv.owner.inputs])}
        posterior = self.idata["posterior"]
        return [rv.name for rv in self.model.free_RVs if rv in needed and rv.name not in posterior]

    def _labelled(self, name: str, values: np.ndarray, group: str, like: str) -> xr.DataArray:
        """Label (draw, ...) with the leading axes of a variable in the tree."""
        sizes, known = self.idata[group].sizes, self._kept(like).get(name)
        dims = [] if known is None else [dim for dim in known.dims if dim not in _SAMPLE]
        dims += [f"{name}_dim_{i}" for i in range(len(dims), values.ndim - 1)]
        shaped = np.array(values).reshape(sizes["chain"], sizes["draw"], *values.shape[1:])
        if known is not None and values.ndim == 1 and known.shape == (1,):
            shaped = shaped[..., None]
        return xr.DataArray(shaped, dims=[*_SAMPLE, *dims][: shaped.ndim])

    def log_densities(self, rvs: list[Array], like: str) -> dict[str, xr.DataArray]:
        """The log-density of variables at each posterior draw, in their own units."""
        if not rvs:
            return {}
        model, draws = self.model, flatten(self.idata["posterior"], {})
        behind = set(ancestors(rvs))
        values = {rv: rv.type(name=rv.name) for rv in model.free_RVs if rv in behind}
        inputs = {rv: value for rv, value in values.items() if rv.name in draws}
        values |= {rv: model.rvs_to_values[rv].copy() for rv in model.observed_RVs if rv in behind}
        terms = conditional_logp(values)
        wanted = [terms[values[rv]] for rv in rvs]
        if inputs:
            program = Program(list(inputs.values()), wanted, batched=True)
            results = program.bind()(*(draws[rv.name].astype(rv.dtype) for rv in inputs))
        else:  # a covariate whose law is fixed, and observed only so that its gaps are imputed
            count = len(next(iter(draws.values())))
            results = [np.broadcast_to(v, (count, *v.shape)) for v in evaluate(wanted)]
        return {
            rv.name: self._labelled(rv.name, result, "posterior", like)
            for rv, result in zip(rvs, results, strict=True)
        }

    def level_priors(self) -> dict[str, xr.DataArray]:
        """The log-density of each prior on a return level, at each posterior draw."""
        potentials, free = level_potentials(self.model), self.model.free_RVs
        if not potentials:
            return {}
        draws = flatten(self.idata["posterior"], {})
        program = Program(free, list(potentials.values()), batched=True)
        results = program.bind()(*(draws[rv.name] for rv in free))
        return {
            name: self._labelled(name, result, "posterior", "posterior")
            for name, result in zip(potentials, results, strict=True)
        }

    def replicates(
        self, rvs: list[Array], group: str, rng: np.random.Generator
    ) -> dict[str, xr.DataArray]:
        """New values of observed variables, one for each draw of a group."""
        if not rvs:
            return {}
        draws = flatten(self.idata[group], {})
        given = [rv for rv in self.model.free_RVs if rv.name in draws]
        # Some thousands of calls to PyTensor's Python linker take less time than a compiler.
        seed = int(rng.integers(2**31))
        draw = pm.compile(
            given, rvs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        points = zip(*(draws[rv.name].astype(rv.dtype) for rv in given), strict=True)
        results = zip(*(draw(*point) for point in points), strict=True)
        return {
            rv.name: self._labelled(rv.name, np.array(values), group, "observed_data")
            for rv, values in zip(rvs, results, strict=True)
        }

    def limits(self, name: str) -> list[np.ndarray]:
        """The two values at which `pm.Censored` clips a variable, or nothing if it does not."""
        rv = self.model.named_vars.get(name)
        if rv not in self.model.observed_RVs or not isinstance(rv.owner.op, pm.Censored):
            return []
        ends = rv.owner.inputs[1:]
        return [] if _parents(self.model, ends) else evaluate(ends)
