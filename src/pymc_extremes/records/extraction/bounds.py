"""Values of a series that their agency gives only as bounds, such as "more than 900"."""

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import describe
from pymc_extremes.records.wording import counted, listed

ABOVE, BELOW = ">", "<"
_SIDES = {ABOVE: "lower", BELOW: "upper"}


def bound_column(name: object) -> str:
    """Return the name of the column that marks another's bounds with ``>`` or ``<``."""
    return f"{name}_bound"


def marked_times(table: pd.DataFrame, series: pd.Series) -> dict[object, str]:
    """Return the mark of each time at which a column of the table holds only a bound."""
    if bound_column(series.name) not in table:
        return {}
    marks = table[bound_column(series.name)].set_axis(series.index)
    return marks[marks.isin(_SIDES)].to_dict()


def warn_of_bounds(series: pd.Series, extremes: pd.DataFrame) -> None:
    """Name the extremes taken from a series that are bounds and not measurements."""
    if not (marked := describe(series).marked_bounds):
        return
    marks = extremes["time"].map(marked)
    for mark, side in _SIDES.items():
        if len(rows := extremes[marks == mark]):
            shown = (f"{row.value:g} in {row.year}" for row in rows.itertuples())
            warn(
                f"The file gives only the {side} bound of {counted(len(rows), 'extreme')}: "
                f"{listed(shown)}. A fit takes a bound for the true value, unless you move it "
                f"from 'value' to a new column 'value_{side}' of the result's table.",
                DataWarning,
            )
