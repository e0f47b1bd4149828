"""The flags that say how to read a file, up to the data that reach the model."""

from pathlib import Path

import pytest

import pymc_extremes as pe
from pymc_extremes.cli import main

OURS = Path(__file__).parents[1] / "data/records"
PEAKS = OURS / "nrfa.PT"


@pytest.fixture
def modelled(monkeypatch, capsys, tmp_path):
    """Run the command, and return the data and keywords for its model, or else its error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        seen = []

        def stop(data, *_, **options):
            seen.append((data, options))
            raise KeyboardInterrupt

        monkeypatch.setattr(pe, "Model", stop)
        status = main(["fit", *map(str, arguments)])
        return capsys.readouterr().err if status == 2 else seen[0]

    return run


def test_a_list_of_peaks_supplies_its_threshold_and_years(modelled):
    peaks, options = modelled(PEAKS)
    assert (options["family"], peaks.threshold, len(peaks.table)) == ("gpd", 20, 11)
    assert peaks.years_observed == pytest.approx((3653 - 396 - 365) / 365.25)
    higher, options = modelled(PEAKS, "--threshold", 25, "--family", "pp")
    assert (options["family"], len(higher.table)) == ("pp", 7)
    assert higher.years_observed == peaks.years_observed
    assert modelled(PEAKS, "--years-observed", 10)[0].years_observed == 10


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--threshold 15", "cannot be lower"), ("--block year", "neither"), ("--family gev", "gpd")],
)
def test_a_list_of_peaks_is_nothing_else(modelled, flags, said):
    assert said in modelled(PEAKS, *flags.split())


def test_a_long_file_needs_a_selection(modelled):
    years = {1: range(1970, 2020), 2: range(2008, 2020)}
    rows = [f"{param},{year},{year % 37 / param}" for param in years for year in years[param]]
    Path("both.csv").write_text("\n".join(["PARAM,Year,MAX", *rows]))
    assert "--select PARAM=1" in modelled("both.csv")
    table, _ = modelled("both.csv", "--select", "PARAM=2")
    assert (table["Year"].tolist(), table.attrs["value_column"]) == (list(years[2]), "MAX")
    assert "such as PARAM=1" in modelled("both.csv", "--select", "PARAM")
    assert "one value for each" in modelled("both.csv", "--select", "PARAM=1", "PARAM=2")


def test_skip_and_names(modelled):
    Path("a.txt").write_text("1 2\n3 4\n" + "".join(f"{1990 + n} {n % 7}.5\n" for n in range(20)))
    table, _ = modelled("a.txt", "--skip", 2, "--names", "year", "flow")
    assert table.set_index("year")["flow"].to_dict() == {1990 + n: n % 7 + 0.5 for n in range(20)}


def test_a_column_for_each_month(modelled):
    rows = [",".join(map(str, [year, *range(year, year + 12)])) for year in range(1990, 2000)]
    Path("a.csv").write_text(
        "\n".join(["year,jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec", *rows])
    )
    assert "--blocks-per-year 12" in modelled("a.csv")
    assert modelled("a.csv", "--block", "year")[0].table["value"].tolist() == [*range(2001, 2011)]
