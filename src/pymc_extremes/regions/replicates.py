"""Networks drawn from a fit, with the gaps and the shared storms of the real one."""

import numpy as np
import pandas as pd

from pymc_extremes.families.law import Law
from pymc_extremes.regions.lmoments import padded
from pymc_extremes.regions.structure import Region


class Replicator:
    """The gauged values as (site, place in its record), and new ones in their place."""

    def __init__(self, region: Region, layers: np.ndarray, rng: np.random.Generator) -> None:
        """`layers` is one draw, as (site, layer), from which censored values are filled in."""
        self.region, self.rng, record = region, rng, region.record
        gauged = record.gauged
        self.site, self.count = region.site_of_value[gauged], len(region.sites)
        self._trends = {role: matrix[gauged] for role, matrix in region.trends_at().items()}
        self._present = ~np.isnan(padded(np.zeros(len(self.site)), self.site, self.count))
        law = self.law(layers)
        low, high = (np.exp(law.logcdf(end[gauged])) for end in (record.lower, record.upper))
        low = np.where(np.isneginf(record.lower[gauged]), 0, low)
        self.pit = (low + rng.uniform(size=len(low)) * (high - low)).clip(1e-12, 1 - 1e-12)
        filled = law.quantile(self.pit, 1 - self.pit)
        self.observed = self._laid_out(np.where(record.exact[gauged], record.lower[gauged], filled))
        self._ranks = None
        if record.cluster is not None:
            years = pd.factorize(record.cluster[gauged], sort=True)[0]
            self._ranks = np.full((self.count, years.max() + 1), np.nan)
            self._ranks[self.site, years] = self.pit
            self._ranks = pd.DataFrame(self._ranks).rank(axis=1, method="first").to_numpy()

    def law(self, layers: np.ndarray) -> Law:
        """The law of each gauged value, under one draw of the layers."""
        values = self.region.parameters(list(layers[self.site].T), self._trends)
        return Law(self.region.family, values, self.region.record.scale)

    def _laid_out(self, values: np.ndarray) -> np.ndarray:
        matrix = np.full(self._present.shape, np.nan)
        matrix[self._present] = self.region.record.scale.to_user(values)
        return matrix

    def probabilities(self) -> np.ndarray:
        """A probability for each gauged value: independent within a site, and shared between them.

        Whole years are drawn from the record, and each site takes its ranks in those that it has.
        """
        p = self.rng.uniform(1e-12, 1 - 1e-12, self._present.shape)
        if self._ranks is not None:
            years = self._ranks.shape[1]
            ranks = self._ranks[:, self.rng.integers(years, size=2 * years)]
            place = np.cumsum(~np.isnan(ranks), axis=1) - 1
            sites, columns = np.nonzero(~np.isnan(ranks) & (place < p.shape[1]))
            at = sites, place[sites, columns]
            p[at] = (ranks[sites, columns] - p[at]) / np.nanmax(self._ranks, axis=1)[sites]
        return p[self._present]

    def replicate(self, layers: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The network that has those probabilities under one draw of the layers."""
        return self._laid_out(self.law(layers).quantile(p, 1 - p))
