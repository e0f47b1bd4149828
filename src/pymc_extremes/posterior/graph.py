"""Parameters read from the graph of a PyMC model that the user wrote."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from pymc_extremes.inference.observed import Observed, find_observed
from pymc_extremes.messages import unknown
from pymc_extremes.model.observations import Observations
from pymc_extremes.model.tables import column
from pymc_extremes.ops.program import Program, evaluate
from pymc_extremes.posterior.draws import Selector


class StoredSource:
    """Parameters at the fitted rows alone, each as (draw, row) or (draw, 1)."""

    def __init__(
        self, values: list[np.ndarray], frame: pd.DataFrame, rate: np.ndarray | None
    ) -> None:
        self.values, self.frame, self.rate = values, frame, rate
        self.varies = any(value.shape[1] > 1 for value in values)

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is not None:
            raise ValueError(
                "A saved hand-written model holds its parameters at the fitted rows only. For new "
                "rows, rebuild the model and call pe.Fit.from_pymc(model, fit.idata)."
            )
        return self.frame, lambda rows: tuple(
            v[:, rows] if v.shape[1] > 1 else v for v in self.values
        )


class GraphSource(StoredSource):
    """Parameters at the fitted rows, and at new values of the model's `pm.Data` variables."""

    def __init__(
        self,
        model: Any,
        observed: Observed,
        draws: Mapping[str, np.ndarray],
        labels: pd.Index,
        rate: Any,
    ) -> None:
        graphs = [p[..., 0] if observed.kind == "rlargest" else p for p in observed.parameters]
        # A deterministic that was kept can stand in for free variables that were not.
        lost = {rv for rv in model.free_RVs if rv.name not in draws}
        kept = [d for d in model.deterministics if d.name in draws and lost & set(ancestors([d]))]
        behind = set(ancestors(graphs, blockers=model.basic_RVs + kept))
        inputs = [rv for rv in model.basic_RVs + kept if rv in behind]
        for rv in (rv for rv in inputs if rv.name not in draws):
            raise ValueError(
                f"The parameters depend on {rv.name}, which is not in the posterior. Sample with "
                "it among var_names, and pass the model that made these draws."
            )
        self._program = Program(inputs, graphs, batched=True)
        self._inputs, self._count = (
            [draws[rv.name] for rv in inputs],
            len(next(iter(draws.values()))),
        )
        data = [variable for variable in model.data_vars if variable in behind]
        self._data = dict(zip([v.name for v in data], map(np.array, evaluate(data)), strict=True))
        shape = evaluate([observed.lower])[0].shape[: -1 if observed.kind == "rlargest" else None]
        by_row = {k: v for k, v in self._data.items() if v.shape[:1] == shape and shape}
        self._matrices = {k: v.shape[1:] for k, v in by_row.items() if v.ndim > 1}
        frame = pd.DataFrame(
            {k: v if v.ndim == 1 else list(v) for k, v in by_row.items()}, index=labels
        )
        self._columns = list(by_row)
        values = self._evaluate({}, shape)
        dims = model.named_vars_to_dims.get(observed.name) or ()
        for dim, position in zip(dims, np.indices(shape), strict=False):
            if model.coords.get(dim) is not None and dim not in frame:
                frame[dim] = pd.Index(list(model.coords[dim])).to_flat_index()[position.ravel()]
        super().__init__(
            values, frame.drop(columns=list(self._matrices)), _rate(rate, draws, self._count)
        )
        # Rows that happen to be equal are still a model with covariates.
        self.varies = self.varies or bool(by_row)

    def _evaluate(self, data: Mapping[str, Any], shape: tuple[int, ...]) -> list[np.ndarray]:
        if not self._inputs:
            raise ValueError(
                "The observed variable has no random parameter, so nothing was fitted."
            )
        values = []
        for value in self._program.bind({**self._data, **data})(*self._inputs):
            value = value.reshape(
                self._count, *(1,) * (len(shape) + 1 - value.ndim), *value.shape[1:]
            )
            flat = np.broadcast_to(value, (self._count, *shape)) if value[0].size > 1 else value
            flat = flat.reshape(self._count, -1)
            values.append(flat[:, :1] if (flat == flat[:, :1]).all() else flat)
        return values

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is None:
            return super().select(None)
        advice = (
            "New rows need every covariate of the model in a pm.Data variable with one entry for "
            "each observation, and no random variable of that length."
        )
        if not self._columns:
            raise ValueError(advice)
        frame = pd.DataFrame({name: column(table, name) for name in self._columns})
        data = {name: np.array(values.tolist()) for name, values in frame.items()}
        for name, values in data.items():
            fitted = self._data[name]
            whole = (
                values.dtype.kind in "iufb"
                and np.isfinite(values).all()
                and (
                    fitted.dtype.kind == "f" or np.array_equal(values, values.astype(fitted.dtype))
                )
            )
            if not whole or values.shape[1:] != fitted.shape[1:]:
                raise ValueError(
                    f"newdata's {name} must hold finite {fitted.dtype} values of shape "
                    f"{fitted.shape[1:]}, as its pm.Data does."
                )
        probe = self._program.bind({**self._data, **{k: v[:1] for k, v in data.items()}})
        try:
            fits = all(value[0].size == 1 for value in probe(*(x[:1] for x in self._inputs)))
        except ValueError:
            fits = False
        if not fits:
            raise ValueError(advice)
        # A graph such as x - x.mean() would move its origin with the new rows, and mislead.
        first = self._evaluate({k: self._data[k][:1] for k in data}, (1,))
        if not all(
            np.allclose(a[:, 0], b[:, 0], rtol=1e-9, atol=0)
            for a, b in zip(first, self.values, strict=True)
        ):
            raise ValueError(
                "The model's parameters at one row depend on the other rows, as with x - x.mean() "
                "of a pm.Data. Centre and scale with fixed numbers instead."
            )

        def selector(rows: Any) -> tuple[np.ndarray, ...]:
            chosen = {name: values[rows] for name, values in data.items()}
            return tuple(self._evaluate(chosen, (len(frame.index[rows]),)))

        return frame.drop(columns=list(self._matrices)), selector


def _rate(rate: Any, draws: Mapping[str, np.ndarray], count: int) -> np.ndarray | None:
    if rate is None:
        return None
    if isinstance(rate, str) and rate not in draws:
        raise unknown("rate variable", rate, draws)
    values = np.asarray(draws[rate] if isinstance(rate, str) else np.full(count, float(rate)))
    if values.size != count or not np.all(values > 0):
        raise ValueError(
            "rate must be one positive number of peaks a year, or name a scalar variable."
        )
    return values.reshape(count, 1)


def choose_observed(model: Any, var_name: str | None) -> Observed:
    """The observed variable that a fit is about."""
    found = {observed.name: observed for observed in find_observed(model)}
    if not found:
        raise ValueError(
            "The model observes none of the pymc-extremes distributions. If its data hold NaN, "
            "which PyMC imputes, drop those values."
        )
    if var_name is None and len(found) > 1:
        raise ValueError(
            f"Several variables are observed ({', '.join(found)}). Pick one with var_name=."
        )
    if var_name is not None and var_name not in found:
        raise unknown("observed variable", var_name, found)
    observed = found[var_name or next(iter(found))]
    if observed.kind == "truncated":
        raise ValueError(
            f"{observed.name} is truncated, so its blocks are not a sample of all blocks and "
            "return periods are undefined. Use pm.Censored if the blocks beyond the bound were "
            "counted."
        )
    return observed


def read_observations(model: Any, observed: Observed, **details: Any) -> Observations:
    """The observed values, labelled by the variable's dimension if it has one."""
    lower, upper = (
        np.array(v, dtype=float)
        for v in evaluate([pt.as_tensor(observed.lower), pt.as_tensor(observed.upper)])
    )
    shape = (-1, lower.shape[-1]) if observed.kind == "rlargest" else (-1,)
    lower, upper = (v.reshape(shape) for v in np.broadcast_arrays(lower, upper))
    dims = model.named_vars_to_dims.get(observed.name) or [None]
    coords = model.coords.get(dims[0]) or ()
    labels = pd.Index(list(coords)) if len(coords) == len(lower) else pd.RangeIndex(len(lower))
    return Observations(lower, upper, labels, pd.DataFrame(index=labels), observed.name, **details)
