"""The station files of the Deutscher Wetterdienst."""

from dataclasses import replace

import pandas as pd

from pymc_extremes.records.description import described
from pymc_extremes.records.reading.values import Options, convert

# Rain by the day, the hour and ten minutes, and the wettest day of a year and of a month.
_RAIN = ["RSK", "RS", "R1", "RWS_10", "JA_MX_RS", "MX_RS"]
_UNITS = {
    **dict.fromkeys([*_RAIN, "JA_RR", "MO_RR"], "mm"),
    **dict.fromkeys(["TMK", "TXK", "TNK", "TGK", "TT_TU", "JA_TT", "MO_TT"], "°C"),
    **dict.fromkeys(["JA_MX_TX", "JA_MX_TN", "MX_TX", "MX_TN"], "°C"),
    **dict.fromkeys(["FX", "FM", "JA_MX_FX", "MX_FX"], "m/s"),
    **dict.fromkeys(["PM", "VPM"], "hPa"),
    **{"SDK": "h", "SHK_TAG": "cm", "UPM": "%", "RF_TU": "%"},
}
_START = "MESS_DATUM_BEGINN"


def matches(columns: set[str]) -> bool:
    """Whether these are the columns of a product file."""
    return "STATIONS_ID" in columns and not columns.isdisjoint({"MESS_DATUM", _START})


def read(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Read a product file, in which -999 means missing."""
    options = replace(options, missing=(*(options.missing or ()), -999))
    table, _ = convert(cells.drop(columns="EOR", errors="ignore"), options)
    if "MESS_DATUM" in table:
        table = table.rename(columns={"MESS_DATUM": "time", "STATIONS_ID": "site"})
    units = {name: unit for name, unit in _UNITS.items() if name in table}
    time, rain = (
        "time" if "time" in table else _START,
        next(filter(table.__contains__, _RAIN), None),
    )
    return described(table, format="DWD", units=units, time_column=time, value_column=rain)
