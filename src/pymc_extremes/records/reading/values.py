"""Turn columns of text into numbers and dates, and stop where that would take a guess."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.gate.codes import suspected_codes
from pymc_extremes.records.reading.cells import BLANKS, SHEET_ERRORS, STARS, UNIT, is_datum, plain
from pymc_extremes.records.reading.flags import note_flags_apart, split_flags, unexplained
from pymc_extremes.records.time.dates import (
    fits_format,
    looks_like_date,
    looks_packed,
    parse_dates,
    years_of_partial_dates,
)
from pymc_extremes.records.wording import counted, listed

_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    for mark, other in _OTHER.items()
}
_MOST_NAMED = 12  # words or flags that an error offers to pass on


@dataclass(frozen=True)
class Options:
    """What the user has settled, and what the file's separator suggests."""

    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    missing: tuple[str | float, ...] | None = None
    text: Collection[str] = ()
    flags: Mapping[str, str] = field(default_factory=dict)
    sep: str = ""


def _where(cells: pd.Series, wrong: pd.Series) -> str:
    first = cells[wrong]
    return f"Line {first.index[0]}, column {cells.name!r}: {first.iloc[0][:60]!r}"


def _emptied(cells: pd.Series, options: Options) -> pd.Series:
    """Return a column with every spelling of "no value" made empty."""
    lower = cells.str.lower()
    if (errors := lower.isin(SHEET_ERRORS)).any():
        warn(
            f"{_where(cells, errors)} is a spreadsheet error. Read as missing: "
            f"{counted(int(errors.sum()), 'such cell')}.",
            DataWarning,
        )
    stated = {str(code).lower() for code in options.missing or ()}
    if (stars := lower.isin(STARS - stated)).any():
        warn(
            f"{_where(cells, stars)} stands for no value, or for one too large for its column. "
            f"Read as missing: {counted(int(stars.sum()), 'such cell')}.",
            DataWarning,
        )
    return cells.mask(errors | stars | lower.isin(BLANKS | stated), "")


def without_codes(cells: pd.DataFrame, codes: Mapping[str, Collection[str]]) -> pd.DataFrame:
    """Empty the cells that hold their column's own codes for no value."""
    cells = cells.copy()
    for name, spellings in codes.items():
        if spellings and name in cells:
            numbers = pd.to_numeric(cells[name].str.replace(",", "."), errors="coerce")
            coded = numbers.isin(pd.to_numeric(pd.Series(spellings), errors="coerce").dropna())
            starred = not STARS.isdisjoint(spellings)
            written = cells[name].isin([*spellings, *(STARS if starred else ())])
            cells[name] = cells[name].mask(coded | written, "")
    return cells


def _kind(cells: pd.Series, options: Options) -> str:
    given = cells[cells != ""]
    sample = given.iloc[:: max(1, len(given) // 200)].tolist()
    if cells.name in options.text:
        return "text"
    if not sample:
        return "text" if names.is_label(cells.name) else "number"
    if sum(map(looks_like_date, sample)) > len(sample) / 2:
        return "text" if names.is_label(cells.name) else "date"
    if names.is_date(cells.name) or str(cells.name).lower() == "time":
        if all(map(looks_packed, sample)):
            return "date"
        if options.date_format is not None and names.is_date(cells.name):
            return "date"
    if options.date_format is not None and not names.is_year(cells.name):
        # Measurements may fit a format such as "excel" by chance, but words do not.
        worded = not any(map(is_datum, sample)) and not names.is_label(cells.name)
        packed = all(len(cell) >= 8 and looks_packed(cell) for cell in sample)
        worded |= packed and len(set(sample)) > 1 and "%" in options.date_format
        if (worded or "time" in str(cells.name).lower()) and fits_format(
            sample, options.date_format
        ):
            return "date"
    if names.is_label(cells.name):
        return "number" if given.str.fullmatch(r"0|-?[1-9][0-9]{0,14}").all() else "text"
    numbers = sum(is_datum(cell) and ":" not in cell for cell in sample)
    if numbers < len(sample) / 5 and not names.is_key(cells.name):
        decimals = pd.Series([cell for cell in sample if re.search(r"\d[.,]\d", cell)], dtype=str)
        numbers += int(unexplained(decimals).notna().sum())
    return "number" if numbers >= len(sample) / 5 else "text"


def _digits(cells: pd.Series) -> tuple[pd.Series, str | None]:
    """Return the non-empty cells in plain spelling, and the unit if all that have one agree."""
    given = cells[cells != ""]
    odd = given.str.contains(r"[^0-9.,+-]")
    if not odd.any():
        return given, None
    digits = given.mask(odd, given[odd].map(plain))
    found = digits[odd].str.extract(rf"[0-9] ?({UNIT})$")[0].dropna()
    # Only a unit on every row is the column's: on a few, it may differ from the rest.
    if len(found) < len(given) or found.nunique() > 1:
        return digits, None
    unit = found.iloc[0]
    return digits.str.removesuffix(unit).str.strip(), given.iloc[0][-len(unit) :]


def _marks(digits: pd.Series) -> set[str]:
    """Return the decimal marks under which the most cells of a column are numbers."""
    fits = {mark: digits.str.fullmatch(pattern).sum() for mark, pattern in _NUMBER.items()}
    return {mark for mark, count in fits.items() if count == max(fits.values())}


def _decimal(digits: pd.Series, marks: set[str], shown: set[str], options: Options) -> str:
    if len(marks) == 1:
        return next(iter(marks))
    both = digits.str.fullmatch(_NUMBER["."]) & digits.str.fullmatch(_NUMBER[","])
    commas, points = (both & digits.str.contains(mark, regex=False) for mark in ",.")
    if not (commas.any() or points.any()):
        return "."
    # Semicolons go with decimal commas, so there 68.500 may well be thousands.
    if not commas.any() and options.sep != ";" and "," not in shown:
        return "."
    if len(shown) == 1 and (options.sep or commas.any()):
        return next(iter(shown))
    raise ValueError(
        f"{_where(digits, commas | points)} could have a decimal mark or a thousands separator. "
        'Pass decimal="." or decimal=",".'
    )


def _cure(wrong: pd.Series, options: Options) -> str:
    """What to do about the cells of a column of numbers that are not numbers."""
    if len(letters := unexplained(wrong).dropna().unique()[:_MOST_NAMED]):
        flags = {**options.flags, **dict.fromkeys(letters, "missing")}
        return (
            f"If what follows is a flag, pass flags={flags}, with 'keep' for each that marks a "
            "usable value. Or"
        )
    if wrong.nunique() > _MOST_NAMED:
        return "Correct them, or"
    codes = [*(options.missing or ()), *(cell[:60] for cell in wrong.unique())]
    return f"Correct it, pass missing={codes} if it means no value, or"


def _numbers(cells: pd.Series, digits: pd.Series, mark: str, options: Options) -> pd.Series:
    if (wrong := ~digits.str.fullmatch(_NUMBER[mark])).any():
        given = cells[digits.index]
        cure = _cure(given[wrong], options)
        # As missing values, these would leave gaps and cost the years their coverage.
        if len(zeros := given[given.str.fullmatch("t|tr|trace|dry", case=False)].unique()):
            flags = {**options.flags, **dict.fromkeys(zeros, "zero")}
            other = cure[0].lower() + cure[1:]
            cure = f"For a trace or a dry river, pass flags={flags}. Otherwise {other}"
        raise ValueError(
            f"{_where(given, wrong)} is not a number like the others "
            f"({counted(int(wrong.sum()), 'such cell')}). {cure} pass "
            f"text=[{cells.name!r}] to keep the column as text."
        )
    grouped = digits.str.contains(_OTHER[mark], regex=False)
    # A number with two marks, such as 1,234.5, proves that the file groups its thousands.
    if not options.decimal and grouped.any() and not digits.str.contains(r"[.,]\d+[.,]").any():
        warn(
            f"{_where(digits, grouped)} was read with {_OTHER[mark]!r} separating thousands, since "
            f"other numbers have {mark!r} as the decimal mark. Pass decimal={mark!r} to confirm.",
            DataWarning,
        )
    bare = digits.str.replace(f"[{_OTHER[mark]} ']", "", regex=True).str.replace(",", ".")
    numbers = bare.astype(float).reindex(cells.index)
    if (infinite := np.isinf(numbers)).any():
        raise ValueError(f"{_where(cells, infinite)} is too large to be a measurement. Correct it.")
    stated = pd.to_numeric(pd.Series(options.missing or (), dtype=object), errors="coerce")
    numbers = numbers.mask(numbers.isin(stated.dropna().astype(float)))
    measured = not (names.is_label(cells.name) or names.is_counter(cells.name))
    if measured and options.missing != () and (codes := suspected_codes(numbers.to_numpy())):
        coded = numbers.isin(codes)
        known = [*(options.missing or ()), *(int(c) if c % 1 == 0 else c for c in codes)]
        message = (
            f"{_where(cells, coded)} looks like a code for a missing value "
            f"({counted(int(coded.sum()), 'such cell')}). Pass missing={known} if it is, or "
            "missing=[] if it is data."
        )
        if options.missing is None:
            raise ValueError(message)
        warn(message, DataWarning)
    whole = bool((numbers % 1 == 0).all() and (numbers.abs() < 2**53).all())
    if names.is_date(cells.name) and whole and numbers.min() > 1e7:
        packed = numbers.astype(np.int64).astype(str)
        real = pd.to_datetime(packed.str[:8], format="%Y%m%d", errors="coerce").notna()
        if numbers.min() > 1e8 and real.mean() < 0.5:
            raise ValueError(
                f"{_where(cells, numbers.notna())} looks like a count of time since 1970. Pass "
                f'date_format="{"unix" if numbers.max() < 1e10 else "unix_ms"}", or '
                f"text=[{cells.name!r}]."
            )
        # A spreadsheet has dressed 19500131 up as a number, such as 19,500,131.
        return parse_dates(packed)
    if names.is_date(cells.name) and re.fullmatch(r"date\w*|datum", str(cells.name), re.IGNORECASE):
        serial = numbers > 3000
        if serial.any() and (numbers.max() < 80_000):
            raise ValueError(
                f"{_where(cells, serial)} looks like a spreadsheet's serial number for a date. "
                'Pass date_format="excel" ("excel1904" for old Mac workbooks), or '
                f"text=[{cells.name!r}]."
            )
    counts = names.is_time(cells.name) or not digits.str.contains(f"[{mark}e]").any()
    return numbers.astype(np.int64) if whole and counts else numbers


def _dates(cells: pd.Series, options: Options) -> tuple[pd.Series, pd.Series | None]:
    """Return a column of dates, and its years if some rows have no more than that."""
    if cells.str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])-00").all() and options.date_format is None:
        cells = cells.str.removesuffix("-00")  # monthly values
    years = years_of_partial_dates(cells)
    dates = parse_dates(cells.mask(years.notna(), ""), options.dayfirst, options.date_format)
    if years.isna().all() or dates.dtype.kind != "M":
        return dates, None
    warn(
        f"{_where(cells, years.notna())} has an unknown day or month "
        f"({counted(int(years.count()), 'such date')}). Its row was kept, with a year and no date.",
        DataWarning,
    )
    years = years.fillna(dates.dt.year)
    return dates, years if years.hasnans else years.astype(np.int64)


def convert(cells: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a table with a type for each column, and the units typed beside its numbers."""
    result, numeric, units, years = {}, {}, {}, {}
    flagged: dict[str, pd.Series] = {}
    for name, column in cells.items():
        emptied = column if name in options.text else _emptied(column, options)
        if options.flags and not (names.is_label(name) or names.is_key(name)):
            bare, letters = split_flags(emptied, options.flags)
            in_numbers = ((emptied != "") & (letters != emptied)).any()
            if letters.notna().any() and in_numbers and _kind(bare, options) == "number":
                emptied, flagged[f"{name}_flag"] = bare, letters
        kind = _kind(emptied, options)
        if kind == "date":
            result[name], years[name] = _dates(emptied, options)
        elif kind == "text":
            result[name] = column.mask(column == "")
            note_flags_apart(column, options.flags)
        else:
            result[name], (numeric[name], unit) = emptied, _digits(emptied)
            if unit:
                units[name] = unit
    marks = {
        name: {options.decimal} if options.decimal else _marks(digits)
        for name, digits in numeric.items()
    }
    shown = {mark for found in marks.values() if len(found) == 1 for mark in found}
    for name, digits in numeric.items():
        mark = _decimal(digits, marks[name], shown, options)
        result[name] = _numbers(result[name], digits, mark, options)
    table = pd.DataFrame(result)
    partial = {name: found for name, found in years.items() if found is not None}
    for name, column in table.assign(**partial).items():
        main_time = names.is_year(name) or (name in years and name == table.columns[0])
        if main_time and column.isna().any():
            warn(
                f"Line {listed(column.index[column.isna()])} has no {name!r}. It was kept; remove "
                "it if it is a total or a note.",
                DataWarning,
            )
    if partial and not any(map(names.is_year, table)):
        table["year"] = next(iter(partial.values()))
    for name, letters in flagged.items():
        table[f"{name}s" if name in table else name] = letters
    return table, units
