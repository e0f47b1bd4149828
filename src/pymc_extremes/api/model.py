"""`Model`: data, formulas and priors, ready to be fitted."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
import pymc as pm

from pymc_extremes.api.extraction import settled
from pymc_extremes.api.fit import Fit
from pymc_extremes.checks.priors import warn_if_overruled
from pymc_extremes.checks.times import table_in
from pymc_extremes.dependence.draws import allow_for_clusters, check_size
from pymc_extremes.estimation.mle import MLE, Profile
from pymc_extremes.inference.keywords import check_keywords, check_options
from pymc_extremes.inference.sampling import sample, sample_like
from pymc_extremes.model.assembly import assemble
from pymc_extremes.model.formula import split
from pymc_extremes.model.spec import specify, with_logarithm
from pymc_extremes.numerics import as_seed
from pymc_extremes.pickling import Picklable
from pymc_extremes.records.admitted.historical import Historical
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.gate import Missing
from pymc_extremes.schemes import look_up
from pymc_extremes.storage.origin import Origin


def _with_threshold(request: Request, data: Any) -> Request:
    """The request with a number in place of ``threshold="auto"``."""
    if "threshold" not in look_up(request.family)[0].options:
        return request
    column = with_logarithm(request, data).response if getattr(data, "ndim", 1) == 2 else None
    reading = {name: getattr(request, name) for name in ("years_observed", "minima", "missing")}
    return replace(request, threshold=settled(request.threshold, data, column=column, **reading))


class Model(Picklable):
    """An extreme-value model with a formula for each parameter.

    Parameters
    ----------
    data : array_like, Series, DataFrame, BlockMaxima or Peaks
        Rows with a missing response or covariate are dropped, with a warning that counts them.
    formula : str, optional
        The response and the location's terms, such as ``"level ~ year + rw1(year)"``. With
        ``log(level)`` or ``log10(level)`` on the left, the law, its parameters and their priors are
        those of the logarithm. Everything else stays in the data's units.
    family : str, default "gev"
        For block maxima: "gev", "bgev", "ggev", "egev", "tgev", "glo", "gno", "pearson3", or "lp3",
        which is "pearson3" for log10 of the response. Otherwise "gpd", "pp" or "rlargest".
    scale : str
        Terms for the log of the scale.
    shape : str
        Terms for the logit of xi between the bounds of its prior.
    priors : mapping, optional
        From a name in the summary to ``pm.X.dist(...)``, or to a number that fixes it, in the units
        of the data. Print the model to see every prior in force. Without covariates, a name such as
        ``"level_500"`` adds outside knowledge of that return level.
    minima : bool
        The values are minima. Levels and trends keep their sign; xi describes the lower tail.
    blocks_per_year : float
        So that periods are in years.
    parametrisation : {"location", "quantile"}, optional
        ``mu, sigma`` or ``q, spread``. The default is "quantile" for the bGEV only.
    p_q : float, default 0.5
        The probability at which ``q`` is the quantile.
    p_spread : float, default 0.25
        The probability outside the two quantiles that are ``spread`` apart, half on each side.
    p_a : float, default 0.05
        Below the GEV's quantile at this probability, the bGEV is a Gumbel.
    p_b : float, default 0.2
        Above the quantile at this one, it is the GEV.
    blend : float, default 5
        Both parameters of the beta law that weighs the two in between.
    bounds : (str, str), optional
        Columns with the lower and upper bound of censored values, whose response is NaN. Either may
        be None. By default ``<response>_lower`` and ``<response>_upper``, if present.
    historical : Historical or sequence of them, optional
        Floods from outside the gauged record.
    low_outliers : "mgbt" or float, optional
        Maxima below this number, or below the threshold that `low_outliers` finds in the gauged
        values, count only as being below it.
    floor : float, optional
        The least that the quantity can be. A value at it counts as "at or below", and no level or
        replicate is under it. With a logarithm, zeros count as below the least positive value.
    covariates : DataFrame, optional
        Further columns by ``year``, for extracted data and historical years. For peaks they may
        also be by month, day of the year, date or site.
    threshold : float, str, Quantile, array_like, Series or mapping, optional
        For "gpd" and "pp", as in `peaks_over_threshold`. Without `years_observed`, `data` is a
        dated series, of which every exceedance is a peak.
    years_observed : float or mapping, optional
        Says that `data` is a plain list of peaks, from so many years: at each station, if the
        model has a column such as ``station``, or by the stations' labels.
    r : int, optional
        For "rlargest": how many values of each block to use.
    units : str, optional
        For tables and plots; by default, those that came with the data.
    missing : number or list of numbers, optional
        Codes that mean "no value". An empty list says that numbers such as -999 are data.
    multiplicative : bool
        The terms of `formula` multiply location and scale together, so that every level changes
        by the same factor. It allows the term ``duration(hours)``.
    cluster : str, optional
        A column such as ``"year"``. Rows that share its value may depend on each other, as
        stations do that share storms, and every interval allows for that.
    rate : str, optional
        For "gpd": terms for the log of the number of peaks a year. Dated peaks offer ``year``,
        ``month``, ``season`` and ``day_of_year``. By default there is one rate, or one for each
        station if the model tells stations apart.

    Examples
    --------
    >>> model = pe.Model(pe.datasets.load("fremantle"), "sea_level_m ~ year", priors={"xi": 0})
    >>> model.priors["xi"]
    'fixed at 0'
    >>> fit = model.fit(random_seed=1)
    """

    def __init__(
        self,
        data: Any,
        formula: str | None = None,
        *,
        family: str = "gev",
        scale: str = "~ 1",
        shape: str = "~ 1",
        priors: Mapping[str, Any] | None = None,
        minima: bool = False,
        blocks_per_year: float = 1,
        parametrisation: str | None = None,
        p_q: float | None = None,
        p_spread: float | None = None,
        p_a: float | None = None,
        p_b: float | None = None,
        blend: float | None = None,
        bounds: tuple[str | None, str | None] | None = None,
        historical: Historical | Sequence[Historical] | None = None,
        low_outliers: str | float | None = None,
        floor: float | None = None,
        covariates: pd.DataFrame | None = None,
        threshold: Any = None,
        years_observed: float | Mapping[Any, float] | None = None,
        r: int | None = None,
        units: str | None = None,
        missing: Missing = None,
        multiplicative: bool = False,
        cluster: str | None = None,
        rate: str | None = None,
    ) -> None:
        response, location = split(formula)
        settings = {"p_q": p_q, "p_spread": p_spread, "p_a": p_a, "p_b": p_b, "blend": blend}
        formulas = {"location": f"~ {location}", "scale": scale, "shape": shape, "rate": rate}
        spec = specify(family, formulas, priors, parametrisation, multiplicative, **settings)
        request = Request(
            family=family,
            response=response,
            columns=spec.columns,
            minima=minima,
            blocks_per_year=blocks_per_year,
            units=units,
            bounds=bounds,
            historical=historical,
            low_outliers=low_outliers,
            floor=floor,
            covariates=covariates,
            threshold=threshold,
            years_observed=years_observed,
            r=r,
            missing=missing,
            cluster=cluster,
            rate_columns=spec.rate_columns,
        )
        self._model = assemble(data, spec, _with_threshold(request, data), priors)
        self._structure, self._table = self._model.structure, table_in(data)

    @cached_property
    def pymc(self) -> pm.Model:
        """An ordinary generative model.

        With ``minima=True`` it observes the negated values, and with a logged response their
        logarithms.
        """
        return self._model.own.pymc

    @cached_property
    def priors(self) -> dict[str, str]:
        """The priors in force, in words."""
        return dict(self._model.own.priors)

    def fit(
        self,
        draws: int = 1000,
        chains: int = 4,
        random_seed: Any = None,
        sampler: str = "auto",
        progressbar: bool = True,
        **kwargs: Any,
    ) -> Fit:
        """Sample the posterior, through `sample`.

        Parameters
        ----------
        draws, chains, random_seed, sampler, progressbar, **kwargs
            As for `sample`.

        Returns
        -------
        Fit

        Warns
        -----
        ModelWarning
            If the data reject a prior, and the 100-year level would differ markedly without it.
        """
        for name in (name for name in ("var_names", "return_inferencedata") if name in kwargs):
            raise ValueError(
                f"A Fit needs the whole trace. For {name}=, use pe.sample(model=model.pymc)."
            )
        seed = as_seed(random_seed)
        if self._structure.observations.cluster is not None:
            check_options(sampler, draws, chains)
            check_size(self.pymc, draws * chains)
        model, idata = self._model, None
        options: dict[str, Any] = {"chains": chains, "random_seed": seed, "sampler": sampler}
        options["progressbar"] = progressbar
        changed = "pymc" in vars(self) and not model.is_as_built(self.pymc)
        if model.data is not None and not kwargs and not changed:
            idata = sample_like(model.like.pymc, model.data, draws, **options)
        if idata is None:
            idata = sample(draws, model=self.pymc, **options, **kwargs)
        origin = replace(Origin.of_model(model, idata, seed), changed=changed, table=self._table)
        return Fit(warn_if_overruled(allow_for_clusters(origin, idata), idata), idata)

    def mle(self) -> MLE:
        """Maximise the same likelihood. Fixed values stay fixed; priors play no part.

        Returns
        -------
        MLE

        Warns
        -----
        ConvergenceWarning
            If the search fails, or ends where xi < -0.5 or a skew is beyond 1.41 in size.

        Examples
        --------
        >>> pe.Model(pe.datasets.load("portpirie")).mle().params.round(2).to_dict()
        {'mu': 3.87, 'sigma': 0.2, 'xi': -0.05}
        """
        return MLE(self._structure, self._model.like.fixed)

    def profile(self, grid: Sequence[float] | None = None) -> Profile:
        """Maximise the likelihood at each value of delta, alpha or lam on a grid.

        Parameters
        ----------
        grid : sequence of float, optional
            By default 0.01 to 1.96 in steps of 0.05, or for lam -0.9 to 0.9 in steps of 0.1.

        Returns
        -------
        Profile
        """
        return Profile(self._structure, self._model.like.fixed, grid)

    def __repr__(self) -> str:
        width = max(map(len, self.priors))
        priors = [f"  {name:{width}}  {text}" for name, text in self.priors.items()]
        note = self._structure.family.shape_note
        return "\n".join([*self._structure.describe(), "Priors:", *priors, note])


def fit(data: Any, formula: str | None = None, **either: Any) -> Fit:
    """Build a `Model` and fit it, in one step.

    Parameters
    ----------
    data, formula
        As for `Model`.
    **either
        Any keyword of `Model` or of `Model.fit`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = pe.fit(pe.datasets.load("portpirie")["sea_level_m"], random_seed=1)
    >>> table = fit.return_level_table([10, 100])
    """
    own = list(inspect.signature(Model).parameters)
    for_model = {key: either.pop(key) for key in own if key in either}
    check_keywords(either, also=own[2:])
    return Model(data, formula, **for_model).fit(**either)
