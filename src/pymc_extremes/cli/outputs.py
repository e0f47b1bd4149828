"""The files that --out writes."""

import argparse
import csv
import os
from pathlib import Path
from typing import Any

from pymc_extremes.cli.report import Report

_OUTPUTS = ("levels.csv", "return_levels.png", "diagnostics.png", "fit.nc", "report.txt")


def check_folder(folder: Path, source: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"--out needs a folder that can be written to, and {nearest} is not one.")
    for path in (folder / name for name in _OUTPUTS if (folder / name).exists()):
        if source.exists() and path.samefile(source):
            raise ValueError(f"--out would replace the input, {path}. Choose another folder.")
        if path.is_dir() or not os.access(path, os.W_OK):
            raise ValueError(f"--out cannot replace {path}. Choose another folder.")


def _cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def write_results(
    fit: Any, data: Any, levels: Any, newdata: Any, args: argparse.Namespace, report: Report
) -> None:
    from matplotlib.figure import Figure

    from pymc_extremes.storage.files import folder_for_files, whole

    folder = args.out
    single = Figure(figsize=(6.4, 4.4), layout="constrained")
    panels = Figure(figsize=(10.5, 8), layout="constrained")
    last = newdata and {"year": newdata["year"][-1]}
    # The table may have more years than one plot has room for.
    drawn = newdata if newdata is None or len(newdata["year"]) <= 5 else last
    longest = 2 * max(data.duration, *args.periods)
    fit.plot_return_levels(longest, drawn, args.prob, single.subplots(), aep=bool(args.aep))
    one = fit
    if len(args.families) > 1:  # an average has no residuals, so its weightiest member's are shown
        one = fit.members[fit.weights.idxmax()]
    one.plot_diagnostics(last, args.prob, panels.subplots(2, 2))
    if report.doubts:
        for figure in (single, panels):
            figure.suptitle("NOT TO BE TRUSTED: see report.txt", color="C3")
    about = {"variable": _cell(data.name), "units": _cell(data.units or "")}
    table = levels.assign(prob=args.prob, **about, converged=not report.doubts)

    paths = [folder / name for name in _OUTPUTS]
    replaced = [path.name for path in paths if path.exists()]
    with folder_for_files(folder), whole(*paths) as drafts:
        table.to_csv(drafts[0], index=False, quoting=csv.QUOTE_NONNUMERIC)
        single.savefig(drafts[1], dpi=200)
        panels.savefig(drafts[2], dpi=200)
        fit.save(drafts[3])
        drafts[4].write_text("\n".join(report.lines) + "\n", encoding="utf-8")
    report.say(f"Wrote {', '.join(_OUTPUTS)} in {folder}.")
    if replaced:
        report.say(f"Replaced the earlier {', '.join(replaced)}.")
