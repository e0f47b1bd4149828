"""`Fit`: what a posterior says about levels, and whether to believe it."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_extremes.api.idf import Durations
from pymc_extremes.api.levels import Levels
from pymc_extremes.api.plotting import Plotting
from pymc_extremes.checks import comparison, table
from pymc_extremes.checks.priors import warn_if_overruled
from pymc_extremes.checks.refit import Fitted
from pymc_extremes.checks.verdict import Check
from pymc_extremes.display import html_report
from pymc_extremes.handwritten.origin import read_model
from pymc_extremes.idata.tree import Tree
from pymc_extremes.inference.reporting.trace import health_of
from pymc_extremes.limits import working
from pymc_extremes.pickling import Picklable
from pymc_extremes.posterior import groups
from pymc_extremes.posterior.draws import Posterior, flatten
from pymc_extremes.posterior.summary import parameter_table
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.storage import netcdf
from pymc_extremes.storage.origin import Origin

_AUTOMATIC_VALUES = 5_000_000  # draws times observations, up to which groups are added unasked
_PRIOR_DRAWS = 1000


class Fit(Levels, Plotting, Durations, Picklable):
    """A fitted extreme-value model.

    Made by `fit`, `Model.fit`, `Fit.from_pymc` or `load`. Periods are in years, and levels are in
    the units and sign of the data.
    """

    def __init__(self, origin: Origin, idata: xr.DataTree) -> None:
        self._origin, self._idata = origin, idata
        self._posterior = origin.read(idata)
        self._tree = Tree(origin, idata)

    @property
    def _fitted(self) -> Fitted:
        return Fitted(self._origin, self._idata, self._posterior)

    @classmethod
    def from_pymc(
        cls,
        model: Any,
        idata: xr.DataTree,
        *,
        var_name: str | None = None,
        blocks_per_year: float = 1,
        rate: float | str | None = None,
        minima: bool = False,
        units: str | None = None,
        cluster: Any = None,
        law: Any = None,
        observed: Any = None,
    ) -> "Fit":
        """Make a fit from a PyMC model of your own, whatever its variables are called.

        Parameters
        ----------
        model : pymc.Model or bambi.Model
            It observes one of our distributions, which may be mixed, truncated or passed through a
            rising function: directly, with gaps, or through `pm.Censored` or `Within`. The columns
            of ``newdata`` are the names of its `pm.Data` and of its dimensions. What `pm.do` has
            set is honoured.
        idata : xarray.DataTree
            Draws from any sampler. It is not modified, and its data are used in place of any that
            `pm.set_data` has set since.
        var_name : str, optional
            The observed variable, if there are several; or a latent one, such as the true values
            behind noisy measurements.
        blocks_per_year : float
        rate : float or str
            For a GPD: peaks a year, or the name of the variable that holds it. That may have a
            value for each peak, site or year.
        minima : bool
            The model observes the negatives of minima; report levels with the sign restored.
        units : str, optional
        cluster : str or array_like, optional
            A dimension, a `pm.Data` variable, or a label for each observation. Those that share a
            label may depend on each other, and every interval allows for that.
        law : tensor, optional
            Where the model hides its law, as in a `pm.Potential`: that law, made with ``.dist``
            from the model's variables.
        observed : array_like, pm.Data or str, optional
            The values that follow `law`, with NaN for gaps.

        Raises
        ------
        ValueError
            If two independent tests both show that the draws are not this model's.

        Warns
        -----
        ConvergenceWarning
            If the draws have not converged, or do not seem to be this model's.
        ModelWarning
            If the data reject a prior, and the 100-year level would differ markedly without it.

        Examples
        --------
        >>> levels = pe.datasets.load("portpirie")["sea_level_m"]
        >>> with pm.Model() as model:
        ...     mu, sigma = pm.Normal("mu", 4, 1), pm.HalfNormal("sigma", 1)
        ...     xi = pe.PCTail("xi", lam=2, lower=-1, upper=1)
        ...     y = pe.GEV("y", mu, sigma, xi, observed=levels)
        ...     idata = pe.sample(random_seed=1)
        >>> round(pe.Fit.from_pymc(model, idata).return_levels(10).median().item(), 1)
        4.3
        """
        origin, draws = read_model(
            model,
            idata,
            var_name=var_name,
            blocks_per_year=blocks_per_year,
            rate=rate,
            minima=minima,
            units=units,
            cluster=cluster,
            law=law,
            observed=observed,
            examine=warn_if_overruled,
        )
        return cls(origin, draws)

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ's DataTree, with predictive draws, the pointwise log-likelihood and the log-prior.

        Above 5 million draws times observations the first two are left to
        `sample_prior_predictive`, `sample_posterior_predictive` and `compute_log_likelihood`.
        """
        self._tree.arrange()
        present, origin = self._idata.children, self._origin
        small = self._posterior.size * origin.observations.lower.size <= _AUTOMATIC_VALUES
        if small and self._tree.has_data:
            if "posterior_predictive" not in present:
                self.sample_posterior_predictive()
            if "log_likelihood" not in present:
                self.compute_log_likelihood()
            if "prior" not in present and groups.has_proper_priors(origin.pymc):
                self.sample_prior_predictive()
        if "log_prior" not in present:
            self._tree.add_log_prior(asked=False)
        return self._idata

    @property
    def priors(self) -> dict[str, str]:
        """The priors that were in force, in words; empty for a hand-written model."""
        return dict(self._origin.priors)

    @property
    def sampler(self) -> str:
        """The sampler that made the draws: "metropolis" or "nuts", or what your trace says."""
        attrs = self._idata["posterior"].attrs
        return attrs.get("sampler", attrs.get("inference_library", "unknown"))

    @property
    def random_seed(self) -> int:
        """The seed of the fit. It also makes predictive draws and checks repeatable."""
        return self._origin.seed

    @property
    def blocks_per_year(self) -> float:
        """How many blocks make a year."""
        return self._origin.observations.blocks_per_year

    def _rng(self, random_seed: Any, purpose: int) -> np.random.Generator:
        return np.random.default_rng(
            [self.random_seed, purpose] if random_seed is None else random_seed
        )

    def sample_posterior_predictive(self, random_seed: Any = None) -> xr.DataTree:
        """Draw a new record for each posterior draw, into the group ``posterior_predictive``."""
        self._tree.add_replicates(self._posterior, "posterior", self._rng(random_seed, 1))
        return self._idata

    def sample_prior_predictive(
        self, draws: int = _PRIOR_DRAWS, random_seed: Any = None
    ) -> xr.DataTree:
        """Draw from the priors, into the groups ``prior`` and ``prior_predictive``."""
        rng = self._rng(random_seed, 2)
        self._add_prior(draws, rng)
        self._tree.add_replicates(self._origin.read(self._idata, "prior"), "prior", rng)
        return self._idata

    def compute_log_likelihood(self) -> xr.DataTree:
        """Put each observation's log-likelihood into the group ``log_likelihood``."""
        self._tree.add_log_likelihood(self._posterior)
        return self._idata

    def compute_log_prior(self) -> xr.DataTree:
        """Put the log-density of the priors into the group ``log_prior``, for power-scaling.

        Latent effects are left out, and the priors of their standard deviations are in. `idata`
        adds this group unasked, unless the model has a potential.
        """
        self._tree.add_log_prior(asked=True)
        return self._idata

    def _add_prior(self, draws: int, rng: np.random.Generator) -> None:
        if not groups.has_proper_priors(model := self._origin.pymc):
            raise ValueError(
                "Drawing from the prior needs the PyMC model, with no flat prior or potential in "
                "it. A loaded fit has only the prior draws that were saved with it."
            )
        like = self._idata["posterior"].to_dataset()
        self._idata["prior"] = groups.prior_group(model, like, draws, rng)

    def _prior(self) -> Posterior:
        if "prior" not in self._idata.children:
            if _PRIOR_DRAWS * self._origin.observations.lower.size <= _AUTOMATIC_VALUES:
                self.sample_prior_predictive()
            else:
                self._add_prior(_PRIOR_DRAWS, self._rng(None, 2))
        return self._origin.read(self._idata, "prior")

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Summarise the parameters, in the units of the data and the covariates.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            ``mean, sd, median, lower, upper, ess_bulk, r_hat``. With covariates, a parameter's
            plain name is its value at their means, and ``_Intercept`` its value where they are 0.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> list(fit.summary().index)
        ['mu', 'sigma', 'xi']
        """
        draws = flatten(self._idata["posterior"], self._origin.fixed)
        return parameter_table(draws, self._origin.reported, self._posterior.shape, prob)

    def check(self, random_seed: Any = None, *, time: Any = None) -> Check:
        """Compare the record with records drawn from the posterior.

        Parameters
        ----------
        random_seed : int or Generator, optional
        time : str or array_like, optional
            What orders the rows: a column, a dimension, a `pm.Data`, or each row's number or date.
            By default, any years or dates that came with the data. If there are none, no test of
            time is named as passed.

        Returns
        -------
        Check
            A verdict in words, with the tests behind it: of the upper tail and the law's shape; for
            a trend, a step and dependence; for small values that steer the large levels; and for
            a prior that overrules the data.

        Examples
        --------
        >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
        >>> fit.check().ok
        True
        """
        return table.check(self._fitted, self._rng(random_seed, 3), time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one netCDF file, which `load` and ArviZ open. It replaces any at `path`.

        A hand-written model is saved without its graph: once loaded it gives everything at the
        fitted rows, but cannot take ``newdata``.
        """
        with working("Saving the fit"):
            if "prior" not in self.idata.children and groups.has_proper_priors(self._origin.pymc):
                self._prior()
            netcdf.write(path, self.idata, *self._origin.encode(self.idata))

    def _heading(self) -> list[str]:
        chains, draws = self._posterior.shape
        names = list(map(str, self._idata["posterior"].data_vars))
        problems = health_of(self._idata, names, skip_constants=True).problems
        doubt = f"NOT TO BE TRUSTED: {'; '.join(problems)}."
        verdict = doubt if problems else "No sign of poor convergence."
        return [
            *self._origin.description,
            f"{chains} chains of {draws} draws by {self.sampler}. {verdict}",
            self._posterior.family.shape_note,
        ]

    def __repr__(self) -> str:
        return "\n".join(
            [*self._heading(), self.summary().to_string(float_format="{:.4g}".format, na_rep="")]
        )

    def _repr_html_(self) -> str:
        return html_report(self._heading(), self.summary())


def record_of(fit: Fit) -> Observations:
    """The data behind a fit, for the command line's report."""
    return fit._origin.observations


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to the same data by how well they predict each observation from the others.

    Parameters
    ----------
    fits : mapping from name to Fit

    Returns
    -------
    pandas.DataFrame
        ArviZ's leave-one-out comparison, best first, with ``dic``, ``p_dic`` and ``bic`` (smaller
        is better). ``refitted`` names the observations that were scored by a fit without them, and
        ``high_pareto_k`` those that needed one and could not have it. BIC takes the best draw for
        the maximum, and is NaN for a model with latent terms.

    Examples
    --------
    >>> data = pe.datasets.load("fremantle")
    >>> formulas = {"level": "sea_level_m", "trend": "sea_level_m ~ year"}
    >>> fits = {name: pe.fit(data, formula, random_seed=1) for name, formula in formulas.items()}
    >>> pe.compare(fits).index[0]
    'trend'
    """
    named = fits.values() if isinstance(fits, Mapping) else ()
    if len(named) < 2 or not all(isinstance(fit, Fit) for fit in named):
        raise TypeError(
            'compare takes two or more named fits, as in {"stationary": a, "trend": b}.'
        )
    return comparison.compare({name: fit._fitted for name, fit in fits.items()})
