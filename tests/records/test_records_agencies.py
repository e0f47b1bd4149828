import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_extremes import DataWarning, Model, block_maxima, read_table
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


def read(text, *said, **options):
    """The table, after checking that it came with these warnings and no others."""
    with pytest.warns(DataWarning) as caught:
        table = read_table(io.StringIO(text), **options)
    assert all(words in str(w.message) for words, w in zip(said, caught, strict=True))
    return table


def test_usgs_zero_flow_and_bounds_reach_the_block_maxima():
    days = pd.date_range("2001", "2003-12-31")
    rows = dict.fromkeys(days, "30\tA")
    rows |= {days[200]: "ZFl\tA", days[600]: "900\tA:>", days[900]: "2\tA:<"}
    text = "agency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n"
    text += "".join(f"USGS\t01\t{day:%F}\t{cells}\n" for day, cells in rows.items())
    table = read(text, "zero flow", "lower bound", "upper bound")
    with pytest.warns(DataWarning, match="upper bound of 1 extreme: 2 in 2003"):
        assert block_maxima(table, minima=True).table["value"].tolist() == [0, 30, 2]
    with pytest.warns(DataWarning, match="lower bound of 1 extreme: 900 in 2002"):
        assert block_maxima(table).table["value"].tolist() == [30, 900, 30]
    heights = read(text.replace("00060", "00065"), "now missing", "lower bound", "upper bound")
    assert heights["gage_height"].isna().sum() == 1


def test_the_advice_on_a_bound_makes_it_censored():
    days = pd.date_range("1990", "2009-12-31")
    maxima = block_maxima(pd.Series(np.random.default_rng(0).gamma(3, 10, len(days)), days))
    maxima.table.loc[3, ["value", "value_lower"]] = [NAN, 900]
    with pytest.warns(DataWarning, match="enter the fit as censored"):
        Model(maxima)


def test_the_usgs_api_gives_the_table_of_the_older_files():
    older = read((OURS / "usgs_peaks.rdb").read_text(), "historic")
    table = read((OURS / "usgs_api_peaks.csv").read_text(), "(1880, 1990) historic")
    same = older.columns.drop(["date_text", "codes"])
    pd.testing.assert_frame_equal(table[same], older[same])
    assert table["codes"].tolist() == ["7,Bm", "Bd", "", "2", "", "4", "2,8", "6,Bm", "O"]
    assert table["value"].equals(table["peak"]) and table["value_lower"].max() == 40000
    assert table.attrs["units"].pop("value") == "cfs" and table.attrs == older.attrs


def test_usgs_api_heights_and_unknown_qualifiers():
    text = (OURS / "usgs_api_peaks.csv").read_text()
    heights = choose_series(read_table(io.StringIO(text), select={"parameter_code": 65}))
    assert heights.to_dict() == {1880: 30.1, 1952: 12.5, 1953: 10.2, 1954: 11}
    assert heights.attrs["units"] == "ft"
    read(text.replace("OPPORTUNISTIC", "NOVEL"), "marked NOVEL", "(1880) historic")
    read(text.replace("qualifier", "other"), "no peak_cd or qualifier", "without a discharge")


def test_usgs_api_daily_values():
    text = (OURS / "usgs_api_daily.csv").read_text()
    table = read(text, "zero flow", "lower bound")
    assert table["time"].tolist() == pd.date_range("2001-01-01", periods=5).tolist()
    assert_array_equal(choose_series(table), [120, NAN, 98.5, 0, 900])
    assert_array_equal(table["gage_height"], [2.31, NAN, NAN, NAN, 9.75])
    assert table["discharge_codes"].tolist() == ["A", "A:ICE", "A:e:ICE", "A:ZFl", "A:>"]
    assert table.attrs["units"] == {"discharge": "cfs", "gage_height": "ft", "value": "cfs"}
    both = text + text.split("\n", 1)[1].replace("01234567", "07654321")
    assert read(both, "zero", "bound", "several sites").attrs["separated_by"] == ["site"]
    assert len(read(both, "zero", "bound", select={"site": "07654321"})) == 5


def test_nrfa_peaks_count_each_unobserved_day_once():
    text = (OURS / "nrfa.PT").read_text()
    table = read(text, "rejects 1 peak, on 1987-02-11")
    assert (table["peak"].count(), table["rejected_peak"].max()) == (11, 90)
    assert table.attrs["threshold"] == 20
    assert table.attrs["years_observed"] == pytest.approx((3653 - 396 - 365) / 365.25)
    read(text.replace("14 Mar 1983", "14 Mar 1982"), "1 peak in a gap", "rejects")
    with pytest.raises(ValueError, match="one line for its Threshold"):
        read_table(io.StringIO(text.replace("Threshold", "Level")))


def test_an_nrfa_peak_at_midnight_on_the_first_day_gets_a_word():
    rows = "1968-01-13 09:15:00Z,10.0,1.2\n1971-10-01 00:00:00Z,12.0,1.0\n"
    assert read(f"[AM Values]\n{rows}[END]\n", "midnight")["water_year"].tolist() == [1968, 1972]


def test_dwd_annual_file():
    head = "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;JA_RR;JA_MX_RS;eor\n"
    rows = "9901;19500101;19501231;612.1;41.5;eor\n9901;19510101;19511231;580.0;-999;eor\n"
    series = choose_series(read_table(io.StringIO(head + rows)))
    assert_array_equal(series, [41.5, NAN])
    assert (series.index.year.tolist(), series.attrs) == ([1950, 1951], {"units": "mm"})


def test_ghcn_presumed_zeros_totals_and_other_tenths():
    table = read((OURS / "ghcn.dly").read_text(), "The 28 in months without", "shared evenly")
    assert_array_equal(table["PRCP"][[7, 8, 9, 10, 19]], [8, 125, 125, 11, 0])
    assert table["PRCP"][31:].isna().all()
    assert table[["MDPR", "DAPR", "WSF2"]].max().tolist() == [250, 2, 21.5]
    assert table.attrs["units"] == {"PRCP": "mm", "MDPR": "mm", "WSF2": "m/s"}
    # The made-up values count up, as a running total does.
    expected = "Left out|lower bound of 1 extreme: 125|running total"
    with pytest.warns(DataWarning, match=expected) as caught:
        assert block_maxima(table, "month").table["value"].tolist() == [125]
    assert len(caught) == 3


def test_ghcn_csv_presumed_zeros_and_totals():
    text = (
        "STATION,DATE,PRCP,PRCP_ATTRIBUTES,MDPR,DAPR\n"
        'X,2010-05-31,0.0,"P,,0",,\nX,2010-06-01,0.5,",,0",,\nX,2010-06-04,,,4.5,3\n'
    )
    assert_array_equal(read(text, "presumes", "shared evenly")["PRCP"], [NAN, 0.5, *[1.5] * 3])
    read(text.replace("4.5,3", "4.5,"), "presumes", "leaves out 1 multi-day total")


@needs_real
def test_real_dwd_file_agrees_with_its_clean_copy():
    series = choose_series(read_table(next(REAL.glob("agency/produkt*"))))
    clean = pd.read_csv(REAL / "dahlem_daily.csv", parse_dates=["date"])[: len(series)]
    assert series.to_dict() == clean.set_index("date")["precip_mm"].to_dict()
