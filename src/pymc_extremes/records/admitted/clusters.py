"""Which rows may depend on each other."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.admitted.observations import Observations

_FEWEST = 20


def as_text(labels: np.ndarray) -> np.ndarray:
    """Labels in the one form in which clusters are compared: 1990.0 is "1990"."""
    is_whole = labels.dtype.kind == "f" and not (labels % 1).any()
    return (labels.astype(np.int64) if is_whole else labels).astype(str)


def with_clusters(record: Observations, name: str, labels: ArrayLike) -> Observations:
    """Give each value the label of its cluster."""
    if pd.isna(labels := np.asarray(labels)).any():
        raise ValueError(f"Some rows have no {name}, so their cluster is unknown. Fill it in.")
    count = len(np.unique(labels := as_text(labels)))
    if count < 2:
        raise ValueError(
            f"Every row has the same {name}, and one cluster shows nothing of how clusters differ. "
            'Name a column whose values are independent of each other, such as cluster="year".'
        )
    if count == len(labels):
        warn(f"No two rows share a {name}, so cluster= has nothing to allow for.", DataWarning)
        return record
    if count < _FEWEST:
        warn(
            f"There are only {count} clusters of {name}. The allowance for dependence is rough "
            f"with fewer than {_FEWEST}, and the intervals may still be too narrow.",
            DataWarning,
        )
    return replace(record, cluster=labels, cluster_name=name)
