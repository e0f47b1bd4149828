"""Recognise a file's format and read it."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.records.reading import dwd, ghcn, nrfa, sources, usgs
from pymc_extremes.records.reading.layout import find_table
from pymc_extremes.records.reading.values import Options, convert


def _from_grid(grid: pd.DataFrame, header: int | bool | None, options: Options) -> pd.DataFrame:
    cells, units = find_table(grid, header)
    for name in options.text:
        if name not in cells:
            raise unknown("column", name, cells.columns)
    lower = cells.rename(columns=lambda name: name.lower().replace(" ", "_"))
    upper = lower.rename(columns=str.upper)
    if lower.columns.is_unique:
        if {"peak_dt", "peak_va"} <= set(lower):
            return usgs.read_peaks(lower, options)
        if {"agency_cd", "site_no", "datetime"} <= set(lower):
            return usgs.read_series(lower, options)
        if {"STATIONS_ID", "MESS_DATUM"} <= set(upper):
            return dwd.read(upper, options)
        if {"STATION", "DATE"} <= set(upper) and not set(upper).isdisjoint(ghcn.ELEMENTS):
            return ghcn.read_csv(upper, options)
    table, typed_units = convert(cells, options)
    table.attrs.update(format="table", units=units | typed_units)
    return table


def _several(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    text: Iterable[str] | str = (),
    max_mb: float = 500,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel table, or a USGS, NRFA, DWD or GHCN-Daily file.

    The format is recognised from the content. Where a file could be read in two ways, the error
    names the argument that settles it.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0.
    header : int or False, optional
        The line that holds the column names, counted from 1; False if there is none.
    sep : str, optional
        The separator; ``" "`` means runs of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other then separates thousands.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and failing those Windows-1252 with a warning.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        A `strptime` format, or ``"excel"`` or ``"excel1904"`` for serial numbers.
    missing : list of numbers or str, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.
    text : list of str, optional
        Columns to keep as text.
    max_mb : float
        Larger files are refused unread. For a workbook, this is its unpacked size.

    Returns
    -------
    pandas.DataFrame
        With numbers as numbers, dates as dates and years as integers. Its ``attrs`` hold
        ``format`` and ``units``, a dict by column. Agency formats add ``time_column``, the usual
        ``value_column`` and, for files of annual peaks, ``annual_maxima``.

    Warns
    -----
    DataWarning
        For rows left out and for values kept apart, such as historic or rejected peaks.
    """
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ["'.'", "','"])
    codes = None if missing is None else _several(missing)
    options = Options(decimal, dayfirst, date_format, codes, _several(text))
    content = sources.load(path, max_mb)
    if sources.is_workbook(content):
        table = _from_grid(sources.split_workbook(content, sheet, decimal, max_mb), header, options)
    elif sheet is not None:
        raise ValueError("sheet= chooses from an Excel workbook, and the file is text. Omit it.")
    elif nrfa.matches(decoded := sources.decode(content, encoding)):
        table = nrfa.read(decoded, options)
    elif ghcn.is_dly(decoded):
        table = ghcn.read_dly(decoded)
    else:
        grid, sep = sources.split_text(decoded, sep)
        table = _from_grid(grid, header, replace(options, sep=sep))
    if codes is not None:
        table.attrs["missing"] = []  # so that the question is not asked again
    return table.reset_index(drop=True)
