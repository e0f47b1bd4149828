"""Columns of text to dates, without guessing. Errors cite a cell by its index, the file's line."""

import re

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn

_MONTH_NAMES = [
    *("january januar", "february februar", "march märz mär mrz", "april", "may mai"),
    *("june juni", "july juli", "august", "september sept", "october oktober okt"),
    *("november", "december dezember dez"),
]
_MONTHS = {
    spelling: str(number)
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for spelling in [*names.split(), names[:3]]
}
_NAME = "(?P<m>" + "|".join(_MONTHS) + r")\.?"
_CLOCK = (
    r"(?:[ t,]+(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR = r"(?P<y>\d{4}|\d\d)"
_SPELLINGS = [
    r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)" + _CLOCK,
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]" + _YEAR + _CLOCK,
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?" + _NAME + "[-/ ,]*" + _YEAR + _CLOCK,
    _NAME + r"[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?[-/ ,]+" + _YEAR + _CLOCK,
    r"(?P<y>\d{4})[-/](?P<m>\d\d?)",
    r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
    _NAME + "[-/ ]" + _YEAR,
]
_PACKED = (
    r"(?P<y>\d{4})(?P<m>[01]\d)(?:(?P<d>[0-3]\d)(?:[ t]?(?P<H>\d\d):?(?P<M>\d\d)?(?P<S>\d\d)?)?)?"
    r"(?:\.0+)?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
_SPLIT_YEAR = r"(\d{4}) ?[-/] ?(\d{4}|\d\d)"
_ANY = [re.compile(pattern) for pattern in [*_SPELLINGS, _SPLIT_YEAR]]
_UNKNOWN = r"(?:00?|\?\??|[xX][xX])"
_PARTIAL = [
    rf"\d{{4}}[-/.](?:{_UNKNOWN}|0?\d|1[0-2])[-/.]{_UNKNOWN}|\d{{4}}(?:0\d|1[0-2])00",
    rf"(?:{_UNKNOWN}[-/.](?:{_UNKNOWN}|0?\d|1[0-2])|(?:0?\d|1[0-2])[-/.]{_UNKNOWN})[-/.]\d{{4}}",
]
_LEAST_SERIAL = 24  # smaller numbers in a column named "time" are hours or parts of a day
# The origin of each kind of serial number, and its unit in seconds
_SERIALS = {
    **{"excel": ("1899-12-30", 86400), "excel1904": ("1904-01-01", 86400)},
    **{"unix": ("1970-01-01", 1), "unix_ms": ("1970-01-01", 0.001)},
}


def looks_like_date(cell: str) -> bool:
    """Whether one cell is spelled as a date."""
    return len(cell) < 50 and any(pattern.fullmatch(cell.lower()) for pattern in _ANY)


def month_number(name: str) -> int | None:
    """Return the number of the month with this name, in English or German."""
    number = _MONTHS.get(name.strip().lower().rstrip("."))
    return None if number is None else int(number)


def looks_packed(cell: str) -> bool:
    """Whether one cell could be a date without separators, such as 19500131."""
    return re.fullmatch(_PACKED, cell.lower()) is not None


def fits_format(cells: list[str], date_format: str) -> bool:
    """Whether most of some cells are dates in the user's spelling."""
    if date_format in _SERIALS:
        read = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce")
        return bool((read.abs() > _LEAST_SERIAL).mean() > 0.5)
    return bool(_strptime(pd.Series(cells), date_format, utc=True).notna().mean() > 0.5)


def _strptime(cells: pd.Series, date_format: str, utc: bool = False) -> pd.Series:
    """Read dates by a format, in which a closing 24:00 or 2400 is the next midnight."""
    early = cells.str.replace(r"(?<=[ T])24(:?00(?::?00)?)$", r"00\1", regex=True)
    early = early if "%H" in date_format else cells
    dates = pd.to_datetime(early, format=date_format, errors="coerce", utc=utc)
    return dates.mask(early != cells, dates + pd.Timedelta(days=1))


def years_of_partial_dates(cells: pd.Series) -> pd.Series:
    """Return the year of each date with an unknown day or month, such as 1901-00-00."""
    years = pd.Series(np.nan, index=cells.index)
    for pattern in _PARTIAL:
        if (found := cells.str.fullmatch(pattern)).any():
            years[found] = cells[found].str.extract(r"(\d{4})")[0].astype(float)
    # These are whole dates in a column of their like, and partial ones only among full dates.
    short = cells.str.fullmatch(r"(1[5-9]|20)\d\d(-[01]\d)?")
    if short.any() and cells.str.fullmatch(r"\d{4}-\d\d-\d\d").mean() > 0.5:
        years[short] = cells[short].str[:4].astype(float)
    return years


def parse_dates(
    cells: pd.Series, dayfirst: bool | None = None, date_format: str | None = None
) -> pd.Series:
    """Read a column of dates in one spelling. Empty cells become NaT; 1950/51 becomes 1951."""
    given = cells[cells != ""]
    if date_format is not None:
        dates = _by_format(given, date_format)
    elif (years := _split_years(given)) is not None:
        return years.reindex(cells.index)
    elif given.str.fullmatch(_ISO).all():
        dates = pd.to_datetime(given, format="ISO8601", errors="coerce")
    else:
        dates = _by_spelling(given, dayfirst)
    if dates.isna().any():
        raise _error(
            given,
            dates.isna(),
            "is not a real date in the spelling of the others. Correct it, or pass "
            f"missing={list(given[dates.isna()].unique()[:8])} to read its row without a date"
            + (
                ". If the spelling was mistaken, state it with dayfirst= or date_format= (such "
                'as "%d/%m/%Y").'
                if dates.isna().mean() > 0.1 or date_format
                else "."
            ),
        )
    return dates.reindex(cells.index)


def _error(cells: pd.Series, wrong: pd.Series, problem: str) -> ValueError:
    first = cells[wrong]
    return ValueError(f"Line {first.index[0]}, column {cells.name!r}: {first.iloc[0]!r} {problem}")


def _split_years(cells: pd.Series) -> pd.Series | None:
    # One row such as 2010-11 could be a month; a column that always names the next year is not.
    if len(cells) < 2 or not cells.str.fullmatch(_SPLIT_YEAR).all():
        return None
    parts = cells.str.extract(_SPLIT_YEAR).astype(int)
    return parts[0] + 1 if ((parts[0] + 1 - parts[1]) % 100 == 0).all() else None


def _by_format(cells: pd.Series, date_format: str) -> pd.Series:
    if date_format in _SERIALS:
        origin, unit = _SERIALS[date_format]
        seconds = pd.to_numeric(cells.str.replace(",", "."), errors="coerce") * float(unit)
        # A number in the wrong unit lies thousands of years away.
        seconds = seconds.round().where(seconds.abs() < 1e11).dropna().astype(np.int64)
        return (pd.Timestamp(origin) + seconds.astype("timedelta64[s]")).reindex(cells.index)
    dates = _strptime(cells, date_format)
    if "%y" in date_format:
        future = dates.dt.year > pd.Timestamp.now().year
        dates = dates.mask(future, dates - pd.DateOffset(years=100))
        warn(
            f"The two-digit years of {cells.name!r} were placed in the last hundred years: "
            f"{dates.dt.year.min():.0f} to {dates.dt.year.max():.0f}.",
            DataWarning,
        )
    return dates


def _by_spelling(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    lower = cells.str.lower()
    sample = lower.iloc[:: max(1, len(lower) // 50)]
    pattern = max([*_SPELLINGS, _PACKED], key=lambda p: sample.str.fullmatch(p).sum())
    parts = lower.str.extract(f"^{pattern}$")
    if (short := parts["y"].str.len() == 2).any():
        raise _error(
            cells,
            short.fillna(False),
            "does not give its century. Save the dates with four-digit years, or pass date_format="
            ' (such as "%d/%m/%y") if all fall in the last hundred years.',
        )

    def number(key: str, default: float) -> pd.Series:
        if key not in parts:
            return pd.Series(default, index=parts.index, dtype=float)
        text = parts[key].map(_MONTHS).fillna(parts[key]) if key == "m" else parts[key]
        return text.astype(float).fillna(default)

    month, day = number("m", 1), number("d", 1)
    if "first" in parts:
        first, second = number("first", 1), number("second", 1)
        if dayfirst is None:
            dayfirst = _day_comes_first(cells, first, second)
        day, month = (first, second) if dayfirst else (second, first)
    hour, minute, second = number("H", 0), number("M", 0), number("S", 0)
    if "half" in parts:
        hour = hour.mask(parts["half"].notna(), hour % 12 + 12 * (parts["half"] == "pm"))
    seconds = (hour * 3600 + minute * 60 + second).where((minute < 60) & (second < 61))
    dates = assemble(number("y", np.nan), month, day, seconds)
    return _in_zone(dates, parts["zone"], cells) if "zone" in parts else dates


def assemble(year: pd.Series, month: pd.Series, day: pd.Series, seconds: pd.Series) -> pd.Series:
    """Build dates from their parts; NaT where there is no such date. 24:00 is the next midnight."""
    valid = year.notna() & month.between(1, 12) & day.between(1, 31) & seconds.between(0, 86400)

    def whole(numbers: pd.Series) -> np.ndarray:
        return numbers.where(valid, 0).to_numpy(float).round().astype(np.int64)

    months = whole((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + whole(day - 1)
    times = days.astype("datetime64[us]") + whole(seconds * 1e6)
    return pd.Series(times, index=year.index).where(valid & (days.astype(months.dtype) == months))


def _day_comes_first(cells: pd.Series, first: pd.Series, second: pd.Series) -> bool:
    day_first, month_first = (first > 12).any(), (second > 12).any()
    if day_first and month_first:
        other = cells[first > 12].iloc[0]
        raise _error(cells, second > 12, f"has the month first, but {other!r} the day. Use one.")
    if not (day_first or month_first) and (first != second).any():
        raise _error(
            cells,
            first != second,
            "could have the day or the month first, and no other date settles it. "
            "Pass dayfirst=True or dayfirst=False.",
        )
    return bool(day_first)


def _in_zone(dates: pd.Series, zones: pd.Series, cells: pd.Series) -> pd.Series:
    if zones.isna().all():
        return dates
    if (bare := zones.isna() & dates.notna()).any():
        raise _error(cells, bare, "has no time zone, though other rows do. Give all or none one.")

    def minutes(zone: str) -> int:
        digits = zone[1:].replace(":", "").ljust(4, "0")
        return (
            0 if zone.isalpha() else int(zone[0] + "1") * (int(digits[:2]) * 60 + int(digits[2:]))
        )

    offsets = {zone: minutes(zone) for zone in zones.dropna().unique()}
    # Summer time adds to the offset, so the least is the place's standard time.
    standard = min(offsets.values())
    name = f"UTC{'-' if standard < 0 else '+'}{abs(standard) // 60:02}:{abs(standard) % 60:02}"
    if len(set(offsets.values())) > 1:
        warn(f"Column {cells.name!r} mixes UTC offsets; all times are now in {name}.", DataWarning)
    utc = dates - pd.to_timedelta(zones.map(offsets).astype(float), unit="min")
    return utc.dt.tz_localize("UTC").dt.tz_convert(name if standard else "UTC")
