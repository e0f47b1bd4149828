"""Rules on the values that are about to be fitted."""

from collections.abc import Iterator

import numpy as np

from pymc_extremes.records.gate.findings import Extremes, Finding

_FEWEST = 5


def enough(record: Extremes) -> Iterator[Finding]:
    """A fit needs some values that differ, and a useful fit some years."""
    values = record.values
    if len(values) < _FEWEST:
        yield Finding(
            "too few values",
            f"Only {len(values)} usable values, but a fit needs at least {_FEWEST}, and a useful "
            "one 20 or more. Use a longer record.",
            fatal=True,
        )
    elif np.ptp(values) <= 1e-13 * np.abs(values).max():
        yield Finding(
            "constant",
            "The values are constant, so no spread can be estimated. Check that this is the right "
            "column.",
            fatal=True,
        )
    elif record.rows < 10 or record.years < 5:
        yield Finding(
            "very short record",
            f"The record is very short ({record.rows} values in {record.years:.3g} years), so its "
            "levels rest mostly on the priors. Use a longer one, or priors that you can defend.",
        )


def piled_up(record: Extremes) -> Iterator[Finding]:
    """Dry days and detection limits leave a pile at one end."""
    values = record.values
    if len(values) > 100 and max(np.mean(values == x) for x in (min(values), max(values))) > 0.2:
        yield Finding(
            "many ties",
            "Over a fifth of the values sit at one end of the range, as in a raw series with dry "
            "days. If it is one, take its extremes with pe.block_maxima; if they mark a detection "
            "limit, pass them as bounds=.",
        )
