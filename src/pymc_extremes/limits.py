"""The largest result that is made in memory, and a sign of life during long work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

MOST_VALUES = 1_000_000_000  # 8 GB
# The rest are far above real use, and below what a slip of the keyboard asks for.
MOST_DRAWS = 20_000_000  # in all chains; 5,000 times the default
MOST_COEFFICIENTS = 5_000  # of one formula; a national network has some 1,000 stations
MOST_PRODUCTS = 20_000  # that * and ** form from a formula's terms, repeats included
MOST_SPARSE_CELLS = 2_000_000  # in the rectangle of a sheet that is over 99% empty
_PATIENCE, _PATIENCE_OF_A_LOG = 3.0, 30.0  # seconds of silence
_showing = threading.Lock()  # one display at a time; an inner step is a part of the outer


def check_size(values: int, what: str, cure: str) -> None:
    """Refuse, before any work, a result of more numbers than the stated limit."""
    if values > MOST_VALUES:
        raise ValueError(
            f"{what} would hold {values:,} numbers ({values * 8e-9:,.0f} GB), and the limit is "
            f"{MOST_VALUES:,}. {cure}"
        )


def check_draws(name: str, count: int, chains: int) -> None:
    """Refuse a run of more steps than the stated limit."""
    if int(count) * int(chains) > MOST_DRAWS:
        raise ValueError(
            f"{name} is {count:,} in each of {chains:,} chains, and the limit is {MOST_DRAWS:,} in "
            f"all. Use fewer: {name}=1000 in 4 chains is usual."
        )


def _show(text: str, finished: threading.Event, done: list[float], asked: bool) -> None:
    if finished.wait(_PATIENCE):
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):
        if asked or console.is_jupyter or not finished.wait(_PATIENCE_OF_A_LOG):
            print(f"{text} ...", file=sys.stderr, flush=True)
        return
    columns = progress.TextColumn(text), progress.BarColumn(), progress.TimeElapsedColumn()
    options = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
    with progress.Progress(*columns, console=console, **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(text, total=None)
        while not finished.wait(0.2):
            if done:
                bar.update(task, total=1, completed=done[-1])


@contextmanager
def working(text: str, show: bool | None = None) -> Iterator[list[float]]:
    """Show a bar once the block has taken a few seconds. It may append the share that is done.

    `show` is the user's ``progressbar``, where there is one. A file or a pipe gets a single line.
    """
    done: list[float] = []
    if show is False or not _showing.acquire(blocking=False):
        yield done
        return
    finished = threading.Event()
    display = threading.Thread(target=_show, args=(text, finished, done, bool(show)), daemon=True)
    try:
        display.start()
        yield done
    finally:
        finished.set()
        display.join()
        _showing.release()
