"""What a column's name says about its role."""

import re


def _words(name: object) -> list[str]:
    return re.findall(r"[^\W_]+", str(name).lower())


_YEAR = re.compile(
    r"((water|hydro|hydrological|hydrologic|calendar|model|sim) ?)?(years?|yr|yyyy)"
    r"|wy|jahr|ann[eé]e|a[nñ]o|anno|jaar"
)
_PARTS = {
    "month": {"month", "mon", "mo", "monat", "mois", "mes"},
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
