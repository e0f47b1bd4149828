"""Put a prior in force for each parameter: the user's, or else a default scaled to the data."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes import internals
from pymc_extremes.engine.program import evaluate
from pymc_extremes.messages import unknown
from pymc_extremes.ops.math import Array

ANY, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)


def pc_sd(limit: Array) -> Array:
    """The PC prior on a standard deviation s, with P(s > limit) = 0.01."""
    return pm.Exponential.dist(scale=limit / np.log(100))


def support(dist: Array) -> tuple[float, float]:
    """The bounds of a distribution, as far as its transform declares them."""
    transform = internals._default_transform(dist.owner.op, dist)
    if isinstance(transform, internals.IntervalTransform):
        ends = transform.get_a_and_b(dist.owner.inputs)[:2]
        lower, upper = evaluate([pt.as_tensor(end) for end in ends])
        return float(lower), float(upper)
    if isinstance(transform, internals.LogOddsTransform):
        return 0.0, 1.0
    return POSITIVE if isinstance(transform, internals.LogTransform) else ANY


def describe(dist: Array) -> str:
    """A distribution's name and numeric parameters."""
    op, inputs = dist.owner.op, dist.owner.inputs
    name = getattr(op, "_print_name", [type(op).__name__])[0]
    # The one vector of integers among the inputs is the size.
    tensors = [v for v in inputs if isinstance(v.type, pt.TensorType)]
    tensors = [v for v in tensors if v.ndim == 0 or "float" in v.dtype]
    nested = [v for v in tensors if v.owner and _is_random(v)]
    texts = [describe(v) for v in nested]
    for value in evaluate([v for v in tensors if v not in nested]):
        texts.append(", ".join(f"{number:.4g}" for number in np.unique(value)[:4]))
    # PyTensor stores these by their scale, where PyMC's first guess is a rate.
    if name in ("Exponential", "Gamma"):
        texts[-1] = f"scale={texts[-1]}"
    return f"{name}({', '.join(texts)})"


def _is_random(value: Any) -> bool:
    op = getattr(getattr(value, "owner", None), "op", None)
    return isinstance(op, internals.RandomVariable | pm.SymbolicRandomVariable)


def check_priors(priors: Mapping[str, Any] | None) -> None:
    """Refuse anything but numbers and unnamed scalar distributions."""
    if priors is not None and not isinstance(priors, Mapping):
        raise TypeError('priors maps names to priors, as in {"xi": pm.Normal.dist(0, 0.2)}.')
    for name, prior in (priors or {}).items():
        is_number = (
            isinstance(prior, Real) and not isinstance(prior, bool) and np.isfinite(float(prior))
        )
        is_scalar = _is_random(prior) and prior.ndim == 0 and prior.name is None
        if not is_number and not (is_scalar and prior.dtype.startswith("float")):
            raise TypeError(
                f"The prior for {name} must be a finite number, or one continuous distribution "
                "made with .dist(), such as pm.Normal.dist(0, 1)."
            )


class PriorBook:
    """Makes each parameter of the model being built, and keeps the record of them."""

    def __init__(self, given: Mapping[str, Any] | None, swappable: str | None = None) -> None:
        self.given, self.swappable = dict(given or {}), swappable
        self.choices: list[str] = []
        self.text: dict[str, str] = {}
        self.fixed: dict[str, float] = {}

    def has(self, *names: str) -> bool:
        """Whether the user set any of these, which all become valid names."""
        self.choices += names
        return any(name in self.given for name in names)

    def one_of(self, *names: str) -> str:
        """Of several names for one degree of freedom, the one that was set, or else the first."""
        chosen = [name for name in names if self.has(name)]
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} determine each other. Give a prior for one.")
        return (chosen or names)[0]

    def make(
        self,
        name: str,
        default: Array,
        bounds: tuple[float, float] = ANY,
        key: str | None = None,
        for_log: internals.Transform | None = None,
        may_be_zero: bool = False,
    ) -> Array:
        """Add a parameter to the model in context; `key` is its name in the user's priors.

        `for_log` takes the place of the log transform, if the prior covers all positive values.
        """
        prior = self.given[key or name] if self.has(key or name) else default
        if isinstance(prior, Real):
            value = float(prior)
            degenerate = bounds == POSITIVE and value == 0 and not may_be_zero
            if degenerate or not bounds[0] <= value <= bounds[1]:
                raise ValueError(f"{name} is fixed at {value:g}, outside its range {bounds}.")
            self.fixed[name], self.text[name] = value, f"fixed at {value:g}"
            held = pm.Data(name, value)
            return held if name == self.swappable else np.float64(value)
        if prior is not default:
            prior = self._within(name, prior, bounds)
        self.note(name, prior)
        prior.tag.limits = bounds  # how far the data could take it without this prior
        if for_log is not None and support(prior) == POSITIVE:
            return pm.modelcontext(None).register_rv(prior, name, default_transform=for_log)
        return pm.modelcontext(None).register_rv(prior, name)

    def note(self, name: str, prior: Array) -> None:
        """Record a prior for printing."""
        self.text[name] = describe(prior)

    @staticmethod
    def _within(name: str, prior: Array, bounds: tuple[float, float]) -> Array:
        """A copy of the prior, cut to the values that the parameter can take."""
        lower, upper = support(prior)
        if lower >= bounds[0] and upper <= bounds[1]:
            node = prior.owner
            fresh = [
                pt.random.shared_rng(seed=None) if isinstance(v.type, internals.RandomType) else v
                for v in node.inputs
            ]
            return node.clone_with_new_inputs(fresh).outputs[prior.index]
        lower, upper = max(lower, bounds[0]), min(upper, bounds[1])
        if lower < upper:
            try:
                return pm.Truncated.dist(
                    prior, lower=lower, upper=None if np.isinf(upper) else upper
                )
            except NotImplementedError:
                pass
        raise ValueError(f"{name} lies in {bounds}, but its prior does not. Narrow the prior.")

    def refuse_unused(self) -> None:
        """Refuse a prior for a name that the model does not have."""
        for name in (name for name in self.given if name not in self.choices):
            raise unknown("prior name", name, dict.fromkeys([*self.choices, "level_100"]))
