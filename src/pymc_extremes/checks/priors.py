"""Say when the data reject one of a fit's priors, and which prior would serve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from pymc_extremes.checks import conflict
from pymc_extremes.checks.evidence import Evidence, Outcome
from pymc_extremes.checks.left_out import whole_log_likelihood
from pymc_extremes.checks.refit import Fitted, NoRefit
from pymc_extremes.families import Family
from pymc_extremes.families.composite import leaves
from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.storage.origin import Origin

_NAME, _OPENING = "the priors", "The data reject the prior on"
_WORTH_A_REFIT = 2  # times the alarm, since the draws alone give the p-value only roughly
_DOMINATED = 0.3  # if the data's share of the precision is less, the draws cannot show a conflict
_HEAVY = 3.0  # the largest tail index that is advised, unless the data ask for more
_REFIT_POINTS = 100  # at which a refit's distribution is read
_MOST_ROWS = 32  # at which the level is looked at


def _weighted_below(values: np.ndarray, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    order = values.argsort()
    return np.interp(points, values[order], weights[order].cumsum() - weights[order] / 2, 0, 1)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = values.argsort()
    return values[order[weights[order].cumsum().searchsorted(0.5)]]


@dataclass(frozen=True)
class _Verdict:
    """What becomes of a parameter, and of the design level at some rows, without its prior."""

    released: conflict.Released
    shifts: np.ndarray
    gain: float = 0.0  # in mean log-likelihood
    refitted: bool = False

    @property
    def element(self) -> int:
        return int(self.released.p_value.argmin())

    @property
    def p_value(self) -> float:
        """Each element of a vector has had its chance to stand out."""
        return float(self.released.p_value.min() * self.released.p_value.size)

    @property
    def row(self) -> int | None:
        """Where the prior overrules the data most, if it does."""
        found = conflict.overrules(np.array(self.p_value), self.shifts)
        return int(np.where(found, np.abs(self.shifts), 0).argmax()) if found.any() else None


@dataclass(frozen=True)
class _Prior:
    """One prior of a fit. The elements of its variable lie on the first axis."""

    fitted: Fitted
    name: str

    @cached_property
    def values(self) -> np.ndarray:
        draws = self.fitted.draws[self.name]
        return draws.reshape(len(draws), -1).T

    @cached_property
    def log_prior(self) -> conflict.LogPrior:
        (graphs, data), shape = self.fitted.model, self.fitted.draws[self.name].shape[1:]
        density = graphs.log_prior(self.name, data)
        return lambda points: density(points.T.reshape(-1, *shape)).reshape(points.T.shape).T

    @cached_property
    def _sampled(self) -> Posterior:
        posterior = self.fitted.posterior
        return replace(posterior, source=posterior.sampled or posterior.source)

    @cached_property
    def _tail_of(self) -> Family | None:
        """The law whose tail index this is, if it is one."""
        structure, family = self.fitted.origin.structure, self.fitted.posterior.family
        if structure is not None:
            return structure.family if self.name == structure.spec.tail else None
        law = self._sampled.rows().law(slice(1))
        named = dict(zip(family.parameters, law.values, strict=True))
        for part in (part for part in leaves(family) if isinstance(part, Family)):
            # A composite law adds to the names of its parts' parameters.
            shapes = (np.ravel(v) for k, v in named.items() if part.shape_name in k)
            if any((self.values == shape).all(axis=1).any() for shape in shapes):
                return part
        return None

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """The values that the parameter can take, whatever its prior."""
        if self._tail_of is not None:
            return conflict.tail_limits(self._tail_of)
        return self.fitted.model[0].limits(self.name) or self._ends_among(0.0)

    def _ends_among(self, *bounds: float) -> tuple[float, float]:
        """The ends of the prior, if they are among some bounds."""
        probes = np.add.outer(bounds, [-1e-9, 1e-9])
        allowed = np.isfinite(self.log_prior(np.tile(probes.ravel(), (len(self.values), 1))))
        before, after = allowed.any(axis=0).reshape(probes.shape).T
        lower, upper = np.compress(after & ~before, bounds), np.compress(before & ~after, bounds)
        return max(lower, default=-np.inf), min(upper, default=np.inf)

    @property
    def _may_be_narrow(self) -> bool:
        """Any other default is wide, or is on a parameter of which there is little to learn."""
        assembled = self.fitted.origin.assembled
        return assembled is None or self._tail_of is not None or self.name in assembled.priors

    def _levels(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The design level and a typical value at some rows from first to last, as (row, draw)."""
        rows = posterior.rows()
        some = np.linspace(0, len(self._sampled.rows()) - 1, _MOST_ROWS).round().astype(int)
        annual, half = posterior.annual(rows.law(np.unique(some))), np.float64(0.5)
        # The law of one value has these quantiles, however rare the peaks are.
        rarity = np.minimum(1 / (conflict.PERIOD * np.asarray(annual.rate)), 0.25)
        with np.errstate(all="ignore"):
            both = annual.single.quantile(1 - rarity, rarity), annual.single.quantile(half, half)
        levels, typical = (np.atleast_2d(v).T for v in np.broadcast_arrays(*both))
        return levels, typical

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        return self._levels(self._sampled)

    @cached_property
    def _stretch(self) -> np.ndarray:
        """How much wider the allowance for clusters has made the draws."""
        adjusted = self.fitted.idata["posterior"]
        if self.fitted.posterior.sampled is None or self.name not in adjusted:
            return np.ones((len(self.values), 1))
        wide = np.ravel(adjusted.to_dataset()[self.name].std(("chain", "draw")))
        return np.maximum(wide / self.values.std(axis=1), 1)[:, None]

    def _by_refit(self, guess: conflict.Released) -> _Verdict:
        fitted, structure = self.fitted, self.fitted.origin.structure
        graphs = fitted.model[0]
        if structure and self._tail_of and structure.predictors["shape"].columns:
            raise NoRefit("the formula for the shape maps onto the bounds of its prior")
        if graphs.keeps_positive(self.name) and guess.quantile(0.5).min() < 0:
            raise NoRefit("its logarithm cannot go where the data lead")

        def log_likelihood(posterior: Posterior) -> np.ndarray:
            is_ours = graphs.covers_record
            return whole_log_likelihood(posterior) if is_ours else np.zeros(posterior.size)

        again = fitted.refit(log_likelihood, self.name, self._limits)
        weights = special.softmax(again.log_weights)
        back = fitted.weights_back(again, again.log_prior)
        values = again.variables[self.name].reshape(len(weights), -1).T
        mean = values @ weights[:, None]
        values = mean + self._stretch * (values - mean)
        # The grid was laid around the first fit, and a very narrow prior leaves the refit off it.
        points = np.hstack(
            [guess.points, np.linspace(values.min(1), values.max(1), _REFIT_POINTS).T]
        )
        prior, order = np.pad(guess.prior, [(0, 0), (0, _REFIT_POINTS)]), points.argsort()
        points, prior = (np.take_along_axis(v, order, axis=1) for v in (points, prior))
        pairs = zip(values, points, strict=True)
        below = np.array([_weighted_below(own, weights, at) for own, at in pairs])
        levels = [_weighted_median(row, weights) for row in self._levels(again.posterior)[0]]
        usual, typical = np.median(self.levels, axis=-1)
        return _Verdict(
            replace(guess, points=points, prior=prior, below=below),
            conflict.log_heights(np.array(levels), typical, usual),
            (weights - back) @ again.log_likelihood,
            refitted=True,
        )

    def verdict(self) -> _Verdict | None:
        """None if the prior plainly does no harm."""
        if not conflict.presses(self.values, self.log_prior).any():
            return None
        guess = conflict.released(self.values, self.log_prior, self._limits, self._stretch)
        is_hidden = self._may_be_narrow and guess.share.min() < _DOMINATED
        if not is_hidden and guess.p_value.min() > _WORTH_A_REFIT * conflict.ALARM_IF_MILDER:
            return None
        try:
            found = self._by_refit(guess)
        except NoRefit:
            if self._tail_of is None and self.fitted.origin.structure is None:
                # Only the model could say that this is no probability or correlation.
                limits = self._ends_among(-1.0, 0.0, 1.0)
                guess = conflict.released(self.values, self.log_prior, limits, self._stretch)
            i = guess.p_value.argmin()
            shifts = conflict.level_shift(self.values[i], guess.quantile(0.5)[i], *self.levels)
            return _Verdict(guess, shifts)
        # What the data do not know drifts without end, and fits them no better for it.
        return None if found.gain < 0 and np.isinf(self._limits).any() else found

    def _cure(self, released: conflict.Released) -> str:
        """A prior that would serve, as code."""
        low, middle, high = (released.quantile(p) for p in (0.025, 0.5, 0.975))
        (lower, upper), allows = self._limits, ""
        if self._tail_of is not None and upper > _HEAVY:
            upper = upper if high.max() > _HEAVY else _HEAVY
            allows = f", which allows {self.name} >= 1, where the mean is infinite"
        if np.isfinite(upper - lower):
            law, numbers = "Uniform", f"{lower:g}, {upper:g}"
        elif lower == 0:
            law, numbers = "LogNormal", f"{np.log(middle).mean():.1f}, 1.5"
        else:
            width = float(f"{3 * (high.max() - low.min()):.1g}")
            centre = round(float(middle.mean()), 1 - int(np.floor(np.log10(width))))
            law, numbers = "Normal", f"{centre + 0:.10g}, {width:g}"
        if self.fitted.origin.structure is None:
            return f"give {self.name} the prior {law}({numbers}){allows}"
        return f'pass priors={{"{self.name}": pm.{law}.dist({numbers})}}{allows}'

    def finding(self, verdict: _Verdict, row: int) -> str:
        origin, i = self.fitted.origin, verdict.element
        usual, typical = np.median(self.levels, axis=-1)[:, row]
        other = typical + (usual - typical) * np.exp(verdict.shifts[row])
        before, after = origin.observations.scale.to_user(np.array([usual, other]))
        prior = ", ".join(filter(None, [self.name, origin.priors.get(self.name)]))
        p = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
        which = self.name if len(self.values) == 1 else f"element {i} of {self.name}"
        where = " at one of the fitted rows" * (len(verdict.shifts) > 1)
        rough = "These figures are rough, and the change may be larger. " * (not verdict.refitted)
        unless = "Unless you know the prior to be right"
        if self._tail_of and verdict.shifts[row] > 0 and self.fitted.posterior.scheme.has_blocks:
            # On a dry river it is the smallest floods that ask for a heavy tail, and absurdly so.
            unless += ", or check() finds that small values steer the fit"
        return (
            f"{_OPENING} {prior} ({p}), and it decides the answer. Without it {which} would be "
            f"about {verdict.released.quantile(0.5)[i]:.3g}, not {np.median(self.values[i]):.3g}, "
            f"and the {conflict.PERIOD:g}-year level{where} about {after:.4g}, not {before:.4g}. "
            f"{rough}{unless}, {self._cure(verdict.released)}."
        )


def _overruling(fitted: Fitted) -> str | None:
    """The finding on the worst prior, which is empty if all are sound; None if they are unknown.

    One bad prior pushes other parameters against theirs, so only the one is named whose removal
    helps the likelihood most.
    """
    origin = fitted.origin
    if fitted.posterior.size < conflict.FEWEST_DRAWS or (origin.by_hand and origin.changed):
        return None
    try:
        names = fitted.model[0].with_priors
    except NoRefit:
        return None
    found = []
    # Imputed values are data.
    for name in (k for k in names if k in fitted.draws and not k.endswith("_unobserved")):
        prior = _Prior(fitted, name)
        try:
            verdict = prior.verdict()
        except NotImplementedError:  # a variable without a density, which has a sampler of its own
            continue
        if verdict and (row := verdict.row) is not None:
            found.append(((verdict.gain, -verdict.p_value), prior.finding(verdict, row)))
    return max(found)[1] if found else ""


def warn_if_overruled(origin: Origin, idata: xr.DataTree) -> Origin:
    """Warn, and keep the finding in the fit's description."""
    if finding := _overruling(Fitted(origin, idata, origin.read(idata))):
        warn(finding, ModelWarning)
        return replace(origin, description=[*origin.description, finding])
    return origin


def rejected(evidence: Evidence) -> Iterator[Outcome]:
    """The same as a check. What was found at the fit holds even if its model is gone."""
    said = (line for line in evidence.fitted.origin.description if line.startswith(_OPENING))
    if (finding := next(said, None) or _overruling(evidence.fitted)) is not None:
        yield Outcome(_NAME, finding)


def as_a_cause(outcomes: list[Outcome]) -> list[Outcome]:
    """A prior that holds the fit away from the data fails other tests, whose cures do not help."""
    failed = {outcome.name for outcome in outcomes if outcome.finding}
    note = (
        "The rejected prior may itself cause the other findings. Mend it before you change the "
        "family, or add a term that the model has already."
    )
    return [Outcome("", note=note)] if failed > {_NAME} else []
