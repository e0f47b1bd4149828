"""Time and peak memory on long records, each step in a process of its own.

Run: python benchmarks/large.py [ROWS ...]
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import timed
from scipy import stats

import pymc_extremes as pe

STEPS = {
    "check": lambda fit, _: fit.check(),
    "plots": lambda fit, _: fit.plot_diagnostics(),
    "save": lambda fit, path: fit.save(path),
    "compare": lambda fit, _: pe.compare({"a": fit, "b": fit}),
}


def one(step, rows, path):
    if step == "fit":
        rng = np.random.default_rng(1)
        x = rng.normal(size=int(rows))
        y = stats.genextreme.rvs(-0.1, 50 + 5 * x, 15, random_state=rng)
        seconds, fit = timed(lambda: pe.fit({"x": x, "y": y}, "y ~ x", random_seed=1))
        fit.save(path)
        mle = timed(lambda: stats.genextreme.fit(y))[0]
        print(f"{rows} rows: SciPy's point estimate, without the covariate, takes {mle:.1f} s")
    else:
        fit = pe.load(path)
        seconds, _ = timed(lambda: STEPS[step](fit, f"{path}.copy"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts in kB
    print(f"{rows} rows, {step}: {seconds:.1f} s, {peak:.0f} MB", flush=True)


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    one(*sys.argv[2:])
elif __name__ == "__main__":
    for rows in sys.argv[1:] or ["12000", "100000"]:
        with tempfile.TemporaryDirectory() as folder:
            for step in ("fit", *STEPS):
                command = [sys.executable, __file__, "--one", step, rows, Path(folder) / "fit.nc"]
                subprocess.run(command, check=True)
