"""A model apart from its data, checked and reduced to plain values that can be saved."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pymc_extremes.distributions.base import check_probabilities
from pymc_extremes.distributions.pctail import PCTailRV
from pymc_extremes.families import LOGGED, Family
from pymc_extremes.families.base import P_Q, P_SPREAD
from pymc_extremes.messages import unknown
from pymc_extremes.model.formula import parse, split
from pymc_extremes.model.priors import check_priors, support
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.response import BASES
from pymc_extremes.schemes import look_up

ROLES = ("location", "scale", "shape")
_LOGGED_RESPONSE = re.compile(rf"(?:np\.)?({'|'.join(BASES)})\s*\((.+)\)")


@dataclass(frozen=True)
class Spec:
    """What, with the data, fixes the meaning of every coefficient."""

    family: str
    formulas: dict[str, str]  # the right side, for location, scale and shape, and any for the rate
    quantiles: bool  # q and spread in place of mu and sigma
    settings: dict[str, float]  # p_q, p_spread, and the family's own
    tail: str  # "xi", or the tail index where that differs
    tail_bounds: tuple[float, float]
    multiplicative: bool = False  # the location's terms multiply location and scale together

    @property
    def rate_columns(self) -> list[str] | None:
        """The covariates of the formula for the rate, if there is one."""
        return list(parse(self.formulas["rate"]).columns) if "rate" in self.formulas else None

    @property
    def columns(self) -> list[str]:
        """The covariates that the formulas use."""
        return list(
            dict.fromkeys(c for side in self.formulas.values() for c in parse(side).columns)
        )

    @property
    def categories(self) -> list[str]:
        """The columns that a formula declares to be labels, with C()."""
        return re.findall(r"\bC\(\s*`?([^`,)]*[^`,)\s])", " ".join(self.formulas.values()))


def _tail(
    family: Family, priors: Mapping[str, Any], varies: bool
) -> tuple[str, tuple[float, float]]:
    """Return the variable on which the tail's prior and formula act, and its bounds."""
    prior = priors.get(family.tail_name, priors.get(family.shape_name))
    op = getattr(getattr(prior, "owner", None), "op", None)
    # A PC prior is a statement about the tail index, whatever the key; anything else means xi.
    on_shape = family.shape_name in priors and not isinstance(op, PCTailRV)
    name, default = family.shape_name if on_shape else family.tail_name, family.tail_prior[1]
    lower, upper = support(prior) if varies and op else (default["lower"], default["upper"])
    bounds = max(lower, family.shape_range[0]), min(upper, family.shape_range[1])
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


def _settings(
    family: Family, quantiles: bool, given: Mapping[str, float | None]
) -> dict[str, float]:
    settings = {"p_q": P_Q, "p_spread": P_SPREAD, **family.settings}
    for name, value in given.items():
        if value is None:
            continue
        if name not in settings:
            raise ValueError(f'{name} has no effect on this model. It belongs to family="bgev".')
        if name not in family.settings and not quantiles:
            raise ValueError(f'{name} has no effect on this model. Add parametrisation="quantile".')
        settings[name] = float(value)
    check_probabilities(settings["p_q"], settings["p_spread"])
    own = [settings[name] for name in family.settings]
    if own and not all(family.conditions(1.0, 0.0, *own)):
        raise ValueError(f"The {family.label} needs {family.requirements}.")
    return settings


def _names_in(data: object) -> list[object]:
    data = as_pandas(data)
    if isinstance(data, Mapping):
        return list(data)
    return [*getattr(data, "columns", ()), getattr(data, "name", None)]


def with_logarithm(request: Request, data: object) -> Request:
    """Take the logarithm that the family's name or the formula's left side asks for."""
    match = _LOGGED_RESPONSE.fullmatch(request.response or "")
    if match is None or request.response in _names_in(data):
        return replace(request, logarithm=request.logarithm or LOGGED.get(request.family))
    column = match[2].strip().strip("`")
    if request.family in LOGGED:
        raise ValueError(
            f'family="{request.family}" takes the logarithm itself. Name the response plainly, as '
            f'in "{column} ~ 1".'
        )
    return replace(request, response=column, logarithm=match[1])


def specify(
    spelling: str,
    formulas: Mapping[str, Any],
    priors: Mapping[str, Any] | None,
    parametrisation: str | None = None,
    multiplicative: bool = False,
    **settings: float | None,
) -> Spec:
    """Check the arguments of `Model` that do not concern the data; `formulas` is by role."""
    scheme, family = look_up(spelling)
    check_priors(priors)
    sides = {role: _right_side(role, formulas.get(role, "~ 1")) for role in ROLES}
    if (rate := formulas.get("rate")) is not None:
        if not isinstance(rate, str):
            raise TypeError(
                'rate takes a formula, such as "~ year". To fix the number of peaks a year, pass '
                f'priors={{"rate": {rate!r}}}.'
            )
        if "rate" not in scheme.roles:
            raise ValueError(
                f'rate= is for family="gpd". With family="{spelling}" the terms of the main '
                "formula change how often each level is passed."
            )
        sides["rate"] = _right_side("rate", rate)
    if parametrisation not in (None, "location", "quantile"):
        raise unknown("parametrisation", parametrisation, ["location", "quantile"])
    quantiles = parametrisation == "quantile" if parametrisation else family.prefers_quantiles
    scheme.check_formulas(sides, quantiles)
    tail, bounds = _tail(family, priors or {}, varies=sides["shape"] != "1")
    if multiplicative and sides["location"] == "1":
        raise ValueError(
            "multiplicative=True acts on the terms of the main formula, and it has none. Give it "
            'one, as in "rain ~ temperature".'
        )
    own = _settings(family, quantiles, settings)
    return Spec(spelling, sides, quantiles, own, tail, bounds, bool(multiplicative))
