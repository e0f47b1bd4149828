"""Write a structure and its priors as a generative PyMC model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions import PCTail
from pymc_extremes.families import gev
from pymc_extremes.families.law import Law
from pymc_extremes.model.data import model_data, variable_name
from pymc_extremes.model.level_priors import add_level_priors
from pymc_extremes.model.priors import ANY, POSITIVE, PriorBook
from pymc_extremes.model.structure import Structure
from pymc_extremes.model.terms import FactorBuilder, TermBuilder
from pymc_extremes.ops.math import Array

# Default priors; the location's width is in units of the data's scale.
_LOCATION_SD = 10.0
_LOG_SCALE_SD = 1.5
_LOG_EXTRA_SD = 1.0


@dataclass(frozen=True)
class Built:
    """A PyMC model, with the record of its parameters."""

    structure: Structure
    pymc: pm.Model
    reported: list[str]  # the rows of a summary
    priors: dict[str, str]
    fixed: dict[str, float]


def data_of(structure: Structure) -> dict[str, Any]:
    """The value of each of a model's `pm.Data` variables."""
    rough = structure.factor.rough() if structure.factor else None
    data = model_data(structure.scheme, structure.observations, structure.slope_matrices(), rough)
    if structure.observations.exposure is not None:
        by_row = structure.threshold_at(structure.observations.frame)
        data["threshold"] = np.asarray(structure.modelled.threshold) if by_row is None else by_row
    return data


class _Builder:
    def __init__(self, structure: Structure, book: PriorBook, data: Mapping[str, Any]) -> None:
        self.structure, self.book, self.family = structure, book, structure.family
        self.reported: list[str] = []
        self.at_origin: Array = None  # the factor there, if there is one
        self.data = {
            name: pm.Data(name, value, shape=(None, value.shape[1]))
            if name.endswith("_design")
            else pm.Data(name, value)
            for name, value in data.items()
        }

    def _derived(self, name: str, value: Array) -> Array:
        return pm.Deterministic(name, pt.as_tensor(value))

    def _moved(self, role: str, value: Array, power: int) -> Array:
        """A value taken from the centre of the data to the factor's origin, or back."""
        if self.at_origin is None:
            return value
        return self.structure.multiplied(role, value, self.at_origin**power)

    def _centre(
        self, role: str, at_mean: Array, default: Array, bounds: Any, keys: list[str]
    ) -> Array:
        """The parameter at the mean covariates, from its own prior or from its intercept's."""
        predictor = self.structure.predictors[role]
        key = self.book.one_of(*keys, *predictor.coefficients[:1])
        if key != predictor.intercept:
            return self.book.make(predictor.name, default, bounds, key)
        value = predictor.from_link(self.book.make(key, None) + at_mean)
        return self._derived(predictor.name, self._moved(role, value, -1))

    def _extra(self) -> Array:
        extra = self.family.extra
        if extra is None:
            return None
        if extra.bounds == POSITIVE:
            return self.book.make(extra.name, pm.LogNormal.dist(0, _LOG_EXTRA_SD), POSITIVE)
        return self.book.make(extra.name, pm.Uniform.dist(*extra.bounds), extra.bounds)

    def _location_and_scale(
        self, at_mean: dict[str, Array], xi: Array, shapes: list[Array]
    ) -> dict[str, Array]:
        structure, family, sign = (
            self.structure,
            self.family,
            self.structure.observations.scale.sign,
        )
        predictors = {k: p for k, p in structure.predictors.items() if k in ("location", "scale")}
        own = [name for p in predictors.values() for name in [p.name, *p.coefficients[:1]]]
        # Moving the extra parameter moves mu and sigma a long way, but q and spread hardly at all.
        has_both = family.extra is not None and not structure.spec.quantiles
        anchored = has_both and not self.book.has(*own)
        if has_both and not anchored and self.book.has("q", "spread"):
            raise ValueError(
                "Give priors for mu and sigma or for q and spread, not for both pairs."
            )
        width = 1.0
        if anchored or structure.spec.quantiles:
            width = float(gev.anchors(0.0, **structure.probabilities)[1])
        location = pm.Normal.dist(self.data["data_centre"], _LOCATION_SD * self.data["data_scale"])
        scale = pm.LogNormal.dist(pt.log(width * self.data["residual_scale"]), _LOG_SCALE_SD)
        defaults = {"location": (location, ANY), "scale": (scale, POSITIVE)}
        if not anchored:
            return {
                k: self._centre(k, at_mean[k], *defaults[k], [p.name])
                for k, p in predictors.items()
            }
        q = self.book.make("q", *defaults["location"])
        spread = self.book.make("spread", *defaults["scale"])
        self.reported += ["q", "spread"]
        mu, sigma = family.from_quantile_spread(
            sign * q, spread, xi, *shapes, **structure.probabilities
        )
        return {
            "location": self._derived(family.location_name, sign * mu),
            "scale": self._derived(family.scale_name, sigma),
        }

    def build(self) -> list[str]:
        """Add every variable to the model in context, and return the names to report."""
        structure, family, book = self.structure, self.family, self.book
        predictors, shape = structure.predictors, structure.predictors["shape"]
        terms = {
            role: TermBuilder(p, book, self.data, role)
            for role, p in predictors.items()
            if p is not structure.factor
        }
        if structure.factor:
            terms["factor"] = factor = FactorBuilder(structure.factor, book, self.data)
            self.at_origin = factor.at_origin
        at_mean = {role: builder.at_mean for role, builder in terms.items()}
        extra = self._extra()
        shapes = structure.shapes(extra)
        keys = list(dict.fromkeys([shape.name, family.shape_name, family.tail_name]))
        kind, arguments = family.tail_prior
        default = (PCTail if kind == "PCTail" else getattr(pm, kind)).dist(**arguments)
        tail = self._centre("shape", at_mean["shape"], default, family.shape_range, keys)
        xi = structure.xi(tail, shapes)
        centres = {**self._location_and_scale(at_mean, xi, shapes), "shape": tail}
        own = structure.scheme.own_priors(self.data)
        if "rate" in predictors:
            centres["rate"] = self._centre(
                "rate", at_mean["rate"], own.pop("rate"), POSITIVE, ["rate"]
            )

        model, names = pm.modelcontext(None), []
        for role, predictor in predictors.items():
            name = predictor.intercept
            if name in predictor.coefficients and name not in model.named_vars:
                linked = predictor.to_link(self._moved(role, centres[role], 1))
                self._derived(name, linked - at_mean[role])
            names += [predictor.name] if role in centres else []
            names += predictor.coefficients
            names += [name for latent in predictor.latents for name in latent.hyperparameters]
        if family.tail_name != family.shape_name:
            other = {
                family.shape_name: xi,
                family.tail_name: xi / family.xi_per_tail_index(*shapes),
            }
            del other[shape.name]
            names += [self._derived(name, value).name for name, value in other.items()]
        names += [family.extra.name] if family.extra else []
        own = {name: book.make(name, prior, POSITIVE) for name, prior in own.items()}

        values = {k: term.value(centres.get(k, 1.0), structure) for k, term in terms.items()}
        if "threshold" in self.data:
            values["threshold"] = self.data["threshold"]
        beside = values.get("rate", values.get("threshold"))
        law = Law(family, tuple(map(pt.as_tensor, structure.law(values, extra))), beside=beside)
        levels = add_level_priors(structure, book, law, beside)
        book.refuse_unused()
        record = structure.modelled
        name = variable_name(record, model.named_vars, negated=record.sign < 0)
        structure.scheme.observe(name, law, record, self.data | own)
        return [*names, *own, *self.reported, *levels]


def build(
    structure: Structure,
    priors: Mapping[str, Any] | None,
    swappable: str | None = None,
    data: Mapping[str, Any] | None = None,
) -> Built:
    """Build the model. A fixed parameter named by `swappable` can be changed like data."""
    book = PriorBook(priors, swappable)
    with pm.Model(model=None) as model:
        reported = _Builder(structure, book, data or data_of(structure)).build()
    order = {name: i for i, name in enumerate(reported)}
    text = dict(sorted(book.text.items(), key=lambda item: order[item[0]]))
    return Built(structure, model, reported, text, book.fixed)
