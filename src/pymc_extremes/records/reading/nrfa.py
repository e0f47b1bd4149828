"""The UK National River Flow Archive's .AM files of annual maxima."""

import re
from dataclasses import replace

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.reading.values import Options, convert
from pymc_extremes.records.timeline import water_year
from pymc_extremes.records.wording import counted, listed

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def matches(text: str) -> bool:
    """Whether the text is an .AM file."""
    return re.search(r"^\W*\[AM Values\]", text[:20_000], re.IGNORECASE | re.MULTILINE) is not None


def _sections(text: str) -> dict[str, dict[int, list[str]]]:
    sections: dict[str, dict[int, list[str]]] = {}
    current = None
    for number, line in enumerate(text.split("\n"), start=1):
        fields = [field.strip().strip('"') for field in line.strip().rstrip(",").split(",")]
        if title := re.fullmatch(r"\[(.*)\]", fields[0]):
            name = " ".join(title[1].lower().split())
            current = None if name == "end" else sections.setdefault(name, {})
        elif any(fields) and current is not None:
            current[number] = fields
    if current is not None:
        raise ValueError("The .AM file stops before its last [END]. Download it again.")
    return sections


def read(text: str, options: Options) -> pd.DataFrame:
    """Read annual maxima, keeping the rejected years out of ``peak``."""
    sections = _sections(text)
    rows = sections.get("am values")
    if not rows:
        raise ValueError("The .AM file has no rows under [AM Values]. Download it again.")
    for line, fields in rows.items():
        if len(fields) not in (2, 3):
            raise ValueError(f"Line {line} should be a date, a flow and a stage: {fields}.")
    cells = pd.DataFrame(
        [[*fields, ""][:3] for fields in rows.values()],
        index=list(rows),
        columns=["date", "flow", "stage"],
    )
    values, _ = convert(cells, replace(options, decimal=".", missing=options.missing or ()))
    if [kind.kind in "if" for kind in values.dtypes] != [False, True, True] or (
        values["date"].dtype.kind != "M" or values["date"].isna().any()
    ):
        raise ValueError("Each row under [AM Values] should be a date, a flow and a stage.")

    start = 10
    for fields in sections.get("am details", {}).values():
        if fields[0].lower() == "year type" and fields[-1][:3].lower() in _MONTHS:
            start = _MONTHS.index(fields[-1][:3].lower()) + 1
    dates = values["date"]
    years = water_year(dates.dt.year, dates.dt.month, start).astype(int)
    # The archive's day starts at 09:00, so a peak early on the first day closes the year before.
    first_day = (dates.dt.month == start) & (dates.dt.day == 1) & (dates.dt.hour < 9)
    years -= first_day & ((dates != dates.dt.normalize()) | years.duplicated(keep="last"))

    rejected = pd.Series(False, index=years.index)
    for line, fields in sections.get("am rejected", {}).items():
        if len(fields) > 2 or not all(field.isdigit() for field in fields):
            raise ValueError(f"Line {line} should be a first and a last rejected year: {fields}.")
        # The archive names a water year by its start, and this package by its end.
        rejected |= (years - (start > 1)).between(int(fields[0]), int(fields[-1]))
    flow, stage = (values[name].astype(float) for name in ("flow", "stage"))
    if (absent := ~(flow >= 0)).any():
        warn(f"The NRFA file has no flow for water year {listed(years[absent])}.", DataWarning)
    if rejected.any():
        warn(
            f"The NRFA rejects {counted(int(rejected.sum()), 'peak')}, on "
            f"{listed(dates[rejected].dt.date)}; they are in 'rejected_peak' and not in 'peak'.",
            DataWarning,
        )
    table = pd.DataFrame(
        {
            "water_year": years,
            "time": dates,
            "peak": flow.mask(rejected | absent),
            "stage": stage.mask(stage <= -9.999),
            "rejected": rejected,
            "rejected_peak": flow.where(rejected & ~absent),
        }
    )
    table.attrs.update(
        format="NRFA annual maxima",
        units={"peak": "m3/s", "rejected_peak": "m3/s", "stage": "m"},
        value_column="peak",
        time_column="water_year",
        annual_maxima=True,
    )
    return table
