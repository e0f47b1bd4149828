"""The ``pymc-extremes`` command: from a file to a table of return levels.

Everything but the standard library is imported where it is used, so that --help is instant.
"""

import argparse
import csv
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import pymc_extremes as pe

BAD_INPUT, UNTRUSTWORTHY, INTERRUPTED = 2, 3, 130
_FAMILIES = ("gev", "bgev", "ggev", "egev", "tgev", "gpd", "pp", "rlargest")
_OUTPUTS = ("levels.csv", "return_levels.png", "diagnostics.png", "fit.nc", "report.txt")
_MOST_UNDATED_YEARS = 1000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise argparse.ArgumentError(None, f"{message}. See {self.prog} --help.")


def _whole_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("true", "yes", "false", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() in ("true", "yes")


def _header(text: str) -> int | bool:
    if not text.isdecimal() and text.lower() not in ("false", "no", "none"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a line number nor false")
    return int(text) if text.isdecimal() else False


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


# Each option is the library's keyword of the same name: its type, and what it says.
type _Options = dict[str, tuple[Any, str]]
_READING: _Options = {
    "sheet": (_whole_or_text, "a workbook's sheet: its name, or its position from 0"),
    "header": (_header, "the line with the column names, from 1, or false"),
    "sep": (_separator, "the separator, or tab"),
    "decimal": (str, "the decimal mark"),
    "encoding": (str, "such as latin-1"),
    "dayfirst": (_yes_or_no, "true if 01/02/2024 is in February, or false"),
    "date_format": (str, "such as %%d/%%m/%%y, or excel"),
    "missing": (_number_or_text, "codes for no value; alone, it says that -999 and such are data"),
    "text": (str, "columns to keep as text"),
    "max_mb": (float, "the largest file to read, in MB (500)"),
}
_BLOCKS: _Options = {
    "block": (_whole_or_text, "year, season, month or a number of values"),
    "season": (str, "one run of months a year, such as JJA"),
    "min_coverage": (float, "leave out blocks with a smaller observed share (0.9)"),
    "r": (int, "use the r largest values of each block"),
    "separation": (_whole_or_text, "the least distance between those, such as 3D"),
}
_PEAKS: _Options = {
    "threshold": (float, "take the peaks beyond this"),
    "run": (_whole_or_text, "one peak for exceedances up to this far apart: steps, or such as 3D"),
    "years_observed": (float, "the record's length, for a list of peaks"),
    "rate": (float, "peaks a year, in place of --years-observed"),
}
_SERIES: _Options = {
    "start_month": (int, "the year's first month: 10 for water years from October"),
    "duration": (_whole_or_text, "use running totals over this long, such as 3D"),
    "statistic": (str, "sum or mean, over the duration"),
    "per_year": (float, "values in a year, for an undated series"),
    "step": (_whole_or_text, "the longest interval that is not a gap, for irregular times"),
    "duplicates": (str, "max, min, mean, first or last, for repeated times"),
}
_DATA: _Options = {
    "column": (str, "the column of values"),
    "time": (str, "the column of times"),
    "units": (str, "for the table and the plots"),
    "blocks_per_year": (float, "for a file whose rows are the maxima of blocks other than years"),
}
_GROUPS = {
    "the data": _DATA,
    "block maxima from a series": _BLOCKS,
    "peaks over a threshold": _PEAKS,
    "either kind of extraction": _SERIES,
    "reading an ambiguous file": _READING,
}
_KEYWORDS = ["family", "minima", "draws", *(name for group in _GROUPS.values() for name in group)]
_PHRASES = {
    r"Take its extremes first with pe\.block_maxima or pe\.peaks_over_threshold": (
        "Take its extremes with --block year or --threshold"
    ),
    r"use pe\.block_maxima first": "use --block",
    r"pe\.read_table\(path, (.*?)\)": r"\1",
    r"pass historical=(pe\.Historical)": r"work in Python with \1",
    r" See \.dropped\.": "",
    r"lower min_coverage": "lower --min-coverage",
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pymc-extremes", description="Bayesian extreme-value analysis.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {pe.__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a record and print its return levels",
        usage="%(prog)s FILE [options]",
        description="Fit a record and print its return levels. Without --block or --threshold, "
        "each row of the file is one year's maximum.",
        epilog=f"Exit status: {BAD_INPUT} for bad input, {UNTRUSTWORTHY} for a fit that is not to "
        "be trusted.",
        allow_abbrev=False,
    )
    add = fit.add_argument
    add("file", metavar="FILE", help="CSV, TSV, Excel, or a USGS, NRFA, DWD or GHCN-Daily file")
    add("--family", choices=_FAMILIES, help="gev; gpd with --threshold; rlargest with --r")
    add("--periods", nargs="+", type=float, default=[2, 10, 50, 100], help="(2 10 50 100 years)")
    add("--prob", type=float, default=0.95, help="the probability of the intervals (0.95)")
    add("--minima", action="store_true", help="small values are the extreme ones")
    add("--trend", action="store_true", help="make the location (a GPD's log scale) linear in time")
    add("--at", nargs="+", type=float, metavar="YEAR", help="years for a trend's levels (the last)")
    add("--seed", type=int, help="to repeat a run")
    add("--draws", type=int, default=1000, help="in each of 4 chains (1000)")
    add("--out", metavar="DIR", type=Path, help="write the table, the plots and the fit here")
    for title, options in _GROUPS.items():
        group = fit.add_argument_group(title)
        for name, (kind, text) in options.items():
            many: dict[str, Any] = {"nargs": "*"} if name in ("missing", "text") else {}
            group.add_argument(_flag(name), type=kind, help=text, metavar="X", **many)
    return parser


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _printable(text: str) -> str:
    """Text from a file, without control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _in_flags(message: object) -> str:
    """A message of the library on one line, with flags in place of Python's keywords."""

    def flag(match: re.Match[str]) -> str:
        items = (match[2] or "").replace(",", "")
        return f"{_flag(match[1])} {items}".rstrip() + " " * bool(match[3] is not None)

    text = " ".join(_printable(str(message)).split())
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return re.sub(rf"\b({'|'.join(_KEYWORDS)})=(?:\[([^\]]*)\]|((?=[\w\"'-])))?", flag, text)


class _Report:
    """What is printed, kept for report.txt."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.doubts: list[str] = []

    def say(self, text: str) -> None:
        self.lines.append(_printable(text))
        encoding = sys.stdout.encoding or "utf-8"
        print(self.lines[-1].encode(encoding, "replace").decode(encoding), flush=True)

    def warning(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = _in_flags(message)
        if issubclass(category, pe.ConvergenceWarning):
            self.doubts.append(text)
        elif f"Note: {text}" not in self.lines:
            self.say(f"Note: {text}")


def _check_options(args: argparse.Namespace) -> None:
    """Refuse what is wrong whatever the file holds, and choose the family."""
    for period in (period for period in args.periods if not 1 < period < math.inf):
        raise ValueError(f"--periods must be finite and above 1 year, but one is {period:g}.")
    blocks, peaks = bool(_given(args, "block", "season")), args.threshold is not None
    args.family = args.family or ("gpd" if peaks else "rlargest" if (args.r or 1) > 1 else "gev")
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
        "Choose blocks or --threshold, not both.": blocks and peaks,
        f"--family {args.family} {'cannot take' if peaks else 'needs'} --threshold.": (
            peaks != (args.family in ("gpd", "pp"))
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
        (_PEAKS, peaks, "--threshold"),
        (_SERIES, blocks or peaks, "--block or --threshold"),
    ):
        if (unused := _given(args, *names)) and not applies:
            raise ValueError(f"{_flag(next(iter(unused)))} has no effect without {needs}.")


def _check_folder(folder: Path, source: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"--out needs a folder that can be written to, and {nearest} is not one.")
    for path in (folder / name for name in _OUTPUTS if (folder / name).exists()):
        if source.exists() and path.samefile(source):
            raise ValueError(f"--out would replace the input, {path}. Choose another folder.")
        if path.is_dir() or not os.access(path, os.W_OK):
            raise ValueError(f"--out cannot replace {path}. Choose another folder.")


def _refuse_undated_series(times: Any) -> None:
    """Stop rows that are plainly not years, where the library has no dates to judge by."""
    from pymc_extremes.records import names

    if names.is_year(times.name):
        reason = "Years repeat" if len(times) > 1.5 * times.nunique() else None
    elif part := names.date_part(times.name):
        reason = f"The rows are numbered by {part}"
    else:
        reason = f"There are {len(times):,} rows" if len(times) > _MOST_UNDATED_YEARS else None
    if reason:
        raise ValueError(
            f"{reason}, so this does not look like one maximum a year. Take its extremes with "
            "--block year or --threshold, or pass --blocks-per-year if the rows really are maxima."
        )


def _as_maxima(table: Any, args: argparse.Namespace, report: _Report) -> tuple[Any, str]:
    """The whole table, so that its bounds and historic flags count, and the formula's left side."""
    from pymc_extremes.records import choose_series, names, refuse_raw_series
    from pymc_extremes.records.columns import find_times, is_dated

    if args.family == "rlargest":
        times, left = find_times(table, args.time)[0], args.column or ""
    else:
        bounds = {f"{name}_{side}" for name in table for side in ("lower", "upper")} - {args.column}
        series = choose_series(table.drop(columns=bounds, errors="ignore"), args.column, args.time)
        times, left, table.attrs["value_column"] = series.index, "", series.name
        with warnings.catch_warnings():
            # A note that the periods are not in years would not travel with levels.csv.
            if args.blocks_per_year is None:
                warnings.simplefilter("error", pe.DataWarning)
            refuse_raw_series(series, args.blocks_per_year or 1)
    dated = is_dated(times)
    if args.blocks_per_year is None:
        if not dated:
            _refuse_undated_series(times)
        report.say("Each row is taken as one year.")
    if args.trend:
        if not (dated or names.is_year(times.name) or args.time):
            raise ValueError("--trend needs years or dates. Name their column with --time.")
        table = table.assign(year=times.year if dated else times)
    return table, left


def _model(args: argparse.Namespace, report: _Report) -> Any:
    report.say(f"File: {args.file}")
    table = pe.read_table(args.file, **_given(args, *_READING))
    kind = table.attrs.get("format", "table")
    report.say(f"Read {len(table):,} rows ({kind}) of {', '.join(map(str, table))}.")
    common = _given(args, "column", "time", "minima", *_SERIES)
    options, left = _given(args, "family", "units", "minima"), ""
    data: Any
    if args.threshold is not None:
        data = pe.peaks_over_threshold(table, **_given(args, *_PEAKS), **common)
        if min(args.periods) * data.rate <= 1 and args.family == "gpd":
            raise ValueError(
                f"Peaks come once in {1 / data.rate:.3g} years, so the {min(args.periods):g}-year "
                "level is short of the threshold. Use longer --periods, or a milder --threshold."
            )
    elif _given(args, "block", "season"):
        data = pe.block_maxima(table, **_given(args, *_BLOCKS), **common)
    else:
        data, left = _as_maxima(table, args, report)
        options |= _given(args, "blocks_per_year", *["r"] * (args.family == "rlargest"))
    if args.trend and args.family == "gpd":
        return pe.Model(data, scale="~ year", **options)
    return pe.Model(data, f"{left} ~ {'year' if args.trend else 1}", **options)


def _cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def _write(fit: Any, levels: Any, newdata: Any, args: argparse.Namespace, report: _Report) -> None:
    from matplotlib.figure import Figure

    data, folder = fit._posterior.observations, args.out
    single = Figure(figsize=(6.4, 4.4), layout="constrained")
    panels = Figure(figsize=(10.5, 8), layout="constrained")
    last = newdata and {"year": newdata["year"][-1]}
    # The table may have more years than one plot has room for.
    drawn = newdata if newdata is None or len(newdata["year"]) <= 5 else last
    years = len(data.lower) / data.blocks_per_year if data.years is None else data.years.sum()
    fit.plot_return_levels(2 * max(years, *args.periods), drawn, args.prob, single.subplots())
    fit.plot_diagnostics(last, args.prob, panels.subplots(2, 2))
    if report.doubts:
        for figure in (single, panels):
            figure.suptitle("NOT TO BE TRUSTED: see report.txt", color="C3")
    about = {"variable": _cell(data.name), "units": _cell(data.units or "")}
    table = levels.assign(prob=args.prob, **about, converged=not report.doubts)

    paths = [folder / name for name in _OUTPUTS]
    replaced = [path.name for path in paths if path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(paths[0], index=False, quoting=csv.QUOTE_NONNUMERIC)
    single.savefig(paths[1], dpi=200)
    panels.savefig(paths[2], dpi=200)
    fit.save(paths[3])
    paths[4].write_text("\n".join(report.lines) + "\n", encoding="utf-8")
    report.say(f"Wrote {', '.join(_OUTPUTS)} in {folder}.")
    if replaced:
        report.say(f"Replaced the earlier {', '.join(replaced)}.")


def _fit(args: argparse.Namespace, report: _Report) -> int:
    _check_options(args)
    if args.out is not None:
        _check_folder(args.out, Path(args.file))
    fit = _model(args, report).fit(
        args.draws, random_seed=args.seed, progressbar=sys.stdout.isatty()
    )
    data, newdata = fit._posterior.observations, None
    if args.trend:
        newdata = {"year": args.at or [float(data.frame["year"].max())]}
    levels = fit.return_level_table(args.periods, newdata, args.prob).reset_index()
    if newdata:
        levels["row"] = [newdata["year"][row] for row in levels["row"]]
        levels = levels.rename(columns={"row": "year"})
    report.say(f"\n{fit}\nSeed {fit.random_seed}.")
    report.say(f"\nReturn levels of {data.title}, with {100 * args.prob:.6g}% credible intervals:")
    # Enough digits to tell the levels apart, however far their datum is from 0.
    width = (levels["upper"] - levels["lower"]).min()
    decimals = max(0, 2 - math.floor(math.log10(width))) if 0 < width < math.inf else 4
    whole = dict.fromkeys(["period", "year"], "{:.10g}".format)
    digits = f"{{:.{decimals}f}}".format
    report.say(levels.to_string(index=False, formatters=whole, float_format=digits))
    report.say(f"\nCheck: {fit.check().message}")
    for doubt in report.doubts:
        report.say(f"WARNING: {doubt}")
    if args.out is not None:
        _write(fit, levels, newdata, args, report)
    if report.doubts:
        print("pymc-extremes: this fit is not to be trusted.", file=sys.stderr)
    return UNTRUSTWORTHY if report.doubts else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 0, or 2 for bad input, or 3 for a fit that is not to be trusted.
    """
    report = _Report()
    try:
        args = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", pe.ExtremesWarning)
            warnings.showwarning = report.warning
            return _fit(args, report)
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        reason = f"{error.strerror}: {error.filename}" if error.filename else str(error)
        print("pymc-extremes:", *_printable(reason).split(), file=sys.stderr)
    except (argparse.ArgumentError, ValueError, TypeError, pe.DataWarning) as error:
        print("pymc-extremes:", _in_flags(error), file=sys.stderr)
    return BAD_INPUT
