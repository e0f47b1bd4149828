"""Each message about data that names a cure is provoked, and the cure is then applied.

A cure is text that the message must hold. It is taken as Python keywords as it stands, unless it
only names them ("names=") or is a step in words, and then what to do is given beside it.
"""

import io
import re
import shlex
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import ROOT, made_up

import pymc_extremes as pe
from pymc_extremes.cli import main
from pymc_extremes.records import choose_series
from pymc_extremes.storage.origin import Origin

RNG = np.random.default_rng(3)
DAYS = pd.date_range("1991", "2010-12-31")
DAILY = pd.Series(RNG.gamma(2, 20, len(DAYS)), DAYS, name="flow")
TOPS = DAILY.groupby(DAYS.year).max().tolist()
TABLE = DAILY.rename_axis("date").reset_index()
GRID = xr.DataArray(np.c_[DAILY, DAILY], {"time": DAYS}, ("time", "cell"))
FLOODS = pd.DataFrame({"year": np.arange(1951, 2011), "flow": RNG.gumbel(100, 20, 60)})
MONTHLY = DAILY.resample("MS").max()
EVENTS = DAILY[DAILY > 150]
STATIONS = pd.concat([FLOODS.assign(station=s, flow=RNG.gumbel(100, 20, 60)) for s in "ab"])
PT, RDB, API = (
    ROOT / "tests/data/records" / n for n in ("nrfa.PT", "usgs_peaks.rdb", "usgs_api_peaks.csv")
)
Q = [1.5, 2.5, 3.5, 4.5]


class Case(NamedTuple):
    call: Callable
    data: object
    cure: str
    right: object  # what the cured call gives, as `outcome` puts it
    how: object = None  # keywords, or a function from the data to cured data, or to both
    given: dict = {}  # noqa: RUF012


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return pe.read_table(io.BytesIO(content), **options)


def rows(head, *cells, sep=","):
    return head + "".join(f"\n{1990 + n}{sep}{cell}" for n, cell in enumerate(cells or Q))


def dated(*dates):
    return "date,q" + "".join(f"\n{date},{q}" for date, q in zip(dates, Q, strict=True))


def book(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


def with_flows(value, count=1):
    return FLOODS.assign(
        flow=FLOODS["flow"].mask(FLOODS.index % 7 + FLOODS.index // 7 * (count == 1) == 0, value)
    )


def case(call, data, text, right, /, how=None, **given):
    """A case whose keywords provoke the message."""
    return Case(call, data, text, right, how, given)


def outcome(result):
    """The numbers of a table or an extraction, or the size of anything else."""
    if isinstance(result, int | list):
        return result
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes(float).iloc[:, :1].dropna().to_numpy().ravel().tolist()
    if isinstance(result, pe.BlockMaxima):
        return result.table["value"].tolist()
    if isinstance(result, pe.Peaks):
        return round(result.years_observed)
    if isinstance(result, pe.Model):
        return int(re.search(r": (\d+) ", repr(result))[1])
    return getattr(result, "n", None) or result.size


YEARS = pd.DataFrame({"year": range(1990, 1994), "q": Q})
AMBIGUOUS = dated("01/02/1990", "01/03/1990", "01/04/1990", "01/05/1990")
SERIALS = dated(32874, 32875, 32876, 32877)
EXCEL = {"date_format": "excel"}
LATIN = rows("year,débit").encode("cp1252")
READING = [
    Case(read, rows("year,q", *Q, -9999), "missing=[-9999]", Q),
    Case(read, rows("year,q", *Q, 9999), "missing=[]", [*Q, 9999]),
    Case(
        read, rows("year,q", *Q, -9999, -999), "missing=[-999, -9999]", Q, given={"missing": [-999]}
    ),
    Case(read, rows("year,q", *Q, "dry", "ice"), "missing=['dry', 'ice']", Q),
    Case(read, rows("year,q", *Q, "dry"), "text=['q']", []),
    Case(read, rows("year,q", *Q, "9.5M", "7.5N"), "flags={'M': 'missing', 'N': 'missing'}", Q),
    Case(read, rows("year,q", *(f"{q}A" for q in Q)), "'keep'", Q, {"flags": {"A": "keep"}}),
    Case(read, rows("year;q", "1,500", "2,500", "3,500", "4,500", sep=";"), 'decimal=","', Q),
    Case(read, rows("year;q", "1,5", "2.500", "3,5", sep=";"), "decimal=','", [1.5, 2500, 3.5]),
    Case(read, "1,5\n2,5\n3,5\n4,5", 'sep=";"', Q, given={"names": ["q"]}),
    Case(read, rows("year:q", sep=":"), "sep=", Q, {"sep": ":"}),
    Case(read, rows("year,q"), "smaller skip=", Q, {"skip": 0}, {"skip": 9}),
    Case(read, rows("")[1:], "names=", Q, {"names": ["year", "q"]}),
    Case(
        read,
        rows("year,q", *(f"{q},a" for q in Q)),
        "skip=1 and names=",
        Q,
        {"skip": 1, "names": list("tqc")},
    ),
    Case(read, "7,8\n" + rows("year,q"), "skip=", Q, {"skip": 1}),
    Case(
        read,
        rows("year q r", "1.5 1", "2.5 1", "3.5 1", "4.5", sep=" "),
        "Write NA",
        Q,
        lambda t: t + " NA",
    ),
    Case(
        read,
        rows("year,q").replace("1992", "#1992"),
        "remove its comment sign",
        Q,
        lambda t: t.replace("#", ""),
    ),
    Case(read, AMBIGUOUS, "dayfirst=True", Q),
    Case(read, AMBIGUOUS, "dayfirst=False", Q),
    Case(
        read,
        AMBIGUOUS.replace("1990", "1990"[2:]).replace("01/", "13/"),
        "date_format=",
        Q,
        lambda t: t.replace("/90", "/1990"),
    ),
    Case(read, SERIALS, 'date_format="excel"', Q),
    Case(read, SERIALS, "text=['date']", Q),
    Case(
        read,
        dated("1990-02-01", "1990-02-30", "1990-03-01", "1990-03-02"),
        "Correct it",
        Q,
        lambda t: t.replace("-30", "-28"),
    ),
    Case(
        read,
        dated(*(f"1990-{day}-01" for day in range(13, 17))),
        "date_format=",
        Q,
        {"date_format": "%Y-%d-%m"},
    ),
    Case(read, LATIN, "encoding=", Q, {"encoding": "latin-1"}),
    Case(read, LATIN, "encoding=", Q, {"encoding": "cp1252"}, {"encoding": "utf-8"}),
    Case(read, rows("year,q"), "max_mb=", Q, {"max_mb": 1}, {"max_mb": 1e-5}),
    Case(read, book(a=YEARS, b=2 * YEARS), "sheet=", Q, {"sheet": "a"}),
    Case(read, book(a=YEARS), "Omit it", Q, {"sep": None}, {"sep": ","}),
    Case(
        read,
        pd.concat([YEARS.assign(site=s) for s in "ab"]).to_csv(index=False),
        "select=",
        Q,
        {"select": {"site": "b"}},
    ),
    Case(
        read,
        API.read_text().replace("00060", "00010"),
        "parameter_code with select=",
        [30.1, 12.5, 10.2, 11],
        {"select": {"parameter_code": "00065"}},
    ),
    Case(
        read,
        bytes(GRID[:4].copy(data=np.c_[Q, Q]).to_netcdf(engine="scipy")),
        "select={'cell': 0}",
        Q,
    ),
    Case(read, rows("t,q"), "one name for each", Q, {"names": ["year", "q"]}, {"names": ["q"]}),
    Case(read, rows("year,q"), "count from 1", Q, {"header": 1}, {"header": 0}),
    Case(read, rows("year,q"), "Omit it", Q, {"sheet": None}, {"sheet": 0}),
    Case(
        read, SERIALS.replace("date", "n"), "'date' with names=", Q, {"names": ["date", "q"]}, EXCEL
    ),
    Case(
        read,
        rows("year,q", *Q, "9.5M"),
        "flags={'T': 'keep', 'M': 'missing'}",
        Q,
        given={"flags": "M"},
    ),
]
STAMPS = (631152000, 631238400, 631324800, 631411200)
SHEET = rows("year,q,flag", *(f"{q},ok" for q in Q), "9.5,M")
READING += [
    case(read, rows("year,q", *Q, "T"), "flags={'T': 'zero'}", [*Q, 0]),
    case(read, dated(*STAMPS), 'date_format="unix"', Q),
    case(read, dated(*(1000 * stamp for stamp in STAMPS)), 'date_format="unix_ms"', Q),
    case(read, rows("a\nb\nc\nyear,q"), "such as 3", Q, {"skip": 3}, skip=[0, 1, 2]),
    case(read, rows("a\nyear,q"), "from the top of the file", Q, {"header": 2}, skip=1, header=1),
    case(read, rows("t,q"), "a different name", Q, {"names": ["year", "q"]}, names=["q", "q"]),
    case(
        read, YEARS.assign(PARAM=1).to_csv(), "{'PARAM': 1}", Q, {"select": {"PARAM": 1}}, select=1
    ),
]

maxima, peaks = pe.block_maxima, pe.peaks_over_threshold
TWICE = pd.concat([DAILY, DAILY[:1] / 2])
SUMMERS = DAILY.where(DAYS.month.isin([6, 7, 8]))
COARSER = DAILY.where((DAYS.year > 1995) | (np.arange(len(DAYS)) % 2 == 0))
UCCLE = pd.DataFrame({"year": [1990, 1991], "length": [1, 1], "intensity": Q[:2]})
WET = DAILY.groupby(DAYS.year).cumsum()
HOURS = {"durations": "length", "duration_unit": "h", "units": "mm"}
SUMMER_TOPS = SUMMERS.resample("YS").max().tolist()
NOT_FIRSTS = DAILY[DAYS.day != 1].resample("YS").max().tolist()
TOP_TWO = DAILY.groupby(DAYS.year).nlargest(2).tolist()
EXTRACTION = [
    Case(maxima, TABLE.assign(stage=1.5), "column=", TOPS, {"column": "flow"}),
    Case(maxima, TABLE.assign(checked=DAYS), "time=", TOPS, {"time": "date"}),
    Case(maxima, TABLE.rename(columns={"flow": "code"}), "column=", TOPS, {"column": "code"}),
    Case(choose_series, YEARS.assign(month=0, day=0), "time='year'", 4),
    Case(
        maxima,
        DAILY.mask(DAYS.day == 9, 9999),
        "missing=[9999]",
        DAILY[DAYS.day != 9].resample("YS").max().tolist(),
    ),
    Case(maxima, DAILY.mask(DAYS == "2000-05-05", 123456), "missing=[123456]", TOPS),
    Case(
        maxima,
        DAILY[:-200],
        "min_coverage=",
        [*TOPS[:-1], DAILY[-365:-200].max()],
        {"min_coverage": 0.4},
    ),
    Case(maxima, SUMMERS, "season=", SUMMERS.resample("YS").max().tolist(), {"season": "JJA"}),
    Case(maxima, TWICE, "duplicates=", TOPS, {"duplicates": "max"}),
    Case(maxima, DAILY.array[:730], "per_year=365", TOPS[:2]),
    Case(
        maxima,
        DAILY.array[:730],
        "per_year=",
        [DAILY[:730].max()],
        {"per_year": 365},
        {"block": 730},
    ),
    Case(
        maxima,
        DAILY.array[:730],
        "block=",
        TOPS[:2],
        {"block": 365},
        {"block": "month", "per_year": 365},
    ),
    Case(maxima, COARSER, 'step="48h"', COARSER.resample("YS").max().tolist()),
    Case(maxima, COARSER.dropna(), "step=", COARSER.resample("YS").max().tolist(), {"step": "2D"}),
    Case(
        maxima,
        DAILY,
        'statistic="mean"',
        DAILY.rolling(2).mean().resample("YS").max().tolist(),
        given={"duration": 2, "units": "m3/s"},
    ),
    Case(
        maxima,
        DAILY,
        "units=",
        DAILY.rolling(2).sum().resample("YS").min().tolist(),
        {"units": "mm"},
        {"duration": 2, "minima": True},
    ),
    Case(maxima, DAILY, "duration=", TOPS, {"duration": "1D"}, {"statistic": "mean"}),
    Case(
        maxima,
        WET,
        "series.diff().mask(series.diff() < 0, series)",
        TOPS,
        lambda s: s.diff().mask(s.diff() < 0, s),
    ),
    Case(maxima, GRID.assign_coords(cell=DAYS[:2]), "time=", 40, {"time": "time"}),
    Case(peaks, EVENTS, "years_observed=", 20, {"years_observed": 20}, {"threshold": 150}),
    Case(
        peaks,
        DAILY.where(DAILY > 10),
        "years_observed=",
        20,
        {"years_observed": 20},
        {"threshold": 150},
    ),
    Case(peaks, DAILY.rolling(9, 1).mean(), "run=3", 20, given={"threshold": 55}),
    Case(pe.mean_residual_life, np.array(Q), "thresholds=", [2], {"thresholds": [2]}),
    Case(pe.low_outliers, with_flows(9999)["flow"], "missing=[9999.0]", 59),
    Case(
        pe.stack_durations,
        UCCLE,
        'duration_unit="min"',
        [1.5 / 60, 2.5 / 60],
        given={"durations": "length", "units": "mm/h"},
    ),
    Case(
        pe.stack_durations,
        UCCLE,
        "units=",
        Q[:2],
        {"units": "mm/h"},
        {"durations": {"intensity": "1h"}},
    ),
    Case(
        pe.stack_durations,
        UCCLE.rename(columns={"intensity": "rain"}).assign(snow=Q[2:]),
        "column=",
        Q[:2],
        {"column": "rain"},
        HOURS,
    ),
    Case(maxima, DAILY, "Omit it", TOPS, {"per_year": None}, {"per_year": 365}),
    Case(
        maxima,
        DAILY,
        "Omit it",
        SUMMER_TOPS,
        {"start_month": 1},
        {"season": "JJA", "start_month": 6},
    ),
    Case(
        maxima, DAILY, "consecutive month", SUMMER_TOPS, {"season": [6, 7, 8]}, {"season": [6, 8]}
    ),
    Case(
        maxima, SUMMERS.dropna(), "other months", SUMMER_TOPS, {"season": "JJA"}, {"season": "DJF"}
    ),
    Case(
        maxima,
        DAILY.array,
        "Index it by date",
        SUMMER_TOPS,
        lambda a: pd.Series(a, DAYS),
        {"season": "JJA"},
    ),
    Case(maxima, DAILY, "r=2", TOP_TWO, given={"separation": 1}),
    Case(maxima, DAILY, "a multiple of the step", TOPS, {"duration": "24h"}, {"duration": "36h"}),
    Case(
        maxima,
        DAILY[DAYS.day != 1],
        "Shorten duration=",
        NOT_FIRSTS,
        {"duration": "1D"},
        {"duration": "40D"},
    ),
    Case(
        maxima,
        DAILY,
        "duration=",
        [top / 24 for top in TOPS],
        {"duration": "1D"},
        {"statistic": "intensity", "units": "mm"},
    ),
    Case(
        maxima,
        DAILY.resample("YS").max(),
        "longer blocks",
        TOPS,
        {"block": "year"},
        {"block": "month"},
    ),
    Case(maxima, DAILY, 'such as "1D"', TOPS, {"step": "1D"}, {"step": 1}),
    Case(
        maxima,
        DAILY.set_axis(DAYS.year),
        "Correct per_year",
        TOPS,
        {"per_year": 366},
        {"per_year": 100},
    ),
    Case(maxima, GRID[:-200], "min_coverage=", 40, {"min_coverage": 0.4}),
    Case(maxima, GRID, "Select one of each", TOP_TWO, lambda grid: grid[:, 0], {"r": 2}),
    Case(
        peaks,
        DAILY,
        "pe.Quantile(0.98)",
        20,
        {"threshold": pe.Quantile(0.98)},
        {"threshold": "high"},
    ),
    Case(
        peaks,
        DAILY,
        "the lowest 0.02",
        20,
        {"threshold": pe.Quantile(0.02)},
        {"threshold": pe.Quantile(0.98), "minima": True},
    ),
    Case(
        peaks,
        DAILY,
        "not both",
        20,
        {"rate": None},
        {"threshold": 150, "rate": 2, "years_observed": 20},
    ),
    Case(
        peaks,
        DAILY,
        "Omit start_month=",
        20,
        {"start_month": 1},
        {"threshold": 150, "season": "JJA", "start_month": 6},
    ),
]
ARRAY = DAILY.to_numpy()[:730]
LONG = pd.concat([TABLE.assign(site=s) for s in "ab"])
UNCOUNTED = {"per_year": None}
MIXED = read("year,a (mm),b (in)\n1990,1.5,3.5\n1991,2.5,4.5")
CAPPED = DAILY.clip(upper=170)
WATER_TOPS = DAILY.groupby(DAYS.year + (DAYS.month > 9)).max().tolist()
EXTRACTION += [
    case(
        maxima,
        DAILY.array,
        "start_month= needs dates",
        WATER_TOPS,
        lambda _: (DAILY, UNCOUNTED),
        start_month=10,
        min_coverage=0.2,
        per_year=365,
    ),
    case(
        peaks,
        DAILY.array,
        "season= needs dates",
        20,
        lambda _: (DAILY, UNCOUNTED),
        threshold=130,
        season="JJA",
        per_year=365,
    ),
    case(
        maxima,
        pd.Series(ARRAY, pd.Index(np.arange(730) * 86400, name="year")),
        "by position with per_year=",
        TOPS[:2],
        lambda s: (s.array, {"per_year": 365}),
    ),
    case(
        pe.stack_durations,
        MIXED,
        "state it in units=",
        [*Q[:2], 3.5 * 25.4, 4.5 * 25.4],
        lambda t: (t.assign(**{"b (in)": 25.4 * t["b (in)"]}), {"units": "mm"}),
        durations={"a (mm)": "1h", "b (in)": "1D"},
    ),
    case(maxima, DAILY, "choose from a DataFrame", TOPS, pd.Series.reset_index, column="flow"),
    case(maxima, GRID, "chooses from a DataFrame", 40, {"column": None}, column="flow"),
    case(maxima, np.c_[ARRAY, ARRAY], "Select one site", TOPS[:2], lambda a: a[:, 0], per_year=365),
    case(maxima, DAILY, "none of them twice", TOPS, {"duration": ["1D"]}, duration=["1D", "24h"]),
    case(
        maxima,
        DAILY,
        "cannot go with block=",
        SUMMER_TOPS,
        {"block": "year"},
        season="JJA",
        block="month",
    ),
    case(
        maxima,
        GRID.where((GRID.cell == 0) | (GRID.time > DAYS[100])),
        "min_coverage=",
        40,
        {"min_coverage": 0.7},
    ),
    case(
        maxima,
        DAILY.array,
        "Index it by date",
        WATER_TOPS,
        lambda a: pd.Series(a, DAYS),
        start_month=10,
        min_coverage=0.2,
    ),
    case(peaks, GRID, "chooses from a DataFrame", 40, {"column": None}, threshold=150, column="q"),
    case(peaks, DAILY, "column of a DataFrame", 40, lambda _: LONG, threshold=150, site="site"),
    case(peaks, DAILY, "pe.Quantile(0.98)", 20, {"threshold": pe.Quantile(0.98)}, threshold=np.nan),
    case(
        peaks,
        DAILY,
        "cannot go with duration=",
        20,
        {"duration": None},
        threshold=150,
        cap=400,
        duration=2,
    ),
    case(
        peaks, SUMMERS, "no values in season=", 20, {"season": "JJA"}, threshold=130, season="DJF"
    ),
    case(
        peaks,
        DAILY.array,
        "Index it by date",
        20,
        lambda a: pd.Series(a, DAYS),
        threshold=130,
        season="JJA",
    ),
    case(
        peaks,
        pd.Series(EVENTS.array),
        "years_observed=",
        20,
        {"years_observed": 20},
        threshold=150,
        per_year=365,
    ),
    case(lambda s, **k: pe.Model(peaks(s, 150, **k), family="gpd"), CAPPED, "cap=170", len(EVENTS)),
]

STORMS = FLOODS[RNG.random(60) < 0.5]
ALL_YEARS = STORMS.set_index("year").reindex(FLOODS["year"])
FLOW = {"formula": "flow ~ 1"}
LABELLED = STATIONS.assign(text=STATIONS["year"].astype(str))
FITTING = [
    Case(pe.Model, DAILY, "pe.block_maxima", 20, maxima),
    Case(
        pe.Model,
        pd.Series(DAILY.array, pd.RangeIndex(len(DAYS), name="day")),
        "blocks_per_year=",
        len(DAYS),
        {"blocks_per_year": 365},
    ),
    Case(pe.Model, MONTHLY, "blocks_per_year=12", 240),
    Case(
        pe.Model,
        pd.Series(MONTHLY.array, DAILY.resample("MS").apply(pd.Series.idxmax).array),
        "blocks_per_year=12",
        240,
    ),
    Case(
        pe.Model,
        EVENTS,
        'family="gpd" with threshold= and years_observed=',
        len(EVENTS),
        {"family": "gpd", "threshold": 150, "years_observed": 20},
    ),
    Case(pe.Model, pd.concat([FLOODS, FLOODS[:3]]), "remove it", 60, pd.DataFrame.drop_duplicates),
    Case(pe.Model, STATIONS, 'cluster="year"', 120, given=FLOW),
    Case(pe.Model, STATIONS, "fit the rows of one", 60, lambda t: t[t["station"] == "a"], FLOW),
    Case(
        pe.Model,
        STORMS,
        'family="gpd", threshold= and years_observed=',
        len(STORMS),
        {"family": "gpd", "threshold": 50, "years_observed": 60},
    ),
    Case(pe.Model, with_flows(-999), "missing=[-999]", 59),
    Case(pe.Model, with_flows(54321), "missing=[54321]", 59),
    Case(pe.Model, with_flows(0, 9), 'low_outliers="mgbt"', 60),
    Case(pe.Model, with_flows(0, 9), "missing=[0]", 51),
    Case(pe.Model, with_flows(0, 9), "floor=0", 60, given={"minima": True}),
    Case(pe.Model, with_flows(0, 9), 'low_outliers="mgbt"', 60, given={"floor": 0}),
    Case(pe.Model, with_flows(0, 9), 'low_outliers="mgbt"', 60, given={"family": "lp3"}),
    Case(pe.Model, with_flows(80, 9), "missing=[80]", 51),
    Case(
        pe.Model,
        with_flows(80, 9),
        "bounds=",
        60,
        lambda t: t.assign(
            flow=t["flow"].mask(t["flow"] == 80), flow_upper=t["flow"].where(t["flow"] == 80)
        ),
        FLOW,
    ),
    Case(
        pe.Model,
        STORMS,
        "'flow_upper'",
        60,
        lambda _: ALL_YEARS.assign(flow_upper=np.where(ALL_YEARS["flow"].isna(), 50, np.nan)),
        FLOW,
    ),
    Case(pe.Model, maxima(DAILY, r=2), 'family="rlargest"', 20),
    Case(pe.Model, peaks(DAILY, 150), 'family="gpd"', len(EVENTS)),
    Case(
        pe.Model,
        FLOODS["flow"],
        "pe.block_maxima(series, r=5)",
        20,
        lambda _: maxima(DAILY, r=5),
        {"family": "rlargest"},
    ),
    Case(
        pe.Model,
        EVENTS,
        "threshold= and a positive years_observed=",
        len(EVENTS),
        {"threshold": 150, "years_observed": 20},
        {"family": "gpd"},
    ),
    Case(
        pe.Model,
        peaks(DAILY, 150),
        'scale="~ year"',
        len(EVENTS),
        {"scale": "~ year", "formula": "~ 1"},
        {"family": "gpd", "formula": "~ year"},
    ),
    Case(pe.Model, FLOODS["flow"].astype(str), "pd.to_numeric", 60, pd.to_numeric),
    Case(
        pe.Model,
        LABELLED[:60],
        "I(year**2)",
        60,
        {"formula": "flow ~ I(year**2)"},
        {"formula": "flow ~ year^2"},
    ),
    Case(
        pe.Model,
        FLOODS,
        "constraints='center'",
        60,
        {"formula": "flow ~ cr(year, df=3, constraints='center')"},
        {"formula": "flow ~ cr(year, df=3)"},
    ),
    Case(
        pe.Model,
        LABELLED,
        "C(text)",
        120,
        {"formula": "flow ~ C(text) + station"},
        {"formula": "flow ~ text + station"},
    ),
    Case(
        pe.Model,
        pd.DataFrame({"flow": DAILY.array, "id": DAYS.astype(str).str.replace("-", "x")}),
        "group(column)",
        len(DAYS),
        {"formula": "flow ~ group(id)"},
        {"formula": "flow ~ id"},
    ),
    Case(
        pe.Model,
        with_flows(0, 9),
        "floor=0",
        60,
        {"floor": 0, "low_outliers": None},
        {"minima": True, "low_outliers": "mgbt"},
    ),
    Case(pe.Model, FLOODS, "Leave it out", 60, {"threshold": None}, {"threshold": 50}),
    Case(
        pe.Model,
        STATIONS.assign(basin="x"),
        'cluster="year"',
        120,
        given=FLOW | {"cluster": "basin"},
    ),
    Case(pe.Model, -np.sort(-FLOODS["flow"].to_numpy().reshape(20, 3)), 'family="rlargest"', 20),
    Case(pe.Model, str(ROOT / "data/portpirie.csv"), "pe.read_table(path)", 65, pe.read_table),
    Case(
        pe.Model,
        FLOODS,
        "pe.Historical(threshold, years)",
        110,
        {"historical": pe.Historical(200, 50)},
        {"historical": (200, 50)},
    ),
    Case(
        pe.Model,
        FLOODS,
        "years=(first, last)",
        110,
        {"historical": pe.Historical(200, (1901, 1950))},
        {"formula": "flow ~ year", "historical": pe.Historical(200, 50)},
    ),
    Case(
        pe.Model,
        (DAILY[DAILY > 102] / 4).round() * 4,
        "threshold=102",
        int((DAILY > 102).sum()),
        given={"family": "gpd", "threshold": 100, "years_observed": 20},
    ),
]
MARKED = FLOODS.assign(historic=FLOODS.index == 0)
FIRST = FLOODS["flow"][0]
OLD = pe.Historical(200, (1901, 1950), {1920: 250})
WARMTH = pd.DataFrame({"year": np.arange(1901, 2011), "warmth": RNG.normal(size=110)})
LISTED = EVENTS.rename_axis("date").reset_index().assign(year=EVENTS.index.year).merge(WARMTH)
GPD = {"family": "gpd", "threshold": 150, "years_observed": 20}
OVER = peaks(DAILY, 150)
RISING = peaks(DAILY + np.linspace(0, 60, len(DAYS)), 150)
LOWS = maxima(DAILY + 50, minima=True)
CURVE = pe.Quantile(0.98, "~ year")
OVER_CURVE = peaks(DAILY, CURVE)
EXTRACTED = {"threshold": None, "years_observed": None}
IDF = pe.stack_durations(
    FLOODS.assign(a=FLOODS["flow"], b=FLOODS["flow"] * 2, c=FLOODS["flow"] * 3).drop(
        columns="flow"
    ),
    {"a": "1h", "b": "6h", "c": "1D"},
).table
BY_DURATION = {"formula": "value ~ duration(duration)", "multiplicative": True}
COARSE = FLOODS.assign(flow=(FLOODS["flow"] / 40).round() * 40)
FITTING += [
    case(
        pe.Model,
        COARSE,
        "rounding interval with bounds=",
        60,
        lambda t: t.assign(flow=np.nan, flow_lower=t["flow"] - 20, flow_upper=t["flow"] + 20),
        **FLOW,
    ),
    case(pe.Model, FLOODS, "nothing to allow for", 60, {"cluster": None}, cluster="year"),
    case(pe.Model, STATIONS, 'cluster="year"', 120, cluster=["year"], **FLOW),
    case(
        pe.Model,
        MARKED,
        "remove those rows",
        110,
        lambda t: t[1:],
        historical=pe.Historical(200, 51),
        **FLOW,
    ),
    case(
        pe.Model,
        FLOODS,
        "floods={year: value}",
        110,
        {"historical": pe.Historical(100, (1901, 1951), {1951: FIRST})},
        historical=pe.Historical(100, (1901, 1951), [FIRST]),
    ),
    case(
        pe.Model,
        FLOODS.merge(WARMTH),
        "with covariates=",
        110,
        {"covariates": WARMTH},
        formula="flow ~ warmth",
        historical=OLD,
    ),
    case(
        pe.Model,
        FLOODS.rename(columns={"year": "t"}),
        "pe.Historical(column=...)",
        110,
        {"historical": pe.Historical(200, (1901, 1950), column="t")},
        formula="flow ~ t",
        historical=OLD,
    ),
    case(
        pe.Model,
        OVER,
        "years=(first, last) and floods={year: value}",
        len(EVENTS),
        {"historical": pe.Historical(240, (1901, 1950), {1920: 250})},
        family="gpd",
        scale="~ year",
        historical=pe.Historical(240, 50, [250]),
    ),
    case(
        pe.Model,
        OVER,
        "with covariates=",
        len(EVENTS),
        {"covariates": WARMTH},
        family="gpd",
        scale="~ warmth",
        covariates=WARMTH[90:],
        historical=OLD,
    ),
    case(
        pe.Model,
        EVENTS,
        "pass the whole series to pe.peaks_over_threshold",
        len(EVENTS),
        lambda _: (OVER, EXTRACTED),
        **GPD | {"years_observed": 10},
        scale="~ year",
    ),
    case(
        pe.Model,
        LISTED,
        "covariates= by year",
        len(EVENTS),
        {"covariates": WARMTH},
        **GPD,
        **FLOW,
        rate="~ warmth",
    ),
    case(pe.Model, RISING, 'rate="~ year"', len(RISING.table), family="gpd", scale="~ year"),
    case(pe.Model, RISING, 'rate="~ 1"', len(RISING.table), family="gpd", scale="~ year"),
    case(pe.Model, RISING, 'family="pp"', len(RISING.table), family="gpd", scale="~ year"),
    case(pe.Model, LOWS.table, "minima=True", 20, formula="value ~ 1"),
    case(
        pe.Model,
        TABLE.assign(year=DAYS.year),
        "pe.peaks_over_threshold(series, threshold)",
        len(OVER_CURVE.table),
        lambda _: (OVER_CURVE, EXTRACTED),
        **GPD | {"threshold": CURVE},
    ),
    case(
        peaks,
        DAILY,
        "s(x, k=15)",
        20,
        {"threshold": pe.Quantile(0.98, "~ s(year, k=15)")},
        threshold=pe.Quantile(0.98, "~ s(year, df=15)"),
    ),
    case(
        pe.Model,
        IDF,
        "Leave out depth=False",
        180,
        BY_DURATION,
        formula="value ~ duration(duration, depth=False)",
        multiplicative=True,
    ),
    case(pe.Model, IDF[IDF["duration"] < 24], 'priors={"theta": 0}', 120, **BY_DURATION),
    case(pe.Model, IDF, "multiplicative=True", 180, formula=BY_DURATION["formula"]),
    case(pe.Model, FLOODS, '"flow ~ 1"', 60, FLOW, formula="log(flow) ~ 1", family="lp3"),
    case(pe.Model, FLOODS, "Give it one", 60, {"formula": "flow ~ year"}, multiplicative=True),
    case(pe.Model, FLOODS, 'family="bgev"', 60, p_a=0.04),
    case(pe.Model, FLOODS, 'parametrisation="quantile"', 60, p_q=0.4),
    case(
        pe.Model,
        FLOODS,
        "pm.Uniform",
        60,
        {"priors": {"xi": pm.Uniform.dist(-0.5, 0.5)}},
        shape="~ year",
        priors={"xi": pm.Normal.dist(0, 0.2)},
    ),
    case(
        pe.Model,
        OVER,
        'priors={"rate": 3}',
        len(EVENTS),
        {"rate": None, "priors": {"rate": 3}},
        family="gpd",
        rate=3,
    ),
    case(
        pe.Model,
        LISTED,
        "covariates= by year",
        len(EVENTS),
        {"covariates": WARMTH[90:]},
        **GPD | {"family": "pp"},
        formula="flow ~ warmth",
    ),
    case(pe.Model, OVER, 'family="gpd"', len(EVENTS), family="pp", rate="~ year"),
]


class ReadyError(Exception):
    """A fit of many sites has got as far as sampling, with this many of them."""


def sites(data, dim="year", **options):
    def stop_maxima(array, *_, **__):
        raise ReadyError(int(array.count()))

    def stop_peaks(_, site, count, *__, **___):
        raise ReadyError(sum(len(site(n).peaks.table) for n in range(count)))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(ReadyError) as ready:
        patch.setattr("pymc_extremes.sites.fitting.fit_all", stop_maxima)
        patch.setattr("pymc_extremes.sites.peaks.spread", stop_peaks)
        pe.fit_sites(data, dim, progressbar=False, **options)
    return ready.value.args[0]


NETWORK = STATIONS.set_index(["year", "station"]).to_xarray()
AT_SITES, BOTH = peaks(LONG, 150, site="site"), 2 * len(EVENTS)
TREND, LATER = {"formula": "flow ~ year"}, {"year": 2010}
SITES = [
    case(sites, AT_SITES, 'family="gpd"', BOTH),
    case(
        sites,
        LONG,
        "pe.peaks_over_threshold(data, threshold)",
        BOTH,
        lambda t: peaks(t, 150, site="site"),
        family="gpd",
    ),
    case(sites, AT_SITES, 'dim="time"', BOTH, dim="date", family="gpd"),
    case(
        sites,
        AT_SITES,
        "Use formulas and newdata=",
        BOTH,
        {"covariate": None, "scale": "~ year", "newdata": LATER},
        family="gpd",
        covariate="year",
    ),
    case(sites, OVER, "a table with site=", BOTH, lambda _: AT_SITES, family="gpd"),
    case(
        sites,
        NETWORK,
        "Name the covariate in a formula",
        120,
        {"covariate": None},
        covariate="year",
        **TREND,
    ),
    case(sites, NETWORK, "Pass covariate=", 120, {"covariate": "year"}, at=2010),
    case(sites, NETWORK, "not both", 120, {"at": None}, covariate="year", at=2010, newdata=LATER),
    case(sites, NETWORK, "Pass formula=", 120, TREND, newdata=LATER),
    case(sites, NETWORK, "Drop one", 120, {"value": None}, value="stage", **TREND),
    case(sites, NETWORK.assign(stage=NETWORK["flow"] / 9), "value=", 120, {"value": "flow"}),
    case(
        sites,
        STATIONS.assign(stage=1.5),
        "site= and value=",
        120,
        {"site": "station", "value": "flow"},
    ),
    case(
        sites,
        STATIONS.pivot(index="year", columns="station", values="flow"),
        "table.reset_index().melt(['year'], ",
        120,
        lambda t: t.reset_index().melt(["year"], ["a", "b"], "site"),
    ),
    case(
        sites,
        NETWORK.assign_coords(area=("station", [1.5, 2.5])),
        "Leave it out",
        120,
        FLOW,
        formula="flow ~ area",
    ),
]


def unsampled(data, formula, **options):
    """A fit whose every draw of every parameter is 0.2."""
    model = pe.Model(data, formula, **options)
    idata = made_up(**{v.name: np.full(40, 0.2) for v in model.pymc.unobserved_RVs})
    return pe.Fit(Origin.of_model(model._model, idata, 0), idata)


def levels(arguments, method="return_level_table", **options):
    """How many rows a method gives."""
    return len(getattr(unsampled(*arguments[:2], **arguments[2]), method)([100], **options))


SEASONAL = MONTHLY.to_frame().assign(year=MONTHLY.index.year, wet=MONTHLY.index.month % 2 * 1.0)
BY_MONTH = [SEASONAL, "flow ~ wet", {"blocks_per_year": 12}]
CURVES = [IDF, "value ~ duration(duration)", {"multiplicative": True}]
BY_STATION = [STATIONS, "log(flow) ~ station + year", {"cluster": "year"}]
BY_PART = [peaks(DAILY, 150), "~ 1", {"family": "gpd", "rate": "~ season"}]
MONSOON = {"newdata": {"season": "monsoon"}, "over": "season"}
UNEQUAL = pd.concat([TABLE.assign(site="a"), TABLE.assign(site="b", flow=1.2 * TABLE["flow"])])
BY_WETNESS = GPD | {"scale": "~ wet"}
LEVELS = [
    case(
        levels,
        [SEASONAL.assign(nao=RNG.normal(size=240)), "flow ~ nao", BY_MONTH[2]],
        'leave that out of newdata and pass over="nao"',
        1,
        {"newdata": None, "over": "nao"},
        newdata={"nao": 1},
    ),
    case(levels, BY_MONTH, 'over="wet"', 1),
    case(
        levels,
        BY_MONTH,
        "leave wet out of newdata",
        1,
        {"newdata": None},
        newdata={"wet": np.linspace(0, 1, 24)},
        over="wet",
    ),
    case(
        levels,
        (IDF, "value ~ 1", {"cluster": "year"}),
        "multiplicative=True",
        3,
        lambda _: CURVES,
        method="idf_table",
        durations=[1, 6, 24],
    ),
    case(levels, CURVES, "Leave out at=", 3, {"at": None}, method="idf_table", at=LATER),
    case(
        levels,
        (IDF, "value ~ duration(duration) + year", CURVES[2]),
        "at={'year': ...}",
        3,
        {"at": LATER},
        method="idf_table",
    ),
    case(
        levels,
        BY_STATION,
        "use by=['station', 'year']",
        120,
        {"by": ["station", "year"]},
        by="station",
    ),
    case(levels, BY_STATION, "Hold that at one value", 2, {"newdata": LATER}, by="station"),
    case(levels, BY_PART, "Use fitted values", 1, {"newdata": {"season": "JJA"}}, **MONSOON),
    case(levels, BY_PART, "leave what over= names out", 1, {"newdata": None}, **MONSOON),
    case(
        levels,
        [EVENTS.to_frame().assign(wet=EVENTS.index.month % 2 * 1.0), "flow ~ 1", BY_WETNESS],
        "at its fitted values",
        1,
        {"newdata": {"wet": 1.0}},
        newdata={"wet": 0.5},
        over="wet",
    ),
    case(
        levels,
        [SEASONAL[["flow"]].assign(k=np.arange(240.0) % 12).reset_index(drop=True), "flow ~ k", {}],
        "fit with blocks_per_year=12",
        1,
        lambda given: [*given[:2], {"blocks_per_year": 12}],
        over="k",
    ),
    case(
        levels,
        [peaks(UNEQUAL, pe.Quantile(0.98), site="site"), "~ 1", {"family": "gpd", "rate": "~ 1"}],
        "Give it in newdata",
        1,
        {"newdata": {"site": "new", "threshold": 160}},
        newdata={"site": "new"},
    ),
]
# These only count what the user has asked for.
ACKNOWLEDGEMENTS = r"Dropped \d+ of|Merged \d+ row|enter the fit as censored|\d+ low outliers?"


def attempt(call, data, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, error = call(data, **options), []
        except (ValueError, TypeError) as refusal:
            result, error = None, [str(refusal)]
    said = [str(w.message) for w in caught if not re.search(ACKNOWLEDGEMENTS, str(w.message))]
    return result, [*error, *said]


@pytest.mark.parametrize(
    "case", [*READING, *EXTRACTION, *FITTING, *SITES, *LEVELS], ids=lambda case: case.cure
)
def test_the_cure_works(case):
    said = attempt(case.call, case.data, case.given)[1]
    assert any(case.cure in message for message in said), said
    how = eval(f"dict({case.cure})") if case.how is None else case.how
    cured = how(case.data) if callable(how) else (case.data, how)
    data, options = cured if isinstance(cured, tuple) else (cured, {})
    result, said = attempt(case.call, data, case.given | options)
    assert not said and outcome(result) == pytest.approx(case.right)


@pytest.mark.filterwarnings("ignore::pymc_extremes.DataWarning")
def test_the_cures_for_agency_files():
    with pytest.raises(ValueError, match="omit select="):
        pe.read_table(PT, select={"site": 1})
    listed, floods = pe.read_table(PT), pe.read_table(RDB)
    with pytest.raises(ValueError, match='family="gpd"'):
        pe.Model(listed)
    with pytest.raises(ValueError, match="threshold= and years_observed="):
        pe.Model(listed[1:], family="gpd")
    assert outcome(pe.Model(listed, family="gpd")) == 11
    assert outcome(pe.Model(listed[1:], family="gpd", threshold=20, years_observed=8)) == 10
    with pytest.raises(ValueError, match=r"pe\.fit as they are"):
        maxima(floods)
    longer = pd.concat([floods, FLOODS[40:].set_axis(["water_year", "peak"], axis=1) * [1, 100]])
    longer = longer.assign(historic=longer["historic"].eq(True), time=None)
    with pytest.warns(pe.DataWarning, match=r"historical=pe\.Historical\(threshold, years="):
        before = outcome(pe.Model(longer, "peak ~ 1"))
    history = pe.Historical(50_000, years=(1880, 1949))
    assert outcome(pe.Model(longer, "peak ~ 1", historical=history)) == before + 70


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command on some text. It ends with status 130 where it would start to sample."""

    def stop(*_, **__):
        raise KeyboardInterrupt

    def run(text, flags):
        (tmp_path / "a.csv").write_text(text)
        status = main(["fit", str(tmp_path / "a.csv"), *shlex.split(flags)])
        return status, "".join(capsys.readouterr())

    monkeypatch.setattr(pe.Model, "fit", stop)
    return run


@pytest.mark.parametrize(
    ("text", "flags", "cure"),
    [
        (with_flows(-999).to_csv(index=False), "", "--missing -999"),
        (with_flows(np.nan).to_csv(index=False, na_rep="no flow"), "", "--missing 'no flow'"),
        (with_flows(np.nan).to_csv(index=False, na_rep="9.5M"), "", "--flags M=missing"),
        (
            STATIONS.replace("a", "Mill Race").to_csv(index=False),
            "",
            "--select 'station=Mill Race'",
        ),
        (MONTHLY.to_csv(), "", "--blocks-per-year 12"),
        (DAILY.to_csv(), "", "--block year"),
        (DAILY.to_csv(index=False), "", "--block year"),
        (DAILY.to_csv(index=False), "--block year", "--per-year 365"),
        (MONTHLY.to_csv(date_format="%d/%m/%Y"), "--block year", "--dayfirst True"),
        (
            FLOODS.assign(date=20_000 + 366 * FLOODS.index).to_csv(index=False),
            "",
            '--date-format "excel"',
        ),
        (with_flows(0, 9).to_csv(index=False), "", "--low-outliers mgbt"),
        (FLOODS.to_csv(index=False), "--regional-skew 0 0.1", "--family lp3"),
        (with_flows(np.nan).to_csv(index=False, na_rep="dry"), "", "--flags dry=zero"),
        (
            FLOODS.assign(date=STAMPS[0] + 31_557_600 * FLOODS.index).to_csv(index=False),
            "",
            '--date-format "unix"',
        ),
    ],
    ids=lambda value: value if value.startswith("--") else "",
)
def test_the_command_s_advice_can_be_pasted(text, flags, cure, command):
    assert cure in command(text, flags)[1]
    status, said = command(text, f"{flags} {cure}")
    # Undated rows then need their count, which is the next case.
    assert cure not in said and (status == 130 or "--per-year" in said)


@pytest.mark.parametrize(
    ("table", "flags", "cure", "cured"),
    [
        (
            FLOODS.rename(columns={"year": "n"}),
            "--column flow --trend",
            "--time",
            "--column flow --trend --time n",
        ),
        (
            TABLE,
            "--threshold 190 --periods 1.1",
            "longer --periods",
            "--threshold 190 --periods 50",
        ),
        (
            TABLE,
            "--threshold 190 --periods 1.1",
            "milder --threshold",
            "--threshold 150 --periods 1.1",
        ),
        (FLOODS, "--family lp3 --logarithm log", "Leave out --logarithm", "--family lp3"),
        (
            FLOODS,
            "--historical 200 1901 1950 250",
            "YEAR=FLOW",
            "--historical 200 1901 1950 1920=250",
        ),
        (
            FLOODS,
            "--historical 200 1901 1950 1920=210-250",
            "YEAR=LOWER:UPPER",
            "--historical 200 1901 1950 1920=210:250",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_command_s_advice_in_words(table, flags, cure, cured, command):
    text = table.to_csv(index=False)
    status, said = command(text, flags)
    assert status == 2 and cure in said
    assert command(text, cured)[0] == 130


def test_the_cures_that_filter_or_reopen_a_file(tmp_path):
    with pytest.warns(pe.DataWarning, match=r"table\[~table\['flag'\]") as said:
        table = read(SHEET, flags={"M": "missing"})
    assert outcome(eval(str(said[0].message).split("take ")[1][:-1], {"table": table})) == Q
    xr.DataArray([Q, Q], dims=("cell", "n"), name="q").to_netcdf(
        path := tmp_path / "a.nc", engine="scipy"
    )
    with pytest.raises(ValueError, match="Open it with xarray and pass a DataArray"):
        pe.read_table(path)
    assert outcome(maxima(xr.load_dataarray(path)[0], per_year=2)) == Q[1::2]


def test_the_cures_for_mixed_units_and_for_heights_of_another_day():
    head, *_ = API.read_text().splitlines()

    def file(*rows):
        line = "0,0,p,s,USGS-01234567,{},{},{},{}-03-0{},{},{},3,{},,,,2026-01-05T10:00:00+00:00"
        cells = ((*what, year, day, year, year, day) for *what, year, day in rows)
        return "\n".join([head, *(line.format(*own) for own in cells)])

    mixed = file(("00060", "ft^3/s", 800, 1990, 1), ("00060", "m^3/s", 30, 1991, 1))
    with pytest.raises(ValueError, match="unit_of_measure with select="):
        read(mixed)
    assert read(mixed, select={"unit_of_measure": "m^3/s"})["peak"].tolist() == [30]
    apart = file(("00060", "ft^3/s", 800, 1990, 1), ("00065", "ft", 12.5, 1990, 2))
    with pytest.warns(pe.DataWarning, match="parameter_code 00065 with select="):
        read(apart)
    assert outcome(read(apart, select={"parameter_code": "00065"})) == [12.5]


def test_the_cure_for_a_listed_year_without_a_value():
    table, period = FLOODS.assign(flow=FLOODS["flow"].mask(FLOODS["year"] < 1953)), (1900, 1952)
    with pytest.warns(pe.DataWarning, match="list any that did in floods="):
        pe.Model(table, historical=pe.Historical(200, years=period))
    history = pe.Historical(200, years=period, floods={1951: 250, 1952: 230})
    assert outcome(pe.Model(table, historical=history)) == 58 + 53


def test_the_cure_when_no_site_has_enough_peaks():
    options = {"family": "gpd", "periods": 10, "progressbar": False, "random_seed": 1}
    with pytest.raises(ValueError, match="milder threshold"):
        pe.fit_sites(peaks(LONG, np.sort(DAILY)[-2], site="site"), "time", **options)
    assert (pe.fit_sites(AT_SITES, "time", **options)["status"] == "ok").all()
