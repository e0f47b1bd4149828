"""Every real agency file, against a parse that knows its layout and shares no code with ours."""

import csv
import re
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import VALIDATION

from pymc_extremes import DataWarning, read_table
from pymc_extremes.records import choose_series

AGENCY = VALIDATION / "agency"
pytestmark = pytest.mark.skipif(not AGENCY.is_dir(), reason="the validation records are absent")
when = datetime.strptime


def lines(name, opening):
    text = (AGENCY / name).read_text(encoding="latin-1")
    return [line for line in text.splitlines() if re.match(opening, line)]


def number(text, missing=None):
    return np.nan if not text.strip() or float(text) == missing else float(text)


def read(name, *said, **options):
    """The table, after checking that it came with these warnings and no others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        table = read_table(AGENCY / name, **options)
    assert all(text in str(w.message) for text, w in zip(said, caught, strict=True))
    return table


def assert_series(table, column, times, values, units):
    series = choose_series(table, column)
    assert series.index.tolist() == times
    assert_array_equal(series, values)
    assert series.attrs.get("units") == units


def assert_columns(table, rows, first, missing=None):
    """Every column from a position on."""
    for n in range(first, table.shape[1]):
        code = missing[n - first] if isinstance(missing, list) else missing
        assert_array_equal(table.iloc[:, n], [number(row[n], code) for row in rows])


def test_camels():
    name = "camels_forcing_01022500.txt"
    rows, table = [line.split() for line in lines(name, r"\d{4} ")], read(name)
    times = [datetime(*map(int, row[:4])) for row in rows]
    assert_series(table, "prcp(mm/day)", times, [float(row[5]) for row in rows], "mm/day")
    assert_columns(table, rows, 0)


def test_ecad():
    rows = [line.split(",") for line in lines("ecad_rr_32.txt", " +32,")]
    table, times = read("ecad_rr_32.txt", "divide by 10"), [when(r[2], "%Y%m%d") for r in rows]
    assert_series(table, None, times, [number(row[3], -9999) for row in rows], "0.1 mm")


def test_ehyd():
    rows = [line.split(";") for line in lines("ehyd_210245.csv", r"\d\d\.")]
    table = read("ehyd_210245.csv", "Windows-1252", "no column names")
    times = [when(row[0].strip(), "%d.%m.%Y %H:%M:%S") for row in rows]
    assert_series(table, None, times, [float(row[1].replace(",", ".")) for row in rows], "m3/s")


def test_ghcn():
    name = "ghcnd_USW00025333.csv"
    rows, table = list(csv.reader(lines(name, '"USW'))), read(name)
    times = [when(row[2], "%Y-%m-%d") for row in rows]
    assert_series(table, None, times, [number(row[5]) for row in rows], None)
    assert_columns(table, rows, 3)


def test_gistemp():
    rows = lines("gistemp_by_month.txt", r"\d{4} ")
    table = read("gistemp_by_month.txt", "Divide by 100", "second column", "divide by 100")
    times = [datetime(int(row[:4]), month, 1) for row in rows for month in range(1, 13)]
    values = [number(row[n : n + 5].replace("*", "")) for row in rows for n in range(5, 65, 5)]
    assert_series(table, None, times, values, "0.01 °C")


@pytest.mark.parametrize(("param", "units"), [(1, "m3/s"), (2, "m")])
def test_hydat(param, units):
    name = "hydat_08MG026.csv"
    assert len(read(name, "column 'PARAM' (1, 2)")) == len(lines(name, "08MG"))
    rows = [line.split(",") for line in lines(name, f"08MG026,{param}")]
    table, times = read(name, select={"PARAM": param}), [when(r[2], "%Y/%m/%d") for r in rows]
    assert_series(table, None, times, [number(row[3]) for row in rows], units)


def test_knmi():
    rows = [line.split(",") for line in lines("knmi_hourly_260.txt", " +260,")]
    table = read("knmi_hourly_260.txt", "'RH' in units of 0.1 mm", "-1 for <0.05 mm")
    times = [when(row[1], "%Y%m%d") + timedelta(hours=int(row[2])) for row in rows]
    assert_series(table, "FX", times, [number(row[6]) for row in rows], "0.1 m/s")
    assert_columns(table, rows, 2)


def test_ndbc():
    rows, table = [line.split() for line in lines("ndbc_46097.txt", "2019")], read("ndbc_46097.txt")
    times = [datetime(*map(int, row[:5])) for row in rows]
    assert_series(table, "WVHT", times, [number(row[8], 99) for row in rows], "m")
    assert_columns(table, rows, 5, [999, *[99] * 5, 999, 9999, 999, 999, 999, 99, 99])


def test_nrfa_annual_maxima():
    rows = [line.split(",") for line in lines("nrfa_17002.AM", r"\d\d \w{3} ")]
    dates = [when(row[0], "%d %b %Y") for row in rows]
    years = [date.year + (date.month > 9) for date in dates]
    flows = [np.nan if y == 2003 else float(row[1]) for y, row in zip(years, rows, strict=True)]
    assert_series(read("nrfa_17002.AM", "2002-10-22"), None, years, flows, "m3/s")


def test_nrfa_peaks_over_a_threshold():
    rows = [line.split(",") for line in lines("nrfa_17002.PT", r"\d\d \w{3} ")]
    peaks, table = [row for row in rows if len(row) == 3], read("nrfa_17002.PT")
    times = [when(row[0], "%d %b %Y") for row in peaks]
    assert_series(table, None, times, [float(row[1]) for row in peaks], "m3/s")
    spans = [["21 Dec 1968", "19 Aug 2006"], *(row for row in rows if len(row) == 2)]
    record, *gaps = [(when(b, "%d %b %Y") - when(a, "%d %b %Y")).days + 1 for a, b in spans]
    assert table.attrs["threshold"] == 23.809
    assert table.attrs["years_observed"] == pytest.approx((record - sum(gaps)) / 365.25)


def test_nrfa_list_of_peaks():
    rows = list(csv.reader(lines("nrfa_17002_peaks.csv", r"\d\d/")))
    times, flows = [when(r[0], "%d/%m/%Y %H:%M") for r in rows], [number(r[2]) for r in rows]
    assert_series(read("nrfa_17002_peaks.csv"), "FLOW (m^3/s)", times, flows, "m^3/s")


def test_nrfa_daily():
    rows = [line.split(",") for line in lines("nrfa_daily_39065.csv", r"\d{4}-")]
    table = read("nrfa_daily_39065.csv", "no column names")
    times = [when(row[0], "%Y-%m-%d") for row in rows]
    assert_series(table, None, times, [number(row[1]) for row in rows], "m3/s")


def test_dwd():
    name = "produkt_klima_tag_19500101_20231231_00403.txt"
    rows, table = [line.split(";") for line in lines(name, " +403;")], read(name)
    times = [when(row[1], "%Y%m%d") for row in rows]
    assert_series(table, None, times, [number(row[6], -999) for row in rows], "mm")
    assert_columns(table, rows, 2, -999)


def test_usgs_daily():
    rows = [line.split("\t") for line in lines("usgs_daily_02177000.rdb", "USGS")]
    times, flows = [when(r[2], "%Y-%m-%d") for r in rows], [float(r[3]) for r in rows]
    assert_series(read("usgs_daily_02177000.rdb"), None, times, flows, "cfs")


@pytest.mark.parametrize("site", ["02489000", "02483500", "03335500", "08167000_2008_format"])
def test_usgs_peaks(site):
    rows = [line.split("\t") for line in lines(f"usgs_peaks_{site}.rdb", "USGS")]
    years = [int(row[2][:4]) + (row[2][5:7] > "09") for row in rows]
    flows = [np.nan if "7" in row[5] else number(row[4]) for row in rows]
    assert_series(read(f"usgs_peaks_{site}.rdb", "USGS"), None, years, flows, "cfs")


def test_usgs_api_peaks():
    name = "usgs_api_peaks_made_up.csv"
    flows, stages = (list(csv.reader(lines(name, rf".*,{code},"))) for code in ("00060", "00065"))
    table, years = read(name, "3 peaks (1865, 1889, 1913)"), [int(row[6]) for row in flows]
    assert_series(table, None, years, [np.nan if r[10] else float(r[4]) for r in flows], "cfs")
    assert table["historic_peak"].dropna().tolist() == [float(r[4]) for r in flows if r[10]]
    assert table["gage_height"].tolist() == [float(row[4]) for row in stages]
