"""What the command prints, in terms of its own flags."""

import re
import shlex
import sys
from typing import Any

import pymc_extremes as pe
from pymc_extremes.cli.options import KEYWORDS, flag

_PHRASES = {
    r"Take its extremes first with pe\.block_maxima or pe\.peaks_over_threshold": (
        "Take its extremes with --block year or --threshold"
    ),
    r"Keep the rows of one, as read_table does with (select=\{.*?\}), or [^.]*": (
        r"Choose one, such as \1"
    ),
    r"use pe\.block_maxima first": "use --block",
    r"pe\.read_table\(path, (.*?)\)": r"\1",
    r"historical=pe\.Historical\((threshold, years=\(first, last\)|\.\.\.)\)": (
        "--historical THRESHOLD FIRST LAST"
    ),
    r'Use family="pp", with "year" in the formula, or pass rate="~ year"': "Pass --trend",
    # In Python rate= is a formula, and no number as --rate is.
    r'(?:pass|fit with) rate="(~[^"]+)"': r'work in Python and give the rate the formula "\1"',
    r'Add ("[^"]+") to rate=': r"Work in Python and add \1 to the formula of the rate",
    r'add "year" to the formula|pass scale="~ year"': "pass --trend",
    r'(add "[^"]+" to the formula|pass scale="[^"]+")': r"work in Python and \1",
    r"\bminima=True": "--minima",
    r"historical= does": "--historical does",
    r" See \.dropped\.": "",
    r'pass cluster="year"': 'work in Python with cluster="year"',
    r'low_outliers="mgbt"': "low_outliers=mgbt",
    r"fit the rows of one": "choose one with --select",
    r"lower min_coverage": "lower --min-coverage",
}


def printable(text: str) -> str:
    """Text from a file, without control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def in_flags(message: object) -> str:
    """A message of the library on one line, with flags in place of Python's keywords."""

    def as_flag(match: re.Match[str]) -> str:
        items = (match[2] or "").replace(",", "")
        text = f"{flag(match[1])} {items}".rstrip()
        return text if match[3] is None else f"{text} "  # the value follows

    def as_pairs(match: re.Match[str]) -> str:
        pairs = re.findall(r"'([^']*)': (?:'([^']*)'|([^,}]*))", match[2])
        return " ".join([flag(match[1]), *(shlex.quote(f"{k}={a}{b}") for k, a, b in pairs)])

    text = " ".join(printable(str(message)).split())
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    # The pairs go last, since a column may have the name of a keyword, as in time=3.
    keywords = rf"\b({'|'.join(KEYWORDS)})=(?!\{{)(?:\[([^\]]*)\]|((?=[\w\"'-])))?"
    return re.sub(r"\b(select|flags)=(\{.*?\})", as_pairs, re.sub(keywords, as_flag, text))


class Report:
    """What is printed, kept for report.txt."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.doubts: list[str] = []

    def say(self, text: str) -> None:
        self.lines.append(printable(text))
        encoding = sys.stdout.encoding or "utf-8"
        print(self.lines[-1].encode(encoding, "replace").decode(encoding), flush=True)

    def warning(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = in_flags(message)
        if issubclass(category, pe.ConvergenceWarning):
            self.doubts.append(text)
        elif f"Note: {text}" not in self.lines:
            self.say(f"Note: {text}")
