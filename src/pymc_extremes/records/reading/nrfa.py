"""The UK National River Flow Archive's files of annual maxima (.AM) and of peaks (.PT)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import described
from pymc_extremes.records.reading.values import Options, convert
from pymc_extremes.records.time.dates import looks_like_date, parse_dates
from pymc_extremes.records.time.timeline import water_year
from pymc_extremes.records.wording import counted, listed

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_VALUES = re.compile(r"^[^\w\n]*\[(AM|POT) Values\]", re.IGNORECASE | re.MULTILINE)
_UNITS = {"peak": "m3/s", "rejected_peak": "m3/s", "stage": "m"}
_PEAK_SECTIONS = {"pot details", "pot gaps", "pot rejected", "pot values"}
_DAYS_IN_YEAR = 365.25
_Rows = dict[int, list[str]]


def matches(text: str) -> bool:
    """Whether the text is an .AM or a .PT file."""
    return _VALUES.search(text[:20_000]) is not None


def _sections(text: str) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {}
    current = None
    for number, line in enumerate(text.split("\n"), start=1):
        cells = line.strip().rstrip(",").split(",")
        fields = [" ".join(cell.split()).strip('"') for cell in cells]
        if title := re.fullmatch(r"\[(.*)\]", fields[0]):
            name = " ".join(title[1].lower().split())
            current = None if name == "end" else sections.setdefault(name, {})
        elif any(fields) and current is not None:
            current[number] = fields
    if current is not None:
        raise ValueError("The NRFA file stops before its last [END]. Download it again.")
    return sections


def _values(sections: dict[str, _Rows], title: str, options: Options) -> pd.DataFrame:
    """Return the dates, flows and stages of a section, with NaN for the archive's codes."""
    rows = sections.get(title.lower())
    if not rows:
        raise ValueError(f"The NRFA file has no rows under [{title}]. Download it again.")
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
        raise ValueError(f"Each row under [{title}] should be a date, a flow and a stage.")
    flow, stage = (values[name].astype(float) for name in ("flow", "stage"))
    return values.assign(flow=flow.where(flow >= 0), stage=stage.mask(stage <= -9.999))


def _table(values: pd.DataFrame, years: pd.Series, rejected: pd.Series) -> pd.DataFrame:
    """Return the table of either file, keeping the rejected flows out of ``peak``."""
    if (absent := values["flow"].isna()).any():
        warn(f"The NRFA file has no flow for water year {listed(years[absent])}.", DataWarning)
    if rejected.any():
        warn(
            f"The NRFA rejects {counted(int(rejected.sum()), 'peak')}, on "
            f"{listed(values['date'][rejected].dt.date)}; they are in 'rejected_peak' and not in "
            "'peak'.",
            DataWarning,
        )
    table = pd.DataFrame(
        {
            "water_year": years,
            "time": values["date"],
            "peak": values["flow"].mask(rejected),
            "stage": values["stage"],
            "rejected": rejected,
            "rejected_peak": values["flow"].where(rejected),
        }
    )
    return described(table, units=dict(_UNITS), value_column="peak")


def _read_maxima(sections: dict[str, _Rows], options: Options) -> pd.DataFrame:
    values = _values(sections, "AM Values", options)
    start = 10
    for fields in sections.get("am details", {}).values():
        if fields[0].lower() == "year type" and fields[-1][:3].lower() in _MONTHS:
            start = _MONTHS.index(fields[-1][:3].lower()) + 1
    dates = values["date"]
    years = water_year(dates.dt.year, dates.dt.month, start).astype(int)
    # The archive's day starts at 09:00, so a peak early on the first day closes the year before.
    first_day = (dates.dt.month == start) & (dates.dt.day == 1) & (dates.dt.hour < 9)
    timed = dates != dates.dt.normalize()
    earlier = first_day & (timed | years.duplicated(keep="last"))
    # Midnight may be a true time or stand for none, and only a year left empty makes it matter.
    if timed.any() and (unsure := first_day & ~earlier & ~(years - 1).isin(years)).any():
        warn(
            f"The NRFA's year starts at 09:00, so the peak at midnight on "
            f"{listed(dates[unsure].dt.date)} may belong to the water year before. It was put in "
            f"{listed(years[unsure])}.",
            DataWarning,
        )
    years -= earlier

    rejected = pd.Series(False, index=years.index)
    for line, fields in sections.get("am rejected", {}).items():
        if len(fields) > 2 or not all(field.isdecimal() for field in fields):
            raise ValueError(f"Line {line} should be a first and a last rejected year: {fields}.")
        # The archive names a water year by its start, and this package by its end.
        rejected |= (years - (start > 1)).between(int(fields[0]), int(fields[-1]))
    table = _table(values, years, rejected)
    return described(
        table, format="NRFA annual maxima", time_column="water_year", annual_maxima=True
    )


def _day_numbers(dates: pd.Series) -> np.ndarray:
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)


def _periods(rows: _Rows, options: Options) -> list[tuple[int, int]]:
    """Return the first and last day of each period."""
    periods = []
    for line, fields in rows.items():
        if len(fields) != 2 or not all(map(looks_like_date, fields)):
            raise ValueError(f"Line {line} should be a first and a last date: {fields}.")
        ends = [pd.Series([field], index=[line], name="date") for field in fields]
        dates = (parse_dates(end, options.dayfirst, options.date_format) for end in ends)
        first, last = (int(_day_numbers(date)[0]) for date in dates)
        if last < first:
            raise ValueError(f"The period on line {line} ends before it starts. Correct it.")
        periods.append((first, last))
    return periods


def _within(days: np.ndarray, periods: list[tuple[int, int]]) -> np.ndarray:
    inside = np.zeros(len(days), dtype=bool)
    for first, last in periods:
        inside |= (first <= days) & (days <= last)
    return inside


def _stretches(days: np.ndarray) -> list[tuple[str, str]]:
    """Return the first and last date of each run of days."""
    runs = np.split(days.astype("datetime64[D]"), np.flatnonzero(np.diff(days) > 1) + 1)
    return [(str(run[0]), str(run[-1])) for run in runs]


def _detail(sections: dict[str, _Rows], name: str) -> _Rows:
    details = sections.get("pot details", {})
    rows = {line: row[1:] for line, row in details.items() if row[0].lower() == name.lower()}
    if len(rows) != 1:
        raise ValueError(
            f"The .PT file needs one line for its {name} under [POT Details]. Download it again."
        )
    return rows


def _read_peaks(sections: dict[str, _Rows], options: Options) -> pd.DataFrame:
    if strange := [n for n in sections if n.startswith("pot") and n not in _PEAK_SECTIONS]:
        raise ValueError(f"A .PT file has no section [{strange[0]}]. Download it again.")
    values = _values(sections, "POT Values", options)
    [(line, fields)] = _detail(sections, "Threshold").items()
    if len(fields) != 1 or not re.fullmatch(r"[0-9]*\.?[0-9]+", fields[0]):
        raise ValueError(f"Line {line} should give the threshold as one number: {fields}.")
    threshold = float(fields[0])
    [(first, last)] = _periods(_detail(sections, "Record Period"), options)
    gaps = _periods(sections.get("pot gaps", {}), options)
    refused = _periods(sections.get("pot rejected", {}), options)
    record = np.arange(first, last + 1)
    watched = record[~_within(record, gaps + refused)]
    if not len(watched):
        raise ValueError("The gaps and rejected periods of the .PT file cover its whole record.")

    dates, days = values["date"], _day_numbers(values["date"])
    rejected = pd.Series(_within(days, refused), index=values.index)
    # A gauge often fails on the day of a flood, so the ends of a gap may hold a peak.
    unwatched = _within(days, [(a + 1, b - 1) for a, b in gaps]) | ~_within(days, [(first, last)])
    for odd, where in (
        (unwatched, "in a gap or outside the record period, which makes the rate too high"),
        (values["flow"] <= threshold, f"not above its threshold of {threshold:g}"),
    ):
        if (odd := odd & ~rejected).any():
            warn(
                f"The .PT file has {counted(int(odd.sum()), 'peak')} {where}: "
                f"{listed(dates[odd].dt.date)}.",
                DataWarning,
            )
    table = _table(values, water_year(dates.dt.year, dates.dt.month, 10).astype(int), rejected)
    return described(
        table,
        format="NRFA peaks over a threshold",
        time_column="time",
        threshold=threshold,
        years_observed=len(watched) / _DAYS_IN_YEAR,
        observed_periods=_stretches(watched),
        peak_sum=float(table["peak"].sum()),
    )


def read(text: str, options: Options) -> pd.DataFrame:
    """Read annual maxima, or peaks with their threshold and the years in which they were seen."""
    sections = _sections(text)
    return (_read_peaks if "pot values" in sections else _read_maxima)(sections, options)
