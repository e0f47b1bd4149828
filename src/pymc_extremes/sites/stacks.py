"""Take in many plain sites at once: exact maxima, in which the gate has nothing to find.

This gives, along a site axis, what admitting each site would. `Stacker.agrees` holds it to that on
each job's own formulas. Any other site is admitted alone, by the code of `pe.fit`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_extremes.model.build import data_of
from pymc_extremes.model.data import design_data, residual_scale, residuals
from pymc_extremes.model.structure import Structure
from pymc_extremes.records.gate.screen import like_a_code, silent
from pymc_extremes.schemes.base import data_scale
from pymc_extremes.sites.job import Block, Job, table_of

_WELL_APART = 1e-6  # columns that are nearer to collinear are left to the rule of a single design


@dataclass(frozen=True)
class Plain:
    """Equally long sites of a block, with their models' data and centred rows of newdata."""

    places: np.ndarray
    data: dict[str, np.ndarray]
    at: dict[str, np.ndarray]  # by role, as (site, row, column)


def _distinguishable(matrix: np.ndarray) -> np.ndarray:
    centres, widths = matrix.mean(axis=1, keepdims=True), matrix.std(axis=1, keepdims=True)
    varied = (widths > _WELL_APART * abs(centres)).all(axis=(1, 2))
    if matrix.shape[2] == 1:
        return varied
    values = np.linalg.svdvals((matrix - centres) / np.where(widths > 0, widths, 1))
    return varied & (values[:, -1] > _WELL_APART * values[:, 0])


def _rows(arrays: np.ndarray, places: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The rows that some equally long sites have, of an array for each site or one for all."""
    if len(arrays) == 1 and present.all():
        return arrays
    own = arrays[places if len(arrays) > 1 else 0 * places]
    return own[present].reshape(len(places), -1, *arrays.shape[2:])


class Stacker:
    """Lays the formulas of an example over other sites."""

    def __init__(self, job: Job, example: Structure) -> None:
        self._job, self._example, self._scale = job, example, example.observations.scale
        self._designs = {k: p.design for k, p in example.predictors.items() if p.slopes}
        self._shared = self._matrices(job.covariates, {}), self._matrices(job.at, {})

    def _matrices(
        self, shared: pd.DataFrame, own: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Each role's matrix as (site, row, column), with NaN for a site that cannot have one."""
        try:
            table = table_of(shared, own)
            found = {
                k: design.centred(table) + design.centres for k, design in self._designs.items()
            }
        except (TypeError, ValueError):
            if (count := len(next(iter(own.values()), "1"))) == 1:
                sizes = {role: len(design.names) for role, design in self._designs.items()}
                return {role: np.full((1, len(shared), k), np.nan) for role, k in sizes.items()}
            halves = slice(count // 2), slice(count // 2, None)
            a, b = (self._matrices(shared, {k: v[half] for k, v in own.items()}) for half in halves)
            return {role: np.concatenate([a[role], b[role]]) for role in a}
        return {role: m.reshape(-1, len(shared), m.shape[1]) for role, m in found.items()}

    def _data(
        self, values: np.ndarray, matrices: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        oriented = self._scale.orient(values)
        typical = y = self._scale.forward(oriented)
        if "factor" in matrices:
            logs = np.log(values)
            fitted = logs - logs.mean(axis=1, keepdims=True) - residuals(logs, matrices["factor"])
            typical = self._scale.forward(oriented / np.exp(fitted))
        residual = scale = data_scale(typical)
        if "location" in matrices:
            residual = residual_scale(y, matrices["location"], scale)
        data = {
            "data_centre": self._scale.to_user(np.median(typical, axis=1)),
            "data_scale": scale,
            "residual_scale": residual,
            **design_data(matrices),
            "observed_values": y,
        }
        return {name: np.broadcast_to(v, (len(y), *v.shape[1:])) for name, v in data.items()}

    def plain(self, block: Block) -> Iterator[Plain]:
        """The block's plain sites, a stack for each length."""
        job, request, present = self._job, self._job.request, ~np.isnan(block.values)
        usable = ~(np.isinf(block.values) | block.censored).any(axis=1)
        if self._scale.logarithm or "factor" in self._designs:
            usable &= ~(block.values <= 0).any(axis=1)
        own = {k: np.where(present, v, job.covariates[k]) for k, v in block.covariates.items()}
        for cells in (cells for cells in own.values() if cells.dtype.kind in "iuf"):
            usable &= ~(like_a_code(cells) & present).any(axis=1)
        fitted = self._matrices(job.covariates, own) if own else self._shared[0]
        wanted = self._matrices(job.at, block.at) if block.at else self._shared[1]
        for matrix in (*fitted.values(), *wanted.values()):
            usable &= np.isfinite(matrix).all(axis=(1, 2))
        lengths = present.sum(axis=1)
        for length in np.unique(lengths[usable & (lengths > 0)]):
            places = np.flatnonzero(usable & (lengths == length))
            values = block.values[places][present[places]].reshape(-1, length)
            fine = silent(values, request.blocks_per_year, self._scale.sign, request.missing)
            for matrix in fitted.values():
                fine &= _distinguishable(_rows(matrix, places, present[places]))
            if (places := places[fine]).size:
                matrices = {k: _rows(m, places, present[places]) for k, m in fitted.items()}
                data = self._data(values[fine], matrices)
                at = {k: m[places] if len(m) > 1 else m for k, m in wanted.items()}
                at = {role: m - data[f"{role}_centres"][:, None] for role, m in at.items()}
                yield Plain(places, data, at)

    def agrees(self, site: Block, alone: Structure) -> bool:
        """Whether a stack of one site holds what its own structure gives.

        It does not if a term depends on the other rows, as ``poly(year, 2)`` does.
        """
        at = alone.lay_out(self._job.at).matrices
        expected = data_of(alone) | {role: at[role] for role in self._designs}
        found = {k: v[0] for part in self.plain(site) for k, v in (part.data | part.at).items()}
        return found.keys() == expected.keys() and all(
            np.shape(value) == found[name].shape
            and np.allclose(found[name], value, 0, 1e-9 * np.abs(value).max() + 1e-12)
            for name, value in expected.items()
        )
