"""How NUTS adapts to a posterior, where the user has not said."""

from dataclasses import dataclass, field
from typing import Any

_MANY = 100  # coordinates; with fewer, finer steps only shorten the trajectory


@dataclass(frozen=True)
class Tuning:
    """Defaults for one run."""

    steps: int
    target_accept: float = 0.9
    for_nutpie: dict[str, Any] = field(default_factory=dict)  # keywords of `nutpie.sample`


def tuning_for(size: int, whitened: bool) -> Tuning:
    """The defaults for `size` coordinates, whose correlations may already be taken out."""
    if whitened:
        return Tuning(200)
    if size <= _MANY:
        return Tuning(1000)
    # Among many effects the quick ones turn back first, and end a coarse trajectory before a latent
    # sd has gone far. Finer steps take one more doubling, and so travel further. (Forcing it with
    # nutpie's mindepth or extra_doublings would skip checks that keep NUTS reversible.)
    return Tuning(1000, target_accept=0.96)
