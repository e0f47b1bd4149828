"""Where a fit's draws came from, which decides how they are read and what is saved."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_extremes.families import Family
from pymc_extremes.families.composite import Composite
from pymc_extremes.families.mixture import law_named
from pymc_extremes.model.assembly import Assembled
from pymc_extremes.model.data import variable_name
from pymc_extremes.model.structure import Spec, Structure
from pymc_extremes.posterior.draws import FormulaSource, Posterior, Source, StoredSource, flatten
from pymc_extremes.posterior.groups import Layout, observed_group
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.schemes import look_up
from pymc_extremes.storage import netcdf

UNADJUSTED = "unadjusted_posterior"  # with clusters, the group of the sampler's own draws


@dataclass(frozen=True)
class Origin:
    """A fit apart from its draws."""

    # Why there can be no refit, if there is neither a structure nor a graph.
    without_model: ClassVar[str] = (
        "a hand-written model is saved without its graph (build it again, and call "
        "pe.Fit.from_pymc(model, fit.idata))"
    )

    kind: str  # as ``family=`` spells it
    observations: Observations
    layout: Layout
    description: list[str]
    reported: list[str]
    parameters: float  # how many are free; NaN with latent terms
    seed: int
    saved_priors: dict[str, str] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    law: Family | Composite | None = None  # of a hand-written model, which `kind` need not spell
    data_potentials: list[str] = field(default_factory=list)  # that may describe dependence
    # None of these is saved:
    by_hand: pm.Model | None = None
    assembled: Assembled | None = None
    changed: bool = False  # an assembled model before it was sampled, or a hand-written one since
    table: pd.DataFrame | None = None  # the data as they came, with the columns that were not used
    # One of these says how the law's parameters follow from the draws:
    structure: Structure | None = None
    graph: Callable[[dict[str, np.ndarray], pd.DataFrame], Source] | None = None
    stored: dict[str, np.ndarray] | None = None  # "<group>_<parameter>", and "<group>_rate"

    @property
    def pymc(self) -> pm.Model | None:
        return self.assembled.own.pymc if self.assembled else self.by_hand

    @property
    def priors(self) -> dict[str, str]:
        return self.assembled.own.priors if self.assembled else self.saved_priors

    @classmethod
    def of_model(cls, model: Assembled, idata: xr.DataTree, seed: int) -> "Origin":
        """Describe a `Model`'s draws, and give them its data in the user's form."""
        structure, record, built = model.structure, model.structure.observations, model.like
        name = variable_name(record, idata["posterior"], negated=False)
        layout, idata["observed_data"] = observed_group(structure.scheme, record, name)
        if "log_likelihood" in idata.children:
            # `Fit.idata` gives it for all rows, under the response's name.
            del idata["log_likelihood"]
        free = [np.asarray(idata["posterior"][rv.name])[0, 0].size for rv in built.pymc.free_RVs]
        return cls(
            kind=structure.spec.family,
            observations=record,
            layout=layout,
            description=structure.describe(),
            reported=built.reported,
            parameters=np.nan if structure.latents else sum(free),
            seed=seed,
            fixed=built.fixed,
            assembled=model,
            structure=structure,
        )

    def _source(self, idata: xr.DataTree, group: str, family: Family | Composite) -> Source:
        if self.structure is not None:
            return FormulaSource(self.structure, flatten(idata[group], self.fixed), self.seed)
        if self.graph is not None:
            return self.graph(flatten(idata[group], self.fixed), self.observations.frame)
        stored = self.stored or {}
        values = [stored[f"{group}_{name}"] for name in family.parameters]
        return StoredSource(values, self.observations.frame, stored.get(f"{group}_rate"))

    def read(self, idata: xr.DataTree, group: str = "posterior") -> Posterior:
        """Interpret the posterior group, or the prior group."""
        record, (scheme, spelled) = self.observations, look_up(self.kind)
        family = self.law or spelled
        shape = idata[group].sizes["chain"], idata[group].sizes["draw"]
        posterior = Posterior(scheme, family, record, self._source(idata, group, family), shape)
        if record.latent:
            values = flatten(idata[group], {})[record.name]
            return replace(posterior, latent=values.reshape(-1, len(record.lower)))
        if group == "posterior" and UNADJUSTED in idata.children:
            return replace(posterior, sampled=self._source(idata, UNADJUSTED, family))
        return posterior

    def encode(self, idata: xr.DataTree) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return a JSON record, and the arrays that stand in for a hand-written model's graph."""
        plain = ("kind", "description", "reported", "parameters", "seed", "priors", "fixed")
        record = {name: getattr(self, name) for name in plain} | {"layout": asdict(self.layout)}
        record["observations"] = netcdf.encode_observations(self.observations)
        if self.data_potentials:
            record["data_potentials"] = self.data_potentials
        if self.law is not None:
            record["law"] = self.law.name
        if self.structure is not None:
            record["spec"] = asdict(self.structure.spec)
            return record | {"design": self.structure.fingerprint()}, {}
        arrays: dict[str, np.ndarray] = {}
        for group in (k for k in ("posterior", UNADJUSTED, "prior") if k in idata.children):
            posterior = self.read(idata, group)
            values = posterior.rows().law().values
            named = [*zip(posterior.family.parameters, values, strict=True)]
            named.append(("rate", posterior.source.rate))
            arrays |= {f"{group}_{name}": value for name, value in named if value is not None}
        return record, arrays

    @classmethod
    def decode(cls, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Origin":
        """The inverse of `encode`."""
        record = {key: value for key, value in record.items() if key != "versions"}
        record["saved_priors"] = record.pop("priors")
        observations = netcdf.decode_observations(record.pop("observations"))
        layout = record.pop("layout")
        layout = Layout(**layout | {"dims": tuple(layout["dims"]), "shape": tuple(layout["shape"])})
        if "law" in record:
            record["law"] = law_named(record["law"])
        if "spec" not in record:
            return cls(**record, observations=observations, layout=layout, stored=arrays)
        structure, saved = Structure(Spec(**record.pop("spec")), observations), record.pop("design")
        rebuilt = structure.fingerprint()
        if rebuilt.keys() != saved.keys() or not all(
            np.allclose(rebuilt[k], v, 1e-8, 1e-8 * v[1]) for k, v in saved.items()
        ):
            raise ValueError("its formulas no longer give the columns that were fitted")
        return cls(**record, observations=observations, layout=layout, structure=structure)


def unadjusted(idata: xr.DataTree) -> xr.DataTree:
    """The tree with the sampler's own draws as its posterior."""
    if UNADJUSTED not in idata.children:
        return idata
    tree = idata.drop_nodes(UNADJUSTED)
    tree["posterior"] = idata[UNADJUSTED].to_dataset()
    return tree
