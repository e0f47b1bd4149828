"""Units of rates, such as mm/day, and of their totals over time."""

import re
from typing import NamedTuple

_HOURS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1 / 3600),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
    **dict.fromkeys(["d", "day", "days"], 24.0),
}
_SHORT = {"cfs": "ft3/s", "kcfs": "1000 ft3/s", "cms": "m3/s", "cumec": "m3/s", "cumecs": "m3/s"}
_RATE = re.compile(
    r"(.+?)\s*(?:/|\bper\b)\s*([a-z]+)|(.+?)[ .·*]([a-z]+)(?:\^|\*\*)?(?:-1|⁻¹)", re.I
)


class Rate(NamedTuple):
    """So much of an `amount` in so many `hours`."""

    amount: str
    hours: float


def hours_in(unit: str) -> float | None:
    """Return the length of a unit of time, if it is one."""
    return _HOURS.get(unit.lower())


def as_rate(units: str | None) -> Rate | None:
    """Take apart a unit such as mm/day or kg m-2 s-1; None if it is not per time."""
    text = (units or "").strip()
    if (match := _RATE.fullmatch(_SHORT.get(text.lower(), text))) is None:
        return None
    hours = hours_in(match[2] or match[4])
    return Rate(match[1] or match[3], hours) if hours else None


def per_hour(amount: str | None) -> str | None:
    """Return the unit of an intensity."""
    return f"{amount}/h" if amount else None


def span_in_words(hours: float) -> str:
    """Return a length of time as in "7-day"."""
    for unit in ("day", "hour", "minute"):
        if (count := round(hours / _HOURS[unit], 9)) % 1 == 0:
            return f"{count:g}-{unit}"
    return f"{3600 * hours:g}-second"
