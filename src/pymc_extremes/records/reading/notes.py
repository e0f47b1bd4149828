"""What the text around a table says about its columns: units, scales and codes."""

import re
from collections.abc import Hashable, Iterable

import pandas as pd

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import names
from pymc_extremes.records.columns import measured_columns
from pymc_extremes.records.months import day_columns, month_columns
from pymc_extremes.records.reading.cells import SCALE, STATED_UNIT
from pymc_extremes.records.wording import counted, listed

_FACTORS = {
    **{"tenth": 0.1, "zehntel": 0.1, "hundredth": 0.01, "thousandth": 0.001},
    **{"hundreds": 100.0, "thousands": 1000.0},
}
_AMOUNT = rf"(?:(?P<scale>{SCALE}) ?)?(?P<unit>{STATED_UNIT})(?![\w/^])"
_IN_PROSE = re.compile(rf"(?:\bin |\bunits of |[(\[] ?(?!in \w)){_AMOUNT}", re.IGNORECASE)
_AFTER_KEY = re.compile(
    r"(?:^|[#,;\t])\W*(?:units?|einheit|eenheid|enhet|unité|unidad)(?: of measure\w*)?"
    rf"[\s\"]*[:=,;\t ][\s:=,;\"]*{_AMOUNT}",
    re.IGNORECASE,
)
_QUANTITY = re.compile(
    r"rain|precip|discharge|flow|flood|level|stage|wind|gust|temperature|snow|wave|values|maxima",
    re.IGNORECASE,
)
_RESCALED = re.compile(
    r"\b(tenths|hundredths|zehntel)\b|\b(divided?|multipl\w+) by (10+|0[.,]0*1)\b"
    r"|\bscal(e|ing)[ _]factor\W+(?!1(\.0*)?(\s|$))\d|\bin 0[.,]0*1 ?[^\d\s.,;)]",
    re.IGNORECASE,
)
# A small whole number after "missing" is as likely to be a count of the gaps.
_CODE = r"-\d+(?:\.\d+)?|99+\.[09]+|999+|\*{2,}"
_MISSING = [
    re.compile(r"^\W*missing(?:[ _]values?)?(?:[ _]code)? *= *(99)\s*$", re.IGNORECASE),
    re.compile(
        r"\b(?:missing|no[ _]?data|fehlwert)(?:[ _](?:values?|data|codes?|is|are|as|by|with"
        r"|indicated|marked|coded|denoted|represented|shown|given))*"
        rf"[\s:=,;\"']+({_CODE})(?![\d%]|\.\d| ?[^\W\d]|\s%)",
        re.IGNORECASE,
    ),
    re.compile(rf"(?<![\w.])({_CODE}) ?(?:=|is|means|indicates|for) ?'?missing", re.IGNORECASE),
    re.compile(rf"\b(?:value|code) for missing\b[^:\d]*: *({_CODE})\s*$", re.IGNORECASE),
    re.compile(rf"\bRINVAL({_CODE})(?![\d.])"),  # ZRXP
]


def _legend(notes: Iterable[str], name: Hashable) -> list[str]:
    """Return the lines that explain one column, such as "24-28 RR : rain in 0.1 mm"."""
    opening = re.compile(rf"[\s#\"]*(?:\d+(?: ?- ?\d+)?\W? +)?{re.escape(str(name))}\s*[:=]")
    return [line for line in notes if opening.match(line)]


def stated_codes(notes: list[str], columns: Iterable[str]) -> dict[str, list[str]]:
    """Return the codes that the notes say mean "no value", for each measured column."""
    legends = {name: _legend(notes, name) for name in columns}
    general = [line for line in notes if not any(line in lines for lines in legends.values())]

    def codes(lines: list[str]) -> list[str]:
        return [code for line in lines for pattern in _MISSING for code in pattern.findall(line)]

    shared = codes(general)
    return {
        name: shared + codes(lines)
        for name, lines in legends.items()
        if not (names.is_time(name) or names.is_label(name))
    }


def _factor(scale: str) -> float:
    for word, factor in _FACTORS.items():
        if scale.lower().startswith(word):
            return factor
    return 1 / int(scale[2:]) if "/" in scale else float(scale.replace(",", "."))


def _unit(match: re.Match[str]) -> str:
    unit = match["unit"].replace("³", "3")
    unit = re.sub(r"(?i)(degrees?|graden|grad|deg)[ -]?(c|celsius)$", "°C", unit)
    return f"{_factor(match['scale']):g} {unit}" if match["scale"] else unit


def _agreed(matches: Iterable[re.Match[str]]) -> str | None:
    """Return the unit that the statements agree on. A scaled one outranks the plain ones."""
    matches = list(matches)
    found = {_unit(match) for match in [m for m in matches if m["scale"]] or matches}
    return found.pop() if len(found) == 1 else None


def _unit_of_the_table(table: pd.DataFrame, notes: list[str]) -> str | None:
    """Return a unit that is stated for the values as a whole."""
    for name, column in table.items():
        if (names.is_key(name) or names.is_label(name)) and column.nunique() == 1:
            value = str(column.dropna().iloc[0]).removesuffix(".0")
            if names.is_unit(name):
                return value
            # "Discharge (m3/s) (PARAM = 1)" holds once the rows are those of one quantity.
            key = rf"\(?{re.escape(str(name))} ?= ?{re.escape(value)}\b"
            tied = re.compile(rf"[(\[]{_AMOUNT}[)\]] ?{key}", re.IGNORECASE)
            if unit := _agreed(m for line in notes for m in tied.finditer(line)):
                return unit
    if unit := _agreed(m for line in notes for m in _AFTER_KEY.finditer(line)):
        return unit
    # "Height above sea level (m): 120" gives the unit of a detail, and not of the rows.
    return _agreed(
        match
        for line in notes
        for match in _IN_PROSE.finditer(line)
        if _QUANTITY.search(line[: match.start()])
        and not re.match(r"[)\]]?\s*[:=,;\t]\W*\d", line[match.end() :])
    )


def stated_units(table: pd.DataFrame, notes: list[str]) -> dict[str, str]:
    """Return the units that the notes give to columns."""
    measured = measured_columns(table)
    legends = {str(name): _legend(notes, name) for name in table}
    units = {}
    for name, lines in legends.items():
        if unit := _agreed(match for line in lines for match in _IN_PROSE.finditer(line)):
            units[name] = unit
    general = [line for line in notes if not any(line in lines for lines in legends.values())]
    alike = len(measured) == 1 or month_columns(table) or day_columns(table)
    if alike and (unit := _unit_of_the_table(table, general)):
        # A wide table may repeat its years at the right.
        years = [column for name, column in table.items() if names.is_year(name)]
        values = [name for name in measured if not any(map(table[name].equals, years))]
        units = dict.fromkeys(map(str, values), unit) | units
    return units


def warn_of_scales(units: dict[str, str], notes: list[str]) -> None:
    """Say which columns count tenths or the like, since their numbers stay as written."""
    scaled: dict[str, list[str]] = {}
    for name, unit in units.items():
        if re.match(r"0\.0*1 ", unit):
            scaled.setdefault(unit, []).append(name)
    sentences = []
    for unit, columns in scaled.items():
        factor, base = unit.split(" ", 1)
        kind = {"0.1": " (tenths)", "0.01": " (hundredths)"}.get(factor, "")
        sentences.append(
            f"The file gives {listed(map(repr, columns), 4)} in units of {unit}{kind}: divide by "
            f"{1 / float(factor):g} for {base}."
        )
    if not scaled:
        lines = [line.strip("#/ \t") for line in notes if _RESCALED.search(line)]
        sentences = [f"The file says {line[:120]!r}, so check the unit." for line in lines[:2]]
    if sentences:
        warn(
            f"{' '.join(sentences)} The numbers were left as they are, and levels will be in the "
            "same unit.",
            DataWarning,
        )


def warn_of_special_values(table: pd.DataFrame, notes: list[str]) -> None:
    """Count the cells that the notes explain as "suspect", or as a trace such as -1."""
    for name, column in table.items():
        legend = " ".join(_legend(notes, name))
        for code in re.findall(r"(\d+) ?= ?'?suspect", legend):
            if count := int((column == int(code)).sum()):
                warn(
                    f"Column {name!r} marks {counted(count, 'row')} as suspect (code {code}). "
                    "They were kept; select by that column to leave them out.",
                    DataWarning,
                )
        trace = re.search(r"\((-\d+) for (<[^)]+)\)", legend)
        if trace and (count := int((column == int(trace[1])).sum())):
            warn(
                f"Column {name!r} has {trace[1]} for {trace[2]} in {counted(count, 'row')}. They "
                "were kept; set them to 0 before you take totals or minima.",
                DataWarning,
            )
