"""The ``pymc-extremes`` command: from a file to a table of return levels.

Everything but the standard library is imported where it is used, so that --help is instant.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pymc_extremes as pe
from pymc_extremes.cli.inputs import read_models
from pymc_extremes.cli.options import (
    BAD_INPUT,
    INTERRUPTED,
    UNTRUSTWORTHY,
    build_parser,
    check_options,
    with_families_joined,
)
from pymc_extremes.cli.outputs import check_folder, write_results
from pymc_extremes.cli.report import Report, in_flags, printable

__all__ = ["main"]


def _sample(args: argparse.Namespace, report: Report) -> dict[str, Any]:
    fits, seed, models = {}, args.seed, read_models(args, report)
    for family, model in models.items():
        if args.regional_skew or args.level_prior:
            priors = "; ".join(f"{name} {text}" for name, text in model.priors.items())
            report.say(f"Priors{f' of {family}' * (len(models) > 1)}: {priors}.")
        fits[family] = model.fit(args.draws, random_seed=seed, progressbar=sys.stdout.isatty())
        seed = fits[family].random_seed
    return fits


def _flat(table: Any, newdata: Any) -> Any:
    """A table of levels with plain columns, and years in place of the rows of `newdata`."""
    table = table.reset_index()
    if newdata:
        table["row"] = [newdata["year"][row] for row in table["row"]]
    return table.rename(columns={"row": "year"})


def _printed(levels: Any) -> str:
    # Enough digits to tell the levels apart, however far their datum is from 0.
    width = (levels["upper"] - levels["lower"]).min()
    decimals = max(0, 2 - math.floor(math.log10(width))) if 0 < width < math.inf else 4
    formats = dict.fromkeys(["period", "aep", "year"], "{:.10g}".format)
    formats["weight"] = "{:.2f}".format
    digits = f"{{:.{decimals}f}}".format
    return levels.to_string(index=False, formatters=formats, float_format=digits)


def _fit(args: argparse.Namespace, report: Report) -> int:
    check_options(args)
    if args.out is not None:
        check_folder(args.out, Path(args.file))
    fits = _sample(args, report)
    from pymc_extremes.api.fit import record_of

    first, several = fits[args.family], len(fits) > 1
    fit, data, newdata = pe.average(fits) if several else first, record_of(first), None
    if args.trend:
        fitted = data.frame if data.exposure is None else data.exposure.frame
        newdata = {"year": args.at or [float(fitted["year"].max())]}
    tabulate = fit.aep_table if args.aep else fit.return_level_table
    levels = _flat(tabulate(args.aep or args.periods, newdata, args.prob), newdata)
    report.say("".join(f"\n{own}\n" for own in fits.values()) + f"Seed {first.random_seed}.")
    if several:
        members = _flat(fit.summary(max(args.periods), newdata, args.prob), newdata)
        report.say(f"\nEach family, and their average:\n{_printed(members)}")
    report.say(f"\nReturn levels of {data.title}, with {100 * args.prob:.6g}% credible intervals:")
    report.say(f"{_printed(levels)}\n")
    for family, own in fits.items():
        report.say(f"Check{f' of {family}' * several}: {in_flags(own.check().message)}")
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
        args = build_parser().parse_args(
            with_families_joined(sys.argv[1:] if argv is None else argv)
        )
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
