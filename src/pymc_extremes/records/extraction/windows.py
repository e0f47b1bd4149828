"""Totals, means and intensities over a duration, and what they are called and measured in."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.time.timeline import Length, Timeline
from pymc_extremes.records.units import as_rate, per_hour, span_in_words
from pymc_extremes.records.wording import counted, listed

_NOUNS = {"sum": "total", "mean": "mean", "intensity": "intensity"}
_ODD = 0.002  # the share of intervals that may be short, as where the hour of reading has moved


@dataclass(frozen=True)
class Window:
    """How the values of a series are gathered. The default leaves them as they are."""

    units: str | None
    steps: int | None = None
    hours: float | None = None
    statistic: str = "sum"
    factor: float = 1.0  # from the sum or the mean to the result

    @property
    def label(self) -> str | None:
        """Such as "7-day total"."""
        if self.steps is None:
            return None
        span = f"{self.steps}-step" if self.hours is None else span_in_words(self.hours)
        return f"{span} {_NOUNS[self.statistic]}"

    def over(self, line: Timeline) -> Timeline:
        """Return the value of each complete window; there may be none."""
        if self.steps is None:
            return line
        line = line.running(self.steps, "mean" if self.statistic == "mean" else "sum")
        return replace(line, values=line.values * self.factor)

    def over_record(self, line: Timeline) -> Timeline:
        """The same, for a record that must have some."""
        if not len((line := self.over(line)).values):
            raise ValueError(f"No {self.steps} values in a row are observed. Shorten duration=.")
        return line


def _steps(line: Timeline, duration: Length) -> int:
    length = line.length(duration, "duration")
    short = np.flatnonzero(np.diff(line.ticks) < 0.9 * (line.step or 0))
    if line.step is None or length % line.step or len(short) > max(1, _ODD * len(line.ticks)):
        raise ValueError(
            f"duration={duration!r} needs one regular time step that divides it. Choose a "
            "multiple of the step, or resample the series first."
        )
    if len(short):
        warn(
            f"The series has {counted(len(short), 'interval')} shorter than its step, ending at "
            f"{listed(line.time_of(short + 1), 3)}. Each counts as a whole step in a duration.",
            DataWarning,
        )
    return length // line.step


def _plain_sum(window: Window, step: float | None, minima: bool) -> Window:
    """A sum of the values as they are, which is an amount only if each value is one."""
    rate = as_rate(window.units)
    if rate and step and np.isclose(rate.hours, step):
        return replace(window, units=rate.amount)
    if window.steps == 1:
        return window
    total = f"Each value is a {window.label}, the sum of {window.steps} values"
    cure = 'For the mean over that time, as in a 7-day low flow, pass statistic="mean".'
    if rate:
        units = f"{window.units} × {span_in_words(step).replace('-', ' ') if step else 'step'}"
        warn(f"{total}, so it is in {units} and not in {window.units}. {cure}", DataWarning)
        return replace(window, units=units)
    if minima and window.units is None:
        warn(f'{total}. {cure} If you mean the total, state units=, such as "mm".', DataWarning)
    return window


def window_of(
    line: Timeline, duration: Length | None, statistic: str, minima: bool, several: bool = False
) -> Window:
    """Plan the windows of one duration. Totals that are one of `several` are true depths."""
    if statistic not in _NOUNS:
        raise unknown("statistic", statistic, _NOUNS)
    if duration is None:
        if statistic == "intensity":
            raise ValueError('statistic="intensity" needs duration=, such as "1h".')
        if statistic == "mean":
            warn('statistic="mean" has no effect without duration=, such as "7D".', DataWarning)
        return Window(line.units)
    steps, step = _steps(line, duration), line.step_hours
    window = Window(line.units, steps, steps * step if step else None, statistic)
    if not several and statistic != "intensity":
        return _plain_sum(window, step, minima) if statistic == "sum" else window
    if step is None:
        raise ValueError(
            "Intensities and several durations need the time step in hours, which this series "
            "does not give. Index it by date and time."
        )
    if statistic == "mean":
        return window
    rate = as_rate(line.units)
    amount, to_amount = (rate.amount, step / rate.hours) if rate else (line.units, 1.0)
    if statistic == "sum":
        return replace(window, units=amount, factor=to_amount)
    return replace(window, units=per_hour(amount), factor=to_amount / (steps * step))
