from pathlib import Path

import pytest

from pymc_extremes import datasets

DATA = Path(__file__).parents[1] / "data"


def test_every_file_is_listed():
    assert set(datasets.available()["name"]) == {path.stem for path in DATA.glob("*.csv")}


@pytest.mark.parametrize("name", datasets.available()["name"])
def test_a_record_is_whole_and_credited(name):
    table = datasets.load(name)
    assert len(table) == len((DATA / f"{name}.csv").read_text().splitlines()) - 1
    assert set(table.attrs["units"]) <= set(table.columns)
    assert table.attrs["description"] and table.attrs["credit"]
    assert f"| `{name}` | {len(table):,} |" in (DATA / "README.md").read_text(encoding="utf-8")


def test_each_load_is_fresh():
    first = datasets.load("portpirie")
    first.loc[0, "sea_level_m"] = 0
    first.attrs["units"].clear()
    second = datasets.load("portpirie")
    assert second.loc[0, "sea_level_m"] == 4.03
    assert second.attrs["units"] == {"sea_level_m": "m"}


def test_dates_are_dates():
    assert datasets.load("innsbruck_3day")["date"].dtype.kind == "M"


def test_an_unknown_name_gets_the_choices():
    with pytest.raises(ValueError, match=r"Did you mean 'portpirie'.*venice2"):
        datasets.load("port_pirie")
