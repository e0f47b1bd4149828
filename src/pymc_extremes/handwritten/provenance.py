"""Test whether draws are the posterior of a model with its data.

A sampler's stored log-density settles it exactly. Without one, the draws can tell: averaged over
its own posterior, the slope of a log-posterior is zero.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr

from pymc_extremes.handwritten.isolated import Draws
from pymc_extremes.handwritten.snapshot import changed_since_sampling
from pymc_extremes.inference.reporting.diagnostics import ess_and_r_hat
from pymc_extremes.inference.reporting.trace import MODEL_LP
from pymc_extremes.inference.support.start import movable
from pymc_extremes.inference.target import Target
from pymc_extremes.inference.without_dims import as_plain, has_dims

type Logp = Callable[[np.ndarray], np.ndarray]

_COMPARED, _DRAWS, _FEWEST, _PILOT, _COORDINATES = 40, 400, 40, 30, 12
# The spread of the two log-densities' difference over that of either: single precision gives 1e-4.
_SAME = 0.005
# The mean slope over its spread is the draws' distance from the posterior, in standard deviations.
# It counts from this distance on, if chance would need so many standard errors to explain it.
_FARTHEST, _STANDARD_ERRORS = 0.3, 5.0
# Statistics of other step methods. Beside one, NUTS records the density halfway through a sweep.
_OTHER_STEPS = {"accepted", "scaling", "nstep_in", "p_jump", "variable_inclusion"}


def _were_rewritten(idata: xr.DataTree) -> bool:
    """Whether `pm.sample_posterior_predictive` has put the model's data of the day into idata."""
    made = {name: group.attrs.get("created_at") for name, group in idata.children.items()}
    predicted = made.get("posterior_predictive")
    data = filter(None, (made.get("constant_data"), made.get("observed_data")))
    return predicted is not None and any(time >= predicted for time in data)


def _stored_density(model: pm.Model, idata: xr.DataTree) -> np.ndarray | None:
    """The model's log-density at each draw, up to a constant, if the sampler recorded it."""
    if "sample_stats" not in idata.children or model.discrete_value_vars:
        return None
    stats, posterior = idata["sample_stats"].to_dataset(), idata["posterior"].to_dataset()
    # Our samplers' own lp is in their coordinates.
    ours = posterior.attrs.get("sampler", "pymc") != "pymc"
    name = next((k for k in (MODEL_LP, *(() if ours else ("lp", "logp"))) if k in stats), None)
    if name is None or set(stats[name].dims) != {"chain", "draw"} or _OTHER_STEPS & set(stats):
        return None
    try:
        # The posterior alone may have been thinned.
        own = stats[name].sel(chain=posterior["chain"], draw=posterior["draw"])
    except (KeyError, ValueError):
        return None
    values = own.transpose("chain", "draw").to_numpy().ravel()
    return values if np.isfinite(values).all() else None


def _spaced(count: int, most: int) -> np.ndarray:
    return np.arange(min(count, most)) * count // min(count, most)


def _agree(stored: np.ndarray, found: np.ndarray) -> bool:
    # Some samplers store the potential energy, which is the negative.
    gap = min(np.std(found - stored), np.std(found + stored))
    return bool(gap <= _SAME * max(np.std(stored), 1.0))


def _distance(logp: Logp, x: np.ndarray, here: np.ndarray, k: int) -> float:
    """How far the draws lie from the posterior along one coordinate, in standard deviations.

    The slope is taken over a whole step, as the chance that Metropolis would accept the step up
    less that of the step down. That averages zero even where the posterior ends abruptly.
    """

    def rises(step: float, rows: np.ndarray) -> list[np.ndarray]:
        move = step * np.eye(1, x.shape[1], k)
        return [logp(x[rows] + side * move) - here[rows] for side in (1, -1)]

    if not (spread := x[:, k].std()):
        return 0.0
    # The step is one standard deviation given the other coordinates, which can be far the smaller.
    bend = np.median(np.abs(sum(rises(spread / 10, _spaced(len(x), _PILOT)))))
    step = spread / 10 / np.sqrt(np.clip(bend, 0.01, 1e12))
    up, down = (np.exp(np.minimum(rise, 0)) for rise in rises(step, np.arange(len(x))))
    return float(abs(np.mean(up - down)) / max(np.std(up - down), 1e-3))


def _farthest(target: Target, x: np.ndarray, chains: int) -> tuple[str, float] | None:
    """The variable whose draws lie farthest from the posterior, if that is beyond chance."""
    model, logp = target.model, target.density().logp
    some = x[_spaced(len(x), _DRAWS)]
    here, rvs = logp(some), np.repeat(np.arange(len(target.sizes)), target.sizes)
    # Shared parameters feel every row, so they come first.
    order = np.argsort(np.array(target.sizes)[rvs], kind="stable")
    chosen = order[movable(target)[order]][:_COORDINATES]
    if not len(chosen):
        return None
    ess = ess_and_r_hat(x[:, chosen].T.reshape(len(chosen), chains, -1))[0]
    worth = np.nanmin([len(some), *ess])
    distances = [_distance(logp, some, here, k) for k in chosen]
    if max(distances) < max(_FARTHEST, _STANDARD_ERRORS / np.sqrt(worth)):
        return None
    return model.free_RVs[rvs[chosen[np.argmax(distances)]]].name, max(distances)


class Untestable(Exception):
    """The draws cannot be tested. The message says why."""


def signs_of_foreign_draws(model: pm.Model, idata: xr.DataTree, draws: Draws) -> list[str]:
    """Each independent sign that the draws are not the model's posterior."""
    model = as_plain(model)
    if lost := [rv.name for rv in model.free_RVs if rv.name not in draws]:
        raise Untestable(f"they lack {', '.join(lost[:3])}")
    if has_dims(model):
        raise Untestable("a pymc.dims variable has no ordinary form")
    stored, count = _stored_density(model, idata), len(draws[model.free_RVs[0].name])
    if count < (_FEWEST if stored is None else 3):
        raise Untestable("they are too few")
    try:
        target = Target(model, clip=False)
        logp = target.density().logp
    except (NotImplementedError, RuntimeError) as error:
        raise Untestable("PyMC gives the model no density") from error
    x, some, signs = target.coordinates(draws), _spaced(count, _COMPARED), []
    if x.shape[1] != target.size:
        return ["the variables have other sizes", "so the model has no density there"]
    found = logp(x[some])
    if stored is not None:
        if np.isfinite(found).all() and _agree(stored[some], found):
            return []
        signs.append("the sampler recorded another log-density than the model's")
    if not np.isfinite(logp(x[_spaced(count, _DRAWS)])).all():
        return [*signs, "the model gives some draws no probability"]
    if count >= _FEWEST and (worst := _farthest(target, x, idata["posterior"].sizes["chain"])):
        signs.append(f"{worst[0]} lies off the posterior by {worst[1]:.1f} times the spread")
    return signs


def objection(signs: list[str], idata: xr.DataTree) -> str | None:
    """Refuse draws that two signs speak against, and return the warning for one."""
    if not signs:
        return None
    if _were_rewritten(idata):
        raise changed_since_sampling(
            "The draws are not the posterior of the data that idata holds."
        )
    cure = (
        "Pass the model that made these draws, with the same priors and data, and the draws as "
        "they were sampled. For a scenario use pm.do or newdata."
    )
    if len(signs) > 1:
        raise ValueError(f"The draws are not this model's: {', and '.join(signs)}. {cure}")
    attrs = idata["posterior"].attrs
    named = "sample_stats" in idata.children or "inference_library" in attrs
    start = "The draws" if named else "The draws, which name no sampler,"
    return f"{start} do not seem to be this model's: {signs[0]}. Levels may be wrong. {cure}"
