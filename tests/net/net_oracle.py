"""What a case's parameters mean, worked out from the manual alone.

All that it takes from the package is one function, a law's `logcdf`, which `tests/families` holds
to the reference table. Quantiles come by bisection, and densities by differences.
"""

import numpy as np
from net_table import KINDS
from scipy import stats

from pymc_extremes.families import LOGGED, bgev, gev

_STEP = 1e-4
HISTORY = np.arange(1953, 1961)
WIDER = 1.5  # the scale of a mixture's second component, over the first's


def bisect(rising, aim, low, high):
    for _ in range(36):
        middle = (low + high) / 2
        above = rising(middle) > aim
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def standard(law, z, shapes):
    with np.errstate(all="ignore"):
        return law.logcdf(z, np.float64(0), np.float64(1), *shapes)


class Blocks:
    """One value a block. Values are the user's own, and results are (draw, row)."""

    rank = 1

    def __init__(self, case, draws, centre, threshold=None, floor=None, limit=None, noticed=None):
        self.case, self.law, self.centre = case, KINDS[case.kind][1], centre
        self.draws = {name: np.reshape(values, (-1, 1)) for name, values in draws.items()}
        self.threshold, self.floor, self.limit, self.noticed = threshold, floor, limit, noticed
        self.sign = -1 if "minima" in case else 1
        self.logged = "logarithm" in case or case.kind in LOGGED
        self.per_year = 4 if "short_blocks" in case else 1
        self.names = ("q", "spread") if "quantiles" in case else self.law.parameters[:2]
        shape = self.draws[self.law.shape_name] * (self.sign if self.law.shape_is_odd else 1)
        extra = [self.draws[self.law.extra.name]] if self.law.extra else []
        self.shapes = shape, *extra, *map(np.float64, self.law.settings.values())
        self.median, self.spread = self.anchors() if "quantiles" in case else (0.0, 1.0)

    def _standard(self, z):
        return standard(self.law, z, self.shapes)

    def anchors(self):
        """The median and the spread of the standard law."""
        # Those of a bGEV describe its GEV part.
        law, shapes = (gev, self.shapes[:1]) if self.law is bgev else (self.law, self.shapes)
        aims = np.log([0.5, 0.125, 0.875])
        z = bisect(lambda z: standard(law, z, shapes), aims, np.full((1, 3), -10.0), 10.0)
        return z[:, :1], z[:, 2:] - z[:, 1:2]

    def modelled(self, y):
        with np.errstate(divide="ignore"):
            return np.log10(np.maximum(y, 0)) if self.logged else y

    def location_and_scale(self, year):
        """On the law's scale, and in the user's sign."""
        (location, scale), draws = self.names, self.draws
        x = np.asarray(year, dtype=float) - self.centre
        centre = draws[location] if location in draws else self.modelled(self.threshold)
        centre = centre + draws.get(f"{location}_year", 0) * x
        width = draws[scale] * np.exp(draws.get(f"log_{scale}_year", 0) * x)
        factor = np.exp(draws.get("log_factor_year", 0) * x)
        if self.logged:
            return centre + np.log10(factor), width
        return centre * factor, width * factor

    def log_law(self, y, year):
        """The log-probability, under the family's law, of a value less extreme than y."""
        location, scale = self.location_and_scale(year)
        z = self.median + self.sign * (self.modelled(y) - location) / scale * self.spread
        if "mixture" not in self.case:
            return self._standard(z)
        weight = self.draws["weight"]
        parts = np.log(weight) + self._standard(z), np.log1p(-weight) + self._standard(z / WIDER)
        return np.logaddexp(*parts)

    def milder(self, y, year):
        """The probability that one observation is less extreme than y."""
        return np.exp(self.log_law(y, year))

    def recorded_milder(self, y, year):
        """The same, of one that is in the record."""
        return self.milder(y, year)

    def below(self, y, year):
        milder = self.recorded_milder(y, year)
        return milder if self.sign > 0 else 1 - milder

    def density(self, y, year):
        return (self.below(y + _STEP, year) - self.below(y - _STEP, year)) / (2 * _STEP)

    def log_safe(self, y, year):
        """The log-probability that a whole year is less extreme than y."""
        return self.per_year * self.log_law(y, year)

    def frequency(self, y, year):
        return -np.expm1(self.log_safe(y, year))

    def solve(self, rising, aim):
        """The value at which a function, which rises toward the extreme, reaches `aim`."""
        ends = np.sort(self.sign * np.array([1e-3, 1e3]))
        y = self.sign * bisect(lambda v: rising(self.sign * v), aim, *map(np.atleast_2d, ends))
        return y if self.floor is None else np.where(y < self.limit, self.floor, y)

    def level(self, period, year):
        return self.solve(lambda y: -self.frequency(y, year), -1 / np.asarray(period))

    def simulate(self, p, year):
        return self.solve(lambda y: self.milder(y, year), p)[0]

    def log_likelihood(self, lower, upper, year):
        with np.errstate(all="ignore"):
            between = self.below(upper, year) - self.below(lower, year)
            return np.log(np.where(lower == upper, self.density(lower, year), between))

    def log_likelihood_of_counts(self, peak_years):
        return np.zeros((len(self.shapes[0]), 0))


class Ranked(Blocks):
    """The largest few of a block are the first points of a Poisson process of mean -log F."""

    rank = 3

    def simulate(self, p, year):
        gaps = np.random.default_rng(1).exponential(size=(self.rank - 1, len(p)))
        means = np.vstack([-np.log(p), gaps]).cumsum(axis=0)
        return np.column_stack([Blocks.simulate(self, np.exp(-mean), year) for mean in means])

    def log_likelihood(self, lower, upper, year):
        slopes = [self.log_law(y + _STEP, year) - self.log_law(y - _STEP, year) for y in lower.T]
        return np.log(np.abs(slopes) / (2 * _STEP)).sum(axis=0) + self.log_law(lower[:, -1], year)


class Peaks(Blocks):
    """A Poisson number of peaks a year, whose period is the mean time between them."""

    def rate(self, year):
        return self.draws["rate"]

    def log_safe(self, y, year):
        return self.rate(year) * (self.milder(y, year) - 1)

    def frequency(self, y, year):
        return -self.log_safe(y, year)

    def missed(self, year):
        """The share of a year's peaks that nobody noticed."""
        if self.noticed is None:
            return 0
        return np.isin(year, HISTORY) * self.milder(self.noticed, year)

    def recorded_milder(self, y, year):
        missed = self.missed(year)
        return np.maximum(self.milder(y, year) - missed, 0) / (1 - missed)

    def log_likelihood_of_counts(self, peak_years):
        years = np.union1d(peak_years, [] if self.noticed is None else HISTORY)
        counts = (peak_years[:, None] == years).sum(axis=0)
        means = self.rate(years) * (1 - self.missed(years)) * np.ones(len(years))
        if self.noticed is not None and "covariates" not in self.case:  # history is then one span
            spans = np.r_[0, np.arange(len(HISTORY), len(years))]
            counts, means = (np.add.reduceat(v, spans, axis=-1) for v in (counts, means))
        return stats.poisson.logpmf(counts, means)


class Points(Peaks):
    """The same, described by the law of the year's largest."""

    frequency, log_safe = Blocks.frequency, Blocks.log_safe

    def rate(self, year):
        return -self.log_law(self.threshold, year)

    def milder(self, y, year):
        return np.maximum(1 + self.log_law(y, year) / self.rate(year), 0)


def oracle_of(case):
    """A scheme without a row here is held to the meaning of one value a block."""
    return {"rlargest": Ranked, "gpd": Peaks, "pp": Points}.get(case.kind, Blocks)
