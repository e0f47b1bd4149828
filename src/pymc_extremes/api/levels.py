"""The level methods, which a fit and a combination of fits share."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.levels import results
from pymc_extremes.levels.cautions import NOTABLE
from pymc_extremes.levels.change import change
from pymc_extremes.levels.entries import By
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.schemes.annual import as_periods


class Levels:
    """What draws of a year's law say about levels and periods."""

    _posterior: Posterior

    def return_levels(
        self, periods: Any, newdata: Any = None, *, by: By = None, over: By = None
    ) -> xr.DataArray:
        """Draws of the levels that are passed once in so many years, on average.

        Parameters
        ----------
        periods : float or sequence of float
            In years, each above 1.
        newdata : DataFrame or mapping, optional
            Covariates at which to give effective levels; by default, the fitted rows.
        by : str or list of str, optional
            Covariates or model dimensions, such as ``"station"``, with one entry for each distinct
            value. The parameters must not vary within one. If `newdata` leaves one of them out,
            each of its fitted values is used.
        over : str or list of str, optional
            A covariate that changes within the year, such as ``"season"``. Rows that differ only
            in it make up one year, and one row alone is that season, once a year. If `newdata`
            leaves it out, the year has each of its fitted values.

        Returns
        -------
        xarray.DataArray
            Over ``chain, draw, period``, and ``row`` if the parameters vary. With `by`, its names
            stand in place of ``row``, and a combination that no row has is NaN.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("fremantle"), "sea_level_m ~ year", random_seed=1)
        >>> fit.return_levels([10, 100], {"year": [1900, 1989]}).dims
        ('chain', 'draw', 'period', 'row')
        """
        return results.return_levels(self._posterior, periods, newdata, by, over)

    def return_level_table(
        self,
        periods: Any,
        newdata: Any = None,
        prob: float = 0.95,
        *,
        by: By = None,
        over: By = None,
    ) -> pd.DataFrame:
        """Summarise `return_levels`, without holding all their draws in memory.

        Parameters
        ----------
        periods, newdata, by, over
            As for `return_levels`.
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            ``median, mean, lower, upper, predictive``, by period (and row, or `by`). ``predictive``
            is the level whose yearly exceedance probability, averaged over the posterior, is
            1/period.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> fit.return_level_table([2, 10])["median"].round(1).tolist()
        [3.9, 4.3]
        """
        return results.return_level_table(self._posterior, periods, newdata, prob, by, over)

    def aep_table(
        self, aep: Any, newdata: Any = None, prob: float = 0.95, *, by: By = None, over: By = None
    ) -> pd.DataFrame:
        """The table of levels by annual exceedance probability, as flood reports give it.

        Parameters
        ----------
        aep : float or sequence of float
            The chance that a year passes the level at least once: 0.01 for the 1% flood.
        newdata, prob, by, over
            As for `return_level_table`.

        Returns
        -------
        pandas.DataFrame
            ``median, mean, lower, upper, predictive``, by ``aep`` (and row, or `by`).

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> fit.aep_table([0.5, 0.1])["median"].round(1).tolist()
        [3.9, 4.3]
        """
        return results.aep_table(self._posterior, aep, newdata, prob, by, over)

    def growth_factors(
        self, periods: Any, newdata: Any = None, *, by: By = None, over: By = None
    ) -> xr.DataArray:
        """Draws of each level over the 2-year level of the same draw: the growth curve.

        Parameters
        ----------
        periods, newdata, by, over
            As for `return_levels`.

        Returns
        -------
        xarray.DataArray
            With the dimensions of `return_levels`.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> round(fit.growth_factors(100).median().item(), 1)
        1.2
        """
        levels = self.return_levels(np.r_[as_periods(periods), 2], newdata, by=by, over=over)
        index = levels.isel(period=-1, drop=True)
        if (index <= 0).mean(["chain", "draw"]).max() > NOTABLE:
            raise ValueError(
                "The 2-year level may be zero or negative, so a ratio to it means nothing. Take "
                "differences of return_levels instead."
            )
        return (
            (levels.isel(period=slice(-1)) / index).drop_attrs(deep=False).rename("growth_factor")
        )

    def return_periods(
        self, levels: Any, newdata: Any = None, *, by: By = None, over: By = None
    ) -> xr.DataArray:
        """Draws of the return periods of given magnitudes: infinite beyond an end point.

        Parameters
        ----------
        levels : float or sequence of float
        newdata, by, over
            As for `return_levels`.

        Returns
        -------
        xarray.DataArray
            Years, over ``chain, draw, level``, and ``row`` or `by` if the parameters vary.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> round(fit.return_periods(4.2).median().item())
        6
        """
        return results.return_periods(self._posterior, levels, newdata, by, over)

    def design_life_level(self, newdata: Any, risk: float, *, per: str = "year") -> xr.DataArray:
        """Draws of the level passed at least once in a design life, with probability `risk`.

        Parameters
        ----------
        newdata : DataFrame, mapping or int
            One row for each year of the life. Without covariates, its number of years will do.
        risk : float
        per : {"year", "block"}
            What a row stands for, when a year has several blocks.

        Returns
        -------
        xarray.DataArray
            Over ``chain, draw``. ``attrs["predictive"]`` is the one level whose risk, averaged over
            the posterior, is `risk`.

        Examples
        --------
        The sea level with an even chance of being passed in 10 years:

        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> round(fit.design_life_level(10, risk=0.5).median().item(), 1)
        4.4
        """
        return results.design_life_level(self._posterior, newdata, risk, per)

    def change(
        self, newdata: Any, periods: Any = None, *, levels: Any = None, over: By = None
    ) -> xr.Dataset:
        """Draws of how an event changes between two rows of covariates.

        Parameters
        ----------
        newdata : DataFrame or mapping
            Two rows: before, then after.
        periods : float or sequence of float
            The events are the levels that had these periods before.
        levels : float or sequence of float
            In place of `periods`: magnitudes seen after.
        over : str or list of str, optional
            As for `return_levels`. The rows then make up two years.

        Returns
        -------
        xarray.Dataset
            ``level_before``, ``level_after`` and their ``difference`` and ``percent``, at equal
            rarity; and the event's yearly ``probability_before``, ``probability_after`` and
            ``probability_ratio``. The ratio is infinite if the event was impossible before, and NaN
            if it still is. The coordinates ``impossible_before``, ``impossible_after`` and
            ``impossible_both`` give the shares of such draws.

        Warns
        -----
        ModelWarning
            If an event is impossible in 2.5% of the draws or more.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("fremantle"), "sea_level_m ~ year", random_seed=1)
        >>> change = fit.change({"year": [1900, 1989]}, periods=2)
        >>> round(change["difference"].median().item(), 1)
        0.2
        """
        return change(self._posterior, newdata, periods, levels, over)
