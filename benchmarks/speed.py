"""Our speed beside pymc-extras' GenExtreme and pyextremes, in one run. Needs the `peers` extra.

Run: python benchmarks/speed.py [calls] [kernels] [samplers] [scripts] [levels]

Both sides get the same PyMC, priors and data, and take turns. Figures are medians of repeats.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import arviz_stats
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from common import annual_series, gev_model, timed
from pymc_extras.distributions import GenExtreme
from scipy import stats

import pymc_extremes as pe
from pymc_extremes.inference.drawing import metropolis, nuts
from pymc_extremes.inference.reporting.trace import as_tree, draw_groups
from pymc_extremes.inference.search.ellipse import adapt, find_mode
from pymc_extremes.inference.target import Target

REPEATS = 5


def compiled_gradient(distribution, extra, per_row):
    y = pt.dvector()
    parameters = [*(pt.dvectors if per_row else pt.dscalars)(3), *(pt.dscalar() for _ in extra)]
    logp = pm.logp(distribution.dist(*parameters), y).sum()
    function = pm.compile([y, *parameters], [logp, *pt.grad(logp, parameters)], trust_input=True)

    def nanoseconds(values):
        n = len(values)
        point = [np.full(n if per_row else (), v) for v in (0.0, 1.0, 0.1)] + list(
            map(np.array, extra)
        )
        calls = 1_000_000 // n
        function(values, *point)
        return (
            timed(lambda: [function(values, *point) and None for _ in range(calls)])[0]
            / (calls * n)
            * 1e9
        )

    return nanoseconds


def kernels():
    print("\nLog-density and gradient: ns a value, and GenExtreme's time over ours")
    laws = {
        "GenExtreme": (GenExtreme, ()),
        "GEV": (pe.GEV, ()),
        "GPD": (pe.GPD, ()),
        "BGEV": (pe.BGEV, ()),
    }
    laws |= {name: (getattr(pe, name), (0.5,)) for name in ("GGEV", "EGEV", "TGEV")}
    columns, rng = {}, np.random.default_rng(1)
    for per_row in (False, True):
        timers = {name: compiled_gradient(*law, per_row) for name, law in laws.items()}
        for n in (1000, 100_000):
            y = stats.genextreme.rvs(-0.1, size=n, random_state=rng)
            runs = [
                {k: timer(np.abs(y) if k == "GPD" else y) for k, timer in timers.items()}
                for _ in range(3 * REPEATS)
            ]
            columns["per row" if per_row else "scalar", n] = pd.DataFrame(runs).median()
    table = pd.DataFrame(columns)
    print(
        pd.concat({"ns": table, "ratio": table.loc["GenExtreme"] / table}, axis=1)
        .round(1)
        .to_string()
    )
    u, out = 0.1 * y, np.empty_like(y)
    floor = np.median([timed(lambda: np.exp(np.log1p(u, out=out), out=out))[0] for _ in range(99)])
    print(f"One NumPy log1p and one exp: {floor / len(u) * 1e9:.1f} ns a value")


def least_ess(arrays):
    return min(float(arviz_stats.ess(np.asarray(a))) for a in arrays)


def median_rate(run):
    """Effective draws a second of the slowest parameter, and divergences, over consecutive runs."""
    runs = [timed(lambda seed=seed: run(seed)) for seed in range(2 * REPEATS - 1)]
    rates = [least_ess(t["posterior"][k] for k in ("mu", "sigma", "xi")) / s for s, t in runs]
    return np.median(rates), np.median([t["sample_stats"]["diverging"].sum() for _, t in runs])


def one_record(y, peer):
    """Every run ends, as a user's does, with draws and statistics in a DataTree."""
    model, data = gev_model(pe.GEV, y)
    target, theirs = Target(model), peer.with_data(**data)
    density, hamiltonian, options = (
        target.density(),
        nuts.Nuts(target),
        {"draws": 1000, "chains": 4},
    )
    search, mode = timed(lambda: find_mode(density))
    hamiltonian.compile(mode)

    def by_peer(seed):
        return nutpie.sample(theirs, seed=seed, progress_bar=False, save_warmup=False, **options)

    def by_nuts(seed):
        groups = hamiltonian.sample(
            adapt(density, mode, np.random.default_rng(seed)), seed, options
        )
        return as_tree(draw_groups(target, groups))

    def by_default(seed):
        rng = np.random.default_rng(seed)
        run = metropolis.sample(density, adapt(density, mode, rng), rng, **options)
        assert not run.failures
        return as_tree(draw_groups(target, {"posterior": run.x, "sample_stats": run.stats}))

    row = {}
    row["GenExtreme"], row["its divergences"] = median_rate(by_peer)
    row["nuts"], row["our divergences"] = median_rate(by_nuts)
    return row | {"default": median_rate(by_default)[0], "mode search ms": 1e3 * search}


def emcee_rate(y, seed):
    from pyextremes import get_model

    np.random.seed(seed)  # noqa: NPY002  (pyextremes draws from the global generator)
    extremes = pd.Series(y, pd.date_range("1800", periods=len(y), freq="YS"), name="y")
    seconds, model = timed(
        lambda: get_model("Emcee", extremes, "genextreme", n_walkers=12, n_samples=400)
    )
    return least_ess(np.moveaxis(model.trace[:, 100:], -1, 0)) / seconds


def samplers():
    print(
        "\nEffective draws a second: adaptation counted; compilation, set-up and the mode search "
        "not"
    )
    series, rows = annual_series(), {}
    first = next(iter(series.values()))
    peer = nutpie.compile_pymc_model(gev_model(GenExtreme, first)[0])
    for name, y in series.items():
        rows[name] = one_record(y, peer) | {"pyextremes": emcee_rate(y, 1)}
    table = pd.DataFrame(rows).T
    print(table.round(0).to_string())
    for column in ("nuts", "default", "pyextremes"):
        print(
            f"{column} over GenExtreme, geometric mean: "
            f"{stats.gmean(table[column] / table['GenExtreme']):.3g}"
        )
    print(f"Models compiled for {len(series)} records: {len(nuts._compiled)}")


OURS = """
import pymc_extremes as pe
fit = pe.fit(pe.datasets.load("portpirie")["sea_level_m"], random_seed=1)
print(fit.return_level_table([10, 100]))
"""
BY_NUTS = OURS.replace("random_seed=1", "random_seed=1, sampler='nuts', progressbar=False")
THEIRS = """
import numpy as np, pandas as pd, pymc as pm
from pymc_extras.distributions import GenExtreme
y = pd.read_csv({path!r})["sea_level_m"].to_numpy()
with pm.Model():
    mu, sigma = pm.Normal("mu", np.median(y), 2), pm.LogNormal("sigma", np.log(0.2), 1.5)
    xi = pm.TruncatedNormal("xi", 0, 0.3, lower=-1, upper=1)
    GenExtreme("y", mu, sigma, xi, observed=y)
    p = pm.sample(chains=4, random_seed=1, progressbar=False).posterior
for period in (10, 100):
    level = p["mu"] + p["sigma"] * np.expm1(-p["xi"] * np.log(-np.log1p(-1 / period))) / p["xi"]
    print(np.quantile(level, [0.5, 0.025, 0.975]))
"""


def scripts():
    print("\nA whole script, from start to Port Pirie's level table, in seconds")
    sources = {
        "ours": OURS,
        "ours by NUTS": BY_NUTS,
        "GenExtreme": THEIRS.format(path=str(Path(__file__).parents[1] / "data/portpirie.csv")),
    }
    runs = []
    for _ in range(2):
        runs.append({})
        for name, source in sources.items():
            with tempfile.TemporaryDirectory() as cache:
                env = os.environ | {
                    "PYTENSOR_FLAGS": f"base_compiledir={cache}",
                    "NUMBA_CACHE_DIR": cache,
                }
                command = [sys.executable, "-c", source]
                script = partial(subprocess.run, command, env=env, check=True, capture_output=True)
                for state in ("cold", "warm"):
                    runs[-1][state, name] = timed(script)[0]
    median = pd.DataFrame(runs).median()
    for (state, name), seconds in median.items():
        ratio = median[state, "GenExtreme"] / seconds
        print(f"{name}, {state} caches: {seconds:.1f}, ratio {ratio:.1f}")


def calls():
    print("\nA whole call in a warm process, on records of 60 values: median ms, and over ours")
    rng, rows = np.random.default_rng(1), []

    def by_peer(y):
        with gev_model(GenExtreme, y)[0]:
            return pm.sample(chains=4, progressbar=False, compute_convergence_checks=False)

    for i in range(41):
        y = stats.genextreme.rvs(-rng.uniform(-0.3, 0.4), 50, 15, 60, random_state=rng)
        model = gev_model(pe.GEV, y)[0]
        runs = {
            "pe.fit and a level table": lambda y=y: pe.fit(y).return_level_table([10, 100]),
            "SciPy's genextreme.fit": partial(stats.genextreme.fit, y),
        }
        if i < 4:  # each of these prepares its graph anew
            runs["pe.sample, by hand"] = partial(pe.sample, model=model, progressbar=False)
            runs["GenExtreme and pm.sample"] = partial(by_peer, y)
        rows.append({name: 1e3 * timed(run)[0] for name, run in runs.items()})
    median = pd.DataFrame(rows[1:]).median()
    print(pd.DataFrame({"ms": median, "ratio": median / median.iloc[0]}).round(1))


def levels():
    print("\nLevel tables")
    data = pe.datasets.load("fremantle")
    fit = pe.fit(data, "sea_level_m", random_seed=1)
    print(
        "stationary, first call: "
        f"{timed(lambda: fit.return_level_table([2, 10, 50, 100, 1000]))[0]:.4f} s"
    )
    fit = pe.fit(data, "sea_level_m ~ year", scale="~ year", random_seed=1)
    tracemalloc.start()
    seconds, _ = timed(
        lambda: fit.return_level_table(
            [2, 10, 50, 100, 1000], {"year": np.linspace(1900, 2000, 10_000)}
        )
    )
    print(
        f"4,000 draws x 10,000 rows x 5 periods: {seconds:.1f} s, peak "
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    )
    tracemalloc.stop()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calls, levels, kernels, samplers, scripts)}
    for part in sys.argv[1:] or parts:
        parts[part]()
