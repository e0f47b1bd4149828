"""What a column's name says about its role."""

import re
from collections.abc import Hashable, Iterable


def _words(name: object) -> list[str]:
    return re.findall(r"[^\W_]+", str(name).lower())


_YEAR = re.compile(
    r"((water|hydro|hydrological|hydrologic|calendar|model|sim) ?)?(years?|yr|yyyy|yy)"
    r"|wy|jahr|ann[eé]e|a[nñ]o|anno|jaar"
)
_PARTS = {
    "month": {"month", "mnth", "mon", "mo", "monat", "mois", "mes"},
    "day": {"day", "dy", "dd", "tag", "jour", "dia", "día"},
    "hour": {"hour", "hr", "hh", "stunde"},
    "minute": {"minute"},
}
_DATE = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "yyyymmdd"}
_COUNTER = {"time", "t", "step", "index", "block", "doy", "row", "unnamed"}.union(*_PARTS.values())
_LABEL = {
    *("id", "code", "codes", "cd", "no", "flag", "flags", "quality", "attributes"),
    *("station", "site", "name", "note", "notes", "comment", "comments", "remark", "remarks"),
}
_UNIT = re.compile(r"units?( of measure\w*)?|einheit")
_QUANTITY = re.compile(r"(param(eter)?|variable|element|quantity|statistic)( (id|code|cd|name))?")
_PLACE = re.compile(
    r"(stations?|site|stn|gauge|gage|location)( (id|code|no|number|name))?|staid|id"
)


def is_year(name: object) -> bool:
    """Whether the column holds years."""
    return _YEAR.fullmatch(" ".join(_words(name))) is not None


def is_date(name: object) -> bool:
    """Whether the column holds dates, even if they look like numbers."""
    return not _DATE.isdisjoint(_words(name))


def date_part(name: object) -> str | None:
    """Return which part of a date the column holds, if any."""
    if is_year(name):
        return "year"
    return next((part for part, names in _PARTS.items() if " ".join(_words(name)) in names), None)


def is_counter(name: object) -> bool:
    """Whether whole numbers in the column would count steps."""
    return " ".join(_words(name)) in _COUNTER


def is_time(name: object) -> bool:
    """Whether the column tells when, in any way."""
    return is_year(name) or is_date(name) or is_counter(name)


def is_label(name: object) -> bool:
    """Whether the column identifies or annotates rows, so that digits in it measure nothing."""
    words = _words(name)
    return bool(words) and words[-1] in _LABEL and (len(words) == 1 or words[-1] != "station")


def is_water_year(name: object) -> bool:
    """Whether a column of years counts water years and not calendar years."""
    return str(name).strip().lower().startswith(("w", "hydro"))


def is_unit(name: object) -> bool:
    """Whether the column gives the unit of each row."""
    return _UNIT.fullmatch(" ".join(_words(name))) is not None


def is_quantity(name: object) -> bool:
    """Whether the column says what each row measures."""
    return is_unit(name) or _QUANTITY.fullmatch(" ".join(_words(name))) is not None


def is_place(name: object) -> bool:
    """Whether the column says which station each row belongs to."""
    return _PLACE.fullmatch(" ".join(_words(name))) is not None


def is_key(name: object) -> bool:
    """Whether the column says which station or quantity each row belongs to."""
    return is_quantity(name) or is_place(name)


def is_about(name: object, columns: Iterable[Hashable]) -> bool:
    """Whether whole numbers in the column would be the sources or flags of other columns."""
    flags = {f"q_{other}".lower() for other in columns if not is_time(other)}
    return str(name).lower() in flags | {"souid"}


def unnamed(number: int) -> str:
    """Return the name given to a column that has none, counting from 1."""
    return f"column_{number}"


def is_unnamed(name: object) -> bool:
    """Whether the file gave the column no name."""
    return re.fullmatch(r"column_\d+", str(name)) is not None


def date_parts(columns: Iterable[Hashable]) -> dict[str, Hashable]:
    """Return the column that is named for each part of a date."""
    columns = list(columns)
    roles = [date_part(name) for name in columns]
    parts = {role: name for role, name in zip(roles, columns, strict=True) if role}
    # MM is a month, a minute or a depth of rain, and only its neighbours tell which.
    for n, name in enumerate(columns[1:], start=1):
        if str(name).lower() in ("mm", "mn", "min", "mi"):
            if roles[n - 1] == "year" and roles[n + 1 : n + 2] == ["day"]:
                parts.setdefault("month", name)
            elif str(columns[n - 1]).lower() == "hh" and n + 1 < len(columns):
                parts.setdefault("minute", name)
    return parts
