"""What a fit says by duration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from pymc_extremes.levels.idf import by_duration, design_table, duration_term
from pymc_extremes.plots.data import idf
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.storage.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Durations:
    """The methods of `Fit` for a model with a ``duration()`` term."""

    _origin: Origin
    _posterior: Posterior

    def idf_table(
        self,
        periods: ArrayLike = (2, 5, 10, 25, 50, 100),
        durations: ArrayLike | None = None,
        at: Mapping[str, Any] | None = None,
        statistic: str = "median",
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The design table, with a row for each duration and a column for each period.

        Parameters
        ----------
        periods : float or sequence of float
        durations : sequence of float, optional
            In the units of the duration's column; by default, the fitted ones.
        at : mapping, optional
            One value of each other covariate, such as the station.
        statistic : {"median", "mean", "lower", "upper", "predictive"}
            As in `return_level_table`.
        prob : float
            The probability of the interval that ``lower`` and ``upper`` bound.

        Returns
        -------
        pandas.DataFrame
            In the units of the data, so depths if those were depths.

        Examples
        --------
        >>> data = pe.datasets.load("idf_montreal").eval("hours = duration_min / 60")
        >>> formula = "intensity_mm_h ~ duration(hours)"
        >>> fit = pe.fit(data, formula, multiplicative=True, cluster="year", random_seed=1)
        >>> fit.idf_table(periods=2, durations=[1, 24])[2].round().tolist()
        [22.0, 2.0]
        """
        term = duration_term(self._origin.structure)
        durations = term.fitted if durations is None else durations
        levels = by_duration(self._posterior, term, periods, durations, at, prob)
        return design_table(levels, statistic)

    def idf_data(
        self,
        periods: ArrayLike = (2, 10, 100),
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
    ) -> PlotData:
        """The numbers of `plot_idf`, which describes the parameters.

        Returns
        -------
        model : pandas.DataFrame
            ``period, duration, median, lower, upper``, as intensities.
        observed : pandas.DataFrame
            ``duration, intensity`` of each exact value.
        """
        return idf.curves(self._posterior, self._origin.structure, periods, at, prob)

    def plot_idf(
        self,
        periods: ArrayLike = (2, 10, 100),
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw intensity against duration, with a curve and a band for each period.

        Depths are divided by their duration.

        Parameters
        ----------
        periods : float or sequence of float
        at : mapping, optional
            One value of each other covariate. Only that station's maxima are shown.
        prob : float
            The probability of the equal-tailed bands.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.idf import curves

        return curves(*self.idf_data(periods, at, prob), ax, prob)
