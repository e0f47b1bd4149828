"""Every row that is written in any style is read back, or the reader says that it was not."""

import csv
import gzip
import io
import re
import warnings
import zipfile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_extremes import DataWarning, read_table

LABELS = ["Mill", "#2 Weir", "#3, Lock", "#7", "//ford", "A;B", 'the "Cut"', "Zürich", "<b>x</b>"]
LABELS += ["Total Creek", "Max", "St. Mary's", "#A!", "two\n# lines", "No. 4", "a|b", "Year End"]
FLAGS = {"E": "keep", "M": "missing", "*": "keep"}


class Written(NamedTuple):
    content: bytes
    options: dict
    table: pd.DataFrame
    set_aside: int  # rows that were commented out


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def packed(rng, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("folder/data.txt", content)
    return pick(rng, [content, content, gzip.compress(content), file.getvalue()])


def write(seed):
    rng = np.random.default_rng(seed)
    count, sep = int(rng.integers(5, 30)), pick(rng, ",;\t|")
    labels = [pick(rng, LABELS) for _ in range(rng.integers(1, 4))]
    table = pd.DataFrame(
        {
            "station": sorted(pick(rng, labels) for _ in range(count)),
            "year": 1950 + np.arange(count),
            "flow": rng.uniform(10, 90, count).round(2),
        }
    )[
        pick(
            rng, [["station", "year", "flow"]] * 3 + [["year", "station", "flow"], ["year", "flow"]]
        )
    ]
    table.loc[rng.random(count) < 0.1, "flow"] = np.nan
    decimal, blank = pick(rng, ".,") if sep == ";" else ".", pick(rng, ["", "NA", "-", "n/a"])
    letters = (
        [pick(rng, ["", *FLAGS]) for _ in range(count)] if rng.random() < 0.3 else [""] * count
    )
    gap = pick(rng, ["", " "])
    flows = [
        blank if np.isnan(flow) else f"{flow:.2f}{gap}{letter}".replace(".", decimal).strip()
        for flow, letter in zip(table["flow"], letters, strict=True)
    ]
    cells = table.assign(flow=flows).astype(object).to_numpy().tolist()
    table["flow"] = table["flow"].mask(np.array(letters) == "M")
    quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])

    def line(row):
        csv.writer(text := io.StringIO(), delimiter=sep, quoting=quoting).writerow(row)
        return text.getvalue().removesuffix("\r\n")

    lines, options = list(map(line, cells)), {"flags": FLAGS} if any(letters) else {}
    off = [n for n in range(count) if rng.random() < 0.04 and "\n" not in lines[n]]
    for n in off:
        lines[n] = pick(rng, ["#", "# "]) + lines[n]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(len(lines) + 1), pick(rng, ["", "# gauge cleaned", "#", sep]))
    title = pick(rng, [[], ["Floods of the Avon", ""], ["# made in 2020", "#"]])
    text = pick(rng, ["\n", "\r\n"]).join([*title, line(table.columns), *lines, ""])
    content = packed(rng, text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16"])))
    return Written(content, options, table.drop(index=off), len(off))


def check(seed):
    written = write(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        table = read_table(io.BytesIO(written.content), **written.options)
    said = " ".join(str(warning.message) for warning in caught)
    # A lone "Max" or "Total Creek" at the end passes for a summary, and is quoted as one.
    summaries = re.findall(r"\(.(?:Max|Total Creek) (\d{4})", said)
    expected = written.table[~written.table["year"].astype(str).isin(summaries)]
    wanted = table["year"].isin(expected["year"])
    for name, column in expected.items():
        assert_array_equal(table.loc[wanted, name], column)
    # Before a name, the comment sign may as well be a part of it, and the row is then kept.
    kept = table[~wanted]
    assert kept.empty or kept["station"].str.startswith("#").all()
    lost = written.set_aside - len(kept)
    assert re.findall(r"Left out (\d+) lines? with numbers", said) == [str(lost)] * bool(lost)


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_every_line_is_data_or_heading_or_reported(first):
    for seed in range(first, first + 20):
        check(seed)
