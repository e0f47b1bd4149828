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
