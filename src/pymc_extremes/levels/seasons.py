"""Gather rows that differ only in their season into whole years."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.levels.entries import (
    By,
    Entries,
    as_names,
    grouped,
    labelled_rows,
    one_of_each,
    settled,
)
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.tables import with_index


def _shares(posterior: Posterior, seasons: pd.DataFrame) -> list[float]:
    """How much of a year each season is."""
    record, scheme = posterior.observations, posterior.scheme
    fitted = with_index(record.frame).iloc[scheme.rows_of(record, slice(None))]
    shares = []
    for _, season in seasons.astype(object).iterrows():
        members = np.zeros(len(fitted), dtype=bool)
        if set(seasons) <= set(fitted):
            members = (fitted[list(seasons)].to_numpy(object) == season.to_numpy()).all(axis=1)
        shares.append(scheme.share_of_year(record, members))
    return shares


def whole_years(posterior: Posterior, newdata: Any, by: By, over: By) -> Entries:
    """An entry for each set of rows that differ only in the columns `over`."""
    labels, parts = [] if by is None else as_names(by), as_names(over, "over")
    for name in (name for name in parts if name in labels):
        raise ValueError(
            f"{name} is in both by and over. A result is for each, or for all of them."
        )
    rows, frame = labelled_rows(posterior, newdata, [*labels, *parts])
    assert rows.frame is not None
    # What a season brings along, such as the sine of its month, does not part it from the others.
    fitted = with_index(posterior.observations.frame)
    own = set(settled(fitted if set(parts) <= set(fitted) else frame, parts))
    keys = labels or [name for name in rows.frame if name not in own]

    first = one_of_each(posterior, rows, frame, [*keys, *parts])
    first = first if labels else np.sort(first)
    chosen = frame.iloc[first]
    year = pd.factorize(grouped(chosen, keys)[1])[0] if keys else np.zeros(len(first), dtype=int)
    examples, season = grouped(chosen, parts)
    places = np.full((len(examples), year.max() + 1), -1)
    places[season, year] = first
    if newdata is None and (places < 0).any():
        # A gap in the record must not leave a year without its wettest season.
        known = fitted.drop(columns=own - set(labels)).drop_duplicates(keys)
        return whole_years(posterior, known.reset_index(drop=True), by, over)
    if len(examples) > 1 and places.shape[1] == len(first):
        warn(
            f"No two rows differ only in {' and '.join(parts)}, so each is taken as a year with "
            f"that one part. Give the rows of a year the same {' and '.join(keys)}.",
            ModelWarning,
        )

    any_row = places.max(axis=0)
    shares = _shares(posterior, chosen.iloc[examples][parts])
    seasons = tuple(
        (rows.take(np.where(place < 0, any_row, place), None), share * (place >= 0))
        for place, share in zip(places, shares, strict=True)
    )
    shown = frame.iloc[any_row][keys].reset_index(drop=True) if keys else None
    return Entries(posterior, rows.take(any_row, shown), tuple(labels), seasons)
