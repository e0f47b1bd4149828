"""What it costs to be refused: small inputs that would take gigabytes, each in its own process.

Times are of the processor and leave out the imports. Memory is the peak of the whole process. It
needs Linux.
"""

import gzip
import io
import os
import resource
import time

import numpy as np
import openpyxl
import pandas as pd

import pymc_extremes as pe


def far_cell():
    book = openpyxl.Workbook()
    for row in [("year", "flow"), *((1990 + n, 3.5 + n) for n in range(20))]:
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(file := io.BytesIO())
    return file.getvalue()


def measure(label, call):
    if child := os.fork():
        os.waitpid(child, 0)
        return
    start, outcome = time.process_time(), "NOT REFUSED"
    try:
        call()
    except ValueError as error:
        outcome = str(error)[:60]
    finally:
        seconds, peak = time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024
        print(f"{label:32} {seconds:5.2f} s {peak:5.0f} MB  {outcome}", flush=True)
        os._exit(0)


def main():
    sea = pe.datasets.load("fremantle")
    labelled = pd.DataFrame({"y": np.random.default_rng(0).gumbel(size=30_000)})
    labelled["id"] = [f"s{n}" for n in labelled.index]
    files = {
        "a workbook with a far cell": far_cell(),
        "text with a far cell": b"year,flow\n" + b"1990,3.5\n" * 9000 + b"," * 16_383 + b"x",
        "an archive of 10 GB": gzip.compress(b"1\n" * 5_000_000) * 1000,
    }
    model = pe.Model  # imports PyMC
    for label, content in files.items():
        measure(label, lambda content=content: pe.read_table(io.BytesIO(content)))
    measure("30,000 categories", lambda: model(labelled, "y ~ id"))
    measure("9**9**9", lambda: model(sea, "sea_level_m ~ I(year * 9**9**9)"))
    measure("draws=10**9", lambda: pe.fit(sea["sea_level_m"], draws=10**9))


if __name__ == "__main__":
    main()
