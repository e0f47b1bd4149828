import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from pymc_extremes import DataWarning, read_table
from pymc_extremes.records import choose_series

CLEAN = "year,level\n1990,4.03\n1991,3.8\n1992,12.25\n1993,4.5\n"
LEVELS = [4.03, 3.8, 12.25, 4.5]


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_clean(table):
    assert list(table.columns) == ["year", "level"]
    assert table["year"].dtype.kind == "i"
    assert table["year"].tolist() == [1990, 1991, 1992, 1993]
    assert table["level"].tolist() == LEVELS


SAME = {
    "plain": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "stray spaces": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "title": "Sea levels, 1990 to 1993\n\n" + CLEAN,
    "details": "Station,Port Town\nNumber,1234\nExported,2024-01-31\n" + CLEAN,
    "comments": '# a "quote\n' + CLEAN + "# end\n",
    "names in a comment": "# made by a logger\n# " + CLEAN,
    "units not given": CLEAN.replace("level\n", "level\n,-\n"),
    "group names": "when,what\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "typographic digits": CLEAN.replace("3.8", "３.８"),
    "years with a point": CLEAN.replace("0,", "0.0,"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_like_a_clean_one(content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("level\n", "level\n-,m\n"),
        CLEAN.replace("\n", " m\n").replace("level m", "level"),
    ],
)
def test_units_in_a_row_or_beside_the_numbers(content):
    table = read(content)
    assert_clean(table)
    assert table.attrs["units"] == {"level": "m"}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN + "Total,24.58\n", "Total 24.58"),
        (CLEAN + ",24.58\n", "24.58"),
        (CLEAN + "Source: the harbour office\n", "harbour"),
        (CLEAN.replace("1992", "year,level\n1992"), "repeated headings"),
        (("Pegel Köln\n" + CLEAN).encode("cp1252"), "encoding="),
    ],
)
def test_what_is_left_out_or_assumed_is_said(content, said):
    with pytest.warns(DataWarning, match=said):
        assert_clean(read(content))


def test_a_file_without_names_keeps_its_first_row():
    with pytest.warns(DataWarning, match="no column names"):
        assert read(CLEAN.split("\n", 1)[1])["column_2"].tolist() == LEVELS


def test_one_column_with_decimal_commas():
    assert read("level\n4,03\n3,8\n12\n")["level"].tolist() == [4.03, 3.8, 12]


def test_numbers_as_column_names():
    table = read("year,1,24\n1990,11.5,40\n1991,9,52\n1992,14,61\n")
    assert table["24"].tolist() == [40, 52, 61]


@pytest.mark.parametrize(
    ("content", "said", "cure", "expected"),
    [
        ("q\n5\n-9999\n7\n", r"Line 3.*missing=\[-9999\]", {"missing": -9999}, [5, np.nan, 7]),
        ("q\n5\n-99.9\n7\n", r"missing=\[\]", {"missing": []}, [5, -99.9, 7]),
        ("q\n5\n9999\n7\n", r"missing=\[9999\]", {"missing": [9999]}, [5, np.nan, 7]),
        ("q\nabout 5\n6\n7\n", "Line 2.*'about 5'", {"missing": "about 5"}, [np.nan, 6, 7]),
        ("year,q\n1990,5\n1991,inf\n", "Line 3.*'inf'", {"missing": "inf"}, [5, np.nan]),
        ("year;q\n1990;68.500\n1991;900\n", "decimal=", {"decimal": ","}, [68500, 900]),
        ("year;q\n1990;68.500\n1991;900\n", "decimal=", {"decimal": "."}, [68.5, 900]),
        ('year,q\n1990,"68,500"\n1991,900\n', "decimal=", {"decimal": "."}, [68500, 900]),
    ],
)
def test_an_ambiguous_number_names_its_cure(content, said, cure, expected):
    with pytest.raises(ValueError, match=said):
        read(content)
    np.testing.assert_array_equal(read(content, **cure)["q"], expected)


def test_a_flow_of_999_among_its_like_is_data():
    assert read("q\n850\n999\n1400\n")["q"].tolist() == [850, 999, 1400]


def test_thousands_that_the_file_settles():
    assert read('q,n\n"1,234.5",1\n"68,500",2\n')["q"].tolist() == [1234.5, 68500]
    assert read("q;n\n1.234,5;1\n68 500;2\n")["q"].tolist() == [1234.5, 68500]


def test_thousands_without_proof_get_a_word():
    with pytest.warns(DataWarning, match=r"'6\.500' was read with '\.' separating thousands"):
        assert read("year;q\n1990;4,5\n1991;6.500\n")["q"].tolist() == [4.5, 6500]


def test_a_spreadsheet_error_is_missing_with_a_word():
    with pytest.warns(DataWarning, match="Line 3.*#DIV/0!"):
        np.testing.assert_array_equal(read("q\n5\n#DIV/0!\n7\n")["q"], [5, np.nan, 7])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no data"),
        (CLEAN.replace("3.8", "3\0.8"), "Line 3 holds a NUL"),
        ("Annual floods\n1990,4\n1991,5\n", "two columns or one number"),
        ("4,03\n3,83\n", "two columns or one number"),
        ("q\n4\n5\n6\n12 est\n", "Line 5.*not a number"),
        ("year,level\n", "no rows"),
        ("<html><body>404</body></html>", "HTML"),
        (b"\x89HDF\r\n\x1a\n\0\0", "neither text"),
        (CLEAN.replace("3.8", "3,8"), "Line 3 has more cells"),
        (CLEAN.replace(".", ","), "Line 2 has more cells"),
        (CLEAN.replace("3.8", '"3.8'), "quotation mark"),
        ('year,q,note\n1990,1,"a\n1991,2,b\n1992,3,c"\n', "quotation mark"),
        ("year a b\n1990 1 2\n1991   3\n1992 4 5\n", "Line 3 has 2 cells"),
        ("year,q\n1990,5 m\n1991,6 ft\n", "not a number"),
        ("date,q\n2021-02-28,1\n2021-02-30,2\n", "Line 3.*not a real date"),
        ("date,q\n13/01/2021,1\n01/14/2021,2\n", "month first"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(content, said):
    with pytest.raises(ValueError, match=said):
        read(content)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y"),
        *("%d-%b-%Y", '"%B %d, %Y"', "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_date_spellings(spelling):
    dates = pd.date_range("1899-12-25", periods=12, freq="13h" if ":" in spelling else "D")
    table = read("date,q\n" + "".join(f"{date.strftime(spelling)},1.5\n" for date in dates))
    assert table["date"].tolist() == dates.tolist()


@pytest.mark.parametrize(
    ("cell", "said", "cure", "expected"),
    [
        ("01/02/2020", "dayfirst=", {"dayfirst": True}, "2020-02-01"),
        ("01/02/2020", "dayfirst=", {"dayfirst": False}, "2020-01-02"),
        ("43831", 'date_format="excel"', {"date_format": "excel"}, "2020-01-01"),
    ],
)
def test_an_ambiguous_date_names_its_cure(cell, said, cure, expected):
    content = f"date,q\n{cell},1.5\n"
    with pytest.raises(ValueError, match=said):
        read(content)
    assert read(content, **cure)["date"][0] == pd.Timestamp(expected)


def test_a_packed_date_dressed_as_a_number():
    assert read('date,q\n"19,500,131",1\n')["date"][0] == pd.Timestamp("1950-01-31")


def test_two_digit_years_are_never_in_the_future():
    content = "date,q\n31/01/65,1\n"
    with pytest.raises(ValueError, match="century"):
        read(content)
    with pytest.warns(DataWarning, match="last hundred years"):
        assert read(content, date_format="%d/%m/%y")["date"][0].year == 1965


def test_summer_time_and_midnight_at_24():
    with pytest.warns(DataWarning, match=r"UTC\+01:00"):
        table = read("time,q\n2020-01-01T24:00+01:00,1\n2020-07-01T12:00+02:00,2\n")
    assert table["time"].tolist() == [
        pd.Timestamp("2020-01-01 23:00Z"),
        pd.Timestamp("2020-07-01 10:00Z"),
    ]


def test_a_split_year_is_labelled_by_its_end():
    assert read("year,q\n1999/00,1\n2000/01,2\n")["year"].tolist() == [2000, 2001]


def test_excel(tmp_path):
    path = tmp_path / "gauge.xlsx"
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=3), "q": [1.234, 2.345, 7]})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["a gauge"]}).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Flows", index=False, startrow=2, startcol=1)
    with pytest.warns(DataWarning, match="sheet 'Flows'"):
        assert read_table(path)["q"].tolist() == [1.234, 2.345, 7]
    with pd.ExcelWriter(path, mode="a") as book:
        table.to_excel(book, sheet_name="More")
    with pytest.raises(ValueError, match=r"'Flows', 'More'.*sheet="):
        read_table(path)
    for options in ({"sheet": "Flows"}, {"sheet": 1, "decimal": ","}):
        assert read_table(path, **options).to_dict("list") == table.to_dict("list")


def test_the_size_limit(tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.truncate(501_000_000)
    with pytest.raises(ValueError, match=r"500 MB.*max_mb="):
        read_table(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sheet.xml", " " * 2_000_000)
    with pytest.raises(ValueError, match="limit of 1 MB"):
        read_table(path, max_mb=1)


def test_choosing_a_series():
    table = read("Year,Station ID,berlin (cfs),wright\n1990,7,1.5,2\n1991,7,2.5,3\n")
    with pytest.raises(ValueError, match=r"values: 'berlin \(cfs\)', 'wright'.*column="):
        choose_series(table)
    series = choose_series(table, "Berlin (cfs)")
    assert series.to_dict() == {1990: 1.5, 1991: 2.5}
    assert series.attrs == {"units": "cfs"}
    with pytest.raises(ValueError, match=r"'start', 'end'.*time="):
        choose_series(read("start,end,q\n2020-01-01,2020-01-02,1\n"))


@pytest.mark.parametrize(
    "content", ["year,month,day,hour,q\n2020,2,29,7,1.5\n", "date,time,q\n2020-02-29,07:00,1.5\n"]
)
def test_a_time_spread_over_columns(content):
    assert choose_series(read(content)).to_dict() == {pd.Timestamp("2020-02-29 07:00"): 1.5}


def test_records_do_not_import_pymc():
    code = "import sys, pymc_extremes.records; sys.exit('pymc' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
