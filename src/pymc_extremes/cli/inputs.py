"""From the file and the flags to a model."""

import argparse
import shlex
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

_MOST_UNDATED_YEARS = 1000


def _as_maxima(table: Any, args: argparse.Namespace, report: Report) -> tuple[Any, str]:
    """The whole table, so that its bounds and historic flags count, and the formula's left side."""
    from pymc_extremes.records import choose_series, names
    from pymc_extremes.records.columns import find_times, is_dated
    from pymc_extremes.records.gate import Gate

    if args.family == "rlargest":
        times, left = find_times(table, args.time)[0], args.column or ""
        name = None
    else:
        bounds = {f"{name}_{side}" for name in table for side in ("lower", "upper")} - {args.column}
        series = choose_series(table.drop(columns=bounds, errors="ignore"), args.column, args.time)
        times, left, name = series.index, "", series.name
        table.attrs["value_column"] = name
    gate = Gate()
    rows = table if name else table.assign(_row=0.0)
    chosen = times if args.time else None
    gate.timing(rows, str(name or "_row"), [], args.blocks_per_year or 1, times=chosen)
    # A note that the periods are not in years would not travel with levels.csv.
    gate.report(strict=args.blocks_per_year is None)
    dated = is_dated(times)
    if args.blocks_per_year is None:
        # In Python, so long a record may well be simulated.
        if not (dated or names.is_year(times.name)) and len(times) > _MOST_UNDATED_YEARS:
            raise ValueError(
                f"There are {len(times):,} rows, so this does not look like one maximum a year. "
                "Take its extremes with --block year or --threshold, or pass --blocks-per-year if "
                "the rows really are maxima."
            )
        report.say("Each row is taken as one year.")
    if args.trend:
        if not (dated or names.is_year(times.name) or args.time):
            raise ValueError("--trend needs years or dates. Name their column with --time.")
        table = table.assign(year=times.year if dated else times)
    return table, left


def _refuse_several_series(table: Any, args: argparse.Namespace) -> None:
    columns = table.attrs.get("separated_by")
    # Each of these says what rows of the same time are.
    if columns and not given(args, "duplicates", "blocks_per_year") and args.family != "rlargest":
        choices = (shlex.quote(f"{name}={table[name].dropna().iloc[0]}") for name in columns)
        raise ValueError(
            f"The file holds several series, told apart by {' and '.join(map(repr, columns))}. "
            f"Choose one, such as --select {' '.join(choices)}."
        )


def _adopt_threshold(table: Any, args: argparse.Namespace, report: Report) -> None:
    """Let a list of peaks supply the threshold and the years that the flags leave out."""
    threshold, years = table.attrs["threshold"], table.attrs["years_observed"]
    lists = f"The file lists only the peaks over {threshold:g}"
    if given(args, "block", "season", "blocks_per_year") or args.minima:
        raise ValueError(f"{lists}, so it has neither block maxima nor minima. Omit those flags.")
    if args.family not in (None, *PEAK_FAMILIES):
        raise ValueError(f"{lists}, so --family must be {' or '.join(PEAK_FAMILIES)}.")
    if args.threshold is not None and args.threshold < threshold:
        raise ValueError(f"{lists}, so --threshold cannot be lower than that.")
    if args.threshold is None:
        args.threshold = threshold
    if not given(args, "years_observed", "rate"):
        args.years_observed = years
    report.say(f"{lists}, in {years:.4g} observed years.")


def _read(args: argparse.Namespace, report: Report) -> Any:
    from pymc_extremes.records.months import stack_months

    report.say(f"File: {args.file}")
    table = pe.read_table(args.file, select=dict(args.select or ()), **given(args, *READING))
    kind = table.attrs.get("format", "table")
    report.say(f"Read {len(table):,} rows ({kind}) of {', '.join(map(str, table))}.")
    if "threshold" in table.attrs:
        _adopt_threshold(table, args, report)
    choose_family(args)
    _refuse_several_series(table, args)
    by_month = not given(args, "column", "time") and args.family != "rlargest"
    return stack_months(table) if by_month else table


def read_model(args: argparse.Namespace, report: Report) -> Any:
    table = _read(args, report)
    common = given(args, "column", "time", "minima", "missing", "units", *SERIES)
    options, left = given(args, "family", "minima", *LOW_VALUES) | outside_knowledge(args), ""
    data: Any
    if args.threshold is not None:
        data = pe.peaks_over_threshold(table, **given(args, *PEAKS), **common)
        if min(args.periods) * data.rate <= 1 and args.family == "gpd":
            raise ValueError(
                f"Peaks come once in {1 / data.rate:.3g} years, so the {min(args.periods):g}-year "
                "level is short of the threshold. Use longer --periods, or a milder --threshold."
            )
    elif given(args, "block", "season"):
        data = pe.block_maxima(table, **given(args, *BLOCKS), **common)
    else:
        data, left = _as_maxima(table, args, report)
        options |= given(args, "blocks_per_year", "missing", "units")
        if args.family == "rlargest":
            options |= given(args, "r")
    if args.duration is not None:
        data = replace(data, name=data.label, window=None)
    if args.logarithm:
        if args.family == "lp3":
            raise ValueError("--family lp3 takes the logarithm itself. Leave out --logarithm.")
        column = "value" if hasattr(data, "table") else data.attrs.get("value_column", "r")
        left = f"{args.logarithm}(`{left or column}`)"
    if args.trend and args.family == "gpd":
        return pe.Model(data, f"{left} ~ 1", scale="~ year", **options)
    return pe.Model(data, f"{left} ~ {'year' if args.trend else 1}", **options)
