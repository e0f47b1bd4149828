"""Draws of the law at the gauges, and at places that have none."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.messages import DataWarning, ModelWarning, warn
from pymc_extremes.model.newdata import like_fitted
from pymc_extremes.posterior.draws import Selector
from pymc_extremes.records.tables import with_index
from pymc_extremes.records.wording import listed
from pymc_extremes.regions.inputs import refuse_missing, same
from pymc_extremes.regions.network import JITTER, KERNELS, as_points
from pymc_extremes.regions.structure import Layer, Region

_NEIGHBOURS = 24  # gauges from whose field that of a new place is drawn
_LENGTH_STEP = 0.15  # lengths are rounded to this in the log, which moves an sd by 4% at most
# A place is outside the network beyond both: so many of its wide gaps, and a share of its extent.
_FAR_GAPS, _FAR_SHARE = 3.0, 0.1
_FAR_WIDTHS = 0.5  # of a term's fitted range, beyond which a place is unlike every gauge


class RegionSource:
    """Parameters from a region's draws. A place without a gauge gets a fresh effect of its own."""

    varies = True
    rate: np.ndarray | None = None

    def __init__(self, region: Region, draws: Mapping[str, np.ndarray], seed: int) -> None:
        self.region, self.draws, self.seed = region, draws, seed
        # Far values of these are named here, by their site.
        self.categories: Sequence[str] = list(region.sites)

    def at_draws(self, index: np.ndarray) -> "RegionSource":
        draws = {name: values[index] for name, values in self.draws.items()}
        return RegionSource(self.region, draws, self.seed)

    def _gauges_of(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each new row's label, and the gauge that it is or else -1."""
        region, site, dimensions = self.region, self.region.spec.site, self.region.spec.dimensions
        if site in table:
            refuse_missing(table[[site]], table.index, "Row", "remove it")
            labels = table[site].astype(object).infer_objects()
            gauges = region.labels.astype(object).get_indexer(labels.astype(object))
            if (alike := (gauges < 0) & labels.astype(str).isin(region.labels.astype(str))).any():
                raise TypeError(
                    f"{site} has labels like {region.labels.tolist()[0]!r} in the fit, but like "
                    f"{labels[alike].tolist()[0]!r} in newdata. Use the same type."
                )
            return labels.to_numpy(), gauges
        gauges = np.full(len(table), -1)
        if dimensions and set(dimensions) <= set(table):
            cells = pd.MultiIndex.from_frame(region.sites[dimensions])
            gauges = cells.get_indexer(pd.MultiIndex.from_frame(table[dimensions]))
        own = [table[name] for name in region.sites if name in table]  # also levels of the index
        places = table.groupby(own, sort=False, dropna=False).ngroup() if own else [0] * len(table)
        fresh = np.array([f"new {number}" for number in places], dtype=object)
        return np.where(gauges < 0, fresh, region.labels.to_numpy(object)[gauges]), gauges

    def _new_rows(self, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """New rows with every column that the model needs, and each one's gauge or else -1."""
        region, site, table = self.region, self.region.spec.site, with_index(table)
        if not {*region.sites} & {*table} and (region.needed or region.timed):
            raise ValueError(
                f"newdata does not say where. Give it a {site}"
                + (
                    f", or for a place without a gauge: {listed(region.needed)}."
                    if region.needed
                    else "."
                )
            )
        labels, gauges = self._gauges_of(table)
        fresh, theirs = gauges < 0, region.sites.iloc[gauges].set_axis(table.index)
        filled, changed = {}, np.zeros(len(table), dtype=bool)
        for name in region.spec.descriptors:
            if name in table and (fresh.any() or table[name].notna().any()):
                filled[name] = table[name].where(fresh | table[name].notna(), theirs[name].array)
                if name in region.needed:
                    changed |= ~fresh & ~same(filled[name], theirs[name])
            elif not fresh.any():
                filled[name] = theirs[name]
            elif name in region.needed:
                raise ValueError(
                    f"{site} {listed(pd.unique(labels[fresh]))} is not among the gauges, and "
                    f"newdata has no {name}. A place without a gauge needs: "
                    f"{', '.join(region.needed)}."
                )
        table = table.assign(**{name: cells.array for name, cells in filled.items()})
        refuse_missing(table[region.needed], labels, site, "remove that row")
        frame = like_fitted(table, region.record.frame[[*region.needed, *region.timed]])
        frame = frame.assign(**{k: table[k].array for k in filled if k not in frame})
        frame.insert(0, site, pd.Series(labels).infer_objects().array)
        if changed.any():
            warn(
                f"{site} {listed(pd.unique(labels[changed]))} is a gauge, but newdata gives it "
                "other descriptors. It keeps its own effect. If it is another place, give it a "
                "label that no gauge has.",
                DataWarning,
            )
        if fresh.any() and site in table and not region.needed:
            warn(
                f"{site} {listed(pd.unique(labels[fresh]))} is not among the gauges, so it is "
                "taken as any site of the region.",
                ModelWarning,
            )
        return frame, gauges

    def _note_strangers(self, frame: pd.DataFrame, matrices: list[np.ndarray]) -> None:
        """Name the places that lie far from every gauge, or are unlike all of them."""
        region, spec = self.region, self.region.spec
        labels, network = frame[spec.site].to_numpy(), region.network
        if network.is_placed and network.extent and set(spec.coordinates) <= set(frame):
            placed = frame[spec.coordinates].notna().all(axis=1).to_numpy()
            away = network.tree.query(as_points(frame.loc[placed, spec.coordinates]))[0]
            limit = max(_FAR_GAPS * np.quantile(network.gaps, 0.95), _FAR_SHARE * network.extent)
            if (away > limit).any():
                warn(
                    f"{spec.site} {listed(pd.unique(labels[placed][away > limit]))} lies far "
                    f"outside the network: up to {away.max():.4g} from the nearest gauge, where "
                    f"the network spans {network.extent:.4g}. No gauge can test its levels. Check "
                    f"{' and '.join(spec.coordinates)}.",
                    ModelWarning,
                )
        unlike: dict[str, np.ndarray] = {}
        for layer, matrix in zip(region.layers, matrices, strict=True):
            design = layer.predictor.design
            low, high = design.centred().min(axis=0), design.centred().max(axis=0)
            far = np.maximum(low - matrix, matrix - high) > _FAR_WIDTHS * (high - low)
            unlike |= {
                name: own for name, own in zip(design.names, far.T, strict=True) if own.any()
            }
        if unlike:
            which = pd.unique(labels[np.any(list(unlike.values()), axis=0)])
            warn(
                f"{spec.site} {listed(which)} is far outside the gauges' range of "
                f"{listed(unlike)}. Its levels are an extrapolation that no gauge can test: check "
                "the units.",
                ModelWarning,
            )

    def _noise(self, name: str, keys: Sequence[Any]) -> np.ndarray:
        """Standard normal draws for each key, the same in every call, as (draw, key)."""
        count = len(self.draws[f"{name}_sd"])
        each = {
            key: np.random.default_rng(
                [self.seed, zlib.crc32(repr((name, key)).encode())]
            ).standard_normal(count)
            for key in dict.fromkeys(keys)
        }
        return np.array([each[key] for key in keys]).T

    def _field_at(self, layer: Layer, points: np.ndarray) -> np.ndarray:
        """The field at new places, each drawn given its values at the nearest gauges."""
        name, network, kernel = (
            layer.field_name,
            self.region.network,
            KERNELS[layer.smoothness or 0],
        )
        away, near = network.tree.query(points, np.arange(min(_NEIGHBOURS, network.size)) + 1)
        around = network.points[near]
        between = np.linalg.norm(around[:, :, None] - around[:, None], axis=-1)
        used, position = np.unique(near, return_inverse=True)
        known, steps = self.draws[name][:, used], np.log(self.draws[f"{name}_lengthscale"])
        steps = np.median(steps) + _LENGTH_STEP * np.round(
            (steps - np.median(steps)) / _LENGTH_STEP
        )
        values = (
            self._noise(name, list(map(tuple, points.tolist()))) * self.draws[f"{name}_sd"][:, None]
        )
        for step in np.unique(steps):
            length, chosen = np.exp(step), steps == step
            toward = kernel(away / length)
            among = kernel(between / length) + JITTER * np.eye(near.shape[1])
            weights = np.linalg.solve(among, toward[..., None])[..., 0]
            spread = np.zeros((len(points), len(used)))
            np.put_along_axis(spread, position, weights, axis=1)
            left = np.sqrt(np.maximum(1 - np.sum(weights * toward, axis=1), 0))
            values[chosen] = left * values[chosen] + known[chosen] @ spread.T
        return values

    def _layer(
        self, layer: Layer, frame: pd.DataFrame, matrix: np.ndarray, gauges: np.ndarray
    ) -> Callable[[Any], np.ndarray]:
        region, predictor, draws = self.region, layer.predictor, self.draws
        terms, fresh = predictor.predict(draws, frame, matrix, self.seed), gauges < 0
        points = as_points(frame[region.spec.coordinates]) if layer.smoothness else np.empty(0)
        labels = frame[region.spec.site].to_numpy()

        def values(rows: Any) -> np.ndarray:
            rows = np.arange(len(frame))[rows]
            new = fresh[rows]
            effects = draws[layer.site_name][:, gauges[rows]]
            if layer.smoothness:
                effects += draws[layer.field_name][:, gauges[rows]]
            if new.any():
                # By label, so that a place keeps its effect when its descriptors are varied.
                keys = list(map(str, labels[rows[new]]))
                sd = draws[f"{layer.site_name}_sd"][:, None]
                effects[:, new] = sd * self._noise(layer.site_name, keys)
                if layer.smoothness:
                    effects[:, new] += self._field_at(layer, points[rows[new]])
            return predictor.to_link(terms(rows)) + effects

        return values

    def at_gauges(self) -> np.ndarray:
        """Draws of the gauges' layers, as (draw, site, layer)."""
        sites, everyone = self.region.sites, np.arange(len(self.region.sites))
        each = (
            self._layer(k, sites, k.predictor.design.centred(), everyone)
            for k in self.region.layers
        )
        return np.stack([layer(everyone) for layer in each], axis=-1)

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        region, frame, gauges = self.region, self.region.record.frame, self.region.site_of_row
        if table is None:
            matrices = [layer.predictor.design.centred()[gauges] for layer in region.layers]
        else:
            frame, gauges = self._new_rows(table)
            named = frame.set_axis(frame[region.spec.site].to_numpy())  # for errors
            matrices = [layer.predictor.design.centred(named) for layer in region.layers]
            self._note_strangers(frame, matrices)
        trends = region.trends_at(None if table is None else frame)
        pairs = zip(region.layers, matrices, strict=True)
        layers = [self._layer(layer, frame, matrix, gauges) for layer, matrix in pairs]

        def selector(rows: Any) -> tuple[np.ndarray, ...]:
            at_rows = {role: matrix[rows] for role, matrix in trends.items()}
            return region.parameters([layer(rows) for layer in layers], at_rows)

        return frame, selector
