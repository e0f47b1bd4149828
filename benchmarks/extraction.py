"""Time and peak memory of extraction from 1 to 10 million values.

Run with ``python benchmarks/extraction.py``. Memory is what a call allocates beyond its input.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import pymc_extremes as pe

CALLS = {
    "annual maxima": partial(pe.block_maxima, min_coverage=0),
    "5 largest 1-day totals": partial(pe.block_maxima, min_coverage=0, r=5, duration="1D"),
    "declustered peaks": partial(pe.peaks_over_threshold, threshold=5, run="6h"),
}


def measure(call, series):
    """Return the best of three times in seconds, and the peak memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        call(series)
        seconds.append(time.perf_counter() - start)
    # Tracing slows the call, so memory gets a run of its own.
    tracemalloc.start()
    call(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main():
    print("| Values | " + " | ".join(CALLS) + " |\n|" + "---|" * (len(CALLS) + 1))
    for millions in (1, 2, 5, 10):
        times = pd.date_range("1920-01-01", periods=millions * 1_000_000, freq="5min")
        series = pd.Series(np.random.default_rng(1).exponential(size=len(times)), times)
        cells = ["{:.3f} s, {:.0f} MB".format(*measure(call, series)) for call in CALLS.values()]
        print(f"| {millions} million | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
