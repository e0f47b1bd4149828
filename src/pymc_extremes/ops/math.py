"""Functions that take PyTensor tensors or NumPy arrays alike.

A formula written with them serves both the PyMC model and the posterior calculations, which then
need no compiler.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable
from scipy import special

from pymc_extremes.internals import Elemwise
from pymc_extremes.ops.scalar import Guard, Kernel, Shortcut, numpy_kernel

type Array = Any  # a tensor, a NumPy array or a number


def is_symbolic(*values: Array) -> bool:
    """Tell whether any of the values is a tensor."""
    return any(isinstance(value, Variable) for value in values)


def _either(symbolic: Callable[..., Any], numeric: Callable[..., Any]) -> Callable[..., Array]:
    def function(*args: Array) -> Array:
        if not is_symbolic(*args):
            return numeric(*args)
        return symbolic(*(np.array(a) if isinstance(a, bool | np.bool_) else a for a in args))

    return function


def _kernel(name: str) -> Callable[..., Array]:
    return _either(Elemwise(Kernel(name)), numpy_kernel(name))


exp, expm1, log, log1p = map(_kernel, ["exp", "expm1", "log", "log1p"])
_log1prel, _exprel = _kernel("log1prel"), _kernel("exprel")
exprel2 = _kernel("exprel2")  # (expm1(v) - v) / v², which is 1/2 at 0
where = _either(pt.switch, np.where)
sqrt = _either(pt.sqrt, np.sqrt)
expit = _either(pt.sigmoid, special.expit)
erfc = _either(pt.erfc, special.erfc)
ndtri = _either(lambda p: -np.sqrt(2) * pt.erfcinv(2 * p), special.ndtri)
gammaln = _either(pt.gammaln, special.gammaln)
betainc = _either(pt.betainc, special.betainc)
gammaincinv = _either(pt.gammaincinv, special.gammaincinv)
gammainccinv = _either(pt.gammainccinv, special.gammainccinv)
as_array = _either(pt.as_tensor_variable, np.asarray)
stack = _either(
    lambda *parts: pt.stack(pt.broadcast_arrays(*parts), axis=-1),
    lambda *parts: np.stack(np.broadcast_arrays(*parts), axis=-1),
)
no_gradient = _either(Elemwise(Kernel("hold")), lambda x: x)

# guard(ok, x, safe) is x, with a harmless stand-in where the result will be masked anyway. Without
# it the mask's zero would meet an infinity in the chain rule. Arrays have no gradient to protect.
guard = _either(Elemwise(Guard()), lambda ok, x, safe: x)


def log1prel(u: Array) -> Array:
    """Return ``log1p(u) / u``, which is 1 at 0, with exact derivatives up to the fourth.

    Parameters
    ----------
    u : tensor or array_like
        Values above -1.

    Returns
    -------
    tensor or ndarray
    """
    return _log1prel(u)


def exprel(v: Array) -> Array:
    """Return ``expm1(v) / v``, which is 1 at 0, with exact derivatives up to the fourth.

    Parameters
    ----------
    v : tensor or array_like

    Returns
    -------
    tensor or ndarray
    """
    return _exprel(v)


def branch(
    condition: Array, if_true: Callable[..., Array], if_false: Callable[..., Array], *args: Array
) -> Array:
    """Choose between two costly functions of `args`; on arrays each runs only where it is used."""
    if is_symbolic(condition, *args):
        return where(condition, if_true(*args), if_false(*args))
    condition, *arrays = np.broadcast_arrays(condition, *args)
    result = np.empty(condition.shape)
    for chosen, function in ((condition, if_true), (~condition, if_false)):
        if chosen.any():
            result[chosen] = function(*(array[chosen] for array in arrays))
    return result


def with_shortcut(
    symbolic: Callable[..., Array], numeric: Callable[..., Array]
) -> Callable[..., Array]:
    """Join two forms of a function of three arguments: one to differentiate, and a fast one."""
    marked = Elemwise(Shortcut(numeric))
    return _either(lambda *args: marked(symbolic(*args), *args), numeric)


def clip(x: Array, lower: Array, upper: Array) -> Array:
    """Clip, giving the whole gradient to `x` where it equals a bound."""
    return where(x < lower, lower, where(x > upper, upper, x))


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x < 0."""
    near = x > -0.7
    return where(near, log(-expm1(x)), log1p(-exp(guard(x <= -0.7, x, -1.0))))


def log_probability(p: Array, q: Array) -> Array:
    """Return log p from whichever of p and q = 1 - p is the smaller, and so the more exact."""
    low = p < 0.5
    return where(low, log(p), log1p(-guard(q < 1, q, 0.5)))


def constant(x: Array) -> Array:
    """Return the number that a tensor always equals, or else `x` itself."""
    if not is_symbolic(x):
        return x
    value = pt.get_underlying_scalar_constant_value(x, raise_not_constant=False)
    return x if is_symbolic(value) else float(value)
