"""The ops under Numba, in straight-line arithmetic that LLVM turns into vector instructions.

Numba's exp and log are library calls, one value at a time. These are accurate to a few roundings,
have no branch, and let a loop run four or eight values at once.
"""

import math
from functools import cache
from hashlib import sha256
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from pymc_extremes.ops import formulas

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD

# Fused multiply-adds are welcome; reassociation would undo the error compensation.
_inline = numba.njit(
    fastmath={"contract"}, error_model="numpy", forceinline=True, no_cpython_wrapper=True
)


@intrinsic
def _bits(context: Any, x: Any) -> Any:
    return numba.int64(numba.float64), lambda _, ops, __, a: ops.bitcast(a[0], ir.IntType(64))


@intrinsic
def _from_bits(context: Any, i: Any) -> Any:
    return numba.float64(numba.int64), lambda _, ops, __, a: ops.bitcast(a[0], ir.DoubleType())


@intrinsic
def select(context: Any, condition: Any, a: Any, b: Any) -> Any:
    """Choose between two numbers without a branch."""
    signature = numba.float64(numba.boolean, numba.float64, numba.float64)
    return signature, lambda _, ops, __, args: ops.select(*args)


_PARTIAL = formulas.Backend(select, math.exp, math.expm1, math.log, math.log1p, _inline)
_exp_series = formulas.polynomial(_PARTIAL, [1 / math.factorial(j) for j in range(2, 14)])
_atanh_series = formulas.polynomial(_PARTIAL, [2 / (2 * j + 1) for j in range(1, 11)])


@_inline
def _reduce_exp(x: float) -> tuple[float, float, float]:
    """Return m, a and b with exp(x) = (1 + m)·a·b; two powers of two reach the subnormals."""
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    exponent = _bits(shifted) - _ROUNDER_BITS
    half = exponent >> 1
    a, b = _from_bits((half + 1023) << 52), _from_bits((exponent - half + 1023) << 52)
    return r + r * r * _exp_series(r), a, b


@_inline
def _exp(x: float) -> float:
    m, a, b = _reduce_exp(x)
    return (1.0 + m) * a * b


@_inline
def _expm1(x: float) -> float:
    m, a, b = _reduce_exp(x)
    return select(x > 40.0, (1.0 + m) * a * b, m * (a * b) + (a * b - 1.0))


@_inline
def _log(x: float) -> float:
    subnormal = x < 1e-300
    bits = _bits(select(subnormal, x * 2.0**64, x))
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = _from_bits(bits - (exponent << 52)) - 1.0
    k = _from_bits(exponent + _ROUNDER_BITS) - _ROUNDER - select(subnormal, 64.0, 0.0)
    s = f / (2.0 + f)
    # log(1 + f) = 2 atanh(s), and 2s = f - s·f keeps the leading term exact.
    value = k * _LN2_HIGH + (f + (k * _LN2_LOW - s * (f - s * s * _atanh_series(s * s))))
    special = select(x == 0.0, -math.inf, select(x > 0.0, x, math.nan))
    return select((x > 0.0) & (x < math.inf), value, special)


@_inline
def _log1p(u: float) -> float:
    x = 1.0 + u
    return _log(x) + select((x > 0.0) & (x < math.inf), (u - (x - 1.0)) / x, 0.0)


_NUMBA = formulas.Backend(select, _exp, _expm1, _log, _log1p, _inline)


@cache
def compiled(function: str, order: int = 0) -> Any:
    """Return a function, or one of its derivatives, for use in other Numba code."""
    formula = formulas.build(_NUMBA, function, order)

    def kernel(x: float) -> float:
        return formula(numba.float64(x))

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
