"""How often the gate speaks of sound records, and how often it names a slip of 100 times."""

import numpy as np
import pandas as pd
from scipy import stats

from pymc_extremes.records.gate import Extremes, Gate

SHAPES = (-0.3, -0.1, 0.0, 0.15, 0.4, 0.7)
# Location, scale and decimals, as of rain in mm, floods, sea levels in m and heat in whole degrees.
KINDS = ((40, 10, 1), (300, 120, 0), (3.9, 0.2, 2), (85, 4, 0))


def status(y):
    gate = Gate()
    gate.timing(pd.DataFrame({"year": 1900 + np.arange(len(y)), "y": y}), "y", [], 1)
    gate.inspect(Extremes(gate.numbers(y, "y"), len(y), len(y)))
    return gate.status


def main(records=500):
    rng, rows = np.random.default_rng(1), []
    for _ in range(records):
        xi, (mu, sigma, decimals) = rng.choice(SHAPES), KINDS[rng.integers(len(KINDS))]
        y = stats.genextreme.rvs(-xi, mu, sigma, rng.integers(30, 101), random_state=rng).round(
            decimals
        )
        slips = [status(np.r_[y[0] * factor, y[1:]]) != "ok" for factor in (100, 0.01)]
        rows.append((xi, status(y) != "ok", *slips))
    table = pd.DataFrame(rows, columns=["xi", "sound", "one value x 100", "one value / 100"])
    print(table.groupby("xi").mean().round(3), table.drop(columns="xi").mean(), sep="\n")


if __name__ == "__main__":
    main()
