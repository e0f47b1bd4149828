"""How an event's size and rarity differ between two rows of covariates."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.levels import cautions
from pymc_extremes.levels.entries import By, Entries
from pymc_extremes.levels.results import as_levels, labelled, one_for_each_row, years_shown
from pymc_extremes.levels.short import known_frequency, note_short_levels
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.schemes.annual import as_periods


def two_climates(posterior: Posterior, newdata: Any, over: By) -> Entries:
    """The year before and the year after."""
    if over is None:
        shown = one_for_each_row(posterior, newdata)
    else:
        shown = years_shown(posterior, newdata, None, over)
    if newdata is None or len(shown) != 2:
        raise ValueError(
            "A change needs a model with covariates, and newdata with two rows, before and after, "
            'such as {"year": [1950, 2020]}.'
        )
    return shown


def _warn_of_impossible(events: list[str], shares: dict[str, np.ndarray]) -> None:
    worst = np.maximum(shares["before"], shares["after"])
    if (worst < cautions.NOTABLE).all():
        return
    i = worst.argmax()
    before, after, both = (f"{100 * shares[k][i]:.3g}%" for k in ("before", "after", "both"))
    message = (
        f"{events[i]} is impossible, being beyond the law's end point, in {before} of the draws "
        f"before and in {after} after. Report that with the probability ratio, which is infinite "
        "or 0 in such draws."
    )
    if shares["both"][i]:
        message += (
            f" In the {both} where it is impossible in both climates, the ratio is undefined "
            "(NaN). If the event happened, a model that rules it out misses something: include it "
            "in the fit."
        )
    warn(message, ModelWarning)


def change(
    posterior: Posterior, newdata: Any, periods: Any = None, levels: Any = None, over: By = None
) -> xr.Dataset:
    """Draws of what changes from the first row of covariates to the second."""
    if (periods is None) == (levels is None):
        raise ValueError("Say which events to compare: give either periods or levels.")
    shown = two_climates(posterior, newdata, over)
    units, sign = posterior.observations.units, posterior.observations.sign
    first, second = (shown.annual(slice(k, k + 1)) for k in (0, 1))
    if levels is None:
        dim, along = "period", as_periods(periods, posterior.shortest_period)
        events = [f"The {period:g}-year event" for period in along]
        before, after = first.level(along), second.level(along)
        event, reached = before, after
    else:
        dim, along = "level", as_levels(posterior, levels)
        events = [f"The level {level:g}" for level in along]
        # An event seen now, and the level that was as rare before.
        event = after = np.broadcast_to(sign * along, (posterior.size, len(along)))
        rarity = second.log_staying_below(after)
        before, end = first.level_staying_below(rarity), second.level_staying_below(np.zeros(1))
        # An impossible event has no rarity to match, and changes as the end point does.
        reached = np.where(rarity == 0, np.minimum(after, end), after)
    was, now = known_frequency(first, event), known_frequency(second, event)
    if (short := np.isnan(before + after + was + now)).all():
        raise ValueError(
            f"{events[0]} is short of the threshold, where the model says nothing. Choose a rarer "
            "event, or fit again with a less extreme threshold."
        )
    if short.any():
        rarity = along if levels is None else np.nanmin(1 / second.frequency(after), axis=0)
        note_short_levels(shown, short.mean(axis=0)[:, None], rarity, nothing=False)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        results = {
            "level_before": (sign * (before + (after - reached)), units),
            "level_after": (sign * after, units),
            "difference": (sign * (reached - before), units),
            "percent": (100 * sign * (reached - before) / np.abs(before), "%"),
            "probability_before": (was, None),
            "probability_after": (now, None),
            "probability_ratio": (now / was, None),
        }
    impossible = {"before": was == 0, "after": now == 0, "both": (was == 0) & (now == 0)}
    shares = {when: draws.mean(axis=0) for when, draws in impossible.items()}
    _warn_of_impossible(events, shares)
    arrays = {k: labelled(posterior, v, {dim: along}, k, unit) for k, (v, unit) in results.items()}
    return xr.Dataset(arrays, {f"impossible_{k}": (dim, share) for k, share in shares.items()})
