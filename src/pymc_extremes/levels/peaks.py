"""Whole years of peaks whose rate or threshold changes within the year."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.levels import cautions
from pymc_extremes.levels.entries import By, Entries, as_names, note_extrapolation, settled
from pymc_extremes.levels.seasons import whole_years
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table, slices
from pymc_extremes.records.groups import grouped, matched
from pymc_extremes.records.tables import with_index
from pymc_extremes.records.time.watch import TIME_OF_YEAR, season_of

# Four years of days. A covariate such as the tide has far more values, and is then thinned.
_MOST_PARTS, _KEPT_PARTS, _PILOT_DRAWS = 1500, 1000, 20


def _given(newdata: Any) -> set[str]:
    return set() if newdata is None else set(with_index(as_new_table(newdata)))


def left_to_the_year(posterior: Posterior, newdata: Any, by: By = None) -> list[str]:
    """The times of year that the user has not chosen, so that a level is of all of them."""
    if (time := posterior.observations.exposure) is None:
        return []
    chosen = _given(newdata) | set([] if by is None else as_names(by))
    return [name for name in time.seasonal if name not in chosen]


def timed(posterior: Posterior) -> set[str]:
    """The covariates of the rate and of the threshold, as far as they are known at all times."""
    time, thresholds = posterior.observations.exposure, posterior.observations.thresholds
    if time is None:
        return set()
    return {*time.cells, *(thresholds.columns if thresholds else ())} & set(time.frame)


def _fitted(posterior: Posterior, names: Collection[str], of_peaks: bool = False) -> pd.DataFrame:
    """The observed time if it knows some columns, or else the peaks, with a ``_share`` each."""
    record, time = posterior.observations, posterior.observations.exposure
    assert time is not None

    def dated(rows: pd.DataFrame, months: np.ndarray | None) -> pd.DataFrame:
        known = {} if months is None else {"month": months, "season": season_of(months)}
        return rows.assign(**{k: v for k, v in known.items() if k in {*names} - {*record.frame}})

    stretches = dated(time.frame, time.month)
    if set(names) <= set(stretches) and not of_peaks:
        return stretches.assign(_share=time.share)[time.gauged]
    peaks = dated(record.frame.iloc[record.rows_of(slice(None))], time.month_of_peak)
    return peaks.assign(_share=1.0 if time.worth is None else time.worth)[record.gauged]


def _borrowed(posterior: Posterior, newdata: Any, is_summed: bool) -> list[str]:
    """The word by which `newdata` picks a part of the year, if the model has only other words."""
    record, time, given = posterior.observations, posterior.observations.exposure, _given(newdata)
    assert time is not None
    words: list[str] = [name for name in ("day_of_year", "month", "season") if name in given]
    if not words or time.month is None or given & {*time.seasonal, *TIME_OF_YEAR} & {*record.frame}:
        return []
    if not is_summed:
        if time.seasonal:
            warn(
                f"The model has no {words[0]}, so the result is of the whole year. For a part of "
                'it, give its months in newdata and pass over="month".',
                ModelWarning,
            )
        return []
    if words[0] == "day_of_year":
        raise ValueError(
            "The model has no day_of_year, so it cannot tell days apart. Give the part of the "
            "year by month or by season in newdata."
        )
    return words[:1]


def _years(posterior: Posterior, newdata: Any, labels: list[str], parts: list[str]) -> pd.DataFrame:
    """Rows with all that does not change within a year, and the entry that each belongs to."""
    record = posterior.observations
    assert record.exposure is not None
    lasting = list(dict.fromkeys([*labels, *(name for name in record.frame if name not in parts)]))
    if newdata is None:
        fitted = _fitted(posterior, lasting)
        for name in (name for name in labels if name not in fitted):
            raise unknown("name in by", name, fitted.columns.drop("_share"))
        table = fitted.iloc[grouped(fitted, lasting)[0]][lasting].reset_index(drop=True)
    else:
        table = with_index(as_new_table(newdata))
        if lacking := [name for name in labels if name not in table]:
            fitted = _fitted(posterior, lacking).drop(columns="_share")
            for name in (name for name in lacking if name not in fitted):
                raise unknown("name in by", name, [*fitted, *table])
            known = settled(fitted, lacking)
            brought = [name for name in known if name in lasting and name not in table]
            table = table.merge(known[brought], how="cross")
        for name in (name for name in lasting if name not in table):
            raise ValueError(f"newdata has no {name}. It needs: {', '.join(lasting)}.")
    if not labels and not set(parts) & set(table):
        return table.assign(_entry=np.arange(len(table)))
    first, entry = grouped(table, lasting)
    if labels and len(grouped(table, labels)[0]) < len(first):
        causes = [name for name in lasting if name not in settled(table, labels)]
        raise ValueError(
            f"The parameters still vary within each {' and '.join(labels)}, with "
            f"{' and '.join(causes)}. Hold that at one value in newdata, or add it to by."
        )
    table = table.assign(_entry=entry if labels else pd.factorize(entry)[0])
    return table.iloc[np.sort(grouped(table, ["_entry", *table.columns.intersection(parts)])[0])]


def _thinned(posterior: Posterior, rows: pd.DataFrame) -> pd.DataFrame:
    """One part for each stratum of parts that are about as severe; the severest have their own."""
    pilot = posterior.at_draws(np.arange(_PILOT_DRAWS) * posterior.size // _PILOT_DRAWS)
    laws, severity = pilot.rows(rows), np.empty(len(rows))
    for piece in slices(len(rows), _PILOT_DRAWS):
        year = pilot.annual(laws.law(piece))
        severity[piece] = np.fmax(year.level_staying_below(-0.01), year.lowest).mean(axis=0)
    rows = rows.iloc[np.lexsort([-severity, rows["_entry"]])]
    by_entry = rows.groupby("_entry")
    rank = by_entry.cumcount() / by_entry["_share"].transform("size")
    strata = rows.groupby(
        [rows["_entry"].to_numpy(), (_KEPT_PARTS * rank**0.5).astype(int).to_numpy()]
    )
    middle = strata.cumcount() == strata["_share"].transform("size") // 2
    return rows.assign(_share=strata["_share"].transform("sum"))[middle.to_numpy()]


def _in_parts(posterior: Posterior, years: pd.DataFrame, parts: list[str]) -> pd.DataFrame:
    """The row of each part of each entry's year, with its share of that year."""
    time = posterior.observations.exposure
    assert time is not None
    fitted = _fitted(posterior, parts, of_peaks=bool(parts) and not set(parts) & timed(posterior))
    given = [name for name in parts if name in years]
    # A site's year is made of its own values, unless they are the same everywhere.
    sites = [name for name in time.sites if name in years and name in fitted and name not in parts]
    sites = [] if set(parts) <= set(TIME_OF_YEAR) else sites
    first, part = grouped(fitted, [*sites, *parts])
    table = fitted.iloc[first][[*sites, *parts]].assign(_share=np.bincount(part, fitted["_share"]))
    place = grouped(table, [*sites, *(name for name in time.sites if name in parts)])[1]
    table["_share"] /= np.bincount(place, table["_share"])[place]
    keys = [*sites, *given]
    found = matched(years, table, keys)
    if (found < 0).any() and set(given) <= set(TIME_OF_YEAR):
        # Where the peaks make up the year, a day that was watched and had none adds nothing.
        watched = _fitted(posterior, keys)
        kept = (found >= 0) | (matched(years, watched, keys) < 0)
        if years["_entry"][kept].nunique() < years["_entry"].nunique():
            raise ValueError(
                "No peak fell in that part of the year, so its share of them is unknown. Take a "
                "longer part, or let the rate follow the season."
            )
        years, found = years[kept], found[kept]
    if (found < 0).any():
        raise ValueError(
            f"newdata has a value of {' and '.join(keys)} that was never observed, so its share "
            "of the year is unknown. Use fitted values, or leave what over= names out of newdata."
        )
    table = table.assign(_key=matched(table, table, keys)).drop(columns=keys)
    rows = years.assign(_key=found).merge(table, on="_key")
    is_many = len(rows) > _MOST_PARTS * (years["_entry"].max() + 1)
    return _thinned(posterior, rows) if is_many else rows


def _entries(posterior: Posterior, table: pd.DataFrame) -> tuple[Rows, np.ndarray, np.ndarray]:
    """The law at each row; and the row and the share of each part, as (part, entry)."""
    entry, part = table["_entry"].to_numpy(), table.groupby("_entry").cumcount().to_numpy()
    places = np.tile(np.unique(entry, return_index=True)[1], (part.max() + 1, 1))
    shares = np.zeros(places.shape)
    places[part, entry], shares[part, entry] = np.arange(len(table)), table["_share"]
    return posterior.rows(table), places, shares


def _at_mean_rate(
    posterior: Posterior, rows: Rows, table: pd.DataFrame, years: pd.DataFrame, parts: list[str]
) -> Rows:
    """Give each row its year's mean rate, since its share is one of the peaks and not of time."""
    of_time = [name for name in parts if name in timed(posterior)]
    filled = {name: table[name].iloc[0] for name in parts if name not in of_time}
    each = years.drop_duplicates("_entry").drop(columns=parts, errors="ignore").assign(**filled)
    laws, places, shares = _entries(posterior, _in_parts(posterior, each, of_time))
    pairs = zip(places, shares, strict=True)
    mean = np.asarray(sum(share * laws.law(place).beside for place, share in pairs))
    entry = table["_entry"].to_numpy()
    return replace(rows, selector=lambda some: (*rows.selector(some)[:-1], mean[:, entry[some]]))


def years_of_peaks(posterior: Posterior, newdata: Any, by: By, over: By) -> Entries | None:
    """Whole years, or None if no part of the year is left open."""
    record, labels = posterior.observations, [] if by is None else as_names(by)
    time = record.exposure
    assert time is not None
    named = [] if over is None else as_names(over, "over")
    for name in (name for name in named if name in labels):
        raise ValueError(
            f"{name} is in both by and over. A result is for each, or for all of them."
        )
    # Any word for the time of year stands for all that the model has.
    words = [name for name in named if name in TIME_OF_YEAR and time.month is not None]
    parts = [name for name in named if name not in words or name in record.frame]
    if is_summed := bool(words or set(parts) & set(time.seasonal)):
        parts += [name for name in time.seasonal if name not in labels]
    borrowed = _borrowed(posterior, newdata, is_summed)
    parts = list(dict.fromkeys([*parts, *left_to_the_year(posterior, newdata, by)]))
    by_day = "day_of_year" in {*parts} & {*time.seasonal} & _given(newdata)
    if not (borrowed or by_day or set(parts) & timed(posterior)):
        is_plain = not parts and not (words and cautions.seasonal(posterior.scheme, record))
        return None if is_plain else whole_years(posterior, newdata, by, parts or over)
    for name in (name for name in parts if name not in record.frame):
        raise unknown("name in over", name, record.frame.columns)

    is_sample, parts = not set(parts) <= set(time.frame), [*parts, *borrowed]
    years = _years(posterior, newdata, labels, parts)
    table = _in_parts(posterior, years, parts)
    rows, places, shares = _entries(posterior, table)
    if is_sample and set(parts) & timed(posterior):
        rows = _at_mean_rate(posterior, rows, table, years, parts)
    if newdata is not None:
        note_extrapolation(posterior, rows)
    cautions.warn_of_seasons(posterior.scheme, record, [*parts, *labels], parts)
    shown = years.drop_duplicates("_entry").sort_values("_entry")
    keys = [name for name in shown if name in (*labels, *record.frame) and name not in parts]
    shown = shown[keys].reset_index(drop=True) if set(parts) & set(years) else shown[keys]
    each = (rows.take(place, None) for place in places)
    first = rows.take(places[0], shown if keys else None)
    return Entries(posterior, first, tuple(labels), tuple(zip(each, shares, strict=True)))
