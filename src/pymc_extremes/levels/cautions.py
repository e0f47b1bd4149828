"""What can make a level mislead although the fit is sound."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_extremes.levels.calendar import calendar_of, moves_within_years
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import FormulaSource, Posterior
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.groups import distinct
from pymc_extremes.schemes import Scheme

_SEASONAL_VARIANCE = 0.1  # the share within years; a trend in time has far less
_MOST_OF_A_YEAR = 0.75
_SOME_DRAWS = 10
_FAR = 2.0  # widths of the fitted range; a projection to the end of a design life is usually less
NOTABLE = 0.025  # the share of draws that reaches into a 95% interval


def seasonal(scheme: Scheme, record: Observations) -> list[str]:
    """The covariates whose values hold for only a part of each year."""
    if scheme.has_blocks and record.blocks_per_year <= 1:
        return []
    frame = record.frame.iloc[scheme.rows_of(record, slice(None))].reset_index(drop=True)
    years = record.year
    if years is None:
        if not scheme.has_blocks:
            return []
        years = np.arange(len(frame)) // record.blocks_per_year
    whole = pd.Series(years).groupby(years).transform("size")
    # Stations share a year too, but each of them has all of its blocks.
    whole = whole.clip(upper=record.blocks_per_year) if scheme.has_blocks else whole
    found, lasting = [], [] if record.exposure is None else record.exposure.lasting
    for name, cells in frame.drop(columns=lasting, errors="ignore").items():
        if cells.dtype.kind in "iuf":
            within = cells - cells.groupby(years).transform("mean")
            if within.var() <= _SEASONAL_VARIANCE * cells.var():
                continue
        alike = cells.groupby([years, distinct(cells)[0]]).transform("size")
        # The part of a year for which one value holds, on average over the values and years.
        held = (1 / whole).sum() / (1 / alike).sum()
        if held < (_MOST_OF_A_YEAR if scheme.has_blocks else 0.99):
            found.append(str(name))
    return found


def warn_of_seasons(
    scheme: Scheme,
    record: Observations,
    handled: Collection[str] = (),
    over: Sequence[str] = (),
    note: str = "",
) -> None:
    """Say that a row's level is that of a year which is like that row throughout."""
    changing = seasonal(scheme, record)
    if not (names := [name for name in changing if name not in handled]):
        return
    needed = [*over, *names]
    shown = f'"{needed[0]}"' if len(needed) == 1 else str(needed)
    if calendar_of(scheme, record, names, changing).repeats:
        harm, cure = "so a season counts several times", f"pass over={shown}"
    elif over:
        return  # an index that is held at one value through the seasons is a scenario
    else:
        harm = "which no real year does"
        cure = f"averaged over the fitted years, leave that out of newdata and pass over={shown}"
    warn(
        f"{' and '.join(names)} changes within the year, but each row is taken to hold all year, "
        f"{harm}. For the level of a real year, {cure} to return_levels, return_level_table, "
        f'return_periods or change; or pass per="block" to design_life_level.{note}',
        ModelWarning,
    )


def warn_of_seasons_in(posterior: Posterior) -> None:
    """The same for a fit. A hand-written model also has dimensions that merely label its rows."""
    scheme, record = posterior.scheme, posterior.observations
    if not (changing := seasonal(scheme, record)):
        return
    if scheme.has_blocks and not isinstance(posterior.source, FormulaSource):
        if not posterior.source.varies:
            return
        law = posterior.thinned(_SOME_DRAWS).rows().law(record.rows_of(slice(None)))
        varying = [v for v in map(np.atleast_2d, law.values) if v.shape[1] > 1]
        if not any(moves_within_years(record, values, changing) for values in varying):
            return
    warn_of_seasons(scheme, record)


def is_far(fitted: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Which new values of a covariate lie far outside the range along `fitted`'s last axis."""
    low, high = (end.reduce(fitted, axis=-1, keepdims=True) for end in (np.fmin, np.fmax))
    return (low < high) & (np.maximum(low - new, new - high) > _FAR * (high - low))


def extrapolations(
    fitted: pd.DataFrame, new: pd.DataFrame, labels: Collection[str] = ()
) -> Iterator[tuple[int, str]]:
    """For each covariate that goes far outside its fitted range: the worst row, and why."""
    for name in fitted.columns.intersection(new.columns).difference(list(labels)):
        if fitted[name].dtype.kind not in "iuf" or new[name].dtype.kind not in "iuf":
            continue
        low, high, values = float(fitted[name].min()), float(fitted[name].max()), new[name]
        if is_far(np.array([low, high]), values.to_numpy(float)).any():
            row = int((values - (low + high) / 2).abs().argmax())
            yield (
                row,
                (
                    f"{name} = {values.iloc[row]:g} is far outside the fitted range, {low:g} to "
                    f"{high:g}. The result is an extrapolation that the record cannot test: "
                    "check the value and its units."
                ),
            )


def could_be_floored(record: Observations) -> bool:
    """Whether the record is never negative, and the model does not know that."""
    values = record.sign * record.middle
    return record.scale.is_plain and not (values[np.isfinite(values)] < 0).any()


def warn_if_negative(scheme: Scheme, record: Observations, share: float) -> None:
    """Say that a `share` of a level's draws is below zero, where the record never is."""
    if share > NOTABLE and could_be_floored(record):
        cure = "pass floor=0 or fit" if "floor" in scheme.options else "fit"
        warn(
            f"A level is below zero in {share:.0%} of the draws, but no value of {record.name} is. "
            f"If it cannot be negative, as a flow cannot, {cure} its logarithm.",
            ModelWarning,
        )
