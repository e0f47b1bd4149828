"""Admit each site as `pe.fit` admits a record, and join the sites into one record."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import tables
from pymc_extremes.records.admitted.low_values import at_floor
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Finding, Gate
from pymc_extremes.records.gate.codes import without_codes
from pymc_extremes.records.gate.screen import silent
from pymc_extremes.records.wording import listed
from pymc_extremes.regions.inputs import Maxima
from pymc_extremes.schemes import look_up

# What is wrong with a record that stands alone, and is the very reason for pooling it.
_MENDED_BY_POOLING = ("too few values", "very short record")
_BY_SITE = ("historical", "low_outliers")


class _SiteGate(Gate):
    """Keeps its findings, to be told once for all the sites."""

    @property
    def refusal(self) -> Finding | None:
        self.findings[:] = [f for f in self.findings if f.status not in _MENDED_BY_POOLING]
        return super().refusal

    def report(self, strict: bool = False) -> None:
        pass


def _by_site(request: Request, labels: pd.Index, site: str) -> dict[str, Mapping[Any, Any]]:
    """The keywords that were given as a mapping from site to value."""
    given = {name: getattr(request, name) for name in _BY_SITE}
    if given["historical"] is not None and not isinstance(given["historical"], Mapping):
        raise TypeError(
            f"historical says whose history each is, as in {{{labels.tolist()[0]!r}: "
            "pe.Historical(...)}."
        )
    given = {name: value for name, value in given.items() if isinstance(value, Mapping)}
    for name, values in given.items():
        if strangers := [label for label in values if label not in labels]:
            raise ValueError(
                f"{name} names {site} {listed(map(repr, strangers))}, which has no maxima. The "
                f"labels are like {labels.tolist()[0]!r}."
            )
    return given


def _report(found: Mapping[tuple[bool, str], list[tuple[Any, str]]], site: str) -> None:
    """Tell each kind of finding once, with its sites and the first one's details."""
    for (fatal, status), cases in sorted(found.items(), reverse=True):
        labels, (first, message) = listed(label for label, _ in cases), cases[0]
        text = f"At {site} {first}: {message}"
        if len(cases) > 1:
            text += f" The finding {status!r} holds at {len(cases):,} sites: {labels}."
        if fatal:
            raise ValueError(f"{text} Mend or remove such sites.")
        warn(text, DataWarning)


def _plain(
    maxima: Maxima, table: pd.DataFrame, request: Request, rows: Mapping[Any, np.ndarray]
) -> dict[Any, dict[str, Any]]:
    """The fields of the sites that have one exact maximum a year, and nothing for the gate to find.

    A table's worth of steps for each of 10,000 sites would take longer than the fit.
    """
    name, years = maxima.response, tables.named_years(table)
    bounded = request.bounds or {f"{name}_lower", f"{name}_upper"} & set(table)
    if years is None or bounded or request.floor is not None or table[name].dtype.kind not in "iuf":
        return {}
    gate = Gate(maxima.about.codes(request.missing))
    frame = gate.covariates(tables.join(table, request.covariates), request.columns)
    if gate.findings or request.blocks_per_year != 1:
        return {}
    values = without_codes(table[name].to_numpy(dtype=float), gate.missing)
    usable = np.isfinite(values) & (years % 1 == 0) & frame.notna().all(axis=1).to_numpy()
    usable &= values > 0 if request.logarithm else True
    by_length = defaultdict(dict)  # type: ignore[var-annotated]
    for label, own in rows.items():
        if usable[own].all() and (np.diff(years[own]) > 0).all():
            by_length[len(own)][label] = own
    found = {}
    for alike in by_length.values():
        fine = silent(values[np.array(list(alike.values()))], 1, request.sign, gate.missing)
        for label, own in compress(alike.items(), fine):
            oriented, labels = request.scale.orient(values[own]), pd.Index(years[own].astype(int))
            found[label] = {"lower": oriented, "upper": oriented, "year": years[own]}
            found[label] |= {"labels": labels, "frame": frame.iloc[own]}
    return found


def admit_sites(maxima: Maxima, request: Request, constant: list[str]) -> dict[Any, Observations]:
    """Each site's record, by its label. The columns `constant` describe sites and not rows."""
    site, about, scheme = maxima.site, maxima.about, look_up(request.family)[0]
    table, groups = (
        maxima.table.drop(columns=[site, *constant]),
        maxima.table.groupby(site, observed=True),
    )
    labels, rows = groups.size().index, groups.indices
    own, plain = _by_site(request, labels, site), _plain(maxima, table, request, rows)
    records, found, example = {}, defaultdict(list), None
    for label in labels:
        theirs: dict[str, Any] = {name: values.get(label) for name, values in own.items()}
        asked = replace(request, **theirs)
        is_plain = label in plain and all(getattr(asked, name) is None for name in _BY_SITE)
        if is_plain and example is not None:
            records[label] = replace(example, **plain[label])
            continue
        gate = _SiteGate(about.codes(request.missing), about.extracted)
        try:
            record = scheme.admit(table.iloc[rows[label]].reset_index(drop=True), asked, gate)
        except ValueError as error:
            raise ValueError(f"At {site} {label}: {error}") from None
        if gate.refusal or record.gauged.any():
            records[label], example = record, record if is_plain else example
        else:
            gate.findings = [Finding("no values", "It has no values, so it is not fitted.")]
        for finding in gate.findings:
            found[finding.fatal, finding.status].append((label, finding.message))
    _report(found, site)
    return records


def joined(
    records: Mapping[Any, Observations], sites: pd.DataFrame, site: str, timed: list[str]
) -> Observations:
    """The sites' values one after another. Without trends, the frame has a row for each site."""
    each = list(records.values())
    first, counts = each[0], [len(record.lower) for record in each]
    rows = np.arange(len(each)).repeat(counts)

    def along(name: str, absent: Any) -> np.ndarray | None:
        parts = [getattr(record, name) for record in each]
        if all(part is None for part in parts):
            return None
        pairs = zip(parts, counts, strict=True)
        return np.concatenate([np.full(n, absent) if part is None else part for part, n in pairs])

    lower, upper = (np.concatenate([getattr(r, end) for r in each]) for end in ("lower", "upper"))
    scale = first.scale
    if limits := [r.scale.least_positive for r in each if r.scale.least_positive is not None]:
        # A dry year is below the least flow of its own site, whatever the network's least is.
        scale, own = (
            replace(scale, least_positive=min(limits)),
            [r.scale.least_positive or 0 for r in each],
        )
        dry = np.concatenate([at_floor(record) for record in each])
        scale.either(upper, lower)[dry] = scale.orient(np.array(own)[rows][dry])
    frame = sites.loc[list(records)].rename_axis(site).reset_index()
    names = np.repeat(frame[site].astype(str).to_numpy(object), counts)
    labels = names + " " + np.concatenate([r.labels.astype(str).to_numpy(object) for r in each])
    if timed:
        own_rows = pd.concat([record.frame[timed] for record in each], ignore_index=True)
        frame = frame.iloc[rows].reset_index(drop=True).join(own_rows)
    return replace(
        first,
        lower=lower,
        upper=upper,
        labels=pd.Index(labels),
        frame=frame,
        rows=None if timed else rows,
        scale=scale,
        year=along("year", np.nan),
        historical=along("historical", False),
        set_aside=along("set_aside", np.nan),
        low_threshold=None,
    )
