"""Which rows of covariates make each entry of a result, and what the entries are called."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, singledispatch
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.levels.cautions import extrapolations
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.posterior.draws import Posterior, Rows, as_new_table, slices
from pymc_extremes.records.groups import ROUNDING, distinct, grouped
from pymc_extremes.records.tables import with_index
from pymc_extremes.records.wording import in_words
from pymc_extremes.schemes.annual import Seasons, Year, Years

type By = str | Sequence[str] | None

_OWN_DIMENSIONS = ("chain", "draw", "period", "level")
_PARTS_AT_ONCE = 12  # a year with more parts is worked on for fewer entries at a time


@dataclass(frozen=True)
class Entries:
    """The things that a result has a value for: rows, or the distinct values of some columns."""

    posterior: Posterior
    rows: Rows  # one for each entry
    by: tuple[str, ...] = ()
    # For a year in parts: each part's row at each entry, and its share of the year there.
    parts: tuple[tuple[Rows, np.ndarray], ...] = ()
    # If years differ: the parts' shares as (year, part), and each year's chance as (year, entry).
    years: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def annual(self, piece: slice) -> Year:
        """What happens in a year at some entries. No result asks the rows for their law itself."""
        if not self.parts:
            return self.posterior.annual(self.rows.law(piece))
        law = cache(lambda k: self.posterior.annual(self.parts[k][0].law(piece)))

        def year(factors: np.ndarray) -> Seasons:
            used = np.flatnonzero(factors)
            return Seasons(
                list(map(law, used)), [factors[k] * self.parts[k][1][piece] for k in used]
            )

        if self.years is None:
            return year(np.ones(len(self.parts)))
        shares, chances = self.years[0], self.years[1][:, piece]
        possible = chances.any(axis=1)
        return Years(list(map(year, shares[possible])), chances[possible])

    def of_one_fit(self) -> "Entries":
        """The same entries of a single fit, which has a law at each row."""
        return self

    def annual_laws(self) -> Iterator[tuple[slice, Year]]:
        """The yearly law of every entry, piece by piece."""
        for piece in slices(
            len(self), self.posterior.size * max(1, len(self.parts) // _PARTS_AT_ONCE)
        ):
            yield piece, self.annual(piece)

    @property
    def labels(self) -> dict[str, pd.Index]:
        """Each entry's place along each dimension of the result; none without covariates."""
        frame = self.rows.frame
        if frame is None:
            return {}
        if not self.by:
            return {"row": frame.index.to_flat_index()}
        return {name: pd.Index(frame[name]) for name in self.by}


def _differing(frame: pd.DataFrame, rows: Any, others: np.ndarray) -> list[str]:
    """The columns in which any of some rows differs from its counterpart."""
    codes = {str(name): distinct(values)[0] for name, values in frame.items()}
    return [name for name, code in codes.items() if (code[rows] != code[others]).any()]


def settled(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A row for each distinct value of some columns, with every column that they determine."""
    first, group = grouped(frame, names)
    return frame.iloc[first].drop(columns=_differing(frame, slice(None), first[group]))


def determined_by(frame: pd.DataFrame, name: str) -> set[str]:
    """The columns that have one value for each value of a column, which is among them."""
    return set(map(str, settled(frame, [name])))


def as_names(by: By, keyword: str = "by") -> list[str]:
    """One name or several, as a list."""
    given = [by] if isinstance(by, str) or not np.iterable(by) else list(by)
    names = [str(name) for name in given if isinstance(name, str)]
    if not names or len(names) < len(given):
        raise TypeError(f"{keyword} takes a name or a list of names, each that of a column.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{keyword} names {name} twice. Give it once.")
        if name in _OWN_DIMENSIONS:
            raise ValueError(
                f"Results have a dimension of their own called {name}, so {keyword} cannot use "
                "that name. Rename the column."
            )
    return names


def _refuse_unknown(names: list[str], choices: list[str]) -> None:
    for name in (name for name in names if name not in choices):
        if not choices:
            raise ValueError(
                f"by and over cannot use {name}, since the model's rows have no columns. A matrix "
                "or a plain array gives none. Put each covariate in a pm.Data of one dimension, or "
                "give the observations dims with coordinates, such as year and month."
            )
        raise ValueError(
            f"{unknown('name in by or over', name, dict.fromkeys(choices))} To label results by "
            "a column that the model does not use, put it in newdata."
        )


def _completed(table: pd.DataFrame, fitted: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """New rows, repeated for each fitted value of the named columns that they leave out."""
    # A station brings along what belongs to it, such as its height, unless newdata says otherwise.
    known = settled(fitted, [name for name in names if name not in table])
    return table.merge(known[[name for name in known if name not in table]], how="cross")


def _labelled_rows(
    posterior: Posterior, table: pd.DataFrame, fitted: pd.DataFrame, names: list[str]
) -> tuple[Rows, pd.DataFrame]:
    """The law at new rows, and their covariates with every one of the named columns."""
    _refuse_unknown(names, [*fitted, *table])
    table = table.reset_index(drop=True)
    only_labels = [name for name in names if name not in fitted]
    try:
        rows = posterior.rows(table.drop(columns=only_labels))
    except ValueError:
        if set(names) <= set(table):
            raise
    else:
        # A hand-written model finds a label from an index, and repeats rows along its dimensions.
        assert rows.frame is not None
        own = table.iloc[rows.frame.index.get_level_values(0)]
        labels = {k: own[k].array for k in names if k in table and k not in rows.frame}
        if set(names) <= {*rows.frame, *labels}:
            return rows, rows.frame.assign(**labels)
    return _labelled_rows(posterior, _completed(table, fitted, names), fitted, names)


def _unlike(posterior: Posterior, rows: Rows, others: np.ndarray) -> np.ndarray:
    """The rows whose parameters differ, in some draw, from those of their counterparts."""
    repeats = np.flatnonzero(others != np.arange(len(rows)))
    differs = np.zeros(len(repeats), dtype=bool)
    for piece in slices(len(repeats), posterior.size):
        own, theirs = rows.selector(repeats[piece]), rows.selector(others[repeats[piece]])
        for a, b in zip(own, theirs, strict=True):
            # Equal rows can round differently, and more so where terms cancel.
            slack = 10 * ROUNDING
            same = np.isclose(a, b, rtol=slack, atol=slack * np.nanstd(b), equal_nan=True)
            differs[piece] |= ~np.atleast_2d(same).all(axis=0)
    return repeats[differs]


def _still_varies(
    frame: pd.DataFrame, names: list[str], unlike: np.ndarray, others: np.ndarray
) -> ValueError:
    where = in_words((name, frame[name].iloc[unlike[0]]) for name in names)
    causes = _differing(frame, unlike, others[unlike])
    if not causes:
        return ValueError(
            f"The parameters still vary within {where}, through something that has no column, "
            "such as a variable with a value for each observation. Leave out by, or give that "
            "variable's dimension a name and coordinates in the model."
        )
    # The fewest columns that will do, with labels such as a year in preference to measurements.
    enough = list(names)
    for name in sorted(causes, key=lambda name: frame[name].dtype.kind == "f"):
        if name not in settled(frame, enough):
            enough.append(name)
    return ValueError(
        f"The parameters still vary within {where}, with {' and '.join(causes)}. Hold that at one "
        f"value in newdata, or use by={enough}."
    )


def labelled_rows(
    posterior: Posterior, newdata: Any, names: list[str]
) -> tuple[Rows, pd.DataFrame]:
    """The law at the new or fitted rows, and their covariates with the named columns."""
    rows = posterior.rows()
    if rows.frame is None:
        raise ValueError(
            f"The parameters of this model are the same at every {' and '.join(names)}. Leave out "
            "by and over, or give the model a term that tells them apart."
        )
    frame = with_index(rows.frame)
    if newdata is None:
        _refuse_unknown(names, list(frame))
    else:
        rows, frame = _labelled_rows(posterior, with_index(as_new_table(newdata)), frame, names)
        note_extrapolation(posterior, rows)
    for name in (name for name in names if frame[name].hasnans):
        raise ValueError(f"A row has no {name}, so it cannot be labelled by it. Fill it in.")
    return rows, frame


def one_of_each(
    posterior: Posterior, rows: Rows, frame: pd.DataFrame, names: list[str]
) -> np.ndarray:
    """The first row of each distinct value of some columns, which must settle the parameters."""
    first, group = grouped(frame, names)
    if len(unlike := _unlike(posterior, rows, first[group])):
        raise _still_varies(frame, names, unlike, first[group])
    return first


def note_extrapolation(posterior: Posterior, rows: Rows) -> None:
    """Warn if some new rows lie far from the fitted ones."""
    if rows.frame is None:
        return
    fitted, labels = posterior.observations.frame, posterior.source.categories
    for row, message in extrapolations(fitted, rows.frame, labels):
        rows.law(slice(row, row + 1))  # if the model has no law there, its refusal says more
        warn(message, ModelWarning)


@singledispatch
def entries(posterior: Posterior, newdata: Any = None, by: By = None) -> Entries:
    """An entry for each new or fitted row, or for each distinct value of the columns `by`."""
    if by is None:
        note_extrapolation(posterior, rows := posterior.rows(newdata))
        return Entries(posterior, rows)
    names = as_names(by)
    rows, frame = labelled_rows(posterior, newdata, names)
    first = one_of_each(posterior, rows, frame, names)
    return Entries(posterior, rows.take(first, settled(frame, names)), tuple(names))
