"""The plots of levels, each with a twin that returns its numbers.

The drawing modules are imported inside the methods, so that a fit does not load Matplotlib.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pymc_extremes.levels.entries import By
from pymc_extremes.plots.data import change, curves
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.storage.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pymc_extremes.plots.style import Words


class LevelPlots:
    """The plot methods that a fit and a combination of fits share."""

    _origin: Origin
    _posterior: Posterior

    def _words(
        self, prob: float, moved: bool, censored: str = "ranked among", units: bool = True
    ) -> Words:
        from pymc_extremes.plots.style import Words

        data = self._posterior.observations
        scheme = self._posterior.scheme
        points = "Latent values (posterior medians)" if data.latent else scheme.points
        if moved and self._posterior.source.varies:
            points += ", moved to these covariates"
        if count := int((~data.exact).sum()):
            points += f", {censored} {count} censored"
        return Words(data.title if units else data.name, points, prob)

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
            ``period, median, lower, upper``; with covariates, their values in words as ``at``.
        observed : pandas.DataFrame
            ``period, level`` of each exact value. Empty if `newdata` has several rows. Low outliers
            and values at the floor are there too, marked in a column ``censored``.
        """
        return curves.level_curves(self._posterior, periods, newdata, prob, aep, over)

    def plot_return_levels(
        self,
        periods: Any = None,
        newdata: Any = None,
        prob: float = 0.95,
        ax: Axes | None = None,
        label: str | None = None,
        *,
        aep: bool = False,
        log: bool | None = None,
        over: By = None,
    ) -> Axes:
        """Draw the median level and its credible band against the period, with the observations.

        Parameters
        ----------
        periods : float or sequence of float, optional
            The curve runs through these, or up to a single one; by default to 1,000 years or more.
        newdata : DataFrame or mapping, optional
            Covariates, with a curve for each row; by default the last fitted row. With one row,
            each observation is moved to the level that is as rare there as it was in its own row.
        prob : float
            The probability of the equal-tailed band.
        ax : matplotlib.axes.Axes, optional
            Several fits can share one.
        label : str, optional
            The fit's name in the legend; by default its family.
        aep : bool
            Draw against the annual exceedance probability, on normal probability paper.
        log : bool, optional
            A logarithmic axis for the levels. By default with `aep`, if no value is negative.
        over : str or list of str, optional
            As for `return_levels`. The curve is then that of whole years, and the observations are
            shown as they are, if every year has the same law.

        Returns
        -------
        matplotlib.axes.Axes
        """
        data = self.return_levels_data(periods, newdata, prob, aep=aep, over=over)
        if log is None:
            log = aep and not (self._posterior.observations.in_user_sign() < 0).any()
        words = self._words(prob, moved=not data.model.attrs.get("whole_year"))
        return self._draw_levels(data, ax, label, words, log)

    def _draw_levels(
        self, data: PlotData, ax: Axes | None, label: str | None, words: Words, log: bool
    ) -> Axes:
        from pymc_extremes.plots import levels

        posterior = self._posterior
        if data.observed.empty:
            words = words._replace(points="Observations not shown")
        if label is None:
            label = posterior.scheme.label or posterior.family.label
            label = posterior.observations.scale.model_label(label)
        minima = posterior.observations.sign < 0
        return levels.return_levels(*data, ax, label, minima, words, log)

    def change_data(
        self,
        newdata: Any,
        period: float | None = None,
        *,
        level: float | None = None,
        prob: float = 0.95,
        over: By = None,
    ) -> PlotData:
        """The numbers of `plot_change`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            ``period, median, lower, upper`` of the level, and the climate in words as ``at``.
        observed : pandas.DataFrame
            For each climate: the event's ``level``; the ``median, lower, upper`` of its return
            period; and the share of draws in which it is ``impossible``.
        """
        return change.climates(self._posterior, newdata, period, level, prob, over)

    def plot_change(
        self,
        newdata: Any,
        period: float | None = None,
        *,
        level: float | None = None,
        prob: float = 0.95,
        over: By = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the return levels of two climates, and how rare one event is in each.

        Parameters
        ----------
        newdata : DataFrame or mapping
            Two rows: before, then after.
        period : float
            The event is the median level that had this period before.
        level : float
            In place of `period`: the event's magnitude.
        prob : float
            The probability of the equal-tailed bands.
        over : str, optional
            As for `change`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots import levels

        data = self.change_data(newdata, period, level=level, prob=prob, over=over)
        return levels.change(*data, ax, self._words(prob, moved=False))

    def _dimensions(self) -> list[str]:
        """The columns that label a hand-written model's dimensions."""
        model, frame = self._origin.pymc, self._posterior.observations.frame
        if model is None or self._origin.structure is not None:
            return []
        return [name for name in frame if name in model.coords and name not in model.named_vars]

    def covariate_data(
        self,
        x: str | None = None,
        periods: Any = (10, 100),
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
    ) -> PlotData:
        """The numbers of `plot_covariate`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            ``period, x, median, lower, upper``; ``attrs["at"]`` gives the other covariates.
            Peaks add their ``threshold``.
        observed : pandas.DataFrame
            ``x, level`` of each exact value, as it was observed.
        """
        categories = self._origin.structure.categories() if self._origin.structure else []
        return curves.covariate_curves(
            self._posterior, x, periods, at, prob, categories, self._dimensions()
        )

    def plot_covariate(
        self,
        x: str | None = None,
        periods: Any = (10, 100),
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw effective return levels against a covariate, over its fitted values.

        For peaks it shows the threshold too. Along the time of year, a level is that of a year
        which is like that day throughout; along anything else, it is that of the whole year.

        Parameters
        ----------
        x : str, optional
            A numeric or categorical covariate, or a hand-written model's dimension; by
            default the first.
        periods : float or sequence of float
        at : mapping, optional
            Values of the other covariates; by default the median, or the commonest category.
        prob : float
            The probability of the equal-tailed intervals.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots import levels

        data = self.covariate_data(x, periods, at, prob)
        return levels.covariate(*data, ax, title=self._posterior.observations.title, prob=prob)
