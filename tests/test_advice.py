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
import pytest
import xarray as xr
from support import ROOT

import pymc_extremes as pe
from pymc_extremes.cli import main
from pymc_extremes.records import choose_series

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
    how: object = None  # keywords, or a function from the data to cured data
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


def outcome(result):
    """The numbers of a table or an extraction, or the size of anything else."""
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


@pytest.mark.parametrize("case", [*READING, *EXTRACTION, *FITTING], ids=lambda case: case.cure)
def test_the_cure_works(case):
    said = attempt(case.call, case.data, case.given)[1]
    assert any(case.cure in message for message in said), said
    how = eval(f"dict({case.cure})") if case.how is None else case.how
    data, options = (how(case.data), {}) if callable(how) else (case.data, how)
    result, said = attempt(case.call, data, case.given | options)
    assert not said and outcome(result) == pytest.approx(case.right)


@pytest.mark.filterwarnings("ignore::pymc_extremes.DataWarning")
def test_the_cures_for_agency_files():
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
    ],
    ids=lambda value: value if value.startswith("--") else "",
)
def test_the_command_s_advice_can_be_pasted(text, flags, cure, tmp_path, monkeypatch, capsys):
    def stop(*_, **__):
        raise KeyboardInterrupt

    def run(more=""):
        status = main(["fit", str(tmp_path / "a.csv"), *shlex.split(f"{flags} {more}")])
        return status, "".join(capsys.readouterr())

    monkeypatch.setattr(pe.Model, "fit", stop)
    (tmp_path / "a.csv").write_text(text)
    assert cure in run()[1]
    status, said = run(cure)
    # Undated rows then need their count, which is the next case.
    assert cure not in said and (status == 130 or "--per-year" in said)
