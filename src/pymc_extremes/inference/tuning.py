"""How NUTS adapts to a posterior, where the user has not said."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Tuning:
    """Defaults for one run."""

    steps: int
    target_accept: float = 0.9
    for_nutpie: dict[str, Any] = field(default_factory=dict)  # keywords of `nutpie.sample`


def tuning_for(size: int, whitened: bool) -> Tuning:
    """The defaults for `size` coordinates, whose correlations may already be taken out."""
    return Tuning(200 if whitened else 1000)
