"""Whether some records can be those of independent causes, and how often each cause acts."""

from collections.abc import Mapping
from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd

from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.plots.data.positions import FEWEST_DRAWS
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import tail_probabilities
from pymc_extremes.records.admitted.observations import Observations

_FEWEST_PAIRS = 10  # below which a rank correlation says nothing
_FALSE_ALARMS = 0.01  # for all the pairs of causes together
_COINCIDENCE = 1e-4  # the chance below which equal values are the same floods
_NEARLY_ALL = 0.8  # of the years; a gauge seldom misses more


def check_alike(members: Mapping[str, Posterior]) -> None:
    """Refuse fits that are not of one quantity."""
    records = {name: member.observations for name, member in members.items()}
    for (a, first), (b, second) in combinations(records.items(), 2):
        if first.sign != second.sign:
            raise ValueError(f"One of {a!r} and {b!r} is of maxima, and the other of minima.")
        if first.units and second.units and first.units != second.units:
            raise ValueError(
                f"{a!r} is in {first.units} and {b!r} in {second.units}. Fit both in the same "
                "units, and spell them alike in units=."
            )


def _years(record: Observations) -> np.ndarray:
    """The distinct years that have a value; none if the record does not say."""
    return np.empty(0) if record.year is None else np.unique(record.year[~np.isnan(record.year)])


def shares_of_years(
    members: Mapping[str, Posterior],
    shares: Mapping[str, float] | None,
    years_observed: Mapping[str, float] | None,
) -> list[float | list[float]]:
    """Each cause's share of the years: a number, or the parameters of its Beta posterior."""
    found: dict[str, float | list[float]] = {}
    for keyword, given in (("shares", shares), ("years_observed", years_observed)):
        if not isinstance(given, Mapping | None):
            raise TypeError(f"{keyword} maps a cause's name to a number, as in {{'rain': ...}}.")
        for name, value in (given or {}).items():
            if name not in members:
                raise unknown(f"cause in {keyword}", name, members)
            if name in found:
                raise ValueError(f"{name!r} is in both shares and years_observed. Give one.")
            if not members[name].scheme.has_blocks:
                raise ValueError(
                    f"{name!r} is a fit to peaks, whose rate already counts the years without "
                    f"one. Leave it out of {keyword}."
                )
            acted = members[name].observations.duration
            least, most = (0, 1) if keyword == "shares" else (acted, np.inf)
            if not (isinstance(value, Real) and least <= value <= most and 0 < value < np.inf):
                needed = "above 0 and at most 1" if keyword == "shares" else f"at least {acted:g}"
                raise ValueError(f"{keyword} of {name!r} is {value!r}, but must be {needed}.")
            # Jeffreys's prior, for the years in which it acted and those in which it did not.
            beta = [float(acted) + 0.5, float(value - acted) + 0.5]
            found[name] = float(value) if keyword == "shares" else beta
    maxima = {name: m.observations for name, m in members.items() if m.scheme.has_blocks}
    _check_not_split(maxima, stated=set(maxima) <= set(found))
    for name in (name for name in maxima if name not in found):
        _warn_if_absent(name, members)
    return [found.get(name, 1.0) for name in members]


def _check_not_split(maxima: Mapping[str, Observations], stated: bool) -> None:
    """Annual maxima that were sorted by their cause leave each cause only the years that it won."""
    years = [_years(record) for record in maxima.values()]
    if len(years) < 2 or not all(map(len, years)):
        return
    every = np.concatenate(years)
    interleaved = max(own[0] for own in years) < min(own[-1] for own in years)
    disjoint = len(np.unique(every)) == len(every)
    if not (interleaved and disjoint and len(every) >= _NEARLY_ALL * (np.ptp(every) + 1)):
        return
    message = (
        f"{' and '.join(map(repr, maxima))} share no year, so they look like one series of annual "
        "maxima split by cause. Such parts are not independent, and their product is wrong. Fit "
        "each cause to all the years: where another cause won, leave the value empty and put that "
        "year's maximum in a column <response>_upper."
    )
    if not stated:
        raise ValueError(message)
    warn(message, ModelWarning)


def _warn_if_absent(name: str, members: Mapping[str, Posterior]) -> None:
    record = members[name].observations
    if len(own := _years(record)):
        acted, watched = len(own), own[-1] - own[0] + 1
    else:
        acted = round(record.duration)
        watched = max(member.observations.duration for member in members.values())
    if acted < _NEARLY_ALL * watched:
        warn(
            f"{name!r} has values for only {acted} of {watched:.0f} years, but is taken to act "
            f"every year. If it did not act in the others, pass years_observed={{{name!r}: "
            f"{watched:.0f}}}. If they went unrecorded, pass shares={{{name!r}: 1}}.",
            ModelWarning,
        )


def _by_year(member: Posterior, values: np.ndarray, dated: bool) -> pd.Series:
    """The largest value of each year, or of each label."""
    record = member.observations
    keys = np.asarray(record.year if dated else record.labels.to_flat_index())
    return pd.Series(values).groupby(keys).max().dropna()


def _rarity(member: Posterior) -> np.ndarray:
    """What ranks the exact values. A trend that the model explains is no dependence."""
    record = member.observations
    if not member.source.varies:
        return record.largest
    below = tail_probabilities(member.thinned(FEWEST_DRAWS))[0]
    return np.where(record.exact, np.median(below, axis=0), np.nan)


def _pairing(members: list[Posterior]) -> bool | None:
    """Whether the records are paired by year or else row by row; None if by neither."""
    records = [member.observations for member in members]
    if all(record.year is not None for record in records):
        return True
    alike = all(record.labels.equals(records[0].labels) for record in records)
    return False if alike and all(member.scheme.has_blocks for member in members) else None


def _shared_floods(members: list[Posterior], dated: bool) -> int:
    """The number of years in which two records have one value, or 0 if rounding explains it."""
    from scipy.stats import poisson

    own = [_by_year(member, member.observations.largest, dated) for member in members]
    first, second = pd.concat(own, axis=1).dropna().to_numpy().T
    if not (count := int(np.sum(first == second))):
        return 0
    # Pairs of different years show how often values agree by chance. One more keeps that above 0.
    by_chance = (np.sum(first[:, None] == second) - count + 1) / max(len(first) - 1, 1)
    return count if count > 2 and poisson.sf(count - 1, by_chance) < _COINCIDENCE else 0


def independence(members: Mapping[str, Posterior]) -> tuple[list[str], list[str]]:
    """What each pair of records says of its independence, and the findings against it."""
    from scipy.stats import spearmanr

    notes, doubts, pairs = [], [], list(combinations(members, 2))
    rarity = {name: _rarity(member) for name, member in members.items()}
    for pair in pairs:
        names, both = " and ".join(map(repr, pair)), pd.DataFrame()
        if (dated := _pairing([members[name] for name in pair])) is not None:
            if count := _shared_floods([members[name] for name in pair], dated):
                doubts.append(
                    f"{names} have the same value in {count} {'years' if dated else 'rows'}, so "
                    "those floods count twice and levels are too extreme. Fit each cause to its "
                    "own floods alone: a record of the whole year already holds every cause."
                )
                continue
            own = [_by_year(members[name], rarity[name], dated) for name in pair]
            both = pd.concat(own, axis=1).dropna()
        if len(both) < _FEWEST_PAIRS or (both.nunique() < 2).any():
            notes.append(f"Independence of {names} is untested: too few years are known for both.")
            continue
        correlation, p_value = spearmanr(both)
        found = (
            f"their rank correlation is {correlation:.2f} over {len(both)} "
            f"{'years' if dated else 'rows, paired in order'} (p = {p_value:.2g})"
        )
        if p_value >= _FALSE_ALARMS / len(pairs):
            notes.append(f"No sign that {names} depend on each other: {found}.")
            continue
        doubts.append(
            f"{names} are not independent: {found}. Levels are then too "
            f"{'extreme' if correlation > 0 else 'mild'}, mainly at short periods. Compare them "
            "with a fit to the yearly maxima of all causes, or give each fit the covariate that "
            "drives both."
        )
    return notes, doubts


def yearly_maxima(members: Mapping[str, Posterior]) -> pd.Series:
    """The largest of all causes in the years that each has; empty unless every year is plain."""
    fits = list(members.values())
    plain = all(fit.scheme.has_blocks and not fit.source.varies for fit in fits)
    if not plain or (dated := _pairing(fits)) is None:
        return pd.Series(dtype=float)

    def largest(end: str) -> pd.Series:
        own = []
        for fit in fits:
            bound = getattr(fit.observations, end)
            own.append(_by_year(fit, bound.reshape(len(bound), -1)[:, 0], dated))
        return pd.concat(own, axis=1).dropna().max(axis=1)

    # A censored value does no harm where another cause is known to have passed it.
    least, most = largest("lower"), largest("upper")
    return most if least.equals(most) else pd.Series(dtype=float)
