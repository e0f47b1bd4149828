"""From the file and the flags to a model. The rules on data are the library's own."""

import argparse
from dataclasses import replace
from typing import Any

import pymc_extremes as pe
from pymc_extremes.cli.knowledge import outside_knowledge
from pymc_extremes.cli.options import (
    BLOCKS,
    LOW_VALUES,
    PEAK_FAMILIES,
    PEAKS,
    READING,
    SERIES,
    choose_family,
    given,
)
from pymc_extremes.cli.report import Report


def _as_maxima(table: Any, args: argparse.Namespace, report: Report) -> tuple[Any, str]:
    """The whole table, so that its bounds and historic flags count, and the formula's left side."""
    from pymc_extremes.records import choose_series, names
    from pymc_extremes.records.columns import find_times, is_dated
    from pymc_extremes.records.description import describe, described
    from pymc_extremes.records.gate import Gate

    if args.family == "rlargest":
        times, name = find_times(table, args.time)[0], args.column or "r"
        rows = table.assign(**{name: 0.0})
    else:
        bounds = {f"{name}_{side}" for name in table for side in ("lower", "upper")} - {args.column}
        series = choose_series(table.drop(columns=bounds, errors="ignore"), args.column, args.time)
        times, name = series.index, series.name
        rows = described(table, value_column=name)
    if args.blocks_per_year is None and not describe(table).extracted:
        gate = Gate()
        gate.timing(rows, name, [], 1, times=times if args.time else None, presumed=True)
        # A note that the periods are not in years would not travel with levels.csv.
        gate.report(strict=True)
        report.say("Each row is taken as one year.")
    if args.trend:
        if not (is_dated(times) or names.is_year(times.name) or args.time):
            raise ValueError("--trend needs years or dates. Name their column with --time.")
        table = table.assign(year=[getattr(time, "year", time) for time in times])
    return table, name


def _read(args: argparse.Namespace, report: Report) -> Any:
    from pymc_extremes.records.description import describe
    from pymc_extremes.records.gate import Gate
    from pymc_extremes.records.listed import not_maxima
    from pymc_extremes.records.months import stack_months

    report.say(f"File: {args.file}")
    pairs: dict[str, Any] = {k: dict(v) for k, v in given(args, "select", "flags").items()}
    table = pe.read_table(args.file, **given(args, *READING) | pairs)
    about = describe(table)
    report.say(f"Read {len(table):,} rows ({about.format}) of {', '.join(map(str, table))}.")
    if about.lists_peaks:
        if given(args, "block", "season") or args.family not in (None, *PEAK_FAMILIES):
            raise ValueError(not_maxima(table))
        args.threshold = about.threshold if args.threshold is None else args.threshold
        report.say(
            f"The file lists only the peaks over {about.threshold:g}, in "
            f"{about.years_observed:.4g} observed years."
        )
    choose_family(args)
    # Each of these says what rows of the same time are.
    if not given(args, "duplicates", "blocks_per_year") and args.family != "rlargest":
        (gate := Gate()).one_series(table)
        gate.report(strict=True)
    by_month = not given(args, "column", "time") and args.family != "rlargest"
    return stack_months(table) if by_month else table


def read_models(args: argparse.Namespace, report: Report) -> dict[str, Any]:
    """A model for each family."""
    table = _read(args, report)
    common = given(args, "column", "time", "minima", "missing", "units", *SERIES)
    options, left = given(args, "minima", *LOW_VALUES), ""
    known = {family: outside_knowledge(args, family) for family in args.families}
    data: Any
    column = "value"
    if args.threshold is not None:
        data = pe.peaks_over_threshold(table, **given(args, *PEAKS, "season"), **common)
        if isinstance(args.threshold, str):
            report.say(f"--threshold {args.threshold} is {data.threshold:.6g}.")
        # If any level is left, the others are NaN with a note, as in the library.
        if max(args.periods) * data.rate <= 1 and "gpd" in args.families and not args.trend:
            raise ValueError(
                f"Peaks come once in {1 / data.rate:.3g} years, so the {max(args.periods):g}-year "
                "level is short of the threshold. Use longer --periods, or a milder --threshold."
            )
    elif given(args, "block", "season"):
        data = pe.block_maxima(table, **given(args, *BLOCKS), **common)
    else:
        data, column = _as_maxima(table, args, report)
        options |= given(args, "blocks_per_year", "missing", "units")
        if args.family == "rlargest":
            options, left = options | given(args, "r"), args.column or ""
    if args.duration is not None:
        data = replace(data, name=data.label, window=None)
    if args.logarithm:
        if "lp3" in args.families:
            raise ValueError("--family lp3 takes the logarithm itself. Leave out --logarithm.")
        left = f"{args.logarithm}(`{column}`)"

    def model(family: str) -> Any:
        own: dict[str, Any] = options | known[family] | {"family": family}
        if args.trend and family == "gpd":
            return pe.Model(data, f"{left} ~ 1", scale="~ year", rate="~ year", **own)
        return pe.Model(data, f"{left} ~ {'year' if args.trend else 1}", **own)

    return {family: model(family) for family in args.families}
