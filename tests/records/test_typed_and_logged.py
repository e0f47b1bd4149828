"""Tables as people type them and as loggers write them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pymc_extremes as pe

DAYS = pd.date_range("2001", "2003-12-31")
FLOW = pd.Series(np.random.default_rng(0).gamma(2, 10, len(DAYS)).round(2), DAYS)
TOPS = FLOW.groupby(DAYS.year).max().tolist()


def read(text, **options):
    return pe.read_table(io.StringIO(text), **options)


def tops(table, **options):
    return pe.block_maxima(table, **options).table["value"].tolist()


def once(values):
    cells = pd.Series(values).astype(str)
    return cells.mask(cells == cells.shift())


@pytest.mark.parametrize("months", [DAYS.month, DAYS.strftime("%b")])
def test_years_and_months_that_are_written_once(months):
    typed = {"Year": once(DAYS.year), "Month": once(months), "Day": DAYS.day, "Q": FLOW.array}
    with pytest.warns(pe.DataWarning, match="'Year', 'Month' are empty"):
        assert tops(read(pd.DataFrame(typed).to_csv(index=False))) == TOPS


def test_dates_that_are_written_once():
    hours = pd.date_range("2001", periods=12, freq="6h")
    typed = {"Date": once(hours.date), "Time": hours.strftime("%H:%M"), "Q": FLOW.array[:12]}
    with pytest.warns(pe.DataWarning, match="'Date' are empty"):
        table = read(pd.DataFrame(typed).to_csv(index=False))
    assert pe.records.choose_series(table).index.tolist() == hours.tolist()


def test_unknown_months_stay_unknown():
    table = read("year,month,q\n1990,3,1.5\n1991,,2.5\n1992,,3.5\n1993,,4.5")
    assert table["month"].count() == 1


def test_a_table_whose_values_mostly_lack_a_time_is_refused():
    table = pd.DataFrame({"year": once(DAYS.year).astype(float), "q": FLOW.array})
    with pytest.raises(ValueError, match=r"\.ffill\(\)"):
        tops(table)
    assert tops(table.assign(year=table["year"].ffill())) == TOPS


@pytest.mark.parametrize(("corner", "last"), [("Station", 2004), ("", 2004), ("Station", "Max")])
def test_years_name_columns(corner, last):
    rows = "Mill,1.5,2.5,3.5,3.5\nWeir,4.5,5.5,6.5,6.5\nFord,1,2,3,3"
    table = read(f"{corner},2001,2002,2003,{last}\n{rows}")
    assert table["2002"].tolist() == [2.5, 5.5, 2]


@pytest.mark.parametrize("word", ["T", "Trace", "dry"])
def test_a_word_for_zero_leaves_no_gap(word):
    text = FLOW.astype(str).mask(FLOW < 10, word).rename("rain").to_csv(index_label="date")
    with pytest.raises(ValueError, match=f"flags={{'{word}': 'zero'}}"):
        read(text)
    table = read(text, flags={word: "zero"})
    assert table["rain"].tolist() == FLOW.mask(FLOW < 10, 0).tolist() and tops(table) == TOPS


@pytest.mark.parametrize(
    ("name", "cells", "date_format"),
    [
        ("timestamp", DAYS.as_unit("s").astype(int), "unix"),
        ("date", DAYS.as_unit("ms").astype(int), "unix_ms"),
        ("time", DAYS.as_unit("s").astype(int), "unix"),
        ("AAAAMMJJ", DAYS.strftime("%Y%m%d"), "%Y%m%d"),
        ("Zeit", DAYS.strftime("%Y%m%d000000"), "%Y%m%d%H%M%S"),
        ("Time", DAYS.strftime("00:00 %d/%m/%Y"), "%H:%M %d/%m/%Y"),
        ("Date", DAYS.shift(-1).strftime("%d%b%Y 2400"), "%d%b%Y %H%M"),
    ],
)
def test_unusual_dates_ask_for_their_format(name, cells, date_format):
    text = pd.DataFrame({name: cells, "q": FLOW.array}).to_csv(index=False)
    with pytest.raises(ValueError, match="date_format="):
        tops(read(text), column="q")
    assert read(text, date_format=date_format)[name].tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    "note",
    [
        "# missing values are indicated by -777.000",
        "The value for missing source data that cannot be computed: -777 ",
        "#CUNITm3/s|*|RINVAL-777|*|",
    ],
)
def test_a_code_that_the_heading_states(note):
    table = read(f"{note}\nyear,q\n1990,1.5\n1991,-777\n1992,2.5\n1993,3.5")
    assert table["q"].dropna().tolist() == [1.5, 2.5, 3.5]


def test_the_units_of_a_campbell_logger():
    head = '"TOA5","Site","CR1000"\n"TIMESTAMP","RECORD","Rain"\n"TS","RN","mm"\n"","","Tot"\n'
    rows = "".join(f'"{day}",{n},{n / 2}\n' for n, day in enumerate(DAYS[:5]))
    with pytest.warns(pe.DataWarning, match="Left out 1 line.*'Tot'"):
        table = read(head + rows)
    assert table.attrs["units"] == {"Rain": "mm"} and table["Rain"].sum() == 5


def test_a_list_in_json_is_named():
    with pytest.raises(ValueError, match="JSON"):
        read('[\n {\n  "q": 1.5\n },\n {\n  "q": 2.5\n }\n]')


@pytest.mark.filterwarnings("error")
def test_a_sheet_with_a_title_and_formulas_that_were_never_calculated():
    book = openpyxl.Workbook()
    for row in [["Mill Bridge"], ["year", "q"], [1990, 1.5], [1991, "=2*B3"], [1992, 2.5]]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    with pytest.warns(pe.DataWarning, match="1 formula with no stored result.*B4"):
        table = pe.read_table(io.BytesIO(file.getvalue()))
    assert table["q"].dropna().tolist() == [1.5, 2.5]


def test_loading_a_folder_of_results_names_its_fit(tmp_path):
    (tmp_path / "fit.nc").touch()
    with pytest.raises(FileNotFoundError, match=r"is a folder.*fit\.nc"):
        pe.load(tmp_path)


def test_several_values_under_each_year():
    years = np.repeat([2001, 2002, 2003, 2004], 3)
    typed = pd.DataFrame({"year": once(years), "q": FLOW.array[:12]})
    with pytest.warns(pe.DataWarning, match="'year' are empty"):
        assert read(typed.to_csv(index=False))["year"].tolist() == years.tolist()
    # Here only every third year is labelled.
    with pytest.warns(pe.DataWarning, match="has no 'year'"):
        assert read(typed.assign(year=once(3 * years - 4000)).to_csv(index=False))["year"].hasnans
