"""Coverage of 90% intervals when rows share storms, without and with cluster="year".

Run: python benchmarks/clusters.py [STUDY ...] [--records N] [--seed N]

Each study sets up its model once and swaps the values, which gives what `pe.fit` would.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

import pymc_extremes as pe
from pymc_extremes.dependence.jackknife import widen
from pymc_extremes.inference.drawing.nuts import Nuts
from pymc_extremes.inference.sampler import Sampler
from pymc_extremes.inference.target import Target
from pymc_extremes.levels.results import level_draws
from pymc_extremes.model.data import model_data
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.posterior.predictive import log_likelihood

YEARS, STATIONS, HOURS = 50, 15, np.array([1, 2, 3, 6, 12, 24])
NETWORK = pd.DataFrame(
    {"year": np.arange(YEARS).repeat(STATIONS), "station": np.tile(range(STATIONS), YEARS)}
)


def independent(rng):
    return rng.random((YEARS, STATIONS))


def gaussian(rng, correlation=0.5):
    shared, own = rng.normal(size=(YEARS, 1)), rng.normal(size=(YEARS, STATIONS))
    return stats.norm.cdf(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def max_stable(rng, a=0.6):
    """The logistic model: each year's exponentials share one positive stable divisor."""
    angle, e = rng.uniform(0, np.pi, (YEARS, 1)), rng.exponential(size=(YEARS, 1))
    divisor = np.sin(a * angle) / np.sin(angle) ** (1 / a)
    divisor *= (np.sin((1 - a) * angle) / e) ** (1 / a - 1)
    return np.exp(-((rng.exponential(size=(YEARS, STATIONS)) / divisor) ** a))


def network(copula, spread):
    """Stations with a common trend, whose locations differ by a standard deviation of `spread`."""
    effects = spread * np.random.default_rng(0).normal(size=STATIONS)

    def simulate(rng):
        location = 30 + 0.05 * NETWORK["year"] + effects[NETWORK["station"]]
        values = stats.genextreme.ppf(copula(rng).ravel(), -0.1, location, 10)
        return values, [0.1, 0.05, stats.genextreme.isf(0.01, -0.1, 31.25 + effects[0], 10)]

    options = {"formula": "y ~ year + (1|station)" if spread else "y ~ year"}
    return NETWORK, options, "mu_year", {"year": 25, "station": 0}, simulate


def annual_intensities(rng, years):
    """Maxima over each duration of hourly rain, from brief heavy showers to long light fronts."""
    rain = np.zeros((years, 8760))
    for fading, size in ((0.3, 3.0), (0.8, 1.7), (0.95, 1.0)):
        storms, starts = np.zeros_like(rain), rng.integers(8760, size=(years, 30))
        peaks = stats.genpareto.rvs(0.1, 0, size, starts.shape, random_state=rng)
        storms[np.arange(years)[:, None], starts] = peaks
        rain += signal.lfilter([1], [1, -fading], storms)
    rain *= rng.gamma(8, 1 / 8, rain.shape)
    total = np.pad(rain.cumsum(axis=1), ((0, 0), (1, 0)))
    maxima = np.column_stack([(total[:, h:] - total[:, :-h]).max(axis=1) / h for h in HOURS])
    return (maxima * np.exp(0.003 * (np.arange(years) % YEARS))[:, None]).ravel()


def durations():
    """The scaling law is only nearly true, so the truth is its fit to 6,000 years."""
    rows = pd.DataFrame({"year": np.arange(YEARS).repeat(len(HOURS)), "h": np.tile(HOURS, YEARS)})
    options = {"formula": "y ~ year + duration(h)", "multiplicative": True}
    rng, at = np.random.default_rng(0), {"year": 25, "h": 3}
    long = pd.concat([rows.assign(y=annual_intensities(rng, YEARS)) for _ in range(120)])
    best = pe.Model(long, cluster="year", **options).mle()
    print(best.params.round(4).to_string())
    truth = [best.params["xi"], 0.003, best.return_level(100, at).item()]
    return rows, options, "log_factor_year", at, lambda rng: (annual_intensities(rng, YEARS), truth)


COPULAS = {"independent": independent, "gaussian": gaussian, "max-stable": max_stable}
STUDIES = {
    **{name: partial(network, copula, 0) for name, copula in COPULAS.items()},
    **{f"{name}-stations": partial(network, copula, 6) for name, copula in COPULAS.items()},
    "durations": durations,
}


def study(name, records, seed):
    rows, options, trend, at, simulate = STUDIES[name]()
    rng = np.random.default_rng(seed)
    model = pe.Model(rows.assign(y=simulate(rng)[0]), cluster="year", **options)
    structure, engine, plain = model._structure, Sampler(model.pymc), Target(model.pymc, clip=False)
    designs = structure.slope_matrices()
    factor = structure.factor.rough() if structure.factor else None
    scalar = np.repeat(plain.sizes, plain.sizes) == 1
    chains = {"draws": 500, "chains": 2, "cores": 1}
    if structure.latents:  # one survey serves to scale NUTS for every record
        nuts, whitening = (
            Nuts(engine.target),
            engine.survey(engine.target.density(), rng).modes.main,
        )

    def intervals(draws):
        posterior = Posterior.of(structure, draws)
        level = level_draws(posterior, posterior.rows(at), np.array([100])).ravel()
        return np.quantile([draws["xi"], draws[trend], level], [0.05, 0.95], axis=1)

    found = []
    for _ in range(records):
        y, truth = simulate(rng)
        record = replace(structure.observations, lower=y, upper=y)
        data = model_data(structure.scheme, record, designs, factor)
        if structure.latents:
            groups = nuts.sample(whitening, int(rng.integers(2**30)), chains, data)
        else:
            groups, *_ = engine.draw("auto", rng, chains, data, quick=True)
        draws = engine.target.variables(groups["posterior"].reshape(1000, -1), data)
        terms = log_likelihood(replace(Posterior.of(structure, draws), observations=record))
        x = widen(plain.coordinates(draws), [terms], record.clusters()[0], scalar)
        before, after = intervals(draws), intervals(plain.variables(x, data))
        covers = [(low < truth) & (truth < high) for low, high in (before, after)]
        found.append([*covers, np.ptp(after, axis=0) / np.ptp(before, axis=0)])
    index = ["coverage without", "coverage with", "mean ratio of widths"]
    return pd.DataFrame(np.mean(found, axis=0), index, ["xi", "trend", "100-year level"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--records", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for name in args.studies:
        print(f"\n{name}\n{study(name, args.records, args.seed).round(3)}", flush=True)
