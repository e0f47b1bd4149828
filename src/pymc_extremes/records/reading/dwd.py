"""The station files of the Deutscher Wetterdienst."""

from dataclasses import replace

import pandas as pd

from pymc_extremes.records.reading.values import Options, convert

_RAIN = ["RSK", "RS", "R1", "RWS_10"]
_UNITS = {
    **dict.fromkeys(_RAIN, "mm"),
    **dict.fromkeys(["TMK", "TXK", "TNK", "TGK"], "°C"),
    **dict.fromkeys(["FX", "FM"], "m/s"),
    **dict.fromkeys(["PM", "VPM"], "hPa"),
    **{"SDK": "h", "SHK_TAG": "cm", "UPM": "%"},
}


def read(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Read a product file, in which -999 means missing."""
    options = replace(options, missing=(*(options.missing or ()), -999))
    table, _ = convert(cells.drop(columns="EOR", errors="ignore"), options)
    table = table.rename(columns={"MESS_DATUM": "time", "STATIONS_ID": "site"})
    units = {name: unit for name, unit in _UNITS.items() if name in table}
    table.attrs.update(format="DWD", units=units, time_column="time")
    if rain := [name for name in _RAIN if name in table]:
        table.attrs["value_column"] = rain[0]
    return table
