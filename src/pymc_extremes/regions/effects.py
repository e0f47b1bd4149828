"""The numbers behind plots of a region's latent terms."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_extremes.messages import unknown
from pymc_extremes.model.latent.base import Latent
from pymc_extremes.model.latent.group import Group
from pymc_extremes.model.predictor import Predictor
from pymc_extremes.numerics import interval
from pymc_extremes.plots.data.curves import BAND
from pymc_extremes.regions.network import in_degrees, in_one_piece
from pymc_extremes.regions.structure import Region


def latent_effect(
    region: Region, draws: Mapping[str, np.ndarray], name: str | None, prob: float
) -> pd.DataFrame:
    """A term at its own points, on the link scale of its parameter."""
    sites = region.sites
    terms: dict[str, tuple[Predictor, Latent | None, pd.DataFrame]] = {}
    for layer in region.layers:
        predictor = layer.predictor
        if layer.smoothness:
            names = in_degrees(region.spec.coordinates) or region.spec.coordinates
            terms[layer.field_name] = predictor, None, in_one_piece(sites[names])
        terms |= {latent.name: (predictor, latent, latent.points) for latent in predictor.latents}
        terms[layer.site_name] = predictor, None, sites[[region.spec.site]]
    if (name := next(iter(terms)) if name is None else name) not in terms:
        raise unknown("latent term", name, terms)
    predictor, latent, points = terms[name]
    values = draws[name] if latent is None else predictor.curve(latent, draws)
    table = pd.DataFrame(interval(values, prob).T, points.set_index(list(points)).index, BAND)
    discrete = isinstance(latent, Group) or list(points) == [region.spec.site]
    table = table if discrete else table.sort_index()
    table.attrs = {"name": name, "scale": predictor.linked_name, "discrete": discrete}
    return table
