"""Bring the record of an earlier format up to the present one, a version at a time.

A field that a format adds needs no step if its default is right for every earlier fit.
"""

import re
from collections.abc import Callable
from itertools import takewhile
from typing import Any

Record = dict[str, Any]
_HISTORICAL_LABEL = re.compile(r"historical #?-?\d+")


def _historical_rows(observations: Record) -> list[bool] | None:
    """Formats 1 and 2 mark historical years only by a label that a user's own rows may have too.

    The true ones come last, after at least one gauged row, and are outside the series of years.
    """
    labels = observations["labels"]["values"]
    years = observations.get("year") or [float("nan")] * len(labels)
    marked = [
        bool(_HISTORICAL_LABEL.fullmatch(str(label))) and year != year
        for label, year in zip(labels, years, strict=True)
    ]
    count = len(list(takewhile(bool, reversed(marked))))
    if count in (0, len(labels)):
        return None
    return [False] * (len(labels) - count) + [True] * count


def _exposure(observations: Record, by_time: bool) -> Record:
    """Formats 1 and 2 know of the observed time only each year's length."""
    years, span = observations["years"], observations["span"]
    each = list(range(len(years)))
    cells = {"index": {"type": "plain", "values": each}, "columns": {}}
    cells = observations["frame"] if by_time else cells
    share = [time / sum(years) for time in years]
    time = {"frame": cells, "years": years, "span": each, "cell": each, "cells": cells}
    time |= {"cell_of_peak": span, "observed": sum(years), "share": share}
    return {"exposure": time, "rows": span if by_time else None}


def _to_format_3(record: Record) -> Record:
    """Gather the response's scale in one place, and say outright which rows are historical."""
    observations = dict(record["observations"])
    names = ("sign", "logarithm", "floor", "least_positive")
    observations["scale"] = {k: observations.pop(k) for k in names if k in observations}
    observations["historical"] = _historical_rows(observations)
    if observations.get("years") is not None:
        observations |= _exposure(observations, by_time=record["kind"] == "pp")
    return record | {"observations": observations}


# By the version that each step leads to.
_STEPS: dict[int, Callable[[Record], Record]] = {3: _to_format_3}


def migrated(record: Record, version: int) -> Record:
    """A record of format `version`, as the present format would have it."""
    for target, step in sorted(_STEPS.items()):
        if version < target:
            record = step(record)
    return record
