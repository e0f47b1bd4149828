"""Simulated networks whose true levels are known, for the regional benchmarks."""

import numpy as np
import pandas as pd
from scipy import spatial, special, stats


def _root(places, length, shape=lambda r: np.exp(-r)):
    correlation = shape(spatial.distance.cdist(places, places) / length)
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(values.clip(0))


def storms(kind, places, years, rng):
    """Each site's probability of non-exceedance in each year, as (site, year).

    "normal" has a correlation of 0.6 at 20 km. "max-stable" takes the worst of many storms of
    that width, so that the largest values are shared most.
    """
    if kind == "none":
        return rng.uniform(size=(len(places), years))
    if kind == "normal":
        shared = _root(places, 70) @ rng.standard_normal((len(places), years))
        return special.ndtr(
            np.sqrt(0.8) * shared + np.sqrt(0.2) * rng.standard_normal(shared.shape)
        )
    centres = np.stack(np.meshgrid(*[np.linspace(-25, 125, 11)] * 2), axis=-1).reshape(-1, 2)
    weights = special.softmax(-spatial.distance.cdist(places, centres, "sqeuclidean") / 30**2, 1)
    worst = (0.8 * weights[..., None] / rng.exponential(size=(len(centres), years))).max(axis=1)
    return np.exp(-1 / np.maximum(worst, 0.2 / rng.exponential(size=worst.shape)))


def network(count, years, kind, rng, field_sd=0.25):
    """Sites in a square of 100 km with their laws, and records that begin in different years."""
    places, area = rng.uniform(0, 100, (count, 2)), np.exp(rng.normal(5, 1, count))
    field = field_sd * _root(places, 25) @ rng.standard_normal(count)
    median = area**0.8 * np.exp(field + rng.normal(0, 0.12, count))
    sigma = median * 0.28 * np.exp(rng.normal(0, 0.12, count))
    xi = rng.normal(0.1, 0.04, count)
    mu = median - stats.genextreme.median(-xi, 0, sigma)
    law = stats.genextreme(-xi[:, None], mu[:, None], sigma[:, None])
    sites = pd.DataFrame({"station": range(count), "x": places[:, 0], "y": places[:, 1]})
    maxima = sites[["station"]].merge(pd.DataFrame({"year": 1970 + np.arange(years)}), how="cross")
    maxima["flow"] = law.ppf(storms(kind, places, years, rng)).ravel()
    first = 1970 + rng.integers(0, years * 2 // 3, count)
    return sites.assign(area=area), maxima[maxima["year"] >= first.repeat(years)], law
