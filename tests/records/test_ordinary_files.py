"""Layouts and marks that ordinary files have, each against the series that was written."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_extremes as pe
from pymc_extremes.cli import main
from pymc_extremes.records import choose_series
from pymc_extremes.records.wording import titled

NAN = np.nan
DAYS = pd.date_range("2001", "2006-12-31")
RAIN = pd.Series(np.random.default_rng(1).gamma(0.4, 8, len(DAYS)).round(1), DAYS, name="rain")
PARTS = pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day, "rain": RAIN.array})


def heard(function, *said):
    """Return the result, once the warnings have been just those with these words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function()
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(said) and all(map(str.__contains__, messages, said)), messages
    return result


def read(content, *said, **options):
    content = content.encode() if isinstance(content, str) else content
    return heard(lambda: pe.read_table(io.BytesIO(content), **options), *said)


def assert_rain(table, **options):
    series = choose_series(table, **options)
    assert series.index.tolist() == DAYS.tolist()
    assert_allclose(series, RAIN)


def test_rows_that_start_with_the_comment_sign():
    text = 'station,year,flow\n#2 Weir,1990,1.5\nMill,1991,2.5\n"#3, Lock",1992,3.5\n'
    assert read(text)["station"].tolist() == ["#2 Weir", "Mill", "#3, Lock"]
    assert len(read(text + "#Mill,1993,4.5\n", "1 line with numbers, as comments: 5")) == 3
    assert len(read("#1990,1.5\n1991,2.5\n1992,3.5\n", "comments: 1", "no column names")) == 2
    assert read("event,flow\n#1,1.5\n#2,2.5\n#3,3.5\n")["flow"].tolist() == [1.5, 2.5, 3.5]
    assert_array_equal(read("event,flow\n#1,\n#2,2.5\n#3,3.5\n")["flow"], [NAN, 2.5, 3.5])
    with pytest.raises(ValueError, match="Line 5, column 'flow': 'dry'"):
        read("station,flow\nMill,3.5\nFord,6.5\nLock,4.5\n#2 Weir,dry\nQuay,2.5\n")


@pytest.mark.parametrize("sep", ",|")
def test_another_separator_within_names(sep):
    text = "station,year,flow\nA;B,1990,1.5\nA;B,1991,2.5\n".replace(",", sep)
    assert read(text).to_numpy().tolist() == [["A;B", 1990, 1.5], ["A;B", 1991, 2.5]]


@pytest.mark.parametrize("degree", ["&#176;C", "&deg;C", "ºC", "Â°C", "℃"])
def test_tenths_behind_any_degree_sign(degree):
    text = f"24-28 TX : Maximum in 0.1 {degree}\n\nDATE,TX\n20010101,394\n20010102,201\n"
    assert read(text, "tenths").attrs["units"] == {"TX": "0.1 °C"}


@pytest.mark.parametrize(
    "names", ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n", ""]
)
def test_the_long_layout_of_ghcn(names):
    fields = ["01,PRCP,12,,", "01,TMAX,251,,", "02,PRCP,9000,,X", "05,MDPR,90,,", "05,DAPR,3,,"]
    text = names + "".join(f"USC00010008,200001{row},7,0700\n" for row in fields)
    element, value = ("ELEMENT", "DATA_VALUE") if names else ("column_3", "column_4")
    table = read(text, "flag 1 value of PRCP, up to 900", "shared", select={element: "PRCP"})
    series = choose_series(table)
    assert (series.index.day.tolist(), series.attrs["units"]) == ([1, 2, 3, 4, 5], "mm")
    assert_array_equal(series, [1.2, NAN, 3, 3, 3])
    assert_array_equal(table[value][:2], [12, NAN])
    assert choose_series(read(text, select={element: "TMAX"})).tolist() == [25.1]


@pytest.mark.parametrize(
    "names", ["Q_FLAG,DATA_VALUE,ELEMENT,DATE,ID", "qflag,value,element,date,id"]
)
@pytest.mark.parametrize("site", ["Mill", "17", ""])
def test_the_long_layout_of_ghcn_once_it_has_been_edited(names, site):
    text = f"{names}\n,12.0,PRCP,1/13/2000,{site}\nX,9000.0,PRCP,1/14/2000,{site}\n"
    assert_array_equal(choose_series(read(text, "flag 1 value")), [1.2, NAN])
    converted = text.replace("12.0", "1.2").replace("9000.0", "900")
    assert_array_equal(choose_series(read(converted, "flag 1 value")), [1.2, NAN])


def test_usgs_stages_by_their_qualifiers():
    head = "monitoring_location_id,parameter_code,unit_of_measure,value,time,water_year,qualifier"
    rows = [
        "USGS-1,00060,ft^3/s,25000,1996-09-10,1996,",
        "USGS-1,00065,ft,23.89,1996-09-10,1996,NOTMAXGH",
        "USGS-1,00065,ft,30.10,1996-09-10,1996,GHNOTASSCPKQ",
        "USGS-1,00060,ft^3/s,900,1997-08-01,1997,OTHERAGENCY",
        "USGS-1,00065,ft,3.50,1997-08-01,1997,BLWMIN",
        "USGS-1,00065,ft,7.25,1998-08-01,1998,NOTMAXGH",
    ]
    for text in ("\n".join([head, *order]) for order in (rows, rows[::-1])):
        table = read(text, "gage_height_upper")
        assert table["codes"].tolist() == ["", "F", ""]
        assert_array_equal(table["gage_height"], [23.89, NAN, 7.25])
        expected = [[30.1, NAN, NAN], [NAN, NAN, 3.5], [NAN, 7.25, NAN]]
        assert_array_equal(table.filter(like="max_gage_height"), expected)
        stages = read(text, "NOTMAXGH", "peak_upper", select={"parameter_code": "00065"})
        assert_array_equal(stages[["peak", "peak_lower", "peak_upper"]], expected)


def test_usgs_readings_across_the_end_of_summer_time():
    clock = [("00:30", "EDT"), ("01:00", "EDT"), ("01:30", "EDT"), ("01:00", "EST")]
    rows = [f"USGS\t1\t2020-11-01 {time}\t{zone}\t5.5\tA" for time, zone in clock]
    text = "\n".join(["agency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd", *rows])
    times = pd.date_range("2020-10-31 23:30", periods=4, freq="30min")
    assert read(text, "now in EST")["time"].tolist() == times.tolist()


def test_a_gauge_that_closed_for_years_is_not_a_list_of_storms():
    values = np.random.default_rng(0).gumbel(50, 10, 60)
    years = np.r_[1900:1920, 1960:1975, 1990:2015]
    pe.Model(pd.DataFrame({"year": years, "flow": values}))
    # Water years put two peaks in some calendar years, and none in others.
    dates = [f"{year - year % 2}-{11 if year % 2 else 3:02}-05" for year in years]
    pe.Model(pd.DataFrame({"date": pd.to_datetime(dates), "flow": values}))
    pe.Model(pd.DataFrame({"year": pd.to_datetime(dates).year, "flow": values}))


@pytest.mark.parametrize(
    "flags", [{"M": "missing", "N": "missing", "T": "keep"}, {"missing": ["M", "N"], "keep": "T"}]
)
def test_flags_after_numbers(flags):
    cells = ["3.100", "8.000M", "-99.000N", "3.400T", "3.500"]
    text = "Site: Quay\nCycle Date Time Level\nNumber yyyy mm dd hh mi ssf f\n" + "".join(
        f"{n + 1}) 2001/01/01 0{n}:00:00 {cell}\n" for n, cell in enumerate(cells)
    )
    table = read(text, "Left out 1 line", flags=flags)
    assert_array_equal(choose_series(table), [3.1, NAN, NAN, 3.4, 3.5])
    assert choose_series(table).index.hour.tolist() == [0, 1, 2, 3, 4]
    assert table["Level_flag"].fillna("").tolist() == ["", "M", "N", "T", ""]


def test_flags_without_a_number():
    text = "year,rain,mark\n1990,3.5,M\n1991,4.5,\n1992,T,\n1993,2.5,\n"
    cure = "table[~table['mark'].isin(['M'])]"
    table = read(text, cure, flags={"M": "missing", "T": "missing"})
    assert_array_equal(eval(cure, {"table": table})["rain"], [4.5, NAN, 2.5])
    with pytest.raises(ValueError, match=r"column 'rain': 'T'.*text=\['rain'\]"):
        read(text, flags={"T": "keep"})


@pytest.mark.parametrize("flags", ["MN", ["M"], {"M": "drop"}, {"keep": "M", "missing": "M"}])
def test_flags_need_one_meaning_each(flags):
    with pytest.raises(ValueError, match="one meaning"):
        read("q\n1\n2\n", flags=flags)


@pytest.mark.parametrize("name", ["day", "DOY", "yday", "Day of year"])
def test_a_year_and_a_day_of_the_year(name):
    table = pd.DataFrame({"year": DAYS.year, name: DAYS.day_of_year, "rain": RAIN.array})
    assert_rain(table)
    assert_rain(read(table.to_csv(header=False, index=False), "day of the year"))
    by_count = pe.block_maxima(table, per_year=365).table
    assert by_count.set_index("year")["value"].equals(RAIN.groupby(DAYS.year.astype(int)).max())


def test_the_days_of_a_season_are_not_dates():
    summer = PARTS.query("month == 7").drop(columns="month")
    assert len(pe.block_maxima(summer).table) == 6


@pytest.mark.parametrize("stem", ["VALUE", "d", ""])
def test_days_in_columns(stem):
    wide = PARTS.pivot(index=["year", "month"], columns="day", values="rain").add_prefix(stem)
    assert_rain(wide.reset_index())
    assert_rain(read(wide.fillna(-9999).to_csv(), missing=[-9999]))
    months = [f"{year}-{month:02}" for year, month in wide.index]
    assert_rain(read(wide.set_axis(pd.Index(months, name="date")).to_csv()))


def test_ghcn_as_r_saves_it():
    wide = (10 * PARTS.pivot(index=["year", "month"], columns="day", values="rain")).round()
    flags = pd.DataFrame("", wide.index, wide.columns).add_prefix("QFLAG")
    flags.iloc[0, 1] = "X"
    text = wide.add_prefix("VALUE").join(flags).assign(element="PRCP").to_csv()
    series = choose_series(read(text, "flag 1 value", "0.1 mm"))
    assert_allclose(series / 10, RAIN.mask(DAYS == "2001-01-02"))


@pytest.mark.parametrize("first", ["1901-00-00", "1901-03-00", "1901", "1901-??-??", "00/00/1901"])
def test_a_date_with_an_unknown_day_or_month(first):
    table = read(f"Date,Peak\n{first},5\n1902-03-15,7\n1903-03-15,6\n", "unknown day or month")
    assert choose_series(table).to_dict() == {1901: 5, 1902: 7, 1903: 6}
    assert table["Date"].isna().tolist() == [True, False, False]


def zipped(*contents):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_packed_file(pack):
    content = pack(PARTS.to_csv(index=False).encode())
    assert_rain(read(content))
    with pytest.raises(ValueError, match="download it again"):
        read(content[:-200])
    with pytest.raises(ValueError, match="limit of 1 MB"):
        read(pack(b"1\n" * 600_000), max_mb=1)


def test_an_archive_of_several_files():
    with pytest.raises(ValueError, match=r"2 files \(0.csv, 1.csv\)"):
        read(zipped("a", "b"))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_netcdf_series_at_the_command_line(engine, tmp_path, monkeypatch, capsys):
    coords = {"time": DAYS, "lat": np.float32([50.1, 50.2])}
    grid = xr.DataArray(np.c_[0 * RAIN, RAIN], coords, name="pr", attrs={"units": "mm"})
    grid.to_netcdf(path := tmp_path / "a.nc", engine=engine)
    assert_rain(pe.read_table(path, select={"lat": 50.2}))
    pe.block_maxima(grid, "month", minima=False).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")

    def stop(model, *_, **__):
        print(model)
        raise KeyboardInterrupt

    def run(*flags):
        main(["fit", *map(str, flags)])
        return "".join(capsys.readouterr())

    monkeypatch.setattr(pe.Model, "fit", stop)
    assert "--select lat=50.1." in run(path)
    assert "the nearest is 50.2" in run(path, "--select", "lat=51")
    direct = run(path, "--select", "lat=50.2", "--block", "month").splitlines()
    assert "GEV model of pr (mm): 72 maxima" in direct[2]
    assert run(tmp_path / "b.nc", "--select", "lat=50.2").splitlines()[2:] == direct[2:]


@pytest.mark.parametrize("minutes", [[10], [10, 20]])
def test_a_column_that_is_slower_than_its_rows(minutes):
    times = pd.date_range("2011", "2011-12-31 23:50", freq="10min")
    waves = pd.Series(np.random.default_rng(1).exponential(0.6, len(times)), times)
    waves = waves.where(times.minute.isin(minutes))
    assert pe.peaks_over_threshold(waves, 4).years_observed == pytest.approx(1, abs=1e-3)
    assert pe.block_maxima(waves).table["value"].item() == waves.max()


def test_values_that_are_lost_at_random_or_at_weekends_stay_gaps():
    for kept in (np.random.default_rng(0).random(len(DAYS)) < 0.4, DAYS.day_of_week < 5):
        peaks = heard(lambda k=kept: pe.peaks_over_threshold(RAIN.where(k), 10), "missing")
        assert peaks.years_observed == pytest.approx(6 * kept.mean(), rel=0.01)


def test_one_odd_interval_does_not_block_a_duration():
    moved = RAIN.set_axis(DAYS + pd.to_timedelta(12 * (DAYS.year < 2004), "h"))
    totals = heard(lambda: pe.block_maxima(moved, duration="7D"), "1 interval shorter")
    assert_allclose(totals.table["value"], RAIN.rolling(7).sum().groupby(DAYS.year).max())


@pytest.mark.parametrize(
    ("largest", "options"),
    [
        (1e4, {}),
        (1e5, {}),
        (1e4, {"low_outliers": "mgbt"}),
        (9999, {"low_outliers": "mgbt", "missing": []}),
    ],
)
def test_a_round_flood_is_data(largest, options):
    flows = np.round(10 ** np.random.default_rng(1).normal(3, 0.3, 40), -1) * round(largest / 1e4)
    flows[flows.argmax()] = largest
    assert "40 maxima" in repr(pe.Model(flows, family="lp3", **options))


@pytest.mark.parametrize("name", ["time", "Timestamp", "Zeitpunkt"])
def test_date_format_takes_effect_or_raises(name):
    text = f"{name};Hs\n" + "".join(f"2001-01-31-{hour:02};1.5\n" for hour in range(5))
    assert read(text, date_format="%Y-%m-%d-%H")[name].dt.hour.tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(ValueError, match="date_format="):
        read(text, date_format="%d/%m/%Y")


def test_per_year_with_unnamed_parts_of_a_date():
    table = read(PARTS.to_csv(header=False, index=False), "no column names")
    maxima = heard(lambda: pe.block_maxima(table, column="column_4", per_year=365), "Left out 1")
    assert_array_equal(maxima.table["value"], RAIN.array[:2190].reshape(6, 365).max(axis=1))
    peaks = pe.peaks_over_threshold(table, 10, column="column_4", per_year=365)
    assert peaks.years_observed == pytest.approx(len(DAYS) / 365)


@pytest.mark.parametrize(
    ("name", "units", "title"),
    [
        ("flow_cfs", "cfs", "flow (cfs)"),
        ("Rain (in)", "in", "Rain (in)"),
        ("Q [m³/s]", "m3/s", "Q (m3/s)"),
        ("peak_flow_kcfs", "1000 cfs", "peak_flow (1000 cfs)"),
        ("intensity_mm_h", "mm/h", "intensity (mm/h)"),
        ("rain", "in", "rain (in)"),
        ("m", "m", "m (m)"),
    ],
)
def test_a_unit_is_given_once(name, units, title):
    assert titled(name, units) == title


def test_markup_in_a_name_and_a_tilde_in_backticks():
    assert read("<b>x</b>,year\n1,1990\n2,1991\n3,1992\n").shape == (3, 2)
    table = pe.datasets.load("portpirie").set_axis(["year", "a~b"], axis=1)
    assert "a~b" in repr(pe.Model(table, "log(`a~b`) ~ 1"))
