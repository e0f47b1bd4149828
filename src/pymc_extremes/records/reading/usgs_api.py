"""The CSV of the U.S. Geological Survey's Water Data API, put in the terms of its older files.

The API has a row for each site, quantity and time, and words where the older files have codes.
"""

import re

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.description import describe, described
from pymc_extremes.records.reading import usgs
from pymc_extremes.records.reading.values import Options
from pymc_extremes.records.time.dates import parse_dates
from pymc_extremes.records.wording import counted, listed

_PEAK_CODES = {
    **{"MAXDAILYMEAN": "1", "ESTIMATED": "2", "DAMFAILURE": "3", "LESSTHAN": "4"},
    **{"UNKNOWNREGULATION": "5", "REGULATED": "6", "HISTORIC": "7", "GREATERTHAN": "8"},
    **{"EVENT": "9", "YEARUNKNOWN": "A", "DAYUNKNOWN": "Bd", "MONTHUNKNOWN": "Bm"},
    **{"URBAN": "C", "OPPORTUNISTIC": "O", "REVISED": "R", "OTHERAGENCY": "F"},
}
# Of a gage height. NOTMAXGH is the one at the peak discharge, and _HIGHEST then the year's highest.
_STAGE_CODES = {
    **{"BACKWATER": "1", "NOTMAXGH": "2", "DIFFDATUM": "3", "BLWMIN": "4", "ESTIMATED": "5"},
    **{"DATUMCHANGE": "6", "DEBRIS": "7", "TIDE": "8"},
}
_HIGHEST = "GHNOTASSCPKQ"
_STAGE_CAUTIONS = {
    "BACKWATER": "affected by backwater",
    "DIFFDATUM": "from another site or datum",
    "DATUMCHANGE": "from a year in which the datum changed",
    "DEBRIS": "affected by debris or mud",
    "TIDE": "affected by the tide",
}
_DAILY_CODES = {
    "ESTIMATED": "e",
    "LESSTHAN": "<",
    "BLWMIN": "<",
    "GREATERTHAN": ">",
    "ZEROFLOW": "ZFl",
}
_OWN_COLUMNS = {"monitoring_location_id", "time_series_id", "approval_status"}
_FLOW, _STAGE = "00060", "00065"
_UNITS = {"ft^3/s": "cfs", "degC": "°C"}


def matches(columns: set[str]) -> bool:
    """Whether these are the columns of a download from the API."""
    return {"time", "value"} <= columns and not columns.isdisjoint(_OWN_COLUMNS)


def _words(qualifier: str) -> list[str]:
    """Return the words of a list, which Python, R and the API each spell in their own way."""
    words = re.findall(r"[A-Z][A-Z0-9]+", qualifier.upper().replace("_", ""))
    return [word for word in words if word not in ("NA", "NAN", "NONE", "NULL")]


def _completed(cells: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that a request may have left out."""
    optional = ["parameter_code", "statistic_id", "unit_of_measure", "qualifier", *_OWN_COLUMNS]
    cells = cells.assign(**{name: "" for name in optional if name not in cells})
    by_unit = cells["unit_of_measure"].map({"ft^3/s": _FLOW}).fillna("").astype(str)
    code = cells["parameter_code"].where(cells["parameter_code"] != "", by_unit)
    cells = cells.assign(
        site_no=cells["monitoring_location_id"].str.removeprefix("USGS-"),
        # A spreadsheet drops the leading zeros.
        parameter_code=code.str.removesuffix(".0").str.zfill(5),
        statistic_id=cells["statistic_id"].str.removesuffix(".0").str.zfill(5),
    )
    for name in ("parameter_code", "statistic_id"):
        if len(odd := cells[name][~cells[name].str.fullmatch(r"[0-9]{5}")]):
            raise ValueError(f"Line {odd.index[0]}: {odd.iloc[0]!r} is not a {name}. Correct it.")
    return cells


def _unit(rows: pd.DataFrame) -> str | None:
    stated = [unit for unit in rows["unit_of_measure"].unique() if unit]
    if len(stated) > 1:
        raise ValueError(
            f"One quantity comes in several units ({listed(stated)}). Choose one "
            "unit_of_measure with select=."
        )
    return _UNITS.get(stated[0], stated[0]) if stated else None


def _whole(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce")
    if len(odd := cells[~numbers.between(0, 9999) & cells.map(_words).astype(bool)]):
        raise ValueError(f"Line {odd.index[0]}: {odd.iloc[0]!r} is not a {cells.name}. Correct it.")
    return numbers.where(numbers.between(0, 9999), 0).astype(int)


def _peak_dates(cells: pd.DataFrame, options: Options) -> pd.Series:
    """Spell the dates with 00 for an unknown part, which the API's ``time`` fills with 01."""
    if {"year", "month", "day"} <= set(cells):
        year, month, day = (_whole(cells[name]) for name in ("year", "month", "day"))
    else:
        dates = parse_dates(cells["time"], options.dayfirst, options.date_format)
        if dates.dtype.kind != "M":
            raise ValueError("Column 'time' does not hold dates. Download the file again.")
        year, month, day = (
            part.fillna(0).astype(int) for part in (dates.dt.year, dates.dt.month, dates.dt.day)
        )
    words = cells["qualifier"].map(_words)
    month = month.mask(words.map(lambda found: "MONTHUNKNOWN" in found), 0)
    day = day.mask(words.map(lambda found: "DAYUNKNOWN" in found) | (month == 0), 0)
    year = year.mask(month == 0, _whole(cells["water_year"]))
    if (year == 0).any():
        raise ValueError(f"Line {year.index[year == 0][0]} has no year. Correct or remove it.")
    spelled = [f"{y:04}-{m:02}-{d:02}" for y, m, d in zip(year, month, day, strict=True)]
    return pd.Series(spelled, index=cells.index)


def _peak_codes(qualifiers: pd.Series) -> pd.Series:
    words = qualifiers.map(_words)
    known = {*_PEAK_CODES, *_STAGE_CODES, _HIGHEST}
    if strange := sorted({word for found in words for word in found} - known):
        warn(
            f"The USGS file has peaks marked {listed(strange)}, which pymc-extremes does not know. "
            "They were kept; check that they are the peaks of ordinary years.",
            DataWarning,
        )
    return _as_codes(qualifiers, _PEAK_CODES)


def _as_codes(qualifiers: pd.Series, codes: dict[str, str]) -> pd.Series:
    return qualifiers.map(
        lambda text: ",".join(sorted({codes[w] for w in _words(text) if w in codes}))
    )


def _marked(rows: pd.DataFrame, word: str) -> pd.Series:
    return rows["qualifier"].map(lambda text: word in _words(text)).astype(bool)


def _highest_stages(stages: pd.DataFrame) -> pd.DataFrame:
    """Keep each year's highest stage, or else what bounds it."""
    lower, years = _marked(stages, "NOTMAXGH"), stages["water_year"]
    outdone = lower & (~lower).groupby([stages["site_no"], years]).transform("any")
    sentences = [
        f"{counted(int(rows.sum()), 'gage height')} ({listed(years[rows], 5)}) {what}."
        for rows, what in [
            (outdone, "below the highest of that year (NOTMAXGH), so left out"),
            *(
                (_marked(stages, w) & ~outdone, f"{why}, but kept")
                for w, why in _STAGE_CAUTIONS.items()
            ),
        ]
        if rows.any()
    ]
    if sentences:
        warn("The USGS file has " + " It has ".join(sentences), DataWarning)
    bounds = _PEAK_CODES | {"NOTMAXGH": "8", "BLWMIN": "4"}
    return stages.assign(peak_cd=_as_codes(stages["qualifier"], bounds))[~outdone]


def _with_stages(peaks: pd.DataFrame, stages: pd.DataFrame) -> pd.DataFrame:
    """Give each peak the gage height of its day, and each year with only a height a row."""

    def keys(rows: pd.DataFrame, name: str) -> pd.Series:
        return rows["site_no"] + " " + rows[name]

    def matched(rows: pd.DataFrame, key: str, column: str) -> list[str]:
        found = dict(zip(keys(rows, key), rows[column], strict=True))
        return [found.get(wanted, "") for wanted in keys(peaks, key)]

    stages = stages.assign(gage_ht_cd=_as_codes(stages["qualifier"], _STAGE_CODES))
    highest, stages = stages[(apart := _marked(stages, _HIGHEST))], stages[~apart]
    peaks = peaks.assign(
        gage_ht=matched(stages, "peak_dt", "value"),
        gage_ht_cd=matched(stages, "peak_dt", "gage_ht_cd"),
    )
    alone = ~keys(stages, "water_year").isin(keys(peaks, "water_year"))
    if other := int((~alone & ~keys(stages, "peak_dt").isin(keys(peaks, "peak_dt"))).sum()):
        warn(
            f"Left out {counted(other, 'gage height')} from another day than the year's peak "
            f"discharge. To fit heights, choose parameter_code {_STAGE} with select=.",
            DataWarning,
        )
    # The other qualifiers of a height say nothing about a discharge.
    historic = stages["qualifier"].map(lambda text: "7" if "HISTORIC" in _words(text) else "")
    rows = stages.assign(gage_ht=stages["value"], peak_va="", peak_cd=historic)
    peaks = pd.concat([peaks, rows[alone]])
    unmatched = highest[~keys(highest, "water_year").isin(keys(peaks, "water_year"))]
    peaks = pd.concat([peaks, unmatched.assign(gage_ht="", peak_va="", peak_cd="")])
    return peaks.assign(ag_gage_ht=matched(highest, "water_year", "value"))


def _read_peaks(cells: pd.DataFrame, options: Options, qualified: bool) -> pd.DataFrame:
    cells = cells.assign(peak_dt=_peak_dates(cells, options))
    code, found = cells["parameter_code"], list(cells["parameter_code"].unique())
    if len(found) > 1 and set(found) != {_FLOW, _STAGE}:
        raise ValueError(
            f"The file holds peaks of several quantities ({listed(found)}). Choose one "
            "parameter_code with select=."
        )
    main = _FLOW if _FLOW in found else found[0]
    peaks = cells[code == main]
    unit = _unit(peaks) or {_FLOW: "cfs", _STAGE: "ft"}.get(main)
    peaks = peaks.assign(peak_va=peaks["value"], peak_cd=_peak_codes(peaks["qualifier"]))
    if main == _STAGE:
        peaks = _highest_stages(peaks)
    elif len(found) > 1:
        peaks = _with_stages(peaks, cells[code == _STAGE])
    peaks = peaks.sort_values(["site_no", "peak_dt"], kind="stable")
    if not qualified:
        peaks = peaks.drop(columns="peak_cd")
    return usgs.read_peaks(peaks, options, unit, _whole(peaks["water_year"]))


def _read_series(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    kind = ["site_no", "parameter_code", "statistic_id"]
    # A site may measure one quantity with two sensors.
    sensor = cells.groupby(kind)["time_series_id"].transform(lambda ids: pd.factorize(ids)[0] + 1)
    spelled = {
        text: "".join(f":{_DAILY_CODES.get(word, word)}" for word in _words(text))
        for text in cells["qualifier"].unique()
    }
    cells = cells.assign(
        series=sensor.astype(str) + "_" + cells["parameter_code"] + "_" + cells["statistic_id"],
        codes=(cells["approval_status"].str[:1] + cells["qualifier"].map(spelled)).str.lstrip(":"),
        line=cells.index,
    )
    # Rows that repeat a time stay rows, for duplicates= to settle.
    cells["repeat"] = cells.groupby(["series", "site_no", "time"]).cumcount()
    key = ["site_no", "time", "repeat"]
    wide = cells.drop_duplicates(key)[[*key, "line"]].set_index(key)
    units = {}
    for name, rows in cells.set_index(key).groupby("series"):
        wide[name], wide[f"{name}_cd"] = rows["value"], rows["codes"]
        if unit := _unit(rows):
            units[name] = unit
    wide = wide.fillna("").reset_index().set_index("line").drop(columns="repeat")
    table = usgs.read_series(wide.rename(columns={"time": "datetime"}), options, units)
    return table.sort_values(["site", "time"], kind="stable")


def read(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Read peaks or daily values as `usgs` does. ``value`` repeats the usual column."""
    if "water_year" in cells:
        table = _read_peaks(_completed(cells), options, qualified="qualifier" in cells)
    else:
        table = _read_series(_completed(cells), options)
    # People know the column by the file's own name for it.
    about = describe(table)
    for ending in ("", "_lower", "_upper", "_bound"):
        if f"{about.value_column}{ending}" in table:
            table[f"value{ending}"] = table[f"{about.value_column}{ending}"]
    if isinstance(about.units, dict) and (unit := about.unit(about.value_column)):
        described(table, units=about.units | {"value": unit})
    return table
