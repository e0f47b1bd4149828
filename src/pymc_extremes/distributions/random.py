"""The random variable that all our distributions are instances of."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_extremes import internals
from pymc_extremes.ops.math import Array


class SymbolicSource:
    """PyTensor's random numbers, in the form that `Family.draw_z` asks for."""

    def __init__(self, rng: Any, size: Any) -> None:
        self.rng, self.size = rng, size

    def uniform(self) -> Array:
        self.rng, draws = pt.random.uniform(rng=self.rng, size=self.size, return_next_rng=True)
        return pt.maximum(draws, 2.0**-53)

    def normal(self) -> Array:
        self.rng, draws = pt.random.normal(rng=self.rng, size=self.size, return_next_rng=True)
        return draws

    def gamma(self, shape: Array) -> Array:
        self.rng, draws = pt.random.gamma(
            shape, scale=1.0, rng=self.rng, size=self.size, return_next_rng=True
        )
        return draws

    def binomial(self, count: Array, p: Array) -> Array:
        self.rng, draws = pt.random.binomial(
            count, p, rng=self.rng, size=self.size, return_next_rng=True
        )
        return draws


class ScalarParameterRV(pm.SymbolicRandomVariable):
    """A random variable whose draws are a graph, so that every backend can run them."""

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *parameters: Array, size: Any = None, rng: Any = None) -> Array:
        tensors = [pt.as_tensor(parameter) for parameter in parameters]
        rng, size = internals.normalize_rng_param(rng), internals.normalize_size_param(size)
        if internals.rv_size_is_none(size):
            size = internals.implicit_size_from_params(*tensors, ndims_params=cls.ndims_params)
        # Fresh inputs, because one variable may be given for two parameters.
        inner = [tensor.type() for tensor in tensors]
        source = SymbolicSource(rng, size)
        draws = cls.draw(source, *inner)
        return cls(inputs=[rng, size, *inner], outputs=[source.rng, draws])(rng, size, *tensors)


def signature(parameters: int, support: str = "") -> str:
    """The extended signature of a random variable with scalar parameters."""
    return f"[rng],[size],{','.join(['()'] * parameters)}->[rng],({support})"


def as_parameter(value: Array) -> Array:
    """A parameter as a double-precision tensor."""
    return pt.as_tensor_variable(value).astype("float64")


def filled(size: Any, value: Array, *parameters: Array) -> Array:
    """Broadcast a support point to its variable's shape."""
    if internals.rv_size_is_none(size):
        return pt.broadcast_arrays(value, *parameters)[0]
    return pt.full(size, value)
