"""Turns a family into a PyMC distribution."""

import traceback
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes import internals
from pymc_extremes.distributions.random import (
    ScalarParameterRV,
    SymbolicSource,
    as_parameter,
    filled,
    signature,
)
from pymc_extremes.families import FAMILIES, Family
from pymc_extremes.families.base import P_Q, P_SPREAD, to_w, to_z
from pymc_extremes.families.moments import Moments, moments
from pymc_extremes.messages import ConvergenceWarning, warn
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array


class FamilyRV(ScalarParameterRV):
    """A draw from one of the families."""

    family: ClassVar[Family]

    @classmethod
    def draw(cls, source: SymbolicSource, *parameters: Array) -> Array:
        mu, sigma, *rest = parameters
        return mu + sigma * cls.family.draw_z(source, *rest)


class ResidualTransform(internals.Transform):
    """Sample a latent variable as w (log w for a law of peaks), whose range no parameter moves."""

    name, ndim_supp = "residual", 0

    def __init__(self, family: Family) -> None:
        self.family, self.positive = family, family.starts_at_location

    def _parameters(self, inputs: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        mu, sigma, shape = inputs[2:5]
        return mu, sigma, self.family.wall_xi(shape)

    def forward(self, value: Array, *inputs: Array) -> Array:
        mu, sigma, xi = self._parameters(inputs)
        w = to_w((value - mu) / sigma, xi)
        return m.log(w) if self.positive else w

    def backward(self, value: Array, *inputs: Array) -> Array:
        mu, sigma, xi = self._parameters(inputs)
        return mu + sigma * to_z(m.exp(value) if self.positive else value, xi)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        _, sigma, xi = self._parameters(inputs)
        return m.log(sigma) + (xi * m.exp(value) + value if self.positive else xi * value)


@internals._default_transform.register(FamilyRV)
def _transform(op: FamilyRV, rv: Array) -> internals.Transform | None:
    return ResidualTransform(op.family) if op.family.has_wall else None


def _warn_in_find_map(family: Family) -> None:
    """No density with an edge can suit PyMC's optimiser, and nothing else would say so."""
    frames = (frame for frame, _ in traceback.walk_stack(None))
    callers = [f.f_globals.get("__name__", "") for f in frames if f.f_code.co_name == "find_MAP"]
    if {name.split(".")[0] for name in callers} & {"pymc", "pymc_extremes"} == {"pymc"}:
        warn(
            f"pm.find_MAP stops at its first step beyond the end of the {family.label}'s support, "
            "often at its very start, and reports success. Use pe.find_MAP.",
            ConvergenceWarning,
        )


def checked(family: Family, value: Array, parameters: tuple[Array, ...]) -> Array:
    """Apply PyMC's convention for invalid parameters to a log-probability."""
    if family.has_wall:
        _warn_in_find_map(family)
    return internals.check_parameters(
        value, *family.conditions(*parameters[1:]), msg=family.requirements
    )


@cache
def _members(family: Family) -> dict[str, Any]:
    """What PyMC's metaclass looks for in a distribution's own class body."""

    def logp(value: Array, *parameters: Array) -> Array:
        return checked(family, family.logpdf(as_parameter(value), *parameters), parameters)

    def logcdf(value: Array, *parameters: Array) -> Array:
        return checked(family, family.logcdf(as_parameter(value), *parameters), parameters)

    def logccdf(value: Array, *parameters: Array) -> Array:
        return checked(family, family.logsf(as_parameter(value), *parameters), parameters)

    def icdf(value: Array, *parameters: Array) -> Array:
        p = as_parameter(value)
        level = internals.check_icdf_value(family.quantile(p, 1 - p, *parameters), p)
        conditions = family.conditions(*parameters[1:])
        return internals.check_icdf_parameters(level, *conditions, msg=family.requirements)

    def support_point(rv: Array, size: Array, *parameters: Array) -> Array:
        mu, sigma, *rest = parameters
        return filled(size, mu + sigma * family.anchors(*rest)[0], *parameters)

    body = {
        "family": family,
        "name": family.name,
        "extended_signature": signature(len(family.parameters)),
        "_print_name": (family.label, rf"\operatorname{{{family.label}}}"),
        "__module__": __name__,
    }
    rv_type: Any = type(f"{family.name}_RV", (FamilyRV,), body)
    functions = {f.__name__: f for f in (logp, logcdf, logccdf, icdf, support_point)}
    return {"rv_type": rv_type, "rv_op": rv_type.rv_op, **functions}


def __getattr__(name: str) -> type:
    # Pickle finds the generated classes by name, in a process that has not made them yet.
    if name.endswith("_RV") and name.removesuffix("_RV") in FAMILIES:
        return distribution_of(FAMILIES[name.removesuffix("_RV")]).rv_type
    raise AttributeError(name)


def _broadcasting(method: Callable[..., Array]) -> Callable[..., Array]:
    """Let values run along an axis on which the parameters have length 1.

    PyMC forces the result into the variable's size, which a symbolic variable always has. That
    would refuse ``pm.logp(GEV.dist(mu[:, None], sigma), table)``, which a normal law allows.
    """

    def broadcast(op: FamilyRV, value: Any, rng: Any, size: Any, *rest: Any, **options: Any) -> Any:
        y = pt.as_tensor(value[0] if isinstance(value, list | tuple) else value)
        single = op.inner_outputs[-1].type.broadcastable
        for axis in range(-min(len(single), y.ndim), 0):
            if single[axis] and not y.type.broadcastable[axis]:
                lengths = list(size)
                lengths[axis] = y.shape[axis]
                size = pt.stack(lengths)
        return method(op, value, rng, size, *rest, **options)

    return broadcast


_DISTRIBUTIONS: dict[Family, Any] = {}


class _FamilyMeta(internals.DistributionMeta):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
        if "family" not in body:
            return super().__new__(cls, name, bases, body)
        made = super().__new__(cls, name, bases, body | _members(body["family"]))
        _DISTRIBUTIONS.setdefault(body["family"], made)
        for table in (internals._logprob, internals._logcdf, internals._logccdf, internals._icdf):
            table.register(made.rv_type, _broadcasting(table.dispatch(made.rv_type)))
        return made


class FamilyDistribution(pm.Continuous, metaclass=_FamilyMeta):
    """A distribution whose class body names its `family`."""

    family: ClassVar[Family]

    @classmethod
    def _bind(cls, args: tuple[Array, ...], kwargs: dict[str, Any]) -> list[Array]:
        """Take the shape and the parameters after it from positions, keywords or defaults."""
        family, names = cls.family, cls.family.parameters[2:]
        if len(args) > len(names):
            raise TypeError(f"{family.label} has the parameters {', '.join(family.parameters)}.")
        given = dict(zip(names, args, strict=False))
        if twice := [name for name in given if name in kwargs]:
            raise TypeError(f"{family.label} got {twice[0]} twice.")
        defaults = {family.shape_name: 0.0, **family.settings}
        if family.extra:
            defaults[family.extra.name] = family.extra.neutral
        return [given.get(name, kwargs.pop(name, defaults[name])) for name in names]

    @classmethod
    def _numeric(cls, scale: Array, args: tuple[Array, ...], kwargs: dict[str, Any]) -> list[Array]:
        """Bind, and check parameters that are plain numbers."""
        rest = cls._bind(args, kwargs)
        if kwargs:
            raise TypeError(f"{cls.family.label} has no parameter {next(iter(kwargs))!r}.")
        values = [_tensor_or_array(value) for value in (scale, *rest)]
        for condition in cls.family.conditions(*values):
            if not m.is_symbolic(condition) and not np.all(condition):
                raise ValueError(f"{cls.family.label} needs {cls.family.requirements}.")
        return values

    @classmethod
    def dist(cls, mu: Array = 0.0, sigma: Array = 1.0, *args: Array, **kwargs: Any) -> Array:
        """Make an unnamed variable, with the parameters that the class describes."""
        parameters = [mu, sigma, *cls._bind(args, kwargs)]
        return super().dist([as_parameter(value) for value in parameters], **kwargs)

    @classmethod
    def moments(cls, mu: Array = 0.0, sigma: Array = 1.0, *args: Array, **kwargs: Any) -> Moments:
        """Return the mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        mu, sigma, *args, **kwargs : array_like
            The distribution's parameters, as numbers.

        Returns
        -------
        Moments
            A named tuple. A divergent moment is ``inf``; skewness and kurtosis are ``nan`` where
            the variance is infinite.
        """
        return moments(cls.family, np.asarray(mu, float), *cls._numeric(sigma, args, kwargs))


def _tensor_or_array(value: Array) -> Array:
    return as_parameter(value) if m.is_symbolic(value) else np.asarray(value, dtype=float)


def check_probabilities(p_q: Array, p_spread: Array) -> dict[str, Array]:
    """Refuse probabilities that define no quantile or spread."""
    given = {"p_q": _tensor_or_array(p_q), "p_spread": _tensor_or_array(p_spread)}
    for name, p in given.items():
        if not m.is_symbolic(p) and not np.all((p > 0) & (p < 1)):
            raise ValueError(f"{name} is {p}, but it must lie strictly between 0 and 1.")
    return given


class MaximaDistribution(FamilyDistribution):
    """A law for block maxima, which also takes a quantile and a spread."""

    @classmethod
    def dist(
        cls,
        mu: Array = None,
        sigma: Array = None,
        *args: Array,
        q: Array = None,
        spread: Array = None,
        p_q: Array = P_Q,
        p_spread: Array = P_SPREAD,
        **kwargs: Any,
    ) -> Array:
        """Make an unnamed variable, with the parameters that the class describes."""
        if q is None and spread is None:
            mu, sigma = 0.0 if mu is None else mu, 1.0 if sigma is None else sigma
            return super().dist(mu, sigma, *args, **kwargs)
        if q is None or spread is None or mu is not None or sigma is not None:
            raise ValueError(f"Give {cls.family.label} either mu and sigma, or q and spread.")
        q, spread, *rest = map(as_parameter, (q, spread, *cls._bind(args, kwargs)))
        probabilities = check_probabilities(p_q, p_spread)
        mu, sigma = cls.family.from_quantile_spread(q, spread, *rest, **probabilities)
        return super().dist(mu, sigma, *rest, **kwargs)

    @classmethod
    def from_quantile_spread(
        cls,
        q: Array,
        spread: Array,
        *args: Array,
        p_q: Array = P_Q,
        p_spread: Array = P_SPREAD,
        **kwargs: Any,
    ) -> tuple[Array, Array]:
        """Convert a quantile and a spread to a location and a scale.

        Parameters
        ----------
        q : tensor or array_like
            The `p_q`-quantile.
        spread : tensor or array_like
            The distance from the ``p_spread / 2``-quantile to the ``1 - p_spread / 2``-quantile.
        *args, **kwargs
            The distribution's shape and further parameters.
        p_q, p_spread : float

        Returns
        -------
        mu, sigma : tensor or ndarray
            Tensors if any argument is one.
        """
        rest, probabilities = cls._numeric(spread, args, kwargs), check_probabilities(p_q, p_spread)
        return cls.family.from_quantile_spread(_tensor_or_array(q), *rest, **probabilities)

    @classmethod
    def to_quantile_spread(
        cls,
        mu: Array,
        sigma: Array,
        *args: Array,
        p_q: Array = P_Q,
        p_spread: Array = P_SPREAD,
        **kwargs: Any,
    ) -> tuple[Array, Array]:
        """Convert a location and a scale to ``q, spread``; see `from_quantile_spread`."""
        rest, probabilities = cls._numeric(sigma, args, kwargs), check_probabilities(p_q, p_spread)
        return cls.family.to_quantile_spread(_tensor_or_array(mu), *rest, **probabilities)


def distribution_of(family: Family) -> Any:
    """Return a family's distribution, making one if it has no public class."""
    if family not in _DISTRIBUTIONS:
        _FamilyMeta(family.label, (MaximaDistribution,), {"family": family})
    return _DISTRIBUTIONS[family]
