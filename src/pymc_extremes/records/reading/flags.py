"""Letters that follow a number and say how far to trust it, as in 3.512M."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.reading.cells import JOINED, SPACED, UNIT
from pymc_extremes.records.wording import listed

type Flags = Mapping[str, str | Collection[str]]

_MEANINGS = ("keep", "missing", "zero")
_FLAG = r"(?i:trace)|[^\W\d_]{1,3}|[*#?!+&$^]{1,2}"
_NUMBER = r"[+-]?[.,]?\d[\d.,' ]*?"
_UNMARK = {ord(JOINED): "", ord(SPACED): " "}


def meanings(flags: Any) -> dict[str, str]:
    """Return "keep", "missing" or "zero" for each flag, given that or the flags of each meaning."""
    if flags is None:
        return {}
    pairs = list(flags.items()) if isinstance(flags, Mapping) else []
    if all(key in _MEANINGS for key, _ in pairs):
        lists = [(key, [value] if isinstance(value, str) else value) for key, value in pairs]
        pairs = [(flag, key) for key, listed in lists for flag in listed]
    sound = (re.fullmatch(_FLAG, str(flag)) and meaning in _MEANINGS for flag, meaning in pairs)
    if not isinstance(flags, Mapping) or not all(sound) or len(dict(pairs)) < len(pairs):
        raise ValueError(
            "flags= gives each letter that follows a number one meaning, as in "
            f"flags={{'T': 'keep', 'M': 'missing'}}, and is not {flags!r}."
        )
    return dict(pairs)


def _any_of(flags: Collection[str]) -> str:
    return "|".join(map(re.escape, flags))


def marked(text: str, flags: Collection[str]) -> str:
    """Tie each flag to its number, so that the search for the table sees one number."""
    if not flags:
        return text
    pattern = rf'(?<=\d)( ?)(?=(?:{_any_of(flags)})(?![^\s,;|"]))'
    return re.sub(pattern, lambda match: SPACED if match[1] else JOINED, text)


def unmarked(text: str) -> str:
    """The inverse of `marked`."""
    return text.translate(_UNMARK)


def split_flags(cells: pd.Series, flags: Mapping[str, str]) -> tuple[pd.Series, pd.Series]:
    """Return a column's numbers, empty where they are flagged as missing, and its flags."""
    parts = cells.str.extract(rf"^({_NUMBER})? ?({_any_of(flags)})$")
    meaning = parts[1].map(flags)
    numbers = parts[0].fillna(cells).mask(meaning == "missing", "").mask(meaning == "zero", "0")
    return numbers.rename(cells.name), parts[1]


def note_flags_apart(cells: pd.Series, flags: Mapping[str, str]) -> None:
    """Say that a column of flags alone, which may be about any other, has changed nothing."""
    if found := [flag for flag in flags if flags[flag] != "keep" and (cells == flag).any()]:
        warn(
            f"Column {cells.name!r} holds {listed(found)}, but flags= acts only on letters in a "
            "number's own cell, so the values beside them were kept. To leave their rows out, "
            f"take table[~table[{cells.name!r}].isin({found})].",
            DataWarning,
        )


def unexplained(cells: pd.Series) -> pd.Series:
    """Return what follows the number in each cell, where it could be a flag and is no unit."""
    found = cells.str.extract(rf"^{_NUMBER} ?({_FLAG})$")[0]
    return found.mask(found.str.fullmatch(UNIT, na=False))
