"""NOAA's GHCN-Daily, as CSV with a column for each element and as fixed-width .dly files."""

import re
from dataclasses import replace

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.dates import assemble
from pymc_extremes.records.reading.values import Options, convert
from pymc_extremes.records.wording import counted

# The unit of each element in a .dly file, and how many stored counts make one.
ELEMENTS = {
    "PRCP": ("mm", 10),
    "SNOW": ("mm", 1),
    "SNWD": ("mm", 1),
    "TMAX": ("°C", 10),
    "TMIN": ("°C", 10),
    "TAVG": ("°C", 10),
}
_MISSING = -9999
_DLY_LINE = re.compile(r"([A-Z]{2}[\w-]{9})(\d{4})(\d\d)([A-Z0-9*]{4})((?:[ \d-]{4}\d.{0,3}){31})")


def _without_failed(values: pd.Series, failed: pd.Series, name: str) -> pd.Series:
    if (failed := failed & values.notna()).any():
        warn(
            f"NOAA's quality checks flag {counted(int(failed.sum()), 'value')} of {name}, up to "
            f"{values[failed].max():g}; they are now missing.",
            DataWarning,
        )
    return values.mask(failed)


def _described(table: pd.DataFrame, units: dict[str, str]) -> pd.DataFrame:
    table.attrs.update(format="GHCN-Daily", units=units, time_column="time")
    if "PRCP" in table:
        table.attrs["value_column"] = "PRCP"
    return table


def read_csv(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Read a CSV export. It may be in inches, millimetres or tenths, and does not say which."""
    options = replace(options, missing=(*(options.missing or ()), _MISSING))
    table, _ = convert(cells, options)
    for name in table.columns:
        if f"{name}_ATTRIBUTES" in cells:
            failed = cells[f"{name}_ATTRIBUTES"].str.match(r"[^,]*, *[A-Z]")
            table[name] = _without_failed(table[name], failed, name)
    rain = pd.to_numeric(table.get("PRCP", pd.Series(dtype=float)), errors="coerce").dropna()
    if (rain > 0).any() and (rain % 1 == 0).all():
        warn(
            "PRCP holds whole numbers only, so this file is probably in tenths of a millimetre and "
            "of a degree. The values were left as they are; divide by 10 if so.",
            DataWarning,
        )
    return _described(table.rename(columns={"DATE": "time", "STATION": "site"}), {})


def is_dly(text: str) -> bool:
    """Whether the text is in the fixed-width layout."""
    return _DLY_LINE.match(text.lstrip()[:300]) is not None


def read_dly(text: str) -> pd.DataFrame:
    """Read a .dly file, which has a line for each month and element."""
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        if not (match := _DLY_LINE.fullmatch(line.strip().ljust(269))):
            raise ValueError(f"Line {number} is not in the .dly layout. Download the file again.")
        site, year, month, element, days = match.groups()
        for day in range(31):
            value, failed = int(days[8 * day : 8 * day + 5]), days[8 * day + 6] != " "
            rows.append((site, int(year), int(month), day + 1, element, value, failed))
    long = pd.DataFrame(
        rows, columns=["site", "year", "month", "day", "element", "value", "failed"]
    )
    long["time"] = assemble(long["year"], long["month"], long["day"], 0 * long["day"])
    long = long.dropna(subset="time").set_index(["site", "time"])
    columns = {}
    for name, group in long.groupby("element"):
        values = group["value"].where(group["value"] != _MISSING) / ELEMENTS.get(name, ("", 1))[1]
        columns[name] = _without_failed(values, group["failed"], name)
    table = pd.DataFrame(columns).sort_index().reset_index()
    return _described(table, {name: ELEMENTS[name][0] for name in ELEMENTS if name in table})
