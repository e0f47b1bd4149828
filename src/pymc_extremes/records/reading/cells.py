"""What a single cell looks like."""

import re
import unicodedata

from pymc_extremes.records.dates import looks_like_date

BLANKS = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "missing", "<na>"}
BLANKS |= {"-", "--", "---", "–", "—", ".", "?"}
SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"}
UNIT = (
    r"(?:mm|cm|m|km|in|inch|inches|ft|feet|met(?:er|re)s?|k?cfs|cms|cumecs?|(?:m|ft)\^?[3³]|l|kg"
    r"|°[cf]|deg ?[cf]|hpa|kpa|pa|mb|kt|kn|knots|mph|%)(?:/(?:s|h|hr|d|day))?"
)
_NUMBER = re.compile(rf"[+-]?[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?(?: ?{UNIT})?|\d\d?:\d\d(?::\d\d)?")


def plain(cell: str) -> str:
    """Return a cell in lower case, with typographic digits, signs and spaces made ordinary."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.lower()


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in BLANKS or cell.lower() in SHEET_ERRORS


def is_datum(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time of day."""
    return _NUMBER.fullmatch(plain(cell)) is not None or looks_like_date(cell)
