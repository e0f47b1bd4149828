"""A grid of text cells, and what a single cell or row looks like."""

import csv
import html
import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from pymc_extremes.records.time.dates import looks_like_date

BLANKS = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "missing", "<na>"}
BLANKS |= {"-", "--", "---", "–", "—", ".", "?", "lücke"}
# Fortran programs print stars for no value, and also for one that is too wide for its column.
STARS = {"*" * count for count in range(2, 13)}
SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"}
UNIT = (
    r"(?:mm|cm|m|km|in|inch|inches|ft|feet|met(?:er|re)s?|k?cfs|cms|cumecs?|(?:m|ft)\^?[3³]|l|kg"
    r"|°[cf]|deg ?[cf]|hpa|kpa|pa|mb|kt|kn|knots|mph|%)(?:/(?:s|h|hr|d|day))?"
)
JOINED, SPACED = "\ue000", "\ue001"  # of private use; they tie a flag to its number
_NUMBER = re.compile(
    rf"[+-]?[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?(?: ?{UNIT}|[{JOINED}{SPACED}].+)?|\d\d?:\d\d(?::\d\d)?"
)
# In names and notes a unit may be spelled out, and be a multiple such as "0.1 mm".
STATED_UNIT = (
    r"(?:(?:milli|centi|kilo)?met(?:er|re)s?(?: per second)?"
    r"|cubic (?:feet|met(?:er|re)s) per second"
    r"|(?:degrees?|graden|grad|deg)[ -]?(?:celsius|fahrenheit|[cf])|hours?|[wj]/c?m\^?[2²]"
    rf"|m[3³] ?s-1|{UNIT})"
)
SCALE = (
    r"0[.,]0{0,3}1|1/10{1,4}|10{2,6}|zehntel"
    r"|(?:tenths?|hundredths?|thousandths?|hundreds|thousands)(?: of)?(?: an?)?"
)
_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}|units?|-|[ymdh:/. -]{{4,}}", re.IGNORECASE)
# These could as well be names, so they count only in a row of many.
_WEAK_UNIT_CELL = re.compile(rf"yr|mo|dy|hr|mn|sec|s|degt?|nmi|{STATED_UNIT}", re.IGNORECASE)
SPACES = r"\s+"


class Grid(NamedTuple):
    """A file's cells as text, indexed by line number."""

    cells: pd.DataFrame
    sep: str  # SPACES for runs of spaces and tabs; empty for a workbook
    skipped: list[str]  # the lines at the top that the user passes over
    comments: dict[int, str]  # by line number


def split_line(line: str, sep: str) -> list[str]:
    """Return the cells of one line."""
    if sep == SPACES:
        return re.findall(r'"[^"]*"|\S+', line)
    fields = next(csv.reader([line[:100_000]], delimiter=sep, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def plain(cell: str) -> str:
    """Return a cell in lower case, with typographic digits, signs and spaces made ordinary."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.lower()


def as_text(line: str) -> str:
    """Return a note without HTML's entities, and with one spelling of the degree sign."""
    return re.sub("Â°|º|˚", "°", html.unescape(line)).replace("℃", "°C").replace("\xa0", " ")


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in BLANKS or cell.lower() in SHEET_ERRORS or cell in STARS


def is_datum(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time of day."""
    return _NUMBER.fullmatch(plain(cell)) is not None or looks_like_date(cell)


def is_units(row: list[str]) -> bool:
    """Whether a row gives the units of the columns."""
    cells = [cell for cell in row if cell]
    # USGS files follow the names with widths and types, such as 10d.
    if sum(re.fullmatch(r"\d+[sdn]", cell) is not None for cell in cells) > len(cells) / 2:
        return True
    # Campbell's loggers give these as the units of the time stamp and the record number.
    if cells[:2] == ["TS", "RN"]:
        return True
    others = [cell for cell in cells if not _UNIT_CELL.fullmatch(cell)]
    return not others or (len(cells) > 3 and all(map(_WEAK_UNIT_CELL.fullmatch, others)))
