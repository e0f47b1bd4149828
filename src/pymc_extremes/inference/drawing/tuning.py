"""How NUTS adapts to a posterior, where the user has not said."""

from typing import NamedTuple

_MANY = 100  # coordinates; with fewer, finer steps only shorten the trajectory
_USUAL_STEPS = 1000  # PyMC's own default
_WHITENED_STEPS = 200  # only the step's size is left to learn
_CAREFUL = 0.9  # above PyMC's 0.8, since the curvature grows toward a law's end point
_FINE = 0.96  # benchmarks/mixing.py has the models that it is for


class Tuning(NamedTuple):
    """Defaults for one run."""

    steps: int
    target_accept: float = _CAREFUL


def tuning_for(size: int, whitened: bool) -> Tuning:
    """The defaults for `size` coordinates, whose correlations may already be taken out."""
    if whitened:
        return Tuning(_WHITENED_STEPS)
    if size <= _MANY:
        return Tuning(_USUAL_STEPS)
    # Among many effects the quick ones turn back first, and end a coarse trajectory before a latent
    # sd has gone far. Finer steps take one more doubling, and so travel further. (Forcing it with
    # nutpie's mindepth or extra_doublings would skip checks that keep NUTS reversible.)
    return Tuning(_USUAL_STEPS, _FINE)
