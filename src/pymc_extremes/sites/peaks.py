"""The peaks of many sites, each of which is admitted and read as `pe.fit` would."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.batch.draws import Drawn, Plan, draw_records
from pymc_extremes.levels.cautions import extrapolations
from pymc_extremes.levels.results import years_shown
from pymc_extremes.levels.short import known_interval
from pymc_extremes.messages import ExtremesWarning, ModelWarning, warn
from pymc_extremes.model.spec import Spec
from pymc_extremes.model.structure import Structure
from pymc_extremes.numerics import interval
from pymc_extremes.posterior.draws import as_new_table
from pymc_extremes.records import Peaks
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.tables import with_index
from pymc_extremes.records.wording import counted, in_words
from pymc_extremes.schemes import look_up
from pymc_extremes.sites.covariates import AT
from pymc_extremes.sites.spreading import spread
from pymc_extremes.sites.worker import SiteGate

_SITES_WORTH_A_WORKER = 50  # starting a process costs about as much as so many of these sites
_AT_ONCE = 32
_EMPTY = {"status": "masked", "sampler": "none", "n": 0}


@dataclass(frozen=True)
class PeaksJob:
    """All that a process needs to fit any of the sites."""

    spec: Spec
    request: Request
    priors: Mapping[str, Any]
    at: pd.DataFrame | None
    periods: np.ndarray
    prob: float
    seed: int
    plan: Plan
    keep_draws: bool


@dataclass
class _Site:
    """One site's peaks, and what becomes of them."""

    number: int  # its place among all the sites
    peaks: Peaks
    values: dict[str, Any] = field(default_factory=lambda: dict(_EMPTY))
    at: dict[str, Any] = field(default_factory=dict)  # if the user gave no newdata
    said: list[str] = field(default_factory=list)
    error: Exception | None = None


def shared_rows(newdata: Any) -> pd.DataFrame:
    """`newdata` as one table for all sites."""
    columns = newdata.values() if isinstance(newdata, Mapping) else ()
    if any(isinstance(values, xr.DataArray) and values.ndim for values in columns):
        raise ValueError(
            "For peaks, newdata is the same at every site. Give numbers or lists, not a DataArray."
        )
    return with_index(as_new_table(newdata)).reset_index(drop=True)


def _each_site(peaks: Peaks) -> Iterator[tuple[tuple[Any, ...], Peaks]]:
    """What extracting each site alone would have given."""
    sites, cut = list(peaks.sites), peaks.threshold
    rows = {label: own for label, own in peaks.table.groupby(sites, observed=True)}
    cuts: dict[Any, Any] = {}
    if isinstance(cut, pd.Series) and set(sites) <= set(cut.index.names):
        for label, own in cut.groupby(sites, observed=True):
            cuts[label] = own.droplevel(sites) if own.index.nlevels > len(sites) else own.item()
    for label, time in peaks.exposure.groupby(sites, sort=False, observed=True):
        alone = replace(
            peaks,
            table=rows.get(label, peaks.table[:0]).drop(columns=sites),
            threshold=cuts.get(label, cut),
            years_observed=float(time["years"].sum()),
            exposure=time.drop(columns=sites),
            sites=(),
            _watches={(): peaks._watches[label]} if label in peaks._watches else {},
            _coords={},
        )
        yield label, alone


def _admitted(site: _Site, job: PeaksJob) -> Structure | None:
    gate, peaks = SiteGate(None, True), site.peaks
    site.values |= {"n": len(peaks.table), "years_observed": peaks.years_observed}
    site.values["threshold"] = np.nan if np.ndim(peaks.threshold) else peaks.threshold
    if not len(peaks.table):
        site.values["status"] = "too few values"
        return None
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as said:
        try:
            record = look_up(job.spec.family)[0].admit(peaks, job.request, gate)
            structure = Structure(job.spec, record)
        except (TypeError, ValueError) as error:
            site.values["status"] = gate.status if gate.refusal else "unusable covariates"
            site.error = None if gate.refusal else error
            return None
    site.said += [str(w.message) for w in said if issubclass(w.category, ExtremesWarning)]
    site.values["status"] = "doubtful model" if site.said and gate.status == "ok" else gate.status
    return structure


def _last_row(structure: Structure) -> dict[str, Any]:
    """The last value of each covariate that does not just tell the time of year."""
    record, time = structure.observations, structure.observations.exposure
    assert time is not None
    names = [name for name in structure.columns if name not in time.seasonal]
    return {k: (time.frame if k in time.frame else record.frame)[k].iloc[-1] for k in names}


def _summarise(site: _Site, drawn: Drawn, job: PeaksJob) -> None:
    assert drawn.variables is not None
    posterior, values, structure = drawn.posterior, site.values, drawn.model.structure
    site.at = _last_row(structure) if job.at is None else {}
    at = pd.DataFrame([site.at]) if site.at else job.at
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as said:
        shown = years_shown(posterior, at)
    site.said += [str(w.message) for w in said if issubclass(w.category, ExtremesWarning)]
    count, sign = 1 if at is None else len(at), posterior.observations.sign
    if len(shown) not in (1, count):
        raise ValueError("fit_sites gives one level for each row of newdata. Remove the repeats.")
    levels = np.empty((len(job.periods), count, posterior.size))
    bands, predictive = np.empty((*levels.shape[:2], 3)), np.empty(levels.shape[:2])
    for j in range(count):
        year = shown.annual(slice(j % len(shown), j % len(shown) + 1))
        for i, period in enumerate(job.periods):
            own = np.broadcast_to(year.level(period), (posterior.size, 1))
            levels[i, j], bands[i, j] = sign * own[:, 0], known_interval(own, sign, job.prob)[:, 0]
            predictive[i, j] = sign * year.predictive_level(period, own).item()
    squeezed = (slice(None), 0) if count == 1 else ()
    values |= {"return_level": bands[squeezed], "predictive_level": predictive[squeezed]}
    draws = {name: drawn.variables[name] for name in drawn.model.like.reported}
    values |= {name: interval(own[:, None], job.prob)[:, 0] for name, own in draws.items()}
    for name, own in (draws | {"return_level": levels[squeezed]}).items() if job.keep_draws else ():
        values[f"{name}_draws"] = own.reshape(*own.shape[:-1], job.plan.chains, -1)
    fitted, labels = posterior.observations.frame, structure.categories()
    faults = {
        "poor convergence": not drawn.sound,
        values["status"]: values["status"] != "ok",
        "short of the threshold": np.isnan(bands).any(),
        "extrapolated": at is not None and any(extrapolations(fitted, at, labels)),
    }
    values["status"] = next((status for status, found in faults.items() if found), "ok")


def _fit_piece(sites: Sequence[_Site], job: PeaksJob) -> Sequence[_Site]:
    admitted = [(site, own) for site in sites if (own := _admitted(site, job)) is not None]
    seeds = [[job.seed, site.number] for site, _ in admitted]
    each = draw_records([own for _, own in admitted], job.priors, seeds, **vars(job.plan))
    for (site, _), drawn in zip(admitted, each, strict=True):
        site.values |= {"sampler": drawn.sampler, "ess": drawn.ess, "r_hat": drawn.r_hat}
        if drawn.variables is None:
            site.values["status"] = "failed"
            continue
        try:
            _summarise(site, drawn, job)
        except ValueError as error:
            site.values["status"], site.error = "unusable covariates", error
    return sites


def _relay(sites: Sequence[_Site], labels: Sequence[str]) -> None:
    """Say once what the sites' fits have said, whatever its numbers were."""
    kinds = defaultdict(list)
    for site, label in zip(sites, labels, strict=True):
        for message in dict.fromkeys(site.said):
            kinds[re.sub(r"-?\d[\d.e-]*", "", message)].append((label, message))
    for found in kinds.values():
        label, message = found[0]
        warn(f"At {counted(len(found), 'site')}, such as {label}: {message}", ModelWarning)


def _labelled(sites: Sequence[_Site], places: Mapping[str, pd.Index], job: PeaksJob) -> xr.Dataset:
    shape, several = tuple(map(len, places.values())), job.at is not None and len(job.at) > 1

    def gathered(parts: list[Mapping[str, Any]], name: str, fill: Any) -> np.ndarray:
        found = {
            site.number: own[name] for site, own in zip(sites, parts, strict=True) if name in own
        }
        own = np.array(list(found.values()))
        kind = "U24" if isinstance(fill, str) else object if own.dtype.kind == "U" else type(fill)
        whole = np.full((np.prod(shape), *own.shape[1:]), fill, kind)
        whole[list(found)] = own
        return whole.reshape(*shape, *own.shape[1:])

    result = xr.Dataset(coords={"period": job.periods, "stat": ["median", "lower", "upper"]})
    for name in dict.fromkeys(name for site in sites for name in site.values):
        values = gathered([site.values for site in sites], name, _EMPTY.get(name, np.nan))
        is_level = name.startswith(("return_level", "predictive_level"))
        dims = [*places, *["period", *[AT] * several] * is_level]
        dims += ["chain", "draw"] if name.endswith("_draws") else ["stat"]
        result[name] = dims[: values.ndim], values
        if sites[0].peaks.units and (is_level or name == "threshold"):
            result[name].attrs["units"] = sites[0].peaks.units
    for name in dict.fromkeys(name for site in sites for name in site.at):
        result.coords[name] = list(places), gathered([site.at for site in sites], name, np.nan)
    if job.at is not None:
        rows = {str(name): values.to_numpy() for name, values in job.at.items()}
        rows[AT] = next(iter(rows.values())) if len(rows) == 1 else np.arange(len(job.at))
        result.coords.update({k: (AT, v) if several else v[0] for k, v in rows.items()})
    if job.keep_draws:
        result.coords.update({"chain": range(job.plan.chains), "draw": range(job.plan.draws)})
    return result.assign_attrs(family=job.spec.family, prob=job.prob, random_seed=job.seed)


def fit_peaks(peaks: Peaks, job: PeaksJob, workers: int | None, progressbar: bool) -> xr.Dataset:
    """Each site's levels and parameters, on the axes of the sites."""
    if not peaks.sites:
        raise ValueError(
            "These are the peaks of one series: pass them to pe.fit. For several, give "
            "pe.peaks_over_threshold a grid, or a table with site=."
        )
    places = {
        name: pd.Index(peaks._coords[name] if peaks._coords else peaks.exposure[name].unique())
        for name in peaks.sites
    }
    sites, labels = [], []
    for label, alone in _each_site(peaks):
        place = [index.get_loc(own) for index, own in zip(places.values(), label, strict=True)]
        sites.append(_Site(int(np.ravel_multi_index(place, [*map(len, places.values())])), alone))
        labels.append(in_words(zip(places, label, strict=True)))
    options: dict[str, Any] = {"worth_a_worker": _SITES_WORTH_A_WORKER, "most": _AT_ONCE}
    for piece, done in spread(
        _fit_piece, sites.__getitem__, len(sites), job, workers, progressbar, **options
    ):
        sites[piece] = done
    if not any("return_level" in site.values for site in sites):
        # The fault is then in the request, and not in one site's data.
        raise next((site.error for site in sites if site.error), None) or ValueError(
            f"No site could be fitted; the first has the status {sites[0].values['status']!r}. "
            "Fit it with pe.fit to see why, or use a milder threshold."
        )
    _relay(sites, labels)
    return _labelled(sites, places, job).assign_coords({**places, **peaks._coords})
