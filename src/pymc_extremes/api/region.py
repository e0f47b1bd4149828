"""`fit_region`, and the fit that it returns."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.api.fit import Fit
from pymc_extremes.inference.keywords import check_options
from pymc_extremes.levels.entries import By
from pymc_extremes.levels.results import years_shown
from pymc_extremes.limits import working
from pymc_extremes.messages import ConvergenceWarning, ExtremesWarning, ModelWarning, unknown, warn
from pymc_extremes.model.priors import check_priors
from pymc_extremes.numerics import as_seed
from pymc_extremes.plots.data import agreement, curves
from pymc_extremes.plots.data.curves import PlotData
from pymc_extremes.posterior.draws import Posterior, as_new_table
from pymc_extremes.records.admitted.historical import Historical
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Missing
from pymc_extremes.records.tables import with_index
from pymc_extremes.regions import checks, inference
from pymc_extremes.regions.assembly import assemble
from pymc_extremes.regions.checks import RegionCheck
from pymc_extremes.regions.effects import latent_effect
from pymc_extremes.regions.network import in_degrees, in_one_piece
from pymc_extremes.regions.origin import LEFT_OUT, RegionOrigin, arranged
from pymc_extremes.regions.source import RegionSource
from pymc_extremes.regions.structure import Region
from pymc_extremes.regions.validation import cross_validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pymc_extremes.plots.style import Words

_FEWEST_DRAWS = 50  # behind each value's own probability and density, in a large network
# Draws in each chain, up to so many sites. The last keeps 10,000 sites within a gigabyte.
_DRAWS = {500: 1000, 2000: 500, float("inf"): 250}


class RegionFit(Fit):
    """A fitted network of gauges, made by `fit_region` or `load`.

    It has the methods of `Fit`. Their rows are the gauges, and ``newdata`` holds gauges by their
    labels, or places without one by their descriptors. Such a place gets a fresh site effect.
    """

    _origin: RegionOrigin

    @property
    def _region(self) -> Region:
        return self._origin.region

    @property
    def _left_out(self) -> np.ndarray:
        return self._idata[LEFT_OUT]["layers"].to_numpy()

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Summarise the regional parameters, as `Fit.summary` does.

        A parameter's plain name is its value at the mean descriptors. The draws are no chain, so
        ``r_hat`` says little, and ``ess_bulk`` of an sd or a length is that of its weighted points.
        """
        table = super().summary(prob)
        most = pd.Series(self._origin.effective, dtype=float).reindex(table.index)
        return table.assign(ess_bulk=table["ess_bulk"].clip(upper=most))

    def _heading(self) -> list[str]:
        problems = "; ".join(self._origin.problems)
        verdict = f"NOT TO BE TRUSTED: {problems}." if problems else "No sign of poor convergence."
        run = f"{self._posterior.size} draws by {self.sampler}. {verdict}"
        return [*self._origin.description, run, self._posterior.family.shape_note]

    def cross_validate(self, period: float = 2, prob: float = 0.95) -> pd.DataFrame:
        """Predict each site from the others, as if it had no gauge.

        The site's record is left out of every coefficient, field and effect. It stays in their sds
        and lengths, which one site of many hardly moves.

        Parameters
        ----------
        period : float
            By default that of the median, which a record estimates well.
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By site: the count ``n`` and sample quantile ``observed`` of its record, which is NaN if
            that is too short; the predicted ``median, lower, upper, predictive``; the median's
            ``error``, as a log ratio if the model is multiplicative; and how many values
            ``exceeded`` the predictive level. ``attrs`` has the ``rmse``, its exponential
            ``error_factor``, the ``exceedance_ratio`` of that count to the expected one, and the
            ``coverage``: the share of sites whose ``observed`` is within its interval, once that
            is widened by the sampling error of so short a record. It should be near `prob`.
        """
        return cross_validate(self._region, self._posterior, self._left_out, period, prob)

    def check(self, random_seed: Any = None, *, time: Any = None) -> RegionCheck:
        """Compare the network with networks drawn from the fit, which keep its shared storms.

        Parameters
        ----------
        random_seed : int, optional
        time : str, optional
            A covariate that orders the values, for the test of a trend; by default the year.

        Returns
        -------
        RegionCheck
            A verdict on the law and on a common trend, with the heterogeneity and the discordant
            sites.
        """
        region, posterior, left_out = self._region, self._posterior, self._left_out
        if time is not None and (not isinstance(time, str) or time not in ("year", *region.timed)):
            raise unknown("time of a region", time, dict.fromkeys(["year", *region.timed]))
        order = region.record.frame[time].to_numpy() if time in region.timed else region.record.year
        some = posterior.at_draws(np.arange(len(left_out)) * posterior.size // len(left_out))
        with working("Checking the region"):
            layers, rng = cast(RegionSource, some.source).at_gauges(), self._rng(random_seed, 3)
            return checks.check(region, some.thinned(_FEWEST_DRAWS), layers, left_out, order, rng)

    def map_data(self, period: float, newdata: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The numbers of `plot_map`: by place, its coordinates and its `return_level_table`."""
        spec, record = self._region.spec, self._region.record
        if len(spec.coordinates) != 2:
            raise ValueError(
                "A map needs two coordinates for each site. Fit again with them in sites, and "
                'name them, as in coordinates=["easting", "northing"].'
            )
        if np.ndim(period):
            raise TypeError("A map shows one period, such as 100.")
        if isinstance(newdata, xr.Dataset | xr.DataArray):
            newdata = as_new_table(newdata).dropna()  # masked cells
        if timed := self._region.timed:
            given = pd.DataFrame() if newdata is None else with_index(as_new_table(newdata))
            several = len(given) > 1 and not {*given} & {*self._region.sites}
            if several or not {*timed} <= {*given}:
                example = record.frame[timed].iloc[-1].to_dict()
                raise ValueError(
                    f"The levels change with {' and '.join(timed)}, and a map shows one time. "
                    f"Say which in newdata, as in {example}."
                )
        shown = years_shown(self._posterior, newdata, spec.site)
        places, degrees = shown.rows.frame, in_degrees(spec.coordinates)
        assert places is not None
        for name in (name for name in spec.coordinates if name not in places):
            raise ValueError(f"newdata has no {name}, so its rows have no place on a map.")
        table = self.return_level_table(period, newdata, prob, by=spec.site).droplevel(0)
        names = degrees or spec.coordinates
        table = places[names].set_axis(table.index).join(table)
        table.attrs = {"period": period, "prob": prob, "title": record.title, "coordinates": names}
        table.attrs |= {"relative": spec.multiplicative, "degrees": bool(degrees)}
        return table

    def plot_map(
        self, period: float, newdata: Any = None, prob: float = 0.95, ax: Any = None
    ) -> Figure:
        """Draw a level and its uncertainty on a map.

        Parameters
        ----------
        period : float
        newdata : DataFrame or Dataset, optional
            Places with their descriptors, by default the gauges. Those of a lattice are drawn as
            cells. With a trend, it also says when, as in ``{"year": 2020}``.
        prob : float
            The probability of the interval whose width is the uncertainty.
        ax : one or two matplotlib.axes.Axes, optional
            With one, the uncertainty is left out.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pymc_extremes.plots.regions import level_maps

        table, region = self.map_data(period, newdata, prob), self._region
        names = table.attrs["coordinates"]
        table[names] = in_one_piece(table[names])
        if table.index.isin(region.labels).all():
            return level_maps(table, None, ax)
        return level_maps(table, in_one_piece(region.sites[names], table), ax)

    def _at_gauge(self, newdata: Any) -> Posterior:
        """The posterior with one gauge's values alone, if `newdata` is that gauge."""
        region, posterior = self._region, self._posterior
        if newdata is None:
            raise ValueError(
                "Each site has a law of its own. Say which, as in newdata="
                f"{{{region.spec.site!r}: {region.labels.tolist()[0]!r}}}."
            )
        with warnings.catch_warnings(action="ignore", category=ExtremesWarning):  # told later
            labels = cast(pd.DataFrame, posterior.rows(newdata).frame)[region.spec.site]
        if len(labels) > 1 or labels.iloc[0] not in region.labels:
            return posterior
        return replace(
            posterior, observations=region.of_site(region.labels.get_loc(labels.iloc[0]))
        )

    def return_levels_data(
        self,
        periods: Any = None,
        newdata: Any = None,
        prob: float = 0.95,
        *,
        aep: bool = False,
        over: By = None,
    ) -> PlotData:
        """The numbers of `plot_return_levels`. The observations are those of the gauge, if any."""
        posterior = self._at_gauge(newdata)
        if posterior is self._posterior:
            # A short record without values, so that the curves start at the usual period.
            record = self._region.of_site(int(self._region.counts.argmax()))
            unseen = replace(record, lower=np.full(len(record.lower), -np.inf))
            posterior = replace(posterior, observations=unseen)
        return curves.level_curves(posterior, periods, newdata, prob, aep, over)

    def density_data(
        self, newdata: Any = None, prob: float = 0.95, bins: int | None = None
    ) -> PlotData:
        """The numbers of `plot_density`: with a gauge's own values, or else all, moved."""
        return agreement.density(self._at_gauge(newdata), newdata, prob, bins)

    def cdf_data(self, newdata: Any = None, prob: float = 0.95) -> PlotData:
        """The numbers of `plot_cdf`: with a gauge's own values, or else all, moved."""
        return agreement.distribution(self._at_gauge(newdata), newdata, prob)

    def _words(self, prob: float, moved: bool, censored: str = "", units: bool = True) -> Words:
        words = super()._words(prob, moved, censored, units)
        return words._replace(
            points="Observed" + ", moved to these covariates" * bool(self._region.timed)
        )

    def covariate_data(
        self,
        x: str | None = None,
        periods: Any = (10, 100),
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
    ) -> PlotData:
        """The numbers of `plot_covariate`: at a place without a gauge, unless `at` names one."""
        region, site, at = self._region, self._region.spec.site, dict(at or {})
        x = next(iter([*region.needed, *region.timed, site])) if x is None else x
        if x == site or site in at:
            return curves.covariate_curves(self._posterior, x, periods, at, prob, [site], [site])
        at[site] = "without a gauge"
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # that it is none
            return curves.covariate_curves(self._posterior, x, periods, at, prob, [site])

    def latent_data(self, name: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The numbers of `plot_latent`, for a smooth, a group, a field or the sites' effects."""
        return latent_effect(
            self._region, cast(RegionSource, self._posterior.source).draws, name, prob
        )

    def _add_prior(self, draws: int, rng: np.random.Generator) -> None:
        raise ValueError("A regional fit has no PyMC model to draw its prior from. See fit.priors.")


def fit_region(
    maxima: Any,
    formula: str | None = None,
    *,
    site: str | None = None,
    sites: Any = None,
    scale: str = "~ 1",
    shape: str = "~ 1",
    family: str = "gev",
    multiplicative: bool | None = None,
    coordinates: Sequence[str] | None = None,
    cluster: str | None = "year",
    priors: Mapping[str, Any] | None = None,
    historical: Mapping[Any, Historical | Sequence[Historical]] | None = None,
    bounds: tuple[str | None, str | None] | None = None,
    low_outliers: str | float | Mapping[Any, str | float] | None = None,
    floor: float | None = None,
    minima: bool = False,
    blocks_per_year: float = 1,
    covariates: pd.DataFrame | None = None,
    units: str | None = None,
    missing: Missing = None,
    draws: int | None = None,
    chains: int = 4,
    random_seed: Any = None,
    progressbar: bool | None = None,
) -> RegionFit:
    """Fit one model to a network of gauges or a grid, so that each site learns from the others.

    Each site has a median, a scale and a shape. Each of those is the sum of its formula's terms and
    an effect of the site, whose size is learned: sites are pooled as far as they are alike.

    Parameters
    ----------
    maxima : DataFrame, DataArray or Dataset
        A row for each site and year, or a grid with one dimension of time, in which NaN is a gap.
        Records may differ in length, and may be as short as one year.
    formula : str, optional
        The response, and the terms of its median: descriptors of the sites, smooths such as
        ``s(log(area))``, ``group(basin)`` and a spatial field ``gp(x, y)``. A column that changes
        within a site, such as ``year``, gives each site a slope about a regional one.
    site : str, optional
        The column that tells the sites apart, if its name does not say so. For a grid of several
        dimensions, the name of the cells' numbers; by default ``"cell"``.
    sites : DataFrame, optional
        A row of descriptors for each site, with `site` as a column or the index. Descriptors may
        also be columns of `maxima`, or coordinates of a grid.
    scale : str
        Terms for the log of the scale.
    shape : str
        Terms for the logit of the shape between its default bounds.
    family : {"gev", "glo", "gno", "pearson3", "lp3", "bgev"}
    multiplicative : bool, optional
        `formula` is for the log of the median, and `scale` for the log of the dispersion, which is
        the scale over the median. It is the default unless some value is negative. Pass False
        where zero is arbitrary, as for temperatures.
    coordinates : list of str, optional
        The columns that place the sites, for storms and maps. By default those of the ``gp`` terms,
        or else a pair named like x and y, or like lon and lat. The latter are taken as degrees.
    cluster : str or None
        Values of different sites that share this column's value may come from one storm, and every
        interval allows for that. None takes the sites as independent.
    priors : mapping, optional
        By the names in ``fit.priors``. A number fixes a parameter: ``{"xi": 0}`` is the Gumbel at
        every site. An sd or a length takes any distribution, and a slope takes a normal one.
    historical : mapping, optional
        From a site to its `Historical` floods.
    low_outliers : "mgbt", float or mapping, optional
        As for `Model`, site by site; or from some sites to their own choice.
    bounds, floor, minima, blocks_per_year, covariates, units, missing
        As for `Model`.
    draws : int, optional
        For each chain: by default 1,000, or 500 beyond 500 sites, and 250 beyond 2,000.
    chains : int
        It only shapes the draws, which come from no Markov chain.
    random_seed : int, optional
    progressbar : bool, optional

    Returns
    -------
    RegionFit

    Warns
    -----
    ConvergenceWarning
        If the draws are not to be trusted.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> area = np.geomspace(20, 2000, 12)
    >>> sites = pd.DataFrame({"station": range(12), "area": area})
    >>> maxima = sites.merge(pd.DataFrame({"year": range(1990, 2020)}), how="cross")
    >>> maxima["flow"] = maxima.pop("area") ** 0.8 * rng.gumbel(1, 0.25, len(maxima))
    >>> fit = pe.fit_region(maxima, "flow ~ log(area)", sites=sites, draws=50, random_seed=1)
    >>> round(float(fit.summary().loc["log_median_log(area)", "median"]), 1)
    0.8
    """
    check_priors(priors)
    check_options("auto", 1000 if draws is None else draws, chains)
    request = Request(
        family=family,
        response=None,
        columns=(),
        minima=minima,
        blocks_per_year=blocks_per_year,
        units=units,
        bounds=bounds,
        historical=historical,  # type: ignore[arg-type]
        low_outliers=low_outliers,  # type: ignore[arg-type]
        floor=floor,
        covariates=covariates,
        missing=missing,
        cluster=cluster,
    )
    seed, priors = as_seed(random_seed), dict(priors or {})
    with working("Fitting the region", progressbar) as done:
        region = assemble(
            maxima,
            formula,
            {"scale": scale, "shape": shape},
            request,
            priors,
            site=site,
            sites=sites,
            coordinates=coordinates,
            multiplicative=multiplicative,
        )
        draws = draws or next(n for most, n in _DRAWS.items() if len(region.sites) <= most)
        sampled = inference.sample(region, priors, draws * chains, seed, done)
    if sampled.problems:
        warn(
            f"This fit is not to be trusted: {'; '.join(sampled.problems)}. See fit.check() for "
            "sites that are unlike the rest, or try fewer terms or another family.",
            ConvergenceWarning,
        )
    return RegionFit(*arranged(region, sampled, chains, seed))
