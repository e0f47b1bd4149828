"""Measure `fit_region` on real and simulated networks, beside its peers.

Run: python benchmarks/regions.py [STUDY ...]

The studies are listed in `STUDIES`. Those of real networks need the validation records.
"""

import argparse
import json
import resource
import time
import warnings
from functools import partial
from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from common import VALIDATION, validation
from networks import network
from scipy import optimize, spatial, special, stats

import pymc_extremes as pe

FEH = "log(area_km2) + {1000 / saar_mm} + log(farl) + {bfihost**2} + log(1 + urbext) + fpext"
SMOOTH = "s(log(area_km2)) + s(log(saar_mm)) + s(bfihost) + log(farl) + log(1 + urbext) + fpext"
PAIRS = "bfihost:log(saar_mm) + bfihost:log(1 + urbext) + bfihost:log(area_km2)"
PRODUCTS = {f"product_{i}{j}": (i, j) for i in range(6) for j in range(i + 1)}  # made by uk()
del PRODUCTS["product_44"]  # which FEH has
LINES = f"{FEH} + bfihost + log(saar_mm)"
FIELD = "gp(x_km, y_km)"
UK_MODELS = {
    "FEH's terms": (FEH, FIELD),
    "smooths": (SMOOTH, FIELD),
    "FEH's terms and pairs": (f"{LINES} + {PAIRS}", FIELD),
    "smooths and pairs": (f"{SMOOTH} + {PAIRS}", FIELD),
    "all products": (" + ".join([LINES, *PRODUCTS]), FIELD),
    "all products, and size in the field": (" + ".join([LINES, *PRODUCTS]), "gp(x_km, y_km, size)"),
}


def fitted(*arguments, random_seed=1, **options):
    """A fit and its processor seconds."""
    began = time.process_time()
    fit = pe.fit_region(*arguments, random_seed=random_seed, progressbar=False, **options)
    return fit, time.process_time() - began


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).round(3).to_string()}", flush=True)


def uk():
    sites = validation("uk_stations.csv").set_index("station")
    sites["fpext"] = sites["fpext"].fillna(sites["fpext"].median())  # three training stations
    sites["size"] = 10 * np.log(sites["area_km2"])  # so that a factor of e counts as 10 km
    logs = np.log(sites[["area_km2", "saar_mm", "farl"]])
    six = stats.zscore(np.c_[logs, np.log1p(sites["urbext"]), sites[["bfihost", "fpext"]]])
    products = {name: stats.zscore(six[:, i] * six[:, j]) for name, (i, j) in PRODUCTS.items()}
    return validation("uk_annual_maxima.csv").drop(columns="date"), sites.assign(**products)


def fitted_uk(maxima, sites, model, **options):
    terms, field = UK_MODELS[model]
    small = {f"log_median_{name}": pm.Normal.dist(0, 0.04) for name in PRODUCTS if name in terms}
    options |= {"scale": f"~ {FEH} + {field}", "shape": f"~ {FEH}", "priors": small}
    return fitted(maxima, f"flow_m3s ~ {terms} + {field}", sites=sites, **options)


def lmoment_levels(family, mean, t, t3, periods):
    """Hosking's estimators, as (site, period)."""
    mean, t, t3 = (np.reshape(x, (-1, 1)) for x in (mean, t, t3))
    if family == "glo":
        return mean * (1 + t / t3 * (np.sinc(t3) * (periods - 1) ** t3 - 1))
    xi = optimize.newton(lambda xi: 2 * (3**xi - 1) / (2**xi - 1) - 3 - t3, t3 - 0.17)
    reduced = (-np.log1p(-1 / periods)) ** -xi / special.gamma(1 - xi)
    return mean * (1 + t * (reduced - 1) / (2**xi - 1))


def lmoment_peers(maxima, sites, periods):
    """Levels by each site's own L-moments, and with those of 500 years at like catchments."""
    flows = maxima.groupby("station")["flow_m3s"]
    mean, l2, t3, _ = np.array([stats.lmoment(own) for _, own in flows]).T
    t, n, sites = l2 / mean, flows.size().to_numpy(), sites.loc[flows.size().index]
    # The Flood Estimation Handbook's distance between catchments.
    likeness = np.c_[np.log(sites[["area_km2", "saar_mm"]]), sites[["farl", "fpext"]]]
    likeness = likeness * np.sqrt([3.2, 0.5, 0.1, 0.2]) / [1.28, 0.37, 0.05, 0.04]
    nearest = spatial.distance.cdist(likeness, likeness).argsort(axis=1)[:, 1:]
    weights = n[nearest] * (n[nearest].cumsum(axis=1) - n[nearest] < 500)
    ratios = [
        own * ratio + (1 - own) * np.average(ratio[nearest], 1, weights)
        for own, ratio in ((0.65, t), (0.3, t3))
    ]
    by_median = flows.median() / lmoment_levels("glo", 1, *ratios, np.array([2]))[:, 0]
    return {
        "GLO, own L-moments": lmoment_levels("glo", mean, t, t3, periods),
        "GEV, own L-moments": lmoment_levels("gev", mean, t, t3, periods),
        "GLO, pooled, on the mean": lmoment_levels("glo", mean, *ratios, periods),
        "GLO, pooled, on the median": lmoment_levels("glo", by_median, *ratios, periods),
    }


def pooled(maxima, sites, periods):
    """Predictive levels by `fit_region` with FEH's terms on every parameter, as (site, period)."""
    options, levels = {"sites": sites, "scale": f"~ {FEH}", "shape": f"~ {FEH}", "draws": 250}, {}
    fits = {
        law: fitted(maxima, f"flow_m3s ~ {FEH}", family=law.lower(), **options)[0]
        for law in ("GEV", "GLO")
    }
    for name, fit in (fits | {"both": pe.average(fits, weights={"GEV": 0.5, "GLO": 0.5})}).items():
        table = fit.return_level_table(periods, by="station")
        levels[f"fit_region, {name}"] = table["predictive"].unstack(0).sort_index().to_numpy()
    return levels


def gauged(splits=4, ours=pooled, first=0):
    """Fit one year of each consecutive pair, the same at every station, and score the other."""
    (maxima, sites), periods, scores = uk(), np.array([100, 500]), []
    size = maxima.groupby("station")["flow_m3s"].transform("median")
    for split, half in product(range(first, first + splits), (0, 1)):
        coins = np.random.default_rng(split).integers(2, size=maxima["year"].max())
        is_seen = (maxima["year"] + coins[maxima["year"] // 2]) % 2 == half
        long = is_seen.groupby(maxima["station"]).transform("sum") >= 15
        seen, unseen = maxima[long & is_seen], maxima[long & ~is_seen]
        with warnings.catch_warnings(action="ignore", category=pe.DataWarning):  # of the gaps
            levels = lmoment_peers(seen, sites, periods) | ours(seen, sites, periods)
        site = np.unique(seen["station"]).searchsorted(unseen["station"])
        for method, own in levels.items():
            over = (unseen[["flow_m3s"]].to_numpy() - own[site]) / size[unseen.index].values[
                :, None
            ]
            loss = np.sum(over * ((over > 0) - 1 / periods), axis=0)
            for row in zip(
                periods, loss, np.sum(over > 0, axis=0), len(over) / periods, strict=True
            ):
                scores.append((split, method, *row))
    scores = pd.DataFrame(scores, columns=["split", "method", "period", "loss", "passed", "due"])
    for title, keys in (("all splits", []), ("each split", ["split"])):
        total = scores.groupby(["method", *keys, "period"]).sum()
        loss = total["loss"] / total.loc["GLO, own L-moments", "loss"]
        table = pd.DataFrame({"loss": loss, "rate": total["passed"] / total["due"]})
        show(f"UK gauges, {title}", table.unstack("period"))


def ungauged():
    """Choose among `UK_MODELS` on the training stations, and only then predict the others."""
    maxima, sites = uk()
    training, fits, rows = maxima["station"].map(sites["role"]) == "train", {}, {}
    for name in UK_MODELS:
        fits[name], seconds = fitted_uk(maxima[training], sites, name)
        found = fits[name].cross_validate().attrs
        rows[name] = {key: found[key] for key in ("error_factor", "coverage")} | {
            "seconds": seconds
        }
    show("UK training stations, each left out", pd.DataFrame(rows).T)
    chosen = min(rows, key=lambda name: rows[name]["error_factor"])

    feh = validation("uk_feh_predictions.csv").set_index("station").dropna()
    flows = maxima[maxima["station"].isin(feh.index)].set_index("station")["flow_m3s"]
    table = fits[chosen].return_level_table([2, 100], sites.loc[feh.index], by="station")
    median, rows = flows.groupby("station").median(), {}
    for name, middle, rare in (
        ("FEH", feh["q2"], feh["q100"]),
        ("fit_region", table.loc[2, "median"], table.loc[100, "predictive"]),
    ):
        rows[name] = {
            "error_factor": np.exp(np.sqrt(np.mean(np.log(middle / median) ** 2))),
            "rate_100": 100 * np.mean(flows > rare[flows.index]),
        }
    inside = median.between(*(table.loc[2, end][median.index] for end in ("lower", "upper")))
    rows["fit_region"]["coverage"] = inside.mean()
    show(f"{len(feh)} UK test stations, by {chosen}", pd.DataFrame(rows).T)
    errors = np.log(
        [table.loc[2, "median"][median.index] / median, feh["q2"][median.index] / median]
    )
    picks = np.random.default_rng(0).integers(len(median), size=(2000, len(median)))
    ours, theirs = np.exp(np.sqrt(np.mean(errors[:, picks] ** 2, axis=-1)))
    print("Ours less FEH's, 95% by bootstrap:", np.quantile(ours - theirs, [0.025, 0.975]).round(3))
    _, seconds = fitted_uk(maxima, sites, chosen)
    print(f"All {len(sites)} stations: {seconds:.0f} s")


def peer(name):
    return json.loads((VALIDATION.parent / "reference_peers.json").read_text())["regions"][name]


def colorado():
    """evgam's model, with a smooth field for each surface; and the same terms by our defaults."""
    maxima, field = validation("colorado_annual_maxima.csv"), "gp(lon_deg, lat_deg, nu=1.5)"
    theirs, rows = validation("colorado_evgam.csv").set_index("station"), {}
    no_effects = dict.fromkeys(["median_site_sd", "log_sigma_site_sd", "logit_xi_site_sd"], 0)
    alike = {"multiplicative": False, "cluster": None, "priors": no_effects}
    for name, options in (("evgam's model", alike), ("defaults", {})):
        formula = f"max_precip_mm ~ s(elevation_m) + {field}"
        fit, seconds = fitted(maxima, formula, site="station", scale=f"~ {field}", **options)
        levels, xi = fit.return_levels(100, by="station").squeeze(), fit.summary().loc["xi"]
        apart = (levels.median(["chain", "draw"]).to_series() - theirs["q100"]) / theirs["q100_se"]
        rows[name] = {
            "seconds": seconds,
            "converged": float("NOT TO BE TRUSTED" not in repr(fit)),
            "rms difference, in evgam's se": np.sqrt(np.mean(apart**2)),
            "largest": apart.abs().max(),
            "stations within 1": np.sum(apart.abs() <= 1),
            "stations within 2": np.sum(apart.abs() <= 2),
            "median sd": levels.std(["chain", "draw"]).median().item(),
            "xi": xi["median"],
            "sd of xi": xi["sd"],
        }
    show(f"Colorado's 100-year levels at {len(theirs)} stations", rows)
    print("evgam:", {key: peer("colorado")[key] for key in ("median_se", "xi", "xi_se")})


def swiss():
    """The regional growth curve over the mean, as lmomRFA gives it."""
    maxima, theirs = validation("swiss_rain_maxima.csv"), peer("swiss_lmoments")
    periods, ratios = np.array(theirs["periods"]), pe.lmoments(maxima)
    t, t3 = np.average(ratios[["t", "t3"]], 0, ratios["n"])
    rows = {"regional L-moments": lmoment_levels("gev", 1, t, t3, periods)[0]}
    rows["lmomRFA"] = theirs["fits"]["gev"]["growth"]
    for cluster, kind in (("year", "correlated"), (None, "independent")):
        fit, _ = fitted(maxima, sites=validation("swiss_rain_stations.csv"), cluster=cluster)
        draws = fit.idata["posterior"]
        sigma, xi = (draws[name].values.reshape(-1, 1) for name in ("dispersion", "xi"))
        law = stats.genextreme(-xi, 1 - stats.genextreme.median(-xi, 0, sigma), sigma)
        ours = np.quantile(law.isf(1 / periods) / law.mean(), [0.5, 0.025, 0.975], axis=0)
        rows[f"{kind}: fit_region"] = ours[0]
        for end, own in zip(("lower", "upper"), ours[1:], strict=True):
            rows[f"{kind}: fit_region, {end}"] = own
            rows[f"{kind}: lmomRFA, {end}"] = theirs["gev_growth_bounds95"][kind][end]
        check = fit.check()
        print(f"{kind}: H = {check.heterogeneity:.2f}, discordant {check.discordant}")
    print(f"lmomRFA: H = {theirs['H'][0]:.2f}, most discordant {theirs['max_D_site']}")
    show("Swiss growth factors", pd.DataFrame(rows, periods).T)


def nuts():
    """The same hierarchy, field and priors, written out in PyMC, on 15 records of 5 to 30 years."""
    rng = np.random.default_rng(1)
    sites, maxima, _ = network(15, 30, "none", rng)
    maxima = maxima[(maxima["station"] >= 3) | (maxima["year"] >= 1995)]
    laws = {
        "median": (pm.LogNormal, 4, 0.7),
        "log_median_log(area)": (pm.Normal, 0.8, 0.5),
        "log_median_site_sd": (pm.HalfNormal, 0.3),
        "log_median_gp_sd": (pm.HalfNormal, 0.4),
        "log_median_gp_lengthscale": (pm.LogNormal, 3, 0.7),
        "dispersion": (pm.LogNormal, -1.2, 0.4),
        "log_dispersion_site_sd": (pm.HalfNormal, 0.3),
        "logit_xi_site_sd": (pm.HalfNormal, 0.15),
    }
    priors = {name: law.dist(*values) for name, (law, *values) in laws.items()}
    formula = "flow ~ log(area) + gp(x, y)"
    fit, seconds = fitted(maxima, formula, sites=sites, priors=priors, cluster=None)
    centre, width = map(float, fit.priors["xi"].removeprefix("LogitNormal(")[:-1].split(","))
    apart, area = spatial.distance.cdist(*[sites[["x", "y"]]] * 2), np.log(sites["area"].values)
    with pm.Model(coords={"station": sites["station"]}):
        median, slope, site_sd, field_sd, length, dispersion, scale_sd, shape_sd = (
            law(name, *values) for name, (law, *values) in laws.items()
        )
        among = field_sd**2 * pm.math.exp(-apart / length) + site_sd**2 * np.eye(len(sites))
        mean = pm.math.log(median) + slope * (area - area.mean())
        middle = pm.math.exp(
            pm.MvNormal(
                "log_median",
                mean,
                among,
                initval=np.log(maxima.groupby("station")["flow"].median().values),
            )
        )
        effects = pm.Normal("effects", shape=(2, len(sites)))
        sigma = middle * dispersion * pm.math.exp(scale_sd * effects[0])
        shape = pm.Normal("shape", centre, width)
        pm.Deterministic("xi", 2 * pm.math.sigmoid(shape) - 1)
        xi = 2 * pm.math.sigmoid(shape + shape_sd * effects[1]) - 1
        half, rare = (-np.log(-np.log(p)) for p in (0.5, 0.99))
        mu = middle - sigma * half * pe.ops.exprel(xi * half)
        pm.Deterministic("level", mu + sigma * rare * pe.ops.exprel(xi * rare), dims="station")
        at, began = maxima["station"].to_numpy(), time.process_time()
        pe.GEV("flow", mu[at], sigma[at], xi[at], observed=maxima["flow"].to_numpy())
        idata = pm.sample(
            tune=500, target_accept=0.95, chains=4, cores=1, random_seed=1, progressbar=False
        )
    print(f"fit_region {seconds:.0f} s; NUTS {time.process_time() - began:.0f} s")
    print("Divergences:", idata["sample_stats"]["diverging"].sum().item())
    print(
        "Largest R-hat:", az.rhat(idata["posterior"].to_dataset()).max().to_dataarray().max().item()
    )
    full, ours = idata["posterior"], fit.idata["posterior"]
    pairs = {name: (ours[name], full[name]) for name in [*laws, "xi"]}
    levels = fit.return_levels(100, by="station").squeeze()
    for station, n in maxima.groupby("station").size().items():
        pairs[f"log level, {n} years, station {station}"] = [
            np.log(own.sel(station=station)) for own in (levels, full["level"])
        ]
    rows = {
        name: [
            *(np.subtract(*(np.quantile(x, [0.5, 0.05, 0.95]) for x in (a, b))) / b.std().item()),
            (a.std() / b.std()).item(),
        ]
        for name, (a, b) in pairs.items()
    }
    show("Ours less NUTS, in its sds", pd.DataFrame(rows, ["median", "5%", "95%", "sd ratio"]).T)


def coverage(networks=60):
    """How often 90% intervals hold the truth, in networks of 40 gauges and 10 other places."""
    rows = []
    for kind in ("normal", "max-stable"):
        for seed in range(networks):
            sites, maxima, law = network(50, 45, kind, np.random.default_rng(seed))
            truth = np.hstack([law.isf(0.5), law.isf(0.01), law.isf(0.01) / law.isf(0.5)]).T
            for cluster in ("year", None)[: 1 + (seed < networks // 4)]:
                fit, _ = fitted(
                    maxima[maxima["station"] < 40],
                    "flow ~ log(area) + gp(x, y)",
                    sites=sites,
                    cluster=cluster,
                    draws=100,
                    random_seed=seed,
                )
                levels = fit.return_levels([2, 100], sites).values.reshape(-1, 2, len(sites))
                draws = np.concatenate([levels, levels[:, 1:] / levels[:, :1]], axis=1)
                lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
                inside = (lower <= truth) & (truth <= upper)
                for where, some in (("gauges", inside[:, :40]), ("new places", inside[:, 40:])):
                    rows.append((kind, str(cluster), where, *some.mean(axis=1)))
    table = pd.DataFrame(rows, columns=["storms", "cluster", "at", "2-year", "100-year", "growth"])
    table = table.groupby(["storms", "cluster", "at"]).agg(["mean", "sem"])
    show(f"Coverage in {networks} networks, and in a quarter of them with cluster=None", table)


def grid(sides=(25, 50, 100)):
    """Square grids with 50 years in each cell, and a field on the median."""
    rows = {}
    for side in sides:
        rng, (y, x) = np.random.default_rng(side), np.indices((side, side))
        size = 50 * np.exp(0.2 * np.sin(x / 7) * np.cos(y / 11) + rng.normal(0, 0.03, x.shape))
        law = stats.genextreme(-0.1, size, 0.3 * size)
        coords = {"year": range(1971, 2021), "y": range(side), "x": range(side)}
        maxima = xr.DataArray(law.rvs((50, side, side), rng), coords, name="rain")
        began = time.perf_counter(), time.process_time()
        fit, seconds = fitted(maxima, "rain ~ gp(x, y)")
        table, truth = fit.return_level_table(100, by="cell"), law.isf(0.01).ravel()
        rows[side**2] = {
            "fit, s": seconds,
            "with its levels, s": time.process_time() - began[1],
            "by the clock, s": time.perf_counter() - began[0],
            "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
            "rms error, %": 100 * np.sqrt(np.mean(np.log(table["median"] / truth) ** 2)),
        }
        del fit
    show("Grids, by their cells", pd.DataFrame(rows).T)


def groups(stations=60):
    """`pe.Model` with a group term beside descriptors, on some of the UK's rivers."""
    maxima, sites = uk()
    table = maxima.merge(sites.sample(stations, random_state=0).reset_index())
    formula = "flow_m3s ~ log(area_km2) + log(saar_mm) + log(farl) + bfihost + (1|station)"
    model = pe.Model(table, formula, multiplicative=True)
    for sampler in ("auto", "nuts"):
        fit = model.fit(sampler=sampler, random_seed=1, progressbar=False)
        worst = fit.summary().agg({"r_hat": "max", "ess_bulk": "min"}).round(3).to_dict()
        print(f"{stations} stations by {fit.sampler}: {worst}", flush=True)


STUDIES = {f.__name__: f for f in (grid, gauged, ungauged, colorado, swiss, nuts, coverage, groups)}
STUDIES["gauged"] = partial(gauged, first=5)  # the models were chosen on splits 0 to 4

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", choices=STUDIES, help="by default, all of them")
    for name in parser.parse_args().studies or STUDIES:
        if VALIDATION.is_dir() or name in ("grid", "nuts", "coverage"):
            STUDIES[name]()
        else:
            print(f"Skipped {name}: the validation records are not beside this checkout.")
