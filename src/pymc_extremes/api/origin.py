"""Where a fit's draws came from, which decides how they are read and what is saved."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.families.mixture import Mixture
from pymc_extremes.model.observations import Observations, family_named
from pymc_extremes.model.structure import Spec, Structure
from pymc_extremes.posterior import storage
from pymc_extremes.posterior.draws import FormulaSource, Posterior, Source, flatten
from pymc_extremes.posterior.graph.source import GraphSource, LawGraph, StoredSource
from pymc_extremes.posterior.groups import Layout


@dataclass(frozen=True)
class Origin:
    """A fit apart from its draws."""

    kind: str
    observations: Observations
    layout: Layout
    description: list[str]
    reported: list[str]
    parameters: float  # how many are free; NaN with latent terms
    seed: int
    priors: dict[str, str] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    mixture: Mixture | None = None
    pymc: Any = None  # not saved
    # One of these says how the law's parameters follow from the draws:
    structure: Structure | None = None
    graph: LawGraph | None = None
    stored: dict[str, np.ndarray] | None = None  # "<group>_<parameter>", and "<group>_rate"

    def read(self, idata: xr.DataTree, group: str = "posterior") -> Posterior:
        """Interpret the posterior group, or the prior group."""
        draws, observations = flatten(idata[group], self.fixed), self.observations
        source: Source
        if self.structure is not None:
            source = FormulaSource(self.structure, draws, self.seed)
        elif self.graph is not None:
            source = GraphSource(self.graph, draws, observations.frame)
        else:
            stored, family = self.stored or {}, self.mixture or family_named(self.kind)
            values = [stored[f"{group}_{name}"] for name in family.parameters]
            source = StoredSource(values, observations.frame, stored.get(f"{group}_rate"))
        shape = idata[group].sizes["chain"], idata[group].sizes["draw"]
        latent = None
        if observations.latent:
            latent = draws[observations.name].reshape(-1, len(observations.lower))
        return Posterior(self.kind, observations, source, shape, self.mixture, latent)

    def encode(self, idata: xr.DataTree) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return a JSON record, and the arrays that stand in for a hand-written model's graph."""
        plain = ("kind", "description", "reported", "parameters", "seed", "priors", "fixed")
        record = {name: getattr(self, name) for name in plain} | {"layout": asdict(self.layout)}
        record["observations"] = storage.encode_observations(self.observations)
        if self.mixture is not None:
            record["mixture"] = [component.name for component in self.mixture.components]
        if self.structure is not None:
            return record | {
                "spec": asdict(self.structure.spec),
                "design": self.structure.fingerprint(),
            }, {}
        arrays: dict[str, np.ndarray] = {}
        for group in (group for group in ("posterior", "prior") if group in idata.children):
            posterior = self.read(idata, group)
            values = dict(
                zip(posterior.family.parameters, posterior.rows().law().values, strict=True)
            )
            values["rate"] = posterior.source.rate
            arrays |= {
                f"{group}_{name}": value for name, value in values.items() if value is not None
            }
        return record, arrays

    @classmethod
    def decode(cls, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Origin":
        """The inverse of `encode`."""
        record = {key: value for key, value in record.items() if key != "versions"}
        observations, layout = (
            storage.decode_observations(record.pop("observations")),
            record.pop("layout"),
        )
        layout = Layout(**layout | {"dims": tuple(layout["dims"]), "shape": tuple(layout["shape"])})
        if "mixture" in record:
            record["mixture"] = Mixture.named(record["mixture"])
        if "spec" not in record:
            return cls(**record, observations=observations, layout=layout, stored=arrays)
        structure, saved = Structure(Spec(**record.pop("spec")), observations), record.pop("design")
        rebuilt = structure.fingerprint()
        if rebuilt.keys() != saved.keys() or not all(
            np.allclose(rebuilt[k], v, 1e-8, 1e-8 * v[1]) for k, v in saved.items()
        ):
            raise ValueError("its formulas no longer give the columns that were fitted")
        return cls(**record, observations=observations, layout=layout, structure=structure)
