"""No result depends on a dtype, a container or the order of the rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_extremes as pe
from pymc_extremes.model.design import Design
from pymc_extremes.model.formula import parse, split
from pymc_extremes.model.newdata import like_fitted
from pymc_extremes.records.dtypes import widened

RECORD = pd.DataFrame(
    {
        "year": np.arange(1961, 2021),
        "zone": np.tile(["a", "b", "c"], 20),
        "y": np.random.default_rng(0).gumbel(100, 10, 60).round(1),
    }
)
DTYPES = {
    "year": ["int16", "uint16", "int32", "Int32", "float32", "object", "int16[pyarrow]"],
    "zone": ["object", "string", "category", pd.ArrowDtype(pa.string())],
    "y": ["float32", "Float32", "Float64", "object", "float32[pyarrow]", "double[pyarrow]"],
}
CONTAINERS = [
    pd.DataFrame,
    pl.from_pandas,
    lambda table: pl.from_pandas(table).lazy(),
    pa.Table.from_pandas,
    lambda table: dict(table.items()),
    lambda table: table.set_index("year"),
]


def design(right, frame):
    return Design(parse(split(f"~ {right}")[1]).fixed, frame)


def test_one_record_in_any_form_gives_one_fit():
    """The same priors and the same maximum; in another order, a seed gives other draws."""
    expected, rng = pe.Model(RECORD, "y ~ I(year**3) + zone"), np.random.default_rng(1)
    new = {"year": [2020], "zone": ["c"]}
    level = expected.mle().return_level(100, new)
    choices = {name: rng.permutation(np.array(kinds, object)) for name, kinds in DTYPES.items()}
    for n in range(7):
        table = RECORD.astype({name: kinds[n % len(kinds)] for name, kinds in choices.items()})
        table = table.sample(frac=1, random_state=n).reset_index(drop=True)
        model = pe.Model(CONTAINERS[n % len(CONTAINERS)](table), "y ~ I(year**3) + zone")
        assert repr(model) == repr(expected)
        assert_allclose(model.mle().return_level(100, new), level, rtol=1e-4)


def test_a_seed_gives_the_same_draws_for_any_dtype():
    narrow = pl.from_pandas(RECORD.astype({"year": "int16", "y": "float32"}))
    fits = [pe.fit(data, "y ~ year", random_seed=1, progressbar=False) for data in (RECORD, narrow)]
    assert_array_equal(*(fit.return_level_table(100, {"year": 2020}) for fit in fits))


def test_extraction_takes_any_container():
    days = pd.date_range("2000", "2004-12-31")
    table = pd.DataFrame({"date": days, "q": np.random.default_rng(0).gamma(2, 9, 1827).round(1)})
    expected = table.groupby(days.year)["q"].max()
    arrow = table.astype({"date": "date32[pyarrow]", "q": "float32[pyarrow]"})
    for data in (arrow, arrow.set_index("date")["q"], pl.from_pandas(arrow), pa.table(arrow)):
        assert_array_equal(pe.block_maxima(data).table["value"], expected)


def test_single_precision_gives_back_what_was_written():
    rng = np.random.default_rng(0)
    written = rng.integers(-999_999, 999_999, 5000) / 10.0 ** rng.integers(0, 12, 5000)
    assert_array_equal(widened(written.astype(np.float32)), written)
    any_value = np.float32([*rng.normal(size=5000), 0, np.nan, np.inf, 1e-44, 3e38])
    assert_array_equal(widened(any_value).astype(np.float32), any_value)


def test_powers_of_integers_do_not_overflow():
    built = design("I(year**7)", RECORD.astype({"year": "int32"}))
    assert_allclose(built.matrix[:, 0], [float(year**7) for year in range(1961, 2021)])
    assert_allclose(built.centred(pd.DataFrame({"year": [2100]})) + built.centres, float(2100**7))


@pytest.mark.parametrize("right", ["t + I(t^2)", "{t ^ 2}", "t^2", "t + t**2", "log(t)^2"])
def test_a_false_power_is_refused(right):
    with pytest.raises(ValueError, match=r"\*\*"):
        pe.Model(RECORD.assign(t=RECORD["year"] - 1960), f"y ~ {right}")


def test_a_caret_that_means_what_it_says_is_kept():
    frame = RECORD.rename(columns={"y": "m^3"})
    assert len(design("(year + `m^3`)^2", frame).names) == 3
    assert design("I((year > 1970) ^ (year > 1980))", frame).matrix.sum() == 10


def test_new_categories_are_matched_to_the_fitted_ones():
    numbers = pd.DataFrame({"zone": np.tile([1, 2, 3], 5)})
    for right, frame in (("zone", numbers.astype("category")), ("C(zone)", numbers)):
        built = design(right, frame)
        for new in ([3, 1], [3.0, 1.0], pd.Categorical([3, 1], [3, 9, 1])):
            rows = like_fitted(pd.DataFrame({"zone": new}), frame)
            assert_allclose(built.centred(rows) + built.centres, [[0, 1], [0, 0]], atol=1e-12)
    with pytest.raises(ValueError, match="zone is 1, and was fitted with '1', '2', '3'"):
        design("zone", numbers.astype(str)).centred(numbers)
    built = design("zone", numbers)
    assert_allclose(
        built.centred(like_fitted(numbers.astype("category"), numbers)), built.centred()
    )


@pytest.mark.parametrize("contrast", ["treatment", "sum", "helmert", "diff", "poly"])
def test_every_contrast_spans_the_categories(contrast):
    built = design(f"C(zone, contr.{contrast})", RECORD)
    assert np.linalg.matrix_rank(built.centred(RECORD[:3])) == 2
    assert_allclose(built.centred(RECORD[2:3]), built.centred()[2:3])


def test_years_held_as_text_are_noticed():
    with pytest.warns(pe.DataWarning, match="year holds numbers as text.*pd.to_numeric"):
        design("year", RECORD.astype({"year": str}))
    design("C(year)", RECORD.astype({"year": str}))
