"""The numbers behind plots of parameters: latent terms, and the tail's prior and posterior."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.model.latent.group import Group
from pymc_extremes.numerics import interval
from pymc_extremes.plots.data.curves import BAND
from pymc_extremes.posterior.draws import FormulaSource, Posterior
from pymc_extremes.records.wording import titled


def latent_effect(posterior: Posterior, name: str | None, prob: float) -> pd.DataFrame:
    """A latent term at its own points, on the link scale of its parameter."""
    source = posterior.source
    if not isinstance(source, FormulaSource) or not source.structure.latents:
        raise ValueError(
            "This fit has no latent term from a formula, such as s(year) or group(site). For a "
            "variable of a hand-written model, use ArviZ on fit.idata."
        )
    terms = {t.name: (t, p) for p in source.structure.predictors.values() for t in p.latents}
    name = next(iter(terms)) if name is None else name
    if name not in terms:
        raise unknown("latent term", name, terms)
    (term, predictor), units = terms[name], posterior.observations.units
    index = pd.MultiIndex.from_frame(term.points)
    index = index if index.nlevels > 1 else index.get_level_values(0)
    table = pd.DataFrame(interval(predictor.curve(term, source.draws), prob).T, index, BAND)
    scale = titled(predictor.linked_name, units if predictor.link == "identity" else None)
    table.attrs = {"name": name, "scale": scale, "discrete": isinstance(term, Group)}
    return table


def _tail_draws(posterior: Posterior) -> tuple[str, bool, np.ndarray]:
    """The name of what the tail's prior acts on, whether it varies by row, and its draws."""
    source = posterior.source
    if isinstance(source, FormulaSource):
        shape = source.structure.predictors["shape"]
        return shape.name, bool(shape.columns), source.draws[shape.name]
    law = posterior.rows().law()
    if "xi" not in law.family.parameters:
        raise ValueError(
            "A mixture has no one xi. Use arviz.plot_prior_posterior(fit.idata) for its variables."
        )
    xi = law.values[law.family.parameters.index("xi")]
    return posterior.family.parameters[2], xi.shape[1] > 1, xi.mean(axis=1)


def _histogram(draws: np.ndarray, bins: int) -> pd.DataFrame:
    # The few farthest draws would stretch the bins, so they count in the total alone.
    counts, edges = np.histogram(draws, bins, tuple(np.quantile(draws, [0.002, 0.998])))
    heights = counts / (len(draws) * np.diff(edges))
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], "density": heights})


def tail_histograms(posterior: Posterior, prior: Callable[[], Posterior]) -> pd.DataFrame:
    """Histograms of the tail parameter's draws; the prior is drawn only if there is one."""
    name, varies, draws = _tail_draws(posterior)
    if np.ptp(draws) == 0:
        raise ValueError(
            f"{name} is fixed at {draws[0]:g}, so it has no prior or posterior to draw. Give it a "
            "prior, such as pe.PCTail, to learn it."
        )
    parts = {"prior": _histogram(_tail_draws(prior())[2], 25), "posterior": _histogram(draws, 30)}
    table = pd.concat(parts, names=["group", "bin"])
    table.attrs = {"name": name, "varies": varies}
    return table
