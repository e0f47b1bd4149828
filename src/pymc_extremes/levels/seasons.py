"""Gather rows that differ only in their season into whole years."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.levels import cautions
from pymc_extremes.levels.calendar import Calendar, calendar_of, has_rate
from pymc_extremes.levels.entries import By, Entries, as_names, labelled_rows, one_of_each, settled
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table
from pymc_extremes.records.groups import grouped, matched
from pymc_extremes.records.tables import with_index


def _without_stamps(posterior: Posterior, table: pd.DataFrame, keep: list[str]) -> pd.DataFrame:
    """A table without the columns that merely label each block, as a model's dimension does."""
    many = [k for k in table if table[k].nunique() > posterior.observations.duration]
    for name in (k for k in many if k not in keep and table[k].dtype.kind != "f"):
        try:
            if len(posterior.rows(table.iloc[:1].drop(columns=name))) == 1:
                table = table.drop(columns=name)
        except ValueError:  # the model needs it
            continue
    return table


def _other_names(fitted: pd.DataFrame, parts: list[str], settled_by_parts: set[str]) -> list[str]:
    """The columns that tell the same few classes apart, as an index and its labels do."""
    count = len(grouped(fitted, parts)[0])
    if 3 * count > len(fitted) or any(fitted[k].dtype.kind == "f" for k in parts):
        return []
    labels = (k for k in settled_by_parts if fitted[k].dtype.kind != "f")
    return [name for name in labels if fitted[name].nunique() == count]


def _given_shares(
    posterior: Posterior, calendar: Calendar | None, seasons: pd.DataFrame, counts: np.ndarray
) -> np.ndarray:
    """Each season's share of each entry's year, from how many rows it has there."""
    record, scheme = posterior.observations, posterior.scheme
    shares, names = counts / record.blocks_per_year, " and ".join(seasons)
    known = np.zeros(len(seasons), dtype=bool)
    if calendar is not None and (calendar.repeats or has_rate(scheme)):
        found = matched(seasons, calendar.values, seasons)
        known = found >= 0
        shares[known] = calendar.shares[0, found[known], None] * (counts[known] > 0)
    if known.all():
        return shares
    if has_rate(scheme):
        raise ValueError(
            "No fitted peak belongs to a part of the year that over= names, so its share of "
            "the peaks is unknown. Use a covariate of the model, at its fitted values."
        )
    blocks = record.blocks_per_year * shares.sum(axis=0)
    if (most := blocks.max().round()) > np.ceil(record.blocks_per_year):
        raise ValueError(
            f"The values of {names} in newdata make {most:g} blocks, but a year has "
            f"{record.blocks_per_year:g}. Give the blocks of one year, or label each year in a "
            f"column and name that in by=. Or leave {names} out of newdata, for the fitted years."
        )
    fewest = blocks.min().round()
    if calendar is not None and not calendar.repeats and fewest < int(record.blocks_per_year):
        warn(
            f"The values of {names} in newdata make {fewest:g} of a year's "
            f"{record.blocks_per_year:g} blocks, and the level is of those alone. Give a row for "
            f"each block, or leave {names} out of newdata for the average over the fitted years.",
            ModelWarning,
        )
    return shares


def _chances(posterior: Posterior, calendar: Calendar, shown: pd.DataFrame) -> np.ndarray:
    """The weight of each observed year at each entry: a fitted station has its own years."""
    years, categories = calendar.years, posterior.source.categories
    places = [k for k in shown if k in years and (k in categories or shown[k].dtype.kind == "O")]
    own = matched(years, years, places)[:, None] == matched(shown, years, places)
    own |= ~own.any(axis=0)
    return own / own.sum(axis=0)


def _warn_of_other_count(posterior: Posterior, calendar: Calendar, names: str) -> None:
    if (count := calendar.other_count) is not None:
        warn(
            f"The values of {names} make {count} blocks in each year of the record, but "
            f"blocks_per_year is {posterior.observations.blocks_per_year:g}. The level is of those "
            f"{count} blocks together. If they are the whole year, fit with "
            f"blocks_per_year={count}.",
            ModelWarning,
        )


def _refuse_rates_by_part(each: list[Rows], parts: list[str]) -> None:
    """A part's share is counted from its peaks, so a rate of its own would count twice."""
    first, *others = (rows.law().beside for rows in each)
    if first is not None and not all(np.allclose(first, rate) for rate in others):
        raise ValueError(
            f"The rate varies with {' and '.join(parts)}, but a hand-written model does not say "
            "how long each was observed. Name in rate= the number of peaks in a whole year, or "
            "use pe.fit with a formula for the rate."
        )


@singledispatch
def whole_years(posterior: Posterior, newdata: Any, by: By, over: By) -> Entries:
    """An entry for each set of rows that differ only in the columns `over`."""
    labels, parts = [] if by is None else as_names(by), as_names(over, "over")
    for name in (name for name in parts if name in labels):
        raise ValueError(
            f"{name} is in both by and over. A result is for each, or for all of them."
        )
    record, scheme = posterior.observations, posterior.scheme
    fitted = with_index(record.frame)
    table = None if newdata is None else with_index(as_new_table(newdata))
    given = set() if table is None else set(table)
    left_out = [name for name in parts if name not in given]
    seasonal = [name for name in cautions.seasonal(scheme, record) if name not in labels]
    calendar, own = None, set(parts)
    if set(parts) <= set(fitted) and posterior.source.varies:
        # What a season brings along, such as the sine of its month, is no other year.
        own = set(settled(fitted, parts))
        calendar = calendar_of(scheme, record, parts, seasonal)
    if calendar is not None and not calendar.repeats:
        if left_out and left_out != parts:
            raise ValueError(
                f"newdata gives some of the columns in over, but not {' and '.join(left_out)}. "
                "Give all of them, or none. To hold one at a value all year, leave it out of over."
            )
        # Values that are all different settle every column, so only what moves with them counts.
        if not has_rate(scheme) or record.year is not None:
            own = {*parts, *seasonal, *_other_names(fitted, parts, own)}
        own -= (given - set(parts) if left_out else set()) | set(labels)
        if left_out and len(own) > len(parts):
            parts = [name for name in fitted if name in own]
            calendar = calendar_of(scheme, record, parts, seasonal)
    averaged = calendar is not None and not calendar.repeats and bool(left_out)
    if calendar is not None and averaged:
        if table is None:
            table = _without_stamps(posterior, fitted, [*labels, *parts]).drop(columns=parts)
            table = table.iloc[np.sort(grouped(table, labels or list(table))[0])]
        newdata = table.merge(calendar.values[parts], how="cross")

    rows, frame = labelled_rows(posterior, newdata, [*labels, *parts])
    assert rows.frame is not None
    own = own if calendar is not None else set(settled(frame, parts))
    keys = labels or [name for name in rows.frame if name not in own]
    first = one_of_each(posterior, rows, frame, [*keys, *parts])
    first = first if labels else np.sort(first)
    chosen = frame.iloc[first]
    year = pd.factorize(grouped(chosen, keys)[1])[0]
    examples, season = grouped(chosen, parts)
    places = np.full((len(examples), year.max() + 1), -1)
    places[season, year] = first
    if newdata is None and (places < 0).any():
        # A gap in the record must not leave a year without its wettest season.
        known = _without_stamps(posterior, fitted, [*labels, *own]).drop(columns=own - set(labels))
        known = known.iloc[np.sort(grouped(known, [key for key in keys if key in known])[0])]
        if not len(known.columns):
            known = settled(fitted, parts)
        return whole_years(posterior, known.reset_index(drop=True), by, over)
    if len(examples) > 1 and places.shape[1] == len(first):
        warn(
            f"No two rows differ only in {' and '.join(parts)}, so each is taken as a year with "
            f"that one part. Give the rows of a year the same {' and '.join(keys)}.",
            ModelWarning,
        )
    cautions.warn_of_seasons(scheme, record, [*own, *labels], parts)
    if calendar is not None:
        _warn_of_other_count(posterior, calendar, " and ".join(parts))

    any_row, seasons = places.max(axis=0), chosen.iloc[examples][parts]
    shown = frame.iloc[any_row][keys].reset_index(drop=True)
    years = None
    if calendar is not None and averaged:
        shares = np.ones(places.shape)
        each_year = calendar.shares[:, matched(seasons, calendar.values, parts)]
        years = each_year, _chances(posterior, calendar, shown)
    else:
        group = grouped(frame, [*keys, *parts])[1]
        counts = np.where(places < 0, 0, np.bincount(group)[group[places]])
        shares = _given_shares(posterior, calendar, seasons, counts)
    each = [rows.take(np.where(place < 0, any_row, place), None) for place in places]
    if posterior.observations.exposure is None and has_rate(posterior.scheme):
        _refuse_rates_by_part(each, parts)
    return Entries(
        posterior,
        rows.take(any_row, shown if keys else None),
        tuple(labels),
        tuple(zip(each, shares, strict=True)),
        years,
    )
