"""Any table in any supported layout reads back equal, and a damaged one ends in our own error."""

import io
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_extremes import DataWarning, read_table
from pymc_extremes.records import choose_series

SAMPLES = sorted((Path(__file__).parents[1] / "data/records").iterdir())
TITLES = [
    [],
    ["Readings at Mill Bridge"],
    ["Mill Bridge, River Avon (since 1950)", "", "Exported on 2024-01-31 by the county office"],
    ["# a comment", "# and another, with 2 numbers: 17"],
]
DETAILS = [
    [],
    [["Station:", "Mill Bridge"], ["Number:", "12345"], ["Values:"]],
    [["station", "name", "Mill"], ["station", "id", "12345"], ["data", "last", "2024-01-31"]],
]
FOOTNOTES = [
    [],
    ["Source: the harbour office"],
    ["", "Taken from the 1999 yearbook", "See page 12 for the method that was used"],
    ["# end"],
]
DATE_SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y"]


class Written(NamedTuple):
    content: bytes
    options: dict
    times: list
    values: dict


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def time_columns(rng, count):
    """The times, and the columns that spell them."""
    kind = pick(rng, ["years", "dates", "parts", "hours"])
    if kind == "years":
        years = rng.integers(1850, 1980) + np.arange(count)
        return list(years), {"year": list(map(str, years))}
    # The 13th of a month shows whether the day comes first.
    start = pd.Timestamp(rng.integers(1900, 2020), rng.integers(1, 13), 13)
    times = pd.date_range(start, periods=count, freq="5h" if kind == "hours" else "3D")
    spellings = {
        "dates": {"date": pick(rng, DATE_SPELLINGS)},
        "parts": {"year": "%Y", "month": "%m", "day": "%d"},
        "hours": {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H"},
    }[kind]
    return list(times), {name: list(times.strftime(code)) for name, code in spellings.items()}


def write(seed):
    """A random table in a random layout."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 40))
    sep = pick(rng, [",", ";", "\t", "|", " ", "mixed"])
    spaced = sep in (" ", "mixed")
    decimal = pick(rng, ".,") if sep in (";", "\t") else "."
    times, columns = time_columns(rng, count)
    timing, values = len(columns), {}
    blank = "NA" if spaced else pick(rng, ["", "NA", "NaN"])
    for name in ["flow", "stage", "rain"][: rng.integers(1, 4)]:
        digits = rng.integers(1, 3)
        numbers = rng.uniform(pick(rng, [-8, 0, 40]), 90, count).round(digits)
        numbers[1:-1][rng.random(count - 2) < 0.1] = np.nan
        values[name] = numbers
        columns[name] = [
            blank if np.isnan(x) else f"{x:.{digits}f}".replace(".", decimal) for x in numbers
        ]

    def line(cells):
        if sep == "mixed":
            return "".join(cell + pick(rng, [" ", "\t", "  "]) for cell in cells).rstrip()
        return ("   " if spaced else sep).join(cells)

    names, units = list(columns), ["-"] * timing + ["m"] * len(values)
    style = pick(rng, ["plain", "units", "hash", "hash and units", "none", "given"])
    heading = {
        "plain": [line(names)],
        "units": [line(names), line(units)],
        "hash": ["# " + line(names), *pick(rng, [[], [""]])],
        "hash and units": ["#" + line(names), "#" + line(units)],
    }.get(style, [])
    above = [*pick(rng, TITLES), *map(line, pick(rng, DETAILS))]
    options = {}
    if style == "given":
        options = {"names": names, **pick(rng, [{}, {"skip": len(above)}])}
    if style == "none":
        values = {f"column_{timing + n}": x for n, x in enumerate(values.values(), start=1)}
    rows = [line(cells) for cells in zip(*columns.values(), strict=True)]
    text = pick(rng, ["\n", "\r\n"]).join([*above, *heading, *rows, *pick(rng, FOOTNOTES), ""])
    return Written(text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16"])), options, times, values)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        return function(*arguments, **options)


def check_round_trip(seed):
    written = write(seed)
    table = quietly(read_table, io.BytesIO(written.content), **written.options)
    for name, expected in written.values.items():
        series = choose_series(table, name)
        assert_array_equal(series, expected)
        assert series.index.tolist() == written.times


def damaged(content, rng):
    scraps = [b'"', b"\n", b",", b"\t", b";", b" ", b"#", b"\0", b"\xff", b"-", b"9" * 25, b"[END]"]
    scraps += [b"e999", b"x", b":", b"00", "²".encode(), b"*****", b"/"]
    for _ in range(rng.integers(1, 4)):
        at, length = rng.integers(len(content) + 1), rng.geometric(0.15)
        lines = content.split(b"\n")
        line = rng.integers(len(lines))
        content = pick(
            rng,
            [
                content[:at],
                content[at:],
                content[:at] + content[at + length :],
                content[:at] + pick(rng, scraps) + content[at:],
                content[:at] + pick(rng, scraps) + content[at + 1 :],
                content[:at] + rng.bytes(length) + content[at:],
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join(lines[: line + 1] + lines[line:]),
            ],
        )
    return content


def check_damage(seed):
    rng = np.random.default_rng([seed, 1])
    content, options = write(seed)[:2] if seed % 2 else (pick(rng, SAMPLES).read_bytes(), {})
    try:
        table = quietly(read_table, io.BytesIO(damaged(content, rng)), **options)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if not ("pymc_extremes" in last.filename and last.line.startswith("raise ")):
            raise
    else:
        assert len(table) and table.columns.is_unique


@pytest.mark.parametrize("seed", range(80))
def test_a_table_reads_back_equal(seed):
    check_round_trip(seed)


@pytest.mark.parametrize("seed", range(140))
def test_a_damaged_file_is_read_or_refused_in_our_own_words(seed):
    check_damage(seed)
