"""The command line, against the same steps taken in Python."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from support import ROOT, VALIDATION

import pymc_extremes as pe
from pymc_extremes.cli import main

DATA = ROOT / "data"
PORT, RAIN = DATA / "portpirie.csv", DATA / "rain.csv"
COLUMNS = ["median", "mean", "lower", "upper", "predictive"]


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main(["fit", "--seed", "1", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("1990-10-01", "2020-10-20")
    flow = np.random.default_rng(1).gamma(2, 20, len(days)).round(1)
    daily = pd.DataFrame({"date": days, "flow": flow})
    daily.to_csv("daily.csv", index=False)
    daily[daily["date"].dt.day == 1].to_csv("monthly.csv", index=False)
    port = pd.read_csv(PORT)
    port.replace(4.03, -9999).to_csv("coded.csv", index=False)
    pd.concat([port, port[-3:]]).to_csv("repeated.csv", index=False)
    daily.sample(300, random_state=1).to_csv("peaks.csv", index=False)
    port.to_csv("levels.csv", index=False)
    return daily.set_index("date")["flow"]


def assert_prints(out, fit, newdata=None):
    lines = out.split("credible intervals:\n")[1].split("\n\n")[0].splitlines()[1:]
    printed = [line.split()[-5:] for line in lines]
    rounding = 0.5 * 10.0 ** -len(printed[0][0].partition(".")[2])
    table = fit.return_level_table([2, 10, 50, 100], newdata)
    assert_allclose(np.array(printed, dtype=float), table, rtol=0, atol=rounding)


def fit(*arguments, **options):
    return pe.fit(*arguments, **options, random_seed=1, progressbar=False)


def test_writes_the_table_the_plots_and_the_fit(run, tmp_path):
    arguments = PORT, "--periods", 10, 100, "--prob", 0.9, "--out", tmp_path / "a" / "b"
    status, out, err = run(*arguments)
    assert (status, err) == (0, "") and "65 rows" in out and "Replaced" not in out
    expected = fit(pd.read_csv(PORT)).return_level_table([10, 100], prob=0.9)
    assert_allclose(pd.read_csv(arguments[-1] / "levels.csv")[COLUMNS], expected)
    loaded = pe.load(arguments[-1] / "fit.nc")
    assert_allclose(loaded.return_level_table([10, 100], prob=0.9), expected)
    assert [path.read_bytes()[1:4] for path in arguments[-1].glob("*.png")] == [b"PNG"] * 2
    assert "Replaced the earlier levels.csv" in run(*arguments)[1]


def test_water_year_minima_with_a_trend(run, files):
    flags = "--block year --start-month 10 --minima --duration 7D --trend --at 1995 2020"
    flags += " --statistic mean"
    status, out, _ = run("daily.csv", *flags.split())
    assert status == 0 and "Note: Left out 1 block" in out and "--min-coverage 0.9" in out
    with pytest.warns(pe.DataWarning, match="Left out"):
        lows = pe.block_maxima(files, start_month=10, minima=True, duration="7D", statistic="mean")
    assert_prints(out, fit(lows, "~ year"), {"year": [1995, 2020]})


def test_a_total_of_flows_does_not_pass_as_a_flow(run, files):
    flags = "--block year --minima --duration 7D --units m3/s"
    out = run("daily.csv", *flags.split())[1]
    assert "Return levels of 7-day total of flow (m3/s × 1 day)" in out
    assert '--statistic "mean"' in out


def test_peaks(run):
    peaks = pe.peaks_over_threshold(pd.read_csv(RAIN), 30, run=2, per_year=365)
    out = run(RAIN, "--threshold", 30, "--run", 2, "--per-year", 365)[1]
    assert_prints(out, fit(peaks, family="gpd"))


def test_a_trend_moves_the_rate_of_peaks_over_a_quantile(run, files):
    flow = files + 2 * (files.index.year - 1990)
    flow.to_csv("rising.csv")
    flags = "--threshold 98% --trend --at 2005 2020"
    status, out, _ = run("rising.csv", *flags.split())
    assert status == 0 and f"--threshold 98% is {flow.quantile(0.98):.6g}." in out
    expected = fit(flow, family="gpd", threshold="98%", rate="~ year", scale="~ year")
    assert_prints(out, expected, {"year": [2005, 2020]})


def test_a_threshold_that_chooses_itself_and_short_periods(run):
    path = DATA / "nidd_thresh.csv"
    flags = "--threshold auto --years-observed 35 --periods 0.5 1 100"
    status, out, _ = run(path, *flags.split())
    chosen = pe.peaks_over_threshold(pd.read_csv(path), "auto", years_observed=35).threshold
    assert status == 0 and f"auto is {chosen:.6g}." in out
    assert "\n   0.5 " in out and "NaN" not in out


def test_r_largest_and_a_chosen_column(run):
    venice = pd.read_csv(DATA / "venice.csv")
    out = run(DATA / "venice.csv", "--r", 3, "--trend")[1]
    assert_prints(out, fit(venice, "~ year", family="rlargest", r=3), {"year": 1981})
    assert_prints(run(DATA / "venice.csv", "--column", "r1")[1], fit(venice["r1"]))


def test_bounds_in_the_file_enter_the_fit(run, tmp_path):
    table = pd.read_csv(PORT)
    low = table["sea_level_m"] < 3.7
    table["sea_level_m_upper"], table.loc[low, "sea_level_m"] = np.where(low, 3.7, np.nan), np.nan
    table.to_csv(tmp_path / "a.csv", index=False)
    out = run(tmp_path / "a.csv")[1]
    assert f"65 maxima, {low.sum()} of them censored" in out and "leaves out" not in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "No such file or directory: absent.csv"),
        (["absent.csv", "--periods", 1], "--periods must be finite and above 1"),
        (["absent.csv", "--out", "daily.csv/results"], "--out needs a folder"),
        (["levels.csv", "--out", "."], "would replace the input"),
        (["daily.csv"], "--block year or --threshold"),
        (["monthly.csv"], "--blocks-per-year 12"),
        (["repeated.csv"], "Years repeat"),
        (["peaks.csv"], "with --threshold and --years-observed"),
        (["coded.csv"], "--missing -9999"),
        (["daily.csv", "--threshold", 9000], "threshold 9000: the maximum is"),
        (["daily.csv", "--threshold", 200, "--periods", 2, 5], "short of the threshold"),
        (["daily.csv", "--threshold", 90, "--block", "year"], "not both"),
        ([RAIN], "numbered by day"),
        ([RAIN, "--threshold", 30], "--per-year 365"),
        ([DATA / "wavesurge.csv", "--column", "wave_m"], "2,894 rows"),
        ([DATA / "fox.csv"], "Choose one with --column."),
        ([DATA / "sask.csv", "--trend"], "--trend needs years"),
        ([PORT, "--run", 3], "--run has no effect without --threshold"),
        ([PORT, "--family", "gpd"], "needs --threshold"),
        ([PORT, "--family", "normal"], "invalid choice"),
    ],
)
def test_bad_input_is_one_line_before_sampling(run, files, monkeypatch, arguments, message):
    monkeypatch.setattr(pe.Model, "fit", lambda *_, **__: pytest.fail("it sampled"))
    status, _, err = run(*arguments)
    assert status == 2 and err.count("\n") == 1 and message in err


def test_a_flag_settles_an_ambiguous_file(run, files):
    status, out, _ = run("coded.csv", "--missing", -9999)
    assert status == 0 and "Note: Dropped" in out


def test_an_untrustworthy_fit_says_so_and_text_stays_text(run, tmp_path):
    pd.read_csv(PORT).set_axis(["year", "=A1~$_$"], axis=1).to_csv(tmp_path / "a.csv", index=False)
    status, out, err = run(tmp_path / "a.csv", "--draws", 20, "--units=@m", "--out", tmp_path)
    assert status == 3 and "not to be trusted" in err and "--draws 4000" in out
    assert "NOT TO BE TRUSTED" in (tmp_path / "report.txt").read_text(encoding="utf-8")
    row = pd.read_csv(tmp_path / "levels.csv").iloc[0]
    assert (row["variable"], row["units"], row["converged"]) == ("'=A1~$_$", "'@m", False)


@pytest.mark.skipif(not VALIDATION.is_dir(), reason="the validation records are absent")
def test_historic_usgs_peaks_are_not_ordinary_years(run):
    status, out, _ = run(VALIDATION / "agency" / "usgs_peaks_02483500.rdb")
    assert status == 0 and "leaves out 5 historic peaks" in out and "40 maxima" in out


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pymc_extremes", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--threshold" in done.stdout and imported.isdisjoint({"numpy", "pandas", "pymc"})


def test_a_flood_study_from_flags(run, tmp_path):
    peaks = pe.datasets.load("b17c_peaks").query("site == 'orestimba'").drop(columns="site")
    peaks.to_csv(tmp_path / "peaks.csv", index=False)
    flags = "--family lp3 --low-outliers mgbt --floor 0 --regional-skew -0.5 0.09 --aep 0.1 0.01"
    flags += " --historical 15000 1880 1931 1890=16000 1911=15000:20000 --level-prior 500 2e4 5e3"
    status, out, _ = run(tmp_path / "peaks.csv", *flags.split(), "--out", tmp_path / "out")
    history = pe.Historical(15_000, (1880, 1931), {1890: 16_000, 1911: (15_000, 20_000)})
    priors = {"skew": pm.Normal.dist(-0.5, 0.3), "level_500": pm.Normal.dist(2e4, 5e3)}
    options = {"low_outliers": "mgbt", "floor": 0, "historical": history, "priors": priors}
    table = pd.read_csv(tmp_path / "out" / "levels.csv", index_col="aep")
    assert_allclose(table[COLUMNS], fit(peaks, family="lp3", **options).aep_table([0.1, 0.01]))
    assert status == 0 and "30 censored below 782" in out and "skew Normal(-0.5, 0.3)" in out
    assert "Pass --low-outliers mgbt" in run(tmp_path / "peaks.csv")[1]


def test_a_logarithm_from_a_flag(run):
    assert_prints(run(PORT, "--logarithm", "log")[1], fit(pd.read_csv(PORT), "log(sea_level_m)~1"))
    for flags in (["--per-year", 365, "--threshold", 30], ["--per-year", 365, "--block", "year"]):
        assert "describe log(rain_mm)" in run(RAIN, "--logarithm", "log", *flags)[1]
    assert "Log-r-largest" in run(DATA / "venice.csv", "--logarithm", "log", "--r", 3)[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--regional-skew 0 0.1", "needs --family lp3"),
        ("--family lp3 --regional-skew 0 0", "above 0"),
        ("--historical 5 1800", "Cannot read --historical"),
        ("--aep 1", "1% is 0.01"),
        ("--aep --periods 10", "not allowed with"),
        ("--low-outliers some", "Give"),
    ],
)
def test_flood_flags_that_are_refused(run, flags, words):
    status, _, err = run(PORT, *flags.split())
    assert status == 2 and words in err


def test_several_families_are_averaged_even_before_the_file(run, tmp_path):
    flags = ["--regional-skew", "0.5", "0.3", "--draws", "500", "--family", "gev", "glo", "lp3"]
    status, out, _ = run("--out", tmp_path, *flags, DATA / "sask.csv")
    own = {"gev": {}, "glo": {}, "lp3": {"skew": pm.Normal.dist(0.5, 0.3**0.5)}}
    data, options = pe.datasets.load("sask"), {"draws": 500, "random_seed": 1}
    average = pe.average({k: pe.fit(data, family=k, priors=v, **options) for k, v in own.items()})
    expected = average.return_level_table([2, 10, 50, 100])
    assert status == 0 and "Check of glo" in out
    assert_allclose(pd.read_csv(tmp_path / "levels.csv")[COLUMNS], expected)
    assert pe.load(tmp_path / "fit.nc").weights.equals(average.weights)
    assert "cannot be averaged" in run(PORT, "--family", "gev", "gpd")[2]


def test_a_repeated_flag_overrides_aloud_and_help_is_named_once(run):
    flags = "--family gev --family glo --periods 10 --periods 37 --draws 500"
    status, out, said = run(PORT, *flags.split())
    assert status == 0 and "GLO" in out and "GEV" not in out
    assert "only the last --family" in said and "only the last --periods" in said
    table = out.split("credible intervals:\n")[1].split("\n\n")[0]
    assert [line.split()[0] for line in table.splitlines()] == ["period", "37"]
    assert run(PORT, "--family", "weibull")[2].count("--help") == 1


def test_peaks_of_one_season_and_a_period_short_of_their_threshold(run, files):
    status, out, _ = run("daily.csv", "--threshold", 150, "--season", "JJA", "--out", "out")
    summer = files[files.index.month.isin([6, 7, 8])]
    assert status == 0 and f"{(summer > 150).sum()} peaks beyond 150 in 30 years" in out
    assert (summer > 150).sum() < 30 / 2 and "short of the threshold" in out
    assert pd.read_csv("out/levels.csv")["median"].isna().tolist() == [True, False, False, False]
