"""log1p(u)/u, expm1(v)/v, (expm1(v) - v)/v² and their derivatives, once for every backend.

Each builder takes a backend's elementary functions and returns a function of one argument.

A derivative comes from the one below it through a subtraction that cancels near zero, so a Taylor
series takes over there. At the switch the closed form of order k has lost about k!/radius**k
roundings, and the first neglected term of the series is below one rounding. The first two
functions need no series: log1p and expm1 keep their relative accuracy down to zero.
"""

from collections.abc import Callable
from math import factorial
from typing import Any, NamedTuple

VERSION = 4  # raise it when a formula changes: compiled code is cached on disk under it
MAX_ORDER = 4
_LONG = 8
LOG1PREL_RADIUS, _LOG1PREL_TERMS = 0.0625, 16
EXPREL_RADIUS, _EXPREL_TERMS = 0.5, 16
EXPREL2_RADIUS, _EXPREL2_TERMS = 0.0625, 9

type Unary = Callable[[Any], Any]


class Backend(NamedTuple):
    """What a formula needs from NumPy, JAX, Numba or C."""

    where: Callable[[Any, Any, Any], Any]  # its last argument has the full shape
    exp: Unary
    expm1: Unary
    log: Unary
    log1p: Unary
    finish: Callable[[Callable[..., Any]], Any] = lambda function: function
    number: Callable[[float], Any] = float  # a constant in the backend's precision
    quick_log1prel: Unary | None = None  # if the backend has a quicker way than through log1p


def _horner(backend: Backend, coefficients: list[float]) -> Unary:
    highest, rest = (
        backend.number(coefficients[-1]),
        tuple(map(backend.number, coefficients[-2::-1])),
    )

    def horner(x: Any) -> Any:
        total = highest
        for coefficient in rest:
            total = total * x + coefficient
        return total

    return backend.finish(horner)


def polynomial(backend: Backend, coefficients: list[float]) -> Unary:
    """A polynomial, from coefficients in rising order."""
    if len(coefficients) < _LONG:
        return _horner(backend, coefficients)
    # Each step of Horner's rule waits for the last. Two halves can run side by side.
    even, odd = (polynomial(backend, coefficients[start::2]) for start in (0, 1))
    return backend.finish(lambda x: even(x * x) + x * odd(x * x))


def _over_argument(backend: Backend, numerator: Unary) -> Unary:
    where = backend.where

    def ratio(x: Any) -> Any:
        return where(abs(x) <= 0.0, 1.0, numerator(x) / x)

    return backend.finish(ratio)


def _next_order(
    backend: Backend, order: int, top: Unary, below: Unary, series: list[float], radius: float
) -> Unary:
    """Differentiate x·f(x) = h(x) `order` times; `top` is that derivative of h."""
    where, near_zero, k = backend.where, polynomial(backend, series), float(order)

    def derivative(x: Any) -> Any:
        return where(abs(x) < radius, near_zero(x), (top(x) - k * below(x)) / x)

    return backend.finish(derivative)


def _log1prel(backend: Backend, order: int) -> Unary:
    if order == 0:
        return _over_argument(backend, backend.log1p)
    factor = (-1.0) ** (order - 1) * factorial(order - 1)
    power = polynomial(backend, [0.0] * order + [1.0])
    top = backend.finish(lambda u: factor / power(1.0 + u))
    series = [
        (-1) ** (j + order) * factorial(j + order) / (factorial(j) * (j + order + 1))
        for j in range(_LOG1PREL_TERMS)
    ]
    return _next_order(backend, order, top, _log1prel(backend, order - 1), series, LOG1PREL_RADIUS)


def _exprel(backend: Backend, order: int) -> Unary:
    if order == 0:
        return _over_argument(backend, backend.expm1)
    series = [1 / (factorial(j) * (j + order + 1)) for j in range(_EXPREL_TERMS)]
    below = _exprel(backend, order - 1)
    return _next_order(backend, order, backend.exp, below, series, EXPREL_RADIUS)


def _exprel2(backend: Backend, order: int) -> Unary:
    terms = range(_EXPREL_TERMS if order else _EXPREL2_TERMS)
    series = [1 / (factorial(j) * (j + order + 1) * (j + order + 2)) for j in terms]
    if order:
        top, below = _exprel(backend, order), _exprel2(backend, order - 1)
        return _next_order(backend, order, top, below, series, EXPREL_RADIUS)
    where, expm1, near_zero = backend.where, backend.expm1, polynomial(backend, series)

    def ratio(v: Any) -> Any:
        return where(abs(v) < EXPREL2_RADIUS, near_zero(v), (expm1(v) - v) / (v * v))

    return backend.finish(ratio)


def build(backend: Backend, function: str, order: int) -> Unary:
    """Return the `order`-th derivative of a named function, on one backend."""
    if function == "log1prel" and order == 0 and backend.quick_log1prel:
        return backend.quick_log1prel
    if function == "log1prel":
        return _log1prel(backend, order)
    if function == "exprel":
        return _exprel(backend, order)
    if function == "exprel2":
        return _exprel2(backend, order)
    if function == "hold":
        return backend.finish(lambda x: x * 1.0)
    return getattr(backend, function)
