"""Where each observation stands in its record, allowing for covariates and censored rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_extremes.families.law import Law
from pymc_extremes.numerics import quantiles
from pymc_extremes.posterior.draws import Posterior, slices
from pymc_extremes.posterior.predictive import gumbel_scale

FEWEST_DRAWS = 200  # that place the values of a long record


def median_tails(law: Law, values: np.ndarray) -> np.ndarray:
    """The posterior medians of F and of 1 - F, as (2, value)."""
    return np.vstack([quantiles(np.exp(tail(values)), [0.5]) for tail in (law.logcdf, law.logsf)])


@dataclass(frozen=True)
class Positions:
    """The exact values of a record (a block's largest), from the mildest to the most extreme."""

    posterior: Posterior

    @cached_property
    def _tails(self) -> np.ndarray:
        """F and 1 - F at each row's lower and upper bound, as (bound, tail, row)."""
        data = self.posterior.observations
        bounds = [ends.reshape(len(ends), -1)[:, 0] for ends in (data.lower, data.upper)]
        tails = np.empty((2, 2, len(data.lower)))
        for piece, law in self.posterior.observed_laws():
            tails[..., piece] = median_tails(law, bounds[0][piece])
            if not data.exact[piece].all():
                tails[1, :, piece] = median_tails(law, bounds[1][piece])
        return tails

    @cached_property
    def order(self) -> np.ndarray:
        """Their rows. With covariates, the most extreme is the rarest for its own row."""
        data = self.posterior.observations
        rows = np.flatnonzero(data.exact)
        if not len(rows):
            raise ValueError("Every value is censored, so none can be drawn. Use fit.check().")
        key = data.largest if self.posterior.alike else gumbel_scale(*self._tails[0])
        return rows[np.argsort(key[rows], kind="stable")]

    def censored_above(self, q: np.ndarray) -> np.ndarray:
        """How many censored rows are expected beyond values with exceedance probabilities `q`."""
        most, least = self._tails[:, 1, ~self.posterior.observations.exact]
        counts = np.zeros(len(q))
        for piece in slices(len(most), len(q)):
            width = np.maximum(most[piece] - least[piece], 1e-300)
            counts += np.clip((q[:, None] - least[piece]) / width, 0, 1).sum(axis=1)
        return counts

    @cached_property
    def exceedance(self) -> np.ndarray:
        """Their expected ranks from the top among all n rows, over n + 1."""
        data, ranks = self.posterior.observations, np.arange(len(self.order), 0.0, -1)
        if not data.exact.all():
            ranks += self.censored_above(self._tails[0, 1, self.order])
        return ranks / (len(data.lower) + 1)

    def values_under(self, law: Law) -> np.ndarray:
        """The values themselves; with covariates, those that are as rare under one row's law."""
        if self.posterior.alike:
            return self.posterior.observations.largest[self.order]
        p, q = self._tails[0][:, self.order]
        pieces = slices(len(p), self.posterior.size)
        return np.hstack([quantiles(law.quantile(p[s], q[s]), [0.5])[0] for s in pieces])
