"""NOAA's GHCN-Daily, as CSV with a column for each element and as fixed-width .dly files."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import described
from pymc_extremes.records.extraction.bounds import ABOVE, bound_column
from pymc_extremes.records.reading.stacked import Selection, select_rows
from pymc_extremes.records.reading.values import Options, convert
from pymc_extremes.records.time.dates import assemble
from pymc_extremes.records.wording import counted, listed

# A CSV with a station, a date and one of these is NOAA's.
CORE_ELEMENTS = ("PRCP", "SNOW", "SNWD", "TMAX", "TMIN", "TAVG")
# The elements of a .dly file, their unit, and how many stored counts make one.
_STORED = [
    ("PRCP|MDPR|EVAP|MDEV|WESD|WESF|THIC", "mm", 10),
    ("SNOW|SNWD", "mm", 1),
    (r"TMAX|TMIN|TAVG|TAXN|TOBS|MDTX|MDTN|MNPN|MXPN|ADPT|AWBT|S[NX]\d\d", "°C", 10),
    ("AWND|WSF[125GIM]", "m/s", 10),
    ("ASLP|ASTP", "hPa", 10),
    ("FRGB|FRGT|FRTH|GAHT", "cm", 1),
    ("WDMV|MDWM", "km", 1),
]
_LONGEST_TOTAL = 366
MISSING = -9999
_DLY_LINE = re.compile(r"([A-Z]{2}[\w-]{9})(\d{4})(\d\d)([A-Z0-9*]{4})((?:[ \d-]{4}\d.{3}){31})")


def without_failed(values: pd.Series, failed: pd.Series, name: str) -> pd.Series:
    if (failed := failed & values.notna()).any():
        warn(
            f"NOAA's quality checks flag {counted(int(failed.sum()), 'value')} of {name}, up to "
            f"{values[failed].max():g}; they are now missing.",
            DataWarning,
        )
    return values.mask(failed)


def _without_unwatched(table: pd.DataFrame, presumed: pd.Series, name: str) -> pd.Series:
    """Keep presumed zeros only in months in which someone was seen to read the gauge."""
    values = table[name]
    if not (presumed := presumed & values.notna()).any():
        return values
    month = [table["site"], table["time"].dt.year, table["time"].dt.month]
    watched = (values.notna() & ~presumed).groupby(month, dropna=False).transform("any")
    unwatched = presumed & ~watched
    sentences = [
        f"NOAA only presumes that {name} was zero on {counted(int(presumed.sum()), 'day')}."
    ]
    if unwatched.any():
        sentences.append(
            f"The {unwatched.sum():,} in months without a single reading (in "
            f"{listed(table['time'][unwatched].dt.year.unique())}) are now missing."
        )
    if (presumed & watched).any():
        sentences.append("Those among readings were kept, since observers leave dry days blank.")
    warn(" ".join(sentences), DataWarning)
    return values.mask(unwatched)


def _with_days_of_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Add the days of each total that have no row, as exports leave out the days not read."""
    totals = table[table["MDPR"] > 0].reindex(columns=["site", "time", "DAPR"])
    days = {
        (site, time - pd.Timedelta(days=back))
        for site, time, length in totals.dropna().itertuples(index=False)
        for back in range(1, int(length) if length <= _LONGEST_TOTAL else 0)
    }
    if not (absent := days - set(zip(table["site"], table["time"], strict=True))):
        return table
    added = pd.DataFrame(sorted(absent), columns=["site", "time"])
    return pd.concat([table, added]).sort_values(["site", "time"], kind="stable", ignore_index=True)


def _share_totals(table: pd.DataFrame) -> None:
    """Share each total of several days' rain among those of its days that have no reading."""
    totals = table[table["MDPR"] > 0].reindex(columns=["site", "time", "MDPR", "DAPR"])
    rain = table["PRCP"].to_numpy(float, copy=True)
    day = (table["time"] - pd.Timestamp(0)).dt.days
    row_of = {key: row for row, key in enumerate(zip(table["site"], day, strict=True))}
    shared, unplaced = np.zeros(len(rain), dtype=bool), []
    for label, site, _, total, length in totals.itertuples(name=None):
        count = int(length) if 1 <= length <= _LONGEST_TOTAL else 0
        days = ((site, day[label] - back) for back in range(count))
        rows = np.array([row_of[key] for key in days if key in row_of], dtype=int)
        unread = rows[np.isnan(rain[rows])]
        rest = total - np.nansum(rain[rows])
        if len(unread) and rest >= 0:
            rain[unread] = rest / (count - len(rows) + len(unread))
            shared[unread] = True
        elif rest > 1e-6:
            unplaced.append(total)
    if shared.any():
        table["PRCP"] = rain
        table[bound_column("PRCP")] = pd.Series(ABOVE, index=table.index).where(shared)
        warn(
            f"On {counted(int(shared.sum()), 'day')} the rain is known only as a multi-day total "
            f"(MDPR, up to {totals['MDPR'].max():g}). Each total was shared evenly among its days "
            "in PRCP, which gives a lower bound on the wettest of them.",
            DataWarning,
        )
    if unplaced:
        warn(
            f"PRCP leaves out {counted(len(unplaced), 'multi-day total')} (MDPR, up to "
            f"{max(unplaced):g}) whose days are not known, so a maximum may be too low.",
            DataWarning,
        )


def _described(
    table: pd.DataFrame, presumed: dict[str, pd.Series], units: dict[str, str]
) -> pd.DataFrame:
    if table["time"].dtype.kind == "M":
        for name, flags in presumed.items():
            table[name] = _without_unwatched(table, flags, name)
        rain = table.filter(items=["PRCP", "MDPR", "DAPR"])
        if {"PRCP", "MDPR"} <= set(rain) and all(kind.kind in "if" for kind in rain.dtypes):
            table = _with_days_of_totals(table)
            _share_totals(table)
    usual = "PRCP" if "PRCP" in table else None
    return described(
        table, format="GHCN-Daily", units=units, time_column="time", value_column=usual
    )


def read_csv(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Read a CSV export. It may be in inches, millimetres or tenths, and does not say which."""
    options = replace(options, missing=(*(options.missing or ()), MISSING))
    table, _ = convert(cells, options)
    presumed = {}
    for name in table.columns:
        if f"{name}_ATTRIBUTES" in cells and table[name].dtype.kind in "if":
            flags = cells[f"{name}_ATTRIBUTES"]
            table[name] = without_failed(table[name], flags.str.match(r"[^,]*, *[A-Z]"), name)
            presumed[name] = flags.str.startswith("P,")
    rain = pd.to_numeric(table.get("PRCP", pd.Series(dtype=float)), errors="coerce").dropna()
    if (rain > 0).any() and (rain % 1 == 0).all():
        warn(
            "PRCP holds whole numbers only, so this file is probably in tenths of a millimetre and "
            "of a degree. The values were left as they are; divide by 10 if so.",
            DataWarning,
        )
    return _described(table.rename(columns={"DATE": "time", "STATION": "site"}), presumed, {})


def is_dly(text: str) -> bool:
    """Whether the text is in the fixed-width layout."""
    return _DLY_LINE.match(text.lstrip()[:300].split("\n")[0].ljust(269)) is not None


def _daily_rows(text: str) -> pd.DataFrame:
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        match = _DLY_LINE.fullmatch(line.strip().ljust(269))
        days = [match[5][8 * day : 8 * day + 8] for day in range(31)] if match else []
        numbered = all(re.fullmatch(r" *-?\d+", cell[:5]) for cell in days)
        if not (match and numbered and 1 <= int(match[3]) <= 12):
            raise ValueError(f"Line {number} is not in the .dly layout. Download the file again.")
        month = (match[1], int(match[2]), int(match[3]), match[4])
        for day, cell in enumerate(days, start=1):
            rows.append((*month, day, int(cell[:5]), cell[5] == "P", cell[6] != " "))
    columns = ["site", "year", "month", "element", "day", "value", "presumed", "failed"]
    return pd.DataFrame(rows, columns=columns)


def read_dly(text: str, select: Selection) -> pd.DataFrame:
    """Read a .dly file, which has a line for each month and element."""
    long = _daily_rows(text)
    long = long.loc[select_rows(long[["site"]], select).index]
    long["time"] = assemble(long["year"], long["month"], long["day"], 0 * long["day"])
    return by_element(long.dropna(subset="time"))


def stored_as(element: str) -> tuple[str | None, int]:
    """Return an element's unit, if it is known, and how many stored counts make one."""
    known = ((unit, counts) for names, unit, counts in _STORED if re.fullmatch(names, element))
    return next(known, (None, 1))


def by_element(long: pd.DataFrame, stored: bool = True) -> pd.DataFrame:
    """Give each element a column in its true unit, from a row for each site, time and element."""
    if len(twice := long[long.duplicated(["site", "time", "element"])]):
        first = twice.iloc[0]
        raise ValueError(
            f"Two lines give {first['element']} for {first['time']:%Y-%m}. Remove one."
        )
    columns, flags, units = {}, {}, {}
    for name, group in long.set_index(["site", "time"]).groupby("element"):
        values = group["value"].where(group["value"] != MISSING).astype(float)
        unit, counts = stored_as(name)
        if unit and stored:
            values, units[name] = values / counts, unit
        columns[name] = without_failed(values, group["failed"], name)
        flags[name] = group["presumed"]
    table = pd.DataFrame(columns).sort_index()
    presumed = {
        name: flagged.reindex(table.index, fill_value=False).reset_index(drop=True)
        for name, flagged in flags.items()
    }
    return _described(table.reset_index(), presumed, units)
