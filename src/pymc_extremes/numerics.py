"""Quantiles that keep infinities, and roots of many falling functions at once."""

from collections.abc import Callable, Sequence

import numpy as np

EXACT = 1e-11  # how near to zero a root's function comes, unless less will do


def check_prob(prob: float, name: str = "prob") -> None:
    """Refuse anything but a probability strictly between 0 and 1."""
    if not 0 < prob < 1:
        raise ValueError(
            f"{name} is {prob}, but it must lie strictly between 0 and 1, as 0.95 does."
        )


def quantiles(draws: np.ndarray, probabilities: Sequence[float]) -> np.ndarray:
    """Quantiles along the first axis. Infinite draws count, and one NaN makes the result NaN."""
    ordered = np.array(np.moveaxis(draws, 0, -1), order="C")
    ordered.sort()
    index, share = np.divmod(np.asarray(probabilities) * (len(draws) - 1), 1)
    below, above = ordered[..., index.astype(int)], ordered[..., index.astype(int) + (share > 0)]
    with np.errstate(invalid="ignore"):
        between = np.where(np.isinf(below), below, below + share * (above - below))
    return np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, between), -1, 0)


def marks_of(prob: float) -> list[float]:
    """The probabilities of the median and of the ends of an equal-tailed interval."""
    check_prob(prob)
    return [0.5, (1 - prob) / 2, (1 + prob) / 2]


def interval(draws: np.ndarray, prob: float) -> np.ndarray:
    """The median and the equal-tailed interval, along the first axis."""
    return quantiles(draws, marks_of(prob))


def falling_root(
    function: Callable[[np.ndarray], np.ndarray],
    bracket: tuple[np.ndarray, np.ndarray],
    guess: np.ndarray,
    scale: np.ndarray,
    tolerance: float = EXACT,
) -> np.ndarray:
    """Solve function(x) = 0 inside a bracket, by secants that fall back on halving.

    It works on arcsinh((x - guess)/scale), since a heavy tail can stretch the bracket over many
    orders of magnitude. Once the function is within `tolerance` of zero, one last secant is taken.
    """
    scale = np.where((scale > 0) & (scale < np.inf), scale, np.maximum(np.abs(guess), 1e-300))
    with np.errstate(all="ignore"):
        low, high = (np.clip(np.arcsinh((end - guess) / scale), -700, 700) for end in bracket)
        u = np.clip(0.0, low, high)
        last_u = last_value = np.full_like(u, np.nan)
        done = np.False_
        for attempt in range(200):
            value = function(guess + scale * np.sinh(u))
            low, high = np.where(value > 0, u, low), np.where(value > 0, high, u)
            step = value * (u - last_u) / (last_value - value) if attempt else np.sign(value) / 2
            inside = (u + step > low) & (u + step < high) & (attempt < 12 or attempt % 2 == 0)
            there = done | (np.abs(value) < EXACT) | (high - low < 1e-12) | np.isnan(value)
            done = there | (inside & (np.abs(value) < tolerance) & (attempt > 0))
            last_u, last_value = u, value
            u = np.where(there, u, np.where(inside, u + step, (low + high) / 2))
            if done.all():
                break
        return np.where(np.isnan(value), np.nan, guess + scale * np.sinh(u))


def averaged_root(
    ratio: Callable[[np.ndarray], np.ndarray], roots: np.ndarray, tolerance: float = EXACT
) -> np.ndarray:
    """Where a falling `ratio` averages 1 over the draws; `roots` are where each draw's is 1."""
    lowest, low, middle, high, highest = quantiles(roots, [0, 0.25, 0.6, 0.75, 1])
    with np.errstate(invalid="ignore"):  # both quartiles may be infinite
        width = high - low
    return falling_root(
        lambda x: np.log(ratio(x).mean(axis=0)), (lowest, highest), middle, width, tolerance
    )


def as_seed(random_seed: int | np.random.Generator | None) -> int:
    """A whole number that can be saved, and that reproduces the run."""
    if not isinstance(random_seed, int | np.integer):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if random_seed < 0:
        raise ValueError(f"random_seed is {random_seed}, but it cannot be negative.")
    return int(random_seed)
