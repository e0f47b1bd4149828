"""Recognise a file's format and read it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import IO, Any

import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.columns import measured_columns
from pymc_extremes.records.description import described, once_removed
from pymc_extremes.records.gate.codes import without_codes
from pymc_extremes.records.names import is_year
from pymc_extremes.records.reading import (
    dwd,
    ghcn,
    ghcn_exports,
    netcdf,
    nrfa,
    plain,
    sources,
    usgs,
    usgs_api,
    workbook,
)
from pymc_extremes.records.reading.cells import Grid
from pymc_extremes.records.reading.delimited import split_text
from pymc_extremes.records.reading.flags import Flags, marked, meanings, unmarked
from pymc_extremes.records.reading.layout import Layout, find_table
from pymc_extremes.records.reading.stacked import Selection, note_several_series, select_rows
from pymc_extremes.records.reading.values import Options


def _from_layout(layout: Layout, options: Options) -> pd.DataFrame:
    lower = layout.cells.rename(columns=lambda name: name.lower().replace(" ", "_"))
    upper = lower.rename(columns=str.upper)
    if lower.columns.is_unique and upper.columns.is_unique:
        if {"peak_dt", "peak_va"} <= set(lower):
            return usgs.read_peaks(lower, options)
        if {"agency_cd", "site_no", "datetime"} <= set(lower):
            return usgs.read_series(lower, options)
        if usgs_api.matches(set(lower)):
            return usgs_api.read(lower, options)
        if dwd.matches(set(upper)):
            return dwd.read(upper, options)
        if {"STATION", "DATE"} <= set(upper) and not set(upper).isdisjoint(ghcn.CORE_ELEMENTS):
            return ghcn.read_csv(upper, options)
        if ghcn_exports.is_by_month(set(upper)):
            return ghcn_exports.read_by_month(layout, options)
    return plain.read(layout, options)


def _check_layout(skip: int, header: int | bool | None, labels: list[str] | None) -> None:
    if isinstance(skip, bool) or not isinstance(skip, Integral) or not 0 <= skip < 2**31:
        raise ValueError(f"skip= counts the lines to pass over, such as 3, and is not {skip!r}.")
    if skip and isinstance(header, Integral) and 0 < header <= skip:
        raise ValueError(
            f"header={header} is among the lines that skip={skip} passes over. Both count from "
            "the top of the file."
        )
    if labels is not None and (not labels or "" in labels or len(set(labels)) < len(labels)):
        raise ValueError(f"names= needs a different name for each column, and has {labels}.")


def _several(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _unmarked(layout: Layout) -> Layout:
    return layout._replace(
        cells=layout.cells.map(unmarked).rename(columns=unmarked),
        units={unmarked(name): unmarked(unit) for name, unit in layout.units.items()},
        notes=list(map(unmarked, layout.notes)),
    )


def _from_grid(
    grid: Grid, header: int | None, labels: list[str] | None, select: Selection, options: Options
) -> pd.DataFrame:
    layout, options = find_table(grid, header, labels), replace(options, sep=grid.sep)
    layout = _unmarked(layout) if options.flags else layout
    for name in options.text:
        if name not in layout.cells:
            raise unknown("column", name, layout.cells.columns)
    if (rows := ghcn_exports.long_rows(grid, layout)) is not None:
        return ghcn_exports.read_long(rows, layout, select, options)
    return _from_layout(layout._replace(cells=select_rows(layout.cells, select)), options)


def _refuse(kind: str, **keywords: Any) -> None:
    for name in (name for name, value in keywords.items() if value is not None):
        raise ValueError(f"{name}= does not apply, since the file is {kind}. Omit it.")


def _pass_over(kind: str, **keywords: Any) -> None:
    """Name the keywords whose question the file itself has answered."""
    if needless := [f"{name}=" for name, value in keywords.items() if value is not None]:
        warn(
            f"The file is {kind}, so {' and '.join(needless)} had no effect. Omit it.", DataWarning
        )


def _without_codes(table: pd.DataFrame, codes: Any) -> pd.DataFrame:
    for name in measured_columns(table) if codes else ():
        table[name] = without_codes(table[name].to_numpy(float), codes)
    return table


def _check_dated(table: pd.DataFrame, date_format: str) -> None:
    if any(dtype.kind == "M" for dtype in table.dtypes):
        return
    if not any(map(is_year, table)):
        raise ValueError(
            f"No column has dates like date_format={date_format!r}. The first row holds "
            f"{list(map(str, table.iloc[0]))}. Correct the format, or give the column of "
            "dates the name 'date' with names=."
        )
    _pass_over("dated by a column of years", date_format=date_format)


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    skip: int = 0,
    names: Iterable[str] | str | None = None,
    select: Mapping[str, str | float] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    text: Iterable[str] | str = (),
    max_mb: float = 500,
    flags: Flags | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel table, a netCDF series, or a USGS, NRFA, DWD or GHCN-Daily file.

    The format is recognised from the content, also within a ``.gz`` or a ``.zip`` of one file.
    Where a file could be read in two ways, the error names the argument that settles it.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0.
    header : int or False, optional
        The line that holds the column names, counted from 1; False if there is none.
    skip : int
        How many lines at the top hold neither names nor data.
    names : list of str, optional
        A name for each column, in place of any that the file has.
    select : dict, optional
        For a file of several stations or quantities, the value that a column must have in the
        rows to read, such as ``{"PARAM": 1}``. For netCDF, the value of each coordinate.
    sep : str, optional
        The separator; ``" "`` means runs of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other then separates thousands.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and failing those Windows-1252 with a warning.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        A `strptime` format, or ``"excel"`` or ``"excel1904"`` for serial numbers, or ``"unix"``
        or ``"unix_ms"`` for seconds or milliseconds since 1970.
    missing : list of numbers or str, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.
    text : list of str, optional
        Columns to keep as text.
    max_mb : float
        Larger files are refused unread. For a workbook or an archive, this is its unpacked size.
    flags : dict, optional
        What each letter after a number means, as in ``{"T": "keep", "M": "missing"}``, or the
        letters of each meaning, as in ``{"keep": ["T"], "missing": ["M", "N"]}``. The letters of a
        column go into a new one, ``<name>_flag``. ``{"T": "zero"}`` reads a trace of rain as 0.

    Returns
    -------
    pandas.DataFrame
        With numbers as numbers, dates as dates and years as integers. Its ``attrs`` hold
        ``format`` and ``units``, a dict by column. Agency formats add ``time_column``, the usual
        ``value_column`` and, for files of annual peaks, ``annual_maxima``. A list of peaks over a
        threshold adds ``threshold``, ``years_observed``, ``observed_periods`` and ``peak_sum``
        (by which a fit knows that no row has changed), and a file of several series
        ``separated_by``, the columns that tell them apart.

    Warns
    -----
    DataWarning
        For rows left out, for values kept apart, such as historic or rejected peaks, for values
        in tenths, and for a file of several series.

    Examples
    --------
    >>> with open("floods.csv", "w") as file:
    ...     print("year;flow", "2001;512,5", "2002;-9999", "2003;780,0", sep="\\n", file=file)
    >>> pe.read_table("floods.csv", missing=[-9999])["flow"].tolist()
    [512.5, nan, 780.0]
    """
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ["'.'", "','"])
    codes = None if missing is None else _several(missing)
    options = Options(decimal, dayfirst, date_format, codes, _several(text), meanings(flags))
    labels = None if names is None else [str(name).strip() for name in _several(names)]
    _check_layout(skip, header, labels)
    if not isinstance(select := {} if select is None else select, Mapping):
        raise ValueError("select= maps a column to the value to keep, such as {'PARAM': 1}.")

    content = sources.load(path, max_mb)
    of_tables = {"header": header, "sep": sep, "decimal": decimal, "text": options.text or None}
    if netcdf.matches(content):
        _refuse("netCDF", sheet=sheet, skip=skip or None, names=labels, flags=flags, **of_tables)
        _refuse("netCDF", encoding=encoding, dayfirst=dayfirst, date_format=date_format)
        table = _without_codes(netcdf.read(content, select, max_mb), codes)
    elif workbook.is_workbook(content):
        _pass_over("a workbook", sep=sep, encoding=encoding)
        grid = workbook.split_workbook(content, sheet, decimal, max_mb, skip)
        if options.flags:
            grid = grid._replace(cells=grid.cells.map(marked, flags=options.flags))
        table = _from_grid(grid, header, labels, select, options)
    elif sheet is not None:
        raise ValueError("sheet= chooses from an Excel workbook, and the file is text. Omit it.")
    else:
        decoded = sources.decode(content, encoding)
        # With skip= or names=, the user has said that the file is a plain table.
        by_format = not skip and labels is None
        if by_format and nrfa.matches(decoded):
            if select:
                raise ValueError("An NRFA file holds one series, so omit select=.")
            _refuse("the NRFA's", flags=flags)
            _pass_over("the NRFA's", **of_tables)
            table = nrfa.read(decoded, replace(options, text=()))
        elif by_format and ghcn.is_dly(decoded):
            _refuse("in the .dly layout", flags=flags)
            _pass_over(
                "in the .dly layout", dayfirst=dayfirst, date_format=date_format, **of_tables
            )
            table = _without_codes(ghcn.read_dly(decoded, select), codes)
        else:
            grid = split_text(marked(decoded, options.flags), sep, skip, header)
            table = _from_grid(grid, header, labels, select, options)
    if date_format is not None:
        _check_dated(table, date_format)
    table = table.reset_index(drop=True)
    note_several_series(table)
    return table if codes is None else described(table, missing=once_removed(codes))
