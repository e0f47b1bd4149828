"""Read a model that Bambi built, without importing Bambi.

Its PyMC model has centred covariates and no `pm.Data`, but its draws hold the intercept of the
uncentred ones. So the draws are centred for that model, and new rows are Bambi's own predictions.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.families.composite import is_valid
from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.snapshot import in_model_order
from pymc_extremes.messages import unknown
from pymc_extremes.posterior.draws import Posterior, Selector, StoredSource, flatten
from pymc_extremes.storage.origin import Origin

PASS_THE_MODEL = (
    "Bambi changes its draws after sampling, so pass its own model, and not model.backend.model: "
    "pe.Fit.from_pymc(model, idata)."
)


def is_bambi(model: Any) -> bool:
    """Whether an object is a `bambi.Model`."""
    return hasattr(model, "backend") and hasattr(model, "conditional_parameters")


def _name(part: Any) -> str:
    return str(part.alias or part.name)


def _centred(model: Any, draws: Draws) -> dict[str, np.ndarray]:
    """The intercepts as they were sampled."""
    moved = {}
    for part in model.conditional_parameters.values():
        if model.center_predictors and part.intercept_term:
            shifts = (
                np.column_stack([draws[_name(term)]]) @ np.column_stack([term.data]).mean(axis=0)
                for term in part.common_terms.values()
            )
            moved[_name(part.intercept_term)] = draws[_name(part.intercept_term)] + sum(shifts)
    return moved


def _covariates(model: Any) -> pd.DataFrame:
    """The columns that the formulas read, at the fitted rows."""
    used = set()
    for part in model.conditional_parameters.values():
        for terms in (part.design.common, part.design.group):
            used |= {k for term in getattr(terms, "terms", {}).values() for k in term.var_names}
    return model.data[[name for name in model.data if name in used]]


def _predicted(model: Any, posterior: xr.Dataset, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each parameter that has a formula, as (draw, row)."""
    tree = xr.DataTree.from_dict({"posterior": posterior})
    tree = model.predict(tree, data=table, inplace=False, random_seed=0)
    draws = flatten(tree["posterior"], {})
    return {name: draws[_name(part)] for name, part in model.conditional_parameters.items()}


class _Source(StoredSource):
    """The parameters at the fitted rows, from the graph; and at new ones, from Bambi."""

    def __init__(
        self, model: Any, origin: Origin, like: xr.Dataset, draws: Draws, frame: pd.DataFrame
    ) -> None:
        graph: Callable[..., Any] = origin.graph  # type: ignore[assignment]
        fitted = graph({**draws, **_centred(model, draws)}, frame)
        super().__init__(fitted.values, frame, fitted.rate)
        if self.rate is not None and self.rate.shape[1] > 1:
            raise ValueError("With Bambi, rate= is one number. Else pass model.backend.model.")
        self._model, self._law, self._like = model, origin.law, like
        self.categories = [str(k) for k in frame if frame[k].dtype.kind not in "iuf"]

    def select(self, table: pd.DataFrame | None) -> tuple[pd.DataFrame, Selector]:
        if table is None or not self.varies:
            return super().select(None)
        for name in (name for name in self.frame if name not in table):
            raise unknown("column", str(name), list(map(str, table)))
        assert self._law is not None
        table, names = table[list(self.frame)], self._law.parameters
        new = _predicted(self._model, self._like, table)
        others = (v for name, v in zip(names, self.values, strict=True) if name not in new)
        if not set(new) <= set(names) or any(v.shape[1] > 1 for v in others):
            raise ValueError(f"New rows need a Bambi family in terms of {', '.join(names)}.")
        values = [new.get(name, v) for name, v in zip(names, self.values, strict=True)]
        if not is_valid(self._law, values).all():
            raise ValueError(
                f"At some rows of newdata, the draws do not have {self._law.requirements}. Stay "
                "closer to the fitted rows, or give that parameter a log link."
            )
        return StoredSource(values, table, self.rate).select(None)


def _compare(model: Any, ours: Posterior, posterior: xr.Dataset, frame: pd.DataFrame) -> None:
    """Hold the parameters at the fitted rows to Bambi's own, in one draw."""
    found = dict(zip(ours.family.parameters, ours.rows().law().values, strict=True))
    for name, theirs in _predicted(model, posterior.isel(chain=[0], draw=[0]), frame).items():
        if name in found and not np.allclose(found[name][:1], theirs, 1e-6, 1e-6 * theirs.std()):
            raise ValueError(
                f"Bambi predicts another {name} than its PyMC model gives. Build it with "
                "center_predictors=False, fit with omit_offsets=False, and pass its PyMC model."
            )


def read_bambi(
    model: Any, idata: xr.DataTree, read: Callable[..., tuple[Origin, xr.DataTree]]
) -> tuple[Origin, xr.DataTree]:
    """A fit's origin and draws; `read` gives those of a PyMC model."""
    if model.backend is None:
        raise ValueError("This Bambi model has not been built. Call model.fit() or model.build().")
    idata = in_model_order(model.backend.model, idata)
    # Bambi's predict leaves the parameters of its last rows among the draws.
    posterior = idata["posterior"].to_dataset().drop_dims("__obs__", errors="ignore")
    posterior, sampled = posterior.transpose("chain", "draw", ...), idata.copy()
    try:
        moved = _centred(model, flatten(posterior, {}))
    except KeyError as error:
        raise ValueError(f"The draws lack {error}, so they are not this model's.") from None
    as_sampled = posterior.assign(
        {k: posterior[k].copy(data=v.reshape(posterior[k].shape)) for k, v in moved.items()}
    )
    sampled["posterior"] = as_sampled.assign_attrs(modeling_interface="")  # no longer Bambi's
    origin, _ = read(model.backend.model, sampled)
    frame, record = _covariates(model), origin.observations
    if len(frame) != len(record.frame):
        raise ValueError(
            "Bambi dropped some rows. Drop them from the data yourself, and fit again."
        )
    labels = frame.index[record.rows_of(slice(None))]
    record = replace(record, frame=frame, labels=labels)
    if len(frame.columns):
        _compare(model, origin.read(sampled), posterior, frame)
    source = partial(_Source, model, origin, posterior)
    # The PyMC model is not kept, since these draws are not its own.
    return replace(origin, observations=record, graph=source, by_hand=None), idata
