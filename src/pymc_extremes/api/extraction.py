"""``threshold="auto"``: the one threshold that takes fits to find."""

import functools
import inspect
import warnings
from typing import Any

from pymc_extremes import records
from pymc_extremes.messages import DataWarning


def settled(threshold: Any, data: Any, **options: Any) -> Any:
    """The threshold as given, or the choice of `choose_threshold` if it is "auto"."""
    is_auto = isinstance(threshold, str) and threshold == "auto"
    if not is_auto or threshold in getattr(data, "columns", ()):
        return threshold
    # Imported here, so that any other extraction does without PyMC.
    from pymc_extremes.api.threshold_choice import choose_threshold

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the caller reads the same data next
        # One seed, so that the same data always give the same peaks.
        return choose_threshold(data, random_seed=0, **options).threshold


@functools.wraps(records.peaks_over_threshold, assigned=("__doc__",))
def peaks_over_threshold(*arguments: Any, **keywords: Any) -> records.Peaks:
    given = inspect.signature(records.peaks_over_threshold).bind(*arguments, **keywords).arguments
    series, threshold = given.pop("series"), given.pop("threshold")
    return records.peaks_over_threshold(series, settled(threshold, series, **given), **given)
