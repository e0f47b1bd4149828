"""Find the variables that only a step method of their own can sample."""

from typing import Any

import pymc as pm


def own_step_methods(model: Any) -> dict[str, str]:
    """For each continuous variable that `pm.sample` would not give to NUTS, its method's name.

    A package adds such a method to PyMC's list. The variable's density may then say nothing of its
    prior: BART's is flat.
    """
    found = {}
    for rv in (rv for rv in model.free_RVs if rv.dtype.startswith("float")):
        best = max(pm.step_methods.STEP_METHODS, key=lambda method: method._competence(rv, True))
        if not best.__module__.startswith("pymc.step_methods."):
            found[rv.name] = best.__name__
    return found
