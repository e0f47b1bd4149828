"""GHCN-Daily as tables in its stored units: a row for each value, or for each month."""

import re
from dataclasses import replace

import pandas as pd

from pymc_extremes.records.description import describe, described
from pymc_extremes.records.extraction.bounds import bound_column
from pymc_extremes.records.reading import ghcn, notes, plain
from pymc_extremes.records.reading.cells import Grid
from pymc_extremes.records.reading.layout import Layout
from pymc_extremes.records.reading.stacked import Selection, select_rows
from pymc_extremes.records.reading.values import Options, convert

# The station, date, element and value of the files by_station and by_year, which may lack names.
_LONG = [
    r"[A-Z]{2}[\w-]{9}",
    r"\d{8}|\d{4}-\d\d-\d\d( 00:00:00)?",
    r"[A-Z][A-Z0-9*]{3}",
    r"-?\d*(\.0+)?|NA|NaN",
]
_FIELDS = ["site", "time", "element", "value", "measurement", "quality"]
_NAMED = {"ID": "site", "STATION": "site", "DATE": "time", "ELEMENT": "element", "VALUE": "value"}
_NAMED |= {"DATAVALUE": "value", "MFLAG": "measurement", "QFLAG": "quality"}


def _is_noaa_s(rows: pd.DataFrame) -> bool:
    flagged = rows["quality"].str.fullmatch("[A-Z]?|NA").all()
    return flagged and any(ghcn.stored_as(e)[0] for e in rows["element"].unique())


def long_rows(grid: Grid, layout: Layout) -> pd.DataFrame | None:
    """Return the first six fields of the long layout, if the file has it."""
    named = layout.cells.rename(columns=lambda name: _NAMED.get(re.sub("[ _-]", "", name.upper())))
    named = named.loc[:, named.columns.notna()]
    if named.columns.is_unique and set(_FIELDS) - set(named) <= {"measurement"}:
        rows = named.reindex(columns=_FIELDS, fill_value="")
        return rows if _is_noaa_s(rows) else None
    # By position, since a file without names has lost its empty columns on the way to a layout.
    sample = grid.cells.loc[layout.cells.index[:100]]
    for start in range(min(2, sample.shape[1] - len(_FIELDS) + 1)):  # after any row numbers
        fields = enumerate(_LONG, start)
        if all(sample.iloc[:, n].str.fullmatch(pattern).all() for n, pattern in fields):
            rows = grid.cells.loc[layout.cells.index].iloc[:, start : start + len(_FIELDS)]
            rows = rows.set_axis(_FIELDS, axis=1)
            return rows if _is_noaa_s(rows) else None
    return None


def _stored_unit(element: str) -> str | None:
    unit, counts = ghcn.stored_as(element)
    return unit if counts == 1 else f"{1 / counts:g} {unit}"


def read_long(
    rows: pd.DataFrame, layout: Layout, select: Selection, options: Options
) -> pd.DataFrame:
    """Keep the file's rows and columns, and add a column in its true unit for each element."""
    options = replace(options, missing=(*(options.missing or ()), ghcn.MISSING))
    name_of = {
        field: next(name for name, cells in layout.cells.items() if (cells == rows[field]).all())
        for field in _FIELDS[:4]
    }
    select = {name_of["site"] if key == "site" else key: value for key, value in select.items()}
    chosen = select_rows(layout.cells, select)
    elements = list(chosen[name_of["element"]].unique())
    # The rain of some days is in the rows of other elements.
    needed = [*elements, *(["MDPR", "DAPR"] if "PRCP" in elements else [])]
    rows = rows[rows["element"].isin(needed) & rows["site"].isin(chosen[name_of["site"]])]
    long = convert(rows[["time", "value"]].rename(columns={"time": "date"}), options)[0]
    long = rows.assign(time=long["date"], value=long["value"])
    long = long.assign(presumed=rows["measurement"] == "P", failed=rows["quality"].str.len() == 1)
    # Fractions show that somebody has converted the stored counts, into who knows what.
    stored = bool((long["value"].dropna() % 1 == 0).all())
    wide = ghcn.by_element(long, stored)

    keys = [name_of["site"], name_of["time"]]
    table = convert(chosen.drop(columns=name_of["time"]), options)[0]
    table[keys[0]] = chosen[keys[0]]  # as `wide` has it, even if it is a number or empty
    table.insert(chosen.columns.get_loc(keys[1]), keys[1], long["time"])
    table[name_of["value"]] = table[name_of["value"]].mask(long["failed"])
    by_day = wide.set_index(["site", "time"]).rename_axis(keys)
    if (bound := bound_column("PRCP")) in wide:
        read = table[table[name_of["element"]] == "PRCP"].set_index(keys).index
        added = by_day.index[by_day[bound].notna()].difference(read).to_frame(index=False)
        table = pd.concat([table, added.assign(**{name_of["element"]: "PRCP"})])
        table = table.sort_values(keys, kind="stable", ignore_index=True)
    by_row = by_day.reindex(table.set_index(keys).index).set_axis(table.index)
    for name in [*elements, *({bound} & set(wide))]:
        element = "PRCP" if name == bound else name
        table[name] = by_row[name].where(table[name_of["element"]] == element)
    about = describe(wide)
    units = {name: unit for name in elements if (unit := about.unit(name))}
    if stored and len(elements) == 1 and (unit := _stored_unit(elements[0])):
        units[name_of["value"]] = unit
    usual = elements[0] if len(elements) == 1 else about.value_column
    return described(table, about, units=units, time_column=keys[1], value_column=usual)


def is_by_month(columns: set[str]) -> bool:
    """Whether these are the fields of a .dly file, as R's rnoaa saves them."""
    return {"YEAR", "MONTH", "ELEMENT", "VALUE1", "VALUE31", "QFLAG1"} <= columns


def read_by_month(layout: Layout, options: Options) -> pd.DataFrame:
    """Leave out the values that failed NOAA's checks, and say what unit the rest are in."""
    table = plain.read(layout, replace(options, missing=(*(options.missing or ()), ghcn.MISSING)))
    cells = layout.cells.rename(columns=str.upper)
    days = [name for name in table if re.fullmatch(r"VALUE\d+", name.upper())]
    flags = cells.reindex(columns=[f"QFLAG{name[5:]}" for name in days], fill_value="")
    failed = pd.Series(flags.to_numpy().ravel()).str.fullmatch("[A-Z]")
    values = ghcn.without_failed(pd.Series(table[days].to_numpy(float).ravel()), failed, "the file")
    table[days] = values.to_numpy().reshape(len(table), -1)
    stored = {_stored_unit(element) for element in cells["ELEMENT"].unique()}
    units = dict.fromkeys(days, unit) if len(stored) == 1 and (unit := stored.pop()) else {}
    notes.warn_of_scales(units, ["GHCN-Daily holds most elements in tenths"])
    return described(table, format="GHCN-Daily", units=units)
