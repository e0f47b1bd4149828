"""The priors of a regional model: normal on what acts linearly, and any on sds and lengths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from scipy import special

from pymc_extremes.engine.program import evaluate
from pymc_extremes.messages import unknown
from pymc_extremes.model.priors import describe
from pymc_extremes.regions.likelihood import Likelihood
from pymc_extremes.regions.structure import Layer

# By role, in units of `_spread`: the sd of the value at the mean descriptors; that of the change
# over one sd of a descriptor; and the sd of a latent term that has a 1% chance of being exceeded.
_WIDTHS = {"location": (10.0, 2.5, 3.0), "scale": (1.5, 1.0, 1.5), "shape": (0.75, 0.5, 0.5)}
_TREND_WIDTHS = (1.0, 0.0, 0.5)  # in units of one value's error, for one sd of the covariate
_LENGTH_SHARE, _LOG_LENGTH_SD = 1 / 8, 1.25  # so that 95% lies from 1% of the network to all of it
_GRID = np.geomspace(1e-6, 1e4, 4001)  # on which a user's prior is tabulated, about the default
_POWER = 3  # the cube root of an sd has a nearly normal posterior, even against zero


@dataclass(frozen=True)
class Hyper:
    """An sd or a length, with the coordinate in which it is searched for and drawn."""

    name: str
    typical: float
    log_density: Callable[[np.ndarray], np.ndarray] | None  # None if it is fixed at `typical`
    is_length: bool = False

    def value(self, coordinate: Any) -> Any:
        return self.typical * (np.exp(coordinate) if self.is_length else coordinate**_POWER)

    def log_prior(self, coordinate: np.ndarray) -> np.ndarray:
        """The log-density of the coordinate."""
        assert self.log_density is not None
        with np.errstate(all="ignore"):
            slope = coordinate if self.is_length else (_POWER - 1) * np.log(coordinate)
            density = self.log_density(self.value(coordinate)) + slope
        return np.where(np.isnan(density), -np.inf, density)

    def start_and_bounds(self) -> tuple[float, tuple[float, float]]:
        """The coordinate's likeliest value under the prior, and the range in which to search."""
        grid = np.log(_GRID) if self.is_length else _GRID ** (1 / _POWER)
        density = self.log_prior(grid)
        possible = grid[np.isfinite(density)]
        if len(possible) < 5:
            raise ValueError(f"The prior of {self.name} has no weight on likely positive values.")
        return grid[density.argmax()], (possible[1], possible[-2])


@dataclass(frozen=True)
class LayerPrior:
    """A layer as `columns` times independent normal coefficients, a field and a site effect."""

    layer: Layer
    columns: np.ndarray  # (site, coefficient): the constant, the slopes, then each latent term's
    mean: np.ndarray
    plain_sd: np.ndarray  # of the constant and the slopes
    sizes: list[int]  # how many coefficients each latent term has
    hypers: list[Hyper]  # the site effect's sd, the field's sd and length, each latent term's sd

    @property
    def spatial(self) -> int:
        """How many of the hyperparameters concern the site effect and the field."""
        return 3 if self.layer.smoothness else 1

    def sd(self, values: np.ndarray) -> np.ndarray:
        """Each coefficient's sd, given the hyperparameters."""
        return np.concatenate([self.plain_sd, np.repeat(values[self.spatial :], self.sizes)])


class Priors:
    """Each layer's prior, with the user's in place of the defaults."""

    def __init__(self, likelihood: Likelihood, given: Mapping[str, Any]) -> None:
        self._likelihood, self._given = likelihood, given
        region = likelihood.region
        self.text: dict[str, str] = {}
        self.layers = [self._layer(k, layer) for k, layer in enumerate(region.layers)]
        if region.spec.fixed_shape is not None:
            self.text[region.family.shape_name] = f"fixed at {region.spec.fixed_shape:g}"
        for name in (name for name in given if name not in self.text):
            raise unknown("prior name", name, self.text)

    def _spread(self, k: int, layer: Layer) -> float:
        """How far a layer may be expected to differ between sites, so that units do not matter."""
        unit = float(np.median(self._likelihood.units[:, k]))
        between = float(np.std(self._likelihood.rough[:, k]))
        if layer.trend is not None:
            return unit
        return {"location": float(np.hypot(between, unit)), "scale": max(between, 1.0)}.get(
            layer.role, 1.0
        )

    def _hyper(self, name: str, typical: float, is_length: bool = False) -> Hyper:
        prior = self._given.get(name)
        if isinstance(prior, Real):
            if prior < 0 or (is_length and prior == 0):  # type: ignore[operator]
                raise ValueError(f"{name} is fixed at {prior}, but it must be positive.")
            self.text[name] = f"fixed at {prior:g}"
            return Hyper(name, float(prior), None)
        if prior is not None:
            self.text[name], grid = describe(prior), typical * _GRID
            (table,) = evaluate([pm.logp(prior, grid)])
            return Hyper(
                name, typical, lambda x: np.interp(x, grid, table, right=-np.inf), is_length
            )
        if not is_length:
            self.text[name] = f"Exponential(scale={typical:.4g})"
            return Hyper(name, typical, lambda x: -x / typical)
        self.text[name] = f"LogNormal({np.log(typical):.4g}, {_LOG_LENGTH_SD:g})"
        return Hyper(
            name,
            typical,
            lambda x: -0.5 * (np.log(x / typical) / _LOG_LENGTH_SD) ** 2 - np.log(x),
            True,
        )

    def _normal(self, name: str, mean: float, sd: float, layer: Layer | None = None) -> list[float]:
        """A coefficient's prior. With `layer`, it is that layer's value at the mean descriptors."""
        prior, link = self._given.get(name), layer.predictor.link if layer else "identity"
        family = "Normal" if link == "identity" else f"{link.title()}Normal"
        if isinstance(prior, Real):
            with np.errstate(all="ignore"):
                value = np.float64(prior)
                mean = layer.predictor.to_link(value) if layer else value
            if not np.isfinite(mean):
                raise ValueError(f"{name} is fixed at {prior}, outside its range.")
            self.text[name] = f"fixed at {prior:g}"
            return [mean, 0.0]
        note = ""
        if prior is not None and link == "logit":
            assert layer is not None
            grid = np.linspace(-8, 8, 16001)
            (density,) = evaluate([pm.logp(prior, layer.predictor.from_link(grid))])
            if not np.isfinite(density).any():
                raise ValueError(
                    f"{name} lies in {layer.predictor.bounds}, but its prior does not."
                )
            weights = special.softmax(density - 2 * np.log(np.cosh(grid / 2)))
            mean = weights @ grid
            sd, note = np.sqrt(weights @ (grid - mean) ** 2), f", to match {describe(prior)}"
        elif prior is not None:
            if not describe(prior).lower().startswith(f"{family.lower()}("):
                raise ValueError(
                    f"In a region, the prior of {name} is pm.{family}.dist(mu, sigma) or a number."
                )
            mean, sd = map(float, evaluate(prior.owner.inputs[-2:]))
        self.text[name] = f"{family}({mean:.4g}, {sd:.4g}){note}"
        return [mean, sd]

    def _layer(self, k: int, layer: Layer) -> LayerPrior:
        region, predictor = self._likelihood.region, layer.predictor
        widths = _WIDTHS[layer.role] if layer.trend is None else _TREND_WIDTHS
        centre_sd, slope_sd, limit = self._spread(k, layer) * np.array(widths)
        centre = float(np.mean(self._likelihood.rough[:, k]))
        if predictor.link == "logit" and "mu" in region.family.tail_prior[1]:
            centre = float(predictor.to_link(region.family.tail_prior[1]["mu"]))
        plain = [self._normal(predictor.name, centre, centre_sd, layer)]
        for name, width in zip(predictor.slopes, predictor.design.widths, strict=True):
            plain.append(self._normal(name, 0.0, slope_sd / width))
        typical = limit / np.log(100)
        hypers = [self._hyper(f"{layer.site_name}_sd", typical)]
        if layer.smoothness:
            length = _LENGTH_SHARE * region.network.extent
            hypers.append(self._hyper(f"{layer.field_name}_sd", typical))
            hypers.append(self._hyper(f"{layer.field_name}_lengthscale", length, is_length=True))
        hypers += [self._hyper(f"{latent.name}_sd", typical) for latent in predictor.latents]
        blocks = [latent.independent_columns() for latent in predictor.latents]
        columns = np.column_stack([np.ones(len(region.sites)), predictor.design.centred(), *blocks])
        mean, sd = np.array(plain).T
        mean = np.r_[mean, np.zeros(columns.shape[1] - len(mean))]
        return LayerPrior(layer, columns, mean, sd, [block.shape[1] for block in blocks], hypers)
