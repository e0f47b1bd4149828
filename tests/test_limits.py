"""Requests that are refused for their size, and the sign of life during long work."""

import io
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import pymc_extremes as pe
from pymc_extremes import limits
from pymc_extremes.storage import netcdf


@pytest.mark.parametrize(("show", "said"), [(True, "Outer ...\n"), (False, "Inner ...\n")])
def test_slow_work_is_announced_once(show, said, monkeypatch, capsys):
    monkeypatch.setattr(limits, "_PATIENCE", 0.0)
    heard = ""
    with limits.working("Outer", show), limits.working("Inner", True):
        for _ in range(1000):
            if (heard := heard + capsys.readouterr().err).endswith("\n"):
                break
            time.sleep(0.01)
    assert heard + capsys.readouterr().err == said


def test_quick_work_and_errors_leave_no_trace(capsys):
    with pytest.raises(KeyError), limits.working("Quick", True):
        raise KeyError
    assert capsys.readouterr().err == "" and not limits._showing.locked()


@pytest.fixture(scope="module")
def rows():
    y, x = np.random.default_rng(0).gumbel(size=(2, 6000))
    number = np.arange(6000)
    return pd.DataFrame({"y": y, "x": x, "n": number, "id": [f"s{n}" for n in number]})


@pytest.mark.parametrize(
    "right",
    [
        *("id", "C(n)", "C(n + 1)", "I(id)", "C(n % 100):C(n // 100)", "poly(x, 10**9)"),
        *("bs(x, df=1000000)", "I(x * 9**9**9)", "I(x * I(9)**I(9)**I(9))", "I(x + (1 << 10**11))"),
        *("s(x * 9**9**9)", "(x + n)**99", "*".join(f"x{n}" for n in range(40))),
    ],
)
def test_a_formula_beyond_the_limits(rows, right):
    with pytest.raises(ValueError, match="limit"):
        pe.Model(rows, f"y ~ {right}")


@pytest.mark.parametrize("right", ["I(id * 10**9)", "I(x + [1] * 10**10)", "C('a' * 10**11)"])
def test_a_formula_repeats_no_text(rows, right):
    with pytest.raises(ValueError, match="multiplies text"):
        pe.Model(rows, f"y ~ {right}")


def test_a_saved_formula_is_held_to_the_limits(tmp_path):
    idata, record, arrays = netcdf.read(ROOT / "tests/data/format_2/idf.nc")
    record["spec"]["formulas"]["location"] += " + I(duration_min * 9**9**9)"
    netcdf.write(tmp_path / "a.nc", idata, record, arrays)
    with pytest.raises(ValueError, match="beyond 1e308"):
        pe.load(tmp_path / "a.nc")


def test_ordinary_arithmetic_and_categories_are_within_the_limits(rows):
    model = pe.Model(rows, "y ~ (C(x > 0) + I(x**2 / 10**3) + I((id == 's1') * 2**-1))**1")
    assert "6000 maxima" in repr(model)


@pytest.mark.parametrize("options", [{"draws": 10**9}, {"chains": 10**9}, {"tune": 10**9}])
def test_too_many_draws(rows, options):
    with pytest.raises(ValueError, match="limit is 20,000,000"):
        pe.fit(rows["y"][:50], **options)


def test_a_text_file_with_a_far_cell():
    text = "year,flow\n" + "1990,3.5\n" * 9000
    with pytest.raises(ValueError, match=r"Line 9002 has 16,384 cells.*Remove that line"):
        pe.read_table(io.StringIO(text + "," * 16_383 + "x"))
    assert len(pe.read_table(io.StringIO(text))) == 9000


def test_a_workbook_with_a_far_cell():
    book = openpyxl.Workbook()
    for row in [("year", "flow"), *((1990 + n, 3.5 + n) for n in range(20))]:
        book.active.append(row)
    book.active["XFD9000"] = "x"
    book.save(file := io.BytesIO())
    with pytest.raises(ValueError, match=r"row 9,000 and column 16,384.*Delete the stray"):
        pe.read_table(io.BytesIO(file.getvalue()))
    book.active["XFD9000"].value, book.active["XFD9000"].number_format = None, "0.0"
    book.save(file := io.BytesIO())
    assert len(pe.read_table(io.BytesIO(file.getvalue()))) == 20
