"""Bring new rows of covariates to the form of the fitted ones."""

import pandas as pd

from pymc_extremes.records.dtypes import as_pandas
from pymc_extremes.records.tables import column, numbers


def like_fitted(table: pd.DataFrame, frame_fitted: pd.DataFrame) -> pd.DataFrame:
    """Check new rows, and return the columns that the formulas use."""
    frame = pd.DataFrame(index=table.index)
    for name in frame_fitted.columns:
        if name not in table and name not in table.index.names:
            raise ValueError(f"newdata has no {name}. It needs: {', '.join(frame_fitted.columns)}.")
        values, fitted = as_pandas(column(table, name)), frame_fitted[name]
        if values.hasnans:
            raise ValueError(f"newdata has a missing {name}. Fill it in, or remove that row.")
        if fitted.dtype.kind in "iuf":
            numbers(values)
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = values.astype(object)
        frame[name] = values.infer_objects().array
    return frame
