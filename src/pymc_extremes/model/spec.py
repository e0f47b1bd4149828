"""A model apart from its data, checked and reduced to plain values that can be saved."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pymc_extremes.distributions.base import check_probabilities
from pymc_extremes.distributions.pctail import PCTailRV
from pymc_extremes.families import MAXIMA, Family
from pymc_extremes.families.base import P_Q, P_SPREAD
from pymc_extremes.messages import unknown
from pymc_extremes.model.formula import split
from pymc_extremes.model.observations import THRESHOLD_MODELS, family_named
from pymc_extremes.model.priors import check_priors, support


@dataclass(frozen=True)
class Spec:
    """What, with the data, fixes the meaning of every coefficient."""

    family: str
    formulas: dict[str, str]  # the right side, for location, scale and shape
    quantiles: bool  # q and spread in place of mu and sigma
    settings: dict[str, float]  # p_q, p_spread, and the family's own
    tail: str  # "xi", or the tail index where that differs
    tail_bounds: tuple[float, float]


def _tail(
    family: Family, priors: Mapping[str, Any], varies: bool
) -> tuple[str, tuple[float, float]]:
    """Return the variable on which the tail's prior and formula act, and its bounds."""
    prior = priors.get(family.tail_name, priors.get("xi"))
    op = getattr(getattr(prior, "owner", None), "op", None)
    # A PC prior is a statement about the tail index, whatever the key; anything else means xi.
    name = "xi" if "xi" in priors and not isinstance(op, PCTailRV) else family.tail_name
    lower, upper = support(prior) if varies and op is not None else family.tail_prior[1:]
    bounds = max(lower, family.xi_range[0]), min(upper, family.xi_range[1])
    if not np.isfinite(bounds).all():
        raise ValueError(
            "A formula for the shape maps onto the bounds of its prior, but that prior has none. "
            "Use pe.PCTail, pm.Uniform or pm.TruncatedNormal."
        )
    if varies and isinstance(prior, Real) and not bounds[0] < float(prior) < bounds[1]:
        raise ValueError(f"With a formula for the shape, a fixed value must lie inside {bounds}.")
    return name, bounds


def _right_side(role: str, formula: str) -> str:
    left, right = split(formula)
    if left is not None and "~" in formula:
        raise ValueError(f'The formula for the {role} has no left side: write "~ {right}".')
    return right if left is None else formula


def specify(
    kind: str,
    location: str,
    scale: str,
    shape: str,
    priors: Mapping[str, Any] | None,
    parametrisation: str | None,
    given: Mapping[str, float | None],
) -> Spec:
    """Check the arguments of `Model` that do not concern the data."""
    family = family_named(kind)
    check_priors(priors)
    formulas = {
        "location": location,
        "scale": _right_side("scale", scale),
        "shape": _right_side("shape", shape),
    }
    if parametrisation not in (None, "location", "quantile"):
        raise unknown("parametrisation", parametrisation, ["location", "quantile"])
    quantiles = (
        family.prefers_quantiles if parametrisation is None else parametrisation == "quantile"
    )
    if kind == "gpd" and location != "1":
        raise ValueError(
            "A GPD starts at its threshold, so it has no location to model. "
            f'Use scale="~ {location}", or family="pp", in which the rate of peaks changes too.'
        )
    if kind in THRESHOLD_MODELS and quantiles:
        raise ValueError(
            f"Quantile and spread apply to block maxima: {', '.join(MAXIMA)}, rlargest."
        )
    settings = {"p_q": P_Q, "p_spread": P_SPREAD, **family.settings}
    for name, value in given.items():
        if value is not None and (
            name not in settings or (name not in family.settings and not quantiles)
        ):
            cure = (
                'Add parametrisation="quantile".'
                if name in settings
                else 'It belongs to family="bgev".'
            )
            raise ValueError(f"{name} has no effect on this model. {cure}")
        if value is not None:
            settings[name] = float(value)
    check_probabilities(settings["p_q"], settings["p_spread"])
    if family.settings and not all(
        family.conditions(1.0, 0.0, *(settings[k] for k in family.settings))
    ):
        raise ValueError(f"The {family.label} needs {family.requirements}.")
    return Spec(
        kind, formulas, quantiles, settings, *_tail(family, priors or {}, formulas["shape"] != "1")
    )
