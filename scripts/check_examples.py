"""Run the README's Python examples and one NUTS fit, and fail if anything logs an error.

PyTensor logs a failed rewrite with its traceback and carries on, so an exit status alone would
miss what a user sees. The examples run in a child process, and all that it prints is read.
"""

import logging
import re
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

README = Path(__file__).resolve().parents[1] / "README.md"
TROUBLE = re.compile(r"Traceback \(most recent call last\)|^(ERROR|CRITICAL)\b", re.MULTILINE)


def run_examples():
    import matplotlib

    matplotlib.use("Agg")
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(name)s: %(message)s")
    blocks = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    if not blocks:
        sys.exit(f"{README} has no Python example.")
    scope = {}
    for block in blocks:
        exec(compile(block, README.name, "exec"), scope)

    import pymc_extremes as pe

    data = pe.datasets.load("fremantle")
    fit = pe.fit(data, "sea_level_m ~ year", sampler="nuts", random_seed=1)
    if fit.idata["posterior"].attrs["sampler"] != "nuts":
        sys.exit("The fit did not use NUTS.")
    print(fit.summary())


def main():
    print(", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor")), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, Path(__file__).resolve(), "--child"],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    print(done.stdout)
    if done.returncode or TROUBLE.search(done.stdout):
        sys.exit("The examples failed, logged an error or printed a traceback: see above.")
    print("The examples ran without an error.")


if __name__ == "__main__":
    run_examples() if "--child" in sys.argv else main()
