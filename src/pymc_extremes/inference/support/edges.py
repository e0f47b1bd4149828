"""Say why the edge of the support could not be removed from a model, and what would remove it."""

from typing import Any

from pytensor.graph import ancestors

from pymc_extremes.inference.support.observed import Observed
from pymc_extremes.inference.target import Target

_RISK = "so the edge of the support may cause divergences."


def _scalars_behind(model: Any, observed: Observed) -> set[str]:
    """The scalar variables on which the scale or the shape depends."""
    behind = set(ancestors(observed.parameters[1:3], blockers=model.free_RVs))
    return {rv.name for rv in model.free_RVs if rv.ndim == 0 and rv in behind}


def why_the_edge_stays(target: Target, diverged: bool) -> str | None:
    """The cause and the cure, if NUTS was left to meet a wall."""
    if target.walls and target.clip is None:
        scalars = [_scalars_behind(target.model, observed) for observed in target.walls]
        names = ", ".join(observed.name for observed in target.walls)
        if shared := sorted(set.intersection(*scalars)):
            return (
                f"the shape and scale of {names} depend on {', '.join(shared)}, but not as a "
                f"straight line in one variable with a plain prior, {_RISK} Giving xi a prior of "
                "its own, or a scale of the form sigma * exp(...), removes that edge."
            )
        if all(scalars):
            return (
                f"the observed variables {names} share no variable in their shapes or scales, "
                f"{_RISK} Fit them one at a time, or give them one xi."
            )
        return (
            f"no scalar variable sets the shape or the scale of {names}, {_RISK} A shared xi, or "
            "a scale of the form sigma * exp(...), removes that edge; the BGEV has none."
        )
    # In a mixture a wall is often harmless, since another component carries on beyond it.
    if diverged and any(margin.has_wall for margin in target.other_margins):
        return (
            "one of our laws is used inside a Potential, a mixture or a custom distribution, "
            f"{_RISK} That edge is removed only where the law itself takes observed=; the BGEV "
            "has none."
        )
    return None
