"""The ops under Numba, in straight-line arithmetic that LLVM turns into vector instructions.

Numba's exp and log are library calls, one value at a time. These are accurate to a few roundings,
have no branch, and let a loop run four to sixteen values at once.
"""

import math
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from pymc_extremes.ops import _cache, formulas

_cache.guard()

# Fused multiply-adds are welcome; reassociation would undo the error compensation.
_inline = numba.njit(
    fastmath={"contract"}, error_model="numpy", forceinline=True, no_cpython_wrapper=True
)
# For each precision: ln 2 in two parts, the first so short that its product with an exponent is
# exact; and the terms that the series of exp and of atanh need.
_PRECISIONS = {
    "float64": (6.93147180369123816490e-01, 1.90821492927058770002e-10, 12, 10),
    "float32": (0.693359375, -2.12194440e-4, 5, 3),
}


def _reinterpreted(old: Any, new: Any) -> Any:
    """The same bits as another type."""

    @intrinsic
    def cast(_: Any, x: Any) -> Any:
        return new(old), lambda target, ops, _, a: ops.bitcast(a[0], target.get_value_type(new))

    return cast


def _selector(real: Any) -> Any:
    """A choice between two numbers, without a branch."""

    @intrinsic
    def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
        return real(numba.boolean, real, real), lambda _, ops, __, args: ops.select(*args)

    return select


@cache
def backend(dtype: str) -> formulas.Backend:
    """The elementary functions in one precision.

    Numba widens whatever meets a Python number, so each constant has the type of its sum.
    """
    info, real = np.finfo(dtype), np.dtype(dtype).type
    whole, places, bias = np.dtype(f"int{info.bits}").type, int(info.nmant), int(info.maxexp) - 1
    types = numba.from_dtype(real), numba.from_dtype(whole)
    bits, from_bits = _reinterpreted(*types), _reinterpreted(*types[::-1])
    select = _selector(types[0])
    partial = formulas.Backend(select, math.exp, math.expm1, math.log, math.log1p, _inline, real)
    *ln2, exp_terms, atanh_terms = _PRECISIONS[dtype]
    exp_series = formulas.polynomial(partial, [1 / math.factorial(j + 2) for j in range(exp_terms)])
    atanh_series = formulas.polynomial(partial, [2 / (2 * j + 3) for j in range(atanh_terms)])
    ln2_high, ln2_low, per_ln2, zero, one, two = map(real, (*ln2, 1 / math.log(2), 0, 1, 2))
    rounder = real(1.5 * 2.0**places)  # adding it leaves the nearest integer in the low bits
    rounder_bits, sqrt_half_bits = rounder.view(whole), real(0.5**0.5).view(whole)
    overflow, underflow = real(np.log(info.max) + 1), real(np.log(info.smallest_subnormal) - 2)
    normal, lift, lift_exponent, inf = info.tiny, real(2.0**64), real(64), real(np.inf)

    @_inline
    def reduce_exp(x: float) -> tuple[float, float, float]:
        """Return m, a and b with exp(x) = (1 + m)·a·b; two powers of two reach the subnormals."""
        x = select(x > overflow, overflow, select(x < underflow, underflow, x))
        shifted = x * per_ln2 + rounder
        k = shifted - rounder
        r = (x - k * ln2_high) - k * ln2_low
        exponent = whole(bits(shifted) - rounder_bits)
        half = whole(exponent >> 1)
        a, b = from_bits((half + bias) << places), from_bits((exponent - half + bias) << places)
        return r + r * r * exp_series(r), a, b

    @_inline
    def exp(x: float) -> float:
        m, a, b = reduce_exp(x)
        return (one + m) * a * b

    @_inline
    def expm1(x: float) -> float:
        m, a, b = reduce_exp(x)
        return select(x > real(40), (one + m) * a * b, m * (a * b) + (a * b - one))

    @_inline
    def log_of_normal(x: float, lifted: float) -> float:
        """log(x) less `lifted` times log(2), for a positive, finite and normal x."""
        pattern = bits(x)
        exponent = whole(whole(pattern - sqrt_half_bits) >> places)
        f = from_bits(pattern - (exponent << places)) - one
        k = from_bits(exponent + rounder_bits) - rounder - lifted
        s = f / (two + f)
        # log(1 + f) = 2 atanh(s), and 2s = f - s·f keeps the leading term exact.
        return k * ln2_high + (f + (k * ln2_low - s * (f - s * s * atanh_series(s * s))))

    @_inline
    def log(x: float) -> float:
        tiny = x < normal
        value = log_of_normal(select(tiny, x * lift, x), select(tiny, lift_exponent, zero))
        special = select(x == zero, -inf, select(x > zero, x, math.nan))
        return select((x > zero) & (x < inf), value, special)

    @_inline
    def log1p(u: float) -> float:
        x = one + u
        return log(x) + select((x > zero) & (x < inf), (u - (x - one)) / x, zero)

    @_inline
    def log1prel(u: float) -> float:
        # Dividing by the rounded sum's own excess cancels its rounding, in half the steps of log1p.
        x = one + u
        ratio = select(x == one, one, log_of_normal(x, zero) / (x - one))
        return select(x > zero, ratio, select(x == zero, inf, math.nan))

    return partial._replace(exp=exp, expm1=expm1, log=log, log1p=log1p, quick_log1prel=log1prel)


@cache
def compiled(function: str, order: int = 0, dtype: str = "float64") -> Any:
    """Return a function, or one of its derivatives, for use in other Numba code."""
    formula, real = formulas.build(backend(dtype), function, order), np.dtype(dtype).type

    def kernel(x: float) -> float:
        return real(formula(real(x)))

    return _inline(kernel)


def funcify(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    """A kernel's code, and its key in the cache."""
    key = sha256(f"pymc_extremes {formulas.VERSION} {op.name}".encode()).hexdigest()
    return compiled(op.function, op.order), key


def funcify_shortcut(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    """The same for a shortcut."""

    def shortcut(value: float, a: float, b: float, c: float) -> float:
        return value

    return _inline(shortcut), sha256(
        f"pymc_extremes {formulas.VERSION} shortcut".encode()
    ).hexdigest()
