"""From the user's arguments to a `Region`, with every refusal before any sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.families import MAXIMA
from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.model.formula import parse, split
from pymc_extremes.model.spec import ROLES, specify, with_logarithm
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.regions import admission, inputs
from pymc_extremes.regions.network import named_coordinates
from pymc_extremes.regions.structure import Region, RegionSpec

_FEWEST_SITES = 3  # two say nothing of how sites differ
_FEWEST_CLUSTERS = 8  # years from which shared errors can be told
_FEW_NEGATIVE = 0.05  # a share of the values that should not choose the model unannounced


def _check_family(family: str, priors: Mapping[str, Any]) -> float | None:
    """Refuse a law that does not have three parameters, and return the shape if it is fixed."""
    choices = [name for name, law in MAXIMA.items() if law.extra is None]
    if family not in choices:
        error = unknown("family for a region", family, choices)
        raise ValueError(f"{error} For the others, use pe.Model with a group term.")
    law, shape = MAXIMA[family], priors.get(MAXIMA[family].shape_name)
    if not isinstance(shape, Real):
        return None
    if not law.shape_range[0] <= float(shape) <= law.shape_range[1]:
        raise ValueError(f"{law.shape_name} is fixed at {shape}, outside {law.shape_range}.")
    return float(shape)


def _coordinates(formulas: Mapping[str, str], given: Sequence[str] | None) -> list[str]:
    """The columns that the fields, or else the user, place the sites by."""
    calls = [call for side in formulas.values() for call in parse(side).latent]
    named = [list(call.columns) for call in calls if call.kind == "gp"]
    named += [] if given is None else [[given] if isinstance(given, str) else list(given)]
    if len({frozenset(names) for names in named}) > 1:
        raise ValueError(
            "Every gp term, and coordinates=, must name the same columns. For a curve in a "
            "descriptor, use s()."
        )
    return named[0] if named else []


def _clustered(
    record: Observations, cluster: str | None, records: Mapping[Any, Observations]
) -> Observations:
    """The joined record with each gauged value's cluster."""
    if cluster is None:
        return record
    if cluster != "year":
        cells = np.concatenate([own.frame[cluster].to_numpy() for own in records.values()])
        labels = pd.factorize(cells, sort=True)[0].astype(float)
    else:
        labels = np.full(len(record.lower), np.nan) if record.year is None else record.year
    known = labels[record.gauged]
    if np.isnan(known).any() or len(np.unique(known)) < _FEWEST_CLUSTERS:
        why = "Some maxima have no" if np.isnan(known).any() else "The maxima have few values of"
        warn(
            f"{why} {cluster}, so the intervals cannot allow for storms that sites share, and may "
            f"be too narrow. Give each its {cluster}, with {_FEWEST_CLUSTERS} or more in all, or "
            "pass cluster=None if the sites are independent.",
            DataWarning,
        )
        return record
    # As messages will name them.
    labels = np.nan_to_num(labels).astype(int) if cluster == "year" else cells.astype(str)
    return replace(record, cluster=labels, cluster_name=cluster)


def _is_multiplicative(record: Observations, asked: bool | None) -> bool:
    values = record.scale.to_user(record.middle[np.isfinite(record.middle)])
    if record.scale.logarithm:
        return True
    if not (negative := values < 0).any():
        return asked is None or bool(asked)
    where = record.labels[np.isfinite(record.middle)][values.argmin()]
    least = f"{record.name} is {values.min():g} in {where}"
    if asked:
        raise ValueError(
            f"multiplicative=True needs a quantity that cannot be negative, but {least}."
        )
    if asked is None and negative.mean() < _FEW_NEGATIVE:
        warn(
            f"{least}. With {negative.sum():,} of {len(values):,} values negative, the model is "
            "additive, which misjudges flows or rain at sites of unlike size. Correct them, or "
            f"pass missing=[{values.min():g}] if that is a code. If they are real, as for "
            "temperatures, pass multiplicative=False.",
            DataWarning,
        )
    return False


def assemble(
    data: Any,
    formula: str | None,
    sides: Mapping[str, str],
    request: Request,
    priors: Mapping[str, Any],
    *,
    site: str | None,
    sites: Any,
    coordinates: Sequence[str] | None,
    multiplicative: bool | None,
) -> Region:
    """Admit the sites, and lay the formulas over them. `sides` are the scale's and the shape's."""
    fixed_shape, (response, location) = _check_family(request.family, priors), split(formula)
    formulas = specify(request.family, {"location": f"~ {location}", **sides}, None).formulas
    if fixed_shape is not None and formulas[ROLES[2]] != "1":
        raise ValueError("The shape is fixed in priors, so it can have no formula. Drop either.")
    placed = _coordinates(formulas, coordinates)
    used = list(dict.fromkeys([c for side in formulas.values() for c in parse(side).columns]))
    request = with_logarithm(replace(request, response=response), data).inherit(data)
    maxima = inputs.as_maxima(data, request.response, site, [*used, *placed])
    table, site = maxima.table, maxima.site
    sites = None if sites is None else inputs.as_sites(sites, site)
    known = [*(() if sites is None else sites), *table, *pd.DataFrame(request.covariates)]
    known = [name for name in dict.fromkeys(known) if name != maxima.response]
    for name in (name for name in (*used, *placed) if name not in known):
        raise unknown("column", name, known)
    guessed = [] if placed else named_coordinates(known)
    wanted = [k for k in dict.fromkeys([*used, *placed, *guessed, *maxima.dimensions]) if k != site]
    described = inputs.descriptors(maxima, sites, wanted, request.missing)
    for name in (name for name in placed if name not in described):
        raise ValueError(f"{name} places the sites, so it must have one value at each {site}.")
    usable = all(k in described and described[k].dtype.kind in "iuf" for k in guessed)
    placed += guessed if usable and not described[guessed].isna().any(axis=None) else []
    described = described[[k for k in described if k in (*used, *placed, *maxima.dimensions)]]
    inputs.refuse_missing(described, described.index, site, "remove that site's maxima")

    cluster, timed = request.cluster, [k for k in used if k not in (site, *described)]
    own_cluster = [cluster] if cluster and cluster not in ("year", *timed) else []
    request = replace(
        request,
        response=maxima.response,
        columns=[*timed, *own_cluster],
        cluster=None,
        units=request.units or maxima.about.unit(maxima.response),
    )
    records = admission.admit_sites(maxima, request, [k for k in described if k in table])
    if len(records) < _FEWEST_SITES:
        raise ValueError(
            f"A region needs at least {_FEWEST_SITES} sites, but {site} has {len(records)}. Use "
            "pe.fit for each."
        )
    record = _clustered(admission.joined(records, described, site, timed), cluster, records)
    spec = RegionSpec(
        family=request.family,
        formulas=formulas,
        site=site,
        descriptors=list(described),
        coordinates=placed,
        multiplicative=_is_multiplicative(record, multiplicative),
        fixed_shape=fixed_shape,
        dimensions=maxima.dimensions,
        cluster=record.cluster_name,
        ungauged=maxima.masked + (len(described) if sites is None else len(sites)) - len(records),
    )
    label = maxima.about.long_name if maxima.about.extracted else None
    region = Region(spec, replace(record, label=label))
    if any(layer.smoothness for layer in region.layers) and not region.network.extent:
        raise ValueError("All the sites are at one place, so there is no field. Remove gp().")
    return region
