"""Fit a small model again with a part of its density left out, by importance sampling.

The fit's own draws say where to begin, so a refit takes some thousands of evaluations and no chain.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod

import numpy as np
import xarray as xr
from scipy import special

from pymc_extremes.checks.graphs import Data, Draws, Graphs
from pymc_extremes.families.composite import is_valid
from pymc_extremes.inference.search.ellipse import Ellipse, find_mode, refit
from pymc_extremes.inference.search.mixture import Mixture
from pymc_extremes.inference.target import Density
from pymc_extremes.model.reuse import KEPT
from pymc_extremes.posterior.draws import FormulaSource, Posterior, flatten
from pymc_extremes.storage.origin import Origin, unadjusted
from pymc_extremes.storage.priors import restored

MOST_PARAMETERS = 30  # beyond it no Student-t is close enough to a posterior
FEWEST_EFFECTIVE = 100  # draws, which give a mean to a tenth of a standard deviation
_POINTS_PER_PARAMETER, _FEWEST_POINTS, _ROUNDS = 250, 1000, 8
_GOOD_EFFICIENCY = 0.4
_SAME_POSTERIOR = 0.5  # standard deviations between the fit's mean and the one that a refit implies
_SAME_DENSITY = 0.05  # the sd of the difference of two log-priors; rounding gives far less

_shared_graphs = lru_cache(KEPT)(Graphs)


class NoRefit(Exception):
    """Why a model cannot be fitted again, as the end of a sentence."""


def effective(log_weights: np.ndarray) -> float:
    """The number of equal weights that would be as precise."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


@dataclass(frozen=True)
class Weighted:
    """The possible points of a refit, as a posterior and by name, with their log-weights."""

    posterior: Posterior
    variables: Draws
    points: np.ndarray
    log_weights: np.ndarray
    log_likelihood: np.ndarray  # of all the data that were kept
    log_prior: np.ndarray  # that was left out


@dataclass(frozen=True)
class Fitted:
    """A fit, with what it takes to fit it again."""

    origin: Origin
    idata: xr.DataTree
    posterior: Posterior

    @cached_property
    def draws(self) -> Draws:
        """The sampler's own draws, before any allowance for clusters."""
        idata = self.idata if self.posterior.sampled is None else unadjusted(self.idata)
        return flatten(idata["posterior"], {})

    @cached_property
    def model(self) -> tuple[Graphs, Data]:
        """The graphs of the model, and the values of its data if they are not its own."""
        origin = self.origin
        if origin.by_hand is not None:
            own = () if origin.observations.latent else (origin.layout.name,)
            return Graphs(origin.by_hand, own, ()), None
        if origin.graph is not None:
            raise NoRefit("Bambi's draws are not those of its PyMC model")
        if origin.structure is None:
            raise NoRefit(origin.without_model)
        assembled = origin.assembled
        if (built := assembled.like if assembled else restored(origin)) is None:
            raise NoRefit("its priors could not be rebuilt from the file (fit the data again)")
        names = tuple(rv.name for rv in built.pymc.observed_RVs), tuple(built.priors)
        if assembled is None:
            return self._verified(Graphs(built.pymc, *names)), None
        if assembled.data is None or origin.changed:
            return Graphs(assembled.own.pymc, *names), None
        return _shared_graphs(built.pymc, *names), assembled.data

    def _verified(self, graphs: Graphs) -> Graphs:
        """Hold priors that were rebuilt from four digits to the densities in the file."""
        if "log_prior" in self.idata.children:
            saved = flatten(self.idata["log_prior"], {})
            for name in (name for name in graphs.with_priors if name in saved):
                gap = graphs.log_prior(name, None)(self.draws[name]) - saved[name]
                if not (np.isfinite(gap).all() and gap.std() < _SAME_DENSITY):
                    raise NoRefit(f"the file has too few digits of the prior on {name}")
        return graphs

    @cached_property
    def _parts(self) -> list[np.ndarray]:
        graphs, data = self.model
        if self.posterior.latent is not None:
            raise NoRefit("the values are latent")
        if lost := [rv.name for rv in graphs.free if rv.name not in self.draws]:
            raise NoRefit(f"the posterior does not hold {', '.join(lost)}")
        if any(not rv.dtype.startswith("float") for rv in graphs.free):
            raise NoRefit("the model has discrete variables")
        if (size := sum(self.draws[rv.name][0].size for rv in graphs.free)) > MOST_PARAMETERS:
            raise NoRefit(f"the model has {size} parameters, and the limit is {MOST_PARAMETERS}")
        return graphs.coordinates(self.draws, data)

    @cached_property
    def ellipse(self) -> Ellipse:
        """The mean and the scatter of the fit's own points."""
        points = np.hstack([part.reshape(len(part), -1) for part in self._parts])
        try:
            return Ellipse(points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T))))
        except np.linalg.LinAlgError:
            raise NoRefit("the fit has too few distinct draws") from None

    def _at(self, points: np.ndarray) -> tuple[Posterior, Draws, Draws]:
        """Some points as a posterior and by name, and the terms that the graphs hold there."""
        (graphs, data), origin, shapes = self.model, self.origin, [v.shape[1:] for v in self._parts]
        columns = np.split(points, np.cumsum([prod(shape) for shape in shapes])[:-1], axis=1)
        parts = [v.reshape(-1, *shape) for v, shape in zip(columns, shapes, strict=True)]
        terms, variables = graphs.evaluate(parts, data)
        draws = {k: np.full(len(points), v) for k, v in origin.fixed.items()} | dict(variables)
        if origin.structure is not None:
            source = FormulaSource(origin.structure, draws, origin.seed)
        else:
            assert origin.graph is not None
            source = origin.graph(draws, origin.observations.frame)  # type: ignore[assignment]
        there = replace(self.posterior, source=source, shape=(1, len(points)), sampled=None)
        return there, variables, terms

    def refit(
        self,
        log_likelihood: Callable[[Posterior], np.ndarray],
        without: str | None = None,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> Weighted:
        """Weighted points under another likelihood, or `without` a prior but within `limits`.

        Some of the points lie about the fit itself, so that the weights can be taken back to it.
        """
        own, of_data = self.ellipse, self.model[0].likelihood_terms

        def weigh(points: np.ndarray) -> Weighted:
            with np.errstate(all="ignore"):
                there, variables, terms = self._at(points)
                sums = {k: term.reshape(len(points), -1).sum(axis=1) for k, term in terms.items()}
                possible, dropped = _has_a_law(there), np.zeros(len(points))
                if without is not None:
                    values, dropped = variables[without].reshape(len(points), -1), sums.pop(without)
                    possible &= ((limits[0] < values) & (values < limits[1])).all(axis=1)
                data = log_likelihood(there) + sum(sums.pop(name) for name in of_data)
                total = data + sum(sums.values())
            total = np.where(possible & (total < np.inf), total, -np.inf)
            return Weighted(there, variables, points, total, data, dropped)

        scales = np.sqrt((own.root**2).sum(axis=1))
        density = Density(lambda x: weigh(x).log_weights, own.centre, scales)
        rng = np.random.default_rng([self.origin.seed, 4])
        count = max(_POINTS_PER_PARAMETER * own.centre.size, _FEWEST_POINTS)
        try:
            proposal = Mixture((own, _adapted(density, own, count, rng)), np.array([0.2, 0.8]))
            points, log_proposal = proposal.propose(rng, 4 * count)
            found = weigh(points)
        except ValueError as error:
            raise NoRefit(f"the model refuses other values of its parameters ({error})") from error
        log_weights = found.log_weights - log_proposal
        if effective(log_weights) < FEWEST_EFFECTIVE:
            raise NoRefit("importance sampling did not converge")
        kept = np.flatnonzero(np.isfinite(log_weights))
        return Weighted(
            found.posterior.at_draws(kept),
            {name: values[kept] for name, values in found.variables.items()},
            points[kept],
            special.log_softmax(log_weights[kept]),
            found.log_likelihood[kept],
            found.log_prior[kept],
        )

    def weights_back(self, again: Weighted, left_out: np.ndarray) -> np.ndarray:
        """A refit's weights with the term that it `left_out`, which must give the fit again."""
        log_weights = again.log_weights + np.where(np.isnan(left_out), -np.inf, left_out)
        if effective(log_weights) < FEWEST_EFFECTIVE / 2:
            raise NoRefit("importance sampling did not converge")
        weights, own = special.softmax(log_weights), self.ellipse
        if own.squared_distance(weights @ again.points) > _SAME_POSTERIOR**2 * own.centre.size:
            raise NoRefit("the draws are not those of the model as it stands")
        return weights


def _has_a_law(posterior: Posterior) -> np.ndarray:
    """Which draws give every row a valid law, as a PyMC density would demand."""
    valid = np.ones(posterior.size, bool)
    for _, law in posterior.observed_laws():
        valid &= np.atleast_2d(is_valid(law.family, np.broadcast_arrays(*law.values))).all(axis=1)
    return valid


def _adapted(density: Density, start: Ellipse, count: int, rng: np.random.Generator) -> Ellipse:
    """An ellipse about the density's mass, which may lie far from the start."""
    ellipse = start
    for attempt in range(_ROUNDS):
        points, log_proposal = ellipse.propose(rng, count)
        ellipse = refit(ellipse, points, density.logp(points) - log_proposal)
        if ellipse.efficiency > _GOOD_EFFICIENCY:
            break
        # Weights move an ellipse by a few of its widths at most, and Newton's method by any number.
        if not attempt and np.isfinite(density.logp(ellipse.centre[None])).all():
            mode = find_mode(replace(density, start=ellipse.centre), root=ellipse.root)
            ellipse = mode if mode.converged else ellipse
    return ellipse
