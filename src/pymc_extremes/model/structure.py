"""How the law's parameters follow from coefficients and covariates, for tensors and draws alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_extremes.model.formula import Terms, parse
from pymc_extremes.model.latent.group import Group
from pymc_extremes.model.newdata import like_fitted
from pymc_extremes.model.predictor import Factor, Predictor
from pymc_extremes.model.priors import POSITIVE
from pymc_extremes.model.spec import ROLES, Spec
from pymc_extremes.model.threshold import threshold_at
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.records.admitted import low_values
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.tables import numbers
from pymc_extremes.response import BASES
from pymc_extremes.schemes import look_up

MULTIPLIED = ("location", "scale")


class Designs(NamedTuple):
    """Rows of covariates, and each role's centred matrix at them."""

    frame: pd.DataFrame
    matrices: dict[str, np.ndarray]
    threshold: np.ndarray | None = None  # of peaks, if it varies: on the law's scale


class Structure:
    """A specification laid over its data."""

    def __init__(self, spec: Spec, observations: Observations) -> None:
        self.spec, self.observations = spec, observations
        self.modelled = observations.on_law_scale()
        self.scheme, self.family = look_up(spec.family)
        # A skew is that of the user's values, whereas a tail index is that of the extreme end.
        self.shape_sign = observations.sign if self.family.shape_is_odd else 1
        names = [*(("q", "spread") if spec.quantiles else self.family.parameters[:2]), spec.tail]
        terms = {role: parse(spec.formulas[role]) for role in ROLES}
        self.factor = None
        if spec.multiplicative:
            self.factor, terms["location"] = Factor(terms["location"], observations), Terms()
        self.predictors = {
            role: Predictor(name, link, terms[role], observations.frame, spec.tail_bounds)
            for role, name, link in zip(ROLES, names, ("identity", "log", "logit"), strict=True)
            if role in self.scheme.roles
        }
        self.formulas = dict(spec.formulas)
        if "rate" in self.scheme.roles and (time := observations.exposure) is not None:
            if "rate" not in self.formulas:
                self.formulas["rate"] = self._by_site(list(time.cells))
            formula = self.formulas["rate"]
            self.predictors["rate"] = Predictor("rate", "log", parse(formula), time.cells, POSITIVE)
        if self.factor:
            self.predictors = {"factor": self.factor, **self.predictors}
            # Where the factor has an origin, location and scale have a value there.
            for role in MULTIPLIED if self.factor.coefficients else ():
                predictor = self.predictors[role]
                predictor.coefficients = [predictor.intercept, *predictor.slopes]
        parts: list[Any] = [*self.predictors.values(), *filter(None, [observations.thresholds])]
        self.columns = list(dict.fromkeys(name for part in parts for name in part.columns))
        self.latents = [latent for p in self.predictors.values() for latent in p.latents]
        self.probabilities = {key: spec.settings[key] for key in ("p_q", "p_spread")}

    def _by_site(self, sites: list[str]) -> str:
        """The rate's terms where the user gave none: each site's own, in the manner of the size."""
        if not sites:
            return "1"
        (site,), latents = sites, [term for p in self.predictors.values() for term in p.latents]
        name = site if site.isidentifier() else f"`{site}`"
        if any(isinstance(term, Group) and term.columns == sites for term in latents):
            return f"group({name})"
        return f"C({name})" if self.observations.frame[site].dtype.kind in "iuf" else name

    def shapes(self, extra: Array) -> list[Array]:
        """The law's parameters after xi."""
        settings = [np.float64(self.spec.settings[name]) for name in self.family.settings]
        return [extra, *settings] if self.family.extra else settings

    def xi(self, tail: Array, shapes: list[Array]) -> Array:
        """The shape, from the value on which the tail's prior and formula act."""
        if self.spec.tail == self.family.shape_name:
            return tail
        return tail * self.family.xi_per_tail_index(*shapes)

    def multiplied(self, role: str, value: Array, factor: Array) -> Array:
        """A parameter's value when the response is so many times as large."""
        if (logarithm := self.observations.scale.logarithm) and role == "location":
            return value + m.log(factor) / np.log(BASES[logarithm])
        return value * factor if role in MULTIPLIED and not logarithm else value

    def law(self, values: Mapping[str, Array], extra: Array = None) -> tuple[Array, ...]:
        """The law's parameters for maxima, from each role's value in the user's sign."""
        if self.factor:
            values = {k: self.multiplied(k, value, values["factor"]) for k, value in values.items()}
        shapes, observations = self.shapes(extra), self.modelled
        xi, scale = self.xi(values["shape"], shapes), values["scale"]
        xi = xi if self.shape_sign > 0 else -xi
        if "location" not in values:
            start = values.get("threshold")  # a graph has it as data, and must not read the record
            start = observations.threshold if start is None else start
            return m.as_array(start), scale, xi
        location = observations.scale.orient(values["location"])
        if self.spec.quantiles:
            location, scale = self.family.from_quantile_spread(
                location, scale, xi, *shapes, **self.probabilities
            )
        return location, scale, xi, *shapes

    def describe(self) -> list[str]:
        """The model in a few lines."""
        data = self.observations
        count = self.scheme.count_in_words(data)
        if data.blocks_per_year != 1:
            count += f", {data.blocks_per_year:g} a year"
        if not data.exact.all():
            count += f", {np.sum(~data.exact)} of them censored"
        label = self.scheme.label or self.family.label
        lines = [f"{data.scale.model_label(label)} model of {data.title}: {count}"]
        lines += low_values.in_words(data)
        for role, predictor in self.predictors.items():
            if predictor.columns:
                formula = self.formulas.get(role, self.formulas["location"])
                lines.append(f"{predictor.linked_name} ~ {formula}")
        if self.factor:
            lines.append("The factor multiplies location and scale together.")
        if self.factor and self.factor.duration:
            lines.append(
                f"The values are {'depths' if self.factor.duration.depth else 'intensities'}."
            )
        return lines

    def categories(self) -> list[str]:
        """The columns that the formulas treat as labels, even if they hold numbers."""
        grouped = [term.columns[0] for term in self.latents if isinstance(term, Group)]
        return grouped + self.spec.categories

    def fingerprint(self) -> dict[str, list[float]]:
        """Each slope's column in brief, to tell whether a formula still means what it did."""
        return {
            name: [float(centre), float(width)]
            for p in self.predictors.values()
            for name, centre, width in zip(p.slopes, p.design.centres, p.design.widths, strict=True)
        }

    def slope_matrices(self) -> dict[str, np.ndarray]:
        """The matrix at the fitted rows, for each role that has slopes."""
        return {role: p.design.matrix for role, p in self.predictors.items() if p.slopes}

    def lay_out(self, table: pd.DataFrame | None = None) -> Designs:
        """Check new rows and apply the formulas to them; by default, the fitted rows."""
        record = self.observations
        frame, new, thresholds = record.frame, None, record.thresholds
        if table is not None and self.columns:
            frame = new = like_fitted(table, frame[self.columns])
            if thresholds and thresholds.name in table:
                frame = frame.assign(**{thresholds.name: numbers(table[thresholds.name])})
        # The rate is fitted to cells of time, so to it even the peaks are new rows.
        matrices = {
            role: p.design.centred(frame if role == "rate" else new)
            for role, p in self.predictors.items()
        }
        return Designs(frame, matrices, self.threshold_at(frame))

    def threshold_at(self, frame: pd.DataFrame) -> np.ndarray | None:
        """The threshold of some rows on the law's scale, if it varies."""
        if (thresholds := self.observations.thresholds) is None:
            return None
        scale = self.observations.scale
        return scale.forward(scale.orient(threshold_at(thresholds, frame)))
