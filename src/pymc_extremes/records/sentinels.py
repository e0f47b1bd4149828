"""Numbers that probably stand for "missing"."""

import numpy as np

_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999])
_SMALL = np.array([-9, -9.9, -9.99, -9.999])
_CODES = np.concatenate([-_NINES, _NINES[2:], _SMALL, [-32768, -32767, 32767, -8888, -7777]])
_FILL = 1e19  # netCDF and climate-model fill values are 1e20 and up


def suspected_codes(values: np.ndarray) -> list[float]:
    """Return the usual missing-value codes that occur here and stand apart from the data."""
    values = values[np.isfinite(values)]
    coded = np.abs(values) > _FILL
    for code in _CODES:
        # Single precision does not hold -99.9 exactly.
        for spelling in {float(code), float(np.float32(code))}:
            coded |= values == spelling
    rest = values[~coded]
    if len(rest) == len(values):
        return []
    low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 0.0)

    def stands_apart(code: float, count: int) -> bool:
        if code < 0:
            return bool(low >= 0 if code > -10 else low > code / 2)
        # Within the range of the data, only a pile-up gives a code away.
        near = np.count_nonzero(np.abs(rest - code) < 0.05 * code)
        return bool(code > 2 * high or count > 2 + 2 * near)

    codes, counts = np.unique(values[coded], return_counts=True)
    return [float(code) for code, n in zip(codes, counts, strict=True) if stands_apart(code, n)]
