"""The log-likelihood of many sites' exact values, on the compiled kernels of the batched path."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from pymc_extremes.engine.program import Program
from pymc_extremes.families import Family

_STEP = 16  # records are padded to a multiple of this, so that a few stacks hold them all


@cache
def program_of(family: Family) -> Program:
    """From a law's three parameters to the log-likelihood of a padded record."""
    x, (values, counts) = pt.dvector(), (pytensor.shared(np.zeros(1), name) for name in ("y", "n"))
    terms = family.logpdf(values, x[0], x[1], x[2], *map(np.float64, family.settings.values()))
    return Program([x], [(counts * terms).sum()], batched=True, compiled=True)


class Stacks:
    """Each site's values, in a stack of about its length."""

    def __init__(self, program: Program, records: list[np.ndarray]) -> None:
        lengths = np.array([len(record) for record in records])
        self._width, self._place = -(-lengths // _STEP) * _STEP, np.zeros(len(records), dtype=int)
        self._functions = {}
        for width in np.unique(self._width[lengths > 0]):
            members = np.flatnonzero(self._width == width)
            self._place[members] = np.arange(len(members))
            # The padding repeats the record, so it lies wherever the record's support does.
            values = np.array([np.resize(records[site], width) for site in members])
            counts = (np.arange(width) < lengths[members, None]).astype(float)
            self._functions[width] = program.bind_sites({"y": values, "n": counts}, len(members))

    def at(self, sites: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The log-likelihood of some sites, at parameters that are (site, parameter, point)."""
        total = np.zeros(parameters.shape[::2])
        for width, function in self._functions.items():
            if (own := self._width[sites] == width).any():
                total[own] = function(parameters[own], self._place[sites[own]])[0]
        return np.where(np.isnan(total), -np.inf, total)
