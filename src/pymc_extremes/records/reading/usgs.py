"""The U.S. Geological Survey's tab-delimited files of annual peaks and of daily values."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import described
from pymc_extremes.records.extraction.bounds import ABOVE, BELOW, bound_column
from pymc_extremes.records.reading.values import Options, convert
from pymc_extremes.records.time.dates import parse_dates
from pymc_extremes.records.time.timeline import water_year
from pymc_extremes.records.wording import counted, listed

_CAUTIONS = {
    "1": "a daily mean and not an instantaneous peak",
    "3": "affected by a dam failure",
    "5": "affected to an unknown degree by regulation or diversion",
    "6": "affected by regulation or diversion",
    "A": "of uncertain year",
    "C": "affected by changes to the basin or channel",
}
_PARAMETERS = {
    "00060": ("discharge", "cfs"),
    "00065": ("gage_height", "ft"),
    "00045": ("precipitation", "in"),
    "00010": ("temperature", "°C"),
}
# What the Survey writes in place of a value: ice, equipment failure, seasonal operation and so on.
_NO_VALUE = r"ice|eqp|ssn|bkw|dis|rat|mnt|fld|dry|pr|tst|zfl|\*+"


def _peak_dates(text: pd.Series, options: Options) -> tuple[pd.Series, pd.Series]:
    """Return the dates, NaT where incomplete, and the water years."""
    if (text == "").any():
        raise ValueError(f"Line {text.index[text == ''][0]} has no peak_dt. Correct or remove it.")
    parts = text.str.extract(r"^(\d{4})(?:[-/](\d\d?)(?:[-/](00))?)?$").astype(float)
    partial = parts[0].notna()
    dates = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us]")
    if not partial.all():
        dates = parse_dates(text.mask(partial, ""), options.dayfirst, options.date_format)
    if dates.dtype.kind != "M":
        raise ValueError("Column 'peak_dt' does not hold dates. Download the file again.")
    # With no month, the year given is the water year.
    year, month = parts[0].fillna(dates.dt.year), parts[1].fillna(dates.dt.month).fillna(0)
    return dates, water_year(year, month, 10).astype(int)


def _add_stages(table: pd.DataFrame, codes: pd.Series, highest: pd.Series) -> pd.Series:
    """Add what the codes say of the heights, and return which are only upper bounds."""
    height, too_low = table["gage_height"], codes.str.contains("4") & table["gage_height"].notna()
    if codes.str.contains("[1-8]").any():  # the letters concern the date and the source
        table["gage_height_codes"] = codes
    if too_low.any():
        table["gage_height"], table["gage_height_upper"] = (
            height.mask(too_low),
            height.where(too_low),
        )
    # The height at the peak discharge need not be the year's highest.
    if (lower := codes.str.contains("2")).any() or highest.notna().any():
        table["max_gage_height"] = highest.fillna(table["gage_height"].mask(lower))
        table["max_gage_height_lower"] = height.where(lower & highest.isna() & ~too_low)
        table["max_gage_height_upper"] = height.where(too_low & highest.isna() & ~lower)
    return too_low


def read_peaks(
    cells: pd.DataFrame,
    options: Options,
    unit: str | None = "cfs",
    stated_years: pd.Series | None = None,
) -> pd.DataFrame:
    """Read annual peaks, keeping out of ``peak`` all that is not an ordinary year's value."""
    if "peak_cd" not in cells:
        warn(
            "The USGS file has no peak_cd or qualifier column, so historic peaks cannot be told "
            "from ordinary ones. Download it again with its qualification codes.",
            DataWarning,
        )
    columns = ["site_no", "peak_dt", "peak_va", "peak_cd", "gage_ht", "gage_ht_cd", "ag_gage_ht"]
    cells = cells.reindex(columns=columns, fill_value="").astype(str)
    numbers, _ = convert(cells[["peak_va", "gage_ht", "ag_gage_ht"]], options)
    for name, column in numbers.items():
        if column.dtype.kind not in "if":
            raise ValueError(f"Column {name!r} does not hold numbers. Download the file again.")
    flow = numbers["peak_va"].astype(float)
    dates, years = _peak_dates(cells["peak_dt"], options)
    if stated_years is not None:
        years = stated_years.where(stated_years > 0, years)
    if len(odd := cells["peak_cd"][~cells["peak_cd"].str.fullmatch(r"(B[dm]|[0-9A-Z,.; ])*")]):
        raise ValueError(
            f"Line {odd.index[0]}: {odd.iloc[0]!r} is not a list of USGS codes, so the peak may be "
            "historic. Correct peak_cd."
        )
    codes = cells["peak_cd"].map(lambda text: set(re.findall(r"B[dm]?|[1-9A-Z]", text)))

    def coded(*wanted: str) -> pd.Series:
        return codes.map(lambda found: not found.isdisjoint(wanted))

    historic = coded("7", "O")
    below, above = (coded(code) & ~historic & flow.notna() for code in "48")
    table = pd.DataFrame(
        {
            "site": cells["site_no"],
            "water_year": years,
            "time": dates,
            "date_text": cells["peak_dt"],
            "peak": flow.mask(historic | below | above),
            "codes": cells["peak_cd"],
            "historic": historic,
            "historic_peak": flow.where(historic),
            "gage_height": numbers["gage_ht"].astype(float),
        }
    )
    if (below | above).any():
        table["peak_lower"], table["peak_upper"] = flow.where(above), flow.where(below)
    too_low = _add_stages(table, cells["gage_ht_cd"], numbers["ag_gage_ht"].astype(float))

    findings = [
        (
            historic,
            "historic or opportunistic (code 7 or O), so in 'historic_peak' and not in 'peak'; "
            "use pe.Historical to fit them",
        ),
        (below, "less than the value given (code 4), so in 'peak_upper' and not in 'peak'"),
        (above, "greater than the value given (code 8), so in 'peak_lower' and not in 'peak'"),
        (too_low, "with a height below the gauge's least, so in 'gage_height_upper'"),
        (flow.isna() & ~historic, "without a discharge"),
        (
            table["peak"].notna() & table[["site", "water_year"]].duplicated(),
            "in a water year that has another peak, but kept",
        ),
        *(
            (coded(code) & table["peak"].notna(), f"{meaning} (code {code}), but kept")
            for code, meaning in _CAUTIONS.items()
        ),
    ]
    notes = [
        f"{counted(int(rows.sum()), 'peak')} ({listed(years[rows], 5)}) {what}."
        for rows, what in findings
        if rows.any()
    ]
    if notes:
        warn("The USGS file has " + " It has ".join(notes), DataWarning)
    heights = [name for name in table if "gage_height" in name and "codes" not in name]
    flows = [name for name in table if "peak" in name and unit]
    return described(
        table,
        format="USGS peaks",
        units={**dict.fromkeys(flows, unit), **dict.fromkeys(heights, "ft")},
        value_column="peak",
        time_column="water_year",
        annual_maxima=True,
    )


def _without_words(values: pd.Series, codes: pd.Series, parameter: str) -> pd.Series:
    """Replace what the Survey writes in place of a number."""
    lower = values.str.lower()
    dry = (lower == "zfl") | ((values == "") & codes.str.contains("zfl", case=False))
    if parameter == "00060" and dry.any():
        warn(
            f"Column {values.name!r} has ZFl (zero flow) in place of "
            f"{counted(int(dry.sum()), 'value')}; these are now 0.",
            DataWarning,
        )
        values = values.mask(dry, "0")
    if (absent := values.str.lower().str.fullmatch(_NO_VALUE)).any():
        warn(
            f"Column {values.name!r} has {listed(values[absent].unique())} in place of "
            f"{counted(int(absent.sum()), 'value')}; these are now missing.",
            DataWarning,
        )
    return values.mask(absent, "")


def _bounds(values: pd.Series, codes: pd.Series, label: str) -> pd.Series:
    """Return the sign of each value that is only a bound, and an empty cell for the rest."""
    marks = pd.Series("", index=values.index)
    for mark, side, truth in ((ABOVE, "a lower", "greater"), (BELOW, "an upper", "less")):
        marked = values.str.startswith(mark) | (codes.str.contains(mark) & (values != ""))
        if marked.any():
            warn(
                f"The USGS gives only {side} bound ({mark}) for "
                f"{counted(int(marked.sum()), 'value')} of {label!r}, such as "
                f"{values[marked].iloc[0]}: the true value is {truth}. The bounds were kept as "
                f"values, and are marked in {bound_column(label)!r}.",
                DataWarning,
            )
        marks = marks.mask(marked, mark)
    return marks


def _in_standard_time(table: pd.DataFrame) -> None:
    """Take the hour off readings in summer time, so that no time repeats and none is skipped."""
    zones = table["tz_cd"].fillna("").astype(str)
    summer = zones.str.fullmatch("[A-Z]{1,2}DT")
    if summer.any() and zones.str.fullmatch("[A-Z]{1,2}ST").any():
        table["time"] = table["time"].mask(summer, table["time"] - pd.Timedelta(hours=1))
        table["tz_cd"] = table["tz_cd"].mask(summer, zones.str[:-2] + "ST")
        warn(
            f"By 'tz_cd', {counted(int(summer.sum()), 'row')} had daylight saving time. All times "
            f"are now in {listed(table['tz_cd'].dropna().unique())}.",
            DataWarning,
        )


def read_series(
    cells: pd.DataFrame, options: Options, stated_units: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Read daily or instantaneous values."""
    found = {
        name: match[1] for name in cells if (match := re.fullmatch(r"\d+_(\d{5})(_\d{5})?", name))
    }
    cells, renamed, units = cells.copy(), {"datetime": "time", "site_no": "site"}, {}
    text = [*options.text, "site_no"]
    for name, parameter in found.items():
        label, unit = _PARAMETERS.get(parameter, (name, None))
        if list(found.values()).count(parameter) > 1:
            label = name
        if label != name:
            renamed |= {name: label, f"{name}_cd": f"{label}_codes"}
        if unit := (stated_units or {}).get(name, unit):
            units[label] = unit
        codes = cells.get(f"{name}_cd", pd.Series("", index=cells.index))
        values = _without_words(cells[name], codes, parameter)
        if ((marks := _bounds(values, codes, label)) != "").any():
            cells[bound_column(label)] = marks
            text.append(bound_column(label))
        cells[name] = values.str.lstrip("<> ")
    table, _ = convert(cells, replace(options, text=text))
    table = table.drop(columns="agency_cd", errors="ignore").rename(columns=renamed)
    if "tz_cd" in table and table["time"].dtype.kind == "M":
        _in_standard_time(table)
    only = next((renamed.get(name, name) for name in found if len(found) == 1), None)
    usual = "discharge" if "discharge" in table else only
    return described(
        table, format="USGS values", units=units, time_column="time", value_column=usual
    )
