"""The numbers behind the plot of a check."""

from dataclasses import dataclass

import numpy as np

_TOP, _REST = 40, 120


def ranks_to_draw(count: int) -> np.ndarray:
    """Ranks from the smallest: all the largest, and others spaced evenly on a log period axis."""
    from_top = np.r_[1 : min(count, _TOP) + 1, np.geomspace(1, count, _REST).round()]
    return np.unique(count - from_top.astype(int))


@dataclass(frozen=True)
class Replicates:
    """A record and the model's own, at some ranks and in the user's sign."""

    periods: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray  # (draw, rank)
    title: str
    statistics: dict[str, np.ndarray]  # the record's and the replicates', as (2, draw)
