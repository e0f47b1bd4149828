"""The numbers behind plots that set a fitted law beside its record."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.numerics import interval
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.plots.data.positions import FEWEST_DRAWS, Positions, median_tails
from pymc_extremes.plots.data.reference import Reference, references
from pymc_extremes.posterior.draws import Posterior, slices
from pymc_extremes.posterior.predictive import gumbel_scale, tail_probabilities

_POINTS, _MOST_BINS = 200, 40


def _ranked(
    posterior: Posterior, of_tails: Callable[[np.ndarray, np.ndarray], np.ndarray], prob: float
) -> np.ndarray:
    """The median and interval, rank by rank, of a function of the exact values' F and 1 - F."""
    exact = posterior.observations.exact
    values = np.empty((posterior.size, exact.sum()))
    for piece, some in posterior.in_pieces():
        p, q = tail_probabilities(some)
        values[piece] = np.sort(of_tails(p[:, exact], q[:, exact]))
    return np.hstack([interval(values[:, s], prob) for s in slices(exact.sum(), posterior.size)])


def _non_exceedance(positions: Positions) -> np.ndarray:
    """Plotting positions in the user's sign."""
    q = positions.exceedance
    return 1 - q if positions.posterior.observations.sign > 0 else q


def probabilities(posterior: Posterior, prob: float) -> pd.DataFrame:
    """Each rank's plotting position, and the fitted probability of its value."""
    posterior = posterior.thinned(FEWEST_DRAWS)
    sign, empirical = posterior.observations.sign, np.sort(_non_exceedance(Positions(posterior)))
    model, lower, upper = _ranked(posterior, lambda p, q: p if sign > 0 else q, prob)
    return pd.DataFrame({"empirical": empirical, "model": model, "lower": lower, "upper": upper})


def quantile_pairs(posterior: Posterior, prob: float) -> pd.DataFrame:
    """Each rank's quantile under the model, and its value: as data, or as Gumbel residuals."""
    posterior = posterior.thinned(FEWEST_DRAWS)
    data, positions = posterior.observations, Positions(posterior)
    q, residual = positions.exceedance, not (posterior.alike and data.exact.all())
    if residual:
        model = gumbel_scale(1 - q, q)
        observed, lower, upper = _ranked(posterior, gumbel_scale, prob)
    else:
        law, pieces = references(posterior, None)[0].annual.single, slices(len(q), posterior.size)
        bands = [interval(data.sign * law.quantile(1 - q[s], q[s]), prob) for s in pieces]
        (model, lower, upper), observed = np.hstack(bands), data.sign * positions.values_under(law)
    table = pd.DataFrame({"model": model, "observed": observed, "lower": lower, "upper": upper})
    table.attrs["scale"] = "Gumbel residual" if residual else "data"
    return table


def _one_row(posterior: Posterior, newdata: Any) -> Reference:
    reference, *others = references(posterior, newdata)
    if others:
        raise ValueError("This plot shows the law at one row of covariates: give newdata one row.")
    return reference


def _span(reference: Reference, values: np.ndarray, margin: float) -> tuple[float, float]:
    """The range of some sorted values with a margin, which for peaks starts at the threshold."""
    threshold = float(np.median(reference.annual.lowest))
    room = margin * (values[-1] - values[0])
    return (threshold if threshold > -np.inf else values[0] - room), values[-1] + room


def _curve(
    posterior: Posterior,
    reference: Reference,
    values: np.ndarray,
    log_function: Callable[[np.ndarray], np.ndarray],
    prob: float,
) -> pd.DataFrame:
    # Half of the grid follows the data, which a heavy tail crowds into one end.
    even = np.linspace(*_span(reference, values, 0.12), _POINTS)
    grid = np.unique(np.r_[even, np.linspace(even[0], np.quantile(values, 0.9), _POINTS // 2)])
    grid = grid[:: posterior.observations.sign]
    draws = np.exp(log_function(grid))
    _, lower, upper = interval(draws, prob)
    columns = {"predictive": draws.mean(axis=0), "lower": lower, "upper": upper}
    table = pd.DataFrame({"value": posterior.observations.sign * grid, **columns})
    table.attrs = {"at": reference.text, "low_threshold": posterior.observations.low_threshold}
    return table


def density(posterior: Posterior, newdata: Any, prob: float, bins: int | None) -> PlotData:
    """The density of one block or peak, and the record's histogram."""
    if bins is not None and (not isinstance(bins, int | np.integer) or bins < 1):
        raise ValueError(f"bins is {bins!r}, but it must be a whole number from 1.")
    posterior = posterior.thinned(FEWEST_DRAWS)
    data, positions = posterior.observations, Positions(posterior)
    reference = _one_row(posterior, newdata)
    law = reference.annual.single
    values = positions.values_under(law)
    bins = bins or min(int(np.ceil(2 * len(values) ** 0.4)), _MOST_BINS)
    counts, edges = np.histogram(values, bins, _span(reference, values, 0.0))
    if not data.exact.all():
        counts = counts - np.diff(positions.censored_above(median_tails(law, edges)[1]))
    left, right = np.sort([data.sign * edges[:-1], data.sign * edges[1:]], axis=0)
    heights = counts / (len(data.lower) * np.diff(edges))
    bars = pd.DataFrame({"left": left, "right": right, "density": heights})
    curve = _curve(posterior, reference, values, law.logpdf, prob)
    return PlotData(curve, bars.sort_values("left", ignore_index=True))


def distribution(posterior: Posterior, newdata: Any, prob: float) -> PlotData:
    """The distribution function of one block or peak, and the record's plotting positions."""
    posterior = posterior.thinned(FEWEST_DRAWS)
    data, positions = posterior.observations, Positions(posterior)
    reference = _one_row(posterior, newdata)
    law = reference.annual.single
    values = positions.values_under(law)
    curve = _curve(posterior, reference, values, law.logcdf if data.sign > 0 else law.logsf, prob)
    columns = {"value": data.sign * values, "probability": _non_exceedance(positions)}
    return PlotData(curve, pd.DataFrame(columns, data.labels[positions.order])[:: data.sign])
