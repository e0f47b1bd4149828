"""The table of a fit's parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat
from pymc_extremes.numerics import interval


def parameter_table(
    draws: Mapping[str, np.ndarray], names: Sequence[str], shape: tuple[int, int], prob: float
) -> pd.DataFrame:
    """One row for each scalar, or for each element of an array."""
    labels = [
        f"{name}[{', '.join(map(str, index))}]" if index else name
        for name in names
        for index in np.ndindex(draws[name].shape[1:])
    ]
    values = np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names], dtype=float)
    median, lower, upper = interval(values, prob)
    ess, r_hat = ess_and_r_hat(values.T.reshape(-1, *shape))
    centred = values - median
    mean, sd = median + centred.mean(axis=0), centred.std(axis=0, ddof=min(1, len(values) - 1))
    columns = {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame({**columns, "ess_bulk": ess, "r_hat": r_hat}, labels)
