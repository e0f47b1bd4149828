"""How the law's parameters follow from coefficients and covariates, for tensors and draws alike."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.model.design import Design
from pymc_extremes.model.formula import Terms, parse
from pymc_extremes.model.latent import make_latent
from pymc_extremes.model.latent.base import Draws
from pymc_extremes.model.latent.group import Group
from pymc_extremes.model.newdata import like_fitted
from pymc_extremes.model.spec import ROLES, Spec
from pymc_extremes.ops import math as m
from pymc_extremes.ops.math import Array
from pymc_extremes.records import low_values
from pymc_extremes.records.observations import Observations
from pymc_extremes.schemes import look_up


class Predictor:
    """One parameter: its value at the mean covariates, moved on a link scale by the terms."""

    def __init__(
        self, name: str, link: str, terms: Terms, frame: pd.DataFrame, bounds: tuple[float, float]
    ) -> None:
        self.name, self.link, self.bounds, self.columns = name, link, bounds, terms.columns
        # A name that is no column would be looked up among Python's own.
        for missing in (name for name in terms.columns if name not in frame):
            raise unknown("column", missing, frame.columns)
        self.prefix = name if link == "identity" else f"{link}_{name}"
        self.linked_name = name if link == "identity" else f"{link}({name})"
        self.design = Design(terms.fixed, frame)
        self.slopes = [f"{self.prefix}_{term}" for term in self.design.names]
        self.intercept = f"{self.prefix}_Intercept"
        self.coefficients = [self.intercept, *self.slopes] if self.slopes else []
        self.latents = [make_latent(call, self.prefix, frame) for call in terms.latent]

    def to_link(self, value: Array) -> Array:
        if self.link == "logit":
            return m.log((value - self.bounds[0]) / (self.bounds[1] - value))
        return m.log(value) if self.link == "log" else value

    def from_link(self, value: Array) -> Array:
        if self.link == "logit":
            return self.bounds[0] + (self.bounds[1] - self.bounds[0]) * m.expit(value)
        return m.exp(value) if self.link == "log" else value

    def shifted(self, centre: Array, offset: Array) -> Array:
        """The parameter, given the sum of its terms."""
        # As a product, the scale stays a straight line in its central value, which the sampler
        # uses.
        if self.link == "log":
            return centre * m.exp(offset)
        return self.from_link(self.to_link(centre) + offset)

    def predict(self, draws: Draws, frame: pd.DataFrame, seed: int) -> Callable[[Any], np.ndarray]:
        """A function from a selection of the frame's rows to draws of (draw, row)."""
        centre = draws[self.name][:, None]
        if not self.columns:
            return lambda rows: centre
        matrix = self.design.centred(frame)
        slopes = np.array([draws[name] for name in self.slopes]).reshape(-1, len(centre)).T
        effects = [latent.predict(draws, frame, seed) for latent in self.latents]
        return lambda rows: self.shifted(
            centre, sum((effect(rows) for effect in effects), slopes @ matrix[rows].T)
        )


class Structure:
    """A specification laid over its data."""

    def __init__(self, spec: Spec, observations: Observations) -> None:
        self.spec, self.observations = spec, observations
        self.modelled = observations.on_law_scale()
        self.scheme, self.family = look_up(spec.family)
        # A skew is that of the user's values, whereas a tail index is that of the extreme end.
        self.shape_sign = observations.sign if self.family.shape_is_odd else 1
        names = [*(("q", "spread") if spec.quantiles else self.family.parameters[:2]), spec.tail]
        self.predictors = {
            role: Predictor(
                name, link, parse(spec.formulas[role]), observations.frame, spec.tail_bounds
            )
            for role, name, link in zip(ROLES, names, ("identity", "log", "logit"), strict=True)
            if role in self.scheme.roles
        }
        self.columns = list(dict.fromkeys(c for p in self.predictors.values() for c in p.columns))
        self.latents = [latent for p in self.predictors.values() for latent in p.latents]
        self.probabilities = {key: spec.settings[key] for key in ("p_q", "p_spread")}

    def shapes(self, extra: Array) -> list[Array]:
        """The law's parameters after xi."""
        settings = [np.float64(self.spec.settings[name]) for name in self.family.settings]
        return [extra, *settings] if self.family.extra else settings

    def xi(self, tail: Array, shapes: list[Array]) -> Array:
        """The shape, from the value on which the tail's prior and formula act."""
        if self.spec.tail == self.family.shape_name:
            return tail
        return tail * self.family.xi_per_tail_index(*shapes)

    def law(self, values: Mapping[str, Array], extra: Array = None) -> tuple[Array, ...]:
        """The law's parameters for maxima, from each role's value in the user's sign."""
        shapes, observations = self.shapes(extra), self.modelled
        xi, scale = self.xi(values["shape"], shapes), values["scale"]
        xi = xi if self.shape_sign > 0 else -xi
        if "location" not in values:
            return np.float64(observations.threshold), scale, xi
        location = values["location"] if observations.sign > 0 else -values["location"]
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
        lines = [f"{'Log-' if data.logarithm else ''}{label} model of {data.title}: {count}"]
        lines += low_values.in_words(data)
        if data.logarithm:
            lines.append(
                f"The parameters describe {data.logarithm}({data.name}); levels are in the data's "
                "units."
            )
        for role, predictor in self.predictors.items():
            if predictor.columns:
                lines.append(f"{predictor.linked_name} ~ {self.spec.formulas[role]}")
        return lines

    def categories(self) -> list[str]:
        """The columns that the formulas treat as labels, even if they hold numbers."""
        formulas = " ".join(self.spec.formulas.values())
        grouped = [term.columns[0] for term in self.latents if isinstance(term, Group)]
        return grouped + re.findall(r"\bC\(\s*`?([^`,)]*[^`,)\s])", formulas)

    def fingerprint(self) -> dict[str, list[float]]:
        """Each slope's column in brief, to tell whether a formula still means what it did."""
        return {
            name: [float(centre), float(width)]
            for p in self.predictors.values()
            for name, centre, width in zip(p.slopes, p.design.centres, p.design.widths, strict=True)
        }

    def new_frame(self, table: pd.DataFrame) -> pd.DataFrame:
        """Check new rows, and return the columns that the formulas use."""
        return like_fitted(table, self.observations.frame[self.columns])
