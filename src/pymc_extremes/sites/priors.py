"""The sites whose data reject a prior, judged from their draws alone, since a refit is too slow."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from pymc_extremes.checks import conflict
from pymc_extremes.checks.graphs import Graphs
from pymc_extremes.model.assembly import Assembled
from pymc_extremes.schemes.annual import Year

OVERRULED = "prior overrules data"


def _at_points(density: conflict.LogPrior, points: np.ndarray) -> np.ndarray:
    return density(points.ravel()).reshape(points.shape)


class SharedPriors:
    """The priors that are the same at every site. The others are wide, and scaled to each."""

    def __init__(self, example: Assembled) -> None:
        family, tail = example.structure.family, example.structure.spec.tail
        graphs = Graphs(example.like.pymc, (), tuple(example.like.priors))
        shared = {*example.priors, tail, family.extra and family.extra.name}
        self._priors = {
            name: (
                partial(_at_points, graphs.log_prior(name, None)),
                conflict.tail_limits(family) if name == tail else graphs.limits(name),
            )
            for name in graphs.with_priors
            if name in shared
        }

    def mark(
        self,
        status: np.ndarray,
        draws: Mapping[str, np.ndarray],
        years_at: Callable[[np.ndarray], Sequence[Year]],
    ) -> None:
        """Set the status of some sites, unless their data are in doubt. Draws are (site, draw)."""
        for name, (log_prior, limits) in self._priors.items():
            if name not in draws or draws[name].shape[1] < conflict.FEWEST_DRAWS:
                continue
            values, sound = draws[name], np.isin(status, ["ok", "extrapolated"])
            sites = np.flatnonzero(sound & conflict.presses(values, log_prior))
            if not sites.size:
                continue
            free = conflict.released(values[sites], log_prior, limits or (-np.inf, np.inf))
            if not (suspect := free.p_value < conflict.ALARM_IF_MILDER).any():
                continue
            sites, p_value, to = sites[suspect], free.p_value[suspect], free.quantile(0.5)[suspect]
            for year in years_at(sites):
                levels, typical = (year.level(period).T for period in (conflict.PERIOD, 2.0))
                shift = conflict.level_shift(values[sites], to, levels, typical)
                status[sites[conflict.overrules(p_value, shift)]] = OVERRULED
