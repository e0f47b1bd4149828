"""`average` and `largest_of`: the two ways to make one answer of several fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_extremes.api.combination import Combination, single_fit
from pymc_extremes.api.fit import Fit
from pymc_extremes.combined import causes
from pymc_extremes.combined.rules import Causes, Rivals
from pymc_extremes.combined.scores import check_one_record, pointwise
from pymc_extremes.combined.weights import RULES, as_given, by_rule, rejected
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.numerics import as_seed

_SLIGHT = 0.025  # a weight that does not reach into a 95% interval


def _named(fits: Any, function: str, whole: str, example: str) -> dict[str, Any]:
    given = fits.values() if isinstance(fits, Mapping) else ()
    if len(given) < 2 or not all(isinstance(fit, Fit | Combination) for fit in given):
        raise TypeError(f"{function} takes two or more named fits, as in {example}.")
    named = {str(name): fit for name, fit in fits.items()}
    if whole in named or len(named) < len(given):
        raise ValueError(f"Give each fit a name of its own, other than {whole!r}.")
    return named


def shapes_and_seed(fits: Mapping[str, Any], random_seed: Any) -> tuple[list[Any], int]:
    """What every rule starts from. By default the fits' own seeds settle the result."""
    if random_seed is None:
        random_seed = np.random.default_rng([fit.random_seed for fit in fits.values()])
    return [fit._posterior.shape for fit in fits.values()], as_seed(random_seed)


def average(
    fits: Mapping[str, Fit], weights: Any = "plausible", *, random_seed: Any = None
) -> Combination:
    """Average rival models of one record, so that intervals include the choice between them.

    Each draw of the result is a draw of one model, in proportion to the weights.

    Parameters
    ----------
    fits : mapping from name to Fit
        Fits to the same values. They may differ in family, logarithm, covariates and priors.
    weights : str, mapping or sequence, default "plausible"
        A number for each fit, in any units, or a rule. "equal" treats all alike, and the others
        rest on the leave-one-out scores of `compare`. "loo" is in proportion to exp(score), and
        "bootstrap" averages that over reweightings of the rows. "plausible" is "bootstrap", tapered
        to 0 for models from 2 to 5 behind the best score. "stacking" gives the mixture that
        predicts the rows best.
    random_seed : int or Generator, optional
        Picks the draws. By default it follows from the seeds of the fits.

    Returns
    -------
    Combination

    Examples
    --------
    >>> flows = pe.datasets.load("sask")
    >>> fits = {family: pe.fit(flows, family=family, random_seed=1) for family in ("gev", "lp3")}
    >>> pe.average(fits).summary(100).index.unique("member").tolist()
    ['gev', 'lp3', 'average']
    """
    fits = _named(fits, "average", Rivals.name, '{"gev": a, "lp3": b}')
    for name in (name for name, fit in fits.items() if not isinstance(fit, Fit)):
        raise TypeError(f"{name!r} is several fits already. Give average the single fits.")
    weights = "plausible" if weights is None else weights
    posteriors = {name: fit._posterior for name, fit in fits.items()}
    causes.check_alike(posteriors)
    check_one_record(posteriors)
    if not isinstance(weights, str):
        shares, how = as_given(weights, list(fits)), "given"
    elif weights not in RULES:
        raise unknown("rule for weights", weights, RULES)
    else:
        scores = pointwise({name: fit._fitted for name, fit in fits.items()})
        shares, how = by_rule(weights, scores), f'"{weights}"'
        for name in np.array(list(fits))[rejected(scores) & (shares > _SLIGHT)].tolist():
            warn(
                f"The data plainly reject {name!r}, but {how} weights keep it. Leave it out, or "
                "use the default weights.",
                ModelWarning,
            )
    lead = next(iter(posteriors.values()))
    count = lead.scheme.count_in_words(lead.observations)
    note = f"Average of {len(fits)} models of {count}, with {how} weights."
    return Combination(fits, Rivals(*shapes_and_seed(fits, random_seed), shares.tolist()), [note])


def largest_of(
    fits: Mapping[str, Fit | Combination],
    *,
    shares: Mapping[str, float] | None = None,
    years_observed: Mapping[str, float] | None = None,
    random_seed: Any = None,
) -> Combination:
    """The yearly maximum of independent causes, such as snowmelt and rain, each fitted alone.

    A period is one over the chance that a year passes the level, for peaks too. For minima the
    result is the yearly minimum.

    Parameters
    ----------
    fits : mapping from name to Fit
        A fit to each cause's own maxima or peaks, or an `average` of such fits. They must share
        no data and no parameter.
    shares : mapping, optional
        For a cause whose maxima are of the years in which it acted: the share of such years.
    years_observed : mapping, optional
        In place of its share: how many years were watched, from which the share is estimated,
        with its uncertainty.
    random_seed : int or Generator, optional
        Pairs the draws. By default it follows from the seeds of the fits.

    Returns
    -------
    Combination

    Warns
    -----
    ModelWarning
        If two causes are large in the same years or hold the same floods, or one lacks many years
        and has no share.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> snow, rain = rng.gumbel(100, 10, 60), rng.gumbel(60, 40, 60)
    >>> fits = {"snow": pe.fit(snow, random_seed=1), "rain": pe.fit(rain, random_seed=1)}
    >>> pe.largest_of(fits).summary(100)["weight"].round().tolist()
    [0.0, 1.0, 1.0]
    """
    fits = _named(fits, "largest_of", Causes.name, '{"snow": a, "rain": b}')
    for name in (k for k, fit in fits.items() if isinstance(getattr(fit, "_rule", None), Causes)):
        raise TypeError(f"{name!r} is several causes already. List them all in one call.")
    records = {name: single_fit(fit)._posterior for name, fit in fits.items()}
    causes.check_alike(records)
    acting = causes.shares_of_years(records, shares, years_observed)
    notes, doubts = causes.independence(records)
    for doubt in doubts:
        warn(doubt, ModelWarning)
    lines = [f"The most extreme in a year of independent causes: {', '.join(fits)}."]
    for name, share in zip(fits, acting, strict=True):
        if (typical := share[0] / sum(share) if isinstance(share, list) else share) < 1:
            lines.append(f"{name!r} acts in {typical:.0%} of the years.")
    rule = Causes(*shapes_and_seed(fits, random_seed), acting)
    return Combination(fits, rule, [*lines, *notes, *doubts])
