"""A table in no agency's format, read with what the text around it says."""

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.columns import measured_columns
from pymc_extremes.records.description import described
from pymc_extremes.records.reading import notes
from pymc_extremes.records.reading.layout import Layout
from pymc_extremes.records.reading.values import Options, convert, without_codes
from pymc_extremes.records.time.parts import date_parts
from pymc_extremes.records.wording import listed

# The National Data Buoy Center fills each column with its own number of nines, and does not say
# so in the file. One list for all would not do: 99 is a sound direction, and 999 a sound pressure.
_BUOY_CODES = {
    **dict.fromkeys(["WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE", "PTDY"], ("99", "MM")),
    **dict.fromkeys(["WDIR", "WD", "MWD", "ATMP", "WTMP", "DEWP"], ("999", "MM")),
    **dict.fromkeys(["PRES", "BAR"], ("9999", "MM")),
}


def _warn_of_no_names(table: pd.DataFrame, first_line: int) -> None:
    taken = ""
    if parts := date_parts(table):
        taken = f" The time is taken from {listed(f'{n} ({p})' for p, n in parts.items())}."
    warn(
        f"Found no column names above the data, which start on line {first_line}, so the columns "
        f"are column_1, column_2 and so on.{taken} Give them names with names=, or if a line "
        "holds the names, pass its number as header=.",
        DataWarning,
    )


def _leaves_no_room(cells: pd.Series) -> bool:
    """Whether most years are followed by more empty cells than there are years before the next."""
    years = pd.to_numeric(cells.reset_index(drop=True), errors="coerce").dropna()
    return len(years) > 2 and bool((np.diff(years.index) > np.abs(np.diff(years))).mean() > 0.5)


def _filled_down(cells: pd.DataFrame) -> pd.DataFrame:
    """Repeat a year, month or date that is written once for its rows, as in merged cells."""
    parts = names.date_parts(cells.columns)
    timing = [name for name in cells if names.is_time(name) or name in parts.values()]
    given = cells[timing] != ""
    sparse = [name for name in timing if given[name].iloc[0] and given[name].mean() <= 0.5]
    if not sparse:
        return cells
    # Only a finer part of the time, or a lack of room, shows that the rows belong.
    finer = [name for name in timing if given[name].mean() > 0.9]
    rows = given[finer].all(axis=1)
    filled = cells[timing].where(given).ffill()[rows]
    # Beside whole years or dates, an empty month or hour is unknown.
    within = not all(names.is_year(name) or names.is_date(name) for name in finer)
    restarts = within and cells[finer].duplicated().mean() >= 1 / 3
    if not restarts or filled[sparse + finer].duplicated().any():
        sparse = [name for name in sparse if names.is_year(name) and _leaves_no_room(cells[name])]
    if not sparse:
        return cells
    warn(
        f"Most cells of {listed(map(repr, sparse))} are empty, so each was taken to repeat the "
        "one above it.",
        DataWarning,
    )
    return cells.assign(**{name: cells[name].mask(rows, filled[name]) for name in sparse})


def read(layout: Layout, options: Options) -> pd.DataFrame:
    """Convert the cells, and attach the units."""
    cells = _filled_down(layout.cells)
    if options.missing != ():
        measured = [name for name in cells if name not in options.text]
        cells = without_codes(cells, notes.stated_codes(layout.notes, measured))
        if {"MM", "DD", "hh", "WSPD", "GST"} <= set(cells):
            cells = without_codes(cells, _BUOY_CODES)
    table, typed_units = convert(cells, options)
    if layout.nameless:
        _warn_of_no_names(table, cells.index[0])
    units = notes.stated_units(table, layout.notes) | layout.units | typed_units
    notes.warn_of_scales(units, layout.notes)
    notes.warn_of_special_values(table, layout.notes)
    values = measured_columns(table) if all(map(names.is_unnamed, table)) else []
    usual = values[0] if len(values) == 1 else None
    # Where some dates are only years, the years are what every row has.
    yearly = "year" in table and "year" not in cells and 2 * table["year"].nunique() > len(table)
    time = "year" if yearly else None
    return described(table, format="table", units=units, value_column=usual, time_column=time)
