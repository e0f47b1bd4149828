"""The one detector of numbers that probably stand for "missing".

benchmarks/gate.py measures how often these limits flag a sound record.
"""

from collections.abc import Iterable

import numpy as np

# Codes that mean "no value". None asks for detection, and an empty list says that all is data.
type Missing = Iterable[str | float] | str | float | None

_NINES = [10**whole - 10**-places for whole in range(1, 10) for places in range(5)]
_LIMITS = [2**bits - less for bits in (7, 8, 15, 16, 31, 32, 63, 64) for less in (0, 1)]
_SIZES = np.array([*_NINES, *_LIMITS, 7777, 8888, *10.0 ** np.arange(9, 20)])
# Compared in single precision, since a file that was written in it does not hold -99.9 exactly.
_CODES = np.setdiff1d(np.r_[_SIZES, -_SIZES], [9, 9.9, 128, 256, -255, -256]).astype(np.float32)
# By the leading bits, which rule out nearly all of a long series sooner than a search would.
_LIKE_A_CODE = np.isin(np.arange(2**16), _CODES.view(np.uint32) >> 16)
# Real floods, though single precision cannot tell them from codes such as 9999.9999.
_ROUND = 10.0 ** np.arange(4, 9)
_FILL = 1e19  # netCDF and climate-model fill values are 1e20 and up
# A code of two digits or more is plain if it lies so many ranges beyond a few other values.
_TWO_DIGITS, _RANGES_OUT, _FEWEST_OTHERS = 99, 5, 5
_ONE_DIGIT = 10  # -9 is a usual temperature, so it counts only where no value is negative
_THREE_DIGITS, _TIMES_THE_LARGEST = 999, 4  # a shorter number is often real, so must stand far out
_NEARBY = 0.05  # of a code: the values so near it show how often it would occur by itself
# How far a stated code may be from the number read: fill values are printed to few digits.
_PRINTED, _SINGLE_PRECISION = 1e-5, 1e-7


def _stands_apart(code: float, count: int, rest: np.ndarray, repeats: bool) -> bool:
    low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 0.0)
    far = max(low - code, code - high) > _RANGES_OUT * (high - low)
    if far and len(rest) >= _FEWEST_OTHERS and abs(code) >= _TWO_DIGITS:
        return True
    if code < 0:
        return bool(low >= 0 if code > -_ONE_DIGIT else low > code / 2)
    if code < _THREE_DIGITS:
        return bool(len(rest) and code > _TIMES_THE_LARGEST * high)
    # Within the range of the data, only a pile-up gives a code away.
    near = np.count_nonzero(np.abs(rest - code) < _NEARBY * code)
    return bool(code > 2 * high or (count > 2 + 2 * near and not repeats))


def suspected_codes(values: np.ndarray, repeats: bool = False) -> list[float]:
    """Return the usual codes that stand apart from these values; `repeats` if values may repeat."""
    values = values.ravel()
    single = values.clip(-_FILL, _FILL, out=np.empty(values.shape, np.float32))
    near = np.flatnonzero(_LIKE_A_CODE.take(single.view(np.uint32) >> 16))
    is_code = _CODES.take(_CODES.searchsorted(single[near]), mode="clip") == single[near]
    is_code &= np.isfinite(values[near]) & ~np.isin(values[near], _ROUND)
    if not len(coded := near[is_code]):
        return []
    codes, counts = np.unique(values[coded], return_counts=True)
    rest = np.delete(values, coded)
    rest = rest[np.isfinite(rest)]
    return [
        float(code)
        for code, count in zip(codes, counts, strict=True)
        if _stands_apart(code, count, rest, repeats)
    ]


def without_codes(values: np.ndarray, missing: Missing) -> np.ndarray:
    """Return the values with NaN for the stated codes, in either precision and as printed."""
    for code in np.ravel(missing if np.isscalar(missing) else list(missing or ())):  # type: ignore[arg-type]
        try:
            number = float(code)
        except ValueError:
            continue  # text, such as "NA", concerns files alone
        tolerance = _PRINTED if abs(number) >= _FILL else _SINGLE_PRECISION
        values = np.where(np.isclose(values, number, tolerance, 0), np.nan, values)
    return values
