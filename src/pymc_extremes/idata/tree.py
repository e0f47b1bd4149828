"""The groups that a fit adds to its draws, for ArviZ."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from pymc_extremes.idata import forms
from pymc_extremes.idata.densities import ModelAtDraws, top_level
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.model.build import build
from pymc_extremes.model.level_priors import other_potentials
from pymc_extremes.ops.math import Array
from pymc_extremes.posterior import groups
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.storage.origin import Origin, unadjusted

_PREDICTIVE = ("posterior_predictive", "prior_predictive")


def _untied(terms: xr.DataArray) -> xr.DataArray:
    return terms.copy(data=forms.untied(terms.values))


@dataclass(frozen=True)
class Tree:
    """Writes groups into a fit's DataTree."""

    origin: Origin
    idata: xr.DataTree

    def _get(self, name: str) -> xr.Dataset:
        return self.idata[name].to_dataset() if name in self.idata.children else xr.Dataset()

    def _put(self, name: str, group: xr.Dataset, like: str = "observed_data") -> None:
        if not group:
            raise ValueError(
                f"The values of {self.origin.layout.name} are latent, so {name} needs the PyMC "
                "model and all of its draws. Use pe.Fit.from_pymc(model, fit.idata, var_name=...)."
            )
        labels = self._get(like).coords
        counts = {k: np.arange(group.sizes[k]) for k in ("chain", "draw") if k not in group.coords}
        self.idata[name] = group.assign_coords(counts).assign_coords(
            {k: labels[k].variable for k in group.dims if k in labels}
        )

    @property
    def _model(self) -> ModelAtDraws:
        return ModelAtDraws(self.origin.pymc, unadjusted(self.idata))

    @property
    def has_data(self) -> bool:
        """Whether anything observed can be replicated; a latent law's data need the model."""
        return not self.origin.observations.latent or bool(self._other_observed())

    def _other_observed(self) -> list[Array]:
        """What a hand-written model observes beside the record, such as a count of peaks."""
        if self.origin.pymc is None or self.origin.structure is not None:
            return []
        own = self.origin.layout.name
        others = [rv for rv in self.origin.pymc.observed_RVs if rv.name != own]
        if lost := self._model.lost(others):
            warn(
                f"The posterior does not hold {', '.join(lost)}, so fit.idata leaves out "
                f"{', '.join(rv.name for rv in others)}. Sample without var_names.",
                ModelWarning,
            )
            return []
        return others

    def _settle_observed(self) -> forms.Censoring:
        """Write the observed values, and return the rule that replicates must follow."""
        layout, observed = self.origin.layout, self._get("observed_data")
        censoring = forms.Censoring(self.origin.observations, layout)
        if layout.name not in observed:
            observed[layout.name] = censoring.values
        elif censoring.replaces_events(observed):
            # PyMC's replicates of pe.Within are events too, so they are drawn again as values.
            for name in (name for name in _PREDICTIVE if name in self.idata.children):
                del self.idata[name]
        observed = censoring.observed(observed)
        if self.origin.pymc is not None:
            for name, end in zip(forms.LIMITS, self._model.limits(layout.name), strict=False):
                observed.coords[name] = layout.dims, np.broadcast_to(end, layout.shape).copy()
        self.idata["observed_data"] = observed
        return censoring

    def arrange(self) -> None:
        """Put the groups that are there into the forms that ArviZ reads rightly."""
        layout, observations = self.origin.layout, self.origin.observations
        predictive = []
        if not observations.latent:
            censoring = self._settle_observed()
            observed = self._get("observed_data")
            predictive = [name for name in _PREDICTIVE if layout.name in self._get(name)]
            for name in predictive:
                self.idata[name] = censoring.replicated(self._get(name), observed)
        likelihood = self._get("log_likelihood")
        if observations.lower.ndim > 1:
            for name in ("observed_data", *predictive):
                self.idata[name] = forms.by_first_of_block(self._get(name), layout)
            if layout.name in likelihood:
                likelihood.coords[forms.first_name(layout)] = likelihood[layout.name].variable
        if likelihood:
            self.idata["log_likelihood"] = forms.as_one_variable(likelihood, layout.name)

    def add_replicates(self, posterior: Posterior, group: str, rng: np.random.Generator) -> None:
        """Add a new record for each draw of the posterior group, or of the prior group."""
        draws = xr.Dataset()
        if not self.origin.observations.latent:
            self._settle_observed()
            draws = groups.replicates(posterior, self.origin.layout, rng)
        try:
            draws = draws.assign(self._model.replicates(self._other_observed(), group, rng))
        except NotImplementedError as error:
            reason = str(error).splitlines()[0]
            warn(f"{group}_predictive leaves out the model's other data. {reason}", ModelWarning)
            if not draws:
                return
        self._put(f"{group}_predictive", draws)
        self.arrange()

    def add_log_likelihood(self, posterior: Posterior) -> None:
        """Add the log-likelihood of everything that was observed."""
        own = xr.Dataset()
        if not self.origin.observations.latent:
            own = groups.likelihood_group(posterior, self.origin.layout)
        others = self._model.log_densities(self._other_observed(), "observed_data")
        self._put("log_likelihood", own.assign(others).map(_untied))
        self.arrange()

    def _with_priors(self) -> pm.Model | None:
        """The model; for a loaded fit a new one, if its priors were the defaults or numbers."""
        origin = self.origin
        if origin.pymc is not None or origin.structure is None:
            return origin.pymc
        try:
            built = build(origin.structure, origin.fixed)
        except ValueError:
            # A number was given under a name that only goes with other priors of the user's.
            return None
        return built.pymc if built.priors == origin.priors else None

    def add_log_prior(self, asked: bool) -> None:
        """Add the log-density of the top-level priors; unasked, only if that is all of them."""
        model = self._with_priors()
        if model is None:
            lost = ["the PyMC model, which is not saved with a fit"]
        else:
            priors, at_draws = (
                top_level(model, self.origin.priors),
                ModelAtDraws(model, unadjusted(self.idata)),
            )
            lost = [f"draws of {name}" for name in at_draws.lost(priors)]
        if lost and asked:
            raise ValueError(f"The log-prior needs {', '.join(lost)}. Fit again to get it.")
        if model is None or lost or (other_potentials(model) and not asked):
            return
        if unclear := other_potentials(model):
            warn(
                "A potential may belong to the prior or to the likelihood, so it is in neither "
                f"group, and is not power-scaled: {', '.join(p.name for p in unclear)}.",
                ModelWarning,
            )
        latent = ", ".join(rv.name for rv in model.free_RVs if rv not in priors)
        densities = at_draws.log_densities(priors, "posterior") | at_draws.level_priors()
        if densities:
            self._put("log_prior", xr.Dataset(densities, attrs={"left_out": latent}), "posterior")
