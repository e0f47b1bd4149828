"""`fit_sites` on simulated sites of 60 years, beside a GenExtreme loop that compiles once.

Run: python benchmarks/sites.py   (needs the `peers` extra)
"""

import threading

import numpy as np
import nutpie
import psutil
import xarray as xr
from common import gev_data, gev_model, timed
from pymc_extras.distributions import GenExtreme
from scipy import stats

import pymc_extremes as pe


def simulate(count):
    rng = np.random.default_rng(1)
    values = stats.genextreme.rvs(
        -rng.uniform(-0.3, 0.4, (count, 1)), 50, 15, (count, 60), random_state=rng
    )
    return xr.DataArray(values, dims=("site", "year"))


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


if __name__ == "__main__":
    for count in (1000, 3000, 10_000):
        sites = simulate(count)
        seconds, fits, memory = with_peak_memory(
            lambda s=sites: pe.fit_sites(s, "year", [10, 100], random_seed=1, progressbar=False)
        )
        print(
            f"{count:>6} sites: {seconds:.1f} s, {count / seconds:.0f} a second, {memory:.0f} MB; "
            f"smallest ESS {float(fits['ess'].min()):.0f}; {int((fits['status'] == 'ok').sum())} "
            f"ok, {int((fits['sampler'] == 'nuts').sum())} by NUTS"
        )
    theirs = peer_rate(sites.values[:100])
    print(
        f"GenExtreme loop: {theirs:.1f} a second; ours is {count / seconds / theirs:.1f} times that"
    )
