"""Add one parameter's slopes and latent terms to the model in context."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.model.data import residuals
from pymc_extremes.model.information import row_information
from pymc_extremes.model.latent.base import Latent
from pymc_extremes.model.latent.coordinates import sd_transform
from pymc_extremes.model.predictor import Factor, Predictor
from pymc_extremes.model.priors import POSITIVE, PriorBook, pc_sd
from pymc_extremes.model.structure import Structure
from pymc_extremes.ops.math import Array

# Default priors by link. The location's are in units of the data's scale, and slopes are per
# standard deviation of their column.
_SLOPE_SD = {"identity": 5.0, "log": 1.0, "logit": 1.0}
_LATENT_SD_LIMIT = {"identity": 4.0, "log": 1.5, "logit": 1.5}
_MAX_SCALAR_SLOPES = 8  # more compile faster as one vector


class TermBuilder:
    """Makes the slopes at once, and the latent terms once the central value is known."""

    def __init__(
        self, predictor: Predictor, book: PriorBook, data: Mapping[str, Array], role: str
    ) -> None:
        self.predictor, self.book = predictor, book
        self._unit = data["data_scale"] if predictor.link == "identity" else 1.0
        self._parts: list[Array] = []
        self.at_mean: Array = 0.0  # the slopes' contribution at the mean covariates
        if predictor.slopes:
            matrix, centres = data[f"{role}_design"], data[f"{role}_centres"]
            slopes = self._slopes(data[f"{role}_widths"])
            if len(predictor.slopes) <= _MAX_SCALAR_SLOPES:
                self._parts = [matrix[:, i] * slope for i, slope in enumerate(slopes)]
                self.at_mean = pt.add(*(slope * centres[i] for i, slope in enumerate(slopes)))
            else:
                self._parts = [pt.dot(matrix, pt.as_tensor(slopes))]
                self.at_mean = (pt.as_tensor(slopes) * centres).sum()

    def _slopes(self, spreads: Array) -> Array:
        predictor, book, names = self.predictor, self.book, self.predictor.slopes
        widths = _SLOPE_SD[predictor.link] * self._unit / spreads
        defaults = [pm.Normal.dist(0, widths[i]) for i in range(len(names))]
        pooled = [i for i, name in enumerate(names) if not book.has(name)]
        if len(pooled) <= _MAX_SCALAR_SLOPES:
            return list(map(book.make, names, defaults))
        vector = pm.Normal(
            f"{predictor.prefix}_slopes", 0, widths[np.array(pooled)], shape=len(pooled)
        )
        slopes = []
        for i, name in enumerate(names):
            if i in pooled:
                book.note(name, defaults[i])
                slopes.append(pm.Deterministic(name, vector[pooled.index(i)]))
            else:
                slopes.append(book.make(name, None))
        return vector if len(pooled) == len(names) else slopes

    def _sd(self, latent: Latent, information: np.ndarray) -> Array:
        default = pc_sd(_LATENT_SD_LIMIT[self.predictor.link] * self._unit)
        on_effects = latent.information_on_effects(information)
        transform = None if on_effects is None else sd_transform(on_effects[latent.unpenalised :])
        sd = self.book.make(latent.hyperparameters[0], default, POSITIVE, for_log=transform)
        if on_effects is None or not latent.unpenalised:
            return sd
        spared = np.arange(len(on_effects)) < latent.unpenalised
        return pt.where(spared, _SLOPE_SD[self.predictor.link] * self._unit, sd)

    def _linked_values(self, structure: Structure) -> np.ndarray | None:
        """The values on the scale that the terms add to, if they show those terms directly."""
        return structure.modelled.middle if self.predictor.link == "identity" else None

    def _to_centre(self, structure: Structure) -> Latent | None:
        """The one latent term, if any, that should carry the whole predictor."""
        predictor, y = self.predictor, self._linked_values(structure)
        if y is None or not structure.scheme.has_blocks or not np.isfinite(y).all():
            return None
        rest, alone = residuals(y, predictor.design.matrix), len(predictor.latents) == 1
        return next((term for term in predictor.latents if term.wants_centring(rest, alone)), None)

    def _with_latents(self, centre: Array, structure: Structure) -> list[Array]:
        """Build the latent terms, and return every term's value at each row."""
        centred = self._to_centre(structure)
        information = row_information(self.predictor, structure)
        latents = [latent for latent in self.predictor.latents if latent is not centred]
        parts = list(self._parts)
        for latent in latents:
            parts.append(latent.build(self.book, self._sd(latent, information), information))
        if centred is not None:
            others = sum(parts, pt.zeros(len(structure.observations.frame)))
            sd = self._sd(centred, information)
            parts.append(centred.build_centred(self.book, sd, centre, others))
        return parts

    def value(self, centre: Array, structure: Structure) -> Array:
        """The parameter at each row."""
        parts = self._with_latents(centre, structure) if self.predictor.latents else self._parts
        return self.predictor.shifted(centre, sum(parts[1:], parts[0])) if parts else centre


class FactorBuilder(TermBuilder):
    """The same for the factor of a multiplicative model, with its duration term."""

    def __init__(self, factor: Factor, book: PriorBook, data: Mapping[str, Array]) -> None:
        super().__init__(factor, book, data, "factor")
        log_origin = -self.at_mean if factor.slopes else 0.0
        if term := factor.duration:
            own = term.make(book)
            self._parts.append(term.log_factor(term.fitted, *own))
            log_origin = log_origin + term.log_factor(1.0, *own)
        self.at_origin = pt.exp(log_origin)  # where covariates are 0 and the duration is 1

    def _linked_values(self, structure: Structure) -> np.ndarray | None:
        # A station's factor is known far better than its descriptors' share of it, so a slope can
        # move only if every effect moves too. Without slopes there is no such ridge to remove.
        record = structure.observations
        values = record.scale.orient(record.middle)
        usable = np.isfinite(values) & (values > 0)
        if not self.predictor.slopes or not usable.any():
            return None
        # This only guides the choice of coordinates, so a dry year may count as the least flood.
        return np.log(np.where(usable, values, values[usable].min()))

    def _with_latents(self, centre: Array, structure: Structure) -> list[Array]:
        # Their means are left to location and scale: the two could only trade off, and slowly.
        parts, model = super()._with_latents(0.0, structure), pm.modelcontext(None)
        return [*parts, *(-latent.mean(model[latent.name]) for latent in self.predictor.latents)]
