"""`MLE`: the maximum-likelihood estimate of a `Model`, and its profiles."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

from pymc_extremes.dependence.terms import cluster_totals
from pymc_extremes.display import html_report
from pymc_extremes.inference.search.maximum import Likelihood, Maximum, sensitivity
from pymc_extremes.levels.results import return_levels, years_shown
from pymc_extremes.messages import ConvergenceWarning, unknown, warn
from pymc_extremes.model.build import Built, build
from pymc_extremes.model.structure import Structure
from pymc_extremes.numerics import check_prob
from pymc_extremes.pickling import Picklable
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.schemes.annual import as_periods


def likelihood_model(
    structure: Structure, fixed: Mapping[str, float], swappable: str | None = None
) -> Built:
    """The same likelihood under priors that restrict nothing, and keeping the fixed values."""
    if structure.latents:
        raise ValueError(
            "A model with latent terms has no maximum-likelihood estimate here, since they would "
            "have to be integrated out. Use model.fit()."
        )
    family, shape = structure.family, structure.predictors["shape"]
    priors: dict[str, Any] = {**structure.scheme.own_estimates(structure.observations), **fixed}
    if shape.name not in fixed and shape.intercept not in fixed:
        if shape.slopes:
            priors[shape.name] = pm.Uniform.dist(*shape.bounds)
        else:
            # Beyond its ends the likelihood is unbounded. The rest of it only guides the start.
            lower, upper = (end if np.isfinite(end) else None for end in family.bounded_tails)
            guide = pm.TruncatedNormal.dist(0, 0.4, lower=lower, upper=upper)
            priors[shape.name] = pm.HalfNormal.dist(0.2) if family.shape_range[0] == 0 else guide
    if family.extra and not family.extra.identifiable:
        priors.setdefault(family.extra.name, family.extra.neutral)
    return build(structure, priors, swappable)


def _estimated(structure: Structure) -> list[str]:
    """One name for each degree of freedom."""
    names = []
    for role, predictor in structure.predictors.items():
        plain = structure.family.shape_name if role == "shape" else predictor.name
        is_held = role == "factor" or role in structure.scheme.own_estimates(structure.observations)
        names += predictor.coefficients or ([] if is_held else [plain])
    return names + ([structure.family.extra.name] if structure.family.extra else [])


class MLE(Picklable):
    """A maximum-likelihood fit, as `Model.mle` returns it.

    Attributes
    ----------
    params : pandas.Series
        The estimates.
    se : pandas.Series
        Standard errors from the analytic Hessian (0 for a fixed value).
    cov : pandas.DataFrame
    nll : float
        The negative log-likelihood. For a GPD, of the peaks' sizes, and of what a formula for the
        rate gains over one rate.
    aic : float
        Akaike's criterion, from `nll`.
    bic : float
        Schwarz's criterion, from `nll`.
    converged : bool
    problems : list of str
        Why the maximum is not to be trusted; empty if it is.
    """

    def __init__(self, structure: Structure, fixed: Mapping[str, float]) -> None:
        self._structure, self._built = structure, likelihood_model(structure, fixed)
        if not self._built.pymc.free_RVs:
            raise ValueError("Every parameter is fixed, so there is nothing to estimate.")
        self._likelihood = Likelihood(self._built.pymc)
        self._top = top = self._likelihood.maximise()
        self._spread = top if structure.observations.cluster is None else self._sandwich()
        names = _estimated(structure)

        def estimates(x: np.ndarray) -> np.ndarray:
            values = self._values(x)
            return np.column_stack([values[name] for name in names])

        # At the edge of a parameter's range its error is undefined, and `problems` says so.
        with np.errstate(invalid="ignore"):
            axes = sensitivity(estimates, self._spread)
            covariance = axes.T @ axes
        self.params = pd.Series(estimates(top.x[None])[0], names, name="estimate")
        self.cov = pd.DataFrame(covariance, names, names)
        self.se = pd.Series(np.sqrt(np.diag(self.cov)), names, name="se")
        extra = structure.scheme.uncustomary_terms(structure.observations, self._built.fixed)
        self.nll = extra - top.loglik - structure.observations.log_jacobian
        # A rate is never counted where it is the only one, so neither is a formula's intercept.
        free = top.x.size - ("rate" in structure.predictors and "rate" not in self._built.fixed)
        self.aic = 2 * self.nll + 2 * free
        self.bic = 2 * self.nll + free * float(np.log(len(structure.observations.lower)))
        self.converged = bool(top.converged)
        self.problems = self._problems()
        if self.problems:
            warn(
                f"This maximum is not to be trusted: {'; '.join(self.problems)}. Use model.fit(), "
                "whose prior keeps the answer sound.",
                ConvergenceWarning,
            )

    def _sandwich(self) -> Maximum:
        """The maximum with Chandler and Bate's covariance, from the scores of whole clusters."""
        top = self._top
        with np.errstate(invalid="ignore"):
            scores = sensitivity(lambda x: cluster_totals(self._posterior(x)), top)
        # Along these axes the Hessian is the identity.
        return replace(top, root=top.root @ np.linalg.qr(scores.T, mode="r").T)

    def _values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        fixed = {name: np.full(len(x), value) for name, value in self._built.fixed.items()}
        return fixed | self._likelihood.target.variables(x)

    def _posterior(self, x: np.ndarray) -> Posterior:
        return Posterior.of(self._structure, self._values(x))

    def _problems(self) -> list[str]:
        law, family = self._posterior(self._top.x[None]).rows().law(), self._structure.family
        shape, *shapes = law.values[2:]
        tails = self._structure.shape_sign * shape / family.xi_per_tail_index(*shapes)
        problems = [] if self.converged else ["the search did not converge to an interior maximum"]
        least, most = family.regular_tails
        beyond = "where standard errors and profile intervals do not hold"
        if tails.min() < least:
            problems.append(f"{family.tail_name} is {tails.min():.2f}, below {least:.3g}, {beyond}")
        if tails.max() > most:
            problems.append(f"{family.tail_name} is {tails.max():.2f}, above {most:.3g}, {beyond}")
        edges = {family.shape_name: family.shape_range}
        if self._structure.factor:
            edges |= {"eta": (0.0, 1.0), "theta": (0.0, np.inf)}
        if family.extra:
            edges[family.extra.name] = family.extra.bounds
        for name, bounds in edges.items():
            free = name in self.params and name not in self._built.fixed
            if free and np.abs(np.subtract(bounds, self.params[name])).min() < 1e-4:
                problems.append(f"{name} is at the edge of its range")
        return problems

    def _levels(self, x: np.ndarray, period: Any, newdata: Any) -> np.ndarray:
        posterior = self._posterior(x)
        with warnings.catch_warnings(action="ignore"):  # `return_level` gives them, and once
            shown = years_shown(posterior, newdata)
        periods, sign = as_periods(period, posterior.shortest_period), posterior.observations.sign
        year = shown.annual(slice(None))
        return np.stack([sign * np.fmax(year.level(p), year.lowest) for p in periods], axis=1)

    def return_level(self, period: Any, newdata: Any = None) -> Any:
        """The estimated level.

        Parameters
        ----------
        period : float or sequence of float
        newdata : DataFrame or mapping, optional

        Returns
        -------
        float or ndarray
            With an axis for the periods if a sequence, then one for the rows if parameters vary.
        """
        posterior = self._posterior(self._top.x[None])
        draws = return_levels(posterior, period, newdata)
        levels = draws.to_numpy()[0, 0]
        return levels if np.ndim(period) else levels[0]

    def profile_interval(
        self, period: float | str, prob: float = 0.95, newdata: Any = None
    ) -> tuple[float, float]:
        """The profile-likelihood interval of a level or a parameter.

        Parameters
        ----------
        period : float or str
            A return period, or a parameter's name such as ``"xi"``. A GPD's rate is held fixed.
        prob : float
        newdata : DataFrame or mapping, optional
            One row, for the level of a model with covariates.

        Returns
        -------
        lower, upper : float
            Infinite where the data set no limit.
        """
        check_prob(prob)
        if not self.converged:
            raise ValueError("There is no interior maximum to profile around. Use model.fit().")
        if isinstance(period, str) and period not in self._built.reported:
            raise unknown("parameter", period, self._built.reported)

        def quantity(x: np.ndarray) -> np.ndarray:
            if isinstance(period, str):
                return self._values(x)[period]
            levels = self._levels(x, period, newdata)
            if levels[0].size != 1:
                raise ValueError("Profile one level at a time: one period, and one row as newdata.")
            return levels[:, 0, 0]

        # With clusters the profile is flattened by as much as the quantity's variance has grown.
        plain, adjusted = (
            np.sum(sensitivity(quantity, at) ** 2) for at in (self._top, self._spread)
        )
        drop = special.chdtri(1, 1 - prob) / 2 * (adjusted / plain if plain else 1)
        return self._likelihood.profile_interval(self._top, quantity, drop)

    def _heading(self) -> list[str]:
        lines, record = self._structure.describe(), self._structure.observations
        if record.cluster is not None:
            lines.append(
                "Standard errors and profile intervals allow for dependence within "
                f"{len(record.clusters()[1])} clusters of {record.cluster_name}. AIC does not."
            )
        return [
            *lines,
            f"Maximum likelihood: nll {self.nll:.6g}, AIC {self.aic:.6g}, BIC {self.bic:.6g}",
            *(f"NOT TO BE TRUSTED: {problem}." for problem in self.problems),
            self._structure.family.shape_note,
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), pd.concat([self.params, self.se], axis=1).to_string()])

    def _repr_html_(self) -> str:
        return html_report(self._heading(), pd.concat([self.params, self.se], axis=1))


class Profile:
    """The deviance over a grid of the extra parameter, as `Model.profile` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        By grid value: ``deviance`` (-2 log-likelihood), the other estimates, and ``converged``.
    best : float
        The value with the smallest deviance; for the EGEV, whose deviance is flat, the nearest to
        1.
    """

    def __init__(
        self, structure: Structure, fixed: Mapping[str, float], grid: Sequence[float] | None
    ) -> None:
        extra = structure.family.extra
        if extra is None:
            raise ValueError(
                "Only the ggev, egev and tgev families have an extra parameter to profile."
            )
        values = np.unique(np.asarray(extra.grid if grid is None else grid, dtype=float))
        if not values.size or not all(map(np.all, structure.family.conditions(1.0, 0.0, values))):
            raise ValueError(f"The grid must hold values with {structure.family.requirements}.")
        built = likelihood_model(structure, {**fixed, extra.name: extra.neutral}, extra.name)
        likelihood, names, rows = Likelihood(built.pymc), _estimated(structure)[:-1], {}
        # Outward from the GEV, so that each search can start from its neighbour's maximum.
        for side in (values[values >= extra.neutral], values[values < extra.neutral][::-1]):
            start = None
            for value in side:
                top = likelihood.search({extra.name: value}, start)
                found = built.fixed | likelihood.target.variables(top.x, {extra.name: value})
                rows[value] = {
                    "deviance": -2 * (top.loglik + structure.observations.log_jacobian),
                    **{k: float(found[k]) for k in names},
                    "converged": top.converged,
                }
                start = top.x
        self.table = pd.DataFrame.from_dict(rows, "index").sort_index().rename_axis(extra.name)
        nearest = values[np.abs(values - extra.neutral).argmin()]
        self.best = float(self.table["deviance"].idxmin() if extra.identifiable else nearest)
        if not self.table["converged"].all():
            failed = ", ".join(f"{value:g}" for value in self.table.index[~self.table["converged"]])
            warn(
                f"The search did not converge at {extra.name} = {failed}: do not rely on those "
                "rows.",
                ConvergenceWarning,
            )

    def plot(self, ax: Any = None) -> Any:
        """Draw the deviance of `table` against the extra parameter, with the best value marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.parameters import deviance

        return deviance(self.table, self.best, ax)

    def __repr__(self) -> str:
        return f"Best {self.table.index.name}: {self.best:g}\n{self.table.to_string()}"
