"""The threshold of peaks at any rows of covariates."""

import numpy as np
import pandas as pd

from pymc_extremes.model.quantile import continued
from pymc_extremes.records.admitted.exposure import LEVEL, Thresholds
from pymc_extremes.records.groups import grouped, matched
from pymc_extremes.records.wording import in_words


def _from_curves(thresholds: Thresholds, rows: pd.DataFrame) -> np.ndarray:
    """Continue each site's curve; NaN at a site that has none."""
    table, sites = thresholds.table, list(thresholds.sites)
    assert table is not None and thresholds.formula is not None
    values, (first, site) = np.full(len(rows), np.nan), grouped(rows, sites)
    for k, row in enumerate(first):
        own = table[matched(table, rows.iloc[[row]], sites) >= 0].drop(columns=sites)
        if len(own):
            curve = own.set_index(list(own.columns.drop(LEVEL)))[LEVEL]
            values[site == k] = continued(thresholds.formula, curve, rows[site == k])
    return values


def _from_nearest_year(table: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """For a day that a fitted year lacks, the threshold of that day in the nearest year."""
    others = list(table.columns.drop([LEVEL, "year"]))
    both = pd.concat([table, rows[[*others, "year"]]], ignore_index=True)
    both = both[["year", LEVEL]].astype(float).assign(key=grouped(both, others)[1])
    known, asked = both[: len(table)], both[len(table) :].drop(columns=LEVEL).reset_index()
    found = pd.merge_asof(
        asked.sort_values("year"), known.sort_values("year"), "year", by="key", direction="nearest"
    ).sort_values("index")
    return found[LEVEL].where(found["year"].isin(table["year"])).to_numpy()


def threshold_at(thresholds: Thresholds, rows: pd.DataFrame) -> np.ndarray:
    """The threshold of each row, in the user's sign. A column of its name states it outright."""
    table, columns = thresholds.table, thresholds.columns
    if table is None or thresholds.name in rows:
        return rows[thresholds.name].to_numpy(float)
    values = np.append(table[LEVEL].to_numpy(float), np.nan)[matched(rows, table, columns)]
    if (new := np.isnan(values)).any():
        if thresholds.formula is not None:
            values[new] = _from_curves(thresholds, rows[new])
        elif "year" in columns:
            values[new] = _from_nearest_year(table, rows[new])
    if (unknown := np.isnan(values)).any():
        where = in_words(rows[unknown][columns].astype(object).iloc[0].items())
        raise ValueError(
            f"The threshold is not known at {where}. Give it in newdata, as a column "
            f"{thresholds.name!r}. A threshold that is a pe.Quantile with a formula continues by "
            "itself."
        )
    return values
