"""The ops under JAX, which differentiates them by our derivatives and not through the branches."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

from pymc_extremes.ops import formulas

_JAX = formulas.Backend(jnp.where, jnp.exp, jnp.expm1, jnp.log, jnp.log1p)


@cache
def _kernel(function: str, order: int) -> Any:
    if function == "hold":
        return jax.lax.stop_gradient
    formula = formulas.build(_JAX, function, order)
    if function in _JAX._fields:
        return formula
    kernel = jax.custom_jvp(lambda x: formula(jnp.asarray(x, dtype=float)))
    kernel.defjvps(lambda tangent, _, x: tangent * _kernel(function, order + 1)(x))
    return kernel


def funcify(op: Any, **kwargs: Any) -> Any:
    """A kernel as a JAX function."""
    return _kernel(op.function, op.order)
