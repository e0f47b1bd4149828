"""The model of a loaded fit, from its formulas and the words in which its priors were saved."""

import re
from typing import Any

import pymc as pm

from pymc_extremes.distributions import PCTail
from pymc_extremes.model.build import Built, build
from pymc_extremes.storage.origin import Origin

_CALL = re.compile(r"(\w+)\((.*)\)")


def _read(text: str) -> Any:
    """The inverse of `model.priors.describe`. It only looks up names, and runs no saved code."""
    if (call := _CALL.fullmatch(text)) is None:
        raise ValueError(text)
    name, inside = call.groups()
    numbers = [float(part.removeprefix("scale=")) for part in inside.split(", ")]
    known = {key.lower(): getattr(pm, key) for key in pm.distributions.__all__}
    known["pctail"] = PCTail
    if name.lower() not in known and name.startswith("Truncated"):
        base = _read(f"{name.removeprefix('Truncated')}({inside.rsplit(', ', 2)[0]})")
        return pm.Truncated.dist(base, *numbers[-2:])
    # The numbers are those that the class hands to its base, which need not be those it takes.
    kind = known[name.lower()]
    return super(kind, kind).dist(numbers)


def restored(origin: Origin) -> Built | None:
    """A model whose priors read as the saved ones do, so to four digits; None if there is none."""
    if (structure := origin.structure) is None:
        return None
    saved = origin.priors
    given: dict[str, Any] = dict(origin.fixed)
    try:
        defaults = build(structure, {}).priors
        for name in (k for k in saved if k not in given and saved[k] != defaults.get(k)):
            given[name] = _read(saved[name])
        built = build(structure, given)
    except (ValueError, TypeError, KeyError, AttributeError, NotImplementedError):
        return None
    return built if built.priors == saved else None
