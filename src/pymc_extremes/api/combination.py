"""`Combination`: one answer from several fits."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.api.fit import Fit
from pymc_extremes.api.idf import Durations
from pymc_extremes.api.level_plots import LevelPlots
from pymc_extremes.api.levels import Levels
from pymc_extremes.combined import causes, results, storage
from pymc_extremes.combined.joint import Joint, lead_of
from pymc_extremes.combined.rules import Causes, Rivals, Rule
from pymc_extremes.display import html_report
from pymc_extremes.inference.reporting.trace import health_of
from pymc_extremes.levels.entries import By
from pymc_extremes.limits import working
from pymc_extremes.pickling import Picklable
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.storage import netcdf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pymc_extremes.plots.style import Words

_PERIOD = 100  # of the levels that a printed combination shows


class Combination(Levels, LevelPlots, Durations, Picklable):
    """Several fits as one answer, with the level methods and the level plots of a `Fit`.

    Made by `average`, `largest_of`, `ThresholdChoice.average` or `load`. ``newdata`` holds the
    covariates of all the members, and each takes those that it has. Checks and parameters belong
    to the `members`.
    """

    _posterior: Joint

    def __init__(
        self, members: Mapping[str, Fit | Combination], rule: Rule, notes: Sequence[str]
    ) -> None:
        self._members, self._rule, self._notes = dict(members), rule, list(notes)
        posteriors = {name: member._posterior for name, member in members.items()}
        self._posterior = Joint.under(rule, posteriors)
        self._lead = single_fit(members[lead_of(posteriors)])
        self._origin = self._lead._origin

    @property
    def members(self) -> dict[str, Fit | Combination]:
        """The fits, by name."""
        return dict(self._members)

    @property
    def weights(self) -> pd.Series:
        """Each member's weight in an average. They add up to 1."""
        if not isinstance(self._rule, Rivals):
            raise AttributeError(
                "Causes have no fixed weights, since their parts depend on the period. See "
                "summary() and cause_chances()."
            )
        return pd.Series(self._rule.weights, pd.Index(self._members, name="member"), name="weight")

    @property
    def random_seed(self) -> int:
        """The seed that picked and paired the members' draws."""
        return self._rule.seed

    def summary(
        self,
        periods: Any = _PERIOD,
        newdata: Any = None,
        prob: float = 0.95,
        *,
        by: By = None,
        over: By = None,
    ) -> pd.DataFrame:
        """Each member's level and weight, beside the level of the whole.

        Parameters
        ----------
        periods, newdata, prob, by, over
            As for `return_level_table`.

        Returns
        -------
        pandas.DataFrame
            ``weight`` and the columns of `return_level_table`, by member and period. The last
            member is the whole: "average" or "largest". A cause's weight is the posterior mean of
            its `cause_chances`.
        """
        return results.member_table(self._posterior, periods, newdata, prob, by, over)

    def cause_chances(
        self, periods: Any, newdata: Any = None, *, by: By = None, over: By = None
    ) -> xr.DataArray:
        """Draws of the chance that each cause makes the flood, in a year that passes a level.

        Parameters
        ----------
        periods, newdata, by, over
            As for `return_levels`.

        Returns
        -------
        xarray.DataArray
            Over ``chain, draw, cause, period``, and ``row`` or `by` if the parameters vary. They
            add up to 1 over the causes.
        """
        if isinstance(self._rule, Rivals):
            raise ValueError("The members of an average are rivals, not causes. See .weights.")
        return results.cause_chances(self._posterior, periods, newdata, by, over)

    def _observed(self, newdata: Any) -> pd.DataFrame:
        """The record at its plotting periods; for causes, the largest of each year."""
        if isinstance(self._rule, Rivals):
            with results.said_already():
                points = self._lead.return_levels_data(None, newdata).observed
            if self._lead._posterior.shortest_period < self._posterior.shortest_period:
                return points.assign(period=-1 / np.expm1(-1 / points["period"]))
            return points
        maxima = pd.Series(dtype=float)
        if isinstance(self._rule, Causes) and all(share == 1 for share in self._rule.shares):
            fits = {name: single_fit(member)._posterior for name, member in self._members.items()}
            maxima = causes.yearly_maxima(fits).sort_values()
        periods = (len(maxima) + 1) / np.arange(len(maxima), 0, -1)
        levels = self._posterior.observations.scale.to_user(maxima)
        return pd.DataFrame({"period": periods, "level": levels})

    def return_levels_data(
        self,
        periods: Any = None,
        newdata: Any = None,
        prob: float = 0.95,
        *,
        aep: bool = False,
        over: By = None,
    ) -> PlotData:
        """The numbers of `plot_return_levels`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            As for a `Fit`. With one curve, ``median_<name>`` is that member's median.
        observed : pandas.DataFrame
            As for a `Fit`. For causes it holds each year's largest value, and is empty unless all
            are fits to maxima of the same years, without covariates.
        """
        observed = self._observed(newdata)
        return results.level_curves(self._posterior, periods, newdata, prob, aep, observed, over)

    def _draw_levels(
        self, data: PlotData, ax: Axes | None, label: str | None, words: Words, log: bool
    ) -> Axes:
        from pymc_extremes.plots.members import member_curves

        ax = super()._draw_levels(data, ax, label or self._rule.name.capitalize(), words, log)
        labels = dict(zip(self._members, self._members, strict=True))
        if isinstance(self._rule, Rivals):
            labels = {name: f"{name}, weight {weight:.2f}" for name, weight in self.weights.items()}
        labels = {f"median_{k}": v for k, v in labels.items() if f"median_{k}" in data.model}
        corner = self._posterior.observations.scale.either("upper left", "best")
        member_curves(ax, data.model, labels, corner)
        return ax

    def _packed(self) -> storage.Saved:
        members = {
            name: storage.of_fit(m._origin, m._idata) if isinstance(m, Fit) else m._packed()
            for name, m in self._members.items()
        }
        return storage.pack(members, self._rule, self._notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole as one netCDF file, which `load` opens. It replaces any at `path`.

        Each member is saved as by `Fit.save`, but without its prior and predictive draws.
        """
        with working("Saving the fits"):
            netcdf.write(path, *self._packed())

    def _doubts(self) -> list[str]:
        doubts = []
        weights = getattr(self._rule, "weights", [1] * len(self._members))
        for (name, member), weight in zip(self._members.items(), weights, strict=True):
            if not isinstance(member, Fit):
                doubts += member._doubts()
                continue
            names = list(map(str, member._idata["posterior"].data_vars))
            if weight and (found := health_of(member._idata, names, skip_constants=True).problems):
                doubts.append(f"{name!r} is NOT TO BE TRUSTED: {'; '.join(found)}.")
        return doubts

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        lines, record = [*self._notes, *self._doubts()], self._posterior.observations
        if self._posterior.source.varies:
            lines.append("Levels depend on covariates: summary(periods, newdata) gives them.")
            weighed = isinstance(self._rule, Rivals)
            return lines, self.weights.to_frame() if weighed else pd.DataFrame()
        lines.append(f"The {_PERIOD}-year level of {record.title}, with 95% intervals:")
        with results.said_already():
            return lines, self.summary().droplevel("period")

    def __repr__(self) -> str:
        lines, table = self._report()
        body = table.to_string(float_format="{:.4g}".format) if table.size else ""
        return "\n".join([*lines, body]).rstrip()

    def _repr_html_(self) -> str:
        return html_report(*self._report())


def single_fit(member: Fit | Combination) -> Fit:
    """A fit to the member's record."""
    return member if isinstance(member, Fit) else member._lead
