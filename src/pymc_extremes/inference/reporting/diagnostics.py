"""Convergence statistics for many variables at once.

These are ArviZ's rank-normalised R-hat and bulk ESS, and the tests hold them to it. Its own array
functions take 7 times as long for three variables, which is more than a site's whole fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from pymc_extremes.messages import ConvergenceWarning, warn

MAX_R_HAT, MIN_ESS = 1.01, 400.0  # as ArviZ has them
_AMPLE_ESS = 4 * MIN_ESS  # so that a function of the coordinates will pass too
_BLOM = 3 / 8  # the offset of ranks that makes their scores nearly normal
_FEWEST_IN_A_HALF = 4  # draws, which give two pairs of lags
_TAIL_SHARE, _TAIL_ROOTS = 0.2, 3  # the length of the tail, as in Pareto smoothing


@cache
def _normal_scores(count: int) -> np.ndarray:
    """The score of every whole and half rank."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - _BLOM) / (count + 1 - 2 * _BLOM))


def _scores(ordered: np.ndarray) -> np.ndarray:
    """Normal scores of sorted values, ties sharing their mean rank."""
    fresh = np.ones(ordered.size + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=fresh[1:-1])
    edges = fresh.nonzero()[0]
    return _normal_scores(ordered.size)[edges[:-1] + edges[1:] - 1].repeat(edges[1:] - edges[:-1])


def _rank_normalise(x: np.ndarray) -> np.ndarray:
    """Scores of each variable's values, then of their distances from its median."""
    flat = x.reshape(len(x), -1)
    scores, half = np.empty((2, *flat.shape)), flat.shape[1] // 2
    for values, plain, folded in zip(flat, *scores, strict=True):
        order = values.argsort()
        ordered = values[order]
        plain[order] = _scores(ordered)
        distance = np.abs(ordered - (ordered[half - 1] + ordered[half]) / 2)
        distance[:half], order[:half] = distance[half - 1 :: -1], order[half - 1 :: -1]
        merge = distance.argsort(kind="stable")  # of two sorted runs, so nearly free
        folded[order[merge]] = _scores(distance[merge])
    return scores.reshape(-1, *x.shape[1:])


def _variances(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centred chains, the variance within them, and the pooled variance."""
    length, means = z.shape[-1], z.mean(axis=-1, keepdims=True)
    centred = z - means
    within = np.einsum("vcd,vcd->v", centred, centred) / (z.shape[1] * (length - 1))
    return centred, within, within * (length - 1) / length + means.var(axis=(1, 2), ddof=1)


def _ess(centred: np.ndarray, within: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    _, chains, length = centred.shape
    spectrum = np.fft.rfft(centred, 1 << (2 * length - 1).bit_length())
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    covariance = np.fft.irfft(power)[:, : (length - 1) // 2 * 2] / (chains * length)
    rho = 1 - (within[:, None] - covariance) / pooled[:, None]
    rho[:, 0] = 1
    # Geyer's estimator: sum pairs of lags while they are positive, never letting them rise.
    pairs = rho[:, ::2] + rho[:, 1::2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * kept).sum(axis=1)
    last = np.maximum(rho[np.arange(len(rho)), 2 * kept.sum(axis=1)], 0)
    return chains * length / np.maximum(2 * total - 1 + last, 1 / np.log10(chains * length))


def ess_and_r_hat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk ESS and R-hat of an array of (variable, chain, draw); NaN for a constant."""
    half = draws.shape[-1] // 2
    if half < _FEWEST_IN_A_HALF:
        return np.full(len(draws), np.nan), np.full(len(draws), np.nan)
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    count = len(draws)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred, within, pooled = _variances(_rank_normalise(split))
        r_hat = np.sqrt(np.fmax(*(pooled / within).reshape(2, count)))
        ess = _ess(centred[:count], within[:count], pooled[:count])
    return np.where(pooled[:count] > 0, ess, np.nan), r_hat


def pareto_k(log_weights: np.ndarray) -> float:
    """Shape of the weights' upper tail, by L-moments; 1/2 is infinite variance."""
    count = int(min(_TAIL_SHARE * log_weights.size, _TAIL_ROOTS * np.sqrt(log_weights.size)))
    tail = np.sort(np.partition(log_weights, -count - 1)[-count - 1 :])
    weights = np.exp(tail - tail[-1])
    excess = weights[1:] - weights[0]
    first, second = excess.mean(), excess @ np.linspace(1, 0, count) / count
    return float(2 - first / (first - 2 * second)) if first > 2 * second else -np.inf


@dataclass(frozen=True)
class Health:
    """The worst of a run's diagnostics."""

    divergences: int
    ess: float
    r_hat: float
    slowest: str
    doubt: str = ""  # what the search for modes knows against the draws, which they cannot show

    @classmethod
    def of(cls, variables: Mapping[str, np.ndarray], divergences: int = 0) -> "Health":
        """Judge free variables, each with leading axes (chain, draw)."""
        flat = {k: np.moveaxis(v.reshape(*v.shape[:2], -1), -1, 0) for k, v in variables.items()}
        names = [name for name, values in flat.items() for _ in values]
        ess, r_hat = ess_and_r_hat(np.concatenate(list(flat.values())).astype(float, copy=False))
        # A variable that never moved has no statistic, and is the worst case.
        ess, r_hat = np.where(ess > 0, ess, 0.0), np.where(r_hat > 0, r_hat, np.inf)
        return cls(divergences, float(ess.min()), float(r_hat.max()), names[ess.argmin()])

    @property
    def problems(self) -> list[str]:
        r_hat = np.ceil(1000 * self.r_hat) / 1000  # so that it never reads as the limit itself
        found = {
            f"{self.divergences} divergent transitions": self.divergences > 0,
            f"R-hat is {r_hat:.3f}, above {MAX_R_HAT}": self.r_hat > MAX_R_HAT,
            f"the effective sample size of {self.slowest} is {self.ess:.0f}, below {MIN_ESS:.0f}": (
                self.ess < MIN_ESS
            ),
        }
        shown = [text for text, present in found.items() if present]
        return [self.doubt, *shown] if self.doubt else shown

    @property
    def is_ample(self) -> bool:
        """Whether every diagnostic is far from its limit."""
        return not self.problems and self.ess > _AMPLE_ESS and self.r_hat < (1 + MAX_R_HAT) / 2

    def warn_if_poor(self) -> None:
        if not self.problems:
            return
        warn(
            f"This fit is not to be trusted yet: {'; '.join(self.problems)}. {self._advice}",
            ConvergenceWarning,
        )

    @property
    def _advice(self) -> str:
        if self.doubt:
            return (
                "More draws seldom cure this. Choose priors that leave one mode, or a model that "
                'explains them all. On a small model sampler="metropolis" can often weigh them.'
            )
        cures = ["target_accept=0.99"] if self.divergences else []
        if self.r_hat > MAX_R_HAT or self.ess < MIN_ESS:
            cures.append("more draws, such as draws=4000")
        return (
            f"Try {' and '.join(cures)}. If that fails, simplify the model or tighten its priors."
        )
