"""`fit_sites` on simulated sites of 60 years, beside loops of SciPy and of pymc-extras.

Run: python benchmarks/sites.py [plain] [trend] [lp3] [extras] [zarr]

The last two need the `peers` and `dask` extras. To leave AVX-512 out where there is some, set
NUMBA_CPU_NAME=haswell, NUMBA_CPU_FEATURES=+avx2,+fma and NPY_DISABLE_CPU_FEATURES=X86_V4.
"""

import sys
import tempfile
import threading

import numpy as np
import psutil
import xarray as xr
from common import gev_data, gev_model, timed
from scipy import stats

import pymc_extremes as pe

OPTIONS = {"dim": "year", "periods": [10, 100], "random_seed": 1, "progressbar": False}
YEARS = np.arange(1961, 2021)
SITES, LOOPED = 30_000, 200


def labelled(values):
    return xr.DataArray(values, {"year": YEARS}, ("site", "year"), "rain")


def simulate(count, seed=1):
    """Sites with xi from -0.2 to 0.35, and their true 100-year levels."""
    rng = np.random.default_rng(seed)
    law = stats.genextreme(-rng.uniform(-0.2, 0.35, (count, 1)), 50, 15)
    return labelled(law.rvs((count, len(YEARS)), rng)), law.isf(0.01)[:, 0]


def report(name, sites, truth, peer, **options):
    """The first call compiles, or loads what was compiled before; the second has that in hand."""
    theirs = LOOPED / timed(lambda: [peer(y) for y in sites.values[:LOOPED]])[0]
    first = timed(lambda: pe.fit_sites(sites, **OPTIONS, **options))[0]
    seconds, fits = timed(lambda: pe.fit_sites(sites, **OPTIONS, **options))
    count, level = sites.sizes["site"], fits["return_level"].sel(period=100)
    covered = (level.sel(stat="lower") < truth) & (truth < level.sel(stat="upper"))
    ample = (fits["ess"] >= 1000).mean()
    print(
        f"{name}, {count:,} sites: {seconds:.1f} s, {count / seconds:,.0f} a second, "
        f"{count / seconds / theirs:.0f} times SciPy's {theirs:.1f}; the first call {first:.1f} s, "
        f"{count / first / theirs:.0f} times\n  ESS of 1,000 at {ample:.2%}, "
        f"median {fits['ess'].median():.0f}; 95% intervals cover {covered.mean():.1%}",
        flush=True,
    )
    for field in ("status", "sampler"):
        print(f"  {field}: {fits[field].to_series().value_counts().to_dict()}")


def plain():
    report("GEV", *simulate(SITES), stats.genextreme.fit)


def trend():
    """SciPy has no trend, so its loop is the stationary one."""
    (sites, truth), rise = simulate(SITES), 0.2 * (YEARS - YEARS[0])
    report("With a trend", sites + rise, truth + rise[-1], stats.genextreme.fit, formula="~ year")


def lp3():
    rng, count = np.random.default_rng(1), SITES // 10
    law = stats.pearson3(rng.uniform(-0.8, 0.8, (count, 1)), 3, 0.25)
    sites, truth = labelled(10 ** law.rvs((count, len(YEARS)), rng)), 10 ** law.isf(0.01)[:, 0]
    report("LP3", sites, truth, lambda y: stats.pearson3.fit(np.log10(y)), family="lp3")


def extras():
    """Sites a second with nutpie's defaults on every core, leaving out its compilation."""
    import nutpie
    from pymc_extras.distributions import GenExtreme

    sites = simulate(100)[0].values
    compiled = nutpie.compile_pymc_model(gev_model(GenExtreme, sites[0])[0])

    def fit(y):
        trace = nutpie.sample(
            compiled.with_data(**gev_data(y)),
            chains=4,
            seed=1,
            progress_bar=False,
            save_warmup=False,
        )
        mu, sigma, xi = (trace["posterior"][name].values for name in ("mu", "sigma", "xi"))
        return np.quantile(stats.genextreme.isf(0.01, -xi, mu, sigma), [0.5, 0.025, 0.975])

    rate = len(sites) / timed(lambda: [fit(y) for y in sites])[0]
    print(f"A GenExtreme loop: {rate:.1f} a second")


def with_peak_memory(function):
    """Also return the most that this process and its workers held together, in MB."""
    stop, peak = threading.Event(), [0]

    def watch():
        while not stop.wait(0.25):
            processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
            peak.append(sum(process.memory_info().rss for process in processes))

    threading.Thread(target=watch, daemon=True).start()
    try:
        return *timed(function), max(peak) / 1e6
    finally:
        stop.set()


def zarr(chunk=10_000):
    """From Zarr to Zarr on a local cluster, at two sizes to show what the memory does."""
    from distributed import Client

    def run(folder):
        cluster = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=psutil.cpu_count(), **cluster):
            pe.fit_sites(xr.open_zarr(f"{folder}/in")["rain"], **OPTIONS).to_zarr(f"{folder}/out")

    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(count // chunk):
                simulate(chunk, seed)[0].chunk().to_zarr(
                    f"{folder}/in", append_dim="site" if seed else None
                )
            seconds, _, memory = with_peak_memory(lambda folder=folder: run(folder))
            sound = float((xr.open_zarr(f"{folder}/out")["status"] == "ok").mean())
        print(
            f"Zarr to Zarr, {count:,} sites: {seconds:.0f} s, {count / seconds:,.0f} a second, "
            f"{memory:,.0f} MB; {sound:.2%} ok",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plain, trend, lp3, extras, zarr)}
    for name in sys.argv[1:] or ["plain", "trend", "lp3"]:
        parts[name]()
