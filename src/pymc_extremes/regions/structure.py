"""What a regional model is: a few numbers at each site, and the terms that act on each of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.families.law import Law
from pymc_extremes.model.design import Design
from pymc_extremes.model.formula import LatentCall, Terms, parse
from pymc_extremes.model.predictor import Predictor
from pymc_extremes.records.admitted import low_values
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.wording import counted, listed
from pymc_extremes.regions.network import KERNELS, Network, in_degrees
from pymc_extremes.response import BASES
from pymc_extremes.schemes import look_up

_BY_VALUE = ("lower", "upper", "labels", "year", "historical", "cluster", "set_aside")
_MOST_TRENDS = 3  # each is one more dimension for a site's points to fill


@dataclass(frozen=True)
class RegionSpec:
    """What, with the record, fixes the meaning of every draw. It holds only what JSON can."""

    family: str
    formulas: dict[str, str]  # the right side, for location, scale and shape
    site: str
    descriptors: list[str]  # the columns with one value at each site, coordinates among them
    coordinates: list[str]
    multiplicative: bool
    fixed_shape: float | None = None
    dimensions: list[str] = field(default_factory=list)  # of a grid, which also identify a site
    cluster: str | None = None
    ungauged: int = 0  # how many of the sites that were described have no maxima


def smoothness_of(call: LatentCall) -> float:
    """The Matérn smoothness that a ``gp`` term asks for."""
    nu = call.options.get("nu", 0.5)
    if call.arguments or call.options.keys() - {"nu"} or nu not in KERNELS or not call.columns:
        raise ValueError(
            "In a region, write a field as gp(x, y), or as gp(x, y, nu=1.5) for a smoother one; nu "
            "is 0.5, 1.5 or 2.5. It needs no number of basis functions."
        )
    return float(nu)


@dataclass(frozen=True)
class Layer:
    """One number at each site, on its link scale: terms, then a field, then the site's effect."""

    role: str  # the parameter that it is, or whose trend it is
    predictor: Predictor
    smoothness: float | None = None  # of the field, if there is one
    trend: int | None = None  # for a site's own slope: its column among the role's trends

    @property
    def site_name(self) -> str:
        return f"{self.predictor.prefix}_site"

    @property
    def field_name(self) -> str:
        return f"{self.predictor.prefix}_gp"


class Region:
    """A specification laid over the sites' records, which follow one another in `record`."""

    def __init__(self, spec: RegionSpec, record: Observations) -> None:
        self.spec, self.record = spec, record
        self.scheme, self.family = look_up(spec.family)
        self.sites = record.frame.drop_duplicates(spec.site)[[spec.site, *spec.descriptors]]
        self.labels = pd.Index(self.sites[spec.site])
        self.site_of_row = self.labels.get_indexer(record.frame[spec.site])
        self.site_of_value = self.site_of_row[record.rows_of(slice(None))]
        self.counts = np.bincount(self.site_of_value)
        self.network = Network(self.sites[spec.coordinates])
        self.logged = record.scale.logarithm is not None
        default = self.family.tail_prior[1]
        self.shape_bounds = default["lower"], default["upper"]
        relative = spec.multiplicative and not self.logged
        parameters = {
            "location": ("median", "log" if spec.multiplicative else "identity"),
            "scale": ("dispersion" if relative else self.family.scale_name, "log"),
            "shape": (self.family.shape_name, "logit"),
        }
        if spec.fixed_shape is not None:
            del parameters["shape"]
        self.trends: dict[str, Design] = {}
        self.layers = [self._layer(role, *named) for role, named in parameters.items()]
        self.layers += [slope for layer in self.layers for slope in self._slopes(layer)]
        if len(self.layers) > len(parameters) + _MOST_TRENDS:
            raise ValueError(
                f"At most {_MOST_TRENDS} columns may change from year to year within a site. For "
                "more, use pe.Model with a group term."
            )

    def _varies(self, columns: Sequence[str]) -> list[str]:
        return [name for name in columns if name not in (self.spec.site, *self.spec.descriptors)]

    def _layer(self, role: str, name: str, link: str) -> Layer:
        terms, site = parse(self.spec.formulas[role]), self.spec.site
        for call in terms.latent:
            if call.kind not in ("gp", "s", "group") or self._varies(call.columns):
                raise ValueError(
                    f"A region cannot take {call.kind}({', '.join(call.columns)}): its latent "
                    "terms are s, gp and group, of columns with one value at each site. A trend "
                    "can be a plain term, such as year. For the rest, use pe.Model."
                )
        fields = [call for call in terms.latent if call.kind == "gp"]
        if len(fields) > 1:
            raise ValueError(f"The {role} has {len(fields)} gp terms. Keep one.")
        # Every parameter has an effect of the site, whether or not its formula says so.
        latent = [call for call in terms.latent if call not in fields and call.columns != (site,)]
        columns = {term: parse(_written(term)).columns for term in terms.fixed}
        for term, used in columns.items():
            if site in used:
                raise ValueError(f"Each {site} has its own effect already. Remove the term {term}.")
            if 0 < len(self._varies(used)) < len(used):
                raise ValueError(
                    f"The term {term} mixes descriptors with {listed(self._varies(used))}, which "
                    "changes within a site. Compute it as a column of the maxima."
                )
        timed = [term for term, used in columns.items() if self._varies(used)]
        if timed:
            self.trends[role] = Design(timed, self.record.frame)
        fixed = [term for term in terms.fixed if term not in timed]
        used_columns = [*(columns[term] for term in fixed), *(call.columns for call in latent)]
        own = Terms(tuple(fixed), tuple(latent), tuple(dict.fromkeys(sum(used_columns, ()))))
        named = self.sites.set_axis(self.labels.to_numpy())  # for errors
        predictor = Predictor(name, link, own, named, self.shape_bounds)
        return Layer(role, predictor, smoothness_of(fields[0]) if fields else None)

    def _slopes(self, layer: Layer) -> list[Layer]:
        names = self.trends[layer.role].names if layer.role in self.trends else []
        prefix, bounds = layer.predictor.prefix, self.shape_bounds
        return [
            Layer(
                layer.role,
                Predictor(f"{prefix}_{name}", "identity", Terms(), self.sites, bounds),
                trend=column,
            )
            for column, name in enumerate(names)
        ]

    @cached_property
    def needed(self) -> list[str]:
        """The descriptors without which a place has no law."""
        columns = [name for layer in self.layers for name in layer.predictor.columns]
        has_field = any(layer.smoothness for layer in self.layers)
        return list(dict.fromkeys([*columns, *(self.spec.coordinates if has_field else ())]))

    @cached_property
    def timed(self) -> list[str]:
        """The covariates that change within a site."""
        return self._varies(list(self.record.frame))

    @cached_property
    def spans(self) -> list[slice]:
        """Where each site's values are in the record."""
        ends = self.counts.cumsum()
        return [
            slice(int(end - count), int(end)) for end, count in zip(ends, self.counts, strict=True)
        ]

    def of_site(self, site: int) -> Observations:
        """The record with one site's values alone, and every row of covariates."""
        record, span = self.record, self.spans[site]
        own = {k: v[span] for k in _BY_VALUE if (v := getattr(record, k)) is not None}
        return replace(record, **own, rows=np.arange(len(record.frame))[record.rows_of(span)])

    def trends_at(self, frame: pd.DataFrame | None = None) -> dict[str, np.ndarray]:
        """Each role's centred trends at new rows, or at the fitted ones."""
        return {role: design.centred(frame) for role, design in self.trends.items()}

    def parameters(
        self, layers: Sequence[np.ndarray], trends: Mapping[str, np.ndarray]
    ) -> tuple[Any, ...]:
        """The law's parameters, from each layer's values. Rows are the last axis of those."""
        linked: dict[str, Any] = {}
        for layer, value in zip(self.layers, layers, strict=True):
            if layer.trend is None:
                linked[layer.role] = value
            else:
                linked[layer.role] = linked[layer.role] + value * trends[layer.role][:, layer.trend]
        scale, family = self.record.scale, self.family
        with np.errstate(all="ignore"):
            shape = np.full((1,) * np.ndim(layers[0]), self.spec.fixed_shape, dtype=float)
            if "shape" in linked:
                shape = self.layers[2].predictor.from_link(linked["shape"])
            shape = scale.orient(shape) if family.shape_is_odd else shape
            median, sigma = linked["location"], np.exp(linked["scale"])
            if scale.logarithm:
                median = median / np.log(BASES[scale.logarithm])
            elif self.spec.multiplicative:
                median = np.exp(median)
                sigma = sigma * median
            settings = [np.float64(value) for value in family.settings.values()]
            middle = family.quantile_z(np.float64(0.5), np.float64(0.5), shape, *settings)
            mu = scale.orient(median) - sigma * middle
        return mu, sigma, shape, *(np.full_like(shape, value) for value in settings)

    def law(self, layers: Sequence[np.ndarray], trends: Mapping[str, np.ndarray]) -> Law:
        """The law of the record on its own scale."""
        return Law(self.family, self.parameters(layers, trends))

    def describe(self) -> list[str]:
        """The model in a few lines."""
        spec, record = self.spec, self.record
        count = self.scheme.count_in_words(record)
        if not record.exact.all():
            count += f", {np.sum(~record.exact)} of them censored,"
        label = record.scale.model_label(self.family.label)
        lines = [f"Regional {label} model of {record.title}: {count} at {len(self.sites):,} sites"]
        if spec.ungauged:
            lines.append(f"Without maxima, and so not fitted: {counted(spec.ungauged, 'site')}.")
        lines += low_values.in_words(replace(record, set_aside=None))
        for layer in (layer for layer in self.layers if layer.trend is None):
            terms = f"{spec.formulas[layer.role]} + an effect of each {spec.site}"
            lines.append(f"{layer.predictor.linked_name} ~ {terms}")
        if self.layers[1].predictor.name == "dispersion":
            lines.append(f"The dispersion is {self.family.scale_name} over the median.")
        if self.timed:
            lines.append(f"Each site has a slope of its own in {listed(self.timed)}.")
        if in_degrees(spec.coordinates):
            lines.append(f"{' and '.join(spec.coordinates)} are degrees; distances are in km.")
        lines.append(
            f"Intervals allow for storms that sites share within a {spec.cluster}."
            if spec.cluster
            else "The sites' maxima are taken as independent."
        )
        return lines


def _written(term: Any) -> str:
    """A term as a formula would spell it."""
    factors = (
        f"`{f.expr}`" if f.eval_method.value == "lookup" else f"{{{f.expr}}}" for f in term.factors
    )
    return ":".join(factors)
