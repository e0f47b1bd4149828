"""Pool rain gauges through a spatial effect, and predict places that have no gauge.

Run: python models/regional.py MAXIMA STATIONS

MAXIMA is a CSV of station, year and value_mm, and STATIONS one of station, x_km, y_km and
altitude_m. The priors suit `rainfall`, the Swiss summer maxima of the R package SpatialExtremes.

One storm wets many gauges, and the likelihood counts it at each. `cluster="year"` widens the
intervals to allow for that. The model cannot give the chance that several places flood at once.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm
from scipy import spatial, stats

import pymc_extremes as pe


def build(maxima, stations, range_km=50):
    """A station that is in `stations` but not in `maxima` is ungauged, and is predicted."""
    places = stations[["x_km", "y_km"]].to_numpy()
    # The range is fixed, so that this matrix is factored once and not at every step of NUTS.
    root = np.linalg.cholesky(np.exp(-spatial.distance.cdist(places, places) / range_km))
    height = (stations["altitude_m"] - stations["altitude_m"].mean()).to_numpy() / 1000
    with pm.Model(coords={"station": stations.index}) as model:
        position = pm.Data("position", stations.index.get_indexer(maxima["station"]))
        pm.Data("year", maxima["year"].to_numpy())  # which rows share their storms
        observed = pm.Data("observed", maxima["value_mm"].to_numpy())

        # The log of the location is a Gaussian process about a line in altitude.
        mean = pm.Normal("mean", np.log(30), 1)
        per_km_up = pm.Normal("per_km_up", 0, 0.5)
        sd = pm.Exponential("sd", -np.log(0.01) / 0.5)  # P(sd > 0.5) = 0.01
        log_mu = pm.MvNormal("log_mu", mean + per_km_up * height, chol=sd * root, dims="station")

        # Stations differ by a factor alone: they share sigma / mu and the tail.
        dispersion = pm.LogNormal("dispersion", np.log(0.35), 0.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        mu = pm.math.exp(log_mu)[position]
        pe.GEV("rain", mu=mu, sigma=dispersion * mu, xi=xi, observed=observed)
    return model


def build_single(values):
    """One station on its own."""
    with pm.Model() as model:
        mu = pm.LogNormal("mu", np.log(30), 1)
        dispersion = pm.LogNormal("dispersion", np.log(0.35), 0.5)
        xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        pe.GEV("rain", mu=mu, sigma=dispersion * mu, xi=xi, observed=values)
    return model


def score(mu, posterior, unseen):
    """How well the draws for one station predict values that they have not seen."""
    draws = (mu, posterior["dispersion"], posterior["xi"])
    mu, dispersion, xi = (draw.to_numpy().reshape(-1, 1) for draw in draws)
    law = stats.genextreme(-xi, mu, dispersion * mu)  # SciPy's c is -xi
    rank = law.cdf(unseen).mean(axis=0)
    return {
        "log_score": np.log(law.pdf(unseen).mean(axis=0)).mean(),
        "median_error_mm": abs(np.median(law.median()) - np.median(unseen)),
        "in_90%_interval": np.mean((rank > 0.05) & (rank < 0.95)),
        "over_20_year_level": np.mean(rank >= 0.95),
    }


def leave_out(maxima, stations, hidden):
    """Fit the even years without the `hidden` stations, and score those stations' odd years.

    Years are held out too, or the neighbours would reveal the very storms to be predicted.
    """
    seen, unseen = maxima[maxima["year"] % 2 == 0], maxima[maxima["year"] % 2 == 1]
    with build(seen[~seen["station"].isin(hidden)], stations) as model:
        idata = pe.sample(random_seed=1, progressbar=False)
    fit = pe.Fit.from_pymc(model, idata, units="mm", cluster="year")
    pooled, rows = fit.idata["posterior"], {}
    for station in hidden:
        own, test = (d.loc[d["station"] == station, "value_mm"].to_numpy() for d in (seen, unseen))
        mu = np.exp(pooled["log_mu"].sel(station=station))
        rows["regional, no gauge", station] = score(mu, pooled, test)
        for values in (own[-10:], own):
            alone = pe.sample(model=build_single(values), random_seed=1, progressbar=False)
            alone = alone["posterior"]
            rows[f"own gauge, {len(values)} years", station] = score(alone["mu"], alone, test)
    unadjusted = pe.Fit.from_pymc(model, idata, units="mm")
    return fit, unadjusted, pd.DataFrame.from_dict(rows, orient="index")


def main(maxima, stations):
    maxima, stations = pd.read_csv(maxima), pd.read_csv(stations, index_col="station")
    scores = []
    for first in (0, 1):  # two sets, each of every fifth station
        *fits, table = leave_out(maxima, stations, stations.index[first::5])
        scores.append(table)
        for fit, name in zip(fits, ("allowing for shared storms", "without that"), strict=True):
            summary = fit.summary().loc[["mean", "per_km_up", "sd", "dispersion", "xi"]]
            levels = fit.return_level_table([10, 100], newdata={"position": [first]})
            print(f"\nSet {first + 1}, {name}", summary.round(3).to_string(), sep="\n")
            print(f"Station {stations.index[first]}, as if ungauged", levels.round(1), sep="\n")

    scores = pd.concat(scores)
    print("\nMeans over the hidden stations")
    print(scores.groupby(level=0).mean().round(3).to_string())
    log_score = scores["log_score"].unstack(0)
    wins = log_score.lt(log_score.pop("regional, no gauge"), axis=0).sum()
    print(f"\nStations of {len(log_score)} where the regional model scores better")
    print(wins.to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maxima")
    parser.add_argument("stations")
    main(**vars(parser.parse_args()))
