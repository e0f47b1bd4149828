"""Files that are read by their shape: what lies around the table, and how it spells its times."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_extremes import DataWarning, block_maxima, read_table
from pymc_extremes.records import choose_series

OURS = Path(__file__).parents[1] / "data/records"
NAN = np.nan
DAYS = pd.date_range("2000-01-13", periods=5)
FLOWS = [1.5, 2.25, 3.5, 4.75, 5.5]
ROWS = "".join(f"{day:%F},{flow}\n" for day, flow in zip(DAYS, FLOWS, strict=True))
PAST_ZEROS = "Zero:\n since:,height:\n" + "".join(f"19{n}0-01-01,31{n}.5\n" for n in (5, 6, 7))


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def assert_flows(series):
    assert series.to_dict() == dict(zip(DAYS, FLOWS, strict=True))


@pytest.mark.parametrize(
    "above",
    [
        "station,id,12345\nstation,name,Mill Brook\ntype,units,m3/s\ndata,last,2000-01-17\n",
        "Station:,Mill Brook\nHeight:,310.5\nUnit:,m3/s\nValues:\n",
        "Station,Mill Brook\nNumber,1234\nUnit,m3/s\nArea,89\n",
        "Station,Mill Brook\nRiver,Avon\nUnit,m3/s\nArea,89\n",
        "Daily flow in m3/s\n",
        "Unit:,m3/s\nDatum:,sea level\n",
        "Unit:,m3/s\n" + PAST_ZEROS + "Values:\n",
    ],
)
def test_details_above_rows_without_names(above):
    with pytest.warns(DataWarning, match="no column names|above the table"):
        series = choose_series(read(above + ROWS))
    assert_flows(series)
    assert series.attrs == {"units": "m3/s"}
    assert_flows(read(above + ROWS, skip=above.count("\n"), names=["t", "q"]).set_index("t")["q"])


def test_given_names_replace_the_files_own_and_keep_its_units():
    table = read("Datum,Abfluss (m3/s)\n" + ROWS, names=["date", "flow"])
    assert_flows(choose_series(table))
    assert table.attrs["units"] == {"flow": "m3/s"}
    assert list(read(ROWS.replace(",", ",,"), names=["t", "flag", "q"])) == ["t", "q"]


def test_given_names_drop_no_spoiled_row_without_a_word():
    with pytest.warns(DataWarning, match="above the table, on line 1"):
        read("about then,9.5\n" + ROWS, names=["t", "q"])


def test_skipped_lines_may_hold_anything_and_still_count():
    text = '1,2\n3,4\n5,6\n"\ndate,flow\n' + ROWS
    assert_flows(choose_series(read(text, skip=4, header=5)))
    with pytest.raises(ValueError, match=r"Line 7.*not a number"):
        read(text.replace("2.25", "high"), skip=4)


def test_skip_and_names_in_a_workbook(tmp_path):
    rows = [[1, 2], [3, 4], *zip(DAYS, FLOWS, strict=True)]
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert_flows(choose_series(read_table(tmp_path / "a.xlsx", skip=2, names=["date", "q"])))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"skip": -1}, "skip= counts"),
        ({"skip": "2"}, "skip= counts"),
        ({"skip": 50}, "no data after line 50"),
        ({"skip": 2, "header": 1}, "among the lines"),
        ({"names": ["q"]}, "1 name, but the table has 2 columns"),
        ({"names": ["q", "q"]}, "different name"),
        ({"select": "q=1"}, "maps a column"),
        ({"select": {"flw": 1}}, "Did you mean 'flow'"),
        ({"select": {"flow": 7}}, "No row has '7'"),
    ],
)
def test_a_wrong_argument_names_its_cure(options, said):
    with pytest.raises(ValueError, match=said):
        read("date,flow\n" + ROWS, **options)


@pytest.mark.parametrize("options", [{}, {"header": 1}])
def test_commented_names_with_units_and_a_buoys_codes(options):
    table = read_table(OURS / "buoy.txt", **options)
    waves = choose_series(table, "WVHT")
    assert waves.index.equals(pd.date_range("2020-02-29 22:50", periods=4, freq="30min"))
    assert_array_equal(waves, [NAN, 1.25, 1.5, 1.75])
    assert waves.attrs == {"units": "m"}
    assert_array_equal(table["WDIR"], [99, NAN, 120, 131])
    assert_array_equal(table["PRES"], [999, 1001.5, NAN, 1003])


@pytest.mark.parametrize("options", [{}, {"header": 5}])
def test_commented_names_under_a_legend_with_hours_in_a_column(options):
    head = "Hourly values\nFX = gust (in 0.1 m/s)\nRH = rain (in 0.1 mm) (-1 for <0.05 mm)\n\n"
    rows = "".join(f"1,20000101,{hour},{40 + hour},-1\n" for hour in (22, 23, 24))
    with pytest.warns(DataWarning) as caught:
        table = read(head + "# STN,YYYYMMDD,HH,FX,RH\n\n" + rows, **options)
    assert ["divide by 10" in str(w.message) for w in caught] == [True, False]
    assert "-1 for <0.05 mm in 3 rows" in str(caught[1].message)
    gusts = choose_series(table, "FX")
    assert gusts.index.equals(pd.date_range("2000-01-01 22:00", periods=3, freq="h"))
    assert gusts.attrs == {"units": "0.1 m/s"}


@pytest.mark.parametrize("options", [{}, {"header": 4}, {"header": 4, "sep": " "}])
def test_spaces_mixed_with_tabs_under_lone_numbers(options):
    rows = "".join(f"{day:%Y %m %d}\t{q}\n" for day, q in zip(DAYS, FLOWS, strict=True))
    assert_flows(choose_series(read(" 45.0\n 120.0\n 5000\nYear Mnth Day q\n" + rows, **options)))


def test_spaces_within_the_cells_of_a_tabbed_file():
    table = read("place\tyear\tpeak flow\nMill Bridge\t1990\t1 250\nMill Bridge\t1991\t980\n")
    assert table["peak flow"].tolist() == [1250, 980]


def test_a_date_and_a_time_under_one_name_between_spaces():
    series = choose_series(read("time q\n" + ROWS.replace(",", " 07:30 ")))
    assert series.index.equals(DAYS + pd.Timedelta("7.5h"))


def test_padded_cells_between_commas():
    rows = "".join(
        f'{day:%F %T}  ,"  {q}"\n'.replace(".", ",") for day, q in zip(DAYS, FLOWS, strict=True)
    )
    assert_flows(choose_series(read("Values:\n" + rows, names=["date", "q"])))


def test_date_parts_in_unnamed_columns():
    rows = "".join(f"1022 {day:%Y %m %d} {q} A\n" for day, q in zip(DAYS, FLOWS, strict=True))
    with pytest.warns(DataWarning, match=r"column_2 \(year\), column_3 \(month\), column_4 \(day"):
        assert_flows(choose_series(read(rows)))
    with pytest.warns(DataWarning, match=r"column_1 \(date\)"):
        assert_flows(choose_series(read(ROWS.replace("-", "").replace(",", " "))))


def test_millimetres_are_not_months_or_minutes():
    assert choose_series(read("year,mm\n1990,11\n1991,9\n")).to_dict() == {1990: 11, 1991: 9}
    hourly = choose_series(read("year,month,day,hh,mm\n1990,1,1,5,11\n1990,1,1,6,9\n"))
    assert (hourly.tolist(), hourly.index.minute.tolist()) == ([11, 9], [0, 0])


def test_footnotes_that_cite_numbers():
    rows = "".join(f"{year} {year % 7} {year % 11} {year % 13}\n" for year in range(1980, 1990))
    with pytest.warns(DataWarning) as caught:
        table = read("Year a b c\n" + rows + "\nDivide by 10 for mm\n1999 is from the yearbook\n")
    assert table.shape == (10, 4)
    assert "Left out 2 lines" in str(caught[0].message)
    assert "'Divide by 10 for mm', so check the unit" in str(caught[1].message)


@pytest.mark.parametrize(
    "last", ["1990 1 2", "1990 not measured 3", "unknown 1 2 3", "at some time in 1990 1 2 3"]
)
def test_a_spoiled_last_row_is_not_a_footnote(last):
    with pytest.raises(ValueError, match="Line 5"):
        read("Year a b c\n" + "1987 1 2 3\n1988 1 2 3\n1989 1 2 3\n" + last)


def by_month(months, keys="Year", rows=((1990,), (1991,), (1992,))):
    lines = [[*row, *(100 * n + m for m in range(len(months)))] for n, row in enumerate(rows)]
    return "\n".join(" ".join(map(str, line)) for line in [[keys, *months], *lines])


def test_a_column_for_each_month():
    months = list(pd.date_range("2000", periods=12, freq="MS").strftime("%b"))
    table = read("Rain in mm\n" + by_month([*months, "Annual"]))
    with pytest.warns(DataWarning, match="running total"):  # the made-up values count up
        maxima = block_maxima(table)
    assert (maxima.table["value"].tolist(), maxima.units) == ([11, 111, 211], "mm")
    assert choose_series(table, "Feb").to_dict() == {1990: 1, 1991: 101, 1992: 201}
    with pytest.warns(DataWarning, match="'Oct' into the next year"):
        series = choose_series(read(by_month(months[9:] + months[:9])))
    assert (series["1989-10-01"], series["1990-01-01"]) == (0, 3)


def test_a_column_for_each_month_and_a_row_for_each_day():
    text = by_month(["Jan", "Feb", "Mar"], "Year Day", [(1990, 28), (1990, 29)])
    with pytest.raises(ValueError, match=r"'Feb'.*no such date"):
        choose_series(read(text))
    series = choose_series(read(text.replace("101", "NA")))
    assert (len(series), series["1990-02-28"], series["1990-03-29"]) == (5, 1, 102)


def test_a_legend_gives_the_scale_the_missing_code_and_the_flags():
    with pytest.warns(DataWarning) as caught:
        series = choose_series(read_table(OURS / "legend.txt"))
    assert "'RR' in units of 0.1 mm (tenths): divide by 10 for mm" in str(caught[0].message)
    assert "marks 1 row as suspect" in str(caught[1].message)
    assert_array_equal(series, [9, 982, NAN, 0])
    assert series.attrs == {"units": "0.1 mm"}


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("Rain in tenths of a millimetre\ndate,q", "0.1 millimetre"),
        ("# units: 1/100 in\ndate,q", "0.01 in"),
        ("date,q (0.1 mm)", "0.1 mm"),
        ("date,q\n,[0.1 mm]", "0.1 mm"),
        ("All in tenths\ndate,q", None),
        ("# scale_factor = 0.1\ndate,q", None),
    ],
)
def test_a_scale_is_reported(head, unit):
    with pytest.warns(DataWarning, match="left as they are"):
        series = choose_series(read(f"{head}\n{ROWS}"))
    assert_flows(series)
    assert series.attrs.get("units") == unit


@pytest.mark.parametrize(
    "head", ["Height above sea level (m): 120", "Flow (cfs) and stage (ft)", "Days missing: 99"]
)
def test_a_detail_is_no_unit_and_no_code(head):
    series = choose_series(read(f"# {head}\ndate,q\n{ROWS}2000-02-01,99\n2000-02-02,70\n"))
    assert (series.attrs, series.count()) == ({}, 7)


def test_stars_get_a_word_unless_the_file_explains_them():
    text = "date,q\n" + ROWS.replace("3.5", "****")
    with pytest.warns(DataWarning, match="too large for its column"):
        assert read(text)["q"].count() == 4
    assert read("***** = missing\n" + text)["q"].count() == 4


def test_quantities_that_never_share_a_date():
    with pytest.warns(DataWarning, match=r"column 'PARAM' \(1, 2\).*select="):
        assert read_table(OURS / "long.csv").attrs["separated_by"] == ["PARAM"]
    for param, first, unit in [(1, 14.5, "m3/s"), ("2", 5.24, "m")]:
        series = choose_series(read_table(OURS / "long.csv", select={"param": param}))
        assert (len(series), series.iloc[0], series.attrs) == (3, first, {"units": unit})


@pytest.mark.parametrize(
    ("name", "keys"), [("river", "AB"), ("kind", (3, 8)), ("Station", (3.0, 8.0))]
)
def test_any_column_that_separates_repeated_years_is_named(name, keys):
    rows = "".join(f"{year},{key},{year % 17}.5\n" for year in range(1990, 2000) for key in keys)
    with pytest.warns(DataWarning, match=f"told apart by column '{name}'"):
        assert read(f"year,{name},q\n{rows}").attrs["separated_by"] == [name]


@pytest.mark.parametrize(("name", "keys"), [("season", ("wet", "dry")), ("rank", (1, 2))])
def test_several_values_a_year_are_one_series(name, keys):
    rows = "".join(f"{year},{key},{year % 17}.5\n" for year in range(1990, 2000) for key in keys)
    assert "separated_by" not in read(f"year,{name},q\n{rows}").attrs


def test_a_gauge_that_was_moved_gets_a_word_and_stays_one_record():
    rows = "".join(f"{year},{year // 5},{year % 17}.5\n" for year in range(1990, 2000))
    with pytest.warns(DataWarning, match="column 'station'"):
        assert "separated_by" not in read("year,station,q\n" + rows).attrs
