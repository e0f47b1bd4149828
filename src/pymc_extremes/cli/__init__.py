"""The ``pymc-extremes`` command: from a file to a table of return levels.

Everything but the standard library is imported where it is used, so that --help is instant.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pymc_extremes as pe
from pymc_extremes.cli.inputs import read_model
from pymc_extremes.cli.options import (
    BAD_INPUT,
    INTERRUPTED,
    UNTRUSTWORTHY,
    build_parser,
    check_options,
)
from pymc_extremes.cli.outputs import check_folder, write_results
from pymc_extremes.cli.report import Report, in_flags, printable

__all__ = ["main"]


def _fit(args: argparse.Namespace, report: Report) -> int:
    check_options(args)
    if args.out is not None:
        check_folder(args.out, Path(args.file))
    model = read_model(args, report)
    if args.regional_skew or args.level_prior:
        report.say("Priors: " + "; ".join(f"{k} {v}" for k, v in model.priors.items()) + ".")
    fit = model.fit(args.draws, random_seed=args.seed, progressbar=sys.stdout.isatty())
    from pymc_extremes.api.fit import record_of

    data, newdata = record_of(fit), None
    if args.trend:
        newdata = {"year": args.at or [float(data.frame["year"].max())]}
    tabulate = fit.aep_table if args.aep else fit.return_level_table
    levels = tabulate(args.aep or args.periods, newdata, args.prob).reset_index()
    if newdata:
        levels["row"] = [newdata["year"][row] for row in levels["row"]]
        levels = levels.rename(columns={"row": "year"})
    report.say(f"\n{fit}\nSeed {fit.random_seed}.")
    report.say(f"\nReturn levels of {data.title}, with {100 * args.prob:.6g}% credible intervals:")
    # Enough digits to tell the levels apart, however far their datum is from 0.
    width = (levels["upper"] - levels["lower"]).min()
    decimals = max(0, 2 - math.floor(math.log10(width))) if 0 < width < math.inf else 4
    whole = dict.fromkeys(["period", "aep", "year"], "{:.10g}".format)
    digits = f"{{:.{decimals}f}}".format
    report.say(levels.to_string(index=False, formatters=whole, float_format=digits))
    report.say(f"\nCheck: {in_flags(fit.check().message)}")
    for doubt in report.doubts:
        report.say(f"WARNING: {doubt}")
    if args.out is not None:
        write_results(fit, data, levels, newdata, args, report)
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
    report = Report()
    try:
        args = build_parser().parse_args(argv)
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
        print("pymc-extremes:", *printable(reason).split(), file=sys.stderr)
    except (argparse.ArgumentError, ValueError, TypeError) as error:
        print("pymc-extremes:", in_flags(error), file=sys.stderr)
    return BAD_INPUT
