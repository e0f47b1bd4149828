"""The plots of a fit, each with a twin that returns its numbers.

The drawing modules are imported inside the methods, so that a fit does not load Matplotlib.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from pymc_extremes.levels.entries import By
from pymc_extremes.plots.data import agreement, change, curves, effects
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.storage.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pymc_extremes.plots.style import Words


class Plotting:
    """The plot methods of `Fit`."""

    _origin: Origin
    _posterior: Posterior
    _prior: Callable[[], Posterior]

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
        self, periods: Any = None, newdata: Any = None, prob: float = 0.95, *, aep: bool = False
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
        return curves.level_curves(self._posterior, periods, newdata, prob, aep)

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

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots import levels

        data, posterior = self.return_levels_data(periods, newdata, prob, aep=aep), self._posterior
        if log is None:
            log = aep and not (posterior.observations.in_user_sign() < 0).any()
        words = self._words(prob, moved=True)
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

    def pp_data(self, prob: float = 0.95) -> pd.DataFrame:
        """The numbers of `plot_pp`: ``empirical, model, lower, upper``, a row for each rank."""
        return agreement.probabilities(self._posterior, prob)

    def plot_pp(self, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw each value's fitted probability against its plotting position.

        Parameters
        ----------
        prob : float
            The probability of the posterior band, which leaves out the scatter of a sample.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.agreement import pp

        return pp(self.pp_data(prob), ax, self._words(prob, moved=False, units=False))

    def qq_data(self, prob: float = 0.95) -> pd.DataFrame:
        """The numbers of `plot_qq`: ``model, observed, lower, upper``, a row for each rank.

        ``attrs["scale"]`` is "data", where the band is that of ``model``, or "Gumbel residual",
        where it is that of ``observed``.
        """
        return agreement.quantile_pairs(self._posterior, prob)

    def plot_qq(self, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw the ordered values against the model's quantiles.

        With covariates or censoring they are Gumbel residuals, for which large is extreme.

        Parameters
        ----------
        prob, ax
            As for `plot_pp`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.agreement import qq

        table = self.qq_data(prob)
        return qq(table, ax, self._words(prob, moved=False, units=table.attrs["scale"] == "data"))

    def density_data(
        self, newdata: Any = None, prob: float = 0.95, bins: int | None = None
    ) -> PlotData:
        """The numbers of `plot_density`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            ``value, predictive, lower, upper``.
        observed : pandas.DataFrame
            ``left, right, density`` of each bar.
        """
        return agreement.density(self._posterior, newdata, prob, bins)

    def plot_density(
        self,
        newdata: Any = None,
        prob: float = 0.95,
        ax: Axes | None = None,
        bins: int | None = None,
    ) -> Axes:
        """Draw the predictive density of one block or peak over the histogram.

        A censored row is shared among the bars within its bounds, as the fit expects.

        Parameters
        ----------
        newdata : DataFrame or mapping, optional
            One row of covariates, to which the observations are moved; by default the last fitted.
        prob : float
            The probability of the equal-tailed band.
        ax : matplotlib.axes.Axes, optional
        bins : int, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.agreement import density

        words = self._words(prob, moved=True, censored="with the fit's share of")
        return density(*self.density_data(newdata, prob, bins), ax, words)

    def cdf_data(self, newdata: Any = None, prob: float = 0.95) -> PlotData:
        """The numbers of `plot_cdf`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            ``value, predictive, lower, upper``.
        observed : pandas.DataFrame
            ``value, probability`` of each exact value.
        """
        return agreement.distribution(self._posterior, newdata, prob)

    def plot_cdf(self, newdata: Any = None, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw the predictive distribution function of one block or peak over the empirical one.

        Parameters
        ----------
        newdata, prob, ax
            As for `plot_density`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.agreement import cdf

        return cdf(*self.cdf_data(newdata, prob), ax, self._words(prob, moved=True))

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

    def latent_data(self, name: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The numbers of `plot_latent`: ``median, lower, upper``, by the term's own points."""
        return effects.latent_effect(self._posterior, name, prob)

    def plot_latent(
        self, name: str | None = None, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw a latent term, on the link scale of its parameter.

        Parameters
        ----------
        name : str, optional
            Its name in the posterior; by default the first term.
        prob : float
            The probability of the equal-tailed intervals. A map shows medians alone.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.parameters import latent

        return latent(self.latent_data(name, prob), ax, prob=prob)

    def prior_posterior_data(self) -> pd.DataFrame:
        """The numbers of `plot_prior_posterior`: ``left, right, density``, by group and bin."""
        return effects.tail_histograms(self._posterior, self._prior)

    def plot_prior_posterior(self, ax: Axes | None = None) -> Axes:
        """Draw the prior and posterior of xi, or of a GGEV's tail index if its prior is on that.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.parameters import prior_posterior

        return prior_posterior(self.prior_posterior_data(), ax)

    def diagnostics_data(self, newdata: Any = None, prob: float = 0.95) -> dict[str, Any]:
        """The numbers of `plot_diagnostics`, under "pp", "qq", "return_levels" and "density"."""
        return {
            "pp": self.pp_data(prob),
            "qq": self.qq_data(prob),
            "return_levels": self.return_levels_data(None, newdata, prob),
            "density": self.density_data(newdata, prob),
        }

    def plot_diagnostics(self, newdata: Any = None, prob: float = 0.95, ax: Any = None) -> Figure:
        """Draw the PP, QQ, return-level and density plots together.

        Parameters
        ----------
        newdata, prob
            As for `plot_density`.
        ax : array of four matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pymc_extremes.plots.agreement import four_axes

        panels: list[Any] = four_axes(ax)
        self.plot_pp(prob, panels[0])
        self.plot_qq(prob, panels[1])
        self.plot_return_levels(None, newdata, prob, panels[2])
        self.plot_density(newdata, prob, panels[3])
        return panels[0].figure.figure  # the whole figure, even from within a subfigure
