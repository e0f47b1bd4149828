"""`Model`: data, formulas and priors, ready to be fitted."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymc_extremes.api.fit import Fit
from pymc_extremes.api.mle import MLE, Profile
from pymc_extremes.api.origin import Origin
from pymc_extremes.inference.sampling import check_keywords, sample
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.model.build import build
from pymc_extremes.model.formula import parse, split
from pymc_extremes.model.historical import Historical
from pymc_extremes.model.likelihood import variable_name
from pymc_extremes.model.prepare import prepare
from pymc_extremes.model.prepare.request import Request
from pymc_extremes.model.spec import specify
from pymc_extremes.model.structure import Structure
from pymc_extremes.posterior.groups import observed_group
from pymc_extremes.posterior.summary import SIGN_CONVENTION


def as_seed(random_seed: Any) -> int:
    """A whole number that can be saved, and that reproduces the run."""
    if isinstance(random_seed, int | np.integer):
        if random_seed < 0:
            raise ValueError(f"random_seed is {random_seed}, but it cannot be negative.")
        return int(random_seed)
    return int(np.random.default_rng(random_seed).integers(2**31))


class Model:
    """An extreme-value model with a formula for each parameter.

    Parameters
    ----------
    data : array_like, Series, DataFrame, BlockMaxima or Peaks
        Rows with a missing response or covariate are dropped, with a warning that counts them.
    formula : str, optional
        The response and the location's terms, such as ``"level ~ year + rw1(year)"``.
    family : {"gev", "bgev", "ggev", "egev", "tgev", "gpd", "pp", "rlargest"}
    scale, shape : str
        Terms for the log of the scale, and for the logit of xi between the bounds of its prior.
    priors : mapping, optional
        From a name in the summary to ``pm.X.dist(...)``, or to a number that fixes it, in the units
        of the data. Print the model to see every prior in force.
    minima : bool
        The values are minima. Levels and trends keep their sign; xi describes the lower tail.
    blocks_per_year : float
        So that periods are in years.
    parametrisation : {"location", "quantile"}, optional
        ``mu, sigma`` or ``q, spread``. The default is "quantile" for the bGEV only.
    p_q, p_spread : float, default 0.5 and 0.25
        The probabilities that define ``q`` and ``spread``.
    p_a, p_b, blend : float, default 0.05, 0.2 and 5
        The bGEV's blend.
    bounds : (str, str), optional
        Columns with the lower and upper bound of censored values, whose response is NaN. Either may
        be None. By default ``<response>_lower`` and ``<response>_upper``, if present.
    historical : Historical or sequence of them, optional
        Floods from outside the gauged record.
    covariates : DataFrame, optional
        Further columns by ``year``, for extracted data and historical years.
    threshold, years_observed : float, optional
        For "gpd" and "pp", when `data` is a plain list of peaks.
    r : int, optional
        For "rlargest": how many values of each block to use.
    units : str, optional
        For tables and plots; by default, those that came with the data.

    Attributes
    ----------
    pymc : pymc.Model
        An ordinary generative model. With ``minima=True`` it observes the negated values.
    priors : dict
        The priors in force, in words.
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
        covariates: Any = None,
        threshold: float | None = None,
        years_observed: float | None = None,
        r: int | None = None,
        units: str | None = None,
    ) -> None:
        response, location = split(formula)
        settings = {"p_q": p_q, "p_spread": p_spread, "p_a": p_a, "p_b": p_b, "blend": blend}
        spec = specify(family, location, scale, shape, priors, parametrisation, settings)
        columns = [name for right in spec.formulas.values() for name in parse(right).columns]
        request = Request(
            family=family,
            response=response,
            columns=list(dict.fromkeys(columns)),
            minima=minima,
            blocks_per_year=blocks_per_year,
            units=units,
            bounds=bounds,
            historical=historical,
            covariates=covariates,
            threshold=threshold,
            years_observed=years_observed,
            r=r,
        )
        self._structure = Structure(spec, prepare(data, request))
        self._built = build(self._structure, priors)
        self.pymc, self.priors = self._built.pymc, dict(self._built.priors)
        extra = self._structure.family.extra
        if extra and not extra.identifiable and extra.name not in self._built.fixed:
            warn(
                f"{extra.name} cannot be learned from data, because this family is a GEV with "
                "another location and scale. Its posterior is its prior; the return levels are "
                "sound.",
                ModelWarning,
            )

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
        """
        for name in (name for name in ("var_names", "return_inferencedata") if name in kwargs):
            raise ValueError(
                f"A Fit needs the whole trace. For {name}=, use pe.sample(model=model.pymc)."
            )
        seed, structure, built = as_seed(random_seed), self._structure, self._built
        idata = sample(
            draws,
            chains=chains,
            random_seed=seed,
            sampler=sampler,
            progressbar=progressbar,
            model=self.pymc,
            **kwargs,
        )
        observations = structure.observations
        layout, idata["observed_data"] = observed_group(
            observations, variable_name(observations, idata["posterior"], negated=False)
        )
        if "log_likelihood" in idata.children:
            # `Fit.idata` gives it for all rows, under the response's name.
            del idata["log_likelihood"]
        free = [np.asarray(idata["posterior"][rv.name])[0, 0].size for rv in self.pymc.free_RVs]
        origin = Origin(
            kind=structure.spec.family,
            observations=observations,
            layout=layout,
            description=structure.describe(),
            reported=built.reported,
            parameters=np.nan if structure.latents else sum(free),
            seed=seed,
            priors=built.priors,
            fixed=built.fixed,
            pymc=self.pymc,
            structure=structure,
        )
        return Fit(origin, idata)

    def mle(self) -> MLE:
        """Maximise the same likelihood. Fixed values stay fixed; priors play no part.

        Returns
        -------
        MLE

        Warns
        -----
        ConvergenceWarning
            If the search fails, or ends where xi < -0.5.
        """
        return MLE(self._structure, self._built.fixed)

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
        return Profile(self._structure, self._built.fixed, grid)

    def __repr__(self) -> str:
        width = max(map(len, self.priors))
        priors = [f"  {name:{width}}  {text}" for name, text in self.priors.items()]
        return "\n".join([*self._structure.describe(), "Priors:", *priors, SIGN_CONVENTION])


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
