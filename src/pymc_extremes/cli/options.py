"""The flags, and which of them go together."""

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import pymc_extremes as pe

BAD_INPUT, UNTRUSTWORTHY, INTERRUPTED = 2, 3, 130
PEAK_FAMILIES = ("gpd", "pp")
_USUAL_AEP = [0.5, 0.2, 0.1, 0.04, 0.02, 0.01, 0.005, 0.002]
_FAMILIES = (
    "gev",
    "bgev",
    "ggev",
    "egev",
    "tgev",
    "glo",
    "gno",
    "pearson3",
    "lp3",
    *PEAK_FAMILIES,
    "rlargest",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The command's parser hands its error on to the program's, which must not add to it.
        pointer = "" if message.endswith("--help.") else f". See {self.prog} --help."
        raise argparse.ArgumentError(None, message + pointer)


class _Last(argparse.Action):
    """A list that a repeat replaces, as scripts that override their own defaults expect."""

    def __call__(self, parser: Any, args: Any, values: Any, option: str | None = None) -> None:
        if getattr(args, self.dest) is not None:
            print(
                f"pymc-extremes: only the last {option} counts. To use all the values, list them "
                f"after one {option}.",
                file=sys.stderr,
            )
        setattr(args, self.dest, values)


def _whole_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _threshold(text: str) -> float | str:
    if isinstance(_number_or_text(text.removesuffix("%")), str) and text != "auto":
        raise argparse.ArgumentTypeError(f"{text!r} is no number, percentage or the word auto")
    return _number_or_text(text)


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("true", "yes", "false", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() in ("true", "yes")


def _header(text: str) -> int | bool:
    if not text.isdecimal() and text.lower() not in ("false", "no", "none"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a line number nor false")
    return int(text) if text.isdecimal() else False


def _choice(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a value, such as PARAM=1")
    return name, value


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


# Each option is the library's keyword of the same name: its type, and what it says.
type _Options = dict[str, tuple[Any, str]]
READING: _Options = {
    "sheet": (_whole_or_text, "a workbook's sheet: its name, or its position from 0"),
    "header": (_header, "the line with the column names, from 1, or false"),
    "skip": (int, "how many lines at the top to pass over"),
    "names": (str, "a name for each column"),
    "sep": (_separator, "the separator, or tab"),
    "decimal": (str, "the decimal mark"),
    "encoding": (str, "such as latin-1"),
    "dayfirst": (_yes_or_no, "true if 01/02/2024 is in February, or false"),
    "date_format": (str, "such as %%d/%%m/%%y, or excel"),
    "missing": (_number_or_text, "codes for no value; alone, it says that -999 and such are data"),
    "flags": (_choice, "what each letter after a number means, such as T=keep M=missing"),
    "text": (str, "columns to keep as text"),
    "max_mb": (float, "the largest file to read, in MB (500)"),
}
BLOCKS: _Options = {
    "block": (_whole_or_text, "year, season, month or a number of values"),
    "season": (str, "one run of months a year, such as JJA"),
    "min_coverage": (float, "leave out blocks with a smaller observed share (0.9)"),
    "r": (int, "use the r largest values of each block"),
    "separation": (_whole_or_text, "the least distance between those, such as 3D"),
}
PEAKS: _Options = {
    "threshold": (
        _threshold,
        "take the peaks beyond this number, a quantile such as 98%%, or auto",
    ),
    "run": (_whole_or_text, "one peak for exceedances up to this far apart: steps, or such as 3D"),
    "years_observed": (float, "the record's length, for a list of peaks"),
    "rate": (float, "peaks a year, in place of --years-observed"),
}
SERIES: _Options = {
    "start_month": (int, "the year's first month: 10 for water years from October"),
    "duration": (_whole_or_text, "use running totals over this long, such as 3D"),
    "statistic": (str, "sum, mean or intensity (per hour), over the duration"),
    "per_year": (float, "values in a year, for an undated series"),
    "step": (_whole_or_text, "the longest interval that is not a gap, for irregular times"),
    "duplicates": (str, "max, min, mean, first or last, for repeated times"),
}
LOW_VALUES: _Options = {
    "low_outliers": (_number_or_text, "mgbt, or the number below which maxima count only as low"),
    "floor": (float, "the least that the quantity can be, such as 0"),
}
_DATA: _Options = {
    "column": (str, "the column of values"),
    "time": (str, "the column of times"),
    "select": (_choice, "one series of a long file, such as PARAM=1"),
    "units": (str, "for the table and the plots"),
    "blocks_per_year": (float, "for a file whose rows are the maxima of blocks other than years"),
}
_GROUPS = {
    "the data": _DATA,
    "block maxima from a series": BLOCKS,
    "peaks over a threshold": PEAKS,
    "either kind of extraction": SERIES,
    "dry years and low outliers": LOW_VALUES,
    "reading an ambiguous file": READING,
}
_SEVERAL: dict[str, dict[str, Any]] = {
    "missing": {"nargs": "*", "action": _Last},
    "text": {"nargs": "*", "action": _Last},
    "names": {"nargs": "+"},
    "flags": {"nargs": "+", "action": "extend"},
    "select": {"nargs": "+", "action": "extend"},
}
KEYWORDS = ["family", "minima", "draws", *(name for group in _GROUPS.values() for name in group)]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _families(text: str) -> list[str]:
    names = text.split(",")
    for name in (name for name in names if name not in _FAMILIES):
        choices = ", ".join(_FAMILIES)
        raise argparse.ArgumentTypeError(f"invalid choice: {name!r} (choose from {choices})")
    return names


def with_families_joined(words: Sequence[str]) -> list[str]:
    """The names after --family as one word. A flag of many values would take FILE for one too."""
    joined: list[str] = []
    for word in words:
        if word in _FAMILIES and joined[-2:-1] == ["--family"]:
            joined[-1] += f",{word}"
        else:
            joined += word.split("=", 1) if word.startswith("--family=") else [word]
    return joined


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pymc-extremes", description="Bayesian extreme-value analysis.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {pe.__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a record and print its return levels",
        usage="%(prog)s FILE [options]",
        description="Fit a record and print its return levels. Without --block or --threshold, "
        "each row of the file is one year's maximum, unless the file states a threshold.",
        epilog=f"Exit status: {BAD_INPUT} for bad input, {UNTRUSTWORTHY} for a fit that is not to "
        "be trusted.",
        allow_abbrev=False,
    )
    add = fit.add_argument
    add(
        "file",
        metavar="FILE",
        help="CSV, TSV, Excel, netCDF, or a USGS, NRFA, DWD or GHCN-Daily file",
    )
    add(
        "--family",
        dest="families",
        type=_families,
        action=_Last,
        metavar="NAME [NAME ...]",
        help=f"of {' '.join(_FAMILIES)}; several are averaged (gev; gpd with --threshold; "
        "rlargest with --r)",
    )
    add("--logarithm", choices=("log", "log10"), help="fit the law to the values' logarithm")
    either = fit.add_mutually_exclusive_group().add_argument
    either("--periods", nargs="+", type=float, action=_Last, help="(2 10 50 100 years)")
    either(
        "--aep",
        nargs="*",
        type=float,
        action=_Last,
        help="tabulate and plot by annual exceedance probability, such as 0.01 (0.5 to 0.002)",
    )
    add("--prob", type=float, default=0.95, help="the probability of the intervals (0.95)")
    add("--minima", action="store_true", help="small values are the extreme ones")
    add(
        "--trend",
        action="store_true",
        help="a linear trend in the location, or a GPD's rate and scale",
    )
    add(
        "--at",
        nargs="+",
        type=float,
        action=_Last,
        metavar="YEAR",
        help="years for a trend's levels (the last)",
    )
    add("--seed", type=int, help="to repeat a run")
    add("--draws", type=int, default=1000, help="in each of 4 chains (1000)")
    add("--out", metavar="DIR", type=Path, help="write the table, the plots and the fit here")
    add = fit.add_argument_group("knowledge from outside the record").add_argument
    add(
        "--regional-skew",
        nargs=2,
        type=float,
        metavar=("SKEW", "MSE"),
        help="for lp3 or pearson3: a regional skew, and its mean square error",
    )
    add(
        "--historical",
        nargs="+",
        action="append",
        metavar="X",
        help="a perception threshold, its first and last year, and any floods that the file lacks, "
        "such as 60000 1871 1950 1880=90000 1894=70000:85000; once for each period",
    )
    add(
        "--level-prior",
        nargs=3,
        type=float,
        action="append",
        metavar=("PERIOD", "MEAN", "SD"),
        help="a normal prior on a return level",
    )
    for title, options in _GROUPS.items():
        group = fit.add_argument_group(title)
        for name, (kind, text) in options.items():
            many = _SEVERAL.get(name, {})
            group.add_argument(flag(name), type=kind, help=text, metavar="X", **many)
    return parser


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def check_options(args: argparse.Namespace) -> None:
    """Refuse what is wrong whatever the file holds."""
    args.families = list(dict.fromkeys(args.families or ()))
    if len({(name in PEAK_FAMILIES, name == "rlargest") for name in args.families}) > 1:
        raise ValueError(
            f"{' and '.join(args.families)} describe different data, so they cannot be averaged."
        )
    args.family = next(iter(args.families), None)
    args.periods = args.periods or [2, 10, 50, 100]
    if args.aep is not None:
        args.aep = args.aep or _USUAL_AEP
        if not all(0 < aep < 1 for aep in args.aep):
            raise ValueError("--aep takes probabilities between 0 and 1: 1% is 0.01.")
        args.periods = [1 / aep for aep in args.aep]
    peaks = args.threshold is not None
    shortest = 0 if args.families == ["gpd"] or (peaks and not args.families) else 1
    for period in (period for period in args.periods if not shortest < period < math.inf):
        least = "1 year" if shortest else "0"
        raise ValueError(f"--periods must be finite and above {least}, but one is {period:g}.")
    faults = {
        "--prob must lie strictly between 0 and 1, as 0.95 does.": not 0 < args.prob < 1,
        "--blocks-per-year must be positive.": (
            args.blocks_per_year is not None and not 0 < args.blocks_per_year < math.inf
        ),
        "--seed cannot be negative.": (args.seed or 0) < 0,
        "--draws must be at least 1.": args.draws < 1,
        "--at needs --trend, and finite years.": (
            args.at and not (args.trend and all(map(math.isfinite, args.at)))
        ),
        "Choose --block or --threshold, not both.": args.block is not None and peaks,
        "--flags takes one meaning for each letter.": len(dict(args.flags or ()))
        < len(args.flags or ()),
        "--select takes one value for each column.": (
            len(dict(args.select or ())) < len(args.select or ())
        ),
    }
    for message in (message for message, found in faults.items() if found):
        raise ValueError(message)


def choose_family(args: argparse.Namespace) -> None:
    """Choose the family, and refuse flags that do not suit it. A file may supply the threshold."""
    peaks = args.threshold is not None
    blocks = bool(given(args, "block", "season")) and not peaks
    args.family = args.family or ("gpd" if peaks else "rlargest" if (args.r or 1) > 1 else "gev")
    args.families = args.families or [args.family]
    faults = {
        f"--family {args.family} {'cannot take' if peaks else 'needs'} --threshold.": (
            peaks != (args.family in PEAK_FAMILIES)
        ),
        "--r needs --family rlargest.": args.r not in (None, 1) and args.family != "rlargest",
        "--blocks-per-year is for a file of maxima, and cannot go with --block or --threshold.": (
            args.blocks_per_year is not None and (blocks or peaks)
        ),
    }
    for message in (message for message, found in faults.items() if found):
        raise ValueError(message)
    for names, applies, needs in (
        (("min_coverage", "separation"), blocks, "--block"),
        (PEAKS, peaks, "--threshold"),
        (SERIES, blocks or peaks, "--block or --threshold"),
    ):
        if (unused := given(args, *names)) and not applies:
            raise ValueError(f"{flag(next(iter(unused)))} has no effect without {needs}.")
