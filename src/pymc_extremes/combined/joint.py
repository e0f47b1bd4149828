"""Several posteriors in the place of one, for all the code that computes levels.

That code asks for `Entries` and then for their `Year`. Here each member lays out its own entries,
with its own seasons, rate and scale, and a `Rule` joins the years.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pymc_extremes.combined.rules import Causes, Rule, Years
from pymc_extremes.levels.entries import By, Entries, as_names, entries
from pymc_extremes.levels.results import as_levels, years_shown
from pymc_extremes.levels.seasons import whole_years
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table
from pymc_extremes.records.tables import with_index
from pymc_extremes.schemes.annual import ByProbability, Year


def _no_one_law(*_: Any) -> NoReturn:
    raise TypeError("Several fits have no one law at a row. Ask one of the members.")


def _columns(member: Posterior) -> set[str]:
    return set(with_index(member.observations.frame)) if member.source.varies else set()


def lead_of(members: Mapping[str, Posterior]) -> str:
    """The member whose record stands for all: that with the most covariates, then the most rows."""

    def rank(name: str) -> tuple[int, int, bool]:
        record = members[name].observations
        columns = 1 + len(record.frame.columns) if members[name].source.varies else 0
        return columns, len(record.lower), record.scale.is_plain

    return max(members, key=rank)


def _unmatched(a: str, b: str) -> ValueError:
    return ValueError(
        f"{a!r} and {b!r} have different rows of covariates, so their levels cannot be paired. "
        'Give newdata with the covariates of both, such as {"year": [2025]}.'
    )


def _merged(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """The covariates of all the members, whose rows must agree."""
    if not frames:
        return None
    (first, merged), *others = frames.items()
    for name, frame in others:
        shared = merged.columns.intersection(frame.columns)
        if len(frame) != len(merged) or (frame[shared].values != merged[shared].values).any():
            raise _unmatched(first, name)
        merged = merged.assign(**{str(k): v.array for k, v in frame.items() if k not in shared})
    return merged


@dataclass(frozen=True, kw_only=True)
class Joint(Posterior):
    """The members and their rule. The scheme, the record and the source are those of the lead."""

    members: Mapping[str, Posterior]
    rule: Rule
    join: Callable[[Years], Year]

    @property
    def shortest_period(self) -> float:
        if isinstance(self.rule, Causes):
            return 1.0
        return max(member.shortest_period for member in self.members.values())

    @classmethod
    def under(cls, rule: Rule, members: Mapping[str, Posterior]) -> "Joint":
        lead = members[lead_of(members)]
        record, records = lead.observations, [member.observations for member in members.values()]
        record = replace(record, units=next((r.units for r in records if r.units), None))
        if len(names := dict.fromkeys(r.name for r in records)) > 1 and isinstance(rule, Causes):
            word = record.scale.either("largest", "smallest")
            record = replace(record, label=f"{word} of {' and '.join(names)}")
        shared = lead.scheme, lead.family, record, lead.source
        return cls(*shared, rule.shape, members=members, rule=rule, join=rule.whole)

    def only(self, k: int) -> "Joint":
        """One member, at the same entries as the whole."""
        return replace(self, shape=self.rule.part_shape(k), join=partial(self.rule.part, k))

    def rows(self, newdata: Any = None) -> Rows:
        """The covariates alone."""
        frames = {k: v.rows(newdata).frame for k, v in self.members.items() if v.source.varies}
        frame = _merged({k: frame for k, frame in frames.items() if frame is not None})
        return Rows(frame, self.family, _no_one_law)

    annual = at_draws = observed_laws = _no_one_law  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class JointEntries(Entries):
    """Entries at which every member has a year."""

    posterior: Joint
    member: Callable[[int, slice], Year]
    lead: Entries

    def of_one_fit(self) -> Entries:
        return self.lead.of_one_fit()

    def annual(self, piece: slice) -> Year:
        return self.posterior.join(lambda k: self.member(k, piece))


def _keys(shown: Entries, names: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([shown.labels[name] for name in names])


def _places(lead: Entries, own: Entries) -> np.ndarray | None:
    """Which of a member's entries each of the lead's is, or None if they cannot be matched."""
    if not (names := list(own.labels)) or not set(names) <= set(lead.labels):
        return None
    mine, wanted = _keys(own, names), _keys(lead, names)
    if mine.equals(wanted):
        return np.arange(len(lead))
    places = mine.get_indexer(wanted) if own.by else np.array([-1])
    return places if (places >= 0).all() else None


def _asked_of_each(
    joint: Joint, newdata: Any, keywords: Mapping[str, By]
) -> dict[str, dict[str, By]]:
    """Of the names in by and over, those that each member with covariates knows."""
    given = set() if newdata is None else set(with_index(as_new_table(newdata)))
    columns = {name: _columns(member) for name, member in joint.members.items()}
    known = set().union(*columns.values())
    asked: dict[str, dict[str, By]] = {k: {} for k, v in joint.members.items() if v.source.varies}
    for keyword, value in keywords.items():
        names = [] if value is None else as_names(value, keyword)
        for member, own in columns.items():
            lacking = [name for name in names if name in known - own]
            if keyword == "over" and (chosen := [name for name in lacking if name in given]):
                raise ValueError(
                    f"{member!r} has no {chosen[0]}, so it cannot speak of chosen parts of a year. "
                    f"Leave {chosen[0]} out of newdata, for the whole year."
                )
            if member in asked:
                kept = [name for name in names if name not in lacking or name in given]
                asked[member][keyword] = kept or None
    return asked


def _joined(
    lay_out: Callable[..., Entries], joint: Joint, newdata: Any, **keywords: By
) -> JointEntries:
    """Let each member lay out its entries, and pair them by their labels."""
    names, members = list(joint.members), joint.members
    # With no covariate anywhere, the first member says what is wrong with by or over.
    asked = _asked_of_each(joint, newdata, keywords) or {names[0]: keywords}

    @cache
    def own(name: str) -> Entries:
        return lay_out(members[name], newdata if name in asked else None, **asked.get(name, {}))

    first = max(asked, key=lambda name: (len(own(name).labels), len(own(name))))
    lead, places, frames = own(first), {}, {}
    for name in [first, *(name for name in asked if name != first)]:
        if (frame := own(name).rows.frame) is not None:
            if (found := _places(lead, own(name))) is None:
                raise _unmatched(first, name)
            places[name], frames[name] = found, frame.iloc[found]

    def member(k: int, piece: slice) -> Year:
        rows: Any = places[names[k]][piece] if names[k] in places else slice(0, 1)
        year = own(names[k]).annual(rows)
        # A period is the mean time between peaks only if it is so for every member.
        alike = members[names[k]].shortest_period == joint.shortest_period
        return year if alike else ByProbability(year)

    rows = Rows(_merged(frames), joint.family, _no_one_law)
    return JointEntries(posterior=joint, rows=rows, by=lead.by, member=member, lead=lead)


@entries.register
def _entries(joint: Joint, newdata: Any = None, by: By = None) -> Entries:
    return _joined(entries, joint, newdata, by=by)


@whole_years.register
@years_shown.register
def _years_shown(joint: Joint, newdata: Any, by: By = None, over: By = None) -> Entries:
    return _joined(years_shown, joint, newdata, by=by, over=over)


@as_levels.register
def _as_levels(joint: Joint, levels: Any) -> np.ndarray:
    members = list(joint.members.values())
    for k in joint.rule.consulted:
        levels = as_levels(members[k], levels)
    return levels
