"""The plots of a fit, each with a twin that returns its numbers.

The drawing modules are imported inside the methods, so that a fit does not load Matplotlib.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from pymc_extremes.api.level_plots import LevelPlots
from pymc_extremes.plots.data import agreement, effects
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.posterior.draws import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plotting(LevelPlots):
    """The plot methods of `Fit`."""

    _prior: Callable[[], Posterior]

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
