"""From the sites' records to draws: settle the factors, weigh the hyperparameters, and draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_extremes.records.wording import listed
from pymc_extremes.regions.hyper import Marginal
from pymc_extremes.regions.likelihood import Likelihood, Normals, times
from pymc_extremes.regions.pooling import Pool
from pymc_extremes.regions.priors import LayerPrior, Priors
from pymc_extremes.regions.storms import Storms
from pymc_extremes.regions.structure import Region

_MOST_ROUNDS = 30
_SEARCHES = (0, 1, 3, 7, 15)  # the rounds that begin by finding the hyperparameters again
_SETTLED = 0.03  # root mean square of a round's moves of the sites, in posterior sds
_DAMPING = 0.6  # of later rounds, in which sites that move together could overshoot
# Sites times distinct values of the hyperparameters. The more sites, the less those values matter.
_WORK, _FEWEST_VALUES, _MOST_VALUES = 60_000, 20, 500
_FEWEST_EFFECTIVE = 30  # weighted points of a layer's hyperparameters
_LEAST_SHARE = 0.02  # of a site's draws, that its true likelihood must leave effective
LEFT_OUT_DRAWS = 500  # the most that are kept of each site's prediction from the others
_LEFT_OUT_VALUES = 2_000_000  # sites times those draws, beyond which they are thinned further


@dataclass(frozen=True)
class Sampled:
    """The draws by name, each with a leading axis of draws, and how far to trust them."""

    draws: dict[str, np.ndarray]
    left_out: np.ndarray  # (draw, site, layer)
    priors: dict[str, str]
    effective: dict[str, float]  # the most independent draws that each hyperparameter's are worth
    problems: list[str]


def _blended(new: Normals, old: Normals) -> Normals:
    precision, shift = (
        _DAMPING * a + (1 - _DAMPING) * b for a, b in zip(new.natural(), old.natural(), strict=True)
    )
    covariance = np.linalg.inv(precision)
    return Normals(times(covariance, shift), covariance)


class _Search:
    """The factors, what the rest say of each site, and the likeliest hyperparameters."""

    def __init__(self, likelihood: Likelihood, priors: list[LayerPrior]) -> None:
        self.likelihood, self.priors, self.region = likelihood, priors, likelihood.region
        # At first the rest say only that a site is somewhere near its first guess.
        variances = likelihood.units**2 * [9 if p.layer.role == "location" else 1 for p in priors]
        variances /= [16 if p.layer.role == "shape" else 1 for p in priors]
        self.rest = Normals(likelihood.rough, variances[:, :, None] * np.eye(len(priors)))
        self.factors, self.own = likelihood.factors(self.rest, likelihood.first_factors())
        self.modes: list[Any] = [None] * len(priors)

    def find_modes(self) -> list[Marginal]:
        region = self.region
        scores = self.likelihood.scores(self.own.mean) if region.spec.cluster else None
        self.storms = Storms(region, self.factors, scores)
        marginals = [
            Marginal(k, prior, region.network, self.factors, self.rest, self.storms)
            for k, prior in enumerate(self.priors)
        ]
        self.modes = [one.mode(last) for one, last in zip(marginals, self.modes, strict=True)]
        self.values = [one.values(x[None])[0] for one, x in zip(marginals, self.modes, strict=True)]
        return marginals

    def settle(self) -> bool:
        for round_ in range(_MOST_ROUNDS):
            if round_ in _SEARCHES:
                self.find_modes()
            self.rest = Pool(self.region.network, self.priors, self.values, self.factors).rest()
            before = self.factors * self.rest
            factors, self.own = self.likelihood.factors(self.rest, self.factors)
            self.factors = _blended(factors, self.factors) if round_ > 2 else factors
            move = np.sqrt(np.mean(((self.own.mean - before.mean) / self.own.sd) ** 2))
            if round_ >= _SEARCHES[2] and move < _SETTLED:
                return True
        return False


def _named(
    prior: LayerPrior, coefficients: np.ndarray, values: np.ndarray
) -> dict[str, np.ndarray]:
    """A layer's coefficients and hyperparameters as a `Predictor` reads them."""
    predictor = prior.layer.predictor
    plain, *blocks = np.split(
        coefficients, len(prior.plain_sd) + np.cumsum([0, *prior.sizes])[:-1], axis=1
    )
    draws = {predictor.name: predictor.from_link(plain[:, 0])}
    if predictor.slopes:
        draws[predictor.intercept] = plain[:, 0] - plain[:, 1:] @ predictor.design.centres
    draws |= dict(zip(predictor.slopes, plain[:, 1:].T, strict=True))
    draws |= {hyper.name: own for hyper, own in zip(prior.hypers, values.T, strict=True)}
    for latent, weights in zip(predictor.latents, blocks, strict=True):
        draws |= latent.from_independent(weights)
    return draws


def sample(
    region: Region, given: Mapping[str, Any], count: int, seed: int, done: list[float]
) -> Sampled:
    """Draw from a region's posterior. `done` is told the share of the work that is behind."""
    rng, likelihood, sites = np.random.default_rng(seed), Likelihood(region), len(region.sites)
    book = Priors(likelihood, given)
    priors, problems = book.layers, []
    search = _Search(likelihood, priors)
    if not search.settle():
        problems.append("the sites' estimates did not settle")
    done.append(0.4)
    weighted = [
        one.weighted(x, rng) for one, x in zip(search.find_modes(), search.modes, strict=True)
    ]
    distinct = min(count, _MOST_VALUES, max(_WORK // sites, _FEWEST_VALUES))
    values = [one.resampled(distinct, rng) for one in weighted]
    effective: dict[str, float] = {}
    for prior, one in zip(priors, weighted, strict=True):
        effective |= {hyper.name: min(one.effective, distinct) for hyper in prior.hypers}
        if not one.effective >= _FEWEST_EFFECTIVE:
            name = prior.layer.predictor.linked_name
            problems.append(f"the sds of {name} rest on only {one.effective:.0f} effective points")

    which = rng.permutation(np.arange(count) % distinct)
    kept = min(count, LEFT_OUT_DRAWS, max(_LEFT_OUT_VALUES // sites, LEFT_OUT_DRAWS // 2))
    coefficients = np.empty((count, sum(len(prior.mean) for prior in priors)))
    left_out = np.empty((kept, sites, len(priors)))
    total, effects = (np.empty((len(priors), count, sites)) for _ in range(2))
    fields = {k: np.empty((count, sites)) for k, p in enumerate(priors) if p.layer.smoothness}
    for i in range(distinct):
        at = np.flatnonzero(which == i)
        pool = Pool(region.network, priors, [own[i] for own in values], search.factors)
        drawn = pool.draw(search.storms, len(at), rng)
        coefficients[at] = drawn.coefficients.T
        total[:, at], effects[:, at] = (x.transpose(1, 2, 0) for x in (drawn.total, drawn.effect))
        left_out[at[at < kept]] = drawn.left_out.transpose(2, 0, 1)[at < kept]
        for k, field in fields.items():
            field[at] = drawn.field[:, k].T
        done.append(0.6 + 0.3 * i / distinct)

    # The correction goes into the sites' effects, so a model that lacks one goes without.
    if all(prior.hypers[0].typical > 0 for prior in priors):
        shares = np.empty(sites)
        for some in likelihood.batches(np.arange(sites), count):
            normal = total[:, :, some]
            exact = np.array(normal.T, order="C")
            shares[some] = likelihood.corrected(some, exact, search.factors[some])
            effects[:, :, some] += exact.T - normal
        if (odd := shares < _LEAST_SHARE).any():
            names = listed(region.labels[odd])
            problems.append(f"few of the draws suit the record of {region.spec.site} {names}")

    draws: dict[str, np.ndarray] = {}
    by_layer = np.split(coefficients, np.cumsum([len(prior.mean) for prior in priors])[:-1], axis=1)
    for k, prior in enumerate(priors):
        draws |= _named(prior, by_layer[k], values[k][which])
        draws[prior.layer.site_name] = effects[k]
        if k in fields:
            draws[prior.layer.field_name] = fields[k]
    return Sampled(draws, left_out, book.text, effective, problems)
