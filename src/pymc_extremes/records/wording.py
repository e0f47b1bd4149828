"""Phrases that the messages about records share."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice


def listed(items: Iterable[object], limit: int = 8) -> str:
    """Join the first few items, and show that there are more."""
    shown = [str(item) for item in islice(items, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(values: Iterable[tuple[object, object]]) -> str:
    """Covariates and their values, from pairs of them."""
    return ", ".join(f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)


def _letters(unit: str) -> str:
    """A unit without what a column's name leaves out, so that m³/s is m3s and °C is c."""
    spelled = unicodedata.normalize("NFKC", unit).lower().replace("1000 ", "k")
    return re.sub(r"[\W_]|per", "", spelled)


def without_unit(name: str, units: str) -> str:
    """A name such as "flow_cfs" or "Rain (in)" without its ending, if that is the unit."""
    for start in re.finditer(r"(?<=\S)(\s*[(\[]|[_ ,]+)", name):
        ending = name[start.start() :]
        if _letters(ending) == _letters(units) and (_letters(units) or units in ending):
            return re.sub(r"[_ ]in$", "", name[: start.start()])
    return name


def titled(name: object, units: str | None) -> str:
    """A quantity's name with its units, which are given once."""
    if not units or f"({units})" in str(name):
        return str(name)
    return f"{without_unit(str(name), units.partition(' × ')[0])} ({units})"
