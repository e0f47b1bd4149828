"""Phrases that the messages about records share."""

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


def titled(name: object, units: str | None) -> str:
    """A quantity's name with its units."""
    return f"{name} ({units})" if units else str(name)
