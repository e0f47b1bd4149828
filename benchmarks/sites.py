"""`fit_sites` on simulated sites of 60 years, beside loops of SciPy and of pymc-extras.

Run: python benchmarks/sites.py [memory] [extras] [zarr]   (needs the `peers` and `dask` extras)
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


def simulate(count):
    rng = np.random.default_rng(1)
    values = stats.genextreme.rvs(
        -rng.uniform(-0.3, 0.4, (count, 1)), 50, 15, (count, 60), random_state=rng
    )
    return xr.DataArray(values, {"year": np.arange(1961, 2021)}, ("site", "year"), "rain")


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


def peer_rate(sites):
    """Sites a second with nutpie's defaults on every core, leaving out its compilation."""
    import nutpie
    from pymc_extras.distributions import GenExtreme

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

    return len(sites) / timed(lambda: [fit(y) for y in sites])[0]


def report(name, seconds, fits, memory):
    count = fits.sizes["site"]
    print(
        f"{name}, {count:,} sites: {seconds:.1f} s, {count / seconds:.0f} a second, {memory:.0f} "
        f"MB; smallest ESS {float(fits['ess'].min()):.0f}; {int((fits['status'] == 'ok').sum())} "
        f"ok, {int((fits['sampler'] == 'nuts').sum())} by NUTS",
        flush=True,
    )


def memory():
    """Data in memory. Each run starts its own workers."""
    from joblib.externals.loky import get_reusable_executor

    sites = simulate(10_000)
    theirs = 200 / timed(lambda: [stats.genextreme.fit(y) for y in sites.values[:200]])[0]
    print(f"A SciPy loop: {theirs:.1f} a second")
    for name, options in {"Stationary": {}, "With a trend": {"covariate": "year"}}.items():
        seconds, *rest = with_peak_memory(lambda o=options: pe.fit_sites(sites, **OPTIONS, **o))
        report(name, seconds, *rest)
        print(f"  {10_000 / seconds / theirs:.1f} times SciPy")
        get_reusable_executor().shutdown(kill_workers=True)


def extras():
    print(f"A GenExtreme loop: {peer_rate(simulate(100).values):.1f} a second")


def zarr():
    """From Zarr to Zarr, on a local cluster."""
    from distributed import Client

    def run(folder):
        cluster = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=psutil.cpu_count(), **cluster):
            fits = pe.fit_sites(xr.open_zarr(f"{folder}/in")["rain"], **OPTIONS)
            fits.to_zarr(f"{folder}/out")
        return xr.open_zarr(f"{folder}/out").load()

    with tempfile.TemporaryDirectory() as folder:
        simulate(100_000).chunk(site=1000).to_zarr(f"{folder}/in")
        report("Zarr to Zarr", *with_peak_memory(lambda: run(folder)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["memory", "extras"]:
        {"memory": memory, "extras": extras, "zarr": zarr}[part]()
