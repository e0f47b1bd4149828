import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_extremes import DataWarning, block_maxima, read_table
from pymc_extremes.records import choose_series

OURS = Path(__file__).parents[1] / "data/records"
REAL = Path(__file__).parents[3] / "shared/data/validation"
needs_real = pytest.mark.skipif(not REAL.is_dir(), reason="the validation records are absent")
NAN = np.nan


def test_usgs_peaks_keep_only_ordinary_years_in_peak():
    with pytest.warns(DataWarning, match=r"1880, 1990.*pe\.Historical.*code 4.*code 8.*code 6"):
        table = read_table(OURS / "usgs_peaks.rdb")
    assert table["water_year"].tolist() == [1880, *range(1951, 1958), 1990]
    assert_array_equal(table["peak"], [NAN, 12000, 15000, 9100, NAN, NAN, NAN, 8000, NAN])
    assert table["historic_peak"].dropna().to_dict() == {0: 90000, 8: 52000}
    assert table["historic"].tolist() == [True, *[False] * 7, True]
    assert table["peak_upper"].dropna().to_dict() == {5: 500}
    assert table["peak_lower"].dropna().to_dict() == {6: 40000}
    assert table.index[table["time"].isna()].tolist() == [0, 1, 7]
    assert table["site"][0] == "01234567"
    with pytest.warns(DataWarning, match="bounds on 2 values"):
        series = choose_series(table)
    assert (series.name, series[1952], series.attrs["units"]) == ("peak", 15000, "cfs")
    with pytest.raises(ValueError, match="annual maxima already"):
        block_maxima(series)


def test_spoiled_usgs_codes_do_not_pass_as_none():
    text = (OURS / "usgs_peaks.rdb").read_text()
    with pytest.raises(ValueError, match=r"Line 5.*not a list of USGS codes"):
        read_table(io.StringIO(text.replace("7,Bm", "historic")))
    with pytest.warns(DataWarning, match="no peak_cd"):
        read_table(io.StringIO("peak_dt,peak_va\n1950-03-01,100\n"))


def test_usgs_daily_values():
    with pytest.warns(DataWarning, match="Ice"):
        series = choose_series(read_table(OURS / "usgs_daily.rdb"))
    assert_array_equal(series, [120, NAN, 98.5, NAN])
    assert series.index.tolist() == pd.date_range("2001-01-01", periods=4).tolist()
    assert series.attrs["units"] == "cfs"


def test_nrfa_rejects_by_the_year_in_which_a_water_year_starts():
    with pytest.warns(DataWarning, match="1981-11-20, 1983-03-14"):
        table = read_table(OURS / "nrfa.AM")
    assert table["water_year"].tolist() == [1981, 1982, 1983, 1984, 1985]
    assert_array_equal(table["peak"], [21.5, NAN, NAN, 40.75, 27])
    assert_array_equal(table["rejected_peak"], [NAN, 33.125, 18.25, NAN, NAN])
    assert np.isnan(table["stage"][3])


def test_a_cut_nrfa_file_is_refused():
    with pytest.raises(ValueError, match="stops before"):
        read_table(io.StringIO((OURS / "nrfa.AM").read_text()[:-25]))


def test_dwd():
    table = read_table(OURS / "dwd.txt")
    assert_array_equal(choose_series(table), [1.5, NAN, 12])
    assert_array_equal(table["TXK"], [-2, 0.5, NAN])
    assert table["time"][2] == pd.Timestamp("2000-01-01")
    assert table.attrs["units"] == {"RSK": "mm", "TXK": "°C"}


def test_ghcn_csv_drops_what_failed_quality_checks():
    with pytest.warns(DataWarning, match=r"1 value of PRCP, up to 19\.8"):
        assert_array_equal(choose_series(read_table(OURS / "ghcn.csv")), [0.25, NAN, 0, NAN])


def test_ghcn_csv_in_tenths():
    with pytest.warns(DataWarning, match="tenths"):
        read_table(io.StringIO("STATION,DATE,PRCP\nXX1,2010-06-01,254\nXX1,2010-06-02,0\n"))


def test_ghcn_dly():
    days = ["  125  7", " 9000 O7", *["    0  7"] * 26, *["-9999   "] * 3]
    with pytest.warns(DataWarning, match="up to 900"):
        series = choose_series(read_table(io.StringIO("XX000000001201002PRCP" + "".join(days))))
    assert_array_equal(series, [12.5, NAN, *[0] * 26])
    assert series.index[-1] == pd.Timestamp("2010-02-28")


@needs_real
@pytest.mark.parametrize("site", ["02489000", "02483500", "03335500", "08167000_2008_format"])
def test_real_usgs_peaks(site):
    path = REAL / f"agency/usgs_peaks_{site}.rdb"
    rows = [line.split("\t") for line in path.read_text().splitlines() if line.startswith("USGS")]
    with pytest.warns(DataWarning, match="USGS"):
        table = read_table(path)
    assert_array_equal(table["peak"], [NAN if "7" in r[5] else float(r[4] or NAN) for r in rows])
    assert table["water_year"].is_unique


@needs_real
def test_real_dwd_file_agrees_with_its_clean_copy():
    series = choose_series(read_table(next(REAL.glob("agency/produkt*"))))
    clean = pd.read_csv(REAL / "dahlem_daily.csv", parse_dates=["date"])[: len(series)]
    assert series.to_dict() == clean.set_index("date")["precip_mm"].to_dict()


@needs_real
@pytest.mark.parametrize(
    ("name", "count", "first", "said"),
    [
        ("nrfa_17002.AM", 37, 34.995, ["2002-10-22"]),
        ("usgs_daily_02177000.rdb", 31, 191, []),
        ("ghcnd_USW00025333.csv", 405, 0.45, []),
    ],
)
def test_other_real_files(name, count, first, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        series = choose_series(read_table(REAL / "agency" / name))
    assert (series.count(), series.iloc[0]) == (count, first)
    assert all(text in str(w.message) for text, w in zip(said, caught, strict=True))
