"""Latent terms: effects with a prior of their own, whose size is learned."""

import inspect
from collections.abc import Sequence

import pandas as pd

from pymc_extremes.model.formula import LatentCall
from pymc_extremes.model.latent.base import Latent
from pymc_extremes.model.latent.group import Group
from pymc_extremes.model.latent.smooth import Smooth
from pymc_extremes.model.latent.spatial import GaussianProcess
from pymc_extremes.model.latent.temporal import Autoregression, RandomWalk, SmoothWalk

_KINDS: dict[str, type[Latent]] = {
    "group": Group,
    "rw1": RandomWalk,
    "rw2": SmoothWalk,
    "ar": Autoregression,
    "gp": GaussianProcess,
    "s": Smooth,
}


def make_latents(calls: Sequence[LatentCall], prefix: str, frame: pd.DataFrame) -> list[Latent]:
    """Set up a formula's latent terms on the fitted rows. A repeated name is numbered from 2."""
    names = ["_".join([prefix, call.kind, *call.columns]).replace("/", "÷") for call in calls]
    repeats = [names[: i + 1].count(name) for i, name in enumerate(names)]
    return [
        _make(call, name if repeat == 1 else f"{name}_{repeat}", frame)
        for call, name, repeat in zip(calls, names, repeats, strict=True)
    ]


def _make(call: LatentCall, name: str, frame: pd.DataFrame) -> Latent:
    kind = _KINDS[call.kind]
    try:
        inspect.signature(kind).bind(name, frame, *call.arguments, **call.options)
        valid = 1 <= len(call.columns) <= kind.max_columns
    except TypeError:
        valid = False
    if not valid:
        raise ValueError(f"Write the {call.kind} term as {kind.usage}.")
    return kind(name, frame[list(call.columns)], *call.arguments, **call.options)
