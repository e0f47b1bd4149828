"""Latent terms: effects with a prior of their own, whose size is learned."""

import inspect

import pandas as pd

from pymc_extremes.model.formula import LatentCall
from pymc_extremes.model.latent.base import Latent
from pymc_extremes.model.latent.group import Group
from pymc_extremes.model.latent.spatial import GaussianProcess
from pymc_extremes.model.latent.temporal import Autoregression, RandomWalk, SmoothWalk

_KINDS: dict[str, type[Latent]] = {
    "group": Group,
    "rw1": RandomWalk,
    "rw2": SmoothWalk,
    "ar": Autoregression,
    "gp": GaussianProcess,
}


def make_latent(call: LatentCall, prefix: str, frame: pd.DataFrame) -> Latent:
    """Set up a formula's latent term on the fitted rows."""
    kind = _KINDS[call.kind]
    name = "_".join([prefix, call.kind, *call.columns]).replace("/", "÷")
    try:
        inspect.signature(kind).bind(name, frame, *call.arguments, **call.options)
        valid = 1 <= len(call.columns) <= kind.max_columns
    except TypeError:
        valid = False
    if not valid:
        raise ValueError(f"Write the {call.kind} term as {kind.usage}.")
    return kind(name, frame[list(call.columns)], *call.arguments, **call.options)
