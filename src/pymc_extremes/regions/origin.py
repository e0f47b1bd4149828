"""A region's draws as a DataTree, and how they are read and saved."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.model.data import variable_name
from pymc_extremes.posterior.draws import Source, flatten
from pymc_extremes.posterior.groups import observed_group
from pymc_extremes.regions.inference import Sampled
from pymc_extremes.regions.source import RegionSource
from pymc_extremes.regions.structure import Region, RegionSpec
from pymc_extremes.storage.origin import Origin

LEFT_OUT = "left_out"  # the group of each site's layers as the other sites predict them
SAMPLER = "expectation propagation"


def _fingerprint(region: Region) -> list[float]:
    designs = [*(layer.predictor.design for layer in region.layers), *region.trends.values()]
    return [float(x) for design in designs for x in (*design.centres, *design.widths)]


@dataclass(frozen=True, kw_only=True)
class RegionOrigin(Origin):
    """A regional fit apart from its draws."""

    without_model = "a region has no PyMC model (fit.cross_validate() leaves out whole sites)"

    region: Region
    effective: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def _source(self, idata: xr.DataTree, group: str, family: Any) -> Source:
        return RegionSource(self.region, flatten(idata[group], {}), self.seed)

    def encode(self, idata: xr.DataTree) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        # With no group of draws, the plain record has no stored parameters.
        record, _ = super().encode(xr.DataTree())
        own = {"spec": asdict(self.region.spec), "design": _fingerprint(self.region)}
        return record | {
            "region": own | {"effective": self.effective, "problems": self.problems}
        }, {}

    @classmethod
    def decode(cls, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> "RegionOrigin":
        own = record["region"]
        plain = Origin.decode({k: v for k, v in record.items() if k != "region"}, arrays)
        region = Region(RegionSpec(**own["spec"]), plain.observations)
        rebuilt = _fingerprint(region)
        if len(rebuilt) != len(own["design"]) or not np.allclose(rebuilt, own["design"], 1e-8):
            raise ValueError("its formulas no longer give the columns that were fitted")
        shared = {f.name: getattr(plain, f.name) for f in fields(plain)}
        return cls(**shared, region=region, effective=own["effective"], problems=own["problems"])


def arranged(
    region: Region, sampled: Sampled, chains: int, seed: int
) -> tuple[RegionOrigin, xr.DataTree]:
    """Label a region's draws."""
    site = region.spec.site.replace("/", "÷")
    dims: dict[str, str] = {}
    coords = {site: region.labels.to_numpy()}
    for layer in region.layers:
        dims |= dict.fromkeys([layer.site_name, layer.field_name], site)
        for latent in layer.predictor.latents:
            dims[latent.name], coords[latent.dim] = latent.dim, latent.points.iloc[:, 0].to_numpy()
    variables = {
        name: (
            ("chain", "draw", dims.get(name, f"{name}_dim_0"))[: values.ndim + 1],
            values.reshape(chains, -1, *values.shape[1:]),
        )
        for name, values in sampled.draws.items()
    }
    posterior = xr.Dataset(variables, coords, {"sampler": SAMPLER})
    posterior = posterior.assign_coords(
        {k: np.arange(posterior.sizes[k]) for k in ("chain", "draw")}
    )
    names = [layer.predictor.linked_name for layer in region.layers]
    left_out = xr.Dataset(
        {"layers": (("sample", site, "layer"), sampled.left_out)},
        {site: coords[site], "layer": names},
    )
    name = variable_name(region.record, [*variables, *coords], negated=False)
    layout, observed = observed_group(region.scheme, region.record, name)
    observed.coords[site] = "observation", coords[site][region.site_of_value]
    groups = {"posterior": posterior, "observed_data": observed, LEFT_OUT: left_out}
    origin = RegionOrigin(
        kind=region.spec.family,
        observations=region.record,
        layout=layout,
        description=region.describe(),
        reported=[name for name, values in sampled.draws.items() if values.ndim == 1],
        parameters=np.nan,
        seed=seed,
        saved_priors=sampled.priors,
        region=region,
        effective=sampled.effective,
        problems=sampled.problems,
    )
    return origin, xr.DataTree.from_dict(groups)
