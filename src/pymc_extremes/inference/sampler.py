"""Survey a model's posterior, choose a sampler for it, and draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pymc_extremes.inference.drawing import dispersal, metropolis, walkers
from pymc_extremes.inference.drawing.nuts import Nuts
from pymc_extremes.inference.keywords import unsuited
from pymc_extremes.inference.reporting.diagnostics import Health
from pymc_extremes.inference.reporting.trace import DOUBT, MODEL_LP
from pymc_extremes.inference.search.effects import MOST_EFFECTS, Layers
from pymc_extremes.inference.search.ellipse import (
    Ellipse,
    adapt,
    axis_scales,
    find_mode,
    higher_along,
)
from pymc_extremes.inference.search.laplace import Unsuited
from pymc_extremes.inference.search.mixture import Mixture, weigh
from pymc_extremes.inference.search.modes import Found, find_modes
from pymc_extremes.inference.target import Density, Target
from pymc_extremes.limits import working
from pymc_extremes.model.reuse import KEPT

_MAX_DENSE = 40  # parameters for which a Hessian by differences is cheap
_USABLE, _RESTARTS = 0.02, 10  # the least efficiency of an ellipse, and searches to reach it
_EITHER_SAMPLER = {"draws", "chains", "tune", "cores", "progressbar", "quiet"}
_TOO_MANY = "the posterior has more modes than the search for them could list"

type Drawn = tuple[dict[str, Any], dict[str, Any], Health | None]


@dataclass(frozen=True)
class Survey:
    """What is known of a posterior before any chain runs."""

    modes: Mixture
    reached: Sequence[Ellipse] = ()  # where the search from each chain's own start ended
    complete: bool = True

    @property
    def sizeable(self) -> Mixture:
        return self.modes.above(dispersal.SIZEABLE)


def _rough(density: Density) -> Ellipse:
    # A diagonal root leaves the shape to NUTS's own adaptation.
    return Ellipse(density.start, 0.1 * density.scales, converged=False)


class Sampler:
    """Sets up once for a model, then draws for its data or for other values of its `pm.Data`.

    The first search begins at `initvals`. `by_chain` holds further ones, for each chain in turn.
    """

    def __init__(
        self, model: Any, initvals: Any = None, by_chain: Sequence[Any] = (), compiled: bool = False
    ) -> None:
        self.target = Target(model, initvals, compiled=compiled)
        self.given = [self.target.position(values) for values in by_chain]
        self._nuts: Nuts | None = None

    def _first_hill(self, density: Density, rng: np.random.Generator) -> tuple[Ellipse, Ellipse]:
        """The mode that the start leads to, and an ellipse that is fitted to the mass around it."""
        mode, axis = find_mode(density), self.target.clipped_position
        ellipse = adapt(density, mode, rng) if mode.converged else mode
        # A search from afar can run so deep into the clip that the distance to the wall is lost in
        # rounding. Differences are noise there, but a long step in that coordinate leads out.
        for _ in range(_RESTARTS):
            if ellipse.efficiency >= _USABLE or axis is None:
                break
            if (start := higher_along(density, mode.centre, axis)) is None:
                break
            mode = find_mode(replace(density, start=start))
            ellipse = adapt(density, mode, rng) if mode.converged else mode
        return mode, ellipse

    def survey(self, density: Density, rng: np.random.Generator, quick: bool = False) -> Survey:
        """Describe the posterior's modes and their shapes, as well as can be done cheaply."""
        if self.target.size > _MAX_DENSE:
            return Survey(Mixture.of(_rough(density)))
        mode, ellipse = self._first_hill(density, rng)
        reached = [find_mode(replace(density, start=start)) for start in self.given]
        found = Found([mode])
        if mode.converged or self.target.size <= metropolis.MAX_SIZE:
            origin = mode if mode.converged else _about_the_start(density)
            found = find_modes(density, origin, rng.spawn(1)[0], others=reached, quick=quick)
        if len(found.modes) > 1:
            modes = weigh(density, found.modes, rng)
        elif found.modes and found.modes[0] is not mode:
            modes = Mixture.of(adapt(density, found.modes[0], rng))
        else:
            modes = Mixture.of(ellipse)
        # The joint mode of a hierarchical model can be far from its mass.
        if modes.efficiency < _USABLE and (any(self.target.shapes) or not modes.main.converged):
            return Survey(Mixture.of(_rough(density)))
        return Survey(modes, reached, found.complete)

    def _suits_metropolis(self, survey: Survey) -> bool:
        target = self.target
        if len(survey.sizeable.parts) > 1:
            return True  # only it can weigh them, and its checks say whether it did
        if target.size > metropolis.MAX_SIZE:
            return False
        # A proposal beyond a wall is merely wasted, where NUTS would diverge.
        ours = bool(target.observed or target.other_margins)
        return target.recognised or (ours and not any(target.shapes))

    def _starts(
        self, density: Density, survey: Survey, chains: int, rng: np.random.Generator
    ) -> np.ndarray | None:
        """A row for each NUTS chain, or None if they are to be scattered about the one mode."""
        if self.given:
            starts = list(self.given)
            for i, mode in enumerate(survey.reached):
                if mode.converged:
                    starts[i] = dispersal.near(mode, rng)
            return np.resize(starts, (chains, self.target.size))
        if len(survey.sizeable.parts) > 1:
            return dispersal.in_turn(survey.sizeable, chains, rng)
        if survey.modes.main.converged:
            return None
        return dispersal.spread(density, self.target.sizes, chains, rng)

    @cached_property
    def _layers(self) -> Layers | None:
        return Layers.of(self.target)

    def _by_laplace(
        self, rng: np.random.Generator, options: dict[str, Any], data: Mapping[str, Any] | None
    ) -> Drawn:
        if self._layers is None:
            raise Unsuited(f"it needs scalars, and from 1 to {MOST_EFFECTS} normal effects")
        if self.given:
            raise Unsuited("it chooses its own starts, and takes no initvals")
        sizes: Any = {key: options.get(key) for key in ("draws", "chains", "tune")}
        with working("Sampling", bool(options.get("progressbar"))):
            run = walkers.sample(self._layers.bind(data), rng.spawn(1)[0], **sizes)
            x, gain = self._layers.points(np.concatenate(run.h), np.concatenate(run.w), data)
        if not np.isfinite(x).all():
            raise Unsuited("draws on the edge of the support")
        lp = run.lp + gain.reshape(run.lp.shape)
        stats = {"lp": lp, MODEL_LP: lp, "acceptance_rate": run.acceptance}
        groups = {
            "posterior": x.reshape(*lp.shape, -1),
            "sample_stats": stats | {"diverging": np.zeros(lp.shape, bool)},
        }
        return groups, {"sampler": "laplace", **run.checks}, None

    def draw(
        self,
        sampler: str,
        rng: np.random.Generator,
        options: dict[str, Any],
        data: Mapping[str, Any] | None = None,
        min_ess: float = 0,
        quick: bool = False,
    ) -> Drawn:
        """Return the trace's groups, what ran, and its diagnostics if they are already known.

        One set of `data` among many can do with the `quick` search for modes.
        """
        is_free = sampler == "auto" and set(options) <= _EITHER_SAMPLER
        ours = self.target.observed or (is_free and self.target.other_margins)
        layered = bool(is_free and ours and not self.given and self._layers)
        failures: list[str] = []

        def by_laplace() -> Drawn | None:
            try:
                return self._by_laplace(rng, options, data)
            except Unsuited as reason:
                if sampler == "laplace":
                    raise unsuited(sampler, str(reason)) from None
                failures.append(str(reason))
            return None

        # On a few parameters Metropolis has the first turn, since it searches them all for modes.
        is_small = self.target.size <= metropolis.MAX_SIZE
        if (sampler == "laplace" or (layered and not is_small)) and (drawn := by_laplace()):
            return drawn
        density = self.target.density(data)
        show = bool(options.get("progressbar"))
        with working("Searching for modes", show):
            survey = self.survey(density, rng, quick)
        groups: dict[str, Any]
        record: dict[str, Any] = {}
        if survey.modes.main.converged:
            record["modes"] = len(survey.sizeable.parts)
        if not survey.complete:
            record[DOUBT] = _TOO_MANY
        if sampler == "metropolis" or (is_free and self._suits_metropolis(survey)):
            if survey.modes.main.converged:
                sizes: Any = {key: options.get(key) for key in ("draws", "chains", "tune")}
                with working("Sampling", show):
                    run = metropolis.sample(density, survey.modes, rng, min_ess=min_ess, **sizes)
                if not run.failures:
                    groups = {"posterior": run.x, "sample_stats": run.stats}
                    health = replace(run.health, doubt=record.get(DOUBT, ""))
                    return groups, {"sampler": "metropolis", **record, **run.checks}, health
            failures += run.failures if survey.modes.main.converged else ["no clear mode"]
            if sampler == "metropolis":
                raise unsuited(sampler, ", ".join(failures))
        is_one_hill = survey.complete and len(survey.sizeable.parts) == 1
        if layered and is_small and is_one_hill and (drawn := by_laplace()):
            return drawn
        if failures:
            record["fallback_reason"] = ", ".join(dict.fromkeys(failures))

        self._nuts = self._nuts or Nuts(self.target)
        seed = int(rng.integers(2**30))
        starts = self._starts(density, survey, options["chains"], rng)
        groups = self._nuts.sample(survey.modes.main, seed, options, data, starts)
        record = {"sampler": "nuts", **record}
        if doubt := record.get(DOUBT) or dispersal.unweighed(survey.sizeable, groups["posterior"]):
            divergences = int(groups["sample_stats"]["diverging"].sum())
            health = Health.of({"x": groups["posterior"]}, divergences)
            return groups, record | {DOUBT: doubt}, replace(health, doubt=doubt)
        return groups, record, None


def _about_the_start(density: Density) -> Ellipse:
    return Ellipse(density.start, np.diag(axis_scales(density)), converged=False)


@lru_cache(KEPT)
def kept_sampler(model: Any, compiled: bool) -> Sampler:
    """The one sampler of a model that records share, whichever way they came in."""
    return Sampler(model, compiled=compiled)
